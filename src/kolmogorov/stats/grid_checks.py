"""Whether a distance that was taken on a grid can be trusted.

Two distributions look alike on a grid that resolves neither. So a distance is checked twice: it must hardly
change on a grid that is half as fine, and the cells must be narrower than any ridge of the densities.
"""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import warn

# A distance may be this share of itself off, beyond the errors of the two distributions, without a warning.
_ACCURACY = 0.05
_ROUNDING = 1e-9
# A normal ridge with a standard deviation of one cell has about this roughness.
_ROUGHEST = 0.35


def halved(masses: Array) -> Array:
    """Return the masses on a grid with every other edge."""
    for axis, size in enumerate(masses.shape):
        masses = np.add.reduceat(masses, np.arange(0, size, 2), axis=axis)
    return masses


def has_narrow_ridge(masses: Array) -> bool:
    """Return whether the mass of a density lies along a line or a surface that the cells do not resolve."""
    if masses.ndim == 1:
        return False
    # Divided by its marginals, the mass no longer depends on the widths of the cells.
    copula = masses
    for axis in range(masses.ndim):
        others = tuple(k for k in range(masses.ndim) if k != axis)
        marginal = masses.sum(axis=others, keepdims=True)
        copula = copula / np.where(marginal > 0, marginal, np.nan)
    return any(_roughness(masses, copula, axis) > _ROUGHEST for axis in range(masses.ndim))


def _roughness(masses: Array, copula: Array, axis: int) -> float:
    """The mean contrast, from 0 to 1, between neighbours along an axis. Slices with no mass are passed over."""
    masses = np.moveaxis(masses, axis, 0).reshape(masses.shape[axis], -1)
    copula = np.moveaxis(copula, axis, 0).reshape(masses.shape)
    held = masses.sum(axis=1) > 0
    masses = masses[held]
    copula = copula[held]
    with np.errstate(invalid="ignore"):
        contrast = np.nan_to_num(np.abs(np.diff(copula, axis=0)) / (copula[1:] + copula[:-1]))
    return float((contrast * (masses[1:] + masses[:-1])).sum() / 2)


def warn_if_unsure(kind: str, distance: float, doubt: float, error: float, ridge: bool = False) -> None:
    """Warn if a `distance` is in `doubt` by more than its accuracy and the `error` of the distributions allow."""
    if doubt > _ACCURACY * distance + error + _ROUNDING:
        reason = f"its grid leaves about {doubt:.1g} of it in doubt"
    elif ridge:
        reason = "a density lies along a ridge that is narrower than the cells of its grid"
    else:
        return
    warn(f"The {kind} distance, {distance:.3g}, may be far off: {reason}. Compare fewer variables.")
