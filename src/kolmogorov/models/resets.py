"""Resets: counts that are set anew at a given time, or when a condition becomes true."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.completion import PublicNames
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.expressions import Expression
from kolmogorov.models.aliases import Formula
from kolmogorov.models.counts import nearest_counts
from kolmogorov.models.jump_process import Box
from kolmogorov.models.scope import FrozenMapping, Scope, named

# Resets that still set each other off after this many rounds are taken to go on for ever.
_LONGEST_CASCADE = 1000


@dataclass(frozen=True)
class Reset(PublicNames):
    """A sudden change of the counts of a `Chain`, such as a harvest, a dose or a round of vaccination.

    It fires at the instant its condition turns from false to true. A result at that very time shows the state
    after it. Resets that turn true together fire in the order given.

    Parameters
    ----------
    when
        A condition on the state, the time, or both.
    set
        The new value of each variable, computed from the state just before.
    at_start
        Whether a condition that already holds at time 0 counts as having turned true.

    Attributes
    ----------
    when, set, at_start
        As given.

    Examples
    --------
    Twenty fish are added to a pond at time 5.

    >>> import kolmogorov as kg
    >>> restock = kg.Reset("t >= 5", {"X": "X + 20"})
    >>> pond = kg.Chain(["X -> ; 0.2*X"], initial={"X": 10}, resets=[restock])
    >>> print(f"{kg.solve(pond, [5])[-1].mean('X'):.4f}")
    23.6788
    """

    _public = ("when", "set", "at_start")

    when: str | Expression
    set: Mapping[str, Formula]
    at_start: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "set", FrozenMapping(named(self.set, "A reset's 'set'")))
        if not isinstance(self.at_start, bool):
            raise ModelError(f"A reset's at_start is {quote(self.at_start)}. Give true or false.")


class ResetRules:
    """A model's resets, checked against its names.

    `conditions[k]` and `assignments[k]` (new values by column) are the resolved expressions of reset k.
    Resets that turn true together fire in the order given, each on the state that the one before left.
    """

    def __init__(self, resets: Mapping[str, Reset], scope: Scope, bounds: Box) -> None:
        self._resets = resets
        self._scope = scope
        self._bounds = bounds
        self.conditions: list[Expression] = []
        self.assignments: list[dict[int, Expression]] = []
        for name, reset in resets.items():
            where = f"reset {quote(name)}"
            if not isinstance(reset, Reset) or not reset.set:
                raise ModelError(f"The {where} is {quote(reset)}. Give Reset('t >= 25', {{'X': 50}}).")
            self.conditions.append(_read_condition(reset, scope, where))
            self.assignments.append(_read_assignments(reset, scope, where))

    def __bool__(self) -> bool:
        return bool(self.conditions)

    @property
    def fire_at_start(self) -> Array:
        """Which resets fire if their condition already holds at time 0."""
        return np.array([reset.at_start for reset in self._resets.values()], bool)

    @property
    def trees(self) -> list[Expression]:
        """The conditions, then the new values."""
        return [*self.conditions, *(tree for new in self.assignments for tree in new.values())]

    def holding(self, states: Array, t: float | Array) -> Array:
        """Return which conditions hold in the n × d `states`: resets × n."""
        found = [self._scope.evaluate(tree, states, t) != 0 for tree in self.conditions]
        return np.array(found, bool).reshape(len(found), len(states))

    def at_start(self, states: Array) -> Array:
        """Return the states after the resets that fire at time 0."""
        fires_at_start = np.array([reset.at_start for reset in self._resets.values()])
        held = self.holding(states, 0.0) & ~fires_at_start[:, None]
        return self.fire(held, states, 0.0)

    def fire(self, held: Array, states: Array, t: float) -> Array:
        """Return the states after all resets that hold now and, by `held`, did not just before."""
        return cascade(held, states, t, holding=self.holding, assigned=self._assigned)

    def attempt(self, held: Array, states: Array, t: float) -> tuple[Array, Array]:
        """As `fire`, for states that may never be reached: return the ends, and which raised no error."""
        try:
            return self.fire(held, states, t), np.ones(len(states), bool)
        except ModelError:
            if len(states) == 1:
                return states, np.zeros(1, bool)
        # Bisect, to find the states at fault without a call for each.
        half = len(states) // 2
        first_ends, first_sound = self.attempt(held[:, :half], states[:half], t)
        last_ends, last_sound = self.attempt(held[:, half:], states[half:], t)
        return np.concatenate([first_ends, last_ends]), np.concatenate([first_sound, last_sound])

    def _assigned(self, k: int, before: Array, t: float) -> Array:
        """The n × d states after reset k."""
        after = before.copy()
        for column, tree in self.assignments[k].items():
            values = self._scope.evaluate(tree, before, t)
            counts, exact = nearest_counts(values)
            faulty = ~exact | (counts > self._bounds.high[column])
            if faulty.any():
                row = faulty.argmax()
                raise ModelError(
                    f"The reset {quote(list(self._resets)[k])} sets {self._scope.variables[column]} to "
                    f"{values[row]:g} at {self._scope.describe(before[row])}. Make it a whole number, "
                    "0 or more and within its limit, for example with floor, max or min."
                )
            after[:, column] = counts
        return after


def _read_condition(reset: Reset, scope: Scope, where: str) -> Expression:
    condition = scope.resolve(reset.when, f"The condition of {where}")
    if condition.names.isdisjoint((*scope.variables, "t")):
        raise ModelError(f"The condition of {where} never changes. Write it with t or a variable.")
    return condition


def _read_assignments(reset: Reset, scope: Scope, where: str) -> dict[int, Expression]:
    assignments = scope.respelled(reset.set, f"The {where}")
    for variable in assignments:
        if variable not in scope.variables:
            hint = suggest(variable, scope.variables)
            raise ModelError(f"The {where} sets {quote(variable)}, which is no variable. {hint}")
    return {
        scope.variables.index(variable): scope.resolve(value, f"The new {variable} of {where}")
        for variable, value in assignments.items()
    }


def cascade(
    held: Array,
    states: Array,
    t: float,
    *,
    holding: Callable[[Array, float], Array],
    assigned: Callable[[int, Array, float], Array],
) -> Array:
    """Return the states after the resets that have turned true at `t`, and after all that those set off.

    Parameters
    ----------
    held
        resets × n: which conditions held just before.
    states
        n rows, of counts or of whatever else `holding` and `assigned` read, such as means and covariances.
    holding
        `holding(states, t)` tells which conditions hold, resets × n.
    assigned
        `assigned(k, states, t)` returns the states after reset k.
    """
    states = states.copy()
    due = np.zeros_like(held)
    for _ in range(_LONGEST_CASCADE):
        holds = holding(states, t)
        due |= holds & ~held
        held = holds
        if not due.any():
            return states
        first_due = np.where(due.any(axis=0), due.argmax(axis=0), -1)
        for k in np.unique(first_due[first_due >= 0]):
            rows = first_due == k
            states[rows] = assigned(k, states[rows], t)
            due[k, rows] = False
    raise ModelError(f"The resets set each other off without end at t={t:g}. Change their conditions.")
