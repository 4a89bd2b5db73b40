"""The rule at each boundary of a diffusion, from Feller's classification at places along it and at each time."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, SolverError
from kolmogorov.expressions import Expression, call, evaluate
from kolmogorov.expressions.breakpoints import representative_times
from kolmogorov.expressions.intervals import enclose
from kolmogorov.expressions.orders import ROUNDING
from kolmogorov.expressions.symbolic import derivative, product, total
from kolmogorov.models.domains import Boundary
from kolmogorov.models.equation import StochasticEquation
from kolmogorov.models.feller import Approach, across, approaches

# With several variables a boundary is classified at so many places.
_FEET = 24
# A variable that starts at 0 shows no scale, so its places spread over so many decades either way.
_DECADES = 12
# Each round of the search in time keeps the earliest pieces that are in doubt, and cuts them into parts.
_TIMES_SEARCHED = (1e-30, 1e30)
_PIECES = 256
_PARTS = 16
# Enough to get down to the rounding of a time.
_SEARCH_ROUNDS = 14
# A start on a boundary is moved this share of the way to the nearest one opposite.
_STEP_INWARD = 0.1


def rule_at(
    model: StochasticEquation, boundary: Boundary, boundaries: list[Boundary], given: str | None
) -> str:
    """Return the rule at a boundary: the one given, if it can hold, or else the one that the coefficients imply."""
    if given == "periodic":
        return given
    kinds = {approach.kind for approach in approaches_to(model, boundary, boundaries)}
    reached = kinds & {"regular", "sticky", "exit"}
    if given == "absorbing" and not reached and kinds != {"still"}:
        raise ModelError(
            f"The boundary {boundary} cannot be absorbing: the process never reaches it. "
            "Leave its rule out, or move the end of the domain inward."
        )
    if given == "reflecting" and "exit" in kinds and not kinds & {"regular", "sticky", "entrance"}:
        raise ModelError(
            f"The boundary {boundary} cannot be reflecting: the noise vanishes there and nothing drives the "
            "process back. Make it absorbing, or leave its rule out."
        )
    if given == "absorbing":
        return given
    if not reached:
        return "unreachable"
    return given or ("reflecting" if kinds & {"regular", "entrance"} else "absorbing")


def approaches_to(
    model: StochasticEquation, boundary: Boundary, boundaries: Sequence[Boundary]
) -> list[Approach]:
    """Return how the coefficients behave next to a boundary, at places along it and in each of their phases."""
    feet = _feet(model, boundary, boundaries)
    if not len(feet):
        return []
    return approaches(model, boundary.normal, feet, phases_at(model, boundary.normal, feet[0]))


def phases_of(model: StochasticEquation) -> Array:
    """Return times that show the coefficients in each of their phases."""
    return representative_times(model.trees, model.scope.values(model.centre()))


def phases_at(model: StochasticEquation, normal: Array, foot: Array) -> Array:
    """Return times that show the coefficients across a boundary in each of their phases, at a point on it."""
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
    on_boundary = model.scope.values(foot)
    return np.unique(
        np.concatenate([phases_of(model), *(_first_change(test, on_boundary) for test in tests)])
    )


def _first_change(test: Expression, values: Mapping[str, Array | float]) -> Array:
    """A time at which a test has another outcome than at 0, or none. Interval bounds find it, however brief."""
    first = evaluate(test, {**values, "t": 0.0})
    edges = np.r_[0.0, np.geomspace(*_TIMES_SEARCHED, _PIECES)]
    low = edges[:-1]
    high = edges[1:]
    for _ in range(_SEARCH_ROUNDS):
        least, most = enclose(test, values, low, high)
        kept = np.flatnonzero((least != first) | (most != first))[:_PIECES]
        if not kept.size:
            break
        edges = np.linspace(low[kept], high[kept], _PARTS + 1, axis=1)
        low = edges[:, :-1].ravel()
        high = edges[:, 1:].ravel()
        middles = (low + high) / 2
        changed = np.broadcast_to(evaluate(test, {**values, "t": middles}) != first, middles.shape)
        if changed.any():
            return np.asarray(middles[changed][:1])
    return np.empty(0)


def release_error(model: StochasticEquation, state: Array, t: float) -> SolverError:
    """Return the error for a state on a boundary in which its `release_condition` holds."""
    return SolverError(
        f"The boundary at {model.scope.describe(state)} absorbs at some times or places, but at t={t:g} the "
        "drift leads away from it. Solve up to the change, and go on with a second model and starting_from; "
        "or set its rule with boundaries=."
    )


def _feet(model: StochasticEquation, boundary: Boundary, boundaries: Sequence[Boundary]) -> Array:
    """Points on a boundary and clear of the others, n × d. The first is the nearest to the start."""
    if len(boundary.normal) == 1:
        return _projected(np.zeros((1, 1)), boundary)
    inside = _inner_point(model.centre(), boundaries)
    spread = np.random.default_rng(0).uniform(-1, 1, (_FEET, len(inside)))
    sizes = np.where(inside != 0, np.abs(inside), 10 ** (_DECADES * spread[::-1]))
    feet = _projected(np.vstack([inside, inside + 2 * spread**3 * sizes]), boundary)
    others = [other for other in boundaries if other is not boundary]
    for other in others:
        feet = feet[feet @ other.normal > other.offset]
    return feet if len(feet) else _central_foot(boundary, others)


def _central_foot(boundary: Boundary, others: Sequence[Boundary]) -> Array:
    """The point on a boundary that is farthest from the others, 1 × d; or 0 × d if they leave none of it."""
    from scipy.optimize import linprog

    # The unknowns are the point and its least depth, in units that suit the program's absolute tolerances.
    size = max(abs(each.offset) for each in (boundary, *others)) or 1.0
    dimension = len(boundary.normal)
    found = linprog(
        np.r_[np.zeros(dimension), -1.0],
        A_ub=[np.r_[-other.normal, 1.0] for other in others],
        b_ub=[-other.offset / size for other in others],
        A_eq=[np.r_[boundary.normal, 0.0]],
        b_eq=[boundary.offset / size],
        bounds=[(None, None)] * dimension + [(None, 1.0)],
    )
    if not found.success or found.x[-1] <= ROUNDING:
        return np.empty((0, dimension))
    return _projected(size * found.x[None, :-1], boundary)


def _projected(points: Array, boundary: Boundary) -> Array:
    """The nearest points on a boundary. If it bounds one variable, they are on it exactly."""
    unit = boundary.normal / (boundary.normal @ boundary.normal)
    feet = points - np.outer(points @ boundary.normal - boundary.offset, unit)
    if np.count_nonzero(boundary.normal) == 1:
        feet[:, boundary.normal != 0] = boundary.offset / boundary.normal[boundary.normal != 0] + 0.0
    return np.asarray(feet)


def _inner_point(point: Array, boundaries: Sequence[Boundary]) -> Array:
    """`point`, or if it lies on boundaries, a point near it that does not."""
    normals = np.array([boundary.normal for boundary in boundaries])
    offsets = np.array([boundary.offset for boundary in boundaries])
    touched = normals @ point - offsets <= ROUNDING * (np.abs(normals) @ np.abs(point))
    if not touched.any():
        return point
    inward = np.linalg.lstsq(normals[touched], np.ones(touched.sum()))[0]
    closing = ~touched & (normals @ inward < 0)
    room = (offsets - normals @ point)[closing] / (normals @ inward)[closing]
    return np.asarray(point + _STEP_INWARD * room.min(initial=np.abs(point).max() or 1.0) * inward)
