"""A chain as kernels see it, and the steps that all its simulators share."""

from typing import NamedTuple

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.simulation.native import helper, invoke
from kolmogorov.simulation.track import GOING, Track, note, verdict

# The first slots of the workspace. TOTAL is nan if a rate is faulty. QUESTION tells Python what to do.
# CHOICE and WAIT are the uniform and the exponential draw of a JUMP.
NOW, EDGE, TOTAL, LEAST, UNSTEADY, QUESTION, CHOICE, WAIT = range(8)
HEAD = 8
# The functions in `code`. The rate of event k alone is at SINGLE + k.
PYTHON, RATES, BOUNDS, WATCH, JUMP, SINGLE = range(6)
# The questions to Python.
CALL_FUNCTIONS, BOUND_FUNCTIONS, REVIEW, FIRE = range(4)

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Bench(NamedTuple):
    """The workspace `w` of one thread, with views of its parts.

    Attributes
    ----------
    x, rates, highs
        The state, its rates, and their upper bounds from NOW to EDGE.
    holding, held
        The conditions of the resets, then `until` and `unless`; and the resets' conditions a moment ago.
    columns, steps
        events × width: what each event adds to which variable, padded with zeros.
    memory
        Rows of 1 + state, rates and total, for the states on which Python was asked.
    varying, watching, functions
        Whether rules depend on time, whether there are conditions, and whether rates are Python functions.
    """

    w: Array
    x: Array
    rates: Array
    highs: Array
    holding: Array
    held: Array
    code: Array
    columns: Array
    steps: Array
    memory: Array
    varying: bool
    watching: bool
    functions: bool


@helper
def ask(b: Bench, question: int) -> None:
    """Let Python work on the workspace."""
    b.w[QUESTION] = question
    invoke(b.code[PYTHON], b.w)


@helper
def total_rate(b: Bench) -> float:
    """Compute the rates in the state at NOW. Return their sum, or nan if one is faulty."""
    if not b.functions:
        invoke(b.code[RATES], b.w)
    if b.functions or not b.w[TOTAL] < np.inf:
        _recall(b)
    return b.w[TOTAL]  # type: ignore[no-any-return]


@helper
def _recall(b: Bench) -> None:
    """Get the rates from Python, unless it has given them for this state before."""
    d, key = len(b.x), np.uint64(0)
    for i in range(d):
        key = (key + np.uint64(b.x[i])) * _MIXER
    row = np.int64(key >> np.uint64(40)) & (len(b.memory) - 1)
    known = not b.varying
    for i in range(d):
        known &= b.memory[row, i] == b.x[i] + 1
    if known:
        for k in range(len(b.rates)):
            b.rates[k] = b.memory[row, d + k]
        b.w[TOTAL] = b.memory[row, -1]
        return
    if b.functions:
        ask(b, CALL_FUNCTIONS)
        invoke(b.code[RATES], b.w)
    if not b.w[TOTAL] < np.inf:
        ask(b, REVIEW)
    for i in range(d):
        b.memory[row, i] = b.x[i] + 1
    for k in range(len(b.rates)):
        b.memory[row, d + k] = b.rates[k]
    b.memory[row, -1] = b.w[TOTAL]


@helper
def bound_rates(b: Bench, t: float, width: float, horizon: float, slack: float, share: float) -> float:
    """Narrow a window from `t` until no condition can change in it and the bounds of the rates are tight.

    Tight means that the bounds differ by at most `slack` events, plus a `share` of all. It sets `highs`,
    their TOTAL and EDGE, and returns the width.
    """
    b.w[NOW] = t
    while True:
        edge = b.w[EDGE] = min(t + width, horizon)
        if edge <= t:
            # The rules switch between two neighbouring floats.
            total_rate(b)
            for k in range(len(b.rates)):
                b.highs[k] = b.rates[k]
            b.w[EDGE] = np.nextafter(t, np.inf)
            return b.w[EDGE] - t  # type: ignore[no-any-return]
        if b.functions:
            ask(b, BOUND_FUNCTIONS)
        invoke(b.code[BOUNDS], b.w)
        most = b.w[TOTAL]
        if b.w[UNSTEADY] == 0 and most < np.inf and ((1 - share) * most - b.w[LEAST]) * (edge - t) <= slack:
            return min(width, horizon)
        width = min(width, edge - t) / 2


@helper
def pick(weights: Array, level: float) -> int:
    """Return the event at which the running sum passes `level`. No branch is taken, so none is mispredicted."""
    k, running = 0, 0.0
    for j in range(len(weights) - 1):
        running += weights[j]
        k += running <= level
    return k


@helper
def fire(b: Bench, k: int, times: float) -> None:
    """Apply event k so many times."""
    for j in range(b.columns.shape[1]):
        b.x[b.columns[k, j]] += times * b.steps[k, j]


@helper
def start(b: Bench, track: Track) -> int:
    """Look at the start of a run, on which the resets of time 0 have fired already."""
    b.w[NOW] = 0.0
    for j in range(len(b.held)):
        b.held[j] = 1.0
    return settle(b, track, 0.0, True)


@helper
def settle(b: Bench, track: Track, t: float, moved: bool) -> int:
    """After a step to `t`: fire the resets that are due, log the state, and tell whether the run goes on."""
    status = GOING
    if b.watching:
        b.w[NOW] = t
        invoke(b.code[WATCH], b.w)
        due = False
        for j in range(len(b.held)):
            due |= b.holding[j] > b.held[j]
        if due:
            ask(b, FIRE)
            invoke(b.code[WATCH], b.w)
            moved = True
        for j in range(len(b.held)):
            b.held[j] = b.holding[j]
        status = verdict(b.holding[-2], b.holding[-1])
    return max(status, note(track, t, b.x)) if moved else status
