"""The compiled Radau method as a `Stepper`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kolmogorov._util.arrays import FloatArray
from kolmogorov.moments.compiled import radau
from kolmogorov.moments.compiled.program import Program
from kolmogorov.moments.steppers import MOST_STEPS_PER_CALL, DenseOutput, ImplicitSteps, Pause, Segment

_KNOTS = np.append(0.0, radau.NODES)
# For each stage, the other knots of its Lagrange polynomial, and the value of their product at its own.
_OTHERS = np.array([np.delete(_KNOTS, k) for k in range(1, len(_KNOTS))])
_NORMS = (radau.NODES[:, None] - _OTHERS).prod(axis=1)
# The first step covers at most this share of the segment.
_FIRST_SHARE = 1e-4
# Eigenvalues cost more than a step does. So of this many steps in a row only the longest is checked for growth,
_GROUP = 8
# besides any that covers this share of the segment.
_LONG_SHARE = 0.01


class Radau:
    """Takes many steps in one call, and returns after the first in which anything happens."""

    def __init__(self, program: Program, segment: Segment, slope: FloatArray) -> None:
        self._program = program
        self._segment = segment
        self._memory = _initial_memory(program, segment, slope)
        self._steps = 0
        self.previous_clock = self.clock = 0.0
        self.y = segment.y
        self.peaks = self._memory.peaks

    def step(self, pause: Callable[[], Pause]) -> int:
        memory = self._memory
        program = self._program
        wanted = pause()
        memory.clock[radau.PAUSE] = wanted.clock
        memory.lows[:] = wanted.lows
        memory.highs[:] = wanted.highs
        program.peaks[:] = wanted.peaks[: len(program.peaks)]
        self._steps = radau.advance(memory, program.tapes, self._segment.rtol, wanted.steps)
        self.clock = float(memory.clock[radau.NOW])
        self.previous_clock = self.clock - float(memory.clock[radau.LAST_STEP])
        self.y = memory.y.copy()
        return self._steps

    def dense_output(self) -> DenseOutput:
        end = self.y
        increments = self._memory.accepted.copy()
        start = self.previous_clock
        length = self.clock - start

        def at(clock: float) -> FloatArray:
            weights = ((clock - start) / length - _OTHERS).prod(axis=1) / _NORMS
            weights[-1] -= (
                1  # The increments count from the start of the step, and the last leads to its end.
            )
            return np.asarray(end + weights @ increments)

        return at

    def implicit_steps(self) -> ImplicitSteps:
        padding = -self._steps % _GROUP
        lengths = np.zeros(self._steps + padding)
        lengths[: self._steps] = self._memory.step_log[: self._steps]
        longest = lengths.reshape(-1, _GROUP).argmax(axis=1) + np.arange(0, self._steps, _GROUP)
        chosen = np.union1d(longest, np.flatnonzero(lengths >= _LONG_SHARE * self._segment.length))
        return ImplicitSteps(lengths[chosen], self._memory.jacobian_log[chosen])


def _initial_memory(program: Program, segment: Segment, slope: FloatArray) -> radau.Memory:
    size = len(segment.y)
    means = len(program.peaks)
    clock = np.zeros(radau.CLOCK_ENTRIES)
    clock[radau.ORIGIN] = segment.origin
    clock[radau.LATEST] = segment.latest
    clock[radau.END] = segment.length
    clock[radau.LONGEST] = segment.max_step
    # The first step changes no unknown by more than about the root of the tolerance.
    pace = np.nan_to_num(np.abs(slope) / (segment.atol / segment.rtol + np.abs(segment.y))).max()
    clock[radau.STEP] = min(_FIRST_SHARE * segment.length, np.sqrt(segment.rtol) / pace)
    return radau.Memory(
        clock=clock,
        y=segment.y.copy(),
        slope=slope.copy(),
        accepted=np.zeros((radau.STAGES, size)),
        trial=np.zeros((radau.STAGES, size)),
        residual=np.zeros((radau.STAGES, size)),
        factors=np.zeros((radau.SYSTEMS, size, size), complex),
        pivots=np.zeros((radau.SYSTEMS, size), np.int64),
        sides=np.zeros((radau.SYSTEMS, size), complex),
        units=np.ones(size),
        atol=segment.atol,
        peaks=np.zeros(size),
        lows=np.zeros(size),
        highs=np.zeros(size),
        signals_before=np.zeros(len(program.tapes.signals)),
        gaps_before=np.zeros(len(program.tapes.gaps)),
        step_log=np.empty(MOST_STEPS_PER_CALL),
        jacobian_log=np.empty((MOST_STEPS_PER_CALL, means, means)),
    )
