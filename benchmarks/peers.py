"""The peers for distributions over time. Each gets Q for free, and returns its seconds and its distribution."""

import time

import numpy as np
from scipy import integrate, sparse
from scipy.sparse import linalg


def expm_multiply(matrix, start, t):
    scaled = (matrix * t).tocsr()
    return _timed(lambda: linalg.expm_multiply(scaled, start))


def bdf(matrix, start, t):
    rows = matrix.tocsr()

    def run():
        options = {"jac": matrix, "rtol": 1e-9, "atol": 1e-14, "t_eval": [t]}
        return integrate.solve_ivp(lambda _, p: rows @ p, (0, t), start, "BDF", **options).y[:, 0]

    return _timed(run)


def storm(matrix, start, t):
    from stormpy import developer
    from stormpy.developer import storage

    n = matrix.shape[0]
    moves = sparse.csr_array((matrix - sparse.diags_array(matrix.diagonal())).T)
    moves.eliminate_zeros()
    # Storm needs an entry in every row.
    moves = sparse.csr_array(moves + sparse.diags_array(1e-300 * (np.diff(moves.indptr) == 0)))
    moves.sort_indices()
    builder, listed = storage.SparseMatrixBuilder(n, n, moves.nnz), moves.tocoo()
    for row, column, rate in zip(listed.row.tolist(), listed.col.tolist(), listed.data.tolist(), strict=True):
        builder.add_next_value(row, column, rate)
    sets = (
        storage.BitVector(n, [int(start.argmax())]),
        storage.BitVector(n, True),
        storage.BitVector(n, False),
    )
    arguments = developer.Environment(), builder.build(), *sets, moves.sum(axis=1).tolist(), float(t)
    return _timed(lambda: developer.compute_all_transient_probabilities(*arguments))


def _timed(call):
    began = time.perf_counter()
    distribution = call()
    return time.perf_counter() - began, np.array(distribution)
