"""Rays of states from the edge of a box outward, and what the rates do along them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.discretization.projection.cells import LARGEST, Cells, has_formulas
from kolmogorov.discretization.projection.regions import Stop
from kolmogorov.expressions import Call, Expression, walk
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.models.chain import Chain

REACH = 1e7
"""How far a ray is followed point by point. No box reaches further."""
POINTS_PER_DOUBLING = 64

_MOST_RAYS = 24
# A step of 1% at 1e7 comes down to single counts in six cuts of eight.
_CUTS = 7
_PIECES = 8
_STEPS_PER_CUT = 32
# A ray spans at least this factor, even from beyond `REACH`. Of its turns, only the outermost few matter.
_LEAST_SPAN = 16
_MOST_TURNS = 8
# A direction keeps the conserved totals if its projection moves it by less than this.
_PROJECTION_ROUNDING = 1e-9
# Interval bounds on a smooth rate overshoot by a few percent on a step of 1%. More than this may be a feature.
_OVERSHOOT = 0.1
# Rounding blurs Lamperti's index by about 1e-16 of the count.
_INDEX_REACH = 2.0**40
_INDEX_ROUNDING = 16 * EPS
_INDEX_CHANGE = 0.01
_INDEX_SAMPLES = 256
_INDEX_POINTS_PER_DOUBLING = 8


class Ray(NamedTuple):
    """The `points` up to the first that the chain cannot pass. The ray is `whole` if there is none."""

    points: Array
    whole: bool

    def prolonged(self, points_per_doubling: int = 1) -> Array:
        """The points, and for a whole ray further ones up to the largest counts."""
        steps = (self.points[-1] - self.points[0]).astype(float)
        doublings = np.log2(LARGEST / max(steps.max(), 1)) if self.whole else 0
        lengths = 2.0 ** np.arange(0, doublings, 1 / points_per_doubling)[1:]
        return np.vstack([self.points, self.points[0] + np.outer(lengths, steps).astype(np.int64)])


def cast(
    chain: Chain, start: Array, edges: dict[int, Array], stop: Stop | None, conditions: Sequence[Expression]
) -> list[Ray]:
    """Return rays from the edge, with a point in each narrow feature of the rates and the `conditions`."""
    rates = [rate.tree for rate in chain.rates if rate.tree is not None]
    switches = [node for tree in (*rates, *conditions) for node in comparisons(tree)]
    trees = list(dict.fromkeys([*rates, *switches]))
    return [
        _open_part(chain, base, direction, stop, trees)
        for base, direction in _directions(chain, start, edges)
    ]


def comparisons(tree: Expression | None) -> list[Call]:
    nodes = () if tree is None else walk(tree)
    return [node for node in nodes if isinstance(node, Call) and node.operation in COMPARISONS]


def halted(chain: Chain, states: Array, stop: Stop | None) -> Array:
    """Where the drift means nothing, because the chain stops or a reset takes it elsewhere."""
    stopped = np.zeros(len(states), bool) if stop is None else stop(states)
    if not chain.reset_rules:
        return stopped
    return np.asarray(stopped | chain.reset_rules.holding(states, 0.0).any(axis=0))


def turns(chain: Chain, points: Array, sign: int = 1) -> Array:
    """The last points at which the drift along the ray turns back, or with `sign` -1 outward.

    With one variable those are the modes, or the passes beyond them.
    """
    changes_along_ray = chain.stoichiometry @ (points[-1] - points[0]).astype(float)
    outward = sign * changes_along_ray @ chain.rates_at(points[:-1]) > 0
    return np.asarray(points[np.flatnonzero(outward[:-1] & ~outward[1:])[-_MOST_TURNS:]])


def far_end(chain: Chain, ray: Ray) -> tuple[Array, bool]:
    """For a whole ray of one variable: the states that end a climb to past `REACH`, and whether paths escape.

    They do if Lamperti's index, 2 x drift/variance, stays above 1 (J. Math. Anal. Appl. 1, 1960).
    """
    points = ray.prolonged(_INDEX_POINTS_PER_DOUBLING) if has_formulas(chain) else ray.points
    points = points[len(ray.points) // 2 :]
    closed = _closed(chain, points, np.ones(1), None)
    last = int(closed.argmax()) if closed.any() else len(points)
    excess = _index(chain, points[:last]) - 1
    clear = np.flatnonzero(np.abs(excess) > _INDEX_ROUNDING * points[:last, 0])
    outward = excess[clear] > 0
    modes = points[clear[1:][outward[:-1] & ~outward[1:]]]
    escapes = bool(outward[-1:].any())
    # Rates that overflow do not close the way.
    if escapes and closed.any() and np.isfinite(chain.rates_at(points[[last]])).all():
        return np.vstack([modes, points[last]]), False
    return modes, escapes


def is_scale_free(chain: Chain, bound: int) -> bool:
    """Whether a chain of one variable behaves at all larger counts as it does at `bound`, by Lamperti's index."""
    reach = _INDEX_REACH if has_formulas(chain) else REACH
    points = np.geomspace(bound, max(reach, 2 * bound), _INDEX_SAMPLES).astype(np.int64)[:, None]
    with np.errstate(all="ignore"):
        index = _index(chain, points)
        steady = np.abs(index - index[0]) < _INDEX_CHANGE
        return bool((steady & ~_closed(chain, points, np.ones(1), None)).all())


