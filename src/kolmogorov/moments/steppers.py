"""What an `Integration` asks of an ODE solver, with SciPy's LSODA and a single Euler step in that form."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import integrate

from kolmogorov._util.arrays import FloatArray
from kolmogorov.moments.equations import MomentEquations

DenseOutput: TypeAlias = Callable[[float], FloatArray]
"""The unknowns as a function of the time within a step."""

MOST_STEPS_PER_CALL = 200
"""More would save calls from Python, but delay the checks that are made between them."""

# LSODA that has not turned implicit after this many steps is checked for stiffness.
_STEPS_BETWEEN_STIFFNESS_CHECKS = 300
# Stability is taken to limit a step once its length times the largest eigenvalue passes this,
_STABILITY_LIMIT = 0.3
# and LSODA is then restarted with a step this many times longer.
_REVEALING_FACTOR = 100
# The record of the longest recent step shrinks by this factor with each step.
_FORGETTING = 0.8


class Segment(NamedTuple):
    """A stretch of the trajectory with fixed tolerances, which starts from `y` at the time `origin`.

    Its clock starts at 0, so that steps can be far shorter than the spacing of floats near `origin`.
    """

    origin: float
    length: float
    latest: float  # The last time before the rules may switch.
    max_step: float
    y: FloatArray
    rtol: float
    atol: FloatArray

    def time(self, clock: float) -> float:
        """Return the time at which the rules are read."""
        return min(self.origin + clock, self.latest)


class Pause(NamedTuple):
    """When a solver that takes many steps at once must return, besides at a switch or a boundary."""

    steps: int
    clock: float
    lows: FloatArray  # When an unknown is below these,
    highs: FloatArray  # or its size above these.
    peaks: FloatArray  # The largest sizes so far, which set the slack at a boundary.


class ImplicitSteps(NamedTuple):
    """The `lengths` of k implicit steps, and the Jacobian of the drift after each, k × d × d."""

    lengths: FloatArray
    jacobians: FloatArray


_NO_IMPLICIT_STEPS = ImplicitSteps(np.empty(0), np.empty(0))


class Stepper(Protocol):
    """An ODE solver on one `Segment`.

    Attributes
    ----------
    previous_clock, clock
        Where the last step began and ended.
    y
        The unknowns at its end.
    peaks
        The largest sizes after steps that the caller has not seen.
    """

    previous_clock: float
    clock: float
    y: FloatArray
    peaks: FloatArray

    def step(self, pause: Callable[[], Pause]) -> int:
        """Take one step or more. Return their number, which is 0 if the solver cannot go on."""

    def dense_output(self) -> DenseOutput:
        """Return the unknowns as a function of the clock, within the last step."""

    def implicit_steps(self) -> ImplicitSteps:
        """Return those steps of the last call that may have damped an instability."""


class Lsoda:
    """One step at a time. It needs no compiling, calls Python rates, and is explicit where it can be."""

    def __init__(self, equations: MomentEquations, segment: Segment) -> None:
        self.previous_clock = self.clock = 0.0
        self.y = segment.y
        self.peaks = np.zeros(len(segment.y))
        self._equations = equations
        self._segment = segment
        self._longest_recent = 0.0
        self._restart(first_step=None)

    def step(self, pause: Callable[[], Pause]) -> int:
        if self._unchecked_steps == _STEPS_BETWEEN_STIFFNESS_CHECKS and not self._has_turned_implicit():
            self._check_stiffness()
        solver = self._solver
        solver.step()
        self._unchecked_steps += 1
        if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t <= self.clock:
            return 0
        self.previous_clock = self.clock
        self.clock = solver.t
        self.y = solver.y
        return 1

    def dense_output(self) -> DenseOutput:
        output: DenseOutput = self._solver.dense_output()
        return output

    def implicit_steps(self) -> ImplicitSteps:
        length = self.clock - self.previous_clock
        # A step that is short beside the recent longest can hide little.
        self._longest_recent = max(length, _FORGETTING * self._longest_recent)
        if not self._has_turned_implicit() or length < self._longest_recent:
            return _NO_IMPLICIT_STEPS
        return ImplicitSteps(np.array([length]), self._drift_jacobian()[None])

    def _has_turned_implicit(self) -> bool:
        return bool(self._solver.njev)

    def _drift_jacobian(self) -> FloatArray:
        return self._equations.ode.jacobian(self._segment.time(self.clock), self._equations.mean(self.y))

    def _restart(self, first_step: float | None) -> None:
        equations = self._equations
        segment = self._segment
        self._unchecked_steps = 0
        self._solver = integrate.LSODA(
            lambda clock, y: equations.slope(segment.time(clock), y),
            self.clock,
            self.y.copy(),
            segment.length,
            jac=lambda clock, y: equations.jacobian(segment.time(clock), y),
            rtol=segment.rtol,
            atol=segment.atol,
            first_step=first_step,
            max_step=segment.max_step,
        )

    def _check_stiffness(self) -> None:
        """LSODA can miss the stiffness of a trajectory that has settled before it starts. A long step shows it."""
        self._unchecked_steps = 0
        fastest = np.abs(np.linalg.eigvals(np.nan_to_num(self._drift_jacobian()))).max()
        if self._equations.with_covariance:
            fastest *= 2  # The eigenvalues of the covariance equation are sums of two of the drift's.
        step = self.clock - self.previous_clock
        if step * fastest > _STABILITY_LIMIT:
            remaining = self._segment.length - self.clock
            self._restart(min(_REVEALING_FACTOR * step, remaining, self._segment.max_step))


class EulerStep:
    """One step of a given `length` along the `slope` at the start of a segment. Its maker answers for its error."""

    def __init__(self, segment: Segment, slope: FloatArray, length: float) -> None:
        self.previous_clock = self.clock = 0.0
        self.y = self._start = segment.y
        self.peaks = np.zeros(len(segment.y))
        self._slope = slope
        self._length = length

    def step(self, pause: Callable[[], Pause]) -> int:
        if self.clock == self._length:
            return 0
        self.clock = self._length
        self.y = self._at(self.clock)
        return 1

    def dense_output(self) -> DenseOutput:
        return self._at

    def implicit_steps(self) -> ImplicitSteps:
        return _NO_IMPLICIT_STEPS

    def _at(self, clock: float) -> FloatArray:
        return self._start + clock * self._slope
