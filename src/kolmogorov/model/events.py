"""An event of a chain: a change of the counts and its rate."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kolmogorov import limits
from kolmogorov.arguments import number
from kolmogorov.arrays import Array
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.expressions import Expression, evaluate
from kolmogorov.expressions.parser import NAME
from kolmogorov.model.base import named
from kolmogorov.model.scope import Scope, Table

_TERM = re.compile(rf"(?:([0-9]{{1,15}})\s*(?:\*\s*)?)?({NAME})")
_FORM = "Write it as 'S + I -> 2 I; rate'."


@dataclass(frozen=True)
class Event:
    """A row of the table of events: `Event({"S": -1, "I": 1}, "beta*S*I/N")`.

    Parameters
    ----------
    change
        What the event adds to each variable.
    rate
        The total rate in a state: a number, an expression, or a function whose argument names pick
        variables, parameters and `t`. A function gets arrays; one that only takes scalars works too.
    """

    change: Mapping[str, int]
    rate: str | float | Expression | Callable[..., Any]

    def __post_init__(self) -> None:
        steps = {}
        for name, value in named(self.change, "An event's change").items():
            step = number(value, f"The change of {name}", ModelError)
            if step != round(step) or abs(step) > limits.COUNT:
                raise ModelError(f"An event changes {name} by {step:g}. Counts change by whole numbers.")
            if step:
                steps[name] = int(step)
        object.__setattr__(self, "change", Table(steps))

    @property
    def arrow(self) -> str:
        """The net change as text, such as `S -> I`."""

        def side(sign: int) -> str:
            steps = {name: step * sign for name, step in self.change.items() if step * sign > 0}
            return " + ".join(name if step == 1 else f"{step} {name}" for name, step in steps.items())

        return f"{side(-1)} -> {side(1)}".strip()


def read_event(event: Any, where: str) -> Event:
    """Return an `Event`, given one or its text."""
    if isinstance(event, Event):
        return event
    if not isinstance(event, str):
        raise ModelError(f"{where} is {quote(event)}. {_FORM} Or give Event(change, rate).")
    reaction, semicolon, rate = event.partition(";")
    sides = reaction.replace("→", "->").split("->")
    if "<" in reaction:
        raise ModelError(f"{where}, {quote(event)}, goes both ways. Write each direction as its own event.")
    if not semicolon or len(sides) != 2:
        raise ModelError(f"{where}, {quote(event)}, needs one '->', then ';' and a rate. {_FORM}")
    change: dict[str, int] = {}
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in side.split("+") if side.strip() not in ("", "0", "∅") else ():
            found = _TERM.fullmatch(term.strip())
            if found is None:
                raise ModelError(
                    f"{where} has {quote(term.strip())} where it needs a count and a name. {_FORM}"
                )
            change[found[2]] = change.get(found[2], 0) + sign * int(found[1] or 1)
    return Event(change, rate.strip())


class Rate:
    """An event's rate, checked against a model's names.

    `tree` is its expression with definitions written out, or None for a Python `function`.
    """

    def __init__(self, rate: Any, scope: Scope, event: str) -> None:
        self.tree: Expression | None = None
        self.function, self._definitions = rate, scope.definitions
        where = f"The rate of event {quote(event)}"
        if callable(rate):
            self._arguments = _arguments(rate, scope, where)
            self.names = frozenset().union(*(scope.resolve(name, where).names for name in self._arguments))
        else:
            self.tree = scope.resolve(rate, where)
            self.names = self.tree.names

    def __call__(self, values: Mapping[str, Any], size: int) -> Array:
        """Return the rate in `size` states. Where a function raises, the rate is nan."""
        if self.tree is not None:
            return np.broadcast_to(evaluate(self.tree, values), size)
        given = self._given(values)
        with np.errstate(all="ignore"):
            try:
                # Copies, because a function may change its arguments in place.
                copies = {k: v.copy() if np.ndim(v) else v for k, v in given.items()}
                rates = np.asarray(self.function(**copies), float)
                # One number for many states may be a reduction, such as np.max([0, X]): ask state by state.
                if rates.shape == (size,) or not any(np.ndim(v) for v in given.values()):
                    return np.broadcast_to(rates, size)
            except Exception:
                pass
            columns = {name: np.broadcast_to(value, size).tolist() for name, value in given.items()}
            return np.array([self._one({k: v[i] for k, v in columns.items()})[0] for i in range(size)])

    def failure(self, values: Mapping[str, Any]) -> Exception | None:
        """Return what a function raises in the one state of `values`, if it does."""
        if self.tree is not None:
            return None
        with np.errstate(all="ignore"):
            return self._one({name: np.asarray(v).item() for name, v in self._given(values).items()})[1]

    def _given(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {
            k: values[k] if k in values else evaluate(self._definitions[k], values) for k in self._arguments
        }

    def _one(self, given: Mapping[str, float]) -> tuple[float, Exception | None]:
        try:
            return float(self.function(**given)), None
        except Exception:
            # The function may use a count as an index, or hand it to math.comb.
            whole = {k: int(v) if float(v).is_integer() else v for k, v in given.items()}
        try:
            return float(self.function(**whole)), None
        except Exception as failure:
            return np.nan, failure

    def __str__(self) -> str:
        if self.tree is not None:
            return str(self.function)
        return f"{getattr(self.function, '__name__', 'function')}({', '.join(self._arguments)})"


def _arguments(function: Callable[..., Any], scope: Scope, where: str) -> tuple[str, ...]:
    known = [*scope.variables, *scope.parameters, *scope.definitions, "t"]
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise ModelError(f"{where} has no named arguments. Wrap it: lambda X: f(X).") from None
    names = []
    for argument in declared:
        if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            raise ModelError(f"{where} takes '{argument}'. Give it plain named arguments: lambda X, k: k*X.")
        if argument.name in known:
            names.append(argument.name)
        elif argument.default is argument.empty:
            hint = suggest(argument.name, known)
            raise ModelError(f"{where} takes '{argument.name}', which is no variable or parameter. {hint}")
    return tuple(names)
