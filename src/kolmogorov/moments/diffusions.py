"""The rate equations of a diffusion dX = f dt + σ dW, in Itô's sense: the drift f, and the noise B = σσᵀ."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import ModelError, SolverError
from kolmogorov.expressions import Expression
from kolmogorov.expressions.breakpoints import breakpoints_of
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.jump_process import Box
from kolmogorov.moments.rate_equations import BOUNDARY_SLACK, HalfSpace, RateEquations

# The directions of motion are sampled in this many states, at relative distances between these powers of ten.
# A direction that the samples miss is caught at the equilibrium.
_SAMPLED_STATES = 60
_SAMPLED_DECADES = (-3, 1)


class DiffusionRateEquations(RateEquations):
    """The terms are the drifts themselves."""

    model: Diffusion
    noise_is_given = True

    def __init__(self, model: Diffusion) -> None:
        low, high = np.array([model.domain[name] for name in model.variables], float).T
        super().__init__(model, list(model.drift.values()), np.eye(len(model.variables)), Box(low, high))
        self.periodic = np.array([model.boundaries[name][0] == "periodic" for name in model.variables])
        self._boundaries = [side for side in model.finite_boundaries if side.rule != "periodic"]
        self._covariance = self.function([tree for row in model.covariance for tree in row])

    def inside(self, x: FloatArray) -> FloatArray:
        if self.periodic.any():
            low = self.bounds.low[self.periodic]
            high = self.bounds.high[self.periodic]
            x = x.copy()
            x[self.periodic] = low + (x[self.periodic] - low) % (high - low)
        return super().inside(x)

    def terms_in(self, states: FloatArray) -> FloatArray:
        return np.transpose([self.model.scope.evaluate(tree, states) for tree in self.trees])

    def noise(self, t: float, x: FloatArray) -> FloatArray:
        return self._covariance(t, x).reshape(self.size, self.size)

    def noise_tree(self, i: int, j: int) -> Expression:
        return self.model.covariance[i][j]

    def nonnegative_trees(self) -> list[Expression]:
        return [self.noise_tree(k, k) for k in range(self.size)]

    def typical_variance(self, size: float) -> float:
        return size**2

    def directions(self, near: FloatArray) -> FloatArray:
        # No stoichiometry says what is conserved, so look at the drift and the noise in scattered states.
        random = np.random.default_rng(0)
        shifts = random.normal(size=(_SAMPLED_STATES, self.size))
        shifts *= 10 ** random.uniform(*_SAMPLED_DECADES, (_SAMPLED_STATES, 1))
        units = np.where(near == 0, 1, near)
        states = [self.inside(near + shift * units) for shift in shifts]
        rows = np.concatenate([[self.drift(0.0, x), *self.noise(0.0, x)] for x in states])
        return np.asarray(rows[np.isfinite(rows).all(axis=1)])

    def breakpoints(self, states: FloatArray, t0: float, t1: float) -> FloatArray:
        return breakpoints_of(self.model.trees, self.model.scope.values(states), t0, t1)

    def half_spaces(self) -> Iterator[HalfSpace]:
        for boundary in self._boundaries:
            yield HalfSpace(np.asarray(boundary.normal), boundary.offset)

    def check(self, t: float, x: FloatArray, peaks: FloatArray) -> None:
        for boundary in self._boundaries:
            slack = BOUNDARY_SLACK * peaks @ np.abs(boundary.normal)
            if x @ boundary.normal < boundary.offset - slack:
                raise SolverError(
                    f"The mean-field path crosses the boundary {boundary} near {self.place(t, x)}, and the ODE "
                    "knows no boundary rule. Ask for earlier times, or use solve or simulate."
                )
        if not np.isfinite(self.terms(t, self.inside(x))).all():
            raise ModelError(f"The drift is not finite at {self.place(t, x)}. Mend it, or narrow the domain.")
