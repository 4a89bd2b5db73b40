"""Uniformization (Jensen, 1953) on a window that follows the mass, at a rate that follows the window.

All terms are non-negative and all dropped mass is counted, so the error is a bound. The cost is rate × time
× the states of the window. `steering` chooses each leg's rate and length, and `leg` carries it out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.chebyshev import FEWEST_JUMPS, Chebyshev
from kolmogorov.integrators.run import Run
from kolmogorov.integrators.steering import Steering
from kolmogorov.linalg.generators import Generator

if TYPE_CHECKING:
    from kolmogorov.integrators.leg import Leg
    from kolmogorov.integrators.window import Layout

_MOST_OUTPUTS = 256
_LONGEST = 2e6
_FIRST_FALLBACK = 3000.0


class Uniformization:
    """With a `shortcut`, Chebyshev steps take over wherever they work. A leg takes about `effort` seconds at most."""

    def __init__(self, shortcut: bool) -> None:
        self.name, self.effort = "uniformization", np.inf
        self._shortcut = Chebyshev() if shortcut else None
        self._steering = Steering()
        self._layout: Layout | None = None
        self._floor = 0.0
        self._steps, self._next_probe = 0, 128.0

    def pace(self, run: Run) -> float:
        """The expected seconds for a unit of time."""
        top, seconds = _window(run)
        # Fast states that hold next to no mass set the pace too, once they have stopped a leg at its start.
        rate = 1.0 if run.discrete else 1.1 * max(top, self._floor)
        winning = self._shortcut is not None and self._shortcut.winning
        return (
            rate
            * seconds
            * (self._shortcut.share(rate * (run.until - run.t)) if self._shortcut and winning else 1)
        )

    def step(self, run: Run) -> None:
        from kolmogorov.integrators.window import Layout

        if self._layout is None or self._layout.generator is not run.space.generator:
            assert isinstance(run.space.generator, Generator)
            self._layout = Layout(run.space.generator)
        if self._shortcut is not None and self._shortcut.winning:
            self.name, self._floor = self._shortcut.name, 0.0
            self._shortcut.step(run, self._layout)
            self._next_probe *= 1 if self._shortcut.winning else 2
        else:
            self.name = "uniformization"
            self._leg(run)

    def _leg(self, run: Run) -> None:
        from kolmogorov.integrators.leg import Leg

        layout, self._layout = self._layout, None
        assert layout is not None
        (top, seconds), left, began = _window(run), run.until - run.t, run.t
        top, outputs = max(top, self._floor), run.pending(run.until)[: _MOST_OUTPUTS + 1]
        rate, limit = 1.0, 1 + 1e-14
        if not run.discrete:
            # Where the whole leg takes a few dozen steps anyway, headroom is free.
            limit = max(self._steering.limit(top, left), min(8 / left, 1e300))
            limit = (
                min(limit, layout.generator.largest_exit_rate)
                if layout.generator.sink_rates is None
                else limit
            )
            # With many outputs, staying put more often lets each sum skip more steps. That is worth
            # more where the sums do not fit in the cache.
            rate = limit * (1.02 if outputs.size < 16 else 1.1 if layout.size < 30_000 else 1.25)
        leg = Leg(
            run,
            layout,
            rate,
            limit,
            _times(run, outputs, rate, np.clip(self.effort / seconds, 2000, _LONGEST) // 1),
        )
        del layout  # The leg may move to other states, and these should not outlive that.
        fast = self._march(run, leg, limit)
        exit_rates = leg.layout.generator.exit_rates[fast]
        if fast.size and run.discrete:
            run.space.refuse_step(fast, exit_rates)
        leg.close()
        self._steps += leg.step
        self._floor = 0.0
        if fast.size:
            self._steering.overtaken(top, limit, (leg.step + 1) / rate)
            self._floor = float(exit_rates.min()) if run.t == began else 0.0
        self._layout = leg.layout

    def _march(self, run: Run, leg: Leg, limit: float) -> Array:
        """Run a leg, with a look now and then at whether to end it. Returns the states that proved too fast."""
        ending = run.discrete
        self._steering.observe(run.t, leg.top, np.inf if leg.step == 0 == self._steps else 300 / leg.rate)
        while (fast := leg.march(np.inf if ending else 1.12 * leg.step + 48)) is None:
            if ending:
                continue
            time = run.t + leg.step / leg.rate
            left = leg.end - time
            self._steering.observe(time, leg.top, max(60, leg.step / 4) / leg.rate)
            safe = leg.top > 0.85 * limit and leg.layout.blocks.peaks.max() <= limit
            if left > 0 and not safe:
                ending = leg.strained or self._steering.should_end(
                    max(leg.top, 1e-300), limit, leg.step, left
                )
            ending = self._shortcut_works(run, leg, run.until - time) or ending
            if ending:
                leg.end_soon()
        return fast

    def _shortcut_works(self, run: Run, leg: Leg, left: float) -> bool:
        steps = self._steps + leg.step
        if self._shortcut is None or steps < self._next_probe:
            return False
        # The shortcut keeps to one set of states, so the window must have nearly stopped growing.
        if self._steering.growth * FEWEST_JUMPS > 0.05 * leg.top:
            return False
        self._next_probe = 2.2 * steps
        if leg.top * left < 3 * FEWEST_JUMPS + 30 * leg.step**0.5:
            return False
        return self._shortcut.probe(run, leg.layout, leg.layout.lanes(leg.window), 5 * steps)


def _window(run: Run) -> tuple[float, float]:
    """The largest rate among the states that hold mass, and the expected seconds of a step on them."""
    generator = run.space.generator
    assert isinstance(generator, Generator)
    top = float(generator.exit_rates.max(where=run.p > 1e-9 * run.budget, initial=1e-300))
    held, entries = (
        np.count_nonzero(run.p > 1e-9 * run.budget),
        2 + generator.off_diagonal.nnz / generator.size,
    )
    return top, 3e-8 + (held + 16) * entries * (7e-11 if held < 2e4 else 1e-10)


def _times(run: Run, outputs: Array, rate: float, longest: float) -> Array:
    """The times of a leg: outputs, its end, and a few to fall back on if it breaks off."""
    end = min([run.until, max(run.t + longest / rate, np.nextafter(run.t, np.inf)), *outputs[_MOST_OUTPUTS:]])
    spare = run.t + _FIRST_FALLBACK / rate * 2.0 ** np.arange(0 if run.discrete or outputs.size > 16 else 10)
    return np.unique(np.r_[outputs[outputs < end], spare[(spare > run.t) & (2 * spare - run.t < end)], end])
