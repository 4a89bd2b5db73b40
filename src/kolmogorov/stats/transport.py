"""Optimal transport, where a move costs the sum of its lengths along the axes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError


def grid_cost(surplus: Array, nodes: Sequence[Array]) -> float:
    """Return the least cost of levelling a surplus that sums to zero, on the grid with these coordinates."""
    index = np.arange(surplus.size).reshape(surplus.shape)
    sides = [np.moveaxis(index, axis, 0).reshape(len(x), -1) for axis, x in enumerate(nodes)]
    # Flows between neighbours, both ways, are all that is needed.
    low, high = (np.concatenate([side[part].ravel() for side in sides]) for part in (np.s_[:-1], np.s_[1:]))
    lengths = np.concatenate([np.repeat(np.diff(x), s.shape[1]) for x, s in zip(nodes, sides, strict=True)])
    return _flow_cost(surplus.ravel(), np.r_[low, high], np.r_[high, low], np.tile(lengths, 2))


def scattered_cost(surplus: Array, points: Array) -> float:
    """Return the least cost of levelling a surplus that sums to zero, at n × d points."""
    pairs = np.meshgrid(np.flatnonzero(surplus > 0), np.flatnonzero(surplus < 0))
    tails, heads = (side.ravel() for side in pairs)
    return _flow_cost(surplus, tails, heads, np.abs(points[tails] - points[heads]).sum(axis=1))


def _flow_cost(surplus: Array, tails: Array, heads: Array, lengths: Array) -> float:
    from scipy import optimize

    scale = np.abs(surplus).max() / 1e3
    if scale < 1e-17 or not lengths.size:
        return 0.0
    unit = sparse.eye_array(surplus.size, format="csc")
    # One balance follows from the others, and rounding would make it contradict them.
    kept = np.arange(surplus.size) != np.abs(surplus).argmax()
    found = optimize.linprog(
        lengths / lengths.max(),
        A_eq=(unit[:, tails] - unit[:, heads])[kept],
        b_eq=surplus[kept] / scale,
        options={"presolve": False},
    )
    if not found.success:
        raise SolverError(f"The transport problem was not solved: {found.message} Compare marginal laws.")
    return float(found.fun * scale * lengths.max())
