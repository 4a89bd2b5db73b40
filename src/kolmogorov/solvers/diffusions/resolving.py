"""Makes sure that a mesh sees the coefficients, before anything is solved on it."""

import dataclasses

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.breakpoints import find_breakpoints
from kolmogorov.discretization.elements.features import Hidden, eased, hidden_features, split
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.errors import SolverError
from kolmogorov.solvers.diffusions.settings import Settings

# A feature may go unseen in one element if it changes the answer by less than this share of the tolerance.
_NEGLIGIBLE = 0.01
# Enough cuts to take an element down to the spacing of floats.
_MOST_ROUNDS = 40
GOLDEN_RATIO = 0.6180339887498949
"""Its multiples, less their whole parts, fill the interval from 0 to 1 evenly and never repeat."""


def resolved(mesh: Mesh, settings: Settings, times: Array) -> Mesh:
    """Return the mesh, cut until no feature of the coefficients hides between its nodes, or raise.

    `times` are sorted samples of the span of the question. A fixed number of cells is kept.
    """
    finer = _cut(mesh, settings, times)
    if settings.cells is None or finer is mesh:
        return finer
    fixed = finer.resampled(mesh.shape)
    hidden = _search(fixed, settings, times, strict=False)
    if hidden is not None:
        raise SolverError(
            f"{_feature(mesh, hidden)} falls between the nodes of cells={'×'.join(map(str, settings.cells))}. "
            "Leave cells out, or take more."
        )
    return fixed


def extended(mesh: Mesh, counts: Array, t: float) -> Mesh:
    """Return the mesh with `counts` (d × 2) elements more at its truncated ends, and the breakpoints that it gains."""
    wide = mesh.extended(counts)
    partitions = []
    for axis, (old, new) in enumerate(zip(mesh.partitions, wide.partitions, strict=True)):
        gained = new.edges[new.edges <= old.edges[0]], new.edges[new.edges >= old.edges[-1]]
        found = [find_breakpoints(mesh.domain, axis, x, [], t) for x in gained if len(x) > 1]
        added = np.concatenate([np.empty(0), *found])
        partitions.append(
            dataclasses.replace(
                new, edges=np.union1d(new.edges, added), breakpoints=np.union1d(new.breakpoints, added)
            )
        )
    return wide.with_partitions(partitions)


def _cut(mesh: Mesh, settings: Settings, times: Array) -> Mesh:
    first = mesh
    shifted = times
    place = None
    for attempt in range(1, _MOST_ROUNDS + 1):
        hidden = _search(mesh, settings, shifted, strict=True)
        if hidden is None:
            finer = mesh if place is None else eased(mesh, first, place, times)
            return finer if settings.affords(finer) else mesh
        finer = split(mesh, hidden)
        place = hidden.place
        if not settings.affords(finer):
            break
        mesh = finer
        # A feature may move. The mesh is done only when it holds at times that it was not cut for.
        shifted = np.union1d(times, times[:-1] + np.diff(times) * (attempt * GOLDEN_RATIO % 1))
    hidden = _search(mesh, settings, shifted, strict=False)
    if hidden is not None:
        raise SolverError(
            f"{_feature(mesh, hidden)} is too fine for a grid within the limits. Widen it, or write the model in "
            "variables in which it lies along an axis and stands still."
        )
    return mesh


def _search(mesh: Mesh, settings: Settings, times: Array, *, strict: bool) -> Hidden | None:
    hidden = hidden_features(mesh, settings.degrees, times, _NEGLIGIBLE * settings.tol, strict)
    return hidden if any(chosen.any() for chosen in hidden.elements) else None


def _feature(mesh: Mesh, hidden: Hidden) -> str:
    state = zip(mesh.domain.model.variables, mesh.domain.states(hidden.place), strict=True)
    return f"A narrow feature of the coefficients near {', '.join(f'{name}={x:.6g}' for name, x in state)}"
