"""Initial states, drawn from a model's initial distribution."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.models.aliases import ScipyDistribution
from kolmogorov.models.base import Model, is_distribution
from kolmogorov.models.diffusion import DensityStart


def draw_starts(model: Model, random: np.random.Generator, runs: int) -> Array:
    """Return runs × d floats. Initial distributions are independent of each other."""
    start = model.start
    if start is None:
        columns = [
            _draws(value, random, runs)
            if is_distribution(value)
            else np.full(runs, model.scope.constant(value, f"The start of {name}"))
            for name, value in model.initial.items()
        ]
        return np.column_stack(columns).astype(float)
    if isinstance(start, DensityStart):
        density = start.distribution
        draws = np.reshape(density.rvs(runs, random), (runs, len(model.variables)))
        columns = [density.variables.index(name) for name in model.variables]
        return np.ascontiguousarray(draws[:, columns], float)
    totals = np.cumsum(np.maximum(start.probabilities, 0))
    drawn = np.searchsorted(totals, random.random(runs) * totals[-1], "right")
    return np.ascontiguousarray(start.states[drawn], float)


def _draws(distribution: ScipyDistribution, random: np.random.Generator, runs: int) -> Array:
    try:
        return np.asarray(distribution.rvs(size=runs, random_state=random))
    except TypeError:
        # SciPy cannot draw from binom(10.0, p) and its like, whose counts are floats, but it knows their quantiles.
        return np.asarray(distribution.ppf(random.uniform(np.finfo(float).tiny, 1, runs)))
