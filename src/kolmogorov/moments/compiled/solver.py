"""The compiled Radau method as a `Stepper`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.moments.compiled import radau
from kolmogorov.moments.compiled.program import Program
from kolmogorov.moments.steppers import STRIDE, Leg, Pause

_KNOTS = np.append(0.0, radau.NODES)
# For each stage, the other knots of its Lagrange polynomial, and the value of their product at its own.
_OTHERS = np.array([np.delete(_KNOTS, k) for k in range(1, len(_KNOTS))])
_NORMS = (radau.NODES[:, None] - _OTHERS).prod(axis=1)
# Of this many steps in a row, the longest is checked for growth.
_GROUP = 8


class Radau:
    """Takes many steps in one call, and returns after the first in which anything happens."""

    def __init__(self, program: Program, leg: Leg, slope: Array) -> None:
        self._program, self._leg = program, leg
        size, tapes = len(leg.y), program.tapes
        clock = np.zeros(8)
        clock[radau.ORIGIN] = leg.origin
        clock[radau.LATEST] = leg.latest
        clock[radau.END] = leg.length
        clock[radau.LONGEST] = leg.longest
        # The first step changes no unknown by more than about the root of the tolerance.
        pace = np.nan_to_num(np.abs(slope) / (leg.atol / leg.rtol + np.abs(leg.y))).max()
        clock[radau.STEP] = min(1e-4 * leg.length, np.sqrt(leg.rtol) / pace)
        self._memory = radau.Memory(
            clock=clock,
            y=leg.y.copy(),
            slope=slope.copy(),
            accepted=np.zeros((radau.STAGES, size)),
            trial=np.zeros((radau.STAGES, size)),
            residual=np.zeros((radau.STAGES, size)),
            factors=np.zeros((radau.SYSTEMS, size, size), complex),
            pivots=np.zeros((radau.SYSTEMS, size), np.int64),
            sides=np.zeros((radau.SYSTEMS, size), complex),
            units=np.ones(size),
            atol=leg.atol,
            peaks=np.zeros(size),
            lows=np.zeros(size),
            highs=np.zeros(size),
            signals_before=np.zeros(len(tapes.signals)),
            gaps_before=np.zeros(len(tapes.gaps)),
            step_log=np.empty(STRIDE),
            jacobian_log=np.empty((STRIDE, len(program.sizes), len(program.sizes))),
        )
        self._steps = 0
        self.before = self.t = 0.0
        self.y, self.peaks = leg.y, self._memory.peaks

    def step(self, pause: Callable[[], Pause]) -> int:
        memory, wanted = self._memory, pause()
        memory.clock[radau.PAUSE] = wanted.time
        memory.lows[:] = wanted.lows
        memory.highs[:] = wanted.highs
        self._program.sizes[:] = wanted.peaks[: len(self._program.sizes)]
        self._steps = radau.advance(memory, self._program.tapes, self._leg.rtol, wanted.steps)
        self.t = float(memory.clock[radau.NOW])
        self.before = self.t - float(memory.clock[radau.LAST_STEP])
        self.y = memory.y.copy()
        return self._steps

    def jacobians(self) -> tuple[Array, Array]:
        lengths = np.zeros(self._steps + -self._steps % _GROUP)
        lengths[: self._steps] = self._memory.step_log[: self._steps]
        longest = lengths.reshape(-1, _GROUP).argmax(axis=1) + np.arange(0, self._steps, _GROUP)
        # So is every step that covers much of the time.
        chosen = np.union1d(longest, np.flatnonzero(lengths >= self._leg.length / 100))
        return lengths[chosen], self._memory.jacobian_log[chosen]

    def path(self) -> Callable[[float], Array]:
        end, increments = self.y, self._memory.accepted.copy()
        before, length = self.before, self.t - self.before

        def at(time: float) -> Array:
            weights = ((time - before) / length - _OTHERS).prod(axis=1) / _NORMS
            weights[-1] -= 1
            return np.asarray(end + weights @ increments)

        return at
