"""Noticing that an ODE solver no longer gets anywhere, and finding out why."""

from __future__ import annotations

import numpy as np

from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import SolverError
from kolmogorov.moments.rate_equations import BOUNDARY_SLACK, RateEquations
from kolmogorov.moments.scales import Scales

RESTART_STEPS = 30
"""A new start of the solver counts as this many steps: about what it needs to regain its order and step."""

EXPLOSION = 1e30
"""Growth by this factor is reported as an explosion. The messages quote it."""

# Progress is judged after this many steps. Fewer would refuse sooner, but mistake more fast phases for stalls.
_WINDOW = 3000
# The solver has stalled if in a window the time grows by less than this share,
_LEAST_TIME = 1e-5
# and no unknown changes by this share of its scale.
_LEAST_CHANGE = 0.1
# It chatters if a tenth of a window goes to restarts at switches.
_MOST_CROSSINGS = _WINDOW / RESTART_STEPS / 10


class StallDetector:
    """Compares the time and the unknowns with those at the start of a window of steps.

    Attributes
    ----------
    steps, crossings
        The steps and the switches in this window. The caller counts them.
    """

    def __init__(self, ode: RateEquations, scales: Scales, t: float, y: FloatArray) -> None:
        self._ode = ode
        self._scales = scales
        self._largest_start = scales.peaks.max()
        self.begin_window(t, y)

    def begin_window(self, t: float, y: FloatArray) -> None:
        """Judge progress from this point."""
        self._t = t
        self._y = y
        self.steps = 0
        self.crossings = 0

    @property
    def window_is_full(self) -> bool:
        """Whether it is time to judge."""
        return self.steps > _WINDOW

    def has_stalled(self, t: float, y: FloatArray) -> bool:
        """Tell whether the solver has all but stood still in this window."""
        dwindled = np.flatnonzero(self._scales.dwindled)
        scale = self._scales.peaks.copy()
        scale[dwindled] = np.abs(self._y[dwindled])
        # The fast phase of a stiff model takes no time either, but there the state moves.
        has_moved = (np.abs(y - self._y) > _LEAST_CHANGE * scale).any() and not self._chatters()
        return t - self._t <= _LEAST_TIME * abs(t) and not has_moved

    def diagnosis(self, t: float, y: FloatArray) -> SolverError:
        """Return the error for a solver that cannot go on from this point."""
        ode = self._ode
        if self._chatters() or self._is_driven_back(t, y[: ode.size]):
            problem = "sticks to a switch in the state, to which the drift drives it from both sides,"
            advice = "Smooth the rate, as in X/(X + 0.01) for (X > 0), or use solve."
        elif (np.abs(y) > EXPLOSION * self._largest_start).any():
            problem = "explodes: it has grown more than 1e30-fold, and cannot be followed"
            advice = "Ask for earlier times."
        else:
            problem = "cannot be followed"
            advice = (
                "The solver's steps shrink to nothing there. Look for a rate that jumps, or has no finite value "
                "or slope, which it needs between whole counts too. Ask for earlier times, or use solve."
            )
        return path_error(problem, ode.place(t, y), advice)

    def _chatters(self) -> bool:
        return self.crossings > _MOST_CROSSINGS

    def _is_driven_back(self, t: float, x: FloatArray) -> bool:
        """Whether a very short move along the drift crosses a switch, and the next one heads back."""
        ode = self._ode
        peaks = self._scales.peaks[: ode.size]
        points = [x]
        for _ in range(2):
            drift = ode.drift(t, ode.inside(points[-1]))
            points.append(points[-1] + drift * BOUNDARY_SLACK / np.abs(drift / peaks).max())
        if not np.isfinite(points).all():
            return False
        here, beyond, back = (ode.switching.gaps(t, ode.inside(point)) for point in points)
        crosses = here * beyond <= 0
        turns = (beyond - here) * (back - beyond) < 0
        return bool((crosses & turns).any())


def path_error(problem: str, place: str, advice: str) -> SolverError:
    """Return the error for a trajectory that ends at a `place`."""
    return SolverError(f"The mean-field path {problem} after {place}. {advice}")
