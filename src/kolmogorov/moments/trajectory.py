"""The moments at given times, with their error from passes at ever tighter tolerances."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import number, output_times, tolerance
from kolmogorov._util.arrays import EPS, Array, distinct_times
from kolmogorov._util.progress import Progress
from kolmogorov.errors import SolverError
from kolmogorov.moments.equations import Equations
from kolmogorov.moments.integration import MOST_FLOORS, Walk
from kolmogorov.moments.rate_equations import RateEquations
from kolmogorov.results.approximations import Approximation, Point
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.results.solution import Deferred

TOL = 1e-8
# For each pass: the solver's relative tolerance as a share of `tol`, and the least that it may be.
_PASSES = ((2e-2, 2e-12), (1e-3, 2e-13), (2e-5, 2.5e-14))
# Two passes that fail within this share of the time of each other fail for one reason.
_SAME_TIME = 0.01


def follow(
    flow: RateEquations, times: Any, noisy: bool, tol: Any, start: Any, progress: bool | None
) -> Approximation:
    """Return the mean-field path at `times`, and if `noisy` the Gaussian law around it."""
    start, tol = number(start, "start"), tolerance(tol, TOL)
    times, equations = output_times(times, start), Equations(flow, noisy)
    width = flow.size * (flow.size if noisy else 1)
    limits.require_memory(48.0 * width * len(times), "The result", "Ask for fewer times.")
    distinct, order = distinct_times(times)
    method = "linear noise" if noisy else "mean field"
    with Progress(method, progress) as bar:
        values, errors, steps = _converged(equations, distinct, start, tol, bar)
    errors += flow.model.start.error if flow.model.start else 0.0
    record: dict[str, Any] = {"model": flow.model, "method": method, "error_kind": "estimate"}
    record["work"] = {"equations": values.shape[1], "steps": steps}
    makers = [
        partial(_law, *equations.unpack(values[k]), record | {"time": float(distinct[k]), "error": errors[k]})
        for k in order
    ]
    return Approximation(times=times, laws=Deferred(makers), error=errors[order], **record)


class _Pass(NamedTuple):
    """The unknowns at the sorted times, the largest size of each until then, and the walk that gave them."""

    values: Array
    peaks: Array
    walk: Walk


def _converged(
    equations: Equations, times: Array, start: float, tol: float, bar: Progress
) -> tuple[Array, Array, int]:
    earlier: _Pass | None = None
    steps = 0
    seen = [equations.flow.start(False)[0]]
    for k, (share, least) in enumerate(_PASSES):
        rtol = max(min(tol, 1e-4) * share, least)
        run = partial(_pass, times=times, seen=seen, bar=partial(_report, bar, k))
        if earlier is None:
            latest = _to_scale(_first_pass(equations, start, rtol, run), start, run)
        else:
            latest = run(Walk(equations, start, rtol, earlier.walk.floors))
        steps += latest.walk.steps
        if earlier is not None:
            errors = np.maximum((np.abs(latest.values - earlier.values) / latest.peaks).max(axis=1), EPS)
            if errors.max() <= tol:
                _check_stability(latest)
                return latest.values, errors, steps
        earlier = latest
    raise SolverError(
        f"The ODE's solution is only good to {errors.max():.1e}, not tol={tol:g}, from "
        f"t={times[np.argmax(errors > tol)]:g} on: small errors grow along this path. "
        f"{'Give a larger tol, or ask' if errors.max() < 1e-2 else 'Ask'} for earlier times."
    )


def _first_pass(equations: Equations, start: float, rtol: float, run: Callable[[Walk], _Pass]) -> _Pass:
    """A pass that fails is repeated at a tighter tolerance, as its own error may have led it astray."""
    walk = Walk(equations, start, rtol)
    try:
        return run(walk)
    except SolverError:
        if walk.cost > walk.most_steps:
            raise
    closer = Walk(equations, start, max(rtol / 100, _PASSES[-1][1]))
    try:
        run(closer)
    except SolverError:
        gap = max(closer.step_start, walk.step_start) - min(closer.t, walk.t)
        if gap <= _SAME_TIME * (walk.t - start):
            raise
    raise SolverError(
        f"The mean-field path cannot be followed up to t={walk.t:.6g}: it ends there at one tolerance and not at "
        "another, so small errors decide its course. Give a smaller tol, or ask for earlier times."
    )


def _to_scale(first: _Pass, start: float, run: Callable[[Walk], _Pass]) -> _Pass:
    """Repeat a pass until no unknown stays below its floor, where no tolerance would hold it."""
    latest = first
    for _ in range(MOST_FLOORS):
        walk = latest.walk
        floors = walk.lower_floors(walk.reached)
        if floors is None:
            return latest
        closer = Walk(walk.equations, start, walk.rtol, floors)
        # What is zero but for rounding cannot be followed, and would take all the steps there are.
        closer.most_steps = 2000 + 5 * walk.cost
        try:
            latest = run(closer)
        except SolverError:
            if (closer.reached > walk.floors)[floors < walk.floors].any():
                raise
            break
    _warn_of_unseen(latest.walk)
    return latest


def _warn_of_unseen(walk: Walk) -> None:
    unseen = (walk.reached > 0) & (walk.reached < walk.floors)
    names = np.array(walk.flow.model.variables)
    variances = np.flatnonzero(walk.equations.unpack(unseen * 1.0)[1].diagonal())
    parts = [*names[unseen[: len(names)]], *(f"the variance of {name}" for name in names[variances])]
    if parts:
        warnings.warn(
            f"The values of {', '.join(parts)} are too small to follow, and may be rounding alone. Their error "
            f"is relative to {walk.floors[unseen].max():.0e}, not to their own size.",
            stacklevel=6,
        )


def _check_stability(latest: _Pass) -> None:
    """Refuse a path that an unseen error may have kept on an unstable course."""
    walk, hidden = latest.walk, latest.walk.hidden
    if hidden.since is None:
        return
    flow = walk.flow
    place = flow.place(hidden.since, hidden.state)
    means = np.vstack([flow.start(False)[0], hidden.state[: flow.size], latest.values[:, : flow.size]])
    moving = np.flatnonzero(np.ptp(means, axis=0))
    for i, j in combinations(moving, 2):
        # In a symmetric model, such as a toggle switch that starts empty, the true path does stay there.
        if means[0, i] == means[0, j] and np.allclose(means[:, i], means[:, j], rtol=walk.rtol, atol=0):
            warnings.warn(
                f"{flow.model.variables[i]} and {flow.model.variables[j]} stay equal, but that is unstable by "
                f"{place}: the least difference between them would grow, and lead to another path.",
                stacklevel=5,
            )
            return
    raise SolverError(
        f"The mean-field path is unstable by {place}, and when it leaves that course depends on a deviation "
        "too small for the solver to see. Ask for earlier times, or use simulate, where noise decides."
    )


def _report(bar: Progress, passes: int, share: float) -> None:
    """Each pass fills half of what is left of the bar, because the last is not known in advance."""
    bar(1 - (1 - share / 2) / 2**passes)


def _pass(walk: Walk, times: Array, seen: list[Array], bar: Callable[[float], None]) -> _Pass:
    """Walk to the last of the sorted times. Adds states to `seen`."""
    flow, start, end = walk.flow, walk.t, times[-1]
    values, peaks = np.empty((2, len(times), len(walk.y)))
    done = 0
    visited: list[Array] = []
    walk.wanted = times[0]
    walk.horizon = end

    def record(t: float, path: Callable[[float], Array], side: Any = "left") -> None:
        nonlocal done
        for k in range(done, int(np.searchsorted(times, t, side))):
            values[k], peaks[k], done = path(times[k]), walk.peaks, k + 1
        walk.wanted = times[min(done, len(times) - 1)]
        if walk.steps >= 16 * len(visited):
            visited.append(walk.equations.unpack(walk.y)[0])
            bar((t - start) / (end - start or 1))

    timed = flow.model.depends_on_time and start < end
    for cut in np.union1d(flow.breaks(np.array(seen), start, end) if timed else [], [start, end]):
        walk.advance(float(cut), record)
        record(walk.t, lambda _: walk.y, "right")
    seen += visited[:: len(visited) // 8 + 1]
    return _Pass(values, peaks, walk)


def _law(mean: Array, covariance: Array, record: dict[str, Any]) -> Distribution:
    if covariance.size:
        return Gaussian.of(mean, covariance, scope=record["model"].scope, **record)
    return Point(scope=record["model"].scope, states=mean[None], probabilities=np.ones(1), **record)
