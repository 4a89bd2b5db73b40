"""The moments at given times. Their error is estimated as the change between passes at ever tighter tolerances."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Literal, NamedTuple, NoReturn

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, FloatArray, distinct_times
from kolmogorov._util.progress import Progress
from kolmogorov._util.refinement import refine
from kolmogorov.errors import SolverError, warn
from kolmogorov.models.base import Model
from kolmogorov.moments.equations import MomentEquations
from kolmogorov.moments.floors import with_floors_lowered
from kolmogorov.moments.integration import Integration
from kolmogorov.moments.rate_equations import Moments, RateEquations
from kolmogorov.moments.steppers import DenseOutput
from kolmogorov.results.approximations import Approximation, Point
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.results.solution import Deferred

DEFAULT_TOL = 1e-8


class _Accuracy(NamedTuple):
    """The solver's relative tolerance in a pass: a `share` of `tol`, but no less than `least`."""

    share: float
    least: float


# The global error is many local ones, so even the first pass is tighter than `tol`. The last stays above 100 EPS,
# which is the least that SciPy's solvers take.
_PASSES = (_Accuracy(2e-2, 2e-12), _Accuracy(1e-3, 2e-13), _Accuracy(2e-5, 2.5e-14))
# A looser `tol` is solved as this one. The change between two rough passes would be no estimate of the error.
_LOOSEST_TOL = 1e-4
# A first pass that fails is repeated at a tolerance this many times tighter.
_RETRY_FACTOR = 100
# Two passes that fail within this share of the time of each other fail for one reason.
_SAME_TIME = 0.01
# With a larger error than this, a larger `tol` is no advice.
_USEFUL_ERROR = 1e-2
# The values and the peaks of two passes, and the result.
_BYTES_PER_VALUE = 48.0
# A state is noted, and the progress bar moved, once in this many steps.
_STEPS_PER_NOTE = 16
# About this many noted states of each pass join those in which breakpoints are sought.
_STATES_PER_PASS = 8


def moments_over_time(
    ode: RateEquations,
    times: FloatArray,
    *,
    with_covariance: bool,
    tol: float,
    start: float,
    progress: bool | None,
) -> Approximation:
    """Return the mean field at `times`, or `with_covariance` the normal distribution around it."""
    equations = MomentEquations(ode, with_covariance)
    width = ode.size**2 if with_covariance else ode.size
    limits.require_memory(_BYTES_PER_VALUE * width * len(times), "The result", "Ask for fewer times.")
    distinct, order = distinct_times(times)
    method = "linear noise" if with_covariance else "mean field"
    with Progress(method, progress) as bar:
        final = _Passes(equations, distinct, start, tol, bar).converged()
    ode.warn_of_unreadable_rates()
    errors = final.errors + (ode.model.start.error if ode.model.start else 0.0)
    work = {"equations": final.values.shape[1], "steps": final.steps}
    maker = partial(_distribution, model=ode.model, method=method, work=work)
    makers = [partial(maker, equations.unpack(final.values[k]), float(distinct[k]), errors[k]) for k in order]
    return Approximation(
        times=times,
        laws=Deferred(makers),
        error=errors[order],
        error_kind="estimate",
        model=ode.model,
        method=method,
        work=work,
    )


def _distribution(
    moments: Moments, time: float, error: float, *, model: Model, method: str, work: dict[str, int]
) -> Point | Gaussian:
    mean, covariance = moments
    if covariance.size:
        of_kind: Callable[..., Point | Gaussian] = partial(Gaussian.of, mean, covariance)
    else:
        of_kind = partial(Point, states=mean[None], probabilities=np.ones(1))
    return of_kind(
        scope=model.scope,
        time=time,
        error=error,
        error_kind="estimate",
        model=model,
        method=method,
        work=work,
    )


class _Pass(NamedTuple):
    """One integration through the sorted output times.

    Attributes
    ----------
    values, peaks
        times × n: the unknowns, and the largest size of each until then.
    errors
        At each time, the largest relative change from the pass before. Infinite for the first pass.
    steps
        Those of this pass and of the ones before.
    """

    integration: Integration
    values: FloatArray
    peaks: FloatArray
    errors: FloatArray
    steps: int

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def sizes(self) -> FloatArray:
        return self.integration.scales.reached


