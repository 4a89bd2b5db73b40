"""A sparse generator stored by blocks of eight states, and the kernels that build it.

A vector over the states is laid out in *lanes*, eight to a block. The transitions into a block are stored as
*segments* of diagonals: eight rates whose sources lie side by side, so that a segment is one vector load and one
multiply-add. On a lattice each event gives a block one segment; any other matrix just takes more.
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.simd import LANES, fma, largest, load, spread, store


class Blocks(NamedTuple):
    """A generator by blocks.

    Attributes
    ----------
    first
        blocks + 1: block b has the segments from `first[b]` up to `first[b + 1]`.
    sources
        For each segment, the lane of the first of its eight sources.
    rates
        segments × 8, flat.
    exit_rates
        By lane.
    barriers
        As `exit_rates`, but infinite in states that leak. So one comparison with the largest rate that is
        allowed finds all the states that must hold no mass.
    peaks
        The largest barrier in each block.
    follows
        Whether a block has as many segments as the one before, each with its sources eight lanes further on.
    downstream_first, downstream
        In the manner of `first` and `sources`, the other blocks to which each block has transitions.
    """

    first: Array
    sources: Array
    rates: Array
    exit_rates: Array
    barriers: Array
    peaks: Array
    follows: Array
    downstream_first: Array
    downstream: Array


@kernel
def cut_segments(
    starts: Array, columns: Array, values: Array, lanes: Array, first: Array, sources: Array, rates: Array
) -> int:
    """From the CSR arrays of the transitions and each state's lane, write `first`, `sources` and `rates`.

    Returns the number of segments. If `sources` is shorter than that, the rest were only counted.
    """
    # The latest segment that begins at each source lane. It belongs to this block if it is `begin` or later.
    segment_at = np.full(first.size * LANES, -1, np.int32)
    count = 0
    begin = 0
    block = 0
    for i in range(lanes.size):
        while block < lanes[i] // LANES:
            block += 1
            begin = count
            first[block] = count
        offset = lanes[i] % LANES
        for k in range(starts[i], starts[i + 1]):
            source = lanes[columns[k]] - offset
            if segment_at[source] < begin:
                segment_at[source] = count
                count += 1
            segment = segment_at[source]
            if segment < sources.size:
                sources[segment] = source
                rates[segment * LANES + offset] = values[k]
    for later in range(block + 1, first.size):
        first[later] = count
    return count


@kernel
def mark_followers(first: Array, sources: Array, follows: Array) -> None:
    """Write `follows`, which must be all False."""
    for block in range(1, follows.size):
        count = first[block + 1] - first[block]
        if count != first[block] - first[block - 1]:
            continue
        shifted = True
        for k in range(first[block], first[block + 1]):
            shifted &= sources[k] == sources[k - count] + LANES
        follows[block] = shifted


@kernel
def lay_out_exit_rates(
    by_state: Array, sink_rates: Array, lanes: Array, exit_rates: Array, barriers: Array, peaks: Array
) -> None:
    """From the exit rates `by_state`, write the last three. `sink_rates` is empty if nothing leaks."""
    for j in range(lanes.size):
        lane = lanes[j]
        exit_rates[lane] = by_state[j]
        barriers[lane] = np.inf if sink_rates.size and sink_rates[j] > 0 else by_state[j]
        peaks[lane // LANES] = max(peaks[lane // LANES], barriers[lane])


@kernel
def link_blocks(starts: Array, rows: Array, lanes: Array, downstream_first: Array, downstream: Array) -> None:
    """From the CSC pattern of the transitions and each state's lane, write the last two."""
    blocks = downstream_first.size - 1
    last_source = np.full(blocks, -1, np.int32)
    count = 0
    for j in range(lanes.size):
        block = lanes[j] // LANES
        for k in range(starts[j], starts[j + 1]):
            target = lanes[rows[k]] // LANES
            if last_source[target] != block and target != block:
                last_source[target] = block
                downstream[count] = target
                count += 1
        downstream_first[block + 1] = count
    # Blocks without states have not been written yet.
    for block in range(blocks):
        downstream_first[block + 1] = max(downstream_first[block + 1], downstream_first[block])


@kernel
def list_occupied(vector: Array, occupied: Array) -> int:
    """Write the blocks in which `vector` has mass, and return their number."""
    count = 0
    for block in range(occupied.size):
        # Always writing, and only sometimes counting, spares a branch that cannot be predicted.
        occupied[count] = block
        count += largest(load(vector, block * LANES)) > 0
    return count


@kernel
def move_occupied(vector: Array, occupied: Array, scale: float, packed: Array) -> None:
    """Move the `occupied` blocks, times `scale`, from `vector` to `packed`. That leaves zeros behind."""
    for k in range(occupied.size):
        store(packed, k * LANES, fma(spread(scale), load(vector, occupied[k] * LANES), spread(0.0)))
        store(vector, occupied[k] * LANES, spread(0.0))
