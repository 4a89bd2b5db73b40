"""A continuous distribution of one variable as a piecewise polynomial, from its distribution function F.

By parts, the Legendre coefficient of a cell [a, b] is (2k + 1) (F(b) - F(a) - ∫ (F - F(a)) Pₖ' ds). That needs no
density, which may be unbounded.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kolmogorov._util.arrays import Array
from kolmogorov.quadrature.piecewise import Cells, Piecewise
from kolmogorov.quadrature.polynomials import gauss

# Enough to halve a cell next to 0 down to the least float.
_MOST_HALVINGS = 1100
_MOST_EDGES = 20_000
# A cell is not halved below this width, relative to its place.
_NARROWEST_CELL = 1e-13
# Differences of F carry an absolute rounding error, so smaller masses and errors show nothing.
_LEAST_MASS = 1e-12
# The depths, as shares of its range, at which a distribution is compared with a power law next to an end.
_DEPTHS = 1e-6 * 4.0 ** -np.arange(200)
# Below this share of an end that is not 0, rounding of the depth would pass for a departure from the power law.
_DEPTH_RESOLUTION = 1e-11
# With an exponent above this the density is nearly bounded, and halving resolves it.
_LARGEST_EXPONENT = 0.9
_SHARE_OF_EACH_END = 0.25


class _SingularCell(NamedTuple):
    """The cell from an end to `edge`, in which the mass goes as a power of the depth, within an L1 `error`."""

    edge: float
    exponent: float
    error: float


def of_cdf(
    cdf: Callable[[Array], Array], edges: Array, tol: float, modes: int = 10
) -> tuple[Piecewise, float]:
    """Return the distribution on cells that are halved until it is within `tol`, and its L1 error.

    A density that is unbounded at an end gets a singular cell there: next to an end other than 0, floats are too
    coarse for halving to reach its mass.
    """
    # Keyed by the index of the cell: the first or the last.
    found = {
        0: _singular_cell(cdf, edges, 0.0, _SHARE_OF_EACH_END * tol),
        -1: _singular_cell(cdf, edges[::-1], 1.0, _SHARE_OF_EACH_END * tol),
    }
    singular = {index: cell for index, cell in found.items() if cell is not None}
    edges = np.union1d(edges, [cell.edge for cell in singular.values()])
    s, weights = gauss(2 * modes)
    slopes = legendre.legval(2 * s - 1, 2 * legendre.legder(np.eye(modes))).T
    for halvings_left in reversed(range(_MOST_HALVINGS)):
        below = cdf(edges)
        widths = np.diff(edges)
        within = cdf(edges[:-1, None] + widths[:, None] * s) - below[:-1, None]
        coefficients = (np.diff(below)[:, None] - (within * weights) @ slopes) * (2 * np.arange(modes) + 1)
        coefficients[list(singular), 1:] = 0
        # The last two modes stand for those that are left out. No cell is off by more than twice its mass.
        errors = np.minimum(np.abs(coefficients[:, -2:]).sum(axis=1), 2 * np.abs(coefficients[:, 0]))
        rough = errors > max(tol / len(errors), _LEAST_MASS)
        rough &= widths > _NARROWEST_CELL * np.abs(edges[1:])
        if errors.sum() <= tol or not rough.any() or not halvings_left or len(edges) > _MOST_EDGES:
            break
        edges = np.sort(np.r_[edges, (edges[:-1] + widths / 2)[rough]])
    first, last = (1.0 if cell is None else cell.exponent for cell in found.values())
    raw = Piecewise((Cells(edges, (first, last)),), coefficients)
    measure = raw.positivity_limited()
    left_out = below[0] + 1 - below[-1]
    at_ends = sum(cell.error for cell in singular.values())
    return measure, float(errors.sum() + measure.distances(raw).sum() + left_out + at_ends)


def _singular_cell(
    cdf: Callable[[Array], Array], edges: Array, cdf_at_end: float, tol: float
) -> _SingularCell | None:
    """The widest cell at `edges[0]` that is within `tol`, or else the best. None if the density is bounded there."""
    end = edges[0]
    x = end + (edges[-1] - end) * _DEPTHS
    depths = np.abs(x - end)
    masses = np.abs(cdf(x) - cdf_at_end)
    sound = (depths > _DEPTH_RESOLUTION * abs(end)) & (depths < abs(edges[1] - end)) & (masses > _LEAST_MASS)
    x = x[sound]
    depths = depths[sound]
    masses = masses[sound]
    if len(x) < 3 or cdf(np.array(end)) != cdf_at_end:
        return None
    # Each depth is a candidate for the edge, with the exponent that it shows against the next.
    exponents = np.log(masses[1:-1] / masses[:-2]) / np.log(depths[1:-1] / depths[:-2])
    shares = np.minimum(depths / depths[:-2, None], 1)
    misses = np.abs(masses - masses[:-2, None] * shares ** exponents[:, None])
    # The L1 distance is twice the largest gap of the cdfs if the densities cross once. Twice that is for caution.
    errors = 4 * np.triu(misses).max(axis=1)
    best = int(np.maximum(errors, tol).argmin())
    if not 0 < exponents[best] < _LARGEST_EXPONENT:
        return None
    return _SingularCell(float(x[best]), float(exponents[best]), float(errors[best]))
