"""Gillespie runs against rebop on one thread, and two threads against one."""

import os
from unittest import mock

import numpy as np
import rebop

import kolmogorov as kg
from benchmarks.timing import median_time, table

RUNS = 10_000
ALPHA = 1e-4

# A model, a time, and the same reactions with mass-action constants. rebop's X + X has the rate k X (X - 1).
WORKLOADS = {
    "sir, N=1000": (
        kg.example("sir", N=1000),
        50.0,
        [(2 / 1000, ["S", "I"], ["I", "I"]), (1.0, ["I"], [])],
    ),
    "competition": (
        kg.example("competition"),
        5.0,
        [
            (2.0, ["X1"], ["X1", "X1"]),
            (0.03, ["X1", "X1"], ["X1"]),
            (0.03, ["X1"], []),
            (0.02, ["X1", "X2"], ["X2"]),
            (1.5, ["X2"], ["X2", "X2"]),
            (0.04, ["X2", "X2"], ["X2"]),
            (0.04, ["X2"], []),
            (0.01, ["X1", "X2"], ["X1"]),
        ],
    ),
}


def ours(model, time, threads):
    with mock.patch.dict(os.environ, KOLMOGOROV_THREADS=str(threads)):
        return kg.simulate(model, [time], runs=RUNS, seed=1, progress=False)


def peer(model, time, reactions):
    """rebop's compiled core. Its public `run` also builds an xarray Dataset, which takes longer than the run."""
    system = rebop.Gillespie()
    for reaction in reactions:
        system.add_reaction(*reaction)
    core = system.gillespie
    core.set_init(dict(zip(model.variables, model.initial_distribution().states[0].tolist(), strict=True)))
    ends = [core.run(time, 1, params={}, seed=seed)[1] for seed in range(RUNS)]
    return kg.Samples(time, {name: [end[name][-1] for end in ends] for name in model.variables})


def measure(model, time, reactions):
    """Return the seconds on one thread, on two, and of rebop, and whether all the samples are right."""
    one, alone = median_time(lambda: ours(model, time, 1))
    two, shared = median_time(lambda: ours(model, time, 2))
    other, theirs = median_time(lambda: peer(model, time, reactions))
    distribution = kg.solve(model, [time], progress=False)
    same = all(np.array_equal(alone[name], shared[name]) for name in model.variables)
    return (
        one,
        two,
        other,
        same and all(kg.validate(distribution, s, alpha=ALPHA).passed for s in (alone, theirs)),
    )


def run() -> bool:
    rows = []
    for name, (model, time, reactions) in WORKLOADS.items():
        one, two, other, right = measure(model, time, reactions)
        rows.append([name, f"{time:g}", one, other, other / one, two, one / two, "yes" if right else "NO"])
    header = ["Model", "t", "One thread, s", "rebop, s", "Times as fast", "Two threads, s", "Gain", "Right"]
    table(f"{RUNS:,} Gillespie runs", header, rows)
    return all(row[-1] == "yes" for row in rows)
