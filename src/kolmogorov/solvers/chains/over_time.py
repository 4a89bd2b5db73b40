"""The distribution of a chain over time, by finite state projection of its master equation.

Time is cut into pieces at the moments when a rate or a reset switches for all states at once. Each piece has its own
projection, and resets act between pieces.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.aliases import Times
from kolmogorov._util.arguments import output_times, tolerance
from kolmogorov._util.arrays import Array, distinct_times, merge_rows, row_order
from kolmogorov._util.itemised_error import Error
from kolmogorov._util.progress import Progress
from kolmogorov.discretization.projection.regions import Stop
from kolmogorov.discretization.projection.spaces import FiniteStateProjection
from kolmogorov.errors import InputError, ModelError, quote
from kolmogorov.expressions.breakpoints import switching_times
from kolmogorov.expressions.switching import branches_in_time, is_stepwise
from kolmogorov.integrators import Driver, Snapshot, advance
from kolmogorov.integrators.selection import METHODS_WITH_CHEAP_STATES
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.solution import Deferred, Solution

TOL = 1e-10
# The rounding of an ordinary run takes about this much of the tolerance.
_LEAST_ROOM = 1e-13
# A projection starts with twice the states that hold mass, and so many more. Many spare states save searches, but
# only some methods have them nearly for free. Later pieces may be many, and short.
_MANY_SPARE_STATES = 6000
_FEW_SPARE_STATES = 64
# Asking the system for its free memory is slow, so it is not done for outputs of fewer bytes than this.
_UNCHECKED_BYTES = 2**27


def solve_chain(
    model: CountModel,
    times: Times,
    *,
    tol: float | None = None,
    method: str = "auto",
    start: float = 0.0,
    stop: Stop | None = None,
    progress: bool | None = None,
) -> Solution:
    """As `solve`, for a chain. The states that `stop` picks absorb."""
    times = output_times(times, start)
    initial = model.initial_distribution()
    own_tol = _own_tolerance(tol, initial.error)
    clock = np.r_[start, times]
    if isinstance(model, DiscreteChain):
        clock = model.steps(clock)
    distinct, order = distinct_times(clock[1:])
    outputs = _Outputs(distinct)
    inherited = Error(inherited=initial.error, proved=initial.error_kind == "bound")
    discrete = isinstance(model, DiscreteChain)
    with Progress("solve", progress) as bar:
        driver = Driver(outputs, clock[0], own_tol, inherited=inherited, discrete=discrete, progress=bar)
        _integrate(model, driver, initial.states, initial.probabilities, method, stop)
    snapshots = [outputs.snapshots[k] for k in order]
    methods = " + ".join(driver.methods) or "start"
    distribution = partial(_distribution, model, methods, driver.work)
    return Solution(
        model=model,
        times=times,
        laws=Deferred([partial(distribution, *output) for output in zip(snapshots, times, strict=True)]),
        error=np.array([snapshot.error.total for snapshot in snapshots]),
        error_kind="bound" if all(snapshot.error.proved for snapshot in snapshots) else "estimate",
        method=methods,
        work=driver.work,
    )


class _Outputs:
    """An `Observer` that keeps every snapshot."""

    def __init__(self, times: Array) -> None:
        self.times = times
        self.snapshots: list[Snapshot] = []
        self._bytes = 0

    def observe(self, snapshot: Snapshot) -> None:
        self._bytes += snapshot.values.nbytes
        if self._bytes > _UNCHECKED_BYTES:
            limits.require_memory(
                self._bytes, "The distributions at all output times", "Ask for fewer times."
            )
        self.snapshots.append(snapshot)


def _own_tolerance(tol: float | None, inherited: float) -> float:
    """Return the error that a run may add to the one `inherited` from its start."""
    if tol is None and inherited > TOL / 2:
        return TOL
    tol = tolerance(tol, TOL)
    if tol - inherited < min(tol / 2, _LEAST_ROOM):
        raise InputError(
            f"The distribution at the start has error {inherited:.1e}, which leaves no room within "
            f"tol={tol:g}. Give a larger tol, or none: that error then comes on top."
        )
    return tol - inherited


def _integrate(
    model: CountModel, driver: Driver, states: Array, masses: Array, method: str, stop: Stop | None
) -> None:
    """Take the driver through all pieces of time, from these `masses`."""
    chain = event_chain(model)
    dt = model.dt if isinstance(model, DiscreteChain) else None
    cuts, varying = _pieces(chain, driver.t, driver.end, dt)
    resets = None if chain is None else chain.reset_rules
    if resets and driver.t == 0 and model.start is None:
        states, masses = _reset(states, resets.at_start(states), masses, stop)
    for begin, end in pairwise(cuts):
        states_are_cheap = method in METHODS_WITH_CHEAP_STATES and not varying and begin == cuts[0]
        size = 2 * len(states) + (_MANY_SPARE_STATES if states_are_cheap else _FEW_SPARE_STATES)
        projection = FiniteStateProjection(model, (begin, end), varying, stop)
        numbers = projection.around(states, size, (begin, end))
        driver.restart(projection, np.bincount(numbers, masses, len(projection.states)))
        advance(driver, end, method)
        keep = slice(None) if end == driver.end else driver.support(end - begin)
        states = projection.states[keep]
        masses = np.maximum(driver.p[keep], 0)
        if resets:
            states = states[masses > 0]
            masses = masses[masses > 0]
            just_before = math.nextafter(end, begin) if dt is None else (end - 1) * dt
            after = resets.fire(resets.holding(states, just_before), states, end * (dt or 1.0))
            states, masses = _reset(states, after, masses, stop)
    # The last output comes after any reset at its time. Nothing moves there, so the states need no generator.
    last = FiniteStateProjection(model, (driver.end, driver.end), False, stop)
    last.states = states
    driver.restart(last, masses)
    driver.record_now()


def _reset(before: Array, after: Array, masses: Array, stop: Stop | None) -> tuple[Array, Array]:
    """Move the masses to the states `after` a reset, except from those that absorb."""
    if stop is not None:
        after = np.where(stop(before)[:, None], before, after)
    return merge_rows(after, masses)


def _pieces(chain: Chain | None, start: float, end: float, dt: float | None) -> tuple[list[float], bool]:
    """Return the times from `start` to `end` at which all states switch, and whether rates change between.

    With `dt`, times count steps.
    """
    if chain is None or not chain.depends_on_time or start == end:
        return sorted({start, end}), False
    _require_timed_or_triggered_resets(chain)
    timed_rates = [rate for rate in chain.rates if "t" in rate.names]
    formulas = [rate.tree for rate in timed_rates if rate.tree is not None]
    switches = branches_in_time([*formulas, *chain.reset_rules.trees])
    shared = [switch for switch in switches if switch.names.isdisjoint(chain.variables)]
    all_formulas = len(formulas) == len(timed_rates)
    stepwise = all_formulas and len(shared) == len(switches) and all(map(is_stepwise, formulas))
    cuts = switching_times(shared, chain.parameters, start * (dt or 1), end * (dt or 1))
    if dt is not None:
        # The first step at or after each switch. The quotient may be one off either way, so the products decide.
        earlier = np.floor(cuts / dt) - 1
        cuts = earlier + sum((earlier + k) * dt < cuts for k in range(3))
    return np.unique(np.r_[start, cuts, end]).tolist(), not stepwise


def _require_timed_or_triggered_resets(chain: Chain) -> None:
    """Refuse a reset that would act at a different time in each state."""
    rules = chain.reset_rules
    for condition, assignments in zip(rules.conditions, rules.assignments, strict=True):
        mixed = any(not switch.names.isdisjoint(chain.variables) for switch in branches_in_time([condition]))
        timed = condition.names.isdisjoint(chain.variables)
        steady_values = timed or all(map(is_stepwise, assignments.values()))
        if mixed or not is_stepwise(condition) or not steady_values:
            raise ModelError(
                f"solve cannot follow the reset on {quote(str(condition))}, which mixes the time with the state. "
                "Compare each on its own, as in 't >= 5 and X > 10', and set values that do not use t; or use "
                "simulate."
            )


def _distribution(
    model: CountModel, method: str, work: Mapping[str, float], snapshot: Snapshot, time: float
) -> Distribution:
    # The true probabilities are not negative, so cutting rounding noise below zero only brings the result closer.
    masses = np.maximum(snapshot.probabilities(), 0)
    # A chain that was given as a matrix lists all its states, and others only those with mass.
    listed = np.flatnonzero(masses) if event_chain(model) else np.arange(len(masses))
    states = snapshot.states.take(listed, axis=0)
    order = row_order(states, distinct=True)
    return Distribution(
        model=model,
        scope=model.scope,
        states=states.take(order, axis=0),
        probabilities=masses[listed][order],
        time=float(time),
        error=snapshot.error.total,
        error_kind=snapshot.error.kind,
        method=method,
        work=work,
    )
