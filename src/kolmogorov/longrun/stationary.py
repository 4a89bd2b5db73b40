"""The distribution that a finite chain tends to: Q π = 0, with each closed class weighted by the mass it catches."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.elimination import SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import active, rounding, work_of


class Limit(NamedTuple):
    """The limit of a chain's distribution.

    Attributes
    ----------
    probabilities, error
        The limit, and the relative error of its components.
    sojourn
        The time spent in each transient state.
    closed_classes, recurrent
        The number of closed classes, and which states lie in one.
    """

    probabilities: Array
    error: float
    sojourn: Array
    closed_classes: int
    recurrent: Array
    work: dict[str, float]


def limit_distribution(generator: Generator, initial: Array) -> Limit:
    """Return the limit of the time average of p, where dp/dt = Q p from `initial`. The sink is left out of Q.

    Each closed class gets an exit at one of its states. The mass that leaves there is the class's weight, and
    putting that mass back at the same state makes the time spent in the class proportional to its steady state.
    """
    n = generator.size
    off_diagonal = active(generator.off_diagonal)
    pattern = SymbolicFactorization(off_diagonal)
    classes = pattern.classes
    count = int(classes.max()) + 1
    source_classes = classes[pattern.sources]
    closed = np.ones(count, bool)
    closed[source_classes[source_classes != classes[pattern.targets]]] = False
    recurrent = closed[classes]

    last_states = np.zeros(count, np.int64)
    last_states[classes] = np.arange(n)
    exit_rates = np.zeros(n)
    exit_rates[last_states[closed]] = 1.0
    factor = pattern.factor_extended(off_diagonal.data, exit_rates)
    shape = factor.solve(exit_rates).where(recurrent, 1.0)
    limit = (shape / shape.sums(classes, count)[classes]).where(recurrent)
    sojourn = np.zeros(n)
    if count > 1:
        spent = factor.solve(initial)
        weights = spent[last_states].where(closed)
        limit = limit * (weights / weights.sum())[classes]
        sojourn = spent.where(~recurrent).floats()
    probabilities = limit.floats() * initial.sum()
    return Limit(probabilities, rounding(n), sojourn, int(closed.sum()), recurrent, work_of(pattern))