class _Passes:
    """The passes for one question. Its `times` are sorted and distinct."""

    def __init__(
        self, equations: MomentEquations, times: FloatArray, start: float, tol: float, bar: Progress
    ) -> None:
        self._equations = equations
        self._times = times
        self._start = start
        self._tol = tol
        self._bar = bar
        # The state may place a pulse in time, so each pass seeks breakpoints in states that the earlier ones met.
        self._known_states = [equations.ode.initial_moments(with_covariance=False).mean]

    def converged(self) -> _Pass:
        """Return the first pass that is within the tolerance."""
        final = refine(
            0,
            solve=self._solve,
            refined=self._next_level,
            give_up=self._give_up,
            tol=self._tol,
            most_levels=len(_PASSES),
        )
        _check_stability(final)
        return final

    def _solve(self, level: int, previous: _Pass | None) -> _Pass:
        share, least = _PASSES[level]
        rtol = max(min(self._tol, _LOOSEST_TOL) * share, least)
        run = partial(self._run, level=level)
        if previous is None:
            first = with_floors_lowered(self._first_pass(rtol), run)
            _warn_of_values_below_floors(first.integration)
            return first
        latest = run(Integration(self._equations, self._start, rtol, previous.integration.scales.floors))
        changes = (np.abs(latest.values - previous.values) / latest.peaks).max(axis=1)
        return latest._replace(errors=np.maximum(changes, EPS), steps=previous.steps + latest.steps)

    def _next_level(self, level: int, latest: _Pass, errors: Sequence[float]) -> int:
        return level + 1

    def _give_up(self, level: int, latest: _Pass) -> NoReturn:
        since = self._times[np.argmax(latest.errors > self._tol)]
        advice = "Give a larger tol, or ask" if latest.error < _USEFUL_ERROR else "Ask"
        raise SolverError(
            f"The ODE's solution is only good to {latest.error:.1e}, not tol={self._tol:g}, from "
            f"t={since:g} on: small errors grow along this path. {advice} for earlier times."
        )

    def _first_pass(self, rtol: float) -> _Pass:
        """A pass that fails is repeated at a tighter tolerance, as its own error may have led it astray."""
        first = Integration(self._equations, self._start, rtol)
        try:
            return self._run(first, level=0)
        except SolverError:
            if first.cost > first.most_cost:
                raise
        second = Integration(self._equations, self._start, max(rtol / _RETRY_FACTOR, _PASSES[-1].least))
        try:
            self._run(second, level=0)
        except SolverError:
            between_failures = max(second.step_start, first.step_start) - min(second.t, first.t)
            if between_failures <= _SAME_TIME * (first.t - self._start):
                raise
        raise SolverError(
            f"The mean-field path cannot be followed up to t={first.t:.6g}: it ends there at one tolerance and "
            "not at another, so small errors decide its course. Give a smaller tol, or ask for earlier times."
        )

    def _run(self, integration: Integration, level: int) -> _Pass:
        ode = integration.ode
        start = self._start
        end = self._times[-1]

        def report(t: float) -> None:
            # Each pass fills half of what is left of the bar, because the last is not known in advance.
            share = (t - start) / (end - start or 1)
            self._bar(1 - (1 - share / 2) / 2**level)

        recorder = _Recorder(integration, self._times, report)
        stops = np.unique([start, end])
        if ode.model.depends_on_time and start < end:
            stops = np.union1d(stops, ode.breakpoints(np.array(self._known_states), start, end))
        for stop in stops:
            integration.advance(float(stop), recorder.record)
            recorder.record(integration.t, lambda _: integration.y, side="right")
        self._known_states += recorder.states[:: len(recorder.states) // _STATES_PER_PASS + 1]
        unknown_errors = np.full(len(self._times), np.inf)
        return _Pass(integration, recorder.values, recorder.peaks, unknown_errors, integration.steps)


class _Recorder:
    """Reads off the `values` and `peaks` of a `_Pass` as the integration goes, and notes some `states` on the way."""

    def __init__(self, integration: Integration, times: FloatArray, report: Callable[[float], None]) -> None:
        self.values = np.empty((len(times), len(integration.y)))
        self.peaks = np.empty_like(self.values)
        self.states: list[FloatArray] = []
        self._integration = integration
        self._times = times
        self._report = report
        self._recorded = 0
        integration.next_output = times[0]
        integration.horizon = times[-1]

    def record(self, t: float, output: DenseOutput, side: Literal["left", "right"] = "left") -> None:
        """Record the output times before `t`. With the side "right", resets have fired, and `t` is recorded too."""
        integration = self._integration
        times = self._times
        for k in range(self._recorded, int(np.searchsorted(times, t, side))):
            self.values[k] = output(times[k])
            self.peaks[k] = integration.scales.peaks
            self._recorded = k + 1
        integration.next_output = times[min(self._recorded, len(times) - 1)]
        if integration.steps >= _STEPS_PER_NOTE * len(self.states):
            self.states.append(integration.equations.mean(integration.y))
            self._report(t)


def _warn_of_values_below_floors(integration: Integration) -> None:
    scales = integration.scales
    unseen = scales.below_floors(scales.reached)
    names = np.array(integration.ode.model.variables)
    variances = np.flatnonzero(integration.equations.covariance(unseen.astype(float)).diagonal())
    parts = [*names[unseen[: len(names)]], *(f"the variance of {name}" for name in names[variances])]
    if parts:
        warn(
            f"The values of {', '.join(parts)} are too small to follow, and may be rounding alone. Their error "
            f"is relative to {scales.floors[unseen].max():.0e}, not to their own size."
        )


def _check_stability(final: _Pass) -> None:
    """Refuse a trajectory that an unseen error may have kept on an unstable course."""
    growth = final.integration.hidden_growth
    if growth.time is None:
        return
    ode = final.integration.ode
    place = ode.place(growth.time, growth.y)
    start = ode.initial_moments(with_covariance=False).mean
    means = np.vstack([start, growth.y[: ode.size], final.values[:, : ode.size]])
    moving = np.flatnonzero(np.ptp(means, axis=0))
    for i, j in combinations(moving, 2):
        # In a symmetric model, such as a toggle switch that starts empty, the true trajectory does stay there.
        if start[i] == start[j] and np.allclose(
            means[:, i], means[:, j], rtol=final.integration.rtol, atol=0
        ):
            warn(
                f"{ode.model.variables[i]} and {ode.model.variables[j]} stay equal, but that is unstable by "
                f"{place}: the least difference between them would grow, and lead to another path."
            )
            return
    raise SolverError(
        f"The mean-field path is unstable by {place}, and when it leaves that course depends on a deviation "
        "too small for the solver to see. Ask for earlier times, or use simulate, where noise decides."
    )
