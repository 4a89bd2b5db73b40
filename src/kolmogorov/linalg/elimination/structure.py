"""Where the factors have entries: the elimination tree, and its dense fronts (Liu, SIAM Review 34, 1992)."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel

# A front may store this many times the entries it needs, since larger fronts run faster.
_PADDING = 1.15


class Fronts(NamedTuple):
    """Groups of pivots that share their neighbours. States are numbered in the order of elimination.

    Front f eliminates the states from `firsts[f]` to `firsts[f + 1]`. They open its `members`, which begin at
    `member_starts[f]`. What it leaves for its parent waits in a stack, at `shelves[f]`. `children[f]` is its
    first child and `siblings` leads to the others. Pivot k has its entries in the factors from
    `entry_starts[k]` on, and their states in `members` from `index_starts[k]` on.
    """

    firsts: Array
    member_starts: Array
    members: Array
    children: Array
    siblings: Array
    shelves: Array
    entry_starts: Array
    index_starts: Array


@kernel
def tree(starts: Array, neighbours: Array, order: Array, places: Array, parents: Array, sizes: Array) -> None:
    """Fill in the elimination tree, and change `order` and `places` so that every subtree is contiguous."""
    n = len(order)
    roots, above = np.empty(n, np.int32), np.empty(n, np.int32)
    for k in range(n):
        above[k], roots[k], sizes[k] = -1, -1, 1
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            j = places[neighbours[entry]]
            while 0 <= j < k:
                up = roots[j]
                roots[j] = k
                if up < 0:
                    above[j] = k
                    sizes[k] += sizes[j]
                j = up
    # From the top down, each subtree takes the last free places of its parent's range.
    free, end = roots, n
    for k in range(n - 1, -1, -1):
        if above[k] < 0:
            place = end - 1
            end -= sizes[k]
            parents[place] = -1
        else:
            place = free[above[k]]
            free[above[k]] -= sizes[k]
            parents[place] = places[order[above[k]]]
        free[k], places[order[k]] = place - 1, place
    for state in range(n):
        order[places[state]] = state


@kernel
def count(
    starts: Array, neighbours: Array, order: Array, places: Array, parents: Array, counts: Array, most: int
) -> int:
    """Count the entries beside each pivot. Return their total, or give up once that passes `most`."""
    marks, total = np.empty(len(order), np.int32), 0
    for k in range(len(order)):
        marks[k], counts[k] = k, 0
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            j = places[neighbours[entry]]
            while j < k and marks[j] != k:
                marks[j] = k
                counts[j] += 1
                total += 1
                j = parents[j]
        if total > most:
            break
    return total


@kernel
def group(parents: Array, counts: Array, fronts: Array) -> None:
    """Give each pivot its front."""
    front, pivots, needed = -1, 0, 0
    for k in range(len(parents)):
        pivots += 1
        needed += counts[k]
        stored = pivots * counts[k] + pivots * (pivots - 1) // 2
        if k == 0 or parents[k - 1] != k or stored > _PADDING * needed:
            front, pivots, needed = front + 1, 1, counts[k]
        fronts[k] = front


@kernel
def link(
    starts: Array,
    neighbours: Array,
    order: Array,
    places: Array,
    parents: Array,
    owners: Array,
    fronts: Fronts,
) -> int:
    """Fill in the members, children and shelves of the fronts. Return the size of the stack."""
    firsts, member_starts, members, children, siblings, shelves = fronts[:6]
    ends, marks = np.empty(len(children), np.int64), np.empty(len(children), np.int32)
    for k in range(len(order)):
        own = owners[k]
        if k == firsts[own]:
            ends[own] = member_starts[own]
        members[ends[own]], marks[own] = k, k
        ends[own] += 1
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            f = owners[places[neighbours[entry]]]
            while f < own and marks[f] != k:
                members[ends[f]], marks[f] = k, k
                ends[f] += 1
                f = owners[parents[firsts[f + 1] - 1]]
    top = peak = 0
    for f in range(len(children)):
        child = children[f]
        while child >= 0:
            top, child = shelves[child], siblings[child]
        left = member_starts[f + 1] - member_starts[f] - (firsts[f + 1] - firsts[f])
        shelves[f] = top
        top += left * (left + 1)
        peak = max(peak, top)
        if left:
            parent = owners[parents[firsts[f + 1] - 1]]
            siblings[f], children[parent] = children[parent], f
    return peak
