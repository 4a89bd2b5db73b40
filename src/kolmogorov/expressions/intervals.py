"""Interval arithmetic: bounds on an expression while `t`, or any other names, run through intervals.

Each operation maps bounds on its arguments to bounds on its value. The result encloses every value that the
expression takes, up to rounding, and is wider than need be where a name appears twice.

The rules are written once, on an `Arithmetic`. NumPy's computes the bounds now; that of `compiled.enclosures`
writes them onto a tape, for the simulators.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.expressions.tree import COMPARISONS, Call, Expression

Value: TypeAlias = Any
"""A float, an array, or a value on a tape. Each has Python's arithmetic, its comparisons, `&` and `|`."""
Bounds: TypeAlias = tuple[Value, Value]
"""A low and a high bound."""
Arithmetic: TypeAlias = Callable[..., Value]
"""`do(operation, *values)` applies an operation of the language, or `fmin` or `fmax`, which pass over nan."""

# Functions that rise with every argument, and where their domain begins.
_RISING = {
    **dict.fromkeys(("+", "min", "max", "exp", "expm1", "atan", "sinh", "tanh", "erf"), -math.inf),
    **dict.fromkeys(("sign", "floor", "ceil", "round"), -math.inf),
    **dict.fromkeys(("log", "log2", "log10", "sqrt"), 0.0),
    "log1p": -1.0,
}
_CRESTS = {"sin": math.pi / 2, "cos": 0.0}
# x! is convex above -1, and least here.
_FACTORIAL_DIP = 0.4616321449683623
_NUMPY: dict[str, Arithmetic] = {name: operation.apply for name, operation in OPERATIONS.items()}
_NUMPY |= {"fmin": np.fmin, "fmax": np.fmax}


def enclose(
    tree: Expression, values: Mapping[str, Array | float], t0: Array | float, t1: Array | float
) -> tuple[Array, Array]:
    """Return a low and a high bound for t in [t0, t1]. The times broadcast against the other `values`."""
    return enclose_over(tree, values, {"t": (t0, t1)})


def enclose_over(
    tree: Expression, values: Mapping[str, Array | float], ranges: Mapping[str, Bounds]
) -> tuple[Array, Array]:
    """Return a low and a high bound while each name in `ranges` runs between its two ends.

    The other names take their `values`. All the arrays broadcast against each other.
    """
    arrays = {name: (np.asarray(low, float), np.asarray(high, float)) for name, (low, high) in ranges.items()}
    ends = [end for pair in arrays.values() for end in pair]
    with np.errstate(all="ignore"):
        bounds = propagate_bounds(_numpy, tree, arrays, lambda constant: evaluate(constant, values))
        low, high, *_ = np.broadcast_arrays(*bounds, *ends)
    return low, high


def propagate_bounds(
    do: Arithmetic, tree: Expression, ranges: Mapping[str, Bounds], value_of: Callable[[Expression], Value]
) -> Bounds:
    """Return bounds on a tree in the arithmetic `do`. `value_of` evaluates its parts that have no range."""
    if tree.names.isdisjoint(ranges):
        value = value_of(tree)
        return value, value
    if not isinstance(tree, Call):
        return ranges[str(tree)]
    parts = [propagate_bounds(do, part, ranges, value_of) for part in tree.arguments]
    return _rule(do, tree.operation, parts)


def _numpy(operation: str, *values: Value) -> Value:
    return _NUMPY[operation](*values)


def magnitudes(low: Value, high: Value, do: Arithmetic = _numpy) -> Bounds:
    """Return bounds on the absolute value."""
    return do("max", 0.0, do("max", low, -high)), do("max", -low, high)


def _rule(do: Arithmetic, operation: str, parts: Sequence[Bounds]) -> Bounds:
    low, high = parts[0]
    if operation in _RISING:
        return _rising(do, operation, parts)
    if operation in COMPARISONS:
        return _comparison(do, operation, *parts)
    match operation:
        case "neg":
            return -high, -low
        case "*":
            return _extremes(do, [x * y for x in parts[0] for y in parts[1]])
        case "/":
            return _quotient(do, *parts)
        case "^":
            return _power(do, *parts)
        case "mod":
            return _remainder(do, *parts)
        case "and" | "or" | "not" | "where":
            return _logical(do, operation, parts)
        case "abs" | "cosh":
            least, most = magnitudes(low, high, do)
            return do(operation, least), do(operation, most)
        case "asin" | "acos":
            return _at_ends(do, operation, _clip(do, low, -1.0, 1.0), _clip(do, high, -1.0, 1.0))
        case "sin" | "cos":
            least, most = _at_ends(do, operation, low, high)
            crest = _passes(do, low, high, _CRESTS[operation], 2 * math.pi)
            trough = _passes(do, low, high, _CRESTS[operation] + math.pi, 2 * math.pi)
            return do("where", trough, -1.0, least), do("where", crest, 1.0, most)
        case "tan":
            pole = _passes(do, low, high, math.pi / 2, math.pi)
            return _unbounded_where(do, pole, _at_ends(do, operation, low, high))
        case "factorial":
            least = do(operation, _clip(do, _FACTORIAL_DIP, low, high))
            most = do("max", do(operation, low), do(operation, high))
            return _unbounded_where(do, low <= -1.0, (least, most))
    raise AssertionError(f"the operation {operation} has no rule for intervals")


