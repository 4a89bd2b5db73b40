"""Integration against the normal distribution."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import special

from kolmogorov._util.arrays import Array

Rule = tuple[Array, Array]
"""Points (m × r) and weights for the standard normal distribution in r variables."""

# An eigenvalue of a correlation matrix below this is what rounding left of a conserved total.
_FLAT = 1e-11
_MOST_POINTS = 400_000
# Panels in which a switching function may change are halved so often, which leaves less unseen than the two rules
# may differ by.
_HALVINGS_ON_A_LINE = 16
_HALVINGS = 8
# Bisections that locate a change to rounding.
_BISECTIONS = 50

# The nodes of Gauss–Hermite along each axis, for up to two variables and for more. Below the fewest, Sobol's points
# do better.
_HERMITE_NODES_IN_A_PLANE = 101
_HERMITE_NODES = 31
_FEWEST_HERMITE_NODES = 4
# Gauss–Legendre nodes in each panel of a line, and along each axis of a box by its number of variables.
_NODES_IN_A_PANEL = 5
_BOX_NODES = {1: 1, 2: 24, 3: 10, 4: 6}
_SOBOL_POWER_FOR_BOXES = 8
# Standard deviations that a rule covers: the mass beyond is below 1e-44 and 1e-14.
_REACH_ON_A_LINE = 14
_REACH = 8
# Levels and draws are kept finite.
_FARTHEST_DRAW = 9
_LEAST_LEVEL = 1e-12


class _Resolution(NamedTuple):
    """The sizes of one of two rules. They share no nodes, so that their difference shows their error."""

    seed: int  # of the direction of the lines
    edges_on_a_line: int
    lines_in_a_plane: int
    sobol_power_for_lines: int
    sobol_power_for_points: int


_COARSE = _Resolution(0, 4001, 3000, 12, 16)
_FINE = _Resolution(1, 5001, 4001, 13, 17)
_EDGES_ON_EACH_OF_MANY_LINES = 17


class SwitchingFunction(NamedTuple):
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
    most = _HERMITE_NODES_IN_A_PLANE if rank <= 2 else _HERMITE_NODES
    order = min(int(_MOST_POINTS ** (1 / rank)), most)
    if order < _FEWEST_HERMITE_NODES:
        return _sobol_rule(rank, (_FINE if fine else _COARSE).sobol_power_for_points)
    nodes, weights = hermite_e.hermegauss(order if fine else order * 4 // 5)
    return _product(nodes, weights / weights.sum(), rank)


def piecewise_rule(rank: int, switches: Sequence[SwitchingFunction], fine: bool) -> Rule:
    """Return a coarse or a fine rule for functions that are smooth but where one of the `switches` changes.

    It integrates along parallel lines, each cut exactly at those places. The two rules' lines point
    different ways, so that their difference shows a surface that runs along the lines of one.
    """
    resolution = _FINE if fine else _COARSE
    frame = np.linalg.qr(np.random.default_rng(resolution.seed).normal(size=(rank, rank)))[0]
    across, shares = _across_lines(rank, resolution)
    feet = across @ frame[1:]
    direction = frame[0]
    if rank == 1:
        edges = np.linspace(-_REACH_ON_A_LINE, _REACH_ON_A_LINE, resolution.edges_on_a_line)
    else:
        edges = np.linspace(-_REACH, _REACH, _EDGES_ON_EACH_OF_MANY_LINES)
    regular = np.repeat(np.arange(len(feet)), len(edges)), np.tile(edges, len(feet))
    crossings = (_crossings(switch, feet, direction, edges) for switch in switches)
    lines, cuts = np.concatenate([regular, *crossings], axis=1)
    order = np.lexsort((cuts, lines))
    lines = lines[order].astype(int)
    cuts = cuts[order]
    # The cuts fall back at the start of each line, so a rise is a panel.
    panels = np.flatnonzero(np.diff(cuts) > 0)
    nodes, weights = legendre.leggauss(_NODES_IN_A_PANEL)
    half_widths = np.diff(cuts)[panels, None] / 2
    along = cuts[panels, None] + half_widths * (1 + nodes)
    points = feet[lines[panels], None] + along[..., None] * direction
    masses = shares[lines[panels], None] * half_widths * weights * _density(along)
    return points.reshape(-1, rank), masses.ravel()


def _across_lines(rank: int, resolution: _Resolution) -> Rule:
    """The rule in the rank - 1 directions across the lines."""
    if rank == 1:
        return np.zeros((1, 0)), np.ones(1)
    if rank == 2:
        across = np.linspace(-_REACH, _REACH, resolution.lines_in_a_plane)
        return across[:, None], _density(across) * (across[1] - across[0])
    return _sobol_rule(rank - 1, resolution.sobol_power_for_lines)


def box_masses(covariance: Array, low: Array, high: Array) -> Array:
    """Return the mass of a centred normal distribution in each box (low, high], both n × d.

    Genz's method: each variable's interval, given those before it, is mapped to the unit interval.
    """
    factor = _cholesky(covariance)
    size = low.shape[1]
    if size in _BOX_NODES:
        nodes, weights = legendre.leggauss(_BOX_NODES[size])
        levels, weights = _product((nodes + 1) / 2, weights / 2, size - 1)
    else:
        levels, weights = _sobol_rule(size - 1, _SOBOL_POWER_FOR_BOXES)
        levels = special.ndtr(levels)
    total = np.zeros(len(low))
    for level, weight in zip(levels, weights, strict=True):
        draws = np.zeros(low.shape)
        mass = np.full(len(low), weight)
        for k in range(size):
            shift = draws @ factor[k]
            # A variable that is determined, and lies just on a side, gives 0/0. It counts as at or below that side.
            with np.errstate(divide="ignore", invalid="ignore"):
                below_low = np.nan_to_num(special.ndtr((low[:, k] - shift) / factor[k, k]), nan=1.0)
                below_high = np.nan_to_num(special.ndtr((high[:, k] - shift) / factor[k, k]), nan=1.0)
            inside = below_high - below_low
            mass *= inside
            if k < size - 1:
                draws[:, k] = np.clip(
                    special.ndtri(below_low + level[k] * inside), -_FARTHEST_DRAW, _FARTHEST_DRAW
                )
        total += mass
    return total


def _cholesky(covariance: Array) -> Array:
    """The lower factor, with a column of zeros for each variable that those before it determine."""
    factor = np.zeros_like(covariance)
    rest = covariance.copy()
    for k in range(len(rest)):
        if rest[k, k] > _FLAT * abs(covariance[k, k]):
            factor[k:, k] = rest[k:, k] / np.sqrt(rest[k, k])
            rest -= np.outer(factor[:, k], factor[:, k])
    return factor


def _crossings(switch: SwitchingFunction, feet: Array, direction: Array, edges: Array) -> Rule:
    """The line and the place along it of each change of a switching function."""

    def points(lines: Array, places: Array) -> Array:
        return np.asarray(feet[lines] + places[:, None] * direction)

    lines = np.repeat(np.arange(len(feet)), len(edges) - 1)
    low = np.tile(edges[:-1], len(feet))
    high = np.tile(edges[1:], len(feet))
    if switch.may_change is not None:
        for _ in range(_HALVINGS_ON_A_LINE if len(direction) == 1 else _HALVINGS):
            unproved = switch.may_change(points(lines, low), points(lines, high))
            if unproved.sum() > _MOST_POINTS:
                break
            middle = (low[unproved] + high[unproved]) / 2
            lines = np.tile(lines[unproved], 2)
            low = np.r_[low[unproved], middle]
            high = np.r_[middle, high[unproved]]

    first = switch.values(points(lines, low))
    crossed = first != switch.values(points(lines, high))
    lines, low, high, first = (array[crossed] for array in (lines, low, high, first))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = switch.values(points(lines, middle)) == first
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    return lines, high


def _product(nodes: Array, weights: Array, rank: int) -> Rule:
    places = np.indices((len(nodes),) * rank).reshape(rank, len(nodes) ** rank).T
    return nodes[places], reduce(np.kron, [weights] * rank, np.ones(1))


def _sobol_rule(rank: int, power: int) -> Rule:
    from scipy.stats import qmc

    levels = qmc.Sobol(rank, seed=power).random_base2(power)
    return special.ndtri(np.clip(levels, _LEAST_LEVEL, 1 - _LEAST_LEVEL)), np.full(
        len(levels), 1 / len(levels)
    )


def _density(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
