"""Which power steps a Poisson-weighted sum needs, and the error of leaving out the rest.

Each tail of a Poisson distribution of mean m is cut by Bernstein's inequality,

    P(N ≥ m + x) ≤ exp(-x² / (2m + 2x/3)),    P(N ≤ m - x) ≤ exp(-x² / 2m).

Between the cuts it may do to take every s-th step, s times over. That adds the terms exp(m(ωP - I)) for the s-th
roots of unity ω ≠ 1. If every state stays put with a probability of at least a, each of those terms has an L1 norm
of at most exp(-m a (1 - Re ω)).
"""

import math
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array

# Bernstein is loose below this mean. There the tail past k is below m^k/k!, and so below (e m/k)^k.
_SMALL_MEAN = 1e-2
_LONGEST_STRIDE = 128
# Each term that a stride adds is kept this many factors of e below the tail, since there may be 127 of them.
_STRIDE_MARGIN = 5
_TINY = 1e-300


class Ranges(NamedTuple):
    """For each Poisson mean: the first and last step, the stride between those taken, and the L1 error."""

    lefts: Array
    rights: Array
    strides: Array
    errors: Array


def ranges(means: Array, staying: float, tail: float) -> Ranges:
    """Cut each tail at mass `tail`, and take the longest stride that costs no more. `staying` is the a above."""
    depth = -math.log(tail)
    lefts = np.maximum(np.floor(means - np.sqrt(2 * depth * means)), 0)
    rights = np.ceil(means + depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * means))
    small = means < _SMALL_MEAN
    rights[small] = np.ceil(depth / -np.log(np.maximum(means[small], _TINY) * math.e)) + 1
    rights = np.maximum.accumulate(rights)
    # The least 1 - Re ω that is allowed. It cannot be more than 2.
    gap = (depth + _STRIDE_MARGIN) / np.maximum(means * staying, _TINY)
    longest = np.where(gap < 2, 2 * np.pi / np.arccos(1 - np.minimum(gap, 2)), 1)
    strides = 2 ** np.floor(np.log2(np.minimum(longest, _LONGEST_STRIDE))).astype(np.int64)
    # The weights are scaled to sum to 1, which doubles whatever they miss.
    errors = 2 * tail * (2 * strides + 1)
    return Ranges(lefts.astype(np.int64), rights.astype(np.int64), strides, errors)


def single_steps(steps: Array) -> Ranges:
    """Return the ranges of a discrete chain, whose every sum is one step."""
    whole = np.rint(steps).astype(np.int64)
    return Ranges(whole, whole, np.ones_like(whole), np.zeros(len(whole)))


def first_mean_after(step: int, tail: float) -> float:
    """Return a mean whose sum needs no step before `step`."""
    half = math.sqrt(-math.log(tail) / 2)
    return (half + math.sqrt(half**2 + step + 1)) ** 2
