"""The base of the models whose states are counts, and their initial law."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import ModelError
from kolmogorov.models.base import Model, Start, is_distribution
from kolmogorov.models.jump_process import Box, JumpProcess
from kolmogorov.models.scope import FrozenMapping

# Less than rounding, so that cutting the tails of an initial law suits every tolerance.
TAIL = 1e-17


class CountModel(Model, JumpProcess):
    """A chain in continuous or discrete time. `limits` holds the hard cap of each variable that has one."""

    limits: Mapping[str, int]
    bounds: Box
    stoichiometry: Array | None = None

    @property
    def underlying(self) -> CountModel:
        """The model that gives the jumps: this one, or the chain that `discrete(dt)` was called on."""
        return self

    def breakpoints(self, states: Array, t0: float, t1: float) -> Array:
        return np.empty(0)

    def _set_limits(self, caps: Mapping[str, int]) -> None:
        low = np.zeros(len(self.variables), np.int64)
        high = np.array([caps.get(name, limits.COUNT) for name in self.variables], np.int64)
        self._set(limits=FrozenMapping(caps), bounds=Box(frozen(low), frozen(high)))

    def initial_distribution(self, tail: float = TAIL) -> Start:
        """Return the joint law at the start. Initial distributions are independent, and lose about `tail` each."""
        if self.start is not None:
            return self.start
        laws = [self._initial_margin(name, tail) for name in self.variables]
        size = math.prod(len(values) for values, _, _ in laws)
        limits.require_memory(32.0 * size * len(laws), "The initial law", "Start from a narrower one.")
        states, weights = np.zeros((1, 0), np.int64), np.ones(1)
        for values, masses, _ in laws:
            states = np.column_stack([np.repeat(states, len(values), axis=0), np.tile(values, len(states))])
            weights = np.outer(weights, masses).ravel()
        return Start(states, weights, sum(cut for _, _, cut in laws))

    def _check_initial(self) -> None:
        for name, value in self.initial.items():
            if not is_distribution(value):
                self._initial_margin(name)
            elif not hasattr(value, "pmf") or not _support(value, name)[0] >= 0:
                raise ModelError(
                    f"The start of {name} is not a law of counts. Give a discrete distribution on "
                    "0, 1, 2, ..., such as scipy.stats.poisson(4)."
                )

    def _initial_margin(self, name: str, tail: float = TAIL) -> tuple[Array, Array, float]:
        value, cut = self.initial[name], 0.0
        if is_distribution(value):
            values, masses, cut = _tabulated(value, name, self.limits.get(name, limits.COUNT), tail)
        else:
            values, masses = np.array([self.scope.constant(value, f"The start of {name}")]), np.ones(1)
        return self._counts(name, values), masses, cut

    def _counts(self, name: str, values: Array) -> Array:
        whole, exact = nearest_counts(values)
        if not exact.all():
            raise ModelError(
                f"{name} starts at {values[~exact][0]:.15g}, but it is a count. "
                f"Give a whole number from 0 to {limits.COUNT:.0e}."
            )
        if whole.max() > self.limits.get(name, limits.COUNT):
            raise ModelError(
                f"{name} starts at {whole.max()}, above its largest value, {self.limits[name]}. Start it lower."
            )
        return whole

    def _started(self, start: Start) -> Self:
        held = start.probabilities > 0
        columns = [self._counts(name, start.states[held, k]) for k, name in enumerate(self.variables)]
        counts = Start(np.column_stack(columns), start.probabilities[held], start.error, start.error_kind)
        return super()._started(counts)


def nearest_counts(values: Array) -> tuple[Array, Array]:
    """Return the nearest whole numbers, and which of the values were counts up to rounding (0.07*100)."""
    safe = np.where(np.abs(values) <= limits.COUNT, values, -1.0)
    whole = np.rint(safe)
    return whole.astype(np.int64), (whole >= 0) & (np.abs(safe - whole) <= 1e-14 * (100 + whole))


def _support(law: Any, name: str) -> tuple[float, float]:
    try:
        low, high = law.support()
        return float(low), float(high)
    except (TypeError, ValueError):
        raise ModelError(
            f"The start of {name} is not one frozen distribution. Give its parameters, as in poisson(4)."
        ) from None


def _tabulated(law: Any, name: str, cap: int, tail: float) -> tuple[Array, Array, float]:
    """The values and masses of a law out to its negligible tails, and the mass of those tails."""
    low, high = _support(law, name)
    middle, reach = float(law.ppf(0.5)), 16.0
    # Single masses are cheap, so they show a tail that is too heavy before any table of it is made.
    far = 2.0 ** np.arange(4, 50)
    with np.errstate(all="ignore"):
        least = far[law.pmf(middle + far) > max(tail, TAIL)].max(initial=0.0)
    while True:
        memory = 400 * max(reach, least)
        limits.require_memory(memory, f"The initial law of {name}", "Give one with a lighter tail.")
        values = np.arange(max(low, middle - reach), min(high, middle + reach) + 1)
        masses = np.asarray(law.pmf(values), float)
        # SciPy takes some tails as 1 - cdf, which is noise below 1e-15; the last mass then tells more.
        beyond = abs(float(law.sf(values[-1]))) + float(law.cdf(values[0] - 1))
        ends = masses[-1] * (values[-1] < high) + masses[0] * (values[0] > low)
        if beyond < TAIL <= tail or (beyond < 1e-13 and ends * reach < tail):
            break
        reach *= 2
    kept = (masses > tail / len(values)) & ((values <= cap) | (masses > 1e-15))
    return values[kept], masses[kept], float(masses[~kept].sum()) + abs(1 - float(masses.sum()))
