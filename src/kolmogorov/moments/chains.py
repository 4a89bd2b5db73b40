"""The rate equations of a chain with propensities a_k and changes ν_k:

    f = Σ_k a_k ν_k        B = Σ_k a_k ν_k ν_kᵀ

A propensity that is a Python function gives its own values. Its formula, where that can be traced, gives its
derivatives and shows its switches and narrow features.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kolmogorov._util.arrays import EPS, FloatArray
from kolmogorov.errors import ModelError, SolverError, quote, warn
from kolmogorov.expressions import Expression, call, substitute
from kolmogorov.expressions.breakpoints import breakpoints_of
from kolmogorov.expressions.switching import switching_functions
from kolmogorov.expressions.symbolic import ZERO, simplify
from kolmogorov.models.chain import Chain
from kolmogorov.models.events import Rate
from kolmogorov.models.jump_process import Box
from kolmogorov.models.tracing import checked_formula
from kolmogorov.moments.rate_equations import BOUNDARY_SLACK, HalfSpace, RateEquations, weighted_sum

# Each switch of a formula is evaluated at every step and restarts the solver, so the cost grows as the square of
# their number. A function with more, as from a long table, is left unread.
_MOST_TRACED_SWITCHES = 200

# Finite differences of the fourth order: the offsets and weights of a central rule, and of one for use near 0.
_CENTRAL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
_FORWARD = np.arange(5), np.array([-25, 48, -36, 16, -3]) / 12
# The first step, as a share of the count. Near EPS^(1/5), truncation and rounding are in balance.
_FIRST_STEP = 2e-4
_SHORTENING = 16
_MOST_SHORTENINGS = 16
# Two differences agree if they are this close, or within the rounding of so many units in the values.
_AGREEMENT = 1e-9
_ROUNDING_UNITS = 50


class ChainRateEquations(RateEquations):
    """The terms are the propensities, and the weights the stoichiometry."""

    model: Chain
    noise_is_given = False

    def __init__(self, chain: Chain) -> None:
        formulas = [_formula(rate) for rate in chain.rates]
        highest = [chain.limits.get(name, np.inf) for name in chain.variables]
        super().__init__(
            chain,
            trees=[ZERO if formula is None else formula for formula in formulas],
            weights=chain.stoichiometry.astype(float),
            bounds=Box(chain.bounds.low.astype(float), np.array(highest, float)),
            resets=chain.reset_rules,
        )
        self._functions = {k: rate for k, rate in enumerate(chain.rates) if rate.tree is None}
        self._unreadable = [k for k, formula in enumerate(formulas) if formula is None]
        self.can_compile = not self._functions
        self._terms = self.function([ZERO if rate.tree is None else rate.tree for rate in chain.rates])

    def terms(self, t: float, x: FloatArray) -> FloatArray:
        rates = self._terms(t, x)
        if self._functions:
            values = self.model.scope.values(x[None], t)
            for k, rate in self._functions.items():
                rates[k] = rate(values, 1)[0]
        return rates

    def terms_in(self, states: FloatArray) -> FloatArray:
        values = self.model.scope.values(states)
        return np.transpose([rate(values, len(states)) for rate in self.model.rates])

    def gradients(self, t: float, x: FloatArray) -> FloatArray:
        gradients = super().gradients(t, x)
        for k, rate in self._functions.items():
            for j, name in enumerate(self.model.variables):
                # A function may catch an exception where its formula has no value.
                needs_difference = k in self._unreadable or not np.isfinite(gradients[k, j])
                if needs_difference and name in rate.names:
                    gradients[k, j] = _finite_difference(rate, t, x, j)
        return gradients

    def noise(self, t: float, x: FloatArray) -> FloatArray:
        # A rate such as X*(X - 1) dips below zero between two counts.
        return (self.weights.T * np.maximum(self.terms(t, x), 0)) @ self.weights

    def noise_tree(self, i: int, j: int) -> Expression:
        rates = [call("max", tree, 0) for tree in self.trees]
        return weighted_sum(rates, self.weights[:, i] * self.weights[:, j])

    def nonnegative_trees(self) -> list[Expression]:
        return self.trees

    def typical_variance(self, size: float) -> float:
        return size  # As for a Poisson count.

    def directions(self, near: FloatArray) -> FloatArray:
        # An event whose rate constant is 0 breaks no conservation.
        can_fire = [
            k in self._functions or simplify(substitute(tree, self.model.parameters)) != ZERO
            for k, tree in enumerate(self.trees)
        ]
        return self.weights[can_fire]

    def breakpoints(self, states: FloatArray, t0: float, t1: float) -> FloatArray:
        of_resets = breakpoints_of(self.model.reset_rules.trees, self.model.scope.values(states), t0, t1)
        return np.union1d(self.model.breakpoints(states, t0, t1), of_resets)

    def half_spaces(self) -> Iterator[HalfSpace]:
        for axis, low, high in zip(np.eye(self.size), *self.bounds, strict=True):
            yield HalfSpace(axis, low)
            if np.isfinite(high):
                yield HalfSpace(-axis, -high)

    def check(self, t: float, x: FloatArray, peaks: FloatArray) -> None:
        chain = self.model
        slack = BOUNDARY_SLACK * np.maximum(peaks, 1.0)
        above = x > self.bounds.high + slack
        if above.any():
            k = above.argmax()
            raise SolverError(
                f"The mean-field path passes the limit of {chain.variables[k]}, {self.bounds.high[k]:g}, near "
                f"{self.place(t, x)}, and the ODE has no hard cap. Raise the limit, let the rates fall to zero "
                "smoothly there, or use solve."
            )
        state = self.inside(x)
        rates = self.terms(t, state)
        below = x < self.bounds.low - slack
        if ((rates >= 0) & (rates < np.inf)).all() and not below.any():
            return
        # The model itself is at fault only if the counts on both sides show it.
        corners = np.array([np.floor(state), np.ceil(state)], np.int64)
        at_corners = chain.rates_at(corners, t)
        if chain.faults(corners, at_corners).all(axis=1).any():
            chain.check_rates(corners, at_corners, t)
        if not np.isfinite(rates).all():
            event = list(chain.events)[np.isfinite(rates).argmin()]
            raise ModelError(
                f"The rate of event {quote(event)} has no finite value at {self.place(t, x)}. "
                "The ODE needs rates that are defined between whole counts too. Write it so, or use solve."
            )
        if below.any():
            raise SolverError(
                f"The mean-field path takes {chain.variables[below.argmax()]} below zero near "
                f"{self.place(t, x)}. Let the rates that use it up fall to zero with it, or use solve."
            )

    def warn_of_unreadable_rates(self) -> None:
        for k in self._unreadable:
            rate = self._functions[k]
            variables = [name for name in self.model.variables if name in rate.names]
            if variables and rate.breakpoints is None:
                warn(
                    f"The rate of event {quote(rate.event)} is a function of {', '.join(variables)} whose "
                    "formula cannot be read, so a narrow peak between the steps of the ODE would be missed. "
                    "Write it as text, or with arithmetic and NumPy's functions alone. If it has no such peak, "
                    "say so with Event(change, rate, breakpoints=[])."
                )


def _formula(rate: Rate) -> Expression | None:
    """The expression of a rate, or None for a Python function that cannot be read."""
    if rate.tree is not None:
        return rate.tree
    tree = checked_formula(rate, fixed_parameters=True)
    if tree is None or len(switching_functions([tree], set(rate.scope.variables))) > _MOST_TRACED_SWITCHES:
        return None
    return tree


def _finite_difference(rate: Rate, t: float, x: FloatArray, column: int) -> float:
    """The derivative of a Python function, from ever shorter steps until two agree as well as rounding lets them."""
    # A power of two adds to the count without rounding.
    step = 2.0 ** np.floor(np.log2(_FIRST_STEP * max(x[column], 1.0)))
    best = np.nan
    least_disagreement = np.inf
    for _ in range(_MOST_SHORTENINGS):
        offsets, weights = _CENTRAL if x[column] >= 4 * step else _FORWARD
        points = np.tile(x, (2 * len(offsets), 1))
        points[:, column] += step * np.concatenate([offsets, 2 * offsets])
        values = rate(rate.scope.values(points, t), len(points)).reshape(2, -1)
        fine, coarse = values @ weights / (step, 2 * step)
        rounding = _ROUNDING_UNITS * EPS * np.abs(values).max() / step
        if abs(fine - coarse) <= _AGREEMENT * abs(fine) + rounding:
            return float(fine)
        disagreement = abs(fine - coarse) / max(abs(fine), abs(coarse))
        if not disagreement >= least_disagreement:
            best = fine
            least_disagreement = disagreement
        step /= _SHORTENING
        if step < _SHORTENING * EPS * x[column]:
            break
    return float(best)
