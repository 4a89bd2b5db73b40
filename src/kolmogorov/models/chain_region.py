"""The region that a chain can reach, as the domain of its diffusion.

Counts are not negative and keep to their limits. A sum of counts also has a ceiling where every event that raises
it stops, as infection does when S + I reaches N.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions import Expression, Name
from kolmogorov.expressions.intervals import enclose
from kolmogorov.expressions.symbolic import product, total
from kolmogorov.models.base import is_distribution
from kolmogorov.models.chain import Chain

# Sums of two variables are tried in models with up to this many variables.
_MOST_PAIRED = 6
# The levels tried for a ceiling, above the start: each of the first few, then by doubling.
_LARGEST_LEVEL = 2.0**50
_STEPS_UP = np.r_[np.arange(256), 2.0 ** np.arange(8, 50)]
# A level is first judged from this many of its states, of which at least a few must be possible.
_DRAWS = 64
_FEWEST_POSSIBLE = 4
_SMALL_COUNTS = 4
_DECADES_DRAWN = (-1, 4)
# Below 1, the Dirichlet distribution favours states in which one variable holds nearly all.
_SHARE_CONCENTRATION = 0.7
# A ceiling that was found is then checked at every count below this, and at as many beyond.
_EVERY_COUNT = 4096


def combination(weights: Array, names: list[str]) -> Expression:
    """Return a weighted sum of variables."""
    return total(product(weight, Name(name)) for weight, name in zip(weights, names, strict=True))


def _start_ranges(chain: Chain) -> Array:
    """The least and the largest start of each variable, d × 2."""
    return np.array(
        [
            value.support() if is_distribution(value) else [round(chain.scope.constant(value, name))] * 2
            for name, value in chain.initial.items()
        ],
        float,
    )


def start_range(chain: Chain, weights: Array) -> tuple[float, float]:
    """Return the least and the largest value of a weighted sum at the start."""
    if chain.start is not None:
        values = chain.start.states @ weights
        return float(values.min()), float(values.max())
    terms = _start_ranges(chain)[weights != 0] * weights[weights != 0, None]
    return float(terms.min(axis=1).sum()), float(terms.max(axis=1).sum())


class ReachableRegion:
    """Linear bounds on the `kept` variables, of which all the others are `weights @ x + totals`.

    `bounds` has the two ends of each sum, by its weights. The first weight that is not 0 is 1.
    """

    def __init__(
        self, chain: Chain, kept: list[int], weights: Array, totals: Array, rates: list[Expression]
    ) -> None:
        self.chain = chain
        self.kept = kept
        self.weights = weights
        self.totals = totals
        self.rates = rates
        self.bounds: dict[tuple[float, ...], list[float]] = {}
        for k in [*kept, *range(len(weights))]:
            cap = chain.limits.get(chain.variables[k], math.inf)
            self._add(weights[k], 0.0 - totals[k], cap - totals[k])

    def domain(self) -> dict[str, tuple[float, float]]:
        """Return the region as the `domain` of a `Diffusion`."""
        size = len(self.kept)
        steps = self.chain.stoichiometry[:, self.kept]
        units = np.eye(size)
        sums = [
            units[i] + units[j] for i, j in itertools.combinations(range(size), 2) if size <= _MOST_PAIRED
        ]
        for direction in [*([np.ones(size)] if size > 2 else []), *sums, *units]:
            moved = steps[:, direction > 0]
            rising = steps @ direction > 0
            # An event moves an individual from one variable of the sum to another, as an infection does.
            passes_on = ((moved > 0).any(axis=1) & (moved < 0).any(axis=1)).any()
            implied = self._implied(direction)
            if rising.any():
                ceiling = self._ceiling(direction, rising, implied)
            elif (passes_on or direction.sum() == 1) and implied == math.inf:
                ceiling = self._highest_start(direction)
            else:
                continue
            if 0 < ceiling < implied:
                self._add(direction, -math.inf, ceiling)
        names = [self.chain.variables[k] for k in self.kept]
        for unit in units:
            self._add(unit, 0.0, self._implied(unit))
        return {str(combination(np.array(k), names)): (low, high) for k, (low, high) in self.bounds.items()}

    def _add(self, direction: Array, low: float, high: float) -> None:
        """Narrow the bounds on `direction @ x`."""
        if direction.any():
            lead = direction[direction != 0][0]
            low, high = sorted((low / lead + 0.0, high / lead + 0.0))
            known = self.bounds.setdefault(tuple(direction / lead + 0.0), [low, high])
            known[:] = float(max(known[0], low)), float(min(known[1], high))

    def _implied(self, direction: Array) -> float:
        """A bound on the sum that follows from one known bound and from counts being positive."""
        found = [math.inf]
        for key, (_, high) in self.bounds.items():
            weights = np.array(key)
            if (weights >= 0).all() and (weights[direction > 0] > 0).all():
                found.append(high / weights[direction > 0].min())
        return float(min(found))

    def _highest_start(self, direction: Array) -> float:
        weights = np.zeros(len(self.weights))
        weights[self.kept] = direction
        return start_range(self.chain, weights)[1]

    def _ceiling(self, direction: Array, rising: Array, implied: float) -> float:
        """The first level of the sum, from the start up, at which no event raises it."""
        first = self._highest_start(direction)
        if first == math.inf:
            return math.inf
        # A ceiling is most often a parameter, such as the size of the population.
        named = [round(value) for value in self.chain.parameters.values() if first < value < _LARGEST_LEVEL]
        levels = np.unique(np.r_[first + _STEPS_UP, named])
        levels = levels[levels <= implied]
        shut = self._shut(direction, rising, levels)
        if not shut.any():
            return math.inf
        place = int(shut.argmax())
        low = levels[max(place - 1, 0)]
        high = levels[place]
        while high - low > 1:
            middle = (low + high) // 2
            if self._shut(direction, rising, np.array([middle]))[0]:
                high = middle
            else:
                low = middle
        return float(high) if self._shut_throughout(direction, rising, float(high)) else math.inf

    def _shut(self, direction: Array, rising: Array, levels: Array) -> Array:
        """Whether the rising events all stop at each level, judged from a sample of its states."""
        random = np.random.default_rng(0)
        size = len(direction)
        inside = direction > 0
        draws = 1 if size == 1 else _DRAWS
        # The variables of the sum share each level. The others take small counts, and counts of many scales.
        shares = random.dirichlet(np.full(int(inside.sum()), _SHARE_CONCENTRATION), draws)
        others = np.floor(10 ** random.uniform(*_DECADES_DRAWN, (draws, size)))
        others[:_SMALL_COUNTS] = np.arange(_SMALL_COUNTS)[:draws, None]
        states = np.tile(others, (len(levels), 1, 1))
        states[:, :, inside] = np.diff(np.rint(levels[:, None, None] * shares.cumsum(axis=1)), prepend=0)
        possible, fires = self._firing(states.reshape(-1, size), rising)
        # Too few states in the region say nothing about the rest of a level.
        sampled = possible.reshape(-1, draws).sum(axis=1) >= min(draws, _FEWEST_POSSIBLE)
        return np.asarray(sampled & ~fires.reshape(-1, draws).any(axis=1))

    def _shut_throughout(self, direction: Array, rising: Array, level: float) -> bool:
        """Check a level that a sample found shut: each variable in turn takes every small count and every scale."""
        size = len(direction)
        inside = np.flatnonzero(direction)
        if size == 1:
            return True
        counts = np.r_[
            np.arange(_EVERY_COUNT), np.rint(np.geomspace(_EVERY_COUNT, _LARGEST_LEVEL, _EVERY_COUNT))
        ]
        for k in range(size):
            own = np.r_[counts, level - counts] if direction[k] else counts
            states = np.random.default_rng(0).permuted(np.tile(own, (size, 1)), axis=1).T.clip(0)
            states[:, k] = own
            states[:, inside[inside != k]] = 0
            # Another variable of the sum, or else this one, makes up the level.
            last = inside[inside != k][-1] if (inside != k).any() else k
            states[:, last] += level - states @ direction
            if self._firing(states, rising)[1].any():
                return False
        return True

    def _firing(self, states: Array, rising: Array) -> tuple[Array, Array]:
        """Which of n states of the kept variables are possible, and in which a rising event may fire at any time."""
        full = states @ self.weights.T + self.totals
        possible = self.chain.bounds.contains(full)
        values = self.chain.scope.values(full)
        fires = np.zeros(len(full), bool)
        for k in np.flatnonzero(rising):
            fires |= enclose(self.rates[k], values, 0.0, np.finfo(float).max)[1] > 0
        return possible, possible & fires
