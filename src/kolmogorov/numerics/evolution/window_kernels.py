"""Kernels that step a law on a window of blocks, eight states to a block.

The moves into a block are stored as pieces: eight rates whose sources lie side by side, so that a piece is
one vector load and one multiply-add. On a lattice an event is one piece; any other matrix just takes more.

A block is *core* if it may hold mass, and *fringe* if it is not core but a core block feeds it. After each
step a fringe block either becomes core or is emptied, and the mass that is emptied is counted.
"""

from typing import Any, NamedTuple

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.numerics.compiling import inlined, kernel
from kolmogorov.numerics.vectors import (
    LANES,
    bump,
    claim,
    fma,
    larger,
    largest,
    load,
    peek,
    spread,
    store,
    total,
    where_above,
)

DEPTH = 8
SWEEP = 64
CHUNK = 256

# Entries of `Window.counts` and `Window.levels`.
STEP, ACTIVE, GUARDED, SIDE, SNAPSHOTS, OPEN, WORK, SWEPT = range(8)
LOST, CREDIT, TOP, PER_STEP, CEILING, LIMIT, RESERVE, STRAIN, INVERSE = range(9)
# Entries of `Window.shared`, a cache line apart.
PARTS, QUIT, CLAIMS = 0, 1, 8
# Why `march` returns.
PAUSED, FINISHED, AT_EDGE, TOO_FAST = range(4)


class Blocks(NamedTuple):
    """A generator by blocks. `barriers` is `exits`, but infinite in states that leak."""

    first: Array
    sources: Array
    rates: Array
    exits: Array
    barriers: Array
    peaks: Array
    feeds_first: Array
    feeds: Array


class Window(NamedTuple):
    """Two buffers for the law, the blocks in use, and the counters."""

    laws: Array
    core: Array
    listed: Array
    feeders: Array
    active: Array
    guarded: Array
    counts: Array
    levels: Array
    shared: Array


class Sums(NamedTuple):
    """Poisson-weighted sums of the steps, one for each time. Sum j takes every strides[j]-th step.

    Steps wait in `snapshots`, with their weights in `waiting`, so that each sum is read once for eight.
    """

    means: Array
    lefts: Array
    rights: Array
    strides: Array
    weights: Array
    totals: Array
    losses: Array
    waiting: Array
    laws: Array
    snapshots: Array
    touched: Array


@kernel
def link_blocks(starts: Array, rows: Array, places: Array, feeds_first: Array, feeds: Array) -> None:
    """From CSC moves: write the blocks that each block feeds."""
    blocks = feeds_first.size - 1
    seen = np.full(blocks, -1, np.int32)
    fed = 0
    for j in range(places.size):
        block = places[j] // LANES
        for k in range(starts[j], starts[j + 1]):
            target = places[rows[k]] // LANES
            if seen[target] != block and target != block:
                seen[target] = block
                feeds[fed] = target
                fed += 1
        feeds_first[block + 1] = fed
    for block in range(blocks):
        feeds_first[block + 1] = max(feeds_first[block + 1], feeds_first[block])


@kernel
def cut_pieces(
    starts: Array, columns: Array, values: Array, places: Array, first: Array, sources: Array, rates: Array
) -> int:
    """From CSR moves: write `first` and the pieces, or only count them if `rates` is too short."""
    piece_of = np.full(first.size * LANES, -1, np.int32)
    count, begin, block = 0, 0, 0
    for i in range(places.size):
        while block < places[i] // LANES:
            block += 1
            first[block] = begin = count
        lane = places[i] % LANES
        for k in range(starts[i], starts[i + 1]):
            source = places[columns[k]] - lane
            if piece_of[source] < begin:
                piece_of[source] = count
                count += 1
            piece = piece_of[source]
            if piece < sources.size:
                sources[piece] = source
                rates[piece * LANES + lane] = values[k]
    for later in range(block + 1, first.size):
        first[later] = count
    return count


@kernel
def _step_blocks(blocks: Blocks, window: Window, begin: Any, end: Any) -> None:
    first, sources, rates, exits = blocks.first, blocks.sources, blocks.rates, blocks.exits
    laws, active = window.laws, window.active
    old = window.counts[SIDE] * exits.size
    new = exits.size - old
    inverse, zero, tiny = spread(window.levels[INVERSE]), spread(0.0), spread(1e-250)
    for i in range(np.uint64(begin), np.uint64(end)):
        block = np.uint64(active[i])
        at = np.int64(block) * LANES
        here = load(laws, old + at)
        flow = fma(zero - load(exits, at), here, zero)
        for piece in range(np.uint64(first[block]), np.uint64(first[block + np.uint64(1)])):
            flow = fma(load(rates, np.int64(piece) * LANES), load(laws, old + sources[piece]), flow)
        here = fma(inverse, flow, here)
        # Subnormal numbers would slow every later step.
        store(laws, new + at, where_above(here, tiny, here))


