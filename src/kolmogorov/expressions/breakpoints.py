"""Where in time an expression jumps, bends or changes fast, so that no solver steps over it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations, zip_longest
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, distinct_rows
from kolmogorov.errors import SolverError, quote
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.intervals import enclose, magnitudes
from kolmogorov.expressions.tree import COMPARISONS, Call, Expression, Name, call, walk

__all__ = ["branches", "breaks", "enclose", "is_stepwise", "switches", "telling_times"]

_STEPS = frozenset((*COMPARISONS, "and", "or", "not", "floor", "ceil", "round", "sign"))
_PERIODIC = ("sin", "cos", "tan")
_USUAL_TIMES = (0.0, 0.37, 1.9, 11.3, 97.0, 1013.0)
_FAR = 1e12
_Test = Callable[[Mapping[str, Any], Array, Array], Array]


def is_stepwise(tree: Expression) -> bool:
    """Tell whether an expression is constant in `t` between its switches."""
    if "t" not in tree.names:
        return True
    if not isinstance(tree, Call):
        return False
    parts = tree.arguments[1:] if tree.operation == "where" else tree.arguments
    return tree.operation in _STEPS or all(map(is_stepwise, parts))


def branches(trees: Iterable[Expression]) -> list[Expression]:
    """Return step functions of `t` that change just where the trees jump or bend."""
    found = (branch for node in _timed(trees) for branch in _branches_of(node))
    # A branch of step functions can change only when one of those does.
    return [b for b in dict.fromkeys(found) if not all(map(is_stepwise, b.arguments))]


def switches(trees: Iterable[Expression], values: Mapping[str, Any], t0: float, t1: float) -> Array:
    """Return the sorted times in (t0, t1] of all jumps and kinks: each is the first float after the change."""
    return _switches_of(branches(trees), values, t0, t1)


def breaks(trees: Iterable[Expression], values: Mapping[str, Any], t0: float, t1: float) -> Array:
    """Return the switches, and more times, so that ten samples of any piece [a, b) show all that is in it."""
    trees = list(trees)
    jumps = switches(trees, values, t0, t1)
    turns = [_turns_of(node, values, t0, t1, 1e-3 * (t1 - t0)) for node in _smooth_nodes(trees)]
    return np.unique(np.concatenate([jumps, *turns]))


def telling_times(trees: Iterable[Expression], values: Mapping[str, Any]) -> Array:
    """Return times from 0 on that show the trees in each of their phases, for a choice that must hold for good.

    They lie within the first few pulses, seasons and switches of each part, however late or short those are.
    """
    trees = [tree for tree in trees if "t" in tree.names]
    if not trees:
        return np.zeros(1)
    edges = np.union1d([0.0], _switches_of(branches(trees), values, 0.0, _FAR, 16))
    found = [np.array(_USUAL_TIMES), (edges[1:] + edges[:-1]) / 2, edges[-1] * np.array([1.01, 2.0])]
    for node in _smooth_nodes(trees):
        kept = 8 if node.operation in _PERIODIC else 64
        found.append(np.sort(_turns_of(node, values, 0.0, _FAR, 1.0, kept))[:kept])
    return np.unique(np.concatenate(found))


def _switches_of(
    steps: list[Expression], values: Mapping[str, Any], t0: float, t1: float, earliest: int | None = None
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
    step: Expression, values: Mapping[str, Any], t0: float, t1: float, earliest: int | None
) -> Iterator[tuple[Array, Array]]:
    """Yield, for each round of a bisection, the intervals at whose ends a step function differs."""

    def undecided(cases: Mapping[str, Any], low: Array, high: Array) -> Array:
        least, most = enclose(step, cases, low, high)
        return np.asarray(least < most)

    match step:
        case Call(operation, (Name("t"), threshold)) if operation in COMPARISONS and not threshold.names:
            # A table has hundreds of these, and each can change only at its own time.
            time = float(evaluate(threshold, values))
            t0 = max(t0, np.nextafter(time, -np.inf))
            t1 = min(t1, np.nextafter(time, np.inf))
            if t1 <= t0:
                return
    for cases, low, high in _narrowed(step, undecided, values, t0, t1, earliest):
        before, after = (evaluate(step, {**cases, "t": t}) for t in (low, high))
        yield low[before != after], high[before != after]


def _too_often(tree: Expression, end: float) -> SolverError:
    return SolverError(
        f"The model switches or turns more often than the limit of {limits.SWITCHES:,} times up to t={end:g}, "
        f"through {quote(str(tree))}. Ask for an earlier time, or average it."
    )


def _turns_of(
    node: Call, values: Mapping[str, Any], t0: float, t1: float, scale: float, earliest: int | None = None
) -> Array:
    """Times that cut up the stretches in which a function moves fast, down to the rounding of `scale`."""

    def eventful(cases: Mapping[str, Any], low: Array, high: Array) -> Array:
        with np.errstate(all="ignore"):
            wide = high - low > 1e-14 * np.maximum(np.abs(high), scale)
            return np.asarray(wide & _eventful(node, cases, low, high))

    pieces = _narrowed(node, eventful, values, t0, t1, earliest)
    return np.concatenate([np.empty(0), *((low + high) / 2 for _, low, high in pieces)])


def _smooth_nodes(trees: Iterable[Expression]) -> list[Call]:
    return [node for node in dict.fromkeys(_timed(trees)) if not is_stepwise(node)]


def _timed(trees: Iterable[Expression]) -> Iterator[Call]:
    return (node for tree in trees for node in walk(tree) if isinstance(node, Call) and "t" in node.names)


def _branches_of(node: Call) -> list[Call]:
    name, parts = node.operation, node.arguments
    if name in _STEPS:
        return [node]
    if name in ("min", "max"):
        return [call("<", a, b) for a, b in combinations(parts, 2)]
    if name == "mod":
        # The float division can round up a float before the remainder wraps.
        return [call("round", call("/", call("+", parts[0], call("neg", node)), parts[1]))]
    return {"abs": [call("<", parts[0], 0)], "where": [call("!=", parts[0], 0)]}.get(name, [])


def _eventful(node: Call, cases: Mapping[str, Any], t0: Array, t1: Array) -> Any:
    """Whether the argument of a function moves so far that the function may peak between samples."""
    name = node.operation
    if name not in ("/", "^", "exp", "expm1", "tanh", "erf", "atan", *_PERIODIC):
        return False
    low, high = enclose(node.arguments[name == "/"], cases, t0, t1)
    least, most = magnitudes(low, high)
    if name in _PERIODIC:
        return high - low > np.pi
    if name in ("tanh", "erf"):
        return (high - low > 6) & (least < 20)
    if name == "atan":
        return most > 10 * np.maximum(least, 1)
    # A divisor or a base may carry the unit of time, so its size alone says nothing.
    if name == "/":
        dividend = magnitudes(*enclose(node.arguments[0], cases, t0, t1))[1]
        return (most > 1e3 * least) & (least < 1e100 * np.maximum(dividend, 1))
    if name == "^":
        power = enclose(node.arguments[1], cases, t0, t1)
        least, most = magnitudes(*enclose(node, cases, t0, t1))
        if "t" not in node.arguments[1].names and np.all(power[0] < 0):
            return most > 1e5 * least
        steep = (power[0] < 0) | (power[1] > 6)
        return steep & (most > 1e5 * least) & (most > 1e-40) & (least < 1e40)
    return (high - low > 12) & (high > -100) & (low < 100)


def _narrowed(
    tree: Expression, test: _Test, values: Mapping[str, Any], t0: float, t1: float, earliest: int | None
) -> Iterator[tuple[Mapping[str, Any], Array, Array]]:
    """Halve [t0, t1] again and again, for each distinct state, and yield the intervals that pass the test.

    With `earliest`, only that many of them go on from each round.
    """
    names = [name for name in sorted(tree.names - {"t"}) if np.ndim(values[name])]
    columns = [column.ravel() for column in np.broadcast_arrays(*(values[name] for name in names))]
    rows = distinct_rows(np.column_stack(columns))[0] if names else np.zeros((1, 0))
    low, high = np.full(len(rows), float(t0)), np.full(len(rows), float(t1))
    while low.size:
        if low.size > 4 * limits.SWITCHES:
            raise _too_often(tree, t1)
        kept = test({**values, **dict(zip(names, rows.T, strict=True))}, low, high)
        if earliest is not None:
            kept = np.flatnonzero(kept)[np.argsort(low[kept])[:earliest]]
        low, high, rows = low[kept], high[kept], rows[kept]
        yield {**values, **dict(zip(names, rows.T, strict=True))}, low, high
        middle = (low + high) / 2
        if low.size and np.abs(high - low).max() < 1e-18 * (t1 - t0):
            # Near zero the floats go on for a thousand halvings; take the middle of their numbering.
            ends = np.abs([low, high]).view(np.int64)
            numbered = np.copysign(
                (ends[0] // 2 + ends[1] // 2 + (ends[0] & ends[1] & 1)).view(float), low + high
            )
            middle = np.where((low < 0) & (high > 0), 0.0, numbered)
        split = (low < middle) & (middle < high)
        low, high = np.r_[low[split], middle[split]], np.r_[middle[split], high[split]]
        rows = np.concatenate([rows[split], rows[split]])
