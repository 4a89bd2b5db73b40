"""A generator cut into blocks of eight states.

The moves into a block are stored as pieces: eight rates whose sources lie side by side, so that a piece is
one vector load and one multiply-add. On a lattice an event is one piece; any other matrix just takes more.
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.simd import LANES, fma, largest, load, spread, store


class Blocks(NamedTuple):
    """A generator by blocks. `barriers` is `exit_rates`, but infinite in states that leak.

    A block `follows` the one before if it has as many pieces, each with its sources eight further on.
    """

    first: Array
    sources: Array
    rates: Array
    exit_rates: Array
    barriers: Array
    peaks: Array
    follows: Array
    feeds_first: Array
    feeds: Array


@kernel
def mark_followers(first: Array, sources: Array, follows: Array) -> None:
    """Write which blocks follow on from the one before."""
    for block in range(1, follows.size):
        count = first[block + 1] - first[block]
        same = count == first[block] - first[block - 1]
        for k in range(first[block], first[block + 1] if same else 0):
            same &= sources[k] == sources[k - count] + LANES
        follows[block] = same


@kernel
def lay_exits(
    totals: Array, leak: Array, places: Array, exit_rates: Array, barriers: Array, peaks: Array
) -> None:
    """From each state's total rate, and its leak if `leak` is not empty: write the last three."""
    for j in range(places.size):
        lane = places[j]
        exit_rates[lane] = totals[j]
        barriers[lane] = np.inf if leak.size and leak[j] > 0 else totals[j]
        peaks[lane // LANES] = max(peaks[lane // LANES], barriers[lane])


@kernel
def list_held(lanes: Array, held: Array) -> int:
    """Write the blocks that hold mass, and return how many do."""
    count = 0
    for block in range(held.size):
        held[count] = block
        count += largest(load(lanes, block * LANES)) > 0
    return count


@kernel
def move_held(lanes: Array, held: Array, scale: float, packed: Array) -> None:
    """Move the `held` blocks, scaled, out of `lanes`."""
    for k in range(held.size):
        store(packed, k * LANES, fma(spread(scale), load(lanes, held[k] * LANES), spread(0.0)))
        store(lanes, held[k] * LANES, spread(0.0))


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
