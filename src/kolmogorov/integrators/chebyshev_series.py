"""The terms T_k(P) p of one Chebyshev step, on the blocks around the mass, and their sums."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.integrators import chebyshev_weights
from kolmogorov.integrators.blocked_generator import BlockedGenerator, aligned_zeros
from kolmogorov.integrators.chebyshev_weights import OutputWeights
from kolmogorov.integrators.kernels.chebyshev import MASS, NORM, WEIGHT, choose_blocks, combine, recur
from kolmogorov.integrators.kernels.chebyshev_weights import (
    MISSED,
    MIXING,
    ROUNDING,
    sum_error,
    weight_integral,
)
from kolmogorov.integrators.rate_controller import TINY_RATE
from kolmogorov.linalg.simd import LANES

# Terms are made in batches of about this many floats, which stay in the cache until the outputs have had them.
_FLOATS_PER_BATCH = 2**16
_SMALLEST_BATCH = 16
_LARGEST_BATCH = 96
# Terms are added until the residual is this share of the tolerance.
_RESIDUAL_SHARE = 0.01
# A term whose norm is above 1 over its weight, or over this, has ruined the sum.
_LEAST_WEIGHT = 1e-30


class Series:
    """The series from `vector`, which is laid out by lane.

    Its blocks are those with a mass above `threshold`, and their neighbours up to `margin` times as many.

    Attributes
    ----------
    rate
        The Λ of P = I + Q/Λ.
    at_edge
        Whether some state of the blocks leaks.
    lane_count, order
        The length of a term, and the k of the last.
    """

    def __init__(self, blocked: BlockedGenerator, vector: Array, threshold: float, margin: float) -> None:
        self._blocked = blocked
        blocks = blocked.blocks
        chosen = np.zeros(blocks.peaks.size, bool)
        top_rate = choose_blocks(blocks, vector, threshold, margin, chosen)
        chosen[0] = True  # It is always empty, and stands for all states outside the blocks.
        self._active = np.flatnonzero(chosen)
        peak = float(blocks.peaks[self._active].max())
        self.at_edge = peak == np.inf
        # Rates grow about as the square of the counts at most, so faster states than this are left empty.
        self.rate = max(min(peak, top_rate * margin**2), TINY_RATE)
        self._lanes = (self._active[:, None] * LANES + np.arange(LANES)).ravel()
        self.lane_count = self._lanes.size
        self._start = vector[self._lanes] * (blocks.barriers[self._lanes] <= self.rate)
        self._mass = float(vector.sum())
        self._latest_two = aligned_zeros(2 * blocked.size)
        self._latest_two[self._lanes] = self._start
        self._sum_at_end = aligned_zeros(self.lane_count)
        self.order = 0

    @property
    def last_norm(self) -> float:
        """The L1 norm of the last term."""
        return float(self._terms[self.order, NORM])

    def stays_small(self, count: int, growth: float) -> bool:
        """Make up to `count` terms, and tell whether their norms stay within `growth` times that of the start."""
        self._begin(np.zeros(count + 1))
        largest = growth * self.last_norm
        while self.order < count:
            self._extend(_SMALLEST_BATCH, np.empty(0))
            if not self.last_norm < largest:
                return False
        return True

    def sum(self, means: Array, slack: float, allowed: float, on_batch: Callable[[], None]) -> None:
        """Sum for each of the sorted `means` of jumps, until the residual is small or plainly never will be.

        All but the last may be mixed from others, with an error of about `slack`.
        """
        needed = 8.0 * len(means) * self.lane_count
        limits.require_memory(needed, "The distributions at all output times", "Ask for fewer.")
        self._mean = float(means[-1])
        self._begin(chebyshev_weights.weights(self._mean))
        self._outputs = OutputWeights(means[:-1], slack)
        rows = self._outputs.rows[self._outputs.nodes]
        counts = self._outputs.counts[self._outputs.nodes]
        self._node_sums = np.outer(rows[:, :1], self._start)
        batch = int(np.clip(_FLOATS_PER_BATCH / self.lane_count, _SMALLEST_BATCH, _LARGEST_BATCH))
        basis = np.empty(batch * self.lane_count if len(rows) else 0)
        while self.order + 1 < len(self._weights):
            # Early outputs need few terms.
            first_open = int(counts.searchsorted(self.order + 1, "right"))
            added = self._extend(batch, basis if first_open < len(rows) else basis[:0])
            weights = np.ascontiguousarray(rows[first_open:, added])
            combine(weights, basis, self._node_sums[first_open:], False)
            ruined = not self.last_norm * max(self._weights[self.order], _LEAST_WEIGHT) < 1
            if ruined or self.residual() < _RESIDUAL_SHARE * allowed:
                return
            on_batch()

    def residual(self) -> float:
        """The error at the end of the step that comes from stopping at this term."""
        return self.last_norm * weight_integral(self._weights, self.order - 1)

    def errors(self) -> tuple[Array, Array, Array]:
        """Return for each sum what it missed, its rounding, and the error of mixing it."""
        norms, masses = self._norms_and_masses()
        at_end = sum_error(self._weights, self._mean, norms, masses, self._mass)
        table = np.vstack([self._outputs.errors(norms, masses, self._mass), [*at_end, 0.0]])
        return table[:, MISSED], table[:, ROUNDING], table[:, MIXING]

    def missed_after(self, jumps: float) -> float:
        """What a sum of these terms would miss in a step of so many `jumps`."""
        norms, masses = self._norms_and_masses()
        return sum_error(chebyshev_weights.weights(jumps), jumps, norms, masses, self._mass)[0]

    def distributions(self) -> tuple[Array, Callable[[Array], Array]]:
        """Return the sums by rows, without negative rounding noise, and the function that lists a row by state."""
        found = np.empty((len(self._outputs.means) + 1, self.lane_count))
        if self._outputs.mixture.size:
            combine(self._outputs.mixture, self._node_sums.ravel(), found[:-1], True)
        else:
            np.maximum(self._node_sums, 0, out=found[:-1])
        np.maximum(self._sum_at_end, 0, out=found[-1])
        columns = np.zeros(self._blocked.size, np.int32)
        columns[self._lanes] = np.arange(self.lane_count)
        return found, partial(np.take, indices=columns[self._blocked.lanes])

    def _begin(self, weights: Array) -> None:
        self._weights = weights
        self._terms = np.full((len(weights), MASS + 1), self._start.sum())
        self._terms[:, WEIGHT] = weights
        self._sum_at_end[:] = weights[0] * self._start

    def _extend(self, count: int, basis: Array) -> slice:
        """Add up to `count` terms, and return their numbers."""
        added = slice(self.order + 1, min(self.order + 1 + count, len(self._terms)))
        blocks = self._blocked.blocks
        terms = self._terms[added]
        recur(blocks, self._active, self._latest_two, self.rate, self.order, terms, self._sum_at_end, basis)
        self.order = added.stop - 1
        return added

    def _norms_and_masses(self) -> tuple[Array, Array]:
        made = self._terms[: self.order + 1]
        return made[:, NORM].copy(), made[:, MASS].copy()
