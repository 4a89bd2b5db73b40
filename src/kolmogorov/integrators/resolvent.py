"""(I - hQ)⁻¹ of a generator and its sink, for the methods that take long steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.generators import Generator, VaryingGenerator


class Resolvent:
    """Keeps the order of elimination for as long as the states stay the same."""

    def __init__(self) -> None:
        self._owner: Generator | VaryingGenerator | None = None
        self._pattern: Any = None
        self._slots = np.empty(0, np.int64)
        self._entries = 0

    def knows(self, generator: Generator | VaryingGenerator) -> bool:
        return self._owner is generator

    def costs(self, generator: Generator | VaryingGenerator) -> tuple[float, float]:
        """The expected seconds to factor and to solve. Before the analysis, they are the least possible."""
        n = generator.size
        entries = generator.off_diagonal.nnz if isinstance(generator, Generator) else generator.sources.size
        nonzeros, flops = (
            (self._pattern.nonzeros, self._pattern.flops) if self.knows(generator) else (entries, 0)
        )
        return 3e-5 + 1e-8 * (nonzeros + n) + 1e-10 * flops, 3e-6 + 1e-9 * nonzeros + 5e-9 * n

    def analyse(self, generator: Generator | VaryingGenerator) -> None:
        """Find the order of elimination."""
        from kolmogorov.linalg.elimination import SymbolicFactorization

        if self.knows(generator):
            return
        if isinstance(generator, Generator):
            moves = generator.off_diagonal
        else:
            n = generator.size
            inside = (generator.targets >= 0) & (generator.targets != generator.sources)
            keys = np.where(inside, generator.sources.astype(np.int64) * n + generator.targets, n * n)
            keys, self._slots = np.unique(np.append(keys, n * n), return_inverse=True)
            starts = np.searchsorted(keys, np.arange(n + 1) * n)
            moves = sparse.csc_array((np.ones(keys.size - 1), keys[:-1] % n, starts), shape=(n, n))
        self._owner, self._pattern, self._entries = generator, SymbolicFactorization(moves), moves.nnz

    def of(
        self, generator: Generator | VaryingGenerator, h: float, rates: Any = None
    ) -> Callable[[Array], Array]:
        """Return the function that applies (I - hQ)⁻¹ to a law whose last entry is the leaked mass.

        A generator that varies needs its `rates` at the time that is meant.
        """
        self.analyse(generator)
        if isinstance(generator, Generator):
            data, leak = (
                generator.off_diagonal.data,
                np.zeros(generator.size) if generator.sink_rates is None else generator.sink_rates,
            )
        else:
            out = generator.targets < 0
            data = np.bincount(self._slots[:-1], rates, self._entries + 1)[:-1]
            leak = np.bincount(generator.sources[out], rates[out], generator.size)
        # Scaled by √h, so that neither h·rate nor 1/h leaves the range of floats.
        root, edge = h**0.5, np.flatnonzero(leak)
        factor, outflow = self._pattern.factor(data * root, leak * root + 1 / root), leak[edge] * root

        def solve(p: Array) -> Array:
            image = np.empty(p.size)
            image[:-1] = factor.solve(p[:-1] / root)
            image[-1] = p[-1] + (outflow @ image[edge] * root if edge.size else 0.0)
            return image

        return solve
