"""The analysis of a pattern of transitions, and the factors for given rates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, Sparse
from kolmogorov.errors import SolverError
from kolmogorov.linalg.elimination import ordering, structure, sweeps
from kolmogorov.linalg.elimination.extended import ExtendedFloat
from kolmogorov.linalg.elimination.fronts import eliminate

_PLAIN_BYTES = 8
_EXTENDED_BYTES = 12
_MEND = "Take a smaller model, fewer variables, or lower caps in limits=."


class SymbolicFactorization:
    """The order of elimination and the shape of the factors, for a CSC matrix, whatever its rates.

    Only transitions within a communicating class cause fill, so a chain that never returns costs one pass.

    Attributes
    ----------
    nonzeros, flops
        The entries of both factors, and the operations of one factorisation.
    sources, targets
        The ends of each transition, in the order of the matrix's `data`.
    classes
        The communicating class of each state. No transition leads to a class with a lower number.
    """

    def __init__(self, off_diagonal: Sparse) -> None:
        self.size = n = int(off_diagonal.shape[0])
        self.sources = np.repeat(np.arange(n, dtype=np.int32), np.diff(off_diagonal.indptr))
        self.targets = off_diagonal.indices.astype(np.int32, copy=False)
        self.classes = ordering.classes_of(self.sources, self.targets, n)
        between_classes = self.classes[self.sources] != self.classes[self.targets]
        inner = np.flatnonzero(~between_classes & (self.sources != self.targets))
        onward = np.flatnonzero(between_classes)
        graph = ordering.graph_of(self.sources[inner], self.targets[inner], n)
        places, owners = self._analyse(graph + graph.T)

        # From here on states go by their places. A transition within a class joins the front of its earlier end.
        sources = places[self.sources]
        targets = places[self.targets]
        by_front, front_starts = _grouped(owners[np.minimum(sources, targets)[inner]], owners[-1] + 1)
        by_source, onward_starts = _grouped(sources[onward], n)
        inner = inner[by_front]
        self._onward = onward[by_source]
        self._listed = np.concatenate([inner, self._onward])
        self._transitions = (front_starts, sources[inner], targets[inner])
        self._paths = sweeps.Paths(
            class_starts=_starts(np.bincount(self.classes)),
            entry_starts=self._fronts.entry_starts,
            index_starts=self._fronts.index_starts,
            members=self._fronts.members,
            onward_starts=onward_starts,
            onward_targets=targets[self._onward],
        )
        entries = int(self._fronts.entry_starts[-1])
        self.nonzeros = 2 * entries + n + len(onward)
        sizes = [len(inner), len(onward), n, n, entries, entries]
        self._offsets = structure.Offsets(*np.cumsum(sizes).tolist())

    def _analyse(self, graph: Sparse) -> tuple[Array, Array]:
        """Find the order and the fronts. Return each state's place in the order, and each place's front."""
        n = self.size
        self._order = ordering.dissect(graph, self.classes)
        places, parents, counts, owners = (np.empty(n, np.int32) for _ in range(4))
        places[self._order] = np.arange(n, dtype=np.int32)
        edges = graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False)
        shape = (*edges, self._order, places, parents)
        structure.tree(*shape, counts)
        most = limits.memory() // (2 * _PLAIN_BYTES)
        if structure.count(*shape, counts, most) > most:
            raise SolverError(
                f"The elimination of {n:,} states would need more memory than the limit of "
                f"{limits.memory() / 1e9:.3g} GB. {_MEND} KOLMOGOROV_MEMORY sets the limit, in GB."
            )
        structure.group(parents, counts, owners)
        firsts = _starts(np.bincount(owners))
        sizes = np.diff(firsts) + counts[firsts[1:] - 1]
        member_starts = _starts(sizes)
        # For each pivot: how many members of its front come up to it, and how many after it.
        up_to_pivot = np.arange(1, n + 1) - firsts[owners]
        after_pivot = sizes[owners] - up_to_pivot
        self._fronts = structure.Fronts(
            firsts=firsts,
            member_starts=member_starts,
            members=np.empty(member_starts[-1], np.int32),
            children=np.full(len(sizes), -1, np.int32),
            siblings=np.full(len(sizes), -1, np.int32),
            stack_places=np.empty(len(sizes), np.int64),
            entry_starts=_starts(after_pivot),
            index_starts=member_starts[owners] + up_to_pivot,
        )
        self._stack_size = structure.link(*shape, owners, self._fronts)
        self._table_size = int(sizes.max()) * (int(sizes.max()) + 1)
        self.flops = 2 * float(np.square(after_pivot + 1.0).sum())
        return places, owners

    def factor(self, rates: Array, exit_rates: Array | float) -> Factor:
        """Factor M in plain floats. `rates` stands for the matrix's `data`, and may have any sign."""
        leaving = np.bincount(self.sources[self._onward], rates[self._onward], self.size) + exit_rates
        store = self._store(_PLAIN_BYTES, float, rates, leaving)
        self._eliminate(store, None)
        return Factor(self, store)

    def factor_extended(
        self, rates: Array | ExtendedFloat, exit_rates: Array | ExtendedFloat, *, whole: bool = False
    ) -> ExtendedFactor:
        """Factor M in extended floats. With `whole`, `exit_rates` already counts the rates to other classes."""
        rates = ExtendedFloat.of(rates)
        exit_rates = ExtendedFloat.of(exit_rates)
        if self._onward.size and not whole:
            exit_rates = exit_rates + rates[self._onward].sums(self.sources[self._onward], self.size)
        store = ExtendedFloat(
            self._store(_EXTENDED_BYTES, float, rates.digits, exit_rates.digits),
            self._store(_EXTENDED_BYTES, np.int32, rates.powers, exit_rates.powers),
        )
        self._eliminate(store.digits, store.powers)
        return ExtendedFactor(self, store)

    def _store(self, entry_bytes: int, kind: type, rates: Array, exit_rates: Array) -> Array:
        """The one array that holds the rates, the factors and the stack, with the rates in place."""
        offsets = self._offsets
        size = offsets.stack + self._stack_size
        needed = entry_bytes * (size + self._table_size)
        limits.require_memory(needed, f"The elimination of {self.size:,} states", _MEND)
        store: Array = np.empty(size, kind)
        store[: offsets.exit_rates] = rates[self._listed]
        store[offsets.exit_rates : offsets.pivots] = exit_rates[self._order]
        return store

    def _eliminate(self, store: Array, powers: Array | None) -> None:
        table = np.empty(self._table_size)
        table_powers = None if powers is None else np.empty(self._table_size, np.int32)
        arrays = (store, powers, table, table_powers, np.empty(self.size, np.int64))
        front = 0
        done = 0
        while front < len(self._fronts.children):
            front, done = eliminate(self._fronts, self._transitions, self._offsets, *arrays, front, done)


