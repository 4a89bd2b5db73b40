"""The law of a diffusion: a density, and atoms on absorbing boundaries."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from kolmogorov._util.arrays import Array, frozen, row_order
from kolmogorov.errors import InputError
from kolmogorov.expressions import Expression, Name
from kolmogorov.expressions.switching import switching_functions
from kolmogorov.quadrature import cut_cells
from kolmogorov.quadrature.coordinate_maps import CoordinateMap
from kolmogorov.quadrature.cut_cells import SwitchingFunction
from kolmogorov.quadrature.piecewise import Cells, Piecewise, of_points, of_samples
from kolmogorov.quadrature.polynomials import gauss, integrals, legendre
from kolmogorov.results.arguments import levels, numbers, randomness
from kolmogorov.results.distribution import Distribution, Terms
from kolmogorov.results.long_run import QuasiStationary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Density(Distribution):
    """The law of one or two continuous variables. It has the methods of `Distribution`, with `pdf` for `pmf`.

    `states` and `probabilities` are a quadrature of the law: sums over them give its expectations.

    Attributes
    ----------
    edges, tips, coefficients
        The polynomial in each cell, as in `numerics.piecewise`. A repeated edge is an atom.
    frame, fan
        The map from the cells' coordinates to the variables, as in `numerics.charts`.
    conditions
        What the law is restricted to, where that cuts through cells at a slant.
    """

    edges: tuple[Array, ...]
    tips: Array
    coefficients: Array
    frame: Array
    fan: bool = False
    conditions: str = ""

    _continuous: ClassVar[bool] = True
    _title: ClassVar[str] = "Density"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(edges=tuple(map(frozen, self.edges)), coefficients=frozen(self.coefficients))

    @classmethod
    def of(cls, measure: Piecewise, chart: CoordinateMap, **fields: Any) -> Self:
        """Return the law that a measure in the coordinates of a chart stands for."""
        return cls(**_fields(measure, chart), **fields)

    @cached_property
    def _measure(self) -> Piecewise:
        axes = (Cells(edges, (low, high)) for edges, (low, high) in zip(self.edges, self.tips, strict=True))
        return Piecewise(tuple(axes), self.coefficients)

    @cached_property
    def _chart(self) -> CoordinateMap:
        return CoordinateMap(self.frame, bool(self.fan))

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The places and the probabilities of the atoms, for a law of one variable."""
        self._line("atoms")
        held = (self._measure.axes[0].widths == 0) & (self._measure.masses > 0)
        return self.edges[0][:-1][held], self._measure.masses[held]

    def probability(self, condition: str) -> float:
        tree = self.scope.condition(condition)
        points, weights = self._cut(self._labels(tree))
        return float(np.clip(weights[self._values(tree, points) != 0].sum(), 0, 1))

    def given(self, condition: str) -> Self:
        tree, total = self.scope.condition(condition), self.probability(condition)
        error = self._error_given(condition, total)
        measure = self._divided(self._labels(tree))
        shares = self._shares_of(measure, tree)
        whole = len(self.variables) == 1 or bool(((shares == 0) | (shares == 1)).all())
        kept = measure.scaled((shares > 0.5 if whole else np.ones(shares.shape)) / total)
        slanted = [text for text in (self.conditions, "" if whole else str(tree)) if text]
        conditions = " and ".join(f"({text})" for text in slanted)
        return self._with(kept, self._chart, error=error, conditions=conditions)

    def marginal(self, *names: str) -> Self:
        columns = self._columns(names)
        scope = dataclasses.replace(self.scope, variables=names)
        if len(names) == len(self.variables):
            return self._with(
                self._measure, CoordinateMap(self.frame[columns], self._chart.is_duffy), scope=scope
            )
        axis = None if self.conditions else self._chart.axis_of(columns[0])
        measure, error = self._projected(columns[0]) if axis is None else (self._measure.margin(axis), 0.0)
        return self._with(
            measure, CoordinateMap.identity(1), scope=scope, conditions="", error=self.error + error
        )

    def rvs(self, size: Any = None, random_state: Any = None, *, seed: Any = None) -> Any:
        random, uniform = randomness(size, random_state, seed)
        if len(self.variables) == 1:
            return self.ppf(uniform * min(1.0, self._measure.masses.sum()))
        found, count = [np.empty((0, 2))], np.size(uniform)
        while sum(map(len, found)) < count:
            states = self._chart.states(
                _sampled(self._measure, random, int(np.clip(3 * count, 1000, 100_000)))
            )
            found.append(states[self._allowed(states)])
        return np.concatenate(found)[:count].reshape(*np.shape(uniform), 2)

    def pmf(self, x: Any) -> Any:
        raise InputError(
            "A law of continuous variables has a density: use pdf. "
            f"For an atom, use probability('{self.variables[0]} == 0') or .atoms."
        )

    def pdf(self, x: Any, y: Any = None) -> Any:
        """The density, without the atoms: `pdf(x)` for one variable and `pdf(x, y)` for two."""
        if y is None:
            self._line("pdf")
        elif len(self.variables) == 1:
            raise InputError(f"This law has the one variable {self.variables[0]}. Call pdf(x).")
        try:
            columns = np.broadcast_arrays(*(numbers(value, "pdf") for value in (x, y)[: len(self.variables)]))
        except ValueError:
            raise InputError(
                "The shapes of x and y do not fit together. Give arrays that broadcast."
            ) from None
        states = np.stack(columns, axis=-1).reshape(-1, len(columns))
        heights = np.zeros(len(states))
        for first in range(0, len(states), 100_000):
            part = states[first : first + 100_000]
            with np.errstate(all="ignore"):
                z = self._chart.coordinates(part)
                found = self._measure.density(z) / self._chart.volume(z)
            heights[first : first + len(part)] = np.where(self._allowed(part) & (found > 0), found, 0.0)
        return heights.reshape(columns[0].shape)[()]

    def cdf(self, x: Any) -> Any:
        cell, within = self._split(x, "cdf")
        return np.minimum(np.r_[0.0, np.cumsum(self._measure.masses)][cell] + within, 1.0)[()]

    def sf(self, x: Any) -> Any:
        (cell, within), masses = self._split(x, "sf"), self._measure.masses
        beyond = np.r_[np.cumsum(masses[::-1])[::-1], 0.0][cell + 1]
        return np.minimum(beyond + (masses[cell] - within), 1.0)[()]

    def ppf(self, q: Any) -> Any:
        self._line("ppf")
        (axis,), held = self._measure.axes, np.flatnonzero(self._measure.masses > 0)
        totals, q = np.r_[0.0, np.cumsum(self._measure.masses[held])], levels(q)
        place = np.minimum(np.searchsorted(totals[1:], q * (1 - 1e-15)), len(held) - 1)
        series, wanted, s = self.coefficients[held[place]], q - totals[place], np.full(q.shape, 0.5)
        for step in 0.5 ** np.arange(2, 54):
            s = s + np.where((series * integrals(s, series.shape[-1])).sum(axis=-1) < wanted, step, -step)
        x = np.where(q == 0, axis.edges[held[0]], axis.position(held[place], s))
        return np.where(q == 1, axis.edges[held[-1] + 1], x)[()]

    def _split(self, x: Any, method: str) -> tuple[Array, Array]:
        """The cell of each point, and that cell's mass at or below it."""
        self._line(method)
        cell, s, _ = self._measure.axes[0].locate(numbers(x, method))
        within = (self.coefficients[cell] * integrals(s, self._measure.modes)).sum(axis=-1)
        return cell, np.clip(within, 0, self._measure.masses[cell])

    def _with(self, measure: Piecewise, chart: CoordinateMap, **changes: Any) -> Self:
        law = dataclasses.replace(self, **_fields(measure, chart), **changes)
        if not law.conditions:
            return law
        return dataclasses.replace(law, **_quadrature_fields(*law._cut([])))

    def _labels(self, tree: Expression) -> list[SwitchingFunction]:
        """Functions of states that are constant wherever the expression is smooth."""
        self._check_names(tree)
        return [partial(self._label, label) for label in switching_functions([tree], {*self.variables})]

    def _label(self, tree: Expression, states: Array) -> Array:
        return np.nan_to_num(self.scope.evaluate(tree, states, self.time), nan=0.5)

    def _allowed(self, states: Array) -> Array:
        if not self.conditions:
            return np.ones(len(states), bool)
        return np.asarray(self._values(self.scope.condition(self.conditions), states) != 0)

    def _cut(self, labels: Sequence[SwitchingFunction]) -> tuple[Array, Array]:
        """A quadrature that is accurate for functions that are smooth where no label changes."""
        own = self._labels(self.scope.condition(self.conditions)) if self.conditions else []
        composed = [partial(_composed, label, self._chart) for label in (*own, *labels)]
        z, weights = cut_cells.quadrature(self._measure, composed)
        states = self._chart.states(z)
        held = self._allowed(states) & (weights != 0)
        return states[held], weights[held]

    def _fine_quadrature(self) -> tuple[Array, Array]:
        return self._cut([])

    def _expected(self, tree: Expression, terms: Terms) -> float:
        if isinstance(tree, Name):
            return super()._expected(tree, terms)
        labels = self._labels(tree)
        states, weights = self._cut(labels)
        rule = Distribution(
            scope=self.scope,
            states=states,
            probabilities=weights,
            error=self.error,
            error_kind="",
            time=self.time,
        )
        answer = rule._expected(tree, terms)
        if not labels:
            self._check_quadrature(tree, terms, answer)
        return answer

    def _divided(self, labels: Sequence[SwitchingFunction]) -> Piecewise:
        """The measure with an edge wherever a label changes along a whole grid line."""
        measure = self._measure
        for label in labels:
            for k, axis in enumerate(measure.axes):
                edges = np.unique(axis.edges)
                x = np.unique(np.linspace(edges[:-1], edges[1:], 9))
                others = [other.edges[len(other) // 2 :][:2].mean() for other in measure.axes]
                if len(x) > 1:
                    along = partial(_on_line, partial(_composed, label, self._chart), others, k)
                    measure = measure.divided(k, cut_cells.changes(along, x))
        return measure

    def _shares_of(self, measure: Piecewise, tree: Expression) -> Array:
        """In each cell, the share of a few points that meet a condition."""
        s = np.r_[1e-6, gauss(5)[0], 1 - 1e-6]
        lines = [axis.position(np.arange(len(axis))[:, None], s).ravel() for axis in measure.axes]
        z = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        meets = self._values(tree, self._chart.states(z)) != 0
        meets = meets.reshape([size for axis in measure.axes for size in (len(axis), len(s))])
        return np.asarray(meets.mean(axis=tuple(range(1, meets.ndim, 2))))

    def _projected(self, column: int) -> tuple[Piecewise, float]:
        """The law of a variable that is no coordinate of the cells, and the error that this adds."""
        x, weights = self.states[:, column], self.probabilities
        if np.ptp(x) == 0 or not any(axis.widths.any() for axis in self._measure.axes):
            return of_points(x[:, None], weights), 0.0
        box = np.stack(np.meshgrid(*(edges[[0, -1]] for edges in self.edges)), axis=-1).reshape(-1, 2)
        corners, order = np.unique(self._chart.states(box)[:, column]), np.argsort(x)
        tails = 10.0 ** -np.arange(1.75, 9, 0.5)
        shares = np.r_[tails, np.linspace(0.04, 0.96, 24), 1 - tails]
        spread = np.where(np.isin(x, corners), 0.0, weights)[order].cumsum()
        edges = np.unique(np.r_[corners, np.interp(shares * spread[-1], spread, x[order])])
        edges = np.sort(np.r_[edges, corners[np.isin(corners, x)]])
        states, weights = self._cut([lambda states: np.searchsorted(edges, states[..., column])])
        raw = of_samples(edges, states[:, column], weights, max(self._measure.modes, 4))
        measure = raw.positivity_limited().moment_corrected(raw.moments().sum(axis=0))
        return measure, float(measure.distances(raw).sum() + np.abs(raw.coefficients[:, -1]).sum() / 4)

    def _binned(self, edges: Sequence[Array]) -> Array:
        if self._chart.plain and not self.conditions:
            measure = self._measure
            first, *rest = (
                np.diff(axis.below(np.asarray(e, float), measure.modes), axis=0)
                for axis, e in zip(measure.axes, edges, strict=True)
            )
            masses = first @ self.coefficients.reshape(first.shape[1], -1)
            return np.asarray(np.maximum(masses @ rest[0].T if rest else masses[:, 0], 0))
        states, weights = self._cut([partial(_bin_of, e, k) for k, e in enumerate(edges)])
        rule = Distribution(scope=self.scope, states=states, probabilities=weights, error=0.0, error_kind="")
        return np.asarray(np.maximum(rule._binned(edges), 0))

    def _accuracy(self) -> str:
        return f"{self._measure.masses.size:,} cells, error {self.error:.1e} ({self.error_kind})"

    def _draw(self, ax: Axes | None, **style: Any) -> Axes:
        from kolmogorov.results import density_plots

        return (density_plots.curve if len(self.variables) == 1 else density_plots.image)(self, ax, **style)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuasiStationaryDensity(QuasiStationary, Density):
    """The limit of a diffusion's law given that it has not yet met a condition."""


def _fields(measure: Piecewise, chart: CoordinateMap) -> dict[str, Any]:
    z, weights = measure.nodes(extra=measure.modes < 3)
    return {
        "edges": tuple(axis.edges for axis in measure.axes),
        "tips": np.array([axis.singular_exponents for axis in measure.axes]),
        "coefficients": measure.coefficients,
        "frame": chart.frame,
        "fan": chart.is_duffy,
        **_quadrature_fields(chart.states(z), weights),
    }


def _quadrature_fields(states: Array, weights: Array) -> dict[str, Any]:
    states, weights = states[weights > 0], weights[weights > 0]
    order = row_order(states)
    return {"states": states[order], "probabilities": weights[order]}


def _composed(label: SwitchingFunction, chart: CoordinateMap, z: Array) -> Array:
    return label(chart.states(z))


def _on_line(label: SwitchingFunction, through: list[float], axis: int, x: Array) -> Array:
    z = np.tile(through, (len(x), 1))
    z[:, axis] = x
    return label(z)


def _bin_of(edges: Array, column: int, states: Array) -> Array:
    return np.searchsorted(edges, states[..., column])


def _sampled(measure: Piecewise, random: np.random.Generator, tries: int) -> Array:
    """Draw coordinates from a measure of two axes, by rejection under a bound for each cell."""
    bounds = np.abs(measure.coefficients).sum(axis=(1, 3))
    cells = np.unravel_index(random.choice(bounds.size, tries, p=bounds.ravel() / bounds.sum()), bounds.shape)
    s = random.random((2, tries))
    first, second = legendre(s, measure.modes)
    heights = np.einsum("ni,nij,nj->n", first, measure.coefficients[cells[0], :, cells[1]], second)
    z = np.column_stack([axis.position(cells[k], s[k]) for k, axis in enumerate(measure.axes)])
    return np.asarray(z[random.random(tries) * bounds[cells] < heights])
