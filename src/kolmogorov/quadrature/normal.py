"""Integration against the normal law."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import special

from kolmogorov._util.arrays import Array

Rule = tuple[Array, Array]
"""Points (m × r) and weights for the standard normal law in r variables."""

# An eigenvalue of a correlation matrix below this is what rounding left of a conserved total.
_FLAT = 1e-11
_MOST_POINTS = 400_000
# Panels in which a mark may change are halved so often, which leaves less unseen than the rules may differ by.
_HALVINGS_ON_A_LINE = 16
_HALVINGS = 8


class Mark(NamedTuple):
    """A function of points (... × r) that is constant wherever an integrand is smooth.

    `may_change` takes the two ends of segments, and says on which of them the function is not proved constant.
    It finds a change that is undone before the segment ends. None means that there is no such change.
    """

    values: Callable[[Array], Array]
    may_change: Callable[[Array, Array], Array] | None = None


def root_of(covariance: Array) -> Array:
    """Return R, d × rank, with R Rᵀ = covariance. The rank does not depend on the variables' units."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(spread > 0, spread, np.inf)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    kept = values > _FLAT
    return np.asarray(spread[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def axis_rule(rank: int) -> Rule:
    """Return a rule of 2·rank points that is exact up to the third degree."""
    if not rank:
        return np.zeros((1, 0)), np.ones(1)
    return np.sqrt(rank) * np.r_[-np.eye(rank), np.eye(rank)], np.full(2 * rank, 0.5 / rank)


def smooth_rule(rank: int, fine: bool) -> Rule:
    """Return the coarse or the fine one of two rules for smooth functions."""
    order = min(int(_MOST_POINTS ** (1 / rank)), 101 if rank < 3 else 31)
    if order < 4:
        return _scattered(rank, 16 + fine)
    nodes, weights = hermite_e.hermegauss(order if fine else order * 4 // 5)
    return _product(nodes, weights / weights.sum(), rank)


def piecewise_rule(rank: int, marks: Sequence[Mark], fine: bool) -> Rule:
    """Return a coarse or a fine rule for functions that are smooth but where one of the `marks` changes.

    It integrates along parallel lines, each cut exactly at those places. The two rules' lines point
    different ways, so that their difference shows a surface that runs along the lines of one.
    """
    frame = np.linalg.qr(np.random.default_rng(int(fine)).normal(size=(rank, rank)))[0]
    if rank == 1:
        across, shares = np.zeros((1, 0)), np.ones(1)
    elif rank == 2:
        across = np.linspace(-8, 8, 4001 if fine else 3000)[:, None]
        shares = _bell(across[:, 0]) * (across[1, 0] - across[0, 0])
    else:
        across, shares = _scattered(rank - 1, 12 + fine)
    feet, way = across @ frame[1:], frame[0]
    edges = np.linspace(-14, 14, 4001 + 1000 * fine) if rank == 1 else np.linspace(-8, 8, 17)
    whole = np.repeat(np.arange(len(feet)), len(edges)), np.tile(edges, len(feet))
    lines, cuts = np.concatenate([whole, *(_crossings(mark, feet, way, edges) for mark in marks)], axis=1)
    order = np.lexsort((cuts, lines))
    lines, cuts = lines[order].astype(int), cuts[order]
    kept = np.flatnonzero(np.diff(cuts) > 0)
    nodes, weights = legendre.leggauss(5)
    half = np.diff(cuts)[kept, None] / 2
    along = cuts[kept, None] + half * (1 + nodes)
    points = feet[lines[kept], None] + along[..., None] * way
    return points.reshape(-1, rank), (shares[lines[kept], None] * half * weights * _bell(along)).ravel()


def box_masses(covariance: Array, low: Array, high: Array) -> Array:
    """Return the mass of a centred normal law in each box (low, high], both n × d.

    Genz's method: each variable's interval, given those before it, is mapped to the unit interval.
    """
    factor, size = _cholesky(covariance), low.shape[1]
    if size <= 4:
        nodes, weights = legendre.leggauss((1, 24, 10, 6)[size - 1])
        levels, weights = _product((nodes + 1) / 2, weights / 2, size - 1)
    else:
        levels, weights = _scattered(size - 1, 8)
        levels = special.ndtr(levels)
    total = np.zeros(len(low))
    for level, weight in zip(levels, weights, strict=True):
        draws, mass = np.zeros(low.shape), np.full(len(low), weight)
        for k in range(size):
            shift = draws @ factor[k]
            with np.errstate(divide="ignore", invalid="ignore"):
                a, b = (special.ndtr((side[:, k] - shift) / factor[k, k]) for side in (low, high))
            a, b = np.nan_to_num(a, nan=1.0), np.nan_to_num(b, nan=1.0)
            mass *= b - a
            if k < size - 1:
                draws[:, k] = np.clip(special.ndtri(a + level[k] * (b - a)), -9, 9)
        total += mass
    return total


def _cholesky(covariance: Array) -> Array:
    """The lower factor, with a column of zeros for each variable that those before it determine."""
    factor, rest = np.zeros_like(covariance), covariance.copy()
    for k in range(len(rest)):
        if rest[k, k] > _FLAT * abs(covariance[k, k]):
            factor[k:, k] = rest[k:, k] / np.sqrt(rest[k, k])
            rest -= np.outer(factor[:, k], factor[:, k])
    return factor


def _crossings(mark: Mark, feet: Array, way: Array, edges: Array) -> Rule:
    """The line and the place along it of each change of a mark."""

    def points(lines: Array, places: Array) -> Array:
        return np.asarray(feet[lines] + places[:, None] * way)

    lines = np.repeat(np.arange(len(feet)), len(edges) - 1)
    low = np.tile(edges[:-1], len(feet))
    high = np.tile(edges[1:], len(feet))
    if mark.may_change is not None:
        for _ in range(_HALVINGS_ON_A_LINE if len(way) == 1 else _HALVINGS):
            unproved = mark.may_change(points(lines, low), points(lines, high))
            if unproved.sum() > _MOST_POINTS:
                break
            middle = (low[unproved] + high[unproved]) / 2
            lines = np.tile(lines[unproved], 2)
            low = np.r_[low[unproved], middle]
            high = np.r_[middle, high[unproved]]

    first = mark.values(points(lines, low))
    crossed = first != mark.values(points(lines, high))
    lines, low, high, first = (array[crossed] for array in (lines, low, high, first))
    for _ in range(50):
        middle = (low + high) / 2
        same = mark.values(points(lines, middle)) == first
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return lines, high


def _product(nodes: Array, weights: Array, rank: int) -> Rule:
    places = np.indices((len(nodes),) * rank).reshape(rank, len(nodes) ** rank).T
    return nodes[places], reduce(np.kron, [weights] * rank, np.ones(1))


def _scattered(rank: int, power: int) -> Rule:
    from scipy.stats import qmc

    levels = qmc.Sobol(rank, seed=power).random_base2(power)
    return special.ndtri(np.clip(levels, 1e-12, 1 - 1e-12)), np.full(len(levels), 1 / len(levels))


def _bell(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
