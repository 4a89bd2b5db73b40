"""When a chain's rules change."""

from collections.abc import Iterator, Sequence
from numbers import Real

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import quote, warn
from kolmogorov.expressions import Expression
from kolmogorov.expressions.breakpoints import breakpoints_of, representative_times
from kolmogorov.models.events import Rate
from kolmogorov.models.rate_functions import visible_values
from kolmogorov.models.tracing import candidate_formula, matches

_SCAN = 2**17
_NODES = 13
# A formula is compared with its function in this many even stretches of time, and as many between its breaks.
_TRIAL_TIMES = 48
# Where in a stretch: a share that no schedule is likely to switch at.
_ODD_SHARE = 0.381966
# Relative to the time. In a shorter stretch, rounding may put the formula and the function on different sides.
_SHORTEST_STRETCH = 1e-12


def rate_breakpoints(rates: Sequence[Rate], states: Array, t0: float, t1: float) -> Array:
    """Return sorted times in (t0, t1] that leave no jump or pulse of the rates in `states` unseen.

    That is not certain for a function with neither a formula nor breakpoints, which brings a warning.
    """
    if not rates:
        return np.empty(0)
    trees = [rate.tree for rate in rates if rate.tree is not None]
    found = [breakpoints_of(trees, rates[0].scope.values(states), t0, t1)]
    found += [function_breakpoints(rate, states, t0, t1) for rate in rates]
    return np.unique(np.concatenate(found))


def function_breakpoints(rate: Rate, states: Array, t0: float, t1: float) -> Array:
    """Return the unsorted breaks in (t0, t1] of rate k, if it is a Python function of time."""
    if not _is_timed_function(rate) or t1 <= t0:
        return np.empty(0)
    given = np.empty(0) if rate.breakpoints is None else rate.breakpoints
    # With `t > 5` the new value starts one float after the breakpoint.
    found = [given, np.nextafter(given, np.inf)]
    cuts = _formula_breaks(rate, states, t0, t1)
    if cuts is not None:
        found.append(cuts)
    else:
        if rate.breakpoints is None:
            _warn_of_sampling(rate.event)
        found.append(np.array([*_constants(rate.function), *rate.scope.parameters.values()]))
        found += [_scanned(rate, state, t0, t1) for state in _typical(rate, states)]
    times = np.concatenate(found)
    return np.asarray(times[(t0 < times) & (times <= t1)])


def rate_formulas(rates: Sequence[Rate], states: Array, horizon: float) -> list[Expression | None]:
    """Return the expression of each rate. A Python function has one only if it uses `t` and can be read."""
    formulas = [rate.tree for rate in rates]
    for k, rate in enumerate(rates):
        tree = (
            candidate_formula(rate, rate.scope, fixed_parameters=True) if _is_timed_function(rate) else None
        )
        if tree is not None:
            # A run may end long before its horizon, so the breaks up to there may be too many to list.
            early = representative_times([tree], rate.scope.values(states))
            if _agrees(tree, rate, states, np.r_[early[early < horizon], horizon]):
                formulas[k] = tree
    return formulas


def _is_timed_function(rate: Rate) -> bool:
    return rate.tree is None and "t" in rate.names


def _formula_breaks(rate: Rate, states: Array, t0: float, t1: float) -> Array | None:
    """The breaks of a function's formula, if it has one."""
    tree = candidate_formula(rate, rate.scope, fixed_parameters=True)
    if tree is None:
        return None
    cuts = breakpoints_of([tree], rate.scope.values(states), t0, t1)
    return cuts if _agrees(tree, rate, states, np.r_[t0, cuts, t1]) else None


def _agrees(tree: Expression, rate: Rate, states: Array, edges: Array) -> bool:
    """Whether a formula gives a function's values, all along the sorted `edges` and between neighbouring ones."""
    widths = np.diff(edges)
    between = (edges[:-1] + _ODD_SHARE * widths)[widths > _SHORTEST_STRETCH * np.abs(edges[1:])]
    even = edges[0] + (edges[-1] - edges[0]) * (np.arange(_TRIAL_TIMES) + _ODD_SHARE) / _TRIAL_TIMES
    # An odd stride meets both the pulses and the gaps between them.
    times = np.r_[even, between[:: len(between) // _TRIAL_TIMES | 1]]
    some = _typical(rate, states)
    return matches(tree, rate, rate.scope, np.repeat(some, len(times), axis=0), np.tile(times, len(some)))


def _warn_of_sampling(event: str) -> None:
    warn(
        f"The rate of event {quote(event)} is a function of t whose formula cannot be read, so it is sampled, "
        "and a pulse between the samples would be missed. Write it as text, or give the times at which it "
        "jumps or peaks: Event(change, rate, breakpoints=[...]). If there are none, give breakpoints=[]."
    )


def _constants(function: object) -> Iterator[float]:
    """The numbers that a function can see. A pulse too narrow for the scan is likely to lie at one of them."""
    for value in visible_values(function):
        items = value if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) else [value]
        yield from (
            float(item) for item in items[:1000] if isinstance(item, Real) and abs(float(item)) < np.inf
        )


def _typical(rate: Rate, states: Array) -> Array:
    count = 1 if rate.names.isdisjoint(rate.scope.variables) else 4
    return np.asarray(states[np.unique(np.linspace(0, len(states) - 1, count).astype(int))])


def _scanned(rate: Rate, state: Array, t0: float, t1: float) -> Array:
    """A Python function cannot be read, so sample it densely and cut until polynomials fit the samples."""
    times = np.linspace(t0, t1, _SCAN + 1)
    samples = np.nan_to_num(rate(rate.scope.values(state, times), len(times)), posinf=0.0, neginf=0.0)
    noise = 1e-9 * np.abs(samples).max()
    cuts, starts, width = [np.empty(0)], np.array([0]), _SCAN
    while starts.size and width >= 64:
        grid = np.linspace(-1, 1, width + 1)
        nodes = np.rint(width * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2).astype(int)
        pieces = samples[starts[:, None] + np.arange(width + 1)]
        basis = np.polynomial.chebyshev.chebvander(grid, _NODES - 1)
        fitted = basis @ np.linalg.solve(basis[nodes], pieces[:, nodes].T)
        rough = np.abs(fitted.T - pieces).max(axis=1) > noise
        starts, width = starts[rough], width // 2
        cuts.append(times[starts + width])
        if width < 64:
            # What is left is a jump or a pulse of a few samples: cut where the samples bend most.
            bends = np.abs(np.diff(pieces[rough], 2, axis=1))
            rows, places = np.nonzero(bends > 0.2 * bends.max(axis=1, keepdims=True))
            cuts += [times[starts[rows] + places + 1], times[starts], times[starts + 2 * width]]
        starts = np.r_[starts, starts + width]
    found = np.concatenate(cuts)
    return np.asarray(found[found > t0])
