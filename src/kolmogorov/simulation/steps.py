"""Chains in discrete time, and chains that a matrix gives."""

from typing import NamedTuple

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.simulation import bench
from kolmogorov.simulation.bench import NOW, Bench
from kolmogorov.simulation.caching import stamped_kernel
from kolmogorov.simulation.native import helper
from kolmogorov.simulation.track import FAULT, FINISHED, GOING, LONG_STEP, Track, begin, end, limit, pass_to


class Moves(NamedTuple):
    """The moves out of each state of a matrix, in CSC form, with their total. Empty for a table of events."""

    starts: Array
    targets: Array
    rates: Array
    totals: Array


@stamped_kernel
def step(b: Bench, track: Track, random: np.random.Generator, dt: float, moves: Moves) -> int:
    """Simulate a block of runs in steps of P = I + Q dt, or with `dt` 0 in continuous time.

    While the rules stand still, the steps that change nothing are passed in one geometric draw.
    """
    for run in range(len(track.states)):
        begin(track, run, b.x)
        status = bench.start(b, track)
        clock, jumps = 0.0, 0
        while status == GOING and clock * (dt or 1.0) < track.horizon:
            state = int(b.x[0])
            total = moves.totals[state] if len(moves.totals) else bench.total_rate(b)
            if not total * dt <= 1 + 1e-14:
                return FAULT if total != total else LONG_STEP
            wait = _wait(random, total, dt)
            moved = wait == 1 or not b.varying
            clock += wait if moved else 1.0
            t = b.w[NOW] = clock * (dt or 1.0)
            if t > track.horizon or t == np.inf:
                break
            pass_to(track, t, b.x)
            if moved and len(moves.totals):
                row = moves.rates[moves.starts[state] : moves.starts[state + 1]]
                b.x[0] = moves.targets[moves.starts[state] + bench.pick(row, random.random() * total)]
            elif moved:
                bench.fire(b, bench.pick(b.rates, random.random() * total), 1.0)
            jumps += 1
            status = max(bench.settle(b, track, t, moved), limit(track, jumps))
        if status > FINISHED:
            return status
        end(track, status, b.w[NOW], b.x)
    return FINISHED


@helper
def _wait(random: np.random.Generator, total: float, dt: float) -> float:
    """The time, or the number of steps, up to the next move."""
    if total == 0:
        return np.inf
    if dt == 0:
        return random.standard_exponential() / total
    return np.floor(random.standard_exponential() / -np.log1p(-min(total * dt, 1.0))) + 1  # type: ignore[no-any-return]


@stamped_kernel
def breed(b: Bench, track: Track, random: np.random.Generator, wins: Array, losses: Array) -> int:
    """Simulate a block of Wright–Fisher runs. From Y copies, a gene is one with chance `wins[Y]`."""
    genes = len(wins) - 1
    for run in range(len(track.states)):
        begin(track, run, b.x)
        status = bench.start(b, track)
        generation = 0
        while status == GOING and generation < track.horizon:
            copies = int(b.x[0])
            chance, common = min(wins[copies], losses[copies]), wins[copies] > losses[copies]
            if chance == 0 and copies == genes * common and not b.varying:
                break
            generation += 1
            pass_to(track, float(generation), b.x)
            rarer = random.binomial(genes, chance)
            b.x[0] = genes - rarer if common else rarer
            status = max(bench.settle(b, track, float(generation), True), limit(track, generation))
        if status > FINISHED:
            return status
        end(track, status, float(generation), b.x)
    return FINISHED
