"""The walls of a diffusion's region, and what happens at them by Feller's classification."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, SolverError
from kolmogorov.expressions import Expression, call, evaluate, substitute
from kolmogorov.expressions.breakpoints import representative_times
from kolmogorov.expressions.intervals import enclose
from kolmogorov.expressions.orders import ROUNDING, rounding_scale
from kolmogorov.expressions.symbolic import ZERO, derivative, product, simplify, total
from kolmogorov.models.feller import Approach, across, approaches

if TYPE_CHECKING:
    from kolmogorov.models.diffusion import Diffusion

# With several variables a wall is classified at so many places.
_FEET = 24
# A variable that starts at 0 shows no scale, so its places spread over so many decades either way.
_DECADES = 12
# Each round of the search in time keeps the earliest pieces that are in doubt, and cuts them into parts.
_TIMES_SEARCHED = (1e-30, 1e30)
_PIECES, _PARTS = 256, 16
# Enough to get down to the rounding of a time.
_SEARCH_ROUNDS = 14


@dataclass(frozen=True, eq=False)
class Boundary:
    """The side `normal @ x >= offset` of the region.

    Attributes
    ----------
    name
        The key of `domain` that it bounds: a variable, or a linear expression.
    side
        0 for the lower end of that entry, 1 for the upper.
    rule
        `"absorbing"`, `"reflecting"`, `"periodic"`, or `"unreachable"`.
    """

    name: str
    side: int
    normal: Array
    offset: float
    rule: str = ""

    def excludes(self, states: Array) -> Array:
        """Return which of the n × d states lie beyond the wall, by more than rounding."""
        dust = 1e-14 * (np.abs(np.nan_to_num(states, posinf=0, neginf=0)) @ np.abs(self.normal))
        return np.asarray(states @ self.normal < self.offset - dust)

    def __str__(self) -> str:
        return f"{self.name} = {(-self.offset if self.side else self.offset) + 0.0:.12g}"


def facets(walls: list[Boundary]) -> list[Boundary]:
    """Return the walls that bound the region. In the plane, one that only touches a corner does not."""
    if not walls or len(walls[0].normal) != 2:
        return walls
    return [wall for wall in walls if _length(wall, walls) > 1e-12 * abs(wall.offset)]


def _length(wall: Boundary, walls: list[Boundary]) -> float:
    foot, along = wall.offset * wall.normal / (wall.normal @ wall.normal), wall.normal[::-1] * [1, -1]
    low, high = -np.inf, np.inf
    for other in walls:
        slope, gap = other.normal @ along, other.offset - other.normal @ foot
        if abs(slope) > ROUNDING * (np.abs(other.normal) @ np.abs(along)):
            low, high = (max(low, gap / slope), high) if slope > 0 else (low, min(high, gap / slope))
        elif gap > 1e-12 * abs(other.offset):
            return 0.0
    return float(high - low)


def rule_at(model: Diffusion, wall: Boundary, walls: list[Boundary], given: str | None) -> str:
    """Return the rule at a wall: the one given, if it can hold, or else the one that the coefficients imply."""
    if given == "periodic":
        return given
    kinds = {approach.kind for approach in approaches_to(model, wall, walls)}
    reached = kinds & {"regular", "sticky", "exit"}
    if given == "absorbing" and not reached and kinds != {"still"}:
        raise ModelError(
            f"The boundary {wall} cannot be absorbing: the process never reaches it. "
            "Leave its rule out, or move the end of the domain inward."
        )
    if given == "reflecting" and "exit" in kinds and not kinds & {"regular", "sticky", "entrance"}:
        raise ModelError(
            f"The boundary {wall} cannot be reflecting: the noise vanishes there and nothing drives the "
            "process back. Make it absorbing, or leave its rule out."
        )
    if given == "absorbing":
        return given
    if not reached:
        return "unreachable"
    return given or ("reflecting" if kinds & {"regular", "entrance"} else "absorbing")


def approaches_to(model: Diffusion, wall: Boundary, walls: Sequence[Boundary]) -> list[Approach]:
    """Return how the coefficients behave next to a wall, at places along it and in each of their phases."""
    feet = _feet(model, wall, walls)
    if not len(feet):
        return []
    return approaches(model, wall.normal, feet, phases_at(model, wall.normal, feet[0]))


def phases_of(model: Diffusion) -> Array:
    """Return times that show the coefficients in each of their phases."""
    return representative_times(model.trees, model.scope.values(model.centre()))


def phases_at(model: Diffusion, normal: Array, foot: Array) -> Array:
    """Return times that show the coefficients across a wall in each of their phases, at a point on it."""
    drift, variance = across(model, normal)
    if "t" not in drift.names | variance.names:
        return np.zeros(1)
    # The class changes where one of these does.
    tests = [call(">", drift, 0), call(">", variance, 0)]
    with contextlib.suppress(ModelError):
        direction = normal / (normal @ normal)
        pairs = zip(direction.tolist(), model.variables, strict=True)
        slope = total(product(share, derivative(variance, name)) for share, name in pairs if share)
        tests.append(call("<", product(2.0, drift), slope))
    on_wall = model.scope.values(foot)
    return np.unique(np.concatenate([phases_of(model), *(_first_change(test, on_wall) for test in tests)]))


def _first_change(test: Expression, values: Mapping[str, Array | float]) -> Array:
    """A time at which a test has another outcome than at 0, or none. Interval bounds find it, however brief."""
    first = evaluate(test, {**values, "t": 0.0})
    edges = np.r_[0.0, np.geomspace(*_TIMES_SEARCHED, _PIECES)]
    low, high = edges[:-1], edges[1:]
    for _ in range(_SEARCH_ROUNDS):
        least, most = enclose(test, values, low, high)
        kept = np.flatnonzero((least != first) | (most != first))[:_PIECES]
        if not kept.size:
            break
        edges = np.linspace(low[kept], high[kept], _PARTS + 1, axis=1)
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        middles = (low + high) / 2
        changed = np.broadcast_to(evaluate(test, {**values, "t": middles}) != first, middles.shape)
        if changed.any():
            return np.asarray(middles[changed][:1])
    return np.empty(0)


def release_condition(model: Diffusion, wall: Boundary) -> Expression | None:
    """Return the condition under which the drift on a wall would carry absorbed mass away again.

    A default rule comes from a sample of places and times, so solvers and simulators check this wherever they go.
    None if there is nothing to check: the rule was given, or is plainly the same everywhere and always.
    """
    given = model.given.get("boundaries", {}).get(wall.name)
    if (given[wall.side] if isinstance(given, tuple) else given) not in (None, "auto"):
        return None
    drift, variance = across(model, wall.normal)
    if len(model.variables) == 1 and "t" not in drift.names | variance.names:
        return None
    axis, *others = np.flatnonzero(wall.normal)
    on_wall = {**model.parameters, model.variables[axis]: wall.offset / wall.normal[axis]}
    if not others and simplify(substitute(drift, on_wall)) == ZERO:
        return None
    return call(">", drift, call("*", ROUNDING, rounding_scale(drift)))


def release_error(model: Diffusion, state: Array, t: float) -> SolverError:
    """Return the error for a state on a wall in which its `release` holds."""
    return SolverError(
        f"The boundary at {model.scope.describe(state)} absorbs at some times or places, but at t={t:g} the "
        "drift leads away from it. Solve up to the change, and go on with a second model and starting_from; "
        "or set its rule with boundaries=."
    )


def _feet(model: Diffusion, wall: Boundary, walls: Sequence[Boundary]) -> Array:
    """Points on a wall and clear of the others, n × d. The first is the nearest to the start."""
    if len(wall.normal) == 1:
        return _projected(np.zeros((1, 1)), wall)
    inside = _inner_point(model.centre(), walls)
    spread = np.random.default_rng(0).uniform(-1, 1, (_FEET, len(inside)))
    sizes = np.where(inside != 0, np.abs(inside), 10 ** (_DECADES * spread[::-1]))
    feet = _projected(np.vstack([inside, inside + 2 * spread**3 * sizes]), wall)
    others = [other for other in walls if other is not wall]
    for other in others:
        feet = feet[feet @ other.normal > other.offset]
    return feet if len(feet) else _central_foot(wall, others)


def _central_foot(wall: Boundary, others: Sequence[Boundary]) -> Array:
    """The point on a wall that is farthest from the others, 1 × d; or 0 × d if they leave none of it."""
    from scipy.optimize import linprog

    # The unknowns are the point and its least depth, in units that suit the program's absolute tolerances.
    size = max(abs(each.offset) for each in (wall, *others)) or 1.0
    dimension = len(wall.normal)
    found = linprog(
        np.r_[np.zeros(dimension), -1.0],
        A_ub=[np.r_[-other.normal, 1.0] for other in others],
        b_ub=[-other.offset / size for other in others],
        A_eq=[np.r_[wall.normal, 0.0]],
        b_eq=[wall.offset / size],
        bounds=[(None, None)] * dimension + [(None, 1.0)],
    )
    if not found.success or found.x[-1] <= ROUNDING:
        return np.empty((0, dimension))
    return _projected(size * found.x[None, :-1], wall)


def _projected(points: Array, wall: Boundary) -> Array:
    """The nearest points on a wall. If it bounds one variable, they are on it exactly."""
    unit = wall.normal / (wall.normal @ wall.normal)
    feet = points - np.outer(points @ wall.normal - wall.offset, unit)
    if np.count_nonzero(wall.normal) == 1:
        feet[:, wall.normal != 0] = wall.offset / wall.normal[wall.normal != 0] + 0.0
    return np.asarray(feet)


def _inner_point(point: Array, walls: Sequence[Boundary]) -> Array:
    """`point`, or if it lies on walls, a point near it that does not."""
    normals, offsets = np.array([wall.normal for wall in walls]), np.array([wall.offset for wall in walls])
    touched = normals @ point - offsets <= ROUNDING * (np.abs(normals) @ np.abs(point))
    if not touched.any():
        return point
    inward = np.linalg.lstsq(normals[touched], np.ones(touched.sum()))[0]
    closing = ~touched & (normals @ inward < 0)
    room = (offsets - normals @ point)[closing] / (normals @ inward)[closing]
    return np.asarray(point + 0.1 * room.min(initial=np.abs(point).max() or 1.0) * inward)
