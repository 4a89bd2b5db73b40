"""The distribution of a diffusion: a density, and atoms on absorbing boundaries."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, overload

import numpy as np

from kolmogorov._util.arrays import Array, FloatArray, frozen
from kolmogorov.errors import InputError
from kolmogorov.expressions import Expression, Name
from kolmogorov.expressions.switching import switching_functions
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.plotting.axes import Style
from kolmogorov.quadrature import cut_cells
from kolmogorov.quadrature.coordinate_maps import CoordinateMap
from kolmogorov.quadrature.cut_cells import SwitchingFunction
from kolmogorov.quadrature.piecewise import Cells, Piecewise, of_points
from kolmogorov.quadrature.polynomials import integrals
from kolmogorov.results import density_cells, density_integrals, density_plots
from kolmogorov.results.arguments import Scalar, Values, broadcast_numbers, scalar_or_array
from kolmogorov.results.columns import Columns, joined
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.long_run import QuasiStationary
from kolmogorov.results.resolution import resolved_logarithm
from kolmogorov.results.user_function import UserFunction
from kolmogorov.results.weighted_states import Integrand, histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points are evaluated and drawn in batches of at most this many, which bounds the memory.
_BATCH = 100_000
# Rejection sampling tries this many times the draws that are wanted, and at least so many.
_TRIES_PER_DRAW = 3
_FEWEST_TRIES = 1000
# With fewer modes than this, a cell's own Gauss rule would get the variance wrong, so it has one more point.
_MODES_FOR_VARIANCE = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Density(Distribution):
    """The distribution of one or two continuous variables, as the Fokker–Planck equation gives it.

    It has the methods of a `Distribution`, with `pdf` in place of `pmf`. Probability that has reached an absorbing
    boundary is in `atoms`. `states` and `probabilities` are points and weights: sums over them give expectations.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> frequency = kg.solve(kg.example("kimura"), 100).at(100)
    >>> places, probabilities = frequency.atoms
    >>> print(places, probabilities.round(3))
    [0. 1.] [0.067 0.067]
    """

    # The cells, as in `Piecewise`: a repeated edge is an atom, and `tips` holds the singular exponents.
    edges: tuple[Array, ...]
    tips: Array
    coefficients: Array
    # The `CoordinateMap` from the cells to the variables: its matrix, and whether it is a Duffy map.
    frame: Array
    fan: bool = False
    # What the density is restricted to, where that cuts through cells at a slant.
    conditions: str = ""

    _internal: ClassVar[tuple[str, ...]] = (
        "edges",
        "tips",
        "coefficients",
        "frame",
        "fan",
        "conditions",
        "of",
    )
    _continuous: ClassVar[bool] = True
    _title: ClassVar[str] = "Density"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(edges=tuple(map(frozen, self.edges)), coefficients=frozen(self.coefficients))

    @classmethod
    def of(cls, measure: Piecewise, coordinates: CoordinateMap, **fields: Any) -> Self:
        """Return the density that a measure on cells stands for."""
        return cls(**(_fields(measure, coordinates) | fields))

    @property
    def atoms(self) -> tuple[FloatArray, FloatArray]:
        """The places and the probabilities of the points that hold probability, for one variable."""
        self._require_one_variable("atoms")
        held = (self._measure.axes[0].widths == 0) & (self._measure.masses > 0)
        return self.edges[0][:-1][held], self._measure.masses[held]

    @overload
    def pdf(self, x: Scalar, y: Scalar | None = None) -> float: ...
    @overload
    def pdf(self, x: Values, y: Scalar | Values | None = None) -> FloatArray: ...
    @overload
    def pdf(self, x: Scalar, y: Values) -> FloatArray: ...
    def pdf(self, x: Scalar | Values, y: Scalar | Values | None = None) -> float | FloatArray:
        """Return the probability density, without the atoms.

        Parameters
        ----------
        x, y
            Values of the variable, or of the two variables. Arrays are broadcast against each other.

        Returns
        -------
        float or ndarray
            The density at each point.
        """
        return scalar_or_array(self._heights(*self._coordinates(x, y, "pdf")))

    @overload
    def logpdf(self, x: Scalar, y: Scalar | None = None) -> float: ...
    @overload
    def logpdf(self, x: Values, y: Scalar | Values | None = None) -> FloatArray: ...
    @overload
    def logpdf(self, x: Scalar, y: Values) -> FloatArray: ...
    def logpdf(self, x: Scalar | Values, y: Scalar | Values | None = None) -> float | FloatArray:
        """Return the natural logarithm of `pdf`, which takes the same arguments.

        Returns
        -------
        float or ndarray
            The logarithm at each point. It is -inf outside the model's domain.

        Raises
        ------
        SolverError
            If the error cannot tell a density from 0. Within 100 times the error there is a warning.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> walk = kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 0})
        >>> print(f"{kg.solve(walk, 1).at(1).logpdf(1):.3f}")
        -1.419
        """
        columns = self._coordinates(x, y, "logpdf")
        possible = np.isfinite(columns).all(axis=0)
        for k, column in enumerate(columns):
            low, high = self._bounds(k)
            possible = possible & (low <= column) & (column <= high)
        errors = np.where(possible, self._height_error, 0.0)
        points = np.stack(columns, axis=-1)
        return scalar_or_array(
            resolved_logarithm("logpdf", points, self._heights(*columns), errors, "a density")
        )

    def _coordinates(self, x: Scalar | Values, y: Scalar | Values | None, method: str) -> tuple[Array, ...]:
        """The checked arguments of `pdf` or `logpdf`, in one shape."""
        if y is None:
            self._require_one_variable(method)
        elif len(self.variables) == 1:
            raise InputError(f"This distribution has the one variable {self.variables[0]}. Call {method}(x).")
        return broadcast_numbers((x, y)[: len(self.variables)], method)

    def probability(self, condition: str) -> float:
        tree = self.scope.condition(condition)
        points, weights = self._cut_quadrature(self._switches(tree))
        return float(np.clip(weights[self._values(tree, points) != 0].sum(), 0, 1))

    def given(self, condition: str) -> Density:
        tree = self.scope.condition(condition)
        total = self.probability(condition)
        error = self._error_given(condition, total)
        measure = density_cells.divided(self._measure, self._in_coordinates(self._switches(tree)))
        shares = density_cells.shares_meeting(measure, lambda z: self._values(tree, self._map.states(z)) != 0)
        conditions = [self.conditions] if self.conditions else []
        if len(self.variables) == 1 or np.isin(shares, (0, 1)).all():
            kept = shares > 0.5
        else:
            # The condition cuts cells at a slant, so they stay whole and it is applied at each use.
            kept = np.ones(shares.shape, bool)
            conditions.append(str(tree))
        text = " and ".join(f"({each})" for each in conditions)
        return self._with(measure.scaled(kept / total), self._map, error=error, conditions=text)

    def marginal(self, *names: str) -> Self:
        columns = self._indexes_of(names)
        scope = dataclasses.replace(self.scope, variables=names)
        if len(names) == len(self.variables):
            reordered = CoordinateMap(self.frame[columns], self._map.is_duffy)
            return self._with(self._measure, reordered, scope=scope)
        axis = None if self.conditions else self._map.axis_of(columns[0])
        if axis is None:
            measure, added_error = self._projected(columns[0])
        else:
            measure = self._measure.margin(axis)
            added_error = 0.0
        error = self.error + added_error
        return self._with(measure, CoordinateMap.identity(1), scope=scope, conditions="", error=error)

    @cached_property
    def _measure(self) -> Piecewise:
        axes = (Cells(edges, (low, high)) for edges, (low, high) in zip(self.edges, self.tips, strict=True))
        return Piecewise(tuple(axes), self.coefficients)

    @cached_property
    def _map(self) -> CoordinateMap:
        return CoordinateMap(self.frame, bool(self.fan))

    def _require_counts(self) -> None:
        raise InputError(
            "A distribution of continuous variables has a density: use pdf. "
            f"For an atom, use probability('{self.variables[0]} == 0') or .atoms."
        )

    def _heights(self, *columns: Array) -> Array:
        """The density at the points whose coordinates are `columns`, which broadcast."""
        points = np.stack(np.broadcast_arrays(*columns), axis=-1)
        states = points.reshape(-1, len(columns))
        heights = np.zeros(len(states))
        for first in range(0, len(states), _BATCH):
            batch = states[first : first + _BATCH]
            with np.errstate(all="ignore"):
                z = self._map.coordinates(batch)
                found = self._measure.density(z) / self._map.volume(z)
            heights[first : first + _BATCH] = np.where(self._allowed(batch) & (found > 0), found, 0.0)
        return heights.reshape(points.shape[:-1])

    def _cdf(self, x: FloatArray) -> Array:
        cell, below = self._locate(x)
        earlier = np.r_[0.0, np.cumsum(self._measure.masses)][cell]
        return np.asarray(np.minimum(earlier + below, 1.0))

    def _sf(self, x: FloatArray) -> Array:
        cell, below = self._locate(x)
        masses = self._measure.masses
        later = np.r_[np.cumsum(masses[::-1])[::-1], 0.0][cell + 1]
        return np.asarray(np.minimum(later + (masses[cell] - below), 1.0))

    def _ppf(self, q: FloatArray) -> Array:
        return density_cells.quantiles(self._measure, q)

    def _isf(self, q: FloatArray) -> Array:
        return self._ppf(np.asarray(np.clip(self._measure.masses.sum() - q, 0, 1)))

    def _bounds(self, column: int = 0) -> tuple[float, float]:
        domain = self.model.domain if isinstance(self.model, Diffusion) else {}
        return domain.get(self.variables[column], (-np.inf, np.inf))

    @cached_property
    def _height_error(self) -> float:
        """The error of the density at a point: the L1 error, spread as thinly as the bulk of the mass is."""
        return self.error * density_integrals.median_height(self._heights(*self.states.T), self.probabilities)

    def _expect(self, function: UserFunction) -> float:
        if len(self.variables) == 1:
            rule = density_integrals.sampled_on_line(self._measure, function)
            return self._average(function, rule.points, rule.values, rule.weights)
        if len(function.variables) == 1:
            marginal = self.marginal(*function.variables)
            return marginal._expect(function.on(marginal.scope))
        states, weights = self._finest_quadrature()
        values = function(states)
        answer = self._average(function, states, values, weights)
        density_integrals.confirm_on_plane(function, weights * values, self._fine_quadrature())
        return answer

    def _entropy(self) -> float:
        density_integrals.require_no_atoms(self._measure, self.error)
        if len(self.variables) == 1:
            return density_integrals.entropy_on_line(self._measure)
        rules = self._fine_quadrature(), self._finest_quadrature()
        return density_integrals.entropy_on_plane(self._heights, *rules, self.error)

    def _locate(self, x: FloatArray) -> tuple[Array, Array]:
        """The cell of each point, and that cell's mass at or below it."""
        cell, s, _ = self._measure.axes[0].locate(x)
        below = (self.coefficients[cell] * integrals(s, self._measure.modes)).sum(axis=-1)
        return cell, np.clip(below, 0, self._measure.masses[cell])

    def _rvs(self, random: np.random.Generator, uniform: FloatArray) -> Array:
        if len(self.variables) == 1:
            return self._ppf(uniform * min(1.0, self._measure.masses.sum()))[..., None]
        tries = int(np.clip(_TRIES_PER_DRAW * uniform.size, _FEWEST_TRIES, _BATCH))
        found = [np.empty((0, 2))]
        while sum(map(len, found)) < uniform.size:
            states = self._map.states(density_cells.sampled(self._measure, random, tries))
            found.append(states[self._allowed(states)])
        return np.concatenate(found)[: uniform.size].reshape(*uniform.shape, 2)

    def _with(self, measure: Piecewise, coordinates: CoordinateMap, **changes: Any) -> Self:
        """This density on other cells."""
        changed = dataclasses.replace(self, **(_fields(measure, coordinates) | changes))
        if not changed.conditions:
            return changed
        return dataclasses.replace(changed, **density_cells.quadrature_fields(*changed._cut_quadrature([])))

    def _switches(self, tree: Expression) -> list[SwitchingFunction]:
        """Functions of states that are constant wherever the expression is smooth."""
        self._check_names(tree)
        return [partial(self._switch, switch) for switch in switching_functions([tree], {*self.variables})]

    def _switch(self, tree: Expression, states: Array) -> Array:
        # Switching functions are whole numbers, so a half stands for "undefined".
        return np.nan_to_num(self.scope.evaluate(tree, states, self.time), nan=0.5)

    def _in_coordinates(self, switches: Sequence[SwitchingFunction]) -> list[SwitchingFunction]:
        return [density_cells.in_coordinates(switch, self._map) for switch in switches]

    def _allowed(self, states: Array) -> Array:
        """Which states meet `conditions`."""
        if not self.conditions:
            return np.ones(len(states), bool)
        return np.asarray(self._values(self.scope.condition(self.conditions), states) != 0)

    def _cut_quadrature(self, switches: Sequence[SwitchingFunction]) -> tuple[Array, Array]:
        """A quadrature that is accurate for functions that are smooth where none of the `switches` changes."""
        own = self._switches(self.scope.condition(self.conditions)) if self.conditions else []
        z, weights = cut_cells.quadrature(self._measure, self._in_coordinates([*own, *switches]))
        states = self._map.states(z)
        held = self._allowed(states) & (weights != 0)
        return states[held], weights[held]

    def _fine_quadrature(self) -> tuple[Array, Array]:
        return self._cut_quadrature([])

    def _finest_quadrature(self) -> tuple[Array, Array]:
        """A quadrature with other nodes than `_fine_quadrature`, since it is cut at quantiles of each variable."""
        return self._cut_quadrature(density_integrals.quantile_cuts(self.states, self.probabilities))

    def _expected(self, tree: Expression, integrand: Integrand) -> float:
        if isinstance(tree, Name):
            return super()._expected(tree, integrand)
        switches = self._switches(tree)
        answer = self._weighted_sum(tree, integrand, *self._cut_quadrature(switches))
        if not switches:
            self._check_quadrature(tree, integrand, answer)
        return answer

    def _projected(self, column: int) -> tuple[Piecewise, float]:
        """The marginal of a variable that is no coordinate of the cells, and the error that this adds."""
        values = self.states[:, column]
        if np.ptp(values) == 0 or not any(axis.widths.any() for axis in self._measure.axes):
            return of_points(values[:, None], self.probabilities), 0.0
        box = np.stack(np.meshgrid(*(edges[[0, -1]] for edges in self.edges)), axis=-1).reshape(-1, 2)
        corners = np.unique(self._map.states(box)[:, column])
        edges = density_cells.projection_edges(values, self.probabilities, corners)
        states, weights = self._cut_quadrature([partial(density_cells.bin_of, edges, column)])
        return density_cells.projected(edges, states[:, column], weights, self._measure.modes)

    def _binned(self, edges: Sequence[Array]) -> Array:
        if self.conditions or not self._map.plain:
            switches = [partial(density_cells.bin_of, along, column) for column, along in enumerate(edges)]
            return np.asarray(np.maximum(histogram(*self._cut_quadrature(switches), edges), 0))
        measure = self._measure
        # For each axis, the integral of every mode of every cell over each bin.
        first, *second = (
            np.diff(axis.below(np.asarray(along, float), measure.modes), axis=0)
            for axis, along in zip(measure.axes, edges, strict=True)
        )
        masses = first @ self.coefficients.reshape(first.shape[1], -1)
        return np.asarray(np.maximum(masses @ second[0].T if second else masses[:, 0], 0))

    def _accuracy(self) -> str:
        return f"{self._measure.masses.size:,} cells, error {self.error:.1e} ({self.error_kind})"

    def _draw(self, ax: Axes | None, style: Style) -> Axes:
        if len(self.variables) == 1:
            return density_plots.curve(self, self._measure, self.atoms, ax, style)
        geometry = density_plots.Geometry(self._measure, self._map, self._allowed)
        return density_plots.image(self, geometry, self._heights, ax, style)

    def _columns(self) -> Columns:
        own = {"probability": self.probabilities, "density": self._heights(*self.states.T)}
        return joined({}, self._state_columns(), own)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuasiStationaryDensity(QuasiStationary, Density):
    """The `QuasiStationary` distribution of a diffusion."""

    def given(self, condition: str) -> Density:
        return super().given(condition)._as(Density)


def _fields(measure: Piecewise, coordinates: CoordinateMap) -> dict[str, Any]:
    z, weights = measure.nodes(extra=measure.modes < _MODES_FOR_VARIANCE)
    return {
        "edges": tuple(axis.edges for axis in measure.axes),
        "tips": np.array([axis.singular_exponents for axis in measure.axes]),
        "coefficients": measure.coefficients,
        "frame": coordinates.frame,
        "fan": coordinates.is_duffy,
        **density_cells.quadrature_fields(coordinates.states(z), weights),
    }
