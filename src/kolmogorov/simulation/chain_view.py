"""A chain as kernels see it, and the steps that all its simulators share."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.compiled.native import helper, invoke
from kolmogorov.simulation.track import GOING, Track, note, verdict

# The first slots of the workspace. TOTAL is nan if a rate is faulty. QUESTION tells Python what to do.
# CHOICE and WAIT are the uniform and the exponential draw of a JUMP.
NOW, EDGE, TOTAL, LEAST, UNSTEADY, QUESTION, CHOICE, WAIT = range(8)
HEAD = 8
# The functions in `code`. The rate of event k alone is at SINGLE + k.
PYTHON, RATES, BOUNDS, WATCH, JUMP, SINGLE = range(6)
# The questions to Python.
CALL_FUNCTIONS, BOUND_FUNCTIONS, REVIEW, FIRE = range(4)

# Fibonacci hashing: multiply by 2⁶⁴ over the golden ratio, and keep high bits.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LOW_BITS = np.uint64(40)


class ChainView(NamedTuple):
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
def ask(view: ChainView, question: int) -> None:
    """Let Python work on the workspace."""
    view.w[QUESTION] = question
    invoke(view.code[PYTHON], view.w)


@helper
def total_rate(view: ChainView) -> float:
    """Compute the rates in the state at NOW. Return their sum, or nan if one is faulty."""
    if not view.functions:
        invoke(view.code[RATES], view.w)
    if view.functions or not view.w[TOTAL] < np.inf:
        _recall(view)
    return view.w[TOTAL]  # type: ignore[no-any-return]


@helper
def _recall(view: ChainView) -> None:
    """Get the rates from Python, unless it has given them for this state before."""
    d = len(view.x)
    key = np.uint64(0)
    for i in range(d):
        key = (key + np.uint64(view.x[i])) * _MIXER
    row = np.int64(key >> _LOW_BITS) & (len(view.memory) - 1)
    known = not view.varying
    for i in range(d):
        known &= view.memory[row, i] == view.x[i] + 1
    if known:
        for k in range(len(view.rates)):
            view.rates[k] = view.memory[row, d + k]
        view.w[TOTAL] = view.memory[row, -1]
        return
    if view.functions:
        ask(view, CALL_FUNCTIONS)
        invoke(view.code[RATES], view.w)
    if not view.w[TOTAL] < np.inf:
        ask(view, REVIEW)
    for i in range(d):
        view.memory[row, i] = view.x[i] + 1
    for k in range(len(view.rates)):
        view.memory[row, d + k] = view.rates[k]
    view.memory[row, -1] = view.w[TOTAL]


@helper
def bound_rates(view: ChainView, t: float, width: float, horizon: float, slack: float, share: float) -> float:
    """Narrow a window from `t` until no condition can change in it and the bounds of the rates are tight.

    Tight means that the bounds differ by at most `slack` events, plus a `share` of all. It sets `highs`,
    their TOTAL and EDGE, and returns the width.
    """
    view.w[NOW] = t
    while True:
        edge = view.w[EDGE] = min(t + width, horizon)
        if edge <= t:
            # The rules switch between two neighbouring floats.
            total_rate(view)
            for k in range(len(view.rates)):
                view.highs[k] = view.rates[k]
            view.w[EDGE] = np.nextafter(t, np.inf)
            return view.w[EDGE] - t  # type: ignore[no-any-return]
        if view.functions:
            ask(view, BOUND_FUNCTIONS)
        invoke(view.code[BOUNDS], view.w)
        most = view.w[TOTAL]
        if (
            view.w[UNSTEADY] == 0
            and most < np.inf
            and ((1 - share) * most - view.w[LEAST]) * (edge - t) <= slack
        ):
            return min(width, horizon)
        width = min(width, edge - t) / 2


@helper
def pick(weights: Array, level: float) -> int:
    """Return the event at which the running sum passes `level`. No branch is taken, so none is mispredicted."""
    k = 0
    running = 0.0
    for j in range(len(weights) - 1):
        running += weights[j]
        k += running <= level
    return k


@helper
def fire(view: ChainView, k: int, times: float) -> None:
    """Apply event k so many times."""
    for j in range(view.columns.shape[1]):
        view.x[view.columns[k, j]] += times * view.steps[k, j]


@helper
def start(view: ChainView, track: Track) -> int:
    """Look at the start of a run, on which the resets of time 0 have fired already."""
    view.w[NOW] = 0.0
    for j in range(len(view.held)):
        view.held[j] = 1.0
    return settle(view, track, 0.0, True)


@helper
def settle(view: ChainView, track: Track, t: float, moved: bool) -> int:
    """After a step to `t`: fire the resets that are due, log the state, and tell whether the run goes on."""
    status = GOING
    if view.watching:
        view.w[NOW] = t
        invoke(view.code[WATCH], view.w)
        due = False
        for j in range(len(view.held)):
            due |= view.holding[j] > view.held[j]
        if due:
            ask(view, FIRE)
            invoke(view.code[WATCH], view.w)
            moved = True
        for j in range(len(view.held)):
            view.held[j] = view.holding[j]
        status = verdict(view.holding[-2], view.holding[-1])
    return max(status, note(track, t, view.x)) if moved else status
