"""Growth that the solver cannot see.

An implicit method damps a growing mode as it does a decaying one, if its step is longer than the mode's time and
the mode is still smaller than the tolerance. Passes at two tolerances then agree on an unstable path that the true
one has left. The eigenvalues of the Jacobian show where that may be.
"""

import numpy as np

from kolmogorov._util.arrays import Array

# What is hidden below the solver's tolerance passes the user's after about this many e-foldings.
_MOST_FOLDINGS = 5.0
# A real part below this share of the largest eigenvalue may be the rounded zero of a conserved total.
_ROUNDING = 1e-10


class HiddenGrowth:
    """`since` is the time, and `state` the unknowns, by which growth went unseen for too long; else None."""

    def __init__(self) -> None:
        self.since: float | None = None
        self.state = np.empty(0)
        self._foldings = 0.0

    def add(self, t: float, y: Array, steps: Array, jacobians: Array, moved: Array) -> None:
        """Take in some steps up to `t`, with the Jacobian at the end of each: steps × d × d.

        Only variables that have `moved` count. One that is exactly at rest, as I = 0 is, hides no error.
        """
        if not (len(steps) and moved.any()) or self.since is not None:
            return
        scaled = jacobians[:, moved][:, :, moved] * steps[:, None, None]
        scaled[~np.isfinite(scaled)] = 0.0
        # Gershgorin's discs spare most of the eigenvalues.
        diagonals = scaled.diagonal(axis1=1, axis2=2)
        reach = (np.abs(scaled).sum(axis=1) - np.abs(diagonals) + diagonals).max(axis=1)
        values = np.linalg.eigvals(scaled[reach > 1])
        foldings = values.real.max(axis=1) - _ROUNDING * np.abs(values).max(axis=1)
        unseen = foldings[foldings > 1].sum()
        self._foldings = self._foldings + unseen if unseen else 0.0
        if self._foldings > _MOST_FOLDINGS:
            self.since, self.state = t, y
