"""Cuts boxes into pieces so small that a few samples of an expression show all that it does in them.

Sums and products cannot make a narrow feature out of slow parts. Only a nonlinear function can, and only where
its argument moves far. Interval bounds on that argument find those places, however narrow they are.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.functions import PERIODIC
from kolmogorov.expressions.intervals import Bounds, enclose_over, magnitudes
from kolmogorov.expressions.switching import switching_functions
from kolmogorov.expressions.tree import Call, Expression, call, walk

Ranges: TypeAlias = Mapping[str, Bounds]

# Functions that turn within a few units of 0, and are monotone and plain beyond.
_TURNING = ("exp", "expm1", "tanh", "erf", "atan", "sinh", "cosh", "factorial")
# Functions with a singular point and no scale of their own.
_SINGULAR = ("/", "^", "sqrt", "log", "log2", "log10", "log1p", "asin", "acos", "tan")
# In a slow piece, an argument moves by at most this much, or by this share of its distance from a special point.
_MOST_TURN = 2.0
_MOST_SHARE = 0.5
# Beyond this, exp is 0 or infinite in floats.
_SATURATED = 750.0
# A whole power up to this one is no steeper than a few products.
_MILD_POWER = 4
# Powers of a variable up to this one rise over a good part of the distance from 0.
_MODEST_POWER = 16
# The pieces that one cut makes along each axis, by the number of axes that are cut.
_CUTS = {1: 8, 2: 4}
# A piece only so many floats wide is not cut.
_FEWEST_FLOATS = 16
# Enough to take a piece down to the rounding of the box that it came from.
_MOST_ROUNDS = {1: 18, 2: 27}


class Pieces(NamedTuple):
    """Boxes from `low` to `high` (n × d), each within the first box that `parent` names."""

    parent: Array
    low: Array
    high: Array

    def picked(self, index: Array) -> "Pieces":
        """Return some of the pieces."""
        return Pieces(self.parent[index], self.low[index], self.high[index])

    def cut(self, axes: list[int]) -> "Pieces":
        """Return the pieces, each cut evenly along the `axes`."""
        parent, low, high = self
        count = _CUTS[len(axes)]
        for axis in axes:
            edges = np.linspace(low[:, axis], high[:, axis], count + 1, axis=1)
            parent, low, high = (np.repeat(field, count, axis=0) for field in (parent, low, high))
            low[:, axis] = edges[:, :-1].ravel()
            high[:, axis] = edges[:, 1:].ravel()
        return Pieces(parent, low, high)


def joined(parts: Iterable[Pieces]) -> Pieces:
    """Return several sets of pieces as one."""
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def subdivide(
    boxes: Pieces, axes: list[int], undecided: Callable[[Pieces], Array], most: int
) -> tuple[Pieces, Pieces]:
    """Cut the boxes along the `axes` until none is `undecided`, or floats cannot cut it.

    Return the pieces that are finished, and those left because one more round would make more than `most`.
    """
    finished = []
    for _ in range(_MOST_ROUNDS[len(axes)]):
        wide = boxes.high - boxes.low > _FEWEST_FLOATS * EPS * np.abs(boxes.high)
        chosen = undecided(boxes) & wide[:, axes].any(axis=1)
        finished.append(boxes.picked(~chosen))
        boxes = boxes.picked(chosen)
        if not chosen.any() or chosen.sum() * _CUTS[len(axes)] ** len(axes) > most:
            return joined(finished), boxes
        boxes = boxes.cut(axes)
    return joined([*finished, boxes]), boxes.picked(np.arange(0))


def nonlinear_parts(
    trees: Iterable[Expression], names: Iterable[str], values: Mapping[str, float]
) -> list[Call]:
    """Return the distinct calls in the trees that can make a narrow feature in the `names`.

    A jump or a kink is stood for by the step function that changes there. `values` are the parameters.
    """
    names = set(names)
    found: list[Expression] = []
    for tree in trees:
        found += [
            node for node in walk(tree) if isinstance(node, Call) and _is_nonlinear(node, names, values)
        ]
        found += switching_functions([tree], names)
    return [part for part in dict.fromkeys(found) if isinstance(part, Call)]


def is_step(part: Call) -> bool:
    """Tell whether one of the `nonlinear_parts` stands for a jump or a kink."""
    return part.operation not in (*PERIODIC, *_TURNING, *_SINGULAR)


def moves_fast(part: Call, values: Mapping[str, float], ranges: Ranges) -> Array:
    """Return in which of the `ranges` one of the `nonlinear_parts` may do something between a few samples."""
    name = part.operation
    if is_step(part):
        low, high = enclose_over(part, values, ranges)
        return np.asarray(low < high)
    if name in _SINGULAR:
        return _nears_singular_point(part, values, ranges)
    return _turns(name, *enclose_over(part.arguments[0], values, ranges))


def _is_nonlinear(node: Call, names: set[str], values: Mapping[str, float]) -> bool:
    name = node.operation
    arguments = node.arguments
    if name not in (*PERIODIC, *_TURNING, *_SINGULAR) or node.names.isdisjoint(names):
        return False
    if name == "/":
        return not _is_monomial(arguments[1], names, values)
    if name == "^" and _exponent(node, values) in range(_MILD_POWER + 1):
        return False
    return not _is_monomial(node, names, values)


def _is_monomial(tree: Expression, names: set[str], values: Mapping[str, float]) -> bool:
    """Whether a tree is a product of modest powers of the names. That has no scale, so nothing in it is narrow."""
    if not isinstance(tree, Call) or tree.names.isdisjoint(names):
        return True
    if tree.operation == "^" and not abs(_exponent(tree, values)) <= _MODEST_POWER:
        return False
    multiplies = tree.operation in ("*", "/", "^", "sqrt", "neg")
    return multiplies and all(_is_monomial(part, names, values) for part in tree.arguments)


def _exponent(power: Call, values: Mapping[str, float]) -> float:
    """The exponent of a power; nan unless it is constant."""
    exponent = power.arguments[1]
    return float(evaluate(exponent, values)) if exponent.names <= values.keys() else math.nan


def _turns(name: str, low: Array, high: Array) -> Array:
    least, _ = magnitudes(low, high)
    with np.errstate(invalid="ignore"):
        travel = high - low
    if name in PERIODIC:
        return np.asarray(travel > _MOST_TURN)
    fast = travel > np.maximum(_MOST_TURN, _MOST_SHARE * least)
    return np.asarray(fast if name == "atan" else fast & (least < _SATURATED))


def _nears_singular_point(part: Call, values: Mapping[str, float], ranges: Ranges) -> Array:
    name = part.operation
    argument = part.arguments[0]
    if name == "^" and not part.arguments[1].names.isdisjoint(ranges):
        exponent = call("*", part.arguments[1], call("log", argument))
        return _turns("exp", *enclose_over(exponent, values, ranges))
    distances = {
        "/": part.arguments[-1],
        "log1p": call("+", 1, argument),
        "asin": call("+", -1, call("abs", argument)),
        "acos": call("+", -1, call("abs", argument)),
        "tan": call("cos", argument),
    }
    low, high = enclose_over(distances.get(name, argument), values, ranges)
    least, most = magnitudes(low, high)
    with np.errstate(all="ignore"):
        if name != "^":
            return np.asarray(high - low > _MOST_SHARE * least)
        # A high power is an exponential of the logarithm.
        power = np.abs(enclose_over(part.arguments[1], values, ranges)[0])
        steep = _turns("exp", power * np.log(least), power * np.log(most))
        return np.asarray((high - low > _MOST_SHARE * least) | steep)


def corners(pieces: Pieces) -> Array:
    """Return the corners of the pieces, 2^d × n × d."""
    choices = itertools.product((False, True), repeat=pieces.low.shape[1])
    return np.array([np.where(upper, pieces.high, pieces.low) for upper in choices])
