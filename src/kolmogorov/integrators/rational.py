"""Steps whose cost does not grow with rate × time: a Chebyshev series in the resolvent R = (I - hQ)⁻¹,

    exp(τQ) = f(R) ≈ Σ_k c_k T_k(2R - I),    f(z) = exp((τ/h)(1 - 1/z)).

The real spectrum of R lies in (0, 1] however stiff Q is. R comes from the elimination that never subtracts, so slow
rates keep their digits beside fast ones. Where Q is far from normal or has oscillating modes, the terms of the series
stop shrinking; their size is the error estimate. A mode that turns hundreds of times in one step would hide from it,
so steps start short and grow fivefold at most: each such mode is seen, and holds the step back, before it could hide.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators import costs
from kolmogorov.integrators.driver import Driver, RoundingError
from kolmogorov.integrators.interfaces import Step
from kolmogorov.integrators.resolvent import Resolvent
from kolmogorov.linalg.operator import Operator

# With 48 terms the series reaches rounding for τ/h from 5 to 50, so one basis serves a decade of times.
TERMS = 48
_SPAN_OVER_H = 50.0
_DECADE = 10.0
# The coefficients are computed from the values of f at this many Chebyshev points.
_NODES = 128
# The rest of the series is taken to be this many times the largest of the terms around its end.
_TAIL_FACTOR = 8
_TAIL_TERMS = 4
_ROUNDING_PER_TERM = 16 * EPS
# A step is accepted at this error whatever its tolerance, as no shorter one would do better.
_LEAST_ERROR = 4 * _ROUNDING_PER_TERM

# The first step, as rate × time; then the factors by which a step may grow, and by which a rejected one shrinks.
_FIRST_JUMPS = 100
_GROWTH = 5.0
_SHRINKING = 2.5
# The growth is no longer held to fivefold once the distribution has stopped changing, but only to this.
_GROWTH_AT_REST = 1e6
_MOST_EXPECTED_STEPS = 80
_MOST_OUTPUTS = 2000

# For a discrete chain (1 + x)^k stands for the powers. That needs many steps, and no modes that change sign.
_FEWEST_DISCRETE_STEPS = 2000
_FILTER_PASSES = 36


class _Solver(NamedTuple):
    operator: Operator
    h: float
    solve: Callable[[Array], Array]


class Rational:
    """An `ImplicitIntegrator` for constant rates."""

    name = "rational"

    def __init__(self) -> None:
        self.resolvent = Resolvent()
        self.span = 0.0
        self._solver: _Solver | None = None

    def cost(self, driver: Driver) -> float:
        operator = driver.operator
        solves = TERMS * self.resolvent.substitution_cost(operator)
        summing = costs.RATIONAL_SUM(operator.size, TERMS)
        return self.resolvent.factorization_cost(operator) + solves + summing

    def steps(self, jumps: float) -> float:
        return 2 + min(math.log(1 + jumps / _FIRST_JUMPS, _GROWTH), _MOST_EXPECTED_STEPS)

    def suits(self, driver: Driver) -> bool:
        if not driver.discrete:
            return True
        if driver.next_stop() - driver.t < _FEWEST_DISCRETE_STEPS:
            return False
        # Modes that change sign with every step pass through Q/2 unchanged in size, and the smooth ones die in it.
        alternating = np.append(driver.p, 0.0)
        for _ in range(_FILTER_PASSES):
            alternating = driver.operator.matvec(driver.t, alternating) / 2
        return bool(np.abs(alternating[:-1]).sum() < EPS)

    def step(self, driver: Driver) -> Step | None:
        end = self._end(driver)
        span = end - driver.t
        times, onward = _times(driver, end)
        h, basis = self._basis(driver, span)
        weights = _coefficients(times - driver.t, h, driver.discrete)
        with np.errstate(all="ignore"):
            norms = np.array([np.abs(term).sum() for term in basis])
            tails = _TAIL_FACTOR * _last_weights(weights) * norms[-_TAIL_TERMS:].max()
            roundings = _ROUNDING_PER_TERM * np.abs(weights[:, :TERMS]) @ norms
        allowed = max(driver.local_tolerance(span), _LEAST_ERROR)
        driver.work["solves"] += TERMS
        if not (tails + roundings).max() <= allowed:
            if end <= math.nextafter(driver.t, math.inf):
                raise RoundingError(
                    f"At t={driver.t:.15g} the distribution moves faster than floats can tell times apart: the "
                    "chain explodes, or its clock must start nearer to 0."
                )
            self.span = span / _SHRINKING
            return None
        errors = [
            Error(method=tail, rounding=rounding)
            for tail, rounding in zip(tails.tolist(), roundings.tolist(), strict=True)
        ]
        step = driver.finish_step(times, weights[:, :TERMS] @ basis, errors, onward)
        if step is not None:
            self.span = max(self.span, span * _growth(basis, norms, float(tails.max()), allowed))
        return step

    def _end(self, driver: Driver) -> float:
        """Where the next step ends. The first output time must lie in the decade that its basis serves."""
        if driver.discrete:
            self.span = max(self.span, _FEWEST_DISCRETE_STEPS)
        if not self.span:
            self.span = _FIRST_JUMPS / driver.generator.largest_exit_rate
        span = min(self.span, _DECADE * (driver.next_stop() - driver.t))
        end = min(driver.t + span, driver.until)
        if driver.discrete:
            end = float(math.floor(end))
        return max(end, math.nextafter(driver.t, math.inf))

    def _basis(self, driver: Driver, span: float) -> tuple[float, Array]:
        """Return h, and the vectors T_k(2R - I) p by rows."""
        _, h, solve = self._solver_for(driver, span / _SPAN_OVER_H)
        p = np.append(driver.p, 0.0)
        limits.require_memory(2.0 * TERMS * p.nbytes, "The stiff solver", "Loosen tol, or cap the variables.")
        basis = np.empty((TERMS, p.size))
        basis[0] = p
        basis[1] = 2 * solve(p) - p
        with np.errstate(all="ignore"):
            for k in range(2, TERMS):
                basis[k] = 4 * solve(basis[k - 1]) - 2 * basis[k - 1] - basis[k - 2]
        return h, basis

    def _solver_for(self, driver: Driver, h: float) -> _Solver:
        """The last step's factors serve again if its h was nearly the same."""
        operator = driver.operator
        if (
            self._solver
            and self._solver.operator is operator
            and math.isclose(h, self._solver.h, rel_tol=1e-6)
        ):
            return self._solver
        self._solver = None  # Free the old factors first.
        entries = next(operator.entries_at(np.array([driver.t])))
        self._solver = _Solver(operator, h, self.resolvent.solver(operator, entries, h))
        return self._solver


