"""The law of a time of arrival from its first instants, jump by jump. No term is negative, so no digit is lost."""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.longrun.absorption import TransientChain

_WORK_A_CALL = 1e8
# Subnormal numbers would slow every operation on them a hundredfold.
_NEGLIGIBLE = 1e-305


class Jumps:
    """The uniformized chain, which jumps at one `rate` in all states; or the discrete chain itself, in steps."""

    def __init__(self, journey: TransientChain) -> None:
        exit_rates = journey.generator.exit_rates
        self.discrete = bool(journey.dt)
        self.rate = 1.0 if self.discrete else 1.01 * float(exit_rates.max())
        step = journey.off_diagonal.tocsr() / self.rate
        self._step = step.indptr.astype(np.uint64), step.indices.astype(np.uint32), step.data
        self._staying, self._arriving = (
            np.maximum(1 - exit_rates / self.rate, 0),
            journey.absorption_rates.copy(),
        )
        self.cost = step.nnz + 2 * len(exit_rates)

    def needed(self, span: float) -> int:
        """The number of jumps past which the chance of more in this span is below the range of floats."""
        mean = self.rate * span
        return int(mean if self.discrete else mean + 38 * math.sqrt(mean) + 500) + 1

    def follow(self, start: Array, span: float) -> tuple[Array, Array]:
        """Return (arrived, on the way, flux) after each number of jumps, and the vector after `span`.

        A vector lists the mass in each state, then the mass that has arrived.
        """
        count, mean = self.needed(span), self.rate * span
        if self.discrete:
            weights = np.r_[np.zeros(count - 1), 1.0]
        else:
            ratios = mean / np.arange(1, count)
            weights = np.r_[
                np.cumprod(1 / ratios[: int(mean)][::-1])[::-1], 1, np.cumprod(ratios[int(mean) :])
            ]
            weights[weights < _NEGLIGIBLE] = 0
        terms, vector, end = np.empty((count, 3)), start.copy(), np.zeros(len(start))
        stride = int(_WORK_A_CALL / self.cost) + 1
        for k in range(0, count, stride):
            chunk = slice(k, k + stride)
            _walk(
                *self._step,
                self._staying,
                self._arriving,
                self.rate,
                vector,
                weights[chunk],
                terms[chunk],
                end,
            )
        # The total is 1, and dividing by it undoes the slow drift from the rounded chances of staying.
        return terms / (terms[:, :1] + terms[:, 1:2]), end / end.sum()

    def curves(self, terms: Array, offsets: Array) -> Array:
        """Return (arrived, on the way, flux) at times within a span that `follow` gave the terms of."""
        if self.discrete:
            return np.asarray(terms[offsets.astype(np.int64)].T)
        found = np.empty((len(offsets), 3))
        for k in range(0, len(offsets), 4096):
            _mix(terms, terms.max(axis=0), self.rate * offsets[k : k + 4096], found[k : k + 4096])
        return found.T


@kernel
def _walk(
    starts: Array,
    sources: Array,
    chances: Array,
    staying: Array,
    arriving: Array,
    rate: float,
    vector: Array,
    weights: Array,
    terms: Array,
    end: Array,
) -> None:
    n = len(staying)
    after = np.empty(n)
    for k in range(len(weights)):
        mass = flux = 0.0
        for i in range(n):
            mass += vector[i]
            flux += arriving[i] * vector[i]
            total = staying[i] * vector[i]
            for entry in range(starts[i], starts[i + 1]):
                total += chances[entry] * vector[sources[entry]]
            after[i] = total if total > _NEGLIGIBLE else 0.0
        terms[k, 0], terms[k, 1], terms[k, 2] = vector[n], mass, flux
        if weights[k] > 0:
            for i in range(n + 1):
                end[i] += weights[k] * vector[i]
        for i in range(n):
            vector[i] = after[i]
        vector[n] += flux / rate


@kernel
def _mix(terms: Array, largest: Array, means: Array, found: Array) -> None:
    """Average the terms over Poisson laws, from the mode outward, until the rest cannot change a digit."""
    for point in range(len(means)):
        mean = means[point]
        mode = int(mean)
        total, a, b, c = 1.0, terms[mode, 0], terms[mode, 1], terms[mode, 2]
        for side in (-1, 1):
            k, weight = mode + side, 1.0
            while 0 <= k < len(terms) and weight > _NEGLIGIBLE:
                weight *= mean / k if side > 0 else (k + 1) / mean
                total += weight
                a, b, c = a + weight * terms[k, 0], b + weight * terms[k, 1], c + weight * terms[k, 2]
                rest = weight * 1e18
                if rest * largest[0] <= a and rest * largest[1] <= b and rest * largest[2] <= c and rest < 1:
                    break
                k += side
        found[point, 0], found[point, 1], found[point, 2] = a / total, b / total, c / total
