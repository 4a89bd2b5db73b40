"""A model as a drift f and a noise B on continuous states. The rate equations are dx/dt = f(t, x).

`chains` and `diffusions` give f and B for each kind of model, and `kinds` chooses between them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from kolmogorov._util.arrays import BoolArray, FloatArray
from kolmogorov.errors import ModelError
from kolmogorov.expressions import Expression, Number, call
from kolmogorov.expressions.closures import pointwise
from kolmogorov.expressions.symbolic import derivative, total
from kolmogorov.models.base import Model, is_distribution
from kolmogorov.models.jump_process import Box
from kolmogorov.models.resets import ResetRules
from kolmogorov.moments.switching import Switching

StateFunction: TypeAlias = Callable[[float, FloatArray], FloatArray]
"""Some values as a function of the time and one state."""

BOUNDARY_SLACK = 1e-6
"""How far a trajectory may pass a boundary, as a share of the largest size that the variable has had.

One that decays towards a boundary overshoots it by the solver's error, which must not count as a crossing.
"""

# A message shows at most this many variables.
_MOST_SHOWN = 10
# An eigenvalue of the noise may be negative by these shares of its largest entry and of |x|², as it is where the
# noise is singular or vanishes and the state is known only to the solver's tolerance.
_SLACK_OF_NOISE = 1e-7
_SLACK_OF_STATE = 1e-12


class Moments(NamedTuple):
    """The `mean` of d variables and their d × d `covariance`, which is 0 × 0 where it is not followed."""

    mean: FloatArray
    covariance: FloatArray


class HalfSpace(NamedTuple):
    """The states with `normal @ x >= offset`."""

    normal: FloatArray
    offset: float


class RateEquations(ABC):
    """The drift is `terms @ weights`, for m terms and d variables.

    Callers set `np.errstate`, and check that values are finite.

    Attributes
    ----------
    trees
        The expression of each term: a chain's propensities, or a diffusion's drifts.
    weights
        m × d: a chain's stoichiometry, or the identity.
    bounds
        The box that holds the states.
    periodic
        Which variables wrap around their bounds.
    constant
        Which variables no event changes. Only resets do, as with a parameter that an SBML event sets.
    resets
        The model's resets, or None.
    can_compile
        Whether `trees` give the value of every term. They do not where a rate is a Python function.
    """

    noise_is_given: ClassVar[bool]
    """Whether the user wrote the noise, which may then be no covariance, and hide conserved totals."""

    def __init__(
        self,
        model: Model,
        trees: Sequence[Expression],
        weights: FloatArray,
        bounds: Box,
        resets: ResetRules | None = None,
    ) -> None:
        self.model = model
        self.size = len(model.variables)
        self.trees = list(trees)
        self.weights = weights
        self.bounds = bounds
        self.resets = resets
        self.periodic = np.zeros(self.size, bool)
        self.constant: BoolArray = np.count_nonzero(weights, axis=0) == 0
        self.can_compile = True
        self.switching = Switching(trees, resets.conditions if resets else [], model.scope)
        self._terms = self.function(trees)

    def function(self, trees: Sequence[Expression]) -> StateFunction:
        """Return the function that evaluates expressions of this model."""
        return pointwise(trees, self.model.variables, self.model.parameters)

    def inside(self, x: FloatArray) -> FloatArray:
        """Return the state within the bounds that `x` stands for."""
        # On short vectors this takes a fraction of the time of `clip`.
        return np.asarray(np.minimum(np.maximum(x, self.bounds.low), self.bounds.high))

    def terms(self, t: float, x: FloatArray) -> FloatArray:
        """Return the m terms in one state."""
        return self._terms(t, x)

    def drift(self, t: float, x: FloatArray) -> FloatArray:
        """Return dx/dt."""
        return self.terms(t, x) @ self.weights

    def gradients(self, t: float, x: FloatArray) -> FloatArray:
        """Return the derivatives of the terms, m × d."""
        flat_indices, values = self._derivatives
        gradients = np.zeros((len(self.trees), self.size))
        gradients.flat[flat_indices] = values(t, x)
        return gradients

    def jacobian(self, t: float, x: FloatArray) -> FloatArray:
        """Return the derivatives of the drift, d × d."""
        return self.weights.T @ self.gradients(t, x)

    @abstractmethod
    def terms_in(self, states: FloatArray) -> FloatArray:
        """Return the terms in n × d states at time 0, n × m."""

    @abstractmethod
    def noise(self, t: float, x: FloatArray) -> FloatArray:
        """Return B, the covariance that a unit of time adds, d × d."""

    @abstractmethod
    def noise_tree(self, i: int, j: int) -> Expression:
        """Return the expression of an entry of B."""

    @abstractmethod
    def nonnegative_trees(self) -> list[Expression]:
        """Return the expressions that are negative only where the model may be at fault."""

    @abstractmethod
    def typical_variance(self, size: float) -> float:
        """Return a guess at the variance of a variable of the given size."""

    @abstractmethod
    def directions(self, near: FloatArray) -> FloatArray:
        """Return rows that span all the ways in which the state can move."""

    @abstractmethod
    def breakpoints(self, states: FloatArray, t0: float, t1: float) -> FloatArray:
        """Return the times in (t0, t1] that leave no switch or pulse in the n × d `states` unseen."""

    @abstractmethod
    def half_spaces(self) -> Iterator[HalfSpace]:
        """Yield the conditions that `check` holds the trajectory to."""

    @abstractmethod
    def check(self, t: float, x: FloatArray, peaks: FloatArray) -> None:
        """Refuse a state at which the ODE no longer stands for the model. `peaks` are the largest sizes so far."""

    def check_noise(self, t: float, x: FloatArray) -> None:
        """Refuse a noise that is not finite, or not positive semi-definite."""
        noise = self.noise(t, x)
        largest = np.abs(noise).max()
        slack = _SLACK_OF_NOISE * largest + _SLACK_OF_STATE * (x @ x)
        if not np.isfinite(largest) or np.linalg.eigvalsh(noise)[0] < -slack:
            raise ModelError(
                f"The covariance at {self.place(t, x)} is not finite, or not positive semi-definite. Mend it."
            )

    def warn_of_unreadable_rates(self) -> None:  # noqa: B027  Only a chain can have any.
        """Warn of rates whose narrow features in the state cannot be found."""

    def initial_moments(self, with_covariance: bool) -> Moments:
        """Return the moments at the start. Without `with_covariance`, an infinite variance is no fault."""
        model = self.model
        if model.start is not None:
            weights = model.start.probabilities / model.start.probabilities.sum()
            mean = weights @ model.start.states
            centred = model.start.states - mean
            return Moments(mean, centred.T @ (centred * weights[:, None]))
        means = np.zeros(self.size)
        variances = np.zeros(self.size)
        for k, (name, value) in enumerate(model.initial.items()):
            if is_distribution(value):
                means[k] = value.mean()
                variances[k] = value.var() if with_covariance else 0.0
            else:
                means[k] = model.scope.constant(value, f"The start of {name}")
            if not (np.isfinite(means[k]) and np.isfinite(variances[k])):
                raise ModelError(f"The start of {name} has no finite mean or variance. Give a lighter tail.")
        return Moments(means, np.diag(variances))

    def describe(self, x: FloatArray) -> str:
        """Return a state as it reads in a message. Entries after the d-th are passed over."""
        shown = zip(self.model.variables[:_MOST_SHOWN], x, strict=False)
        return f"({', '.join(f'{name}={value:.6g}' for name, value in shown)})"

    def place(self, t: float, x: FloatArray) -> str:
        """Return a point of the trajectory as it reads in a message."""
        return f"t={t:.6g} {self.describe(x)}"

    @cached_property
    def _derivatives(self) -> tuple[list[int], StateFunction]:
        """The flat indices of the entries of `gradients` that may not be zero, and the function that gives them."""
        entries = {
            k * self.size + j: derivative(tree, name)
            for k, tree in enumerate(self.trees)
            for j, name in enumerate(self.model.variables)
            if name in tree.names
        }
        return list(entries), self.function(list(entries.values()))


def weighted_sum(trees: Sequence[Expression], weights: FloatArray) -> Expression:
    """Return the expression Σ weight·tree."""
    return total(call("*", Number(float(weights[k])), trees[k]) for k in np.flatnonzero(weights).tolist())
