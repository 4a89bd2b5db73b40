"""Growth that the solver cannot see.

An implicit method damps a growing mode as it does a decaying one, if its step is longer than the mode's time and
the mode is still smaller than the tolerance. Passes at two tolerances then agree on an unstable trajectory that the
true one has left. The eigenvalues of the Jacobian show where that may be.
"""

import numpy as np

from kolmogorov._util.arrays import BoolArray, FloatArray
from kolmogorov.moments.steppers import ImplicitSteps

# What is hidden below the solver's tolerance passes the user's after about this many e-foldings.
_MOST_FOLDINGS = 5.0
# A real part below this share of the largest eigenvalue may be the rounded zero of a conserved total.
_ROUNDING = 1e-10


class HiddenGrowth:
    """Adds up the e-foldings of consecutive steps that each span more than one.

    Attributes
    ----------
    time, y
        When they became too many, and the unknowns then. `time` is None until that happens.
    """

    def __init__(self) -> None:
        self.time: float | None = None
        self.y = np.empty(0)
        self._foldings = 0.0

    def add(self, t: float, y: FloatArray, steps: ImplicitSteps, moved: BoolArray) -> None:
        """Take in some steps that end at `t` and `y`.

        Only variables that have `moved` count. One that is exactly at rest, as I = 0 is, hides no error.
        """
        if not (len(steps.lengths) and moved.any()) or self.time is not None:
            return
        scaled = steps.jacobians[:, moved][:, :, moved] * steps.lengths[:, None, None]
        scaled[~np.isfinite(scaled)] = 0.0
        # Gershgorin's discs bound the real parts, and spare most of the eigenvalues.
        diagonals = scaled.diagonal(axis1=1, axis2=2)
        rightmost = (np.abs(scaled).sum(axis=1) - np.abs(diagonals) + diagonals).max(axis=1)
        eigenvalues = np.linalg.eigvals(scaled[rightmost > 1])
        foldings = eigenvalues.real.max(axis=1) - _ROUNDING * np.abs(eigenvalues).max(axis=1)
        unseen = foldings[foldings > 1].sum()
        self._foldings = self._foldings + unseen if unseen else 0.0
        if self._foldings > _MOST_FOLDINGS:
            self.time = t
            self.y = y
