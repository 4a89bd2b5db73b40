"""The value of an expression on arrays."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.expressions.tree import Expression, Name, Number

# On floats these never raise, and take a twentieth of the time of NumPy's functions.
_ARITHMETIC = {"+": operator.add, "*": operator.mul}


def evaluate(expression: Expression, values: Mapping[str, Array | float]) -> Array:
    """Return the value, broadcast over the names that it uses. `values` holds floats or float arrays.

    Overflow and undefined operations give inf and nan without a warning: the caller knows where they matter.
    """
    with np.errstate(all="ignore"):
        return np.asarray(_value(expression, values), float)


def _value(node: Expression, values: Mapping[str, Array | float]) -> Any:
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name):
        return values[node.name]
    first, *rest = node.arguments
    value = _value(first, values)
    if arithmetic := _ARITHMETIC.get(node.operation):
        # A running sum holds two arrays however many terms there are.
        for term in rest:
            value = arithmetic(value, _value(term, values))
        return value
    return OPERATIONS[node.operation].apply(value, *[_value(part, values) for part in rest])
