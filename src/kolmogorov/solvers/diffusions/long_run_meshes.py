"""The refinement of a mesh for a question of the long run.

Each mesh is checked in two ways: against a higher degree on the same elements, which shows the error of the method,
and against a wider mesh, which shows the error of cutting the domain short.
"""

from __future__ import annotations

import dataclasses
import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, NoReturn, TypeVar

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.refinement import refine
from kolmogorov.discretization.elements import error_estimates
from kolmogorov.discretization.elements.domain import END, SIDES
from kolmogorov.discretization.elements.error_estimates import indicator_sum
from kolmogorov.discretization.elements.grid import Leak, SpectralGrid
from kolmogorov.discretization.elements.mesh import Mesh, Partition
from kolmogorov.errors import SolverError
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.solvers.diffusions.resolving import extended, resolved
from kolmogorov.solvers.diffusions.settings import FIXED_GRID_CAUTION, MOST_MESHES, Settings

TAIL_CAUTION = 5.0
"""What one extension finds beyond the mesh may be a small part of a heavy tail, so it counts this many times."""
# The two degrees may err to the same side in a single number, so their difference counts this many times.
_NUMBER_CAUTION = 2.0
# The difference of two logarithms that stands for "nothing in common".
_LARGEST_GAP = 10.0

# Shares of the tolerance: for truncation, with the rest for the method; for a truncation so small that it needs no
# second check; for the mass beyond an end that makes it grow; and for the aim of a refinement.
_TRUNCATION_SHARE = 1 / 3
_AMPLE_SHARE = 1 / 30
_TAIL_SHARE = 1 / 100
_AIM_SHARE = 0.4
# A mesh is not extended while its truncation is below this share of the error of the method.
_WORTH_EXTENDING = 0.1
# The elements of the first extension, by the number of variables, and the factor on each next one.
_FIRST_EXTENSION = {1: 3.0, 2: 2.0}
_EXTENSION_GROWTH = 1.6
# One refinement aims at no more than this factor on the error. If the indicators do not show where that arises, each
# element is cut into at most the second of these, and those where noise fades shrink by the third.
_MOST_GAIN = 1e3
_MOST_UNIFORM_PARTS = {1: 2.0, 2: 1.3}
_FADING_SHRINK = {1: 0.2, 2: 0.4}
# Mass escapes, or a moment is infinite, if this many extensions in a row each change it by more than this; and, for
# a moment, by at least this share of what the first did.
_PATIENCE = 3
_LARGE_CHANGE = 0.5
_NOT_FALLING = 0.9
# A mesh that floats let grow no more is compared with one that lacks this share of its decades.
_DECADES_LEFT_OUT = 0.1

# In the long run the coefficients are constant, so one time stands for all.
_TIMES = np.zeros(1)
_LOG = logging.getLogger("kolmogorov.diffusions")

_Found = TypeVar("_Found")


class Answer(NamedTuple, Generic[_Found]):
    """One grid's answer.

    Attributes
    ----------
    measure, logarithms
        The distribution, and the logarithms of the numbers that must be right relative to their size.
    guide
        Masses that show where the process spends its time.
    found
        Whatever else the question needs.
    """

    grid: SpectralGrid
    measure: Piecewise
    logarithms: Array
    guide: Array
    found: _Found


class Checked(NamedTuple, Generic[_Found]):
    """The answers on one mesh. Arrays of errors have that of the distribution first, and then one for each number.

    Attributes
    ----------
    best, other
        The answer to give, and that of the other degree.
    wider
        The answer of the coarser degree on a mesh of another extent; None if there was no need or no way.
    tails
        The mass beyond each end of the mesh, d × 2.
    needed
        Which of the errors must meet the tolerance.
    error
        The largest of those; 0 if the user's own grid is to be taken as it is.
    """

    best: Answer[_Found]
    other: Answer[_Found]
    wider: Answer[_Found] | None
    method: Array
    truncation: Array
    tails: Array
    needed: Array
    error: float

    @property
    def errors(self) -> Array:
        return np.asarray(self.method + self.truncation)


