"""Kernels that keep a window of blocks around the mass.

A block is *core* if it may hold mass, and *fringe* if it is not core but a core block feeds it. After each
step a fringe block either becomes core or is emptied, and the mass that is emptied is counted. The same goes
for states that leak or are too fast, except that the kernel returns when they need room.
"""

from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.blocks import Blocks
from kolmogorov.integrators.kernels.streaming import MOST_STREAMED
from kolmogorov.linalg.compiling import inlined, lean_kernel
from kolmogorov.linalg.simd import LANES, larger, largest, load, spread, store, total, where_above

CHUNK = 64

# Entries of `Window.counts` and `Window.levels`.
STEP, ACTIVE, GUARDED, SIDE, SNAPSHOTS, OPEN, WORK, SWEPT, BEGUN, TASK, COLLECTED, DOUBTS = range(12)
LOST, CREDIT, TOP, PER_STEP, CEILING, LIMIT, RESERVE, STRAIN, INVERSE = range(9)
# Entries of `Window.shared`. Each part has a ticket on a cache line of its own: 2 to do, 1 taken, 0 done.
PARTS, QUIT, TICKETS = 0, 1, 16
# Why `march` returns.
PAUSED, DUE, FINISHED, FULL, AT_EDGE, TOO_FAST = range(6)


class Window(NamedTuple):
    """Two buffers for the law, the blocks in use, and the counters.

    For each chunk, `reports` holds the mass that the last step dropped and the number of blocks that it left
    to decide. Those blocks are in `doubts`. `runs[i]` entries of `active`, from i on, can be streamed as one.
    """

    laws: Array
    core: Array
    listed: Array
    guarded: Array
    feeders: Array
    active: Array
    runs: Array
    doubts: Array
    reports: Array
    counts: Array
    levels: Array
    shared: Array


@inlined
def drop_level(window: Window) -> float:
    """The mass below which a lane is dropped: no step can spend more than a small share of the credit."""
    return float(window.levels[CREDIT] / (4 * LANES * (window.counts[GUARDED] + 4)))


@lean_kernel
def sweep(blocks: Blocks, window: Window) -> None:
    """Empty the core blocks that have run dry, list the window anew, and find its largest rate."""
    laws, core, feeders, counts, levels = (
        window.laws,
        window.core,
        window.feeders,
        window.counts,
        window.levels,
    )
    feeds, feeds_first, size = blocks.feeds, blocks.feeds_first, blocks.exit_rates.size
    old, threshold = counts[SIDE] * size, drop_level(window)
    top, dropped, zero = spread(0.0), 0.0, spread(0.0)
    for i in range(counts[ACTIVE]):
        block = window.active[i]
        if core[block]:
            here = load(laws, old + block * LANES)
            if largest(here) > threshold / 2 or dropped > levels[CREDIT] / 2:
                top = larger(
                    top, where_above(here, spread(threshold / 2), load(blocks.exit_rates, block * LANES))
                )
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
            window.guarded[block] = not core[block] or blocks.peaks[block] > levels[LIMIT]
            guarded += window.guarded[block]
    window.runs[active] = 0
    for i in range(active - 1, -1, -1):
        block = window.active[i]
        plain = (
            not window.guarded[block] and 0 < blocks.first[block + 1] - blocks.first[block] <= MOST_STREAMED
        )
        joined = i + 1 < active and window.active[i + 1] == block + 1 and blocks.follows[block + 1]
        window.runs[i] = plain * (1 + joined * window.runs[i + 1])
    counts[ACTIVE], counts[GUARDED], counts[SWEPT] = active, guarded, counts[STEP]
    levels[TOP] = largest(top)
    levels[LOST] += dropped
    levels[CREDIT] -= dropped


@lean_kernel
def enter(blocks: Blocks, window: Window, block: Any) -> None:
    """Make a block core, and list those that it feeds."""
    window.core[block] = True
    counts = window.counts
    for k in range(blocks.feeds_first[block], blocks.feeds_first[block + 1]):
        fed = blocks.feeds[k]
        window.feeders[fed] += 1
        if not window.listed[fed]:
            window.listed[fed] = window.guarded[fed] = True
            window.active[counts[ACTIVE]], window.runs[counts[ACTIVE]] = fed, 0
            counts[ACTIVE] += 1
            counts[GUARDED] += 1


@lean_kernel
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
def decide(blocks: Blocks, window: Window) -> int:
    """Admit the fringe blocks that have filled, and keep mass out of states that leak or are too fast."""
    laws, levels, verdict = window.laws, window.levels, PAUSED
    old, threshold, limit = window.counts[SIDE] * blocks.exit_rates.size, drop_level(window), levels[LIMIT]
    for i in range(window.counts[DOUBTS]):
        block = np.int64(window.doubts[i])
        at = block * LANES
        if not window.core[block]:
            enter(blocks, window, block)
        here = load(laws, old + at)
        barred = where_above(load(blocks.barriers, at), spread(limit), here)
        if largest(barred) <= threshold:
            levels[CREDIT] -= total(barred)
        elif largest(where_above(barred, spread(threshold), load(blocks.exit_rates, at))) <= limit:
            verdict = max(verdict, AT_EDGE)
            continue
        elif levels[STRAIN] + total(barred) <= levels[RESERVE]:
            # A rate that creeps past the limit should not cost the leg: the reserve pays while it ends.
            levels[STRAIN] += total(barred)
        else:
            verdict = TOO_FAST
            continue
        levels[LOST] += total(barred)
        store(laws, old + at, here - barred)
    window.counts[DOUBTS] = 0
    return verdict
