"""Mean times to extinction, beside `scipy.sparse.linalg.spsolve` on the same equations."""

import math
import time

import numpy as np
from scipy import special
from scipy.sparse.linalg import spsolve

import kolmogorov as kg
from benchmarks.timing import alone, median_time, table
from kolmogorov.results.long_run import from_log

# From a banded elimination in 80-bit floats.
SIRS_200 = 1.0231298065817933e26


def sis(N):
    return kg.example("sis", N=N, beta=3, b=0, gamma=1, I=1)


def sirs(N):
    events = ["S + I -> 2 I; 4*S*I/N", "I -> R; I", "R -> S; 2*R"]
    return kg.Chain(events, parameters={"N": N}, initial={"S": "N - 2", "I": 2, "R": 0})


def ours(make, N):
    """The seconds from the model to the answer, and the logarithm of the mean."""
    model = make(N)
    return median_time(lambda: kg.extinction(model, "I").log_mean())


def peer(make, N):
    """The seconds for spsolve, which gets its matrix free, its mean, and the number of states."""
    model = make(N)
    generator = kg.generator(model)
    alive = generator.states[:, model.variables.index("I")] > 0
    start = (generator.states[alive] == model.initial_distribution().states[0]).all(axis=1).argmax()
    matrix = (-generator.matrix[alive][:, alive]).T.tocsc()
    began = time.perf_counter()
    means = spsolve(matrix, np.ones(matrix.shape[0]))
    return time.perf_counter() - began, float(means[start]), matrix.shape[0]


def is_right(make, N, log_mean):
    if make is sis:
        counts = np.arange(1, N + 1, dtype=np.longdouble)
        products = np.r_[0, np.cumsum(np.log(3 * (N - counts[:-1]) / N))]
        return math.isclose(
            log_mean, special.logsumexp((products - np.log(counts)).astype(float)), rel_tol=1e-12
        )
    if N == 200:
        return math.isclose(log_mean, math.log(SIRS_200), rel_tol=1e-12)
    # No other solver reaches this. Reordered variables give other pivots, and so other rounding.
    model = make(N)
    reordered = kg.Chain(
        model.events, parameters=model.parameters, initial=dict(reversed([*model.initial.items()]))
    )
    return math.isclose(log_mean, kg.extinction(reordered, "I").log_mean(), rel_tol=1e-12)


def run():
    rows, seconds, right = [], {}, True
    for make, N in ((sis, 10**5), (sis, 10**6), (sirs, 200), (sirs, 1000)):
        (seconds[N], log_mean), memory = alone(ours, make, N)
        (theirs, mean, states), _ = alone(peer, make, N)
        sound = is_right(make, N, log_mean)
        right &= sound
        answer = from_log(log_mean, 10) + ("" if sound else " WRONG")
        rows.append(
            [
                f"{make.__name__}, N={N:,}",
                f"{states:,}",
                seconds[N],
                theirs,
                seconds[N] / theirs,
                memory,
                answer,
                mean,
            ]
        )
    header = [
        "Model",
        "States",
        "Ours, s",
        "spsolve, s",
        "Ours / spsolve",
        "GB",
        "Our mean",
        "spsolve's mean",
    ]
    table("Mean time to extinction", header, rows)
    print(f"sis at ten times the size takes {seconds[10**6] / seconds[10**5]:.1f} times as long.", flush=True)
    return right


if __name__ == "__main__":
    raise SystemExit(not run())
