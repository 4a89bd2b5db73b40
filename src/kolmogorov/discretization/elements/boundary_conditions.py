"""From the rule at each boundary of a model to the boundary condition on each face of its domain.

At the depth h inside a face, let the inward drift be b and the variance across the face go as hᵐ. With Feller's
ratio κ = lim b h/D, the density that carries no flux goes as h^(κ - m). `models/feller.py` finds these leading terms.

| Rule | Next to the boundary | Face |
|---|---|---|
| absorbing, or a target | some noise across it | absorbing |
| absorbing, or a target | no noise across it | outflow |
| unreachable | the drift vanishes | remote |
| unreachable | the drift pushes inward | no-flux |
| reflecting | | no-flux |
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import OUTWARD, STOPS, Domain, Face
from kolmogorov.discretization.elements.region import APEX, fit_region
from kolmogorov.discretization.elements.sampling import closest_approach
from kolmogorov.expressions.orders import CONSTANT, Term
from kolmogorov.models.boundaries import phases_at
from kolmogorov.models.diffusion import Diffusion, release_condition
from kolmogorov.models.domains import Boundary
from kolmogorov.models.feller import Approach, approaches

# Just after a time is this share of it later. After 0 it is its square, which is short in any unit.
_INSTANT = 1e-12
# A face of two variables is looked at from these shares of the way to each of its ends, or multiples if it has none.
_SHARES = np.array([0.1, 0.5, 0.9, 0.999])
_MULTIPLES = np.array([1.0, 1e1, 1e2, 1e4, 1e8])
# For a start on a face, the centre lies this share of a typical length inside.
_CENTRE_DEPTH = 0.01
# A mass exponent above this is left to the polynomials, and to the estimate of their error.
_NEARLY_BOUNDED = 1 - 1e-4
# A mass exponent is a difference of rounded numbers, so one below this may be 0, which has no finite mass.
_LEAST_EXPONENT = 1e-9
# The share of the tolerance that may lie closer to a remote face than a mesh can go.
_UNSEEN_SHARE = 1e-3


def build_domain(
    model: Diffusion, extra: Sequence[Boundary] = (), t: float = 0.0, start: Array | None = None
) -> Domain:
    """Return the domain of a model, cut by the `extra` boundaries: barriers, and targets with a rule from `STOPS`.

    `t` is the time of the start, and `start` a typical state then.
    """
    dimension = len(model.variables)
    region = fit_region([*model.finite_boundaries, *extra], dimension)
    pairs = tuple(
        (region.faces.get((axis, 0), Face(-math.inf)), region.faces.get((axis, 1), Face(math.inf)))
        for axis in range(dimension)
    )
    z = region.coordinate_map.coordinates(model.centre() if start is None else start)
    centre = np.array([_inside(x, *pair) for x, pair in zip(z, pairs, strict=True)])
    draft = Domain(model, region.coordinate_map, pairs, centre)
    faces = tuple(
        (_classified(draft, axis, 0, z[axis], t), _classified(draft, axis, 1, z[axis], t))
        for axis in range(dimension)
    )
    return dataclasses.replace(draft, faces=faces)


def closed_for_steady_state(domain: Domain, tol: float) -> Domain:
    """Return the domain of one variable with no-flux faces where the steady state crowds against remote ones.

    The mass within h of such a face goes as h^(κ - m + 1). If the exponent is small, some of it lies closer than
    any mesh can go: with 0.02, a thousandth is below 1e-140. A singular element holds it all. That element gets
    the mass right but not the time spent in it, so this is only for a steady state in which nothing absorbs.
    """
    if domain.dimension > 1:
        return domain
    faces = list(domain.faces[0])
    for side, face in enumerate(domain.faces[0]):
        if face.kind != "remote" or face.boundary is None:
            continue
        approach = _approach(domain, 0, side, domain.centre, 0.0)
        has_logarithm = approach.variance.order[1] != 0
        if not approach.noisy or has_logarithm or not _LEAST_EXPONENT < approach.mass_power < _NEARLY_BOUNDED:
            continue
        depth = closest_approach(face.position) / abs(domain.centre[0] - face.position)
        if depth**approach.mass_power > _UNSEEN_SHARE * tol:
            faces[side] = face._replace(kind="no-flux", mass_exponent=approach.mass_power)
    return dataclasses.replace(domain, faces=((faces[0], faces[1]),))


def _inside(x: float, low: Face, high: Face) -> float:
    """`x`, or a point near it that lies strictly between two faces."""
    if low.position < x < high.position:
        return x
    side = 0 if x <= low.position else 1
    end = (low, high)[side].position
    length = min(high.position - low.position, abs(end) or 1.0)
    return end - OUTWARD[side] * _CENTRE_DEPTH * length


def _classified(draft: Domain, axis: int, side: int, start: float, t: float) -> Face:
    """One face with its boundary condition. `start` is the coordinate of the start along its axis."""
    face = draft.faces[axis][side]
    boundary = face.boundary
    if boundary is None:
        return face
    rule = boundary.rule
    if rule == "periodic":
        return face._replace(kind="periodic")
    now = _approach(draft, axis, side, draft.centre, t)
    face = face._replace(drift_order=_exponent(now.drift), noise_order=_exponent(now.variance))
    if rule in STOPS:
        return _absorbing(face._replace(stop=rule), now, _approaches_along(draft, axis, side))
    leaving = None if boundary.name == APEX else release_condition(draft.model, boundary)
    if rule == "absorbing" or (rule == "reflecting" and leaving and _absorbs_for_now(draft, side, t)):
        return _absorbing(face._replace(release=leaving), now, _approaches_along(draft, axis, side))
    if rule == "unreachable" and now.drift.order > CONSTANT:
        # Nothing leaves such a face either, so a start on it stays there.
        if start == face.position:
            return face._replace(kind="absorbing", release=leaving)
        return face._replace(kind="remote")
    if _has_corner_atoms(draft, axis, side, t):
        return face._replace(kind="no-flux", corner_atoms=True)
    if now.noisy and 0 < now.mass_power < _NEARLY_BOUNDED:
        return face._replace(kind="no-flux", mass_exponent=now.mass_power)
    return face._replace(kind="no-flux")


def _absorbing(face: Face, now: Approach, elsewhere: list[Approach]) -> Face:
    """A face that absorbs, given the coefficients next to it at the start and at other places and times."""
    approaches_ever = [now, *elsewhere]
    if not any(approach.noisy for approach in approaches_ever):
        return face._replace(kind="outflow")
    return face._replace(
        kind="absorbing",
        noise_vanishes=now.variance.order > CONSTANT,
        drift_flux=any(approach.ratio != 0 for approach in approaches_ever),
    )


def _exponent(term: Term) -> float:
    return term.order[0] if term.coefficient else 0.0


def _approach(draft: Domain, axis: int, side: int, through: Array, t: float) -> Approach:
    """How the coefficients behave toward a face, on the line of one coordinate `through` a point."""
    face = draft.faces[axis][side]
    assert face.boundary is not None
    z = np.array([through, through])
    z[:, axis] = [face.position, draft.centre[axis]]
    foot, inner = draft.coordinate_map.states(z)
    if draft.dimension == 1:
        return approaches(draft.model, face.boundary.normal, draft.states(foot)[None], [t])[0]
    return approaches(draft.model, face.boundary.normal, foot[None], [t], inner - foot)[0]


def _approaches_along(draft: Domain, axis: int, side: int) -> list[Approach]:
    """How the coefficients behave toward a face, all along it and in each of their phases."""
    face = draft.faces[axis][side]
    assert face.boundary is not None
    if face.boundary.name == APEX or (draft.dimension == 1 and not draft.model.depends_on_time):
        return []
    points = [draft.centre[None]]
    for other, _, end in draft.all_faces():
        if other == axis:
            continue
        middle = draft.centre[other]
        if math.isfinite(end.position):
            steps = (end.position - middle) * _SHARES
        else:
            steps = np.sign(end.position) * (abs(middle) or 1.0) * _MULTIPLES
        points.append(draft.line(other, middle + steps))
    z = np.concatenate(points)
    z[:, axis] = face.position
    feet = draft.states(z)
    normal = face.boundary.normal
    return approaches(draft.model, normal, feet, phases_at(draft.model, normal, feet[0]))


def _both_vanish(approach: Approach) -> bool:
    """Whether drift and noise both vanish on the face."""
    return approach.drift.order > CONSTANT and approach.variance.order > CONSTANT


def _has_corner_atoms(draft: Domain, axis: int, side: int, t: float) -> bool:
    """Whether mass that moves along an absorbing face comes to rest where that meets this one."""
    for other_axis, _, other in draft.all_faces():
        boundary = other.boundary
        if other_axis == axis or boundary is None or boundary.rule != "absorbing" or boundary.name == APEX:
            continue
        through = draft.centre.copy()
        through[other_axis] = other.position
        corner = _approach(draft, axis, side, through, t)
        if _both_vanish(corner) and corner.kind != "still":
            return True
    return False


def _absorbs_for_now(draft: Domain, side: int, t: float) -> bool:
    """Whether a face of one variable, which pushes back at other times, holds mass at the start and just after."""
    if draft.dimension > 1 or not draft.model.depends_on_time:
        return False
    just_after = t + max(_INSTANT * abs(t), _INSTANT**2)
    return all(_both_vanish(_approach(draft, 0, side, draft.centre, when)) for when in (t, just_after))
