"""Expressions made ready for very many evaluations at single points, as an ODE solver asks for them."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.expressions.tree import Call, Expression

# On NumPy's scalars these are some twenty times faster than the ufuncs, and follow the same rules.
_BINARY = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
_Closure = Callable[[Sequence[Any]], Any]


def pointwise(
    trees: Sequence[Expression], variables: Sequence[str], constants: Mapping[str, float]
) -> Callable[[float, Array], Array]:
    """Return the function of (t, state) that gives the value of each tree. The caller sets `np.errstate`."""
    places = {name: k for k, name in enumerate((*variables, "t"))}
    closures = [_closure(tree, places, constants) for tree in trees]

    def values(t: float, state: Array) -> Array:
        point = [*state, np.float64(t)]
        return np.array([closure(point) for closure in closures], float)

    return values


def _closure(tree: Expression, places: Mapping[str, int], constants: Mapping[str, float]) -> _Closure:
    if not any(name in places for name in tree.names):
        value = np.float64(evaluate(tree, constants))
        return lambda point: value
    if not isinstance(tree, Call):
        return operator.itemgetter(places[str(tree)])
    parts = [_closure(part, places, constants) for part in tree.arguments]
    if tree.operation == "neg":
        return lambda point: -parts[0](point)
    apply = _BINARY.get(tree.operation)
    if apply is None:
        function = OPERATIONS[tree.operation].apply
        return lambda point: function(*[part(point) for part in parts])
    if len(parts) > 2:
        return lambda point: reduce(apply, [part(point) for part in parts])
    first, second = parts
    return lambda point: apply(first(point), second(point))
