"""Resets of the moments. A reset x → g(x) takes the covariance to G Σ Gᵀ, with G the Jacobian of g."""

from __future__ import annotations

import numpy as np

from kolmogorov._util.arrays import BoolArray, FloatArray
from kolmogorov.errors import ModelError, SolverError, quote
from kolmogorov.expressions import Call, Expression, walk
from kolmogorov.expressions.switching import ROUNDINGS, is_stepwise
from kolmogorov.expressions.symbolic import derivative
from kolmogorov.models.resets import ResetRules, cascade
from kolmogorov.moments.equations import MomentEquations

# A new value may miss its bounds by this share of the largest count, as the state before it is not exact.
_BOUNDS_SLACK = 1e-9


class MomentResets:
    """Fires a chain's resets along one trajectory, which starts with the unknowns `y` at the time `t`."""

    def __init__(self, equations: MomentEquations, rules: ResetRules, t: float, y: FloatArray) -> None:
        self._equations = equations
        self._ode = ode = equations.ode
        self._rules = rules
        self._conditions = ode.function(rules.conditions)
        self._moving = {
            name for name, fixed in zip(ode.model.variables, ode.constant, strict=True) if not fixed
        }
        for condition in rules.conditions:
            self._check_condition(condition)
        self._held = self._holding(y[None], t)
        if t == 0 and ode.model.start is None:
            self._held &= ~rules.fire_at_start[:, None]

    def fire(self, t: float, y: FloatArray) -> FloatArray:
        """Return the unknowns after the resets that hold now, and did not after the last call."""
        after = cascade(self._held, y[None], t, holding=self._holding, assigned=self._assigned)
        self._held = self._holding(after, t)
        return np.asarray(after[0])

    def _holding(self, rows: FloatArray, t: float) -> BoolArray:
        """Which conditions hold for the one row of unknowns, resets × 1."""
        (y,) = rows
        self._check_certain(y)
        return np.asarray(self._conditions(t, self._equations.mean(y))[:, None] != 0)

    def _assigned(self, k: int, rows: FloatArray, t: float) -> FloatArray:
        """The one row of unknowns after reset k."""
        ode = self._ode
        assignments = self._rules.assignments[k]
        before, covariance = self._equations.unpack(rows[0])
        after = before.copy()
        after[list(assignments)] = ode.function(list(assignments.values()))(t, before)
        if not (np.abs(ode.inside(after) - after) <= _BOUNDS_SLACK * (1 + before.max())).all():
            raise ModelError(
                f"A reset at {ode.place(t, before)} leads to {ode.place(t, after)}, which is no state. "
                "Keep its values from 0 to their limits, for example with max or min."
            )
        if not self._equations.with_covariance:
            return after[None]
        jacobian = np.eye(ode.size)
        for column, tree in assignments.items():
            gradient = [derivative(_unrounded(tree), name) for name in ode.model.variables]
            jacobian[column] = ode.function(gradient)(t, before)
        return self._equations.pack(after, jacobian @ covariance @ jacobian.T)[None]

    def _check_condition(self, condition: Expression) -> None:
        if self._equations.with_covariance and not self._moving.isdisjoint(condition.names):
            raise _fires_at_random(condition)
        for node in walk(condition):
            if not isinstance(node, Call) or node.operation not in ("==", "!="):
                continue
            if not all(is_stepwise(side, self._moving) for side in node.arguments):
                raise SolverError(
                    f"The reset on {quote(str(condition))} asks for one exact value, which a continuous path "
                    "passes in no time. Write it with >= or <=."
                )

    def _check_certain(self, y: FloatArray) -> None:
        """Refuse a condition on a variable that only resets change, once it has become random."""
        variances = self._equations.covariance(y).diagonal()
        random = {self._ode.model.variables[k] for k in np.flatnonzero(variances > 0)}
        for condition in self._rules.conditions:
            if not random.isdisjoint(condition.names):
                raise _fires_at_random(condition)


def _fires_at_random(condition: Expression) -> SolverError:
    return SolverError(
        f"The reset on {quote(str(condition))} fires at a random time, so the distribution is far from normal. "
        "Use mean_field, solve or simulate."
    )


def _unrounded(tree: Expression) -> Expression:
    """The expression as it looks on the scale of the fluctuations, which is far above one count."""
    if not isinstance(tree, Call):
        return tree
    parts = tuple(map(_unrounded, tree.arguments))
    return parts[0] if tree.operation in ROUNDINGS else Call(tree.operation, parts)
