"""The names that a model's expressions may use, and tables by name."""

from __future__ import annotations

import graphlib
import unicodedata
from collections.abc import Collection, ItemsView, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar, cast

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, KolmogorovError, ModelError, quote, suggest
from kolmogorov.expressions import Expression, Name, evaluate, parse, substitute
from kolmogorov.models.aliases import ByName

_V = TypeVar("_V")


class FrozenMapping(Mapping[str, _V]):
    """A mapping that cannot be changed and, unlike a mapping proxy, pickles."""

    def __init__(self, items: Mapping[str, _V] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, name: str) -> _V:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def items(self) -> ItemsView[str, _V]:
        # The inherited view would look up each key through Python code.
        return self._items.items()

    def __repr__(self) -> str:
        return repr(self._items)


def named(table: ByName[_V] | None, what: str) -> Mapping[str, _V]:
    """Return an argument that must be a mapping by name, or a pandas Series. None is an empty one."""
    if table is None:
        return {}
    if not isinstance(table, Mapping) and hasattr(table, "index") and getattr(table, "ndim", 0) == 1:
        table = _each_once(cast(Iterable[tuple[str, _V]], table.items()), what)
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        raise ModelError(f"{what} is {quote(table)}. Give a table by name, such as {{'X': ...}}.")
    return table


def _each_once(items: Iterable[tuple[str, _V]], what: str) -> dict[str, _V]:
    table: dict[str, _V] = {}
    for name, value in items:
        if name in table:
            raise ModelError(f"{what} has {quote(name)} twice. Give each name once.")
        table[name] = value
    return table


def spelled(name: str, known: Collection[str]) -> str:
    """Return the one `known` name that differs from `name` only in the form of a letter, or else `name` itself.

    Keyboards give the micro sign µ where papers and Python's own names have the Greek μ.
    """
    if not isinstance(name, str) or name.isascii() or name in known:
        return name
    alike = [other for other in known if _plain_letters(other) == _plain_letters(name)]
    return alike[0] if len(alike) == 1 else name


def _plain_letters(name: str) -> str:
    """Only letters are made plain, so that X² is never read as X2."""
    return "".join(
        unicodedata.normalize("NFKC", sign) if unicodedata.category(sign) in ("Ll", "Lu") else sign
        for sign in name
    )


def _with_spelling(tree: Expression, known: Collection[str]) -> Expression:
    spellings = {name: spelled(name, known) for name in tree.names}
    return substitute(tree, {name: Name(new) for name, new in spellings.items() if new != name})


@dataclass(frozen=True)
class Scope:
    """Variables, parameters, and definitions that are already written in terms of those two and `t`.

    In its methods, `where` names the text at the opening of a message, as in "The rate of event 'birth'".
    """

    variables: tuple[str, ...]
    parameters: Mapping[str, float] = field(default_factory=FrozenMapping)
    definitions: Mapping[str, Expression] = field(default_factory=FrozenMapping)

    def spelled(self, name: str) -> str:
        """Return a name as the model declares it: see `spelled`."""
        return name if name.isascii() else spelled(name, self._names())

    def respelled(self, table: ByName[_V] | None, what: str) -> Mapping[str, _V]:
        """Return an argument that must be a table by name, with its names as the model declares them."""
        return _each_once(((self.spelled(name), value) for name, value in named(table, what).items()), what)

    def _names(self) -> list[str]:
        return [*self.variables, *self.parameters, *self.definitions]

    def resolve(self, text: object, where: str, error: type[KolmogorovError] = ModelError) -> Expression:
        """Parse an expression, check its names and write its definitions out."""
        tree = parse(text, where, error)
        if not all(map(str.isascii, tree.names)):
            tree = _with_spelling(tree, self._names())
        tree = substitute(tree, self.definitions)
        # The text and a definition in it may each be as deep as the parser allows.
        if tree.size > limits.EXPRESSION_NODES or tree.depth > 2 * limits.EXPRESSION_DEPTH:
            raise error(f"{where} is too large once its definitions are written out. Simplify them.")
        for name in sorted(tree.names):
            if name not in self.parameters and name not in self.variables and name != "t":
                hint = suggest(name, self._names())
                raise error(f"{where} uses {quote(name)}, which is no variable or parameter. {hint}")
        return tree

    def constant(self, text: object, where: str) -> float:
        """Return the value of a number or of an expression in the parameters."""
        tree = self.resolve(text, where)
        varying = tree.names - self.parameters.keys()
        if varying:
            raise ModelError(f"{where} uses '{min(varying)}'. Write it with numbers and parameters alone.")
        return float(evaluate(tree, self.parameters))

    def condition(self, text: object, where: str = "The condition") -> Expression:
        """Resolve a user's condition on the state."""
        if not isinstance(text, str | Expression):
            raise InputError(f"{where} is {quote(text)}. Give text, such as '{self.variables[0]} == 0'.")
        tree = self.resolve(text, where, InputError)
        if tree.names.isdisjoint(self.variables):
            raise InputError(
                f"{where}, {quote(str(text))}, names no variable. "
                f"Write it in terms of {', '.join(self.variables)}, such as '{self.variables[0]} == 0'."
            )
        return tree

    def values(self, states: Array, t: float | Array | None = 0.0) -> dict[str, float | Array]:
        """Return the value of every name, for the ... × d `states`, at one time or at a time for each.

        A result of the long run has None for its time.
        """
        columns = {name: states[..., k].astype(float) for k, name in enumerate(self.variables)}
        return {**dict(self.parameters.items()), **columns, "t": np.nan if t is None else t}

    def evaluate(self, tree: Expression, states: Array, t: float | Array | None = 0.0) -> Array:
        """Return the value of a resolved expression in each of the ... × d `states`."""
        return np.broadcast_to(evaluate(tree, self.values(states, t)), states.shape[:-1])

    def describe(self, state: Array) -> str:
        """Return a state as it reads in a message: `S=3, I=0`."""
        return ", ".join(f"{name}={value:.15g}" for name, value in zip(self.variables, state, strict=True))


def scope_of(
    variables: tuple[str, ...], parameters: Mapping[str, float], definitions: Mapping[str, Expression]
) -> Scope:
    """Return the scope of a model whose `definitions` may use one another, in any order."""
    known = {*variables, *parameters, *definitions}
    definitions = {name: _with_spelling(tree, known) for name, tree in definitions.items()}
    uses = {name: sorted(tree.names & definitions.keys()) for name, tree in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as cycle:
        raise ModelError(f"The definitions {' -> '.join(cycle.args[1])} form a circle. Break it.") from None
    written_out: dict[str, Expression] = {}
    so_far = Scope(variables, parameters, written_out)
    for name in order:
        written_out[name] = so_far.resolve(definitions[name], f"The definition of '{name}'")
    return Scope(variables, FrozenMapping(parameters), FrozenMapping(written_out))
