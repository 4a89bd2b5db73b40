"""Optimal transport on a grid."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kolmogorov.arrays import Array
from kolmogorov.errors import SolverError


def transport_cost(surplus: Array, nodes: Sequence[Array]) -> float:
    """Return the least cost of levelling a surplus that sums to zero, on the grid with these coordinates.

    A move costs the sum of its lengths along the axes, so flows between neighbours are all that is needed.
    """
    from scipy import optimize

    scale = np.abs(surplus).max() / 1e3
    if not scale:
        return 0.0
    index = np.arange(surplus.size).reshape(surplus.shape)
    sides = [np.moveaxis(index, axis, 0).reshape(len(x), -1) for axis, x in enumerate(nodes)]
    tails, heads = (
        np.concatenate([side[part].ravel() for side in sides]) for part in (np.s_[:-1], np.s_[1:])
    )
    lengths = np.concatenate([np.repeat(np.diff(x), s.shape[1]) for x, s in zip(nodes, sides, strict=True)])
    unit = sparse.eye_array(surplus.size, format="csc")
    # The first balance follows from the others, and rounding would make it contradict them.
    balance = (unit[:, tails] - unit[:, heads])[1:]
    found = optimize.linprog(
        np.tile(lengths / lengths.max(), 2),
        A_eq=sparse.hstack([balance, -balance]),
        b_eq=surplus.ravel()[1:] / scale,
        options={"presolve": False},
    )
    if not found.success:
        raise SolverError(f"The transport problem was not solved: {found.message} Compare marginal laws.")
    return float(found.fun * scale * lengths.max())
