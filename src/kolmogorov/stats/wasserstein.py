"""The Wasserstein distance: the least mean of Σ |Xᵢ − Yᵢ| over all couplings of X and Y.

For one variable it is ∫ |F − G| dx. For several it is the sum of those, which are exact, plus what the pairing of
the variables costs, which comes from optimal transport on a grid.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from kolmogorov._util.arrays import Array, merge_rows
from kolmogorov.results.distribution import Distribution
from kolmogorov.stats.common_cells import (
    QUANTILES_ON_A_LINE,
    atoms_of,
    both_have_ridges,
    is_sampled,
    marginal_pairs,
    masses_in,
    on_lattice,
    quantile_edges,
    require_cells,
)
from kolmogorov.stats.grid_checks import halved, warn_if_unsure
from kolmogorov.stats.transport import grid_cost, scattered_cost

_KIND = "Wasserstein"
# These sizes keep the linear program to seconds.
_MOST_POINTS = 800
_MOST_CELLS = 20_480
_MOST_COUNTS_IN_A_PLANE = 90
_NODES_IN_A_PLANE = 64
_NODES_IN_MORE = 20
# The tails that a grid leaves out: one of every count, and a coarser one.
_TAIL_OF_COUNTS = 1e-7
_TAIL = 1e-4
_LEAST_SURPLUS = 1e-14
_GAUSS_NODES = 3


def wasserstein(a: Distribution, b: Distribution) -> float:
    """Return the distance, in the units of the variables."""
    pairs = marginal_pairs(a, b)
    for each in a, b:
        # A tail moves this distance as much as it moves the mean, which warns of that.
        each.mean()
    of_marginals = sum(_area_between(*pair) for pair in pairs)
    if len(pairs) == 1 or len(a.states) == 1 or len(b.states) == 1:
        return float(of_marginals)
    exact = _between_few_states(a, b)
    if exact is not None:
        return exact

    grids = [_transport_nodes(*pair, len(pairs)) for pair in pairs]
    edges = [np.r_[-np.inf, (nodes[1:] + nodes[:-1]) / 2, np.inf] for nodes in grids]
    require_cells(edges, _KIND, _MOST_CELLS)
    masses = masses_in(a, edges), masses_in(b, edges)
    surplus = masses[0] / masses[0].sum() - masses[1] / masses[1].sum()
    of_pairing = _pairing_cost(surplus, grids)
    found = float(of_marginals + of_pairing)

    at_every_state = all(
        _is_held(each, nodes) for pair, nodes in zip(pairs, grids, strict=True) for each in pair
    )
    if not at_every_state and not is_sampled(a, b):
        doubt = abs(of_pairing - _pairing_cost(halved(surplus), [nodes[::2] for nodes in grids]))
        if both_have_ridges(a, b, *masses):
            # The grid cannot see mass move within a cell.
            doubt = max(doubt, *(np.diff(nodes).max(initial=0.0) / 2 for nodes in grids))
        error = (a.error + b.error) * sum(np.ptp(nodes) for nodes in grids)
        warn_if_unsure(_KIND, found, doubt, error)
    return found


def _area_between(a: Distribution, b: Distribution) -> float:
    """∫ |F − G| for two distributions of one variable."""
    edges = quantile_edges(a, b, QUANTILES_ON_A_LINE)
    edges = edges[np.isfinite(edges)]
    nodes, weights = legendre.leggauss(_GAUSS_NODES if a._continuous or b._continuous else 1)
    x = edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2
    # Missing mass is shared out, or it would count once for every unit of a long tail.
    first, second = (each.cdf(x.ravel()) / each.cdf(np.inf) for each in (a, b))
    return float(np.diff(edges) @ np.abs(first - second).reshape(x.shape) @ weights / 2)


def _between_few_states(a: Distribution, b: Distribution) -> float | None:
    """The distance from transport between the states themselves. None for densities, and for too many states."""
    if a._continuous or b._continuous:
        return None
    masses = np.r_[a.probabilities / a.probabilities.sum(), -b.probabilities / b.probabilities.sum()]
    points, surplus = merge_rows(np.r_[a.states, b.states].astype(float), masses)
    seen = np.abs(surplus) > _LEAST_SURPLUS
    if seen.sum() > _MOST_POINTS:
        return None
    return scattered_cost(surplus[seen], points[seen]) if seen.any() else 0.0


def _transport_nodes(a: Distribution, b: Distribution, dimension: int) -> Array:
    """The places along one variable that mass is moved between."""
    if not (a._continuous or b._continuous):
        low, high = _range(a, b, _TAIL_OF_COUNTS)
        values = np.union1d(atoms_of(a), atoms_of(b))
        values = values[(values >= low) & (values <= high)]
        if len(values) <= _MOST_COUNTS_IN_A_PLANE or dimension > 2:
            return np.asarray(values)
    low, high = _range(a, b, _TAIL)
    count = _NODES_IN_A_PLANE if dimension == 2 else _NODES_IN_MORE
    if on_lattice(a) or on_lattice(b):
        return np.arange(float(np.floor(low)), float(high + 1), math.ceil((high - low + 1) / count))
    return np.unique(np.linspace(low, high, count))


def _range(a: Distribution, b: Distribution, tail: float) -> tuple[float, float]:
    ends = np.concatenate([each.ppf([tail, 1 - tail]) for each in (a, b)])
    return ends.min(), ends.max()


def _is_held(distribution: Distribution, nodes: Array) -> bool:
    """Whether the states of one variable lie on the nodes, judged by its percentiles."""
    if distribution._continuous:
        return False
    return bool(np.isin(distribution.ppf([_TAIL_OF_COUNTS, *np.linspace(0.01, 0.99, 99)]), nodes).all())


def _pairing_cost(surplus: Array, grids: list[Array]) -> float:
    """What transport costs beyond the sum over the marginals. Most of a grid's error cancels in it."""
    of_marginals = 0.0
    for axis, nodes in enumerate(grids):
        crossing = np.cumsum(np.moveaxis(surplus, axis, 0).reshape(len(nodes), -1).sum(axis=1))
        of_marginals += np.abs(crossing[:-1]) @ np.diff(nodes)
    return max(grid_cost(surplus, grids) - of_marginals, 0.0)
