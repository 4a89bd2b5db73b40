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
    `member_starts[f]`. What it leaves for its parent waits in a stack, at `stack_places[f]`. `children[f]` is its
    first child and `siblings` leads to the others. Pivot k has its entries in the factors from
    `entry_starts[k]` on, and their states in `members` from `index_starts[k]` on.
    """

    firsts: Array
    member_starts: Array
    members: Array
    children: Array
    siblings: Array
    stack_places: Array
    entry_starts: Array
    index_starts: Array


class Offsets(NamedTuple):
    """Where each part begins in the store of a factorization, after the rates within classes.

    Eliminating a state leaves its total rate out (the pivot), the `probabilities` with which it jumps to each later
    state, and the `rates` into it from each. Those are the two triangular factors.
    """

    onward_rates: int
    exit_rates: int
    pivots: int
    probabilities: int
    rates: int
    stack: int


@kernel
def tree(starts: Array, neighbours: Array, order: Array, places: Array, parents: Array, sizes: Array) -> None:
    """Fill in the elimination tree, and change `order` and `places` so that every subtree is contiguous."""
    n = len(order)
    # The parent of each state, and a short cut towards the root of its subtree so far.
    above = np.empty(n, np.int32)
    roots = np.empty(n, np.int32)
    for k in range(n):
        above[k] = -1
        roots[k] = -1
        sizes[k] = 1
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
    free = roots
    end = n
    for k in range(n - 1, -1, -1):
        if above[k] < 0:
            place = end - 1
            end -= sizes[k]
            parents[place] = -1
        else:
            place = free[above[k]]
            free[above[k]] -= sizes[k]
            parents[place] = places[order[above[k]]]
        free[k] = place - 1
        places[order[k]] = place
    for state in range(n):
        order[places[state]] = state


@kernel
def count(
    starts: Array, neighbours: Array, order: Array, places: Array, parents: Array, counts: Array, most: int
) -> int:
    """Count the entries beside each pivot. Return their total, or give up once that passes `most`."""
    last_seen = np.empty(len(order), np.int32)
    total = 0
    for k in range(len(order)):
        last_seen[k] = k
        counts[k] = 0
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            j = places[neighbours[entry]]
            while j < k and last_seen[j] != k:
                last_seen[j] = k
                counts[j] += 1
                total += 1
                j = parents[j]
        if total > most:
            break
    return total


@kernel
def group(parents: Array, counts: Array, fronts: Array) -> None:
    """Give each pivot its front."""
    front = -1
    pivots = 0
    needed = 0
    for k in range(len(parents)):
        pivots += 1
        needed += counts[k]
        stored = pivots * counts[k] + pivots * (pivots - 1) // 2
        if k == 0 or parents[k - 1] != k or stored > _PADDING * needed:
            front += 1
            pivots = 1
            needed = counts[k]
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
    """Fill in the members, children and places in the stack of the fronts. Return the size of the stack."""
    firsts, member_starts, members, children, siblings, stack_places, _, _ = fronts
    ends = np.empty(len(children), np.int64)
    last_seen = np.empty(len(children), np.int32)
    for k in range(len(order)):
        own = owners[k]
        if k == firsts[own]:
            ends[own] = member_starts[own]
        members[ends[own]] = k
        last_seen[own] = k
        ends[own] += 1
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            f = owners[places[neighbours[entry]]]
            while f < own and last_seen[f] != k:
                members[ends[f]] = k
                last_seen[f] = k
                ends[f] += 1
                f = owners[parents[firsts[f + 1] - 1]]
    top = peak = 0
    for f in range(len(children)):
        child = children[f]
        while child >= 0:
            top = stack_places[child]
            child = siblings[child]
        left = member_starts[f + 1] - member_starts[f] - (firsts[f + 1] - firsts[f])
        stack_places[f] = top
        top += left * (left + 1)
        peak = max(peak, top)
        if left:
            parent = owners[parents[firsts[f + 1] - 1]]
            siblings[f] = children[parent]
            children[parent] = f
    return peak
