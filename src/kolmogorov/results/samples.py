"""The states of simulated runs at fixed times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kolmogorov._util import limits
from kolmogorov._util.aliases import Names, SampleData, Times
from kolmogorov._util.arguments import refuse_dates
from kolmogorov._util.arrays import Array, FloatArray, frozen
from kolmogorov.errors import InputError, quote
from kolmogorov.models.base import Model
from kolmogorov.models.scope import FrozenMapping, Scope
from kolmogorov.plotting import samples as pictures
from kolmogorov.plotting.axes import known_options
from kolmogorov.plotting.series import MOST_CURVES
from kolmogorov.results import sample_rows, summaries
from kolmogorov.results.arguments import picked, position, require_name
from kolmogorov.results.base import Result
from kolmogorov.results.columns import Columns, joined, without_clashes
from kolmogorov.version import __version__

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Samples(Result):
    """The states of independent runs at the same times: what `simulate` returns, and `validate` takes.

    Parameters
    ----------
    times
        One time or many. None is one time that is not stated, as for draws from a steady state; it is kept as nan.
    values
        For each variable an array of runs × times; at one time, a plain list of runs will do.
        `samples["I"]` gives it back.

    Attributes
    ----------
    seed : int or None
        The seed with which `simulate` gives these samples again.
    passed_over : tuple of str
        The columns of a table that `read_samples` did not read.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> samples = kg.Samples([5, 10], {"I": [[3, 12], [0, 0], [9, 30]]})
    >>> print(samples.runs, samples.mean("I"))
    3 [ 4. 14.]
    """

    times: FloatArray = field(kw_only=False)
    values: Mapping[str, Array] = field(kw_only=False, default_factory=FrozenMapping)
    seed: int | None = None
    passed_over: tuple[str, ...] = ()
    # For messages: where in a file each variable was named and, under "I:fraction", the place and the value of its
    # first number that is not whole.
    places: Mapping[str, str] = field(default_factory=FrozenMapping)

    _internal: ClassVar[tuple[str, ...]] = ("places",)

    if TYPE_CHECKING:
        # The constructor takes more kinds of value than the attributes hold.
        def __init__(
            self,
            times: Times | None,
            values: Mapping[str, ArrayLike] = ...,
            *,
            seed: int | None = None,
            passed_over: tuple[str, ...] = (),
            places: Mapping[str, str] = ...,
            model: Model | None = None,
            method: str = "",
            work: Mapping[str, float] = ...,
            version: str = __version__,
        ) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.values, Mapping) or not self.values:
            raise InputError(
                "Samples takes times and arrays by name: Samples([5, 10], {'I': array of runs × times}). "
                "For pandas or xarray, use Samples.from_dataframe or Samples.from_xarray."
            )
        times = _times(self.times)
        values = {name: _values(name, given, times) for name, given in self.values.items()}
        if len({len(array) for array in values.values()}) > 1:
            sizes = ", ".join(f"{name} has {len(array):,}" for name, array in values.items())
            raise InputError(f"The variables differ in their number of runs: {sizes}. Give each every run.")
        self._set(times=frozen(times), values=FrozenMapping(values), places=FrozenMapping(self.places))

    @classmethod
    def from_dataframe(cls, frame: SampleData, *, time: float | None = None) -> Samples:
        """Return the samples of a pandas table with `run`, `time` and a column for each variable.

        A list of tables or of dicts, one a run, works too; so do GillesPy2's results, which are such a
        list. `time` states the time of a table that has one row a run and no `time` column.

        Returns
        -------
        Samples
            The runs, sorted by their labels.
        """
        return cls(*sample_rows.of_frame(frame, time))

    @classmethod
    def from_xarray(cls, data: SampleData) -> Samples:
        """Return the samples of an xarray Dataset with a `time` axis and an axis of runs, of any name.

        A list of Datasets, one a run, as rebop gives them, works too.

        Returns
        -------
        Samples
            A variable for each array of the Dataset.
        """
        return cls(*sample_rows.of_dataset(data))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables."""
        return tuple(self.values)

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.values[self.variables[0]])

    def __getitem__(self, name: str) -> Array:
        return variable(self.values, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def at(self, time: float) -> Samples:
        """Return the samples at one of `times`.

        Returns
        -------
        Samples
            The same runs, at that time alone.
        """
        k = position(self.times, time)
        values = {name: array[:, k] for name, array in self.values.items()}
        return Samples(
            self.times[k],
            values,
            model=self.model,
            method=self.method,
            seed=self.seed,
            passed_over=self.passed_over,
        )

    def mean(self, expression: str | None = None) -> FloatArray:
        """Return the mean over the runs, of an expression or of each variable.

        Returns
        -------
        ndarray
            One value for each time. For each of several variables, the shape is (times, variables).
        """
        return np.asarray(self._evaluated(expression).mean(axis=0))

    def var(self, expression: str | None = None) -> FloatArray:
        """Return the unbiased variance over the runs, of an expression or of each variable.

        Returns
        -------
        ndarray
            Of the same shape as `mean`.
        """
        if self.runs < 2:
            raise InputError("One run has no variance. Take two or more.")
        return np.asarray(self._evaluated(expression).var(axis=0, ddof=1))

    def std(self, expression: str | None = None) -> FloatArray:
        """Return the standard deviation over the runs, of an expression or of each variable.

        Returns
        -------
        ndarray
            Of the same shape as `mean`.
        """
        return np.sqrt(self.var(expression))

    def probability(self, condition: str) -> FloatArray:
        """Return the share of the runs that meet a condition, such as `"I == 0"`.

        Returns
        -------
        ndarray
            One share for each time.
        """
        return np.asarray((self._evaluated(condition) != 0).mean(axis=0))

    def plot(self, ax: Axes | None = None, *, variables: Names | None = None, **style: object) -> Axes:
        """Draw one variable: its histogram at each time or, for many times, its mean and bands over time.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        variables
            One name. By default, the first variable.
        **style
            Options for Matplotlib, such as `label=` and `color=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        names = picked(variables) or self.variables[:1]
        if len(names) > 1:
            raise InputError(f"This plot shows one variable, not {len(names)}. Pick one.")
        draw = pictures.bands if len(self.times) > MOST_CURVES else pictures.histograms
        with known_options(style):
            return draw(ax, self.times, self[names[0]], names[0], style)

    def __repr__(self) -> str:
        return summaries.text_table(self._heading(), *self._summary())

    def _repr_html_(self) -> str:
        return summaries.html_table(self._heading(), *self._summary())

    def _heading(self) -> str:
        size = f"{summaries.counted(self.runs, 'run')} at {summaries.counted(len(self.times), 'time')}"
        return f"Samples of {', '.join(self.variables)}: {size}{summaries.provenance(self.method, self.seed)}"

    def _summary(self) -> tuple[list[str], list[summaries.Row]]:
        """The moments over time or, of a single run, its values."""
        names = self.variables[: summaries.MOST_TABULATED]

        def row_at(k: int) -> summaries.Row:
            cells: list[str | float] = ["not stated" if np.isnan(self.times[k]) else self.times[k]]
            for name in names:
                runs = self[name][:, k]
                cells += [runs.mean(), runs.std(ddof=1)] if self.runs > 1 else [runs[0]]
            return cells

        titles = summaries.moment_titles(names) if self.runs > 1 else names
        return ["time", *titles], summaries.rows_over_time(len(self.times), row_at)

    def _columns(self) -> Columns:
        labels: Columns = {"run": np.repeat(np.arange(self.runs), len(self.times))}
        if not np.isnan(self.times).any():
            labels["time"] = np.tile(self.times, self.runs)
        return joined(labels, {name: array.ravel() for name, array in self.values.items()}, {})

    def _xarray(self, library: ModuleType) -> xarray.Dataset:
        axes = ("run", "time")
        names = without_clashes(self.variables, axes)
        arrays = {name: (axes, array.copy()) for name, array in zip(names, self.values.values(), strict=True)}
        data = library.Dataset(arrays, coords={"run": np.arange(self.runs), "time": self.times.copy()})
        return data.isel(time=0, drop=True) if np.isnan(self.times).any() else data

    def _evaluated(self, expression: str | None) -> Array:
        states = np.stack(list(self.values.values()), axis=-1)
        if expression is None:
            return states[..., 0] if len(self.values) == 1 else states
        scope = Scope(self.variables)
        if self.model is not None:
            # The samples may hold only some of the model's variables, in an order of their own.
            scope = replace(self.model.scope, variables=self.variables)
        tree = scope.resolve(expression, "The expression", InputError)
        if "t" in tree.names and np.isnan(self.times[0]):
            raise InputError("The samples do not say at what time they were taken. State it, or leave t out.")
        return scope.evaluate(tree, states, self.times)


def variable(values: Mapping[str, Array], name: str) -> Array:
    """Return the array of a variable that a user named."""
    name = require_name(name, values, "There are no samples of")
    return values[name]


def _times(given: object) -> Array:
    refuse_dates(given, "The times of the samples")
    try:
        times = np.array(np.nan if given is None else given, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        times = np.empty(0)
    unstated = times.shape == (1,) and np.isnan(times[0])
    if times.ndim != 1 or not times.size or not (unstated or np.isfinite(times).all()):
        raise InputError(
            f"The times of the samples are {quote(given)}. Give finite numbers, such as [5, 10]."
        )
    if times.size > limits.OUTPUT_TIMES:
        raise InputError(
            f"There are {times.size:,} times, and the limit is {limits.OUTPUT_TIMES:,}. Keep fewer."
        )
    return times


def _values(name: object, given: object, times: Array) -> Array:
    if not isinstance(name, str):
        raise InputError(f"The samples have a variable {quote(name)}. Name each with text, such as 'I'.")
    try:
        array = np.asarray(given)
        if array.dtype.kind in "cmM":
            raise TypeError
        if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
            array = np.ma.filled(given.astype(float), np.nan)
        array = array.astype(np.int64 if np.can_cast(array.dtype, np.int64) else float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"The samples of {quote(name)} are not numbers. Give an array of runs × times."
        ) from None
    if array.ndim == 1 and len(times) == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != len(times) or not len(array):
        turn = " Transpose it." if array.ndim == 2 and len(array) == len(times) else ""
        raise InputError(
            f"The samples of {quote(name)} have shape {array.shape}, but need runs × {len(times)}: "
            f"a row for each run and a column for each time.{turn}"
        )
    if not np.isfinite(array).all():
        run, k = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"The samples of {quote(name)} have {array[run, k]} at [{run}, {k}]. Give finite numbers."
        )
    return frozen(array)
