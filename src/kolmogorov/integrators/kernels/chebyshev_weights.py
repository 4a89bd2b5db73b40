"""The weights of a Chebyshev series, and bounds on what its sums miss.

    exp(m (x - 1)) = Σ_k c_k T_k(x),    c_0 = e^-m I_0(m),    c_k = 2 e^-m I_k(m),

where I_k is the modified Bessel function, and m = rate × time is the mean number of jumps.
"""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel

# The columns of a table of errors.
MISSED = 0  # What more terms, more blocks or a shorter step could reduce.
ROUNDING = 1
MIXING = 2  # From taking the sum as a mixture of others.

_EPS = float(np.finfo(float).eps)
# Below this mean, c_0 = 1 and c_1 = m to the last bit, and the recurrence could overflow in one step.
_TINY_MEAN = 1e-18
# The recurrence starts at 1/_HUGE, and is scaled back to that whenever it passes _HUGE.
_HUGE = 1e100
_RESCALE = 1e-200


@kernel
def fill_weights(mean: float, weights: Array) -> None:
    """Write the first c_k, by Miller's backward recurrence I_{k-1} = I_{k+1} + (2k/m) I_k and Σ c_k = 1."""
    if mean < _TINY_MEAN:
        weights[:] = 0
        weights[0] = 1.0
        weights[1] = mean
        return
    # Start so far beyond the last weight that the arbitrary start has died out by then.
    start = weights.size + int(1.5 * math.sqrt(mean)) + 12
    slope = 2 / mean
    following = 0.0
    current = 1 / _HUGE
    summed = 0.0
    for k in range(start, 0, -1):
        if current > _HUGE:
            following *= _RESCALE
            current *= _RESCALE
            summed *= _RESCALE
            weights[k + 1 :] *= _RESCALE
        if k < weights.size:
            weights[k] = current
        summed += current
        following, current = current, following + k * slope * current
    weights[0] = current / 2
    weights *= 1 / (summed + current / 2)


@kernel
def fill_rows(means: Array, counts: Array, rows: Array) -> None:
    """Write the first `counts[j]` weights of `means[j]` to row j."""
    for j in range(means.size):
        fill_weights(means[j], rows[j, : counts[j]])


@kernel
def weight_integral(weights: Array, k: int) -> float:
    """Bound the integral of c_k over the step, which is 2 Σ (j - k) c_j over j > k.

    The ratios of successive weights fall, so a geometric series lies above them.
    """
    if k == 0:
        return np.inf
    ratio = weights[k + 1] / weights[k] if weights[k] else 0.0
    return float(2 * weights[k + 1] / (1 - ratio) ** 2)


@kernel
def sum_error(weights: Array, mean: float, norms: Array, masses: Array, mass: float) -> tuple[float, float]:
    """Return the `MISSED` and the `ROUNDING` error of a sum of terms with these L1 `norms` and `masses`.

    `mass` is that of the start. What the sum lacks of it has left the blocks.
    """
    last = min(weights.size, norms.size) - 1
    summed_norm = 0.0
    summed_mass = 0.0
    for k in range(last + 1):
        summed_norm += weights[k] * norms[k]
        summed_mass += weights[k] * masses[k]
    residual = max(norms[last - 1], norms[last]) * weight_integral(weights, last - 1)
    residual += weights[last] * norms[last]
    # The rounding of terms of norm 1. Those past 8√m have no weight to speak of.
    unavoidable = _EPS * (4 + math.sqrt(mean * min(last, 8 * math.sqrt(mean))) / 8)
    error = abs(mass - summed_mass) + 2 * residual + unavoidable * summed_norm
    # Rounding shows twice: in the last part, and in the mass. If the terms grow, a shorter step rounds less.
    rounding = min(2 * unavoidable, error)
    return error - rounding, rounding


@kernel
def interpolative_decomposition(rest: Array, threshold: float, mixture: Array, nodes: Array) -> int:
    """Find rows `nodes` of the matrix `rest` such that it is about `mixture` times them. Returns their number.

    This is Gaussian elimination with full pivoting, until no entry of `rest` is above `threshold`.
    """
    for count in range(nodes.size):
        row, column = divmod(np.abs(rest).argmax(), rest.shape[1])
        if abs(rest[row, column]) <= threshold:
            return count
        nodes[count] = row
        pivot_row = rest[row].copy()
        # The pivot row, as a combination of the nodes' original rows.
        pivot_mixture = -mixture[row]
        pivot_mixture[count] = 1
        for j in range(len(rest)):
            rest_row = rest[j]
            mixture_row = mixture[j]
            multiplier = rest_row[column] / pivot_row[column]
            for k in range(pivot_row.size):
                rest_row[k] -= multiplier * pivot_row[k]
            for k in range(count + 1):
                mixture_row[k] += multiplier * pivot_mixture[k]
    return nodes.size


@kernel
def fill_errors(
    rows: Array,
    counts: Array,
    means: Array,
    nodes: Array,
    mixture: Array,
    norms: Array,
    masses: Array,
    mass: float,
    errors: Array,
) -> None:
    """Write the table of `errors` of the sums with these `rows` of weights. `mixture` is empty if none is mixed."""
    length = min(rows.shape[1], norms.size)
    used_norms = norms[:length]
    node_norms = np.zeros(nodes.size)
    for i in range(nodes.size):
        node_norms[i] = (rows[nodes[i], :length] * used_norms).sum()
    for j in range(means.size):
        errors[j, MISSED], errors[j, ROUNDING] = sum_error(
            rows[j, : counts[j]], means[j], norms, masses, mass
        )
        if mixture.size:
            difference = rows[j, :length].copy()
            _subtract_mixture(difference, mixture[j], nodes, rows, counts)
            # The rounding of the mixture, and then what its weights miss, term by term.
            errors[j, MIXING] = 8 * _EPS * (np.abs(mixture[j]) * node_norms).sum()
            errors[j, MIXING] += _weighted_norm(difference, used_norms)


@kernel
def _subtract_mixture(difference: Array, shares: Array, nodes: Array, rows: Array, counts: Array) -> None:
    """Subtract `shares` of the nodes' rows, four in a pass. The last pass is filled up with shares of 0."""
    for i in range(nodes.size - 1, -1, -4):
        row0 = rows[nodes[i]]
        row1 = rows[nodes[max(i - 1, 0)]]
        row2 = rows[nodes[max(i - 2, 0)]]
        row3 = rows[nodes[max(i - 3, 0)]]
        share0 = shares[i]
        share1 = shares[i - 1] if i > 0 else 0.0
        share2 = shares[i - 2] if i > 1 else 0.0
        share3 = shares[i - 3] if i > 2 else 0.0
        # The nodes are sorted, so the first of the four rows is the longest.
        for k in range(min(difference.size, counts[nodes[i]])):
            difference[k] -= (share0 * row0[k] + share1 * row1[k]) + (share2 * row2[k] + share3 * row3[k])


def _plain_weighted_norm(weights: Array, norms: Array) -> float:
    summed = 0.0
    for k in range(norms.size):
        summed += abs(weights[k]) * norms[k]
    return summed


# The terms are positive, so their order hardly matters, and a free order lets the loop use vectors.
_weighted_norm = kernel(_plain_weighted_norm, fastmath={"reassoc"})
