"""Distributions over time, beside `expm_multiply`, Storm and BDF."""

from functools import partial
from statistics import geometric_mean

import numpy as np

import kolmogorov as kg
from benchmarks import peers, workloads
from benchmarks.timing import alone, median_time, table
from kolmogorov._util.arrays import merge_rows
from kolmogorov.discretization.projection.regions import reachable_region

PATIENCE_S = 100
PEERS = (peers.expm_multiply, peers.storm, peers.bdf)


def run():
    return _compare("Distributions over time", workloads.over_time())


def run_other_kinds():
    return _compare("Distributions over time, other kinds of model", workloads.other_kinds())


def _compare(title, cases):
    rows, over_fastest, over_scipy, right = [], [], [], True
    for name, (model, t, box) in cases.items():
        ours, solution = median_time(partial(kg.solve, model, [t]))
        region = reachable_region(
            model, model.initial_distribution().states, bounds=None if box is None else np.array(box)
        )
        # The last state collects what leaves the box, so that the box can be checked.
        matrix = region.generator.with_sink.matrix()
        start = np.bincount(region.seeds, minlength=matrix.shape[0]).astype(float)
        found, seconds = [], []
        for peer in PEERS:
            # BDF matters only where it is the fastest, so it is stopped once it is far behind.
            patience = round(min(PATIENCE_S, 5 + 2 * min(seconds))) if peer is peers.bdf else PATIENCE_S
            found.append(alone(peer, matrix, start, t, patience=patience))
            seconds.append(patience if found[-1] is None else found[-1][0][0])
        distributions = [each[0][1] for each in found if each is not None]
        gap = min(_distance(solution[0], region.states, distribution) for distribution in distributions)
        right &= gap < 1e-9 and min(abs(distribution[-1]) for distribution in distributions) < 1e-10
        over_fastest.append(min(seconds) / ours)
        over_scipy.append(seconds[0] / ours)
        shown = [f">{s}" if each is None else s for each, s in zip(found, seconds, strict=True)]
        rows.append(
            [
                name,
                f"{len(region.states):,}",
                ours,
                *shown,
                *_whole(over_fastest[-1], over_scipy[-1]),
                f"{gap:.0e}",
            ]
        )
    rows.append(
        ["geometric mean", *[""] * 5, *_whole(geometric_mean(over_fastest), geometric_mean(over_scipy)), ""]
    )
    header = [
        "model",
        "peer's states",
        "ours, s",
        "expm_multiply",
        "Storm",
        "BDF",
        "× fastest",
        "× expm_multiply",
        "L1 gap",
    ]
    table(title, header, rows)
    return right


def _whole(*ratios):
    return [f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.1f}" for ratio in ratios]


def _distance(distribution, states, probabilities):
    gaps = merge_rows(
        np.r_[distribution.states, states], np.r_[distribution.probabilities, -probabilities[:-1]]
    )[1]
    return np.abs(gaps).sum() + abs(probabilities[-1])
