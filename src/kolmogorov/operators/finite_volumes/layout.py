"""A diffusion in coordinates that make its region a box, with the kind of each side."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.model.diffusion import Diffusion
from kolmogorov.model.walls import Wall, facets
from kolmogorov.numerics.charts import Chart

STOPS = ("until", "unless")
_DEPTHS = np.array([1e-6, 1e-8, 1e-2])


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
    """

    position: float
    kind: str = "remote"
    stop: str = ""
    quiet: bool = False
    holds: bool = False
    power: float = 1.0


@dataclass(frozen=True, eq=False)
class Layout:
    """`bounds` holds the two sides of each coordinate, and `centre` a point inside that is near the start."""

    model: Diffusion
    chart: Chart
    bounds: tuple[tuple[Bound, Bound], ...]
    centre: Array

    @property
    def box(self) -> Array:
        """The positions of the sides, d × 2."""
        return np.array([[bound.position for bound in pair] for pair in self.bounds])

    def states(self, z: Array) -> Array:
        """Return the states at coordinates. Those of a periodic variable are brought into its domain."""
        states = self.chart.states(z)
        for wall in self.model.walls:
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
            nudge = np.maximum(1e-14 * np.abs(self.centre - z), 1e-15 * np.abs(z)) * np.sign(self.centre - z)
            z = z + nudge * (faulty[:, None] & (z[..., None] == self.box).any(axis=-1))
            states = self.states(z)
            drift, covariance = self.model.coefficients(states, t)
        self.model.check_coefficients(states, drift, covariance, t)
        drift, covariance = self.chart.transform(z, drift, covariance)
        if "boundaries" not in self.model.given and (self.model.depends_on_time or len(self.bounds) > 1):
            self._check_absorbing(z, drift, t)
        return drift, covariance / 2

    def _check_absorbing(self, z: Array, drift: Array, t: float) -> None:
        """A rule was found from samples of the coefficients, which may have missed a push from the side."""
        for k, side in itertools.product(range(len(self.bounds)), (0, 1)):
            bound, inward = self.bounds[k][side], (1 - 2 * side) * drift[:, k]
            if bound.kind in ("absorbing", "outflow") and not bound.stop:
                pushed = (z[:, k] == bound.position) & (inward > 1e-9 * np.abs(inward).max())
                for row in np.flatnonzero(pushed)[:1]:
                    raise SolverError(
                        f"The boundary at {self.model.scope.describe(self.states(z)[row])} absorbs at some times "
                        f"or places, but at t={t:g} the drift leads away from it. Solve up to the change, and go "
                        "on with a second model and starting_from; or set its rule with boundaries=."
                    )

    def name(self, axis: int) -> str:
        """Return what to call a coordinate in a message."""
        same = [name for k, name in enumerate(self.model.variables) if self.chart.axis_of(k) == axis]
        return same[0] if same else " and ".join(self.model.variables)


def lay_out(
    model: Diffusion, targets: Sequence[Wall] = (), t: float = 0.0, start: Array | None = None
) -> Layout:
    """Return the layout of a model whose paths end at the `targets`, walls with a rule from `STOPS`.

    `t` is the time of the start, and `start` a typical state then.
    """
    walls = facets(_tightest([*model.walls, *targets]))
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
    bounds = [_classified_pair(draft, k, start[k], t) for k in range(len(pairs))]
    return Layout(model, chart, tuple((low, high) for low, high in bounds), centre)


def sheared(layout: Layout, slope: float) -> Layout:
    """Return a layout of the whole plane in the coordinates x and y - slope·x."""
    chart = Chart(np.array([[0.0, 1.0, 0.0], [0.0, slope, 1.0]]))
    return Layout(layout.model, chart, layout.bounds, chart.coordinates(layout.centre))


def _direction(wall: Wall) -> tuple[tuple[float, ...], float]:
    """The normal with its first entry made 1, and the factor that was taken out."""
    normal = wall.normal.tolist()
    lead = next(slope for slope in normal if slope)
    return tuple(round(slope / lead, 13) + 0.0 for slope in normal), lead


def _tightest(walls: list[Wall]) -> list[Wall]:
    """Of walls that face the same way, the innermost. A target takes the place of a wall that can be reached."""
    kept: dict[tuple[tuple[float, ...], bool], tuple[float, Wall]] = {}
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


def _box(walls: list[Wall], dimension: int) -> tuple[Chart, dict[tuple[int, int], Bound]] | None:
    """The chart of a region whose walls have no more directions than it has dimensions."""
    rows = list(dict.fromkeys(_direction(wall)[0] for wall in walls))
    if len(rows) > dimension:
        return None
    rows += [unit for unit in map(tuple, np.eye(dimension)) if unit not in rows][: dimension - len(rows)]
    rows.sort(key=lambda row: -abs(row[0]) / np.abs(row).sum())
    sides = {}
    for wall in walls:
        direction, lead = _direction(wall)
        sides[rows.index(direction), int(lead < 0)] = Bound(wall.offset / lead + 0.0, wall.rule)
    if dimension == 1:
        return Chart.identity(1), sides
    return Chart(np.column_stack([np.zeros(dimension), np.linalg.inv(rows)])), sides


