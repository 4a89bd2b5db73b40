"""A diffusion in coordinates that make its region a box, with the kind of each side."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.expressions import Expression
from kolmogorov.expressions.orders import CONSTANT
from kolmogorov.models.boundaries import phases_at, release_error
from kolmogorov.models.diffusion import Diffusion, release_condition
from kolmogorov.models.domains import Boundary, facets
from kolmogorov.models.feller import Approach, approaches
from kolmogorov.quadrature.coordinate_maps import CoordinateMap

STOPS = ("until", "unless")
# Just after a time is this share of it later. After 0 it is its square, which is short in any unit.
_INSTANT = 1e-12
# The name of the side that a fan's chart makes of its apex.
_APEX = "the apex"
# A side of two variables is looked at from these shares of the way to each of its ends, or multiples if it has none.
_SHARES = np.array([0.1, 0.5, 0.9, 0.999])
_MULTIPLES = np.array([1.0, 1e1, 1e2, 1e4, 1e8])


class Bound(NamedTuple):
    """One side of the box.

    Attributes
    ----------
    kind
        `"absorbing"`; `"outflow"`, which absorbs what the drift alone carries out; `"closed"`, with no flux;
        `"periodic"`; or `"remote"`, which is never reached, so that the mesh stops short of it.
    stop
        One of `STOPS` if the whole process ends here.
    quiet
        Whether the noise across an absorbing side vanishes on it.
    holds
        Whether mass that moves along an absorbing side sticks where that meets this closed one.
    power
        At a closed side, the mass within a small distance goes as this power of it.
    drift_order, noise_order
        The drift and the variance across the side go as these powers of the distance.
    driven
        Whether the drift carries part of the flux into an absorbing side, as it does where the noise vanishes
        and the drift does not.
    wall
        The wall of the region that this side is.
    release
        A condition that must not hold on the side, since absorbed mass would leave it again.
    """

    position: float
    kind: str = "remote"
    stop: str = ""
    quiet: bool = False
    holds: bool = False
    power: float = 1.0
    drift_order: float = 0.0
    noise_order: float = 0.0
    driven: bool = False
    wall: Boundary | None = None
    release: Expression | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """`bounds` holds the two sides of each coordinate, and `centre` a point inside that is near the start."""

    model: Diffusion
    chart: CoordinateMap
    bounds: tuple[tuple[Bound, Bound], ...]
    centre: Array

    @property
    def box(self) -> Array:
        """The positions of the sides, d × 2."""
        return np.array([[bound.position for bound in pair] for pair in self.bounds])

    def states(self, z: Array) -> Array:
        """Return the states at coordinates. Those of a periodic variable are brought into its domain."""
        states = self.chart.states(z)
        for wall in self.model.finite_boundaries:
            if wall.rule == "periodic" and not wall.side:
                (low, high), k = self.model.domain[wall.name], int(wall.normal.argmax())
                states, x = states.copy(), states[..., k]
                states[..., k] = np.where((x < low) | (x > high), low + (x - low) % (high - low), x)
        return states

    def coefficients(self, z: Array, t: float) -> tuple[Array, Array]:
        """Return the drift b and the diffusivity D, half the covariance, of the coordinates; unchecked."""
        drift, covariance = self.chart.transform(z, *self.model.coefficients(self.states(z), t))
        return drift, covariance / 2

    def checked(self, z: Array, t: float) -> tuple[Array, Array]:
        """The same at n × d points, checked. On a side, where they may have no value, their limit is taken."""
        states = self.states(z)
        drift, covariance = self.model.coefficients(states, t)
        if not (np.isfinite(drift).all() and np.isfinite(covariance).all()):
            faulty = ~np.asarray(np.isfinite(drift).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2)))
            z = self._nudged(z, faulty)
            states = self.states(z)
            drift, covariance = self.model.coefficients(states, t)
        self.model.check_coefficients(states, drift, covariance, t)
        drift, covariance = self.chart.transform(z, drift, covariance)
        self._check_sides(z, states, covariance, t)
        return drift, covariance / 2

    def _nudged(self, z: Array, chosen: Array) -> Array:
        """The points, with the `chosen` ones that lie on a side moved in by a tiny share of the way to the next."""
        nudged = z.copy()
        for k, side in itertools.product(range(len(self.bounds)), (0, 1)):
            position = self.bounds[k][side].position
            if math.isfinite(position):
                depths = np.abs(z[:, k] - position)
                nearest = depths[depths > 0].min() if depths.any() else abs(self.centre[k] - position)
                nudged[chosen & (depths == 0), k] += (1 - 2 * side) * max(
                    1e-12 * nearest, 1e-15 * abs(position)
                )
        return nudged

    def _check_sides(self, z: Array, states: Array, covariance: Array, t: float) -> None:
        """The kind of a side was found from a sample of places and times, which must not have missed any."""
        for k, side in itertools.product(range(len(self.bounds)), (0, 1)):
            bound = self.bounds[k][side]
            if bound.release is not None:
                on_side = states[z[:, k] == bound.position]
                pushed = self.model.scope.evaluate(bound.release, on_side, t) != 0
                if pushed.any():
                    raise release_error(self.model, on_side[pushed.argmax()], t)
            if bound.kind == "outflow":
                noisy = (z[:, k] == bound.position) & (covariance[:, k, k] > 0)
                if noisy.any():
                    raise SolverError(
                        f"The boundary at {self.model.scope.describe(states[noisy.argmax()])} has noise across it "
                        f"at t={t:g}, but none at other times or places. Use simulate or simulate_passage."
                    )

    def name(self, axis: int) -> str:
        """Return what to call a coordinate in a message."""
        same = [name for k, name in enumerate(self.model.variables) if self.chart.axis_of(k) == axis]
        return same[0] if same else " and ".join(self.model.variables)


def lay_out(
    model: Diffusion, targets: Sequence[Boundary] = (), t: float = 0.0, start: Array | None = None
) -> Layout:
    """Return the layout of a model whose paths end at the `targets`, walls with a rule from `STOPS`.

    `t` is the time of the start, and `start` a typical state then.
    """
    walls = facets(_tightest([*model.finite_boundaries, *targets]))
    chart, sides = _box(walls, len(model.variables)) or _fan(walls) or _refuse(walls)
    if not chart.plain and any(wall.rule == "periodic" for wall in walls):
        _refuse(walls)
    pairs = [
        [sides.get((k, side), Bound(math.inf * (2 * side - 1))) for side in (0, 1)]
        for k in range(len(chart.frame))
    ]
    start = chart.coordinates(model.centre() if start is None else start)
    centre = np.array(
        [_inside(x, low.position, high.position) for x, (low, high) in zip(start, pairs, strict=True)]
    )
    draft = Layout(model, chart, tuple((low, high) for low, high in pairs), centre)
    bounds = [[_classified(draft, k, side, start[k], t) for side in (0, 1)] for k in range(len(pairs))]
    return Layout(model, chart, tuple((low, high) for low, high in bounds), centre)


def sheared(layout: Layout, slope: float) -> Layout:
    """Return a layout of the whole plane in the coordinates x and y - slope·x."""
    chart = CoordinateMap(np.array([[0.0, 1.0, 0.0], [0.0, slope, 1.0]]))
    return Layout(layout.model, chart, layout.bounds, chart.coordinates(layout.centre))


def _direction(wall: Boundary) -> tuple[tuple[float, ...], float]:
    """The normal with its first entry made 1, and the factor that was taken out."""
    normal = wall.normal.tolist()
    lead = next(slope for slope in normal if slope)
    return tuple(float(f"{slope / lead:.14g}") + 0.0 for slope in normal), lead


def _tightest(walls: list[Boundary]) -> list[Boundary]:
    """Of walls that face the same way, the innermost. A target takes the place of a wall that can be reached."""
    kept: dict[tuple[tuple[float, ...], bool], tuple[float, Boundary]] = {}
    # A target cuts a circle open.
    stopped = {_direction(wall)[0] for wall in walls if wall.rule in STOPS}
    for wall in [w for w in walls if w.rule != "periodic" or _direction(w)[0] not in stopped]:
        direction, lead = _direction(wall)
        level, key = wall.offset / abs(lead), (direction, lead > 0)
        known, rival = kept.get(key, (-math.inf, wall))
        tie = math.isclose(level, known, rel_tol=1e-14)
        if (wall.rule in STOPS and rival.rule in ("absorbing", "reflecting")) if tie else level > known:
            kept[key] = level, wall
    return [wall for _, wall in kept.values()]


def _box(walls: list[Boundary], dimension: int) -> tuple[CoordinateMap, dict[tuple[int, int], Bound]] | None:
    """The chart of a region whose walls have no more directions than it has dimensions."""
    rows = list(dict.fromkeys(_direction(wall)[0] for wall in walls))
    if len(rows) > dimension:
        return None
    rows += [unit for unit in map(tuple, np.eye(dimension)) if unit not in rows][: dimension - len(rows)]
    rows.sort(key=lambda row: -abs(row[0]) / np.abs(row).sum())
    sides = {}
    for wall in walls:
        direction, lead = _direction(wall)
        sides[rows.index(direction), int(lead < 0)] = Bound(wall.offset / lead + 0.0, wall.rule, wall=wall)
    if dimension == 1:
        return CoordinateMap.identity(1), sides
    return CoordinateMap(np.column_stack([np.zeros(dimension), np.linalg.inv(rows)])), sides


def _fan(walls: list[Boundary]) -> tuple[CoordinateMap, dict[tuple[int, int], Bound]] | None:
    """The chart of the wedge between two walls, cut across by walls of a third direction."""
    for first, second in itertools.combinations(walls, 2):
        rest = [wall for wall in walls if wall is not first and wall is not second]
        if _direction(first)[0] == _direction(second)[0] or len({_direction(w)[0] for w in rest}) != 1:
            continue
        rays = np.linalg.inv([first.normal, second.normal])
        apex, slopes = rays @ [first.offset, second.offset], rest[0].normal @ rays
        if slopes.prod() <= 0:
            continue
        rays = rays / np.abs(slopes)
        rules = {first.rule, second.rule}
        corner = (
            "reflecting"
            if "reflecting" in rules
            else "unreachable"
            if "unreachable" in rules
            else "absorbing"
        )
        outward = rest[0].normal * np.sign(slopes[0])
        sides = {
            (0, 0): Bound(0.0, second.rule, wall=second),
            (0, 1): Bound(1.0, first.rule, wall=first),
            (1, 0): Bound(0.0, corner, wall=Boundary(_APEX, 0, outward, float(outward @ apex), corner)),
        }
        for wall in rest:
            slope = float(wall.normal @ rays[:, 0])
            position = float(wall.offset - wall.normal @ apex) / slope
            sides[1, int(slope < 0)] = Bound(position, wall.rule, wall=wall)
        return CoordinateMap(np.column_stack([apex, rays]) + 0.0, is_duffy=True), sides
    return None


def _refuse(walls: list[Boundary]) -> NoReturn:
    raise SolverError(
        f"The grid cannot fit the region between {', '.join(map(str, walls))}. It fits strips, parallelograms, "
        "triangles and trapezoids, and a periodic variable only in a box. Use simulate or simulate_passage."
    )


def _inside(x: float, low: float, high: float) -> float:
    if low < x < high:
        return x
    end = low if x <= low else high
    return end + (1 if x <= low else -1) * 0.01 * min(high - low, abs(end) or 1.0)


def _approach(draft: Layout, axis: int, side: int, through: Array, t: float) -> Approach:
    """How the coefficients behave toward a side, on the line of one coordinate `through` a point."""
    bound, z = draft.bounds[axis][side], np.array([through, through])
    assert bound.wall is not None
    z[0, axis], z[1, axis] = bound.position, draft.centre[axis]
    foot, inner = draft.chart.states(z)
    if len(foot) == 1:
        foot = draft.states(foot)
    direction = inner - foot if len(foot) == 2 else None
    return approaches(draft.model, bound.wall.normal, foot[None], [t], direction)[0]


def _approaches_along(draft: Layout, axis: int, side: int) -> list[Approach]:
    """How the coefficients behave toward a side, all along it and in each of their phases."""
    bound, z = draft.bounds[axis][side], draft.centre[None].copy()
    assert bound.wall is not None
    if bound.wall.name == _APEX or not (len(draft.bounds) == 2 or draft.model.depends_on_time):
        return []
    if len(draft.bounds) == 2:
        middle = draft.centre[1 - axis]
        steps = [
            (end - middle) * _SHARES
            if math.isfinite(end)
            else np.sign(end) * (abs(middle) or 1.0) * _MULTIPLES
            for end in draft.box[1 - axis]
        ]
        z = np.repeat(middle + np.concatenate([[0.0], *steps])[:, None], 2, axis=1)
    z[:, axis] = bound.position
    feet = draft.states(z)
    return approaches(
        draft.model, bound.wall.normal, feet, phases_at(draft.model, bound.wall.normal, feet[0])
    )


def _is_still(approach: Approach) -> bool:
    """Whether drift and noise both vanish on the side."""
    return approach.drift.order > CONSTANT and approach.variance.order > CONSTANT


def _holds(draft: Layout, axis: int, side: int, t: float) -> bool:
    """Whether mass that moves along an absorbing side comes to rest where that meets this one."""
    for other in draft.bounds[1 - axis] if len(draft.bounds) == 2 else ():
        if other.kind == "absorbing" and other.wall is not None and other.wall.name != _APEX:
            corner = _approach(draft, axis, side, np.full(2, other.position), t)
            if _is_still(corner) and corner.kind != "still":
                return True
    return False


def _absorbs_for_now(draft: Layout, side: int, t: float) -> bool:
    """Whether a side of one variable, which pushes back at other times, is still at the start and just after."""
    if len(draft.bounds) > 1 or not draft.model.depends_on_time:
        return False
    just_after = t + max(_INSTANT * abs(t), _INSTANT**2)
    return all(_is_still(_approach(draft, 0, side, draft.centre, when)) for when in (t, just_after))


def _classified(draft: Layout, axis: int, side: int, start: float, t: float) -> Bound:
    """Turn the rule at one end of an axis into the kind of side that the grid needs."""
    bound = draft.bounds[axis][side]
    if bound.wall is None or bound.kind == "periodic":
        return bound
    rule, now = bound.kind, _approach(draft, axis, side, draft.centre, t)
    stop = rule if rule in STOPS else ""
    check = None if stop or bound.wall.name == _APEX else release_condition(draft.model, bound.wall)
    drift_order, noise_order = (term.order[0] if term.coefficient else 0.0 for term in now)
    bound = bound._replace(drift_order=drift_order, noise_order=noise_order)
    if stop or rule == "absorbing" or (rule == "reflecting" and check and _absorbs_for_now(draft, side, t)):
        ever = [now, *_approaches_along(draft, axis, side)]
        bound = bound._replace(stop=stop, release=check)
        if not any(approach.noisy for approach in ever):
            return bound._replace(kind="outflow")
        driven = any(approach.ratio != 0 for approach in ever)
        return bound._replace(kind="absorbing", quiet=now.variance.order > CONSTANT, driven=driven)
    if rule == "unreachable" and now.drift.order > CONSTANT:
        # Nothing leaves such a side either, so a start on it stays there.
        if start == bound.position:
            return bound._replace(kind="absorbing", release=check)
        return bound._replace(kind="remote")
    if _holds(draft, axis, side, t):
        return bound._replace(kind="closed", holds=True)
    power = now.mass_power if now.noisy else 1.0
    # A power this near to 1 is left to the polynomials, and to the estimate of their error.
    return bound._replace(kind="closed", power=power if 0 < power < 1 - 1e-4 else 1.0)
