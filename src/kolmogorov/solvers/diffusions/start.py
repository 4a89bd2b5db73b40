"""The distribution of a diffusion at its start, as a grid and a first mesh need it."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov._util.quantiles import weighted_quantiles
from kolmogorov.discretization.elements.domain import END, Domain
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

# Up to this many atoms along a coordinate become edges of elements.
_MOST_ATOMS = 8
# Shares of the tolerance: the tail that a first mesh may leave out, the tail that is cut from a `scipy.stats`
# distribution, and the error of holding the rest as polynomials.
_MESH_TAIL_SHARE = 1e-3
_CUT_TAIL_SHARE = 1e-5
_FIT_SHARE = 1 / 50
_LEAST_TAIL = 1e-15
# The quantiles one standard deviation either side of the centre of a normal distribution.
_ONE_DEVIATION = (0.16, 0.84)
# The first cells of a density end at these quantiles, and at so many more in each tail.
_BULK_QUANTILES = (0.3, 0.5, 0.7)
_LARGEST_TAIL = 0.1
_TAIL_CELLS = 6
# An end of the support within this share of the range from the outermost edge takes its place.
_NEAR_END = 1e-3
# A coordinate within this share of the largest from a face is on it, but for the rounding of the map.
_MAP_ROUNDING = 1e-14
_BYTES_PER_CELL = 100
_BYTES_PER_COUNT = 1e3


class InitialDistribution:
    """The start, held to within `tol`.

    Attributes
    ----------
    states, weights
        Its atoms or, if it is `smooth`, a quadrature of it.
    error
        From holding it, or that of the earlier result that it is.
    """

    def __init__(self, model: Diffusion, tol: float) -> None:
        self.model = model
        self.tol = tol
        start = model.start
        self.error = 0.0 if start is None else start.error
        values = model.initial_values() if start is None else []
        self.smooth = isinstance(start, DensityStart) or any(hasattr(value, "pdf") for value in values)
        if isinstance(start, DensityStart):
            self._hold(start.distribution.marginal(*model.variables))
        elif start is not None:
            self.states = start.states
            self.weights = start.probabilities
        elif any(map(is_distribution, values)):
            factors, errors = zip(*(self._marginal(k, value) for k, value in enumerate(values)), strict=True)
            self.error = sum(errors)
            self._hold(self._as_density(piecewise.outer(factors)))
        else:
            self.states = np.array([values])
            self.weights = np.ones(1)

    @cached_property
    def density(self) -> Density:
        """The start as a result. For atoms it is made only on demand, as it has a cell for each pair of values."""
        cells = np.prod([2.0 * len(np.unique(column)) for column in self.states.T])
        limits.require_memory(
            _BYTES_PER_CELL * cells, "The distribution at the start", "Leave the start out of the times."
        )
        return self._as_density(piecewise.of_points(self.states, self.weights))

    def masses(self, grid: SpectralGrid) -> Array:
        """Return the start on the states of a grid."""
        states = self.states
        weights = self.weights
        if self.smooth:
            coordinates = grid.domain.coordinate_map
            switches = [partial(_element_of, coordinates, axis.edges, k) for k, axis in enumerate(grid.axes)]
            states, weights = self.density._cut_quadrature(switches)
        return grid.point_masses(_coordinates(grid.domain, states), weights)

    def summary(self, domain: Domain, draws: int) -> StartSummary:
        """Return what a first mesh needs to know of the start, with so many points that stand for it."""
        z = _coordinates(domain, self.states)
        if len(z) == 1:
            return StartSummary(
                np.repeat(z, draws, axis=0), np.repeat(z.T, 2, axis=1), 0 * z[0], z.T.tolist()
            )
        below = np.cumsum(self.weights / self.weights.sum())
        points = z[np.searchsorted(below, (np.arange(draws) + 0.5) / draws)]
        tail = _MESH_TAIL_SHARE * self.tol
        ranges = np.array([weighted_quantiles(x, self.weights, [tail, 1 - tail]) for x in z.T])
        atoms: list[list[float]] = [
            values.tolist() if len(values) <= _MOST_ATOMS else [] for values in map(np.unique, z.T)
        ]
        widths = np.zeros(domain.dimension)
        for k, x in enumerate(z.T):
            if self.smooth and not atoms[k]:
                widths[k] = np.ptp(weighted_quantiles(x, self.weights, _ONE_DEVIATION)) / 2
        return StartSummary(points, ranges, widths, atoms)

    def _hold(self, density: Density) -> None:
        self.density = density
        self.states = density.states
        self.weights = density.probabilities

    def _as_density(self, measure: Piecewise) -> Density:
        identity = CoordinateMap.identity(len(measure.axes))
        return Density.of(measure, identity, scope=self.model.scope, error=self.error, error_kind="estimate")

    def _marginal(self, k: int, value: Any) -> tuple[Piecewise, float]:
        """The start of one variable, which is a number or any frozen distribution of SciPy's, and its error."""
        if not is_distribution(value):
            return piecewise.of_points(np.array([[value]]), np.ones(1)), 0.0
        tail = max(_CUT_TAIL_SHARE * self.tol, _LEAST_TAIL)
        low, high = value.ppf([tail, 1 - tail])
        if hasattr(value, "pmf"):
            return _discrete(value, low, high)
        tails = np.geomspace(tail, _LARGEST_TAIL, _TAIL_CELLS)
        edges = np.unique(value.ppf(np.r_[tails, _BULK_QUANTILES, 1 - tails]))
        near = _NEAR_END * (high - low)
        for side, end in enumerate(value.support()):
            if abs(end - edges[END[side]]) < near:
                edges = np.union1d(edges[np.abs(edges - end) > near], end)
        if not np.isfinite(edges).all() or len(edges) < 2:
            raise InputError(
                f"The start of {self.model.variables[k]} has no quantiles. Check its parameters."
            )
        return of_cdf(value.cdf, edges, _FIT_SHARE * self.tol)


def _discrete(distribution: Any, low: float, high: float) -> tuple[Piecewise, float]:
    limits.require_memory(
        _BYTES_PER_COUNT * (high - low), "The distribution at the start", "Give one with lighter tails."
    )
    # `rv_discrete(values=...)` lists its points, which need not be whole, and a frozen one may shift them.
    listed = np.asarray(getattr(getattr(distribution, "dist", distribution), "xk", ()), float)
    points = listed - listed[0] + distribution.support()[0] if listed.size else np.arange(low, high + 1)
    masses = np.asarray(distribution.pmf(points), float)
    return piecewise.of_points(points[:, None], masses), abs(1 - float(masses.sum()))


def _coordinates(domain: Domain, states: Array) -> Array:
    """The coordinates of states, those within rounding of a face exactly on it."""
    z = domain.coordinate_map.coordinates(states)
    if not domain.coordinate_map.plain:
        for faces in domain.box.T:
            z = np.where(np.abs(z - faces) <= _MAP_ROUNDING * np.abs(z).max(axis=0), faces, z)
    return np.asarray(z)


def _element_of(coordinates: CoordinateMap, edges: Array, axis: int, states: Array) -> Array:
    return np.searchsorted(edges, coordinates.coordinates(states)[..., axis])
