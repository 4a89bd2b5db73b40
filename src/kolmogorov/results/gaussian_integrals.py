"""Expectations of a user's expression under a normal distribution.

With X = centre + R z for a standard normal z, E[f(X)] is an integral over z. An expression depends on X only through
a few affine forms, such as S + I, so z is first rotated to need as few dimensions as those span. The integral is
then taken by a coarse and by a fine rule of `quadrature.normal`, which must agree.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.expressions import Call, Expression, Name, Number, shapes
from kolmogorov.expressions.intervals import enclose_over
from kolmogorov.expressions.switching import switching_functions
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.models.scope import Scope
from kolmogorov.quadrature import normal
from kolmogorov.results.weighted_states import Integrand

# An expression such as log(X) may be undefined on this much of the probability, which is then left out.
NEGLIGIBLE_MASS = 1e-10
# The relative gap allowed between the two rules, by how fast they converge: Gauss's rules on a smooth integrand or
# along one line; rules in a plane that is cut by a switch; and scattered points in more dimensions.
_GAUSS_TOLERANCE = 1e-7
_CUT_PLANE_TOLERANCE = 1e-4
_SCATTERED_TOLERANCE = 1e-3
# The most dimensions in which `normal.smooth_rule` is a product of Gauss's rules.
_MOST_GAUSS_DIMENSIONS = 9
# The variance of a constant is rounding, squared. A gap below this share of the values' size is passed over.
_SQUARED_ROUNDING = 1e-28
# A direction in which the forms vary by less than this share is flat. The root of a covariance has about half the
# digits of a float.
_FLAT_DIRECTION = 1e-7
# The step for the slope of an affine form: so long that no constant in the form swallows it, and exact in binary.
_SLOPE_STEP = 2.0**100
# A conserved total within this share of a threshold is taken to equal it.
_SAME_TOTAL = 1e-9


class _Estimate(NamedTuple):
    """An integral by one rule, with the expression's values and their weights."""

    integral: float
    values: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class GaussianIntegrals:
    """Integrals over the variables `centre + root @ z` of a `scope`; `root` is d × rank."""

    scope: Scope
    time: float | None
    centre: Array
    root: Array

    def expectation(self, tree: Expression, integrand: Integrand, least_size: float = 0.0) -> float:
        """Return the expectation of a function of an expression, or raise if the two rules disagree.

        Their gap is judged against the size of the integrand, or against `least_size` if that is more.
        """
        text = quote(str(tree))
        names = set(self.scope.variables)
        tree = self._with_totals_decided(tree)
        basis = self._basis(list(shapes.affine_parts(tree, names)))
        rank = basis.shape[1]
        switches = [self._switch(switch, basis) for switch in switching_functions([tree], names)]

        def estimate(fine: bool) -> _Estimate:
            points, weights = _rule(rank, switches, fine)
            values, weights = _finite_part(self._values(tree, points, basis), weights, text)
            return _Estimate(float(weights @ integrand(values, weights)), values, weights)

        coarse = estimate(fine=False)
        fine = estimate(fine=True)
        gross = float(fine.weights @ integrand(np.abs(fine.values), fine.weights))
        size = max(least_size, abs(fine.integral), gross)
        rounding = _SQUARED_ROUNDING * float(fine.weights @ fine.values**2) ** 0.5
        if not abs(fine.integral - coarse.integral) <= rule_tolerance(rank, bool(switches)) * size + rounding:
            raise SolverError(
                f"The integral of {text} over the normal distribution does not settle: two rules give "
                f"{coarse.integral:.8g} and {fine.integral:.8g}. It may not exist. Estimate it from draws, with rvs."
            )
        return fine.integral

    def _values(self, tree: Expression, points: Array, basis: Array) -> Array:
        """An expression at standard normal points (... × r), which `basis` (d × r) takes to the variables."""
        return self.scope.evaluate(tree, self.centre + points @ basis.T, self.time)

    def _switch(self, switch: Expression, basis: Array) -> normal.SwitchingFunction:
        """A switching function of the variables, as a function of standard normal points."""

        def values(points: Array) -> Array:
            return self._values(switch, points, basis)

        def may_change(begin: Array, end: Array) -> Array:
            ends = self.centre + np.stack([begin, end]) @ basis.T
            sides = zip(ends.min(axis=0).T, ends.max(axis=0).T, strict=True)
            box = dict(zip(self.scope.variables, sides, strict=True))
            low, high = enclose_over(switch, self.scope.values(self.centre, self.time), box)
            return np.asarray(low != high)

        # The sign or the floor of an affine form only rises or only falls along a line.
        monotone = isinstance(switch, Call) and self._is_affine(switch.arguments[0])
        return normal.SwitchingFunction(values, None if monotone else may_change)

    def _is_affine(self, tree: Expression) -> bool:
        return shapes.is_affine(tree, set(self.scope.variables))

    def _basis(self, forms: list[Expression]) -> Array:
        """The columns of `root`, rotated so that the affine forms depend on as few as can be, and only those."""
        slopes = np.array([self._slopes(form) for form in forms])
        # How much each form would vary if no terms cancelled. Against this, a conserved total is flat.
        gross = np.abs(slopes) @ np.linalg.norm(self.root, axis=1)
        varying = gross > 0
        gradients = (slopes @ self.root)[varying] / gross[varying, None]
        if not gradients.size:
            return self.root[:, :0]
        _, singular_values, directions = np.linalg.svd(gradients, full_matrices=False)
        return np.asarray(self.root @ directions[singular_values > _FLAT_DIRECTION].T)

    def _slopes(self, form: Expression) -> Array:
        """The coefficient of each variable in an affine form."""
        size = len(self.centre)
        # One step along each variable, and the origin last.
        values = self.scope.evaluate(form, _SLOPE_STEP * np.eye(size + 1, size), self.time)
        return np.asarray(np.nan_to_num((values[:-1] - values[-1]) / _SLOPE_STEP, posinf=0.0, neginf=0.0))

    def _with_totals_decided(self, tree: Expression) -> Expression:
        """The expression with comparisons of conserved totals decided, which rounding would otherwise do."""
        if isinstance(tree, Number | Name):
            return tree
        if tree.operation in COMPARISONS:
            difference = shapes.difference(*tree.arguments)
            if self._is_affine(difference) and not self._basis([difference]).size:
                size = np.abs(self._slopes(difference)) @ np.abs(self.centre)
                value = float(self.scope.evaluate(difference, self.centre, self.time))
                if abs(value) <= _SAME_TOTAL * size:
                    value = 0.0
                return Call(tree.operation, (Number(value), Number(0.0)))
        return Call(tree.operation, tuple(map(self._with_totals_decided, tree.arguments)))


