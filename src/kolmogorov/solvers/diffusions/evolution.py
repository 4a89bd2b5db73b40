"""The Fokker–Planck equation over time, by the method of lines, on meshes that are refined to the tolerance.

The outputs are split into stages of similar times, and each stage is solved from the start on a mesh of its own.
"""

from __future__ import annotations

import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov._util.itemised_error import Error
from kolmogorov._util.refinement import refine
from kolmogorov.discretization.elements import error_estimates
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.error_estimates import Indicators, indicator_sum
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.errors import ModelError, SolverError
from kolmogorov.expressions.breakpoints import breakpoints_of
from kolmogorov.integrators import Propagation, RoundingError, propagate
from kolmogorov.integrators.selection import EXPLICIT_METHODS
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.operator import Operator
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.solvers.diffusions.escape import refuse_escape, refuse_explosion
from kolmogorov.solvers.diffusions.resolving import GOLDEN_RATIO, extended, resolved
from kolmogorov.solvers.diffusions.settings import FIXED_GRID_CAUTION, MOST_MESHES, Settings
from kolmogorov.solvers.diffusions.start import InitialDistribution

# Outputs whose times since the start differ by more than this get meshes of their own, by the number of variables.
# A last few are not worth one, so a stage stretches by the second factor to take in all that are left.
_TIME_RATIO = {1: 100.0, 2: 4.0}
_LAST_STRETCH = 1.5
# Coefficients that depend on time are sampled at so many times, and at so many more around their switches.
_EVEN_SAMPLES = 31
_MOST_SWITCH_SAMPLES = 96
_PLACES_IN_PIECE = (0, 0.5, 0.999)

# The shares of the tolerance that the time steps may take: at first, and where rounding does not allow that.
_STEP_SHARES = (1 / 30, 1 / 2)
_LEAST_STEP_TOL = 1e-12
# What stands for the tolerance of the time steps on a fixed grid without one.
_FIXED_GRID_TOL = 3e-8
# Explicit steps are refused beyond so many operations. A step costs as much as this many entries besides its own.
_MOST_EXPLICIT_WORK = 2e10
_STEP_OVERHEAD = 5e3
_BYTES_PER_OUTPUT_STATE = 40.0

# Indicators are read at up to so many outputs, and at so many times on the way, from this share of the first output
# on. Those on the way count by this weight, since what is rough there has time to smooth out.
_MOST_SURVEYED = 12
_MOST_ON_WAY = 7
_EARLIEST_ON_WAY = 0.7
_ON_WAY_WEIGHT = 0.1
# The highest mode is a few times the error, which is the first mode left out.
_INDICATOR_TO_ERROR = 4.0
# The degrees are compared once the indicators are within this factor of their goal. Refinement aims at this share
# of it, and after a comparison that failed, the goal falls at least to the third.
_NEAR_GOAL = 1.5
_AIM = 0.7
_GOAL_CUT = 0.6
# Indicators below this are rounding, which no refinement removes.
_LEAST_GOAL = 1e-15
_MOST_GAIN = 1e3
# The share of the tolerance that may leave the mesh. An end is not extended for less than this share of the indicators.
_LOST_SHARE = 1 / 8
_WORTH_EXTENDING = 1e-3
_EXTENSION_GROWTH = 1.7
# Mass escapes if, after so many extensions, more than this share of what was lost before still is, and this many
# times the tolerance.
_PATIENCE = 6
_NOT_FALLING = 0.95
_ESCAPE_OVER_TOL = 10

_LOG = logging.getLogger("kolmogorov.diffusions")


class Stage(NamedTuple):
    """The answers at some of the times: the masses of a grid's states, their measures and their errors."""

    grid: SpectralGrid
    masses: Array
    measures: list[Piecewise]
    errors: list[Error]

    @property
    def error(self) -> float:
        return float(np.max([error.total for error in self.errors]))


