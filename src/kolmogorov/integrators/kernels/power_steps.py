"""Kernels that step a law on its window, and add the steps to Poisson-weighted sums.

Threads share the list of blocks in fixed chunks, and each keeps to its own: a cache line that crosses between
cores costs as much as ten blocks' work. Sums over chunks are taken in order, so threads change no bit.
"""

from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.blocks import Blocks
from kolmogorov.integrators.kernels.active_set import (
    ACTIVE,
    BEGUN,
    CEILING,
    CHUNK,
    COLLECTED,
    CREDIT,
    DOUBTS,
    DUE,
    FINISHED,
    FULL,
    INVERSE,
    LIMIT,
    LOST,
    OPEN,
    PARTS,
    PAUSED,
    PER_STEP,
    QUIT,
    RESERVE,
    SIDE,
    SNAPSHOTS,
    STEP,
    STRAIN,
    SWEPT,
    TASK,
    TICKETS,
    WORK,
    Window,
    decide,
    drop_level,
    sweep,
)
from kolmogorov.integrators.kernels.streaming import TINY, add_pieces, stream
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

DEPTH = 8
_SWEEP = 128
STEPPING, RECORDING, FLUSHING = range(3)


class Sums(NamedTuple):
    """Poisson-weighted sums of the steps, one for each time. Sum j takes every strides[j]-th step.

    Steps wait in `snapshots`, with their weights in `waiting`, so that each sum is read once for eight. The rows of
    `laws` are a ring: a row serves a later sum once its own has been collected.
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


@inlined
def _step_chunks(blocks: Blocks, window: Window, sums: Sums, begin: Any, end: Any) -> None:
    first, sources, rates, exit_rates = blocks.first, blocks.sources, blocks.rates, blocks.exit_rates
    laws, active, guarded, counts = window.laws, window.active, window.guarded, window.counts
    old, size, threshold, limit = (
        counts[SIDE] * exit_rates.size,
        counts[ACTIVE],
        drop_level(window),
        window.levels[LIMIT],
    )
    new, slot = exit_rates.size - old, counts[SNAPSHOTS] if counts[TASK] == RECORDING else -1
    inverse, zero, tiny = spread(window.levels[INVERSE]), spread(0.0), spread(TINY)
    one = np.uint64(1)
    for chunk in range(begin, end):
        dropped, doubts, low, high = (
            zero,
            0,
            np.uint64(chunk * CHUNK),
            np.uint64(min(size, (chunk + 1) * CHUNK)),
        )
        i = low
        while i < high:
            block, length = np.uint64(active[i]), min(np.uint64(window.runs[i]), high - i)
            at, piece, end_piece = np.int64(block) * LANES, first[block], first[block + one]
            i += max(length, one)
            if length:
                stream(
                    rates, sources, exit_rates, laws, old, new, at, piece, end_piece - piece, length, inverse
                )
                continue
            here = load(laws, old + at)
            flow = fma(zero - load(exit_rates, at), here, zero)
            flow = add_pieces(flow, rates, sources, laws, old, piece, end_piece)
            here = fma(inverse, flow, here)
            here = where_above(here, tiny, here)
            if guarded[block]:
                barred = (
                    where_above(load(blocks.barriers, at), spread(limit), here)
                    if window.core[block]
                    else here
                )
                if largest(barred) <= threshold:
                    dropped, here = dropped + barred, here - barred
                else:
                    window.doubts[chunk * CHUNK + doubts] = block
                    doubts += 1
            store(laws, new + at, here)
        window.reports[2 * chunk], window.reports[2 * chunk + 1] = total(dropped), doubts
        for kept in active[low : high if slot >= 0 else low]:
            sums.touched[kept] = True
            store(sums.snapshots, (kept * DEPTH + slot) * LANES, load(laws, old + kept * LANES))


@lean_kernel
def _flush_block(sums: Sums, block: Any, begin: Any, end: Any, first: Any) -> None:
    snapshots, waiting, laws = sums.snapshots, sums.waiting, sums.laws
    sums.touched[block], at = False, block * DEPTH * LANES
    row = first
    for j in range(begin, end):
        place, row = row * laws.shape[1] + block * LANES, row + 1 if row + 1 < len(laws) else 0
        even, odd = load(laws, place), spread(0.0)
        for slot in range(0, DEPTH, 2):
            even = fma(spread(waiting[j, slot]), load(snapshots, at + slot * LANES), even)
            odd = fma(spread(waiting[j, slot + 1]), load(snapshots, at + (slot + 1) * LANES), odd)
        store(laws, place, even + odd)
    for slot in range(DEPTH):
        store(snapshots, at + slot * LANES, spread(0.0))


@lean_kernel
def _do_part(blocks: Blocks, window: Window, sums: Sums, part: Any) -> None:
    counts, parts = window.counts, window.shared[PARTS]
    chunks = (counts[ACTIVE] + CHUNK - 1) // CHUNK
    begin, end = chunks * part // parts, chunks * (part + 1) // parts
    if counts[TASK] != FLUSHING:
        _step_chunks(blocks, window, sums, begin, end)
        return
    first = counts[OPEN] % len(sums.laws)
    for i in range(begin * CHUNK, min(end * CHUNK, counts[ACTIVE])):
        if sums.touched[window.active[i]]:
            _flush_block(sums, np.int64(window.active[i]), counts[OPEN], counts[BEGUN], first)


@lean_kernel
def assist(blocks: Blocks, window: Window, sums: Sums, part: int) -> None:
    """Do one part of each task of `march`, until told to quit."""
    ticket = TICKETS * (part + 1)
    while not peek(window.shared, QUIT):
        if peek(window.shared, ticket) == 2 and claim(window.shared, ticket, 2):
            _do_part(blocks, window, sums, part)
            bump(window.shared, ticket, -1)


@lean_kernel
def _do(blocks: Blocks, window: Window, sums: Sums, task: Any) -> None:
    """Share out a task. The parts of helpers that have not come by the end of the first are done here."""
    window.counts[TASK], shared = task, window.shared
    for part in range(1, shared[PARTS]):
        bump(shared, TICKETS * (part + 1), 2)
    _do_part(blocks, window, sums, np.int64(0))
    for part in range(1, shared[PARTS]):
        if claim(shared, TICKETS * (part + 1), 2):
            _do_part(blocks, window, sums, part)
            bump(shared, TICKETS * (part + 1), -1)
    for part in range(1, shared[PARTS]):
        while peek(shared, TICKETS * (part + 1)):
            pass


@inlined
def _step(blocks: Blocks, window: Window, sums: Sums, recorded: bool) -> None:
    counts, doubts, dropped = window.counts, 0, 0.0
    _do(blocks, window, sums, np.int64(RECORDING if recorded else STEPPING))
    for chunk in range((counts[ACTIVE] + CHUNK - 1) // CHUNK):
        dropped += window.reports[2 * chunk]
        for i in range(int(window.reports[2 * chunk + 1])):
            window.doubts[doubts] = window.doubts[chunk * CHUNK + i]
            doubts += 1
    window.levels[LOST] += dropped
    window.levels[CREDIT] -= dropped
    counts[DOUBTS] = doubts
    counts[SNAPSHOTS] += recorded
    counts[SIDE] ^= 1
    counts[WORK] += counts[ACTIVE]
    counts[STEP] += 1


@lean_kernel
def flush(blocks: Blocks, window: Window, sums: Sums) -> None:
    """Add the waiting snapshots to the sums."""
    counts = window.counts
    begin = end = counts[OPEN]
    while end < sums.means.size and sums.lefts[end] < counts[STEP]:
        end += 1
    if counts[SNAPSHOTS]:
        counts[BEGUN] = end
        _do(blocks, window, sums, np.int64(FLUSHING))
        for block in range(sums.touched.size):
            if sums.touched[block]:
                _flush_block(sums, block, begin, end, begin % len(sums.laws))
    for j in range(begin, end):
        store(sums.waiting, j * DEPTH, spread(0.0))
    while begin < end and sums.rights[begin] < counts[STEP]:
        begin += 1
    counts[SNAPSHOTS], counts[OPEN] = 0, begin


@inlined
def _weigh(sums: Sums, window: Window) -> bool:
    """Note the weight of this step in each sum that takes it, and tell whether any does."""
    step, slot, wanted = window.counts[STEP], window.counts[SNAPSHOTS], False
    for j in range(window.counts[OPEN], sums.means.size):
        if sums.lefts[j] > step:
            break
        if step <= sums.rights[j]:
            if step & (sums.strides[j] - 1) == 0:
                wanted = True
                sums.waiting[j, slot] = sums.weights[j]
                sums.totals[j] += sums.weights[j]
                sums.losses[j] = window.levels[LOST]
            sums.weights[j] *= sums.means[j] / (step + 1)
    return wanted


@lean_kernel
def march(blocks: Blocks, window: Window, sums: Sums, last: int, look: float, effort: int) -> int:
    """Step until step `last` is recorded, or something needs a decision.

    It pauses after `effort` blocks, which must change no result. A look is due at the first sweep from step `look` on.
    """
    counts, levels = window.counts, window.levels
    effort += counts[WORK]
    while counts[STEP] <= last:
        verdict = decide(blocks, window)
        if verdict != PAUSED or counts[WORK] >= effort:
            return verdict
        waiting = counts[COLLECTED] + len(sums.laws)
        if waiting < sums.lefts.size and sums.lefts[waiting] <= counts[STEP]:
            return FULL
        if counts[STEP] >= counts[SWEPT] + min(_SWEEP, 8 + counts[STEP] // 8):
            sweep(blocks, window)
            if counts[STEP] >= look or (levels[STRAIN] > levels[RESERVE] / 30 and look < np.inf):
                return DUE
        _step(blocks, window, sums, _weigh(sums, window))
        if counts[SNAPSHOTS] == DEPTH:
            flush(blocks, window, sums)
        levels[CREDIT] = min(
            levels[CREDIT] + levels[PER_STEP], levels[CEILING] - levels[LOST] + levels[STRAIN]
        )
    return FINISHED
