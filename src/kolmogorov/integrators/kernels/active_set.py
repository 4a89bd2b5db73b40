"""Kernels that keep the active set: the blocks on which a power step is computed.

A block is *interior* if it may hold mass. It is in the *halo* if it is not interior, but an interior block has a
transition into it. After each step, what has reached a halo block is either so little that it is dropped, and
counted as error, or the block joins the interior. States that leak, or whose exit rate is above the limit, are
*barred*: mass that reaches them is dropped likewise, and once it is too much the kernel returns to Python.
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.kernels.blocks import Blocks
from kolmogorov.integrators.kernels.streaming import MOST_STREAMED
from kolmogorov.linalg.compiling import inlined, lean_kernel
from kolmogorov.linalg.simd import LANES, larger, largest, load, spread, store, total, where_above

# The list of active blocks is cut into chunks of this many, whatever the number of threads.
CHUNK = 64

# The entries of `ActiveSet.counts`.
STEP = 0  # Power steps taken.
ACTIVE = 1  # Active blocks.
CHECKED = 2  # Active blocks that are checked after each step.
HALF = 3  # Which half of `iterates` is the current one.
PENDING = 4  # Blocks that wait for `resolve_pending`.
LAST_PRUNED = 5  # The step at which `prune` last ran.
BLOCK_UPDATES = 6  # The active blocks of all steps together.
TASK = 7  # What the threads are to do.
BUFFERED = 8  # Iterates that wait to be added to the Poisson sums.
COLLECTED = 9  # Poisson sums that Python has taken away.
FIRST_OPEN = 10  # The first Poisson sum that is not complete.
END_OPEN = 11  # One past the last Poisson sum that has begun.
COUNTS = 12

# The entries of `ActiveSet.levels`.
DROPPED = 0  # All the mass dropped so far.
BUDGET = 1  # The mass that may be dropped now.
BUDGET_PER_STEP = 2  # What each step adds to the budget.
BUDGET_CAP = 3  # The most that may be dropped in all, apart from the reserve.
RESERVE = 4  # The mass that may be dropped besides, from states that are too fast.
RESERVE_USED = 5
TOP_RATE = 6  # The largest exit rate among the states that hold mass.
RATE_LIMIT = 7  # States with a higher exit rate are barred.
INVERSE_RATE = 8  # 1/Λ, where P = I + Q/Λ.
LEVELS = 9

# Why the power steps stop. Of two reasons, the higher counts.
PAUSED = 0  # Only to let Python see signals.
REVIEW_DUE = 1  # The rate controller should have a look.
FINISHED = 2
SUMS_FULL = 3  # A Poisson sum is to begin, and its row has not been collected.
AT_EDGE = 4  # Mass has reached states that leak.
TOO_FAST = 5  # Mass has reached states above the rate limit.

# A step may drop at most 1/4 of the budget, so that there is always some left.
_BUDGET_PARTS = 4
# Counted on top of the checked blocks, which may be none.
_SPARE_BLOCKS = 4


class ActiveSet(NamedTuple):
    """The iterate P^k p, and the blocks on which it lives.

    Attributes
    ----------
    iterates
        2 × lanes, flat. A step reads one half and writes the other.
    is_interior, is_active
        By block. The active blocks are the interior and the halo.
    is_checked
        By block: whether it is in the halo or has a barred state.
    upstream
        By block: the number of interior blocks that have a transition into it.
    active
        The list of active blocks.
    run_lengths
        So many entries of `active`, from each one on, can be streamed as one run. 0 if it needs the general loop.
    pending
        The checked blocks that received too much mass to drop.
    chunk_results
        chunks × 2, flat: the mass that the last step dropped in each chunk, and its number of pending blocks.
    counts, levels
        The integers and the floats that are named above. Arrays are how a kernel keeps them between calls.
    shared
        The counters through which threads work together. See `power_steps`.
    """

    iterates: Array
    is_interior: Array
    is_active: Array
    is_checked: Array
    upstream: Array
    active: Array
    run_lengths: Array
    pending: Array
    chunk_results: Array
    counts: Array
    levels: Array
    shared: Array


@inlined
def drop_threshold(active_set: ActiveSet) -> float:
    """The mass below which a lane is dropped."""
    blocks = active_set.counts[CHECKED] + _SPARE_BLOCKS
    return float(active_set.levels[BUDGET] / (_BUDGET_PARTS * LANES * blocks))


@lean_kernel
def activate(blocks: Blocks, active_set: ActiveSet) -> None:
    """Make every block that holds mass interior. The set must be empty, with its iterate in the first half."""
    counts = active_set.counts
    for block in range(active_set.is_interior.size):
        if largest(load(active_set.iterates, block * LANES)) > 0:
            active_set.is_interior[block] = True
            active_set.is_active[block] = True
            active_set.active[counts[ACTIVE]] = block
            counts[ACTIVE] += 1
            for k in range(blocks.downstream_first[block], blocks.downstream_first[block + 1]):
                active_set.upstream[blocks.downstream[k]] += 1
    counts[CHECKED] = counts[ACTIVE]


@lean_kernel
def prune(blocks: Blocks, active_set: ActiveSet) -> None:
    """Drop the interior blocks that have next to no mass, find the top rate, and list the active blocks anew."""
    iterates = active_set.iterates
    is_interior = active_set.is_interior
    counts = active_set.counts
    levels = active_set.levels
    size = blocks.exit_rates.size
    current = counts[HALF] * size
    # Half of what it takes to join the interior, so that a block does not go in and out by turns.
    threshold = drop_threshold(active_set) / 2
    zero = spread(0.0)
    top_rates = zero
    dropped = 0.0
    for i in range(counts[ACTIVE]):
        block = active_set.active[i]
        if not is_interior[block]:
            continue
        mass = load(iterates, current + block * LANES)
        if largest(mass) > threshold or dropped > levels[BUDGET] / 2:
            exit_rates = load(blocks.exit_rates, block * LANES)
            top_rates = larger(top_rates, where_above(mass, spread(threshold), exit_rates))
            continue
        dropped += total(mass)
        is_interior[block] = False
        store(iterates, block * LANES, zero)
        store(iterates, size + block * LANES, zero)
        for k in range(blocks.downstream_first[block], blocks.downstream_first[block + 1]):
            active_set.upstream[blocks.downstream[k]] -= 1
    _list_active(blocks, active_set)
    counts[LAST_PRUNED] = counts[STEP]
    levels[TOP_RATE] = largest(top_rates)
    levels[DROPPED] += dropped
    levels[BUDGET] -= dropped


@inlined
def _list_active(blocks: Blocks, active_set: ActiveSet) -> None:
    """List the interior and its halo in order, and find the runs among them."""
    is_interior = active_set.is_interior
    is_checked = active_set.is_checked
    active = active_set.active
    run_lengths = active_set.run_lengths
    count = 0
    checked = 0
    for block in range(is_interior.size):
        active_set.is_active[block] = is_interior[block] or active_set.upstream[block] > 0
        if active_set.is_active[block]:
            active[count] = block
            count += 1
            is_checked[block] = not is_interior[block] or blocks.peaks[block] > active_set.levels[RATE_LIMIT]
            if is_checked[block]:
                checked += 1
    run_lengths[count] = 0
    for i in range(count - 1, -1, -1):
        block = active[i]
        segments = blocks.first[block + 1] - blocks.first[block]
        if is_checked[block] or not 0 < segments <= MOST_STREAMED:
            run_lengths[i] = 0
        elif i + 1 < count and active[i + 1] == block + 1 and blocks.follows[block + 1]:
            run_lengths[i] = 1 + run_lengths[i + 1]
        else:
            run_lengths[i] = 1
    active_set.counts[ACTIVE] = count
    active_set.counts[CHECKED] = checked


@lean_kernel
def _admit(blocks: Blocks, active_set: ActiveSet, block: np.int64) -> None:
    """Make a halo block interior, and extend the halo past it."""
    counts = active_set.counts
    active_set.is_interior[block] = True
    for k in range(blocks.downstream_first[block], blocks.downstream_first[block + 1]):
        target = blocks.downstream[k]
        active_set.upstream[target] += 1
        if not active_set.is_active[target]:
            active_set.is_active[target] = True
            active_set.is_checked[target] = True
            active_set.active[counts[ACTIVE]] = target
            active_set.run_lengths[counts[ACTIVE]] = 0
            counts[ACTIVE] += 1
            counts[CHECKED] += 1


@inlined
def resolve_pending(blocks: Blocks, active_set: ActiveSet) -> int:
    """Admit the pending blocks, and empty their barred states.

    Returns `AT_EDGE` or `TOO_FAST` if one of those holds too much to drop, and otherwise `PAUSED`.
    """
    iterates = active_set.iterates
    levels = active_set.levels
    current = active_set.counts[HALF] * blocks.exit_rates.size
    threshold = drop_threshold(active_set)
    limit = levels[RATE_LIMIT]
    reason = PAUSED
    for i in range(active_set.counts[PENDING]):
        block = np.int64(active_set.pending[i])
        lane = block * LANES
        if not active_set.is_interior[block]:
            _admit(blocks, active_set, block)
        mass = load(iterates, current + lane)
        barred = where_above(load(blocks.barriers, lane), spread(limit), mass)
        if largest(barred) <= threshold:
            levels[BUDGET] -= total(barred)
        elif largest(where_above(barred, spread(threshold), load(blocks.exit_rates, lane))) <= limit:
            # They are slow enough, so they are barred because they leak.
            reason = max(reason, AT_EDGE)
            continue
        elif levels[RESERVE_USED] + total(barred) <= levels[RESERVE]:
            # A rate that creeps past the limit should not cost the interval: the reserve pays while it ends.
            levels[RESERVE_USED] += total(barred)
        else:
            reason = TOO_FAST
            continue
        levels[DROPPED] += total(barred)
        store(iterates, current + lane, mass - barred)
    active_set.counts[PENDING] = 0
    return reason
