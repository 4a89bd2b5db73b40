"""The syntax tree of an expression, and its text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
BINDING = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(COMPARISONS, 4),
    "+": 5,
    "*": 6,
    "/": 6,
    "neg": 7,
    "^": 8,
}
"""How tightly each operator binds its arguments."""

_TIGHTEST = 9


@dataclass(frozen=True)
class Number:
    """A constant."""

    value: float
    names = frozenset[str]()
    depth = size = 1

    def __str__(self) -> str:
        if self.value == math.pi:
            return "pi"
        # The language has no words for these, and the text must parse back to the same value.
        if math.isnan(self.value):
            return "(0/0)"
        if math.isinf(self.value):
            return "(1/0)" if self.value > 0 else "(-1/0)"
        return repr(float(self.value)).removesuffix(".0")


@dataclass(frozen=True)
class Name:
    """A variable, a parameter or the time `t`."""

    name: str
    depth = size = 1

    @property
    def names(self) -> frozenset[str]:
        return frozenset((self.name,))

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Call:
    """An operator or a function of `functions.OPERATIONS`, applied to its arguments.

    `+`, `and`, `or`, `min` and `max` take any number of arguments; `a - b` is `a + neg(b)`.
    """

    operation: str
    arguments: tuple[Expression, ...]
    names: frozenset[str] = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", frozenset().union(*(part.names for part in self.arguments)))
        object.__setattr__(self, "depth", 1 + max(part.depth for part in self.arguments))
        object.__setattr__(self, "size", 1 + sum(part.size for part in self.arguments))

    def __str__(self) -> str:
        operation = self.operation
        first, *rest = self.arguments
        binding = BINDING.get(operation)
        if binding is None:
            return f"{operation}({', '.join(map(str, self.arguments))})"
        if not rest:
            return {"neg": "-", "not": "not "}.get(operation, "") + _enclosed(first, binding)
        groups_from_left = operation != "^" and operation not in COMPARISONS
        text = _enclosed(first, binding if groups_from_left else binding + 1)
        sign = operation if binding > BINDING["+"] else f" {operation} "
        for part in rest:
            if operation == "+" and isinstance(part, Call) and part.operation == "neg":
                text += " - " + _enclosed(part.arguments[0], binding + 1)
            else:
                text += sign + _enclosed(part, binding + 1)
        return text


Expression: TypeAlias = Number | Name | Call


def _enclosed(part: Expression, binding: int) -> str:
    """The text of a part, in brackets if it binds less tightly than this."""
    own = _TIGHTEST
    if isinstance(part, Call):
        own = BINDING.get(part.operation, _TIGHTEST)
    elif isinstance(part, Number) and part.value < 0:
        own = BINDING["neg"]
    return f"({part})" if own < binding else str(part)


def call(operation: str, *arguments: Expression | float) -> Call:
    """Apply an operation to expressions and plain numbers."""
    return Call(operation, tuple(a if isinstance(a, Expression) else Number(float(a)) for a in arguments))


def walk(expression: Expression) -> Iterator[Expression]:
    """Yield every node, arguments before the call that takes them."""
    if isinstance(expression, Call):
        for part in expression.arguments:
            yield from walk(part)
    yield expression


def substitute(expression: Expression, values: Mapping[str, Expression | float]) -> Expression:
    """Put expressions or numbers in the place of names."""
    if not any(name in values for name in expression.names):
        return expression
    if isinstance(expression, Call):
        return Call(expression.operation, tuple(substitute(part, values) for part in expression.arguments))
    value = values[str(expression)]
    return value if isinstance(value, Expression) else Number(float(value))