def _fan(walls: list[Wall]) -> tuple[Chart, dict[tuple[int, int], Bound]] | None:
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
        sides = {(0, 0): Bound(0.0, second.rule), (0, 1): Bound(1.0, first.rule), (1, 0): Bound(0.0, corner)}
        for wall in rest:
            slope = float(wall.normal @ rays[:, 0])
            sides[1, int(slope < 0)] = Bound(float(wall.offset - wall.normal @ apex) / slope, wall.rule)
        return Chart(np.column_stack([apex, rays]) + 0.0, fan=True), sides
    return None


def _refuse(walls: list[Wall]) -> NoReturn:
    raise SolverError(
        f"The grid cannot fit the region between {', '.join(map(str, walls))}. It fits strips, parallelograms, "
        "triangles and trapezoids, and a periodic variable only in a box. Use simulate or simulate_passage."
    )


def _inside(x: float, low: float, high: float) -> float:
    if low < x < high:
        return x
    end = low if x <= low else high
    return end + (1 if x <= low else -1) * 0.01 * min(high - low, abs(end) or 1.0)


def _holds(draft: Layout, axis: int, side: int, t: float) -> bool:
    for other in draft.bounds[1 - axis] if len(draft.bounds) == 2 else ():
        if other.kind == "absorbing":
            z = np.full((2, 2), other.position)
            z[:, axis] = draft.bounds[axis][side].position, draft.centre[axis]
            drift, diffusivity = draft.coefficients(z, t)
            corner, along = np.abs(drift[:, axis]) + diffusivity[:, axis, axis]
            if along > 0 and corner <= 1e-14 * along:
                return True
    return False


def _absorbs_for_now(draft: Layout, t: float, position: float) -> bool:
    """Whether a side of one variable, which pushes back at other times, is still at the start and just after."""
    if len(draft.bounds) > 1 or not draft.model.depends_on_time or "boundaries" in draft.model.given:
        return False
    found = [draft.coefficients(np.array([[position]]), t + delay) for delay in (0.0, 1e-3)]
    return not any(values.any() for pair in found for values in pair)


def _classified_pair(draft: Layout, axis: int, start: float, t: float) -> list[Bound]:
    """Turn the rules at the two ends of an axis into the kinds of side that the grid needs."""
    bounds, z = list(draft.bounds[axis]), np.array([[draft.centre] * 3] * 2)
    walls = [
        side for side in (0, 1) if math.isfinite(bounds[side].position) and bounds[side].kind != "periodic"
    ]
    if not walls:
        return bounds
    for side in walls:
        position = bounds[side].position
        reach = max(abs(draft.centre[axis] - position), 1e-3 * abs(position))
        z[side, :, axis] = position + (1 - 2 * side) * reach * _DEPTHS
    drift, diffusivity = draft.coefficients(z, t)
    for side in walls:
        bounds[side] = _classified(draft, axis, side, start, t, (z[side], drift[side], diffusivity[side]))
    return bounds


def _classified(
    draft: Layout, axis: int, side: int, start: float, t: float, near: tuple[Array, ...]
) -> Bound:
    """The kind of one wall, from three points `near` it and their drift and diffusivity."""
    (position, rule), (z, drift, diffusivity) = draft.bounds[axis][side][:2], near
    sign, stop = 1 - 2 * side, rule if rule in STOPS else ""
    inward, spread, depths = sign * drift[:, axis], diffusivity[:, axis, axis], np.abs(z[:, axis] - position)
    if stop or rule == "absorbing" or (rule == "reflecting" and _absorbs_for_now(draft, t, position)):
        later = (draft.coefficients(z * [1, 1.1][k], t + 0.37 + k)[1][:, axis, axis] for k in (0, 1))
        if not (spread.any() or any(values.any() for values in later)):
            return Bound(position, "outflow", stop)
        return Bound(position, "absorbing", stop, quiet=not spread[1] > 0.9 * spread[0])
    if rule == "unreachable" and not abs(inward[1]) > 0.9 * abs(inward[0]):
        # Nothing leaves such a side either, so a start on it stays there.
        return Bound(position, "absorbing" if start == position else "remote")
    if _holds(draft, axis, side, t):
        return Bound(position, "closed", holds=True)
    if not (spread[:2] > 0).all():
        return Bound(position, "closed")
    order = np.log(spread[0] / spread[1]) / np.log(depths[0] / depths[1])
    order = np.round(order) if abs(order - np.round(order)) < 1e-3 else order
    power = float(inward[1] * depths[1] / spread[1] - order + 1)
    return Bound(position, "closed", power=1.0 if abs(power - 1) < 1e-4 or not power > 0 else power)
