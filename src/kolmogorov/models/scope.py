"""The names that a model's expressions may use."""

from __future__ import annotations

from collections.abc import ItemsView, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, KolmogorovError, ModelError, quote, suggest
from kolmogorov.expressions import Expression, evaluate, parse, substitute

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
        return self._items.items()

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class Scope:
    """Variables, parameters, and definitions that are already written in terms of those two and `t`."""

    variables: tuple[str, ...]
    parameters: Mapping[str, float] = field(default_factory=FrozenMapping)
    definitions: Mapping[str, Expression] = field(default_factory=FrozenMapping)

    def resolve(self, text: object, where: str, error: type[KolmogorovError] = ModelError) -> Expression:
        """Parse an expression, check its names and write its definitions out."""
        tree = substitute(parse(text, where, error), self.definitions)
        if tree.size > limits.EXPRESSION_NODES or tree.depth > 2 * limits.EXPRESSION_DEPTH:
            raise error(f"{where} is too large once its definitions are written out. Simplify them.")
        for name in sorted(tree.names):
            if name not in self.parameters and name not in self.variables and name != "t":
                hint = suggest(name, [*self.variables, *self.parameters, *self.definitions])
                raise error(f"{where} uses {quote(name)}, which is no variable or parameter. {hint}")
        return tree

    def constant(self, text: object, where: str) -> float:
        """Return the value of a number or of an expression in the parameters."""
        tree = self.resolve(text, where)
        for name in sorted(tree.names - self.parameters.keys()):
            raise ModelError(f"{where} uses '{name}'. Write it with numbers and parameters alone.")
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

    def values(self, states: Array, t: Any = 0.0) -> dict[str, Any]:
        """Return the value of every name, for the n × d `states`."""
        columns = {name: states[..., k].astype(float) for k, name in enumerate(self.variables)}
        return {**dict(self.parameters.items()), **columns, "t": t}

    def evaluate(self, tree: Expression, states: Array, t: Any = 0.0) -> Array:
        """Return the value of a resolved expression in each of the n × d `states`."""
        return np.broadcast_to(evaluate(tree, self.values(states, t)), states.shape[:-1])

    def describe(self, state: Array) -> str:
        """Return a state as it reads in a message: `S=3, I=0`."""
        return ", ".join(f"{name}={value:.15g}" for name, value in zip(self.variables, state, strict=True))
