"""The normal law of the linear-noise approximation."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
from scipy import special

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.expressions import Call, Expression, Name, Number, shapes
from kolmogorov.expressions.intervals import enclose_over
from kolmogorov.expressions.switching import switching_functions
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.plotting import distributions as laws
from kolmogorov.plotting import phase
from kolmogorov.quadrature import normal
from kolmogorov.results.arguments import levels, numbers, randomness
from kolmogorov.results.distribution import Distribution, Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OWN_EQUATIONS = "in its own equations, not against the model's law"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gaussian(Distribution):
    """A normal law, which is flat in the directions of conserved totals.

    `error` is the relative error of `centre` and `covariance` as solutions of the linear-noise equations.
    It is **not** the distance from the model's own law: `distance` measures that.
    `states` and `probabilities` are only a few points with the same mean and covariance.
    """

    centre: Array
    covariance: Array

    _continuous: ClassVar[bool] = True
    _title: ClassVar[str] = "Gaussian"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(centre=frozen(self.centre), covariance=frozen(self.covariance))

    @classmethod
    def of(cls, centre: Array, covariance: Array, **fields: Any) -> Self:
        """Return the law with this mean and covariance."""
        root = normal.root_of(covariance)
        points, weights = normal.axis_rule(root.shape[1])
        fields |= {"states": centre + points @ root.T, "probabilities": weights}
        return cls(centre=centre, covariance=covariance, **fields)

    def cov(self) -> Array:
        """The d × d covariance matrix of the variables."""
        return self.covariance.copy()

    def mean(self, expression: str | None = None) -> Any:
        """E[expression]. Without one: the mean of the variable, or an array with the mean of each."""
        if isinstance(expression, str) and expression in self.variables:
            return float(self.centre[self.variables.index(expression)])
        return self._each_variable(self.mean) if expression is None else super().mean(expression)

    def var(self, expression: str | None = None) -> Any:
        """The variance of an expression, or of each variable."""
        if isinstance(expression, str) and expression in self.variables:
            return max(float(self.covariance.diagonal()[self.variables.index(expression)]), 0.0)
        return self._each_variable(self.var) if expression is None else super().var(expression)

    def probability(self, condition: str) -> float:
        """P(condition) for the continuous law, so that `X == 3` has none: ask for `2.5 < X and X < 3.5`."""
        share = self._expected(self.scope.condition(condition), lambda v, w: 1.0 * (v != 0), least=1.0)
        return min(share, 1.0)

    def given(self, condition: str) -> NoReturn:
        """Refused, because the result would not be normal."""
        raise InputError(
            "A normal law given a condition is no longer normal. For a conditional mean, divide "
            "mean('X*(condition)') by probability('condition'); or use the law from solve."
        )

    def marginal(self, *names: str) -> Self:
        """The law of some of the variables, in the order given."""
        columns = self._columns(names)
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields |= self._narrowed(columns) | {"scope": dataclasses.replace(self.scope, variables=names)}
        return self.of(**fields)

    def rvs(self, size: Any = None, random_state: Any = None, *, seed: Any = None) -> Any:
        """Draw states: shape `size` for one variable, `size` × d for more. `seed` is `random_state`."""
        random, uniform = randomness(size, random_state, seed)
        draws = self.centre + random.normal(size=(*np.shape(uniform), self._root.shape[1])) @ self._root.T
        return draws[..., 0][()] if len(self.variables) == 1 else draws

    def pmf(self, x: Any) -> NoReturn:
        """Refused, because the law is continuous."""
        raise InputError("A normal law has no pmf. Use pdf, or cdf(x + 0.5) - cdf(x - 0.5) for a count.")

    def pdf(self, x: Any) -> Any:
        """The density, for a law of one variable."""
        scores, spread = self._scores(x, "pdf"), self.std()
        if not spread:
            raise SolverError(f"{self.variables[0]} has no spread here, so no density. Use mean or cdf.")
        with np.errstate(over="ignore"):
            return np.exp(-(scores**2) / 2) / (spread * np.sqrt(2 * np.pi))

    def cdf(self, x: Any) -> Any:
        """P(X <= x), for a law of one variable."""
        return special.ndtr(self._scores(x, "cdf"))

    def sf(self, x: Any) -> Any:
        """P(X > x), for a law of one variable."""
        return special.ndtr(-self._scores(x, "sf"))

    def ppf(self, q: Any) -> Any:
        """The quantiles, for a law of one variable."""
        self._line("ppf")
        q, spread = levels(q), self.std()
        return (self.centre[0] + (spread * special.ndtri(q) if spread else np.zeros_like(q)))[()]

    def mgf(self, s: Any) -> Any:
        """E[exp(s X)], for a law of one variable."""
        self._line("mgf")
        s = numbers(s, "mgf")
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.exp(s * self.centre[0] + s**2 * self.var() / 2)
        if not np.isfinite(values).all():
            raise SolverError(f"mgf({s[~np.isfinite(values)][0]:g}) overflows. Take s nearer to 0.")
        return values

    @cached_property
    def _root(self) -> Array:
        return normal.root_of(self.covariance)

    def _mean_and_cov(self) -> tuple[Array, Array]:
        return self.centre, self.covariance

    def _each_variable(self, statistic: Callable[[str], float]) -> Any:
        found = [statistic(name) for name in self.variables]
        return found[0] if len(found) == 1 else np.array(found)

    def _narrowed(self, columns: list[int]) -> dict[str, Any]:
        return {"centre": self.centre[columns], "covariance": self.covariance[np.ix_(columns, columns)]}

    def _scores(self, x: Any, method: str) -> Any:
        self._line(method)
        gaps, spread = numbers(x, method) - self.centre[0], self.std()
        return gaps / spread if spread else np.where(gaps >= 0, np.inf, -np.inf)[()]

    def _accuracy(self) -> str:
        return f"error {self.error:.1e} ({self.error_kind}) {OWN_EQUATIONS}"

    def _draw(self, ax: Axes | None, **style: Any) -> Axes:
        if len(self.variables) == 2 or not self._root.size:
            return self._draw_regions(ax, **style)
        x = self.centre[0] + self.std() * np.linspace(-4.2, 4.2, 301)
        return laws.density(ax, x, self.pdf(x), self.variables[0], **style)

    def _draw_regions(self, ax: Axes | None, **style: Any) -> Axes:
        if not self._root.size:
            return laws.point(ax, self.centre, self.variables, **style)
        return phase.ellipses(ax, self.centre, self._root, self.variables, **style)

    def _binned(self, edges: Sequence[Array]) -> Array:
        shape = [len(e) - 1 for e in edges]
        low, high = (
            np.stack(np.meshgrid(*(e[side] for e in edges), indexing="ij"), axis=-1).reshape(-1, len(edges))
            for side in (slice(-1), slice(1, None))
        )
        return self._boxes(low, high).reshape(shape)

    def _boxes(self, low: Array, high: Array) -> Array:
        """The mass in each box (low, high], both n × d."""
        return normal.box_masses(self.covariance, low - self.centre, high - self.centre)

    def _expected(self, tree: Expression, terms: Terms, least: float = 0.0) -> float:
        """A statistic by two rules that must agree, in as few dimensions as the expression needs."""
        self._check_names(tree)
        names, text = set(self.variables), quote(str(tree))
        tree = self._settled(tree)
        reach = self._reach(list(shapes.affine_parts(tree, names)))
        rank = reach.shape[1]
        marks = [self._mark(mark, reach) for mark in switching_functions([tree], names)]
        answers = []
        for fine in (False, True):
            if not rank:
                points, weights = normal.axis_rule(0)
            else:
                points, weights = (
                    normal.piecewise_rule(rank, marks, fine) if marks else normal.smooth_rule(rank, fine)
                )
            found = self._values(tree, self.centre + points @ reach.T)
            finite = np.isfinite(found)
            if weights[~finite].sum() > 1e-10:
                raise InputError(
                    f"{text} is not finite where the normal law, which spreads over the whole line, has mass "
                    f"{weights[~finite].sum():.1g}. Guard it there, for example with max."
                )
            found, weights = found[finite], weights[finite] / weights[finite].sum()
            answers.append(float(weights @ terms(found, weights)))
        size = max(least, abs(answers[1]), float(weights @ terms(np.abs(found), weights)))
        allowed = 1e-3 if rank > (2 if marks else 9) else 1e-4 if marks and rank == 2 else 1e-7
        if not abs(answers[1] - answers[0]) <= allowed * size + 1e-28 * float(weights @ found**2) ** 0.5:
            raise SolverError(
                f"The integral of {text} over the normal law does not settle: two rules give {answers[0]:.8g} "
                f"and {answers[1]:.8g}. It may not exist. Estimate it from draws, with rvs."
            )
        return answers[1]

    def _mark(self, mark: Expression, reach: Array) -> normal.SwitchingFunction:
        """A mark as a function of standard normal points, which `reach` takes to the variables."""

        def values(points: Array) -> Array:
            return self._values(mark, self.centre + points @ reach.T)

        def may_change(begin: Array, end: Array) -> Array:
            ends = self.centre + np.stack([begin, end]) @ reach.T
            sides = zip(ends.min(axis=0).T, ends.max(axis=0).T, strict=True)
            box = dict(zip(self.variables, sides, strict=True))
            low, high = enclose_over(mark, self.scope.values(self.centre, self.time), box)
            return np.asarray(low != high)

        # The sign or the floor of an affine form only rises or only falls along a line.
        monotone = isinstance(mark, Call) and shapes.is_affine(mark.arguments[0], set(self.variables))
        return normal.SwitchingFunction(values, None if monotone else may_change)

    def _reach(self, forms: list[Expression]) -> Array:
        """The columns of a root of the covariance, turned so that the affine forms need as few as can be."""
        slopes = np.array([self._slopes(form) for form in forms])
        moved = slopes @ self._root
        gross = np.abs(slopes) @ np.linalg.norm(self._root, axis=1)
        moved = moved[gross > 0] / gross[gross > 0, None]
        if not moved.size:
            return self._root[:, :0]
        _, sizes, ways = np.linalg.svd(moved, full_matrices=False)
        return np.asarray(self._root @ ways[sizes > 1e-7].T)

    def _slopes(self, form: Expression) -> Array:
        # A long step, so that a large constant in the form does not swallow it.
        step = 2.0**100
        ends = self.scope.evaluate(form, step * np.eye(len(self.centre) + 1, len(self.centre)), self.time)
        return np.asarray(np.nan_to_num((ends[:-1] - ends[-1]) / step, posinf=0.0, neginf=0.0))

    def _settled(self, tree: Expression) -> Expression:
        """The expression with comparisons of conserved totals decided, which rounding would otherwise do."""
        if isinstance(tree, Number | Name):
            return tree
        if tree.operation in COMPARISONS:
            gap = shapes.difference(*tree.arguments)
            if shapes.is_affine(gap, set(self.variables)) and not self._reach([gap]).size:
                size = np.abs(self._slopes(gap)) @ np.abs(self.centre)
                value = float(self.scope.evaluate(gap, self.centre, self.time))
                return Call(
                    tree.operation, (Number(0.0 if abs(value) <= 1e-9 * size else value), Number(0.0))
                )
        return Call(tree.operation, tuple(map(self._settled, tree.arguments)))
