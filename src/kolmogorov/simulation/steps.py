"""Chains in discrete time, and chains that a matrix gives."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.compiled.native import helper
from kolmogorov.linalg.compiling import kernel
from kolmogorov.simulation import chain_view
from kolmogorov.simulation.chain_view import NOW, ChainView
from kolmogorov.simulation.track import FAULT, FINISHED, GOING, LONG_STEP, Track, begin, end, limit, pass_to

# 1, give or take the rounding of a sum of rates.
_LARGEST_PROBABILITY = 1 + 1e-14


class Columns(NamedTuple):
    """The transitions out of each state of a matrix, in CSC form, with their total. Empty for a table of events."""

    starts: Array
    targets: Array
    rates: Array
    totals: Array


@kernel
def step(view: ChainView, track: Track, random: np.random.Generator, dt: float, columns: Columns) -> int:
    """Simulate a block of runs in steps of P = I + Q dt, or with `dt` 0 in continuous time.

    While the rules stand still, the steps that change nothing are passed in one geometric draw.
    """
    for run in range(len(track.states)):
        begin(track, run, view.x)
        status = chain_view.start(view, track)
        clock = 0.0
        jumps = 0
        while status == GOING and clock * (dt or 1.0) < track.horizon:
            state = int(view.x[0])
            total = columns.totals[state] if len(columns.totals) else chain_view.total_rate(view)
            if not total * dt <= _LARGEST_PROBABILITY:
                return FAULT if np.isnan(total) else LONG_STEP
            wait = _wait(random, total, dt)
            moved = wait == 1 or not view.varying
            clock += wait if moved else 1.0
            t = view.w[NOW] = clock * (dt or 1.0)
            if t > track.horizon or t == np.inf:
                break
            pass_to(track, t, view.x)
            if moved and len(columns.totals):
                row = columns.rates[columns.starts[state] : columns.starts[state + 1]]
                view.x[0] = columns.targets[
                    columns.starts[state] + chain_view.pick(row, random.random() * total)
                ]
            elif moved:
                chain_view.fire(view, chain_view.pick(view.rates, random.random() * total), 1.0)
            jumps += 1
            status = max(chain_view.settle(view, track, t, moved), limit(track, jumps))
        if status > FINISHED:
            return status
        end(track, status, view.w[NOW], view.x)
    return FINISHED


@helper
def _wait(random: np.random.Generator, total: float, dt: float) -> float:
    """The time, or the number of steps, up to the next jump."""
    if total == 0:
        return np.inf
    if dt == 0:
        return random.standard_exponential() / total
    return np.floor(random.standard_exponential() / -np.log1p(-min(total * dt, 1.0))) + 1  # type: ignore[no-any-return]


@kernel
def breed(view: ChainView, track: Track, random: np.random.Generator, wins: Array, losses: Array) -> int:
    """Simulate a block of Wright–Fisher runs. From Y copies, a gene is one with probability `wins[Y]`."""
    genes = len(wins) - 1
    for run in range(len(track.states)):
        begin(track, run, view.x)
        status = chain_view.start(view, track)
        generation = 0
        while status == GOING and generation < track.horizon:
            copies = int(view.x[0])
            # The rarer outcome is drawn, as its probability has all its digits.
            probability = min(wins[copies], losses[copies])
            common = wins[copies] > losses[copies]
            if probability == 0 and copies == genes * common and not view.varying:
                break
            generation += 1
            pass_to(track, float(generation), view.x)
            rarer = random.binomial(genes, probability)
            view.x[0] = genes - rarer if common else rarer
            status = max(chain_view.settle(view, track, float(generation), True), limit(track, generation))
        if status > FINISHED:
            return status
        end(track, status, float(generation), view.x)
    return FINISHED
