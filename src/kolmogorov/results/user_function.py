"""The function that a user gives to `expect`, called as a Python rate is."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import NoReturn, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, ModelError, SolverError, quote
from kolmogorov.models.events import Rate
from kolmogorov.models.scope import Scope

Function: TypeAlias = Callable[..., object]
"""A function of named numbers that returns one number."""

SUBJECT = "The function given to expect"
RULE_TOLERANCE = 1e-10
"""The relative error of the quadrature of a function of one continuous variable."""


class UserFunction:
    """A function of the names in a `scope`, at one `time` or in the long run."""

    def __init__(self, function: object, scope: Scope, time: float | None) -> None:
        if not callable(function):
            raise InputError(
                f"expect got {quote(function)}. Give a function, such as lambda {scope.variables[0]}: "
                f"{scope.variables[0]}**2."
            )
        try:
            self._rate = Rate(function, scope, "", where=SUBJECT)
        except ModelError as error:
            raise InputError(str(error)) from None
        self._function = function
        self._scope = scope
        self._time = np.nan if time is None else time
        self.names = self._rate.names
        self.variables = tuple(name for name in scope.variables if name in self.names)

    def __call__(self, states: Array) -> Array:
        """Return the value in each of the n × d `states`; nan where the function raises."""
        return self._rate.at(states, self._time)

    def on(self, scope: Scope) -> UserFunction:
        """Return the function on the states of a marginal, which has this `scope`."""
        return UserFunction(self._function, scope, self._time)

    def __str__(self) -> str:
        return str(self._rate)

    def require_finite(self, states: Array, values: Array, advice: str) -> None:
        """Refuse values that are not finite, and show what the function raised."""
        finite = np.isfinite(values)
        if finite.all():
            return
        row = int(np.argmin(finite))
        raised = self._rate.failure(states[row], self._time)
        fault = f"is {values[row]}" if raised is None else f"fails with {type(raised).__name__} ({raised})"
        raise InputError(
            f"{SUBJECT} {fault} at {self._scope.describe(states[row])}, which has probability. {advice}"
        ) from raised


def of_one_number(function: object, name: str) -> object:
    """Return a function of one argument, whatever that is called, as a function of the argument `name`."""
    if not callable(function):
        return function

    def renamed(**arguments: object) -> object:
        return function(arguments[name])

    argument = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
    renamed.__dict__["__signature__"] = inspect.Signature([argument])
    renamed.__name__ = getattr(function, "__name__", "function")
    return renamed


def takes_one_number(function: object, taken: set[str]) -> bool:
    """Tell whether a function is like `np.sqrt`, or like SciPy's `lambda x: ...` where `x` is not a `taken` name."""
    if isinstance(function, np.ufunc):
        return function.nin == 1
    if not callable(function):
        return False
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        # Built-in functions, such as math.log, may have no signature.
        return True
    if len(arguments) != 1:
        return False
    (only,) = arguments
    return only.kind is only.POSITIONAL_ONLY or (only.name == "x" and "x" not in taken)


def refuse_unsettled(quantity: str) -> NoReturn:
    """Raise for an integral on which the quadrature fails."""
    raise SolverError(
        f"{quantity} does not settle as the quadrature is refined. It may not exist: look for a pole, or for "
        "growth that outruns the tail."
    )