def _rising(do: Arithmetic, operation: str, parts: Sequence[Bounds]) -> Bounds:
    lows, highs = zip(*parts, strict=True)
    if _RISING[operation] > -math.inf:
        lows = (do("max", lows[0], _RISING[operation]),)
    return do(operation, *lows), do(operation, *highs)


def _quotient(do: Arithmetic, dividend: Bounds, divisor: Bounds) -> Bounds:
    # Adding 0 turns a low end of -0.0 into 0.0, which gives the infinity of the right sign.
    low = divisor[0] + 0.0
    high = divisor[1]
    corners = [do("/", x, y) for x in dividend for y in (low, high)]
    # A divisor that ends at 0 from below counts as a pole too, since that end gives the wrong sign.
    return _unbounded_where(do, (low < 0.0) & (high >= 0.0), _extremes(do, corners))


def _power(do: Arithmetic, base: Bounds, exponent: Bounds) -> Bounds:
    low = base[0] + 0.0
    high = base[1]
    nearest_zero = _clip(do, 0.0, low, high)
    corners = [do("^", x, y) for x in (low, high, nearest_zero) for y in exponent]
    pole = (high >= 0.0) & (exponent[0] < 0.0)
    # A negative base changes sign with each whole exponent, as in (-1)^floor(t).
    alternates = exponent[0] < exponent[1]
    return _unbounded_where(do, (low < 0.0) & (pole | alternates), _extremes(do, corners))


def _remainder(do: Arithmetic, dividend: Bounds, divisor: Bounds) -> Bounds:
    corners = [(x, y, do("mod", x, y)) for x in dividend for y in divisor]
    remainders = [remainder for _, _, remainder in corners]
    wraps = [do("round", do("/", x - remainder, y)) for x, y, remainder in corners]
    steady = (do("min", *wraps) >= do("max", *wraps)) & (divisor[0] * divisor[1] > 0.0)
    return (
        do("where", steady, do("min", *remainders), do("min", divisor[0], 0.0)),
        do("where", steady, do("max", *remainders), do("max", divisor[1], 0.0)),
    )


def _comparison(do: Arithmetic, operation: str, left: Bounds, right: Bounds) -> Bounds:
    if operation in ("==", "!="):
        surely = (left[1] <= right[0]) & (right[1] <= left[0])
        perhaps = (left[0] <= right[1]) & (right[0] <= left[1])
        if operation == "==":
            return surely * 1.0, perhaps * 1.0
        return 1.0 - perhaps, 1.0 - surely
    ends = do(operation, left[1], right[0]), do(operation, left[0], right[1])
    return do("min", *ends), do("max", *ends)


def _logical(do: Arithmetic, operation: str, parts: Sequence[Bounds]) -> Bounds:
    if operation in ("and", "or"):
        lows, highs = zip(*(_truth(do, part) for part in parts), strict=True)
        return do(operation, *lows), do(operation, *highs)
    surely, perhaps = _truth(do, parts[0])
    if operation == "not":
        return 1.0 - perhaps, 1.0 - surely
    _, yes, no = parts
    low = do("where", perhaps, do("fmin", yes[0], no[0]), no[0])
    high = do("where", perhaps, do("fmax", yes[1], no[1]), no[1])
    return do("where", surely, yes[0], low), do("where", surely, yes[1], high)


def _truth(do: Arithmetic, bounds: Bounds) -> Bounds:
    """Whether a value is surely not 0, and whether it is perhaps not 0, as 0 or 1."""
    least, most = magnitudes(*bounds, do)
    return do(">", least, 0.0), do(">", most, 0.0)


def _at_ends(do: Arithmetic, operation: str, low: Value, high: Value) -> Bounds:
    ends = do(operation, low), do(operation, high)
    return do("min", *ends), do("max", *ends)


def _extremes(do: Arithmetic, corners: Sequence[Value]) -> Bounds:
    """The least and the largest corner. One that is nan, as 0 × inf is, lies between the others."""
    least = reduce(lambda x, y: do("fmin", x, y), corners)
    most = reduce(lambda x, y: do("fmax", x, y), corners)
    return least, most


def _clip(do: Arithmetic, value: Value, low: Value, high: Value) -> Value:
    return do("min", do("max", value, low), high)


def _passes(do: Arithmetic, low: Value, high: Value, phase: float, period: float) -> Value:
    """Whether phase + k × period lies in (low, high] for some whole k."""
    return do("floor", (high - phase) / period) > do("floor", (low - phase) / period)


def _unbounded_where(do: Arithmetic, unknown: Value, bounds: Bounds) -> Bounds:
    return do("where", unknown, -math.inf, bounds[0]), do("where", unknown, math.inf, bounds[1])
