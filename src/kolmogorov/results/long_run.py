"""Stationary and quasi-stationary distributions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from kolmogorov.results.distribution import Distribution
from kolmogorov.results.summaries import from_log

# A probability below this, near the end of the range of floats, may have lost its digits or become 0.
_UNDERFLOW = 1e-305


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongRunDistribution(Distribution):
    """A `Distribution` from elimination, whose smallest probabilities are as accurate as its largest.

    `relative_error` is the part of `error` that is relative to each probability. Conditioning does not magnify
    that part, so `given` keeps its digits for a condition of probability 1e-200.
    """

    relative_error: float = 0.0

    _internal: ClassVar[tuple[str, ...]] = ("relative_error",)

    @property
    def _accurate_tail(self) -> bool:
        return self.relative_error > 0

    @property
    def _absolute_error(self) -> float:
        return max(self.error - self.relative_error, 0) + _UNDERFLOW * len(self.states)

    def _conditioned_error(self, probability: float) -> float:
        return 2 * self.relative_error + 2 * self._absolute_error / probability


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuasiStationary(Distribution):
    """The distribution in which a population lingers before it dies out, as `quasi_stationary` finds it.

    Started from it, the survivors keep this distribution while their share falls as exp(-decay_rate × t). It has
    all the methods of a `Distribution`, and for a diffusion it is a `Density` too. `given` returns a distribution
    without a decay rate, since that one does not keep its shape.

    Attributes
    ----------
    decay_rate : float
        The rate of extinction, or of meeting whatever condition was given. It is 0.0 if it is below the range of
        floats.
    log_decay_rate : float
        Its natural logarithm, which is right even then.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> endemic = kg.quasi_stationary(kg.example("sis"), "I == 0")
    >>> print(f"{endemic.mean('I'):.1f} infected, for a mean time of {1 / endemic.decay_rate:.1e}")
    48.9 infected, for a mean time of 2.6e+08
    """

    decay_rate: float
    log_decay_rate: float

    _title: ClassVar[str] = "QuasiStationary"

    def _accuracy(self) -> str:
        return f"decay rate {from_log(self.log_decay_rate)}, {super()._accuracy()}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainQuasiStationary(QuasiStationary, LongRunDistribution):
    """The `QuasiStationary` distribution of a chain."""

    def given(self, condition: str) -> Distribution:
        return super().given(condition)._as(LongRunDistribution)
