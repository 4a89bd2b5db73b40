"""A breadth-first search of the states that a table of events can reach."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kolmogorov import limits
from kolmogorov.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.numerics import lattice

_BATCHES = (256, 2**15)


class Rated(NamedTuple):
    """What happens in a batch of n states.

    `rates` is events × n. `jumps` lists events that do not end where their change leads:
    (event, rows of the batch, the states they end in).
    """

    rates: Array
    jumps: list[tuple[int, Array, Array]]


class Search:
    """The states found so far. `frontier` numbers those that are reached but not yet rated."""

    def __init__(self, changes: Array, bounds: Array, rate: Callable[[Array], Rated], seeds: Array) -> None:
        self._changes, self._bounds, self._rate = np.array(changes), bounds, rate
        events, dimension = changes.shape
        self._mixers = lattice.mixers_for(dimension)
        self._states: Array = np.empty((0, dimension), np.int64)
        self._marks: Array = np.empty(0, np.uint8)
        self._successors: Array = np.empty((0, events), np.int32)
        self._rates: Array = np.empty((0, events))
        self._table = np.empty(0, np.int32)
        self._count = self.size = 0
        self._guess = _BATCHES[0]
        self._reserve(len(seeds), 3 * len(seeds))
        self.seeds = self._add(seeds)
        self._marks[self.seeds] = lattice.REACHED
        self.frontier = np.arange(self._count, dtype=np.int32)

    @property
    def outside(self) -> Array:
        """The states of the frontier."""
        return np.asarray(self._states[self.frontier])

    def extend(self, size: float) -> None:
        """Go on until all states, or about `size` of them, are reached and rated."""
        while self.frontier.size and (self.size < size or not self.size):
            waiting = self.frontier.size
            room = int(max(waiting, min(self._guess + waiting, size - self.size)))
            self._reserve(
                room * len(self._changes), min(size if size <= 2**23 else 2**21, 12 * self._count + 2**13)
            )
            batch = np.empty(room, np.int32)
            batch[:waiting] = self.frontier
            self._count, filled = self._kernels(room).look_ahead(
                *(self._states, self._table, self._mixers, self._count, self._marks, self._successors),
                *(self._changes, self._bounds, batch, waiting),
            )
            batch = batch[:filled]
            rates, jumps = self._rate(self._states.take(batch, axis=0))
            for event, rows, ends in jumps:
                numbers = self._add(ends)
                self._successors[batch[rows], event] = numbers
            queue = np.empty(self._count - self.size, np.int32)
            queue[:waiting] = self.frontier
            reached, unrated = self._kernels().flood(
                self._marks, self._successors, self._rates, batch, rates, queue, waiting
            )
            self.size += reached
            self.frontier = queue[queue.size - unrated :][::-1].copy()
            useful = 2 * (reached - waiting) >= filled - waiting
            self._guess = min(max(self._guess * 4 if useful else self._guess // 2, _BATCHES[0]), _BATCHES[1])

    def found(self, order: Callable[[Array], Array]) -> tuple[Array, Array, Array, Array]:
        """Return the states in the given `order`, their targets and rates (events × n), and the seeds' places."""
        chosen = np.flatnonzero(self._marks[: self._count] == lattice.RATED | lattice.REACHED)
        chosen = chosen[order(self._states.take(chosen, axis=0))]
        places = np.full(self._count, -1, np.int32)
        places[chosen] = np.arange(chosen.size, dtype=np.int32)
        shape = (len(self._changes), chosen.size)
        targets, rates = np.empty(shape, np.int32), np.empty(shape)
        self._kernels().gather(chosen, places, self._successors, self._rates, targets, rates)
        return self._states.take(chosen, axis=0), targets, rates, places[self.seeds]

    def _kernels(self, more: int = 0) -> Any:
        return lattice.kernels((self._count + more) * max(len(self._changes), 1))

    def _add(self, states: Array) -> Array:
        self._reserve(len(states))
        numbers = np.empty(len(states), np.int32)
        rows = np.require(states, np.int64, ["C", "W"])
        self._count = self._kernels(len(rows)).insert(
            self._states, self._table, self._mixers, self._count, rows, numbers
        )
        return numbers

    def _reserve(self, more: int, expected: float = 0) -> None:
        """Make room for `more` states. Pages that are never written cost nothing, so be generous."""
        count, (events, dimension) = self._count, self._changes.shape
        if count + more < len(self._marks):
            return
        require_room(count + more // max(events, 1), events, dimension)
        capacity = int(max(2 * count, 1.2 * expected)) + more + 1
        old: list[Array] = [self._states, self._marks, self._successors, self._rates]
        new = [np.zeros((capacity, *array.shape[1:]), array.dtype) for array in old]
        for before, after in zip(old[1:], new[1:], strict=True):
            after[:count] = before[:count]
        self._states, self._marks, self._successors, self._rates = new
        self._table = np.full(1 << capacity.bit_length(), -1, np.int32)
        self._kernels().insert(
            self._states, self._table, self._mixers, 0, old[0][:count], np.empty(count, np.int32)
        )


def bytes_per_state(events: int, dimension: int) -> int:
    """The peak memory for each state of a region, from the search through to the solver."""
    return 100 + 24 * dimension + 56 * events


def require_room(size: float, events: int, dimension: int) -> None:
    """Refuse a region of `size` states that would not fit."""
    mend = "Loosen tol, ask for an earlier time, or cap the variables with limits=."
    if size > limits.STATES:
        raise SolverError(f"The chain needs more states than the limit of {limits.STATES:,}. {mend}")
    limits.require_memory(size * bytes_per_state(events, dimension), f"A chain of {size:,.0f} states", mend)
