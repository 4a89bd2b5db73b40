"""A generator laid out in the blocks that the kernels work on, and the calls of the power steps on it."""

import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.integrators.kernels import active_set as names
from kolmogorov.integrators.kernels import blocks as builders
from kolmogorov.integrators.kernels.active_set import ActiveSet, activate, prune
from kolmogorov.integrators.kernels.blocks import Blocks
from kolmogorov.integrators.kernels.power_steps import (
    QUIT,
    THREADS,
    TICKET_SPACING,
    PoissonSums,
    assist,
    power_steps,
)
from kolmogorov.integrators.thread_tuner import ThreadTuner
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.simd import LANES

# A further thread pays for its coordination from about this many blocks each.
_BLOCKS_PER_THREAD = 1500
_MOST_THREADS = 16
# A turn of power steps takes about a tenth of a second: so many vector operations, where a block takes three beside
# its segments. Turns are cut short while the set is small and may soon pay for threads, and while they are timed.
_OPERATIONS_PER_TURN = 1e8
_OPERATIONS_PER_BLOCK = 3
_SMALL_SET_PARTS = 16
_TRIAL_PARTS = 12
_TIMED_PARTS = 2
# The first guess at the number of segments is that they hold five transitions each, as on most lattices.
_TRANSITIONS_PER_SEGMENT = 5
_SPARE_SEGMENTS = 64
_BYTES_PER_SEGMENT = 70.0
# Rows of a lattice start on a new block only if they are this long on average, or padding would cost more.
_SHORTEST_PADDED_ROW = 4
# Room for outputs is taken up to this many floats at a time, as the system hands out large pieces more quickly.
_MOST_RESERVED = 2**22


def aligned_zeros(size: int) -> Array:
    """Return zeros that begin on a cache line, so that no block straddles two."""
    spare = np.zeros(size + LANES)
    begin = -spare.ctypes.data // spare.itemsize % LANES
    return spare[begin : begin + size]


