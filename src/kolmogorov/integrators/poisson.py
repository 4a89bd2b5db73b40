"""Which steps of a uniformized chain a Poisson-weighted sum needs, and the error of leaving out the rest."""

import math
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array


class Ranges(NamedTuple):
    """For each Poisson mean: the first and last step, the stride between those taken, and the L1 error."""

    lefts: Array
    rights: Array
    strides: Array
    errors: Array


def ranges(means: Array, laziness: float, tail: float) -> Ranges:
    """Cut each tail at mass `tail`, by Bernstein's inequality, and take as few steps as cost that again.

    Taking every s-th step, s times over, adds the terms exp(m(ωP - I)) for the s-th roots of unity ω ≠ 1. If every
    state stays with a chance of `laziness` or more, each has an L1 norm of at most exp(-m·laziness·(1 - Re ω)).
    """
    depth = -math.log(tail)
    lefts = np.maximum(np.floor(means - np.sqrt(2 * depth * means)), 0)
    rights = np.ceil(means + depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * means))
    # Bernstein is loose for small means, where the tail past k is below m^k/k!, and so below (e·m/k)^k.
    few = means < 1e-2
    rights[few] = np.ceil(depth / -np.log(np.maximum(means[few], 1e-300) * math.e)) + 1
    gap = (depth + 5) / np.maximum(means * laziness, 1e-300)
    widest = np.where(gap < 2, 2 * np.pi / np.arccos(1 - np.minimum(gap, 2)), 1)
    strides = 2 ** np.floor(np.log2(np.minimum(widest, 128))).astype(np.int64)
    rights = np.maximum.accumulate(rights)
    # The weights are scaled to sum to 1, which doubles whatever they miss.
    return Ranges(lefts.astype(np.int64), rights.astype(np.int64), strides, 2 * tail * (2 * strides + 1))


def first_mean_after(step: int, tail: float) -> float:
    """Return a mean whose sum needs no step before `step`."""
    half = math.sqrt(-math.log(tail) / 2)
    return (half + math.sqrt(half**2 + step + 1)) ** 2
