"""The law of a diffusion over time."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, distinct_times
from kolmogorov._util.progress import Progress
from kolmogorov.discretization.elements import error_estimates
from kolmogorov.discretization.elements.barriers import barriers
from kolmogorov.discretization.elements.boundary_conditions import build_domain
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.errors import InputError, SolverError
from kolmogorov.integrators import Propagation, RoundingError, propagate
from kolmogorov.linalg.generators import Generator, VaryingGenerator
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.results.density import Density
from kolmogorov.results.solution import Deferred, Solution
from kolmogorov.solvers.diffusions import accuracy
from kolmogorov.solvers.diffusions.accuracy import Settings
from kolmogorov.solvers.diffusions.resolving import extended, resolved
from kolmogorov.solvers.diffusions.start import Origin

# Outputs whose times since the start differ by more than this get meshes of their own.
_TIME_RATIO = {1: 100.0, 2: 4.0}
_GUIDES = 12
_PATIENCE = 6
_MOST_EXPLICIT_WORK = 2e10
# The highest mode is a few times the error, which is the first mode left out.
_ROUGH_TO_ERROR = 4.0
# The shares of the tolerance that the time steps may take: at first, and where rounding does not allow that.
_STEP_SHARES = (1 / 30, 1 / 2)
# What stands for the tolerance of the time steps on a fixed grid without one.
_FIXED_GRID_TOL = 3e-8
# Roughness below this is rounding, which no refinement removes.
_ROUNDING_ROUGHNESS = 1e-15
_LOG = logging.getLogger("kolmogorov.diffusions")


class Stage(NamedTuple):
    """The answers at some of the times: the masses of a grid's states, their measures and their errors."""

    grid: SpectralGrid
    masses: Array
    measures: list[Piecewise]
    errors: Array


