"""The leading order of an expression as its variables approach a point along a line.

With the variables at x + h·v, the expression is expanded for h → 0+ in terms c·hᵃ·log(1/h)ᵏ, with real a and k.
The answer has no length scale in it, so it holds in any units, and for a term however small.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cache, reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.expressions.symbolic import derivative
from kolmogorov.expressions.tree import COMPARISONS, Call, Expression, Name, Number, call

ROUNDING = 1e-14
"""A sum that is smaller than this share of its terms is zero."""

Order: TypeAlias = tuple[float, float]
"""(a, -k) for hᵃ·log(1/h)ᵏ, so that the larger term sorts first."""

CONSTANT: Order = (0.0, 0.0)
NOTHING: Order = (math.inf, 0.0)

# Enough terms to see past three cancellations.
_TERMS = 4
# Exponents are rounded to so many decimals, so that 0.1 + 0.2 and 0.3 are one order.
_DECIMALS = 12
_LOG_BASES = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}


class Term(NamedTuple):
    """`coefficient` times the function of h that `order` stands for."""

    order: Order
    coefficient: float


class _Series(NamedTuple):
    """Terms in sorted order, each with a coefficient for every case. What is left out is of order `rest`."""

    terms: dict[Order, Array]
    rest: Order = NOTHING

    @property
    def order(self) -> Order:
        return next(iter(self.terms), self.rest)


class _NoExpansionError(Exception):
    """The expression has no expansion of this form, or its known terms cancel."""


class _CasesDifferError(Exception):
    """The cases that `chosen` marks need another expansion than the others."""

    def __init__(self, chosen: Array) -> None:
        self.chosen = chosen


def leading_terms(
    tree: Expression, values: Mapping[str, Array | float], slopes: Mapping[str, float], cases: int
) -> list[Term | None]:
    """Return the leading term in each case, with each name at `values[name] + h*slopes[name]`.

    A value is a number, or an array of one number for each case. An expression that is zero near the point has
    the order `NOTHING`. None stands for an expression that cannot be expanded.
    """
    try:
        with np.errstate(all="ignore"):
            series = _expanded(tree, values, slopes)
            if not series.terms and series.rest[0] >= _TERMS:
                # Parts that agree in all their known terms are taken to cancel, as in a*X/(1 + X) - a*X/(1 + X).
                series = _constant(0.0)
            order, coefficient = _leading(series)
    except _NoExpansionError:
        return [None] * cases
    except _CasesDifferError as split:
        found: dict[int, Term | None] = {}
        for rows in (np.flatnonzero(split.chosen), np.flatnonzero(~split.chosen)):
            own = {name: np.asarray(v)[rows] if np.ndim(v) else v for name, v in values.items()}
            found.update(zip(rows.tolist(), leading_terms(tree, own, slopes, len(rows)), strict=True))
        return [found[row] for row in range(cases)]
    return [Term(order, value) for value in np.broadcast_to(coefficient, cases).tolist()]


def combined(first: Order, second: Order, power: float = 1.0) -> Order:
    """Return the order of a term of order `first` times a power of one of order `second`."""
    return round(first[0] + power * second[0], _DECIMALS), round(first[1] + power * second[1], _DECIMALS)


def rounding_scale(tree: Expression) -> Expression:
    """Return the size that an expression would have if none of its terms cancelled."""
    if not isinstance(tree, Call):
        return call("abs", tree)
    first = tree.arguments[0]
    last = tree.arguments[-1]
    if tree.operation in ("+", "*"):
        return call(tree.operation, *map(rounding_scale, tree.arguments))
    if tree.operation == "neg":
        return rounding_scale(first)
    if tree.operation == "/":
        return call("/", rounding_scale(first), call("abs", last))
    if tree.operation == "^" and isinstance(last, Number) and last.value > 0:
        return call("^", rounding_scale(first), last)
    if tree.operation in ("sin", "cos", "tan", *_LOG_BASES):
        # These vanish at arguments that are themselves rounded, such as pi.
        return call("+", call("abs", tree), call("min", rounding_scale(first), 1))
    return call("abs", tree)


def _expanded(tree: Expression, values: Mapping[str, Array | float], slopes: Mapping[str, float]) -> _Series:
    if isinstance(tree, Name) and tree.name in slopes:
        return _collected([(CONSTANT, values[tree.name]), ((1.0, 0.0), slopes[tree.name])])
    if not isinstance(tree, Call) or tree.names.isdisjoint(slopes):
        return _constant(evaluate(tree, values))
    if tree.operation == "where":
        test, yes, no = tree.arguments
        return _expanded(yes if _sign(_expanded(test, values, slopes)) else no, values, slopes)
    return _applied(tree.operation, [_expanded(part, values, slopes) for part in tree.arguments])


def _applied(operation: str, parts: list[_Series]) -> _Series:
    first = parts[0]
    last = parts[-1]
    if operation == "+":
        return _sum(parts)
    if operation == "neg":
        return _scaled(first, -1.0)
    if operation == "*":
        return _product(first, last)
    if operation == "/":
        return _product(first, _power(last, -1.0))
    if operation == "sqrt":
        return _power(first, 0.5)
    if operation == "^":
        if last.rest == NOTHING and last.terms.keys() <= {CONSTANT}:
            return _power(first, _shared(last.terms.get(CONSTANT, np.zeros(()))))
        return _exponential(_product(last, _logarithm(first)))
    if operation == "exp":
        return _exponential(first)
    if operation in _LOG_BASES:
        return _scaled(_logarithm(first), 1 / _LOG_BASES[operation])
    if operation == "log1p":
        return _logarithm(_sum([_constant(1.0), first]))
    if operation == "tan":
        return _applied("/", [_smooth("sin", first), _smooth("cos", first)])
    if operation in ("tanh", "erf") and first.order < CONSTANT:
        return _constant(_sign(first))
    return _piecewise(operation, parts) or _smooth(operation, first)


def _piecewise(operation: str, parts: list[_Series]) -> _Series | None:
    """The branch that holds next to the point, or None for an operation that has no branches."""
    first = parts[0]
    last = parts[-1]
    apply = OPERATIONS[operation].apply
    if operation in COMPARISONS:
        return _constant(apply(_sign(_difference(first, last)), 0.0))
    if operation in ("and", "or", "not", "sign"):
        return _constant(apply(*map(_sign, parts)))
    if operation == "abs":
        return _scaled(first, _sign(first))
    if operation in ("min", "max"):
        wanted = 1 if operation == "max" else -1
        return reduce(lambda a, b: a if _sign(_difference(a, b)) == wanted else b, parts)
    if operation in ("floor", "ceil", "round"):
        value, change = _split(first)
        return _constant(apply(value + _sign(change) * ROUNDING * np.maximum(np.abs(value), 1)))
    if operation == "mod":
        return _difference(first, _product(last, _applied("floor", [_applied("/", parts)])))
    return None


def _collected(terms: Iterable[tuple[Order, Array | float]], rest: Order = NOTHING) -> _Series:
    """The series of some terms: like ones added, zeros dropped, and no more kept than `_TERMS`."""
    like: dict[Order, list[Array | float]] = {}
    for order, coefficient in terms:
        if order < rest:
            like.setdefault(order, []).append(coefficient)
    kept: dict[Order, Array] = {}
    for order in sorted(like):
        total = np.asarray(sum(like[order]))
        if len(like[order]) > 1:
            total = np.where(np.abs(total) < ROUNDING * sum(map(np.abs, like[order])), 0.0, total)
        if total.any():
            if len(kept) == _TERMS:
                return _Series(kept, order)
            kept[order] = total
    return _Series(kept, rest)


def _constant(value: Array | float) -> _Series:
    return _collected([(CONSTANT, value)])


def _shared(values: Array) -> float:
    """The one value that all cases have."""
    first = values.flat[0]
    same = np.isnan(values) if np.isnan(first) else values == first
    if not same.all():
        raise _CasesDifferError(same)
    return float(first)


def _leading(series: _Series) -> tuple[Order, Array]:
    if not series.terms:
        if series.rest != NOTHING:
            raise _NoExpansionError
        return NOTHING, np.zeros(())
    coefficient = series.terms[series.order]
    if not _shared(np.isfinite(coefficient) & (coefficient != 0)):
        # Some of these cases may lead with a later term.
        _shared(coefficient == 0)
        raise _NoExpansionError
    return series.order, coefficient


def _sign(series: _Series) -> float:
    return _shared(np.sign(_leading(series)[1]))


def _split(series: _Series) -> tuple[Array, _Series]:
    """The limit of a bounded series, and the part that tends to zero."""
    if series.order < CONSTANT:
        _leading(series)
        raise _NoExpansionError
    if series.rest <= CONSTANT:
        raise _NoExpansionError
    change = {order: value for order, value in series.terms.items() if order != CONSTANT}
    return series.terms.get(CONSTANT, np.zeros(())), _Series(change, series.rest)


def _sum(parts: list[_Series]) -> _Series:
    return _collected((term for part in parts for term in part.terms.items()), min(p.rest for p in parts))


def _difference(left: _Series, right: _Series) -> _Series:
    return _sum([left, _scaled(right, -1.0)])


def _scaled(series: _Series, factor: Array | float, order: Order = CONSTANT) -> _Series:
    return _product(series, _collected([(order, factor)]))


def _product(left: _Series, right: _Series) -> _Series:
    rest = min(combined(left.order, right.rest), combined(left.rest, right.order))
    terms = ((combined(i, j), a * b) for i, a in left.terms.items() for j, b in right.terms.items())
    return _collected(terms, rest if math.isfinite(rest[0]) else NOTHING)


def _taylor(coefficients: list[Array] | list[float], small: _Series) -> _Series:
    """Σ coefficients[n]·smallⁿ, the start of an endless sum."""
    power = _constant(1.0)
    terms = []
    for coefficient in coefficients:
        terms.append(_scaled(power, coefficient))
        power = _product(power, small)
    return _sum([*terms, _Series({}, power.order)])


def _factored(series: _Series) -> tuple[Order, Array, _Series]:
    """The leading order and coefficient, and the u for which the series is that term times 1 + u."""
    order, coefficient = _leading(series)
    if order == NOTHING:
        raise _NoExpansionError
    return order, coefficient, _split(_scaled(series, 1 / coefficient, combined(CONSTANT, order, -1)))[1]


def _power(base: _Series, exponent: float) -> _Series:
    if exponent in (0, 1, 2):
        return reduce(_product, [base] * int(exponent), _constant(1.0))
    if base.order == NOTHING and exponent > 0:
        return base
    order, coefficient, small = _factored(base)
    binomials = [math.prod((exponent - k) / (k + 1) for k in range(n)) for n in range(_TERMS)]
    return _scaled(_taylor(binomials, small), coefficient**exponent, combined(CONSTANT, order, exponent))


def _logarithm(series: _Series) -> _Series:
    (power, logarithms), coefficient, small = _factored(series)
    if logarithms:
        raise _NoExpansionError
    constant = np.where(np.abs(coefficient - 1) < ROUNDING, 0.0, np.log(coefficient))
    coefficients = [0.0, *((-1) ** (n + 1) / n for n in range(1, _TERMS))]
    return _sum([_collected([((0.0, -1.0), -power), (CONSTANT, constant)]), _taylor(coefficients, small)])


def _exponential(series: _Series) -> _Series:
    if series.order[0] < 0 and _sign(series) < 0:
        # Smaller than every power.
        return _constant(0.0)
    terms = dict(series.terms)
    power = -_shared(terms.pop((0.0, -1.0), np.zeros(())))
    return _scaled(_smooth("exp", _Series(terms, series.rest)), 1.0, (power, 0.0))


def _smooth(function: str, series: _Series) -> _Series:
    """A function of a bounded series, by Taylor's formula."""
    value, change = _split(series)
    slopes = [evaluate(tree, {"x": value}) for tree in _derivatives(function)]
    if not _shared(np.isfinite(sum(slopes))):
        raise _NoExpansionError
    if not any(slope.any() for slope in slopes[1:]):
        # So far out in its tail that the function is flat in floats.
        return _constant(slopes[0])
    coefficients = [
        # A value that the rounding of its argument explains is zero: sin(pi).
        np.where(np.abs(slopes[n]) < ROUNDING * np.abs(value * slopes[n + 1]), 0.0, slopes[n])
        / math.factorial(n)
        for n in range(_TERMS)
    ]
    return _taylor(coefficients, change)


@cache
def _derivatives(function: str) -> list[Expression]:
    trees: list[Expression] = [call(function, Name("x"))]
    try:
        for _ in range(_TERMS):
            trees.append(derivative(trees[-1], "x"))
    except ModelError:
        raise _NoExpansionError from None
    return trees
