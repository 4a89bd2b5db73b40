"""Symbols that record what a Python function does to them, and so give its formula.

A function that branches, with `if`, `and` or `max`, is called once for each way through it, and the formulas
of those ways are joined by `where`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from types import FunctionType, SimpleNamespace

import numpy as np

from kolmogorov._util import limits
from kolmogorov.expressions import Call, Expression, Name, Number, call
from kolmogorov.expressions.functions import FUNCTIONS, SYNONYMS
from kolmogorov.models.mass_action import MassActionFunction

# Branches in a row double the ways through a function, so the search for them must end somewhere.
_MOST_CALLS = 600
# A formula that is larger, as from a long table, is slower to bound than the function is to sample.
_MOST_NODES = 20_000

_OPERATIONS = {name: name for name in FUNCTIONS} | SYNONYMS
_OPERATIONS |= {"add": "+", "multiply": "*", "divide": "/", "negative": "neg", "remainder": "mod"}
_OPERATIONS |= {"power": "^", "float_power": "^", "absolute": "abs", "fabs": "abs"}
_OPERATIONS |= {"maximum": "max", "minimum": "min", "fmax": "max", "fmin": "min"}
_OPERATIONS |= {"logical_and": "and", "logical_or": "or", "logical_not": "not"}
_OPERATIONS |= {"bitwise_and": "and", "bitwise_or": "or", "invert": "not"}
_OPERATIONS |= {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_OPERATIONS |= {"equal": "==", "not_equal": "!="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}

# NumPy's universal functions that the language writes with several operations.
_COMPOSITES: dict[str, Callable[..., Expression]] = {
    "positive": lambda x: x,
    "subtract": lambda x, y: call("+", x, call("neg", y)),
    "square": lambda x: call("^", x, 2),
    "exp2": lambda x: call("^", 2, x),
    "floor_divide": lambda x, y: call("floor", call("/", x, y)),
    "trunc": lambda x: call("where", call("<", x, 0), call("ceil", x), call("floor", x)),
    "hypot": lambda x, y: call("sqrt", call("+", call("^", x, 2), call("^", y, 2))),
    "heaviside": lambda x, at_zero: call("where", call("==", x, 0), at_zero, call(">", x, 0)),
    "expit": lambda x: call("/", 1, call("+", 1, call("exp", call("neg", x)))),
}


class Unreadable(Exception):
    """A function does something that no formula says."""


class _Way:
    """One way through a function: the `choices` at its first branches are given, and later ones are True."""

    def __init__(self, choices: Sequence[bool]) -> None:
        self._choices = choices
        self.taken: dict[Expression, bool] = {}
        # For each name, numbers that it is known to be at least and at most.
        self._least: dict[str, float] = {}
        self._most: dict[str, float] = {}

    def decide(self, condition: Expression) -> bool:
        if condition in self.taken:
            return self.taken[condition]
        depth = len(self.taken)
        if depth > limits.EXPRESSION_DEPTH:  # as in a loop that runs until a symbol is small
            raise Unreadable
        choice = self._choices[depth] if depth < len(self._choices) else True
        if (threshold := _threshold(condition)) is not None:
            # Earlier thresholds settle most later ones, so a schedule has few ways through it.
            name, last_below, holds_below = threshold
            if self._most.get(name, math.inf) <= last_below:
                return holds_below
            if self._least.get(name, -math.inf) > last_below:
                return not holds_below
            if choice == holds_below:
                self._most[name] = last_below
            else:
                self._least[name] = math.nextafter(last_below, math.inf)
        self.taken[condition] = choice
        return choice


def _threshold(condition: Expression) -> tuple[str, float, bool] | None:
    """For a name compared with a number: the name, the last float on the low side, and the truth there."""
    match condition:
        case Call(operation, (Number() as number, Name() as name)) if operation in _MIRRORED:
            return _threshold(call(_MIRRORED[operation], name, number))
        case Call("<=" | ">" as operation, (Name(text), Number(value))):
            return text, value, operation == "<="
        case Call("<" | ">=" as operation, (Name(text), Number(value))):
            return text, math.nextafter(value, -math.inf), operation == "<"
    return None


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for one number, and records the arithmetic and the NumPy functions that are applied to it."""

    def __init__(self, tree: Expression, way: _Way) -> None:
        if tree.size > _MOST_NODES or tree.depth > limits.EXPRESSION_DEPTH:
            raise Unreadable
        self.tree = tree
        self._way = way

    def apply(self, name: str, *inputs: object) -> _Symbol:
        """Return the symbol of the function with this name, in NumPy or in `math`."""
        parts = [_tree(value) for value in inputs]
        if name in _COMPOSITES:
            return _Symbol(_COMPOSITES[name](*parts), self._way)
        if name == "log" and len(parts) > 1:
            return _Symbol(call("/", call("log", parts[0]), call("log", parts[1])), self._way)
        return _Symbol(call(_OPERATIONS[name], *parts), self._way)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        # `x *= 2` names x as its output. Any other option changes the meaning.
        outputs = options.pop("out", (self,))
        if method != "__call__" or options or not isinstance(outputs[0], _Symbol):  # type: ignore[index]
            raise Unreadable
        if any(isinstance(value, list | tuple | np.ndarray) and np.ndim(value) for value in inputs):
            arrays = [np.asarray(value, object) for value in inputs]
            return np.frompyfunc(partial(self.apply, ufunc.__name__), len(inputs), 1)(*arrays)
        return self.apply(ufunc.__name__, *inputs)

    def __array_function__(
        self, function: object, types: object, inputs: Sequence[object], options: Mapping[str, object]
    ) -> _Symbol:
        if function not in _ARRAY_FUNCTIONS:
            raise Unreadable
        return _Symbol(_ARRAY_FUNCTIONS[function](*inputs, **options), self._way)

    def __getattr__(self, name: str) -> Callable[[], _Symbol]:
        # On an array of objects, np.exp calls the method exp of each.
        if name not in FUNCTIONS or name == "round":
            raise AttributeError(name)
        return partial(self.apply, name, self)

    def __bool__(self) -> bool:
        return self._way.decide(self.tree)


