"""The operators and functions of the language, on arrays of floats."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """How to apply an operation, and how many arguments it takes (`most` None: any number)."""

    apply: Callable[..., Any]
    least: int = 1
    most: int | None = 1


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values) * 1.0


def _folded(binary: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: reduce(binary, values)


def _special(name: str, shift: float = 0.0) -> Callable[..., Any]:
    def apply(value: Any) -> Any:
        from scipy import special

        return getattr(special, name)(value + shift)

    return apply


OPERATORS = {
    "+": Operation(_folded(np.add), 2, None),
    "*": Operation(np.multiply, 2, 2),
    "/": Operation(np.divide, 2, 2),
    "^": Operation(np.power, 2, 2),
    "neg": Operation(np.negative),
    "<": Operation(_truth(np.less), 2, 2),
    "<=": Operation(_truth(np.less_equal), 2, 2),
    ">": Operation(_truth(np.greater), 2, 2),
    ">=": Operation(_truth(np.greater_equal), 2, 2),
    "==": Operation(_truth(np.equal), 2, 2),
    "!=": Operation(_truth(np.not_equal), 2, 2),
    "and": Operation(_truth(_folded(np.logical_and)), 2, None),
    "or": Operation(_truth(_folded(np.logical_or)), 2, None),
    "not": Operation(_truth(np.logical_not)),
}

FUNCTIONS = {
    "exp": Operation(np.exp),
    "expm1": Operation(np.expm1),
    "log": Operation(np.log),
    "log1p": Operation(np.log1p),
    "log2": Operation(np.log2),
    "log10": Operation(np.log10),
    "sqrt": Operation(np.sqrt),
    "sin": Operation(np.sin),
    "cos": Operation(np.cos),
    "tan": Operation(np.tan),
    "asin": Operation(np.arcsin),
    "acos": Operation(np.arccos),
    "atan": Operation(np.arctan),
    "sinh": Operation(np.sinh),
    "cosh": Operation(np.cosh),
    "tanh": Operation(np.tanh),
    "erf": Operation(_special("erf")),
    "factorial": Operation(_special("gamma", 1.0)),
    "abs": Operation(np.abs),
    "sign": Operation(np.sign),
    "floor": Operation(np.floor),
    "ceil": Operation(np.ceil),
    "round": Operation(lambda value: np.floor(value + 0.5)),
    "mod": Operation(np.mod, 2, 2),
    "min": Operation(_folded(np.minimum), 2, None),
    "max": Operation(_folded(np.maximum), 2, None),
    "where": Operation(lambda test, yes, no: np.where(test != 0, yes, no), 3, 3),
}

OPERATIONS = OPERATORS | FUNCTIONS
PERIODIC = ("sin", "cos", "tan")

SYNONYMS = {"ln": "log", "pow": "^", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
