"""A generator cut into blocks, and a window on it that follows the mass."""

import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.integrators.blocks import (
    Blocks,
    cut_pieces,
    lay_exits,
    link_blocks,
    list_held,
    mark_followers,
    move_held,
)
from kolmogorov.integrators.kernels import active_set as k
from kolmogorov.integrators.kernels.power_steps import Sums, assist, march
from kolmogorov.integrators.pacing import Pacer
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.simd import LANES

# A second thread pays for its coordination from about this many blocks each.
_BLOCKS_A_THREAD = 1500
_MOST_THREADS = 16


def aligned(size: int) -> Array:
    """Return zeros that begin on a cache line, so that no block straddles two."""
    spare = np.zeros(size + LANES)
    begin = -spare.ctypes.data // 8 % LANES
    return spare[begin : begin + size]


class Layout:
    """State i of `generator` sits in lane `places[i]` of `blocks`, with an empty block at either end."""

    def __init__(self, generator: Generator) -> None:
        self.generator, self.places = generator, _places(generator)
        count = int(self.places[-1]) // LANES + 2
        self.size = count * LANES
        first, sources, rates, follows = self._pieces(count)
        self.blocks = Blocks._make([first, sources, rates, *self._exits(), follows, *self._links(count)])
        self.pieces_a_block, self._room = int(first[-1]) / count, np.empty(0)

    def _pieces(self, count: int) -> tuple[Array, Array, Array, Array]:
        rows = self.generator.off_diagonal.tocsr()
        first, pieces = np.zeros(count + 1, np.int32), rows.nnz // 5 + 64
        while True:
            limits.require_memory(70.0 * pieces, "The generator", "Loosen tol, or cap the variables.")
            sources, rates = np.empty(pieces, np.int32), aligned(pieces * LANES)
            listed = _narrow(rows.indptr), _narrow(rows.indices), rows.data
            pieces = cut_pieces(*listed, self.places, first, sources, rates)
            if pieces <= sources.size:
                break
        follows = np.zeros(count, bool)
        mark_followers(first, sources, follows)
        return first, sources, rates, follows

    def _links(self, count: int) -> tuple[Array, Array]:
        moves = self.generator.off_diagonal
        feeds_first, feeds = np.zeros(count + 1, np.int32), np.empty(moves.nnz, np.int32)
        link_blocks(_narrow(moves.indptr), _narrow(moves.indices), self.places, feeds_first, feeds)
        return feeds_first, feeds

    def _exits(self) -> tuple[Array, Array, Array]:
        generator, exit_rates, barriers = self.generator, aligned(self.size), aligned(self.size)
        leak, peaks = (
            np.empty(0) if generator.sink_rates is None else generator.sink_rates,
            np.zeros(self.size // LANES),
        )
        lay_exits(generator.exit_rates, leak, self.places, exit_rates, barriers, peaks)
        return exit_rates, barriers, peaks

    def scatter(self, values: Array) -> Array:
        lanes = aligned(self.size)
        lanes[self.places] = values
        return lanes

    def window(self, places: Array, masses: Array, counts: Array, levels: Array) -> k.Window:
        """Return a window with `masses` in these lanes. It goes on with these counters."""
        count = self.size // LANES
        laws = aligned(2 * self.size)
        laws[places] = masses
        counts[[k.ACTIVE, k.SIDE]] = 0
        flags = [np.zeros(count, bool) for _ in range(3)]
        lists = [np.zeros(count + k.CHUNK, np.int32) for _ in range(4)]
        reports, shared = (
            np.zeros(2 * (count // k.CHUNK + 1)),
            np.zeros(k.TICKETS * (_MOST_THREADS + 1), np.int64),
        )
        shared[k.PARTS] = 1
        window = k.Window._make([laws, *flags, *lists, reports, counts, levels, shared])
        k.open_window(self.blocks, window)
        k.sweep(self.blocks, window)
        doubts = np.flatnonzero(window.core & window.guarded)
        window.doubts[: doubts.size], counts[k.DOUBTS] = doubts, doubts.size
        return window

    def lanes(self, window: k.Window) -> Array:
        """Return the window's law as it is laid out."""
        return window.laws[window.counts[k.SIDE] * self.size :][: self.size]

    def law(self, window: k.Window) -> Array:
        """Return the window's law by state."""
        return np.asarray(self.lanes(window).take(self.places))

    def collect(self, lanes: Array, scale: float, more: int) -> tuple[Array, Callable[[Array], Array]]:
        """Empty `lanes`. Return its blocks with mass, scaled, and the function that turns them into a law by state.

        Room for `more` like it is taken at once, because the system hands out large pieces far more quickly.
        """
        held = np.empty(self.size // LANES, np.int32)
        held = held[: list_held(lanes, held)].copy()
        if len(self._room) < (size := held.size * LANES):
            self._room = np.empty(max(size, min(size * (1 + more), 2**22)))
        packed, self._room = self._room[:size], self._room[size:]
        move_held(lanes, held, scale, packed)
        return packed, partial(_unpacked, held, self.size, self.places)

    def march(self, window: k.Window, sums: Sums, look: float, pacer: Pacer) -> int:
        """Step for a tenth of a second at most. Each block is computed alike on any number of threads."""
        active, effort = int(window.counts[k.ACTIVE]), int(1e8 / (3 + self.pieces_a_block))
        parts = min(active // _BLOCKS_A_THREAD, _MOST_THREADS)
        if parts < 2 or (parts := min(parts, limits.threads())) == 1:
            return self._march(window, sums, look, effort // 16 if active < _BLOCKS_A_THREAD else effort, 1)
        began, before = time.perf_counter(), int(window.counts[k.WORK])
        effort //= 12 if pacer.on_trial else 2
        verdict = self._march(window, sums, look, effort, parts if pacer.shares else 1)
        if work := int(window.counts[k.WORK]) - before:
            pacer.record((time.perf_counter() - began) / work)
        return verdict

    def _march(self, window: k.Window, sums: Sums, look: float, effort: int, parts: int) -> int:
        window.shared[k.PARTS], window.shared[k.QUIT] = parts, 0
        helpers = [
            threading.Thread(target=assist, args=(self.blocks, window, sums, n)) for n in range(1, parts)
        ]
        try:
            for helper in helpers:
                helper.start()
            return march(self.blocks, window, sums, int(sums.rights[-1]), look, effort)
        finally:
            window.shared[k.QUIT] = 1
            for helper in helpers:
                if helper.ident is not None:
                    helper.join()
            window.shared[k.PARTS] = 1


def _unpacked(held: Array, size: int, places: Array, packed: Array) -> Array:
    lanes = np.zeros((size // LANES, LANES))
    lanes[held] = packed.reshape(-1, LANES)
    return lanes.take(places)


def _narrow(indices: Array) -> Array:
    return indices.astype(np.int32, copy=False)


def _places(generator: Generator) -> Array:
    """Rows of a lattice start on a new block, unless they are so short that padding would cost more."""
    places, starts = np.arange(LANES, LANES + generator.size, dtype=np.int32), generator.row_starts
    if starts is None or starts.size * 4 > generator.size:
        return places
    lengths = np.diff(starts, append=generator.size)
    padding = -lengths % LANES
    places += np.repeat((np.cumsum(padding) - padding).astype(np.int32), lengths)
    return places
