"""One pass of an ODE solver along the path, from switch to switch."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.models.chain import Chain
from kolmogorov.moments.crossings import first_change
from kolmogorov.moments.equations import Equations
from kolmogorov.moments.growth import HiddenGrowth
from kolmogorov.moments.steppers import STRIDE, Leg, Lsoda, Pause, Stepper

MOST_STEPS = 2_000_000
MOST_FLOORS = 6
"""How often a walk is worth repeating with `lower_floors`."""

# An unknown that stays below its floor gets a new one, this share of the largest size that it had.
_LOWER_FLOOR = 1e-3
# A step in machine code takes less than a twentieth of the time of one from Python.
_COMPILED_STEPS_PER_STEP = 20
# A path is long, and worth compiling for, after this many steps;
_LONG = 1500
# or after this many, if at their pace it will take ten times as many.
_SLOW_START = 200
# The compiled solver returns this often while a variable is out of sight.
_SHORT_STRIDE = 16
# A variable below this share of its peak is followed to full relative accuracy, down to `_DEEP`: it may grow back.
_DWINDLED = 1e-4
_DEEP = 1e-100
_LOST = 1e3 * _DEEP
# The absolute tolerances are set anew once a size has grown by this factor.
_OUTGROWN = 1e3
_HUGE = 1e250
# LSODA squares the length of its interval. One as short as this, as from t = 0 to t > 0, is one Euler step.
_INSTANT = 1e-140
# Progress is judged after this many steps, of which a new start counts as `_RESTART`.
_WATCH = 3000
_RESTART = 30
_STILL = 1e-5
# Before SciPy 1.17, LSODA keeps its state in globals; so do the warning filters.
_LOCK = threading.RLock()

Watcher = Callable[[float, Callable[[float], Array]], None]
"""Called with the end of a step, and the path as a function of the time within the step."""


class Walk:
    """The state `y` at the time `t`, which `advance` moves on.

    Attributes
    ----------
    reached
        The largest size that each unknown has had.
    peaks
        The same, but at least `floors`. Errors are measured against these.
    hidden
        Whether the solver may have stepped over an instability.
    cost
        The work so far, in steps taken from Python. The walk is refused past `most_steps`.
    wanted
        A time whose step the watcher must see. While this is -inf, it sees every step.
    horizon
        The last time that will be wanted.
    step_start
        Where the last step began. A fault that is found at `t` arose after this time.
    """

    def __init__(self, equations: Equations, t: float, rtol: float, floors: Array | None = None) -> None:
        self.equations, self.flow, self.rtol = equations, equations.flow, rtol
        mean, covariance = self.flow.start(equations.noisy)
        self.t, self.y = t, equations.pack(mean, covariance)
        self.steps = 0
        self.wanted = -np.inf
        self._start = self.horizon = self.step_start = t
        self.most_steps: float = MOST_STEPS
        self.floors = equations.floors(mean) if floors is None else floors
        self.reached = equations.sizes(self.y)
        self.peaks = np.maximum(self.reached, self.floors)
        self._first_peaks = self.peaks
        self._positive = self.flow.box[0] == 0
        self._deep, self._lost = np.zeros((2, len(mean)), bool)
        self._regrowth = 0.0
        self.hidden = HiddenGrowth()
        self._exact = mean.copy()  # Each variable as the start or a reset gave it.
        self.cost = 0.0
        self._look_again()
        model = self.flow.model
        with np.errstate(all="ignore"):
            self._held = self._holding(t)
            if isinstance(model, Chain) and t == 0 and model.start is None:
                self._held &= ~np.array([reset.at_start for reset in model.resets.values()], bool)
            self._arrive()

    def advance(self, end: float, watcher: Watcher | None = None) -> None:
        """Go to `end`. No rule may switch with the time before then; at `end`, resets fire."""
        longest = (end - self.t) / 10 if self.flow.model.depends_on_time else np.inf
        self._look_again()
        stop = end
        with _LOCK, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            while self.t < end:
                if stop - self.t < _INSTANT:
                    self._hop(stop, watcher)
                    feature = None
                else:
                    feature = self._follow(stop, longest, watcher, landing=stop < end)
                self._arrive()
                if feature is not None:
                    stop = feature
                elif self.t == stop:
                    stop = end

    def lower_floors(self, sizes: Array) -> Array | None:
        """Return floors for another walk if any of these sizes is below its own, as in very small units."""
        unseen = (sizes > 0) & (sizes < self.floors)
        lower = np.maximum(_LOWER_FLOOR * sizes, 1 / _HUGE)
        return np.where(unseen, lower, self.floors) if unseen.any() else None

    def _hop(self, end: float, watcher: Watcher | None) -> None:
        start, y, slope = self.t, self.y, self.equations.slope(self.t, self.y)
        change = (end - start) * slope
        if not (np.abs(change) <= self.rtol * self.peaks).all():
            self._give_up()
        self.t, self.y = end, y + change
        if watcher is not None:
            watcher(end, lambda t: y + (t - start) * slope)

    def _follow(self, end: float, longest: float, watcher: Watcher | None, landing: bool) -> float | None:
        """Step until `end`, a switch in the state, or the need for another solver or other tolerances.

        A step that may have passed over a narrow feature of a rate is taken back, and the time of the
        feature is returned. A step that ends there, as the last does when `landing`, cannot miss it.
        """
        leg, peaks = self._leg(end, longest), self.peaks
        stepper, compiled = self._stepper(leg), self._compiles()
        marks = self._on_path(self.flow.marks, leg, lambda _: leg.y, 0.0)
        self._count(_RESTART, _RESTART)
        while True:
            clock = stepper.t
            steps = stepper.step(partial(self._pause, leg, peaks))
            if not steps:
                if clock == 0:
                    self._stalled()
                return None
            self.steps += steps
            path, reached, y = stepper.path(), stepper.t, stepper.y
            crossing = self._crossing(leg, path, marks, (stepper.before, reached))
            feature = None
            if crossing is not None:
                reached = crossing[1]
                y = path(reached)
                if not landing and self._overlooked(leg, path, (stepper.before, reached)):
                    feature, reached = leg.origin + reached, stepper.before
                    y = path(reached)
                else:
                    self._crossings += 1
                    self.equations.check_crossing(leg.time(reached), path(crossing[0]), y, self.floors)
            if not self.flow.has_formulas:
                self.equations.check_smooth(leg.time(reached), self.y, y, self.floors)
            self.step_start = leg.origin + stepper.before
            self.t = end if reached == leg.length else min(leg.origin + reached, end)
            self.y = y
            sizes = self.equations.sizes(y)
            self._note(np.maximum(sizes, stepper.peaks) if crossing is None else sizes)
            if watcher is not None:
                watcher(self.t, partial(_shifted, path, leg.origin))
            self._check_lost(sizes, reached - clock)
            if crossing is None:
                moved = (y[: self.flow.size] != self._exact) & ~self._lost
                self.hidden.add(self.t, y, *stepper.jacobians(), moved)
            stalled = self._count(steps, 1 + (steps - 1) / _COMPILED_STEPS_PER_STEP)
            rescaled = self._rescaled(sizes, peaks)
            if crossing or self.t == end or stalled or rescaled or compiled != self._compiles():
                return feature
            self.equations.check(self.t, y, self.peaks)

    def _leg(self, end: float, longest: float) -> Leg:
        self._deep &= self.y[: self.flow.size] > 0
        own = np.where(self._deep, _DEEP, 1e-2)
        # A covariance may be zero by cancellation, and then holds rounding noise of the size of the variances.
        shares = self.equations.pack(own, np.where(np.eye(len(own)), own, 30.0))
        return Leg(
            origin=self.t,
            length=end - self.t,
            latest=np.nextafter(end, -np.inf),
            longest=max(longest, _INSTANT),
            y=self.y,
            rtol=self.rtol,
            atol=np.maximum(self.rtol * self.peaks * shares, np.finfo(float).tiny),
        )

    def _compiles(self) -> bool:
        """Whether the path has proved long enough for machine code, which cannot show every step."""
        equations = self.equations
        slow = self.steps >= _SLOW_START and self.t - self._start < (self.horizon - self._start) / 10
        long = equations.is_compiled or slow or self.steps >= _LONG
        return long and equations.can_compile and self.wanted > -np.inf

    def _stepper(self, leg: Leg) -> Stepper:
        if not self._compiles():
            return Lsoda(self.equations, leg)
        from kolmogorov.moments.compiled.solver import Radau  # It imports Numba.

        return Radau(self.equations.program, leg, self.equations.slope(self.t, self.y))

    def _pause(self, leg: Leg, first_peaks: Array) -> Pause:
        size = self.flow.size
        peaks, lows = self.peaks[:size], np.full(len(self.y), -np.inf)
        watched = self._positive & ~self._lost & (self.y[:size] > 0) & (peaks > self.floors[:size])
        lows[:size] = np.where(watched, peaks * np.where(self._deep, _LOST, _DWINDLED), -np.inf)
        steps, time = STRIDE, self.wanted - leg.origin
        if self._lost.any():
            steps, time = _SHORT_STRIDE, min(time, self.t - leg.origin + leg.length / 50)
        return Pause(steps, time, lows, _OUTGROWN * first_peaks, self.peaks)

    def _crossing(
        self, leg: Leg, path: Callable[[float], Array], marks: Array, span: tuple[float, float]
    ) -> tuple[float, float] | None:
        if not marks.size:
            return None
        along = [
            partial(self._on_path, function, leg, path) for function in (self.flow.marks, self.flow.gaps)
        ]
        return first_change(along[0], along[1], marks, span)

    def _on_path(
        self,
        function: Callable[[float, Array], Array],
        leg: Leg,
        path: Callable[[float], Array],
        clock: float,
    ) -> Array:
        values = function(leg.time(clock), self.flow.inside(path(clock)[: self.flow.size]))
        return np.where(np.isnan(values), 0.0, values)

    def _overlooked(self, leg: Leg, path: Callable[[float], Array], span: tuple[float, float]) -> bool:
        """Whether the path has come to the middle of a smooth feature, and a step could end there instead."""
        before, after = (self._on_path(self.flow.features, leg, path, clock) for clock in span)
        return bool((before * after <= 0).any() and leg.origin + span[0] < leg.origin + span[1] < leg.latest)

    def _check_lost(self, sizes: Array, elapsed: float) -> None:
        """Refuse to go on once variables that fell out of sight may have grown back."""
        if not (self._deep.any() or self._lost.any()):
            return
        shares = (sizes / self.peaks)[: self.flow.size]
        self._lost = (shares < _LOST) & (self._lost | self._deep)
        if self._lost.any():
            own = self.flow.jacobian(self.t, self.equations.unpack(self.y)[0])[np.ix_(self._lost, self._lost)]
            rate = np.linalg.eigvals(np.nan_to_num(own)).real.max()
            self._regrowth = max(0.0, self._regrowth + rate * elapsed)
            if self._regrowth > np.log(1e-15 / _DEEP):
                self._refuse(
                    f"has {self.flow.model.variables[self._lost.argmax()]} fall below {_DEEP:g} of its peak, "
                    "where it is not followed, and then grow again",
                    "A real population would be extinct by then. Ask for earlier times, or use simulate.",
                )

    def _arrive(self) -> None:
        before, self.y = self.y, self.equations.fire(self._held, self.t, self.y)
        kept = (before == self.y)[: self.flow.size]
        self._lost &= kept
        self._exact = np.where(kept, self._exact, self.y[: self.flow.size])
        self._held = self._holding(self.t)
        self._note(self.equations.sizes(self.y))
        self.equations.check(self.t, self.y, self.peaks)
        if self.peaks.max() > _HUGE:
            self._refuse("grows past the range of floats", "Ask for earlier times.")

    def _note(self, sizes: Array) -> None:
        self.reached = np.maximum(self.reached, sizes)
        self.peaks = np.maximum(self.peaks, sizes)

    def _rescaled(self, sizes: Array, peaks: Array) -> bool:
        size = self.flow.size
        dwindled = self._positive & ~self._deep & (sizes[:size] < _DWINDLED * self.peaks[:size])
        dwindled &= (self.peaks > self.floors)[:size] & (self.y[:size] > 0)
        self._deep |= dwindled
        return bool(dwindled.any() or (self.peaks > _OUTGROWN * peaks).any())

    def _holding(self, t: float) -> Array:
        return np.asarray(self.equations.holding(t, self.equations.unpack(self.y)[0]) != 0)

    def _look_again(self) -> None:
        self._watched = self.t, self.y
        self._effort = self._crossings = 0

    def _count(self, effort: int, cost: float) -> bool:
        """Refuse a solver that would go on for hours. Tell whether it had all but stopped, and must start anew."""
        self._effort += effort
        self.cost += cost
        if self.cost > self.most_steps:
            self._refuse(f"has taken {self.steps:,} steps", "Ask for earlier times, or a larger tol.")
        if self._effort <= _WATCH:
            return False
        t, y = self._watched
        # The fast phase of a stiff model takes no time either, but there the state moves.
        scale = self.peaks.copy()
        scale[: self.flow.size][self._deep] = np.abs(y[: self.flow.size][self._deep])
        moved = (np.abs(self.y - y) > 0.1 * scale).any() and not self._chatters()
        stalled = self.t - t <= _STILL * abs(self.t) and not moved
        if stalled:
            self._stalled()
        self._look_again()
        return stalled

    def _chatters(self) -> bool:
        return self._crossings > _WATCH / _RESTART / 10

    def _stalled(self) -> None:
        if not self._deep.any():
            self._give_up()
        # Rounding in the drift can hide the digits of a dwindling variable. Do without them.
        self._deep, self._positive = np.zeros_like(self._deep), np.zeros_like(self._deep)

    def _give_up(self) -> NoReturn:
        if self._chatters() or self._is_driven_back():
            self._refuse(
                "sticks to a switch in the state, to which the drift drives it from both sides,",
                "Smooth the rate, as in X/(X + 0.01) for (X > 0), or use solve.",
            )
        if (self.equations.sizes(self.y) > 1e30 * self._first_peaks.max()).any():
            self._refuse(
                "explodes: it has grown more than 1e30-fold, and cannot be followed", "Ask for earlier times."
            )
        self._refuse(
            "cannot be followed",
            "The solver's steps shrink to nothing there. Look for a rate that jumps, or has no finite value or "
            "slope, which it needs between whole counts too. Ask for earlier times, or use solve.",
        )

    def _is_driven_back(self) -> bool:
        """Whether a very short move along the drift crosses a switch, and the next one heads back."""
        flow, points = self.flow, [self.y[: self.flow.size]]
        for _ in range(2):
            drift = flow.drift(self.t, flow.inside(points[-1]))
            points.append(points[-1] + drift * flow.SLACK / np.abs(drift / self.peaks[: flow.size]).max())
        here, beyond, back = (flow.gaps(self.t, flow.inside(point)) for point in points)
        return bool(((here * beyond <= 0) & ((beyond - here) * (back - beyond) < 0)).any())

    def _refuse(self, problem: str, mend: str) -> NoReturn:
        raise SolverError(f"The mean-field path {problem} after {self.flow.place(self.t, self.y)}. {mend}")


def _shifted(path: Callable[[float], Array], origin: float, t: float) -> Array:
    return path(t - origin)
