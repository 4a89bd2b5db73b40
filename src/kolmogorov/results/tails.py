"""How far the unresolved tail of a distribution could move an expectation.

An L1 error limits probabilities, but not E[Y] for an unbounded Y: a mass of 4e-9 holds 4% of the mean of a
Pareto tail with index 1.2. So let Q(u) be the value that |Y| exceeds with probability u, and E|Y| = ∫ Q du.
From one decade of u to the next, the increments of Q grow by a nearly constant factor: 10^(1/α) for a power
tail of index α, and 1 for an exponential tail (Pickands' estimator in extreme value theory). Where the
solver has cut the tail off, or has left noise in it, that trend breaks. The estimate is the area between
the computed Q and the trend, from the break on.
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.quantiles import weighted_quantiles

# Weights below this are about to underflow, and are left out.
_SMALLEST_WEIGHT = 1e-290
# The trend is first read at 100, 10 and 1 times the error. All three must lie in the tail.
_SHALLOWEST = 3e-3
_TREND_POINTS = 3
# A solver that drops mass as it goes thins the tail so smoothly that no break shows. So the computed tail is
# followed for only this many decades below the error.
_TRUSTED_DECADES = 4
# In normal, log-normal and Poisson tails the growth changes by less than this factor in a decade.
_BREAK = 1.25
# At a growth of 10 the expectation is infinite. The cap keeps a mere step in Q from counting as that.
_FASTEST_GROWTH = 9.0
_DECADES_EXTRAPOLATED = 40
# A cut flattens Q somewhat before the trend breaks, so the trend is too low.
_SAFETY = 3.0
# With that cap on the growth, the estimate stays below about this many times error × the largest value.
_AMPLIFICATION = 1e3
# What rounding alone can take from a total mass of 1.
_ROUNDING = 4e-15


def tail_effect(
    values: Array, weights: Array, error: float, negligible: float, accurate_tail: bool = False
) -> float:
    """Estimate by how much the tail could change `weights @ values`.

    Parameters
    ----------
    error
        The L1 error of `weights`.
    negligible
        An effect that is plainly below this is returned as 0, which saves sorting the values.
    accurate_tail
        Whether the smallest weights are known to as many digits as the largest.
    """
    sizes = np.abs(values)
    if _AMPLIFICATION * error * float(sizes.max(initial=0.0)) <= negligible:
        return 0.0
    levels, quantiles = _upper_quantiles(sizes, np.abs(weights), min(error, _SHALLOWEST))
    effect = _gap_from_trend(levels, quantiles, len(levels) if accurate_tail else _TRUSTED_DECADES)
    missing = min(1 - weights.sum(), error)
    if missing > _ROUNDING and not accurate_tail:
        # Mass that was dropped is taken to lie where the tail is as light as that mass.
        effect += missing * np.interp(-np.log(missing), -np.log(levels), quantiles)
    return float(_SAFETY * effect)


class ExponentialMean(NamedTuple):
    """E[exp(s X)], and the terms and weights of that sum when it is scaled to 1."""

    mean: float
    terms: Array
    weights: Array


def exponential_mean(slope: float, points: Array, weights: Array) -> ExponentialMean:
    """Return E[exp(slope X)] over `points` (n × 1)."""
    held = np.abs(weights) > _SMALLEST_WEIGHT
    weights = weights[held]
    with np.errstate(over="ignore", invalid="ignore"):
        exponents = slope * points[held, 0].astype(float)
        # With the largest weight × term scaled to 1, no term overflows.
        shift = np.max(exponents + np.log(np.abs(weights)))
        terms = np.exp(exponents - shift)
        total = weights @ terms
        return ExponentialMean(float(np.exp(shift + np.log(total))), terms / total, weights)


def typical_departure(values: Array, terms: Array, weights: Array, counts: bool) -> float:
    """The size of `terms` in the states whose value is not the median one.

    Once nearly every run has died out, the mean is 0 but for a tail. It is then judged against a run that has
    not: the smallest such for `counts`, and otherwise the median.
    """
    away = values != _median(values, weights)
    if not away.any():
        return 0.0
    sizes = np.abs(terms[away])
    return float(sizes.min()) if counts else _median(sizes, weights[away])


def _median(values: Array, weights: Array) -> float:
    return float(weighted_quantiles(values, np.abs(weights), 0.5))


def _gap_from_trend(levels: Array, quantiles: Array, trusted_decades: int) -> float:
    """The area between Q and its trend, beyond the last of `levels` up to which the trend holds."""
    steps = np.diff(quantiles)
    with np.errstate(all="ignore"):
        growth = np.nan_to_num(steps[1:] / steps[:-1])
        change = growth[1:] / growth[:-1]
    steady = (change > 1 / _BREAK) & (change < _BREAK)
    followed = int(np.argmin(np.r_[steady[:trusted_decades], False]))
    last = followed + _TREND_POINTS - 1

    decades = np.arange(1, max(_DECADES_EXTRAPOLATED, len(levels) - last))
    shares = 10.0**-decades
    rise = np.cumsum(min(growth[followed], _FASTEST_GROWTH) ** decades)
    # Each factor is scaled down before the product is taken, so that far decades do not overflow.
    trend = (levels[last] * quantiles[last]) * shares + (levels[last] * steps[last - 1]) * (rise * shares)
    computed = levels[last] * quantiles[np.minimum(last + decades, len(levels) - 1)] * shares
    return float(np.log(10) * np.abs(trend - computed).sum())


def _upper_quantiles(sizes: Array, weights: Array, error: float) -> tuple[Array, Array]:
    """The levels u = 100 error, 10 error, ... until past the last state, and Q(u) at each."""
    held = weights > _SMALLEST_WEIGHT
    distinct, index = np.unique(sizes[held], return_inverse=True)
    masses = np.bincount(index, weights[held])[::-1]
    # Each value stands in the middle of its own mass, and logarithms are interpolated: Q of counts is then smooth.
    beyond = np.cumsum(masses) - masses / 2
    logarithms = np.log(np.maximum(distinct[::-1], np.finfo(float).tiny))

    decades_below_error = max(np.log10(error / beyond[0]), 0.0)
    levels = 100 * error * 10.0 ** -np.arange(_TREND_POINTS + np.ceil(decades_below_error) + 1)
    return levels, np.exp(np.interp(np.log(levels), np.log(beyond), logarithms))
