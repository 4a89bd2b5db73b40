"""The power steps p ← P p of uniformization on an active set, and their Poisson-weighted sums.

Threads share the list of active blocks in fixed chunks, and each keeps to its own: a cache line that crosses between
cores costs as much as ten blocks' work. Sums over chunks are taken in order, so threads change no bit.
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.kernels.active_set import (
    ACTIVE,
    BLOCK_UPDATES,
    BUDGET,
    BUDGET_CAP,
    BUDGET_PER_STEP,
    BUFFERED,
    CHUNK,
    COLLECTED,
    DROPPED,
    END_OPEN,
    FINISHED,
    FIRST_OPEN,
    HALF,
    INVERSE_RATE,
    LAST_PRUNED,
    PAUSED,
    PENDING,
    RATE_LIMIT,
    RESERVE,
    RESERVE_USED,
    REVIEW_DUE,
    STEP,
    SUMS_FULL,
    TASK,
    ActiveSet,
    drop_threshold,
    prune,
    resolve_pending,
)
from kolmogorov.integrators.kernels.blocks import Blocks
from kolmogorov.integrators.kernels.streaming import TINY, add_segments, stream
from kolmogorov.linalg.compiling import inlined, lean_kernel
from kolmogorov.linalg.simd import (
    LANES,
    bump,
    claim,
    fma,
    largest,
    load,
    peek,
    spread,
    store,
    total,
    where_above,
)

# So many iterates are buffered before they are added to the sums. A sum's weights for them fill one vector.
BUFFER_DEPTH = LANES
# Once one of so many parts of the reserve is used, the interval should end: the rest must last until it has.
RESERVE_PARTS = 30

# Pruning passes over all blocks, so it is done only every so many steps. Early on, when the active set
# changes fastest, it is done more often: the gap grows by one for every few steps taken.
_LEAST_PRUNING_GAP = 8
_MOST_PRUNING_GAP = 128
_STEPS_PER_GAP = 8

# The values of `counts[TASK]`.
_STEPPING = 0
_STEPPING_AND_BUFFERING = 1
_FLUSHING = 2

# The entries of `ActiveSet.shared`.
THREADS = 0
QUIT = 1
# Thread k has a ticket at TICKET_SPACING × (k + 1), on a cache line of its own. It counts down as the thread's
# part of a task is offered (2), claimed (1) and done (0).
TICKET_SPACING = 16
_OFFERED = 2


class PoissonSums(NamedTuple):
    """Σ_k w_k P^k p for each of several times, where w_k is proportional to the Poisson probability of k.

    Attributes
    ----------
    means, lefts, rights, strides
        For each sum: the Poisson mean, its first and last k, and the power of two that each k must be a multiple of.
    weights
        The w_k of the current step. It starts at 1.
    totals
        The sum of the weights that were used, by which the vector is divided in the end.
    dropped
        The mass that had been dropped by the sum's latest term.
    vectors
        rows × lanes. The rows are a ring: each serves a later sum once its own has been collected.
    buffered
        blocks × `BUFFER_DEPTH` × 8, flat. Iterates wait here, so that each row is read once for several.
    buffered_weights
        sums × `BUFFER_DEPTH`: their weights.
    is_buffered
        By block: whether it has anything in the buffer.
    """

    means: Array
    lefts: Array
    rights: Array
    strides: Array
    weights: Array
    totals: Array
    dropped: Array
    vectors: Array
    buffered: Array
    buffered_weights: Array
    is_buffered: Array


@lean_kernel
def power_steps(
    blocks: Blocks, active_set: ActiveSet, sums: PoissonSums, last: int, review: float, most_updates: int
) -> int:
    """Step until iterate `last` is in the sums, or Python must act. Returns the reason for stopping.

    A review is due at the first pruning from step `review` on. It pauses after about `most_updates` blocks, which
    must change no result, because a clock helps to choose that number.
    """
    counts = active_set.counts
    levels = active_set.levels
    pause = counts[BLOCK_UPDATES] + most_updates
    while counts[STEP] <= last:
        reason = resolve_pending(blocks, active_set)
        if reason != PAUSED or counts[BLOCK_UPDATES] >= pause:
            return reason
        first_without_row = counts[COLLECTED] + len(sums.vectors)
        if first_without_row < sums.lefts.size and sums.lefts[first_without_row] <= counts[STEP]:
            return SUMS_FULL
        gap = min(_MOST_PRUNING_GAP, _LEAST_PRUNING_GAP + counts[STEP] // _STEPS_PER_GAP)
        if counts[STEP] >= counts[LAST_PRUNED] + gap:
            prune(blocks, active_set)
            near_limit = levels[RESERVE_USED] > levels[RESERVE] / RESERVE_PARTS
            if counts[STEP] >= review or (near_limit and review < np.inf):
                return REVIEW_DUE
        _step(blocks, active_set, sums, _record_weights(sums, active_set))
        if counts[BUFFERED] == BUFFER_DEPTH:
            flush(blocks, active_set, sums)
        unspent = levels[BUDGET_CAP] - levels[DROPPED] + levels[RESERVE_USED]
        levels[BUDGET] = min(levels[BUDGET] + levels[BUDGET_PER_STEP], unspent)
    return FINISHED


@lean_kernel
def flush(blocks: Blocks, active_set: ActiveSet, sums: PoissonSums) -> None:
    """Add the buffered iterates to the sums."""
    counts = active_set.counts
    begin = counts[FIRST_OPEN]
    end = begin
    while end < sums.means.size and sums.lefts[end] < counts[STEP]:
        end += 1
    if counts[BUFFERED]:
        counts[END_OPEN] = end
        _share_out(blocks, active_set, sums, np.int64(_FLUSHING))
        # The threads saw only the active blocks. Others may have been pruned since they were buffered.
        for block in range(sums.is_buffered.size):
            if sums.is_buffered[block]:
                _flush_block(sums, block, begin, end, begin % len(sums.vectors))
    for j in range(begin, end):
        store(sums.buffered_weights, j * BUFFER_DEPTH, spread(0.0))
    while begin < end and sums.rights[begin] < counts[STEP]:
        begin += 1
    counts[BUFFERED] = 0
    counts[FIRST_OPEN] = begin


@lean_kernel
def assist(blocks: Blocks, active_set: ActiveSet, sums: PoissonSums, part: int) -> None:
    """On a thread of its own, do one part of each task of `power_steps`, until told to quit."""
    shared = active_set.shared
    ticket = TICKET_SPACING * (part + 1)
    while not peek(shared, QUIT):
        if peek(shared, ticket) == _OFFERED and claim(shared, ticket, _OFFERED):
            _do_part(blocks, active_set, sums, part)
            bump(shared, ticket, -1)


@inlined
def _record_weights(sums: PoissonSums, active_set: ActiveSet) -> bool:
    """Note the weight of the current iterate in each sum that takes it, and tell whether any does."""
    step = active_set.counts[STEP]
    slot = active_set.counts[BUFFERED]
    wanted = False
    for j in range(active_set.counts[FIRST_OPEN], sums.means.size):
        if sums.lefts[j] > step:
            break
        if step <= sums.rights[j]:
            if step & (sums.strides[j] - 1) == 0:
                wanted = True
                sums.buffered_weights[j, slot] = sums.weights[j]
                sums.totals[j] += sums.weights[j]
                sums.dropped[j] = active_set.levels[DROPPED]
            sums.weights[j] *= sums.means[j] / (step + 1)
    return wanted


@inlined
def _step(blocks: Blocks, active_set: ActiveSet, sums: PoissonSums, buffering: bool) -> None:
    """Take one power step, and gather what its chunks report."""
    counts = active_set.counts
    _share_out(blocks, active_set, sums, np.int64(_STEPPING_AND_BUFFERING if buffering else _STEPPING))
    pending = 0
    dropped = 0.0
    for chunk in range((counts[ACTIVE] + CHUNK - 1) // CHUNK):
        dropped += active_set.chunk_results[2 * chunk]
        for i in range(int(active_set.chunk_results[2 * chunk + 1])):
            active_set.pending[pending] = active_set.pending[chunk * CHUNK + i]
            pending += 1
    active_set.levels[DROPPED] += dropped
    active_set.levels[BUDGET] -= dropped
    counts[PENDING] = pending
    if buffering:
        counts[BUFFERED] += 1
    counts[HALF] ^= 1
    counts[BLOCK_UPDATES] += counts[ACTIVE]
    counts[STEP] += 1


@lean_kernel
def _share_out(blocks: Blocks, active_set: ActiveSet, sums: PoissonSums, task: np.int64) -> None:
    """Do a task on all threads. This one does the first part, and then those that no other has claimed."""
    active_set.counts[TASK] = task
    shared = active_set.shared
    for part in range(1, shared[THREADS]):
        bump(shared, TICKET_SPACING * (part + 1), _OFFERED)
    # A plain 0 would have a type of its own, for which Numba would compile `_do_part` again.
    _do_part(blocks, active_set, sums, np.int64(0))
    for part in range(1, shared[THREADS]):
        if claim(shared, TICKET_SPACING * (part + 1), _OFFERED):
            _do_part(blocks, active_set, sums, part)
            bump(shared, TICKET_SPACING * (part + 1), -1)
    for part in range(1, shared[THREADS]):
        while peek(shared, TICKET_SPACING * (part + 1)):
            pass


@lean_kernel
def _do_part(blocks: Blocks, active_set: ActiveSet, sums: PoissonSums, part: int | np.int64) -> None:
    counts = active_set.counts
    parts = active_set.shared[THREADS]
    chunks = (counts[ACTIVE] + CHUNK - 1) // CHUNK
    begin = chunks * part // parts
    end = chunks * (part + 1) // parts
    if counts[TASK] != _FLUSHING:
        _step_chunks(blocks, active_set, sums, begin, end)
        return
    first_row = counts[FIRST_OPEN] % len(sums.vectors)
    for i in range(begin * CHUNK, min(end * CHUNK, counts[ACTIVE])):
        block = np.int64(active_set.active[i])
        if sums.is_buffered[block]:
            _flush_block(sums, block, counts[FIRST_OPEN], counts[END_OPEN], first_row)


@inlined
def _step_chunks(blocks: Blocks, active_set: ActiveSet, sums: PoissonSums, begin: int, end: int) -> None:
    """Write the next iterate on the chunks from `begin` to `end`, and buffer the current one if that is the task.

    Indices are unsigned where they can be, which spares Numba's test for negative ones.
    """
    first = blocks.first
    sources = blocks.sources
    rates = blocks.rates
    exit_rates = blocks.exit_rates
    iterates = active_set.iterates
    active = active_set.active
    counts = active_set.counts
    active_count = counts[ACTIVE]
    old = counts[HALF] * exit_rates.size
    new = exit_rates.size - old
    threshold = drop_threshold(active_set)
    limit = active_set.levels[RATE_LIMIT]
    buffering = counts[TASK] == _STEPPING_AND_BUFFERING
    slot = counts[BUFFERED]
    inverse = spread(active_set.levels[INVERSE_RATE])
    zero = spread(0.0)
    one = np.uint64(1)
    for chunk in range(begin, end):
        dropped = zero
        pending = 0
        low = np.uint64(chunk * CHUNK)
        high = np.uint64(min(active_count, (chunk + 1) * CHUNK))
        i = low
        while i < high:
            block = np.uint64(active[i])
            run = min(np.uint64(active_set.run_lengths[i]), high - i)
            lane = np.int64(block) * LANES
            segment = first[block]
            end_segment = first[block + one]
            i += max(run, one)
            if run:
                segments = end_segment - segment
                stream(rates, sources, exit_rates, iterates, old, new, lane, segment, segments, run, inverse)
                continue
            mass = load(iterates, old + lane)
            flow = fma(zero - load(exit_rates, lane), mass, zero)
            flow = add_segments(flow, rates, sources, iterates, old, segment, end_segment)
            mass = fma(inverse, flow, mass)
            mass = where_above(mass, spread(TINY), mass)
            if active_set.is_checked[block]:
                stray = mass
                if active_set.is_interior[block]:
                    stray = where_above(load(blocks.barriers, lane), spread(limit), mass)
                if largest(stray) <= threshold:
                    dropped = dropped + stray
                    mass = mass - stray
                else:
                    active_set.pending[chunk * CHUNK + pending] = block
                    pending += 1
            store(iterates, new + lane, mass)
        active_set.chunk_results[2 * chunk] = total(dropped)
        active_set.chunk_results[2 * chunk + 1] = pending
        if buffering:
            for kept in active[low:high]:
                sums.is_buffered[kept] = True
                store(sums.buffered, (kept * BUFFER_DEPTH + slot) * LANES, load(iterates, old + kept * LANES))


@lean_kernel
def _flush_block(sums: PoissonSums, block: int | np.int64, begin: int, end: int, first_row: int) -> None:
    """Add one block of the buffer to the sums from `begin` to `end`, and clear it."""
    buffered = sums.buffered
    weights = sums.buffered_weights
    vectors = sums.vectors
    sums.is_buffered[block] = False
    start = block * BUFFER_DEPTH * LANES
    row = first_row
    for j in range(begin, end):
        place = row * vectors.shape[1] + block * LANES
        row = row + 1 if row + 1 < len(vectors) else 0
        # Two chains of multiply-adds, so that neither waits for the other.
        even = load(vectors, place)
        odd = spread(0.0)
        for slot in range(0, BUFFER_DEPTH, 2):
            even = fma(spread(weights[j, slot]), load(buffered, start + slot * LANES), even)
            odd = fma(spread(weights[j, slot + 1]), load(buffered, start + (slot + 1) * LANES), odd)
        store(vectors, place, even + odd)
    for slot in range(BUFFER_DEPTH):
        store(buffered, start + slot * LANES, spread(0.0))
