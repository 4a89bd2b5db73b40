"""The time at which a diffusion first meets a condition."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array, distinct_times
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
from kolmogorov.solvers.diffusions import accuracy
from kolmogorov.solvers.diffusions.accuracy import Settings
from kolmogorov.solvers.diffusions.long_run import METHOD
from kolmogorov.solvers.diffusions.over_time import Evolution
from kolmogorov.solvers.diffusions.refinement import Answer, settle
from kolmogorov.solvers.diffusions.start import Origin
from kolmogorov.solvers.diffusions.targets import Target


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiffusionPassage(Passage):
    """A `Passage` whose `parts` are grids. Times at which they disagree get a grid of their own."""

    def _solved(self, times: Array) -> Array:
        found, *others = (part.curves(times) for part in self.parts)
        gaps = sum(np.abs(found[0] - other[0]) for other in others)
        unsure = np.asarray(gaps) > self.tol / 2
        if unsure.any():
            found[:, unsure] = _curves(self, times[unsure])
        return np.asarray(found)

    @property
    def exit(self) -> Distribution:
        if self.arrival is None and self._arrives():
            raise SolverError(
                "Some of the start meets the condition already, so it arrives off the boundary. "
                "For the law on the boundary, cut that part away with given(condition)."
            )
        return super().exit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VaryingDiffusionPassage(VaryingPassage):
    """The passage of a diffusion whose coefficients depend on time."""

    def _solved(self, times: Array) -> Array:
        return _curves(self, times)


def first_passage(
    model: Any, until: Any, *, unless: Any, tol: Any, cells: Any, horizon: float | None = None
) -> Passage:
    """Return the law of the time at which `until` first holds, unless `unless` does so before."""
    settings = Settings.of(model, tol, cells)
    origin = Origin(model, settings.tol)
    target = Target(model, origin, until, unless)
    record: dict[str, Any] = {
        "model": model,
        "tol": settings.tol,
        "error_kind": "estimate",
        "until": str(until),
    }
    record["unless"] = None if unless is None else str(unless)
    if target.domain is None:
        return _at_once(target, origin, record)
    if model.depends_on_time:
        return VaryingDiffusionPassage(
            method=accuracy.METHOD, error=settings.tol, horizon=horizon or math.inf, **record
        )

    def ask(grid: SpectralGrid) -> Answer:
        outcome = absorb(grid.generator(), origin.masses(grid), *target.stopped(grid))
        part = PhaseType.from_outcome(outcome, settings.tol / 100)
        numbers = [part.number(name) for name in ("probability", "mean", "square")]
        logarithms = np.array([float(number.log()) if number.digits >= 0 else np.nan for number in numbers])
        guide = (outcome.sojourn / outcome.sojourn.sum()).floats()
        return Answer(grid, grid.nonnegative_measure(outcome.exit), logarithms, guide, part)

    mesh = settings.first_mesh(target.domain, origin, math.inf, math.inf, np.zeros(1), timed=True)
    found = settle(mesh, ask, settings, "escaping", "distribution of the state on arrival", optional=2)
    if not settings.binding:
        record["tol"] = max(settings.tol, float(found.errors[found.errors < 0.5].max(initial=0)))
    coarse = found.other if settings.cells is None else found.answer
    answers = [found.answer, found.other, found.wider if found.wider is not coarse else found.answer]
    clean = sum(target.met.values()) <= settings.tol / 20
    return DiffusionPassage(
        method=METHOD,
        work=found.work,
        error=float(found.errors[1]) * found.answer.found.probability + origin.error + 1e-14,
        parts=tuple(answer.found for answer in answers),
        weights=np.array([1.0, 0.0, 0.0]),
        rougher=np.array([0.0, 0.5, 0.5]),
        start_error=0.0 if model.start is None else model.start.error,
        arrival=_arrival(model, found.answer, float(found.errors[:2].max()) + 1e-14) if clean else None,
        **record,
    )


def _at_once(target: Target, origin: Origin, record: dict[str, Any]) -> Passage:
    """The passage of a start that meets a condition already."""
    arrived = target.met["until"]
    part = PhaseType.of(Generator(sparse.csc_array((2, 2))), np.r_[arrived, 1 - arrived], np.r_[True, False])
    arrival = origin.law.given(str(target.trees["until"])) if arrived > 0 else None
    return Passage(method="start", error=origin.error, parts=(part,), arrival=arrival, **record)


def _arrival(model: Diffusion, answer: Answer, error: float) -> Density | None:
    grid, measure, chart = answer.grid, answer.measure, answer.grid.domain.coordinate_map
    weights = answer.found.exit_weights
    if not weights.any():
        return None
    if len(grid.axes) == 1:
        measure = of_points(
            grid.domain.states(grid.points[weights != 0]), np.maximum(weights[weights != 0], 0)
        )
        chart = CoordinateMap.identity(1)
    return Density.of(
        measure, chart, scope=model.scope, model=model, method=METHOD, error=error, error_kind="estimate"
    )


def _curves(passage: Passage, times: Array) -> Array:
    """cdf, sf and pdf, from the law over time of the process that stops."""
    model = passage.model
    assert isinstance(model, Diffusion)
    settings = Settings.of(model, passage.tol, None)
    origin = Origin(model, settings.tol)
    target = Target(model, origin, passage.until, passage.unless)
    assert target.domain is not None
    distinct, order = distinct_times(times)
    evolution = Evolution(target.domain, origin, settings)
    rows = [(target.met["until"], 0.0)] * int(distinct[0] == 0)
    for stage in evolution.stages(distinct[distinct > 0]):
        grid, arrived = stage.grid, target.stopped(stage.grid)[0]
        # The atoms are linear in the masses, so the same sum of dP/dt is the flux into them.
        cells, generator = grid.atom_cells(arrived), grid.generator()
        for masses in stage.masses:
            generator = grid.generator(distinct[len(rows)]) if model.depends_on_time else generator
            flow = generator.off_diagonal @ masses - generator.exit_rates * masses
            rows.append((grid.measure(masses).masses[cells].sum(), grid.measure(flow).masses[cells].sum()))
    cdf, pdf = np.array(rows)[order].T
    return np.array([cdf, 1 - cdf, pdf])
