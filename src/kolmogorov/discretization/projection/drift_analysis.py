"""What lies beyond a box of states: a small mass at the edge does not prove that nothing does.

The mean drift is followed from points on rays, and from the cells off them in which interval bounds let it vanish,
to see whether it returns to the box, comes to rest at a second mode, or escapes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.cells import (
    LARGEST,
    Cells,
    firing,
    has_formulas,
    nearest,
    resting_cells,
)
from kolmogorov.discretization.projection.rays import (
    POINTS_A_DOUBLING,
    REACH,
    Ray,
    cast,
    comparisons,
    far_end,
    halted,
    turns,
)
from kolmogorov.discretization.projection.regions import Region, Stop
from kolmogorov.errors import quote
from kolmogorov.expressions import Call, Expression, call
from kolmogorov.models.chain import Chain
from kolmogorov.models.conservation import has_bounding_total

# Past this count, differences of the rates between neighbouring states lose their digits.
_ESCAPED = 1e11
_FURTHEST_PROBE = _ESCAPED / 10
_MOST_STEPS = 500
_GRID = 2**11
_MOST_PROBES_OFF_RAYS = 64
# Where events are this much rarer than at the edge, mass can gather with no help from the drift.
_SLOW = 1e-6


class Stopping(NamedTuple):
    """Where the chain stops: the `test` of states, the same as a `condition`, and the `target` within that."""

    test: Stop | None = None
    condition: Expression | None = None
    target: Expression | None = None


class Suspect(NamedTuple):
    """A `state` that may change the answer if the chain can reach it, and `what` happens there, for a message."""

    state: Array
    what: str


@dataclass(frozen=True)
class DriftAnalysis:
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
    suspects
        What else was found, with no sign that the chain can get there.
    """

    endless: bool
    needed: Array
    escapes: Array
    traps: bool
    thresholds: Array
    suspects: list[Suspect]


def survey(
    chain: Chain, start: Array, region: Region, edges: dict[int, Array], bounds: Array, stopping: Stopping
) -> DriftAnalysis:
    """Look beyond the `bounds` of the `region`.

    `edges` holds, by variable, the states from which that variable can pass its bound.
    """
    assert region.rates is not None
    stop, target, single = stopping.test, stopping.target, len(start) == 1
    novel = _novel_events(chain, np.asarray(region.rates.any(axis=1)))
    conditions = [*chain.reset_rules.conditions, *filter(None, [stopping.condition])]
    with np.errstate(all="ignore"):
        rays = cast(chain, start, edges, stop, conditions)
        probes = np.vstack([start, *(_probes(chain, points) for points, _ in rays)]).astype(float)
        ends, peak, rested = _follow(chain, probes, bounds, stop)
        modes, escaped = _outcomes(chain, ends, rested)
        escapes = ends[escaped] > 100 * np.maximum(bounds, 1e3)
        if single:
            modes = np.vstack([modes, *(turns(chain, points) for points, _ in rays)])
        for ray in (ray for ray in rays if single and ray.whole):
            distant, transient = far_end(chain, ray)
            modes = np.vstack([modes, distant])
            # A Python rate is not known that far out, so there the drift keeps its say.
            if transient or has_formulas(chain):
                escapes = np.ones((int(transient), 1), bool)
        passes = [turns(chain, points, -1) for points, _ in rays if single and target is not None]
        marks = [mark for ray in rays for mark in _landmarks(chain, ray.prolonged(), target)]
        marks += [mark for points, _ in rays for mark in _openings(chain, points, novel, stop)]
        rules = [*(rate.tree for rate in chain.rates), *chain.reset_rules.conditions]
        thresholds = [
            mark for points, _ in rays for rule in rules for mark in _landmarks(chain, points, rule)
        ]
        outside = _outside(chain, region.states, edges, bounds)
        suspects = [suspect for ray in rays for suspect in _slow_places(chain, ray)]
        suspects += _switches(chain, outside, novel, stopping.condition)
        if not single and has_formulas(chain):
            suspects += _off_rays(chain, start, outside, bounds, stopping, bool(escapes.size))
        # A target as thin as A == B is stepped over by the drift, but not by the chain.
        crossed = escaped[0] and not single and _crosses(chain, np.array([start, ends[0]]), target)
    return DriftAnalysis(
        endless=any(ray.whole for ray in rays),
        needed=np.vstack([start if escaped[0] else peak, modes, *passes, *marks]).max(axis=0),
        escapes=escapes,
        traps=bool(crossed) or (not single and len(modes) > 0),
        thresholds=np.unique(np.vstack([start, *thresholds]), axis=0),
        suspects=suspects,
    )


