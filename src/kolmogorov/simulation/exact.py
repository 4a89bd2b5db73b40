"""The exact simulators of a chain: direct and first reaction (Gillespie), next reaction (Gibson and Bruck).

Rates that depend on time are thinned (Lewis and Shedler): candidates come at upper bounds of the rates over
a window, and each is kept with the ratio of its true rate to its bound.
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.compiled.native import helper, invoke
from kolmogorov.linalg.compiling import kernel
from kolmogorov.simulation import chain_view
from kolmogorov.simulation.chain_view import CHOICE, EDGE, JUMP, NOW, SINGLE, TOTAL, WAIT, ChainView
from kolmogorov.simulation.track import FAULT, FINISHED, GOING, Track, begin, end, limit, pass_to

DIRECT, FIRST_REACTION, NEXT_REACTION = range(3)
# The model's own code takes up to this many events before the limits of a run are checked.
_STRIDE = 256


class Queue(NamedTuple):
    """The clocks of the next-reaction method.

    Event k is `due` at a time drawn at rate `rates[k]`, and stands at `places[k]` in the binary `heap`. It
    changes the rates of `affected[starts[k]:starts[k + 1]]`; `starts` is empty if all must be looked at.
    """

    due: Array
    rates: Array
    heap: Array
    places: Array
    starts: Array
    affected: Array


@kernel
def jump_exactly(
    view: ChainView, track: Track, random: np.random.Generator, method: int, queue: Queue
) -> int:
    """Simulate a block of runs, and return how that ended."""
    for run in range(len(track.states)):
        begin(track, run, view.x)
        status = chain_view.start(view, track)
        if status == GOING:
            plain = method == DIRECT and not (view.varying or view.watching or len(track.log) > 0)
            status = _plain_run(view, track, random) if plain else _run(view, track, random, method, queue)
        if status > FINISHED:
            return status
        end(track, status, view.w[NOW], view.x)
    return FINISHED


@helper
def _plain_run(view: ChainView, track: Track, random: np.random.Generator) -> int:
    """The direct method with nothing to watch. The model's own code takes all events but the unusual ones."""
    w = view.w
    jump = view.code[JUMP]
    events = 0
    status = GOING
    w[EDGE] = 0.0
    while status == GOING:
        events += _jumps(w, jump, random)
        if w[WAIT] >= 0:
            total = chain_view.total_rate(view)
            if not total > 0:
                return FINISHED if total == 0 else FAULT
            w[NOW] += w[WAIT] / total
            if w[NOW] > w[EDGE]:
                w[EDGE] = pass_to(track, w[NOW], view.x)
                if w[NOW] > track.horizon:
                    return FINISHED
            chain_view.fire(view, chain_view.pick(view.rates, w[CHOICE] * total), 1.0)
            events += 1
        status = limit(track, events)
    return status


@helper
def _jumps(w: Array, jump: int, random: np.random.Generator) -> int:
    """Take events until one is left undone, with its draws in the workspace. Return how many were taken."""
    for taken in range(_STRIDE):
        w[CHOICE] = random.random()
        w[WAIT] = random.standard_exponential()
        invoke(jump, w)
        if w[WAIT] >= 0:
            return taken
    return _STRIDE


@helper
def _run(view: ChainView, track: Track, random: np.random.Generator, method: int, queue: Queue) -> int:
    """Any method, with whatever must be watched. `k` is the latest event, or -1 if a candidate was no event."""
    t = 0.0
    # The window of time in which the bounds of the rates hold: its width and its end.
    width = track.horizon
    edge = np.inf
    events = 0
    k = -1
    status = GOING
    weights = view.highs if view.varying else view.rates
    _clear_clocks(queue)
    while status == GOING:
        if view.varying:
            if t >= track.horizon:
                return FINISHED
            width = chain_view.bound_rates(view, t, width, track.horizon, 1.0, 0.0)
            total = view.w[TOTAL]
            edge = view.w[EDGE]
        elif k >= 0 and len(queue.starts) and _update_affected(view, queue, random, k, t):
            total = -1.0
        else:
            total = chain_view.total_rate(view)
        if np.isnan(total):
            return FAULT
        k, when = _candidate(weights, total, random, method, queue, t)
        if when >= edge:
            k = -1
            when = edge
            width *= 2
        if when > track.horizon or when == np.inf:
            return FINISHED
        pass_to(track, when, view.x)
        t = view.w[NOW] = when
        if view.varying and not chain_view.total_rate(view) >= 0:
            return FAULT
        if k >= 0 and method == NEXT_REACTION:
            queue.rates[k] = 0.0
        if k >= 0 and view.varying and random.random() * view.highs[k] >= view.rates[k]:
            k = -1
        if k >= 0:
            chain_view.fire(view, k, 1.0)
        events += 1
        status = max(chain_view.settle(view, track, t, k >= 0), limit(track, events))
    return status


@helper
def _candidate(
    weights: Array, total: float, random: np.random.Generator, method: int, queue: Queue, t: float
) -> tuple[int, float]:
    """The next event and its time. A negative `total` says that the queue is up to date."""
    if method == NEXT_REACTION and len(weights):
        for k in range(len(weights) if total >= 0 else 0):
            _set_clock(queue, random, k, weights[k], t)
        return queue.heap[0], queue.due[queue.heap[0]]
    if total == 0:
        return -1, np.inf
    if method == DIRECT:
        return chain_view.pick(weights, random.random() * total), t + random.standard_exponential() / total
    first = -1
    soonest = np.inf
    for k in range(len(weights)):
        wait = random.standard_exponential() / weights[k] if weights[k] > 0 else np.inf
        if wait < soonest:
            first = k
            soonest = wait
    return first, t + soonest


@helper
def _clear_clocks(queue: Queue) -> None:
    for k in range(len(queue.due)):
        queue.due[k] = np.inf
        queue.rates[k] = -1.0
        queue.heap[k] = k
        queue.places[k] = k


@helper
def _update_affected(
    view: ChainView, queue: Queue, random: np.random.Generator, fired: int, t: float
) -> bool:
    """Compute just the rates that an event changed. False if one of them needs a closer look."""
    for j in range(queue.starts[fired], queue.starts[fired + 1]):
        k = queue.affected[j]
        invoke(view.code[SINGLE + k], view.w)
        if not view.rates[k] < np.inf:
            return False
        _set_clock(queue, random, k, view.rates[k], t)
    return True


@helper
def _set_clock(queue: Queue, random: np.random.Generator, k: int, rate: float, t: float) -> None:
    """Set the clock of event k to a new rate. What is left of its wait is rescaled, not drawn again."""
    if rate == queue.rates[k] and rate > 0:
        return
    if rate == 0:
        due = np.inf
    elif queue.rates[k] > 0 and t < queue.due[k] < np.inf:
        due = t + (queue.due[k] - t) * queue.rates[k] / rate
    else:
        due = t + random.standard_exponential() / rate
    queue.due[k] = due
    queue.rates[k] = rate
    # Sift the event up or down the heap.
    heap = queue.heap
    place = queue.places[k]
    while True:
        other = (place - 1) // 2
        if place == 0 or queue.due[heap[other]] <= due:
            other = 2 * place + 1
            other += other + 1 < len(heap) and queue.due[heap[other + 1]] < queue.due[heap[other]]
            if other >= len(heap) or queue.due[heap[other]] >= due:
                break
        heap[place] = heap[other]
        queue.places[heap[place]] = place
        place = other
    heap[place] = k
    queue.places[k] = place
