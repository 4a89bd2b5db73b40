"""Explicit steps for rates that depend on time: the Taylor series of u(t) = exp(Λt) p(t), for which

    du/dt = (Q(t) + ΛI) u,    where Λ is the largest exit rate in the step.

Over a step Q is taken as a polynomial in time, so each term follows from the eight before it. The factor makes the
leading part of the recurrence non-negative, as in uniformization, which lets a step span hundreds of jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators import costs
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import Step
from kolmogorov.integrators.varying_rates import COEFFICIENTS, Breakpoints, RateFit, fit_rates
from kolmogorov.linalg.operator import Operator

# Terms grow to exp(jumps), which must stay far inside the range of floats.
_MOST_JUMPS = 300.0
# Terms may outgrow their sum by e to this power before the cancellation costs digits.
_MOST_SWING = 3.0
_MOST_OUTPUTS = 200
# The shares of a step's tolerance for the misfit of the rates, and for the terms that are left out.
_MISFIT_SHARE = 1 / 4
_TAIL_SHARE = 1 / 8
# Rounding up to this is accepted whatever the tolerance, as no shorter step would do better.
_LEAST_ROUNDING = 100 * EPS
# The next step aims at this share of the longest that seems possible, within these factors of the last.
_SAFETY = 0.85
_LEAST_FACTOR = 0.02
_MOST_FACTOR = 4.0


class _Pattern(NamedTuple):
    """The transitions and then the diagonal, as CSR. Entry k is number `order[k]` of that list."""

    operator: Operator
    starts: Array
    sources: Array
    order: Array


class Taylor:
    """An `ExplicitIntegrator` whose steps are all short."""

    name = "taylor"

    def __init__(self) -> None:
        self.effort = math.inf
        self._breakpoints = Breakpoints()
        self._span = math.inf
        self._pattern: _Pattern | None = None

    def pace(self, driver: Driver) -> float:
        operator = driver.operator
        rates = operator.rates_at(np.array([driver.t]))[0]
        largest_exit_rate = float(np.bincount(operator.sources, np.abs(rates), 1).max())
        return largest_exit_rate * costs.TAYLOR_JUMP(operator.size, operator.entry_count)

    def step(self, driver: Driver) -> Step | None:
        from kolmogorov.integrators.kernels.taylor import sum_series

        end = self._breakpoints.end_of_step(driver, self._span, driver.until)
        span = end - driver.t
        rates = fit_rates(driver.operator, driver.t, end)
        allowed = driver.local_tolerance(span)
        jumps = rates.peak * span
        if end <= math.nextafter(driver.t, math.inf) and jumps <= _MOST_JUMPS:
            # A step to the very next float cannot be shortened, and nothing changes within it.
            self._span = max(self._span, _MOST_FACTOR * span)
        elif not self._is_short_enough(rates, span, allowed):
            return None
        times = np.unique(np.append(driver.pending(end)[:_MOST_OUTPUTS], end)[:_MOST_OUTPUTS])
        if self._pattern is None or self._pattern.operator is not driver.operator:
            self._pattern = _pattern(driver.operator)
        _, starts, sources, order = self._pattern
        coefficients = _shifted_entries(driver.operator, rates)[order] * span
        vectors = np.tile(np.append(driver.p, 0.0), (len(times), 1))
        fractions = (times - driver.t) / span
        terms, tail, summed_norm = sum_series(
            starts, sources, coefficients, jumps, fractions, _TAIL_SHARE * allowed, vectors
        )
        driver.work["steps"] += terms
        rounding = EPS * summed_norm * (2 + math.sqrt(terms))
        if not rounding < max(allowed, _LEAST_ROUNDING):
            self._span = span / 2
            return None
        error = Error(method=tail + 2 * rates.misfit * span, rounding=rounding)
        return driver.finish_step(times, vectors, [error] * len(times))

    def _is_short_enough(self, rates: RateFit, span: float, allowed: float) -> bool:
        """Tell whether a step of length `span` can be taken, and choose the length of the next try."""
        misfit = rates.misfit * span
        # Each is the factor by which the step is too long, given how its quantity grows with the span.
        excess = max(
            rates.peak * span / _MOST_JUMPS,
            math.sqrt(rates.swing * span / _MOST_SWING),
            (misfit / (_MISFIT_SHARE * allowed)) ** (1 / COEFFICIENTS),
        )
        if excess > 1:
            # A large misfit may come from a kink, where it shrinks more slowly than its order says.
            factor = max(_SAFETY / excess, _LEAST_FACTOR) if misfit < allowed else 1 / max(2, excess)
            self._span = min(self._span, span) * factor
            return False
        longest = span * (min(_SAFETY / excess, _MOST_FACTOR) if excess else _MOST_FACTOR)
        # A step that a breakpoint cut far short says nothing against the length that was planned.
        self._span = max(longest, self._span) if 2 * excess < 1 else longest
        return True


def _shifted_entries(operator: Operator, rates: RateFit) -> Array:
    """The polynomials of the entries of Q + ΛI: those of the transitions, and then the diagonal with the sink's."""
    exit_rates = [np.bincount(operator.sources, column, operator.size + 1) for column in rates.powers.T]
    diagonal = np.negative(exit_rates, dtype=float).T
    diagonal[:, 0] += rates.peak
    return np.concatenate([rates.powers, diagonal])


def _pattern(operator: Operator) -> _Pattern:
    sink = operator.size
    diagonal = np.arange(sink + 1)
    targets = np.concatenate([np.where(operator.targets < 0, sink, operator.targets), diagonal])
    sources = np.concatenate([operator.sources, diagonal])
    order = np.argsort(targets, kind="stable")
    starts = np.searchsorted(targets[order], np.arange(sink + 2))
    return _Pattern(operator, starts, sources[order], order)
