"""Where in time an expression jumps, bends or changes fast, so that no solver steps over it.

Time is bisected, and an interval is dropped only once interval arithmetic shows that nothing happens in it. So a
pulse is found however brief it is.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, distinct_rows
from kolmogorov.errors import SolverError, quote
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.functions import PERIODIC
from kolmogorov.expressions.intervals import enclose, magnitudes
from kolmogorov.expressions.switching import branches_in_time, is_stepwise
from kolmogorov.expressions.tree import COMPARISONS, Call, Expression, Name, walk

Values: TypeAlias = Mapping[str, Array | float]

# Times of no pattern over four decades, which no usual period divides.
_USUAL_TIMES = (0.0, 0.37, 1.9, 11.3, 97.0, 1013.0)
_LATEST_TIME = 1e12
# Of each part's switches, seasons and other turns, so many of the earliest stand for all.
_EARLIEST_SWITCHES = 16
_EARLIEST_SEASONS = 8
_EARLIEST_TURNS = 64
# After the last switch: soon after it, and long after it.
_AFTER_LAST_SWITCH = (1.01, 2.0)
# Near t = 0 a turn is resolved to the rounding of this share of the span, as floats there never run out.
_SCALE_OF_SPAN = 1e-3
_RESOLUTION = 1e-14
# Intervals this much shorter than the span lie next to 0, where halving would take a thousand more rounds.
_NEXT_TO_ZERO = 1e-18
# Interval bounds overestimate, so the search may hold a few times more intervals than there are switches.
_INTERVALS_PER_SWITCH = 4

# How far the argument of a function may move between breakpoints, so that ten samples show its shape.
_SIGMOID_WIDTH = 6
_EXPONENT_TRAVEL = 12
_ATAN_RATIO = 10
_DIVISOR_RATIO = 1e3
_POWER_RATIO = 1e5
# Beyond these a function is flat in floats, or so small or large that its shape no longer counts.
_SIGMOID_FLAT = 20
_EXPONENT_FLAT = 100
_QUOTIENT_FLAT = 1e100
_POWER_FLAT = 1e40
# A power up to this one is no steeper than a few products.
_MILD_POWER = 6


class _Intervals(NamedTuple):
    """Intervals of time, each with the `values` of the other names that it was found for."""

    values: Values
    low: Array
    high: Array


def switching_times(trees: Iterable[Expression], values: Values, t0: float, t1: float) -> Array:
    """Return the sorted times in (t0, t1] of all jumps and kinks: each is the first float after the change."""
    return _changes(branches_in_time(trees), values, t0, t1)


def breakpoints_of(trees: Iterable[Expression], values: Values, t0: float, t1: float) -> Array:
    """Return the switching times, and more, so that ten samples of any piece [a, b) show all that is in it."""
    trees = list(trees)
    jumps = switching_times(trees, values, t0, t1)
    turns = [_turns(node, values, t0, t1, _SCALE_OF_SPAN * (t1 - t0)) for node in _smooth_calls(trees)]
    return np.unique(np.concatenate([jumps, *turns]))


def representative_times(trees: Iterable[Expression], values: Values) -> Array:
    """Return times from 0 on that show the trees in each of their phases, for a choice that must hold for good.

    They lie within the first few pulses, seasons and switches of each part, however late or short those are.
    """
    trees = [tree for tree in trees if "t" in tree.names]
    if not trees:
        return np.zeros(1)
    edges = np.union1d(
        [0.0], _changes(branches_in_time(trees), values, 0.0, _LATEST_TIME, _EARLIEST_SWITCHES)
    )
    found = [np.array(_USUAL_TIMES), (edges[1:] + edges[:-1]) / 2, edges[-1] * np.array(_AFTER_LAST_SWITCH)]
    for node in _smooth_calls(trees):
        kept = _EARLIEST_SEASONS if node.operation in PERIODIC else _EARLIEST_TURNS
        found.append(np.sort(_turns(node, values, 0.0, _LATEST_TIME, 1.0, kept))[:kept])
    return np.unique(np.concatenate(found))


def _changes(
    steps: list[Expression], values: Values, t0: float, t1: float, earliest: int | None = None
) -> Array:
    """The sorted times at which step functions change. All are bisected in step, so too many show early."""
    found = [np.empty(0)]
    searches = [_brackets(step, values, t0, t1, earliest) for step in steps]
    for brackets in zip_longest(*searches, fillvalue=(np.empty(0), np.empty(0))):
        low, high = (np.concatenate(ends) for ends in zip(*brackets, strict=True))
        adjacent = np.nextafter(low, np.inf) >= high
        found.append(high[adjacent])
        # Each bracket holds a switch, and those of one round do not overlap.
        if high.size > limits.SWITCHES and np.unique(high).size > limits.SWITCHES:
            busiest = int(np.argmax([ends.size for ends, _ in brackets]))
            raise _too_often(steps[busiest], t1)
    return np.unique(np.concatenate(found))


def _brackets(
    step: Expression, values: Values, t0: float, t1: float, earliest: int | None
) -> Iterator[tuple[Array, Array]]:
    """Yield, for each round of a bisection, the intervals at whose ends a step function differs."""

    def may_change(intervals: _Intervals) -> Array:
        least, most = enclose(step, *intervals)
        return np.asarray(least < most)

    match step:
        case Call(operation, (Name("t"), threshold)) if operation in COMPARISONS and not threshold.names:
            # A table has hundreds of these, and each can change only at its own time.
            time = float(evaluate(threshold, values))
            t0 = max(t0, np.nextafter(time, -np.inf))
            t1 = min(t1, np.nextafter(time, np.inf))
            if t1 <= t0:
                return
    for cases, low, high in _bisect(step, may_change, values, t0, t1, earliest):
        changes = evaluate(step, {**cases, "t": low}) != evaluate(step, {**cases, "t": high})
        yield low[changes], high[changes]


def _too_often(tree: Expression, end: float) -> SolverError:
    return SolverError(
        f"The model switches or turns more often than the limit of {limits.SWITCHES:,} times up to t={end:g}, "
        f"through {quote(str(tree))}. Ask for an earlier time, or average it."
    )


def _smooth_calls(trees: Iterable[Expression]) -> list[Call]:
    nodes = dict.fromkeys(node for tree in trees for node in walk(tree) if "t" in node.names)
    return [node for node in nodes if isinstance(node, Call) and not is_stepwise(node)]


def _turns(
    node: Call, values: Values, t0: float, t1: float, scale: float, earliest: int | None = None
) -> Array:
    """Times that cut up the stretches in which a function moves fast, down to the rounding of `scale`."""

    def needs_cutting(intervals: _Intervals) -> Array:
        _, low, high = intervals
        with np.errstate(all="ignore"):
            wide = high - low > _RESOLUTION * np.maximum(np.abs(high), scale)
            return np.asarray(wide & _moves_fast(node, intervals))

    rounds = _bisect(node, needs_cutting, values, t0, t1, earliest)
    return np.concatenate([np.empty(0), *((low + high) / 2 for _, low, high in rounds)])


def _moves_fast(node: Call, intervals: _Intervals) -> Array | bool:
    """Whether the argument of a function moves so far that the function may peak between samples."""
    operation = node.operation
    if operation == "^":
        return _power_moves_fast(node, intervals)
    if operation not in ("/", "exp", "expm1", "tanh", "erf", "atan", *PERIODIC):
        return False
    low, high = enclose(node.arguments[-1], *intervals)
    least, most = magnitudes(low, high)
    if operation in PERIODIC:
        fast = high - low > np.pi
    elif operation in ("tanh", "erf"):
        fast = (high - low > _SIGMOID_WIDTH) & (least < _SIGMOID_FLAT)
    elif operation == "atan":
        fast = most > _ATAN_RATIO * np.maximum(least, 1)
    elif operation == "/":
        # A divisor may carry the unit of time, so its size alone says nothing.
        _, dividend = magnitudes(*enclose(node.arguments[0], *intervals))
        fast = (most > _DIVISOR_RATIO * least) & (least < _QUOTIENT_FLAT * np.maximum(dividend, 1))
    else:
        fast = (high - low > _EXPONENT_TRAVEL) & (high > -_EXPONENT_FLAT) & (low < _EXPONENT_FLAT)
    return np.asarray(fast)


def _power_moves_fast(power: Call, intervals: _Intervals) -> Array:
    exponent = power.arguments[1]
    lowest, highest = enclose(exponent, *intervals)
    least, most = magnitudes(*enclose(power, *intervals))
    varies = most > _POWER_RATIO * least
    if "t" not in exponent.names and np.all(lowest < 0):
        # The base is a divisor, which may carry the unit of time.
        return np.asarray(varies)
    steep = (lowest < 0) | (highest > _MILD_POWER)
    return np.asarray(steep & varies & (most > 1 / _POWER_FLAT) & (least < _POWER_FLAT))


def _bisect(
    tree: Expression,
    is_open: Callable[[_Intervals], Array],
    values: Values,
    t0: float,
    t1: float,
    earliest: int | None,
) -> Iterator[_Intervals]:
    """Halve [t0, t1] again and again, for each distinct state, and yield each round's intervals that stay open.

    With `earliest`, only that many of them go on from each round.
    """
    names = [name for name in sorted(tree.names - {"t"}) if np.ndim(values[name])]
    columns = [column.ravel() for column in np.broadcast_arrays(*(values[name] for name in names))]
    states = distinct_rows(np.column_stack(columns))[0] if names else np.zeros((1, 0))
    low = np.full(len(states), float(t0))
    high = np.full(len(states), float(t1))

    def current() -> _Intervals:
        return _Intervals({**values, **dict(zip(names, states.T, strict=True))}, low, high)

    while low.size:
        if low.size > _INTERVALS_PER_SWITCH * limits.SWITCHES:
            raise _too_often(tree, t1)
        kept = is_open(current())
        if earliest is not None:
            kept = np.flatnonzero(kept)[np.argsort(low[kept])[:earliest]]
        low = low[kept]
        high = high[kept]
        states = states[kept]
        yield current()
        middle = (low + high) / 2
        if low.size and np.abs(high - low).max() < _NEXT_TO_ZERO * (t1 - t0):
            middle = _middle_float(low, high)
        split = (low < middle) & (middle < high)
        low = np.r_[low[split], middle[split]]
        high = np.r_[middle[split], high[split]]
        states = np.concatenate([states[split], states[split]])


def _middle_float(low: Array, high: Array) -> Array:
    """The float that has as many floats down to `low` as up to `high`; 0 where they differ in sign."""
    # The bits of positive floats, read as integers, are in order.
    first, second = np.abs([low, high]).view(np.int64)
    halfway = first // 2 + second // 2 + (first & second & 1)
    return np.where((low < 0) & (high > 0), 0.0, np.copysign(halfway.view(float), low + high))
