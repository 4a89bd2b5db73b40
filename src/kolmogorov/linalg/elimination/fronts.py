"""The arithmetic of the elimination, front by front, in plain floats or in extended floats.

A front of m states is an m × (m + 1) table: entry [j, i] is the rate from j to i, and the last column holds the
exit rates. Each array of digits comes with its powers, or with None for plain floats; Numba compiles a version
for each, without the other's branches.
"""

from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.elimination.extended import DOWN, ZERO, add, tidy
from kolmogorov.linalg.elimination.structure import Fronts, Offsets

# Pivots are eliminated in panels of this many, and the rest of a front is updated in tiles of so many rows. That
# goes by matrix products if the panel and the rest have at least the next two sizes.
_PANEL = 24
_TILE = 64
_LEAST_BLOCKED_PANEL = 4
_LEAST_BLOCKED_REST = 12
# The kernel returns to Python, for Ctrl-C, after about so many operations. Each size counts a few more, for overhead.
_WORK_PER_CALL = 3e8
_OVERHEAD = 4.0
# Smaller numbers are soon subnormal, which processors take a hundred times longer over.
_NEGLIGIBLE = 1e-300
# Unsigned indices spare Numba its test for negative ones, and a typed 1 a second compilation for the literal.
_index = np.uint64
_int: Any = np.int64


@kernel
def _clear(table: Array, powers: Any, size: int) -> None:
    for k in range(size):
        table[k] = 0.0
        if powers is not None:
            powers[k] = ZERO


@kernel
def _copy(
    to: Array, to_powers: Any, i: int, source: Array, powers: Any, j: int, step: int, size: int
) -> None:
    for k in range(size):
        to[_index(i + k)] = source[_index(j + k * step)]
        if powers is not None:
            to_powers[_index(i + k)] = powers[_index(j + k * step)]


@kernel
def _gain(table: Array, powers: Any, i: int, source: Array, source_powers: Any, j: int) -> None:
    if powers is None:
        table[i] += source[j]
    else:
        table[i], powers[i] = add(table[i], powers[i], source[j], source_powers[j])


@kernel
def _inherit(
    table: Array,
    powers: Any,
    width: int,
    positions: Array,
    size: int,
    store: Array,
    store_powers: Any,
    at: int,
) -> None:
    """Add what a child has left, for the states in these positions."""
    for row in range(size):
        start = positions[row] * width
        for k in range(size + 1):
            i = _index(start + positions[k])
            j = _index(at + k)
            if powers is None:
                table[i] += store[j]
            else:
                table[i], powers[i] = add(table[i], powers[i], store[j], store_powers[j])
        at += size + 1


@kernel
def _reroute(table: Array, powers: Any, to: int, rate: int, probabilities: int, size: int) -> None:
    """Share the rate into a pivot among the pivot's destinations."""
    factor = table[rate]
    power = 0 if powers is None else powers[rate]
    if factor == 0:
        return
    for k in range(size):
        i = _index(to + k)
        j = _index(probabilities + k)
        if powers is None:
            table[i] += factor * table[j]
        else:
            table[i], powers[i] = add(table[i], powers[i], factor * table[j], power + powers[j])


@kernel
def _pivot(table: Array, powers: Any, at: int, size: int) -> None:
    """Put the sum of the `size` rates after `at` there, and turn them into probabilities."""
    # The pivot is a sum of rates, never a difference, so small exit rates keep their digits.
    total = 0.0
    power = ZERO
    for k in range(at + 1, at + 1 + size):
        if powers is None:
            total += table[k]
        else:
            total, power = add(total, power, table[k], powers[k])
    table[at] = total
    if powers is not None:
        powers[at] = power
    for k in range(at + 1, at + 1 + size):
        if powers is None:
            probability = table[k] / total
            table[k] = 0.0 if abs(probability) < _NEGLIGIBLE else probability
        else:
            table[k], powers[k] = tidy(table[k] / total, powers[k] - power)


@kernel
def _scaled(table: Array, powers: Any, at: int, step: int, line: Array) -> int:
    """Copy entries to `line` as floats, and return their common power. If they have none: zeros and -ZERO."""
    top = ZERO
    if powers is None:
        for k in range(len(line)):
            line[k] = table[at + k * step]
        return 0
    for k in range(len(line)):
        top = max(top, powers[at + k * step])
    for k in range(len(line)):
        gap = top - powers[at + k * step]
        line[k] = table[at + k * step] * (DOWN if gap else 1.0)
        if gap > 1 and line[k] != 0:
            for j in range(len(line)):
                line[j] = 0.0
            return -ZERO
    return top


