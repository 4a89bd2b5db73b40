"""A breadth-first search of the states that a table of events can reach."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.kernels import lattice
from kolmogorov.errors import SolverError

# Each batch of the search guesses at states beyond the frontier: more of them while at least half the guess is reached.
_SMALLEST_GUESS = 256
_LARGEST_GUESS = 2**15
_GUESS_GROWTH = 4
# Room is reserved for the size that was asked for, up to the first of these and otherwise for the second, but not for
# more than so many times the states so far and a few; and for this factor more than that.
_LARGEST_RESERVED = 2**23
_RESERVED_IF_UNKNOWN = 2**21
_RESERVED_GROWTH = 12
_FEW_STATES = 2**13
_SPARE = 1.2
# A batch guesses at no more states × events than this, as most of a guess may be out of reach.
_MOST_GUESSED = 2**22
_MEND = "Loosen tol, ask for an earlier time, or cap the variables with limits=."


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
        self._changes = np.array(changes)
        self._bounds = bounds
        self._rate = rate
        events, dimension = changes.shape
        self._mixers = lattice.mixers_for(dimension)
        self._states: Array = np.empty((0, dimension), np.int64)
        self._flags: Array = np.empty(0, np.uint8)
        self._row_of: Array = np.empty(0, np.int32)
        self._successors: Array = np.empty((0, events), np.int32)
        self._rates: Array = np.empty((0, events))
        self._table = np.empty(0, np.int32)
        self._count = self._rated = self.size = 0
        self._guess = _SMALLEST_GUESS
        self._reserve(len(seeds), 3 * len(seeds))
        self.seeds = self._add(seeds)
        self._flags[self.seeds] = lattice.REACHED
        self.frontier = np.arange(self._count, dtype=np.int32)

    @property
    def outside(self) -> Array:
        """The states of the frontier."""
        return np.asarray(self._states[self.frontier])

    def extend(self, size: float) -> None:
        """Go on until all states, or about `size` of them, are reached and rated."""
        while self.frontier.size and (self.size < size or not self.size):
            waiting = self.frontier.size
            guess = min(self._guess, _MOST_GUESSED // max(len(self._changes), 1))
            room = int(max(waiting, min(guess + waiting, size - self.size)))
            expected = size if size <= _LARGEST_RESERVED else _RESERVED_IF_UNKNOWN
            expected = min(expected, _RESERVED_GROWTH * self._count + _FEW_STATES)
            batch = self._next_batch(room, expected)
            self._rate_batch(batch)
            queue = np.empty(self._count - self.size, np.int32)
            queue[:waiting] = self.frontier
            reached, unrated = self._kernels().flood(
                self._flags, self._row_of, self._successors, self._rates, queue, waiting
            )
            self.size += reached
            self.frontier = queue[queue.size - unrated :][::-1].copy()
            useful = 2 * (reached - waiting) >= batch.size - waiting
            guess = self._guess * _GUESS_GROWTH if useful else self._guess // 2
            self._guess = min(max(guess, _SMALLEST_GUESS), _LARGEST_GUESS)

    def found(self, order: Callable[[Array], Array]) -> tuple[Array, Array, Array, Array]:
        """Return the states in the given `order`, their targets and rates (events × n), and the seeds' places."""
        chosen = np.flatnonzero(self._flags[: self._count] == lattice.RATED | lattice.REACHED)
        chosen = chosen[order(self._states.take(chosen, axis=0))]
        places = np.full(self._count, -1, np.int32)
        places[chosen] = np.arange(chosen.size, dtype=np.int32)
        shape = (len(self._changes), chosen.size)
        targets = np.empty(shape, np.int32)
        rates = np.empty(shape)
        self._kernels().gather(self._row_of[chosen], places, self._successors, self._rates, targets, rates)
        return self._states.take(chosen, axis=0), targets, rates, places[self.seeds]

    def _next_batch(self, room: int, expected: float) -> Array:
        """Return the frontier and states near it, `room` at most. Their successors fill the next rows."""
        self._reserve_rows(room, expected)
        batch = np.empty(room, np.int32)
        head = 0
        filled = self.frontier.size
        batch[:filled] = self.frontier
        while head < filled:
            self._reserve(room + len(self._changes), expected)
            self._count, head, filled = self._kernels(room).look_ahead(
                *(self._states, self._table, self._mixers, self._count, self._flags),
                *(self._successors[self._rated :], self._changes, self._bounds, batch, head, filled),
            )
        return batch[:filled]

    def _rate_batch(self, batch: Array) -> None:
        first = self._rated
        self._rated += batch.size
        self._row_of[batch] = np.arange(first, self._rated)
        rates, jumps = self._rate(self._states.take(batch, axis=0))
        self._rates[first : self._rated] = rates.T
        for event, rows, ends in jumps:
            self._successors[first + rows, event] = self._add(ends)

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
        count = self._count
        if count + more < len(self._flags):
            return
        require_room(count + more, 0, self._changes.shape[1])
        capacity = int(max(2 * count, _SPARE * expected)) + more + 1
        known = self._states[:count]
        self._states = np.zeros((capacity, known.shape[1]), np.int64)
        self._flags = _lengthened(self._flags[:count], capacity)
        self._row_of = _lengthened(self._row_of[:count], capacity)
        self._table = np.full(1 << capacity.bit_length(), -1, np.int32)
        self._kernels().insert(self._states, self._table, self._mixers, 0, known, np.empty(count, np.int32))

    def _reserve_rows(self, more: int, expected: float) -> None:
        """Make room for the successors and the rates of `more` states."""
        needed = self._rated + more
        if needed <= len(self._rates):
            return
        require_room(needed, *self._changes.shape)
        fitting = limits.memory() / bytes_per_state(*self._changes.shape)
        capacity = int(min(max(2 * self._rated, _SPARE * expected), fitting)) + more
        capacity = max(capacity, needed)
        self._successors = _lengthened(self._successors[: self._rated], capacity)
        self._rates = _lengthened(self._rates[: self._rated], capacity)


def _lengthened(array: Array, length: int) -> Array:
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def bytes_per_state(events: int, dimension: int) -> int:
    """The peak memory for each state of a region, from the search through to the solver."""
    return 100 + 24 * dimension + 56 * events


def require_room(size: float, events: int, dimension: int) -> None:
    """Refuse a region of `size` states that would not fit."""
    if size > limits.STATES:
        raise SolverError(f"The chain needs more states than the limit of {limits.STATES:,}. {_MEND}")
    limits.require_memory(size * bytes_per_state(events, dimension), f"A chain of {size:,.0f} states", _MEND)
