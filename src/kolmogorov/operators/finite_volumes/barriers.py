"""Lines inside the domain that the process never crosses, because its noise dies out on them.

A grid would let a little mass through, and in the long run a little is everything.
"""

import dataclasses
import math

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.expressions.symbolic import derivative
from kolmogorov.model.diffusion import Diffusion
from kolmogorov.model.walls import Wall, rule_at
from kolmogorov.numerics.cutting import changes
from kolmogorov.operators.finite_volumes.reach import outward

_MOST_CANDIDATES = 20


def barriers(model: Diffusion, start: Array) -> list[Wall]:
    """Return the nearest such lines around the n × d states of the start. With two variables only axes are tried."""
    found = []
    for k, name in enumerate(model.variables):
        for side, end in enumerate(model.domain[name]):
            sign, origin = 1 - 2 * side, float(start[:, k].max() if side else start[:, k].min())
            places = np.append(_dips(model, origin, end), 0.0)
            places = places[(sign * (origin - places) > 0) & (sign * (places - end) > 0)]
            for place in places[np.argsort(np.abs(places - origin))][:_MOST_CANDIDATES]:
                wall = Wall(name, side, sign * np.eye(start.shape[1])[k], sign * float(place))
                if (
                    _is_quiet(model, start[0], k, place)
                    and rule_at(model, wall, [wall], None) == "unreachable"
                ):
                    found.append(dataclasses.replace(wall, rule="unreachable"))
                    break
    return [] if any(wall.rule == "periodic" for wall in model.walls) else found


def _dips(model: Diffusion, origin: float, end: float) -> Array:
    """Where the variance of a single variable turns."""
    variance, name = model.covariance[0][0], model.variables[0]
    if len(model.variables) > 1 or name not in variance.names:
        return np.empty(0)
    try:
        slope = derivative(variance, name)
    except ModelError:
        return np.empty(0)
    x = np.unique(outward(origin, end))
    x = x[np.abs(x - origin) < 1e6 * (1 + abs(origin))] if math.isinf(end) else x
    if len(x) < 2:
        return np.empty(0)
    return changes(lambda x: 1.0 * (model.scope.evaluate(slope, x[:, None]) > 0), x)


def _is_quiet(model: Diffusion, state: Array, k: int, place: float) -> bool:
    states = np.array([state, state])
    states[1, k] = place
    typical, there = model.coefficients(states)[1][:, k, k]
    return bool(typical > 0 and abs(there) <= 1e-24 * typical)
