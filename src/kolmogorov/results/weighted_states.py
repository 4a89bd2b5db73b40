"""Expectations over a list of states with probabilities: E[f(X)] = Σ p(x) f(x)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias, overload

import numpy as np

from kolmogorov._util.arguments import whole
from kolmogorov._util.arrays import Array, FloatArray, frozen
from kolmogorov.errors import InputError, quote, warn
from kolmogorov.expressions import Expression, Name
from kolmogorov.models.scope import Scope
from kolmogorov.results import tails
from kolmogorov.results.arguments import require_name
from kolmogorov.results.base import Result

Integrand: TypeAlias = Callable[[Array, Array], Array]
"""From an expression's values and their weights, the quantity whose expectation is wanted."""

NEGLIGIBLE_SHARE = 1e-6
"""A tail may always move an expectation by this share of its size: summaries print six digits."""
RULES_AGREE = 1e-3
"""Where a coarse Gauss rule is within this share of a fine one, the fine one is taken to have converged."""
# A moment weighs the far states most, so it may be off by this many times the L1 error before it gets a warning.
_MOMENT_SLACK = 100
# However large the L1 error is, a tail that moves a moment by more than this share is worth a warning.
_NOTABLE_SHARE = 1e-2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeightedStates(Result):
    """The fields and the moments of a `Distribution`, which documents them.

    `scope` holds the names that expressions may use. Where the variables are continuous, `states` (n × d) and
    `probabilities` (n) are a quadrature rule.
    """

    scope: Scope
    states: Array
    probabilities: FloatArray
    error: float
    error_kind: str
    time: float | None = None

    _internal: ClassVar[tuple[str, ...]] = ("scope",)
    _continuous: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            states=frozen(self.states), probabilities=frozen(self.probabilities), error=float(self.error)
        )

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order of the columns of `states`."""
        return self.scope.variables

    @overload
    def mean(self, expression: str) -> float: ...
    @overload
    def mean(self, expression: None = None) -> float | FloatArray: ...
    def mean(self, expression: str | None = None) -> float | FloatArray:
        """Return the mean of an expression, or of each variable.

        `error` limits probabilities, not moments: a tail with almost no probability may lie very far out. So this
        and the other moments warn if the tail that the solver has not resolved could change them much.

        Parameters
        ----------
        expression
            A formula in the variables and parameters, such as `"I"` or `"I/N"`.

        Returns
        -------
        float or ndarray
            One number; without an expression, and with several variables, an array with one for each.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(f"{infected.mean('I'):.2f} people, or {infected.mean('I/N'):.1%}")
        28.25 people, or 28.2%
        """
        return self._statistic(expression, self._mean_of)

    @overload
    def var(self, expression: str) -> float: ...
    @overload
    def var(self, expression: None = None) -> float | FloatArray: ...
    def var(self, expression: str | None = None) -> float | FloatArray:
        """Return the variance of an expression, or of each variable.

        Parameters
        ----------
        expression
            A formula in the variables and parameters.

        Returns
        -------
        float or ndarray
            One number, or one for each variable, as from `mean`.

        Examples
        --------
        The Fano factor, the variance over the mean, is 1 for molecules that are made and decay one by one.

        >>> import kolmogorov as kg
        >>> mrna = kg.solve(kg.Chain(["-> M; 5", "M -> ; M"], initial={"M": 0}), 2).at(2)
        >>> print(f"{mrna.var('M') / mrna.mean('M'):.4f}")
        1.0000
        """
        return self._statistic(expression, self._variance_of)

    @overload
    def std(self, expression: str) -> float: ...
    @overload
    def std(self, expression: None = None) -> float | FloatArray: ...
    def std(self, expression: str | None = None) -> float | FloatArray:
        """Return the standard deviation of an expression, or of each variable.

        Parameters
        ----------
        expression
            A formula in the variables and parameters.

        Returns
        -------
        float or ndarray
            One number, or one for each variable, as from `mean`.
        """
        deviation: float | FloatArray = self.var(expression) ** 0.5
        return deviation

    @overload
    def moment(self, order: int, expression: str) -> float: ...
    @overload
    def moment(self, order: int, expression: None = None) -> float | FloatArray: ...
    def moment(self, order: int, expression: str | None = None) -> float | FloatArray:
        """Return a moment about zero: the mean of an expression, or of each variable, to a power.

        Parameters
        ----------
        order
            The power, a whole number.
        expression
            A formula in the variables and parameters.

        Returns
        -------
        float or ndarray
            One number, or one for each variable, as from `mean`.
        """
        order = whole(order, "The order in moment(order, expression)")

        def moment_of(tree: Expression) -> float:
            return self._expected(tree, lambda values, weights: values**order)

        return self._statistic(expression, moment_of)

    def cov(self) -> FloatArray:
        """Return the covariance matrix of the variables.

        Returns
        -------
        ndarray
            Shape (d, d) for d variables, in the order of `variables`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> channels = kg.Chain(["closed -> opened; closed"], initial={"closed": 10, "opened": 0})
        >>> print(kg.solve(channels, 1).at(1).cov().round(2))
        [[ 2.33 -2.33]
         [-2.33  2.33]]
        """
        # A tail moves a covariance no more than it moves the variances, which warn of that.
        self.var()
        return self._mean_and_cov()[1].copy()

    def _statistic(self, expression: str | None, of: Callable[[Expression], float]) -> float | FloatArray:
        """A statistic of the user's expression or, without one, of each variable."""
        if expression is None:
            found = [of(Name(name)) for name in self.variables]
            return found[0] if len(found) == 1 else np.array(found)
        if isinstance(expression, str) and expression in self.variables:
            return of(Name(expression))
        return of(self.scope.resolve(expression, "The expression", InputError))

    def _mean_of(self, tree: Expression) -> float:
        return self._expected(tree, lambda values, weights: values)

    def _variance_of(self, tree: Expression) -> float:
        return self._expected(tree, _squared_deviations)

    def _mean_and_cov(self) -> tuple[Array, Array]:
        """The moments of the mass that is there, with no check of its tail."""
        points, weights = self._quadrature()
        mean = weights @ points / weights.sum()
        centred = points - mean
        return mean, np.asarray(centred.T @ (centred * weights[:, None]))

    def _quadrature(self) -> tuple[Array, Array]:
        """Points (m × d) and weights (m) that give expectations."""
        held = self.probabilities != 0
        if held.all():
            return self.states, self.probabilities
        return self.states[held], self.probabilities[held]

    def _fine_quadrature(self) -> tuple[Array, Array]:
        """A quadrature for functions that vary fast. A sum over counts is exact already."""
        return self._quadrature()

    @property
    def _accurate_tail(self) -> bool:
        """Whether the smallest probabilities have as many digits as the largest."""
        return False

    def _expected(self, tree: Expression, integrand: Integrand) -> float:
        """The expectation of a function of an expression."""
        return self._weighted_sum(tree, integrand, *self._quadrature())

    def _weighted_sum(self, tree: Expression, integrand: Integrand, points: Array, weights: Array) -> float:
        """An expectation by one quadrature rule, with a warning if the unresolved tail could change it."""
        values = self._values(tree, points)
        finite = np.isfinite(values)
        if not finite.all():
            row = int(np.argmin(finite))
            raise InputError(
                f"{quote(str(tree))} is {values[row]} at {self.scope.describe(points[row])}, which has "
                "probability. Leave such states out first, with given(condition)."
            )
        terms = integrand(values, weights)
        counts = points.dtype.kind == "i"
        warn_of_tail(str(tree), values, terms, weights, self.error, self._accurate_tail, counts)
        return float(weights @ terms)

    def _check_quadrature(self, tree: Expression, integrand: Integrand, answer: float) -> None:
        """Warn unless `_quadrature` confirms the `answer` that a finer rule gave for a smooth expression."""
        points, weights = self._quadrature()
        with np.errstate(all="ignore"):
            terms = integrand(self._values(tree, points), weights)
            coarse = float(weights @ terms)
            size = float(np.abs(weights) @ np.abs(terms))
        if abs(answer - coarse) > max(RULES_AGREE, _MOMENT_SLACK * self.error) * size:
            warn(
                f"This moment of {quote(str(tree))} may be far off, or infinite: two quadrature rules give "
                f"{coarse:.6g} and {answer:.6g}. The expression is singular, or varies fast within a cell. "
                "Solve with more cells, or use quantiles."
            )

    def _binned(self, edges: Sequence[Array]) -> Array:
        """The mass in each cell (e[i], e[i + 1]] of a grid that has one array of edges for each variable."""
        return histogram(*self._quadrature(), edges)

    def _values(self, tree: Expression, points: Array) -> Array:
        """An expression's value at each of the points (... × d)."""
        self._check_names(tree)
        return self.scope.evaluate(tree, points, self.time)

    def _check_names(self, tree: Expression) -> None:
        self._check_uses(tree.names, str(tree))

    def _check_uses(self, names: frozenset[str], text: str) -> None:
        """Refuse a formula or a function that uses names which this distribution lacks."""
        if "t" in names and self.time is None:
            raise InputError(f"{quote(text)} uses t, but this distribution belongs to no time. Leave t out.")
        # A definition may bring in a variable that a marginal has dropped.
        missing = names - {*self.variables, *self.scope.parameters, "t"}
        if missing:
            raise InputError(f"This marginal distribution has no {min(missing)}. Ask the joint distribution.")

    def _indexes_of(self, names: tuple[str, ...]) -> list[int]:
        """The columns of `states` that hold the variables that a user named."""
        names = tuple(
            require_name(name, self.variables, "The distribution has no variable") for name in names
        )
        if not names or len(set(names)) < len(names):
            raise InputError(f"Name one or more of {', '.join(self.variables)}, each once.")
        return [self.variables.index(name) for name in names]


