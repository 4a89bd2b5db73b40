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
from kolmogorov.discretization.projection.mean_drift import DriftPaths, attracting
from kolmogorov.discretization.projection.rays import (
    POINTS_PER_DOUBLING,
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
_LARGEST_MOVE = 0.45
# A count is far beyond a bound, or beyond this least one, if it is so many times larger.
_FAR_BEYOND = 100
_LEAST_BOUND = 1e3
# A lone mode is approached from a grid of so many points, and is reached within this many of its standard deviations.
_GRID_POINTS = 2**11
_SAME_MODE = 0.1
# A count clearly falls if its drift is below this share of its flows in and out, and rises if it is above this.
_FALLING = -0.1
_RISING = 1e-6
# A change is novel if what other events cannot make of it is more than rounding.
_NOVEL = 1e-6
# Probes lie this share outside a cell.
_OUTSIDE_CELL = 0.01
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


class _Ends(NamedTuple):
    """Where paths of the drift end, which of them came to rest, and the largest counts on the first."""

    x: Array
    at_rest: Array
    peak: Array


def analyse_drift(
    chain: Chain, start: Array, region: Region, edges: dict[int, Array], bounds: Array, stopping: Stopping
) -> DriftAnalysis:
    """Look beyond the `bounds` of the `region`.

    `edges` holds, by variable, the states from which that variable can pass its bound.
    """
    assert region.rates is not None
    one_variable = len(start) == 1
    novel = _novel_events(chain, np.asarray(region.rates.any(axis=1)))
    conditions = [*chain.reset_rules.conditions, *filter(None, [stopping.condition])]
    with np.errstate(all="ignore"):
        rays = cast(chain, start, edges, stopping.test, conditions)
        probes = np.vstack([start, *(_probes(chain, ray.points) for ray in rays)])
        ends = _follow(chain, probes, bounds, stopping.test)
        modes, escaped = _outcomes(chain, ends)
        escapes = ends.x[escaped] > _FAR_BEYOND * np.maximum(bounds, _LEAST_BOUND)
        needed = [start if escaped[0] else ends.peak, modes]
        if one_variable:
            landmarks, escapes = _along_line(chain, rays, escapes, stopping.target)
            needed += landmarks
        for ray in rays:
            needed += _switching_points(chain, ray.prolonged(), stopping.target)
            needed += _openings(chain, ray.points, novel, stopping.test)
        rules = [*(rate.tree for rate in chain.rates), *chain.reset_rules.conditions]
        thresholds = [x for ray in rays for rule in rules for x in _switching_points(chain, ray.points, rule)]

        outside = _outside(chain, region.states, edges, bounds)
        suspects = [suspect for ray in rays for suspect in _slow_places(chain, ray)]
        suspects += _switches(chain, outside, novel, stopping.condition)
        traps = False
        if not one_variable:
            if has_formulas(chain):
                suspects += _off_rays(chain, start, outside, bounds, stopping, bool(escapes.size))
            # A target as thin as A == B is stepped over by the drift, but not by the chain.
            crossed = escaped[0] and _crosses(chain, np.array([start, ends.x[0]]), stopping.target)
            traps = bool(crossed) or len(modes) > 0
    return DriftAnalysis(
        endless=any(ray.whole for ray in rays),
        needed=np.vstack(needed).max(axis=0),
        escapes=escapes,
        traps=traps,
        thresholds=np.unique(np.vstack([start, *thresholds]), axis=0),
        suspects=suspects,
    )


def _along_line(
    chain: Chain, rays: list[Ray], escapes: Array, target: Expression | None
) -> tuple[list[Array], Array]:
    """With one variable a ray shows everything. Returns the modes and passes on it, and the corrected `escapes`."""
    landmarks = [turns(chain, ray.points) for ray in rays]
    if target is not None:
        landmarks += [turns(chain, ray.points, -1) for ray in rays]
    for ray in (ray for ray in rays if ray.whole):
        distant_modes, transient = far_end(chain, ray)
        landmarks.append(distant_modes)
        # A Python rate is not known that far out, so there the drift keeps its say.
        if transient or has_formulas(chain):
            escapes = np.ones((int(transient), 1), bool)
    return landmarks, escapes


def is_bounded(chain: Chain) -> bool:
    """Tell whether some weighted total of all the variables never grows, as S + I in an epidemic."""
    return not chain.resets and has_bounding_total(chain.stoichiometry)


def lone_mode(chain: Chain, start: Array, least: float) -> Array | None:
    """The state that the drift leads to from everywhere, if there is one with over `least` states below it.

    The drift is followed from a grid that runs from 0, where a population would be trapped, to far above the mode,
    and from wherever else it may vanish.
    """
    d = len(start)
    everywhere = np.full(d, np.inf)
    with np.errstate(all="ignore"):
        from_start = _follow(chain, start[None], everywhere, None)
        mode = from_start.x[0]
        if not from_start.at_rest[0] or np.prod(mode + 1) <= least:
            return None
        centre = np.rint(mode).astype(np.int64)
        tops = np.clip(_FAR_BEYOND * mode, REACH, _FURTHEST_PROBE)
        axes = [np.unique(np.rint(np.geomspace(1, top, int(_GRID_POINTS ** (1 / d))) - 1)) for top in tops]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, d).astype(np.int64)
        if not _has_same_events_throughout(chain, grid, centre):
            return None
        if d == 1:
            distant_modes, transient = far_end(chain, Ray(np.array([centre, 2 * centre, 4 * centre]), True))
            if transient or distant_modes.size:
                return None
        rests = _corners(resting_cells(chain, Cells(np.zeros((1, d)), np.full((1, d), _FURTHEST_PROBE))))
        ends = _follow(chain, np.vstack([grid, rests]), everywhere, None)
    at_mode = np.abs(ends.x - mode) <= _SAME_MODE * np.sqrt(mode + 1)
    return centre if ends.at_rest.all() and at_mode.all() else None


