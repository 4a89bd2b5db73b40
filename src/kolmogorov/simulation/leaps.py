"""Poisson leaps (Gillespie's tau-leaping), X ← X + Σ_k ν_k Poisson(a_k τ), of weak order 1."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.compiled.native import helper, poisson
from kolmogorov.linalg.compiling import kernel
from kolmogorov.simulation import chain_view
from kolmogorov.simulation.chain_view import EDGE, NOW, ChainView
from kolmogorov.simulation.track import FAULT, FINISHED, GOING, OVERFLOW, Track, begin, end, limit, pass_to

# Floats hold whole numbers exactly up to here.
_MOST_FIRINGS = 2.0**53
# A leap is cut short where time alone would change the expected firings by more than this number and share.
_SLACK = 1e-4
_SHARE = 0.05
# A leap is stretched by up to this factor to reach an output time, rather than leave a sliver.
_STRETCH = 1 + 1e-9


@kernel
def leap(view: ChainView, track: Track, random: np.random.Generator, dt: float, caps: Array) -> int:
    """Simulate a block of runs, and return how that ended."""
    counts = np.zeros(len(view.rates), np.int64)
    early = np.zeros(len(view.rates), np.int64)
    before = np.zeros(len(view.x))
    for run in range(len(track.states)):
        begin(track, run, view.x)
        status = chain_view.start(view, track)
        t = 0.0
        width = dt
        leaps = 0
        while status == GOING and t < track.horizon:
            stop = min(pass_to(track, np.nextafter(t, np.inf), view.x), track.horizon)
            stop = stop if t + dt * _STRETCH > stop else t + dt
            if view.varying:
                width = 2 * chain_view.bound_rates(view, t, width, stop, _SLACK, _SHARE)
                stop = view.w[EDGE]
            view.w[NOW] = (t + stop) / 2 if stop > np.nextafter(t, np.inf) else t
            status = _draw(view, random, counts, stop - t)
            if status == GOING:
                t, status = _land(view, random, counts, early, before, caps, t, stop)
            leaps += 1
            if status == GOING:
                status = max(chain_view.settle(view, track, t, True), limit(track, leaps))
        if status > FINISHED:
            return status
        end(track, status, t, view.x)
    return FINISHED


@helper
def _draw(view: ChainView, random: np.random.Generator, counts: Array, span: float) -> int:
    total = chain_view.total_rate(view)
    if np.isnan(total):
        return FAULT
    if total * span > _MOST_FIRINGS:
        return OVERFLOW
    for k in range(len(counts)):
        counts[k] = poisson(random, view.rates[k] * span)
    return FINISHED if total == 0 and not view.varying else GOING


@helper
def _land(
    view: ChainView,
    random: np.random.Generator,
    counts: Array,
    early: Array,
    before: Array,
    caps: Array,
    t: float,
    stop: float,
) -> tuple[float, int]:
    """Apply the firings from `t` to `stop`, and return the time reached.

    If they lead out of the chain's states, each falls in either half of the leap with equal probability, and only
    the first half that has any is taken.
    """
    for i in range(len(view.x)):
        before[i] = view.x[i]
    while True:
        firings = 0
        inside = True
        for k in range(len(counts)):
            chain_view.fire(view, k, float(counts[k]))
            firings += counts[k]
        for i in range(len(view.x)):
            if view.x[i] > _MOST_FIRINGS:
                return stop, OVERFLOW
            inside &= 0 <= view.x[i] <= caps[i]
        if firings == 0 or (inside and chain_view.total_rate(view) >= 0):
            return stop, GOING
        if firings == 1:
            return stop, FAULT
        for i in range(len(view.x)):
            view.x[i] = before[i]
        firings = 0
        for k in range(len(counts)):
            early[k] = random.binomial(counts[k], 0.5)
            firings += early[k]
        if firings:
            for k in range(len(counts)):
                counts[k] = early[k]
            stop = (t + stop) / 2
        else:
            t = (t + stop) / 2
