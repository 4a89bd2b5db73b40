"""The total variation distance, sup |P(A) − Q(A)|, which is half the L1 distance.

Between counts and a density it would always be 1, so there the density is rounded to the lattice of the counts.
"""

import numpy as np

from kolmogorov._util.arrays import Array, merge_rows
from kolmogorov.quadrature import normal
from kolmogorov.results.approximations import Point
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.stats.common_cells import (
    binning_edges,
    both_have_ridges,
    is_sampled,
    masses_in,
    on_lattice,
    require_cells,
)
from kolmogorov.stats.grid_checks import halved, warn_if_unsure

_KIND = "total variation"
# Two points that agree to this share are the same point.
_SAME_POINT = 1e-9
_TINY = 1e-300
# A variable is determined by those before it if they leave it this share of its variance, or of its squared mean.
_LEFT_OF_VARIANCE = 1e-10
_LEFT_OF_SQUARED_MEAN = 1e-20
# Fewer distinct counts than this do not show the step of their lattice.
_FEWEST_FOR_A_STEP = 4
# The states that together hold less than this are not worth a normal integral each.
_NEGLIGIBLE = 1e-12
# How well the rules for a normal distribution integrate a constant.
_NORMAL_RULE_ERROR = 1e-7


def total_variation(a: Distribution, b: Distribution) -> float:
    """Return the distance, over sets made of the cells that both distributions can resolve."""
    if len(a.variables) > 1 and not (on_lattice(a) and on_lattice(b)):
        free = _free_variables(a, b)
        if free != a.variables:
            a = a.marginal(*free)
            b = b.marginal(*free)
    if on_lattice(a):
        l1 = _l1_on_lattice(a, b)
    elif on_lattice(b):
        l1 = _l1_on_lattice(b, a)
    elif isinstance(a, Gaussian) and isinstance(b, Gaussian):
        l1 = _l1_of_normals(a, b)
    elif isinstance(a, Point):
        l1 = _l1_to_point(a, b)
    elif isinstance(b, Point):
        l1 = _l1_to_point(b, a)
    else:
        l1 = _l1_on_bins(a, b)
    return float(np.clip(l1 / 2, 0.0, 1.0))


def _free_variables(a: Distribution, b: Distribution) -> tuple[str, ...]:
    """The variables without those that are the same linear function of the others in both distributions."""
    first, first_cov = a._mean_and_cov()
    second, second_cov = b._mean_and_cov()
    pooled = first_cov + second_cov + np.outer(first - second, first - second)
    unexplained = pooled.copy()
    free = []
    for k, name in enumerate(a.variables):
        if unexplained[k, k] > _LEFT_OF_VARIANCE * pooled[k, k] + _LEFT_OF_SQUARED_MEAN * first[k] ** 2:
            free.append(name)
            unexplained -= np.outer(unexplained[k], unexplained[k]) / unexplained[k, k]
    return tuple(free) or a.variables[:1]


def _l1_to_point(point: Point, other: Distribution) -> float:
    edges = []
    for x in point.states[0]:
        slack = _SAME_POINT * abs(x)
        edges.append(np.array([-np.inf, x - slack - _TINY, x + slack, np.inf]))
    require_cells(edges, _KIND)
    return float(np.abs(masses_in(point, edges) - masses_in(other, edges)).sum())


def _l1_on_bins(a: Distribution, b: Distribution) -> float:
    edges = binning_edges(a, b)
    require_cells(edges, _KIND)
    masses = masses_in(a, edges), masses_in(b, edges)
    surplus = masses[0] - masses[1]
    l1 = float(np.abs(surplus).sum())
    if not is_sampled(a, b):
        doubt = l1 - float(np.abs(halved(surplus)).sum())
        warn_if_unsure(_KIND, l1 / 2, doubt / 2, a.error + b.error, both_have_ridges(a, b, *masses))
    return l1


def _l1_on_lattice(counts: Distribution, other: Distribution) -> float:
    """The L1 distance once the other distribution is rounded to the lattice of the first."""
    states = counts.states.astype(np.int64)
    masses = counts.probabilities
    if on_lattice(other):
        return _l1_of_lists(states, masses, other.states.astype(np.int64), other.probabilities)
    held = states[masses > 0]
    origin = held[0]
    steps = np.array([_lattice_step(column) for column in held.T])
    if not other._continuous:
        nearest = origin + steps * np.ceil((other.states - origin) / steps - 0.5)
        return _l1_of_lists(states, masses, nearest, other.probabilities)
    if isinstance(other, Gaussian):
        seen = masses > _NEGLIGIBLE / len(masses)
        masses = masses[seen]
        rounded = other._boxes(states[seen] - steps / 2, states[seen] + steps / 2)
    else:
        corner = states.min(axis=0)
        places = (states - corner) // steps
        axes = zip(corner, steps, places.max(axis=0), strict=True)
        edges = [low + step * (np.arange(last + 2) - 0.5) for low, step, last in axes]
        require_cells(edges, _KIND)
        is_lattice_point = ((states - origin) % steps == 0).all(axis=1)
        rounded = masses_in(other, edges)[tuple(places.T)] * is_lattice_point
    elsewhere = max(1 - rounded.sum(), 0.0)
    return float(np.abs(masses - rounded).sum() + elsewhere)


def _lattice_step(counts: Array) -> int:
    if len(np.unique(counts)) < _FEWEST_FOR_A_STEP:
        return 1
    return int(max(np.gcd.reduce(counts - counts[0]), 1))


def _l1_of_lists(states: Array, masses: Array, other_states: Array, other_masses: Array) -> float:
    _, surplus = merge_rows(np.r_[states, other_states], np.r_[masses, -other_masses])
    return float(np.abs(surplus).sum())


def _l1_of_normals(a: Gaussian, b: Gaussian) -> float:
    """2 (P(A) − Q(A)), for the set A on which the first density is the higher."""
    size = len(a.variables)
    ranks = a._root.shape[1], b._root.shape[1]
    if min(ranks) < size:
        same_point = ranks == (0, 0) and np.allclose(a.centre, b.centre, rtol=_SAME_POINT, atol=0)
        return 0.0 if same_point else 2.0
    # In these coordinates the first is standard, and the second has independent components.
    rotation, stds, _ = np.linalg.svd(np.linalg.solve(a._root, b._root))
    shift = rotation.T @ np.linalg.solve(a._root, b.centre - a.centre)

    def first_is_higher(z: Array) -> Array:
        return np.asarray((((z - shift) / stds) ** 2 - z**2).sum(axis=-1) + 2 * np.log(stds).sum() > 0)

    def second_is_higher(own_z: Array) -> Array:
        return ~first_is_higher(shift + stds * own_z)

    # Each is integrated where it has the smaller density, so that a narrow one is not missed.
    def outside_overlap(fine: bool) -> float:
        overlap = 0.0
        for is_higher in (first_is_higher, second_is_higher):
            points, weights = normal.piecewise_rule(size, [normal.SwitchingFunction(is_higher)], fine)
            overlap += weights @ ~is_higher(points)
        return float(1 - overlap)

    found = outside_overlap(fine=True)
    doubt = abs(found - outside_overlap(fine=False))
    warn_if_unsure(_KIND, found, doubt, a.error + b.error + _NORMAL_RULE_ERROR)
    return 2 * found
