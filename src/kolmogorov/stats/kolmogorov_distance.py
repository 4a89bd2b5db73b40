"""The Kolmogorov distance, sup |F(x) − G(x)|, between joint distribution functions."""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.results.distribution import Distribution
from kolmogorov.stats.common_cells import (
    QUANTILES_IN_A_PLANE,
    QUANTILES_ON_A_LINE,
    both_have_ridges,
    is_sampled,
    marginal,
    marginal_pairs,
    masses_in,
    quantile_edges,
    require_cells,
    thinned,
)
from kolmogorov.stats.grid_checks import halved, warn_if_unsure

_KIND = "Kolmogorov"
_QUANTILES = {1: QUANTILES_ON_A_LINE, 2: QUANTILES_IN_A_PLANE}
_QUANTILES_IN_MORE = 24
# Each cell of a density costs an integral, and one of counts only a sum. The edges of a plane stay within these.
_MOST_CELLS_OF_A_DENSITY = 300_000
_MOST_EDGES_OF_A_DENSITY = 540
_MOST_CELLS_OF_COUNTS = 10_000_000
_MOST_EDGES_OF_COUNTS = 3000


def kolmogorov(a: Distribution, b: Distribution) -> float:
    """Return the largest gap between the distribution functions, on a grid of atoms and quantiles."""
    size = len(a.variables)
    has_density = a._continuous or b._continuous
    count = _QUANTILES.get(size, _QUANTILES_IN_MORE)
    edges = all_edges = [quantile_edges(*pair, count) for pair in marginal_pairs(a, b)]
    if size == 2 and has_density:
        edges = [thinned(axis, _MOST_EDGES_OF_A_DENSITY) for axis in edges]
    elif size == 2 and math.prod(map(len, edges)) > _MOST_CELLS_OF_COUNTS:
        edges = [thinned(axis, _MOST_EDGES_OF_COUNTS) for axis in edges]
    require_cells(edges, _KIND, _MOST_CELLS_OF_A_DENSITY if has_density and size > 1 else math.inf)
    masses = masses_in(a, edges), masses_in(b, edges)
    surplus = masses[0] - masses[1]
    found = _largest_gap(surplus)
    if is_sampled(a, b):
        return found

    doubt = sum(_rise_in_a_cell(each, all_edges, edges) for each in (a, b) if not each._continuous)
    if a._continuous and b._continuous:
        doubt += found - _largest_gap(halved(surplus))
    warn_if_unsure(_KIND, found, doubt, a.error + b.error, both_have_ridges(a, b, *masses))
    return found


def _largest_gap(surplus: Array) -> float:
    """The largest difference of two distribution functions, from that of their masses on a grid."""
    for axis in range(surplus.ndim):
        surplus = np.cumsum(surplus, axis)
    return float(min(np.abs(surplus).max(), 1.0))


def _rise_in_a_cell(counts: Distribution, all_edges: list[Array], edges: list[Array]) -> float:
    """How far the distribution function of counts can rise inside a cell, where the grid lacks some edges."""
    rise = 0.0
    for name, wanted, kept in zip(counts.variables, all_edges, edges, strict=True):
        if len(kept) < len(wanted):
            rise += float(masses_in(marginal(counts, name), [kept]).max())
    return rise
