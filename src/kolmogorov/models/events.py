"""An event of a chain: a change of the counts, and its rate or propensity."""

from __future__ import annotations

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import number
from kolmogorov._util.arrays import Array
from kolmogorov._util.completion import PublicNames
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.expressions import Expression, evaluate
from kolmogorov.expressions.parser import NAME
from kolmogorov.models.aliases import Propensity
from kolmogorov.models.rate_functions import Arguments, RateFunction
from kolmogorov.models.scope import FrozenMapping, Scope, named

# "I", "2 I" or "2*I". A count of up to 15 digits is exact as a float.
_TERM = re.compile(rf"(?:(?P<count>[0-9]{{1,15}})\s*(?:\*\s*)?)?(?P<name>{NAME})")
_EMPTY_SIDES = ("", "0", "∅")
_FORM = "Write it as 'S + I -> 2 I; rate'."


@dataclass(frozen=True)
class Event(PublicNames):
    """One thing that can happen in a `Chain`, such as a reaction, a birth or an infection.

    Most events can be written as text, `"S + I -> 2 I; beta*S*I/N"`. Use an `Event` when the rate is a Python
    function, or when a program builds the model.

    Parameters
    ----------
    change
        What the event adds to each variable.
    rate
        The propensity, which is the total rate in a state: a number, an expression, or a function whose argument
        names pick variables, parameters and `t`. Write a function for one state; it gets arrays where that gives
        the same.
    breakpoints
        For a function of `t` whose formula cannot be read: the times at which it jumps, bends or peaks, as
        numbers or expressions in the parameters. An empty list says that it has no narrow pulse.
    catalysts
        What stands on both sides of the arrow, with its count. It is only shown: the rate alone decides.

    Attributes
    ----------
    change, rate, breakpoints, catalysts
        As given, without the changes that are 0.

    Examples
    --------
    A queue with three servers:

    >>> import kolmogorov as kg
    >>> arrival = kg.Event({"X": 1}, 2)
    >>> service = kg.Event({"X": -1}, lambda X, servers: min(X, servers))
    >>> queue = kg.Chain([arrival, service], parameters={"servers": 3}, initial={"X": 0})
    >>> print(f"{kg.stationary(queue).probability('X == 0'):.4f}")
    0.1111
    """

    _public = ("change", "rate", "breakpoints", "catalysts")

    change: Mapping[str, int]
    rate: Propensity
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

    # The two sides are ordered as reactions are usually written: S + I -> 2 I, but M -> M + P.

    @property
    def reactants(self) -> dict[str, int]:
        """The left side of the arrow, with the catalysts last."""
        used = Counter({name: -step for name, step in self.change.items() if step < 0})
        return dict(used + Counter(self.catalysts))

    @property
    def products(self) -> dict[str, int]:
        """The right side of the arrow, with the catalysts first."""
        made = Counter({name: step for name, step in self.change.items() if step > 0})
        return dict(Counter(self.catalysts) + made)

    @property
    def arrow(self) -> str:
        """The event as text, such as `S + I -> 2 I`."""
        return f"{_side_text(self.reactants)} -> {_side_text(self.products)}".strip()


def _side_text(side: Mapping[str, int]) -> str:
    return " + ".join(name if count == 1 else f"{count} {name}" for name, count in side.items())


def read_event(event: object, where: str) -> Event:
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
    left = _read_side(sides[0], where)
    right = _read_side(sides[1], where)
    change = {name: right[name] - left[name] for name in (*left, *right)}
    return Event(change, rate.strip(), catalysts=left & right)


def _read_side(text: str, where: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    if text.strip() in _EMPTY_SIDES:
        return counts
    for term in map(str.strip, text.split("+")):
        found = _TERM.fullmatch(term)
        if found is None:
            raise ModelError(f"{where} has {quote(term)} where it needs a count and a name. {_FORM}")
        counts[found["name"]] += int(found["count"] or 1)
    return counts


class Rate:
    """An event's propensity, checked against the names of a model's `scope`.

    Attributes
    ----------
    event
        The name of the event.
    tree
        The expression, with definitions written out. None for a Python function.
    function, arguments
        Only where `tree` is None: the function, and the names that it takes.
    names
        The variables, parameters and `t` that the rate depends on.
    breakpoints
        The times that the user gave, or None.
    """

    def __init__(
        self, rate: Propensity, scope: Scope, event: str, breakpoints: Iterable[float | str] | None = None
    ) -> None:
        self.scope = scope
        self.event = event
        self.tree: Expression | None = None
        self._written = rate
        where = f"The rate of event {quote(event)}"
        if callable(rate):
            self.function = rate
            self.arguments = _argument_names(rate, scope, where)
            self.names = frozenset().union(*(scope.resolve(name, where).names for name in self.arguments))
            self._checked_function = RateFunction(rate)
        else:
            self.tree = scope.resolve(rate, where)
            self.names = self.tree.names
        self.breakpoints = None if breakpoints is None else _read_times(breakpoints, scope, event)

    def __call__(self, values: Arguments, size: int) -> Array:
        """Return the rate in the `size` states that `Scope.values` describes. Where a function raises, nan."""
        if self.tree is not None:
            return np.broadcast_to(evaluate(self.tree, values), size)
        return self._checked_function(self._argument_values(values), size)

    def at(self, states: Array, t: float | Array = 0.0) -> Array:
        """Return the rate in each of the n × d `states`, at one time or at a time for each."""
        return self(self.scope.values(states, t), len(states))

    def alone(self, values: Mapping[str, float]) -> float:
        """Return a function's rate in one state, whose `values` are plain numbers."""
        with np.errstate(all="ignore"):
            return self._checked_function.alone(self._argument_values(values))[0]

    def failure(self, state: Array, t: float) -> Exception | None:
        """Return what a function raises in one state, if it does."""
        if self.tree is not None:
            return None
        with np.errstate(all="ignore"):
            arguments = self._argument_values(self.scope.values(state, t))
            numbers = {name: np.asarray(value).item() for name, value in arguments.items()}
            _, raised = self._checked_function.alone(numbers)
        return raised

    def _argument_values(self, values: Arguments) -> Arguments:
        definitions = self.scope.definitions
        return {
            name: values[name] if name in values else evaluate(definitions[name], values)
            for name in self.arguments
        }

    def __str__(self) -> str:
        if self.tree is not None:
            return str(self._written)
        return f"{getattr(self.function, '__name__', 'function')}({', '.join(self.arguments)})"


def _read_times(breakpoints: Iterable[float | str], scope: Scope, event: str) -> Array:
    where = f"A breakpoint of event {quote(event)}"
    values = (scope.constant(time, where) if isinstance(time, str) else time for time in breakpoints)
    return np.array([number(value, where, ModelError) for value in values], float)


def _argument_names(function: Callable[..., object], scope: Scope, where: str) -> tuple[str, ...]:
    """The arguments that the model fills. Any others must have defaults."""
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
