"""A Chebyshev series in P = I + Q/Λ, which takes about √(Λt) terms where uniformization takes Λt:

    exp(Qt) p = e^(-Λt) [I_0(Λt) p + 2 Σ_k I_k(Λt) T_k(P) p],

where I_k is the modified Bessel function. It works where Q is close to reversible and the distribution has spread
out. Elsewhere its terms grow, which shows within a hundred of them. The error is proved after the fact: the sum of
the first K terms obeys the master equation up to a residual made of its last two, and that equation never magnifies
an L1 error.
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import Step

# These load Numba, which a small problem never needs.
if TYPE_CHECKING:
    from kolmogorov.integrators.blocked_generator import BlockedGenerator
    from kolmogorov.integrators.chebyshev_series import Series

# The length of a step, as rate × time. Below the first, uniformization is as quick.
FEWEST_JUMPS = 600.0
_FEWEST_FIRST_JUMPS = 5000.0
_MOST_JUMPS = 1e6
# With their margin and their rejections, steps cost as much as this many power steps times the root of their jumps.
_STEPS_PER_ROOT = 25
# They go on only while they take fewer terms than this share of their jumps.
_MOST_TERMS_PER_JUMP = 0.7
# A probe makes so many terms, whose norms must stay within this factor.
_PROBE_TERMS = 96
_PROBE_GROWTH = 1.02

# The outputs of one step: where they are mixed from a few sums, and where each has its own.
_MOST_MIXED = 256
_MOST_SUMMED = 32
# The error of a mixture stays with its output, so each may take this much of the budget, if that is above rounding.
_MIXING_SHARE = 0.1
_LEAST_BUDGET_FOR_MIXING = 2e-12

# The blocks of a step, over those that hold mass. The margin widens after a leak, until it is past the last.
_MARGIN = 1.4
_WIDENING = 1.35
_WIDE_MARGIN = 2
# A failed step whose residual is within this share of the tolerance has failed by leaking.
_RESIDUAL_SHARE = 1 / 4

# A step is easy if it misses less than this share of its tolerance, and the norms of its terms stay below this.
_EASY_SHARE = 1 / 3
_EASY_NORM = 1e3
# The factors on the next step: after an easy one, after another, and in the search for one that would have worked.
_EASY_GROWTH = 8
_GROWTH = 1.3
_SHRINKING = 1.6


class Chebyshev:
    """The steps that `Uniformization` hands over to. `working` tells whether the next should be one of these."""

    name = "chebyshev"

    def __init__(self) -> None:
        self.working = False
        self._jumps = 0.0
        self._margin = _MARGIN
        self._leaks = 0
        self._mixing = True

    def relative_cost(self, jumps: float) -> float:
        """The expected cost of covering so many jumps, over that of uniformization."""
        return min(1.0, _STEPS_PER_ROOT / math.sqrt(min(jumps, _MOST_JUMPS) + 1))

    def probe(self, driver: Driver, blocked: BlockedGenerator, vector: Array, jumps: float) -> bool:
        """Tell whether the terms from `vector` stay small. If so, the first step will try about so many `jumps`."""
        series = _series(driver, blocked, vector, 1.0)
        self.working = series.stays_small(_PROBE_TERMS, _PROBE_GROWTH)
        driver.work["updates"] += series.order * series.lane_count
        self._jumps = min(max(jumps, _FEWEST_FIRST_JUMPS), _MOST_JUMPS)
        return self.working

    def step(self, driver: Driver, blocked: BlockedGenerator) -> Step | None:
        """As `Integrator.step`, on the driver's generator in blocks."""
        series = _series(driver, blocked, blocked.scatter(driver.p), self._margin)
        mixing = self._mixing and driver.budget > _LEAST_BUDGET_FOR_MIXING
        times = _times(driver, self._jumps / series.rate, _MOST_MIXED if mixing else _MOST_SUMMED)
        spans = times - driver.t
        jumps = series.rate * float(spans[-1])
        if not jumps > 0:
            self.working = False
            return None
        allowed = driver.local_tolerance(float(spans[-1]))
        slack = _MIXING_SHARE * driver.budget if mixing else 0.0
        series.sum(series.rate * spans, slack, allowed, partial(driver.show_progress, driver.t))
        driver.work["steps"] += series.order
        driver.work["updates"] += series.order * series.lane_count
        missed, rounding, mixing_errors = series.errors()
        if not (missed <= allowed).all():
            self._prepare_retry(driver, series, jumps, allowed)
            return None
        if not (mixing_errors <= driver.budget).all():
            self._mixing = False
            return None
        step = _recorded(driver, series, times, missed + mixing_errors, rounding)
        if self._leaks < 2:  # One leak may only have come before the distribution had spread.
            self._margin = _MARGIN
        easy = missed[-1] < _EASY_SHARE * allowed and series.last_norm < _EASY_NORM
        self._jumps = min(max(self._jumps, jumps * (_EASY_GROWTH if easy else _GROWTH)), _MOST_JUMPS)
        self.working = series.order < _MOST_TERMS_PER_JUMP * jumps or step.t >= driver.until
        return step

    def _prepare_retry(self, driver: Driver, series: Series, failed_jumps: float, allowed: float) -> None:
        """The terms tell whether the mass needs more room, or else how long a step would have worked."""
        leaked = series.residual() < _RESIDUAL_SHARE * allowed
        if leaked and self._margin < _WIDE_MARGIN:
            self._margin *= _WIDENING
            self._leaks += 1
            if series.at_edge:
                driver.recentre(driver.until - driver.t, size=2 * series.lane_count)
            return
        allowed_per_jump = allowed / failed_jumps / 2
        jumps = failed_jumps
        while jumps > FEWEST_JUMPS and not series.missed_after(jumps) < allowed_per_jump * jumps:
            jumps /= _SHRINKING
        self._jumps = min(jumps, failed_jumps / 2)
        self.working = jumps > FEWEST_JUMPS


def _series(driver: Driver, blocked: BlockedGenerator, vector: Array, margin: float) -> Series:
    from kolmogorov.integrators.chebyshev_series import Series

    return Series(blocked, vector, driver.negligible_mass(driver.until - driver.t), margin)


def _times(driver: Driver, span: float, most_outputs: int) -> Array:
    """The outputs and the end of a step of about `span`. It is stretched by up to half to reach the end of all."""
    end = driver.t + span
    if end + span / 2 >= driver.until:
        end = driver.until
    outputs = driver.pending(end)
    if outputs.size >= most_outputs:
        return outputs[:most_outputs]
    return np.append(outputs[outputs < end], end)


def _recorded(driver: Driver, series: Series, times: Array, missed: Array, rounding: Array) -> Step:
    """Record the sums of an accepted step, and return it."""
    rows, unpack = series.distributions()
    for k, time in enumerate(times.tolist()):
        span = time - driver.t
        error = Error(method=float(missed[k]), rounding=float(rounding[k]), proved=True)
        error += driver.rate_rounding(series.rate * span, span)
        driver.record(time, rows[k], error, unpack)
    return Step(time, unpack(rows[-1]), error)
