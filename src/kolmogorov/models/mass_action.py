"""Stochastic mass action: a rate constant, times the number of ways to choose the reactants.

With n_i molecules of X_i on the left of the arrow, the propensity is c Π_i C(X_i, n_i).
"""

from __future__ import annotations

import inspect
import keyword
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions import parse
from kolmogorov.models.events import Event, Rate

# No collision takes more molecules of one kind, and the formula has a factor for each.
_HIGHEST_ORDER = 20
# Where a rate constant is tried, to see whether it already counts a reactant. Any value that is not special serves.
_TRIAL_VALUE = 7.3


@dataclass(frozen=True)
class MassActionFunction:
    """The propensity of an event whose rate `constant` is a Python function of the `arguments`."""

    constant: Callable[..., Any]
    arguments: tuple[str, ...]
    reactants: Mapping[str, int]

    def __call__(self, **values: Any) -> Any:
        propensity = self.constant(**{name: values[name] for name in self.arguments})
        for name, count in self.reactants.items():
            for taken in range(count):
                propensity = propensity * (values[name] - taken) / (taken + 1)
        return propensity

    @property
    def __signature__(self) -> inspect.Signature:
        names = dict.fromkeys([*self.arguments, *self.reactants])
        return inspect.Signature([inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names])

    @property
    def __name__(self) -> str:
        return "mass_action"


def with_mass_action(event: Event, constant: Rate) -> Event:
    """Return the event with its propensity as its rate, given its rate `constant`."""
    reactants = event.reactants
    for name, count in reactants.items():
        if count > _HIGHEST_ORDER:
            raise ModelError(
                f"The event {quote(constant.event)} takes {count:,} {name} at once, and the limit of mass action "
                f"is {_HIGHEST_ORDER}. Leave kinetics out, and give each event its total rate."
            )
    if not reactants:
        return event
    if constant.tree is None:
        if reserved := next(filter(keyword.iskeyword, reactants), None):
            raise ModelError(
                f"The event {quote(constant.event)} has a function as its rate, so Python must be able to name its "
                f"reactant '{reserved}'. Rename that."
            )
        return replace(
            event, rate=MassActionFunction(constant.function, tuple(constant.arguments), reactants)
        )
    return replace(event, rate=formula(as_factor(str(constant)), reactants))


def formula(constant: str, reactants: Mapping[str, int]) -> str:
    """Return the text of a constant times the number of ways to choose the reactants."""
    text = constant
    for name, count in reactants.items():
        text += f"*{name}"
        if count > 1:
            falling_factors = "".join(f"*({name} - {k})" for k in range(1, count))
            text += f"{falling_factors}/{math.factorial(count)}"
    return text


def as_factor(text: str) -> str:
    """Return the text of an expression so that it can be multiplied."""
    needs_brackets = parse(f"{text}*x") != parse(f"({text})*x")
    return f"({text})" if needs_brackets else text


def counted_twice(event: Event, constant: Rate) -> list[str]:
    """Return the reactants without which a rate constant vanishes, as a total rate does."""
    counted = [
        name for name in event.reactants if name in constant.scope.variables and name in constant.names
    ]
    return [name for name in counted if _vanishes(constant, name)]


def _vanishes(constant: Rate, name: str) -> bool:
    scope = constant.scope

    present = np.full((1, len(scope.variables)), _TRIAL_VALUE)
    absent = present.copy()
    absent[0, scope.variables.index(name)] = 0
    return bool(constant.at(absent, _TRIAL_VALUE)[0] == 0 != constant.at(present, _TRIAL_VALUE)[0])
