"""Samples on every scale along a line, and how far floats let a mesh go."""

import math

import numpy as np

from kolmogorov._util.arrays import Array

FARTHEST = 1e140
"""No mesh extends past this, or to within its reciprocal of a remote face: squares must stay in the range of floats."""
RESOLUTION = 1e-13
"""A distance below this share of a position spans only a few hundred floats."""

LOG_STEPS = np.r_[
    0.0, np.geomspace(1e-12, 1e-4, 60)[:-1], np.geomspace(1e-4, 1, 80), np.geomspace(1, 300, 120)[1:]
]
"""The k-th sample of `outward` with a unit is about exp(LOG_STEPS[k]) units away. They are densest around 1."""
_AWAY = np.expm1(LOG_STEPS)
_TOWARD = np.exp(-LOG_STEPS[1:])
# Without a unit, neighbours differ by a factor of about 1.6, over which Gauss's rule integrates any power.
_EVERY_SCALE = np.geomspace(1e-120, 1e130, 1251)
_EVERY_SHARE = np.exp(-np.r_[LOG_STEPS[(LOG_STEPS > 0) & (LOG_STEPS < 5)], np.arange(5, 300, 0.45)])


def closest_approach(position: float) -> float:
    """Return the least distance from a remote face at which a mesh can end."""
    return max(RESOLUTION * abs(position), 1 / FARTHEST)


def outward(origin: float, end: float, unit: float | None = None) -> Array:
    """Return `origin`, and samples on every scale from there toward `end`, short of it.

    With a `unit` there are fewer, and toward an infinite end they are densest around that distance.
    """
    if math.isfinite(end):
        gaps = (end - origin) * (_EVERY_SHARE if unit is None else _TOWARD)
        gaps = gaps[np.abs(gaps) > RESOLUTION * abs(end)]
        return np.concatenate([[origin], end - gaps])
    if unit is not None:
        return np.asarray(origin + math.copysign(unit, end) * _AWAY)
    distances = _EVERY_SCALE[RESOLUTION * abs(origin) < _EVERY_SCALE]
    return np.concatenate([[origin], origin + math.copysign(1.0, end) * distances])
