"""Tests of counts in cells against the masses of those cells.

None rests on a limit of many draws: if the draws are independent, and their true distribution lies within the
total-variation distance `error` of `masses`, each p-value is below any level with at most that chance.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from kolmogorov._util.arrays import Array

CLIP = 4
"""Scores count up to this many standard deviations."""

# Scores are rounded to so many levels for each standard deviation.
_LEVELS_PER_STD = 8
_LEVELS = np.arange(-CLIP * _LEVELS_PER_STD, CLIP * _LEVELS_PER_STD + 1)
# The exponents among which Chernoff's bound takes its best.
_CHERNOFF_EXPONENTS = np.geomspace(1e-5, 30, 80)
# Below this the Fourier transform's rounding would hide a tail, and Chernoff's bound serves instead.
_LEAST_TRANSFORMED = 1e-10
# By Bernstein's inequality, less than 1e-15 lies farther from the mean than √(72 × variance) + 24 × range.
_BERNSTEIN_VARIANCES = 72
_BERNSTEIN_RANGES = 24
# Frequencies whose power falls below exp(-45) add nothing.
_FADED = 45
# A part is split only if so many draws are expected in it, and at most so often.
_FEWEST_TO_SPLIT = 10
_DEEPEST = 8
# Normal scores stop at this tail, so that no rare cell rules their sum.
_OUTERMOST_LEVEL = 1e-3
_LEAST_P_VALUE = 1e-300


def binomial(
    count: Array | float, draws: Array | float, chance: Array | float, error: Array | float
) -> Array:
    """Return two-sided p-values of binomial counts, where each chance is known to within `error`."""
    others = np.asarray(draws - count, float)
    count = np.asarray(count, float)
    lowest = np.clip(chance - error, 0, 1)
    highest = np.clip(chance + error, 0, 1)
    as_many = np.where(count > 0, special.betainc(np.maximum(count, 1), others + 1, highest), 1.0)
    as_few = np.where(others > 0, special.betaincc(count + 1, np.maximum(others, 1), lowest), 1.0)
    return np.asarray(np.minimum(1.0, 2 * np.minimum(as_many, as_few)))


def score_sum(scores: Array, masses: Array, counts: Array, error: float) -> tuple[float, int]:
    """Test the sum of a score over the draws. Return the two-sided p-value, and the sign of the excess.

    The scores are standardised, clipped and rounded to a lattice, on which the sum has an exact distribution.
    """
    centred = scores - masses @ scores
    std = np.sqrt(masses @ centred**2)
    levels = np.rint(_LEVELS_PER_STD * np.clip(centred / (std or 1.0), -CLIP, CLIP)).astype(np.int64)
    draws = int(counts.sum())
    total = int(counts @ levels)
    sign = 1 if total > draws * (masses @ levels) else -1
    pmf = np.bincount(sign * levels - _LEVELS[0], masses, len(_LEVELS))
    # Of the distributions within `error`, the one with its lowest mass moved to the top has the largest sums.
    pmf = np.diff(np.maximum(np.cumsum(pmf) - error, 0), prepend=0)
    pmf[-1] += max(1 - pmf.sum(), 0)
    return min(1.0, 2 * _upper_tail(pmf, draws, sign * total)), sign


def _upper_tail(pmf: Array, draws: int, total: int) -> float:
    """A bound on the chance that the sum of the draws is `total` or more: their convolution, or Chernoff's."""
    with np.errstate(divide="ignore"):
        log_mgf = np.logaddexp.reduce(np.log(pmf) + np.outer(_CHERNOFF_EXPONENTS, _LEVELS), axis=1)
    chernoff = float(np.exp(min(0.0, (draws * log_mgf - _CHERNOFF_EXPONENTS * total).min())))
    if chernoff < _LEAST_TRANSFORMED:
        return chernoff
    mean = float(pmf @ _LEVELS)
    variance = pmf @ (_LEVELS - mean) ** 2
    # What lies beyond this reach wraps around.
    reach = int(np.sqrt(_BERNSTEIN_VARIANCES * draws * variance) + _BERNSTEIN_RANGES * len(_LEVELS))
    size = fft.next_fast_len(2 * reach + 1, real=True)
    spectrum = fft.rfft(pmf, size)
    kept = np.abs(spectrum) > np.exp(-_FADED / draws)
    spectrum[kept] = spectrum[kept] ** draws
    spectrum[~kept] = 0
    least_sum = round(draws * mean) - reach
    sums = np.roll(fft.irfft(spectrum, size), (draws * int(_LEVELS[0]) - least_sum) % size)
    tail = max(float(sums[max(total - least_sum, 0) :].sum()), 0.0)
    # The transforms round, and the power magnifies that with each draw.
    rounding = 1e-14 * (100 + draws)
    return min(chernoff, tail + rounding)


