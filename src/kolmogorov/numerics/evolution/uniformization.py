"""Uniformization (Jensen, 1953) on a window that follows the mass, at a rate that follows the window.

All terms are non-negative and all dropped mass is counted, so the error is a bound. The cost is rate × time
× the states of the window. This module chooses each leg's rate and length; `leg` carries it out.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.numerics.evolution.run import Run
from kolmogorov.numerics.generators import Generator

if TYPE_CHECKING:
    from kolmogorov.numerics.evolution.leg import Leg
    from kolmogorov.numerics.evolution.window import Layout

_HEADROOMS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 2.0, 4.0)
_MOST_OUTPUTS = 256
_LONGEST = 2e6
_FIRST_FALLBACK = 4000.0


class Uniformization:
    """`effort` is about the most seconds that a step should take."""

    name = "uniformization"

    def __init__(self) -> None:
        self.effort = np.inf
        self._layout: Layout | None = None
        self._growth = np.inf  # of the window's largest rate, relative, in a unit of time
        self._floor = 0.0

    def pace(self, run: Run) -> float:
        """The expected seconds for a unit of time."""
        generator = run.space.generator
        assert isinstance(generator, Generator)
        top, held = _window(run)
        entries = 2 + generator.moves.nnz / generator.size
        return (1.0 if run.discrete else 1.1 * top) * (
            3e-8 + (held + 16) * entries * (7e-11 if held < 2e4 else 1e-10)
        )

    def step(self, run: Run) -> None:
        from kolmogorov.numerics.evolution.leg import Leg
        from kolmogorov.numerics.evolution.window import Layout
        from kolmogorov.numerics.evolution.window_kernels import TOO_FAST

        generator = run.space.generator
        assert isinstance(generator, Generator)
        if self._layout is None or self._layout.generator is not generator:
            self._layout = Layout(generator)
        outputs = run.pending(run.until)[: _MOST_OUTPUTS + 1]
        top = max(_window(run)[0], self._floor)
        limit = 1 + 1e-14 if run.discrete else self._limit(run, top)
        # With many outputs, staying put more often lets each sum skip more steps.
        rate = 1.0 if run.discrete else limit * (1.03 if outputs.size < 16 else 1.12)
        seconds = self.pace(run) / max(top, rate / 5)
        longest = min(max(self.effort / seconds if seconds else np.inf, 2000), _LONGEST) // 1
        leg = Leg(run, self._layout, rate, limit, _times(run, outputs, rate, longest))
        began = run.t
        verdict = leg.march() if run.discrete else self._steer(leg, top, limit)
        if verdict == TOO_FAST:
            fast = leg.too_fast()
            exits = leg.layout.generator.exits[fast]
            if run.discrete:
                run.space.refuse_step(fast, exits)
            self._growth = 2 * math.log(limit / top) * rate / (leg.step + 1)
        leg.close()
        self._floor = float(exits.min()) if verdict == TOO_FAST and run.t == began else 0.0
        self._layout = leg.layout

    def _limit(self, run: Run, top: float) -> float:
        """Headroom costs steps; too little ends the leg early, and each leg overshoots by 8 √steps."""
        generator = run.space.generator
        assert isinstance(generator, Generator)
        left = run.until - run.t

        def cost(headroom: float) -> float:
            rate = top * (1 + headroom)
            steps = 0.8 * rate * math.log1p(headroom) / self._growth if self._growth > 0 else 1e12
            useful = min(max(math.sqrt(steps + 16) - 4, 1e-3) ** 2, max(rate * left, 1e-9))
            return rate * (useful + 8 * math.sqrt(useful) + 100) / useful

        wanted = top * (1 + (1.0 if self._growth == np.inf else min(_HEADROOMS, key=cost)))
        # Where the whole leg takes a few dozen steps anyway, headroom is free.
        wanted = max(wanted, min(8 / left, 1e300))
        return min(wanted, float(generator.exits.max())) if generator.leak is None else wanted

    def _steer(self, leg: Leg, first: float, limit: float) -> int:
        """March, and end the leg early if the window's rate nears the limit or falls far below it."""
        from kolmogorov.numerics.evolution.window_kernels import LOW, RATE_MOVED, SOFT, TOP

        levels, ending = leg.levels, False
        capped = leg.layout.generator.leak is None and limit >= leg.layout.generator.exits.max()
        levels[LOW], levels[SOFT] = 0.7 * first, np.inf if capped else (3 * first + limit) / 4
        before, since = first, 0
        while (verdict := leg.march()) == RATE_MOVED:
            top, overshoot = float(levels[TOP]), 8.5 * math.sqrt(leg.step + 20)
            if top > levels[SOFT]:
                slope = (top - before) / max(leg.step - since, 1)
                ending = limit - top < slope * min(3 * overshoot + 64, leg.last - leg.step)
                levels[SOFT] = (3 * top + limit) / 4
            else:
                ending = (1 - top / limit) * (leg.last - leg.step) > 4 * overshoot + 200 and leg.step > 100
                levels[LOW] = 0.8 * top if leg.step > 100 else levels[LOW]
            before, since = top, leg.step
            if ending:
                leg.end_soon()
                levels[LOW], levels[SOFT] = 0.0, np.inf
        self._growth = (
            max(0.0, math.log(max(levels[TOP], 1e-300) / first) * leg.rate / (leg.step + 1))
            if first
            else np.inf
        )
        return verdict


def _window(run: Run) -> tuple[float, int]:
    """The largest rate among the states that hold mass, and their number."""
    generator = run.space.generator
    assert isinstance(generator, Generator)
    held = run.p > run.budget * 1e-6 / run.p.size**0.5
    return float(generator.exits.max(where=held, initial=1e-300)), int(np.count_nonzero(held))


def _times(run: Run, outputs: Array, rate: float, longest: float) -> Array:
    """The times of a leg: outputs, its end, and a few to fall back on if it breaks off."""
    end = min([run.until, max(run.t + longest / rate, np.nextafter(run.t, np.inf)), *outputs[_MOST_OUTPUTS:]])
    spare = run.t + _FIRST_FALLBACK / rate * 2.0 ** np.arange(0 if run.discrete or outputs.size > 16 else 10)
    return np.unique(np.r_[outputs[outputs < end], spare[(spare > run.t) & (2 * spare - run.t < end)], end])
