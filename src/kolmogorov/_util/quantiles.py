"""Quantiles of values that have weights."""

import numpy as np
from numpy.typing import ArrayLike

from kolmogorov._util.arrays import Array


def weighted_quantiles(values: Array, weights: Array, shares: ArrayLike) -> Array:
    """Return, for each of `shares`, the smallest value with that share of the total weight at or below it."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return np.asarray(values[order[np.searchsorted(below, np.asarray(shares) * below[-1])]])
