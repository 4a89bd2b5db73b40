"""Why mass leaves every mesh within a finite time: the messages, and the test for an explosion."""

import math
from typing import NoReturn

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import END, OUTWARD, Domain
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.errors import SolverError

# A first mesh that reaches this many times the size of the start, or of 1, has followed the mass without end.
_ENDLESS = 1e20
# A drift is faster than linear if its ratio to the distance grows by this factor in a decade.
_FASTER_THAN_LINEAR = 1.01
# A mesh has come as near to a face as floats allow within this share of its position, or this distance from 0.
_AT_FACE = 1e-9
_AT_ZERO = 1e-130
_EXPLOSION = (
    "The drift grows faster than linearly that way, so the process may explode. Ask for an earlier time, or give a "
    "domain that ends in an absorbing boundary."
)


def refuse_escape(mesh: Mesh, lost: Array, times: Array) -> NoReturn:
    """Raise for the mass that is `lost` at the ends of a mesh (d × 2), and that no extension has caught."""
    axis, side = map(int, np.unravel_index(lost.argmax(), lost.shape))
    name = mesh.domain.name(axis)
    edge = mesh.partitions[axis].edges[END[side]]
    face = mesh.partitions[axis].faces[side].position
    if math.isfinite(face) and math.isclose(edge, face, rel_tol=_AT_FACE, abs_tol=_AT_ZERO):
        raise SolverError(
            f"A mass of {lost.sum():.1e} comes closer to {name} = {face:g} than a grid of floats can follow. Write "
            "the model in the logarithm of the distance from there."
        )
    found = f"A mass of {lost.sum():.1e} runs off past {name} = {edge:.3g}, and extending the grid does not catch it"
    if math.isinf(face) and _explodes(mesh.domain, axis, edge - mesh.domain.centre[axis], times):
        raise SolverError(f"{found}. {_EXPLOSION}")
    raise SolverError(f"{found}. Give a domain that ends before there, or use simulate.")


def refuse_explosion(mesh: Mesh, times: Array) -> None:
    """Raise if a first mesh has followed the mass without end, toward a side where the process explodes."""
    domain = mesh.domain
    for axis, side, face in domain.all_faces():
        centre = domain.centre[axis]
        far = _ENDLESS * max(abs(centre), 1.0)
        endless = math.isinf(face.position) and abs(mesh.partitions[axis].edges[END[side]] - centre) > far
        if endless and _explodes(domain, axis, OUTWARD[side] * math.sqrt(far * max(abs(centre), 1.0)), times):
            raise SolverError(
                f"By the last time, mass can run off toward {domain.name(axis)} = {face.position}. {_EXPLOSION}"
            ) from None


def _explodes(domain: Domain, axis: int, offset: float, times: Array) -> bool:
    """Whether, from this offset from the centre on, the drift outward beats the noise and outgrows the distance."""
    offsets = offset * np.array([1.0, 10.0])
    z = domain.line(axis, domain.centre[axis] + offsets)
    for t in times:
        with np.errstate(all="ignore"):
            drift, diffusivity = domain.coefficients(z, t)
            near, far = drift[:, axis] / offsets
            beats_noise = drift[1, axis] * offsets[1] >= diffusivity[1, axis, axis]
        if near > 0 and far > _FASTER_THAN_LINEAR * near and beats_noise:
            return True
    return False
