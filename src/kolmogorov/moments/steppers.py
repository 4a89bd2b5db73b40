"""What the walk along a path asks of an ODE solver, and SciPy's LSODA in that form."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import integrate

from kolmogorov._util.arrays import Array
from kolmogorov.moments.equations import Equations

STRIDE = 200
"""The most steps that a solver takes in one call."""

# LSODA that has not turned implicit after this many steps is checked for stiffness.
_PATIENCE = 300
_FADING = 0.8


class Leg(NamedTuple):
    """A stretch of the path with fixed tolerances.

    Its clock starts at 0, so that steps can be far shorter than the spacing of floats near `origin`.
    """

    origin: float
    length: float
    latest: float  # the last time before the rules may switch
    longest: float  # step
    y: Array
    rtol: float
    atol: Array

    def time(self, clock: float) -> float:
        """Return the time at which the rules are read."""
        return min(self.origin + clock, self.latest)


class Pause(NamedTuple):
    """When a solver that takes many steps at once must return, besides at a switch or a boundary."""

    steps: int
    time: float  # on the leg's clock
    lows: Array  # of the unknowns
    highs: Array  # of their sizes
    peaks: Array  # the largest sizes so far, which set the slack at a boundary


class Stepper(Protocol):
    """The last step went from `before` to `t`, and ended at `y`. `peaks` covers the sizes that it passed by."""

    before: float
    t: float
    y: Array
    peaks: Array

    def step(self, pause: Callable[[], Pause]) -> int:
        """Take one step or more. Return their number, which is 0 if the solver cannot go on."""

    def path(self) -> Callable[[float], Array]:
        """Return the unknowns as a function of the clock, within the last step."""

    def jacobians(self) -> tuple[Array, Array]:
        """Return the lengths of implicit steps of the last call, and the Jacobian of the mean after each."""


class Lsoda:
    """One step at a time. It needs no compiling, calls Python rates, and is explicit where it can be."""

    def __init__(self, equations: Equations, leg: Leg) -> None:
        self._equations, self._leg = equations, leg
        self.before = self.t = 0.0
        self.y, self.peaks = leg.y, np.zeros(len(leg.y))
        self._longest = 0.0
        self._start(None)

    def step(self, pause: Callable[[], Pause]) -> int:
        if self._steps == _PATIENCE and not self._solver.njev:
            self._check_stiffness()
        solver = self._solver
        solver.step()
        self._steps += 1
        if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t <= self.t:
            return 0
        self.before, self.t, self.y = self.t, solver.t, solver.y
        return 1

    def path(self) -> Callable[[float], Array]:
        path: Callable[[float], Array] = self._solver.dense_output()
        return path

    def jacobians(self) -> tuple[Array, Array]:
        equations, length = self._equations, self.t - self.before
        # A step that is short beside the recent longest can hide little.
        self._longest = max(length, _FADING * self._longest)
        if not self._solver.njev or length < self._longest:
            return np.empty(0), np.empty(0)
        jacobian = equations.flow.jacobian(self._leg.time(self.t), equations.unpack(self.y)[0])
        return np.array([length]), jacobian[None]

    def _start(self, first_step: float | None) -> None:
        equations, leg = self._equations, self._leg
        self._steps = 0
        self._solver = integrate.LSODA(
            lambda clock, y: equations.slope(leg.time(clock), y),
            self.t,
            self.y.copy(),
            leg.length,
            jac=lambda clock, y: equations.jacobian(leg.time(clock), y),
            rtol=leg.rtol,
            atol=leg.atol,
            first_step=first_step,
            max_step=leg.longest,
        )

    def _check_stiffness(self) -> None:
        """LSODA can miss the stiffness of a path that has already settled when it starts. A long step shows it."""
        equations, leg, step = self._equations, self._leg, self.t - self.before
        matrix = np.nan_to_num(equations.flow.jacobian(leg.time(self.t), equations.unpack(self.y)[0]))
        self._steps = 0
        if step * np.abs(np.linalg.eigvals(matrix)).max() * (1 + equations.noisy) > 0.3:
            self._start(min(100 * step, leg.length - self.t, leg.longest))
