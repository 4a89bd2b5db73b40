"""Laws of the long run, whose smallest probabilities are as accurate as their largest."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from kolmogorov.results.distribution import Distribution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongRunDistribution(Distribution):
    """A `Distribution` of which `relative_error`, a part of `error`, is relative to each probability.

    So `given` keeps its digits for a condition of probability 1e-200.
    """

    relative_error: float = 0.0

    @property
    def _accurate_tail(self) -> bool:
        return self.relative_error > 0

    def _conditioned_error(self, probability: float) -> float:
        underflow = 1e-305 * len(self.states)
        return (
            2 * self.relative_error + 2 * (max(self.error - self.relative_error, 0) + underflow) / probability
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuasiStationary(Distribution):
    """A law that keeps its shape while its mass falls as exp(-decay_rate × t).

    `decay_rate` is 0.0 once it is below the range of floats; `log_decay_rate`, its natural logarithm, is not.
    """

    decay_rate: float
    log_decay_rate: float

    _title: ClassVar[str] = "QuasiStationary"

    def given(self, condition: str) -> Any:
        """The law given a condition. It does not keep its shape, so it has no decay rate."""
        law = super().given(condition)
        plain: Any = next(kind for kind in type(self).__mro__ if not issubclass(kind, QuasiStationary))
        return plain(**{field.name: getattr(law, field.name) for field in fields(plain)})

    def _accuracy(self) -> str:
        return f"decay rate {from_log(self.log_decay_rate)}, {super()._accuracy()}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainQuasiStationary(QuasiStationary, LongRunDistribution):
    """The limit of a chain's law given that it has not yet met a condition."""


def from_log(logarithm: float, digits: int = 6) -> str:
    """Return exp(logarithm) as text, also beyond the range of floats: 3.1e+18755."""
    if abs(logarithm) < 700 or not math.isfinite(logarithm):
        return f"{math.exp(logarithm):.{digits}g}"
    power, fraction = divmod(logarithm / math.log(10), 1)
    leading, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{float(leading):.{digits}g}e{int(power) + int(carry):+d}"
