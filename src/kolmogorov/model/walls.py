"""The walls of a diffusion's region, and what happens at them by Feller's classification."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.expressions.timing import telling_times

if TYPE_CHECKING:
    from kolmogorov.model.diffusion import Diffusion

_DEPTHS = np.array([1e-7, 1e-9, 0.0])
# Exponents come from two depths, so they are known to about this much.
_SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class Wall:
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


def facets(walls: list[Wall]) -> list[Wall]:
    """Return the walls that bound the region. In the plane, one that only touches a corner does not."""
    if not walls or len(walls[0].normal) != 2:
        return walls
    return [wall for wall in walls if _length(wall, walls) > 1e-12 * abs(wall.offset)]


def _length(wall: Wall, walls: list[Wall]) -> float:
    foot, along = wall.offset * wall.normal / (wall.normal @ wall.normal), wall.normal[::-1] * [1, -1]
    low, high = -np.inf, np.inf
    for other in walls:
        slope, gap = other.normal @ along, other.offset - other.normal @ foot
        if abs(slope) > 1e-14:
            low, high = (max(low, gap / slope), high) if slope > 0 else (low, min(high, gap / slope))
        elif gap > 1e-12 * abs(other.offset):
            return 0.0
    return float(high - low)


def rule_at(
    model: Diffusion, wall: Wall, walls: list[Wall], given: str | None, times: Array | None = None
) -> str:
    """Return the rule at a wall: the one given, if it can hold, or else the one that the coefficients imply.

    `times` are those of `phases_of`, for a caller that has many walls.
    """
    if given == "periodic":
        return given
    kinds = _kinds(model, wall, walls, phases_of(model) if times is None else times)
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


def phases_of(model: Diffusion) -> Array:
    """Return times that show the coefficients in each of their phases."""
    if not model.depends_on_time:
        return np.zeros(1)
    return telling_times(model.trees, model.scope.values(model.centre()))


def _kinds(model: Diffusion, wall: Wall, walls: list[Wall], times: Array) -> set[str]:
    """The kinds of boundary found along a wall and over time."""
    feet, reach = _feet(model, wall, walls)
    if not len(feet):
        return {"unreachable"}
    points = feet[:, None, :] + (reach * _DEPTHS)[:, None] * wall.normal / (wall.normal @ wall.normal)
    kinds = set()
    for t in times:
        drift, covariance = model.coefficients(points, t)
        with np.errstate(all="ignore"):
            inward = np.where(wall.normal != 0, drift * wall.normal, 0).sum(axis=-1)
            weights = np.outer(wall.normal, wall.normal)
            terms = np.where(weights != 0, covariance * weights, 0)
            variance = terms.sum(axis=(-1, -2))
            variance[np.abs(variance) < 1e-14 * np.abs(terms).sum(axis=(-1, -2))] = 0
            kinds |= {_kind(b, a, reach * _DEPTHS) for b, a in zip(inward, variance, strict=True)}
    return kinds


def _kind(drift: Array, variance: Array, depths: Array) -> str:
    """Feller's test, for a drift and a variance that go as powers of the depth."""

    def power(values: Array) -> float:
        return (
            float(np.log(abs(values[0] / values[1])) / np.log(depths[0] / depths[1])) if values[1] else np.inf
        )

    unreached = "entrance" if drift[1] > 0 and power(drift) < _SLACK else "unreachable"
    if not variance[1] > 0:
        if drift[0] == drift[1] == variance[0] == 0:
            return "still"
        return "exit" if drift[1] < 0 and power(drift) < 1 - _SLACK else unreached
    # The scale density goes as depth^-push, and the speed density as depth^(push - order).
    push, order = 2 * drift[:2] * depths[:2] / variance[:2], power(variance)
    if power(push) < -0.01:
        return "exit" if push[1] < 0 and power(drift) < 1 - _SLACK else unreached
    limit = 0.0 if power(push) > 0.01 else push[1]
    if limit > 1 - 1e-6 or order > 2 - _SLACK:
        return unreached
    if limit <= (np.round(order) if abs(order - np.round(order)) < _SLACK else order) - 1:
        return "exit"
    return "sticky" if order > _SLACK and power(drift) > _SLACK else "regular"


def _feet(model: Diffusion, wall: Wall, walls: list[Wall]) -> tuple[Array, float]:
    """Points on a wall and clear of the others, and a length that is typical across it."""
    inside, unit = _inner_point(model.centre(), walls), wall.normal / (wall.normal @ wall.normal)
    depth = float(wall.normal @ inside - wall.offset)
    reach = max(min(depth, 1.0) if wall.offset == 0 else depth, 1e-3 * abs(wall.offset))
    spread = np.random.default_rng(0).uniform(-1, 1, (1 if len(inside) == 1 else 24, len(inside)))
    points = inside + spread**3 * 2 * np.where(inside != 0, np.abs(inside), 1.0)
    points = np.vstack([inside, points]) if len(inside) > 1 else points
    feet = points - np.outer(points @ wall.normal - wall.offset, unit)
    if np.count_nonzero(wall.normal) == 1:
        feet[:, wall.normal != 0] = wall.offset * unit[wall.normal != 0]
    for other in walls:
        if other is not wall:
            feet = feet[feet @ other.normal > other.offset]
    return feet, reach


def _inner_point(point: Array, walls: list[Wall]) -> Array:
    """A point near `point` that lies on no wall."""
    step = 0.1 * (np.abs(point).max() or 1.0)
    for _ in range(200):
        touched = [wall for wall in walls if wall.normal @ point - wall.offset <= 0.01 * step]
        if not touched:
            break
        point = point + step * touched[0].normal / np.abs(touched[0].normal).max()
        step *= 0.7
    return point
