"""The functions of a distribution that magnify its small probabilities: logarithms and upper quantiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import overload

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, FloatArray
from kolmogorov.errors import InputError
from kolmogorov.models.counts import CountModel
from kolmogorov.results.arguments import Scalar, Values, scalar_or_array
from kolmogorov.results.distribution_functions import SUM_ROUNDING, DistributionFunctions
from kolmogorov.results.quantiles import Quantiles
from kolmogorov.results.resolution import resolved_logarithm


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TailFunctions(DistributionFunctions, Quantiles):
    """The methods of a `Distribution` that weigh a tail against the error. The private ones here are for counts."""

    @overload
    def logpmf(self, x: Scalar) -> float: ...
    @overload
    def logpmf(self, x: Values) -> FloatArray: ...
    def logpmf(self, x: Scalar | Values) -> float | FloatArray:
        """Return the natural logarithm of `pmf`. It is right to within `error / pmf(x)`.

        Parameters
        ----------
        x
            A count, or an array of them.

        Returns
        -------
        float or ndarray
            The logarithm at each `x`. It is -inf for a number that is no count, or is beyond the model's `limits`.

        Raises
        ------
        SolverError
            If the error cannot tell a probability from 0. Within 100 times the error there is a warning.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(infected.logpmf([0, 0.5]).round(2))
        [-1.34  -inf]
        """
        self._require_counts()
        points = self._argument(x, "logpmf")
        low, high = self._bounds()
        possible = np.isfinite(points) & (points == np.floor(points)) & (low <= points) & (points <= high)
        errors = np.where(possible, self._absolute_error, 0.0)
        masses = np.maximum(self.pmf(points), 0.0)
        return scalar_or_array(resolved_logarithm("logpmf", points, masses, errors, "a probability"))

    @overload
    def logpdf(self, x: Scalar) -> float: ...
    @overload
    def logpdf(self, x: Values) -> FloatArray: ...
    def logpdf(self, x: Scalar | Values) -> float | FloatArray:
        """Return the natural logarithm of `pdf`. For counts, use `logpmf`.

        Parameters
        ----------
        x
            A value, or an array of them.

        Returns
        -------
        float or ndarray
            The logarithm at each `x`. For a normal distribution it holds however far out `x` is.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> print(f"{kg.linear_noise(kg.example('sis')).logpdf(50):.3f}")
        -2.875
        """
        return scalar_or_array(self._logpdf(x))

    @property
    def _absolute_error(self) -> float:
        """The part of `error` that does not shrink with the probability."""
        return self.error

    def _bounds(self, column: int = 0) -> tuple[float, float]:
        """The values beyond which the model itself rules a variable out."""
        name = self.variables[column]
        if not isinstance(self.model, CountModel) or name not in self.model.variables:
            return -np.inf, np.inf
        place = self.model.variables.index(name)
        high = float(self.model.bounds.high[place])
        return float(self.model.bounds.low[place]), high if high < limits.COUNT else np.inf

    def _logpdf(self, x: Scalar | Values) -> Array:
        raise InputError("A distribution of counts has no density. Use logpmf.")

    def _isf(self, q: FloatArray) -> Array:
        counts = self.states[self.probabilities > 0, 0].astype(float)
        # Negated, so that it rises.
        place = np.searchsorted(-self._sf(counts), -q * (1 + SUM_ROUNDING))
        return np.asarray(counts[np.minimum(place, len(counts) - 1)])

    def _quantiles_from(self, q: FloatArray, method: str, above: bool) -> Array:
        self._require_one_variable(method)
        return self._isf(q) if above else self._ppf(q)

    def _level_errors(self, q: FloatArray, found: Array, above: bool) -> Array:
        if not self._absolute_error:
            return np.zeros(q.shape)
        # A level near 1 is met by a sum over the bulk, which has the whole error.
        errors = np.where(q <= 0.5, self._absolute_error, self.error + SUM_ROUNDING)
        # No tail lies beyond a bound, so a quantile there is certain if the bound itself holds enough.
        low, high = self._bounds()
        on_low = self._cdf(np.array(low))
        on_high = self._sf(np.array(np.nextafter(high, -np.inf)))
        share_above, share_below = (q, 1 - q) if above else (1 - q, q)
        certain = (found == low) & (on_low > share_below + errors)
        certain |= (found == high) & (on_high > share_above + errors)
        return np.where(certain, 0.0, errors)