def warn_of_tail(
    text: str, values: Array, terms: Array, weights: Array, error: float, accurate_tail: bool, counts: bool
) -> None:
    """Warn if the unresolved tail could change `weights @ terms`, a moment of the `values` of a `text`."""
    share = noticeable_share(error)
    allowed = share * float(np.abs(weights) @ np.abs(terms))
    effect = tails.tail_effect(terms, weights, error, allowed, accurate_tail)
    if effect > allowed and effect > share * tails.typical_departure(values, terms, weights, counts):
        warn(
            f"This moment of {quote(text)} may be far off, or infinite: it came out as {weights @ terms:.6g}, and "
            f"the tail that the solver has not resolved could change it by {effect:.1g} or more. The error, "
            f"{error:.1e}, limits only probabilities. Use a smaller tol, or quantiles."
        )


def noticeable_share(error: float) -> float:
    """Return the relative change of a moment that is worth a warning, where probabilities have this `error`."""
    return min(max(_MOMENT_SLACK * error, NEGLIGIBLE_SHARE), _NOTABLE_SHARE)


def histogram(points: Array, weights: Array, edges: Sequence[Array]) -> Array:
    """Return the weight of the points (n × d) in each cell (e[i], e[i + 1]] of a grid with d arrays of edges."""
    shape = tuple(len(along) - 1 for along in edges)
    places = np.array([np.searchsorted(along, x) - 1 for along, x in zip(edges, points.T, strict=True)])
    inside = ((places >= 0) & (places < np.array(shape)[:, None])).all(axis=0)
    cells = np.ravel_multi_index(tuple(places[:, inside]), shape)
    masses = np.bincount(cells, weights[inside], int(np.prod(shape)))
    return np.asarray(masses.reshape(shape), float)


def _squared_deviations(values: Array, weights: Array) -> Array:
    # About the centre of the mass that is there: missing mass must not shift a narrow distribution far from zero.
    return np.asarray((values - weights @ values / weights.sum()) ** 2)
