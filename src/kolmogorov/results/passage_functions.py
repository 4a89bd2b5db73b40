"""The logarithms, upper quantiles, expectations and entropy of a first-passage time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np

from kolmogorov._util.arrays import Array, FloatArray
from kolmogorov.errors import InputError, SolverError
from kolmogorov.models.scope import Scope
from kolmogorov.quadrature.adaptive import adaptive_rule
from kolmogorov.results.arguments import Scalar, Values, numbers, scalar_or_array
from kolmogorov.results.arrival import Arrival
from kolmogorov.results.distribution_functions import SUM_ROUNDING
from kolmogorov.results.quantiles import Quantiles
from kolmogorov.results.resolution import resolved_logarithm
from kolmogorov.results.user_function import (
    RULE_TOLERANCE,
    Function,
    UserFunction,
    of_one_number,
    refuse_unsettled,
)
from kolmogorov.results.weighted_states import noticeable_share, warn_of_tail

# The first panels of an integral over time: evenly spaced about the mean, in standard deviations, and
# geometric from the first arrivals to the last. The search for the first goes back by this factor.
_PANEL_SCORES = np.linspace(-8, 8, 65)
_EARLIER = 16
_GEOMETRIC_PANELS = 100
# The integral ends where the probability per factor e of time has fallen to this share of the error.
_END_SHARE = 1e-4
_MOST_DOUBLINGS = 60
_MOST_STEPS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PassageFunctions(Arrival, Quantiles):
    """The methods of a `Passage` that follow from its curves, whose error is absolute."""

    dt: float | None = None

    if TYPE_CHECKING:
        # `Passage` supplies the curves.
        def cdf(self, t: Values) -> FloatArray: ...
        def pdf(self, t: Values) -> FloatArray: ...
        def pmf(self, t: Values) -> FloatArray: ...
        def ppf(self, q: Values) -> FloatArray: ...
        def _steps(self, times: Array, rounded: Callable[[Array], Array]) -> Array: ...

    @overload
    def logpdf(self, t: Scalar) -> float: ...
    @overload
    def logpdf(self, t: Values) -> FloatArray: ...
    def logpdf(self, t: Scalar | Values) -> float | FloatArray:
        """Return the natural logarithm of `pdf`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`. It is -inf at negative times.

        Raises
        ------
        SolverError
            If the error cannot tell a density from 0. Within 100 times the error there is a warning.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> end = kg.extinction(kg.Chain(["X -> ; X"], initial={"X": 1}), "X")
        >>> print(f"{end.logpdf(3):.4f}")
        -3.0000
        """
        times = numbers(t, "logpdf")
        possible = (times > 0) & (times < np.inf)
        errors = np.zeros(times.shape)
        errors[possible] = self._curve_error / self._time_scales(times[possible])
        heights = self.pdf(times)
        at_start = self._errors_at_start(heights) / self._spread(unknown=1.0)
        errors = np.where(times == 0, at_start, errors)
        return scalar_or_array(resolved_logarithm("logpdf", times, heights, errors, "a density"))

    @overload
    def logpmf(self, t: Scalar) -> float: ...
    @overload
    def logpmf(self, t: Values) -> FloatArray: ...
    def logpmf(self, t: Scalar | Values) -> float | FloatArray:
        """Return the natural logarithm of `pmf`, the probability of arriving at one step of a discrete chain.

        Returns
        -------
        float or ndarray
            Of the shape of `t`. It is -inf at times when no run can arrive, as between steps.

        Raises
        ------
        SolverError
            If the error cannot tell a probability from 0. Within 100 times the error there is a warning.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> steps = kg.Chain(["X -> ; X"], initial={"X": 1}).discrete(0.5)
        >>> print(f"{kg.extinction(steps, 'X').logpmf(1.0):.4f}")
        -1.3863
        """
        times = numbers(t, "logpmf")
        if self.dt is None:
            possible = np.full(times.shape, self._timed_resets())
        else:
            possible = self._steps(times, np.floor) == self._steps(times, np.ceil)
        errors = np.where(possible & (times > 0) & (times < np.inf), self._curve_error, 0.0)
        masses = self.pmf(times)
        errors = np.where(times == 0, self._errors_at_start(masses), errors)
        return scalar_or_array(resolved_logarithm("logpmf", times, masses, errors, "a probability"))

    def expect(self, function: Function) -> float:
        """Return the expectation of a function of the time, given arrival. It warns of an unresolved tail.

        Parameters
        ----------
        function
            Takes one time, under any name, and may branch. It is sampled, so a very narrow feature may go unseen.

        Returns
        -------
        float
            The expectation. Like `mean`, it needs a model that does not depend on time, and a finite variance.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> end = kg.extinction(kg.Chain(["X -> ; X"], initial={"X": 1}), "X")
        >>> print(f"{end.expect(lambda t: min(t, 1)):.4f}")
        0.6321
        """
        checked = UserFunction(of_one_number(function, "T"), Scope(("T",)), None)
        times, values, weights = self._rule(lambda t, _: checked(t[:, None]), f"The expectation of {checked}")
        checked.require_finite(times[:, None], values, "Give a function of one time that is finite there.")
        warn_of_tail(str(checked), values, values, weights, self.tol, False, self.dt is not None)
        return float(weights @ values)

    def entropy(self) -> float:
        """Return the entropy of the time, given arrival, in nats.

        Returns
        -------
        float
            The differential entropy -∫ p log p; for a discrete chain, -Σ p log p over its steps.

        Raises
        ------
        InputError
            If, in continuous time, some runs arrive at once, so that no density holds all the probability.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> end = kg.extinction(kg.Chain(["X -> ; X"], initial={"X": 1}), "X")
        >>> print(f"{end.entropy():.4f}")
        1.0000
        """
        self._require_arrival("entropy")
        if self.dt is None and self.pmf(np.zeros(1))[0] > self.tol * self.probability:
            raise InputError(
                "Some runs arrive at t=0, so the time has no differential entropy. Start outside the target."
            )
        _, values, weights = self._rule(lambda _, p: -np.log(np.where(p > 0, p, 1.0)), "The entropy")
        return float(weights @ values)

    @property
    def _curve_error(self) -> float:
        """The absolute error of `cdf` and `sf`."""
        return max(self.tol, self.error)

    def _errors_at_start(self, sizes: Array) -> Array:
        """At t=0, a size of exactly 0 is as certain as the start. A tiny one may be rounding."""
        return np.where(sizes > 0, self._curve_error, self.start_error)

    def _timed_resets(self) -> bool:
        """Whether a reset at a set time can make runs arrive."""
        return False

    def _time_scales(self, times: Array) -> Array:
        """The spans over which the error of the cdf is taken to build up, which gives that of the density."""
        if self.dt is not None:
            return np.full(times.shape, self.dt)
        return np.asarray(np.minimum(times, self._spread(unknown=np.inf)))

    def _spread(self, unknown: float) -> float:
        """The standard deviation of the time, or `unknown` where it has none."""
        with suppress(SolverError):
            return self.std() or unknown
        return unknown

    def _quantiles_from(self, q: FloatArray, method: str, above: bool) -> Array:
        if not above:
            return np.asarray(self.ppf(q))
        # A level that the error swamps is about to be refused, so no time is spent on the search for it.
        return np.asarray(self.ppf(np.where(q > self._curve_error, 1 - q, 0.0)))

    def _level_errors(self, q: FloatArray, found: Array, above: bool) -> Array:
        at_start = q == (1 if above else 0)
        return np.where(at_start, 0.0, self._curve_error + SUM_ROUNDING)

    def _rule(self, function: Callable[[Array, Array], Array], quantity: str) -> tuple[Array, Array, Array]:
        """The times, values and weights, given arrival, for a function of the time and of its pdf or pmf."""
        mean = self.mean()
        probability = self.probability
        if not probability:
            raise SolverError(
                f"{quantity} needs the curves, which are below the range of floats. Use moments."
            )

        def sample(times: Array) -> tuple[Array, Array]:
            heights = self.pdf(times) / probability
            return function(times, heights), heights

        end = self._end_of_tail(mean, quantity)
        if self.dt is not None and end > _MOST_STEPS * self.dt:
            raise SolverError(f"{quantity} needs more than {_MOST_STEPS:,} steps. Use moment, cdf or ppf.")
        times = np.zeros(1) if self.dt is None else np.arange(round(end / self.dt) + 1) * self.dt
        weights = self.pmf(times) / probability
        if self.dt is None and weights[0] < _END_SHARE * self.tol:
            # On a grid, rounding leaves a trace of an atom at 0, where a function such as 1/t has no value.
            weights[0] = 0.0
        values = function(times, weights)
        if self.dt is None and end:
            tolerance = max(self.tol, RULE_TOLERANCE)
            rule = adaptive_rule(sample, self._panel_edges(mean, end, tolerance), tolerance)
            if not rule.settled and np.isfinite(rule.values).all():
                refuse_unsettled(quantity)
            times = np.r_[times, rule.points]
            values = np.r_[values, rule.values]
            weights = np.r_[weights, rule.weights]
        # The mass and the mean are known by elimination, and show whether the rule has missed a part.
        share = noticeable_share(self.tol)
        if abs(weights.sum() - 1) > share or abs(weights @ times - mean) > share * mean:
            raise SolverError(
                f"{quantity} rests on a tail that the curves do not resolve. Use a smaller tol."
            )
        held = weights > 0
        return times[held], values[held], weights[held]

    def _panel_edges(self, mean: float, end: float, tolerance: float) -> Array:
        """Panels that resolve the density, which may hold quick arrivals many decades before the mean."""
        earliest = mean
        for _ in range(_MOST_DOUBLINGS):
            at_once, early = self.cdf(np.array([0.0, earliest]))
            if early - at_once <= tolerance * self.probability:
                break
            earliest /= _EARLIER
        geometric = np.geomspace(earliest, end, _GEOMETRIC_PANELS)
        edges = np.unique(np.r_[0.0, geometric, mean + self.std() * _PANEL_SCORES].clip(0, end))
        return adaptive_rule(lambda times: (np.ones(len(times)), self.pdf(times)), edges, tolerance).edges

    def _end_of_tail(self, mean: float, quantity: str) -> float:
        """A time after which next to no run arrives."""
        if not mean:
            return 0.0
        end = mean + _PANEL_SCORES[-1] * self.std()
        for _ in range(_MOST_DOUBLINGS):
            if end * self.pdf(np.array([end]))[0] <= _END_SHARE * self.tol * self.probability:
                return float(end)
            end *= 2
        refuse_unsettled(quantity)
