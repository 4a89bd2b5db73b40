"""The driver of an integration. It alone adds up errors, checks them against `tol`, and serves the observer.

The master equation never increases an L1 distance, so the error of a distribution is at most the sum of the errors
of the steps that led to it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import EXACT, Error
from kolmogorov.errors import SolverError
from kolmogorov.integrators.interfaces import Discretization, Observer, Snapshot, State, Step
from kolmogorov.integrators.thread_tuner import ThreadTuner
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.operator import Operator

# Integrators may spend this share of what is left of `tol`. The rest is for rounding, which they cannot choose.
_SPENDABLE = 0.25
# They always have this share of `tol`, or steps would shrink for ever as the error nears it.
_LEAST_SPENDABLE = 1e-3
# Steps that grow geometrically are short against the whole time, but few. So step k may spend 1/(50 + 3k).
_FIRST_PARTS = 50
_PARTS_PER_STEP = 3
# States are dropped only if together they hold less than this share of a step's tolerance.
_NEGLIGIBLE_SHARE = 1e-3
# New states are this many times those that hold mass, and a few more in case those are only a few.
_GROWTH = 1.5
_SPARE_STATES = 16
# The mass that a rounded exit rate makes or loses in one jump, at worst.
_MASS_PER_JUMP = EPS / 8


class RoundingError(SolverError):
    """Floats are too coarse for an integration: for its tolerance, or for its steps in time."""


class Integrator(Protocol):
    """A method of stepping through time. It may remember what it learns, such as a good length of step."""

    @property
    def name(self) -> str:
        """What a result's `method` calls the step that was just taken."""

    def step(self, driver: Driver) -> Step | None:
        """Go from `driver.t` towards `driver.until`, or return None to be called again for a better try.

        The error must be within `driver.local_tolerance`. It counts as an estimate unless it says `proved`. Each of
        the `driver.pending` output times on the way must be given to `driver.record`, in order;
        `driver.finish_step` does that for a method that works on the states and the sink.
        """


