"""The equations of the mean x and the covariance Σ, as one system of ODEs:

    dx/dt = f(t, x)        dΣ/dt = A Σ + Σ Aᵀ + B

A is the Jacobian of the drift f, and B the noise, both at x. The first equation alone is the mean field. Together
they are the linear noise approximation, the leading terms of van Kampen's system-size expansion.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import SolverError
from kolmogorov.moments.rate_equations import Moments, RateEquations

if TYPE_CHECKING:
    from kolmogorov.moments.compiled.program import Program

# The compiled solver is always implicit, with dense factors. Past this many unknowns LSODA is the faster.
_MOST_COMPILED = 150
# The stiff solver holds about three dense matrices of doubles.
_BYTES_PER_JACOBIAN_ENTRY = 24.0
# The first guess at a negligible size: this share of 1 or of the smallest start, whichever is less.
_FIRST_FLOOR = 1e-6
# The relative step of a forward difference, near the root of EPS, and the size that stands in for a mean of 0.
_DIFFERENCE_STEP = 1e-7
_SIZE_OF_ZERO = 1e-6
# A change of a rate is a jump if it is this many times what its gradient explains, and more than rounding.
_JUMP_FACTOR = 10
_ROUNDING_OF_RATES = 1e-9
# A change that stays in one half of a step through this many bisections is taken to lie at one point.
_BISECTIONS = 45
# A rate is smooth once the calmer half of an interval has this share of the change in the other.
_SHARED_CHANGE = 0.1


class MomentEquations:
    """The n unknowns `y` are the d means and, `with_covariance`, the upper triangle of Σ after them."""

    def __init__(self, ode: RateEquations, with_covariance: bool) -> None:
        self.ode = ode
        self.size = ode.size
        self.with_covariance = with_covariance
        side = ode.size if with_covariance else 0
        self._upper = np.triu_indices(side)
        entries = len(self._upper[0])
        limits.require_memory(
            _BYTES_PER_JACOBIAN_ENTRY * entries**2,
            f"Linear noise over time in {ode.size} variables",
            "Use mean_field, or give no times.",
        )
        # For each entry of Σ, its index in y.
        self._indices = np.zeros((side, side), int)
        self._indices[self._upper] = self._indices.T[self._upper] = ode.size + np.arange(entries)
        self.can_compile = ode.can_compile and ode.size + entries <= _MOST_COMPILED

    @cached_property
    def program(self) -> Program:
        """The equations as machine code."""
        from kolmogorov.moments.compiled.program import Program  # It imports Numba.

        return Program(self.ode, self.with_covariance)

    @property
    def is_compiled(self) -> bool:
        """Whether `program` is made already."""
        return "program" in vars(self)

    def pack(self, mean: FloatArray, covariance: FloatArray) -> FloatArray:
        """Return the vector of unknowns."""
        return np.concatenate([mean, covariance[self._upper]])

    def mean(self, y: FloatArray) -> FloatArray:
        """Return the mean, as a state within the bounds."""
        return self.ode.inside(y[: self.size])

    def covariance(self, y: FloatArray) -> FloatArray:
        """Return Σ, which is 0 × 0 where it is not followed."""
        return y[self._indices]

    def unpack(self, y: FloatArray) -> Moments:
        """Return the mean and the covariance."""
        return Moments(self.mean(y), self.covariance(y))

    def sizes(self, y: FloatArray) -> FloatArray:
        """Return the size of each unknown. That of a covariance is the product of two standard deviations."""
        deviations = np.sqrt(np.abs(y[self._indices.diagonal()]))
        return self.pack(np.abs(y[: self.size]), np.outer(deviations, deviations))

    def first_floors(self, start: FloatArray) -> FloatArray:
        """Return a first guess at sizes that are small for each unknown, as those that start at 0 have none."""
        small = _FIRST_FLOOR * np.abs(start[start != 0]).min(initial=1.0)
        covariance = self.ode.typical_variance(small) * np.eye(self.size)
        return self.sizes(self.pack(np.full(self.size, small), covariance))

    def slope(self, t: float, y: FloatArray) -> FloatArray:
        """Return dy/dt."""
        x = self.mean(y)
        if not self.with_covariance:
            return self.ode.drift(t, x)
        product = self.ode.jacobian(t, x) @ y[self._indices]
        return self.pack(self.ode.drift(t, x), product + product.T + self.ode.noise(t, x))

    def jacobian(self, t: float, y: FloatArray) -> FloatArray:
        """Return the n × n Jacobian for the stiff solver. How Σ depends on x need only be rough there."""
        ode = self.ode
        size = self.size
        of_drift = _finite_part(ode.jacobian(t, self.mean(y)))
        # The slope does not feel a variable that rests on its boundary, or that rounding has put past it.
        felt = (y[:size] > ode.bounds.low) | ode.periodic
        # Nor need it feel one that never moves, or is at 0: elimination would leak rounding into it.
        felt &= ~ode.constant & (y[:size] != 0)
        if not self.with_covariance:
            return np.asarray(of_drift * felt)

        matrix = np.zeros((len(y), len(y)))
        # A[i, k] couples Σ[i, j] to Σ[k, j] for every j, and does so twice where j = i.
        rows, columns = np.nonzero(of_drift)
        multiplicities = np.where(rows[:, None] == np.arange(size), 2, 1)
        couplings = of_drift[rows, columns, None] * multiplicities
        np.add.at(matrix, (self._indices[rows], self._indices[columns]), couplings)

        slope = self.slope(t, y)
        steps = _DIFFERENCE_STEP * np.where(y[:size] == 0, _SIZE_OF_ZERO, np.abs(y[:size]))
        shifts = np.eye(size, len(y)) * steps[:, None]
        by_means = np.array([self.slope(t, y + shift) - slope for shift in shifts]).T / steps
        matrix[:, :size] = _finite_part(by_means)
        matrix[:size, :size] = of_drift
        matrix[:, :size] *= felt
        matrix[:, self._indices[np.ix_(ode.constant, ode.constant)].ravel()] = 0
        return matrix

    def check(self, t: float, y: FloatArray, peaks: FloatArray) -> None:
        """Refuse a point of the trajectory at which the equations do not hold."""
        self.ode.check(t, y[: self.size], peaks[: self.size])
        if self.with_covariance and self.ode.noise_is_given:
            self.ode.check_noise(t, self.mean(y))

    def check_crossing(self, t: float, before: FloatArray, after: FloatArray, floors: FloatArray) -> None:
        """Refuse a jump of the drift between two adjacent points, unless every variance is negligible by then."""
        negligible = floors[: self.size].min() ** 2
        if not (self.covariance(after) > negligible).any():
            return
        near = self.mean(before)
        far = self.mean(after)
        near_terms = self.ode.terms(t, near)
        far_terms = self.ode.terms(t, far)
        gradients = np.nan_to_num(np.abs(self.ode.gradients(t, far)))
        explained = gradients @ (_JUMP_FACTOR * np.abs(far - near))
        rounding = _ROUNDING_OF_RATES * np.abs([near_terms, far_terms]).max()
        if (np.abs(far_terms - near_terms) > explained + rounding + negligible).any():
            raise SolverError(
                f"The drift jumps with the state at {self.ode.place(t, far)}, where linear noise needs its "
                "derivative. Smooth the switch, for example with tanh, or use solve or simulate."
            )

    def check_step(self, t: float, before: FloatArray, after: FloatArray, floors: FloatArray) -> None:
        """As `check_crossing`, for a whole step of Python rates, whose jumps may be unknown."""
        if not self.with_covariance:
            return
        first = self.ode.terms(t, self.mean(before))
        last = self.ode.terms(t, self.mean(after))
        for k in np.flatnonzero(np.abs(last - first) > _ROUNDING_OF_RATES * np.abs(last)).tolist():
            ends = self._abrupt_change(k, t, (before, after), (first[k], last[k]))
            if ends is not None:
                self.check_crossing(t, *ends, floors)

    def _abrupt_change(
        self, k: int, t: float, ends: tuple[FloatArray, FloatArray], values: tuple[float, float]
    ) -> tuple[FloatArray, FloatArray] | None:
        """Bisect towards the larger change of term k. Return the last two ends, or None if it proves smooth."""
        left, right = ends
        left_value, right_value = values
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            value = self.ode.terms(t, self.mean(middle))[k]
            left_change = abs(value - left_value)
            right_change = abs(value - right_value)
            if min(left_change, right_change) > _SHARED_CHANGE * max(left_change, right_change):
                return None
            if right_change < left_change:
                right = middle
                right_value = value
            else:
                left = middle
                left_value = value
        return left, right


def _finite_part(matrix: FloatArray) -> FloatArray:
    return np.nan_to_num(matrix, posinf=0.0, neginf=0.0)
