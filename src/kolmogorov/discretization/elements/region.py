"""A map from a box onto the region between straight boundaries.

A strip or a parallelogram is the image of a box under a linear map. A triangle or a trapezoid is its image under
the Duffy map

    x = apex + u ((1 - v) r₀ + v r₁),

where r₀ and r₁ run along the two boundaries that meet at the apex. The face u = 0 is the apex itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kolmogorov.discretization.elements.domain import STOPS, Face
from kolmogorov.errors import SolverError
from kolmogorov.models.domains import Boundary, facets
from kolmogorov.quadrature.coordinate_maps import CoordinateMap

APEX = "the apex"
"""The name of the boundary that the Duffy map makes of its apex."""

# Directions and offsets that agree to so many digits differ only by rounding.
_DIGITS = 14

_Direction = tuple[float, ...]


class Region(NamedTuple):
    """The map, and the finite faces by axis and side. A face has only its position and its boundary so far."""

    coordinate_map: CoordinateMap
    faces: dict[tuple[int, int], Face]


def fit_region(boundaries: Sequence[Boundary], dimension: int) -> Region:
    """Return the region inside all the boundaries as the image of a box, or raise."""
    bounding = facets(_innermost(boundaries))
    region = _linear_region(bounding, dimension) or _duffy_region(bounding)
    periodic = any(boundary.rule == "periodic" for boundary in bounding)
    if region is None or (periodic and not region.coordinate_map.plain):
        raise SolverError(
            f"The grid cannot fit the region between {', '.join(map(str, bounding))}. It fits strips, "
            "parallelograms, triangles and trapezoids, and a periodic variable only in a box. "
            "Use simulate or simulate_passage."
        )
    return region


def _leading_entry(boundary: Boundary) -> float:
    """The first entry of the normal that is not 0."""
    return float(next(entry for entry in boundary.normal.tolist() if entry))


def _direction(boundary: Boundary) -> _Direction:
    """The normal over its leading entry, which parallel boundaries share. Adding 0 removes the sign of -0."""
    lead = _leading_entry(boundary)
    return tuple(float(f"{entry / lead:.{_DIGITS}g}") + 0.0 for entry in boundary.normal.tolist())


def _innermost(boundaries: Sequence[Boundary]) -> list[Boundary]:
    """Of boundaries that face the same way, the innermost. A target replaces an equal one that can be reached."""
    stopped = {_direction(boundary) for boundary in boundaries if boundary.rule in STOPS}
    kept: dict[tuple[_Direction, bool], tuple[float, Boundary]] = {}
    for boundary in boundaries:
        direction = _direction(boundary)
        if boundary.rule == "periodic" and direction in stopped:
            # A target cuts a circle open.
            continue
        lead = _leading_entry(boundary)
        facing = (direction, lead > 0)
        level = boundary.offset / abs(lead)
        rival_level, rival = kept.get(facing, (-math.inf, boundary))
        if math.isclose(level, rival_level, rel_tol=10.0**-_DIGITS):
            wins = boundary.rule in STOPS and rival.rule in ("absorbing", "reflecting")
        else:
            wins = level > rival_level
        if wins:
            kept[facing] = (level, boundary)
    return [boundary for _, boundary in kept.values()]


def _linear_region(boundaries: list[Boundary], dimension: int) -> Region | None:
    """The region, if its boundaries have no more directions than it has dimensions. Those are its coordinates."""
    rows = list(dict.fromkeys(map(_direction, boundaries)))
    if len(rows) > dimension:
        return None
    spare_axes = [unit for unit in map(tuple, np.eye(dimension)) if unit not in rows]
    rows += spare_axes[: dimension - len(rows)]
    # The coordinate that is most like the first variable comes first.
    rows.sort(key=lambda row: -abs(row[0]) / np.abs(row).sum())
    faces = {}
    for boundary in boundaries:
        lead = _leading_entry(boundary)
        side = 1 if lead < 0 else 0
        faces[rows.index(_direction(boundary)), side] = Face(boundary.offset / lead + 0.0, boundary=boundary)
    if dimension == 1:
        return Region(CoordinateMap.identity(1), faces)
    return Region(CoordinateMap(np.column_stack([np.zeros(dimension), np.linalg.inv(rows)])), faces)


def _duffy_region(boundaries: list[Boundary]) -> Region | None:
    """The region, if it is the wedge between two boundaries, cut across by others of a third direction."""
    for first, second in itertools.combinations(boundaries, 2):
        across = [boundary for boundary in boundaries if boundary is not first and boundary is not second]
        if _direction(first) == _direction(second) or len(set(map(_direction, across))) != 1:
            continue
        rays = np.linalg.inv([first.normal, second.normal])
        slopes = across[0].normal @ rays
        if slopes.prod() <= 0:
            continue
        apex = rays @ [first.offset, second.offset]
        rays = rays / np.abs(slopes)
        away = across[0].normal * np.sign(slopes[0])
        apex_boundary = Boundary(APEX, 0, away, float(away @ apex), _apex_rule(first, second))
        faces = {
            (0, 0): Face(0.0, boundary=second),
            (0, 1): Face(1.0, boundary=first),
            (1, 0): Face(0.0, boundary=apex_boundary),
        }
        for boundary in across:
            slope = float(boundary.normal @ rays[:, 0])
            position = float(boundary.offset - boundary.normal @ apex) / slope
            side = 1 if slope < 0 else 0
            faces[1, side] = Face(position, boundary=boundary)
        return Region(CoordinateMap(np.column_stack([apex, rays]) + 0.0, is_duffy=True), faces)
    return None


def _apex_rule(first: Boundary, second: Boundary) -> str:
    """The apex absorbs only if both boundaries that meet there do."""
    for rule in ("reflecting", "unreachable"):
        if rule in (first.rule, second.rule):
            return rule
    return "absorbing"
