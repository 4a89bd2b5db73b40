"""An event of a chain: a change of the counts and its rate."""

from __future__ import annotations

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import number
from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.expressions import Expression, evaluate
from kolmogorov.expressions.parser import NAME
from kolmogorov.models.base import named
from kolmogorov.models.rate_functions import RateFunction
from kolmogorov.models.scope import FrozenMapping, Scope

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
        variables, parameters and `t`. Write it for one state; it gets arrays where that gives the same.
    breakpoints
        For a function of `t` whose formula cannot be read: the times at which it jumps, bends or peaks, as
        numbers or expressions in the parameters. An empty list says that it has no narrow pulse.
    catalysts
        What stands on both sides of the arrow, with its count. It is only shown: the rate alone decides.
    """

    change: Mapping[str, int]
    rate: str | float | Expression | Callable[..., Any]
    _: KW_ONLY
    breakpoints: Sequence[float | str] | None = None
    catalysts: Mapping[str, int] = field(default_factory=FrozenMapping, compare=False)

    def __post_init__(self) -> None:
        steps = {}
        for name, value in named(self.change, "An event's change").items():
            step = number(value, f"The change of {name}", ModelError)
            if step != round(step) or abs(step) > limits.COUNT:
                raise ModelError(f"An event changes {name} by {step:g}. Counts change by whole numbers.")
            if step:
                steps[name] = int(step)
        object.__setattr__(self, "change", FrozenMapping(steps))
        object.__setattr__(self, "catalysts", FrozenMapping(named(self.catalysts, "An event's catalysts")))
        if self.breakpoints is not None:
            if isinstance(self.breakpoints, str) or not np.iterable(self.breakpoints):
                raise ModelError(f"breakpoints is {quote(self.breakpoints)}. Give a list of times.")
            object.__setattr__(self, "breakpoints", tuple(self.breakpoints))

    @property
    def reactants(self) -> dict[str, int]:
        """The left side of the arrow, catalysts included."""
        return self._side(-1)

    @property
    def products(self) -> dict[str, int]:
        """The right side of the arrow, catalysts included."""
        return self._side(1)

    @property
    def arrow(self) -> str:
        """The event as text, such as `S + I -> 2 I`."""

        def text(side: Mapping[str, int]) -> str:
            return " + ".join(name if count == 1 else f"{count} {name}" for name, count in side.items())

        return f"{text(self.reactants)} -> {text(self.products)}".strip()

    def _side(self, sign: int) -> dict[str, int]:
        net = Counter({name: step * sign for name, step in self.change.items() if step * sign > 0})
        catalysts = Counter(self.catalysts)
        # As events are usually written: S + I -> 2 I, but M -> M + P.
        return dict(net + catalysts if sign < 0 else catalysts + net)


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
    left: Counter[str] = Counter()
    right: Counter[str] = Counter()
    for counts, side in zip((left, right), sides, strict=True):
        for term in side.split("+") if side.strip() not in ("", "0", "∅") else ():
            found = _TERM.fullmatch(term.strip())
            if found is None:
                raise ModelError(
                    f"{where} has {quote(term.strip())} where it needs a count and a name. {_FORM}"
                )
            counts[found[2]] += int(found[1] or 1)
    change = {name: right[name] - left[name] for name in (*left, *right)}
    return Event(change, rate.strip(), catalysts=left & right)


class Rate:
    """An event's rate, checked against a model's names.

    `tree` is its expression with definitions written out, or None for a Python `function` of the named
    `arguments`. `breakpoints` holds the times that the user gave, or None.
    """

    def __init__(
        self, rate: Any, scope: Scope, event: str, breakpoints: Iterable[float | str] | None = None
    ) -> None:
        self.scope = scope
        self.event = event
        self.tree: Expression | None = None
        self.function, self._definitions = rate, scope.definitions
        where = f"The rate of event {quote(event)}"
        if callable(rate):
            self.arguments = _arguments(rate, scope, where)
            self.names = frozenset().union(*(scope.resolve(name, where).names for name in self.arguments))
            self._checked = RateFunction(rate)
        else:
            self.tree = scope.resolve(rate, where)
            self.names = self.tree.names
        self.breakpoints = None if breakpoints is None else _times(breakpoints, scope, event)

    def __call__(self, values: Mapping[str, Any], size: int) -> Array:
        """Return the rate in `size` states. Where a function raises, the rate is nan."""
        if self.tree is not None:
            return np.broadcast_to(evaluate(self.tree, values), size)
        return self._checked(self._given(values), size)

    def alone(self, values: Mapping[str, float]) -> float:
        """Return a function's rate in one state, whose `values` are plain numbers."""
        with np.errstate(all="ignore"):
            return self._checked.alone(self._given(values))[0]

    def failure(self, values: Mapping[str, Any]) -> Exception | None:
        """Return what a function raises in the one state of `values`, if it does."""
        if self.tree is not None:
            return None
        with np.errstate(all="ignore"):
            return self._checked.alone({k: np.asarray(v).item() for k, v in self._given(values).items()})[1]

    def _given(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {
            k: values[k] if k in values else evaluate(self._definitions[k], values) for k in self.arguments
        }

    def __str__(self) -> str:
        if self.tree is not None:
            return str(self.function)
        return f"{getattr(self.function, '__name__', 'function')}({', '.join(self.arguments)})"


def _times(breakpoints: Iterable[float | str], scope: Scope, event: str) -> Array:
    where = f"A breakpoint of event {quote(event)}"
    values = (scope.constant(time, where) if isinstance(time, str) else time for time in breakpoints)
    return np.array([number(value, where, ModelError) for value in values], float)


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
