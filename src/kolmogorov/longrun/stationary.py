"""The law that a finite chain tends to."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.elimination import SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import active, rounding, work_of


class Limit(NamedTuple):
    """The `law`, and the relative `error` of its components.

    `sojourn` is the time spent in each transient state. `ends` counts the closed classes, whose states are `recurrent`.
    """

    probabilities: Array
    error: float
    sojourn: Array
    ends: int
    recurrent: Array
    work: dict[str, float]


def limit_distribution(generator: Generator, initial: Array) -> Limit:
    """Return the limit of the time average of p, where dp/dt = Q p from `initial`. The leak is left out of Q.

    Each closed class gets an exit at one of its states. The mass that leaves there is the class's weight, and
    putting that mass back at the same state makes the time spent in the class proportional to its stationary law.
    """
    moves, n = active(generator.off_diagonal), generator.size
    pattern = SymbolicFactorization(moves)
    classes, count = pattern.classes, int(pattern.classes.max()) + 1
    closed = np.ones(count, bool)
    closed[classes[pattern.sources[classes[pattern.sources] != classes[pattern.targets]]]] = False
    doors = np.zeros(count, np.int64)
    doors[classes] = np.arange(n)
    exit_rates = np.zeros(n)
    exit_rates[doors[closed]] = 1.0
    factor = pattern.factor_extended(moves.data, exit_rates)
    shape = factor.solve(exit_rates).where(closed[classes], 1.0)
    law, sojourn = (shape / shape.sums(classes, count)[classes]).where(closed[classes]), np.zeros(n)
    if count > 1:
        spent = factor.solve(initial)
        weights = spent[doors].where(closed)
        law, sojourn = law * (weights / weights.sum())[classes], spent.where(~closed[classes]).floats()
    return Limit(
        law.floats() * initial.sum(),
        rounding(n),
        sojourn,
        int(closed.sum()),
        closed[classes],
        work_of(pattern),
    )
