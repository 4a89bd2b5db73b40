"""What lies beyond a box of states: a small mass at the edge does not prove that nothing does.

Rays lead from the edge out to counts of ten million. From points along them the mean drift is followed, to see
whether it returns to the box, comes to rest at a second mode, or escapes. This is a search, not a proof.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.expressions import Call, Expression, walk
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.model.chain import Chain
from kolmogorov.operators.regions import Stop

_REACH = 1e7
_ESCAPED = 1e11
_POINTS_A_DOUBLING = 64
_MOST_RAYS = 24
_MOST_STEPS = 500
_GRID = 2**11


@dataclass(frozen=True)
class Survey:
    """What the search found.

    Attributes
    ----------
    endless
        Whether some ray stays open as far as it goes. If none does, the chain is likely finite.
    needed
        For each variable, the largest count on the way from the start, at a mode, at the target, or at an opening.
    escapes
        A row for each path that escapes, which tells the variables that grow without bound along it.
    traps
        Whether a mode may hold the chain on its way out, behind a pass that `needed` does not cover.
    thresholds
        A row for each point at which a comparison in a rate or a reset changes sides.
    """

    endless: bool
    needed: Array
    escapes: Array
    traps: bool
    thresholds: Array


def survey(
    chain: Chain,
    start: Array,
    edges: dict[int, Array],
    bounds: Array,
    stop: Stop | None,
    target: Expression | None,
    fired: Array,
) -> Survey:
    """Look beyond the `bounds`, within which the events marked in `fired` happen.

    `edges` holds, by variable, the states from which that variable can pass its bound.
    """
    with np.errstate(all="ignore"):
        rays = [_open_part(chain, base, way, stop) for base, way in _rays(chain, start, edges)]
        probes = np.vstack([start, *(_probes(chain, points) for points, _ in rays)]).astype(float)
        ends, peak, rested = _follow(chain, probes, bounds, stop)
        # A cap, however high, turns the chain back.
        escaped = np.asarray((ends[:, ~np.isin(chain.variables, list(chain.limits))] >= _ESCAPED).any(axis=1))
        capped = ends[(ends >= _ESCAPED).any(axis=1) & ~escaped]
        modes = np.vstack([ends[rested][_attracting(chain, ends[rested])], capped])
        if len(start) == 1:
            modes = np.vstack([modes, *(_turns(chain, points) for points, _ in rays)])
        passes = [_turns(chain, points, -1) for points, _ in rays if len(start) == 1 and target is not None]
        marks = [mark for ray in rays for mark in _landmarks(chain, _prolonged(*ray), target)]
        marks += [mark for points, _ in rays for mark in _openings(chain, points, fired, stop)]
        rules = [*(rate.tree for rate in chain.rates), *chain.reset_rules.conditions]
        thresholds = [
            mark for points, _ in rays for rule in rules for mark in _landmarks(chain, points, rule)
        ]
    needed = np.vstack([start if escaped[0] else peak, modes, *passes, *marks]).max(axis=0)
    escapes = ends[escaped] > 100 * np.maximum(bounds, 1e3)
    endless, traps = any(whole for _, whole in rays), len(start) > 1 and len(modes) > 0
    return Survey(endless, needed, escapes, traps, np.unique(np.vstack([start, *thresholds]), axis=0))


def is_bounded(chain: Chain) -> bool:
    """Tell whether some weighted total of all the variables never grows, as S + I in an epidemic."""
    from scipy.optimize import linprog

    events, variables = chain.changes.shape
    found = linprog(np.zeros(variables), A_ub=chain.changes, b_ub=np.zeros(events), bounds=(1, None))
    return bool(found.status == 0) and not chain.resets


def lone_mode(chain: Chain, start: Array, least: float) -> Array | None:
    """The state that the drift leads to from everywhere, if there is one with over `least` states below it.

    The drift is followed from a grid that runs from 0, where a population would be trapped, to far above the mode.
    """
    d, everywhere = len(start), np.full(len(start), np.inf)
    with np.errstate(all="ignore"):
        (mode,), _, rested = _follow(chain, start[None].astype(float), everywhere, None)
        if not rested[0] or np.prod(mode + 1) <= least:
            return None
        tops = np.clip(100 * mode, _REACH, _ESCAPED / 10)
        axes = [np.unique(np.rint(np.geomspace(1, top, int(_GRID ** (1 / d))) - 1)) for top in tops]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, d).astype(np.int64)
        rates, centre = chain.rates_at(grid), np.rint(mode).astype(np.int64)
        # An event that is silent at the mode could lead anywhere, and one that dies out may make the chain finite.
        firing = (chain.rates_at(np.array([centre, centre + 1])) > 0).any(axis=1)
        rising = chain.changes.T > 0
        endless = all(rates[rising[k]][:, grid[:, k] == axes[k][-1]].any() for k in range(d))
        if chain.faults(grid, rates).any() or (rates.any(axis=1) & ~firing).any() or not endless:
            return None
        ends, _, rested = _follow(chain, grid.astype(float), everywhere, None)
    return centre if rested.all() and (np.abs(ends - mode) <= 0.1 * np.sqrt(mode + 1)).all() else None


def _rays(chain: Chain, start: Array, edges: dict[int, Array]) -> list[tuple[Array, Array]]:
    """Bases on the edge, and directions from them that break no conserved total."""
    growing = np.isin(np.arange(len(start)), list(edges))
    basis, rays = _span(chain), {}
    for rank in (0.0, 1.0, 0.5):
        for variable, states in edges.items():
            base = states[np.argsort(states.sum(axis=1), kind="stable")[int(rank * (len(states) - 1))]]
            for way in (np.arange(len(base)) == variable, base * growing, np.maximum(base - start, 0)):
                way = way / max(way.max(), 1.0)
                if way.any() and np.abs(basis @ (basis.T @ way) - way).max() < 1e-9:
                    rays[(*base, *way)] = base, way
    return list(rays.values())[: max(_MOST_RAYS, 2 * len(edges))]


def _span(chain: Chain) -> Array:
    """Orthonormal columns that span the changes."""
    _, sizes, rows = np.linalg.svd(chain.changes.astype(float), full_matrices=False)
    return np.asarray(rows[sizes > 1e-12 * sizes[0]].T)


def _open_part(chain: Chain, base: Array, way: Array, stop: Stop | None) -> tuple[Array, bool]:
    """The points of a ray up to the first that the chain cannot pass, and whether there is none."""
    scale = float(base[way > 0].max()) + 1
    doublings = np.log2(max(_REACH / scale, 16))
    lengths = np.unique(np.rint(scale * (2 ** np.arange(0, doublings, 1 / _POINTS_A_DOUBLING) - 1)))
    points = base + np.rint(np.outer(lengths, way)).astype(np.int64)
    rates = chain.rates_at(points)
    closed = (rates < 0).any(axis=0) | ~(rates[chain.changes @ way > 0] != 0).any(axis=0)
    closed |= _halted(chain, points, stop)
    return (points[: closed.argmax() + 1], False) if closed.any() else (points, True)


def _halted(chain: Chain, states: Array, stop: Stop | None) -> Array:
    """Where the drift means nothing, because the chain stops or a reset takes it elsewhere."""
    halted = np.zeros(len(states), bool) if stop is None else stop(states)
    return (
        np.asarray(halted | chain.reset_rules.holding(states, 0.0).any(axis=0))
        if chain.reset_rules
        else halted
    )


def _turns(chain: Chain, points: Array, sign: int = 1) -> Array:
    """The last points at which the drift along the ray turns back, or with `sign` -1 outward.

    With one variable those are the modes, or the passes beyond them.
    """
    outward = (
        sign * (chain.changes @ (points[-1] - points[0]).astype(float)) @ chain.rates_at(points[:-1]) > 0
    )
    return np.asarray(points[np.flatnonzero(outward[:-1] & ~outward[1:])[-8:]])


def _probes(chain: Chain, points: Array) -> Array:
    """Two points in each doubling, and the turns."""
    return np.vstack([points[: -1 : _POINTS_A_DOUBLING // 2], _turns(chain, points)])


def _prolonged(points: Array, whole: bool) -> Array:
    """An open ray, with a point at each further doubling up to the largest counts."""
    steps = (points[-1] - points[0]).astype(float)
    lengths = 2.0 ** np.arange(1, np.log2(2.0**52 / max(steps.max(), 1)) if whole else 0)
    return np.vstack([points, points[0] + np.outer(lengths, steps).astype(np.int64)])


def _landmarks(chain: Chain, points: Array, target: Expression | None) -> list[Array]:
    """The first points past which a comparison in the `target` changes sides."""
    marks = []
    for node in () if target is None else walk(target):
        if isinstance(node, Call) and node.operation in COMPARISONS:
            left, right = (chain.scope.evaluate(side, points) for side in node.arguments)
            sides = np.sign(left - right)
            marks += list(points[sides * sides[0] <= 0][:1]) if sides[0] else []
    return marks


def _openings(chain: Chain, points: Array, fired: Array, stop: Stop | None) -> list[Array]:
    """The first points at which an event fires that leads where those of the box cannot, as a latch does.

    However rarely the chain gets there, it may never come back.
    """
    known = chain.changes[fired].astype(float).T
    rest = chain.changes.T - known @ np.linalg.lstsq(known, chain.changes.T.astype(float))[0]
    firing = (chain.rates_at(points) > 0) & ~_halted(chain, points, stop)
    return [points[row.argmax()] for row in firing[np.abs(rest).max(axis=0) > 1e-6] if row.any()]


def _drift(chain: Chain, x: Array) -> tuple[Array, Array]:
    """The mean drift and its Jacobian, linear on the simplices of the lattice, since rates are only known on it."""
    (m, d), corner = x.shape, np.floor(x)
    ranks = np.argsort(np.argsort(corner - x, axis=1, kind="stable"), axis=1)
    corners = corner[:, None, :] + (ranks[:, None, :] < np.arange(d + 1)[:, None])
    rates = np.nan_to_num(chain.rates_at(corners.reshape(-1, d).astype(np.int64)), posinf=1e250, neginf=0.0)
    drifts = (rates.T @ chain.changes).reshape(m, d + 1, d)
    jacobian = np.take_along_axis(np.diff(drifts, axis=1), ranks[:, :, None], axis=1).transpose(0, 2, 1)
    return drifts[:, 0] + np.einsum("mij,mj->mi", jacobian, x - corner), jacobian


def _follow(chain: Chain, x: Array, bounds: Array, stop: Stop | None) -> tuple[Array, Array, Array]:
    """Follow the drift from each point by linearly implicit steps. The first point is the start.

    Return where each path ends, the largest counts on the first, and which paths came to rest.
    """
    peak, quiet, live = x[0].copy(), np.zeros(len(x), int), np.arange(len(x))
    far = np.asarray((x > bounds).any(axis=1))
    steps, eye = np.full(len(x), np.nan), np.eye(x.shape[1])
    # The largest relative move. It starts small and shrinks at each turn, so that no narrow mode is stepped over.
    reins, last = np.full(len(x), 0.004), np.zeros(x.shape)
    for _ in range(_MOST_STEPS):
        here = x[live]
        drift, jacobian = _drift(chain, here)
        stiffness = np.abs(jacobian).max(axis=(1, 2))
        first = 0.1 / (stiffness + np.abs(drift / (here + 1)).max(axis=1) + 1e-200)
        step = np.minimum(np.where(np.isnan(steps[live]), first, steps[live]), 1e12 / (stiffness + 1e-200))
        try:
            move = np.linalg.solve(eye / step[:, None, None] - jacobian, drift[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            move = np.full(here.shape, np.inf)
        relative = np.nan_to_num(move / (here + 1), nan=1.0)
        share, rein = np.abs(relative).max(axis=1), reins[live]
        taken, turned = share <= rein, (relative * last[live]).sum(axis=1) < 0
        moved = live[taken]
        x[moved], last[moved] = np.clip(here + move, 0, chain.caps)[taken], relative[taken]
        reins[moved] = np.clip(rein * np.where(turned, 0.2, 1.3), 2e-4, 0.45)[taken]
        steps[live] = step * np.clip(0.7 * reins[live] / share, 0.01, 7.1)
        quiet[live] = np.where(share < 1e-3, quiet[live] + 1, 0)
        peak = np.maximum(peak, x[0])
        ended = (quiet[live] > 16) | (x[live].max(axis=1) >= _ESCAPED)
        ended |= (x[live] <= bounds - 1).all(axis=1) & far[live]
        halted = _halted(chain, np.rint(x[live]).astype(np.int64), stop)
        quiet[live[halted]], live = 0, live[~(ended | halted)]
        if not live.size:
            break
    return x, peak, quiet > 16


def _attracting(chain: Chain, rests: Array) -> Array:
    """Which points of rest are modes: not saddles, and not part of a line of them, as a running total makes."""
    if not len(rests):
        return np.zeros(0, bool)
    jacobian, basis = np.nan_to_num(_drift(chain, rests)[1]), _span(chain)
    rates = np.linalg.eigvals(basis.T @ jacobian @ basis)
    scale = np.abs(rates).max(axis=1, keepdims=True)
    return np.asarray(((rates.real < -1e-9 * scale) | (np.abs(rates.imag) > 1e-9 * scale)).all(axis=1))
