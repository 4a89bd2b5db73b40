"""Optimal transport, where a move costs the sum of its lengths along the axes.

It is a linear program: the least Σ length × flow, over flows ≥ 0 whose balance at each point is its surplus.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError

# The solver's tolerances are absolute, so the largest surplus is scaled to this.
_LARGEST_SURPLUS = 1e3
# On a scale below this, a surplus is round-off.
_LEAST_SCALE = 1e-17


def grid_cost(surplus: Array, nodes: Sequence[Array]) -> float:
    """Return the least cost of levelling a surplus that sums to zero, on the grid with these coordinates."""
    index = np.arange(surplus.size).reshape(surplus.shape)
    # Flows between neighbours, both ways, are all that is needed.
    lower = []
    upper = []
    lengths = []
    for axis, x in enumerate(nodes):
        slices = np.moveaxis(index, axis, 0).reshape(len(x), -1)
        lower.append(slices[:-1].ravel())
        upper.append(slices[1:].ravel())
        lengths.append(np.repeat(np.diff(x), slices.shape[1]))
    sources = np.concatenate(lower + upper)
    targets = np.concatenate(upper + lower)
    return _flow_cost(surplus.ravel(), sources, targets, np.concatenate(lengths + lengths))


def scattered_cost(surplus: Array, points: Array) -> float:
    """Return the least cost of levelling a surplus that sums to zero, at n × d points."""
    pairs = np.meshgrid(np.flatnonzero(surplus > 0), np.flatnonzero(surplus < 0))
    sources, targets = (side.ravel() for side in pairs)
    return _flow_cost(surplus, sources, targets, np.abs(points[sources] - points[targets]).sum(axis=1))


def _flow_cost(surplus: Array, sources: Array, targets: Array, lengths: Array) -> float:
    from scipy import optimize

    scale = np.abs(surplus).max() / _LARGEST_SURPLUS
    if scale < _LEAST_SCALE or not lengths.size:
        return 0.0
    unit = sparse.eye_array(surplus.size, format="csc")
    # One balance follows from the others, and rounding would make it contradict them.
    kept = np.arange(surplus.size) != np.abs(surplus).argmax()
    found = optimize.linprog(
        lengths / lengths.max(),
        A_eq=(unit[:, sources] - unit[:, targets])[kept],
        b_eq=surplus[kept] / scale,
        options={"presolve": False},
    )
    if not found.success:
        raise SolverError(f"The transport problem was not solved: {found.message} Compare fewer variables.")
    return float(found.fun * scale * lengths.max())
