"""The base of the models whose states are counts: their bounds and their initial distribution."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple, Self, cast

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import ModelError
from kolmogorov.models.aliases import ScipyDistribution
from kolmogorov.models.base import Model, Start, is_distribution
from kolmogorov.models.jump_process import Box, JumpMoments, Transitions
from kolmogorov.models.scope import FrozenMapping

# The floor of every variable. Other packages read it as `bounds.low`.
_LEAST_COUNT = 0

TAIL = 1e-17
"""The mass that is cut from an initial distribution. It is less than rounding, so it suits every tolerance."""

# A value is a count if it is this near to one, relative to its size: 0.07*100 is 7.000000000000001.
_COUNT_ROUNDING = 1e-14
# A small count may be the difference of larger numbers, so it is allowed the rounding of a number of this size.
_TYPICAL_OPERAND = 100

# The peak memory for each count of a joint table, and for each count at which SciPy evaluates a distribution.
_BYTES_PER_ENTRY = 32.0
_BYTES_PER_HALF_WIDTH = 400
# The table of a distribution first reaches this far to each side of its median, and then doubles.
_FIRST_HALF_WIDTH = 16.0
# SciPy takes some tails as 1 − cdf, which is noise below about 1e-15. A tail under this bound may be such noise.
_NOISY_TAIL = 1e-13
# A count above a limit with less mass than this is cut like a tail. With more, the start is refused.
_NEGLIGIBLE_ABOVE_LIMIT = 1e-15


class _Marginal(NamedTuple):
    """The start of one variable: its `counts`, their `masses`, and the mass that was `cut` from its tails."""

    counts: Array
    masses: Array
    cut: float


class CountModel(Model):
    """A chain in continuous or discrete time. It is a `JumpProcess`, where its methods are described.

    Attributes
    ----------
    limits
        The hard cap of each variable that has one.
    """

    limits: Mapping[str, int]
    bounds: Box
    stoichiometry: Array | None = None

    @property
    def underlying(self) -> CountModel:
        """The model that gives the jumps: this one, or the chain that `discrete(dt)` was called on."""
        return self

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        raise NotImplementedError

    def breakpoints(self, states: Array, t0: float, t1: float) -> Array:
        return np.empty(0)

    def jump_moments(self, states: Array, t: float | Array = 0.0) -> JumpMoments:
        return self.transitions(states, t).moments(states)

    def initial_distribution(self, tail: float = TAIL) -> Start:
        """Return the joint distribution at the start. The variables are independent, and lose about `tail` each."""
        if self.start is not None:
            return self.start
        marginals = [self._initial_marginal(name, tail) for name in self.variables]
        size = math.prod(len(marginal.counts) for marginal in marginals)
        limits.require_memory(
            _BYTES_PER_ENTRY * size * len(marginals), "The initial distribution", "Start from a narrower one."
        )
        states = np.zeros((1, 0), np.int64)
        probabilities = np.ones(1)
        for counts, masses, _ in marginals:
            states = np.column_stack([np.repeat(states, len(counts), axis=0), np.tile(counts, len(states))])
            probabilities = np.outer(probabilities, masses).ravel()
        return Start(states, probabilities, sum(marginal.cut for marginal in marginals))

    def has_light_tails(self, tail: float, reach: int) -> bool:
        """Whether each variable's start is less likely than `tail` to lie `reach` above its median."""
        random = [cast(ScipyDistribution, value) for value in self.initial.values() if is_distribution(value)]
        with np.errstate(all="ignore"):
            return all(each.pmf(each.ppf(0.5) + reach) < tail for each in random)

    def _set_limits(self, caps: Mapping[str, int]) -> None:
        low = np.full(len(self.variables), _LEAST_COUNT, np.int64)
        high = np.array([caps.get(name, limits.COUNT) for name in self.variables], np.int64)
        self._set(limits=FrozenMapping(caps), bounds=Box(frozen(low), frozen(high)))

    def _check_initial(self) -> None:
        """Refuse a start that is no count. A distribution is tabulated only when a question needs it."""
        for name, value in self.initial.items():
            if not is_distribution(value):
                self._initial_marginal(name)
            elif not hasattr(value, "pmf") or not _support(value, name)[0] >= _LEAST_COUNT:
                raise ModelError(
                    f"The start of {name} is not a distribution of counts. Give a discrete distribution on "
                    "0, 1, 2, ..., such as scipy.stats.poisson(4)."
                )

    def _initial_marginal(self, name: str, tail: float = TAIL) -> _Marginal:
        value = self.initial[name]
        if is_distribution(value):
            values, masses, cut = _tabulated(value, name, self.limits.get(name, limits.COUNT), tail)
            return _Marginal(self._checked_counts(name, values), masses, cut)
        count = self.scope.constant(value, f"The start of {name}")
        return _Marginal(self._checked_counts(name, np.array([count])), np.ones(1), 0.0)

    def _checked_counts(self, name: str, values: Array) -> Array:
        """The starting values of a variable as integers."""
        counts, exact = nearest_counts(values)
        if not exact.all():
            raise ModelError(
                f"{name} starts at {values[~exact][0]:.15g}, but it is a count. "
                f"Give a whole number from {_LEAST_COUNT} to {limits.COUNT:.0e}."
            )
        if counts.max() > self.limits.get(name, limits.COUNT):
            raise ModelError(
                f"{name} starts at {counts.max()}, above its largest value, {self.limits[name]}. Start it lower."
            )
        return counts

    def _started(self, start: Start) -> Self:
        held = start.probabilities > 0
        columns = [self._checked_counts(name, start.states[held, k]) for k, name in enumerate(self.variables)]
        states = np.column_stack(columns)
        return super()._started(
            dataclasses.replace(start, states=states, probabilities=start.probabilities[held])
        )


