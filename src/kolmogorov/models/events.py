"""An event of a chain: a change of the counts, and its rate or propensity."""

from __future__ import annotations

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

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
from kolmogorov.models.reactions import FORM, Reaction, read_reaction, split_rates
from kolmogorov.models.scope import FrozenMapping, Scope, named


@dataclass(frozen=True, init=False)
class Event(PublicNames):
    """One thing that can happen in a `Chain`, such as a reaction, a birth or an infection.

    Most events can be written as text, `"S + I -> 2 I; beta*S*I/N"`. Use an `Event` when the rate is a Python
    function, or when a program builds the model.

    Parameters
    ----------
    change
        What the event adds to each variable, or its two sides as text: `"S + I -> 2 I"`.
    rate
        The propensity, which is the total rate in a state: a number, an expression, or a function whose argument
        names pick variables, parameters and `t`. Write a function for one state; it gets arrays where that gives
        the same.
    breakpoints
        For a function of `t` whose formula cannot be read: the times at which it jumps, bends or peaks, as
        numbers or expressions in the parameters. An empty list says that it has no narrow pulse.
    catalysts
        What stands on both sides of the arrow, with its count. Only mass action counts it: otherwise the
        rate alone decides.

    Attributes
    ----------
    change, rate, breakpoints, catalysts
        As given, with the change as a table, and without its entries that are 0.

    Examples
    --------
    A queue with three servers:

    >>> import kolmogorov as kg
    >>> arrival = kg.Event({"X": 1}, 2)
    >>> service = kg.Event("X ->", lambda X, servers: min(X, servers))
    >>> queue = kg.Chain([arrival, service], parameters={"servers": 3}, initial={"X": 0})
    >>> print(f"{kg.stationary(queue).probability('X == 0'):.4f}")
    0.1111
    """

    _public = ("change", "rate", "breakpoints", "catalysts")

    change: Mapping[str, int]
    rate: Propensity
    breakpoints: Sequence[float | str] | None
    catalysts: Mapping[str, int] = field(compare=False)
    # Whether a user wrote its two sides, and so may have expected the rate to count a catalyst.
    has_written_sides: bool = field(init=False, compare=False, repr=False)

    def __init__(
        self,
        change: Mapping[str, int] | str,
        rate: Propensity,
        *,
        breakpoints: Sequence[float | str] | None = None,
        catalysts: Mapping[str, int] | None = None,
    ) -> None:
        has_written_sides = isinstance(change, str)
        if isinstance(change, str):
            reaction = _read_one_way(change)
            change = reaction.change
            catalysts = reaction.catalysts if catalysts is None else catalysts
        if breakpoints is not None and (isinstance(breakpoints, str) or not np.iterable(breakpoints)):
            raise ModelError(f"breakpoints is {quote(breakpoints)}. Give a list of times.")
        self.__dict__.update(
            change=_whole_steps(change),
            rate=rate,
            breakpoints=None if breakpoints is None else tuple(breakpoints),
            catalysts=FrozenMapping(named(catalysts, "An event's catalysts")),
            has_written_sides=has_written_sides,
        )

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


def _whole_steps(change: Mapping[str, int]) -> FrozenMapping[int]:
    steps = {}
    for name, value in named(change, "An event's change").items():
        step = number(value, f"The change of {name}", ModelError)
        if step != round(step) or abs(step) > limits.COUNT:
            raise ModelError(f"An event changes {name} by {step:g}. Counts change by whole numbers.")
        if step:
            steps[name] = int(step)
    return FrozenMapping(steps)


def _read_one_way(text: str) -> Reaction:
    where = f"An event's change, {quote(text)},"
    if ";" in text:
        raise ModelError(f"{where} holds a rate. Give the rate once, as in Event('S -> I', rate).")
    reaction = read_reaction(text, where)
    if reaction.is_reversible:
        raise ModelError(f"{where} goes both ways. Give each direction its own Event.")
    return reaction


def read_events(written: Mapping[str, object], scope: Scope) -> Iterator[tuple[str, Event, bool]]:
    """Yield each event's name, the event with the names that `scope` declares, and whether its sides were written.

    A reversible reaction is two events, whose names end in "forward" and "backward".
    """
    for name, row in written.items():
        directions = {name: row} if isinstance(row, Event) else _read_text(row, name, scope)
        for own_name, event in directions.items():
            if own_name != name and own_name in written:
                raise ModelError(
                    f"The event {quote(name)} has a direction {quote(own_name)}. Rename one of them."
                )
            yield own_name, _as_declared(event, name, scope), event.has_written_sides or isinstance(row, str)


def _as_declared(event: Event, name: str, scope: Scope) -> Event:
    """The event with the model's spelling. It no longer counts as written, so that `replace` repeats no warning."""
    if not event.has_written_sides and all(map(str.isascii, (*event.change, *event.catalysts))):
        return event
    where = f"The event {quote(name)}"
    return replace(
        event, change=scope.respelled(event.change, where), catalysts=scope.respelled(event.catalysts, where)
    )


def _read_text(text: object, name: str, scope: Scope) -> dict[str, Event]:
    if not isinstance(text, str):
        raise ModelError(f"The event {quote(name)} is {quote(text)}. {FORM} Or give Event(change, rate).")
    where = f"The event {quote(name)}, {quote(text)},"
    sides, semicolon, rate = text.partition(";")
    if not semicolon:
        raise ModelError(f"{where} needs one '->', then ';' and a rate. {FORM}")
    reaction = read_reaction(re.sub(NAME, lambda found: scope.spelled(found[0]), sides), where)
    if not reaction.is_reversible:
        return {name: Event(reaction.change, rate.strip(), catalysts=reaction.catalysts)}
    rates = split_rates(rate)
    if len(rates) != 2:
        raise ModelError(
            f"{where} goes both ways, so it needs a rate for each direction: 'A <-> B; forward, backward'."
        )
    return {
        f"{name} forward": Event(reaction.change, rates[0], catalysts=reaction.catalysts),
        f"{name} backward": Event(reaction.reversed().change, rates[1], catalysts=reaction.catalysts),
    }


class Rate:
    """An event's propensity, checked against the names of a model's `scope`.

    Attributes
    ----------
    event
        The name of the event.
    tree
        The expression, with definitions written out. None for a Python function.
    function, arguments
        Only where `tree` is None: the function, and what each of its arguments stands for.
    names
        The variables, parameters and `t` that the rate depends on.
    breakpoints
        The times that the user gave, or None.
    """

    def __init__(
        self,
        rate: Propensity,
        scope: Scope,
        event: str,
        breakpoints: Iterable[float | str] | None = None,
        where: str = "",
    ) -> None:
        self.scope = scope
        self.event = event
        self.tree: Expression | None = None
        self._written = rate
        where = where or f"The rate of event {quote(event)}"
        if callable(rate):
            self.function = rate
            self.arguments = {
                name: scope.resolve(name, where) for name in _argument_names(rate, scope, where)
            }
            self.names = frozenset().union(*(tree.names for tree in self.arguments.values()))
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
        return {
            name: values[name] if name in values else evaluate(tree, values)
            for name, tree in self.arguments.items()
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
        if scope.spelled(argument.name) in known:
            names.append(argument.name)
        elif argument.default is argument.empty:
            hint = suggest(argument.name, known)
            raise ModelError(f"{where} takes '{argument.name}', which is no variable or parameter. {hint}")
    return tuple(names)
