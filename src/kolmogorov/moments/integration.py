"""One pass of an ODE solver along the trajectory, from switch to switch.

The pass is cut into segments, each with its own solver and tolerances. A segment ends at a switch in the state, at a
narrow feature of a rate, or when the tolerances or the kind of solver no longer suit. Resets fire between segments.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from functools import partial
from typing import NoReturn, TypeAlias

import numpy as np

from kolmogorov._util.arrays import FloatArray
from kolmogorov.moments.equations import MomentEquations
from kolmogorov.moments.growth import HiddenGrowth
from kolmogorov.moments.resets import MomentResets
from kolmogorov.moments.scales import LARGEST_SIZE, SMALLEST_SHARE, Scales
from kolmogorov.moments.stalls import RESTART_STEPS, StallDetector, path_error
from kolmogorov.moments.steppers import (
    MOST_STEPS_PER_CALL,
    DenseOutput,
    EulerStep,
    Lsoda,
    Pause,
    Segment,
    Stepper,
)
from kolmogorov.moments.switching import Crossing

StepObserver: TypeAlias = Callable[[float, DenseOutput], None]
"""Called with the end of a step, and the unknowns as a function of the time within that step."""

# Some minutes of work, in steps taken from Python.
_MOST_COST = 2_000_000
# A step in machine code takes less than a twentieth of the time of one from Python.
_COMPILED_STEPS_PER_STEP = 20
# A trajectory is worth compiling for after this many steps;
_LONG = 1500
# or after this many, if they cover less than this share of its time.
_SLOW_START = 200
_SLOW_SHARE = 0.1
# While a count is lost, the compiled solver returns after this many steps or this share of the segment, so that
# the count's rate of growth is sampled.
_STEPS_WHILE_LOST = 16
_SHARE_WHILE_LOST = 1 / 50
# Between two breakpoints, this many samples show all that the rates do in time.
_SAMPLES_IN_TIME = 10
# LSODA squares the length of its interval. One as short as this, as from t = 0 to t > 0, is one Euler step.
_INSTANT = 1e-140
# An Euler step is tried for a switch within this share of the time span. That is far above the rounding of the time
# of a switch, and so short that few tries are in vain.
_EULER_REACH = 1e-6
# It is tried at the start of each segment, and then after each run of this many steps.
_STEPS_BETWEEN_EULER_TRIES = 50
# Before SciPy 1.17, LSODA keeps its state in globals; so do the warning filters.
_LOCK = threading.RLock()


class Integration:
    """The unknowns `y` at the time `t`, which `advance` moves on.

    Attributes
    ----------
    scales
        The sizes against which errors are measured.
    hidden_growth
        Whether the solver may have stepped over an instability.
    steps
        How many steps were taken.
    cost, most_cost
        The work so far, in steps taken from Python, and how much is allowed.
    next_output
        A time whose step the observer must see. While this is -inf, it sees every step.
    horizon
        The last time that will be wanted.
    step_start
        Where the last step began. A fault that is found at `t` arose after this time.
    """

    def __init__(
        self, equations: MomentEquations, start: float, rtol: float, floors: FloatArray | None = None
    ) -> None:
        self.equations = equations
        self.ode = ode = equations.ode
        self.rtol = rtol
        self.start = self.t = self.horizon = self.step_start = start
        self.next_output = -np.inf
        self.steps = 0
        self.cost = 0.0
        self.most_cost: float = _MOST_COST
        mean, covariance = ode.initial_moments(equations.with_covariance)
        self.y = equations.pack(mean, covariance)
        self.scales = Scales(equations, self.y, equations.first_floors(mean) if floors is None else floors)
        self.hidden_growth = HiddenGrowth()
        self._stalls = StallDetector(ode, self.scales, start, self.y)
        self._exact_means = mean.copy()  # Each variable as the start or a reset gave it.
        with np.errstate(all="ignore"):
            self._resets = MomentResets(equations, ode.resets, start, self.y) if ode.resets else None
            self._end_segment()

    def advance(self, end: float, observer: StepObserver) -> None:
        """Go to `end`. No rule may switch with the time before then; at `end`, resets fire."""
        max_step = (end - self.t) / _SAMPLES_IN_TIME if self.ode.model.depends_on_time else np.inf
        self._stalls.begin_window(self.t, self.y)
        stop = end
        with _LOCK, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            while self.t < end:
                stop = self._integrate_segment(stop, end, max_step, observer)
                self._end_segment()

    def _integrate_segment(self, stop: float, end: float, max_step: float, observer: StepObserver) -> float:
        """Step towards `stop`, until a new segment is needed. Return where that one must stop.

        A step that may have passed over a narrow feature of a rate is taken back, and the next segment stops at the
        feature. A step that ends there cannot miss it.
        """
        if self.ode.switching:
            self.scales.anticipate(self.t, self.y, end - self.t)
        segment = self._segment(stop, max_step)
        stepper = self._stepper(segment)
        old_peaks = self.scales.peaks
        was_compiled = self._should_compile()
        sides = self.ode.switching.sides(segment.time(0.0), self.equations.mean(self.y))
        may_miss_features = stop == end and not isinstance(stepper, EulerStep)
        next_euler_try = self.steps + _STEPS_BETWEEN_EULER_TRIES
        self._count(RESTART_STEPS, cost=RESTART_STEPS)
        while True:
            first_clock = stepper.clock
            steps = stepper.step(partial(self._pause, segment, old_peaks))
            if not steps:
                if first_clock == 0:
                    self._recover_from_stall()
                return stop
            self.steps += steps
            output = stepper.dense_output()
            crossing = self._first_crossing(segment, output, sides, stepper.previous_clock, stepper.clock)
            next_stop = stop
            if crossing is None:
                clock = stepper.clock
                y = stepper.y
            elif may_miss_features and _can_stop_at(crossing, segment, stepper.previous_clock):
                clock = stepper.previous_clock
                y = output(stepper.previous_clock)
                next_stop = segment.origin + crossing.after
            else:
                clock = crossing.after
                y = output(crossing.after)
                next_stop = end
                self._stalls.crossings += 1
                before = output(crossing.before)
                self.equations.check_crossing(segment.time(clock), before, y, self.scales.floors)

            self._move(segment, stop, clock, y)
            self.step_start = segment.origin + stepper.previous_clock
            sizes = self.equations.sizes(y)
            self.scales.update(np.maximum(sizes, stepper.peaks) if crossing is None else sizes)
            observer(self.t, partial(_on_clock, output, segment.origin))
            self._check_lost_counts(sizes, clock - first_clock)
            if crossing is None:
                moved = (y[: self.ode.size] != self._exact_means) & ~self.scales.lost
                self.hidden_growth.add(self.t, y, stepper.implicit_steps(), moved)

            stalled = self._count(steps, cost=1 + (steps - 1) / _COMPILED_STEPS_PER_STEP)
            rescaled = self.scales.needs_new_tolerances(y, sizes, old_peaks)
            if self.t == next_stop:
                return end
            if crossing or stalled or rescaled or was_compiled != self._should_compile():
                return next_stop
            self.equations.check(self.t, y, self.scales.peaks)
            if self.steps >= next_euler_try:
                next_euler_try = self.steps + _STEPS_BETWEEN_EULER_TRIES
                if self.ode.switching and self._euler_step_to_switch(self._segment(stop, max_step)):
                    return stop

    def _move(self, segment: Segment, stop: float, clock: float, y: FloatArray) -> None:
        if not self.ode.can_compile:
            self.equations.check_step(segment.time(clock), self.y, y, self.scales.floors)
        self.t = stop if clock == segment.length else min(segment.origin + clock, stop)
        self.y = y

    def _end_segment(self) -> None:
        """Fire the resets that are due, and check the point."""
        if self._resets is not None:
            before = self.y
            self.y = self._resets.fire(self.t, before)
            unchanged = (before == self.y)[: self.ode.size]
            self.scales.lost &= unchanged
            self._exact_means = np.where(unchanged, self._exact_means, self.y[: self.ode.size])
        self.scales.update(self.equations.sizes(self.y))
        self.equations.check(self.t, self.y, self.scales.peaks)
        if self.scales.peaks.max() > LARGEST_SIZE:
            self._refuse("grows past the range of floats", "Ask for earlier times.")

    def _segment(self, stop: float, max_step: float) -> Segment:
        return Segment(
            origin=self.t,
            length=stop - self.t,
            latest=np.nextafter(stop, -np.inf),
            max_step=max(max_step, _INSTANT),
            y=self.y,
            rtol=self.rtol,
            atol=self.scales.absolute_tolerances(self.y, self.rtol),
        )

    def _stepper(self, segment: Segment) -> Stepper:
        if segment.length < _INSTANT:
            slope = self.equations.slope(self.t, self.y)
            if not (np.abs(segment.length * slope) <= self.rtol * self.scales.peaks).all():
                raise self._stalls.diagnosis(self.t, self.y)
            return EulerStep(segment, slope, segment.length)
        if self.ode.switching and (euler_step := self._euler_step_to_switch(segment)):
            return euler_step
        if not self._should_compile():
            return Lsoda(self.equations, segment)
        from kolmogorov.moments.radau_stepper import Radau  # It imports Numba.

        return Radau(self.equations.program, segment, self.equations.slope(self.t, self.y))

    def _euler_step_to_switch(self, segment: Segment) -> EulerStep | None:
        """An Euler step onto the next switch, if that is so near that the step is within the tolerance.

        A solver with error control may never get across. A step over a jump must be so short that the jump adds less
        than the tolerance, and may then be too short to change the variable that has to cross. Euler's method uses
        the slope on the near side alone.
        """
        slope = self.equations.slope(segment.time(0.0), segment.y)

        def tangent(clock: float) -> FloatArray:
            return segment.y + clock * slope

        sides = self.ode.switching.sides(segment.time(0.0), self.equations.mean(segment.y))
        reach = min(segment.length, _EULER_REACH * (segment.origin + segment.length - self.start))
        crossing = self._first_crossing(segment, tangent, sides, 0.0, reach)
        if crossing is None or not np.isfinite(slope).all():
            return None
        last_slope = self.equations.slope(segment.time(crossing.before), tangent(crossing.before))
        error = crossing.after * np.abs(last_slope - slope)
        if not (error <= segment.atol).all():
            return None
        return EulerStep(segment, slope, crossing.after)

    def _should_compile(self) -> bool:
        """Whether the trajectory has proved long enough for machine code, which cannot show every step."""
        if not self.equations.can_compile or self.next_output == -np.inf:
            return False
        is_early = self.t - self.start < _SLOW_SHARE * (self.horizon - self.start)
        return self.equations.is_compiled or self.steps >= (_SLOW_START if is_early else _LONG)

    def _pause(self, segment: Segment, old_peaks: FloatArray) -> Pause:
        steps = MOST_STEPS_PER_CALL
        clock = self.next_output - segment.origin
        if self.scales.lost.any():
            steps = _STEPS_WHILE_LOST
            clock = min(clock, self.t - segment.origin + _SHARE_WHILE_LOST * segment.length)
        lows, highs = self.scales.valid_range(self.y, old_peaks)
        return Pause(steps, clock, lows, highs, self.scales.peaks)

    def _first_crossing(
        self, segment: Segment, output: DenseOutput, sides: FloatArray, start: float, end: float
    ) -> Crossing | None:
        if not self.ode.switching:
            return None

        def point(clock: float) -> tuple[float, FloatArray]:
            return segment.time(clock), self.equations.mean(output(clock))

        return self.ode.switching.first_crossing(point, sides, start, end)

    def _check_lost_counts(self, sizes: FloatArray, elapsed: float) -> None:
        if self.scales.lost_count_returns(self.t, self.y, sizes, elapsed):
            name = self.ode.model.variables[self.scales.lost.argmax()]
            self._refuse(
                f"has {name} fall below {SMALLEST_SHARE:g} of its peak, where it is not followed, "
                "and then grow again",
                "A real population would be extinct by then. Ask for earlier times, or use simulate.",
            )

    def _count(self, steps: int, cost: float) -> bool:
        """Refuse a solver that would go on for hours. Tell whether it had stalled, and must start anew."""
        self.cost += cost
        if self.cost > self.most_cost:
            self._refuse(f"has taken {self.steps:,} steps", "Ask for earlier times, or a larger tol.")
        self._stalls.steps += steps
        if not self._stalls.window_is_full:
            return False
        stalled = self._stalls.has_stalled(self.t, self.y)
        if stalled:
            self._recover_from_stall()
        self._stalls.begin_window(self.t, self.y)
        return stalled

    def _recover_from_stall(self) -> None:
        if not self.scales.dwindled.any():
            raise self._stalls.diagnosis(self.t, self.y)
        # Rounding in the drift can hide the digits of a dwindling count. Do without them.
        self.scales.drop_relative_accuracy()

    def _refuse(self, problem: str, advice: str) -> NoReturn:
        raise path_error(problem, self.ode.place(self.t, self.y), advice)


def _can_stop_at(crossing: Crossing, segment: Segment, step_start: float) -> bool:
    """Whether a crossing is that of a feature, at a time that floats tell from both ends of what is left."""
    return (
        crossing.at_feature and segment.origin + step_start < segment.origin + crossing.after < segment.latest
    )


def _on_clock(output: DenseOutput, origin: float, t: float) -> FloatArray:
    return output(t - origin)
