"""What surrounds the kernel: many output times, the choice of method, small calls, start-up and assembly."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import kolmogorov as kg
from benchmarks import workloads
from benchmarks.timing import alone, median_time, table

FORCED = ("uniformization", "chebyshev", "implicit")


def run():
    checks = [_outputs_and_choice(), _small_calls()]
    _kernel()
    return all(checks)


def _forced_time(model, t, method):
    return median_time(partial(kg.solve, model, [t], method=method))[0]


def _outputs_and_choice():
    rows, right = [], True
    for name, (model, t, _) in workloads.over_time().items():
        last, one = median_time(partial(kg.solve, model, [t]))
        many, all_times = median_time(partial(kg.solve, model, np.linspace(0, t, 201)[1:]))
        right &= np.allclose(all_times[-1].mean(), one[0].mean(), rtol=1e-8)
        found = {method: alone(_forced_time, model, t, method, patience=8 + 8 * last) for method in FORCED}
        best, method = min((each[0], method) for method, each in found.items() if each is not None)
        rows.append([name, many / last, one.method, last / best, method])
    header = ["model", "200 times ÷ the last", "auto took", "auto ÷ best forced", "best forced"]
    table("Output times, and the choice of method", header, rows)
    return right


def _by_hand(beta):
    counts = np.arange(101.0)
    up, down = beta * counts * (100 - counts) / 100, counts / 2
    matrix = sparse.diags([up[:-1], -up - down, down[1:]], [-1, 0, 1], format="csr")
    return counts @ expm_multiply(10 * matrix, np.eye(101)[2])


def _small_calls():
    betas = np.linspace(0.5, 2, 200)
    ours, means = median_time(lambda: [kg.solve(kg.example("sis", beta=b), [10]).mean("I")[0] for b in betas])
    theirs, expected = median_time(lambda: [_by_hand(b) for b in betas], 1)
    rows = [["200 small calls", ours, "diags and expm_multiply", theirs, ours / theirs]]

    def process(*command):
        return median_time(partial(subprocess.run, command, check=True, capture_output=True), 9)[0]

    ours = process(Path(sys.executable).with_name("kolmogorov"), "solve", "sis", "--times", "10")
    theirs = process(sys.executable, "-c", "import scipy.sparse.linalg")
    rows.append(
        ["`kolmogorov solve sis --times 10`", ours, "import scipy.sparse.linalg", theirs, ours / theirs]
    )
    for name, size in (("sis", 10**6), ("sir", 1414)):
        ours, built = median_time(partial(kg.generator, kg.example(name, N=size)))
        entries = built.matrix.tocoo()
        listed = (entries.data, (entries.row, entries.col))
        theirs = median_time(lambda listed=listed: sparse.coo_array(listed).tocsr())[0]
        rows.append([f"generator of {name}, a million states", ours, "COO to CSR", theirs, ours / theirs])
    table("Small calls, start-up and assembly", ["work", "ours, s", "peer", "peer, s", "ours ÷ peer"], rows)
    return np.allclose(means, expected, rtol=1e-9)


def _kernel():
    """The whole call over its updates, on one thread, beside a copy of the bytes that a step reads and writes."""
    rows, before = [], os.environ.get("KOLMOGOROV_THREADS", "")
    os.environ["KOLMOGOROV_THREADS"] = "1"
    for name in ("sis", "toggle_switch", "predator_prey"):
        model, t, _ = workloads.over_time()[name]
        seconds, solution = median_time(partial(kg.solve, model, [t], method="uniformization"))
        states, floats = solution.work["updates"] // solution.work["steps"], len(model.events) + 3
        source, target = np.ones((2, states * floats // 2))
        copy = median_time(lambda a=source, b=target: [np.copyto(b, a) for _ in range(1000)])[0] / 1000
        rows.append(
            [name, f"{states:,}", 8 * floats, 1e9 * seconds / solution.work["updates"], 1e9 * copy / states]
        )
    os.environ["KOLMOGOROV_THREADS"] = before
    table(
        "The kernel",
        ["model", "states in a step", "bytes a state", "ns a state and step", "ns to copy those bytes"],
        rows,
    )
