"""One pass of an ODE solver along the path, from switch to switch."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from scipy import integrate

from kolmogorov.analysis.moments.equations import Equations
from kolmogorov.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.model.chain import Chain

MOST_STEPS = 2_000_000
# A population that dwindles is followed, to full relative accuracy, down to this size: it may grow back.
_DEEP = 1e-100
_HUGE = 1e250
_WATCH = 3000
_PATIENCE = 300
# Before SciPy 1.17, LSODA keeps its state in globals; so do the warning filters.
_LOCK = threading.RLock()

Watcher = Callable[[float, Callable[[float], Array]], None]
"""Called after each step with its end, and the path as a function of the time within the step."""


class Walk:
    """The state `y` at the time `t`, which `advance` moves on.

    `peaks` holds the largest size that each unknown has had, and `steps` counts the steps.
    """

    def __init__(self, equations: Equations, t: float, rtol: float) -> None:
        self.equations, self.flow, self.rtol = equations, equations.flow, rtol
        mean, covariance = self.flow.start(equations.noisy)
        self.t, self.y, self.steps = t, equations.pack(mean, covariance), 0
        self._unit = unit = 1e-6 * np.abs(mean[mean != 0]).min(initial=1.0)
        variance = unit if isinstance(self.flow.model, Chain) else unit**2
        least = equations.sizes(equations.pack(np.full(len(mean), unit), variance * np.eye(len(mean))))
        self.peaks = np.maximum(equations.sizes(self.y), least)
        self._positive = self.flow.box[0] == 0
        self._deep, self._lost = np.zeros((2, len(mean)), bool)
        self._regrowth = 0.0
        self._watched, self._effort = t, 0
        self._first_step, self._restart = 0.0, False
        model = self.flow.model
        with np.errstate(all="ignore"):
            self._held = self._holding(t)
            if isinstance(model, Chain) and t == 0 and model.start is None:
                self._held &= ~np.array([reset.at_start for reset in model.resets.values()], bool)
            self._arrive()

    def advance(self, end: float, watcher: Watcher | None = None) -> None:
        """Go to `end`. No rule may switch with the time before then; at `end`, resets fire."""
        longest = (end - self.t) / 10 if self.flow.model.depends_on_time else np.inf
        self._watched, self._effort = self.t, 0
        with _LOCK, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            while self.t < end:
                self._leg(end, longest, watcher)
                self._arrive()

    def _leg(self, end: float, longest: float, watcher: Watcher | None) -> None:
        """Step until `end`, a switch in the state, or the need for other absolute tolerances."""
        # The clock starts anew, so that steps can be far shorter than the spacing of floats near `t`.
        origin, last, peaks = self.t, np.nextafter(end, -np.inf), self.peaks
        solver = self._solver(lambda s: min(origin + s, last), end - origin, longest)
        marks, first = self._marks(origin, self.y), self.steps
        self._count(30)
        while True:
            before = solver.t
            solver.step()
            self._count(1)
            if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t <= before:
                self._stalled(before > 0)
                return
            local, reached, y = solver.dense_output(), solver.t, solver.y
            crossed = marks != self._marks(min(origin + reached, last), y)
            if crossed:
                reached = self._crossing(marks, local, (before, reached), origin, last)
                y = local(reached)
            self.t, self.y = end if reached == end - origin else min(origin + reached, end), y
            sizes = self.equations.sizes(y)
            self.peaks = np.maximum(self.peaks, sizes)
            if watcher is not None:
                watcher(self.t, lambda t, path=local: path(t - origin))  # type: ignore[misc]
            self._check_lost(sizes, reached - before)
            if self.steps - first == _PATIENCE and not solver.njev:
                self._check_stiffness(solver.step_size)
                first = self.steps
            if crossed or self.t == end or self._rescaled(sizes, peaks):
                return
            self.equations.check(self.t, y, self.peaks)
            self._held = self._holding(self.t)

    def _solver(self, clock: Callable[[float], float], length: float, longest: float) -> Any:
        equations = self.equations
        self._deep &= self.y[: self.flow.size] > 0
        own = np.where(self._deep, _DEEP, 1e-2)
        # A covariance may be zero by cancellation, and then holds rounding noise of the size of the variances.
        floors = self.peaks * equations.pack(own, np.where(np.eye(len(own)), own, 30.0))
        first, self._first_step = min(self._first_step, length, longest), 0.0
        return integrate.LSODA(
            lambda s, y: equations.slope(clock(s), y),
            0.0,
            self.y.copy(),
            length,
            jac=lambda s, y: equations.jacobian(clock(s), y),
            rtol=self.rtol,
            atol=self.rtol * floors,
            first_step=first or None,
            max_step=max(longest, 1e-300),
        )

    def _check_lost(self, sizes: Array, step: float) -> None:
        """Refuse to go on once variables that fell out of sight may have grown back."""
        if not (self._deep.any() or self._lost.any()):
            return
        shares = (sizes / self.peaks)[: self.flow.size]
        self._lost = (shares < 1e3 * _DEEP) & (self._lost | (self._deep & (shares > _DEEP)))
        if self._lost.any():
            own = self.flow.jacobian(self.t, self.equations.unpack(self.y)[0])[np.ix_(self._lost, self._lost)]
            rate = np.linalg.eigvals(np.nan_to_num(own)).real.max()
            self._regrowth = max(0.0, self._regrowth + rate * step)
            if self._regrowth > np.log(1e-15 / _DEEP):
                self._refuse(
                    f"has {self.flow.model.variables[self._lost.argmax()]} fall below {_DEEP:g} of its peak, "
                    "where it is not followed, and then grow again",
                    "A real population would be extinct by then. Ask for earlier times, or use simulate.",
                )

    def _check_stiffness(self, step: float) -> None:
        """LSODA can miss the stiffness of a path that has already settled when it starts. A long step shows it."""
        matrix = np.nan_to_num(self.flow.jacobian(self.t, self.equations.unpack(self.y)[0]))
        if step * np.abs(np.linalg.eigvals(matrix)).max() * (1 + self.equations.noisy) > 0.3:
            self._first_step, self._restart = 100 * step, True

    def _arrive(self) -> None:
        before, self.y = self.y, self.equations.fire(self._held, self.t, self.y)
        self._lost &= (before == self.y)[: self.flow.size]
        self._held = self._holding(self.t)
        self.peaks = np.maximum(self.peaks, self.equations.sizes(self.y))
        self.equations.check(self.t, self.y, self.peaks)
        if self.peaks.max() > _HUGE:
            self._refuse("grows past the range of floats", "Ask for earlier times.")

    def _rescaled(self, sizes: Array, peaks: Array) -> bool:
        size = self.flow.size
        dwindled = self._positive & ~self._deep & (sizes[:size] < 1e-4 * self.peaks[:size])
        dwindled &= (self.peaks[:size] > self._unit) & (self.y[:size] > 0)
        self._deep |= dwindled
        restart, self._restart = self._restart, False
        return bool(restart or dwindled.any() or (self.peaks > 1e3 * peaks).any())

    def _crossing(
        self, marks: Any, path: Any, span: tuple[float, float], origin: float, last: float
    ) -> float:
        """The first local time in a step at which one of the marks has changed."""
        low, high = span
        for _ in range(60):
            middle = (low + high) / 2
            same = marks == self._marks(min(origin + middle, last), path(middle))
            low, high = (middle, high) if same else (low, middle)
        self.equations.check_crossing(min(origin + high, last), path(low), path(high), self._unit**2)
        return high

    def _marks(self, t: float, y: Array) -> Any:
        marks = self.flow.marks
        return None if marks is None else np.nan_to_num(marks(t, self.equations.unpack(y)[0])).tolist()

    def _holding(self, t: float) -> Array:
        return np.asarray(self.equations.holding(t, self.equations.unpack(self.y)[0]) != 0)

    def _count(self, effort: int) -> None:
        """Notice a solver that has all but stopped, or that would go on for hours."""
        self.steps, self._effort = self.steps + 1, self._effort + effort
        if self.steps > MOST_STEPS:
            self._refuse(f"needs more than {MOST_STEPS:,} steps", "Ask for earlier times, or a larger tol.")
        if self._effort > _WATCH:
            if self.t - self._watched <= 1e-5 * abs(self.t):
                self._stalled(False)
                self._restart = True
            self._watched, self._effort = self.t, 0

    def _stalled(self, moved: bool) -> None:
        if moved:
            return
        if self._deep.any():
            # Rounding in the drift can hide the digits of a dwindling variable. Do without them.
            self._deep, self._positive = np.zeros_like(self._deep), np.zeros_like(self._deep)
            return
        self._refuse(
            "cannot be followed",
            "It explodes, or sticks to a switch in the state such as (X > 0), or meets a rate with no finite "
            "value or slope, which it needs between whole counts too. Ask for earlier times, smooth the rate, "
            "as in X/(X + 0.01), or use solve.",
        )

    def _refuse(self, problem: str, mend: str) -> NoReturn:
        raise SolverError(f"The mean-field path {problem} after {self.flow.place(self.t, self.y)}. {mend}")
