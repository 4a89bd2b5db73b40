"""The times at which a chain's rates jump, bend or pulse, so that no solver steps over one.

Those of a formula come from `expressions.breakpoints`. A Python function is first traced, to find its formula. If it
has none, it is sampled densely, and a pulse between two samples can be missed: hence a warning.
"""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Real

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import quote, warn
from kolmogorov.expressions import Expression
from kolmogorov.expressions.breakpoints import breakpoints_of, representative_times
from kolmogorov.models.events import Rate
from kolmogorov.models.rate_functions import visible_values
from kolmogorov.models.tracing import candidate_formula, matches

# A function that depends on the state is looked at in this many states. Each costs a scan.
_TRIAL_STATES = 4

# A formula is compared with its function in this many even intervals of time, and in as many between breakpoints.
_TRIAL_TIMES = 48
# Where in an interval: the golden section, at which no schedule is likely to switch.
_GOLDEN_SECTION = 0.381966
# Relative to the time. In a shorter interval, rounding may put the formula and the function on different sides.
_SHORTEST_INTERVAL = 1e-12

# A function without a formula is sampled at the ends of this many intervals: a power of 2, so that they can be halved.
# More would find narrower pulses, at the cost of more calls.
_SCAN_INTERVALS = 2**17
# A piece is smooth if the polynomial through this many of its samples meets the others, to this share of the largest.
_NODES = 13
_FIT_TOLERANCE = 1e-9
# No piece is narrower. Here the nodes, which crowd towards the ends, are already only one sample apart.
_NARROWEST_PIECE = 64
# Such a piece is cut wherever its second difference is above this share of its largest.
_SHARP_BEND = 0.2
# Of a list that a function refers to, this many entries are tried as times. Each may cost the solver a step.
_MOST_LISTED = 1000


def rate_breakpoints(rates: Sequence[Rate], states: Array, t0: float, t1: float) -> Array:
    """Return sorted times in (t0, t1] that leave no jump or pulse of the rates in the n × d `states` unseen.

    That is not certain for a function with neither a formula nor breakpoints, which brings a warning.
    """
    if not rates:
        return np.empty(0)
    trees = [rate.tree for rate in rates if rate.tree is not None]
    found = [breakpoints_of(trees, rates[0].scope.values(states), t0, t1)]
    found += [function_breakpoints(rate, states, t0, t1) for rate in rates]
    return np.unique(np.concatenate(found))


def function_breakpoints(rate: Rate, states: Array, t0: float, t1: float) -> Array:
    """Return the unsorted breakpoints in (t0, t1] of a rate that is a Python function of time. Others have none."""
    if not _is_function_of_time(rate) or t1 <= t0:
        return np.empty(0)
    given = np.empty(0) if rate.breakpoints is None else rate.breakpoints
    # With `t > 5` the new value starts one float after the breakpoint.
    found = [given, np.nextafter(given, np.inf)]
    from_formula = _formula_breakpoints(rate, states, t0, t1)
    if from_formula is not None:
        found.append(from_formula)
    else:
        if rate.breakpoints is None:
            _warn_of_sampling(rate.event)
        # A pulse too narrow for the scan is likely to lie at one of the numbers that the function can see.
        found.append(np.array([*_constants(rate.function), *rate.scope.parameters.values()]))
        found += [_scanned(rate, state, t0, t1) for state in _trial_states(rate, states)]
    times = np.concatenate(found)
    return np.asarray(times[(t0 < times) & (times <= t1)])


def rate_formulas(rates: Sequence[Rate], states: Array, horizon: float) -> list[Expression | None]:
    """Return the expression of each rate. A Python function has one only if it uses `t` and can be read."""
    return [
        _formula_until(rate, states, horizon) if _is_function_of_time(rate) else rate.tree for rate in rates
    ]


def _is_function_of_time(rate: Rate) -> bool:
    return rate.tree is None and "t" in rate.names


def _formula_until(rate: Rate, states: Array, horizon: float) -> Expression | None:
    """A function's formula, if it has one that holds from 0 to the horizon."""
    tree = candidate_formula(rate, fixed_parameters=True)
    if tree is None:
        return None
    # A run may end long before its horizon, so the breakpoints up to there may be too many to list.
    early = representative_times([tree], rate.scope.values(states))
    return tree if _agrees(tree, rate, states, np.r_[early[early < horizon], horizon]) else None


