"""The median, central intervals and upper quantiles, of a state or of a passage time."""

from __future__ import annotations

from typing import overload

import numpy as np

from kolmogorov._util.arrays import Array, FloatArray
from kolmogorov.results.arguments import Scalar, Values, quantile_levels, scalar_or_array
from kolmogorov.results.resolution import require_resolved


class Quantiles:
    """The methods that follow from a result's lower and upper quantiles."""

    def median(self) -> float:
        """Return the median, `ppf(0.5)`, of one variable or of a passage time.

        Returns
        -------
        float
            The smallest x with `cdf(x) >= 0.5`. For a passage it is inf if fewer than half of the runs arrive.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> print(kg.solve(kg.example("sis"), 10).at(10).median())
        34.0
        """
        return float(self._quantiles_from(np.array(0.5), "median", above=False))

    @overload
    def isf(self, q: Scalar) -> float: ...
    @overload
    def isf(self, q: Values) -> FloatArray: ...
    def isf(self, q: Scalar | Values) -> float | FloatArray:
        """Return upper quantiles, the inverse of `sf`, of one variable or of a passage time.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        float or ndarray
            The smallest x with `sf(x) <= q`.

        Raises
        ------
        SolverError
            If the error swamps `q` or `1 - q`. Within 100 times the error there is a warning.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> print(kg.solve(kg.example("sis"), 10).at(10).isf(0.025))
        57.0
        """
        levels = quantile_levels(q, "isf")
        return scalar_or_array(self._resolved_quantiles(levels, "isf", levels, above=True))

    @overload
    def interval(self, confidence: Scalar) -> tuple[float, float]: ...
    @overload
    def interval(self, confidence: Values) -> tuple[FloatArray, FloatArray]: ...
    def interval(self, confidence: Scalar | Values) -> tuple[float | FloatArray, float | FloatArray]:
        """Return the interval with equal tails that holds one variable, or a passage time, with some probability.

        Parameters
        ----------
        confidence
            That probability, from 0 to 1, or an array of them.

        Returns
        -------
        tuple
            The two ends, `ppf(tail)` and `isf(tail)` with `tail = (1 - confidence)/2`. Both belong to the interval.

        Raises
        ------
        SolverError
            If the error swamps the tails, as for `isf`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> print(*kg.solve(kg.example("sis"), 10).at(10).interval(0.95))
        0.0 57.0
        """
        inside = quantile_levels(confidence, "interval")
        tail = np.asarray((1 - inside) / 2)
        high = self._resolved_quantiles(tail, "interval", inside, above=True)
        low = self._resolved_quantiles(tail, "interval", inside, above=False)
        return scalar_or_array(low), scalar_or_array(high)

    def _resolved_quantiles(self, q: FloatArray, method: str, arguments: Array, above: bool) -> Array:
        """The quantiles of a `method`, which warns or raises where the error hides a tail."""
        found = self._quantiles_from(q, method, above)
        errors = self._level_errors(q, found, above)
        require_resolved(method, arguments, np.minimum(q, 1 - q), errors, "a tail with a probability")
        return found

    def _quantiles_from(self, q: FloatArray, method: str, above: bool) -> Array:
        """The values that have the probability `q` above them, or else at or below them."""
        raise NotImplementedError

    def _level_errors(self, q: FloatArray, found: Array, above: bool) -> Array:
        """The error of the tail beyond each quantile that was `found`; 0 where it cannot move that quantile."""
        raise NotImplementedError
