"""Resets: counts that are set anew at a given time, or when a condition becomes true."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.expressions import Expression
from kolmogorov.models.base import named
from kolmogorov.models.counts import nearest_counts
from kolmogorov.models.scope import FrozenMapping, Scope

_LONGEST_CASCADE = 1000


@dataclass(frozen=True)
class Reset:
    """Set counts at the instant a condition turns from false to true: `Reset("t >= 25", {"X": 50})`.

    Parameters
    ----------
    when
        A condition on the state, the time, or both.
    set
        The new value of each variable, computed from the state just before.
    at_start
        Whether a condition that already holds at time 0 counts as having turned true.
    """

    when: str | Expression
    set: Mapping[str, str | float | Expression]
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

    def __init__(self, resets: Mapping[str, Reset], scope: Scope, caps: Array) -> None:
        self._resets, self._scope, self._caps = resets, scope, caps
        self.conditions: list[Expression] = []
        self.assignments: list[dict[int, Expression]] = []
        for name, reset in resets.items():
            where = f"reset {quote(name)}"
            if not isinstance(reset, Reset) or not reset.set:
                raise ModelError(f"The {where} is {quote(reset)}. Give Reset('t >= 25', {{'X': 50}}).")
            condition = scope.resolve(reset.when, f"The condition of {where}")
            if condition.names.isdisjoint((*scope.variables, "t")):
                raise ModelError(f"The condition of {where} never changes. Write it with t or a variable.")
            for variable in reset.set.keys() - set(scope.variables):
                hint = suggest(variable, scope.variables)
                raise ModelError(f"The {where} sets {quote(variable)}, which is no variable. {hint}")
            self.conditions.append(condition)
            self.assignments.append(
                {
                    scope.variables.index(variable): scope.resolve(value, f"The new {variable} of {where}")
                    for variable, value in reset.set.items()
                }
            )

    def __bool__(self) -> bool:
        return bool(self.conditions)

    @property
    def trees(self) -> list[Expression]:
        """The conditions, then the new values."""
        return [*self.conditions, *(tree for new in self.assignments for tree in new.values())]

    def holding(self, states: Array, t: Any) -> Array:
        """Return which conditions hold: resets × n."""
        found = [self._scope.evaluate(tree, states, t) != 0 for tree in self.conditions]
        return np.array(found, bool).reshape(len(found), len(states))

    def at_start(self, states: Array) -> Array:
        """Return the states after the resets that fire at time 0."""
        armed = np.array([reset.at_start for reset in self._resets.values()])
        return self.fire(self.holding(states, 0.0) & ~armed[:, None], states, 0.0)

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
        half = len(states) // 2
        parts = [self.attempt(held[:, rows], states[rows], t) for rows in (slice(half), slice(half, None))]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _assigned(self, k: int, before: Array, t: float) -> Array:
        after = before.copy()
        for column, tree in self.assignments[k].items():
            values = self._scope.evaluate(tree, before, t)
            after[:, column], exact = nearest_counts(values)
            for row in np.flatnonzero(~exact | (after[:, column] > self._caps[column]))[:1]:
                raise ModelError(
                    f"The reset {quote(list(self._resets)[k])} sets {self._scope.variables[column]} to "
                    f"{values[row]:g} at {self._scope.describe(before[row])}. Make it a whole number, "
                    "0 or more and within its limit, for example with floor, max or min."
                )
        return after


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
