"""The arithmetic of the elimination, front by front, in plain floats or in wide numbers.

A front of m states is an m × (m + 1) table: entry [j, i] is the rate from j to i, and the last column holds the
exit rates. Each array of digits comes with its powers, or with None for plain floats; Numba compiles a version
for each, without the other's branches.
"""

from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.elimination.extended import DOWN, ZERO, add, tidy
from kolmogorov.linalg.elimination.structure import Fronts

_PANEL = 24
_TILE = 64
_WORK_A_CALL = 3e8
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
    table: Array, powers: Any, width: int, seats: Array, size: int, store: Array, store_powers: Any, at: int
) -> None:
    """Add what a child has left, for the states in these seats."""
    for row in range(size):
        start = seats[row] * width
        for k in range(size + 1):
            i, j = _index(start + seats[k]), _index(at + k)
            if powers is None:
                table[i] += store[j]
            else:
                table[i], powers[i] = add(table[i], powers[i], store[j], store_powers[j])
        at += size + 1


@kernel
def _reroute(table: Array, powers: Any, to: int, rate: int, chances: int, size: int) -> None:
    """Share the rate into a pivot among the pivot's destinations."""
    factor, power = table[rate], 0 if powers is None else powers[rate]
    for k in range(size if factor != 0 else 0):
        i, j = _index(to + k), _index(chances + k)
        if powers is None:
            table[i] += factor * table[j]
        else:
            table[i], powers[i] = add(table[i], powers[i], factor * table[j], power + powers[j])


@kernel
def _pivot(table: Array, powers: Any, at: int, size: int) -> None:
    """Put the sum of the `size` rates after `at` there, and turn them into chances."""
    # The pivot is a sum of rates, never a difference, so small exit rates keep their digits.
    total, power = 0.0, ZERO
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
            chance = table[k] / total
            table[k] = 0.0 if abs(chance) < _NEGLIGIBLE else chance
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
    width, rest = m + 1, m + 1 - high
    chances, tops = np.empty((rest, high - low)), np.empty(rest, np.int64)
    for i in range(rest):
        tops[i] = _scaled(table, powers, low * width + high + i, width, chances[i])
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
        products = np.dot(rates, chances.T)
        for j in range(len(rates)):
            row, top = (first + j) * width, row_tops[j]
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
    blocked = high - low >= 4 and m - high >= 12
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
    moves: tuple[Array, Array, Array],
    layout: tuple[int, ...],
    store: Array,
    powers: Any,
    table: Array,
    table_powers: Any,
    seats: Array,
    f: int,
    done: int,
) -> tuple[int, int]:
    """Go on for a while from front `f`, of which `done` pivots are eliminated. Return the new f and done.

    `moves` gives the range of each front's moves, and their sources and targets. `store` begins with their
    rates; `layout` says where in it the exits, the pivots, the two factors and the stack begin.
    """
    firsts, member_starts, members, children, siblings, shelves, entry_starts, _ = fronts
    move_starts, sources, targets = moves
    exit_rates, pivots, chances, rates, stack = layout
    work, one, columns = 0.0, _int(1), np.empty(int(len(table) ** 0.5) + 2, np.int64)
    while f < len(children) and work < _WORK_A_CALL:
        first, own = firsts[f], firsts[f + 1] - firsts[f]
        m = member_starts[f + 1] - member_starts[f]
        width = m + 1
        if done == 0:
            _clear(table, table_powers, m * width)
            for k in range(m):
                seats[members[member_starts[f] + k]] = k
            for k in range(own):
                _gain(table, table_powers, k * width + m, store, powers, exit_rates + first + k)
            for k in range(move_starts[f], move_starts[f + 1]):
                _gain(table, table_powers, seats[sources[k]] * width + seats[targets[k]], store, powers, k)
            child = children[f]
            while child >= 0:
                low = member_starts[child] + firsts[child + 1] - firsts[child]
                size = member_starts[child + 1] - low
                for k in range(size):
                    columns[k] = seats[members[low + k]]
                columns[size] = m
                _inherit(table, table_powers, width, columns, size, store, powers, stack + shelves[child])
                child = siblings[child]
        upto = min(done + _PANEL, own)
        _panel(table, table_powers, m, done, upto)
        for k in range(done, upto):
            at, entry = k * width + k, entry_starts[first + k]
            _copy(store, powers, pivots + first + k, table, table_powers, at, one, one)
            _copy(store, powers, chances + entry, table, table_powers, at + 1, one, m - k - 1)
            _copy(store, powers, rates + entry, table, table_powers, at + width, width, m - k - 1)
        work += (upto - done + 4.0) * (m - done + 4.0) ** 2
        done = upto
        if done == own:
            for j in range(own, m):
                at = stack + shelves[f] + (j - own) * (width - own)
                _copy(store, powers, at, table, table_powers, j * width + own, one, width - own)
            f, done = f + 1, 0
    return f, done
