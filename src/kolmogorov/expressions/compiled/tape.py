"""Checked syntax trees as straight-line code on one array of floats, the workspace.

A tape holds operations and slot numbers alone. Names become slots, and whatever depends only on parameters
is computed beforehand and put in a slot, so models that differ in names or values share their machine code.
"""

from collections.abc import Mapping
from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions import Call, Expression, Name, Number, evaluate, parse

Step: TypeAlias = tuple[Any, ...]
"""An operation and the numbers of the earlier steps that it takes; `load`, `store` and `literal` take others."""

# These take any number of arguments, and are written as a chain of pairs.
_FOLDED = ("+", "and", "or", "min", "max", "fmin", "fmax")
# Up to these, multiplying out is quicker than a call of pow.
_SMALL_POWERS = range(2, 9)
# In floats: the 128 bytes that processors fetch together.
_CACHE_LINE = 16


class Workspace:
    """Hands out slots, and knows what the constant ones hold."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters = parameters
        self.slots: dict[str, int] = {}
        self._contents: list[float] = []
        self._constants: dict[Expression, int] = {}

    def reserve(self, size: int) -> slice:
        """Return new slots."""
        self._contents += [0.0] * size
        return slice(len(self._contents) - size, len(self._contents))

    def constant(self, tree: Expression) -> int:
        """Return the slot of an expression in the parameters."""
        if isinstance(tree, Number):
            self._contents.append(tree.value)
            return len(self._contents) - 1
        if tree not in self._constants:
            self._constants[tree] = self.constant(Number(float(evaluate(tree, self.parameters))))
        return self._constants[tree]

    def array(self) -> Array:
        """Return the workspace with its constants filled in. It shares no cache line with another thread's."""
        return np.pad(np.array(self._contents), _CACHE_LINE)[_CACHE_LINE:-_CACHE_LINE]


class Tape:
    """One function in the making. A value is the number of the step that gives it."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._numbers: dict[Step, int] = {}
        self._stores: list[Step] = []

    def steps(self) -> tuple[Step, ...]:
        """Return the function: its steps, then its stores."""
        return (*self._numbers, *self._stores)

    def apply(self, operation: str, *arguments: float) -> int:
        """Return the value of an operation. One that is on the tape already is not repeated."""
        if operation in _FOLDED and len(arguments) != 2:
            return int(reduce(lambda left, right: self.apply(operation, left, right), arguments))
        return self._numbers.setdefault((operation, *arguments), len(self._numbers))

    def load(self, slot: int) -> int:
        """Return the value in a slot."""
        return self.apply("load", slot)

    def number(self, value: float) -> int:
        """Return a number of the model, which stays out of the code."""
        return self.load(self.workspace.constant(Number(float(value))))

    def store(self, slot: int, value: int) -> None:
        """Put a value in a slot, once all values are computed."""
        self._stores.append(("store", slot, value))

    def require(self, condition: int) -> None:
        """Leave out the stores that follow, unless a condition holds."""
        self._stores.append(("require", condition))

    def product(self, tree: Expression) -> int:
        """As `value`, up to rounding, with the constant factors and divisors taken together."""
        constant: Expression = Number(1.0)
        varying = []
        waiting = [("*", tree)]
        while waiting:
            operation, node = waiting.pop()
            if not any(name in self.workspace.slots for name in node.names):
                constant = Call(operation, (constant, node))
            elif operation == "*" and isinstance(node, Call) and node.operation in ("*", "/"):
                waiting += [(node.operation, node.arguments[1]), ("*", node.arguments[0])]
            else:
                varying.append((operation, node))
        value = self.value(constant)
        for operation, node in varying:
            value = self.apply(operation, value, self.value(node))
        return value

    def value(self, tree: Expression) -> int:
        """Return the value of a resolved expression."""
        slots = self.workspace.slots
        if not any(name in slots for name in tree.names):
            return self.load(self.workspace.constant(tree))
        if not isinstance(tree, Call):
            return self.load(slots[str(tree)])
        last = tree.arguments[-1]
        if tree.operation == "^" and isinstance(last, Number) and last.value in _SMALL_POWERS:
            factors = [self.value(tree.arguments[0])] * int(last.value)
            return reduce(lambda left, right: self.apply("*", left, right), factors)
        return self.apply(tree.operation, *map(self.value, tree.arguments))

    def formula(self, text: str, **values: int) -> int:
        """Return the value of one of this package's own formulas. Its `min` and `max` pass over nan; `big` is inf."""

        def filled(node: Expression) -> int:
            if isinstance(node, Number):
                return self.apply("literal", node.value)
            if isinstance(node, Name):
                return self.apply("literal", np.inf) if node.name == "big" else values[node.name]
            operation = {"min": "fmin", "max": "fmax"}.get(node.operation, node.operation)
            return self.apply(operation, *map(filled, node.arguments))

        return filled(_parsed(text))


@cache
def _parsed(text: str) -> Expression:
    return parse(text, "A formula of the simulator")
