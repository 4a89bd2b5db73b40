"""The value of an expression on arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.expressions.tree import Expression, Name, Number


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Array:
    """Return the value, broadcast over the names that it uses. `values` holds floats or float arrays.

    Overflow and undefined operations give inf and nan without a warning: the caller knows where they matter.
    """
    with np.errstate(all="ignore"):
        return np.asarray(_value(expression, values), float)


def _value(node: Expression, values: Mapping[str, Any]) -> Any:
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name):
        return values[node.name]
    if node.operation == "+":
        # A running sum holds two arrays however many terms there are.
        total = _value(node.arguments[0], values)
        for term in node.arguments[1:]:
            total = np.add(total, _value(term, values))
        return total
    return OPERATIONS[node.operation].apply(*[_value(part, values) for part in node.arguments])
