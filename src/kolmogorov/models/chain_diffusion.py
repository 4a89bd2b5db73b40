"""The diffusion that approximates a chain: its chemical Langevin equation.

With events k that change the state by ν_k at the rates a_k,

    dX = Σ_k ν_k a_k(X, t) dt + Σ_k ν_k √a_k(X, t) dW_k.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from fractions import Fraction
from numbers import Real
from typing import Self

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.expressions import Expression, Number, call, substitute
from kolmogorov.expressions.symbolic import product, total
from kolmogorov.models.aliases import InitialValue
from kolmogorov.models.base import Start
from kolmogorov.models.chain import Chain
from kolmogorov.models.chain_region import ReachableRegion, combination, start_range
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.equation import Matrix
from kolmogorov.models.scope import FrozenMapping
from kolmogorov.models.tracing import traced

# The weights in a conserved total are fractions with denominators up to this, which rounding has blurred.
_LARGEST_DENOMINATOR = 10**6
# Two starts of a total that differ by less than this are the same.
_SAME_TOTAL = 1e-9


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
            domain=ReachableRegion(chain, kept, weights, totals, rates).domain(),
            definitions={**removed, **chain.definitions},
            title=chain.title,
        )
        roots = [call("sqrt", rate) for rate in rates]
        noise: Matrix = tuple(tuple(product(s, r) for s, r in zip(row, roots, strict=True)) for row in steps)
        self._set(noise=noise)
        if chain.start is not None:
            start = chain.start
            states = start.states[:, kept].astype(float)
            self._set(start=Start(states, start.probabilities, start.error, start.error_kind))

    def replace(self, /, **values: InitialValue) -> Self:
        starts = [values[name] for name in self.variables if name in values]
        are_counts = all(isinstance(value, Real) and float(value).is_integer() for value in starts)
        has_start_of_chain = all(self.initial[name] is self.chain.initial[name] for name in self.variables)
        if self.start is None and are_counts and has_start_of_chain:
            return type(self)(self.chain.replace(**values))
        return super().replace(**values)

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> Self:
        model = type(self)(self.chain.replace(**parameters))
        model._set(initial=FrozenMapping(initial), start=None)
        model._check_initial()
        return model


def _independent(chain: Chain) -> tuple[list[int], Array]:
    """The first variables whose changes are independent, and every variable's change in terms of theirs."""
    kept = chain.conservation.independent
    if not kept:
        raise ModelError("No event changes a variable, so there is no diffusion. Add an event that does.")
    fractions = [
        [Fraction(w).limit_denominator(_LARGEST_DENOMINATOR) for w in row] for row in chain.conservation.link
    ]
    return kept, np.array(fractions, float)


def _removed(chain: Chain, kept: list[int], weights: Array) -> tuple[dict[str, Expression], Array]:
    """The variables that totals fix, in terms of the others, and the constant in each variable's formula."""
    removed = {}
    totals = np.zeros(len(weights))
    names = [chain.variables[k] for k in kept]
    for k, name in enumerate(chain.variables):
        if k not in kept:
            conserved = np.eye(len(weights))[k]
            conserved[kept] -= weights[k]
            totals[k], largest = start_range(chain, conserved)
            if largest > totals[k] + _SAME_TOTAL:
                raise ModelError(
                    f"The total {combination(conserved, list(chain.variables))} is conserved, but its start "
                    "is random. Start it at one value to take the diffusion."
                )
            removed[name] = total([Number(float(totals[k])), combination(weights[k], names)])
    return removed, totals