class Evolution:
    """Solves one model from one start. `work` and `methods` keep count of what that took."""

    def __init__(
        self,
        domain: Domain,
        initial: InitialDistribution,
        settings: Settings,
        start: float = 0.0,
        method: str = "auto",
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.settings = settings
        self.start = start
        self.work: Counter[str] = Counter()
        self.methods: list[str] = []
        self._domain = domain
        self._initial = initial
        self._method = method
        self._progress = progress

    def stages(self, times: Array) -> Iterator[Stage]:
        """Yield the answers at sorted, distinct times after the start."""
        while times.size:
            spans = times - self.start
            longest = _TIME_RATIO[self.settings.dimension] * spans[0]
            early = (spans <= longest) | (spans[-1] <= _LAST_STRETCH * longest)
            yield self._stage(times[early])
            times = times[~early]

    def masses(self, grid: SpectralGrid, times: Array, *, as_check: bool = False) -> Propagation:
        """Return the masses of a grid's states at `times`. A check is free of the user's choice of method."""
        method = "auto" if as_check else self._method
        end = float(times.max())
        operator = self._operator(grid, end)
        if method in EXPLICIT_METHODS:
            _require_mild(operator.at(self.start), end - self.start, method)
        found = self._propagated(operator, grid, times, method)
        self.work["grids"] += 1
        self.work.update({name: int(count) for name, count in found.work.items() if name != "states"})
        if method == self._method:
            self.methods += [name for name in found.method.split(" + ") if name not in self.methods]
        return found

    def compared(self, grid: SpectralGrid, other: SpectralGrid, other_masses: Array, times: Array) -> Stage:
        """Return the answers of `grid`, with their errors estimated from the masses on another."""
        needed = _BYTES_PER_OUTPUT_STATE * len(times) * grid.size
        limits.require_memory(needed, "The distributions at all output times", "Ask for fewer.")
        found = self.masses(grid, times)
        measures = [grid.nonnegative_measure(masses) for masses in found.distributions]
        # The error of an earlier result comes on top of the tolerance, but that of holding a start does not.
        start_error = self._initial.error if self._domain.model.start is None else 0.0
        errors = [
            Error(
                inherited=start_error,
                truncation=2 * float(grid.lost(masses).sum()),
                method=float(step_error) + error_estimates.distance(grid, measure, other.measure(other_row)),
            )
            for masses, step_error, measure, other_row in zip(
                found.distributions, found.errors, measures, other_masses, strict=True
            )
        ]
        self.work["states"] = max(self.work["states"], grid.size)
        return Stage(grid, found.distributions, measures, errors)

    def _stage(self, times: Array) -> Stage:
        spans = times - self.start
        samples = self._sample_times(times[-1])
        mesh = self.settings.first_mesh(self._domain, self._initial, spans[0], spans[-1], samples)
        try:
            if self.settings.cells is not None:
                return self._on_fixed_grid(resolved(mesh, self.settings, samples), times)
            return _Refinement(self, times, samples).run(mesh)
        except (SolverError, ModelError):
            # A mesh that follows an explosion fails by overflow or by rounding, which would hide the cause.
            refuse_explosion(mesh, samples)
            raise

    def _on_fixed_grid(self, mesh: Mesh, times: Array) -> Stage:
        grid, finer = (mesh.grid(degree) for degree in self.settings.degrees)
        stage = self.compared(grid, finer, self.masses(finer, times, as_check=True).distributions, times)
        caution = [Error(method=(FIXED_GRID_CAUTION - 1) * error.total) for error in stage.errors]
        stage = stage._replace(
            errors=[error + more for error, more in zip(stage.errors, caution, strict=True)]
        )
        if self.settings.binding and stage.error > self.settings.tol:
            self.settings.give_up(stage.error, mesh)
        return stage

    def _propagated(self, operator: Operator, grid: SpectralGrid, times: Array, method: str) -> Propagation:
        """Take the time steps within a small share of the tolerance, or a larger one if rounding needs it."""
        tol = self.settings.tol
        integrate = partial(propagate, operator, self._initial.masses(grid), times)
        for share in _STEP_SHARES:
            allowed = max(share * (tol if self.settings.binding else _FIXED_GRID_TOL), _LEAST_STEP_TOL)
            with contextlib.suppress(RoundingError):
                return integrate(tol=allowed, method=method, start=self.start, progress=self._progress)
        raise SolverError(
            f"On a grid of {grid.size:,} states, rounding in the time steps adds more than {allowed:.1e} to the "
            f"error, which leaves no room within tol={tol:g}. Give a larger tol, or use simulate."
        )

    def _operator(self, grid: SpectralGrid, end: float) -> Operator:
        if not self._domain.model.depends_on_time:
            return grid.generator()
        breakpoints = partial(_breakpoints, grid.domain, grid.points)
        return grid.varying_generator(self._sample_times(end).tolist(), breakpoints)

    def _sample_times(self, end: float) -> Array:
        """The start, and times up to `end` that show what the coefficients do."""
        if not self._domain.model.depends_on_time:
            return np.array([self.start])
        # Each even share of the time is sampled at another phase, so that no period hides between the samples.
        counts = np.arange(_EVEN_SAMPLES)
        shares = np.r_[0, (counts + counts * GOLDEN_RATIO % 1) / _EVEN_SAMPLES]
        switches = _breakpoints(self._domain, self._domain.centre[None], self.start, end)
        cuts = np.unique(np.r_[self.start, switches, end])
        in_pieces = np.concatenate([cuts[:-1] + place * np.diff(cuts) for place in _PLACES_IN_PIECE])
        if len(in_pieces) > _MOST_SWITCH_SAMPLES:
            in_pieces = in_pieces[:: len(in_pieces) // _MOST_SWITCH_SAMPLES + 1]
        return np.unique(np.r_[self.start + (end - self.start) * shares, in_pieces])


class _Survey(NamedTuple):
    """The answer of the coarser degree on one mesh.

    Attributes
    ----------
    lost
        The mass that has left at each end, d × 2.
    stage
        The answer of the finer degree, if the indicators made it worth computing.
    """

    grid: SpectralGrid
    masses: Array
    indicators: Indicators
    lost: Array
    stage: Stage | None = None

    @property
    def error(self) -> float:
        """The indicators alone are no measure of the error."""
        return np.inf if self.stage is None else self.stage.error


class _Refinement:
    """Refines and extends the mesh of one stage until the two degrees agree."""

    def __init__(self, evolution: Evolution, times: Array, samples: Array) -> None:
        self._evolution = evolution
        self._settings = evolution.settings
        self._times = times
        self._samples = samples
        self._goal = _INDICATOR_TO_ERROR * self._settings.tol
        self._extensions = np.ones((self._settings.dimension, 2))
        self._losses: list[float] = []

    def run(self, mesh: Mesh) -> Stage:
        last = refine(
            resolved(mesh, self._settings, self._samples),
            solve=self._solve,
            refined=self._better,
            give_up=self._give_up,
            tol=self._settings.tol,
            most_levels=MOST_MESHES,
        )
        assert last.stage is not None
        return last.stage

    def _solve(self, mesh: Mesh, previous: _Survey | None) -> _Survey:
        # The first mesh of one variable is mostly good enough, so it is spared the look along the way.
        on_way = previous is not None or self._settings.dimension > 1
        survey = self._survey(mesh.grid(self._settings.degrees[0]), on_way)
        total = indicator_sum(survey.indicators)
        lost = survey.lost.sum()
        _LOG.debug("grid %s on %s: indicators %.1e, lost %.1e", survey.grid.shape, mesh.extent, total, lost)
        if total <= _NEAR_GOAL * self._goal and lost <= _LOST_SHARE * self._settings.tol:
            return self._with_stage(mesh, survey)
        return survey

    def _with_stage(self, mesh: Mesh, survey: _Survey) -> _Survey:
        finer = mesh.grid(self._settings.degrees[1])
        return survey._replace(stage=self._evolution.compared(finer, survey.grid, survey.masses, self._times))

    def _survey(self, grid: SpectralGrid, on_way: bool) -> _Survey:
        count = len(self._times)
        times = np.concatenate([self._times, self._times_on_way()]) if on_way else self._times
        masses = self._evolution.masses(grid, times).distributions

        def indicators_of(row: Array, weight: float) -> Indicators:
            return [weight * values for values in error_estimates.indicators(grid, grid.measure(row))]

        surveyed = (
            np.unique(np.geomspace(1, count, _MOST_SURVEYED).round().astype(int) - 1) if count > 1 else [0]
        )
        by_time = [indicators_of(masses[k], 1.0) for k in surveyed]
        by_time += [indicators_of(row, _ON_WAY_WEIGHT) for row in masses[count:]]
        largest = error_estimates.largest_indicators(by_time)
        # Each time has the whole tolerance to itself.
        scale = max(map(indicator_sum, by_time)) / max(indicator_sum(largest), 1e-300)
        return _Survey(
            grid, masses[:count], [values * scale for values in largest], grid.lost(masses[count - 1])
        )

    def _times_on_way(self) -> Array:
        start = self._evolution.start
        first = self._times[0] - start
        last = self._times[-1] - start
        count = int(min(2 * last / first - 1, _MOST_ON_WAY))
        times = start + np.linspace(_EARLIEST_ON_WAY * first, last, count, endpoint=False)
        return np.asarray(times[times > start])

    def _better(self, mesh: Mesh, last: _Survey, _: Sequence[float]) -> Mesh | None:
        tol = self._settings.tol
        degree = self._settings.degrees[0]
        total = indicator_sum(last.indicators)
        least_parts = 1.0
        if last.stage is not None:
            self._goal = max(min(self._goal, total) * _GOAL_CUT * tol / last.error, _LEAST_GOAL)
            if last.error > total:
                # Error that the indicators do not explain arose on the way, so the whole mesh must answer for it.
                least_parts = min(last.error / tol, _MOST_GAIN) ** (1 / (degree + 1))
        self._losses.append(float(last.lost.sum()))
        if len(self._losses) > _PATIENCE:
            steady = max(_NOT_FALLING * self._losses[-_PATIENCE - 1], _ESCAPE_OVER_TOL * tol)
            if min(self._losses[-_PATIENCE:]) > steady:
                refuse_escape(mesh, last.lost, self._samples)
        if total > self._goal or least_parts > 1:
            mesh = mesh.refined(last.indicators, _AIM * self._goal, degree, least_parts)
        leaking = last.lost > max(_LOST_SHARE * tol / last.lost.size, _WORTH_EXTENDING * total)
        mesh = extended(mesh, np.ceil(self._extensions * leaking), self._evolution.start)
        self._extensions[leaking] *= _EXTENSION_GROWTH
        return resolved(mesh, self._settings, self._samples) if self._settings.affords(mesh) else None

    def _give_up(self, mesh: Mesh, last: _Survey) -> _Survey:
        tol = self._settings.tol
        total = indicator_sum(last.indicators)
        lost = float(last.lost.sum())
        if lost > max(tol, total):
            refuse_escape(mesh, last.lost, self._samples)
        expected = total / _INDICATOR_TO_ERROR + 2 * lost
        if last.stage is None and expected <= tol:
            last = self._with_stage(mesh, last)
        if last.error <= tol:
            return last
        self._settings.give_up(expected if last.stage is None else last.error, mesh)


def _require_mild(generator: Generator, span: float, method: str) -> None:
    jumps = generator.largest_exit_rate * span
    if jumps * (generator.entry_count + _STEP_OVERHEAD) > _MOST_EXPLICIT_WORK:
        raise SolverError(
            f"method='{method}' would take about {jumps:.0e} steps, because the grid's smallest cells are very "
            "fast. Use method='auto', or loosen tol."
        )


def _breakpoints(domain: Domain, points: Array, first: float, last: float) -> Array:
    return breakpoints_of(domain.model.trees, domain.model.scope.values(domain.states(points)), first, last)
