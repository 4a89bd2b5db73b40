"""What the integrators need to know of the Q(t) in the master equation dp/dt = Q(t) p."""

from collections.abc import Iterator
from typing import Protocol

from kolmogorov._util.arrays import Array, Sparse
from kolmogorov.linalg.generators import Entries, Generator


class Operator(Protocol):
    """A generator Q(t) on n states, and a sink that collects the mass which leaves them.

    Q can be had in four forms, as each suits some integrator: as products with vectors, frozen at one time, as a
    list of transitions, and as values on a fixed sparsity pattern. `Generator` and `VaryingGenerator` are operators.
    """

    @property
    def size(self) -> int:
        """The number of states, n. The sink does not count."""

    @property
    def constant(self) -> bool:
        """Whether Q is the same at all times."""

    @property
    def entry_count(self) -> int:
        """The number of rates that are stored, for estimates of cost."""

    def breakpoints(self, t0: float, t1: float, /) -> Array:
        """Return the sorted times in (t0, t1] that cut it into pieces [a, b) with smooth rates and no hidden pulse."""

    def matvec(self, t: float, p: Array) -> Array:
        """Return Q(t) p. Both vectors have n + 1 entries, of which the last is the sink's."""

    def at(self, t: float) -> Generator:
        """Return Q frozen at one time."""

    @property
    def sources(self) -> Array:
        """The state that each transition leaves."""

    @property
    def targets(self) -> Array:
        """The state that each transition enters, or -1 for the sink."""

    def rates_at(self, times: Array) -> Array:
        """Return the rates of the transitions, times × transitions."""

    def pattern(self) -> Sparse:
        """Return an n × n CSC matrix with an entry wherever Q has one off its diagonal, at any time."""

    def entries_at(self, times: Array) -> Iterator[Entries]:
        """Yield, for each time, the values of Q on its `pattern`."""
