"""The recurrence of `taylor`."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.simd import LANES, fma, load, spread, store, total


@kernel
def series(
    starts: Array,
    sources: Array,
    coefficients: Array,
    shift: float,
    shares: Array,
    allowed: float,
    laws: Array,
) -> tuple[int, float, float]:
    """Replace each row of `laws`, which holds the start, by the law at that one of the `shares` of the step.

    Returns the number of terms, the size of those left out, and the size of all together.
    """
    n = laws.shape[1]
    # Lane i of a state holds its term of i orders ago. One spare block in front lets a load shift the lanes.
    old, new = np.zeros((n + 1) * LANES), np.zeros((n + 1) * LANES)
    latest, weights = np.empty(n), np.empty(shares.size)
    for i in range(n):
        old[(i + 1) * LANES] = laws[0, i]
    for j in range(shares.size):
        weights[j] = np.exp(-shift * shares[j])
        for i in range(n):
            laws[j, i] *= weights[j]
    scale, order, bulk, recent = np.exp(-shift), 0, 1.0, 1.0
    while order < shift + LANES or (recent * (1 + shift**0.5) > allowed and bulk < 1e6):
        order += 1
        size = 0.0
        for i in range(n):
            gathered = spread(0.0)
            for k in range(starts[i], starts[i + 1]):
                gathered = fma(load(coefficients, k * LANES), load(old, (sources[k] + 1) * LANES), gathered)
            term = total(gathered) / order
            term = term if abs(term) > 1e-200 else 0.0
            store(new, (i + 1) * LANES, load(old, (i + 1) * LANES - 1))
            new[(i + 1) * LANES] = latest[i] = term
            size += abs(term)
        for j in range(shares.size):
            weights[j] *= shares[j]
            if weights[j] * size > 1e-25:
                for i in range(n):
                    laws[j, i] += weights[j] * latest[i]
        old, new = new, old
        bulk += size * scale
        # One small term proves nothing when Q(t) starts at zero, so remember the last few.
        recent = max(size * scale, recent * 0.25 if order > LANES else 0.0)
    return order, recent * (1 + shift**0.5), bulk
