"""A posteriori estimates of the error of spectral elements.

Each question is answered on the same mesh with two degrees. The error falls exponentially with the degree, so

    ‖p_fine - p_coarse‖₁ ≈ ‖p - p_coarse‖₁ ≫ ‖p - p_fine‖₁,

and that distance is the estimate. Where to refine is read from one answer alone: the error indicator of an element
is the size of the highest Legendre modes of the density in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.axis import SpectralAxis
from kolmogorov.discretization.elements.domain import END, NEXT_TO_END, SIDES
from kolmogorov.discretization.elements.grid import SpectralGrid, axis_first
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.quadrature.polynomials import at_gauss, gauss, legendre

Indicators = list[Array]
"""For each axis, the error indicator of each element along it."""

# Next to a face the density may be singular, and then the finer answer is not much better than the coarser. So the
# distance there counts so many times, above the degrees that one variable uses with a fixed number of cells.
_FACE_CAUTION = 3.0
_LOW_DEGREE = 3
# The highest mode may vanish by symmetry, so this share of the mode below it counts too.
_NEXT_MODE_SHARE = 0.03
# Taking an atom out of the last node leaves its element one mode short. There the mode below counts so many times.
_NEXT_MODE_AT_ATOM = 2
# A singular element answers for all of its mismatch with its neighbour, and the neighbour for this share.
_NEIGHBOUR_SHARE = 0.2


def distance(grid: SpectralGrid, answer: Piecewise, other: Piecewise) -> float:
    """Return the estimate of an answer's L1 error from another on the same cells."""
    gaps = answer.distances(other)
    finer = max(answer, other, key=lambda measure: measure.modes)
    total = float(gaps.sum())
    mismatch = 0.0
    for k, axis in enumerate(grid.axes):
        if axis.degree > _LOW_DEGREE:
            by_element = gaps.swapaxes(0, k)[axis.element_cells]
            at_faces = [END[side] for side in SIDES if axis.ends[side] not in ("truncated", "periodic")]
            total += (_FACE_CAUTION - 1) * float(by_element[at_faces].sum())
        mismatch += float(_mismatch(grid, finer, k).sum())
    return total + mismatch


def indicators(grid: SpectralGrid, measure: Piecewise) -> Indicators:
    """Return the L1 size of the highest modes in the elements along each axis."""
    by_cell = [_mismatch(grid, measure, k) for k in range(len(grid.axes))]
    for k in range(len(grid.axes)):
        sizes = _highest_modes(grid, measure, k)
        by_cell[k] += sizes.sum(axis=1)
        for other, side in grid.all_ends():
            # Mass lands on a face in no more detail than the elements next to the face can carry.
            if other != k and measure.axes[other].widths[END[side]] == 0:
                by_cell[other][NEXT_TO_END[side]] += sizes[:, END[side]].sum()
    return [values[axis.element_cells] for values, axis in zip(by_cell, grid.axes, strict=True)]


def indicator_sum(found: Indicators) -> float:
    return float(sum(values.sum() for values in found))


def largest_indicators(several: Sequence[Indicators]) -> Indicators:
    """Return the indicator of each element at its worst."""
    return [reduce(np.maximum, along_axis) for along_axis in zip(*several, strict=True)]


def _highest_modes(grid: SpectralGrid, measure: Piecewise, k: int) -> Array:
    """The size of the highest modes along axis k, as cells of that axis × cells of the other, if there is one."""
    axis = grid.axes[k]
    last_two = axis_first(measure, k).coefficients[:, -2:]
    if len(grid.axes) > 1:
        # Their L1 norms along the other axis.
        last_two = np.abs(last_two @ at_gauss(measure.modes, measure.modes).T) @ gauss(measure.modes)[1]
    below = np.abs(last_two[:, 0])
    highest = np.abs(last_two[:, 1])
    sizes = np.maximum(highest, _NEXT_MODE_SHARE * below).reshape(len(last_two), -1)
    for side in SIDES:
        if axis.ends[side] == "absorbing" or axis.has_corner_atoms(side):
            element = NEXT_TO_END[side]
            sizes[element] = np.maximum(sizes[element], _NEXT_MODE_AT_ATOM * below[element])
    return np.asarray(sizes)


def _series(measure: Piecewise) -> Array:
    """The Legendre series in each cell of the first axis, integrated over each cell of the other, if there is one."""
    return measure.coefficients[..., 0] if len(measure.axes) == 2 else measure.coefficients


def _at_edge(measure: Piecewise, cell: int, side: int) -> Array:
    """The density times the width, at one edge of a cell of the first axis."""
    return np.asarray(legendre(np.array(float(side)), measure.modes) @ _series(measure)[cell])


def _mismatch(grid: SpectralGrid, measure: Piecewise, k: int) -> Array:
    """By cell of axis k: how far the density is from what is known of it at the faces."""
    along = axis_first(measure, k)
    return _singular_mismatch(along) + _absorbing_mismatch(grid.axes[k], along)


def _absorbing_mismatch(axis: SpectralAxis, measure: Piecewise) -> Array:
    """By cell of the first axis: the mass that stands on the last node before a face where the density must vanish.

    Just after a start with density at such a face, it falls to 0 in a layer too thin for either degree to show.
    """
    errors = np.zeros(len(measure.axes[0]))
    if axis.degree <= _LOW_DEGREE:
        return errors
    end_weight = 1 / (axis.degree * (axis.degree + 1))
    for side in SIDES:
        if axis.ends[side] == "absorbing" and not axis.faces[side].noise_vanishes:
            element = NEXT_TO_END[side]
            errors[element] += end_weight * np.abs(_at_edge(measure, element, side)).sum()
    return errors


def _singular_mismatch(measure: Piecewise) -> Array:
    """By cell of the first axis: how far each singular element is from meeting the density next to it."""
    cells = measure.axes[0]
    errors = np.zeros(len(cells))
    for side, exponent in enumerate(cells.singular_exponents):
        if exponent == 1:
            continue
        singular = END[side]
        neighbour = NEXT_TO_END[side]
        at_shared_edge = _at_edge(measure, neighbour, side)
        implied_mass = at_shared_edge * cells.widths[singular] / cells.widths[neighbour] / exponent
        mismatch = np.abs(implied_mass - _series(measure)[singular, 0]).sum()
        errors[singular] = mismatch
        errors[neighbour] = _NEIGHBOUR_SHARE * mismatch
    return errors
