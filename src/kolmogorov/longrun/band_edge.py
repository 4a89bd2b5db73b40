"""The slowest mode where it is the edge of a continuous spectrum, as in a queue.

On a line of length L that mode is off by a series in 1/L that starts with 1/L², so no box is long enough.
Richardson's extrapolation removes the leading terms.
"""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.longrun.quasi_stationary import Eigenmode

_FEWEST_BOXES = 3
_MOST_BOXES = 6
# The rates close in as 1/L² if their slopes against that agree to this share, and are well above rounding.
_SLOPES_AGREE = 0.25
_LEAST_RELATIVE_SLOPE = 1e-11


def band_edge(history: list[tuple[Array, Eigenmode]]) -> Eigenmode | None:
    """Return the limit of the modes on ever longer lines of sorted states; None unless they close in as 1/L²."""
    lines, modes = zip(*history[-_MOST_BOXES:], strict=True)
    longest = lines[-1]
    inverse_lengths = longest[-1] / np.array([line[-1] for line in lines], float)
    rates = np.array([mode.rate for mode in modes])
    if len(rates) < _FEWEST_BOXES or not (np.diff(inverse_lengths) < 0).all():
        return None
    slopes = np.diff(rates) / np.diff(inverse_lengths**2)
    if not slopes[-1] > _LEAST_RELATIVE_SLOPE * rates[-1]:
        return None
    if not np.allclose(slopes, slopes[-1], rtol=_SLOPES_AGREE, atol=0):
        return None
    powers = np.r_[0, 2 : len(rates) + 1]
    weights = np.linalg.solve(inverse_lengths ** powers[:, None], powers == 0)
    rate = float(weights @ rates)
    if not rate > 0:
        return None
    limit = np.zeros(len(longest))
    for weight, line, mode in zip(weights, lines, modes, strict=True):
        limit[np.searchsorted(longest, line)] += weight * mode.probabilities
    # The series fails towards the end of the shortest line. What is dropped there counts as error.
    kept = (limit > 0) & (longest <= lines[0][-1] / 2)
    error = np.abs(weights) @ [mode.error for mode in modes] + np.abs(limit[~kept]).sum()
    return Eigenmode(limit * kept, rate, math.log(rate), float(error), modes[-1].work, componentwise=False)
