"""The slowest mode where it is the edge of a continuous spectrum, as in a queue.

On a line of length L that mode is off by a series in 1/L that starts with 1/L², so no box is long enough.
Richardson's extrapolation removes the leading terms.
"""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.longrun.quasi_stationary import Eigenmode

_MOST_BOXES = 6


def band_edge(history: list[tuple[Array, Eigenmode]]) -> Eigenmode | None:
    """Return the limit of the modes on ever longer lines of sorted states; None unless they close in as 1/L²."""
    lines, modes = zip(*history[-_MOST_BOXES:], strict=True)
    inverse = lines[-1][-1] / np.array([line[-1] for line in lines], float)
    rates = np.array([mode.rate for mode in modes])
    if len(rates) < 3 or not (np.diff(inverse) < 0).all():
        return None
    slopes = np.diff(rates) / np.diff(inverse**2)
    if not (slopes[-1] > 1e-11 * rates[-1] and np.allclose(slopes, slopes[-1], rtol=0.25, atol=0)):
        return None
    powers = np.r_[0, 2 : len(rates) + 1]
    weights = np.linalg.solve(inverse ** powers[:, None], powers == 0)
    law = np.zeros(len(lines[-1]))
    for weight, line, mode in zip(weights, lines, modes, strict=True):
        law[np.searchsorted(lines[-1], line)] += weight * mode.probabilities
    # The series fails towards the end of the shortest line. What is dropped there counts as error.
    kept = (law > 0) & (lines[-1] <= lines[0][-1] / 2)
    error = np.abs(weights) @ [mode.error for mode in modes] + np.abs(law[~kept]).sum()
    rate = float(weights @ rates)
    return (
        Eigenmode(law * kept, rate, math.log(rate), float(error), modes[-1].work, False) if rate > 0 else None
    )
