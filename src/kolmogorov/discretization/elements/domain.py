"""The computational domain: a diffusion in coordinates z that make its region a box.

Itô's formula gives the drift b and the diffusivity D, half the covariance, of the coordinates. Their density obeys
the Fokker–Planck equation

    ∂p/∂t = -∇·(b p - ∇·(D p)),

with one boundary condition on each face of the box.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.expressions import Expression
from kolmogorov.models.boundaries import release_error
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.domains import Boundary
from kolmogorov.quadrature.coordinate_maps import CoordinateMap

SIDES = (0, 1)
"""The lower and the upper side of an axis. The next four tables are indexed by side."""
END = (0, -1)
"""The index of the outermost item."""
NEXT_TO_END = (1, -2)
"""The index of its neighbour."""
INWARD = (1, -1)
OUTWARD = (-1, 1)

STOPS = ("until", "unless")
"""The rules of the boundaries at which the whole process ends."""

FaceKind = Literal["absorbing", "outflow", "no-flux", "periodic", "remote"]

# A limit on a face is taken at this share of the way to the next point, but at least a few floats inside.
_NUDGE = 1e-12
_FEW_FLOATS = 1e-15


class Face(NamedTuple):
    """One face of the box, with its boundary condition.

    Attributes
    ----------
    kind
        `"absorbing"`; `"outflow"`, which absorbs what the drift alone carries out; `"no-flux"`; `"periodic"`; or
        `"remote"`, which is infinitely far or never reached, so that the mesh stops short of it.
    stop
        One of `STOPS` if the whole process ends here.
    noise_vanishes
        Whether the noise across an absorbing face vanishes on it.
    drift_flux
        Whether the drift carries part of the flux into an absorbing face, as it does where the noise vanishes
        and the drift does not.
    corner_atoms
        Whether mass that moves along an absorbing face sticks where that meets this no-flux one.
    mass_exponent
        At a no-flux face, the mass within a small distance goes as this power of it. Below 1 the density is
        unbounded.
    drift_order, noise_order
        The drift and the variance across the face go as these powers of the distance.
    release
        A condition that must not hold on the face, since absorbed mass would leave it again.
    """

    position: float
    kind: FaceKind = "remote"
    stop: str = ""
    noise_vanishes: bool = False
    drift_flux: bool = False
    corner_atoms: bool = False
    mass_exponent: float = 1.0
    drift_order: float = 0.0
    noise_order: float = 0.0
    release: Expression | None = None
    boundary: Boundary | None = None

    @property
    def absorbs(self) -> bool:
        """Whether mass that gets to the face stays there."""
        return self.kind in ("absorbing", "outflow")


@dataclass(frozen=True, eq=False)
class Domain:
    """`faces` holds the two faces of each of the d coordinates, and `centre` a point inside, near the start."""

    model: Diffusion
    coordinate_map: CoordinateMap
    faces: tuple[tuple[Face, Face], ...]
    centre: Array

    @property
    def dimension(self) -> int:
        return len(self.faces)

    @property
    def box(self) -> Array:
        """The positions of the faces, d × 2."""
        return np.array([[face.position for face in pair] for pair in self.faces])

    def all_faces(self) -> Iterator[tuple[int, int, Face]]:
        """Yield the axis, the side and the face, for every face."""
        for axis, pair in enumerate(self.faces):
            for side, face in enumerate(pair):
                yield axis, side, face

    def line(self, axis: int, x: Array) -> Array:
        """Return the n × d points at which one coordinate is `x`, and the others are at the centre."""
        z = np.tile(self.centre, (len(x), 1))
        z[:, axis] = x
        return z

    def name(self, axis: int) -> str:
        """Return what to call a coordinate in a message."""
        for k, name in enumerate(self.model.variables):
            if self.coordinate_map.axis_of(k) == axis:
                return name
        return " and ".join(self.model.variables)

    def states(self, z: Array) -> Array:
        """Return the states at coordinates, both ... × d. A periodic variable is brought into its interval."""
        states = self.coordinate_map.states(z)
        for boundary in self.model.finite_boundaries:
            if boundary.rule == "periodic" and boundary.side == 0:
                low, high = self.model.domain[boundary.name]
                k = int(boundary.normal.argmax())
                x = states[..., k]
                states = states.copy()
                states[..., k] = np.where((x < low) | (x > high), low + (x - low) % (high - low), x)
        return states

    def coefficients(self, z: Array, t: float) -> tuple[Array, Array]:
        """Return the drift b (... × d) and the diffusivity D (... × d × d) of the coordinates, unchecked."""
        drift, covariance = self.model.coefficients(self.states(z), t)
        drift, covariance = self.coordinate_map.transform(z, drift, covariance)
        return drift, covariance / 2

    def checked_coefficients(self, z: Array, t: float) -> tuple[Array, Array]:
        """Return the same at n × d points, or raise. On a face, where they may have no value, take their limit."""
        states = self.states(z)
        drift, covariance = self.model.coefficients(states, t)
        if not (np.isfinite(drift).all() and np.isfinite(covariance).all()):
            finite = np.isfinite(drift).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2))
            z = self._nudged(z, ~np.asarray(finite))
            states = self.states(z)
            drift, covariance = self.model.coefficients(states, t)
        self.model.check_coefficients(states, drift, covariance, t)
        drift, covariance = self.coordinate_map.transform(z, drift, covariance)
        self._check_faces(z, states, covariance, t)
        return drift, covariance / 2

    def _nudged(self, z: Array, chosen: Array) -> Array:
        """The points, with the `chosen` ones that lie on a face moved just inside."""
        nudged = z.copy()
        for axis, side, face in self.all_faces():
            if math.isinf(face.position):
                continue
            depths = np.abs(z[:, axis] - face.position)
            nearest = depths[depths > 0].min() if depths.any() else abs(self.centre[axis] - face.position)
            nudge = max(_NUDGE * nearest, _FEW_FLOATS * abs(face.position))
            nudged[chosen & (depths == 0), axis] += INWARD[side] * nudge
        return nudged

    def _check_faces(self, z: Array, states: Array, covariance: Array, t: float) -> None:
        """The kind of a face was found from a sample of places and times, which must not have missed any."""
        for axis, _, face in self.all_faces():
            if face.release is not None:
                on_face = states[z[:, axis] == face.position]
                pushed = self.model.scope.evaluate(face.release, on_face, t) != 0
                if pushed.any():
                    raise release_error(self.model, on_face[pushed.argmax()], t)
            if face.kind == "outflow":
                noisy = (z[:, axis] == face.position) & (covariance[:, axis, axis] > 0)
                if noisy.any():
                    raise SolverError(
                        f"The boundary at {self.model.scope.describe(states[noisy.argmax()])} has noise across it "
                        f"at t={t:g}, but none at other times or places. Use simulate or simulate_passage."
                    )