@kernel
def _work(blocks: Blocks, window: Window, own: Any) -> None:
    """Claim chunks of the step until none is left: first from this thread's part, which is in its cache."""
    shared = window.shared
    parts = shared[PARTS]
    for turn in range(parts):
        part = (own + turn) % parts
        claims = CLAIMS + 16 * part
        left = peek(shared, claims)
        while left > 0:
            # A claim that succeeds belongs to the current step, however late this thread is.
            if claim(shared, claims, left):
                size = window.counts[ACTIVE]
                end = size * (part + 1) // parts
                begin = max(size * part // parts, end - left * CHUNK)
                _step_blocks(blocks, window, begin, end - (left - 1) * CHUNK)
                bump(shared, claims + 8, -1)
            left = peek(shared, claims)


@kernel
def assist(blocks: Blocks, window: Window, own: int) -> None:
    """Help `march` with its steps until told to quit. A helper that is held up only does less."""
    while not peek(window.shared, QUIT):
        _work(blocks, window, own)


@inlined
def _step(blocks: Blocks, window: Window) -> None:
    size, shared = window.counts[ACTIVE], window.shared
    parts = shared[PARTS]
    if parts == 1:
        _step_blocks(blocks, window, np.int64(0), size)
    else:
        for part in range(parts):
            chunks = (size * (part + 1) // parts - size * part // parts + CHUNK - 1) // CHUNK
            bump(shared, CLAIMS + 16 * part + 8, chunks)
            bump(shared, CLAIMS + 16 * part, chunks)
        for part in range(parts):
            while peek(shared, CLAIMS + 16 * part + 8):
                _work(blocks, window, np.int64(0))
    window.counts[SIDE] ^= 1
    window.counts[WORK] += size


@inlined
def _threshold(window: Window) -> float:
    """The mass below which a lane is dropped: no step can spend more than a small share of the credit."""
    return float(window.levels[CREDIT] / (4 * LANES * (window.counts[GUARDED] + 4)))


@kernel
def sweep(blocks: Blocks, window: Window) -> None:
    """Empty the core blocks that have run dry, list the window anew, and find its largest rate."""
    laws, core, feeders, counts, levels = (
        window.laws,
        window.core,
        window.feeders,
        window.counts,
        window.levels,
    )
    feeds, feeds_first, size = blocks.feeds, blocks.feeds_first, blocks.exits.size
    old, threshold = counts[SIDE] * size, _threshold(window)
    top, dropped, zero = spread(0.0), 0.0, spread(0.0)
    for i in range(counts[ACTIVE]):
        block = window.active[i]
        if core[block]:
            here = load(laws, old + block * LANES)
            if largest(here) > threshold / 2 or dropped > levels[CREDIT] / 2:
                top = larger(top, where_above(here, spread(threshold / 2), load(blocks.exits, block * LANES)))
                continue
            dropped += total(here)
            core[block] = False
            store(laws, block * LANES, zero)
            store(laws, size + block * LANES, zero)
            for k in range(feeds_first[block], feeds_first[block + 1]):
                feeders[feeds[k]] -= 1
    active = guarded = 0
    for block in range(core.size):
        window.listed[block] = core[block] or feeders[block] > 0
        if window.listed[block]:
            window.active[active] = block
            active += 1
            if not core[block] or blocks.peaks[block] > levels[LIMIT]:
                window.guarded[guarded] = block
                guarded += 1
    counts[ACTIVE], counts[GUARDED], counts[SWEPT] = active, guarded, counts[STEP]
    levels[TOP] = largest(top)
    levels[LOST] += dropped
    levels[CREDIT] -= dropped


@kernel
def enter(blocks: Blocks, window: Window, block: Any) -> None:
    """Make a block core, and list those that it feeds."""
    window.core[block] = True
    counts = window.counts
    for k in range(blocks.feeds_first[block], blocks.feeds_first[block + 1]):
        fed = blocks.feeds[k]
        window.feeders[fed] += 1
        if not window.listed[fed]:
            window.listed[fed] = True
            window.active[counts[ACTIVE]] = window.guarded[counts[GUARDED]] = fed
            counts[ACTIVE] += 1
            counts[GUARDED] += 1


@kernel
def open_window(blocks: Blocks, window: Window) -> None:
    """Make every block that holds mass core. The window must be empty, with the law in its first buffer."""
    for block in range(window.core.size):
        if largest(load(window.laws, block * LANES)) > 0:
            window.core[block] = window.listed[block] = True
            window.active[window.counts[ACTIVE]] = block
            window.counts[ACTIVE] += 1
            for k in range(blocks.feeds_first[block], blocks.feeds_first[block + 1]):
                window.feeders[blocks.feeds[k]] += 1
    window.counts[GUARDED] = window.counts[ACTIVE]


@inlined
def _guard(blocks: Blocks, window: Window) -> int:
    """Empty or admit the fringe, and keep mass out of states that leak or are too fast."""
    laws, core, guarded, levels = window.laws, window.core, window.guarded, window.levels
    old, threshold, limit = window.counts[SIDE] * blocks.exits.size, _threshold(window), levels[LIMIT]
    dropped, zero, verdict = spread(0.0), spread(0.0), PAUSED
    for i in range(np.uint64(window.counts[GUARDED])):
        block = np.uint64(guarded[i])
        at = np.int64(block) * LANES
        here = load(laws, old + at)
        if not core[block]:
            if largest(here) <= threshold:
                dropped = dropped + here
                store(laws, old + at, zero)
                continue
            enter(blocks, window, np.int64(block))
        if blocks.peaks[block] > limit:
            barred = where_above(load(blocks.barriers, at), spread(limit), here)
            if largest(barred) <= threshold:
                dropped = dropped + barred
            elif largest(where_above(barred, spread(threshold), load(blocks.exits, at))) <= limit:
                verdict = max(verdict, AT_EDGE)
                continue
            elif levels[STRAIN] + total(barred) <= levels[RESERVE]:
                # A rate that creeps past the limit should not cost the leg: the reserve pays while it ends.
                levels[STRAIN] += total(barred)
                levels[LOST] += total(barred)
            else:
                verdict = TOO_FAST
                continue
            store(laws, old + at, here - barred)
    levels[LOST] += total(dropped)
    levels[CREDIT] -= total(dropped)
    return verdict


@kernel
def flush(sums: Sums, window: Window) -> None:
    """Add the waiting snapshots to the sums."""
    snapshots, waiting, laws = sums.snapshots, sums.waiting, sums.laws
    depth, begin, end = window.counts[SNAPSHOTS], window.counts[OPEN], window.counts[OPEN]
    while end < sums.means.size and sums.lefts[end] <= window.counts[STEP]:
        end += 1
    for block in range(sums.touched.size if depth else 0):
        if not sums.touched[block]:
            continue
        sums.touched[block] = False
        at = block * DEPTH * LANES
        for j in range(begin, end):
            place = j * laws.shape[1] + block * LANES
            even, odd = load(laws, place), spread(0.0)
            for slot in range(0, DEPTH, 2):
                even = fma(spread(waiting[j, slot]), load(snapshots, at + slot * LANES), even)
                odd = fma(spread(waiting[j, slot + 1]), load(snapshots, at + (slot + 1) * LANES), odd)
            store(laws, place, even + odd)
        for slot in range(DEPTH):
            store(snapshots, at + slot * LANES, spread(0.0))
    for j in range(begin, end):
        store(waiting, j * DEPTH, spread(0.0))
    while begin < end and sums.rights[begin] < window.counts[STEP]:
        begin += 1
    window.counts[SNAPSHOTS], window.counts[OPEN] = 0, begin


@inlined
def _record(sums: Sums, window: Window, size: int) -> None:
    """Keep this step if some sum takes it."""
    counts, wanted = window.counts, False
    step, slot = counts[STEP], counts[SNAPSHOTS]
    for j in range(counts[OPEN], sums.means.size):
        if sums.lefts[j] > step:
            break
        if step <= sums.rights[j]:
            if step & (sums.strides[j] - 1) == 0:
                wanted = True
                sums.waiting[j, slot] = sums.weights[j]
                sums.totals[j] += sums.weights[j]
                sums.losses[j] = window.levels[LOST]
            sums.weights[j] *= sums.means[j] / (step + 1)
    if wanted:
        laws, snapshots, old = window.laws, sums.snapshots, counts[SIDE] * size
        for i in range(counts[ACTIVE]):
            block = window.active[i]
            if window.core[block]:
                sums.touched[block] = True
                store(snapshots, (block * DEPTH + slot) * LANES, load(laws, old + block * LANES))
        counts[SNAPSHOTS] += 1


@kernel
def march(blocks: Blocks, window: Window, sums: Sums, last: int, look: float, effort: int) -> int:
    """Step until step `last` is recorded, or something needs a decision.

    It pauses after `effort` blocks, and at the first sweep from step `look` on.
    """
    counts, levels = window.counts, window.levels
    effort += counts[WORK]
    while True:
        verdict = _guard(blocks, window)
        if verdict != PAUSED:
            return verdict
        if counts[STEP] >= counts[SWEPT] + min(SWEEP, 8 + counts[STEP] // 4):
            sweep(blocks, window)
            if counts[STEP] >= look or (levels[STRAIN] > levels[RESERVE] / 30 and look < np.inf):
                return PAUSED
        _record(sums, window, blocks.exits.size)
        if counts[STEP] >= last:
            counts[STEP] += 1
            return FINISHED
        if counts[SNAPSHOTS] == DEPTH:
            flush(sums, window)
        _step(blocks, window)
        counts[STEP] += 1
        levels[CREDIT] = min(
            levels[CREDIT] + levels[PER_STEP], levels[CEILING] - levels[LOST] + levels[STRAIN]
        )
        if counts[WORK] >= effort:
            return PAUSED
