"""The time at which a diffusion first meets a condition: the phase-type distribution of its grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from kolmogorov._util.aliases import Cells
from kolmogorov._util.arrays import Array, distinct_times
from kolmogorov._util.itemised_error import Error
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.errors import SolverError
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun.absorption import absorb
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.quadrature.coordinate_maps import CoordinateMap
from kolmogorov.quadrature.piecewise import of_points
from kolmogorov.results.density import Density
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.passage import Passage
from kolmogorov.results.phase_type import PhaseType
from kolmogorov.solvers.chains.passage_in_time import VaryingPassage
from kolmogorov.solvers.chains.passage_question import Fields
from kolmogorov.solvers.diffusions import settings as shared
from kolmogorov.solvers.diffusions.evolution import Evolution
from kolmogorov.solvers.diffusions.long_run import METHOD, ROUNDING
from kolmogorov.solvers.diffusions.long_run_meshes import TAIL_CAUTION, Answer, Checked, LongRunRefinement
from kolmogorov.solvers.diffusions.settings import Settings
from kolmogorov.solvers.diffusions.start import InitialDistribution
from kolmogorov.solvers.diffusions.targets import NEGLIGIBLE_START_SHARE, Target

# The share of the tolerance for the time steps of one grid's curves.
_CURVE_SHARE = 1 / 100
# On a fixed grid, a moment that changes by more than this between the checks is taken for infinite.
_INFINITE_CHANGE = 0.5
# A start cannot be held more closely than this, as its cdf is rounded near 1.
_FINEST_START_TOL = 1e-11


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiffusionPassage(Passage):
    """A `Passage` whose `parts` are grids. Times at which they disagree get a grid of their own."""

    def _solved(self, times: Array) -> Array:
        found, *others = (part.curves(times) for part in self.parts)
        gaps = sum(np.abs(found[0] - other[0]) for other in others)
        unsure = np.asarray(gaps) > self.tol / 2
        if unsure.any():
            found[:, unsure] = _curves_over_time(self, times[unsure])
        return np.asarray(found)

    @property
    def exit(self) -> Distribution:
        if self.arrival is None and self._arrives():
            raise SolverError(
                "Some of the start meets the condition already, so it arrives off the boundary. "
                "For the distribution on the boundary, cut that part away with given(condition)."
            )
        return super().exit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VaryingDiffusionPassage(VaryingPassage):
    """The passage of a diffusion whose coefficients depend on time."""

    def _solved(self, times: Array) -> Array:
        return _curves_over_time(self, times)


def first_passage(
    model: Diffusion,
    until: str,
    *,
    unless: str | None,
    tol: float | None,
    cells: Cells,
    horizon: float | None = None,
) -> Passage:
    """Return the distribution of the time at which `until` first holds, unless `unless` does so before."""
    settings = Settings.of(model, tol, cells)
    initial = InitialDistribution(model, settings.tol)
    target = Target(model, initial, until, unless)
    fields = Fields(
        until=str(until), unless=None if unless is None else str(unless), tol=settings.tol, dt=None
    )
    if target.domain is None:
        return _at_once(target, initial, fields)
    if model.depends_on_time:
        return VaryingDiffusionPassage(
            model=model,
            method=shared.METHOD,
            error=settings.tol,
            error_kind="estimate",
            horizon=horizon or math.inf,
            **fields,
        )
    passage = _refined(target, initial, settings, fields)
    if model.start is None and initial.error and initial.error * passage._sensitivity(2) > passage.tol:
        # A rare arrival or a long wait may come from the far tail of a random start, so more of that is kept.
        initial = InitialDistribution(model, _FINEST_START_TOL)
        passage = _refined(Target(model, initial, until, unless), initial, settings, fields)
    passage._warn_if_probability_rests_on_start()
    return passage


def _refined(target: Target, initial: InitialDistribution, settings: Settings, fields: Fields) -> Passage:
    """The passage on meshes that are refined until it settles."""
    assert target.domain is not None
    model = target.model
    fields = fields.copy()
    ask = partial(_on_grid, target, initial, _CURVE_SHARE * settings.tol)
    what = "distribution of the state on arrival"
    refinement = LongRunRefinement(ask, settings, "escaping", what, optional=2)
    checked = refinement.run(settings.long_run_mesh(target.domain, initial, timed=True))
    if not settings.binding:
        finite_errors = checked.errors[checked.errors < _INFINITE_CHANGE]
        fields["tol"] = max(settings.tol, float(finite_errors.max(initial=0)))
    probability = checked.best.found.probability
    error = ROUNDING + Error(
        inherited=initial.error,
        truncation=float(checked.truncation[1]) * probability,
        method=float(checked.method[1]) * probability,
    )
    # The moments are judged by the other two grids alike; but one that lacks its far tail, by that tail alone.
    rougher = [0.0, 0.5, 0.5] if checked.error <= settings.tol else [0.0, 0.0, TAIL_CAUTION]
    all_arrive_on_boundary = sum(target.met.values()) <= NEGLIGIBLE_START_SHARE * settings.tol
    return DiffusionPassage(
        model=model,
        method=METHOD,
        work=dict(refinement.work),
        error=error.total,
        error_kind=error.kind,
        parts=tuple(answer.found for answer in (checked.best, checked.other, checked.wider or checked.best)),
        weights=np.array([1.0, 0.0, 0.0]),
        rougher=np.array(rougher),
        start_error=initial.error,
        arrival=_state_on_arrival(checked) if all_arrive_on_boundary else None,
        **fields,
    )


def _on_grid(
    target: Target, initial: InitialDistribution, tol: float, grid: SpectralGrid
) -> Answer[PhaseType]:
    outcome = absorb(grid.generator(), initial.masses(grid), *target.stopped(grid))
    part = PhaseType.from_outcome(outcome, tol)
    numbers = [part.number(name) for name in ("probability", "mean", "square")]
    # A coarse grid may give a negative number, which then agrees with nothing.
    logarithms = np.array([float(number.log()) if number.digits >= 0 else np.nan for number in numbers])
    guide = (outcome.sojourn / outcome.sojourn.sum()).floats()
    return Answer(grid, grid.nonnegative_measure(outcome.exit), logarithms, guide, part)


def _at_once(target: Target, initial: InitialDistribution, fields: Fields) -> Passage:
    """The passage of a start that meets a condition already."""
    arrived = target.met["until"]
    still = Generator(sparse.csc_array((2, 2)))
    part = PhaseType.of(still, np.r_[arrived, 1 - arrived], np.r_[True, False])
    return Passage(
        model=target.model,
        method="start",
        error=initial.error,
        error_kind="estimate",
        parts=(part,),
        arrival=initial.density.given(str(target.trees["until"])) if arrived > 0 else None,
        **fields,
    )


def _state_on_arrival(checked: Checked[PhaseType]) -> Density | None:
    grid = checked.best.grid
    weights = checked.best.found.exit_weights
    landed = weights != 0
    if not landed.any():
        return None
    measure = checked.best.measure
    coordinates = grid.domain.coordinate_map
    if grid.domain.dimension == 1:
        measure = of_points(grid.domain.states(grid.points[landed]), np.maximum(weights[landed], 0))
        coordinates = CoordinateMap.identity(1)
    model = grid.domain.model
    # It is scaled by the probability, whose error therefore counts too.
    error = float(checked.errors[:2].max()) + ROUNDING.total
    return Density.of(
        measure,
        coordinates,
        scope=model.scope,
        model=model,
        method=METHOD,
        error=error,
        error_kind="estimate",
    )


def _curves_over_time(passage: Passage, times: Array) -> Array:
    """cdf, sf and pdf, from the distribution over time of the process that stops."""
    model = passage.model
    assert isinstance(model, Diffusion)
    settings = Settings.of(model, passage.tol, None)
    initial = InitialDistribution(model, settings.tol)
    target = Target(model, initial, passage.until, passage.unless)
    assert target.domain is not None
    distinct, order = distinct_times(times)
    rows = [(target.met["until"], 0.0)] if distinct[0] == 0 else []
    for stage in Evolution(target.domain, initial, settings).stages(distinct[distinct > 0]):
        grid = stage.grid
        atoms = grid.atom_cells(target.stopped(grid)[0])
        generator = grid.generator()
        for masses in stage.masses:
            if model.depends_on_time:
                generator = grid.generator(distinct[len(rows)])
            # The atoms are linear in the masses, so the same sum of dp/dt is the flux into them.
            change = generator.off_diagonal @ masses - generator.exit_rates * masses
            rows.append((grid.measure(masses).masses[atoms].sum(), grid.measure(change).masses[atoms].sum()))
    cdf, pdf = np.array(rows)[order].T
    return np.array([cdf, 1 - cdf, pdf])
