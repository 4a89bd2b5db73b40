"""The formula of a rate that is a Python function, found by calling it on symbols."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from kolmogorov.errors import ModelError
from kolmogorov.expressions import Expression, Name, call, parse
from kolmogorov.expressions.functions import FUNCTIONS, SYNONYMS
from kolmogorov.model.events import Rate
from kolmogorov.model.scope import Scope

_UFUNCS = {name: name for name in FUNCTIONS} | SYNONYMS
_UFUNCS |= {"add": "+", "multiply": "*", "divide": "/", "power": "^", "negative": "neg", "remainder": "mod"}
_UFUNCS |= {"maximum": "max", "minimum": "min", "absolute": "abs", "bitwise_and": "and", "bitwise_or": "or"}
_UFUNCS |= {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Records the arithmetic and the NumPy functions that are applied to it."""

    def __init__(self, tree: Expression) -> None:
        self.tree = tree

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> _Symbol:
        parts = [_tree(value) for value in inputs]
        if ufunc is np.subtract:
            return _Symbol(call("+", parts[0], call("neg", parts[1])))
        return _Symbol(call("^", *parts, 2) if ufunc is np.square else call(_UFUNCS[ufunc.__name__], *parts))

    def __array_function__(self, function: Callable[..., Any], types: Any, inputs: Any, options: Any) -> Any:
        return _Symbol(call("where", *map(_tree, inputs))) if function is np.where else NotImplemented

    def __bool__(self) -> NoReturn:
        raise TypeError("a symbol is neither true nor false")


def _tree(value: Any) -> Expression:
    return value.tree if isinstance(value, _Symbol) else parse(float(value))


def traced(rate: Rate, scope: Scope, event: str) -> Expression:
    """Return the expression of a rate."""
    if rate.tree is not None:
        return rate.tree
    try:
        symbols = {name: _Symbol(scope.definitions.get(name, Name(name))) for name in rate._arguments}
        return _tree(rate.function(**symbols))
    except Exception as failure:
        raise ModelError(
            f"The rate of event {event} is a function whose formula cannot be read, and a diffusion needs it. "
            "Write the rate as text, or with arithmetic and NumPy's functions alone."
        ) from failure
