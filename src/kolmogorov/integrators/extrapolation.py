"""Steps for rates that depend on time, by Richardson extrapolation of a simple rule.

With T[j, 0] the result of n_j substeps, and an error that is a series in the substep to the power q,

    T[j, k] = T[j, k-1] + (T[j, k-1] - T[j-1, k-1]) / ((n_j / n_{j-k})^q - 1).

The difference between the last entries of two rows is the error estimate. The implicit Euler rule serves stiff
problems. The exponential midpoint rule carries SciPy's `expm_multiply` over to rates that change.
"""

import abc
import math

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators import costs
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.expm_multiply import exponential
from kolmogorov.integrators.interfaces import Step
from kolmogorov.integrators.resolvent import Resolvent
from kolmogorov.integrators.varying_rates import SHORTEST_SPAN, Breakpoints, before, fit_rates
from kolmogorov.linalg.operator import Operator

# Bulirsch's sequence, with which extrapolation magnifies rounding little.
# It starts at 2 because one implicit step leaves a trace of the fast modes that no power of the step describes.
_SUBSTEPS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
# Two rows may agree by chance, so at least this many are made.
_FEWEST_ROWS = 3
# Rows cannot be made to agree better than this, and each step rounds by about the second.
_NOISE = 600 * EPS
_ROUNDING = 8 * EPS
# The first step is this share of the time to cover, and a rejected step shrinks by this factor.
_FIRST_SHARE = 0.01
_SHRINKING = 3
# The factor on the next step, by the number of rows that were not needed.
_GROWTH_BY_SPARE_ROWS = (0.9, 1.3, 2.0, 3.0)
# Rates that a polynomial misses by more than this share of their size are not smooth enough to extrapolate, unless
# what it misses is within this share of the tolerance.
_SMOOTH = 1e-7
_MISFIT_SHARE = 1 / 4
# For estimates of cost: the substeps in a typical step, and the steps in a typical problem.
_TYPICAL_SUBSTEPS = 80
_TYPICAL_STEPS = 30


class _Extrapolation(abc.ABC):
    """`span` is the length of the next step, and `_power` is q."""

    _power: int

    def __init__(self) -> None:
        self.span = 0.0
        self._breakpoints = Breakpoints()

    @abc.abstractmethod
    def _substeps(self, operator: Operator, p: Array, t0: float, t1: float, count: int) -> Array:
        """Return the result of so many substeps of the rule from `t0` to `t1`."""

    def step(self, driver: Driver) -> Step | None:
        first = max(_FIRST_SHARE * (driver.until - driver.t), SHORTEST_SPAN)
        end = self._breakpoints.end_of_step(driver, self.span or first, driver.next_stop())
        span = end - driver.t
        allowed = driver.local_tolerance(span)
        rates = fit_rates(driver.operator, driver.t, end)
        if rates.misfit > _SMOOTH * rates.peak and rates.misfit * span > _MISFIT_SHARE * allowed:
            self.span = span / _SHRINKING
            return None
        allowed = max(allowed, _NOISE)
        row, difference = self._last_row(driver, end, allowed)
        if not difference <= allowed:
            self.span = span / _SHRINKING
            return None
        error = Error(method=difference, rounding=_ROUNDING)
        step = driver.finish_step(np.array([end]), row[-1][None, :], [error])
        if step is not None:
            spare_rows = min(len(_SUBSTEPS) - len(row), len(_GROWTH_BY_SPARE_ROWS) - 1)
            longest = span * _GROWTH_BY_SPARE_ROWS[spare_rows]
            # An easy step that was cut short says nothing against the length that was planned.
            self.span = max(longest, self.span) if spare_rows > 1 else longest
        return step

    def _last_row(self, driver: Driver, end: float, allowed: float) -> tuple[list[Array], float]:
        """Add rows until two agree or begin to part. Returns the last, and its difference from the one before."""
        start = np.append(driver.p, 0.0)
        row: list[Array] = []
        difference = math.inf
        for level, count in enumerate(_SUBSTEPS):
            vector = self._substeps(driver.operator, start, driver.t, end, count)
            driver.work["solves"] += count
            above = row
            # With the sink, the rule keeps the mass exactly. Extrapolation would magnify what rounding took.
            row = [vector * (start.sum() / vector.sum())]
            for k, coarser in enumerate(above, 1):
                ratio = (count / _SUBSTEPS[level - k]) ** self._power
                row.append(row[-1] + (row[-1] - coarser) / (ratio - 1))
            earlier = difference
            if above:
                difference = float(np.abs(row[-1] - above[-1]).sum())
            if len(row) >= _FEWEST_ROWS and (difference <= allowed or difference > earlier):
                break
        return row, difference


class ImplicitEuler(_Extrapolation):
    """An `ImplicitIntegrator` with the rule p ← (I - hQ(t + h))⁻¹ p."""

    name = "implicit"
    _power = 1

    def __init__(self) -> None:
        super().__init__()
        self.resolvent = Resolvent()

    def cost(self, driver: Driver) -> float:
        operator = driver.operator
        solving = self.resolvent.factorization_cost(operator) + self.resolvent.substitution_cost(operator)
        return _TYPICAL_SUBSTEPS * (solving + costs.RATE_EVALUATION(operator.entry_count))

    def steps(self, jumps: float) -> float:
        return _TYPICAL_STEPS

    def suits(self, driver: Driver) -> bool:
        return True

    def _substeps(self, operator: Operator, p: Array, t0: float, t1: float, count: int) -> Array:
        h = (t1 - t0) / count
        if h <= SHORTEST_SPAN:
            return p
        for entries in operator.entries_at(before(t1, t0 + h * np.arange(1, count + 1))):
            p = self.resolvent.solver(operator, entries, h)(p)
        return p


class ExponentialMidpoint(_Extrapolation):
    """An `Integrator` with the rule p ← exp(hQ(t + h/2)) p, which is symmetric in time."""

    name = "expm_multiply"
    _power = 2

    def _substeps(self, operator: Operator, p: Array, t0: float, t1: float, count: int) -> Array:
        h = (t1 - t0) / count
        for t in before(t1, t0 + h * (np.arange(count) + 0.5)):
            p = exponential(operator.at(t).with_sink, p, h)
        return p