def _rule(rank: int, switches: list[normal.SwitchingFunction], fine: bool) -> tuple[Array, Array]:
    """Standard normal points (n × rank) and their weights."""
    if not rank:
        return normal.axis_rule(0)
    if switches:
        return normal.piecewise_rule(rank, switches, fine)
    return normal.smooth_rule(rank, fine)


def rule_tolerance(rank: int, switched: bool) -> float:
    """Return the relative gap allowed between the two rules in `rank` dimensions."""
    if not switched:
        return _GAUSS_TOLERANCE if rank <= _MOST_GAUSS_DIMENSIONS else _SCATTERED_TOLERANCE
    if rank < 2:
        return _GAUSS_TOLERANCE
    return _CUT_PLANE_TOLERANCE if rank == 2 else _SCATTERED_TOLERANCE


def _finite_part(values: Array, weights: Array, text: str) -> tuple[Array, Array]:
    """The finite values, and their weights scaled to sum to 1. Raises if the others have any weight to speak of."""
    finite = np.isfinite(values)
    left_out = weights[~finite].sum()
    if left_out > NEGLIGIBLE_MASS:
        raise InputError(
            f"{text} is not finite where the normal distribution, which spreads over the whole line, has mass "
            f"{left_out:.1g}. Guard it there, for example with max."
        )
    return values[finite], weights[finite] / weights[finite].sum()
