"""The resolvent (I - hQ)⁻¹ of an operator and its sink, for the integrators that take long steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators import costs
from kolmogorov.linalg.generators import Entries
from kolmogorov.linalg.operator import Operator

if TYPE_CHECKING:
    from kolmogorov.linalg.elimination import SymbolicFactorization


class Resolvent:
    """Keeps the order of elimination for as long as the operator stays the same.

    Until that order is known, the costs are the least possible: those of factors with no fill-in.
    """

    def __init__(self) -> None:
        self._operator: Operator | None = None
        self._symbolic: SymbolicFactorization

    def knows(self, operator: Operator) -> bool:
        """Whether the order of elimination has been found."""
        return self._operator is operator

    def factorization_cost(self, operator: Operator) -> float:
        """The expected seconds of `solver`."""
        flops = self._symbolic.flops if self.knows(operator) else 0
        return costs.FACTORIZATION(operator.size, self._nonzeros(operator), flops)

    def substitution_cost(self, operator: Operator) -> float:
        """The expected seconds of one call of a solver."""
        return costs.SUBSTITUTION(operator.size, self._nonzeros(operator))

    def analyse(self, operator: Operator) -> None:
        """Find the order of elimination. Raises `SolverError` if the factors would not fit in memory."""
        from kolmogorov.linalg.elimination import SymbolicFactorization

        if not self.knows(operator):
            self._symbolic = SymbolicFactorization(operator.pattern())
            self._operator = operator

    def solver(self, operator: Operator, entries: Entries, h: float) -> Callable[[Array], Array]:
        """Return the function that applies (I - hQ)⁻¹, where Q has these `entries`. The sink's mass comes last."""
        self.analyse(operator)
        # The system is scaled by √h, so that neither h × rate nor 1/h leaves the range of floats.
        root = math.sqrt(h)
        sink_rates = entries.sink_rates * root
        factors = self._symbolic.factor(entries.off_diagonal * root, sink_rates + 1 / root)
        leaking = np.flatnonzero(sink_rates)
        outflow = sink_rates[leaking]

        def solve(p: Array) -> Array:
            image = np.empty(p.size)
            image[:-1] = factors.solve(p[:-1] / root)
            image[-1] = p[-1]
            if leaking.size:
                image[-1] += outflow @ image[leaking] * root
            return image

        return solve

    def _nonzeros(self, operator: Operator) -> float:
        return self._symbolic.nonzeros if self.knows(operator) else operator.entry_count
