"""Markov chains in discrete time."""

from __future__ import annotations

from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError
from kolmogorov.models.counts import CountModel
from kolmogorov.models.scope import Scope


class DiscreteChain(CountModel):
    """A Markov chain that moves once every `dt`.

    Make one with `chain.discrete(dt)`, `DiscreteChain.from_matrix` or `wright_fisher`.
    """

    dt: float = 1.0

    def __init__(self, *arguments: Any, **options: Any) -> None:
        raise InputError(
            "A DiscreteChain comes from chain.discrete(dt), DiscreteChain.from_matrix(P, initial=...) "
            "or wright_fisher(N, copies=...). Use one of those."
        )

    @staticmethod
    def from_matrix(matrix: Any, *, initial: Any, sums: str | None = None) -> DiscreteChain:
        """Return the chain of a dense or sparse transition matrix. Its variable `X` is the state's index.

        `initial` is an index or a vector of probabilities. Whether the `"rows"` or the `"columns"` sum to
        one is read from the matrix; where both do and it is not symmetric, `sums` must say.
        """
        from kolmogorov.models.matrices import MatrixDiscreteChain

        return MatrixDiscreteChain.read(matrix, initial, sums)

    def steps(self, times: Array) -> Array:
        """Return the number of steps to each time, as floats. Times between steps are refused."""
        steps = np.rint(times / self.dt)
        for time in times[np.abs(times / self.dt - steps) > 1e-9 + 1e-14 * np.abs(steps)][:1]:
            below = np.floor(time / self.dt) * self.dt
            raise InputError(
                f"The time {time:.12g} is not a multiple of dt={self.dt:g}, the step of this discrete chain. "
                f"Ask for {below:.12g} or {below + self.dt:.12g}."
            )
        return steps


def check_step(scope: Scope, dt: float, states: Array, exit_rates: Array) -> None:
    """Refuse a `dt` with which the chance of leaving one of the states, at total rates `exit_rates`, passes 1."""
    if exit_rates.size and exit_rates.max() * dt > 1 + 1e-14:
        largest = 1 / exit_rates.max()
        unit = 10 ** (np.floor(np.log10(largest)) - 5)
        raise InputError(
            f"dt={dt:g} is too long for P(dt) = I + Q dt: at "
            f"{scope.describe(states[exit_rates.argmax()])} the total rate is {exit_rates.max():g}, so the "
            f"chance of staying would be negative. Take dt <= {np.floor(largest / unit + 1e-9) * unit:.6g}."
        )
