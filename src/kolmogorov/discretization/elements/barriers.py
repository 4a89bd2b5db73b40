"""Lines inside the domain that the process never crosses, because its noise dies out on them.

A grid would let a little mass through. In the long run a little is everything, and over time it may run off
under a drift that was never meant for the far side.
"""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.sampling import outward
from kolmogorov.errors import ModelError, SolverError, quote
from kolmogorov.expressions import Call, Expression, evaluate, walk
from kolmogorov.expressions.intervals import enclose_over
from kolmogorov.expressions.subdivision import Pieces, joined, subdivide
from kolmogorov.expressions.symbolic import derivative, linear_form
from kolmogorov.models.boundaries import phases_of, rule_at
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.domains import Boundary
from kolmogorov.quadrature.cut_cells import changes

_MOST_CANDIDATES = 20
_MOST_PIECES = 2000
# A root is known only to rounding, so a coefficient there is this share of its usual size, and a variance its square.
_ROUNDING = 1e-12
# A slanted line is followed to this multiple of the size of the start.
_FARTHEST = 1e3
# The share of a length by which to step off a line, to see the coefficients beside it.
_NEARBY = 1e-3


def barriers(model: Diffusion, start: Array, *, periodic: bool = False) -> list[Boundary]:
    """Return the nearest such lines around the n × d states of the start.

    They lie across the variables that are `periodic`, or across the others.
    """
    if all(tree.names.isdisjoint(model.variables) for row in model.covariance for tree in row):
        return []
    circles = [boundary for boundary in model.finite_boundaries if boundary.rule == "periodic"]
    times = phases_of(model)
    state = start[len(start) // 2]
    found = []
    for candidates in (*_axis_lines(model, start, times), *_slanted_lines(model, start)):
        chosen = (
            boundary
            for boundary in candidates
            if periodic == any(boundary.normal @ c.normal for c in circles)
        )
        nearest = next(
            filter(None, (_as_barrier(model, boundary, state, times) for boundary in chosen)), None
        )
        if nearest is not None:
            found.append(nearest)
    # One line may hold only as far as another does, so dropping one puts the rest in doubt again.
    while len(kept := [w for w in found if _holds_throughout(model, w, found, state, times)]) < len(found):
        found = kept
    return found


def refuse_cut_circles(model: Diffusion, start: Array) -> None:
    """Raise if a periodic variable cannot go round, because its noise dies out on the way."""
    if not any(boundary.rule == "periodic" for boundary in model.finite_boundaries):
        return
    found = barriers(model, start, periodic=True)
    if found:
        raise SolverError(
            f"{found[0].name} is periodic, but never crosses {found[0]}, where its noise dies out. Give it a "
            "domain that ends at the nearest such points around the start, and leave 'periodic' out."
        )


def refuse_curved_barriers(model: Diffusion, state: Array) -> None:
    """Raise if noise and drift across a curve both vanish, where the axes through `state` meet it."""
    for curve in _mixed_sums(model):
        if linear_form(curve, model.variables) is not None:
            continue
        points = np.concatenate([_crossings(model, curve, state, k) for k in (0, 1)])
        if not len(points):
            continue
        states = np.vstack([state, points])
        try:
            slopes = [derivative(curve, name) for name in model.variables]
        except ModelError:
            continue
        normals = np.column_stack([model.scope.evaluate(slope, states) for slope in slopes])[1:]
        drift, covariance = model.coefficients(states)
        across = np.abs(np.einsum("ni,nij,nj->n", normals, covariance[1:], normals))
        usual = np.einsum("ni,ij,nj->n", np.abs(normals), np.abs(covariance).max(axis=0), np.abs(normals))
        carried = np.abs((normals * drift[1:]).sum(axis=1))
        still = carried <= _ROUNDING * (np.abs(normals) @ np.abs(drift).max(axis=0))
        if (still & (across <= _ROUNDING**2 * usual) & (usual > 0)).all():
            raise SolverError(
                f"Noise and drift across the curve {quote(f'{curve} == 0')} vanish, as at "
                f"{model.scope.describe(points[0])}, and a grid would let mass through it. Write the model in "
                "variables in which that curve is a side of the domain, or use simulate."
            )


def _axis_lines(model: Diffusion, start: Array, times: Array) -> Iterator[list[Boundary]]:
    """For each variable and side of the start, the lines on which the variance may vanish, nearest first."""
    for k, name in enumerate(model.variables):
        if name not in model.covariance[k][k].names:
            continue
        state = start[len(start) // 2]
        loudest = times[np.argmax([model.coefficients(state, t)[1][k, k] for t in times])]
        for side, end in enumerate(model.domain[name]):
            sign = 1 - 2 * side
            origin = float(start[:, k].max() if side else start[:, k].min())
            places = np.append(_dips(model, state, k, np.unique(outward(origin, end)), loudest), 0.0)
            places = np.unique(places[(sign * (origin - places) > 0) & (sign * (places - end) > 0)])
            nearest = places[np.argsort(np.abs(places - origin))][:_MOST_CANDIDATES]
            if len(state) == 1 and origin != end and (not side or start.min() < origin):
                # The start may end on such a point, as it does once mass has been absorbed there.
                nearest = np.append(origin, nearest)
            normal = sign * np.eye(start.shape[1])[k]
            yield [Boundary(name, side, normal, sign * float(place)) for place in nearest]


def _slanted_lines(model: Diffusion, start: Array) -> Iterator[list[Boundary]]:
    """The lines on which a linear part of the covariance is 0, each facing the start."""
    for part in _mixed_sums(model):
        slopes = linear_form(part, model.variables)
        if slopes is None:
            continue
        signs = np.sign(model.scope.evaluate(part, start))
        normal = signs[0] * np.array([float(evaluate(slope, model.parameters)) for slope in slopes])
        if normal.all() and (signs == signs[0]).all():
            constant = float(model.scope.evaluate(part, np.zeros(2)))
            yield [Boundary(str(part), int(signs[0] < 0), normal, -signs[0] * constant)]


def _mixed_sums(model: Diffusion) -> list[Expression]:
    """The sums within the covariance that hold both of two variables, and not the time."""
    if len(model.variables) != 2:
        return []
    nodes = dict.fromkeys(node for row in model.covariance for tree in row for node in walk(tree))
    sums = [node for node in nodes if isinstance(node, Call) and node.operation == "+"]
    return [node for node in sums if node.names >= set(model.variables) and "t" not in node.names]


def _along(model: Diffusion, tree: Expression, state: Array, k: int, t: float, x: Array) -> Array:
    """The values of a tree while variable k alone moves from `state`."""
    states = np.tile(state, (len(x), 1))
    states[:, k] = x
    return model.scope.evaluate(tree, states, t)


def _crossings(model: Diffusion, curve: Expression, state: Array, k: int) -> Array:
    """The nearest states at which a tree changes sign on either side along one axis, inside the domain."""
    values = partial(_along, model, curve, state, k, 0.0)
    found = []
    for end in model.domain[model.variables[k]]:
        x = np.unique(outward(float(state[k]), end))
        places = changes(lambda x: 1.0 * (values(x) > 0), x) if len(x) > 1 else x[:0]
        found += places[np.argsort(np.abs(places - state[k]))][:1].tolist()
    states = np.tile(state, (len(found), 1))
    states[:, k] = found
    for boundary in model.finite_boundaries:
        states = states[~boundary.excludes(states)]
    return states


def _dips(model: Diffusion, state: Array, k: int, x: Array, t: float) -> Array:
    """Where the variance of variable k turns near 0, or comes down to it, between the sorted samples `x`."""
    variance = model.covariance[k][k]
    name = model.variables[k]

    def may_vanish(pieces: Pieces) -> Array:
        ranges = {name: (pieces.low[:, 0], pieces.high[:, 0])}
        low, high = enclose_over(variance, model.scope.values(state, t), ranges)
        return np.asarray((low <= 0) & (high > 0))

    boxes = Pieces(np.arange(len(x) - 1), x[:-1, None], x[1:, None])
    if not may_vanish(boxes).any():
        return np.empty(0)
    try:
        slope = derivative(variance, name)
    except ModelError:
        return np.empty(0)
    samples = np.union1d(x, joined(subdivide(boxes, [0], may_vanish, _MOST_PIECES)).low)
    return changes(lambda x: np.sign(np.nan_to_num(_along(model, slope, state, k, t, x))), samples)


def _foot(boundary: Boundary, state: Array) -> Array:
    """The point of a line that is nearest to a state."""
    foot = state + (boundary.offset - boundary.normal @ state) * boundary.normal / (
        boundary.normal @ boundary.normal
    )
    if np.count_nonzero(boundary.normal) == 1:
        foot[boundary.normal != 0] = boundary.offset / boundary.normal.sum()
    return np.asarray(foot)


def _holds_throughout(
    model: Diffusion, boundary: Boundary, others: list[Boundary], state: Array, times: Array
) -> bool:
    """Whether neither noise nor drift crosses a line in the plane, at any distance along it within the region."""
    if len(state) == 1:
        return True
    foot = _foot(boundary, state)
    distances = outward(0.0, math.inf)
    if boundary.normal.all():
        # Farther out on a slanted line, rounding moves the points off it.
        distances = distances[distances < _FARTHEST * np.abs([state, foot]).max()]
    feet = foot + np.r_[-distances, distances][:, None] * boundary.normal[::-1] * [1, -1]
    for other in (*model.finite_boundaries, *others):
        feet = feet if other is boundary else feet[~other.excludes(feet)]
    for t in times:
        drift, covariance = model.coefficients(np.array([feet, feet + (state - foot)]), t)
        with np.errstate(all="ignore"):
            inward, usual_drift = np.where(boundary.normal != 0, drift, 0) @ boundary.normal
            crossing = np.outer(boundary.normal, boundary.normal) != 0
            variance, usual = np.where(crossing, covariance, 0) @ boundary.normal @ boundary.normal
            slack = _FARTHEST * _ROUNDING
            if (inward < -slack * np.abs(usual_drift)).any() or (variance > slack * np.abs(usual)).any():
                return False
    return True


def _as_barrier(model: Diffusion, boundary: Boundary, state: Array, times: Array) -> Boundary | None:
    """The line with its rule, if the process cannot cross it."""
    foot = _foot(boundary, state)
    if (foot == state).all():
        state = foot + boundary.normal * _NEARBY * (np.abs(foot).max() or 1.0)
    states = np.array([state, foot, foot + _NEARBY * (foot - state)])
    drifts, covariances = zip(*(model.coefficients(states, t) for t in times), strict=True)
    variances = np.array(covariances) @ boundary.normal @ boundary.normal
    usual, there, _ = np.abs(variances).max(axis=0)
    if not (usual > 0 and there <= _ROUNDING**2 * usual):
        return None
    rule = rule_at(model, boundary, [boundary], None)
    # A point that is reached holds the process if nothing moves it on. Where the variance goes on to be negative,
    # the model is more likely wrong, and is reported as such.
    speeds = np.abs(np.array(drifts) @ boundary.normal).max(axis=0)
    holds = len(state) == 1 and speeds[1] <= _ROUNDING * speeds[0] and variances[:, 2].min() >= 0
    if rule == "unreachable" or (rule == "absorbing" and holds):
        return dataclasses.replace(boundary, rule=rule)
    return None
