"""The recurrence and the sums of `chebyshev`."""

from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.blocks import Blocks
from kolmogorov.integrators.kernels.streaming import TINY, add_pieces
from kolmogorov.linalg.compiling import inlined, kernel, lean_kernel
from kolmogorov.linalg.simd import LANES, fma, larger, largest, load, spread, store, total, where_above


@kernel
def surround(blocks: Blocks, law: Array, level: float, margin: float, chosen: Array) -> tuple[int, float]:
    """Mark the blocks with a state above `level`, then those nearest, to `margin` times as many.

    Returns how many are marked, and the largest rate among the states above the level.
    """
    queue, count, top = np.empty(chosen.size, np.int32), 0, spread(0.0)
    for block in range(chosen.size):
        here = load(law, block * LANES)
        if largest(here) > level:
            chosen[block], queue[count] = True, block
            count += 1
            top = larger(top, where_above(here, spread(level), load(blocks.exit_rates, block * LANES)))
    head, held = 0, count
    while head < count and (head < held or count < margin * (held + 4)):
        for k in range(blocks.feeds_first[queue[head]], blocks.feeds_first[queue[head] + 1]):
            fed = blocks.feeds[k]
            if not chosen[fed]:
                chosen[fed], queue[count] = True, fed
                count += 1
        head += 1
    return count, largest(top)


@lean_kernel
def combine(weights: Array, basis: Array, sums: Array, fresh: bool) -> None:
    """Add `weights` @ `basis` to `sums`; or, if `fresh`, write its positive part there.

    BLAS would hand the basis to its threads, and that costs more.
    """
    size, last, width, zero = sums.shape[1], sums.shape[0] - 1, weights.shape[1], spread(0.0)
    # A strip of the basis stays in the nearest cache for all the sums.
    for strip in range(0, size, 4 * LANES):
        for j in range(0, sums.shape[0], 2):
            upper, lower = weights[j], weights[min(j + 1, last)]
            at = strip, min(strip + LANES, size - LANES), min(strip + 2 * LANES, size - LANES)
            end = min(strip + 3 * LANES, size - LANES)
            a = b = c = d = e = f = g = h = zero
            for k in range(width):
                u, v, row = spread(upper[np.uint64(k)]), spread(lower[np.uint64(k)]), k * size
                w, x = load(basis, row + at[0]), load(basis, row + at[1])
                y, z = load(basis, row + at[2]), load(basis, row + end)
                a, b, c, d = fma(u, w, a), fma(u, x, b), fma(u, y, c), fma(u, z, d)
                e, f, g, h = fma(v, w, e), fma(v, x, f), fma(v, y, g), fma(v, z, h)
            _put(sums, j, strip, a, b, c, d, fresh)
            if j < last:
                _put(sums, j + 1, strip, e, f, g, h, fresh)


@inlined
def _put(sums: Array, j: int, strip: int, a: Any, b: Any, c: Any, d: Any, fresh: bool) -> None:
    at, end = j * sums.shape[1] + strip, (j + 1) * sums.shape[1]
    for part in (a, b, c, d):
        if at < end:
            store(sums, at, larger(part, spread(0.0)) if fresh else part + load(sums, at))
        at += LANES


@lean_kernel
def recur(
    blocks: Blocks,
    active: Array,
    laws: Array,
    rate: float,
    order: int,
    series: Array,
    sums: Array,
    basis: Array,
) -> None:
    """Compute the terms after `order`, one for each row of `series`: (weight in `sums`, L1 size, mass).

    Term k is in half k % 2 of `laws`. States that leak or are faster than `rate` stay empty. `sums` and the
    rows of `basis`, if it has any, hold only the `active` blocks.
    """
    first, sources, rates, exit_rates, barriers = (
        blocks.first,
        blocks.sources,
        blocks.rates,
        blocks.exit_rates,
        blocks.barriers,
    )
    zero, tiny, bar = spread(0.0), spread(TINY), spread(rate * (1 + 1e-15))
    for row in range(series.shape[0]):
        old = (order + row) % 2 * exit_rates.size
        new, twice = exit_rates.size - old, 2.0 if order + row else 1.0
        scale, inverse, weight = spread(twice), spread(1 / rate), spread(series[row, 0])
        size, mass = zero, zero
        for i in range(active.size):
            block = np.uint64(active[i])
            at = np.int64(block) * LANES
            here = load(laws, old + at)
            flow = fma(zero - load(exit_rates, at), here, zero)
            flow = add_pieces(flow, rates, sources, laws, old, first[block], first[block + np.uint64(1)])
            here = fma(scale, fma(inverse, flow, here), zero - load(laws, new + at))
            here = where_above(bar, load(barriers, at), here)
            magnitude = larger(here, zero - here)
            here = where_above(magnitude, tiny, here)
            store(laws, new + at, here)
            store(sums, i * LANES, fma(weight, here, load(sums, i * LANES)))
            if basis.size:
                store(basis, (row * active.size + i) * LANES, here)
            size, mass = size + magnitude, mass + here
        series[row, 1], series[row, 2] = total(size), total(mass)
