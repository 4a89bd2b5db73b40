"""The first point along a line at which a condition on one variable holds.

Interval bounds rule out the stretches in which it does not, so no target is too far or too narrow to be found.
"""

import math

import numpy as np

from kolmogorov._util.arrays import EPS
from kolmogorov.discretization.elements.sampling import FARTHEST, outward
from kolmogorov.errors import SolverError, quote
from kolmogorov.expressions import Expression, call
from kolmogorov.expressions.intervals import enclose_over
from kolmogorov.models.scope import Scope

# Each round cuts so many of the nearest stretches, each into so many.
_BATCH = 256
_CUTS = 16
_MOST_ROUNDS = 400
# Samples on every scale of floats, for the stretches far from the start and close to 0.
_SCALES = np.r_[0.0, np.geomspace(1e-300, 1e300, 301), -np.geomspace(1e-300, 1e300, 301)]


def first_crossing(scope: Scope, condition: Expression, start: float, end: float) -> float | None:
    """Return the point nearest `start`, up to `end`, at which the condition holds or begins to; None if none."""
    sign = math.copysign(1.0, end - start)
    x = np.unique(np.clip(np.r_[outward(start, end), _SCALES, end], min(start, end), max(start, end)))
    x = x[np.abs(x) <= FARTHEST][:: int(sign)]
    near = x[:-1]
    far = x[1:]
    truth = call("not", call("not", condition))
    for _ in range(_MOST_ROUNDS):
        ranges = {scope.variables[0]: (np.minimum(near, far), np.maximum(near, far))}
        surely, perhaps = enclose_over(truth, scope.parameters, ranges)
        kept = np.flatnonzero(perhaps > 0)
        if not kept.size:
            return None
        if surely[kept[0]] or abs(far[kept[0]] - near[kept[0]]) <= 2 * EPS * abs(far[kept[0]]) + 1e-300:
            return _roundest(float(near[kept[0]]), float(far[kept[0]]), bool(surely[kept[0]]))
        # Nothing beyond a stretch in which it surely holds can be the first.
        kept = kept[: np.append(surely[kept] > 0, True).argmax() + 1]
        edges = np.linspace(near[kept[:_BATCH]], far[kept[:_BATCH]], _CUTS + 1, axis=1)
        near = np.r_[edges[:, :-1].ravel(), near[kept[_BATCH:]]]
        far = np.r_[edges[:, 1:].ravel(), far[kept[_BATCH:]]]
    raise SolverError(
        f"Cannot tell whether {quote(str(condition))} holds near {scope.variables[0]}={near[0]:.6g}: its two "
        f"sides are too nearly equal there. Solve it for the variable, as in '{scope.variables[0]} >= 1'."
    )


def _roundest(near: float, far: float, surely: bool) -> float:
    """A crossing within rounding of a round number belongs exactly there."""
    place = near if surely else far
    rounded = float(f"{place:.13g}")
    if abs(place) <= 1e-299:
        return 0.0
    return rounded if abs(rounded - place) <= 8 * EPS * abs(place) else place