class BlockedGenerator:
    """State i of `generator` sits in lane `lanes[i]` of `size`. The first and the last block are empty."""

    def __init__(self, generator: Generator) -> None:
        self.generator = generator
        self.lanes = _lanes(generator)
        self._block_count = int(self.lanes[-1]) // LANES + 2
        self.size = self._block_count * LANES
        first, sources, rates = self._segments()
        follows = np.zeros(self._block_count, bool)
        builders.mark_followers(first, sources, follows)
        exit_rates, barriers, peaks = self._exit_rates()
        self.blocks = Blocks(first, sources, rates, exit_rates, barriers, peaks, follows, *self._downstream())
        self._reserved = np.empty(0)

    def scatter(self, values: Array) -> Array:
        """Return the values of the states, by lane."""
        by_lane = aligned_zeros(self.size)
        by_lane[self.lanes] = values
        return by_lane

    def active_set(self, lanes: Array, masses: Array, counts: Array, levels: Array) -> ActiveSet:
        """Return an active set with `masses` in these lanes. It goes on with the `counts` and `levels`."""
        blocks = self._block_count
        padded = blocks + names.CHUNK
        found = ActiveSet(
            iterates=aligned_zeros(2 * self.size),
            is_interior=np.zeros(blocks, bool),
            is_active=np.zeros(blocks, bool),
            is_checked=np.zeros(blocks, bool),
            upstream=np.zeros(padded, np.int32),
            active=np.zeros(padded, np.int32),
            run_lengths=np.zeros(padded, np.int32),
            pending=np.zeros(padded, np.int32),
            chunk_results=np.zeros(2 * (blocks // names.CHUNK + 1)),
            counts=counts,
            levels=levels,
            shared=np.zeros(TICKET_SPACING * (_MOST_THREADS + 1), np.int64),
        )
        found.iterates[lanes] = masses
        found.shared[THREADS] = 1
        counts[names.ACTIVE] = 0
        counts[names.HALF] = 0
        activate(self.blocks, found)
        prune(self.blocks, found)
        # The start itself may have mass in barred states.
        pending = np.flatnonzero(found.is_interior & found.is_checked)
        found.pending[: pending.size] = pending
        counts[names.PENDING] = pending.size
        return found

    def iterate(self, active_set: ActiveSet) -> Array:
        """Return the current iterate, by lane."""
        begin = active_set.counts[names.HALF] * self.size
        return active_set.iterates[begin : begin + self.size]

    def collect(self, vector: Array, scale: float, more: int) -> tuple[Array, Callable[[Array], Array]]:
        """Empty a vector of lanes. Return its blocks with mass, scaled, and the function that lists them by state.

        `more` is the number of such vectors still to come.
        """
        occupied = np.empty(self._block_count, np.int32)
        occupied = occupied[: builders.list_occupied(vector, occupied)].copy()
        size = occupied.size * LANES
        if len(self._reserved) < size:
            self._reserved = np.empty(max(size, min(size * (1 + more), _MOST_RESERVED)))
        packed = self._reserved[:size]
        self._reserved = self._reserved[size:]
        builders.move_occupied(vector, occupied, scale, packed)
        return packed, partial(_unpacked, occupied, self._block_count, self.lanes)

    def take_turn(self, active_set: ActiveSet, sums: PoissonSums, review: float, tuner: ThreadTuner) -> int:
        """Take power steps for a moment, and return why they stopped. Threads change no bit of the result."""
        active = int(active_set.counts[names.ACTIVE])
        segments_per_block = int(self.blocks.first[-1]) / self._block_count
        updates = int(_OPERATIONS_PER_TURN / (_OPERATIONS_PER_BLOCK + segments_per_block))
        if active < _BLOCKS_PER_THREAD:
            return self._power_steps(active_set, sums, review, updates // _SMALL_SET_PARTS, 1)
        threads = min(active // _BLOCKS_PER_THREAD, _MOST_THREADS, limits.threads())
        if threads == 1:
            return self._power_steps(active_set, sums, review, updates, 1)
        updates //= _TRIAL_PARTS if tuner.on_trial else _TIMED_PARTS
        began = time.perf_counter()
        updated = int(active_set.counts[names.BLOCK_UPDATES])
        reason = self._power_steps(active_set, sums, review, updates, threads if tuner.shares else 1)
        updated = int(active_set.counts[names.BLOCK_UPDATES]) - updated
        if updated:
            tuner.record((time.perf_counter() - began) / updated)
        return reason

    def _power_steps(
        self, active_set: ActiveSet, sums: PoissonSums, review: float, updates: int, threads: int
    ) -> int:
        active_set.shared[THREADS] = threads
        active_set.shared[QUIT] = 0
        helpers = [
            threading.Thread(target=assist, args=(self.blocks, active_set, sums, part))
            for part in range(1, threads)
        ]
        try:
            for helper in helpers:
                helper.start()
            return power_steps(self.blocks, active_set, sums, int(sums.rights[-1]), review, updates)
        finally:
            active_set.shared[QUIT] = 1
            for helper in helpers:
                if helper.ident is not None:
                    helper.join()
            active_set.shared[THREADS] = 1

    def _segments(self) -> tuple[Array, Array, Array]:
        rows = self.generator.off_diagonal.tocsr()
        starts = _narrow(rows.indptr)
        columns = _narrow(rows.indices)
        first = np.zeros(self._block_count + 1, np.int32)
        count = rows.nnz // _TRANSITIONS_PER_SEGMENT + _SPARE_SEGMENTS
        while True:
            limits.require_memory(
                _BYTES_PER_SEGMENT * count, "The generator", "Loosen tol, or cap the variables."
            )
            sources = np.empty(count, np.int32)
            rates = aligned_zeros(count * LANES)
            count = builders.cut_segments(starts, columns, rows.data, self.lanes, first, sources, rates)
            if count <= sources.size:
                return first, sources, rates

    def _exit_rates(self) -> tuple[Array, Array, Array]:
        generator = self.generator
        sink_rates = np.empty(0) if generator.sink_rates is None else generator.sink_rates
        exit_rates = aligned_zeros(self.size)
        barriers = aligned_zeros(self.size)
        peaks = np.zeros(self._block_count)
        builders.lay_out_exit_rates(generator.exit_rates, sink_rates, self.lanes, exit_rates, barriers, peaks)
        return exit_rates, barriers, peaks

    def _downstream(self) -> tuple[Array, Array]:
        columns = self.generator.off_diagonal
        first = np.zeros(self._block_count + 1, np.int32)
        downstream = np.empty(columns.nnz, np.int32)
        builders.link_blocks(_narrow(columns.indptr), _narrow(columns.indices), self.lanes, first, downstream)
        return first, downstream


def _unpacked(occupied: Array, block_count: int, lanes: Array, packed: Array) -> Array:
    by_block = np.zeros((block_count, LANES))
    by_block[occupied] = packed.reshape(-1, LANES)
    return by_block.take(lanes)


def _narrow(indices: Array) -> Array:
    """One type of index spares the kernels a second compilation."""
    return indices.astype(np.int32, copy=False)


def _lanes(generator: Generator) -> Array:
    lanes = np.arange(LANES, LANES + generator.size, dtype=np.int32)
    starts = generator.row_starts
    if starts is None or starts.size * _SHORTEST_PADDED_ROW > generator.size:
        return lanes
    lengths = np.diff(starts, append=generator.size)
    padding = -lengths % LANES
    padding_before = np.cumsum(padding) - padding
    lanes += np.repeat(padding_before.astype(np.int32), lengths)
    return lanes
