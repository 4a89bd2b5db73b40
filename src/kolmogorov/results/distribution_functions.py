"""The functions of a distribution of one variable, under the names that `scipy.stats` gives them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import overload

import numpy as np

from kolmogorov._util.arrays import Array, FloatArray
from kolmogorov.errors import InputError, SolverError
from kolmogorov.results import tails
from kolmogorov.results.arguments import Scalar, Values, numbers, quantile_levels, scalar_or_array
from kolmogorov.results.weighted_states import NEGLIGIBLE_SHARE, RULES_AGREE, WeightedStates

SUM_ROUNDING = 1e-15
"""The relative rounding error allowed in a cumulative probability, so that ppf(cdf(x)) is x and not the next value."""
# The unresolved tail may move the moment generating function by this many times the L1 error, relative.
_MGF_SLACK = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DistributionFunctions(WeightedStates):
    """The methods of a `Distribution` that need one variable. The private ones here are those for counts."""

    @overload
    def pmf(self, x: Scalar) -> float: ...
    @overload
    def pmf(self, x: Values) -> FloatArray: ...
    def pmf(self, x: Scalar | Values) -> float | FloatArray:
        """Return P(X = x), the probability mass function of one count.

        With several variables, take a `marginal` first. For a continuous variable, use `pdf`.

        Parameters
        ----------
        x
            A count, or an array of them.

        Returns
        -------
        float or ndarray
            The probability of each `x`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(infected.pmf([0, 25, 50]).round(4))
        [0.2608 0.0092 0.0208]
        """
        self._require_counts()
        points = self._argument(x, "pmf")
        counts = self.states[:, 0]
        place = np.minimum(np.searchsorted(counts, points), len(counts) - 1)
        return scalar_or_array(np.where(counts[place] == points, self.probabilities[place], 0.0))

    @overload
    def pdf(self, x: Scalar) -> float: ...
    @overload
    def pdf(self, x: Values) -> FloatArray: ...
    def pdf(self, x: Scalar | Values) -> float | FloatArray:
        """Return the probability density of one continuous variable. For counts, use `pmf`.

        Parameters
        ----------
        x
            A value, or an array of them.

        Returns
        -------
        float or ndarray
            The density at each `x`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.linear_noise(kg.example("sis"))
        >>> print(f"{infected.pdf(50):.4f}")
        0.0564
        """
        return scalar_or_array(self._pdf(x))

    @overload
    def cdf(self, x: Scalar) -> float: ...
    @overload
    def cdf(self, x: Values) -> FloatArray: ...
    def cdf(self, x: Scalar | Values) -> float | FloatArray:
        """Return P(X <= x), the cumulative distribution function of one variable.

        Parameters
        ----------
        x
            A value, or an array of them.

        Returns
        -------
        float or ndarray
            The probability at or below each `x`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(f"{infected.cdf(40):.4f}")
        0.6353
        """
        return scalar_or_array(self._cdf(self._argument(x, "cdf")))

    @overload
    def sf(self, x: Scalar) -> float: ...
    @overload
    def sf(self, x: Values) -> FloatArray: ...
    def sf(self, x: Scalar | Values) -> float | FloatArray:
        """Return P(X > x), the survival function of one variable.

        It is summed over the tail, so small values keep digits that `1 - cdf(x)` would lose.

        Parameters
        ----------
        x
            A value, or an array of them.

        Returns
        -------
        float or ndarray
            The probability above each `x`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(f"{infected.sf(75):.1e}")
        2.7e-06
        """
        return scalar_or_array(self._sf(self._argument(x, "sf")))

    @overload
    def ppf(self, q: Scalar) -> float: ...
    @overload
    def ppf(self, q: Values) -> FloatArray: ...
    def ppf(self, q: Scalar | Values) -> float | FloatArray:
        """Return quantiles of one variable: `ppf(0.5)` is the median.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        float or ndarray
            The smallest x with `cdf(x) >= q`, among the values that have any probability.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(infected.ppf([0.025, 0.5, 0.975]))
        [ 0. 34. 57.]
        """
        self._require_one_variable("ppf")
        return scalar_or_array(self._ppf(quantile_levels(q)))

    @overload
    def mgf(self, s: Scalar) -> float: ...
    @overload
    def mgf(self, s: Values) -> FloatArray: ...
    def mgf(self, s: Scalar | Values) -> float | FloatArray:
        """Return E[exp(s X)], the moment generating function of one variable.

        Parameters
        ----------
        s
            A real number, or an array of them.

        Returns
        -------
        float or ndarray
            The value at each `s`.

        Raises
        ------
        SolverError
            If the answer overflows, or rests on a tail that the solver has not resolved.
        """
        return scalar_or_array(self._mgf(self._argument(s, "mgf")))

    def _require_counts(self) -> None:
        """A continuous distribution refuses `pmf` here, and says what to use."""

    def _require_one_variable(self, method: str) -> None:
        if len(self.variables) > 1:
            raise InputError(
                f"{method} needs a distribution of one variable, and this one has {', '.join(self.variables)}. "
                f"Take a marginal first: .marginal('{self.variables[0]}').{method}(...)."
            )

    def _argument(self, x: object, method: str) -> FloatArray:
        """The checked argument of a method that needs one variable."""
        self._require_one_variable(method)
        return numbers(x, method)

    def _pdf(self, x: Scalar | Values) -> Array:
        """Unlike the methods below it gets the user's own `x`, since counts are refused whatever that is."""
        raise InputError("A distribution of counts has no density. Use pmf.")

    def _cdf(self, x: FloatArray) -> Array:
        below = np.minimum(np.r_[0.0, np.cumsum(self.probabilities)], 1.0)
        return np.asarray(below[np.searchsorted(self.states[:, 0], x, side="right")])

    def _sf(self, x: FloatArray) -> Array:
        above = np.minimum(np.r_[np.cumsum(self.probabilities[::-1])[::-1], 0.0], 1.0)
        return np.asarray(above[np.searchsorted(self.states[:, 0], x, side="right")])

    def _ppf(self, q: FloatArray) -> Array:
        held = self.probabilities > 0
        counts = self.states[held, 0]
        last = len(counts) - 1
        place = np.searchsorted(np.cumsum(self.probabilities[held]), q * (1 - SUM_ROUNDING))
        place = np.where(q == 1, last, np.minimum(place, last))
        return np.asarray(counts[place], float)

    def _mgf(self, s: FloatArray) -> Array:
        return np.array([self._mgf_at(slope) for slope in s.ravel()]).reshape(s.shape)

    def _mgf_at(self, slope: float) -> float:
        coarse = tails.exponential_mean(slope, *self._quadrature())
        fine = tails.exponential_mean(slope, *self._fine_quadrature())
        if not np.isfinite(fine.mean):
            raise SolverError(f"mgf({slope:g}) overflows. Take s nearer to 0.")
        allowed = max(NEGLIGIBLE_SHARE, _MGF_SLACK * self.error)
        if tails.tail_effect(fine.terms, fine.weights, self.error, allowed, self._accurate_tail) > allowed:
            raise SolverError(
                f"mgf({slope:g}) rests on the far tail, where the distribution is known only to "
                f"{self.error:.1e}. Take s nearer to 0, or solve with a smaller tol."
            )
        if abs(fine.mean - coarse.mean) > RULES_AGREE * fine.mean:
            raise SolverError(
                f"For mgf({slope:g}), exp(s*{self.variables[0]}) varies too fast for the cells of the density. "
                "Take s nearer to 0, or solve with more cells."
            )
        return fine.mean
