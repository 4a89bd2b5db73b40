"""Markov chains in discrete time: p(t + dt) = P p(t)."""

from __future__ import annotations

from typing import Literal

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.upward import upward
from kolmogorov.errors import InputError
from kolmogorov.models.aliases import MatrixLike, MatrixStart
from kolmogorov.models.base import Model
from kolmogorov.models.counts import CountModel
from kolmogorov.models.scope import Scope

# What the rounding of a few operations may add to a number, as a share of it.
_RELATIVE_ROUNDING = 1e-14
# A time within this share of a step of a multiple of dt is that multiple, as when steps of 0.1 were added up.
_SHARE_OF_STEP = 1e-9
# The digits of the largest dt that a message suggests.
_DIGITS = 6


class DiscreteChain(CountModel):
    """A Markov chain that moves once every `dt`, such as a population from one generation to the next.

    Make one with `chain.discrete(dt)`, `DiscreteChain.from_matrix` or `wright_fisher`.

    Attributes
    ----------
    dt
        The length of a step. Every time that is asked for must be a multiple of it.
    variables, parameters, initial, definitions, title
        As for a `Chain`.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> kg.example("sis").discrete(0.001).dt
    0.001
    """

    _public = (*Model._public, "dt", "from_matrix")

    dt: float = 1.0

    def __init__(self, *arguments: object, **options: object) -> None:
        raise InputError(
            "A DiscreteChain comes from chain.discrete(dt), DiscreteChain.from_matrix(P, initial=...) "
            "or wright_fisher(N, copies=...). Use one of those."
        )

    @staticmethod
    def from_matrix(
        matrix: MatrixLike, *, initial: MatrixStart, sums: Literal["rows", "columns"] | None = None
    ) -> DiscreteChain:
        """Return the chain of a transition matrix.

        Parameters
        ----------
        matrix
            A square array of probabilities, dense or sparse.
        initial
            The index of the first state, or the probability of each state.
        sums
            `"rows"` if entry [i, j] leads from i to j, or `"columns"` if it leads from j to i. It is read from
            which of them sum to one, and is needed only where both do and the matrix is not symmetric.

        Returns
        -------
        DiscreteChain
            Its one variable, `X`, is the index of the state, and its `dt` is 1.

        Examples
        --------
        Each year an empty patch is colonised with chance 0.1, and an occupied one dies out with chance 0.3.

        >>> import kolmogorov as kg
        >>> patch = kg.DiscreteChain.from_matrix([[0.9, 0.1], [0.3, 0.7]], initial=0)
        >>> print(f"{kg.stationary(patch).probability('X == 1'):.4f}")
        0.2500
        """
        chain: DiscreteChain = upward("matrix_discrete_chain")(matrix, initial, sums)
        return chain

    def steps(self, times: Array) -> Array:
        """Return the number of steps to each time, as floats. Times between steps are refused."""
        steps = np.rint(times / self.dt)
        between = np.abs(times / self.dt - steps) > _SHARE_OF_STEP + _RELATIVE_ROUNDING * np.abs(steps)
        if between.any():
            time = times[between][0]
            below = np.floor(time / self.dt) * self.dt
            raise InputError(
                f"The time {time:.12g} is not a multiple of dt={self.dt:g}, the step of this discrete chain. "
                f"Ask for {below:.12g} or {below + self.dt:.12g}."
            )
        return steps

    def _heading(self) -> str:
        return "DiscreteChain"


def check_step(scope: Scope, dt: float, states: Array, exit_rates: Array) -> None:
    """Refuse a `dt` with which the chance of leaving one of the n × d states, at its exit rate, passes 1."""
    if exit_rates.size and exit_rates.max() * dt > 1 + _RELATIVE_ROUNDING:
        raise InputError(
            f"dt={dt:g} is too long for P(dt) = I + Q dt: at "
            f"{scope.describe(states[exit_rates.argmax()])} the total rate is {exit_rates.max():g}, so the "
            f"chance of staying would be negative. Take dt <= {_rounded_down(1 / exit_rates.max())}."
        )


def _rounded_down(value: float) -> str:
    """A positive number as text that does not stand for a larger one, so that advice with it can be followed."""
    last_digit = 10 ** (np.floor(np.log10(value)) - (_DIGITS - 1))
    # The small addition keeps 0.1 from becoming 0.0999999.
    return f"{np.floor(value / last_digit + 1e-9) * last_digit:.{_DIGITS}g}"