def formula_of(function: Callable[..., object], arguments: Mapping[str, Expression | float]) -> Expression:
    """Return the formula of a function whose `arguments` are expressions or fixed numbers.

    Raises `Unreadable` if it has none. The formula is a guess until it has been compared with the function.
    """
    function = _with_symbolic_math(function)
    calls = 0

    def formula_after(choices: list[bool]) -> Expression:
        nonlocal calls
        calls += 1
        if calls > _MOST_CALLS:
            raise Unreadable
        way = _Way(choices)
        symbols = {k: _Symbol(v, way) if isinstance(v, Expression) else v for k, v in arguments.items()}
        tree = _tree(function(**symbols))
        taken = list(way.taken.items())
        for depth in reversed(range(len(choices), len(taken))):
            otherwise = formula_after([*(choice for _, choice in taken[:depth]), False])
            tree = _Symbol(call("where", taken[depth][0], tree, otherwise), way).tree
        return tree

    try:
        with np.errstate(all="ignore"):
            return formula_after([])
    except Exception as failure:
        raise Unreadable from failure


def _tree(value: object) -> Expression:
    if isinstance(value, np.ndarray):
        value = value.item()
    return value.tree if isinstance(value, _Symbol) else Number(float(value))  # type: ignore[arg-type]


def _clipped(value: object, low: object, high: object) -> Expression:
    tree = _tree(value) if low is None else call("max", _tree(value), _tree(low))
    return tree if high is None else call("min", tree, _tree(high))


def _selected(conditions: Sequence[object], choices: Sequence[object], default: object = 0) -> Expression:
    cases = reversed(list(zip(conditions, choices, strict=True)))
    return reduce(lambda rest, case: call("where", *map(_tree, case), rest), cases, _tree(default))


def _interpolated(value: object, knots: Sequence[float], heights: Sequence[float]) -> Expression:
    """`np.interp` as a binary search for the segment."""
    x = _tree(value)
    xs = np.asarray(knots, float).tolist()
    ys = np.asarray(heights, float).tolist()
    if len(xs) > _MOST_NODES:
        raise Unreadable

    def between(first: int, last: int) -> Expression:
        if last - first > 1:
            middle = (first + last) // 2
            return call("where", call("<", x, xs[middle]), between(first, middle), between(middle, last))
        if xs[first] == xs[last] or ys[first] == ys[last]:
            return Number(ys[first])
        # As a weighted mean, the value cannot round to below 0.
        share = call("/", call("+", x, -xs[first]), xs[last] - xs[first])
        return call("+", call("*", ys[first], call("+", 1, call("neg", share))), call("*", ys[last], share))

    inside = call("where", call("<", x, xs[-1]), between(0, len(xs) - 1), ys[-1])
    return call("where", call("<", x, xs[0]), ys[0], inside)


_ARRAY_FUNCTIONS: dict[object, Callable[..., Expression]] = {
    np.where: lambda condition, yes, no: _selected([condition], [yes], no),
    np.select: _selected,
    np.clip: _clipped,
    np.interp: _interpolated,
    np.zeros_like: lambda _: Number(0.0),
    np.ones_like: lambda _: Number(1.0),
}


def _symbolic(original: Callable[..., object], name: str) -> Callable[..., object]:
    """A function of plain numbers, extended to symbols as the operation `name`."""

    def extended(*inputs: object) -> object:
        symbol = next((value for value in inputs if isinstance(value, _Symbol)), None)
        return original(*inputs) if symbol is None else symbol.apply(name, *inputs)

    return extended


def _with_symbolic_math(function: Callable[..., object]) -> Callable[..., object]:
    """A copy of a function in which `math`, `float` and `int`, which insist on numbers, take symbols too."""
    if isinstance(function, MassActionFunction):
        return replace(function, constant=_with_symbolic_math(function.constant))
    if not isinstance(function, FunctionType):
        return function
    names = (_OPERATIONS.keys() | _COMPOSITES.keys()) & vars(math).keys() - {"remainder"}
    extended = {name: _symbolic(getattr(math, name), name) for name in names}
    stand_ins: dict[int, object] = {id(getattr(math, name)): new for name, new in extended.items()}
    stand_ins[id(math)] = SimpleNamespace(**(vars(math) | extended))
    seen = {"float": _symbolic(float, "positive"), "int": _symbolic(int, "trunc")}
    namespace = seen | {name: stand_ins.get(id(value), value) for name, value in function.__globals__.items()}
    copy = FunctionType(function.__code__, namespace, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
