"""Distributions at several times."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Generic, Self, cast, overload

import numpy as np

from kolmogorov._util.aliases import Names
from kolmogorov._util.arguments import choice
from kolmogorov._util.arrays import FloatArray, frozen
from kolmogorov.errors import InputError, SolverError
from kolmogorov.plotting.axes import known_options
from kolmogorov.plotting.series import MOST_CURVES
from kolmogorov.results import grids, summaries
from kolmogorov.results.arguments import Scalar, Values, picked, position
from kolmogorov.results.base import Result
from kolmogorov.results.columns import Columns, joined
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.solution_plots import DRAWINGS, Subject

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from typing_extensions import TypeVar

    # With the default, a bare `Solution` is a `Solution[Distribution]`. Python's own TypeVar takes one from 3.13 on.
    DistributionT = TypeVar("DistributionT", bound=Distribution, covariant=True, default=Distribution)
else:
    from typing import TypeVar

    DistributionT = TypeVar("DistributionT", bound=Distribution, covariant=True)


class Deferred(Sequence[Distribution]):
    """Distributions that are put in order only when they are first asked for. The makers must pickle."""

    def __init__(self, makers: Sequence[Callable[[], Distribution]]) -> None:
        self._items: list[Distribution | Callable[[], Distribution]] = list(makers)

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Distribution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Distribution]: ...
    def __getitem__(self, index: int | slice) -> Distribution | list[Distribution]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        item = self._items[index]
        if not isinstance(item, Distribution):
            item = item()
            self._items[index] = item
        return item


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result, Generic[DistributionT]):
    """The distribution at each of several times, as `solve` returns it.

    `solution.at(t)` and `solution[k]` give one `Distribution`, and a loop gives each in turn.

    Attributes
    ----------
    times : ndarray
        The times, in the order asked.
    error : ndarray
        At each time, the L1 distance from the true distribution.
    error_kind : str
        `"bound"` if all the errors are proved, up to rounding, and otherwise `"estimate"`.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> solution = kg.solve(kg.example("sis"), [5, 10])
    >>> print(solution.mean("I").round(2))
    [13.3  28.25]
    >>> solution.at(10).time
    10.0
    """

    times: FloatArray
    laws: Sequence[DistributionT]
    error: FloatArray
    error_kind: str

    _internal: ClassVar[tuple[str, ...]] = ("laws",)
    _row_axis: ClassVar[str] = "time"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(times=frozen(self.times), error=frozen(self.error))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self.laws[0].variables

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[DistributionT]:
        return iter(self.laws)

    @overload
    def __getitem__(self, index: int) -> DistributionT: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[DistributionT]: ...
    def __getitem__(self, index: int | slice) -> DistributionT | Sequence[DistributionT]:
        if not isinstance(index, int | np.integer | slice):
            raise InputError(f"solution[k] takes a position, not {index!r}. For a time, use solution.at(t).")
        return self.laws[index]

    def at(self, time: float) -> DistributionT:
        """Return the distribution at one time.

        Parameters
        ----------
        time
            One of `times`.

        Returns
        -------
        Distribution
            The distribution at that time: a `Density` for a diffusion.
        """
        return self.laws[position(self.times, time)]

    def mean(self, expression: str | None = None) -> FloatArray:
        """Return the mean at each time.

        Parameters
        ----------
        expression
            A variable or a formula, such as `"I/N"`. By default, each variable.

        Returns
        -------
        ndarray
            One value for each time. For each of several variables, the shape is (times, variables).
        """
        return np.array([distribution.mean(expression) for distribution in self])

    def var(self, expression: str | None = None) -> FloatArray:
        """Return the variance at each time, of an expression or of each variable.

        Returns
        -------
        ndarray
            Of the same shape as `mean`.
        """
        return np.array([distribution.var(expression) for distribution in self])

    def std(self, expression: str | None = None) -> FloatArray:
        """Return the standard deviation at each time, of an expression or of each variable.

        Returns
        -------
        ndarray
            Of the same shape as `mean`.
        """
        return np.sqrt(self.var(expression))

    def probability(self, condition: str) -> FloatArray:
        """Return the probability that a condition, such as `"I == 0"`, holds at each time.

        Returns
        -------
        ndarray
            One probability for each time.
        """
        return np.array([distribution.probability(condition) for distribution in self])

    def cov(self) -> FloatArray:
        """Return the covariance matrix of the variables at each time.

        Returns
        -------
        ndarray
            Shape (times, variables, variables).
        """
        return np.array([distribution.cov() for distribution in self])

    def ppf(self, q: Scalar | Values) -> FloatArray:
        """Return quantiles of one variable at each time. With several variables, take a `marginal` first.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        ndarray
            A first axis for the times, and then the shape of `q`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> kg.solve(kg.example("sis"), [0, 10]).ppf([0.5, 0.975])[1].tolist()
        [34.0, 57.0]
        """
        return np.array([distribution.ppf(q) for distribution in self])

    def marginal(self, *names: str) -> Self:
        """Return the solution for some of the variables, whatever the others are.

        Parameters
        ----------
        *names
            The variables to keep, in the order wanted.

        Returns
        -------
        Solution
            The marginal distribution at each time.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> print(kg.solve(kg.example("sir"), [5]).marginal("I").ppf(0.95))
        [20.]
        """
        return self._holding([distribution.marginal(*names) for distribution in self])

    def given(self, condition: str) -> Self:
        """Return the solution given that a condition holds, at each time on its own.

        Parameters
        ----------
        condition
            A condition on the state at that time, such as `"I > 0"`. It says nothing of the path before.

        Returns
        -------
        Solution
            The conditional distribution at each time. The less likely the condition is, the larger its `error`.

        Raises
        ------
        SolverError
            If at some time the condition is so unlikely that the error swamps it.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> print(kg.solve(kg.example("sis"), [10]).given("I > 0").mean("I").round(2))
        [38.21]
        """
        conditioned = []
        for time, distribution in zip(self.times, self, strict=True):
            try:
                conditioned.append(distribution.given(condition))
            except SolverError as error:
                raise SolverError(f"At t={time:g}: {error} Or leave that time out.") from None
        return self._holding(conditioned)

    def plot(
        self, ax: Axes | None = None, *, variables: Names | None = None, kind: str = "auto", **style: object
    ) -> Axes:
        """Draw the distributions.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        variables
            One name or more. By default, the first.
        kind
            `"auto"` picks by the number of times and of `variables`. The others show:

            - `"distributions"`: one variable at each time;
            - `"heatmap"`: one variable over time;
            - `"bands"`: its mean, with 50% and 95% bands. `fill=False` draws only the outer rim;
            - `"mean"`: the mean of each of `variables` over time;
            - `"joint"`: two variables at the last time;
            - `"phase"`: the orbit of the means of two variables. `nullclines=True` adds those of the ODE.
        **style
            Options for Matplotlib, such as `label=` and `color=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> kg.solve(kg.example("sis"), range(30)).plot(kind="bands").get_ylabel()
        'I'
        """
        # "laws" is another name for "distributions", which programs may use.
        kind = "distributions" if kind == "laws" else choice(kind, "kind of plot", ("auto", *DRAWINGS))
        times, first = np.unique(self.times, return_index=True)
        names = None if variables is None else picked(variables)
        if names is not None:
            self[0]._indexes_of(names)
        if kind == "auto":
            kind = self._usual_plot(len(times), names)
        subject = Subject(self.model, times, [self[k] for k in first.tolist()], names)
        with known_options(style):
            return DRAWINGS[kind](subject, ax, dict(style))

    def __repr__(self) -> str:
        return summaries.text_table(self._heading(), *self._summary())

    def _repr_html_(self) -> str:
        return summaries.html_table(self._heading(), *self._summary())

    def _holding(self, distributions: Sequence[Distribution]) -> Self:
        """This solution with other distributions at its times."""
        errors = np.array([distribution.error for distribution in distributions])
        return dataclasses.replace(self, laws=cast("list[DistributionT]", distributions), error=errors)

    def _usual_plot(self, time_count: int, names: tuple[str, ...] | None) -> str:
        if len(names) > 1 if names is not None else time_count == 1 < len(self.variables):
            return "joint"
        return "distributions" if time_count <= MOST_CURVES else "heatmap"

    def _heading(self) -> str:
        subject = f"{type(self).__name__} for {summaries.listed(self.variables)}"
        return f"{subject} at {summaries.counted(len(self), 'time')}: {self._accuracy()}, by {self.method}"

    def _accuracy(self) -> str:
        return summaries.stated_error(self.error.max(), self.error_kind)

    def _summary(self) -> tuple[list[str], list[summaries.Row]]:
        names = self.variables[: summaries.MOST_TABULATED]

        def row_at(k: int) -> summaries.Row:
            moments = [moment(name) for name in names for moment in (self[k].mean, self[k].std)]
            return [self.times[k], *moments]

        return ["time", *summaries.moment_titles(names)], summaries.rows_over_time(len(self), row_at)

    def _blocks(self) -> Iterator[Columns]:
        for time, distribution in zip(self.times, self, strict=True):
            columns = distribution._columns()
            rows = len(next(iter(columns.values())))
            yield joined({"time": np.full(rows, time)}, columns, {})

    def _xarray(self, library: ModuleType) -> xarray.DataArray | xarray.Dataset:
        data = self._xarray_over_time(library).assign_coords(time=self.times.copy())
        if "error" in self.variables:
            return data
        return data.assign_coords(error=("time", self.error.copy()))

    def _xarray_over_time(self, library: ModuleType) -> xarray.DataArray | xarray.Dataset:
        return grids.probability_array(library, list(self))

    def _metadata(self) -> dict[str, str | float]:
        return super()._metadata() | {"error": float(self.error.max()), "error_kind": self.error_kind}
