"""The diffusion that approximates a chain."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction
from numbers import Real
from typing import Any, Self

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.expressions import Expression, Name, Number, call, substitute
from kolmogorov.expressions.intervals import enclose
from kolmogorov.expressions.symbolic import product, total
from kolmogorov.models.base import Start, is_distribution
from kolmogorov.models.chain import Chain
from kolmogorov.models.diffusion import Diffusion, Matrix
from kolmogorov.models.scope import FrozenMapping
from kolmogorov.models.tracing import traced

_MOST_PAIRED = 6
# A bound of the region is checked at every count below this, and at as many beyond.
_EVERY_COUNT = 4096


class ChainDiffusion(Diffusion):
    """The diffusion of `chain`. Its noise matrix has a column for each event.

    A variable that a conserved total fixes is a definition. `replace` derives the region and totals anew.
    """

    chain: Chain

    def __init__(self, chain: Chain) -> None:
        if not hasattr(chain, "events") or not chain.events or chain.resets:
            raise ModelError(
                "diffusion() needs a chain given by events, with no resets. Solve this one as it is."
            )
        kept, weights = _independent(chain)
        names = [chain.variables[k] for k in kept]
        removed, totals = _removed(chain, kept, weights)
        rates = [substitute(traced(rate), removed) for rate in chain.rates]
        steps = chain.stoichiometry[:, kept].T.astype(float)
        self._set(chain=chain)

        def summed(factors: Array) -> Expression:
            return total(product(factor, rate) for factor, rate in zip(factors, rates, strict=True))

        pairs = itertools.combinations_with_replacement(range(len(names)), 2)
        super().__init__(
            drift={name: summed(row) for name, row in zip(names, steps, strict=True)},
            covariance={f"{names[i]},{names[j]}": summed(steps[i] * steps[j]) for i, j in pairs},
            initial={name: chain.initial[name] for name in names},
            parameters=chain.parameters,
            domain=_Region(chain, kept, weights, totals, rates).domain(),
            definitions={**removed, **chain.definitions},
            title=chain.title,
        )
        roots = [call("sqrt", rate) for rate in rates]
        noise: Matrix = tuple(tuple(product(s, r) for s, r in zip(row, roots, strict=True)) for row in steps)
        self._set(noise=noise)
        if chain.start is not None:
            law = chain.start
            states = law.states[:, kept].astype(float)
            self._set(start=Start(states, law.probabilities, law.error, law.error_kind))

    def replace(self, /, **values: Any) -> Self:
        starts = [values[name] for name in self.variables if name in values]
        counts = all(isinstance(value, Real) and float(value).is_integer() for value in starts)
        own = all(self.initial[name] is self.chain.initial[name] for name in self.variables)
        if self.start is None and counts and own:
            return type(self)(self.chain.replace(**values))
        return super().replace(**values)

    def _rebuilt(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> Self:
        model = type(self)(self.chain.replace(**parameters))
        model._set(initial=FrozenMapping(initial), start=None)
        model._check_initial()
        return model


def diffusion_of(chain: Chain) -> Diffusion:
    """Return the Itô diffusion with the chain's drift and covariance, on the region that it can reach."""
    return ChainDiffusion(chain)


def _independent(chain: Chain) -> tuple[list[int], Array]:
    """The first variables whose changes are independent, and every variable's change in terms of theirs."""
    kept = chain.conservation.independent
    if not kept:
        raise ModelError("No event changes a variable, so there is no diffusion. Add an event that does.")
    weights = chain.conservation.link
    return kept, np.array([[float(Fraction(w).limit_denominator(10**6)) for w in row] for row in weights])


def _combination(weights: Array, names: list[str]) -> Expression:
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


def _start_range(chain: Chain, weights: Array) -> tuple[float, float]:
    """The least and the largest value of a weighted sum at the start."""
    if chain.start is not None:
        values = chain.start.states @ weights
        return float(values.min()), float(values.max())
    terms = _start_ranges(chain)[weights != 0] * weights[weights != 0, None]
    return float(terms.min(axis=1).sum()), float(terms.max(axis=1).sum())