class LongRunRefinement(Generic[_Found]):
    """Answers a question by `ask` on better and better meshes. `what` names its distribution in a message.

    The last `optional` numbers, which are moments, may turn out to be infinite or out of reach.
    """

    def __init__(
        self,
        ask: Callable[[SpectralGrid], Answer[_Found]],
        settings: Settings,
        leak: Leak,
        what: str,
        optional: int = 0,
    ) -> None:
        self.work: Counter[str] = Counter()
        self._ask = ask
        self._settings = settings
        self._leak = leak
        self._what = what
        self._optional = optional
        self._extensions = np.full((settings.dimension, 2), _FIRST_EXTENSION[settings.dimension])
        self._truncations: list[Array] = []
        self._checked_extent: list[list[float]] = []

    def run(self, mesh: Mesh) -> Checked[_Found]:
        """Return an answer that meets the tolerance, starting with this mesh."""
        return refine(
            resolved(mesh, self._settings, _TIMES),
            solve=self._solve,
            refined=self._better,
            give_up=self._give_up,
            tol=self._settings.tol,
            most_levels=MOST_MESHES,
        )

    def _answer(self, mesh: Mesh, degree: int) -> Answer[_Found]:
        grid = mesh.grid(degree, self._leak)
        self.work["grids"] += 1
        self.work["states"] = max(self.work["states"], grid.size)
        with np.errstate(all="ignore"):
            return self._ask(grid)

    def _solve(self, mesh: Mesh, _: Checked[_Found] | None) -> Checked[_Found]:
        settings = self._settings
        fixed = settings.cells is not None
        coarse, fine = (self._answer(mesh, degree) for degree in settings.degrees)
        best, other = (coarse, fine) if fixed else (fine, coarse)
        distance = error_estimates.distance(best.grid, best.measure, other.measure)
        method = np.r_[distance, (FIXED_GRID_CAUTION if fixed else _NUMBER_CAUTION) * _gaps(fine, coarse)]

        ample = (
            mesh.extent == self._checked_extent and self._truncations[-1].max() < _AMPLE_SHARE * settings.tol
        )
        wider = None if ample else self._with_other_extent(mesh, coarse)
        tails = _tails(mesh, wider or coarse)
        if ample:
            truncation = self._truncations[-1]
        else:
            truncation = TAIL_CAUTION * np.r_[2 * tails.sum(), _gaps(wider or coarse, coarse)]
        self._checked_extent = mesh.extent
        self._truncations.append(truncation)
        _LOG.debug("grid %s on %s: errors %s and %s", coarse.grid.shape, mesh.extent, method, truncation)

        needed = ~self._diverging()
        error = float((method + truncation)[needed].max())
        if not settings.binding and not truncation[0] > max(method[0], settings.tol):
            error = 0.0
        return Checked(best, other, wider, method, truncation, tails, needed, error)

    def _with_other_extent(self, mesh: Mesh, coarse: Answer[_Found]) -> Answer[_Found] | None:
        """The answer on a wider mesh or, where floats allow none, the numbers on a narrower one."""
        degree = self._settings.degrees[0]
        wide = extended(mesh, np.ceil(self._extensions), 0.0)
        if wide.extent != mesh.extent:
            return self._answer(resolved(wide, self._settings, _TIMES), degree)
        pairs = zip(mesh.partitions, mesh.domain.centre, strict=True)
        narrow = mesh.with_partitions([_shortened(partition, centre) for partition, centre in pairs])
        if narrow.extent != mesh.extent:
            shorter = self._answer(narrow, degree)
            return coarse._replace(logarithms=shorter.logarithms, found=shorter.found)
        return None

    def _diverging(self) -> Array:
        """Which of the optional numbers have changed as much with each of the last extensions as with the first."""
        found = np.zeros(len(self._truncations[-1]), bool)
        if self._optional and len(self._truncations) > _PATIENCE:
            recent = np.array(self._truncations[-_PATIENCE - 1 :])[:, -self._optional :]
            large = (recent > _LARGE_CHANGE).all(axis=0)
            found[-self._optional :] = large & (recent[-1] > _NOT_FALLING * recent[0])
        return found

    def _better(self, mesh: Mesh, last: Checked[_Found], _: Sequence[float]) -> Mesh | None:
        settings = self._settings
        recent = [truncation[0] for truncation in self._truncations[-_PATIENCE - 1 :]]
        if len(recent) > _PATIENCE and min(recent) > _LARGE_CHANGE + last.method[0]:
            return None
        method = last.method[last.needed].max()
        truncation = last.truncation[last.needed].max()
        allowed_truncation = _TRUNCATION_SHARE * settings.tol
        too_coarse = method > settings.tol - allowed_truncation
        too_short = truncation > allowed_truncation
        if settings.cells is not None and not too_short:
            return None
        better = mesh
        if too_coarse and settings.cells is None:
            better = _refined(mesh, last.other, last.method * last.needed, settings)
        if too_short and (truncation > _WORTH_EXTENDING * method or not too_coarse):
            # The numbers do not tell which end they depend on.
            numbers_settled = last.truncation[1:].max(initial=0) < allowed_truncation
            ends = last.tails > _TAIL_SHARE * settings.tol if numbers_settled else last.tails >= 0
            better = extended(better, np.ceil(self._extensions) * ends, 0.0)
            self._extensions[ends] *= _EXTENSION_GROWTH
        if settings.cells is not None:
            better = better.resampled(mesh.shape)
        unchanged = better.state_count(1) == mesh.state_count(1) and better.extent == mesh.extent
        if unchanged or not settings.affords(better):
            return None
        return resolved(better, settings, _TIMES)

    def _give_up(self, mesh: Mesh, last: Checked[_Found]) -> Checked[_Found]:
        """Raise, unless only optional numbers lack the far tail. The result then refuses just those."""
        if last.truncation[0] > _LARGE_CHANGE + last.method[0]:
            _refuse_escape(mesh, last.tails, self._what)
        tol = self._settings.tol
        needed = last.errors <= tol
        required = len(needed) - self._optional
        if needed[:required].all() and last.wider is not None and last.method.max() <= tol:
            return last._replace(needed=needed)
        self._settings.give_up(last.error, mesh)