@dataclass(frozen=True, eq=False)
class Factor:
    """The factors of M in plain floats."""

    _pattern: SymbolicFactorization
    _store: Array

    def solve(self, b: Array) -> Array:
        """Return M^-1 b. Components below 1e-305 come out as 0."""
        pattern = self._pattern
        out = np.empty(pattern.size)
        b = np.require(b, float, ["C", "W"])
        sweeps.solve_plain(pattern._paths, pattern._order, pattern._offsets, self._store, b, out)
        return out


@dataclass(frozen=True, eq=False)
class ExtendedFactor:
    """The factors of M in extended floats, which neither overflow nor underflow."""

    _pattern: SymbolicFactorization
    _store: ExtendedFloat

    def solve(self, b: Array | ExtendedFloat) -> ExtendedFloat:
        """Return M^-1 b: the time spent in each state, from the start b."""
        return self._sweep(b, sweeps.FORWARD)

    def solve_transposed(self, b: Array | ExtendedFloat, *, within: bool = False) -> ExtendedFloat:
        """Return M^-T b: the reward gathered from each start at the rates b; `within` its own class alone."""
        return self._sweep(b, sweeps.WITHIN_CLASSES if within else sweeps.TRANSPOSED)

    def _sweep(self, b: Array | ExtendedFloat, mode: int) -> ExtendedFloat:
        pattern = self._pattern
        store = self._store
        x = ExtendedFloat.of(b)[pattern._order]
        sweeps.solve_extended(
            pattern._paths, pattern._offsets, store.digits, store.powers, x.digits, x.powers, mode
        )
        out = ExtendedFloat(np.empty_like(x.digits), np.empty_like(x.powers))
        out.digits[pattern._order] = x.digits
        out.powers[pattern._order] = x.powers
        return out


def _starts(sizes: Array) -> Array:
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def _grouped(keys: Array, count: int) -> tuple[Array, Array]:
    """The order that sorts the keys, and where each of 0, ..., count - 1 begins in it."""
    return np.argsort(keys, kind="stable"), _starts(np.bincount(keys, minlength=count))