class Driver:
    """An integration from time `start` to the observer's last time, which may add an error of `tol`.

    Attributes
    ----------
    end, until
        The last output time, and the end of the piece of time that is being integrated.
    work, methods
        Counts of operations, and the names of the integrators that have taken a step, in order.
    """

    discretization: Discretization

    def __init__(
        self,
        observer: Observer,
        start: float,
        tol: float,
        *,
        inherited: Error = EXACT,
        discrete: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.tol = tol
        self.discrete = discrete
        self.end = float(observer.times[-1])
        self.until = self.end
        self.work: Counter[str] = Counter()
        self.methods: list[str] = []
        self.thread_tuner = ThreadTuner()
        self._observer = observer
        self._inherited = inherited
        self._state = State(float(start), np.empty(0), Error(proved=inherited.proved))
        self._start = start
        self._progress = progress
        self._observed = 0
        self._steps = 0
        self._leaks_in_a_row = 0

    @property
    def t(self) -> float:
        return self._state.t

    @property
    def p(self) -> Array:
        return self._state.p

    @property
    def operator(self) -> Operator:
        return self.discretization.operator

    @property
    def generator(self) -> Generator:
        """The operator frozen at `t`, for methods that need constant rates."""
        return self.operator.at(self.t)

    @property
    def budget(self) -> float:
        """The error that the remaining steps may choose to make."""
        return max(_SPENDABLE * (self.tol - self._state.error.total), _LEAST_SPENDABLE * self.tol)

    def local_tolerance(self, span: float) -> float:
        """The error that a step of length `span` may make: its share by time, or by count if that is more."""
        by_time = min(1.0, span / (self.end - self.t)) / 2
        by_count = 1 / (_FIRST_PARTS + _PARTS_PER_STEP * self._steps)
        return self.budget * max(by_time, by_count)

    def negligible_mass(self, span: float) -> float:
        """The mass below which a step of length `span` may drop every state."""
        return _NEGLIGIBLE_SHARE * self.local_tolerance(span) / self.p.size

    def rate_rounding(self, jumps: float, span: float) -> Error:
        """Return the error that rounded rates add in a step of length `span`, which holds so many jumps.

        An exit rate is a rounded sum, so its state makes or loses the same trace of mass at every jump. The total
        mass shows most of that, unless slow transitions keep gains and losses apart. Where `tol` has no room for
        this worst case, it is left out and the error becomes an estimate.
        """
        worst = _MASS_PER_JUMP * float(jumps)
        if self._state.error.proved and worst <= 2 * self.local_tolerance(span):
            return Error(rounding=worst, proved=True)
        return Error()

    def pending(self, horizon: float) -> Array:
        """The output times up to `horizon` that are not yet recorded. One at `until` waits for any reset there."""
        times = self._observer.times
        last = min(horizon, math.nextafter(self.until, -math.inf))
        return times[self._observed : times.searchsorted(last, "right")]

    def next_stop(self) -> float:
        """The next output time, or `until` if that comes first."""
        pending = self.pending(self.until)
        return float(pending[0]) if pending.size else self.until

    def restart(self, discretization: Discretization, p: Array) -> None:
        """Go on from the distribution `p` on these states, with the time and the error as they are."""
        self.discretization = discretization
        self._state = self._state._replace(p=p)

    def take_step(self, integrator: Integrator) -> None:
        """Let the integrator try one step."""
        step = integrator.step(self)
        if step is None:
            return
        if step.t > self.t and integrator.name not in self.methods:
            self.methods.append(integrator.name)
        self._state = State(step.t, step.p, self._checked(step.error))
        self._steps += 1
        self.show_progress(step.t)

    def record(
        self, time: float, values: Array, error: Error, unpack: Callable[[Array], Array] | None = None
    ) -> None:
        """Take the distribution at a `time` within a step, with the step's error so far, if that time is wanted."""
        if self.pending(time).size:
            self._observe(values, error, unpack)

    def record_now(self) -> None:
        """Hand `p` to the observer if `t` is an output time."""
        times = self._observer.times
        if self._observed < len(times) and times[self._observed] <= self.t:
            self._observe(self.p, EXACT, None)

    def finish_step(
        self, times: Array, vectors: Array, errors: Sequence[Error], onward: int = -1
    ) -> Step | None:
        """Record the `vectors` at these times, each with the sink's mass last, and return the step to number `onward`.

        If too much has leaked into the sink, the states grow instead, and the step must be tried again.
        """
        span = float(times[-1]) - self.t
        distributions = vectors[:, :-1]
        leaked = np.abs(vectors[:, -1])
        # A leak no larger than the method's own error may be only noise.
        if leaked.max() > max(self.local_tolerance(span), 2 * max(error.total for error in errors)):
            self._leaks_in_a_row += 1
            size = _GROWTH * self.p.size if self._leaks_in_a_row > 1 else 0.0
            self.recentre(span, distributions.max(axis=0), size)
            return None
        self._leaks_in_a_row = 0
        missing = np.abs(vectors.sum(axis=1) - self.p.sum())
        errors = [
            error + Error(truncation=leak, rounding=lost, proved=True)
            for error, leak, lost in zip(errors, leaked.tolist(), missing.tolist(), strict=True)
        ]
        for time, distribution, error in zip(times, distributions, errors, strict=True):
            self.record(time, distribution, error)
        return Step(float(times[onward]), distributions[onward], errors[onward])

    def support(self, span: float, also: Array | float = 0.0) -> Array:
        """Return the states that hold mass, in `p` or in `also`. That of the others counts as error from now on."""
        held = np.maximum(np.abs(self.p), also) > self.negligible_mass(span)
        dropped = Error(truncation=float(np.abs(self.p[~held]).sum()), proved=True)
        self._state = self._state._replace(error=self._state.error + dropped)
        return np.flatnonzero(held)

    def recentre(self, span: float, also: Array | float = 0.0, size: float = 0.0) -> None:
        """Move to at least `size` states that fit around the mass, for a step of length `span`."""
        keep = self.support(span, also)
        size = max(size, _GROWTH * keep.size + _SPARE_STATES)
        numbers = self.adapt(keep, size, (self.t, self.t + span))
        p = np.zeros(self.operator.size)
        p[numbers] = self.p[keep]
        self.restart(self.discretization, p)

    def adapt(self, keep: Array, size: float, span: tuple[float, float]) -> Array:
        """As `Discretization.adapt`, in mid-step. The caller moves its vectors: `p` is stale until the step ends."""
        numbers = self.discretization.adapt(keep, size, span)
        self.count_states()
        return numbers

    def count_states(self) -> None:
        """Keep the largest number of states so far in `work`."""
        self.work["states"] = max(self.work["states"], self.operator.size)

    def show_progress(self, t: float) -> None:
        """Show that the work has come to time `t`."""
        if self._progress is not None:
            self._progress((t - self._start) / (self.end - self._start))

    def _observe(self, values: Array, error: Error, unpack: Callable[[Array], Array] | None) -> None:
        whole = self._inherited + self._checked(error)
        self._observer.observe(Snapshot(self.discretization.states, values, unpack, whole))
        self._observed += 1

    def _checked(self, added: Error) -> Error:
        """Return the error so far with `added`, which must be within `tol`."""
        error = self._state.error + added
        if not error.total <= self.tol:
            raise RoundingError(
                f"The error reached {error.total:.1e}, which is more than tol={self.tol:.3g}: rounding leaves no "
                f"room for so small a tolerance here. Give a larger tol, such as {10 * self.tol:.0e}."
            )
        return error
