"""One leg of uniformization: steps of P = I + Q/rate at one rate, summed with Poisson weights."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array
from kolmogorov.integrators import poisson
from kolmogorov.integrators.kernels import active_set as k
from kolmogorov.integrators.kernels.power_steps import DEPTH, Sums, flush
from kolmogorov.integrators.run import Run
from kolmogorov.integrators.window import Layout, aligned
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.simd import LANES

_SMALLEST_REGION = 3000


class Leg:
    """Sums the steps for each of `times`. The run goes on from the last sum that is complete when the leg ends.

    States whose total rate passes `limit` may hold no mass. When they come to, the leg is over.
    """

    def __init__(self, run: Run, layout: Layout, rate: float, limit: float, times: Array) -> None:
        self.run, self.layout, self.rate, self._laziness = run, layout, rate, max(0.0, 1 - limit / rate)
        per_step = run.budget / (min(rate * (run.end - run.t), 1e8) + 400)
        self._tail = max(min(per_step / 4, 1e-8), 1e-40)
        self.counts, self.levels = np.zeros(k.DOUBTS + 1, np.int64), np.zeros(9)
        self.levels[[k.CREDIT, k.PER_STEP, k.CEILING]] = 100 * per_step, per_step, run.budget
        self.levels[[k.LIMIT, k.RESERVE, k.INVERSE]] = limit, run.allowance(0.0), 1 / rate
        self._mass, self._reached = float(run.p.sum()), (run.t, 0.0)
        self.window = layout.window(layout.places, run.p, self.counts, self.levels)
        self._anchor: Callable[[], Array] = run.p.view
        self.end = float(times[-1])
        self._plan(times)

    @property
    def step(self) -> int:
        return int(self.counts[k.STEP])

    @property
    def top(self) -> float:
        """The largest rate among the states that hold mass."""
        return float(self.levels[k.TOP])

    @property
    def strained(self) -> bool:
        """Whether mass has begun to press into states that are too fast."""
        return bool(self.levels[k.STRAIN] > self.levels[k.RESERVE] / 30)

    def march(self, look: float) -> Array | None:
        """Step until about step `look`, and return None; or to the leg's end, and return the states too fast for it.

        The space follows the mass meanwhile.
        """
        while True:
            verdict = self.layout.march(self.window, self.sums, float(look), self.run.pacer)
            if verdict == k.FINISHED:
                return np.empty(0, np.int64)
            if verdict == k.TOO_FAST:
                fast = self.layout.generator.exit_rates > self.levels[k.LIMIT]
                return np.flatnonzero(fast & (self.layout.law(self.window) > 0))
            if verdict == k.FULL:
                self._harvest()
            if verdict == k.AT_EDGE:
                self._regrow()
                continue
            self.run.report(min(self.run.t + self.step / self.rate, self.end))
            if verdict == k.DUE:
                return None

    def end_soon(self) -> None:
        """End with the first sum that can still be taken in full."""
        time = np.nextafter(self.run.t + poisson.first_mean_after(self.step, self._tail) / self.rate, np.inf)
        self._harvest()
        # A sum that is under way serves as well as a new one, and ends sooner.
        laws = self.sums.laws[self._begun()]
        begun = len(laws)
        self._plan(self._times[:begun] if begun else np.minimum(self._times[:1], time), self.sums)
        self.sums.laws[:begun] = laws

    def close(self) -> None:
        """Record the finished sums, and move the run to the last of them."""
        self._harvest()
        time, error = self._reached
        self.run.work["steps"] += self.step
        self.run.work["updates"] += int(self.counts[k.WORK]) * LANES
        self.run.move(time, self._anchor(), error)

    def _begun(self) -> Array:
        """The rows of the sums that are under way."""
        return np.arange(self.counts[k.OPEN], self.sums.lefts.searchsorted(self.step)) % len(self.sums.laws)

    def _plan(self, times: Array, earlier: Sums | None = None) -> None:
        """Make room for the sums of `times`, and carry over the weights of those under way in `earlier`."""
        means, size = self.rate * (times - self.run.t), self.layout.size
        if self.run.discrete:
            steps = np.rint(means).astype(np.int64)
            found = poisson.Ranges(steps, steps, np.ones_like(steps), np.zeros(len(steps)))
        else:
            found = poisson.ranges(means, self._laziness, self._tail)
        overlap = int((np.arange(len(times)) - found.rights.searchsorted(found.lefts)).max()) + 1
        rows = min(overlap + min(overlap, 24) + 1, len(times))
        limits.require_memory(8.0 * size * rows, "The laws at all output times", "Ask for fewer times.")
        self._times, self._errors = times, found.errors
        self.sums = Sums(
            *(means, found.lefts, found.rights, found.strides),
            *(
                np.ones(len(times)),
                np.zeros(len(times)),
                np.zeros(len(times)),
                np.zeros((len(times), DEPTH)),
            ),
            aligned(rows * size).reshape(rows, size),
            aligned(size * DEPTH),
            np.zeros(size // LANES, bool),
        )
        done, self.counts[[k.OPEN, k.COLLECTED]] = int(self.counts[k.OPEN]), 0
        begun = int(np.searchsorted(found.lefts, self.step))
        for name in ("weights", "totals", "losses") if earlier is not None else ():
            getattr(self.sums, name)[:begun] = getattr(earlier, name)[done : done + begun]

    def _harvest(self) -> None:
        """Record the sums that are complete, and forget their times."""
        run, sums, begin = self.run, self.sums, int(self.counts[k.COLLECTED])
        flush(self.layout.blocks, self.window, sums)
        end = int(sums.rights.searchsorted(self.step))
        self.counts[[k.OPEN, k.COLLECTED]] = end
        for j, time in zip(range(begin, end), self._times, strict=False):
            row = sums.laws[j % len(sums.laws)]
            law, unpack = self.layout.collect(row, 1 / sums.totals[j], len(sums.means) - j - 1)
            # Mass that is missing beyond what was dropped shows rounding, which the last term estimates too.
            missing = max(sums.losses[j], abs(self._mass - law.sum()))
            error = missing + self._errors[j] + EPS * (4 + math.sqrt(sums.rights[j]))
            error += run.drift(sums.means[j], time - run.t)
            if run.pending(time).size:
                run.emit(law, error, unpack)
            self._anchor, self._reached = partial(unpack, law), (float(time), error)
        self._times = self._times[end - begin :]

    def _regrow(self) -> None:
        self._harvest()
        run, places, law = self.run, self.layout.places, self.layout.lanes(self.window)
        begun, anchor = [self.sums.laws[row] for row in self._begun()], self._anchor()
        held = law > 0
        window = np.count_nonzero(held)
        held = reduce(np.logical_or, begun, held)
        keep = np.flatnonzero(held.take(places) | (anchor > 0))
        places = places.take(keep)
        carried = [law.take(places), anchor.take(keep), *(row.take(places) for row in begun)]
        # A wide margin spares searches; for millions of states, memory matters more.
        size = max(keep.size + np.clip(2.5e6, 0.6 * window, 2.5 * window), _SMALLEST_REGION)
        # The search is the peak of memory, so let go of all that is laid out on the old states first.
        earlier = self.sums._replace(laws=np.empty(0), snapshots=np.empty(0))
        del self.sums, self.window, self.layout, self._anchor, law, begun, places, held, anchor
        moved = run.space.regrow(keep, size, (min(run.t + self.step / self.rate, run.until), run.until))
        run.count_states()
        generator = run.space.generator
        assert isinstance(generator, Generator)
        self.layout, anchor = Layout(generator), np.zeros(generator.size)
        anchor[moved], places, self._anchor = carried[1], self.layout.places.take(moved), anchor.view
        self.window = self.layout.window(places, carried[0], self.counts, self.levels)
        self._plan(self._times, earlier)
        for row, masses in zip(self.sums.laws, carried[2:], strict=False):
            row[places] = masses