def _removed(chain: Chain, kept: list[int], weights: Array) -> tuple[dict[str, Expression], Array]:
    """The variables that totals fix, in terms of the others, and the constant in each variable's formula."""
    removed, totals = {}, np.zeros(len(weights))
    names = [chain.variables[k] for k in kept]
    for k, name in enumerate(chain.variables):
        if k not in kept:
            conserved = np.eye(len(weights))[k]
            conserved[kept] -= weights[k]
            totals[k], largest = _start_range(chain, conserved)
            if largest > totals[k] + 1e-9:
                raise ModelError(
                    f"The total {_combination(conserved, list(chain.variables))} is conserved, but its start "
                    "is random. Start it at one value to take the diffusion."
                )
            removed[name] = total([Number(float(totals[k])), _combination(weights[k], names)])
    return removed, totals


class _Region:
    """Linear bounds on the kept variables: from counts, caps, and levels that none of the `rates` ever passes."""

    def __init__(
        self, chain: Chain, kept: list[int], weights: Array, totals: Array, rates: list[Expression]
    ) -> None:
        self.chain, self.kept, self.weights, self.totals, self.rates = chain, kept, weights, totals, rates
        self.bounds: dict[tuple[float, ...], list[float]] = {}
        for k in [*kept, *range(len(weights))]:
            cap = chain.limits.get(chain.variables[k], math.inf)
            self._add(weights[k], 0.0 - totals[k], cap - totals[k])

    def domain(self) -> dict[str, tuple[float, float]]:
        size, steps = len(self.kept), self.chain.stoichiometry[:, self.kept]
        units = np.eye(size)
        sums = [
            units[i] + units[j] for i, j in itertools.combinations(range(size), 2) if size <= _MOST_PAIRED
        ]
        for direction in [*([np.ones(size)] if size > 2 else []), *sums, *units]:
            moved = steps[:, direction > 0]
            rising = steps @ direction > 0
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
        return {str(_combination(np.array(k), names)): (low, high) for k, (low, high) in self.bounds.items()}

    def _add(self, direction: Array, low: float, high: float) -> None:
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
        return _start_range(self.chain, weights)[1]

    def _ceiling(self, direction: Array, rising: Array, implied: float) -> float:
        """The first level of the sum, from the start up, at which no event raises it."""
        first = self._highest_start(direction)
        if first == math.inf:
            return math.inf
        named = [round(value) for value in self.chain.parameters.values() if first < value < 2**50]
        levels = np.unique(np.r_[first + np.arange(256), first + 2.0 ** np.arange(8, 50), named])
        levels = levels[levels <= implied]
        shut = self._shut(direction, rising, levels)
        if not shut.any():
            return math.inf
        place = int(shut.argmax())
        low, high = levels[max(place - 1, 0)], levels[place]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (low, middle) if self._shut(direction, rising, np.array([middle]))[0] else (middle, high)
            )
        return float(high) if self._shut_throughout(direction, rising, float(high)) else math.inf

    def _shut(self, direction: Array, rising: Array, levels: Array) -> Array:
        """Whether the rising events all stop at each level, judged from a sample of its states."""
        random, size, inside = np.random.default_rng(0), len(direction), direction > 0
        draws = 1 if size == 1 else 64
        shares = random.dirichlet(np.full(int(inside.sum()), 0.7), draws)
        others = np.floor(10 ** random.uniform(-1, 4, (draws, size)))
        others[:4] = np.arange(4)[:draws, None]
        states = np.tile(others, (len(levels), 1, 1))
        states[:, :, inside] = np.diff(np.rint(levels[:, None, None] * shares.cumsum(axis=1)), prepend=0)
        possible, fires = self._firing(states.reshape(-1, size), rising)
        # Too few states in the region say nothing about the rest of a level.
        sampled = possible.reshape(-1, draws).sum(axis=1) >= min(draws, 4)
        return np.asarray(sampled & ~fires.reshape(-1, draws).any(axis=1))

    def _shut_throughout(self, direction: Array, rising: Array, level: float) -> bool:
        """Check a level that a sample found shut: each variable in turn takes every small count and every scale."""
        size, inside = len(direction), np.flatnonzero(direction)
        if size == 1:
            return True
        counts = np.r_[np.arange(_EVERY_COUNT), np.rint(np.geomspace(_EVERY_COUNT, 2.0**50, _EVERY_COUNT))]
        for k in range(size):
            own = np.r_[counts, level - counts] if direction[k] else counts
            states = np.random.default_rng(0).permuted(np.tile(own, (size, 1)), axis=1).T.clip(0)
            states[:, k], states[:, inside[inside != k]] = own, 0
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
