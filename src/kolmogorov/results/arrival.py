"""Whether a target is ever met, where, and the moments of the time that takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arguments import whole
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.results.base import Result
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.long_run import from_log
from kolmogorov.results.phase_type import PhaseType

if TYPE_CHECKING:
    from kolmogorov.linalg.elimination import ExtendedFloat

_HIGHEST_MOMENT = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Arrival(Result):
    """The part of a `Passage` that needs no particular time.

    Attributes
    ----------
    error, error_kind
        The error of `probability`; `"bound"` (proved, up to rounding) or `"estimate"`.
    horizon
        The latest time up to which the law is known.
    parts, weights, rougher
        The passages of finite chains (boxes or grids), the weights that combine them, and those of a worse
        combination, whose distance from the first is the estimate of the error.
    extrapolated
        The probability where no box gives it: the limit over the boxes, or NaN if they have none.
    """

    until: str
    unless: str | None = None
    error: float
    error_kind: str
    tol: float
    horizon: float = math.inf
    parts: tuple[PhaseType, ...] = ()
    weights: Array = field(default_factory=lambda: np.ones(1))
    rougher: Array | None = None
    arrival: Distribution | None = None
    extrapolated: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        rougher = None if self.rougher is None else frozen(np.asarray(self.rougher, float))
        self._set(parts=tuple(self.parts), weights=frozen(np.asarray(self.weights, float)), rougher=rougher)

    @property
    def probability(self) -> float:
        """The probability of ever arriving."""
        found = self._probability(self.weights) if self.extrapolated is None else self.extrapolated
        if math.isnan(found):
            raise SolverError(
                f"The probability of ever meeting {quote(self.until)} does not settle as the box grows: it is at "
                f"least {self._probability(self.weights):.6g}. Use cdf(t), which is known up to t={self.horizon:.3g}, "
                "loosen tol, or cap the variables with limits=."
            )
        return min(max(found, 0.0), 1.0)

    @property
    def log_probability(self) -> float:
        """Its natural logarithm, which survives where the probability is below the range of floats."""
        if self.probability > 1e-300:
            return math.log(self.probability)
        return float(self.parts[int(self.weights.argmax())].number("probability").log())

    @property
    def exit(self) -> Distribution:
        """The law of the state on arrival, given arrival."""
        self._require_arrival("state on arrival")
        if self.arrival is None:
            raise SolverError(
                "The law of the state on arrival does not settle as the box grows: its tail is too heavy, or a "
                "running total grows too large. Loosen tol, or cap the variables with limits=."
            )
        return self.arrival

    def mean(self) -> float:
        """The mean time, given arrival."""
        return self._float(self._moment(1), "mean time", "Use log_mean(), its natural logarithm.")

    def log_mean(self) -> float:
        """The natural logarithm of the mean time, given arrival."""
        return float(self._moment(1).log())

    def var(self) -> float:
        """The variance of the time, given arrival."""
        return self._float(self._variance(), "variance", "Use std() or log_std().")

    def std(self) -> float:
        """The standard deviation of the time, given arrival."""
        return self._float(self._variance().sqrt(), "standard deviation", "Use log_std(), or log_mean().")

    def log_std(self) -> float:
        """Its natural logarithm."""
        return float(self._variance().log()) / 2

    def moment(self, order: int) -> float:
        """E[T^order], given arrival."""
        order = whole(order, "The order in moment(order)")
        if order > _HIGHEST_MOMENT:
            raise InputError(f"The order in moment(order) is {order:,}. Give at most {_HIGHEST_MOMENT}.")
        if order == 0:
            self._require_arrival("moments")
            return 1.0
        return self._float(self._moment(order), f"moment of order {order}", "Use log_mean() for the scale.")

    def _unknown(self) -> bool:
        return self.extrapolated is not None and math.isnan(self.extrapolated)

    def _arrives(self) -> bool:
        return all(part.number("probability").digits > 0 for part in self.parts)

    def _require_arrival(self, what: str) -> None:
        if not self._arrives():
            before = "" if self.unless is None else f" before {quote(self.unless)}"
            raise SolverError(
                f"{quote(self.until)} cannot be reached from the start{before}: its probability is 0, so it has no "
                f"{what}. Check the condition and the start."
            )

    def _probability(self, weights: Array) -> float:
        return float(weights @ [part.probability for part in self.parts])

    def _combined(self, number: Callable[[PhaseType], ExtendedFloat]) -> tuple[ExtendedFloat, float]:
        """Combine the logarithms of the parts' numbers. Return the result and its relative error."""
        values = [number(part) for part in self.parts]
        best = values[int(self.weights.argmax())]
        if best.digits <= 0:
            return best * 0.0, 0.0
        logarithms = np.array([max((value / best).log(), -700) for value in values])
        error = 0.0 if self.rougher is None else abs((self.weights - self.rougher) @ logarithms)
        return best * math.exp(self.weights @ logarithms), float(error)

    def _moment(self, order: int) -> ExtendedFloat:
        self._require_arrival("mean time" if order == 1 else "moments")
        moment, error = self._combined(lambda part: part.wide_moment(order))
        if self.extrapolated is not None:
            # The paths that left the box are the slowest, so their share is the least that the moment lacks.
            error = max(error, 1 - self._probability(self.weights) / self.probability)
        # The estimate is the error of the rougher value, and only the first two moments drove the refinement.
        if error > (self.tol if order <= 2 else math.sqrt(self.tol)):
            raise SolverError(
                f"The {'mean time' if order == 1 else f'moment of order {order}'} is infinite, or does not settle: "
                f"it still changed by {error:.1e}, relative, at the last refinement. Use cdf and ppf, loosen tol, "
                "or cap the variables with limits=."
            )
        return moment

    def _variance(self) -> ExtendedFloat:
        self._moment(2)
        return self._combined(lambda part: part.number("variance"))[0]

    def _float(self, number: ExtendedFloat, what: str, mend: str) -> float:
        value = float(number.floats())
        if value == math.inf or (value < 1e-305 and number.digits):
            raise SolverError(
                f"The {what} is {from_log(float(number.log()))}, beyond the range of floats. {mend}"
            )
        return value
