"""The probability distribution of a model's state: conditions, marginals, draws, pictures and tables."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Self, overload

import numpy as np

from kolmogorov._util.aliases import Names
from kolmogorov._util.arguments import choice
from kolmogorov._util.arrays import Array, BoolArray, FloatArray, merge_rows
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.plotting import distributions as pictures
from kolmogorov.plotting import phase
from kolmogorov.plotting.axes import Style, known_options
from kolmogorov.results import grids, summaries
from kolmogorov.results.arguments import RandomState, Shape, StateArray, picked, uniform_draws
from kolmogorov.results.columns import Columns, joined
from kolmogorov.results.expectations import Expectations
from kolmogorov.results.tail_functions import TailFunctions

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

# Regions are outlined on this many bins along each axis. More give smoother outlines, and cost their square.
_REGION_BINS = 150
# The bins are open below, so their range is widened by this share, or an atom at its end would be left out.
_ATOM_MARGIN = 1e-9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Distribution(TailFunctions, Expectations):
    """The probability of every state of a model, at one time or in the steady state.

    `stationary` returns one, and a `Solution` holds one for each time. The methods are named as in `scipy.stats`.
    `pmf`, `pdf`, their logarithms, `cdf`, `sf`, `mgf` and the quantiles need one variable: with more, take a
    `marginal` first.

    Attributes
    ----------
    variables : tuple of str
        The names of the d variables.
    states : ndarray
        Shape (n, d): the states, sorted. Those that are not listed have probability 0, within `error`.
    probabilities : ndarray
        Shape (n,): the probability of each state. They may sum to less than 1, by at most `error`.
    error : float
        The L1 distance from the true distribution: the sum of the errors of all the probabilities.
    error_kind : str
        `"bound"` if the error is proved, up to rounding, and otherwise `"estimate"`.
    time : float or None
        The time of the distribution; None for one of the long run.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> infected = kg.solve(kg.example("sis"), 10).at(10)
    >>> print(f"{infected.mean('I'):.2f} ± {infected.std('I'):.2f}")
    28.25 ± 20.10
    >>> infected.error < 1e-8
    True
    """

    # The name in the heading of the summary. A subclass that is not exported keeps that of its parent.
    _title: ClassVar[str] = "Distribution"

    def probability(self, condition: str) -> float:
        """Return the probability that a condition holds.

        Parameters
        ----------
        condition
            A condition on the state, such as `"I == 0 and S > 90"`.

        Returns
        -------
        float
            The probability, which is right to within `error`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(f"{infected.probability('I == 0'):.4f}")
        0.2608
        """
        return min(float(self.probabilities @ self._meets(condition).astype(float)), 1.0)

    def given(self, condition: str) -> Distribution:
        """Return the conditional distribution, given that a condition holds.

        Parameters
        ----------
        condition
            A condition on the state, such as `"I > 0"`.

        Returns
        -------
        Distribution
            The states that meet the condition, with their probabilities scaled to sum to 1. The less likely the
            condition is, the larger its `error`.

        Raises
        ------
        SolverError
            If the condition is so unlikely that the error swamps it.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(f"{infected.given('I > 0').mean('I'):.2f}")
        38.21
        """
        kept = self._meets(condition)
        weights = self.probabilities * kept.astype(float)
        total = float(weights.sum())
        error = self._error_given(condition, total)
        return dataclasses.replace(
            self, states=self.states[kept], probabilities=weights[kept] / total, error=error
        )

    def marginal(self, *names: str) -> Self:
        """Return the distribution of some of the variables, whatever the others are.

        Parameters
        ----------
        *names
            The variables to keep, in the order wanted.

        Returns
        -------
        Distribution
            The marginal distribution, of the same class.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> epidemic = kg.solve(kg.example("sir"), 5).at(5)
        >>> print(epidemic.marginal("I").ppf(0.95))
        20.0
        """
        states, probabilities = merge_rows(self.states[:, self._indexes_of(names)], self.probabilities)
        scope = dataclasses.replace(self.scope, variables=names)
        return dataclasses.replace(self, scope=scope, states=states, probabilities=probabilities)

    @overload
    def rvs(
        self, size: Shape, random_state: RandomState = None, *, seed: RandomState = None
    ) -> StateArray: ...
    @overload
    def rvs(
        self, size: None = None, random_state: RandomState = None, *, seed: RandomState = None
    ) -> np.int64 | np.float64 | StateArray: ...
    def rvs(
        self, size: Shape | None = None, random_state: RandomState = None, *, seed: RandomState = None
    ) -> np.int64 | np.float64 | StateArray:
        """Draw independent random states from the distribution.

        Parameters
        ----------
        size
            The number of draws, or the shape of an array of them. By default, one.
        random_state, seed
            Two names for the same: a whole number, which makes the draws repeatable, or a NumPy generator.

        Returns
        -------
        ndarray or number
            Shape `size` for one variable. With d variables there is a last axis of length d.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> infected.rvs(1000, seed=1).shape
        (1000,)
        """
        draws = self._rvs(*uniform_draws(size, random_state, seed))
        return draws[..., 0][()] if len(self.variables) == 1 else draws

    def plot(
        self, ax: Axes | None = None, *, variables: Names | None = None, kind: str = "auto", **style: object
    ) -> Axes:
        """Draw the distribution of one variable, or of two jointly.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        variables
            One name or two. By default, the first two variables.
        kind
            `"auto"`, or `"regions"` to outline the smallest regions that hold 50%, 95% and 99% of the
            probability of two variables.
        **style
            Options for Matplotlib, such as `label=` and `color=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> ax = kg.solve(kg.example("sis"), 10).at(10).plot(label="day 10")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('I', 'probability')
        """
        shown = self._marginal_to_draw(None if variables is None else picked(variables), most=2)
        outlined = choice(kind, "kind of plot", ("auto", "regions")) == "regions"
        if outlined and len(shown.variables) != 2:
            raise InputError("kind='regions' needs two variables. For one, leave kind out.")
        with known_options(style):
            return shown._draw_regions(ax, style) if outlined else shown._draw(ax, style)

    def __repr__(self) -> str:
        lines = [f"{name}: mean {mean:.6g}, std {std:.6g}" for name, mean, std in self._summary()]
        return "\n  ".join([self._heading(), *lines])

    def _repr_html_(self) -> str:
        return summaries.html_table(self._heading(), ("variable", "mean", "std"), self._summary())

    def _heading(self) -> str:
        when = "" if self.time is None else f" at t={self.time:g}"
        names = summaries.listed(self.variables)
        return f"{self._title} of {names}{when}: {self._accuracy()}, by {self.method}"

    def _accuracy(self) -> str:
        return f"{len(self.states):,} states, {summaries.stated_error(self.error, self.error_kind)}"

    def _summary(self) -> list[tuple[str, float, float]]:
        return [(name, self.mean(name), self.std(name)) for name in self.variables[: summaries.MOST_LISTED]]

    def _meets(self, condition: str) -> BoolArray:
        """Which of the states meet a user's condition."""
        return np.asarray(self._values(self.scope.condition(condition), self.states) != 0)

    def _error_given(self, condition: str, probability: float) -> float:
        """The error of the distribution given a condition of this probability; raises if no digit is left."""
        error = self._conditioned_error(probability) if probability > 0 else np.inf
        if error >= 1:
            raise SolverError(
                f"The condition {quote(condition)} has probability {probability:.3g}, which the distribution's "
                f"error of {self.error:.1e} swamps. Solve with a smaller tol, or take a likelier condition."
            )
        return error

    def _conditioned_error(self, probability: float) -> float:
        # The error counts twice: in the probabilities that are kept, and in the total that divides them.
        return 2 * self.error / probability

    def _rvs(self, random: np.random.Generator, uniform: FloatArray) -> Array:
        """One state for each uniform draw, with a last axis for the variables."""
        totals = np.cumsum(np.maximum(self.probabilities, 0))
        return np.array(self.states[np.searchsorted(totals, uniform * totals[-1], side="right")])

    def _marginal_to_draw(self, names: tuple[str, ...] | None, most: int) -> Self:
        """The marginal of the variables that a user picked, or of the first `most`."""
        if names is None:
            names = self.variables[:most]
        if len(names) > most:
            raise InputError(f"This plot shows at most {most} variable(s), not {len(names)}. Pick fewer.")
        return self if names == self.variables else self.marginal(*names)

    def _visible_range(self) -> FloatArray:
        """The lowest and the highest value of one variable that a picture needs to show."""
        return self.ppf([pictures.FAINT, 1 - pictures.FAINT])

    def _draw(self, ax: Axes | None, style: Style) -> Axes:
        """Draw a distribution of one or two variables."""
        if len(self.variables) == 1:
            return pictures.masses(ax, self.states[:, 0], self.probabilities, self.variables[0], style)
        return pictures.joint(ax, self.states, self.probabilities, self.variables, style)

    def _draw_regions(self, ax: Axes | None, style: Style) -> Axes:
        """Outline where most of a distribution of two variables lies."""
        ends = np.array([self.marginal(name)._visible_range() for name in self.variables])
        if self._continuous:
            ends += _ATOM_MARGIN * np.diff(ends) * [-1, 1]
        x, y = (pictures.bin_edges(low, high, not self._continuous, _REGION_BINS) for low, high in ends)
        return phase.regions(ax, x, y, self._binned([x, y]), self.variables, style)

    def _state_columns(self) -> Columns:
        return dict(zip(self.variables, self.states.T, strict=True))

    def _columns(self) -> Columns:
        return joined({}, self._state_columns(), {"probability": self.probabilities})

    def _xarray(self, library: ModuleType) -> xarray.DataArray | xarray.Dataset:
        stacked = self._xarray_of_one(library)
        data = stacked.isel({next(iter(stacked.dims)): 0})
        if self.time is None or "time" in self.variables:
            return data
        return data.assign_coords(time=self.time)

    def _xarray_of_one(self, library: ModuleType) -> xarray.DataArray | xarray.Dataset:
        """The distribution as one row of a solution, along a first axis of length 1."""
        return grids.probability_array(library, [self])

    def _metadata(self) -> dict[str, str | float]:
        return super()._metadata() | {"error": self.error, "error_kind": self.error_kind}
