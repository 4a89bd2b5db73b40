"""Event location: where within a step the trajectory meets a switch in the state, or a narrow feature of a rate.

An ODE solver assumes smooth rates, and sees them only at the points that it samples. So it is restarted wherever a
rate jumps or bends. A smooth peak or step can be far narrower than a solver's step too. Its centre and its flanks
are watched like switches, and a step is made to end on each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize

from kolmogorov._util.arrays import FloatArray
from kolmogorov.expressions import Call, Expression, call, walk
from kolmogorov.expressions.closures import pointwise
from kolmogorov.expressions.features import feature_centres
from kolmogorov.expressions.shapes import is_affine
from kolmogorov.expressions.switching import gap, switching_functions
from kolmogorov.models.scope import Scope

PointAt: TypeAlias = Callable[[float], tuple[float, FloatArray]]
"""The time and the state, as a function of the solver's clock within a step."""

# The share of a step over which the rate of change of a gap is measured.
_PROBE = 0.01
# The closest approach to a switch is located to this share of the step.
_APPROACH_TOLERANCE = 1e-7
# Enough to reach adjacent floats, unless the time is all but 0.
_MOST_BISECTIONS = 100


class Crossing(NamedTuple):
    """Two adjacent readings of the clock with a switch between them, and whether that belongs to a feature.

    Where the trajectory only comes close to a feature and turns back, both are the time of the closest approach.
    """

    before: float
    after: float
    at_feature: bool


class Switching:
    """The switching functions of a model's `rates` and of the `conditions` of its resets.

    Attributes
    ----------
    side_trees
        Expressions with whole values, which change at a switch and at the centre or a flank of a feature.
    gap_trees
        For each of those, a smooth expression that is zero where it changes.
    """

    def __init__(self, rates: Sequence[Expression], conditions: Sequence[Expression], scope: Scope) -> None:
        variables = set(scope.variables)
        centres = feature_centres(rates, variables, scope.parameters)
        features = [call("sign", tree) for tree in (*centres, *_flanks(rates, centres, variables))]
        switches = switching_functions([*rates, *conditions], variables)
        self.side_trees = list(dict.fromkeys([*switches, *features]))
        self.gap_trees = [gap(side) for side in self.side_trees]
        self._is_feature = np.array([side in features for side in self.side_trees], bool)
        self._sides = pointwise(self.side_trees, scope.variables, scope.parameters)
        self._gaps = pointwise(self.gap_trees, scope.variables, scope.parameters)

    def __bool__(self) -> bool:
        return bool(self.side_trees)

    def sides(self, t: float, x: FloatArray) -> FloatArray:
        """Return on which side of each switch a point lies."""
        return _without_nan(self._sides(t, x))

    def gaps(self, t: float, x: FloatArray) -> FloatArray:
        """Return the signed distance of a point from each switch."""
        return _without_nan(self._gaps(t, x))

    def first_crossing(self, point: PointAt, sides: FloatArray, start: float, end: float) -> Crossing | None:
        """Return where in a step the trajectory first leaves the given `sides`, or grazes a feature."""

        def has_crossed(clock: float) -> bool:
            return bool((self.sides(*point(clock)) != sides).any())

        def located(late: float) -> Crossing:
            before, after = _bisect(has_crossed, start, late)
            reached = self.gaps(*point(start)) * self.gaps(*point(after)) <= 0
            return Crossing(before, after, at_feature=bool((reached & self._is_feature).any()))

        # A gap can pass zero and come back within one step.
        for clock, grazes_feature in sorted(self._closest_approaches(point, start, end)):
            if has_crossed(clock):
                return located(clock)
            if grazes_feature:
                return Crossing(clock, clock, at_feature=True)
        return located(end) if has_crossed(end) else None

    def _closest_approaches(self, point: PointAt, start: float, end: float) -> Iterator[tuple[float, bool]]:
        """Yield when gaps come nearest to zero, for those that head there fast and have one sign at both ends.

        With each time comes whether it takes the trajectory much nearer to a feature than both ends of the step.
        """
        length = end - start
        first = self.gaps(*point(start))
        change = (self.gaps(*point(start + _PROBE * length)) - first) / _PROBE
        approaching = (first * change < 0) & (np.abs(first) < 2 * np.abs(change))
        if not approaching.any():
            return
        last = self.gaps(*point(end))
        for k in np.flatnonzero(approaching & (first * last > 0)):
            nearest = optimize.minimize_scalar(
                lambda share, k=k: self.gaps(*point(start + share * length))[k] / first[k],
                bounds=(0, 1),
                method="bounded",
                options={"xatol": _APPROACH_TOLERANCE},
            )
            is_much_nearer = nearest.fun < min(1.0, last[k] / first[k]) / 2
            yield start + nearest.x * length, bool(self._is_feature[k] and is_much_nearer)


def _flanks(rates: Sequence[Expression], centres: Sequence[Expression], variables: set[str]) -> list[Call]:
    """Expressions that are zero about one width from the centre of a peak with exponential tails.

    The centre alone would not do: a factor may vanish there, as in (X - 5)^2 exp(-(X - 5)^2).
    """
    flanks = []
    for node in (node for rate in rates for node in walk(rate) if isinstance(node, Call)):
        if node.operation not in ("exp", "cosh"):
            continue
        (argument,) = node.arguments
        if not any(part in centres for part in walk(argument)):
            continue
        if node.operation == "cosh":
            flanks += [call("+", argument, 1), call("+", argument, -1)]
        elif not is_affine(argument, variables):
            flanks.append(call("+", argument, 1))
    return flanks


def _bisect(has_crossed: Callable[[float], bool], early: float, late: float) -> tuple[float, float]:
    for _ in range(_MOST_BISECTIONS):
        middle = (early + late) / 2
        if not early < middle < late:
            break
        if has_crossed(middle):
            late = middle
        else:
            early = middle
    return early, late


def _without_nan(values: FloatArray) -> FloatArray:
    """A nan differs from itself, and would count as a switch at every step."""
    return np.where(np.isnan(values), 0.0, values)
