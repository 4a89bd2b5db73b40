"""The generator of a jump process, in the form that every solver takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array, Sparse

_FEW_STATES = 120


@dataclass(frozen=True, eq=False)
class Generator:
    """The Q of dp/dt = Q p, without its diagonal: that is a sum, and keeping it apart keeps small rates exact.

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
        """Return the generator with these moves. The rates of a repeated move add up."""
        if size > _FEW_STATES:
            off_diagonal = sparse.csc_array((rates, (targets, sources)), shape=(size, size))
            off_diagonal.eliminate_zeros()
            return Generator(off_diagonal)
        return _Small(np.bincount(targets * size + sources, rates, size**2).reshape(size, size))

    @cached_property
    def size(self) -> int:
        return int(self.off_diagonal.shape[0])

    @cached_property
    def exit_rates(self) -> Array:
        """The total rate out of each state."""
        within = np.asarray(self.off_diagonal.T @ np.ones(self.size))
        return within if self.sink_rates is None else within + self.sink_rates

    @cached_property
    def largest_exit_rate(self) -> float:
        """The largest total size of the rates out of a state."""
        return float((abs(self.off_diagonal).sum(axis=0) if self.signed else self.exit_rates).max())

    @cached_property
    def signed(self) -> bool:
        """Whether some move has a negative rate."""
        return bool(self.off_diagonal.nnz and self.off_diagonal.data.min() < 0)

    def dense(self) -> Array:
        """Return `off_diagonal` as an array, which must not be changed."""
        return np.asarray(self.off_diagonal.toarray())

    def matrix(self) -> Sparse:
        """Return Q, as CSC."""
        return sparse.csc_array(self.off_diagonal - sparse.diags_array(self.exit_rates, format="csc"))

    def scaled(self, factor: float) -> Generator:
        """Return the generator with every rate times `factor`."""
        return Generator(
            self.off_diagonal * factor,
            None if self.sink_rates is None else self.sink_rates * factor,
            self.row_starts,
        )

    @cached_property
    def with_sink(self) -> Generator:
        """The generator with one more state, the last, which collects the leak."""
        n, off_diagonal = self.size, self.off_diagonal
        sink_rates = np.zeros(n) if self.sink_rates is None else self.sink_rates
        ends = off_diagonal.indptr[1:][sink_rates != 0]
        data, rows = (
            np.insert(off_diagonal.data, ends, sink_rates[sink_rates != 0]),
            np.insert(off_diagonal.indices, ends, n),
        )
        starts = np.r_[0, off_diagonal.indptr[1:] + np.cumsum(sink_rates != 0), data.size]
        return Generator(sparse.csc_array((data, rows, starts), shape=(n + 1, n + 1)))


class _Small(Generator):
    """Held as an array until `off_diagonal` is asked for: SciPy takes longer to set those up than to solve so few."""

    def __init__(self, rates: Array) -> None:
        self._rates, signed = rates, bool(rates.min() < 0)
        largest_exit_rate = float(np.abs(rates).sum(axis=0).max())
        vars(self).update(
            size=len(rates),
            exit_rates=rates.sum(axis=0, dtype=float),
            largest_exit_rate=largest_exit_rate,
            signed=signed,
        )

    @cached_property
    def off_diagonal(self) -> Sparse:
        return sparse.csc_array(self._rates, dtype=float)

    def dense(self) -> Array:
        return self._rates


@dataclass(frozen=True, eq=False)
class VaryingGenerator:
    """A generator whose rates depend on time: move k leads from `sources[k]` to `targets[k]`.

    Attributes
    ----------
    targets
        -1 stands for a state that is left out. Moves may repeat.
    rates
        `rates(t)` gives the rate of every move.
    breaks
        `breaks(t0, t1)` gives the sorted times in (t0, t1] that cut it into pieces [a, b) on which the rates
        are smooth and hide no pulse.
    batched
        Whether `rates` also takes an array of times.
    """

    size: int
    sources: Array
    targets: Array
    rates: Callable[[Any], Array]
    breaks: Callable[[float, float], Array]
    batched: bool = False

    def over(self, times: Array) -> Array:
        """Return the rates at several times, times × moves."""
        return self.rates(times) if self.batched else np.array([self.rates(t) for t in times])

    def at(self, t: float) -> Generator:
        """Return the generator frozen at one time."""
        rates, inside = self.rates(t), self.targets >= 0
        places = (self.targets[inside], self.sources[inside])
        off_diagonal = sparse.csc_array((rates[inside], places), shape=(self.size, self.size))
        sink_rates = np.bincount(self.sources[~inside], rates[~inside], self.size)
        return Generator(off_diagonal, sink_rates if sink_rates.any() else None)