@kernel
def _multiply(table: Array, powers: Any, m: int, low: int, high: int) -> None:
    """Reroute the rest of the front past the pivots from `low` to `high`, by matrix products."""
    width = m + 1
    rest = width - high
    probabilities = np.empty((rest, high - low))
    tops = np.empty(rest, np.int64)
    for i in range(rest):
        tops[i] = _scaled(table, powers, low * width + high + i, width, probabilities[i])
    # Rows and columns whose entries differ too much to share a power are rerouted one by one.
    uneven = np.empty(rest, np.int64)
    misfits = 0
    for i in range(rest):
        if tops[i] == -ZERO:
            uneven[misfits] = high + i
            misfits += 1
    row_tops = np.empty(_TILE, np.int64)
    for first in range(high, m, _TILE):
        rates = np.empty((min(_TILE, m - first), high - low))
        for j in range(len(rates)):
            row_tops[j] = _scaled(table, powers, (first + j) * width + low, 1, rates[j])
        products = np.dot(rates, probabilities.T)
        for j in range(len(rates)):
            row = (first + j) * width
            top = row_tops[j]
            for i in range(rest):
                at = _index(row + high + i)
                if powers is None:
                    table[at] += products[j, i]
                else:
                    digits, power = tidy(products[j, i], top + tops[i])
                    digits, power = tidy(digits, power)
                    table[at], powers[at] = add(table[at], powers[at], digits, power)
            for k in range(low, high if misfits or top == -ZERO else low):
                if top == -ZERO:
                    _reroute(table, powers, row + high, row + k, k * width + high, rest)
                else:
                    for i in range(misfits):
                        _reroute(table, powers, row + uneven[i], row + k, k * width + uneven[i], _int(1))


@kernel
def _panel(table: Array, powers: Any, m: int, low: int, high: int) -> None:
    """Eliminate the pivots from `low` to `high`."""
    width = m + 1
    blocked = high - low >= _LEAST_BLOCKED_PANEL and m - high >= _LEAST_BLOCKED_REST
    for k in range(low, high):
        at = k * width + k
        _pivot(table, powers, at, m - k)
        for j in range(k + 1, m):
            size = high - k - 1 if blocked and j >= high else m - k
            _reroute(table, powers, j * width + k + 1, j * width + k, at + 1, size)
    if blocked:
        _multiply(table, powers, m, low, high)


@kernel
def eliminate(
    fronts: Fronts,
    transitions: tuple[Array, Array, Array],
    offsets: Offsets,
    store: Array,
    powers: Any,
    table: Array,
    table_powers: Any,
    positions: Array,
    f: int,
    done: int,
) -> tuple[int, int]:
    """Go on for a while from front `f`, of which `done` pivots are eliminated. Return the new f and done.

    `transitions` gives the range of each front's own, and their sources and targets. `store` begins with their
    rates. `positions` is room for the row of each state in the table.
    """
    firsts, member_starts, members, children, siblings, stack_places, entry_starts, _ = fronts
    transition_starts, sources, targets = transitions
    _, exit_rates, pivots, probabilities, rates, stack = offsets
    work = 0.0
    one = _int(1)
    columns = np.empty(int(len(table) ** 0.5) + 2, np.int64)
    while f < len(children) and work < _WORK_PER_CALL:
        first = firsts[f]
        own = firsts[f + 1] - first
        m = member_starts[f + 1] - member_starts[f]
        width = m + 1
        if done == 0:
            _clear(table, table_powers, m * width)
            for k in range(m):
                positions[members[member_starts[f] + k]] = k
            for k in range(own):
                _gain(table, table_powers, k * width + m, store, powers, exit_rates + first + k)
            for k in range(transition_starts[f], transition_starts[f + 1]):
                _gain(
                    table,
                    table_powers,
                    positions[sources[k]] * width + positions[targets[k]],
                    store,
                    powers,
                    k,
                )
            child = children[f]
            while child >= 0:
                low = member_starts[child] + firsts[child + 1] - firsts[child]
                size = member_starts[child + 1] - low
                for k in range(size):
                    columns[k] = positions[members[low + k]]
                columns[size] = m
                _inherit(
                    table, table_powers, width, columns, size, store, powers, stack + stack_places[child]
                )
                child = siblings[child]
        upto = min(done + _PANEL, own)
        _panel(table, table_powers, m, done, upto)
        for k in range(done, upto):
            at = k * width + k
            entry = entry_starts[first + k]
            _copy(store, powers, pivots + first + k, table, table_powers, at, one, one)
            _copy(store, powers, probabilities + entry, table, table_powers, at + 1, one, m - k - 1)
            _copy(store, powers, rates + entry, table, table_powers, at + width, width, m - k - 1)
        work += (upto - done + _OVERHEAD) * (m - done + _OVERHEAD) ** 2
        done = upto
        if done == own:
            for j in range(own, m):
                at = stack + stack_places[f] + (j - own) * (width - own)
                _copy(store, powers, at, table, table_powers, j * width + own, one, width - own)
            f += 1
            done = 0
    return f, done