def rarest(masses: Array, counts: Array, error: float) -> tuple[float, int]:
    """Test the least likely cell that was drawn. Return the p-value and that cell."""
    drawn = np.flatnonzero(counts)
    cell = int(drawn[masses[drawn].argmin()])
    as_rare = min(float(masses[masses <= masses[cell]].sum()) + error, 1.0)
    at_least_once = special.betainc(1, counts.sum(), as_rare)
    return float(at_least_once), cell


def normal_scores(masses: Array) -> Array:
    """Return for ordered cells the normal quantile of the middle of each."""
    middles = (np.cumsum(masses) - masses / 2) / masses.sum()
    return np.asarray(special.ndtri(np.clip(middles, _OUTERMOST_LEVEL, 1 - _OUTERMOST_LEVEL)))


class Partition(NamedTuple):
    """Cells split again and again into halves of about equal mass.

    `squares` holds for each split the square of the normal score of its p-value, and `depths` its level.
    Given the splits above it, each is a binomial draw, so any sum of them is at most chi-squared.
    `leaves` lists the cells of each final part.
    """

    squares: Array
    depths: Array
    leaves: list[Array]

    def p_value(self, depth: float = np.inf) -> float:
        """Test the splits above a depth together."""
        squares = self.squares[self.depths < depth]
        return float(special.chdtrc(len(squares), squares.sum())) if len(squares) else 1.0


def partition(ranks: Array, masses: Array, counts: Array, error: float) -> Partition:
    """Split the cells, whose whole coordinates are the m × d `ranks`, across each axis in turn.

    Where the cuts lie depends on the masses alone.
    """
    draws = counts.sum()
    splits = []
    leaves = []
    waiting = [(np.arange(len(masses)), 0)]
    while waiting:
        cells, depth = waiting.pop()
        own = masses[cells]
        is_small = depth == _DEEPEST or own.sum() * draws < _FEWEST_TO_SPLIT
        lower = None if is_small else _lower_half(ranks[cells], own, depth, least_mass=0.5 / draws)
        if lower is None:
            leaves.append(cells)
            continue
        splits.append((counts[cells[lower]].sum(), counts[cells].sum(), own[lower].sum(), own.sum(), depth))
        waiting += [(cells[~lower], depth + 1), (cells[lower], depth + 1)]
    lower_count, count, lower_mass, mass, depths = np.array(splits, float).reshape(-1, 5).T
    p_values = binomial(lower_count, count, lower_mass / mass, error / mass)
    return Partition(special.ndtri(np.maximum(p_values, _LEAST_P_VALUE) / 2) ** 2, depths, leaves)


def _lower_half(ranks: Array, masses: Array, depth: int, least_mass: float) -> Array | None:
    """The cells below the most even cut of the first axis that has one with `least_mass` on both sides."""
    for turn in range(depth, depth + ranks.shape[1]):
        along = ranks[:, turn % ranks.shape[1]]
        along = along - along.min()
        below = np.cumsum(np.bincount(along, masses))
        smaller_side = np.minimum(below, below[-1] - below)
        if smaller_side.max() >= least_mass:
            return np.asarray(along <= smaller_side.argmax())
    return None