@dataclasses.dataclass
class Evolution:
    """Solves one model from one start, and keeps count of the work."""

    domain: Domain
    origin: Origin
    settings: Settings
    start: float = 0.0
    method: str = "auto"
    progress: Callable[[float], None] | None = None
    work: Counter[str] = dataclasses.field(default_factory=Counter)
    methods: dict[str, None] = dataclasses.field(default_factory=dict)

    def stages(self, times: Array) -> Iterator[Stage]:
        """Yield the answers at sorted, distinct times after the start."""
        while times.size:
            ratio = _TIME_RATIO[self.settings.dimension]
            early = times - self.start <= ratio * (times[0] - self.start)
            # A last few are not worth a mesh of their own.
            early |= times[-1] - self.start <= 1.5 * ratio * (times[0] - self.start)
            yield self._stage(times[early])
            times = times[~early]

    def _stage(self, times: Array) -> Stage:
        spans, samples = times - self.start, self._samples(times[-1])
        mesh = self.settings.first_mesh(self.domain, self.origin, spans[0], spans[-1], samples)
        if self.settings.cells is not None:
            return self._fixed(resolved(mesh, self.settings, samples), times)
        return self._refined(mesh, times, samples)

    def _refined(self, mesh: Mesh, times: Array, samples: Array) -> Stage:
        """Refine and extend the mesh until the two degrees agree. They are compared only when that is likely."""
        settings = self.settings
        (degree, finer), tol = settings.degrees, settings.tol
        goal = _ROUGH_TO_ERROR * tol
        extensions = np.ones((settings.dimension, 2))
        leaks: list[float] = []
        better = mesh
        for attempt in range(accuracy.MOST_ROUNDS):
            mesh = resolved(better, settings, samples)
            grid = mesh.grid(degree)
            coarse, rough, lost = self._survey(grid, times, attempt > 0 or settings.dimension > 1)
            total, least = sum(part.sum() for part in rough), 1.0
            _LOG.debug("grid %s on %s: roughness %.1e, lost %.1e", grid.shape, mesh.extent, total, lost.sum())
            reached = total / _ROUGH_TO_ERROR + 2 * lost.sum()
            if total <= 1.5 * goal and lost.sum() <= tol / 8:
                stage = self._compared(mesh.grid(finer), grid, coarse, times)
                reached = float(stage.errors.max())
                _LOG.debug("error %.1e after %s", reached, dict(self.work))
                if reached <= tol:
                    return stage
                goal = max(min(goal, total) * min(0.6 * tol / reached, 0.6), _ROUNDING_ROUGHNESS)
                # Error that the roughness does not explain arose on the way, so the whole mesh must answer for it.
                least = min(reached / tol, 1e3) ** (1 / (degree + 1)) if reached > total else 1.0
            leaks.append(float(lost.sum()))
            if len(leaks) > _PATIENCE and min(leaks[-_PATIENCE:]) > max(
                0.95 * leaks[-_PATIENCE - 1], 10 * tol
            ):
                _refuse_escape(mesh, lost, samples)
            leaking = lost > max(tol / 8 / lost.size, 1e-3 * total)
            better = mesh.refined(rough, 0.7 * goal, degree, least) if total > goal or least > 1 else mesh
            better = extended(better, np.ceil(extensions * leaking), self.start)
            extensions[leaking] *= 1.7
            if not settings.affords(better):
                break
        if lost.sum() > max(tol, total):
            _refuse_escape(mesh, lost, samples)
        if reached <= tol:
            # The roughness alone has been seen on this mesh, and it is no measure of the error.
            stage = self._compared(mesh.grid(finer), grid, coarse, times)
            reached = float(stage.errors.max())
        return stage if reached <= tol else settings.give_up(reached, mesh)

    def _fixed(self, mesh: Mesh, times: Array) -> Stage:
        grid, finer = (mesh.grid(degree) for degree in self.settings.degrees)
        stage = self._compared(grid, finer, self._laws(finer, times, "auto")[0], times)
        # The other answer is the better one here, but not exact.
        stage = stage._replace(errors=1.25 * stage.errors)
        if self.settings.binding and stage.errors.max() > self.settings.tol:
            self.settings.give_up(float(stage.errors.max()), mesh)
        return stage

    def _survey(self, grid: SpectralGrid, times: Array, guided: bool) -> tuple[Array, list[Array], Array]:
        """Return the laws at `times`, the roughness there and on the way, and the mass lost at each end."""
        between, first, last = times[:0], times[0] - self.start, times[-1] - self.start
        if guided:
            between = np.linspace(0.7 * first, last, 2 + int(min(2 * last / first - 2, 6)))[:-1] + self.start
            between = between[between > self.start]
        laws = self._laws(grid, np.concatenate([times, between]), self.method)[0]
        picked = (
            np.unique(np.geomspace(1, len(times), _GUIDES).round().astype(int) - 1) if len(times) > 1 else [0]
        )
        found = [error_estimates.indicators(grid, grid.measure(laws[k])) for k in picked]
        found += [
            [0.1 * part for part in error_estimates.indicators(grid, grid.measure(law))]
            for law in laws[len(times) :]
        ]
        rough = error_estimates.largest_indicators(found)
        # Each time has the whole tolerance to itself.
        worst = max(sum(part.sum() for part in parts) for parts in found)
        scale = worst / max(sum(part.sum() for part in rough), 1e-300)
        return laws[: len(times)], [part * scale for part in rough], grid.lost(laws[len(times) - 1])

    def _compared(self, grid: SpectralGrid, other: SpectralGrid, rivals: Array, times: Array) -> Stage:
        """The answers of `grid`, with their errors estimated from those of another."""
        limits.require_memory(40.0 * len(times) * grid.size, "The laws at all output times", "Ask for fewer.")
        laws, errors = self._laws(grid, times, self.method)
        measures = [grid.nonnegative_measure(law) for law in laws]
        for k, (law, measure, rival) in enumerate(zip(laws, measures, rivals, strict=True)):
            errors[k] += (
                error_estimates.distance(grid, measure, other.measure(rival)) + 2 * grid.lost(law).sum()
            )
        self.work["states"] = max(self.work["states"], grid.size)
        return Stage(grid, laws, measures, errors + self.origin.error * (self.domain.model.start is None))

    def _laws(self, grid: SpectralGrid, times: Array, method: str) -> tuple[Array, Array]:
        generator = self.generator(grid, float(times.max()))
        if method in ("expm_multiply", "uniformization", "chebyshev"):
            _require_mild(
                generator if isinstance(generator, Generator) else generator.at(self.start),
                times.max() - self.start,
                method,
            )
        found = self._propagated(generator, grid, times, method)
        for name, count in ("grids", 1), *found.work.items():
            self.work[name] += int(count) * (name != "states")
        self.methods.update(dict.fromkeys(found.method.split(" + ") if method == self.method else ()))
        return found.distributions, found.errors

    def _propagated(
        self, generator: Generator | VaryingGenerator, grid: SpectralGrid, times: Array, method: str
    ) -> Propagation:
        """Take the time steps within a small share of the tolerance, or a larger one if rounding needs it."""
        masses, tol = self.origin.masses(grid), self.settings.tol
        for share in _STEP_SHARES:
            allowed = max(share * (tol if self.settings.binding else _FIXED_GRID_TOL), 1e-12)
            with contextlib.suppress(RoundingError):
                return propagate(
                    generator,
                    masses,
                    times,
                    tol=allowed,
                    method=method,
                    start=self.start,
                    progress=self.progress,
                )
        raise SolverError(
            f"On a grid of {grid.size:,} states, rounding in the time steps adds more than {allowed:.1e} to the "
            f"error, which leaves no room within tol={tol:g}. Give a larger tol, or use simulate."
        )

    def generator(self, grid: SpectralGrid, end: float) -> Generator | VaryingGenerator:
        """Return a grid's generator from the start to `end`."""
        if not self.domain.model.depends_on_time:
            return grid.generator()
        return grid.varying_generator(self._samples(end).tolist(), partial(_breaks, grid.domain, grid.points))

    def _samples(self, end: float) -> Array:
        """The start, and times up to `end` that show what the coefficients do."""
        if not self.domain.model.depends_on_time:
            return np.array([self.start])
        cuts = np.unique(
            np.r_[self.start, _breaks(self.domain, self.domain.centre[None], self.start, end), end]
        )
        shares = np.r_[0, (np.arange(31) + np.arange(31) * 0.618 % 1) / 31]
        spread = self.start + (end - self.start) * shares
        near = np.concatenate([cuts[:-1] + share * np.diff(cuts) for share in (0, 0.5, 0.999)])
        return np.unique(np.r_[spread, near if len(near) <= 96 else near[:: len(near) // 96 + 1]])


def _require_mild(generator: Generator, span: float, method: str) -> None:
    jumps = generator.largest_exit_rate * span
    if jumps * (generator.off_diagonal.nnz + 5e3) > _MOST_EXPLICIT_WORK:
        raise SolverError(
            f"method='{method}' would take about {jumps:.0e} steps, because the grid's smallest cells are very "
            "fast. Use method='auto', or loosen tol."
        )


def _breaks(domain: Domain, points: Array, first: float, last: float) -> Array:
    from kolmogorov.expressions.breakpoints import breakpoints_of

    return breakpoints_of(domain.model.trees, domain.model.scope.values(domain.states(points)), first, last)


def _refuse_escape(mesh: Mesh, lost: Array, samples: Array) -> NoReturn:
    axis, side = map(int, np.unravel_index(lost.argmax(), lost.shape))
    edge = mesh.partitions[axis].edges[-side]
    face = mesh.partitions[axis].faces[side].position
    if math.isfinite(face) and math.isclose(edge, face, rel_tol=1e-9, abs_tol=1e-130):
        raise SolverError(
            f"A mass of {lost.sum():.1e} comes closer to {mesh.domain.name(axis)} = {face:g} than a grid of floats "
            "can follow. Write the model in the logarithm of the distance from there."
        )
    found = (
        f"A mass of {lost.sum():.1e} runs off past {mesh.domain.name(axis)} = {edge:.3g}, and extending the grid "
        "does not catch it"
    )
    if _speeds_up(mesh, axis, side, samples):
        raise SolverError(
            f"{found}. The drift grows faster than linearly that way, so the process may explode. Ask for an "
            "earlier time, or give a domain that ends in an absorbing boundary."
        )
    raise SolverError(f"{found}. Give a domain that ends before there, or use simulate.")


def _speeds_up(mesh: Mesh, axis: int, side: int, samples: Array) -> bool:
    """Whether the drift toward an infinite end grows faster than the distance, beyond the mesh."""
    domain = mesh.domain
    if math.isfinite(domain.faces[axis][side].position):
        return False
    distances = (mesh.partitions[axis].edges[-side] - domain.centre[axis]) * np.array([1.0, 10.0])
    z = np.tile(domain.centre, (2, 1))
    z[:, axis] += distances
    growth = np.array([domain.coefficients(z, t)[0][:, axis] / distances for t in samples])
    return bool(((growth[:, 0] > 0) & (growth[:, 1] > 1.01 * growth[:, 0])).any())


def solve(
    model: Any, times: Array, *, tol: Any, method: str, start: float, cells: Any, progress: bool | None
) -> Solution:
    """Return the laws at `times`, which are checked already, as are `method` and `start`."""
    settings = Settings.of(model, tol, cells)
    carried = 0.0 if model.start is None else model.start.error
    if tol is not None and cells is None and carried:
        if carried >= 0.98 * settings.tol:
            raise InputError(
                f"The law at the start has error {carried:.1e}, which leaves nothing of tol={settings.tol:g}. "
                "Give a larger tol."
            )
        settings = dataclasses.replace(settings, tol=settings.tol - carried)
    origin, (distinct, order) = Origin(model, settings.tol), distinct_times(times)
    makers: list[Callable[..., Density]] = []
    errors: list[float] = []
    if distinct[0] == start:
        makers, errors = [partial(dataclasses.replace, origin.law, scope=model.scope)], [origin.error]
        if errors[0] > settings.tol + carried:
            raise InputError(f"The start cannot be held to within tol={settings.tol:g}. Give a larger tol.")
    domain = build_domain(model, barriers(model, origin.states), t=start)
    with Progress("solve", progress) as bar:
        evolution = Evolution(domain, origin, settings, start, method, bar)
        for stage in evolution.stages(distinct[distinct > start]):
            chart = stage.grid.domain.coordinate_map
            makers += [partial(Density.of, measure, chart, scope=model.scope) for measure in stage.measures]
            errors += (stage.errors + carried).tolist()
    record: dict[str, Any] = {"model": model, "work": dict(evolution.work), "error_kind": "estimate"}
    record["method"] = " + ".join([accuracy.METHOD, *evolution.methods])
    laws = [
        partial(makers[k], time=float(t), error=errors[k], **record)
        for t, k in zip(times, order, strict=True)
    ]
    return Solution(times=times, laws=Deferred(laws), error=np.array(errors)[order], **record)
