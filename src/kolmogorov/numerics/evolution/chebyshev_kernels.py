"""The recurrence and the weights of `chebyshev`."""

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.numerics.compiling import kernel, lean_kernel
from kolmogorov.numerics.evolution.blocks import Blocks
from kolmogorov.numerics.evolution.streaming import TINY, add_pieces
from kolmogorov.numerics.vectors import LANES, fma, larger, largest, load, spread, store, total, where_above


@kernel
def weights(mean: float, out: Array) -> None:
    """Write the coefficients of exp(mean (x - 1)) in T_0, T_1, ...: scaled Bessel functions, by their ratios."""
    ratio = 0.0
    for k in range(out.size + 20, 0, -1):
        ratio = mean / (2 * k + mean * ratio)
        if k < out.size:
            out[k] = ratio
    out[0], whole = 2.0, 1.0
    for k in range(1, out.size):
        out[k] = out[k] * out[k - 1] if out[k - 1] > 1e-200 else 0.0
        whole += out[k]
    out[0] = 1.0
    for k in range(out.size):
        out[k] /= whole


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
            top = larger(top, where_above(here, spread(level), load(blocks.exits, block * LANES)))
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
def combine(weights: Array, basis: Array, sums: Array) -> None:
    """Add `weights` @ `basis` to `sums`. BLAS would hand the basis to its threads, and that costs more."""
    size, last = sums.shape[1], sums.shape[0] - 1
    for at in range(0, size, LANES):
        for j in range(0, sums.shape[0], 4):
            rows = j, min(j + 1, last), min(j + 2, last), min(j + 3, last)
            a, b = load(sums, rows[0] * size + at), load(sums, rows[1] * size + at)
            c, d = load(sums, rows[2] * size + at), load(sums, rows[3] * size + at)
            for k in range(weights.shape[1]):
                term = load(basis, k * size + at)
                a, b = fma(spread(weights[rows[0], k]), term, a), fma(spread(weights[rows[1], k]), term, b)
                c, d = fma(spread(weights[rows[2], k]), term, c), fma(spread(weights[rows[3], k]), term, d)
            store(sums, rows[0] * size + at, a)
            store(sums, rows[1] * size + at, b)
            store(sums, rows[2] * size + at, c)
            store(sums, rows[3] * size + at, d)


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
    first, sources, rates, exits, barriers = (
        blocks.first,
        blocks.sources,
        blocks.rates,
        blocks.exits,
        blocks.barriers,
    )
    zero, tiny, bar = spread(0.0), spread(TINY), spread(rate * (1 + 1e-15))
    for row in range(series.shape[0]):
        old = (order + row) % 2 * exits.size
        new, twice = exits.size - old, 2.0 if order + row else 1.0
        scale, inverse, weight = spread(twice), spread(1 / rate), spread(series[row, 0])
        size, mass = zero, zero
        for i in range(active.size):
            block = np.uint64(active[i])
            at = np.int64(block) * LANES
            here = load(laws, old + at)
            flow = fma(zero - load(exits, at), here, zero)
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
