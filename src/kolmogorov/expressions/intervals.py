"""Interval arithmetic: bounds on an expression while `t`, or any other names, run through intervals."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.expressions.tree import COMPARISONS, Call, Expression

Bounds = tuple[Any, Any]

# Functions that rise with every argument, and where their domain begins.
_RISING = {
    **dict.fromkeys(("+", "min", "max", "exp", "expm1", "atan", "sinh", "tanh", "erf"), -np.inf),
    **dict.fromkeys(("sign", "floor", "ceil", "round"), -np.inf),
    **dict.fromkeys(("log", "log2", "log10", "sqrt"), 0.0),
    "log1p": -1.0,
}


def enclose(tree: Expression, values: Mapping[str, Any], t0: Any, t1: Any) -> tuple[Array, Array]:
    """Return a low and a high bound for t in [t0, t1]. The times broadcast against the other `values`."""
    return enclose_over(tree, values, {"t": (t0, t1)})


def enclose_over(
    tree: Expression, values: Mapping[str, Array | float], ranges: Mapping[str, Bounds]
) -> tuple[Array, Array]:
    """Return a low and a high bound while each name in `ranges` runs between its two ends.

    The other names take their `values`. All the arrays broadcast against each other.
    """
    ends = [end for pair in ranges.values() for end in pair]
    with np.errstate(all="ignore"):
        low, high, *_ = np.broadcast_arrays(*_bounds(tree, values, ranges), *ends)
    return low, high


def magnitudes(low: Any, high: Any) -> Bounds:
    """Return bounds on the absolute value."""
    return np.maximum(0.0, np.maximum(low, -high)), np.maximum(-low, high)


def _bounds(tree: Expression, values: Mapping[str, Any], ranges: Mapping[str, Bounds]) -> Bounds:
    if tree.names.isdisjoint(ranges):
        value = evaluate(tree, values)
        return value, value
    if not isinstance(tree, Call):
        low, high = ranges[str(tree)]
        return np.asarray(low, float), np.asarray(high, float)
    return _applied(tree.operation, [_bounds(part, values, ranges) for part in tree.arguments])


def _applied(name: str, parts: list[Bounds]) -> Bounds:
    apply, (low, high) = OPERATIONS[name].apply, parts[0]
    if name in _RISING:
        lows = [np.maximum(part[0], _RISING[name]) for part in parts]
        return apply(*lows), apply(*(part[1] for part in parts))
    if name in ("*", "/", "^"):
        return _product(name, parts[0], parts[1])
    if name in COMPARISONS:
        return _compared(name, parts[0], parts[1])
    if name in ("and", "or"):
        truths = [_truth(part) for part in parts]
        return apply(*(truth[0] for truth in truths)), apply(*(truth[1] for truth in truths))
    if name == "not":
        surely, perhaps = _truth(parts[0])
        return 1 - perhaps, 1 - surely
    if name == "where":
        (surely, perhaps), yes, no = _truth(parts[0]), parts[1], parts[2]
        either = np.fmin(yes[0], no[0]), np.fmax(yes[1], no[1])
        low, high = (np.where(surely, yes[k], np.where(perhaps, either[k], no[k])) for k in (0, 1))
        return low, high
    if name == "mod":
        return _remainder(parts[0], parts[1])
    if name in ("abs", "cosh"):
        least, most = magnitudes(low, high)
        return apply(least), apply(most)
    if name in ("asin", "acos"):
        low, high = np.clip(low, -1, 1), np.clip(high, -1, 1)
    ends = np.minimum(apply(low), apply(high)), np.maximum(apply(low), apply(high))
    if name in ("sin", "cos"):
        crest = np.pi / 2 if name == "sin" else 0.0
        trough = _passes(low, high, crest + np.pi, 2 * np.pi)
        return np.where(trough, -1.0, ends[0]), np.where(_passes(low, high, crest, 2 * np.pi), 1.0, ends[1])
    if name == "tan":
        return _unless(_passes(low, high, np.pi / 2, np.pi), ends)
    if name == "factorial":
        dip = 0.4616321449683623
        return _unless(low <= -1, (np.where((low < dip) & (high > dip), apply(dip), ends[0]), ends[1]))
    return ends


def _passes(low: Any, high: Any, phase: float, period: float) -> Any:
    return np.floor((high - phase) / period) > np.floor((low - phase) / period)


def _unless(unknown: Any, bounds: Bounds) -> Bounds:
    return np.where(unknown, -np.inf, bounds[0]), np.where(unknown, np.inf, bounds[1])


def _product(name: str, a: Bounds, b: Bounds) -> Bounds:
    firsts = [*a, np.clip(0.0, *a)] if name == "^" else a
    corners = [OPERATIONS[name].apply(x, y) for x in firsts for y in b]
    bounds = reduce(np.fmin, corners), reduce(np.fmax, corners)
    if name == "*":
        return bounds
    # A divisor that ends at 0 from below counts too: dividing by that end gives the infinity of the wrong sign.
    pole = (b[0] < 0) & (b[1] >= 0) if name == "/" else (a[0] < 0) & (a[1] >= 0) & (b[0] < 0)
    return _unless(pole, bounds)


def _compared(name: str, a: Bounds, b: Bounds) -> Bounds:
    apply = OPERATIONS[name].apply
    if name in ("==", "!="):
        surely, perhaps = (a[1] <= b[0]) & (b[1] <= a[0]), (a[0] <= b[1]) & (b[0] <= a[1])
        return (surely * 1.0, perhaps * 1.0) if name == "==" else (1.0 - perhaps, 1.0 - surely)
    ends = apply(a[1], b[0]), apply(a[0], b[1])
    return np.minimum(*ends), np.maximum(*ends)


def _truth(bounds: Bounds) -> Bounds:
    least, most = magnitudes(*bounds)
    return (least > 0) * 1.0, (most > 0) * 1.0


def _remainder(a: Bounds, b: Bounds) -> Bounds:
    corners = [np.floor_divide(x, y) for x in a for y in b]
    steady = (reduce(np.minimum, corners) == reduce(np.maximum, corners)) & (b[0] * b[1] > 0)
    ends = [np.mod(x, y) for x in a for y in b]
    return (
        np.where(steady, reduce(np.minimum, ends), np.minimum(b[0], 0)),
        np.where(steady, reduce(np.maximum, ends), np.maximum(b[1], 0)),
    )
