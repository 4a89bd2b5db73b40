"""The sizes against which the error of each unknown is measured, and the absolute tolerances that follow.

An error counts relative to the largest size that the unknown has had, so the model's units do not matter. Three
cases need more than that:

- An unknown that starts at 0 has had no size. It gets a floor, which is lowered for another pass if it stays below.
- One that a switch sets going is about to have a size, and its tolerance anticipates that.
- A count that dwindles may grow back, so it keeps its relative accuracy, down to `SMALLEST_SHARE` of its peak.
"""

from __future__ import annotations

import numpy as np

from kolmogorov._util.arrays import BoolArray, FloatArray
from kolmogorov.moments.equations import MomentEquations

LARGEST_SIZE = 1e250
"""This leaves room for the products that a solver forms before floats overflow."""

SMALLEST_SHARE = 1e-100
"""The absolute tolerance of a dwindled count, as a share of its peak and per unit of relative tolerance."""

# The same share for any other mean or variance.
_USUAL_SHARE = 1e-2
# A covariance may be zero by cancellation, and then holds rounding noise of the size of the variances.
_COVARIANCE_SHARE = 30.0
# A count below this share of its peak has dwindled,
_DWINDLED = 1e-4
# and one below this share has lost its relative accuracy.
_LOST = 1e3 * SMALLEST_SHARE
# A lost count is back in sight once it may have grown to this share of its peak, the level of rounding.
_VISIBLE = 1e-15
# The absolute tolerances are set anew once a size has grown by this factor.
_OUTGROWN = 1e3
# An unknown that stays below its floor gets a new one, this share of the largest size that it had.
_LOWER_FLOOR = 1e-3
# Past a switch, sizes are anticipated over the time in which the means change by this share. A longer look loosens
# the tolerance just past the switch; with a shorter one, the rounding of a kink's rate sets the steps.
_LOOKAHEAD = 1e-4


class Scales:
    """The scales along one trajectory, which starts with the unknowns `y`.

    Attributes
    ----------
    floors
        For each of the n unknowns, a size below which its error is absolute.
    reached
        The largest size that each has had.
    peaks
        The same, but at least `floors`. Errors are measured against these.
    dwindled, lost
        Which of the d means have fallen far below their peaks, and which too far to follow.
    """

    def __init__(self, equations: MomentEquations, y: FloatArray, floors: FloatArray) -> None:
        self._equations = equations
        self._means = slice(equations.size)
        self.floors = floors
        self.reached = equations.sizes(y)
        self.peaks = np.maximum(self.reached, floors)
        self.dwindled = np.zeros(equations.size, bool)
        self.lost = np.zeros(equations.size, bool)
        self._may_dwindle = equations.ode.bounds.low == 0
        self._anticipated = np.zeros(len(y))
        self._log_regrowth = 0.0

    def update(self, sizes: FloatArray) -> None:
        """Take in sizes that the unknowns have had."""
        self.reached = np.maximum(self.reached, sizes)
        self.peaks = np.maximum(self.peaks, sizes)

    def absolute_tolerances(self, y: FloatArray, rtol: float) -> FloatArray:
        """Return the tolerances for a segment that starts at `y`."""
        self.dwindled &= y[self._means] > 0
        own = np.where(self.dwindled, SMALLEST_SHARE, _USUAL_SHARE)
        shares = self._equations.pack(own, np.where(np.eye(len(own)), own, _COVARIANCE_SHARE))
        return np.maximum(rtol * np.maximum(self.peaks, self._anticipated) * shares, np.finfo(float).tiny)

    def anticipate(self, t: float, y: FloatArray, longest: float) -> None:
        """Take in what the unknowns will gain just past a switch, in at most the time `longest`.

        Past a kink, a rate such as k·max(X − 50, 0) rises in stairs of k times the rounding of X. If what it feeds
        is still at 0, a tolerance from its floor would have the solver resolve every stair.
        """
        equations = self._equations
        slope = equations.slope(t, y)
        has_size = (self.reached > self.floors)[self._means]
        pace = np.abs(slope / self.peaks)[self._means].max(where=has_size, initial=1 / longest)
        span = _LOOKAHEAD / pace
        gains = span * np.abs(equations.slope(t + span, y + span * slope) - slope)
        if (gains > self.peaks).any():
            # An unknown that relaxes within the span gains only what an implicit step gives it.
            gains /= 1 + span * np.abs(equations.jacobian(t, y).diagonal())
            self._anticipated = np.maximum(self._anticipated, np.where(np.isfinite(gains), gains, 0.0))

    def needs_new_tolerances(self, y: FloatArray, sizes: FloatArray, old_peaks: FloatArray) -> bool:
        """Note which counts have now dwindled. Tell whether any has, or a size has outgrown the `old_peaks`."""
        small = sizes[self._means] < _DWINDLED * self.peaks[self._means]
        newly_dwindled = self._can_dwindle(y) & small & ~self.dwindled
        self.dwindled |= newly_dwindled
        return bool(newly_dwindled.any() or (self.peaks > _OUTGROWN * old_peaks).any())

    def valid_range(self, y: FloatArray, old_peaks: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least value and the largest size of each unknown for which the tolerances need no review."""
        thresholds = self.peaks[self._means] * np.where(self.dwindled, _LOST, _DWINDLED)
        lows = np.full(len(y), -np.inf)
        lows[self._means] = np.where(self._can_dwindle(y) & ~self.lost, thresholds, -np.inf)
        return lows, _OUTGROWN * old_peaks

    def lost_count_returns(self, t: float, y: FloatArray, sizes: FloatArray, elapsed: float) -> bool:
        """Note which counts are lost after a step of length `elapsed`. Tell whether they may have grown back."""
        if not (self.dwindled.any() or self.lost.any()):
            return False
        self.lost = ((sizes / self.peaks)[self._means] < _LOST) & (self.lost | self.dwindled)
        if not self.lost.any():
            return False
        jacobian = self._equations.ode.jacobian(t, self._equations.mean(y))[np.ix_(self.lost, self.lost)]
        growth_rate = np.linalg.eigvals(np.nan_to_num(jacobian)).real.max()
        self._log_regrowth = max(0.0, self._log_regrowth + growth_rate * elapsed)
        return bool(self._log_regrowth > np.log(_VISIBLE / SMALLEST_SHARE))

    def drop_relative_accuracy(self) -> None:
        """Measure every count against its peak from now on."""
        self.dwindled = np.zeros_like(self.dwindled)
        self._may_dwindle = np.zeros_like(self.dwindled)

    def below_floors(self, sizes: FloatArray) -> BoolArray:
        """Return which sizes are not 0, and yet too small for the tolerance to hold them."""
        return (sizes > 0) & (sizes < self.floors)

    def lowered_floors(self, sizes: FloatArray) -> FloatArray:
        """Return floors that lie under these sizes."""
        lower = np.maximum(_LOWER_FLOOR * sizes, 1 / LARGEST_SIZE)
        return np.where(self.below_floors(sizes), lower, self.floors)

    def _can_dwindle(self, y: FloatArray) -> BoolArray:
        return np.asarray(self._may_dwindle & (y[self._means] > 0) & (self.peaks > self.floors)[self._means])