def is_bounded(chain: Chain) -> bool:
    """Tell whether some weighted total of all the variables never grows, as S + I in an epidemic."""
    return not chain.resets and has_bounding_total(chain.stoichiometry)


def lone_mode(chain: Chain, start: Array, least: float) -> Array | None:
    """The state that the drift leads to from everywhere, if there is one with over `least` states below it.

    The drift is followed from a grid that runs from 0, where a population would be trapped, to far above the mode,
    and from wherever else it may vanish.
    """
    d, everywhere = len(start), np.full(len(start), np.inf)
    with np.errstate(all="ignore"):
        (mode,), _, rested = _follow(chain, start[None].astype(float), everywhere, None)
        if not rested[0] or np.prod(mode + 1) <= least:
            return None
        tops = np.clip(100 * mode, REACH, _FURTHEST_PROBE)
        axes = [np.unique(np.rint(np.geomspace(1, top, int(_GRID ** (1 / d))) - 1)) for top in tops]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, d).astype(np.int64)
        rates, centre = chain.rates_at(grid), np.rint(mode).astype(np.int64)
        # An event that is silent at the mode could lead anywhere, and one that dies out may make the chain finite.
        firing = (chain.rates_at(np.array([centre, centre + 1])) > 0).any(axis=1)
        rising = chain.stoichiometry.T > 0
        endless = all(rates[rising[k]][:, grid[:, k] == axes[k][-1]].any() for k in range(d))
        if chain.faults(grid, rates).any() or (rates.any(axis=1) & ~firing).any() or not endless:
            return None
        if d == 1:
            distant, transient = far_end(chain, Ray(np.array([centre, 2 * centre, 4 * centre]), True))
            if transient or distant.size:
                return None
        rests = _corners(resting_cells(chain, Cells(np.zeros((1, d)), np.full((1, d), _FURTHEST_PROBE))))
        ends, _, rested = _follow(chain, np.vstack([grid, rests]), everywhere, None)
    return centre if rested.all() and (np.abs(ends - mode) <= 0.1 * np.sqrt(mode + 1)).all() else None


