"""A chain or a diffusion seen as a drift and a noise on continuous states."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import InputError, ModelError, SolverError, quote
from kolmogorov.expressions import Expression, Number, call, substitute
from kolmogorov.expressions.breakpoints import breakpoints_of
from kolmogorov.expressions.closures import pointwise
from kolmogorov.expressions.features import feature_centres
from kolmogorov.expressions.switching import gap, switching_functions
from kolmogorov.expressions.symbolic import derivative, simplify
from kolmogorov.models.base import Model, is_distribution, require_model
from kolmogorov.models.chain import Chain
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.events import Rate

# Differences of the fourth order: the offsets and weights of a central rule, and of one for use at a wall.
_CENTRAL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
_FORWARD = np.arange(5), np.array([-25, 48, -36, 16, -3]) / 12
_MOST_SHORTENINGS = 16


class RateEquations:
    """The drift is `weights.T @ terms`. Callers set `np.errstate`, and check that values are finite.

    Attributes
    ----------
    box
        2 × d: the lowest and the highest value of each variable.
    held
        Which variables no event changes. Only resets do, as with a parameter that an SBML event sets.
    marks
        A function of (t, x) with whole values, which change where a rule jumps or bends in the state,
        and in the middle of each smooth feature.
    gaps
        A function of (t, x) whose values pass zero where marks change.
    features
        Those of the gaps that belong to a smooth peak or step, which may be far narrower than a solver's step.
    """

    SLACK = 1e-6
    """How far the path may pass a boundary, as a share of the largest size that the variable has had."""

    box: Array
    has_formulas = True

    def __init__(self, model: Model, trees: Sequence[Expression], weights: Array, others: Any) -> None:
        self.model, self.trees, self.weights = model, list(trees), weights
        self.size = len(model.variables)
        self.periodic = np.zeros(self.size, bool)
        self.held = np.zeros(self.size, bool)
        self._terms = self.function(trees)
        centres = feature_centres(trees, set(model.variables), model.parameters)
        marks = switching_functions([*trees, *others], set(model.variables))
        self.mark_trees = list(dict.fromkeys([*marks, *(call("sign", centre) for centre in centres)]))
        self.gap_trees = [gap(mark) for mark in self.mark_trees]
        self.marks = self.function(self.mark_trees)
        self.gaps = self.function(self.gap_trees)
        self.features = self.function(centres)

    def function(self, trees: Sequence[Expression]) -> Callable[[float, Array], Array]:
        """Return the function of (t, x) that evaluates expressions of this model."""
        return pointwise(trees, self.model.variables, self.model.parameters)

    def inside(self, x: Array) -> Array:
        """Return the state in the domain that `x` stands for."""
        return np.asarray(np.minimum(np.maximum(x, self.box[0]), self.box[1]))

    def terms(self, t: float, x: Array) -> Array:
        """Return a chain's rates, or a diffusion's drifts."""
        return self._terms(t, x)

    def drift(self, t: float, x: Array) -> Array:
        """Return dx/dt."""
        return np.asarray(self.terms(t, x) @ self.weights)

    def slopes(self, t: float, x: Array) -> Array:
        """Return the derivatives of the terms, terms × d."""
        places, values = self._derivatives
        found = np.zeros((len(self.trees), self.size))
        found.flat[places] = values(t, x)
        return found

    def jacobian(self, t: float, x: Array) -> Array:
        """Return the derivatives of the drift, d × d."""
        return np.asarray(self.weights.T @ self.slopes(t, x))

    def noise(self, t: float, x: Array) -> Array:
        """Return the covariance that a unit of time adds, d × d."""
        raise NotImplementedError

    def directions(self, near: Array) -> Array:
        """Return rows that span all the ways in which the state can move."""
        raise NotImplementedError

    def breaks(self, states: Array, t0: float, t1: float) -> Array:
        """Return the times in (t0, t1] that leave no switch or pulse in the `states` unseen."""
        raise NotImplementedError

    def check(self, t: float, x: Array, sizes: Array) -> None:
        """Refuse a state on the path at which the ODE no longer stands for the model."""
        raise NotImplementedError

    def bounds(self) -> Iterator[tuple[Array, float]]:
        """Yield the conditions `normal @ x >= offset` that `check` holds the path to."""
        raise NotImplementedError

    def start(self, spread: bool) -> tuple[Array, Array]:
        """Return the mean at the start, and the covariance if `spread` asks for it."""
        model = self.model
        if model.start is not None:
            weights = model.start.probabilities / model.start.probabilities.sum()
            mean = weights @ model.start.states
            centred = model.start.states - mean
            return mean, centred.T @ (centred * weights[:, None])
        moments = np.zeros((2, self.size))
        for k, (name, value) in enumerate(model.initial.items()):
            if is_distribution(value):
                moments[:, k] = value.mean(), value.var() if spread else 0.0
            else:
                moments[0, k] = model.scope.constant(value, f"The start of {name}")
            if not np.isfinite(moments[:, k]).all():
                raise ModelError(f"The start of {name} has no finite mean or variance. Give a lighter tail.")
        return moments[0], np.diag(moments[1])

    def place(self, t: float, x: Array) -> str:
        """Return a point of the path as it reads in a message."""
        values = (f"{name}={value:.6g}" for name, value in zip(self.model.variables[:10], x, strict=False))
        return f"t={t:.6g} ({', '.join(values)})"

    @cached_property
    def _derivatives(self) -> tuple[list[int], Callable[[float, Array], Array]]:
        found = {
            k * self.size + j: derivative(tree, name)
            for k, tree in enumerate(self.trees)
            for j, name in enumerate(self.model.variables)
            if name in tree.names
        }
        return list(found), self.function(list(found.values()))


class ChainRateEquations(RateEquations):
    """Drift Σ rate·change and noise Σ rate·change·changeᵀ."""

    model: Chain

    def __init__(self, chain: Chain) -> None:
        trees = [Number(0.0) if rate.tree is None else rate.tree for rate in chain.rates]
        super().__init__(chain, trees, chain.stoichiometry.astype(float), chain.reset_rules.conditions)
        self.box = np.array([chain.bounds.low, [chain.limits.get(k, np.inf) for k in chain.variables]], float)
        self._functions = {k: rate for k, rate in enumerate(chain.rates) if rate.tree is None}
        self.has_formulas = not self._functions
        self.held = np.asarray(~self.weights.any(axis=0))

    def terms(self, t: float, x: Array) -> Array:
        rates = self._terms(t, x)
        if self._functions:
            values = self.model.scope.values(x[None], t)
            for k, rate in self._functions.items():
                rates[k] = rate(values, 1)[0]
        return rates

    def slopes(self, t: float, x: Array) -> Array:
        found = super().slopes(t, x)
        for k, rate in self._functions.items():
            for j, name in enumerate(self.model.variables):
                if name in rate.names:
                    found[k, j] = self._difference(rate, t, x, j)
        return found

    def _difference(self, rate: Rate, t: float, x: Array, column: int) -> float:
        """The slope of a Python function, from ever shorter steps until two agree as well as rounding lets them."""
        step = 2.0 ** np.floor(np.log2(2e-4 * max(x[column], 1.0)))
        best, least = np.nan, np.inf
        for _ in range(_MOST_SHORTENINGS):
            offsets, weights = _CENTRAL if x[column] >= 4 * step else _FORWARD
            points = np.tile(x, (2 * len(offsets), 1))
            points[:, column] += step * np.concatenate([offsets, 2 * offsets])
            values = rate(self.model.scope.values(points, t), len(points)).reshape(2, -1)
            fine, coarse = values @ weights / (step, 2 * step)
            rounding = 50 * EPS * np.abs(values).max() / step
            if abs(fine - coarse) <= 1e-9 * abs(fine) + rounding:
                return float(fine)
            doubt = abs(fine - coarse) / max(abs(fine), abs(coarse))
            if not doubt >= least:
                best, least = fine, doubt
            step /= 16
            if step < 16 * EPS * x[column]:
                break
        return float(best)

    def noise(self, t: float, x: Array) -> Array:
        # A rate such as X*(X - 1) dips below zero between two counts.
        return np.asarray((self.weights.T * np.maximum(self.terms(t, x), 0)) @ self.weights)

    def directions(self, near: Array) -> Array:
        fixed = [simplify(substitute(tree, self.model.parameters)) for tree in self.trees]
        return self.weights[[k in self._functions or tree != Number(0.0) for k, tree in enumerate(fixed)]]

    def breaks(self, states: Array, t0: float, t1: float) -> Array:
        resets = breakpoints_of(self.model.reset_rules.trees, self.model.scope.values(states), t0, t1)
        return np.union1d(self.model.breakpoints(states, t0, t1), resets)

    def bounds(self) -> Iterator[tuple[Array, float]]:
        for axis, limit in zip(np.eye(self.size), self.box[1], strict=True):
            yield axis, 0.0
            if np.isfinite(limit):
                yield -axis, -limit

    def check(self, t: float, x: Array, sizes: Array) -> None:
        chain, slack, near = self.model, self.SLACK * np.maximum(sizes, 1.0), self.inside(x)
        for k in np.flatnonzero(x > self.box[1] + slack)[:1]:
            raise SolverError(
                f"The mean-field path passes the limit of {chain.variables[k]}, {self.box[1, k]:g}, near "
                f"{self.place(t, x)}, and the ODE has no hard cap. Raise the limit, let the rates fall to zero "
                "smoothly there, or use solve."
            )
        rates, below = self.terms(t, near), x < -slack
        wrong = ~((rates >= 0) & (rates < np.inf))
        if not (wrong.any() or below.any()):
            return
        # The model itself is at fault only if the counts on both sides show it.
        corners = np.array([np.floor(near), np.ceil(near)], np.int64)
        at_corners = chain.rates_at(corners, t)
        if chain.faults(corners, at_corners).all(axis=1).any():
            chain.check_rates(corners, at_corners, t)
        for k in np.flatnonzero(~np.isfinite(rates))[:1]:
            raise ModelError(
                f"The rate of event {quote(list(chain.events)[k])} has no finite value at {self.place(t, x)}. "
                "The ODE needs rates that are defined between whole counts too. Write it so, or use solve."
            )
        for k in np.flatnonzero(below)[:1]:
            raise SolverError(
                f"The mean-field path takes {chain.variables[k]} below zero near {self.place(t, x)}. "
                "Let the rates that use it up fall to zero with it, or use solve."
            )


class DiffusionRateEquations(RateEquations):
    """The Itô drift and the covariance."""

    model: Diffusion

    def __init__(self, model: Diffusion) -> None:
        super().__init__(model, list(model.drift.values()), np.eye(len(model.variables)), ())
        self.box = np.array([model.domain[name] for name in model.variables]).T
        self.periodic = np.array([model.boundaries[name][0] == "periodic" for name in model.variables])
        self._covariance = self.function([tree for row in model.covariance for tree in row])

    def inside(self, x: Array) -> Array:
        if self.periodic.any():
            low, high = self.box[:, self.periodic]
            x = x.copy()
            x[self.periodic] = low + (x[self.periodic] - low) % (high - low)
        return super().inside(x)

    def noise(self, t: float, x: Array) -> Array:
        return self._covariance(t, x).reshape(self.size, self.size)

    def directions(self, near: Array) -> Array:
        # No table says what is conserved, so look at the drift and the noise in scattered states.
        random = np.random.default_rng(0)
        shifts = random.normal(size=(60, self.size)) * 10 ** random.uniform(-3, 1, (60, 1))
        points = [self.inside(near + shift * np.where(near == 0, 1, near)) for shift in shifts]
        rows = np.concatenate([[self.drift(0.0, x), *self.noise(0.0, x)] for x in points])
        return np.asarray(rows[np.isfinite(rows).all(axis=1)])

    def breaks(self, states: Array, t0: float, t1: float) -> Array:
        return breakpoints_of(self.model.trees, self.model.scope.values(states), t0, t1)

    def bounds(self) -> Iterator[tuple[Array, float]]:
        for wall in self.model.finite_boundaries:
            if wall.rule != "periodic":
                yield np.asarray(wall.normal), wall.offset

    def check(self, t: float, x: Array, sizes: Array) -> None:
        for wall in self.model.finite_boundaries:
            slack = self.SLACK * sizes @ np.abs(wall.normal)
            if wall.rule != "periodic" and x @ wall.normal < wall.offset - slack:
                raise SolverError(
                    f"The mean-field path crosses the boundary {wall} near {self.place(t, x)}, and the ODE "
                    "knows no boundary rule. Ask for earlier times, or use solve or simulate."
                )
        if not np.isfinite(self.terms(t, self.inside(x))).all():
            raise ModelError(f"The drift is not finite at {self.place(t, x)}. Mend it, or narrow the domain.")


def rate_equations_of(model: Any, question: str) -> RateEquations:
    """Return the flow of a model that has one."""
    if isinstance(require_model(model), Diffusion):
        return DiffusionRateEquations(model)
    if not isinstance(model, Chain):
        raise InputError(
            f"{question} needs continuous time, and this chain moves in steps. Give the chain that "
            ".discrete(dt) was called on; for Wright-Fisher, give the diffusion example('kimura')."
        )
    if model.stoichiometry is None:
        raise InputError(
            f"{question} needs rates as functions of the counts, and a matrix has none. "
            "Write the chain as events, or use solve."
        )
    return ChainRateEquations(model)


def plane_field(model: Model | None, names: Sequence[str]) -> tuple[Callable[[Array], Array], Array]:
    """Return the drift of two variables as a function of n × 2 points, and their box, for nullclines."""
    flow = rate_equations_of(model, "A plot with nullclines")
    columns = [flow.model.variables.index(name) for name in names]
    start = flow.start(False)[0]
    with np.errstate(all="ignore"):
        ways = flow.directions(start)
    lift = np.eye(2)[columns] if flow.size == 2 else np.linalg.pinv(ways[:, columns]) @ ways
    closed = flow.size == 2 or np.allclose(ways[:, columns] @ lift, ways, atol=1e-9 * np.abs(ways).max())
    if flow.model.depends_on_time or not closed:
        raise InputError(
            f"The drift of {' and '.join(names)} depends on {'the time' if closed else 'other variables'} too, "
            "so this plane has no nullclines. Leave nullclines out."
        )

    def drift(points: Array) -> Array:
        states, scope = start + (points - start[columns]) @ lift, flow.model.scope
        if isinstance(flow.model, Chain):
            terms = [rate(scope.values(states), len(states)) for rate in flow.model.rates]
        else:
            terms = [scope.evaluate(tree, states) for tree in flow.trees]
        with np.errstate(all="ignore"):
            return np.asarray(np.transpose(terms) @ flow.weights[:, columns])

    return drift, flow.box[:, columns]