def _shortened(partition: Partition, centre: float) -> Partition:
    """The partition without the outermost of the decades from the centre to each truncated end."""
    edges = partition.edges
    middle = int(np.clip(np.searchsorted(edges, centre), 1, len(partition)))
    kept = np.ones(len(edges), bool)
    for side in filter(partition.is_truncated, SIDES):
        face = partition.faces[side].position
        outer = np.arange(middle, len(edges)) if side else np.arange(middle)[::-1]
        if math.isinf(face):
            decades = np.log1p(np.abs(edges[outer] - centre) / (edges[middle] - edges[middle - 1]))
        else:
            decades = -np.log(np.abs((edges[outer] - face) / (centre - face)))
        kept[outer[1:]] = decades[1:] <= (1 - _DECADES_LEFT_OUT) * decades[-1]
    return dataclasses.replace(partition, edges=edges[kept])


def _gaps(first: Answer[_Found], second: Answer[_Found]) -> Array:
    """The relative differences of the numbers of two answers."""
    with np.errstate(invalid="ignore"):
        gaps = np.where(
            first.logarithms == second.logarithms, 0.0, np.abs(first.logarithms - second.logarithms)
        )
    return np.asarray(np.minimum(np.nan_to_num(gaps, nan=_LARGEST_GAP), _LARGEST_GAP))


def _tails(mesh: Mesh, wider: Answer[_Found]) -> Array:
    """The mass of the wider distribution beyond each truncated end of the mesh, d × 2."""
    tails = np.zeros((mesh.domain.dimension, 2))
    for k, (partition, cells) in enumerate(zip(mesh.partitions, wider.measure.axes, strict=True)):
        masses = np.moveaxis(np.abs(wider.measure.masses), k, 0).reshape(len(cells), -1).sum(axis=1)
        beyond = (cells.edges[:-1] < partition.edges[0], cells.edges[1:] > partition.edges[-1])
        for side in filter(partition.is_truncated, SIDES):
            # An end that floats do not let the mesh move answers for its last element.
            tails[k, side] = masses[beyond[side]].sum() if beyond[side].any() else masses[END[side]]
    return np.asarray(tails if wider.logarithms.size else tails + wider.grid.lost(wider.guide))


def _refined(mesh: Mesh, coarse: Answer[_Found], errors: Array, settings: Settings) -> Mesh:
    """The mesh on which the `errors` of the method should be within the tolerance."""
    grid = coarse.grid
    degree = settings.degrees[0]
    indicators = error_estimates.indicators(grid, coarse.measure)
    shown = indicator_sum(indicators)
    gain = min(errors.max() / (_AIM_SHARE * settings.tol), _MOST_GAIN)
    # The distribution's own indicators do not show an error that arises on the way to it.
    hidden = errors[1:].max(initial=0) > settings.tol / 2 or errors[0] > shown
    if hidden and np.isfinite(coarse.guide).all():
        on_way = error_estimates.indicators(grid, grid.measure(coarse.guide))
        scale = max(shown, settings.tol) / max(indicator_sum(on_way), 1e-300)
        indicators = [own + scale * more for own, more in zip(indicators, on_way, strict=True)]
    indicators = [np.nan_to_num(values) for values in indicators]
    least_parts = min(gain ** (1 / (degree + 1)), _MOST_UNIFORM_PARTS[settings.dimension]) if hidden else 1.0
    mesh = mesh.refined(indicators, max(indicator_sum(indicators), 1e-200) / gain, degree, least_parts)
    return mesh.graded(lambda face: face.noise_vanishes and hidden, _FADING_SHRINK[settings.dimension])


def _refuse_escape(mesh: Mesh, tails: Array, what: str) -> NoReturn:
    axis, side = map(int, np.unravel_index(tails.argmax(), tails.shape))
    partition = mesh.partitions[axis]
    name = mesh.domain.name(axis)
    face = partition.faces[side].position
    goal = f"{name} = {face:g}, which it never reaches" if math.isfinite(face) else f"{name} = {face}"
    raise SolverError(
        f"Found no {what}: on grids that extend as far as {name} = {partition.edges[END[side]]:.3g}, most of the "
        f"mass still runs off toward {goal}. Use solve for finite times, or bound the domain."
    )
