"""One interval of uniformization: power steps of P = I + Q/Λ at one rate Λ, summed with Poisson weights."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import EXACT, Error
from kolmogorov.integrators import poisson
from kolmogorov.integrators.blocked_generator import BlockedGenerator, aligned_zeros
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import Step
from kolmogorov.integrators.kernels import active_set as names
from kolmogorov.integrators.kernels.power_steps import BUFFER_DEPTH, RESERVE_PARTS, PoissonSums, flush
from kolmogorov.linalg.simd import LANES

# The budget for dropping mass is spread over the power steps that are left: those of the jumps, up to a number past
# which another method will take over, and some for the Poisson tails. A first part of it is there from the start.
_MOST_BUDGETED_STEPS = 1e8
_TAIL_STEPS = 400
_STEPS_IN_ADVANCE = 100
# The mass that is cut from a Poisson tail: a share of one step's budget, within limits that keep the weights floats.
_TAIL_SHARE = 1 / 4
_LARGEST_TAIL = 1e-8
_SMALLEST_TAIL = 1e-40
# Rows for sums beyond those that are open at once, so that Python is seldom called to collect them.
_MOST_SPARE_ROWS = 24
# New states reach this far beyond the active ones. A wide margin spares searches, but for millions of states
# memory matters more, so the margin aims at a fixed number between these multiples of the active states.
_MARGIN = 2.5e6
_LEAST_MARGIN = 0.6
_MOST_MARGIN = 2.5
_FEWEST_STATES = 3000


class Interval:
    """Sums the power steps for each of `times`. It ends at the last sum that is complete when it is closed.

    States whose exit rate is above `limit` may hold no mass. When they come to, the interval breaks off.
    """

    def __init__(
        self, driver: Driver, blocked: BlockedGenerator, rate: float, limit: float, times: Array
    ) -> None:
        self.blocked = blocked
        self.rate = rate
        self.limit = limit
        self.end = float(times[-1])
        self._driver = driver
        steps_left = min(rate * (driver.end - driver.t), _MOST_BUDGETED_STEPS) + _TAIL_STEPS
        budget_per_step = driver.budget / steps_left
        self._tail = max(min(_TAIL_SHARE * budget_per_step, _LARGEST_TAIL), _SMALLEST_TAIL)
        self._counts = np.zeros(names.COUNTS, np.int64)
        self._levels = np.zeros(names.LEVELS)
        self._levels[names.BUDGET] = _STEPS_IN_ADVANCE * budget_per_step
        self._levels[names.BUDGET_PER_STEP] = budget_per_step
        self._levels[names.BUDGET_CAP] = driver.budget
        self._levels[names.RESERVE] = driver.local_tolerance(0.0)
        self._levels[names.RATE_LIMIT] = limit
        self._levels[names.INVERSE_RATE] = 1 / rate
        self._active_set = blocked.active_set(blocked.lanes, driver.p, self._counts, self._levels)
        self._mass = float(driver.p.sum())
        # The last complete sum: its time, its error, and a function that lists it by state.
        self._reached = driver.t
        self._error = EXACT
        self._distribution: Callable[[], Array] = driver.p.view
        self._plan_sums(times)

    @property
    def steps(self) -> int:
        """The power steps so far."""
        return int(self._counts[names.STEP])

    @property
    def time(self) -> float:
        """The time whose Poisson sum is centred on the current step."""
        return self._driver.t + self.steps / self.rate

    @property
    def top_rate(self) -> float:
        """The largest exit rate among the states that hold mass."""
        return float(self._levels[names.TOP_RATE])

    @property
    def near_limit(self) -> bool:
        """Whether mass has begun to press into states that are too fast."""
        return bool(self._levels[names.RESERVE_USED] > self._levels[names.RESERVE] / RESERVE_PARTS)

    def iterate(self) -> Array:
        """Return the current iterate, by lane."""
        return self.blocked.iterate(self._active_set)

    def run(self, review: float) -> Array | None:
        """Step until about step `review`, and return None; or to the end, and return the states that were too fast.

        The discretization follows the mass meanwhile.
        """
        driver = self._driver
        while True:
            reason = self.blocked.take_turn(self._active_set, self._sums, float(review), driver.thread_tuner)
            if reason == names.FINISHED:
                return np.empty(0, np.int64)
            if reason == names.TOO_FAST:
                occupied = self.iterate().take(self.blocked.lanes) > 0
                return np.flatnonzero(occupied & (self.blocked.generator.exit_rates > self.limit))
            if reason == names.AT_EDGE:
                self._follow_mass()
                continue
            if reason == names.SUMS_FULL:
                self._collect_sums()
            driver.show_progress(min(self.time, self.end))
            if reason == names.REVIEW_DUE:
                return None

    def end_soon(self) -> None:
        """End with the first sum that can still be taken in full."""
        self._collect_sums()
        open_vectors = self._sums.vectors[self._open_rows()]
        if len(open_vectors):
            # A sum that is under way serves as well as a new one, and ends sooner.
            times = self._times[: len(open_vectors)]
        else:
            soonest = self._driver.t + poisson.first_mean_after(self.steps, self._tail) / self.rate
            times = np.minimum(self._times[:1], math.nextafter(soonest, math.inf))
        self._plan_sums(times, self._sums)
        self._sums.vectors[: len(open_vectors)] = open_vectors

    def close(self) -> Step:
        """Record the complete sums, and return the step to the last of them. With none, it has no length."""
        self._collect_sums()
        self._driver.work["steps"] += self.steps
        self._driver.work["updates"] += int(self._counts[names.BLOCK_UPDATES]) * LANES
        return Step(self._reached, self._distribution(), self._error)

    def _open_rows(self) -> Array:
        """The rows of the sums that are under way."""
        begun = self._sums.lefts.searchsorted(self.steps)
        return np.arange(self._counts[names.FIRST_OPEN], begun) % len(self._sums.vectors)

    def _plan_sums(self, times: Array, earlier: PoissonSums | None = None) -> None:
        """Make room for the sums of `times`, and carry over the weights of those under way in `earlier`."""
        count = len(times)
        size = self.blocked.size
        means = self.rate * (times - self._driver.t)
        if self._driver.discrete:
            ranges = poisson.single_steps(means)
        else:
            ranges = poisson.ranges(means, max(0.0, 1 - self.limit / self.rate), self._tail)
        complete_before = ranges.rights.searchsorted(ranges.lefts)
        open_at_once = int((np.arange(count) - complete_before).max()) + 1
        rows = min(open_at_once + min(open_at_once, _MOST_SPARE_ROWS) + 1, count)
        limits.require_memory(
            8.0 * size * rows, "The distributions at all output times", "Ask for fewer times."
        )
        self._times = times
        self._tail_errors = ranges.errors
        self._sums = PoissonSums(
            means=means,
            lefts=ranges.lefts,
            rights=ranges.rights,
            strides=ranges.strides,
            weights=np.ones(count),
            totals=np.zeros(count),
            dropped=np.zeros(count),
            vectors=aligned_zeros(rows * size).reshape(rows, size),
            buffered=aligned_zeros(size * BUFFER_DEPTH),
            buffered_weights=np.zeros((count, BUFFER_DEPTH)),
            is_buffered=np.zeros(size // LANES, bool),
        )
        if earlier is not None:
            begun = int(np.searchsorted(ranges.lefts, self.steps))
            first_open = int(self._counts[names.FIRST_OPEN])
            under_way = slice(first_open, first_open + begun)
            self._sums.weights[:begun] = earlier.weights[under_way]
            self._sums.totals[:begun] = earlier.totals[under_way]
            self._sums.dropped[:begun] = earlier.dropped[under_way]
        self._counts[names.FIRST_OPEN] = 0
        self._counts[names.COLLECTED] = 0

    def _collect_sums(self) -> None:
        """Record the sums that are complete, and forget their times."""
        sums = self._sums
        flush(self.blocked.blocks, self._active_set, sums)
        begin = int(self._counts[names.COLLECTED])
        end = int(sums.rights.searchsorted(self.steps))
        self._counts[names.FIRST_OPEN] = end
        self._counts[names.COLLECTED] = end
        for j, time in zip(range(begin, end), self._times.tolist(), strict=False):
            vector = sums.vectors[j % len(sums.vectors)]
            values, unpack = self.blocked.collect(vector, 1 / sums.totals[j], len(sums.means) - j - 1)
            self._reached = time
            self._error = self._error_of_sum(j, float(values.sum()))
            self._distribution = partial(unpack, values)
            self._driver.record(time, values, self._error, unpack)
        self._times = self._times[end - begin :]

    def _error_of_sum(self, j: int, mass: float) -> Error:
        sums = self._sums
        dropped = float(sums.dropped[j])
        # Mass that is missing beyond what was dropped was lost to rounding, which also goes like a random walk.
        unexplained = max(abs(self._mass - mass) - dropped, 0.0)
        rounding = unexplained + EPS * (4 + math.sqrt(sums.rights[j]))
        error = Error(truncation=dropped, method=float(self._tail_errors[j]), rounding=rounding, proved=True)
        return error + self._driver.rate_rounding(sums.means[j], self._reached - self._driver.t)

    def _follow_mass(self) -> None:
        """Move the iterate, the open sums and the last complete one to new states around them."""
        self._collect_sums()
        driver = self._driver
        keep, size, carried = self._carried()
        # The search for states is the peak of memory, so first let go of all that is laid out on the old ones.
        earlier = self._sums._replace(vectors=np.empty(0), buffered=np.empty(0))
        del self._sums, self._active_set, self.blocked, self._distribution
        numbers = driver.adapt(keep, size, (min(self.time, driver.until), driver.until))
        self.blocked = BlockedGenerator(driver.generator)
        lanes = self.blocked.lanes.take(numbers)
        iterate, reached, *open_sums = carried
        distribution = np.zeros(driver.operator.size)
        distribution[numbers] = reached
        self._distribution = distribution.view
        self._active_set = self.blocked.active_set(lanes, iterate, self._counts, self._levels)
        self._plan_sums(self._times, earlier)
        for vector, masses in zip(self._sums.vectors, open_sums, strict=False):
            vector[lanes] = masses

    def _carried(self) -> tuple[Array, float, list[Array]]:
        """The states to keep, how many to ask for, and on the kept ones the iterate, last sum and open sums."""
        iterate = self.iterate()
        reached = self._distribution()
        open_sums = [self._sums.vectors[row] for row in self._open_rows()]
        occupied = iterate > 0
        active = np.count_nonzero(occupied)
        for vector in open_sums:
            occupied |= vector != 0
        keep = np.flatnonzero(occupied.take(self.blocked.lanes) | (reached > 0))
        lanes = self.blocked.lanes.take(keep)
        margin = float(np.clip(_MARGIN, _LEAST_MARGIN * active, _MOST_MARGIN * active))
        carried = [iterate.take(lanes), reached.take(keep), *(vector.take(lanes) for vector in open_sums)]
        return keep, max(keep.size + margin, _FEWEST_STATES), carried
