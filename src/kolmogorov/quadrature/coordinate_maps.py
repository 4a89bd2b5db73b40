"""Coordinates in which a region is a box."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kolmogorov._util.arrays import Array

# A covariance below this share of the terms that it is the sum of is round-off.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class CoordinateMap:
    """The map x = frame[:, 0] + frame[:, 1:] y from coordinates z.

    y is z itself, or with `is_duffy` the Duffy map y = (u(1 - v), u v) of z = (v, u). That takes a square to a
    triangle, whose apex is the side u = 0.
    """

    frame: Array
    is_duffy: bool = False

    @staticmethod
    def identity(dimension: int) -> CoordinateMap:
        """Return the map whose coordinates are the variables."""
        return CoordinateMap(np.eye(dimension, dimension + 1, 1))

    @cached_property
    def plain(self) -> bool:
        """Whether the coordinates are the variables."""
        return not self.is_duffy and bool((self.frame == CoordinateMap.identity(len(self.frame)).frame).all())

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.frame[:, 1:])

    def axis_of(self, variable: int) -> int | None:
        """Return the coordinate that equals a variable, if one does."""
        row = self.frame[variable]
        same = not self.is_duffy and not row[0] and np.count_nonzero(row) == 1 and row.sum() == 1
        return int(row.argmax()) - 1 if same else None

    def states(self, z: Array) -> Array:
        """Return the states (... × d) at the coordinates `z`."""
        if self.plain:
            return z
        if self.is_duffy:
            z = z[..., 1:] * np.stack([1 - z[..., 0], z[..., 0]], axis=-1)
        return np.asarray(self.frame[:, 0] + z @ self.frame[:, 1:].T)

    def coordinates(self, states: Array) -> Array:
        """Return the coordinates of states."""
        if self.plain:
            return states
        y = (states - self.frame[:, 0]) @ self._inverse.T
        if not self.is_duffy:
            return np.asarray(y)
        u = y.sum(axis=-1)
        # At the apex any v will do.
        v = np.divide(y[..., 1], u, out=np.full(u.shape, 0.5), where=u != 0)
        return np.stack([v, u], axis=-1)

    def volume(self, z: Array) -> Array:
        """Return the volume of states for a unit volume of coordinates."""
        return np.asarray(abs(np.linalg.det(self.frame[:, 1:])) * (z[..., 1] if self.is_duffy else 1.0))

    def transform(self, z: Array, drift: Array, covariance: Array) -> tuple[Array, Array]:
        """Return the drift and the covariance of the coordinates, by Itô's formula."""
        if self.plain:
            return drift, covariance
        with np.errstate(all="ignore"):
            jacobian = self._inverse
            if self.is_duffy:
                v = z[..., :1]
                u = z[..., 1:]
                across = np.where(u != 0, ((1 - v) * jacobian[1] - v * jacobian[0]) / u, 0.0)
                jacobian = np.stack(np.broadcast_arrays(across, jacobian.sum(axis=0)), axis=-2)
            transposed = np.swapaxes(jacobian, -1, -2)
            new_drift = (jacobian @ drift[..., None])[..., 0]
            new_covariance = jacobian @ covariance @ transposed
            # Noise along one coordinate must leave exact zeros in the other.
            terms = np.abs(jacobian) @ np.abs(covariance) @ np.abs(transposed)
            new_covariance[np.abs(new_covariance) < _ROUNDING * terms] = 0
            if self.is_duffy:
                # Itô's second-order term: v is not linear in the state.
                new_drift[..., 0] -= np.where(z[..., 1] != 0, new_covariance[..., 0, 1] / z[..., 1], 0.0)
        return new_drift, new_covariance