def _formula_breakpoints(rate: Rate, states: Array, t0: float, t1: float) -> Array | None:
    """The breakpoints of a function's formula, if it has one."""
    tree = candidate_formula(rate, fixed_parameters=True)
    if tree is None:
        return None
    times = breakpoints_of([tree], rate.scope.values(states), t0, t1)
    return times if _agrees(tree, rate, states, np.r_[t0, times, t1]) else None


def _agrees(tree: Expression, rate: Rate, states: Array, edges: Array) -> bool:
    """Whether a formula gives a function's values, all along the sorted `edges` and between neighbouring ones."""
    widths = np.diff(edges)
    is_wide = widths > _SHORTEST_INTERVAL * np.abs(edges[1:])
    between = (edges[:-1] + _GOLDEN_SECTION * widths)[is_wide]
    even = edges[0] + (edges[-1] - edges[0]) * (np.arange(_TRIAL_TIMES) + _GOLDEN_SECTION) / _TRIAL_TIMES
    # An odd stride meets both the pulses and the gaps between them.
    stride = (len(between) // _TRIAL_TIMES) | 1
    times = np.r_[even, between[::stride]]
    some = _trial_states(rate, states)
    return matches(tree, rate, np.repeat(some, len(times), axis=0), np.tile(times, len(some)))


def _warn_of_sampling(event: str) -> None:
    warn(
        f"The rate of event {quote(event)} is a function of t whose formula cannot be read, so it is sampled, "
        "and a pulse between the samples would be missed. Write it as text, or give the times at which it "
        "jumps or peaks: Event(change, rate, breakpoints=[...]). If there are none, give breakpoints=[]."
    )


def _constants(function: object) -> Iterator[float]:
    """The finite numbers that a function refers to, alone or in a list."""
    for value in visible_values(function):
        items: Iterable[object] = [value]
        if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
            items = value[:_MOST_LISTED]
        for item in items:
            if isinstance(item, Real) and abs(float(item)) < np.inf:
                yield float(item)


def _trial_states(rate: Rate, states: Array) -> Array:
    count = 1 if rate.names.isdisjoint(rate.scope.variables) else _TRIAL_STATES
    rows = np.unique(np.linspace(0, len(states) - 1, count).astype(int))
    return np.asarray(states[rows])


def _scanned(rate: Rate, state: Array, t0: float, t1: float) -> Array:
    """Sample a function in one state, and halve the pieces of time until polynomials fit. Return the cuts."""
    times = np.linspace(t0, t1, _SCAN_INTERVALS + 1)
    samples = np.nan_to_num(rate(rate.scope.values(state, times), len(times)), posinf=0.0, neginf=0.0)
    tolerance = _FIT_TOLERANCE * np.abs(samples).max()
    cuts = [np.empty(0)]
    # The pieces in doubt, by their first samples. All have the same width.
    starts = np.array([0])
    width = _SCAN_INTERVALS
    while starts.size and width >= _NARROWEST_PIECE:
        pieces = samples[starts[:, None] + np.arange(width + 1)]
        rough = _misfits(pieces) > tolerance
        starts = starts[rough]
        middles = starts + width // 2
        cuts.append(times[middles])
        if width == _NARROWEST_PIECE:
            # What is left is a jump or a pulse of a few samples: cut where the samples bend most.
            bends = np.abs(np.diff(pieces[rough], 2, axis=1))
            rows, places = np.nonzero(bends > _SHARP_BEND * bends.max(axis=1, keepdims=True))
            cuts += [times[starts[rows] + places + 1], times[starts], times[starts + width]]
        starts = np.r_[starts, middles]
        width //= 2
    found = np.concatenate(cuts)
    return np.asarray(found[found > t0])


def _misfits(pieces: Array) -> Array:
    """How far each row of evenly spaced samples is from its interpolant in the Chebyshev points."""
    width = pieces.shape[1] - 1
    nodes = np.rint(width * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2).astype(int)
    basis = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, width + 1), _NODES - 1)
    fitted = basis @ np.linalg.solve(basis[nodes], pieces[:, nodes].T)
    return np.asarray(np.abs(fitted.T - pieces).max(axis=1))
