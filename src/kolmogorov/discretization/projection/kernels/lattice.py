"""Kernels that walk a lattice of integer states, held in a hash table.

`states` is capacity × d. `table` maps a slot to a state's number, or -1. `flags` holds the bits below.
Only rated states have a row in `successors` and `rates`, which are rows × events; `row_of` gives that row.
The functions also run as plain Python, which for a few hundred states is quicker than loading Numba.
"""

import sys
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array

RATED = 1
REACHED = 2
# 2³² over the golden ratio. It is odd, so steps of it visit every slot.
_PROBE = 0x9E3779B1
# With fewer states × events than this, plain Python is done before Numba has loaded.
_FEW = 1500


def _number(states: Array, table: Array, mixers: Array, count: int) -> int:
    """Look up the state in row `count`. A new one keeps that row, and gets that number."""
    # The hash is linear, so that neighbours on the lattice are neighbours in memory.
    slot = 0
    for k in range(states.shape[1]):
        slot += int(states[count, k]) * int(mixers[k])
    while True:
        slot &= table.size - 1
        known = table[slot]
        if known < 0:
            table[slot] = count
            return count
        same = True
        for k in range(states.shape[1]):
            same &= states[known, k] == states[count, k]
        if same:
            return int(known)
        slot += _PROBE


def insert(states: Array, table: Array, mixers: Array, count: int, rows: Array, numbers: Array) -> int:
    """Find or add `rows`, write their `numbers`, and return the new count of states."""
    for i in range(rows.shape[0]):
        for k in range(rows.shape[1]):
            states[count, k] = rows[i, k]
        numbers[i] = _number(states, table, mixers, count)
        count += 1 if numbers[i] == count else 0
    return count


def look_ahead(
    states: Array,
    table: Array,
    mixers: Array,
    count: int,
    flags: Array,
    successors: Array,
    changes: Array,
    bounds: Array,
    batch: Array,
    head: int,
    filled: int,
) -> tuple[int, int, int]:
    """Fill `batch` with unrated states near its first `filled`, as if every event could fire.

    Rates come from NumPy, a call for each batch, so guessing ahead saves a call for each step of the search.
    Writes the `successors` of the batch from `head` on, in its order, with -1 beyond the bounds. Stops early
    when `states` is full. Returns the count of states, the next `head`, and the count of the batch.
    """
    for i in range(filled):
        flags[batch[i]] |= RATED
    while head < filled and count + changes.shape[0] < states.shape[0]:
        state = batch[head]
        for e in range(changes.shape[0]):
            inside = True
            for k in range(states.shape[1]):
                value = states[state, k] + changes[e, k]
                states[count, k] = value
                inside &= (value >= 0) & (value <= bounds[k])
            successor = _number(states, table, mixers, count) if inside else -1
            successors[head, e] = successor
            count += 1 if successor == count else 0
            if inside and filled < batch.size and not flags[successor] & RATED:
                flags[successor] |= RATED
                batch[filled] = successor
                filled += 1
        head += 1
    return count, head, filled


def flood(
    flags: Array, row_of: Array, successors: Array, rates: Array, queue: Array, seeds: int
) -> tuple[int, int]:
    """Follow positive rates from the first `seeds` of `queue`.

    Returns the numbers of states reached that are rated and unrated. The unrated go to the end of `queue`.
    """
    head = 0
    tail = seeds
    unrated = 0
    while head < tail:
        row = row_of[queue[head]]
        head += 1
        for e in range(rates.shape[1]):
            successor = successors[row, e]
            if successor >= 0 and rates[row, e] > 0 and not flags[successor] & REACHED:
                flags[successor] |= REACHED
                if flags[successor] & RATED:
                    queue[tail] = successor
                    tail += 1
                else:
                    unrated += 1
                    queue[queue.size - unrated] = successor
    return tail, unrated


def gather(
    chosen: Array, places: Array, successors: Array, rates: Array, targets: Array, kept: Array
) -> None:
    """Write the events × n `targets` and `kept` rates of the `chosen` rows, renumbered by `places`."""
    for i in range(chosen.size):
        for e in range(rates.shape[1]):
            successor = successors[chosen[i], e]
            targets[e, i] = places[successor] if successor >= 0 else -1
            kept[e, i] = rates[chosen[i], e]


def columns(
    targets: Array, rates: Array, starts: Array, rows: Array, values: Array, sink_rates: Array
) -> None:
    """Write the CSC arrays of the transitions, sorted and merged. Rates to target -1 add to `sink_rates`."""
    end = 0
    for j in range(targets.shape[1]):
        begin = end
        for e in range(targets.shape[0]):
            target = targets[e, j]
            rate = rates[e, j]
            if rate == 0 or target == j:
                continue
            if target < 0:
                sink_rates[j] += rate
                continue
            place = end
            while place > begin and rows[place - 1] > target:
                place -= 1
            if place > begin and rows[place - 1] == target:
                values[place - 1] += rate
                continue
            for k in range(end, place, -1):
                rows[k] = rows[k - 1]
                values[k] = values[k - 1]
            rows[place] = target
            values[place] = rate
            end += 1
        starts[j + 1] = end


def kernels(work: int) -> Any:
    """Return the functions of this module: compiled, unless the `work`, in states × events, is too slight."""
    return sys.modules[__name__] if work < _FEW and "numba" not in sys.modules else _compiled()


@cache
def _compiled() -> SimpleNamespace:
    from numba.extending import register_jitable

    from kolmogorov.linalg.compiling import lean_kernel

    register_jitable(inline="always")(_number)
    return SimpleNamespace(
        **{f.__name__: lean_kernel(f) for f in (insert, look_ahead, flood, gather, columns)}
    )


def mixers_for(dimension: int) -> Array:
    """Return the odd multipliers of the hash; the last is 1."""
    powers = [pow(0x9E3779B97F4A7C15, k, 2**62) for k in range(dimension)]
    return np.array(powers[::-1], np.int64)
