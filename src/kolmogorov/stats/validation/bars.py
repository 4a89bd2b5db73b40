"""The bars in which a report's picture shows a histogram: about equally wide, with the atoms apart."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.stats.validation.histograms import Histogram

# Fewer runs get fewer bars, by the root of their number. Counts get one bar each for as long as that is legible.
_MOST_BARS = 70
_BARS_PER_ROOT_OF_RUNS = 2
_MOST_SINGLE_COUNTS = 130
_SINGLE_COUNTS_PER_ROOT_OF_RUNS = 3
# An atom of a count stays among the bars unless it is this many times the highest, and they hold this mass.
_DWARFING = 3
_LEAST_BULK = 0.01
# An atom without runs is left out if fewer than this many are expected.
_LEAST_EXPECTED = 0.01
# The tails that are left out hold this share, or one expected run if that is less.
_TAIL = 1e-3
# Runs in the tails are shown up to this share of the bulk's width from its middle, and a few counts more.
_FARTHEST_RUN = 0.8
_MORE_COUNTS = 2


def bars(histogram: Histogram) -> tuple[Array, Array, Array]:
    """Return the ends of the bars (n × 2, equal for an atom), and the observed and expected runs in each."""
    masses = histogram.masses
    counts = histogram.counts
    runs = counts.sum()
    apart = histogram.atoms.copy()
    if histogram.whole:
        bulk = masses[~apart]
        apart &= (masses > _DWARFING * bulk.max(initial=0)) & (bulk.sum() > _LEAST_BULK)
    atoms = apart & ((counts > 0) | (masses * runs > _LEAST_EXPECTED))
    table = np.column_stack([histogram.values, histogram.values, counts, masses])[atoms]
    cells = _cells_shown(histogram, apart)
    if cells.size:
        table = np.concatenate([table, _merged(histogram, cells)])
    return table[:, :2], table[:, 2], runs * table[:, 3]


def _cells_shown(histogram: Histogram, apart: Array) -> Array:
    """The cells of the bulk, and out to runs that are not so far that the bulk would vanish."""
    masses = histogram.masses
    cdf = np.cumsum(masses)
    tail = _TAIL * masses[~apart].sum() * min(1.0, 1 / _TAIL / histogram.counts.sum())
    finite = ~apart & np.isfinite(histogram.lows) & np.isfinite(histogram.highs)
    shown = finite & (cdf > tail) & (cdf - masses < 1 - tail)
    if not shown.any():
        return np.zeros(0, int)
    low, high = histogram.values[shown][[0, -1]]
    reach = _FARTHEST_RUN * (high - low) + (_MORE_COUNTS if histogram.whole else 0)
    shown |= finite & (np.abs(histogram.values - (low + high) / 2) <= reach) & (histogram.counts > 0)
    first, last = np.flatnonzero(shown)[[0, -1]]
    cells = np.arange(first, last + 1)
    return np.asarray(cells[~apart[cells]])


def _merged(histogram: Histogram, cells: Array) -> Array:
    """A row for each bar of neighbouring cells: its two ends, its runs and its mass."""
    root_of_runs = histogram.counts.sum() ** 0.5
    margin = 0.5 if histogram.whole else 0.0
    lows = histogram.lows[cells] - margin
    top = histogram.highs[cells[-1]] + margin
    extent = top - lows[0]
    width = extent / min(_MOST_BARS, _BARS_PER_ROOT_OF_RUNS * root_of_runs)
    if histogram.whole:
        is_narrow = extent <= min(_MOST_SINGLE_COUNTS, _SINGLE_COUNTS_PER_ROOT_OF_RUNS * root_of_runs)
        width = 1.0 if is_narrow else np.ceil(width)
    _, firsts = np.unique((lows - lows[0]) // width, return_index=True)
    counts = np.add.reduceat(histogram.counts[cells], firsts)
    masses = np.add.reduceat(histogram.masses[cells], firsts)
    return np.column_stack([lows[firsts], np.r_[lows[firsts[1:]], top], counts, masses])
