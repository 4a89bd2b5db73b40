"""The recurrence T_{k+1}(P) p = 2 P T_k(P) p - T_{k-1}(P) p on a fixed set of blocks, and sums of its terms."""

from typing import Any, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.kernels.blocks import Blocks
from kolmogorov.integrators.kernels.streaming import TINY, add_segments
from kolmogorov.linalg.compiling import inlined, kernel, lean_kernel
from kolmogorov.linalg.simd import LANES, fma, larger, largest, load, spread, store, total, where_above

_Vector: TypeAlias = Any
"""Eight floats in a register: a type that only Numba knows."""

# The columns of a table of terms: each one's weight in the sum, its L1 norm, and its mass.
WEIGHT = 0
NORM = 1
MASS = 2

# Counted on top of the blocks that hold mass, so that a few of them get a margin too.
_SPARE_BLOCKS = 4
# The comparison with the rate is strict, and a state of exactly that rate must pass it.
_JUST_ABOVE = 1 + 1e-15


@kernel
def choose_blocks(blocks: Blocks, vector: Array, threshold: float, margin: float, chosen: Array) -> float:
    """Mark the blocks with a mass above `threshold`, then those nearest downstream, to `margin` times as many.

    Returns the largest exit rate among the states above the threshold.
    """
    queue = np.empty(chosen.size, np.int32)
    count = 0
    top_rates = spread(0.0)
    for block in range(chosen.size):
        mass = load(vector, block * LANES)
        if largest(mass) > threshold:
            chosen[block] = True
            queue[count] = block
            count += 1
            exit_rates = load(blocks.exit_rates, block * LANES)
            top_rates = larger(top_rates, where_above(mass, spread(threshold), exit_rates))
    occupied = count
    head = 0
    # A breadth-first search, which takes at least the direct neighbours.
    while head < count and (head < occupied or count < margin * (occupied + _SPARE_BLOCKS)):
        source = queue[head]
        head += 1
        for k in range(blocks.downstream_first[source], blocks.downstream_first[source + 1]):
            target = blocks.downstream[k]
            if not chosen[target]:
                chosen[target] = True
                queue[count] = target
                count += 1
    top_rate: float = largest(top_rates)
    return top_rate


@lean_kernel
def recur(
    blocks: Blocks,
    active: Array,
    vectors: Array,
    rate: float,
    order: int,
    terms: Array,
    summed: Array,
    basis: Array,
) -> None:
    """Compute the terms after `order`, one for each row of the table `terms`, and add them to `summed`.

    Term k is in half k % 2 of `vectors`. States that leak or are faster than `rate` stay empty. The terms are also
    written to the rows of `basis`, unless it is empty. Those rows and `summed` hold only the `active` blocks.
    """
    first = blocks.first
    sources = blocks.sources
    rates = blocks.rates
    exit_rates = blocks.exit_rates
    barriers = blocks.barriers
    zero = spread(0.0)
    tiny = spread(TINY)
    limit = spread(rate * _JUST_ABOVE)
    inverse_rate = spread(1 / rate)
    for row in range(terms.shape[0]):
        old = (order + row) % 2 * exit_rates.size
        new = exit_rates.size - old
        # T_1 = P T_0 lacks the factor 2.
        factor = spread(2.0 if order + row else 1.0)
        weight = spread(terms[row, WEIGHT])
        norm = zero
        mass = zero
        for i in range(active.size):
            block = np.uint64(active[i])
            lane = np.int64(block) * LANES
            term = load(vectors, old + lane)
            flow = fma(zero - load(exit_rates, lane), term, zero)
            flow = add_segments(flow, rates, sources, vectors, old, first[block], first[block + np.uint64(1)])
            term = fma(factor, fma(inverse_rate, flow, term), zero - load(vectors, new + lane))
            term = where_above(limit, load(barriers, lane), term)
            magnitude = larger(term, zero - term)
            term = where_above(magnitude, tiny, term)
            store(vectors, new + lane, term)
            store(summed, i * LANES, fma(weight, term, load(summed, i * LANES)))
            if basis.size:
                store(basis, (row * active.size + i) * LANES, term)
            norm = norm + magnitude
            mass = mass + term
        terms[row, NORM] = total(norm)
        terms[row, MASS] = total(mass)


@lean_kernel
def combine(weights: Array, basis: Array, sums: Array, overwrite: bool) -> None:
    """Add `weights` @ `basis` to `sums`; or, to `overwrite`, write its positive part there. `basis` is flat.

    BLAS would hand the basis to its threads, and that costs more. Here a tile of two rows by four blocks stays in
    registers, and a strip of the basis four blocks wide stays in the nearest cache for all the rows.
    """
    size = sums.shape[1]
    last_row = sums.shape[0] - 1
    last_lane = size - LANES
    for lane0 in range(0, size, 4 * LANES):
        # A tile that sticks out repeats the last block or row. `_store_strip` leaves the repeats out.
        lane1 = min(lane0 + LANES, last_lane)
        lane2 = min(lane0 + 2 * LANES, last_lane)
        lane3 = min(lane0 + 3 * LANES, last_lane)
        for j in range(0, sums.shape[0], 2):
            upper_weights = weights[j]
            lower_weights = weights[min(j + 1, last_row)]
            upper0 = upper1 = upper2 = upper3 = spread(0.0)
            lower0 = lower1 = lower2 = lower3 = spread(0.0)
            for k in range(weights.shape[1]):
                upper = spread(upper_weights[np.uint64(k)])
                lower = spread(lower_weights[np.uint64(k)])
                term0 = load(basis, k * size + lane0)
                term1 = load(basis, k * size + lane1)
                term2 = load(basis, k * size + lane2)
                term3 = load(basis, k * size + lane3)
                upper0 = fma(upper, term0, upper0)
                upper1 = fma(upper, term1, upper1)
                upper2 = fma(upper, term2, upper2)
                upper3 = fma(upper, term3, upper3)
                lower0 = fma(lower, term0, lower0)
                lower1 = fma(lower, term1, lower1)
                lower2 = fma(lower, term2, lower2)
                lower3 = fma(lower, term3, lower3)
            _store_strip(sums, j, lane0, (upper0, upper1, upper2, upper3), overwrite)
            if j < last_row:
                _store_strip(sums, j + 1, lane0, (lower0, lower1, lower2, lower3), overwrite)


@inlined
def _store_strip(sums: Array, row: int, lane: int, strip: tuple[_Vector, ...], overwrite: bool) -> None:
    place = row * sums.shape[1] + lane
    row_end = (row + 1) * sums.shape[1]
    for part in strip:
        if place < row_end:
            store(sums, place, larger(part, spread(0.0)) if overwrite else part + load(sums, place))
        place += LANES