def _has_same_events_throughout(chain: Chain, grid: Array, mode: Array) -> bool:
    """An event that is silent at the mode could lead anywhere, and one that dies out may make the chain finite."""
    rates = chain.rates_at(grid)
    fires_at_mode = (chain.rates_at(np.array([mode, mode + 1])) > 0).any(axis=1)
    if chain.faults(grid, rates).any() or (rates.any(axis=1) & ~fires_at_mode).any():
        return False
    at_top = grid == grid.max(axis=0)
    return all(rates[rising][:, at_top[:, k]].any() for k, rising in enumerate(chain.stoichiometry.T > 0))


def _probes(chain: Chain, points: Array) -> Array:
    """Two points in each doubling, and the turns."""
    return np.vstack([points[: -1 : POINTS_PER_DOUBLING // 2], turns(chain, points)])


def _outcomes(chain: Chain, ends: _Ends) -> tuple[Array, Array]:
    """The modes among the ends of paths of the drift, and which paths escape."""
    far = np.flatnonzero((ends.x >= _ESCAPED).any(axis=1))
    # A cap, however high, turns the chain back.
    uncapped = ~np.isin(chain.variables, list(chain.limits))
    free = (ends.x[far][:, uncapped] >= _ESCAPED).any(axis=1)
    if has_formulas(chain) and far.size:
        free &= ~_turned_back(chain, ends.x[far])
    rests = ends.x[ends.at_rest]
    modes = np.vstack([rests[attracting(chain, rests)], ends.x[far[~free]]])
    return modes, np.isin(np.arange(len(ends.x)), far[free])


def _turned_back(chain: Chain, ends: Array) -> Array:
    """Whether the counts that ran off all fall again, or stand still, once they are scaled up to the largest."""
    large = ends > np.sqrt(_ESCAPED)
    furthest = np.where(large, ends * (LARGEST / ends.max(axis=1, keepdims=True)), ends)
    rates = chain.rates_at(np.rint(furthest).astype(np.int64)).T
    share = (rates @ chain.stoichiometry) / (np.abs(rates) @ np.abs(chain.stoichiometry))
    return np.asarray((large & (share < _FALLING)).any(axis=1) & ~(large & (share > _RISING)).any(axis=1))


def _crosses(chain: Chain, points: Array, target: Expression | None) -> bool:
    """Whether the two sides of an equation in the `target` change their order from one point to the other."""
    equations = [node for node in comparisons(target) if node.operation == "=="]
    return any(_sides(chain, points, node).prod() < 0 for node in equations)


def _sides(chain: Chain, points: Array, comparison: Call) -> Array:
    left, right = (chain.scope.evaluate(side, points) for side in comparison.arguments)
    return np.asarray(np.sign(left - right))


def _switching_points(chain: Chain, points: Array, tree: Expression | None) -> list[Array]:
    """For each comparison in the `tree`, the first point at which it has changed sides."""
    found: list[Array] = []
    for node in comparisons(tree):
        sides = _sides(chain, points, node)
        if sides[0]:
            found.extend(points[sides * sides[0] <= 0][:1])
    return found


def _novel_events(chain: Chain, fired: Array) -> Array:
    """Which events lead where those that have `fired` in the box cannot, as a latch does.

    However rarely the chain gets to one, it may never come back.
    """
    known = chain.stoichiometry[fired].astype(float).T
    rest = chain.stoichiometry.T - known @ np.linalg.lstsq(known, chain.stoichiometry.T.astype(float))[0]
    return np.asarray(np.abs(rest).max(axis=0) > _NOVEL)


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
    modes, escaped = _outcomes(chain, _follow(chain, probes, bounds, stopping.test))
    suspects = [Suspect(mode, "the mean drift comes to rest") for mode in np.unique(np.rint(modes), axis=0)]
    if escaped.any() and not escaping:
        first = probes[escaped][probes[escaped].sum(axis=1).argmin()]
        suspects.append(Suspect(first, "the mean drift leads off without bound"))
    return suspects


def _corners(cells: Cells) -> Array:
    """Points just below and above some of the cells, spread evenly among them: a repelling point has two sides."""
    order = np.argsort(cells.low.sum(axis=1))
    chosen = cells.take(order[:: len(order) // _MOST_PROBES_OFF_RAYS + 1])
    return np.asarray(
        np.rint(
            np.vstack([chosen.low, chosen.low * (1 - _OUTSIDE_CELL), chosen.high * (1 + _OUTSIDE_CELL) + 1])
        )
    )


def _follow(chain: Chain, starts: Array, bounds: Array, stop: Stop | None) -> _Ends:
    """Follow the drift from each point until it rests, escapes, stops, or comes back within the `bounds`."""
    paths = DriftPaths(chain, starts, _LARGEST_MOVE)
    peak = paths.x[0].copy()
    from_outside = np.asarray((starts > bounds).any(axis=1))
    for _ in range(_MOST_STEPS):
        paths.step()
        peak = np.maximum(peak, paths.x[0])
        x = paths.x[paths.live]
        escaped = x.max(axis=1) >= _ESCAPED
        returned = (x <= bounds - 1).all(axis=1) & from_outside[paths.live]
        stopped = halted(chain, np.rint(x).astype(np.int64), stop)
        paths.stop(paths.at_rest[paths.live] | escaped | returned, halted=stopped)
        if not paths.live.size:
            break
    return _Ends(paths.x, paths.at_rest, peak)
