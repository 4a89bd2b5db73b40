"""What passes between the driver, the integrators, and the solvers that call them."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from kolmogorov._util.arrays import Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.linalg.operator import Operator

# A discrete chain may leave a state with a probability of 1, give or take the rounding of a sum of rates.
LARGEST_STEP_PROBABILITY = 1 + 1e-14


class State(NamedTuple):
    """The distribution `p` at time `t`, and all the error that the integration has made so far."""

    t: float
    p: Array
    error: Error


class Step(NamedTuple):
    """Where one step of an integrator ends, and the error of that step alone."""

    t: float
    p: Array
    error: Error


class Snapshot(NamedTuple):
    """The distribution at an output time.

    Attributes
    ----------
    states
        Those of the discretization at that time.
    values, unpack
        The probabilities, in the integrator's own layout if there is a function to `unpack` them. Many outputs are
        never looked at, so that is put off.
    error
        The whole error, with what the start had.
    """

    states: Array
    values: Array
    unpack: Callable[[Array], Array] | None
    error: Error

    def probabilities(self) -> Array:
        """Return the probability of each of the `states`."""
        return self.values if self.unpack is None else self.unpack(self.values)


class Discretization(Protocol):
    """A finite set of states that stands for the model. For a discrete chain, a step takes one unit of time."""

    @property
    def operator(self) -> Operator:
        """The generator on these states."""

    @property
    def states(self) -> Array:
        """What each state is. The driver only hands this on to the observer."""

    def adapt(self, keep: Array, size: float, span: tuple[float, float]) -> Array:
        """Become about `size` states around those numbered `keep`, for a span of time. Return their new numbers."""

    def refuse_step(self, numbers: Array, exit_rates: Array) -> None:
        """Raise, because a discrete chain leaves one of these states with a probability above 1."""


class Observer(Protocol):
    """Whoever wants the distribution at certain times.

    An observer cannot change the distribution, as a step may already have gone past its time. To change it, as a
    reset does, `advance` to that time and `restart` the driver.
    """

    @property
    def times(self) -> Array:
        """The output times, sorted and distinct."""

    def observe(self, snapshot: Snapshot) -> None:
        """Take the distribution at the next of the `times`."""