def _probes(chain: Chain, points: Array) -> Array:
    """Two points in each doubling, and the turns."""
    return np.vstack([points[: -1 : POINTS_A_DOUBLING // 2], turns(chain, points)])


def _outcomes(chain: Chain, ends: Array, rested: Array) -> tuple[Array, Array]:
    """The modes among the `ends` of paths of the drift, and which paths escape."""
    far = np.flatnonzero((ends >= _ESCAPED).any(axis=1))
    # A cap, however high, turns the chain back.
    free = (ends[far][:, ~np.isin(chain.variables, list(chain.limits))] >= _ESCAPED).any(axis=1)
    if has_formulas(chain) and far.size:
        free &= ~_turned_back(chain, ends[far])
    modes = np.vstack([ends[rested][_attracting(chain, ends[rested])], ends[far[~free]]])
    return modes, np.isin(np.arange(len(ends)), far[free])


def _turned_back(chain: Chain, ends: Array) -> Array:
    """Whether the counts that ran off all fall again, or stand still, once they are scaled up to the largest."""
    large = ends > np.sqrt(_ESCAPED)
    furthest = np.where(large, ends * (LARGEST / ends.max(axis=1, keepdims=True)), ends)
    rates = chain.rates_at(np.rint(furthest).astype(np.int64)).T
    share = (rates @ chain.stoichiometry) / (np.abs(rates) @ np.abs(chain.stoichiometry))
    return np.asarray((large & (share < -0.1)).any(axis=1) & ~(large & (share > 1e-6)).any(axis=1))


def _crosses(chain: Chain, points: Array, target: Expression | None) -> bool:
    """Whether the two sides of an equation in the `target` change their order from one point to the other."""
    equations = [node for node in comparisons(target) if node.operation == "=="]
    return any(_sides(chain, points, node).prod() < 0 for node in equations)


def _sides(chain: Chain, points: Array, comparison: Call) -> Array:
    left, right = (chain.scope.evaluate(side, points) for side in comparison.arguments)
    return np.asarray(np.sign(left - right))


def _landmarks(chain: Chain, points: Array, target: Expression | None) -> list[Array]:
    """The first points past which a comparison in the `target` changes sides."""
    marks = []
    for node in comparisons(target):
        sides = _sides(chain, points, node)
        marks += list(points[sides * sides[0] <= 0][:1]) if sides[0] else []
    return marks


def _novel_events(chain: Chain, fired: Array) -> Array:
    """Which events lead where those that have `fired` in the box cannot, as a latch does.

    However rarely the chain gets to one, it may never come back.
    """
    known = chain.stoichiometry[fired].astype(float).T
    rest = chain.stoichiometry.T - known @ np.linalg.lstsq(known, chain.stoichiometry.T.astype(float))[0]
    return np.asarray(np.abs(rest).max(axis=0) > 1e-6)


def _openings(chain: Chain, points: Array, novel: Array, stop: Stop | None) -> list[Array]:
    """The first points at which each `novel` event fires."""
    fires = (chain.rates_at(points) > 0) & ~halted(chain, points, stop)
    return [points[row.argmax()] for row in fires[novel] if row.any()]


def _slow_places(chain: Chain, ray: Ray) -> list[Suspect]:
    """The slowest point of a ray, if the chain all but stands still there."""
    totals = chain.rates_at(ray.points).sum(axis=0)
    totals = np.where(totals > 0, totals, np.inf)
    if not totals.min() < _SLOW * totals[0] < np.inf:
        return []
    return [Suspect(ray.points[(totals <= 2 * totals.min()).argmax()], "all events become rare")]


def _outside(chain: Chain, states: Array, edges: dict[int, Array], bounds: Array) -> Cells:
    """The cells beyond the box. A variable that does not meet its bound keeps the range that it has within."""
    growing = np.isin(np.arange(len(bounds)), list(edges))
    low = np.where(growing, 0.0, states.min(axis=0))
    high = np.where(growing, np.minimum(chain.bounds.high, LARGEST), states.max(axis=0))
    return Cells(low[None], high[None]).beyond(bounds)


def _switches(chain: Chain, outside: Cells, novel: Array, stopping: Expression | None) -> list[Suspect]:
    """The nearest states at which each `novel` event and each reset fires, on a ray or not."""
    conditions = {
        f"the event {quote(name)} first fires": firing(chain, event, stopping)
        for event, name in enumerate(chain.events)
        if novel[event] and chain.rates[event].tree is not None
    }
    for name, condition in zip(chain.resets, chain.reset_rules.conditions, strict=True):
        moving = call("not", 0.0 if stopping is None else stopping)
        conditions[f"the reset {quote(name)} fires"] = call("and", condition, moving)
    found = {what: nearest(chain.scope, condition, outside).state for what, condition in conditions.items()}
    return [Suspect(state, what) for what, state in found.items() if state is not None]


def _off_rays(
    chain: Chain, start: Array, outside: Cells, bounds: Array, stopping: Stopping, escaping: bool
) -> list[Suspect]:
    """The modes that the drift leads to from the cells in which it may vanish; unless `escaping`, a way out too."""
    within = Cells(outside.low, np.minimum(outside.high, np.maximum(outside.low, _FURTHEST_PROBE)))
    probes = _corners(resting_cells(chain, within, stopping.condition))
    # Conserved totals keep their values.
    basis = chain.conservation.basis
    probes = np.rint(start + (probes - start) @ basis @ basis.T)
    probes = probes[chain.bounds.contains(probes)]
    states = probes.astype(np.int64)
    probes = probes[~chain.faults(states, chain.rates_at(states)).any(axis=0)]
    if not probes.size:
        return []
    ends, _, rested = _follow(chain, probes.copy(), bounds, stopping.test)
    modes, escaped = _outcomes(chain, ends, rested)
    suspects = [Suspect(mode, "the mean drift comes to rest") for mode in np.unique(np.rint(modes), axis=0)]
    if escaped.any() and not escaping:
        first = probes[escaped][probes[escaped].sum(axis=1).argmin()]
        suspects.append(Suspect(first, "the mean drift leads off without bound"))
    return suspects


def _corners(cells: Cells) -> Array:
    """Points just below and above some of the cells, spread evenly among them: a repelling point has two sides."""
    order = np.argsort(cells.low.sum(axis=1))
    chosen = cells.take(order[:: len(order) // _MOST_PROBES_OFF_RAYS + 1])
    return np.asarray(np.rint(np.vstack([chosen.low, chosen.low * 0.99, chosen.high * 1.01 + 1])))


def _drift(chain: Chain, x: Array) -> tuple[Array, Array]:
    """The mean drift and its Jacobian, linear on the simplices of the lattice, since rates are only known on it."""
    (m, d), corner = x.shape, np.floor(x)
    ranks = np.argsort(np.argsort(corner - x, axis=1, kind="stable"), axis=1)
    corners = corner[:, None, :] + (ranks[:, None, :] < np.arange(d + 1)[:, None])
    rates = np.nan_to_num(chain.rates_at(corners.reshape(-1, d).astype(np.int64)), posinf=1e250, neginf=0.0)
    drifts = (rates.T @ chain.stoichiometry).reshape(m, d + 1, d)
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
    # Rates are taken relative to those of the first points, so that the unit of time decides nothing.
    rates = chain.rates_at(np.rint(x[:2]).astype(np.int64))
    unit = rates[np.isfinite(rates)].max(initial=0.0) or 1.0
    for _ in range(_MOST_STEPS):
        here = x[live]
        drift, jacobian = (part / unit for part in _drift(chain, here))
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
        x[moved], last[moved] = chain.bounds.clip(here + move)[taken], relative[taken]
        reins[moved] = np.clip(rein * np.where(turned, 0.2, 1.3), 2e-4, 0.45)[taken]
        steps[live] = step * np.clip(0.7 * reins[live] / share, 0.01, 7.1)
        quiet[live] = np.where(share < 1e-3, quiet[live] + 1, 0)
        peak = np.maximum(peak, x[0])
        ended = (quiet[live] > 16) | (x[live].max(axis=1) >= _ESCAPED)
        ended |= (x[live] <= bounds - 1).all(axis=1) & far[live]
        stopped = halted(chain, np.rint(x[live]).astype(np.int64), stop)
        quiet[live[stopped]], live = 0, live[~(ended | stopped)]
        if not live.size:
            break
    return x, peak, quiet > 16


def _attracting(chain: Chain, rests: Array) -> Array:
    """Which points of rest are modes: not saddles, and not part of a line of them, as a running total makes."""
    if not len(rests):
        return np.zeros(0, bool)
    jacobian, basis = np.nan_to_num(_drift(chain, rests)[1]), chain.conservation.basis
    rates = np.linalg.eigvals(basis.T @ jacobian @ basis)
    scale = np.abs(rates).max(axis=1, keepdims=True)
    return np.asarray(((rates.real < -1e-9 * scale) | (np.abs(rates.imag) > 1e-9 * scale)).all(axis=1))
