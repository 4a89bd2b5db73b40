"""Whether a target is ever met, where, and the moments of the time that takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from kolmogorov._util.arguments import whole
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, SolverError, quote, warn
from kolmogorov.results.base import Result
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.phase_type import PhaseType
from kolmogorov.results.summaries import from_log
from kolmogorov.results.weighted_states import noticeable_share

if TYPE_CHECKING:
    from kolmogorov.linalg.elimination import ExtendedFloat

_HIGHEST_MOMENT = 200
# Floats below this are about to underflow, and have lost digits.
_SMALLEST = 1e-300
_LEAST_LOGARITHM = -700
# The error of an earlier result gets a warning once it leaves a probability fewer than two digits.
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Arrival(Result):
    """The part of a `Passage` that needs no particular time. That class documents the public attributes.

    Attributes
    ----------
    parts, weights, rougher
        The passages of finite chains (boxes or grids), the weights that combine them, and those of a worse
        combination, whose distance from the first is the estimate of the error.
    arrival
        The distribution of the state on arrival; None if it does not settle.
    start_error
        The L1 error of the start, where that is an earlier result or a density.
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
    start_error: float = 0.0

    _internal: ClassVar[tuple[str, ...]] = (
        "parts",
        "weights",
        "rougher",
        "arrival",
        "extrapolated",
        "start_error",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        rougher = None if self.rougher is None else frozen(np.asarray(self.rougher, float))
        self._set(parts=tuple(self.parts), weights=frozen(np.asarray(self.weights, float)), rougher=rougher)

    @property
    def probability(self) -> float:
        """The probability of ever arriving."""
        found = self._weighted_probability() if self.extrapolated is None else self.extrapolated
        if math.isnan(found):
            raise SolverError(
                f"The probability of ever meeting {quote(self.until)} does not settle as the box grows: it is at "
                f"least {self._weighted_probability():.6g}. Use cdf(t), which is known up to "
                f"t={self.horizon:.3g}, loosen tol, or cap the variables with limits=."
            )
        return min(max(found, 0.0), 1.0)

    @property
    def log_probability(self) -> float:
        """Its natural logarithm, which survives where the probability is below the range of floats."""
        if self.probability > _SMALLEST:
            return math.log(self.probability)
        return float(self.parts[int(self.weights.argmax())].number("probability").log())

    @property
    def exit(self) -> Distribution:
        """The distribution of the state on arrival, given arrival."""
        self._require_arrival("state on arrival")
        if self.arrival is None:
            raise SolverError(
                "The distribution of the state on arrival does not settle as the box grows: its tail is too heavy, "
                "or a running total grows too large. Loosen tol, or cap the variables with limits=."
            )
        return self.arrival

    def mean(self) -> float:
        """Return the mean time, given arrival.

        Returns
        -------
        float
            In the unit of the model's rates. It raises `SolverError` if the mean is infinite or beyond floats.
        """
        return self._float(self._moment(1), "mean time", "Use log_mean(), its natural logarithm.")

    def log_mean(self) -> float:
        """Return the natural logarithm of the mean time, given arrival.

        Returns
        -------
        float
            A number that is right even where the mean is beyond the range of floats.
        """
        return float(self._moment(1).log())

    def var(self) -> float:
        """Return the variance of the time, given arrival.

        Returns
        -------
        float
            In the square of the unit of time.
        """
        return self._float(self._variance(), "variance", "Use std() or log_std().")

    def std(self) -> float:
        """Return the standard deviation of the time, given arrival.

        Returns
        -------
        float
            In the unit of time.
        """
        return self._float(self._variance().sqrt(), "standard deviation", "Use log_std(), or log_mean().")

    def log_std(self) -> float:
        """Return the natural logarithm of the standard deviation of the time, given arrival.

        Returns
        -------
        float
            A number that is right even where `std` is beyond the range of floats.
        """
        return float(self._variance().log()) / 2

    def moment(self, order: int) -> float:
        """Return a moment of the time, given arrival, for a whole `order` from 0 to 200.

        Returns
        -------
        float
            The mean of T to that power.
        """
        order = whole(order, "The order in moment(order)")
        if order > _HIGHEST_MOMENT:
            raise InputError(f"The order in moment(order) is {order:,}. Give at most {_HIGHEST_MOMENT}.")
        if order == 0:
            self._require_arrival("moments")
            return 1.0
        return self._float(self._moment(order), f"moment of order {order}", "Use log_mean() for the scale.")

    def _probability_unknown(self) -> bool:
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

    def _weighted_probability(self) -> float:
        return float(self.weights @ [part.probability for part in self.parts])

    def _combined(self, number: Callable[[PhaseType], ExtendedFloat]) -> tuple[ExtendedFloat, float]:
        """Combine the logarithms of the parts' numbers. Return the result and its relative error."""
        values = [number(part) for part in self.parts]
        best = values[int(self.weights.argmax())]
        if best.digits <= 0:
            return best * 0.0, 0.0
        logarithms = np.array([max((value / best).log(), _LEAST_LOGARITHM) for value in values])
        error = 0.0 if self.rougher is None else abs((self.weights - self.rougher) @ logarithms)
        return best * math.exp(self.weights @ logarithms), float(error)

    def _moment(self, order: int) -> ExtendedFloat:
        self._require_arrival("mean time" if order == 1 else "moments")
        moment, error = self._combined(lambda part: part.extended_moment(order))
        if self.extrapolated is not None:
            # The paths that left the box are the slowest, so their share is the least that the moment lacks.
            error = max(error, 1 - self._weighted_probability() / self.probability)
        # The estimate is the error of the rougher value, and only the first two moments drove the refinement.
        if error > (self.tol if order <= 2 else math.sqrt(self.tol)):
            raise SolverError(
                f"The {_moment_name(order)} is infinite, or does not settle: "
                f"it still changed by {error:.1e}, relative, at the last refinement. Use cdf and ppf, loosen tol, "
                "or cap the variables with limits=."
            )
        if self.start_error:
            self._check_start(order)
        return moment

    def _sensitivity(self, order: int) -> float:
        """How far a unit of error in the start can move the moments up to this order, relative to them.

        At worst, the mass that is missing from the start arrives for certain: at once, or from the slowest state.
        """
        part = self.parts[int(self.weights.argmax())]
        if not part.number("probability").digits:
            return math.inf
        slowest = max(part.log_slowest_ratio(k) for k in range(1, order + 1))
        logarithm = max(slowest, 0.0) - float(part.number("probability").log())
        return math.exp(min(logarithm, -_LEAST_LOGARITHM))

    def _check_start(self, order: int) -> None:
        """With a rare arrival or a few very slow states, a moment may rest on what the start has not resolved."""
        effect = self.start_error * self._sensitivity(order)
        if effect >= 1:
            raise SolverError(self._about_start(f"the {_moment_name(order)} altogether"))
        if effect > (noticeable_share(self.tol) if self._starts_from_result() else self.tol):
            warn(self._about_start(f"the {_moment_name(order)} by {effect:.1g} of its size"))

    def _warn_if_probability_rests_on_start(self) -> None:
        """`error` covers that. But the probability of a rare arrival is otherwise right relative to its size."""
        if not self.start_error or not self._arrives():
            return
        allowed = _NOTABLE_SHARE if self._starts_from_result() else self.tol
        if self.start_error > allowed * self._weighted_probability():
            changed = f"the probability, {self._weighted_probability():.3g}, by up to {self.start_error:.1e}"
            warn(self._about_start(changed))

    def _starts_from_result(self) -> bool:
        """Then the start's error is the user's own choice, and comes on top of the tolerance."""
        return self.model is None or self.model.start is not None

    def _about_start(self, changed: str) -> str:
        advice = (
            "Solve for the start with a smaller tol" if self._starts_from_result() else "Start from a number"
        )
        return (
            f"The start is known only to {self.start_error:.1e}, and so little mass, in the right states, could "
            f"change {changed}. {advice}, or use cdf and sf, whose error it limits."
        )

    def _why_no_moments(self) -> str:
        """What a summary shows in place of a moment that raises."""
        if self.start_error and self.start_error * self._sensitivity(2) >= 1:
            return "not known: it rests on the far tail of the start"
        return "infinite, or does not settle"

    def _variance(self) -> ExtendedFloat:
        self._moment(2)
        return self._combined(lambda part: part.number("variance"))[0]

    def _float(self, number: ExtendedFloat, what: str, mend: str) -> float:
        value = float(number.floats())
        if value == math.inf or (value < _SMALLEST and number.digits):
            raise SolverError(
                f"The {what} is {from_log(float(number.log()))}, beyond the range of floats. {mend}"
            )
        return value


def _moment_name(order: int) -> str:
    return "mean time" if order == 1 else f"moment of order {order}"
