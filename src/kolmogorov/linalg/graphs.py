"""What the long-run solvers need to know of the graph of transitions."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kolmogorov._util.arrays import EPS, Array, Sparse
from kolmogorov.linalg.elimination import SymbolicFactorization


def reachable(off_diagonal: Sparse, seeds: Array, *, backward: bool = False) -> Array:
    """Return which states the `seeds`, a mask, lead to; or `backward`, which states lead to them."""
    graph = off_diagonal.tocsr() if backward else off_diagonal
    n = len(seeds)
    # One more state, which leads to all the seeds, lets one search do.
    ends = np.concatenate([graph.indices, np.flatnonzero(seeds).astype(graph.indices.dtype)])
    graph = sparse.csr_array((np.ones(len(ends)), ends, np.r_[graph.indptr, len(ends)]), shape=(n + 1, n + 1))
    found = np.zeros(n + 1, bool)
    found[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return found[:n]


def among(off_diagonal: Sparse, kept: Array) -> Sparse:
    """Return the transitions among the states of a mask."""
    return off_diagonal if kept.all() else off_diagonal[:, kept][kept, :]


def active(off_diagonal: Sparse, stopped: Array | None = None) -> Sparse:
    """Return the transitions that can happen: none with rate 0, and none out of the `stopped` states."""
    rates = (
        off_diagonal.data
        if stopped is None
        else np.where(np.repeat(stopped, np.diff(off_diagonal.indptr)), 0, off_diagonal.data)
    )
    if rates.all():
        return off_diagonal
    off_diagonal = sparse.csc_array(
        (rates, off_diagonal.indices, off_diagonal.indptr), shape=off_diagonal.shape, copy=True
    )
    off_diagonal.eliminate_zeros()
    return off_diagonal


def rate_into(off_diagonal: Sparse, states: Array) -> Array:
    """Return the rate from each state into the states of a mask."""
    return np.asarray(off_diagonal.T @ states.astype(float))


def rounding(size: int, length: float = 0) -> float:
    """The relative rounding error of a component after eliminating so many states.

    Over the states it adds like a random walk. Along a path of `length` steps it adds in full where the rates are
    equal, since each step then rounds the same way.
    """
    return 2 * EPS * (4 + math.sqrt(size) + length)


def work_of(pattern: SymbolicFactorization, factorisations: int = 1) -> dict[str, float]:
    """Return the record of an elimination."""
    return {"states": pattern.size, "nonzeros": pattern.nonzeros, "factorisations": factorisations}
