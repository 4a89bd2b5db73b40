"""The law of a diffusion at its start."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.discretization.elements.requirements import StartSummary
from kolmogorov.errors import InputError
from kolmogorov.models.base import is_distribution
from kolmogorov.models.diffusion import DensityStart, Diffusion
from kolmogorov.quadrature import piecewise
from kolmogorov.quadrature.coordinate_maps import CoordinateMap
from kolmogorov.quadrature.from_cdf import of_cdf
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.results.density import Density

_MOST_PINS = 8


class Origin:
    """The start, held to within `tol`. `error` includes that of an earlier result."""

    def __init__(self, model: Diffusion, tol: float) -> None:
        self.model, self.tol = model, tol
        self.error = 0.0 if model.start is None else model.start.error
        values = model.initial_values() if model.start is None else []
        self.smooth = isinstance(model.start, DensityStart) or any(hasattr(v, "pdf") for v in values)
        if isinstance(model.start, DensityStart):
            self.law = model.start.distribution.marginal(*model.variables)
        elif any(map(is_distribution, values)):
            factors, errors = zip(*(self._factor(k, value) for k, value in enumerate(values)), strict=True)
            self.error = sum(errors)
            self.law = self._density(piecewise.outer(factors))
        elif model.start is None:
            self.states, self.weights = np.array([values]), np.ones(1)
            return
        held = self.law if "law" in vars(self) else model.start
        assert held is not None
        self.states, self.weights = held.states, held.probabilities

    @cached_property
    def law(self) -> Density:
        """The start as a result."""
        size = np.prod([2.0 * len(np.unique(column)) for column in self.states.T])
        limits.require_memory(100 * size, "The law at the start", "Leave the start out of the times.")
        return self._density(piecewise.of_points(self.states, self.weights))

    def masses(self, grid: SpectralGrid) -> Array:
        """Return the start on the states of a grid."""
        chart, states, weights = grid.domain.coordinate_map, self.states, self.weights
        if self.smooth:
            labels = [partial(_element, chart, axis.edges, k) for k, axis in enumerate(grid.axes)]
            states, weights = self.law._cut_quadrature(labels)
        return grid.point_masses(self.coordinates(grid.domain, states), weights)

    @staticmethod
    def coordinates(domain: Domain, states: Array) -> Array:
        """Return the coordinates of states, those within rounding of a side exactly on it."""
        z = domain.coordinate_map.coordinates(states)
        if domain.coordinate_map.plain:
            return np.asarray(z)
        for sides in domain.box.T:
            z = np.where(np.abs(z - sides) <= 1e-14 * np.abs(z).max(axis=0), sides, z)
        return np.asarray(z)

    def summary(self, domain: Domain, draws: int) -> StartSummary:
        """Return what a first mesh needs to know of the start."""
        z = self.coordinates(domain, self.states)
        if len(z) == 1:
            ends, pins = np.repeat(z.T, 2, axis=1), z.T.tolist()
            return StartSummary(np.repeat(z, draws, axis=0), ends, 0 * z[0], pins)
        shares = self.weights / self.weights.sum()
        cloud = z[np.searchsorted(np.cumsum(shares), (np.arange(draws) + 0.5) / draws)]
        ranges, widths, pins = [], [], []
        for x in z.T:
            order = np.argsort(x)
            totals = np.cumsum(shares[order])
            levels = np.array([self.tol / 1e3, 0.16, 0.84, 1 - self.tol / 1e3]) * totals[-1]
            low, early, late, high = x[order][np.minimum(np.searchsorted(totals, levels), len(x) - 1)]
            distinct = np.unique(x)
            ranges.append([low, high])
            pins.append(distinct.tolist() if len(distinct) <= _MOST_PINS else [])
            widths.append((late - early) / 2 * (self.smooth and not pins[-1]))
        return StartSummary(cloud, np.array(ranges), np.array(widths), pins)

    def _density(self, measure: Piecewise) -> Density:
        chart = CoordinateMap.identity(len(measure.axes))
        return Density.of(measure, chart, scope=self.model.scope, error=self.error, error_kind="estimate")

    def _factor(self, k: int, value: Any) -> tuple[Piecewise, float]:
        """The law of one variable, and its error."""
        if not is_distribution(value):
            return piecewise.of_points(np.array([[value]]), np.ones(1)), 0.0
        tail = max(self.tol * 1e-5, 1e-15)
        low, high = value.ppf([tail, 1 - tail])
        if hasattr(value, "pmf"):
            limits.require_memory(1e3 * (high - low), "The law at the start", "Give one with lighter tails.")
            points = np.asarray(getattr(getattr(value, "dist", value), "xk", ()), float)
            points = points - points[0] + value.support()[0] if points.size else np.arange(low, high + 1)
            masses = np.asarray(value.pmf(points), float)
            return piecewise.of_points(points[:, None], masses), abs(1 - float(masses.sum()))
        tails = np.geomspace(tail, 0.1, 6)
        edges = np.unique(value.ppf(np.r_[tails, 0.3, 0.5, 0.7, 1 - tails]))
        for side, end in enumerate(value.support()):
            if abs(end - edges[-side]) < 1e-3 * (high - low):
                edges = np.union1d(edges[np.abs(edges - end) > 1e-3 * (high - low)], end)
        if not np.isfinite(edges).all() or len(edges) < 2:
            raise InputError(
                f"The start of {self.model.variables[k]} has no quantiles. Check its parameters."
            )
        return of_cdf(value.cdf, edges, self.tol / 50)


def _element(chart: CoordinateMap, edges: Array, axis: int, states: Array) -> Array:
    return np.searchsorted(edges, chart.coordinates(states)[..., axis])
