"""Large problems, each alone in a fresh process, and two threads against one."""

import hashlib
import os
import time

import numpy as np

import kolmogorov as kg
from benchmarks import workloads
from benchmarks.timing import alone, table

# Means of 500,000 Gillespie runs, and four of their standard errors.
REPRESSILATOR = {"X0": 68.06, "X1": 3.60, "X2": 12.23}, 0.2
TRANSCRIPTION = {"M": 13.05, "D": 15.04, "RNA": 5.567}, 0.052


def _solved(model, t, tol, threads):
    if threads:
        os.environ["KOLMOGOROV_THREADS"] = threads
    kg.solve(workloads.sis(2000), [10])  # loads the compiled code
    began = time.perf_counter()
    solution = kg.solve(model, [t], tol=tol)
    seconds, distribution = time.perf_counter() - began, solution[0]
    means = {name: distribution.mean(name) for name in distribution.variables}
    return (
        seconds,
        distribution.work["states"],
        distribution.error,
        means,
        hashlib.sha256(distribution.probabilities).hexdigest(),
    )


def _sis_mean(size):
    """The mean of the quasi-stationary distribution, which the distribution at t = 10 has all but reached."""
    counts = np.arange(1, size + 1)
    logs = np.cumsum(np.log(np.r_[1, 3 * counts[:-1] * (size - counts[:-1]) / size / counts[1:]]))
    weights = np.exp(logs - logs.max())
    return {"I": counts @ weights / weights.sum()}, size * 1e-6


def run():
    sir = kg.example("sir", N=5000, I0=50)
    samples = kg.simulate(sir, [10], runs=40_000, seed=1)
    sir_means = {name: samples[name].mean() for name in "SI"}, 4 * samples["S"].std() / 200
    cases = {
        "sis, N=10,000": (workloads.sis(10_000), 10, 1e-10, None, 1, _sis_mean(10_000)),
        "sis, N=100,000": (workloads.sis(100_000), 10, 1e-10, None, 1, _sis_mean(100_000)),
        "sir, N=5000": (sir, 10, 1e-8, "2", 2, sir_means),
        "sir, N=5000, one thread": (sir, 10, 1e-8, "1", 2, sir_means),
        "repressilator": (workloads.repressilator(), 10, 1e-4, None, 4, REPRESSILATOR),
        "transcription": (workloads.transcription(), 300, 1e-3, None, 4, TRANSCRIPTION),
    }
    rows, digests, right = [], [], True
    for name, (*arguments, memory, (expected, slack)) in cases.items():
        (seconds, states, error, means, digest), peak = alone(_solved, *arguments)
        gap = max(abs(means[variable] - mean) for variable, mean in expected.items())
        right &= gap <= slack and peak <= memory
        digests.append(digest)
        rows.append(
            [
                name,
                f"{arguments[2]:g}",
                seconds,
                peak,
                memory,
                f"{states:,}",
                f"{error:.0e}",
                f"{gap:.2g} ≤ {slack:.2g}",
            ]
        )
    table("Scale", ["model", "tol", "s", "GB", "GB allowed", "states", "error", "means off by"], rows)
    print(f"sis at ten times the size: {rows[1][2] / rows[0][2]:.1f} times the time")
    print(
        f"sir on two threads: {rows[3][2] / rows[2][2]:.2f} times as fast; same bits: {digests[2] == digests[3]}"
    )
    return right and digests[2] == digests[3]
