"""The terms of the Taylor series of u(s) = exp(σs) p(s), where dp/ds = Q(s) p and Q(s) + σI = Σ_j A_j s^j:

    u_k = (A_0 u_{k-1} + A_1 u_{k-2} + ... + A_7 u_{k-8}) / k.

The eight coefficients of a matrix entry fill one vector, as do the eight latest terms of a state.
"""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.simd import LANES, fma, load, spread, store, total

# Smaller entries are set to 0, because subnormal numbers are slow.
_TINY = 1e-200
# A term with a smaller norm than this cannot change a sum of norm 1.
_NEGLIGIBLE = 1e-25
# If the terms add up to this, cancellation has ruined the step, and more terms are of no use.
_DIVERGED = 1e6
# One small term proves nothing when Q starts at zero. So the norms of earlier ones count too, fading by this a term.
_FADING = 0.25


@kernel
def sum_series(
    starts: Array,
    sources: Array,
    coefficients: Array,
    shift: float,
    fractions: Array,
    tolerance: float,
    vectors: Array,
) -> tuple[int, float, float]:
    """Replace each row of `vectors`, which holds p(0), by p at that one of the `fractions` of the step.

    `starts` and `sources` are the CSR pattern of A, `coefficients` is entries × 8, and `shift` is σ. Returns the
    number of terms, an estimate of the norm of those left out, and the sum of the norms of those taken.
    """
    n = vectors.shape[1]
    # Lane i of a state holds its term of i orders ago. One spare block in front lets a load shift the lanes.
    old = np.zeros((n + 1) * LANES)
    new = np.zeros((n + 1) * LANES)
    latest = np.empty(n)
    weights = np.empty(fractions.size)
    for i in range(n):
        old[(i + 1) * LANES] = vectors[0, i]
    for j in range(fractions.size):
        weights[j] = np.exp(-shift * fractions[j])
        for i in range(n):
            vectors[j, i] *= weights[j]
    scale = np.exp(-shift)
    # The terms fall off like a Poisson distribution of mean σ, whose tail is about √σ terms long.
    tail_length = 1 + shift**0.5
    order = 0
    summed_norm = 1.0
    recent_norm = 1.0
    while order < shift + LANES or (recent_norm * tail_length > tolerance and summed_norm < _DIVERGED):
        order += 1
        norm = 0.0
        for i in range(n):
            products = spread(0.0)
            for k in range(starts[i], starts[i + 1]):
                products = fma(load(coefficients, k * LANES), load(old, (sources[k] + 1) * LANES), products)
            term = total(products) / order
            term = term if abs(term) > _TINY else 0.0
            store(new, (i + 1) * LANES, load(old, (i + 1) * LANES - 1))
            new[(i + 1) * LANES] = term
            latest[i] = term
            norm += abs(term)
        for j in range(fractions.size):
            weights[j] *= fractions[j]
            if weights[j] * norm > _NEGLIGIBLE:
                for i in range(n):
                    vectors[j, i] += weights[j] * latest[i]
        old, new = new, old
        summed_norm += norm * scale
        faded = recent_norm * _FADING if order > LANES else 0.0
        recent_norm = max(norm * scale, faded)
    return order, recent_norm * tail_length, summed_norm
