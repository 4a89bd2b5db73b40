"""The generator Q of the master equation dp/dt = Q p, in the form that every solver takes.

Both classes meet the protocol `Operator`, which explains the methods that they have in common.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array, Sparse

# Up to this many states, SciPy takes longer to set up a sparse matrix than dense methods take to solve.
_MOST_DENSE_STATES = 120


class Entries(NamedTuple):
    """A generator at one time: the `data` of its off-diagonal CSC matrix, and each state's rate into the sink."""

    off_diagonal: Array
    sink_rates: Array


@dataclass(frozen=True, eq=False)
class Generator:
    """A constant Q, without its diagonal: that is a sum, and keeping it apart keeps small rates exact.

    Attributes
    ----------
    off_diagonal
        n × n, CSC: entry [i, j] is the rate from j to i. Only discretised diffusions have negative entries.
    sink_rates
        The rate from each state to states that are left out; None if there are none.
    row_starts
        On a lattice, the index at which each run of neighbouring states begins. It only affects speed.
    """

    off_diagonal: Sparse
    sink_rates: Array | None = None
    row_starts: Array | None = None

    @staticmethod
    def of_entries(size: int, targets: Array, sources: Array, rates: Array) -> Generator:
        """Return the generator with these transitions. The rates of a repeated transition add up."""
        if size <= _MOST_DENSE_STATES:
            flat = np.bincount(targets * size + sources, rates, size**2)
            return _DenseGenerator(flat.reshape(size, size))
        off_diagonal = sparse.csc_array((rates, (targets, sources)), shape=(size, size))
        off_diagonal.eliminate_zeros()
        return Generator(off_diagonal)

    @cached_property
    def size(self) -> int:
        return int(self.off_diagonal.shape[0])

    @cached_property
    def exit_rates(self) -> Array:
        """The total rate out of each state, which is minus the diagonal of Q."""
        within = np.asarray(self.off_diagonal.T @ np.ones(self.size))
        return within if self.sink_rates is None else within + self.sink_rates

    @cached_property
    def largest_exit_rate(self) -> float:
        """The largest exit rate. Where rates have both signs, their absolute values are summed."""
        if self.signed:
            return float(abs(self.off_diagonal).sum(axis=0).max())
        return float(self.exit_rates.max())

    @cached_property
    def signed(self) -> bool:
        """Whether some transition has a negative rate."""
        return bool(self.off_diagonal.nnz and self.off_diagonal.data.min() < 0)

    def dense(self) -> Array:
        """Return `off_diagonal` as an array, which must not be changed."""
        return np.asarray(self.off_diagonal.toarray())

    def matrix(self) -> Sparse:
        """Return Q with its diagonal, as CSC."""
        return sparse.csc_array(self.off_diagonal - sparse.diags_array(self.exit_rates, format="csc"))

    def scaled(self, factor: float) -> Generator:
        """Return the generator with every rate times `factor`."""
        sink_rates = None if self.sink_rates is None else self.sink_rates * factor
        return Generator(self.off_diagonal * factor, sink_rates, self.row_starts)

    @cached_property
    def with_sink(self) -> Generator:
        """The generator on n + 1 states, of which the last is the sink."""
        n = self.size
        sink_rates = self._dense_sink_rates()
        leaking = sink_rates != 0
        # The sink has the highest number, so its entry goes at the end of each column.
        column_ends = self.off_diagonal.indptr[1:]
        data = np.insert(self.off_diagonal.data, column_ends[leaking], sink_rates[leaking])
        rows = np.insert(self.off_diagonal.indices, column_ends[leaking], n)
        starts = np.r_[0, column_ends + np.cumsum(leaking), data.size]
        return Generator(sparse.csc_array((data, rows, starts), shape=(n + 1, n + 1)))

    @property
    def constant(self) -> bool:
        return True

    @property
    def entry_count(self) -> int:
        return int(self.off_diagonal.nnz)

    def breakpoints(self, t0: float, t1: float, /) -> Array:
        return np.empty(0)

    def matvec(self, t: float, p: Array) -> Array:
        product: Array = self._rows_with_sink @ p
        return product

    def at(self, t: float) -> Generator:
        return self

    @cached_property
    def sources(self) -> Array:
        return np.repeat(np.arange(self.size + 1), np.diff(self.with_sink.off_diagonal.indptr))

    @cached_property
    def targets(self) -> Array:
        rows = self.with_sink.off_diagonal.indices
        return np.where(rows == self.size, -1, rows)

    def rates_at(self, times: Array) -> Array:
        return np.tile(self.with_sink.off_diagonal.data, (len(times), 1))

    def pattern(self) -> Sparse:
        return self.off_diagonal

    def entries_at(self, times: Array) -> Iterator[Entries]:
        for _ in times:
            yield Entries(self.off_diagonal.data, self._dense_sink_rates())

    @cached_property
    def _rows_with_sink(self) -> Sparse:
        return sparse.csr_array(self.with_sink.matrix())

    def _dense_sink_rates(self) -> Array:
        return np.zeros(self.size) if self.sink_rates is None else self.sink_rates


