"""The normal distribution of the linear noise approximation."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
from scipy import special

from kolmogorov._util.arrays import Array, FloatArray, frozen
from kolmogorov.errors import InputError, SolverError
from kolmogorov.expressions import Expression, Name
from kolmogorov.plotting import distributions as pictures
from kolmogorov.plotting import phase
from kolmogorov.plotting.axes import Style
from kolmogorov.quadrature import normal
from kolmogorov.results import gaussian_functions
from kolmogorov.results.approximations import ApproximateDistribution
from kolmogorov.results.arguments import Scalar, Values
from kolmogorov.results.columns import Columns, joined
from kolmogorov.results.gaussian_integrals import GaussianIntegrals
from kolmogorov.results.user_function import UserFunction
from kolmogorov.results.weighted_states import Integrand

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bell is drawn at these standard deviations from the mean. At the ends it is 1e-4 of its peak, too low to see.
_DRAWN_SCORES = np.linspace(-4.2, 4.2, 301)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gaussian(ApproximateDistribution):
    """A normal distribution from `linear_noise`. It has no spread in the directions of conserved totals.

    It has the methods of a `Distribution`, with `pdf` in place of `pmf`, and without `given`. Its `states` and
    `probabilities` are only a few points with the same mean and covariance.

    Attributes
    ----------
    centre : ndarray
        Shape (d,): the mean.
    covariance : ndarray
        Shape (d, d): the covariance matrix.
    error : float
        The relative error of those two as solutions of the linear noise equations. It is **not** the distance
        from the model's true distribution: `distance` measures that.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> infected = kg.linear_noise(kg.example("sis", I=30), 10).at(10)
    >>> print(f"{infected.mean('I'):.2f} ± {infected.std('I'):.2f}")
    49.78 ± 7.12
    """

    centre: FloatArray
    covariance: FloatArray

    _internal: ClassVar[tuple[str, ...]] = ("of",)
    _continuous: ClassVar[bool] = True
    _title: ClassVar[str] = "Gaussian"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(centre=frozen(self.centre), covariance=frozen(self.covariance))

    @classmethod
    def of(cls, centre: Array, covariance: Array, **fields: Any) -> Self:
        """For solvers: the distribution with this mean and covariance, and the class's other `fields`."""
        root = normal.root_of(covariance)
        points, weights = normal.axis_rule(root.shape[1])
        fields |= {"states": centre + points @ root.T, "probabilities": weights}
        return cls(centre=centre, covariance=covariance, **fields)

    def probability(self, condition: str) -> float:
        """Return the probability that a condition holds.

        The distribution is continuous, so `"X == 3"` has none: for a count, ask for `"2.5 < X and X < 3.5"`.

        Parameters
        ----------
        condition
            A condition on the state.

        Returns
        -------
        float
            The probability under the normal distribution.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.linear_noise(kg.example("sis"))
        >>> print(f"{infected.probability('I > 60'):.4f}")
        0.0786
        """
        tree = self.scope.condition(condition)
        self._check_names(tree)
        return min(self._integrals.expectation(tree, _indicator, least_size=1.0), 1.0)

    def given(self, condition: str) -> NoReturn:
        """Refuse, because a normal distribution given a condition is no longer normal.

        Parameters
        ----------
        condition
            Any condition.

        Raises
        ------
        InputError
            Always. The message says how to get a conditional mean.
        """
        raise InputError(
            "A normal distribution given a condition is no longer normal. For a conditional mean, divide "
            "mean('X*(condition)') by probability('condition'); or use the distribution from solve."
        )

    def marginal(self, *names: str) -> Self:
        """Return the distribution of some of the variables, whatever the others are.

        Parameters
        ----------
        *names
            The variables to keep, in the order wanted.

        Returns
        -------
        Gaussian
            The marginal distribution, which is normal too.
        """
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields |= self._marginal_fields(self._indexes_of(names))
        fields["scope"] = dataclasses.replace(self.scope, variables=names)
        return self.of(**fields)

    def _marginal_fields(self, columns: list[int]) -> dict[str, Array]:
        """The fields that have an entry for each variable, cut down to some of the variables."""
        return {"centre": self.centre[columns], "covariance": self.covariance[np.ix_(columns, columns)]}

    @cached_property
    def _root(self) -> Array:
        """R, d × rank, such that the variables are `centre + R @ z` for a standard normal z."""
        return normal.root_of(self.covariance)

    @property
    def _integrals(self) -> GaussianIntegrals:
        return GaussianIntegrals(self.scope, self.time, self.centre, self._root)

    def _expected(self, tree: Expression, integrand: Integrand) -> float:
        self._check_names(tree)
        return self._integrals.expectation(tree, integrand)

    def _mean_of(self, tree: Expression) -> float:
        column = self._column_of(tree)
        return super()._mean_of(tree) if column is None else float(self.centre[column])

    def _variance_of(self, tree: Expression) -> float:
        column = self._column_of(tree)
        if column is None:
            return super()._variance_of(tree)
        return max(float(self.covariance[column, column]), 0.0)

    def _column_of(self, tree: Expression) -> int | None:
        """The place of the variable that an expression is, if it is no more than that."""
        if isinstance(tree, Name) and str(tree) in self.variables:
            return self.variables.index(str(tree))
        return None

    def _mean_and_cov(self) -> tuple[Array, Array]:
        return self.centre, self.covariance

    def _rvs(self, random: np.random.Generator, uniform: FloatArray) -> Array:
        standard = random.normal(size=(*uniform.shape, self._root.shape[1]))
        return np.asarray(self.centre + standard @ self._root.T)

    def _require_counts(self) -> None:
        raise InputError(
            "A normal distribution has no pmf. Use pdf, or cdf(x + 0.5) - cdf(x - 0.5) for a count."
        )

    @property
    def _deviation(self) -> float:
        """The standard deviation of the only variable."""
        return self.std(self.variables[0])

    def _scores(self, x: FloatArray) -> Array:
        """How many standard deviations each value lies above the mean."""
        gaps = x - self.centre[0]
        if not self._deviation:
            return np.where(gaps >= 0, np.inf, -np.inf)
        return np.asarray(gaps / self._deviation)

    def _pdf(self, x: Scalar | Values) -> Array:
        return np.asarray(np.exp(self._logpdf(x, "pdf")))

    def _logpdf(self, x: Scalar | Values, method: str = "logpdf") -> Array:
        scores = self._scores(self._argument(x, method))
        if not self._deviation:
            raise SolverError(f"{self.variables[0]} has no spread here, so no density. Use mean or cdf.")
        with np.errstate(over="ignore"):
            return np.asarray(-(scores**2) / 2 - np.log(self._deviation * np.sqrt(2 * np.pi)))

    def _cdf(self, x: FloatArray) -> Array:
        return np.asarray(special.ndtr(self._scores(x)))

    def _sf(self, x: FloatArray) -> Array:
        return np.asarray(special.ndtr(-self._scores(x)))

    def _ppf(self, q: FloatArray) -> Array:
        if not self._deviation:
            return np.full(q.shape, self.centre[0])
        return np.asarray(self.centre[0] + self._deviation * special.ndtri(q))

    def _isf(self, q: FloatArray) -> Array:
        if not self._deviation:
            return np.full(q.shape, self.centre[0])
        return np.asarray(self.centre[0] - self._deviation * special.ndtri(q))

    def _entropy(self) -> float:
        size, rank = self._root.shape
        if rank < size:
            raise InputError(
                "This normal distribution has no spread in some direction, as with a conserved total, so it has no "
                "differential entropy. Take the marginal of variables that vary freely."
            )
        return float(size * np.log(2 * np.pi * np.e) + np.linalg.slogdet(self.covariance)[1]) / 2

    def _expect(self, function: UserFunction) -> float:
        columns = [self.variables.index(name) for name in function.variables]
        return gaussian_functions.expectation(function, self.centre, self.covariance, columns)

    def _mgf(self, s: FloatArray) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.exp(s * self.centre[0] + s**2 * self.var() / 2)
        if not np.isfinite(values).all():
            raise SolverError(f"mgf({s[~np.isfinite(values)][0]:g}) overflows. Take s nearer to 0.")
        return np.asarray(values)

    def _binned(self, edges: Sequence[Array]) -> Array:
        def corners(lines: list[Array]) -> Array:
            return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(edges))

        low = corners([along[:-1] for along in edges])
        high = corners([along[1:] for along in edges])
        return self._boxes(low, high).reshape([len(along) - 1 for along in edges])

    def _boxes(self, low: Array, high: Array) -> Array:
        """The mass in each box (low, high], both n × d."""
        return normal.box_masses(self.covariance, low - self.centre, high - self.centre)

    def _draw(self, ax: Axes | None, style: Style) -> Axes:
        if len(self.variables) == 2 or not self._root.size:
            return self._draw_regions(ax, style)
        x = self.centre[0] + self._deviation * _DRAWN_SCORES
        return pictures.density(ax, x, self._pdf(x), self.variables[0], style)

    def _draw_regions(self, ax: Axes | None, style: Style) -> Axes:
        if not self._root.size:
            return pictures.point(ax, self.centre, self.variables, style)
        return phase.ellipses(ax, self.centre, self._root, self.variables, style)

    def _columns(self) -> Columns:
        means = dict(zip(self.variables, self.centre[:, None], strict=True))
        pairs = combinations_with_replacement(enumerate(self.variables), 2)
        covariances = {f"cov_{a}_{b}": self.covariance[i, j, None] for (i, a), (j, b) in pairs}
        return joined({}, means, covariances)


def _indicator(values: Array, weights: Array) -> Array:
    return np.asarray(values != 0, float)