def nearest_counts(values: Array) -> tuple[Array, Array]:
    """Return the nearest whole numbers, and which of the values were counts up to rounding."""
    # A value that is nan or too large to cast is replaced by one that is no count either.
    castable = np.where(np.abs(values) <= limits.COUNT, values, _LEAST_COUNT - 1.0)
    whole = np.rint(castable)
    is_near = np.abs(castable - whole) <= _COUNT_ROUNDING * (_TYPICAL_OPERAND + whole)
    return whole.astype(np.int64), (whole >= _LEAST_COUNT) & is_near


def _support(distribution: ScipyDistribution, name: str) -> tuple[float, float]:
    try:
        low, high = distribution.support()
        return float(low), float(high)
    except (TypeError, ValueError):
        raise ModelError(
            f"The start of {name} is not one frozen distribution. Give its parameters, as in poisson(4)."
        ) from None


def _tabulated(distribution: ScipyDistribution, name: str, cap: int, tail: float) -> _Marginal:
    """A distribution out to its negligible tails. Its counts are still floats, and unchecked."""
    low, high = _support(distribution, name)
    median = float(distribution.ppf(0.5))
    # Single masses are cheap, so they show a tail that is too heavy before any table of it is made.
    distances = 2.0 ** np.arange(4, 50)
    with np.errstate(all="ignore"):
        has_mass = distribution.pmf(median + distances) > max(tail, TAIL)
    least_half_width = distances[has_mass].max(initial=0.0)
    half_width = _FIRST_HALF_WIDTH
    while True:
        limits.require_memory(
            _BYTES_PER_HALF_WIDTH * max(half_width, least_half_width),
            f"The initial distribution of {name}",
            "Give one with a lighter tail.",
        )
        values = np.arange(max(low, median - half_width), min(high, median + half_width) + 1)
        masses = np.asarray(distribution.pmf(values), float)
        beyond = abs(float(distribution.sf(values[-1]))) + float(distribution.cdf(values[0] - 1))
        if beyond < TAIL <= tail:
            break
        # Where `beyond` is noise, the masses at the ends that were cut tell more.
        upper_end = masses[-1] if values[-1] < high else 0.0
        lower_end = masses[0] if values[0] > low else 0.0
        if beyond < _NOISY_TAIL and (upper_end + lower_end) * half_width < tail:
            break
        half_width *= 2
    kept = masses > tail / len(values)
    kept &= (values <= cap) | (masses > _NEGLIGIBLE_ABOVE_LIMIT)
    cut = float(masses[~kept].sum()) + abs(1 - float(masses.sum()))
    return _Marginal(values[kept], masses[kept], cut)
