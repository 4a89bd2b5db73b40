"""Tests of counts in cells against the masses of those cells.

None rests on a limit of many draws: if the draws are independent, and their true law lies within the
total-variation distance `error` of `masses`, each p-value is below any level with at most that chance.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from kolmogorov._util.arrays import Array

CLIP = 4
"""Scores count up to this many standard deviations."""

_STEPS = 8
_LEVELS = np.arange(-CLIP * _STEPS, CLIP * _STEPS + 1)
_SLOPES = np.geomspace(1e-5, 30, 80)
_FEWEST_TO_SPLIT = 10
_DEEPEST = 8


def binomial(
    count: Array | float, draws: Array | float, chance: Array | float, error: Array | float
) -> Array:
    """Return two-sided p-values of binomial counts, where each chance is known to within `error`."""
    count, others = np.asarray(count, float), np.asarray(draws - count, float)
    low, high = np.clip(chance - error, 0, 1), np.clip(chance + error, 0, 1)
    many = np.where(count > 0, special.betainc(np.maximum(count, 1), others + 1, high), 1.0)
    few = np.where(others > 0, special.betaincc(count + 1, np.maximum(others, 1), low), 1.0)
    return np.asarray(np.minimum(1.0, 2 * np.minimum(many, few)))


def score_sum(scores: Array, masses: Array, counts: Array, error: float) -> tuple[float, int]:
    """Test the sum of a score over the draws. Return the two-sided p-value, and the sign of the excess.

    The scores are standardised, clipped and rounded to a lattice, on which the sum has an exact law.
    """
    centred = scores - masses @ scores
    spread = np.sqrt(masses @ centred**2)
    levels = np.rint(_STEPS * np.clip(centred / (spread or 1.0), -CLIP, CLIP)).astype(np.int64)
    draws, total = int(counts.sum()), int(counts @ levels)
    sign = 1 if total > draws * (masses @ levels) else -1
    law = np.bincount(sign * levels - _LEVELS[0], masses, len(_LEVELS))
    # Of the laws within `error`, the one with its lowest mass moved to the top has the largest sums.
    law = np.diff(np.maximum(np.cumsum(law) - error, 0), prepend=0)
    law[-1] += max(1 - law.sum(), 0)
    return min(1.0, 2 * _upper_tail(law, draws, sign * total)), sign


def _upper_tail(law: Array, draws: int, total: int) -> float:
    """A bound, tight down to about 1e-10, on the chance that the sum of the draws is `total` or more."""
    with np.errstate(divide="ignore"):
        growth = np.logaddexp.reduce(np.log(law) + np.outer(_SLOPES, _LEVELS), axis=1)
    chernoff = float(np.exp(min(0.0, (draws * growth - _SLOPES * total).min())))
    if chernoff < 1e-10:
        return chernoff
    mean = float(law @ _LEVELS)
    # By Bernstein's inequality less than 1e-15 lies farther from the mean, and wraps around.
    reach = int(np.sqrt(72 * draws * (law @ (_LEVELS - mean) ** 2)) + 24 * len(_LEVELS))
    size = fft.next_fast_len(2 * reach + 1, real=True)
    spectrum = fft.rfft(law, size)
    kept = np.abs(spectrum) > np.exp(-45 / draws)
    spectrum[kept], spectrum[~kept] = spectrum[kept] ** draws, 0
    first = round(draws * mean) - reach
    sums = np.roll(fft.irfft(spectrum, size), (draws * int(_LEVELS[0]) - first) % size)
    return min(chernoff, max(float(sums[max(total - first, 0) :].sum()), 0.0) + 1e-14 * (100 + draws))


def rarest(masses: Array, counts: Array, error: float) -> tuple[float, int]:
    """Test the least likely cell that was drawn. Return the p-value and that cell."""
    drawn = np.flatnonzero(counts)
    cell = int(drawn[masses[drawn].argmin()])
    chance = min(float(masses[masses <= masses[cell]].sum()) + error, 1.0)
    return float(special.betainc(1, counts.sum(), chance)), cell


def normal_scores(masses: Array) -> Array:
    """Return for ordered cells the normal quantile of the middle of each."""
    middles = (np.cumsum(masses) - masses / 2) / masses.sum()
    return np.asarray(special.ndtri(np.clip(middles, 1e-3, 1 - 1e-3)))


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
    draws, splits, leaves = counts.sum(), [], []
    waiting = [(np.arange(len(masses)), 0)]
    while waiting:
        cells, depth = waiting.pop()
        own = masses[cells]
        small = depth == _DEEPEST or own.sum() * draws < _FEWEST_TO_SPLIT
        left = None if small else _half(ranks[cells], own, depth, 0.5 / draws)
        if left is None:
            leaves.append(cells)
            continue
        splits.append((counts[cells[left]].sum(), counts[cells].sum(), own[left].sum(), own.sum(), depth))
        waiting += [(cells[~left], depth + 1), (cells[left], depth + 1)]
    count, total, part, whole, depths = np.array(splits, float).reshape(-1, 5).T
    p_values = binomial(count, total, part / whole, error / whole)
    return Partition(special.ndtri(np.maximum(p_values, 1e-300) / 2) ** 2, depths, leaves)


def _half(ranks: Array, masses: Array, depth: int, least: float) -> Array | None:
    """The cells below the most even cut of the first axis that has one with mass `least` on both sides."""
    for turn in range(depth, depth + ranks.shape[1]):
        line = ranks[:, turn % ranks.shape[1]]
        line = line - line.min()
        below = np.cumsum(np.bincount(line, masses))
        smaller = np.minimum(below, below[-1] - below)
        if smaller.max() >= least:
            return np.asarray(line <= smaller.argmax())
    return None
