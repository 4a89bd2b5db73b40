"""Feller's classification of a boundary, from how the drift and the variance across it behave at depth h → 0.

With a drift b away from the boundary and a variance a, the scale density is exp(-∫ 2b/a dh) and the speed density
is 1/(a × scale density). If 2bh/a tends to κ and a goes as hᵐ, these go as h^-κ and h^(κ - m). The boundary is
reached if κ < 1 and m < 2, and can then be left again if κ > m - 1 (Karlin and Taylor, A Second Course in
Stochastic Processes, chapter 15).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.expressions import Expression
from kolmogorov.expressions.orders import CONSTANT, NOTHING, Order, Term, combined, leading_terms
from kolmogorov.expressions.symbolic import product, total
from kolmogorov.models.equation import StochasticEquation

LINEAR: Order = (1.0, 0.0)

# κ is a ratio of rounded numbers, so a value this near to a threshold is on it.
_RATIO_ROUNDING = 1e-12
# Where there is no expansion, exponents are fitted between depths that fall by this factor.
_PROBE_STEP = 4.0
_PROBE_DEPTHS = _PROBE_STEP ** -np.arange(300.0)
# Nearer to a foot than this share of its size, a depth has too few digits.
_LEAST_RELATIVE_DEPTH = 1e-12
# The exponents have settled if the deepest few agree to within the slack, and are then taken for round numbers.
_SETTLED_STEPS = 4
_SLACK = 1e-4
# Past this exponent every boundary is of the same class, so it need not settle.
_STEEP = 3.0
_ZERO = Term(NOTHING, 0.0)


class Approach(NamedTuple):
    """The leading terms in the depth of the drift away from a boundary, and of the variance across it."""

    drift: Term
    variance: Term

    @property
    def noisy(self) -> bool:
        """Whether there is any noise across the boundary next to it."""
        return self.variance.coefficient > 0

    @property
    def ratio(self) -> float:
        """Feller's ratio κ, which may be infinite."""
        order = combined(combined(self.drift.order, LINEAR), self.variance.order, -1)
        if not self.drift.coefficient or (self.noisy and order > CONSTANT):
            return 0.0
        if not self.noisy or order < CONSTANT:
            return math.copysign(math.inf, self.drift.coefficient)
        return 2 * self.drift.coefficient / self.variance.coefficient

    @property
    def mass_power(self) -> float:
        """With no flux through the boundary, the mass within a small depth goes as this power of it."""
        return self.ratio - (self.variance.order[0] - 1)

    @property
    def kind(self) -> str:
        """`"regular"`, `"exit"`, `"entrance"` or `"unreachable"`; or one of two special cases.

        A `"sticky"` boundary is regular, but drift and variance both vanish on it. Next to a `"still"` one
        nothing moves at all.
        """
        if not (self.noisy or self.drift.coefficient):
            return "still"
        drift_vanishes = self.drift.order > CONSTANT
        unreached = "entrance" if self.drift.coefficient > 0 and not drift_vanishes else "unreachable"
        if self.ratio == -math.inf:
            # The drift outweighs the noise, and takes the time ∫ dh/|b| to arrive.
            return "exit" if _integrable(combined(CONSTANT, self.drift.order, -1)) else unreached
        if self.ratio > 1 - _RATIO_ROUNDING or not _integrable(combined(LINEAR, self.variance.order, -1)):
            return unreached
        if self.mass_power <= _RATIO_ROUNDING * abs(self.ratio):
            return "exit"
        return "sticky" if self.variance.order > CONSTANT and drift_vanishes else "regular"


def across(model: StochasticEquation, normal: Array) -> tuple[Expression, Expression]:
    """Return the drift and the variance of `normal @ x`."""
    axes = np.flatnonzero(normal)
    drifts = list(model.drift.values())
    drift = total(product(float(normal[i]), drifts[i]) for i in axes)
    variance = total(
        product(float(normal[i] * normal[j]), model.covariance[i][j]) for i in axes for j in axes
    )
    return drift, variance


def approaches(
    model: StochasticEquation,
    normal: Array,
    feet: Array,
    times: Sequence[float] | Array,
    direction: Array | None = None,
) -> list[Approach]:
    """Return the approach to each of the n × d `feet` on a boundary, at each time in turn.

    `normal` points inward. So does the `direction` along which the feet are approached, by default the same.
    """
    direction = normal if direction is None else direction
    direction = direction / (normal @ direction)
    points = np.tile(feet, (len(times), 1))
    when = np.repeat(np.asarray(times, float), len(feet))
    values = model.scope.values(points, when)
    slopes = {name: slope for name, slope in zip(model.variables, direction.tolist(), strict=True) if slope}
    drifts, variances = (
        [
            term or _probed(model, tree, points[k], direction, float(when[k]))
            for k, term in enumerate(leading_terms(tree, values, slopes, len(points)))
        ]
        for tree in across(model, normal)
    )
    return [Approach(drift, variance) for drift, variance in zip(drifts, variances, strict=True)]


def _integrable(order: Order) -> bool:
    """Whether a term of this order has a finite integral from depth 0."""
    return order > (-1.0, 1.0)


def _probed(model: StochasticEquation, tree: Expression, foot: Array, direction: Array, t: float) -> Term:
    """The leading term of an expression with no expansion, from its values as deep as floats resolve."""
    # Depths are powers of two, which a foot away from 0 takes on without rounding until they near its last digit.
    size = float(np.abs(foot[direction != 0] / direction[direction != 0]).max())
    depths = _PROBE_DEPTHS * 2.0 ** math.frexp(size)[1]
    depths = depths[depths > _LEAST_RELATIVE_DEPTH * size]
    values = model.scope.evaluate(tree, foot + depths[:, None] * direction, t)
    is_sound = np.isfinite(values) & (np.abs(values) > np.finfo(float).tiny)
    sound = np.flatnonzero(is_sound)[-_SETTLED_STEPS - 1 :]
    if not sound.size or np.isnan(values[-_SETTLED_STEPS:]).all():
        # An expression with no value is reported by whatever goes there.
        return _ZERO
    depths = depths[sound]
    values = values[sound]
    with np.errstate(invalid="ignore"):
        powers = np.log(values[1:] / values[:-1]) / np.log(depths[1:] / depths[:-1])
    if len(powers) == _SETTLED_STEPS:
        power = round(float(powers[-1]), 3)
        if np.abs(powers - power).max() > _SLACK:
            power = float(powers[-1])
        if np.abs(powers - power).max() <= _SLACK:
            return Term((power, 0.0), float(values[-1] / depths[-1] ** power))
        if powers.min() > _STEEP:
            return _ZERO
    raise ModelError(
        f"The boundary at {model.scope.describe(foot)} cannot be classified: next to it, {tree} does not settle "
        "to a power of the distance. Simplify it there, or move the end of the domain inward."
    )
