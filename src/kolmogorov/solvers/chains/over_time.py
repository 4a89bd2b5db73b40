"""The law over time."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from kolmogorov._util.arguments import output_times, tolerance
from kolmogorov._util.arrays import Array, distinct_times, merge_rows, row_order
from kolmogorov._util.progress import Progress
from kolmogorov.discretization.projection.regions import Stop
from kolmogorov.discretization.projection.spaces import FiniteStateProjection
from kolmogorov.errors import InputError, ModelError, quote
from kolmogorov.integrators import Frame, Run, advance
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.solution import Deferred, Solution

TOL = 1e-10
# The rounding of an ordinary run takes about this much of the tolerance.
_LEAST_ROOM = 1e-13


def solve_chain(
    model: CountModel,
    times: Any,
    *,
    tol: float | None = None,
    method: str = "auto",
    start: float = 0.0,
    stop: Stop | None = None,
    progress: bool | None = None,
) -> Solution:
    """As `solve`, for a chain. The states that `stop` picks absorb."""
    times, initial = output_times(times, start), model.initial_distribution()
    own_tol = _own_tolerance(tol, initial.error)
    discrete = isinstance(model, DiscreteChain)
    clock = model.steps(np.r_[start, times]) if isinstance(model, DiscreteChain) else np.r_[start, times]
    distinct, order = distinct_times(clock[1:])
    with Progress("solve", progress) as bar:
        proved = initial.error_kind == "bound"
        run = Run(distinct, clock[0], own_tol, proved=proved, discrete=discrete, progress=bar)
        _evolve(model, run, initial.states, initial.probabilities, method, stop)
    record = {"model": model, "method": " + ".join(run.methods) or "start", "work": run.work}
    # A Markov chain never increases an L1 distance, so the error of the start adds to that of the run.
    frames = [run.frames[k]._replace(error=run.frames[k].error + initial.error) for k in order]
    return Solution(
        times=times,
        laws=Deferred(
            [partial(_law, frame, time, record) for frame, time in zip(frames, times, strict=True)]
        ),
        error=np.array([frame.error for frame in frames]),
        error_kind="bound" if run.proved else "estimate",
        **record,  # type: ignore[arg-type]
    )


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


def _evolve(
    model: CountModel, run: Run, states: Array, masses: Array, method: str, stop: Stop | None
) -> None:
    """Go from switch to switch. Between two, the moves and the resets' conditions stay as they are."""
    chain, unit = event_chain(model), model.dt if isinstance(model, DiscreteChain) else 1.0
    cuts, varying = _pieces(chain, run.t, run.end, unit if run.discrete else None)
    rules = None if chain is None else chain.reset_rules
    if rules and run.t == 0 and model.start is None:
        states, masses = _reset(states, rules.at_start(states), masses, stop)
    # The last piece is empty: it holds the law at the last time, after any reset there.
    for begin, end in pairwise([*cuts, run.end]):
        space = FiniteStateProjection(model, (begin, end), varying and begin < end, stop)
        if begin < end:
            sparing = varying or method in ("expm_multiply", "squaring") or begin > cuts[0]
            places = space.around(states, 2 * len(states) + (64 if sparing else 6000), (begin, end))
            run.space, run.p = space, np.bincount(places, masses, len(space.labels))
            advance(run, end, method)
            keep = slice(None) if end == run.end else run.support(end - begin)
            states, masses = space.labels[keep], np.maximum(run.p[keep], 0)
            if rules:
                before = (end - 1) * unit if run.discrete else np.nextafter(end, begin)
                states, masses = states[masses > 0], masses[masses > 0]
                after = rules.fire(rules.holding(states, before), states, end * unit)
                states, masses = _reset(states, after, masses, stop)
        else:
            space.labels, run.space, run.p = states, space, masses
            run.emit_now()


def _reset(before: Array, after: Array, masses: Array, stop: Stop | None) -> tuple[Array, Array]:
    return merge_rows(after if stop is None else np.where(stop(before)[:, None], before, after), masses)


def _pieces(chain: Chain | None, start: float, end: float, dt: float | None) -> tuple[list[float], bool]:
    """Return the times from `start` to `end` at which all states switch, and whether rates change between."""
    if chain is None or not chain.depends_on_time or start == end:
        return sorted({start, end}), False
    from kolmogorov.expressions.breakpoints import switching_times
    from kolmogorov.expressions.switching import branches_in_time, is_stepwise

    for tree in chain.reset_rules.conditions:
        mixed = any(not branch.names.isdisjoint(chain.variables) for branch in branches_in_time([tree]))
        timed = tree.names.isdisjoint(chain.variables)
        assigned = chain.reset_rules.assignments[chain.reset_rules.conditions.index(tree)].values()
        if mixed or not is_stepwise(tree) or not (timed or all(map(is_stepwise, assigned))):
            raise ModelError(
                f"solve cannot follow the reset on {quote(str(tree))}, which mixes the time with the state. Compare "
                "each on its own, as in 't >= 5 and X > 10', and set values that do not use t; or use simulate."
            )
    timed_rates = [rate for rate in chain.rates if "t" in rate.names]
    trees = [rate.tree for rate in timed_rates if rate.tree is not None]
    found = branches_in_time([*trees, *chain.reset_rules.trees])
    shared = [branch for branch in found if branch.names.isdisjoint(chain.variables)]
    varying = len(trees) < len(timed_rates) or len(shared) < len(found) or not all(map(is_stepwise, trees))
    cuts = switching_times(shared, chain.parameters, start * (dt or 1), end * (dt or 1))
    if dt is not None:
        steps = np.floor(cuts / dt) - 1
        cuts = steps + sum((steps + k) * dt < cuts for k in range(3))
    return np.unique(np.r_[start, cuts, end]).tolist(), varying


def _law(frame: Frame, time: float, record: dict[str, Any]) -> Distribution:
    # The true law is not negative, so cutting rounding noise below zero only brings the result closer.
    states, masses = frame.labels, np.maximum(frame.law(), 0)
    listed = np.flatnonzero(masses) if event_chain(record["model"]) else np.arange(len(states))
    states, masses = states.take(listed, axis=0), masses[listed]
    order = row_order(states, distinct=True)
    return Distribution(
        scope=record["model"].scope,
        states=states.take(order, axis=0),
        probabilities=masses[order],
        error=frame.error,
        error_kind="bound" if frame.proved else "estimate",
        time=float(time),
        **record,
    )
