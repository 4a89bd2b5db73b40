"""The distribution of a time of arrival in its first instants, by uniformization that drops nothing.

The integrators drop mass within a budget, which suits an absolute tolerance. Here every state is kept and no term is
negative, so a cdf of 1e-200 has all its digits.
"""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.longrun.absorption import TransientChain

# Kernels return to Python, for Ctrl-C, after so many operations or so many times.
_WORK_PER_CALL = 1e8
_TIMES_PER_CALL = 4096
# Subnormal numbers would slow every operation on them a hundredfold.
_NEGLIGIBLE = 1e-305
# A little above the largest exit rate, so that no probability of staying is all rounding.
_HEADROOM = 1.01
# A Poisson tail is below the range of floats after this many standard deviations and so many more terms.
_TAIL_WIDTH = 38
_TAIL_TERMS = 500
# A term this many times smaller than a sum cannot change a digit of it, even with all those after it.
_UNSEEN = 1e18


class Jumps:
    """The uniformized chain, which jumps at one `rate` in all states; or the discrete chain itself, in steps.

    `cost` is the number of operations in a jump.
    """

    def __init__(self, chain: TransientChain) -> None:
        exit_rates = chain.generator.exit_rates
        self.discrete = bool(chain.dt)
        self.rate = 1.0 if self.discrete else _HEADROOM * float(exit_rates.max())
        step = chain.off_diagonal.tocsr() / self.rate
        staying = np.maximum(1 - exit_rates / self.rate, 0)
        # Unsigned indices spare Numba's test for negative ones.
        rows = step.indptr.astype(np.uint64), step.indices.astype(np.uint32), step.data
        self._arrays = (*rows, staying, chain.absorption_rates.copy())
        self.cost = step.nnz + 2 * len(exit_rates)

    def needed(self, span: float) -> int:
        """The number of jumps past which the probability of more in this span is below the range of floats."""
        mean = self.rate * span
        return int(mean if self.discrete else mean + _TAIL_WIDTH * math.sqrt(mean) + _TAIL_TERMS) + 1

    def follow(self, start: Array, span: float) -> tuple[Array, Array]:
        """Return (arrived, on the way, flux) after each number of jumps, and the vector after `span`.

        A vector lists the mass in each state, then the mass that has arrived.
        """
        count = self.needed(span)
        weights = (
            np.r_[np.zeros(count - 1), 1.0] if self.discrete else _poisson_weights(self.rate * span, count)
        )
        terms = np.empty((count, 3))
        vector = start.copy()
        end = np.zeros(len(start))
        stride = int(_WORK_PER_CALL / self.cost) + 1
        for k in range(0, count, stride):
            chunk = slice(k, k + stride)
            _walk(*self._arrays, self.rate, vector, weights[chunk], terms[chunk], end)
        # The total is 1, and dividing by it undoes the slow drift from the rounded probabilities of staying.
        return terms / (terms[:, :1] + terms[:, 1:2]), end / end.sum()

    def curves(self, terms: Array, offsets: Array) -> Array:
        """Return (arrived, on the way, flux) at times within a span that `follow` gave the terms of."""
        if self.discrete:
            return np.asarray(terms[offsets.astype(np.int64)].T)
        found = np.empty((len(offsets), 3))
        for k in range(0, len(offsets), _TIMES_PER_CALL):
            chunk = slice(k, k + _TIMES_PER_CALL)
            _mix(terms, terms.max(axis=0), self.rate * offsets[chunk], found[chunk])
        return found.T


def _poisson_weights(mean: float, count: int) -> Array:
    """The first Poisson probabilities, over that of the mode."""
    mode = int(mean)
    ratios = mean / np.arange(1, count)
    below_mode = np.cumprod(1 / ratios[:mode][::-1])[::-1]
    weights: Array = np.r_[below_mode, 1, np.cumprod(ratios[mode:])]
    weights[weights < _NEGLIGIBLE] = 0
    return weights


@kernel
def _walk(
    starts: Array,
    sources: Array,
    probabilities: Array,
    staying: Array,
    absorption_rates: Array,
    rate: float,
    vector: Array,
    weights: Array,
    terms: Array,
    end: Array,
) -> None:
    """Take a jump for each of the `weights`. Write the three `terms` before each, and add the vector to `end`."""
    n = len(staying)
    after = np.empty(n)
    for k in range(len(weights)):
        mass = 0.0
        flux = 0.0
        for i in range(n):
            mass += vector[i]
            flux += absorption_rates[i] * vector[i]
            total = staying[i] * vector[i]
            for entry in range(starts[i], starts[i + 1]):
                total += probabilities[entry] * vector[sources[entry]]
            after[i] = total if total > _NEGLIGIBLE else 0.0
        terms[k, 0] = vector[n]
        terms[k, 1] = mass
        terms[k, 2] = flux
        if weights[k] > 0:
            for i in range(n + 1):
                end[i] += weights[k] * vector[i]
        for i in range(n):
            vector[i] = after[i]
        vector[n] += flux / rate


@kernel
def _mix(terms: Array, largest: Array, means: Array, found: Array) -> None:
    """Average the terms with Poisson weights, from the mode outward, until the rest cannot change a digit."""
    for point in range(len(means)):
        mean = means[point]
        mode = int(mean)
        total = 1.0
        arrived = terms[mode, 0]
        on_way = terms[mode, 1]
        flux = terms[mode, 2]
        for side in (-1, 1):
            k = mode + side
            weight = 1.0
            while 0 <= k < len(terms) and weight > _NEGLIGIBLE:
                weight *= mean / k if side > 0 else (k + 1) / mean
                total += weight
                arrived += weight * terms[k, 0]
                on_way += weight * terms[k, 1]
                flux += weight * terms[k, 2]
                rest = weight * _UNSEEN
                masses_done = rest * largest[0] <= arrived and rest * largest[1] <= on_way
                if rest < 1 and masses_done and rest * largest[2] <= flux:
                    break
                k += side
        found[point, 0] = arrived / total
        found[point, 1] = on_way / total
        found[point, 2] = flux / total