class _DenseGenerator(Generator):
    """A small generator, held as an array until `off_diagonal` is asked for."""

    def __init__(self, rates: Array) -> None:
        self._rates = rates
        # Fill in the cached properties, which would otherwise build the sparse matrix.
        vars(self).update(
            size=len(rates),
            exit_rates=rates.sum(axis=0, dtype=float),
            largest_exit_rate=float(np.abs(rates).sum(axis=0).max()),
            signed=bool(rates.min() < 0),
        )

    @cached_property
    def off_diagonal(self) -> Sparse:
        return sparse.csc_array(self._rates, dtype=float)

    def dense(self) -> Array:
        return self._rates


@dataclass(frozen=True, eq=False)
class VaryingGenerator:
    """A Q(t) whose rates depend on time: transition k leads from `sources[k]` to `targets[k]`.

    Attributes
    ----------
    targets
        -1 stands for the sink. Transitions may repeat.
    rates
        `rates(t)` gives the rate of every transition.
    breakpoints
        As `Operator.breakpoints`.
    batched_rates
        Gives the rates at an array of times, times × transitions, where one call is quicker than several.
    """

    size: int
    sources: Array
    targets: Array
    rates: Callable[[float], Array]
    breakpoints: Callable[[float, float], Array]
    batched_rates: Callable[[Array], Array] | None = None

    @property
    def constant(self) -> bool:
        return False

    @property
    def entry_count(self) -> int:
        return self.sources.size

    def matvec(self, t: float, p: Array) -> Array:
        return self.at(t).matvec(t, p)

    def at(self, t: float) -> Generator:
        rates = self.rates(t)
        inside = self.targets >= 0
        positions = (self.targets[inside], self.sources[inside])
        off_diagonal = sparse.csc_array((rates[inside], positions), shape=(self.size, self.size))
        sink_rates = np.bincount(self.sources[~inside], rates[~inside], self.size)
        return Generator(off_diagonal, sink_rates if sink_rates.any() else None)

    def rates_at(self, times: Array) -> Array:
        if self.batched_rates is not None:
            return self.batched_rates(times)
        return np.array([self.rates(t) for t in times])

    def pattern(self) -> Sparse:
        return self._merged[0]

    def entries_at(self, times: Array) -> Iterator[Entries]:
        pattern, slots = self._merged
        leaving = self.targets < 0
        for rates in self.rates_at(times):
            yield Entries(
                off_diagonal=np.bincount(slots, rates, pattern.nnz + 1)[:-1],
                sink_rates=np.bincount(self.sources[leaving], rates[leaving], self.size),
            )

    @cached_property
    def _merged(self) -> tuple[Sparse, Array]:
        """The pattern, and the entry of it to which each transition adds.

        Transitions into the sink, or from a state to itself, add to a spare entry after the last.
        """
        n = self.size
        spare = n * n
        inside = (self.targets >= 0) & (self.targets != self.sources)
        keys = np.where(inside, self.sources.astype(np.int64) * n + self.targets, spare)
        keys, slots = np.unique(np.append(keys, spare), return_inverse=True)
        starts = np.searchsorted(keys, np.arange(n + 1) * n)
        pattern = sparse.csc_array((np.ones(keys.size - 1), keys[:-1] % n, starts), shape=(n, n))
        return pattern, slots[:-1]