def _index(chain: Chain, points: Array) -> Array:
    drift, covariance = chain.jump_moments(points)
    return np.asarray(2 * points[:, 0] * (drift[:, 0] / covariance[:, 0, 0]))


def _directions(chain: Chain, start: Array, edges: dict[int, Array]) -> list[tuple[Array, Array]]:
    """Bases on the edge, and directions from them that break no conserved total."""
    growing = np.isin(np.arange(len(start)), list(edges))
    basis = chain.conservation.basis
    rays = {}
    # The bases are the edge's lowest state, its highest and its median.
    for rank in (0.0, 1.0, 0.5):
        for variable, states in edges.items():
            base = states[np.argsort(states.sum(axis=1), kind="stable")[int(rank * (len(states) - 1))]]
            for direction in (np.arange(len(base)) == variable, base * growing, np.maximum(base - start, 0)):
                direction = direction / max(direction.max(), 1.0)
                if (
                    direction.any()
                    and np.abs(basis @ (basis.T @ direction) - direction).max() < _PROJECTION_ROUNDING
                ):
                    rays[(*base, *direction)] = base, direction
    return list(rays.values())[: max(_MOST_RAYS, 2 * len(edges))]


def _open_part(
    chain: Chain, base: Array, direction: Array, stop: Stop | None, trees: list[Expression]
) -> Ray:
    scale = float(base[direction > 0].max()) + 1
    doublings = np.log2(max(REACH / scale, _LEAST_SPAN))
    lengths = np.unique(np.rint(scale * (2 ** np.arange(0, doublings, 1 / POINTS_PER_DOUBLING) - 1)))
    for _ in range(_CUTS):
        points = base + np.rint(np.outer(lengths, direction)).astype(np.int64)
        steps = np.flatnonzero(_hiding(chain, points, trees) & (np.diff(lengths) > 1))[:_STEPS_PER_CUT]
        if not steps.size:
            break
        lengths = np.union1d(lengths, np.rint(np.linspace(lengths[steps], lengths[steps + 1], _PIECES + 1)))
    points = base + np.rint(np.outer(lengths, direction)).astype(np.int64)
    closed = _closed(chain, points, direction, stop)
    return Ray(points[: closed.argmax() + 1], False) if closed.any() else Ray(points, True)


def _hiding(chain: Chain, points: Array, trees: list[Expression]) -> Array:
    """Between which neighbouring points some expression may go well outside its values at the two."""
    steps = Cells(points[:-1], points[1:])
    hiding = np.zeros(len(points) - 1, bool)
    for tree in trees:
        values = chain.scope.evaluate(tree, points)
        low = np.minimum(values[:-1], values[1:])
        high = np.maximum(values[:-1], values[1:])
        least, most = steps.enclose(chain.scope, tree)
        hiding |= (least < low - _OVERSHOOT * np.abs(low)) | (most > high + _OVERSHOOT * np.abs(high))
    return hiding


def _closed(chain: Chain, points: Array, direction: Array, stop: Stop | None) -> Array:
    """At which points the chain cannot go on along the ray."""
    rates = chain.rates_at(points)
    closed = (rates < 0).any(axis=0) | ~(rates[chain.stoichiometry @ direction > 0] != 0).any(axis=0)
    return np.asarray(closed | halted(chain, points, stop))
