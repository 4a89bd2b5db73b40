"""The moments at given times, with their error from passes at ever tighter tolerances."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kolmogorov import limits
from kolmogorov.analysis.moments.equations import Equations
from kolmogorov.analysis.moments.walk import Walk
from kolmogorov.arguments import number, output_times, tolerance
from kolmogorov.arrays import EPS, Array, distinct_times
from kolmogorov.errors import SolverError
from kolmogorov.model.flow import Flow
from kolmogorov.progress import Progress
from kolmogorov.results.approximations import Approximation, Point
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.results.solution import Deferred

TOL = 1e-8
# For each pass: the solver's relative tolerance as a share of `tol`, and the least that it may be.
_PASSES = ((2e-2, 2e-12), (1e-3, 2e-13), (2e-5, 2.5e-14))


def follow(flow: Flow, times: Any, noisy: bool, tol: Any, start: Any, progress: bool | None) -> Approximation:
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


def _converged(
    equations: Equations, times: Array, start: float, tol: float, bar: Progress
) -> tuple[Array, Array, int]:
    earlier, steps = None, 0
    seen = [equations.flow.start(False)[0]]
    for k, (share, least) in enumerate(_PASSES):
        walk = Walk(equations, start, max(min(tol, 1e-4) * share, least))
        values, peaks = _pass(walk, times, seen, partial(_report, bar, k))
        steps += walk.steps
        if earlier is not None:
            errors = np.maximum((np.abs(values - earlier) / peaks).max(axis=1), EPS)
            if errors.max() <= tol:
                return values, errors, steps
        earlier = values
    raise SolverError(
        f"The ODE's solution is only good to {errors.max():.1e}, not tol={tol:g}, from "
        f"t={times[np.argmax(errors > tol)]:g} on: small errors grow along this path. "
        "Give a larger tol, or ask for earlier times."
    )


def _report(bar: Progress, passes: int, share: float) -> None:
    """Each pass fills half of what is left of the bar, because the last is not known in advance."""
    bar(1 - (1 - share / 2) / 2**passes)


def _pass(walk: Walk, times: Array, seen: list[Array], bar: Callable[[float], None]) -> tuple[Array, Array]:
    """The unknowns at the sorted times, and the largest size of each until then. Adds states to `seen`."""
    flow, start, end = walk.flow, walk.t, times[-1]
    values, peaks = np.empty((2, len(times), len(walk.y)))
    done, visited = 0, []

    def record(t: float, path: Callable[[float], Array], side: Any = "left") -> None:
        nonlocal done
        for k in range(done, int(np.searchsorted(times, t, side))):
            values[k], peaks[k], done = path(times[k]), walk.peaks, k + 1
        if walk.steps % 16 == 0:
            visited.append(walk.equations.unpack(walk.y)[0])
            bar((t - start) / (end - start or 1))

    timed = flow.model.depends_on_time and start < end
    for cut in np.union1d(flow.breaks(np.array(seen), start, end) if timed else [], [start, end]):
        walk.advance(float(cut), record)
        record(walk.t, lambda _: walk.y, "right")
    seen += visited[:: len(visited) // 8 + 1]
    return values, peaks


def _law(mean: Array, covariance: Array, record: dict[str, Any]) -> Distribution:
    if covariance.size:
        return Gaussian.of(mean, covariance, scope=record["model"].scope, **record)
    return Point(scope=record["model"].scope, states=mean[None], probabilities=np.ones(1), **record)
