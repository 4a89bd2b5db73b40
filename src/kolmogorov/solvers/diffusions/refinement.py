"""Refines and extends a mesh until the answer to a question of the long run stays put."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements import error_estimates
from kolmogorov.discretization.elements.grid import Leak, SpectralGrid
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.errors import SolverError
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.solvers.diffusions import accuracy
from kolmogorov.solvers.diffusions.accuracy import Settings
from kolmogorov.solvers.diffusions.resolving import extended, resolved

# What one extension finds beyond the mesh may be a small part of a heavy tail.
_TAIL_CAUTION = 5.0
_PATIENCE = 3
# In the long run the coefficients are constant, so one time stands for all.
_TIMES = np.zeros(1)
_LOG = logging.getLogger("kolmogorov.diffusions")


class Answer(NamedTuple):
    """One grid's answer.

    Attributes
    ----------
    measure, logarithms
        The law, and the logarithms of the numbers that must be right relative to their size.
    guide
        Masses that show where the process spends its time.
    """

    grid: SpectralGrid
    measure: Piecewise
    logarithms: Array
    guide: Array
    found: Any


class Settled(NamedTuple):
    """The `answer`, the two that it was checked against, and the errors of its law and of each number."""

    answer: Answer
    other: Answer
    wider: Answer
    errors: Array
    work: dict[str, float]


def settle(
    mesh: Mesh,
    ask: Callable[[SpectralGrid], Answer],
    settings: Settings,
    leaks: Leak,
    what: str,
    optional: int = 0,
) -> Settled:
    """Return an answer that meets the tolerance. The last `optional` numbers may turn out to be infinite."""
    degree, finer = settings.degrees
    counts = np.full((settings.dimension, 2), 4.0 - settings.dimension)
    history: list[Array] = []
    work: Counter[str] = Counter()
    checked: list[list[float]] = []

    def answer(mesh: Mesh, degree: int) -> Answer:
        grid = mesh.grid(degree, leaks)
        work["grids"], work["states"] = work["grids"] + 1, max(work["states"], grid.size)
        with np.errstate(all="ignore"):
            return ask(grid)

    for _ in range(accuracy.MOST_ROUNDS):
        mesh = resolved(mesh, settings, _TIMES)
        coarse, fine = answer(mesh, degree), answer(mesh, finer)
        best, other = (fine, coarse) if settings.cells is None else (coarse, fine)
        wide = extended(mesh, np.ceil(counts), 0.0)
        # An extent that has proved ample needs no more checks.
        ample = checked == mesh.extent and history[-1].max() < settings.tol / 30
        if ample:
            wider = coarse
        elif wide.extent != mesh.extent:
            wider = answer(resolved(wide, settings, _TIMES), degree)
        elif (narrow := _halved(mesh)).extent != mesh.extent:
            wider = coarse._replace(logarithms=answer(narrow, degree).logarithms)
        else:
            wider = coarse
        space = np.r_[error_estimates.distance(best.grid, best.measure, other.measure), _gaps(fine, coarse)]
        space[1:] *= 1.25 if settings.cells is not None else 2.0
        tails = _tails(mesh, wider)
        reach = _TAIL_CAUTION * np.r_[2 * tails.sum(), _gaps(wider, coarse)]
        reach, checked = history[-1] if ample else reach, mesh.extent
        history.append(reach)
        errors, needed = space + reach, ~_diverging(history, optional)
        _LOG.debug("grid %s on %s: errors %s and %s", coarse.grid.shape, mesh.extent, space, reach)
        cut_off, rough = (
            (reach[needed] > settings.tol / 3).any(),
            (space[needed] > settings.tol * 2 / 3).any(),
        )
        if (
            settings.cells is not None
            and not settings.binding
            and not (reach[0] > max(space[0], settings.tol))
        ):
            return Settled(best, other, wider, errors, dict(work))
        if (errors[needed] <= settings.tol).all():
            return Settled(best, other, wider, errors, dict(work))
        if len(history) > _PATIENCE and min(found[0] for found in history[-_PATIENCE - 1 :]) > 0.5 + space[0]:
            _refuse_escape(mesh, tails, what)
        better = mesh
        if rough and settings.cells is None:
            better = _refined(mesh, coarse, space * needed, settings)
        if cut_off and (reach[needed].max() > space[needed].max() / 10 or not rough):
            sides = tails > settings.tol / 100 if reach[1:].max(initial=0) < settings.tol / 3 else tails >= 0
            better = extended(better, np.ceil(counts) * sides, 0.0)
            counts[sides] *= 1.6
        if settings.cells is not None:
            if not cut_off:
                break
            better = better.resampled([len(span) for span in mesh.partitions])
        if not settings.affords(better) or (better.state_count(1), better.extent) == (
            mesh.state_count(1),
            mesh.extent,
        ):
            break
        mesh = better
    if reach[0] > 0.5 + space[0]:
        _refuse_escape(mesh, tails, what)
    return settings.give_up(float(errors[needed].max()), mesh)


def _halved(mesh: Mesh) -> Mesh:
    """The mesh without the outer half of the elements between the start and each open end.

    Where floats let it grow no more, that is the only way to see whether the ends still matter.
    """
    spans = []
    for span, centre in zip(mesh.partitions, mesh.domain.centre, strict=True):
        middle = int(np.searchsorted(span.edges, centre))
        first = middle // 2 if span.is_truncated(0) else 0
        last = (middle + len(span) + 1) // 2 if span.is_truncated(1) else len(span)
        spans.append(dataclasses.replace(span, edges=span.edges[first : last + 1]))
    return dataclasses.replace(mesh, partitions=tuple(spans))


def _gaps(first: Answer, second: Answer) -> Array:
    with np.errstate(invalid="ignore"):
        gaps = np.where(
            first.logarithms == second.logarithms, 0.0, np.abs(first.logarithms - second.logarithms)
        )
    return np.asarray(np.minimum(np.nan_to_num(gaps, nan=10.0), 10.0))


def _diverging(history: list[Array], optional: int) -> Array:
    """Which of the optional numbers have changed as much with each of the last extensions as with the first."""
    found = np.zeros(len(history[-1]), bool)
    if optional and len(history) > _PATIENCE:
        recent = np.array(history[-_PATIENCE - 1 :])[:, -optional:]
        found[-optional:] = (recent > 0.5).all(axis=0) & (recent[-1] > 0.9 * recent[0])
    return found


def _tails(mesh: Mesh, wider: Answer) -> Array:
    """The mass of the wider law beyond each open end of the mesh, d × 2."""
    tails = np.zeros((len(mesh.partitions), 2))
    for k, (span, axis) in enumerate(zip(mesh.partitions, wider.measure.axes, strict=True)):
        masses = np.moveaxis(np.abs(wider.measure.masses), k, 0).reshape(len(axis), -1).sum(axis=1)
        for side, outside in enumerate((axis.edges[:-1] < span.edges[0], axis.edges[1:] > span.edges[-1])):
            if span.is_truncated(side):
                # An end that floats do not let the mesh move answers for its last element.
                tails[k, side] = masses[outside].sum() if outside.any() else masses[-side]
    return np.asarray(tails if wider.logarithms.size else tails + wider.grid.lost(wider.guide))


def _refined(mesh: Mesh, coarse: Answer, errors: Array, settings: Settings) -> Mesh:
    grid, degree = coarse.grid, settings.degrees[0]
    rough = error_estimates.indicators(grid, coarse.measure)
    seen, excess = sum(part.sum() for part in rough), min(errors.max() / (0.4 * settings.tol), 1e3)
    hidden = errors[1:].max(initial=0) > settings.tol / 2 or errors[0] > seen
    if hidden and np.isfinite(coarse.guide).all():
        guide = error_estimates.indicators(grid, grid.measure(coarse.guide))
        scale = max(seen, settings.tol) / max(sum(part.sum() for part in guide), 1e-300)
        rough = [own + scale * more for own, more in zip(rough, guide, strict=True)]
    rough = [np.nan_to_num(part) for part in rough]
    least = min(excess ** (1 / (degree + 1)), 2.0 if settings.dimension == 1 else 1.3) if hidden else 1.0
    mesh = mesh.refined(rough, max(sum(part.sum() for part in rough), 1e-200) / excess, degree, least)
    return mesh.graded(lambda face: face.noise_vanishes and hidden, 0.2 if settings.dimension == 1 else 0.4)


def _refuse_escape(mesh: Mesh, tails: Array, what: str) -> None:
    k, side = np.unravel_index(tails.argmax(), tails.shape)
    name, end = mesh.domain.name(int(k)), mesh.partitions[k].faces[side].position
    goal = f"{name} = {end:g}, which it never reaches" if math.isfinite(end) else f"{name} = {end}"
    raise SolverError(
        f"Found no {what}: on grids that extend as far as {name} = {mesh.partitions[k].edges[-side]:.3g}, most of the "
        f"mass still runs off toward {goal}. Use solve for finite times, or bound the domain."
    )
