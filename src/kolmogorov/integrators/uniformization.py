"""Uniformization (Jensen, 1953), on an active set of states that follows the mass:

    exp(Qt) p = Σ_k e^(-Λt) (Λt)^k / k! · P^k p,    P = I + Q/Λ.

Λ need only cover the exit rates of the states that hold mass, so time is cut into intervals with a Λ each. All terms
are non-negative and all dropped mass is counted, so the error is a bound. The cost is rate × time × the active
states. `rate_controller` chooses each interval's rate and length, and `uniformization_interval` carries it out.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators import costs
from kolmogorov.integrators.chebyshev import FEWEST_JUMPS, Chebyshev
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import LARGEST_STEP_PROBABILITY, Step
from kolmogorov.integrators.rate_controller import TINY_RATE, RateController

# These load Numba, which a small problem never needs. So they are imported where they are used.
if TYPE_CHECKING:
    from kolmogorov.integrators.blocked_generator import BlockedGenerator
    from kolmogorov.integrators.uniformization_interval import Interval

# For estimates of cost, a state holds mass if it has this share of the budget, and Λ is this much above their rates.
_HELD_SHARE = 1e-9
_TYPICAL_HEADROOM = 1.1

# The size of an interval: its outputs, and its jumps.
_MOST_OUTPUTS = 256
_FEWEST_JUMPS = 2000
_MOST_JUMPS = 2e6
# An interval of up to this many jumps takes a few dozen steps whatever its rate, so headroom is free.
_FREE_JUMPS = 8
_LARGEST_RATE = 1e300
# Λ over the rate limit. The more often states stay put, the more steps a Poisson sum may skip. That pays with many
# outputs, and more so where their sums do not fit in the cache.
_MANY_OUTPUTS = 16
_CACHED_LANES = 30_000
_SLACK_WITH_FEW_OUTPUTS = 1.02
_SLACK_IN_CACHE = 1.1
_SLACK_IN_MEMORY = 1.25
# An interval that breaks off loses all since its last sum. So spare sums lie at this many jumps, and its doublings.
_FIRST_SPARE_JUMPS = 3000.0
_SPARE_SUMS = 10

# The next review of the rate comes after this factor on the steps so far, and so many more.
_REVIEW_FACTOR = 1.12
_REVIEW_STEPS = 48
# The growth of the top rate is measured over so many steps at the start of an interval; later over a share of its
# steps, or at least so many.
_MEMORY_AT_START = 300
_MEMORY_SHARE = 1 / 4
_LEAST_MEMORY = 60
# If no state is above the limit and the top rate is within this share of it, no other rate would be better.
_SNUG = 0.85

# Chebyshev terms are first probed after so many power steps, and again each time those have grown by this factor.
_FIRST_PROBE = 128.0
_PROBE_FACTOR = 2.2
# They keep to one set of states, so the top rate must grow by less than this share in their shortest step.
_SETTLED = 0.05
# To pay, they need a few of their shortest steps ahead, beyond the Poisson tail that ending the interval takes.
_STEPS_AHEAD = 3
_TAIL_WIDTHS_AHEAD = 30
# Their first step is this many times as long as all the power steps so far.
_FIRST_STRETCH = 5


class Uniformization:
    """An `ExplicitIntegrator`. If it is made `with_chebyshev`, Chebyshev steps take over wherever they work."""

    def __init__(self, *, with_chebyshev: bool = False) -> None:
        self.name = "uniformization"
        self.effort = math.inf
        self._chebyshev = Chebyshev() if with_chebyshev else None
        self._controller = RateController()
        self._blocked: BlockedGenerator | None = None
        # Fast states that hold next to no mass set the rate too, once they have stopped an interval at its start.
        self._least_rate = 0.0
        self._steps = 0
        self._next_probe = _FIRST_PROBE

    def pace(self, driver: Driver) -> float:
        top_rate, step_cost = _top_rate_and_step_cost(driver)
        rate = 1.0 if driver.discrete else _TYPICAL_HEADROOM * max(top_rate, self._least_rate)
        if self._chebyshev is not None and self._chebyshev.working:
            step_cost *= self._chebyshev.relative_cost(rate * (driver.until - driver.t))
        return rate * step_cost

    def step(self, driver: Driver) -> Step | None:
        if self._chebyshev is None or not self._chebyshev.working:
            self.name = "uniformization"
            return self._uniformize(driver)
        self.name = self._chebyshev.name
        self._least_rate = 0.0
        self._blocked = self._take_blocked(driver)
        step = self._chebyshev.step(driver, self._blocked)
        if not self._chebyshev.working:
            self._next_probe *= 2
        return step

    def _take_blocked(self, driver: Driver) -> BlockedGenerator:
        """Hand the blocks over, so that they are freed as soon as an interval moves to other states."""
        from kolmogorov.integrators.blocked_generator import BlockedGenerator

        blocked = self._blocked
        self._blocked = None
        if blocked is not None and blocked.generator is driver.generator:
            return blocked
        return BlockedGenerator(driver.generator)

    def _uniformize(self, driver: Driver) -> Step:
        top_rate, step_cost = _top_rate_and_step_cost(driver)
        top_rate = max(top_rate, self._least_rate)
        most_jumps = math.floor(min(max(self.effort / step_cost, _FEWEST_JUMPS), _MOST_JUMPS))
        interval = self._new_interval(driver, top_rate, most_jumps)
        too_fast = self._run(driver, interval)
        exit_rates = driver.generator.exit_rates[too_fast]
        if too_fast.size and driver.discrete:
            driver.discretization.refuse_step(too_fast, exit_rates)
        step = interval.close()
        self._steps += interval.steps
        self._blocked = interval.blocked
        self._least_rate = 0.0
        if too_fast.size:
            self._controller.overtaken(top_rate, interval.limit, (interval.steps + 1) / interval.rate)
            if step.t == driver.t:
                self._least_rate = float(exit_rates.min())
        return step

    def _new_interval(self, driver: Driver, top_rate: float, most_jumps: float) -> Interval:
        from kolmogorov.integrators.uniformization_interval import Interval

        blocked = self._take_blocked(driver)
        outputs = driver.pending(driver.until)[: _MOST_OUTPUTS + 1]
        if driver.discrete:
            limit = LARGEST_STEP_PROBABILITY
            rate = 1.0
        else:
            limit = self._rate_limit(driver, top_rate)
            rate = limit * _slack(outputs.size, blocked.size)
        return Interval(driver, blocked, rate, limit, _times_of_sums(driver, outputs, rate, most_jumps))

    def _rate_limit(self, driver: Driver, top_rate: float) -> float:
        time_left = driver.until - driver.t
        limit = max(self._controller.limit(top_rate, time_left), min(_FREE_JUMPS / time_left, _LARGEST_RATE))
        if driver.generator.sink_rates is None:
            return min(limit, driver.generator.largest_exit_rate)
        return limit

    def _run(self, driver: Driver, interval: Interval) -> Array:
        """Run an interval, with a review now and then of whether to end it. Returns the states that were too fast."""
        self._controller.observe(driver.t, interval.top_rate, _MEMORY_AT_START / interval.rate)
        # A discrete chain has no other rate to change to.
        reviewing = not driver.discrete
        while True:
            too_fast = interval.run(
                _REVIEW_FACTOR * interval.steps + _REVIEW_STEPS if reviewing else math.inf
            )
            if too_fast is not None:
                return too_fast
            needs_other_rate = self._needs_other_rate(interval)
            if self._chebyshev_works(driver, interval) or needs_other_rate:
                interval.end_soon()
                reviewing = False

    def _needs_other_rate(self, interval: Interval) -> bool:
        memory = max(_LEAST_MEMORY, _MEMORY_SHARE * interval.steps) / interval.rate
        self._controller.observe(interval.time, interval.top_rate, memory)
        time_left = interval.end - interval.time
        limit = interval.limit
        snug = interval.top_rate > _SNUG * limit and interval.blocked.blocks.peaks.max() <= limit
        if time_left <= 0 or snug:
            return False
        top_rate = max(interval.top_rate, TINY_RATE)
        return interval.near_limit or self._controller.should_end(top_rate, limit, interval.steps, time_left)

    def _chebyshev_works(self, driver: Driver, interval: Interval) -> bool:
        steps = self._steps + interval.steps
        if self._chebyshev is None or steps < self._next_probe:
            return False
        if self._controller.growth * FEWEST_JUMPS > _SETTLED * interval.top_rate:
            return False
        self._next_probe = _PROBE_FACTOR * steps
        jumps_left = interval.top_rate * (driver.until - interval.time)
        if jumps_left < _STEPS_AHEAD * FEWEST_JUMPS + _TAIL_WIDTHS_AHEAD * math.sqrt(interval.steps):
            return False
        return self._chebyshev.probe(driver, interval.blocked, interval.iterate(), _FIRST_STRETCH * steps)


def _top_rate_and_step_cost(driver: Driver) -> tuple[float, float]:
    """The largest exit rate among the states that hold mass, and the expected seconds of a power step on them."""
    generator = driver.generator
    held = driver.p > _HELD_SHARE * driver.budget
    top_rate = float(generator.exit_rates.max(where=held, initial=TINY_RATE))
    return top_rate, costs.POWER_STEP(int(np.count_nonzero(held)), generator.entry_count / generator.size)


def _slack(outputs: int, lanes: int) -> float:
    if outputs < _MANY_OUTPUTS:
        return _SLACK_WITH_FEW_OUTPUTS
    return _SLACK_IN_CACHE if lanes < _CACHED_LANES else _SLACK_IN_MEMORY


def _times_of_sums(driver: Driver, outputs: Array, rate: float, most_jumps: float) -> Array:
    """The times of an interval's sums: its outputs, its end, and a few to fall back on if it breaks off."""
    t = driver.t
    end = min(driver.until, max(t + most_jumps / rate, math.nextafter(t, math.inf)))
    if outputs.size > _MOST_OUTPUTS:
        end = min(end, float(outputs[_MOST_OUTPUTS]))
    spare = np.empty(0)
    if not driver.discrete and outputs.size <= _MANY_OUTPUTS:
        spare = t + _FIRST_SPARE_JUMPS / rate * 2.0 ** np.arange(_SPARE_SUMS)
        in_first_half = (spare > t) & (2 * spare - t < end)
        spare = spare[in_first_half]
    return np.unique(np.concatenate([outputs[outputs < end], spare, [end]]))
