"""What a chain can never reach, proved from its events: ranges that no event leaves, totals and parities."""

from __future__ import annotations

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.cells import LARGEST, Cells, Finding, firing, nearest
from kolmogorov.expressions import Call, Expression, Number, call
from kolmogorov.expressions.shapes import difference, is_affine
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.models.chain import Chain

# The solver of linear programs meets its constraints to 1e-7.
_SLACK = 1e-6
# Sums with larger weights than this could overflow.
_LARGEST_WEIGHT = 2**20


class Invariants:
    """A set that holds every state that the `seeds` lead to before `stopping` holds.

    `seen` are states known to be reached. Their range is the first guess at each variable's own.
    """

    def __init__(self, chain: Chain, seeds: Array, seen: Array, stopping: Expression | None) -> None:
        self._chain = chain
        self._seeds = seeds
        self._firing = [firing(chain, event, stopping) for event in range(len(chain.rates))]
        d = len(chain.variables)
        reset = np.isin(np.arange(d), [k for new in chain.reset_rules.assignments for k in new])
        self._top = np.minimum(chain.bounds.high, LARGEST)
        self._low = np.where(reset, 0.0, seen.min(axis=0))
        self._high = np.where(reset, self._top, seen.max(axis=0))
        while self._widen():
            pass
        live = [self._may_fire(event, self._low, self._high) for event in range(len(chain.rates))]
        # A reset may move its variables by any amount.
        free = np.eye(d, dtype=np.int64)[reset]
        self._changes = np.vstack([chain.stoichiometry[live], free, -free])

    def search(self, condition: Expression, beyond: Array | None = None) -> Finding:
        """Look for a state of the set that meets the condition; with bounds, only `beyond` their box."""
        low = self._low.copy()
        high = self._high.copy()
        for k in np.flatnonzero(np.isin(self._chain.variables, list(condition.names))):
            least, most = self._range(np.eye(len(low))[k])
            low[k] = max(low[k], least)
            high[k] = min(high[k], most)
        cells = Cells(low[None], high[None])
        return nearest(
            self._chain.scope, self._decided(condition), cells if beyond is None else cells.beyond(beyond)
        )

    def _widen(self) -> bool:
        """Give up each end of a range that some event may pass. Return whether there was one."""
        widened = False
        for event, k in zip(*np.nonzero(self._chain.stoichiometry), strict=True):
            step = self._chain.stoichiometry[event, k]
            low = self._low.copy()
            high = self._high.copy()
            if step > 0 and high[k] < self._top[k]:
                low[k] = max(low[k], high[k] - step + 1)
                if self._may_fire(event, low, high):
                    self._high[k] = self._top[k]
                    widened = True
            elif step < 0 and low[k] > 0:
                high[k] = min(high[k], low[k] - step - 1)
                if self._may_fire(event, low, high):
                    self._low[k] = 0
                    widened = True
        return widened

    def _may_fire(self, event: int, low: Array, high: Array) -> bool:
        return not nearest(self._chain.scope, self._firing[event], Cells(low[None], high[None])).ruled_out

    def _decided(self, tree: Expression) -> Expression:
        """The expression, with numbers for the linear comparisons and the remainders that never change."""
        if not isinstance(tree, Call):
            return tree
        tree = Call(tree.operation, tuple(map(self._decided, tree.arguments)))
        value = None
        if tree.operation in COMPARISONS:
            value = self._fixed_comparison(tree)
        elif tree.operation == "mod":
            value = self._fixed_remainder(*tree.arguments)
        return tree if value is None else Number(value)

    def _fixed_comparison(self, comparison: Call) -> float | None:
        form = self._linear(difference(*comparison.arguments))
        if form is None:
            return None
        weights, constant = form
        least, most = self._range(weights)
        signs = np.arange(np.sign(least + constant), np.sign(most + constant) + 1)
        period = self._period(weights)
        if period and (self._seeds[0] @ weights + constant) % period:
            signs = signs[signs != 0]
        scope = self._chain.scope
        state = self._seeds[0]
        outcomes = {float(scope.evaluate(call(comparison.operation, sign, 0.0), state)) for sign in signs}
        return outcomes.pop() if len(outcomes) == 1 else None

    def _fixed_remainder(self, dividend: Expression, divisor: Expression) -> float | None:
        scope = self._chain.scope
        form = self._linear(dividend)
        if form is None or not divisor.names.isdisjoint(scope.variables):
            return None
        modulus = float(scope.evaluate(divisor, self._seeds[0]))
        if not modulus or self._period(form[0]) % modulus:
            return None
        return float(scope.evaluate(dividend, self._seeds[0]) % modulus)

    def _linear(self, tree: Expression) -> tuple[Array, float] | None:
        """The weights and the constant of an expression that is linear in the variables, with whole weights."""
        scope = self._chain.scope
        if not is_affine(tree, set(scope.variables)):
            return None
        d = len(scope.variables)
        values = scope.evaluate(tree, np.eye(d + 1, d))
        weights = values[:-1] - values[-1]
        return (weights, float(values[-1])) if np.isfinite(values).all() and _whole(weights) else None

    def _period(self, weights: Array) -> int:
        """The greatest common divisor of the differences between values of weights @ x."""
        steps = np.vstack([self._changes, self._seeds - self._seeds[0]]) @ weights.astype(np.int64)
        return int(np.gcd.reduce(steps))

    def _range(self, weights: Array) -> tuple[float, float]:
        return -self._most(-weights), self._most(weights)

    def _most(self, weights: Array) -> float:
        """A bound on weights @ x, for whole weights, where x is a start plus some number of each change."""
        from scipy.optimize import linprog

        if (self._changes @ weights <= 0).all():
            return float((self._seeds @ weights).max())
        to_state = np.hstack([np.eye(len(weights)), self._changes.T])
        capped = self._high < LARGEST
        starts = zip(self._seeds.min(axis=0), self._seeds.max(axis=0), strict=True)
        found = linprog(
            -weights @ to_state,
            A_ub=np.vstack([-to_state, to_state[capped]]),
            b_ub=np.r_[-self._low, self._high[capped]],
            bounds=[*starts, *[(0, None)] * len(self._changes)],
        )
        return float(np.floor(-found.fun + _SLACK * (1 + abs(found.fun)))) if found.status == 0 else np.inf


def _whole(weights: Array) -> bool:
    return bool((weights == np.rint(weights)).all() and np.abs(weights).max() < _LARGEST_WEIGHT)
