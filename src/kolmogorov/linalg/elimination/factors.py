"""The analysis of a pattern of moves, and the factors for given rates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, Sparse
from kolmogorov.errors import SolverError
from kolmogorov.linalg.elimination import ordering, structure, sweeps
from kolmogorov.linalg.elimination.extended import ExtendedFloat
from kolmogorov.linalg.elimination.fronts import eliminate

_MEND = "Take a smaller model, fewer variables, or lower caps in limits=."


class SymbolicFactorization:
    """The order of elimination and the shape of the factors, for the CSC matrix `moves`, whatever its rates.

    Only moves within a communicating class cause fill, so a chain that never returns costs one pass.

    Attributes
    ----------
    nonzeros, flops
        The entries of both factors, and the operations of one factorisation.
    sources, targets
        The ends of each move, in the order of `moves.data`.
    classes
        The communicating class of each state. No move leads to a class with a lower number.
    """

    def __init__(self, moves: Sparse) -> None:
        self.size = n = int(moves.shape[0])
        self.sources = np.repeat(np.arange(n, dtype=np.int32), np.diff(moves.indptr))
        self.targets = moves.indices.astype(np.int32, copy=False)
        self.classes = ordering.classes_of(self.sources, self.targets, n)
        between = self.classes[self.sources] != self.classes[self.targets]
        inner, onward = np.flatnonzero(~between & (self.sources != self.targets)), np.flatnonzero(between)
        graph = ordering.graph_of(self.sources[inner], self.targets[inner], n)
        places, owners = self._analyse(graph + graph.T)

        sources, targets = places[self.sources], places[self.targets]
        by_front, front_starts = _grouped(owners[np.minimum(sources, targets)[inner]], owners[-1] + 1)
        by_source, onward_starts = _grouped(sources[onward], n)
        inner, self._onward = inner[by_front], onward[by_source]
        self._listed = np.concatenate([inner, self._onward])
        self._moves = (front_starts, sources[inner], targets[inner])
        fronts = self._fronts
        self._paths = sweeps.Paths(
            _starts(np.bincount(self.classes)),
            *(fronts.entry_starts, fronts.index_starts, fronts.members, onward_starts, targets[self._onward]),
        )
        entries = int(fronts.entry_starts[-1])
        self.nonzeros = 2 * entries + n + len(onward)
        self._layout = tuple(int(at) for at in np.cumsum([len(self._listed), n, n, entries, entries]))
        self._solving = (len(inner), *self._layout[1:4])

    def _analyse(self, graph: Sparse) -> tuple[Array, Array]:
        """Find the order and the fronts. Return each state's place in the order, and each place's front."""
        n, self._order = self.size, ordering.dissect(graph, self.classes)
        places, parents, counts, owners = (np.empty(n, np.int32) for _ in range(4))
        places[self._order] = np.arange(n, dtype=np.int32)
        edges = graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False)
        shape = (*edges, self._order, places, parents)
        structure.tree(*shape, counts)
        most = limits.memory() // 16
        if structure.count(*shape, counts, most) > most:
            raise SolverError(
                f"The elimination of {n:,} states would need more memory than the limit of "
                f"{limits.memory() / 1e9:.3g} GB. {_MEND} KOLMOGOROV_MEMORY sets the limit, in GB."
            )
        structure.group(parents, counts, owners)
        firsts = _starts(np.bincount(owners))
        sizes = np.diff(firsts) + counts[firsts[1:] - 1]
        member_starts, seats = _starts(sizes), np.arange(1, n + 1) - firsts[owners]
        beside = sizes[owners] - seats
        self._fronts = structure.Fronts(
            *(firsts, member_starts, np.empty(member_starts[-1], np.int32)),
            *(np.full(len(sizes), -1, np.int32), np.full(len(sizes), -1, np.int32)),
            *(np.empty(len(sizes), np.int64), _starts(beside), member_starts[owners] + seats),
        )
        self._stack = structure.link(*shape, owners, self._fronts)
        self._table = int(sizes.max()) * (int(sizes.max()) + 1)
        self.flops = 2 * float(np.square(beside + 1.0).sum())
        return places, owners

    def factor(self, rates: Array, exit_rates: Array | float) -> Factor:
        """Factor M in plain floats. `rates` stands for `moves.data`, and may have any sign."""
        leaving = np.bincount(self.sources[self._onward], rates[self._onward], self.size) + exit_rates
        store = self._store(8, float, rates, leaving)
        self._eliminate(store, None)
        return Factor(self, store)

    def factor_extended(
        self, rates: Array | ExtendedFloat, exit_rates: Array | ExtendedFloat, *, whole: bool = False
    ) -> ExtendedFactor:
        """Factor M in wide numbers. With `whole`, `exit_rates` already counts the moves to other classes."""
        rates, exit_rates = ExtendedFloat.of(rates), ExtendedFloat.of(exit_rates)
        if self._onward.size and not whole:
            exit_rates = exit_rates + rates[self._onward].sums(self.sources[self._onward], self.size)
        store = ExtendedFloat(
            self._store(12, float, rates.digits, exit_rates.digits),
            self._store(12, np.int32, rates.powers, exit_rates.powers),
        )
        self._eliminate(store.digits, store.powers)
        return ExtendedFactor(self, store)

    def _store(self, entry_bytes: int, kind: Any, rates: Array, exit_rates: Array) -> Array:
        size = self._layout[-1] + self._stack
        limits.require_memory(
            entry_bytes * (size + self._table), f"The elimination of {self.size:,} states", _MEND
        )
        store = np.empty(size, kind)
        store[: self._layout[0]] = rates[self._listed]
        store[self._layout[0] : self._layout[1]] = exit_rates[self._order]
        return store

    def _eliminate(self, store: Array, powers: Array | None) -> None:
        table = np.empty(self._table), None if powers is None else np.empty(self._table, np.int32)
        seats, front, done = np.empty(self.size, np.int64), 0, 0
        while front < len(self._fronts.children):
            front, done = eliminate(
                self._fronts,
                self._moves,
                self._layout,
                store,
                powers,
                *table,
                seats,
                front,
                done,
            )


@dataclass(frozen=True, eq=False)
class Factor:
    """The factors of M in plain floats."""

    _pattern: SymbolicFactorization
    _store: Array

    def solve(self, b: Array) -> Array:
        """Return M^-1 b. Components below 1e-305 come out as 0."""
        pattern, out = self._pattern, np.empty(self._pattern.size)
        b = np.require(b, float, ["C", "W"])
        sweeps.solve_plain(pattern._paths, pattern._order, pattern._solving, self._store, b, out)
        return out


@dataclass(frozen=True, eq=False)
class ExtendedFactor:
    """The factors of M in wide numbers, which neither overflow nor underflow."""

    _pattern: SymbolicFactorization
    _store: ExtendedFloat

    def solve(self, b: Array | ExtendedFloat) -> ExtendedFloat:
        """Return M^-1 b: the time spent in each state, from the start b."""
        return self._sweep(b, 0)

    def solve_transposed(self, b: Array | ExtendedFloat, *, within: bool = False) -> ExtendedFloat:
        """Return M^-T b: the reward gathered from each start at the rates b; `within` its own class alone."""
        return self._sweep(b, 2 if within else 1)

    def _sweep(self, b: Array | ExtendedFloat, mode: int) -> ExtendedFloat:
        pattern, store = self._pattern, self._store
        x = ExtendedFloat.of(b)[pattern._order]
        sweeps.solve_wide(
            pattern._paths, pattern._solving, store.digits, store.powers, x.digits, x.powers, mode
        )
        out = ExtendedFloat(np.empty_like(x.digits), np.empty_like(x.powers))
        out.digits[pattern._order], out.powers[pattern._order] = x.digits, x.powers
        return out


def _starts(sizes: Array) -> Array:
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def _grouped(keys: Array, count: int) -> tuple[Array, Array]:
    """The order that sorts the keys, and where each of 0, ..., count - 1 begins in it."""
    return np.argsort(keys, kind="stable"), _starts(np.bincount(keys, minlength=count))
