"""Initial states, drawn from a model's initial law."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.models.base import Model, is_distribution


def draw_starts(model: Model, random: np.random.Generator, runs: int) -> Array:
    """Return runs × d floats. Initial distributions are independent of each other."""
    start = model.start
    if start is None:
        columns = [
            value.rvs(size=runs, random_state=random)
            if is_distribution(value)
            else np.full(runs, model.scope.constant(value, f"The start of {name}"))
            for name, value in model.initial.items()
        ]
        return np.column_stack(columns).astype(float)
    law = getattr(start, "law", None)
    if law is not None:
        draws = np.reshape(law.rvs(runs, random), (runs, len(model.variables)))
        return np.ascontiguousarray(draws[:, [law.variables.index(name) for name in model.variables]], float)
    totals = np.cumsum(np.maximum(start.probabilities, 0))
    return np.ascontiguousarray(
        start.states[np.searchsorted(totals, random.random(runs) * totals[-1], "right")], float
    )
