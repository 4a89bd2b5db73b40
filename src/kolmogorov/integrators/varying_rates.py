"""What the integrators for rates that depend on time share: where a step may end, and the rates over it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import SolverError
from kolmogorov.integrators.driver import Driver
from kolmogorov.linalg.operator import Operator

# The coefficients of a rate's polynomial fill one vector of the processor. Two more show what it misses.
COEFFICIENTS = 8
_NODES = COEFFICIENTS + 2
SHORTEST_SPAN = 1e-300
# A step that would have to be this much shorter than the spacing of floats at its time is given up.
_LEAST_SHARE_OF_SPACING = 1 / 64
# A step is stretched by this factor at most to reach a stop, rather than leave a sliver.
_STRETCH = 1.05
# The rounding of a time shifts a rate by its slope. Past this ratio of time to span, that excuses no more misfit.
_MOST_TIME_OVER_SPAN = 1e9


class RateFit(NamedTuple):
    """The rates over a step, as polynomials in s from 0 to 1.

    Attributes
    ----------
    powers
        transitions × `COEFFICIENTS`, the constant first.
    misfit, swing, peak
        Summed over the transitions of the worst state: the error of the polynomials, the change of the rates, and
        the largest rates.
    """

    powers: Array
    misfit: float
    swing: float
    peak: float


class Breakpoints:
    """The times that no step may cross. They are found again when the states change."""

    def __init__(self) -> None:
        self._operator: Operator | None = None
        self._times = np.empty(0)

    def end_of_step(self, driver: Driver, span: float, horizon: float) -> float:
        """Return where a step of about `span` ends: at the next breakpoint or the `horizon`, if that is sooner."""
        t = driver.t
        if driver.operator is not self._operator:
            self._operator = driver.operator
            self._times = np.append(driver.operator.breakpoints(t, driver.until), driver.until)
        if span < _LEAST_SHARE_OF_SPACING * EPS * abs(t) or span < SHORTEST_SPAN:
            raise SolverError(
                f"The rates change too fast to follow at t={t:.15g}. Smooth or bound them there."
            )
        end = min(float(self._times[np.searchsorted(self._times, t, "right")]), horizon)
        if end - t > _STRETCH * span:
            equal_steps = np.ceil((end - t) / span)
            end = t + (end - t) / equal_steps
        return float(max(end, math.nextafter(t, math.inf)))


def fit_rates(operator: Operator, t0: float, t1: float) -> RateFit:
    """Interpolate the rates on [t0, t1) at Chebyshev points."""
    nodes, to_series, to_powers = _interpolation()
    samples = operator.rates_at(before(t1, t0 + (t1 - t0) * nodes))
    changes = samples - samples[0]
    series = changes.T @ to_series
    powers = series[:, :COEFFICIENTS] @ to_powers
    powers[:, 0] += samples[0]

    def in_worst_state(by_transition: Array) -> float:
        return float(np.bincount(operator.sources, by_transition, 1).max())

    peak = in_worst_state(np.abs(samples).max(axis=0))
    swing = in_worst_state(np.abs(changes).max(axis=0))
    misfit = in_worst_state(np.abs(series[:, COEFFICIENTS:]).sum(axis=1))
    # The samples are no better than the rounding of the rates and of the times.
    time_over_span = min(max(abs(t0), abs(t1)) / (t1 - t0), _MOST_TIME_OVER_SPAN)
    noise = 4 * EPS * (peak + swing * time_over_span)
    return RateFit(powers, max(0.0, misfit - noise), swing, peak)


def before(end: float, times: Array) -> Array:
    """Return the times, kept short of the `end` of their step, at which a rate may already have switched."""
    return np.minimum(times, math.nextafter(end, -math.inf))


@cache
def _interpolation() -> tuple[Array, Array, Array]:
    """The nodes in [0, 1], and the matrices from values there to a Chebyshev series, and from that to powers."""
    nodes = np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2
    to_series = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, _NODES - 1)).T
    to_powers = np.zeros((COEFFICIENTS, COEFFICIENTS))
    for k in range(COEFFICIENTS):
        to_powers[k, : k + 1] = chebyshev.Chebyshev.basis(k, [0, 1]).convert(kind=polynomial.Polynomial).coef
    return nodes, to_series, to_powers
