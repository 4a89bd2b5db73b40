"""What the solvers and simulators ask of a Markov process on counts.

Such a process jumps from the state x to the state y at the rate q(x → y, t). Its distribution obeys the master
equation

    dp(x)/dt = Σ_y q(y → x, t) p(y) − p(x) Σ_y q(x → y, t).

A chain in discrete time is described by the same rates, with P = I + Q dt.

| Model | `stoichiometry` | `transitions` |
|---|---|---|
| `Chain` | a row for each event | the events, at their propensities |
| `SteppedChain` | those of its chain | those of its chain |
| `MatrixChain`, `MatrixDiscreteChain`, `WrightFisher` | None | columns of the matrix |

`transitions` describes any process. `stoichiometry` promises more, namely that each event always makes the same
jump, and the compiled search for states and the simulators rest on that promise. docs/architecture.md says what an
event with a random jump would need.
"""

from typing import NamedTuple, Protocol, Self

import numpy as np

from kolmogorov._util.arrays import Array, Sparse


class Box(NamedTuple):
    """The least and the largest value of each of d variables. Both are allowed."""

    low: Array
    high: Array

    def contains(self, states: Array) -> Array:
        """Return which of the n × d states lie within the bounds."""
        return np.asarray(((states >= self.low) & (states <= self.high)).all(axis=1))

    def clip(self, states: Array) -> Array:
        """Return the nearest points within the bounds."""
        return np.asarray(np.clip(states, self.low, self.high))


class JumpMoments(NamedTuple):
    """The first two Kramers–Moyal coefficients in n states.

    Attributes
    ----------
    drift
        n × d: Σ rate·jump.
    covariance
        n × d × d: Σ rate·jump·jumpᵀ.
    """

    drift: Array
    covariance: Array


class Transitions(NamedTuple):
    """The m jumps out of a batch of states, sorted by source.

    Attributes
    ----------
    source
        m: the row in the batch of the state that each jump leaves.
    target
        m × d: the state that it leads to, before any reset fires.
    rate
        m: its rate, which is not 0. A faulty rate is listed as it is: see `EventTable.check_rates`.
    """

    source: Array
    target: Array
    rate: Array

    @classmethod
    def of_columns(cls, columns: Sparse) -> Self:
        """Return the jumps of one variable, from a CSC matrix [to, row of the batch] of their rates."""
        rows = np.arange(columns.shape[1], dtype=columns.indices.dtype)
        return cls(np.repeat(rows, np.diff(columns.indptr)), columns.indices[:, None], columns.data)

    def moments(self, states: Array) -> JumpMoments:
        """Return the moments of these jumps out of the n × d `states`."""
        jumps = (self.target - states[self.source]).astype(float)
        drift = np.zeros(states.shape)
        np.add.at(drift, self.source, self.rate[:, None] * jumps)
        squares = jumps[:, :, None] * jumps[:, None, :]
        covariance = np.zeros((*states.shape, states.shape[1]))
        np.add.at(covariance, self.source, self.rate[:, None, None] * squares)
        return JumpMoments(drift, covariance)


class JumpProcess(Protocol):
    """A Markov process on counts, in continuous or discrete time.

    Attributes
    ----------
    bounds
        The box that no state leaves.
    stoichiometry
        events × d: what each event adds to the state. None where the jumps are not constant.
    """

    bounds: Box
    stoichiometry: Array | None

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        """Return the jumps out of the n × d `states`, at one time or at a time for each state."""

    def breakpoints(self, states: Array, t0: float, t1: float) -> Array:
        """Return sorted times in (t0, t1] that leave no switch or pulse of the rates in `states` unseen."""

    def jump_moments(self, states: Array, t: float | Array = 0.0) -> JumpMoments:
        """Return the mean and the covariance that a unit of time adds to each of the n × d `states`."""