def _times(driver: Driver, end: float) -> tuple[Array, int]:
    """Return the times to sum the series for, and which of them the integration goes on from."""
    span = end - driver.t
    outputs = driver.pending(end)[:_MOST_OUTPUTS]
    onward = end
    if driver.pending(end + span / 2).size > outputs.size:
        # Going on from the middle keeps an output just after the end within the decade of the next step.
        onward = driver.t + (span // 2 if driver.discrete else span / 2)
        if outputs.size == _MOST_OUTPUTS:
            onward = min(onward, outputs[-1])
    times = np.unique(np.append(outputs, onward))
    return times, int(np.searchsorted(times, onward))


def _growth(basis: Array, norms: Array, tail: float, allowed: float) -> float:
    """The factor by which the next step may be longer than an accepted one."""
    # The logarithm of the terms' growth goes as the step to the power 2/3, or slower.
    swelling = math.log(max(norms.max() / norms[0], 1.01))
    room = math.log(max(allowed / (2 * tail), 1.0))
    by_error = min((1 + room / swelling) ** 1.5, _GROWTH)
    # A distribution that R leaves nearly alone holds almost nothing that could hide in a longer step.
    change = float(np.abs(basis[1] - basis[0]).sum()) + EPS
    return float(max(by_error, min(allowed / change, _GROWTH_AT_REST)))


def _last_weights(weights: Array) -> Array:
    """The size of the coefficients around the end of the series. Their rounding must not make it seem smaller."""
    rounding = float(np.finfo(np.longdouble).eps) / 4
    return np.asarray(np.abs(weights[:, -_TAIL_TERMS:]).max(axis=1) + rounding)


def _coefficients(spans: Array, h: float, discrete: bool) -> Array:
    """The c_k of each span, with two more than are used."""
    rates, transform = _chebyshev_transform()
    exponents = -rates
    if discrete:
        with np.errstate(divide="ignore"):
            exponents = np.log1p(np.maximum(-rates / h, -1)) * h
    return np.asarray(np.exp(np.outer(spans / h, exponents)) @ transform, float)


@cache
def _chebyshev_transform() -> tuple[Array, Array]:
    """1/z - 1 at the Chebyshev points of (0, 1), and the matrix from values there to coefficients."""
    # Extra digits, where the machine has them, let the terms grow further before they drown the sum.
    pi = 4 * np.arctan(np.longdouble(1))
    odd = 2 * np.arange(_NODES) + 1
    orders = np.arange(TERMS + _TAIL_TERMS // 2)
    # The angles are reduced to one turn while they are still integers, which is exact.
    angles = pi / (2 * _NODES) * (np.outer(odd, orders) % (4 * _NODES))
    transform = np.cos(angles) * (2 / _NODES)
    transform[:, 0] /= 2
    return np.tan(pi / (4 * _NODES) * odd) ** 2, transform
