"""A probability law on a finite set of states."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from kolmogorov._util.arguments import choice, whole
from kolmogorov._util.arrays import Array, frozen, merge_rows
from kolmogorov.errors import InputError, SolverError, quote, suggest, warn
from kolmogorov.expressions import Expression, Name
from kolmogorov.models.scope import Scope
from kolmogorov.plotting.axes import known_options
from kolmogorov.results import tails
from kolmogorov.results.arguments import levels, numbers, picked, randomness
from kolmogorov.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Terms: TypeAlias = Callable[[Array, Array], Array]
"""From an expression's values and their weights, the quantity whose expectation is wanted."""

_MOST_LISTED = 10
# A tail may move an expectation by this share of its size, or by these multiples of the L1 error if that is more.
_NEGLIGIBLE_SHARE = 1e-6
_MOMENT_SLACK = 100
_MGF_SLACK = 10
# However large the L1 error is, a tail that moves a moment by more than this share is worth a warning.
_NOTABLE_SHARE = 1e-2
# Where a coarse Gauss rule is this close to a fine one, the fine one has converged on an exponential.
_RULES_AGREE = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Distribution(Result):
    """A probability law. Method names follow `scipy.stats`.

    Attributes
    ----------
    states, probabilities
        n × d, sorted, and n. States that are not listed have probability 0, within `error`.
    error
        The L1 distance from the true law. Missing mass is part of it: nothing is renormalised.
    error_kind
        `"bound"` (proved, up to rounding) or `"estimate"`.
    time
        The time of the law; None for a law of the long run.
    scope
        The names that expressions may use.
    """

    scope: Scope
    states: Array
    probabilities: Array
    error: float
    error_kind: str
    time: float | None = None

    _continuous: ClassVar[bool] = False
    _title: ClassVar[str] = "Distribution"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            states=frozen(self.states), probabilities=frozen(self.probabilities), error=float(self.error)
        )

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the columns of `states`."""
        return self.scope.variables

    def mean(self, expression: str | None = None) -> Any:
        """E[expression]. Without one: the mean of the variable, or an array with the mean of each."""
        return self._each(expression, lambda values, weights: values)

    def var(self, expression: str | None = None) -> Any:
        """The variance of an expression, or of each variable."""
        return self._each(expression, _squared_deviations)

    def std(self, expression: str | None = None) -> Any:
        """The standard deviation of an expression, or of each variable."""
        return self.var(expression) ** 0.5

    def moment(self, order: int, expression: str | None = None) -> Any:
        """E[expression^order], the moment about zero."""
        order = whole(order, "The order in moment(order, expression)")
        return self._each(expression, lambda values, weights: values**order)

    def cov(self) -> Array:
        """The d × d covariance matrix of the variables."""
        # A tail moves a covariance no more than it moves the variances, which warn of that.
        self.var()
        return self._mean_and_cov()[1]

    def probability(self, condition: str) -> float:
        """P(condition), such as `probability("I == 0 and S > 90")`."""
        return min(float(self.probabilities @ self._shares(condition)), 1.0)

    def given(self, condition: str) -> Self:
        """The law given a condition. Its error grows as the condition gets less likely."""
        shares = self._shares(condition)
        weights = self.probabilities * shares
        total = float(weights.sum())
        error, kept = self._error_given(condition, total), shares > 0
        return dataclasses.replace(
            self, states=self.states[kept], probabilities=weights[kept] / total, error=error
        )

    def marginal(self, *names: str) -> Self:
        """The law of some of the variables, in the order given."""
        columns = self._columns(names)
        states, probabilities = merge_rows(self.states[:, columns], self.probabilities)
        scope = dataclasses.replace(self.scope, variables=names)
        return dataclasses.replace(self, scope=scope, states=states, probabilities=probabilities)

    def rvs(self, size: Any = None, random_state: Any = None, *, seed: Any = None) -> Any:
        """Draw states: shape `size` for one variable, `size` × d for more. `seed` is `random_state`."""
        _, uniform = randomness(size, random_state, seed)
        totals = np.cumsum(np.maximum(self.probabilities, 0))
        draws = self.states[np.searchsorted(totals, uniform * totals[-1], side="right")].copy()
        return draws[..., 0][()] if len(self.variables) == 1 else draws

    def pmf(self, x: Any) -> Any:
        """P(X = x), for a law of one variable."""
        values, x = self._line("pmf"), numbers(x, "pmf")
        place = np.minimum(np.searchsorted(values, x), len(values) - 1)
        return np.where(values[place] == x, self.probabilities[place], 0.0)[()]

    def pdf(self, x: Any) -> Any:
        """The density, for a law of one continuous variable."""
        raise InputError("A law of counts has no density. Use pmf.")

    def cdf(self, x: Any) -> Any:
        """P(X <= x), for a law of one variable."""
        place = np.searchsorted(self._line("cdf"), numbers(x, "cdf"), side="right")
        return np.minimum(np.r_[0.0, np.cumsum(self.probabilities)], 1.0)[place]

    def sf(self, x: Any) -> Any:
        """P(X > x), summed over the tail so that small values keep their digits."""
        place = np.searchsorted(self._line("sf"), numbers(x, "sf"), side="right")
        return np.minimum(np.r_[np.cumsum(self.probabilities[::-1])[::-1], 0.0], 1.0)[place]

    def ppf(self, q: Any) -> Any:
        """The smallest x with cdf(x) >= q, among the states that hold mass."""
        held = self.probabilities > 0
        values, q = self._line("ppf")[held], levels(q)
        place = np.searchsorted(np.cumsum(self.probabilities[held]), q * (1 - 1e-15))
        return values[np.where(q == 1, -1, np.minimum(place, len(values) - 1))].astype(float)[()]

    def mgf(self, s: Any) -> Any:
        """E[exp(s X)]. It raises where the answer rests on a tail that the solver has not resolved."""
        self._line("mgf")
        s = numbers(s, "mgf")
        return np.array([self._mgf_at(slope) for slope in s.ravel()]).reshape(s.shape)[()]

    def plot(
        self, ax: Axes | None = None, *, variables: Any = None, kind: str = "auto", **style: Any
    ) -> Axes:
        """Draw the law of one variable, or of two jointly; by default the first two. Returns the axes.

        `kind="regions"` outlines the smallest regions that hold 50%, 95% and 99% of a law of two variables.
        `style` goes to Matplotlib: `label=`, `color=` and so on.
        """
        law = self._picked(variables, 2)
        outlined = choice(kind, "kind of plot", ("auto", "regions")) == "regions"
        if outlined and len(law.variables) != 2:
            raise InputError("kind='regions' needs two variables. For one, leave kind out.")
        with known_options(style):
            return law._draw_regions(ax, **style) if outlined else law._draw(ax, **style)

    def __repr__(self) -> str:
        lines = [f"{name}: mean {mean:.6g}, std {std:.6g}" for name, mean, std in self._summary()]
        return "\n  ".join([self._heading(), *lines])

    def _repr_html_(self) -> str:
        from kolmogorov.models.display import table

        return table(self._heading(), ("variable", "mean", "std"), self._summary())

    def _heading(self) -> str:
        when = "" if self.time is None else f" at t={self.time:g}"
        return f"{self._title} of {listed(self.variables)}{when}: {self._accuracy()}, by {self.method}"

    def _accuracy(self) -> str:
        return f"{len(self.states):,} states, error {self.error:.1e} ({self.error_kind})"

    def _summary(self) -> list[tuple[str, float, float]]:
        return [(name, self.mean(name), self.std(name)) for name in self.variables[:_MOST_LISTED]]

    def _draw_regions(self, ax: Axes | None, **style: Any) -> Axes:
        from kolmogorov.plotting import distributions as laws
        from kolmogorov.plotting import phase

        ends = np.array([self.marginal(name).ppf([1e-4, 1 - 1e-4]) for name in self.variables])
        if self._continuous:
            ends += 1e-9 * np.diff(ends) * [-1, 1]
        x, y = (laws.bin_edges(low, high, not self._continuous, 150) for low, high in ends)
        return phase.regions(ax, x, y, self._binned([x, y]), self.variables, **style)

    def _draw(self, ax: Axes | None, **style: Any) -> Axes:
        """Draw a law of one or two variables."""
        from kolmogorov.plotting import distributions as laws

        if len(self.variables) == 1:
            return laws.masses(ax, self.states[:, 0], self.probabilities, self.variables[0], **style)
        return laws.joint(ax, self.states, self.probabilities, self.variables, **style)

    def _binned(self, edges: Sequence[Array]) -> Array:
        """The mass in each cell (e[i], e[i + 1]] of a grid that has one array of edges for each variable."""
        points, weights = self._quadrature()
        shape = tuple(len(e) - 1 for e in edges)
        places = np.array([np.searchsorted(e, x) - 1 for e, x in zip(edges, points.T, strict=True)])
        inside = ((places >= 0) & (places < np.array(shape)[:, None])).all(axis=0)
        cells = np.ravel_multi_index(tuple(places[:, inside]), shape)
        return np.asarray(np.bincount(cells, weights[inside], int(np.prod(shape))).reshape(shape), float)

    def _quadrature(self) -> tuple[Array, Array]:
        """Points (m × d) and weights that give expectations."""
        held = self.probabilities != 0
        return (
            (self.states, self.probabilities) if held.all() else (self.states[held], self.probabilities[held])
        )

    def _fine_quadrature(self) -> tuple[Array, Array]:
        """A quadrature for functions that vary fast. A sum over counts is exact already."""
        return self._quadrature()

    @property
    def _accurate_tail(self) -> bool:
        """Whether the smallest probabilities have as many digits as the largest."""
        return False

    def _mean_and_cov(self) -> tuple[Array, Array]:
        """The moments of the mass that is there, with no check of its tail."""
        points, weights = self._quadrature()
        mean = weights @ points / weights.sum()
        centred = points - mean
        return mean, np.asarray(centred.T @ (centred * weights[:, None]))

    def _mgf_at(self, slope: float) -> float:
        coarse = tails.exponential_mean(slope, *self._quadrature())[0]
        answer, terms, weights = tails.exponential_mean(slope, *self._fine_quadrature())
        if not np.isfinite(answer):
            raise SolverError(f"mgf({slope:g}) overflows. Take s nearer to 0.")
        allowed = max(_NEGLIGIBLE_SHARE, _MGF_SLACK * self.error)
        if tails.tail_effect(terms, weights, self.error, allowed, self._accurate_tail) > allowed:
            raise SolverError(
                f"mgf({slope:g}) rests on the far tail, where the distribution is known only to "
                f"{self.error:.1e}. Take s nearer to 0, or solve with a smaller tol."
            )
        if abs(answer - coarse) > _RULES_AGREE * answer:
            raise SolverError(
                f"For mgf({slope:g}), exp(s*{self.variables[0]}) varies too fast for the cells of the density. "
                "Take s nearer to 0, or solve with more cells."
            )
        return answer

    def _shares(self, condition: str) -> Array:
        """The share of each state's mass that meets the condition."""
        return np.asarray((self._values(self.scope.condition(condition), self.states) != 0).astype(float))

    def _error_given(self, condition: str, total: float) -> float:
        """The error of the law given a condition of probability `total`; raises if nothing is left."""
        error = self._conditioned_error(total) if total > 0 else np.inf
        if error >= 1:
            raise SolverError(
                f"The condition {quote(condition)} has probability {total:.3g}, which the law's error of "
                f"{self.error:.1e} swamps. Solve with a smaller tol, or take a likelier condition."
            )
        return error

    def _conditioned_error(self, probability: float) -> float:
        return 2 * self.error / probability

    def _values(self, tree: Expression, points: Array) -> Array:
        self._check_names(tree)
        return self.scope.evaluate(tree, points, self.time)

    def _check_names(self, tree: Expression) -> None:
        if "t" in tree.names and self.time is None:
            raise InputError(f"{quote(str(tree))} uses t, but this law belongs to no time. Leave t out.")
        for name in sorted(tree.names - {*self.variables, *self.scope.parameters, "t"}):
            raise InputError(f"This marginal law has no {name}. Ask the joint law.")

    def _each(self, expression: str | None, terms: Terms) -> Any:
        if expression is None:
            found = [self._expected(Name(name), terms) for name in self.variables]
            return found[0] if len(found) == 1 else np.array(found)
        return self._expected(self.scope.resolve(expression, "The expression", InputError), terms)

    def _expected(self, tree: Expression, terms: Terms) -> float:
        points, weights = self._quadrature()
        values = self._values(tree, points)
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise InputError(
                f"{quote(str(tree))} is {values[row]} at {self.scope.describe(points[row])}, which has "
                "probability. Leave such states out first, with given(condition)."
            )
        summands = terms(values, weights)
        answer = float(weights @ summands)

        share = float(np.clip(_MOMENT_SLACK * self.error, _NEGLIGIBLE_SHARE, _NOTABLE_SHARE))
        allowed = share * float(np.abs(weights) @ np.abs(summands))
        effect = tails.tail_effect(summands, weights, self.error, allowed, self._accurate_tail)
        counts = points.dtype.kind == "i"
        if effect > allowed and effect > share * tails.typical_departure(values, summands, weights, counts):
            warn(
                f"This moment of {quote(str(tree))} may be far off, or infinite: it came out as {answer:.6g}, and "
                f"the tail that the solver has not resolved could change it by {effect:.1g} or more. The error, "
                f"{self.error:.1e}, limits only probabilities. Use a smaller tol, or quantiles."
            )
        return answer

    def _check_quadrature(self, tree: Expression, terms: Terms, answer: float) -> None:
        """Warn unless `_quadrature` confirms the `answer` that a finer rule gave for a smooth expression."""
        points, weights = self._quadrature()
        with np.errstate(all="ignore"):
            summands = terms(self._values(tree, points), weights)
            coarse = float(weights @ summands)
            size = float(np.abs(weights) @ np.abs(summands))
        if abs(answer - coarse) > max(_RULES_AGREE, _MOMENT_SLACK * self.error) * size:
            warn(
                f"This moment of {quote(str(tree))} may be far off, or infinite: two quadrature rules give "
                f"{coarse:.6g} and {answer:.6g}. The expression is singular, or varies fast within a cell. "
                "Solve with more cells, or use quantiles."
            )

    def _columns(self, names: tuple[str, ...]) -> list[int]:
        for name in names:
            if not isinstance(name, str) or name not in self.variables:
                raise InputError(
                    f"The law has no variable {quote(name)}. {suggest(str(name), self.variables)}"
                )
        if not names or len(set(names)) < len(names):
            raise InputError(f"Name one or more of {', '.join(self.variables)}, each once.")
        return [self.variables.index(name) for name in names]

    def _picked(self, variables: Any, most: int) -> Self:
        """The marginal law of the variables to draw."""
        names = self.variables[:most] if variables is None else picked(variables)
        if len(names) > most:
            raise InputError(f"This plot shows at most {most} variable(s), not {len(names)}. Pick fewer.")
        return self if names == self.variables else self.marginal(*names)

    def _line(self, method: str) -> Array:
        if len(self.variables) > 1:
            raise InputError(
                f"{method} needs a law of one variable, and this one has {', '.join(self.variables)}. "
                f"Take a marginal first: .marginal('{self.variables[0]}').{method}(...)."
            )
        return self.states[:, 0]


def listed(names: Sequence[str]) -> str:
    """Return names for a heading, cut short where there are many."""
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def _squared_deviations(values: Array, weights: Array) -> Array:
    # About the centre of the mass that is there: missing mass must not shift a narrow law far from zero.
    return np.asarray((values - weights @ values / weights.sum()) ** 2)
