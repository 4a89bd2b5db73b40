"""The stable equilibria of the drift of two variables, however far from the start.

Pilot paths never cross a high barrier, but in the long run the mass does. Interval bounds rule out the boxes in
which the drift has no zero, and Newton's method starts from each of the others.
"""

from functools import partial

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.features import state_ranges
from kolmogorov.expressions.intervals import enclose_over
from kolmogorov.expressions.subdivision import Pieces, joined, subdivide
from kolmogorov.quadrature.piecewise import product_points

# The edges of the first boxes lie at these multiples of the length of the mesh beyond it.
_DISTANCES = np.geomspace(0.1, 1e12, 27)
_MOST_PIECES = 8000
_NEWTON_STEPS = 30
# Relative to the length of the mesh: the step of a difference, and the distance within which zeros are the same.
_DIFFERENCE = 1e-7
_SAME = 1e-4


def sinks_beyond(domain: Domain, extent: Array) -> Array:
    """Return the stable equilibria (n × 2) inside the region but outside the box `extent` (2 × 2)."""
    lengths = extent[:, 1] - extent[:, 0]
    lines = [
        np.unique(np.clip(np.r_[low - length * _DISTANCES, low, high, high + length * _DISTANCES], *sides))
        for (low, high), length, sides in zip(extent, lengths, domain.box, strict=True)
    ]
    low = product_points([line[:-1] for line in lines])
    high = product_points([line[1:] for line in lines])
    boxes = Pieces(np.arange(len(low)), low, high).picked(~_within(extent, (low + high) / 2))
    may_rest = partial(_may_rest, domain)
    pieces = joined(subdivide(boxes, [0, 1], may_rest, _MOST_PIECES))
    pieces = pieces.picked(may_rest(pieces))
    z = _stable_zeros(domain, (pieces.low + pieces.high) / 2, lengths)
    inner = domain.box + _SAME * lengths[:, None] * [1, -1]
    z = z[_within(inner, z) & ~_within(extent, z)]
    return np.asarray(z[np.unique(np.round(z / lengths / _SAME), axis=0, return_index=True)[1]])


def _within(box: Array, z: Array) -> Array:
    return np.asarray(((z >= box[:, 0]) & (z <= box[:, 1])).all(axis=1))


def _may_rest(domain: Domain, pieces: Pieces) -> Array:
    ranges = state_ranges(domain, pieces)
    bounds = [enclose_over(tree, domain.model.parameters, ranges) for tree in domain.model.drift.values()]
    return np.asarray(np.all([(low <= 0) & (high >= 0) & (low < high) for low, high in bounds], axis=0))


def _stable_zeros(domain: Domain, z: Array, lengths: Array) -> Array:
    """The zeros of the drift that Newton's method finds from the n × 2 points `z`, if they attract."""
    found = [z[:0]]
    for _ in range(_NEWTON_STEPS):
        steps = _DIFFERENCE * (lengths + np.abs(z))
        drift = domain.coefficients(z, 0.0)[0]
        (a, c), (b, d) = (
            (domain.coefficients(z + steps * unit, 0.0)[0] - drift).T / (steps @ unit) for unit in np.eye(2)
        )
        determinant = a * d - b * c
        move = np.column_stack([d * drift[:, 0] - b * drift[:, 1], a * drift[:, 1] - c * drift[:, 0]])
        move /= determinant[:, None]
        z = z - move
        arrived = (np.abs(move) < _DIFFERENCE * steps + 1e-13 * np.abs(z)).all(axis=1)
        found.append(z[arrived & (determinant > 0) & (a + d < 0)])
        z = z[~arrived & np.isfinite(z).all(axis=1)]
        if not len(z):
            break
    return np.concatenate(found)
