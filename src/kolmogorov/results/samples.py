"""The states of simulated runs at fixed times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import refuse_dates
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, quote, suggest
from kolmogorov.models.scope import FrozenMapping, Scope
from kolmogorov.plotting.axes import known_options
from kolmogorov.results import sample_rows
from kolmogorov.results.base import Result
from kolmogorov.results.solution import position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_HISTOGRAMS = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Samples(Result):
    """The states of independent runs at the same times: `Samples([5, 10], {"I": array})`.

    Parameters
    ----------
    times
        One time or many. None is one time that is not stated, as for draws from a stationary law; it is
        kept as nan.
    values
        For each variable an array of runs × times; at one time, a plain list of runs will do.
        `samples["I"]` gives it back.

    Attributes
    ----------
    seed
        The seed with which `simulate` gives these samples again.
    places
        For messages: where in a file each variable was named and, under `"I:fraction"`, the place and the
        value of its first number that is not whole.
    """

    times: Any = field(kw_only=False)
    values: Mapping[str, Any] = field(kw_only=False, default_factory=FrozenMapping)
    seed: int | None = None
    places: Mapping[str, str] = field(default_factory=FrozenMapping)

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
    def from_dataframe(cls, frame: Any, *, time: float | None = None) -> Samples:
        """Return the samples of a pandas table with `run`, `time` and a column for each variable.

        A list of tables or of dicts, one a run, works too; so do GillesPy2's results, which are such a
        list. `time` states the time of a table that has one row a run and no `time` column.
        """
        return cls(*sample_rows.of_frame(frame, time))

    @classmethod
    def from_xarray(cls, data: Any) -> Samples:
        """Return the samples of an xarray Dataset with a `time` axis and an axis of runs, of any name.

        A list of Datasets, one a run, as rebop gives them, works too.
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
        """The samples at one of `times`."""
        k = position(self.times, time)
        values = {name: array[:, k] for name, array in self.values.items()}
        return Samples(self.times[k], values, model=self.model, method=self.method, seed=self.seed)

    def mean(self, expression: str | None = None) -> Array:
        """The mean over the runs at each time, of an expression or of each variable."""
        return np.asarray(self._evaluated(expression).mean(axis=0))

    def var(self, expression: str | None = None) -> Array:
        """The unbiased variance over the runs at each time."""
        if self.runs < 2:
            raise InputError("One run has no variance. Take two or more.")
        return np.asarray(self._evaluated(expression).var(axis=0, ddof=1))

    def std(self, expression: str | None = None) -> Array:
        """The standard deviation over the runs at each time."""
        return np.sqrt(self.var(expression))

    def probability(self, condition: str) -> Array:
        """The share of the runs that meet a condition at each time."""
        return np.asarray((self._evaluated(condition) != 0).mean(axis=0))

    def plot(self, ax: Axes | None = None, *, variables: Any = None, **style: Any) -> Axes:
        """Draw one variable: its histogram at each time or, for many times, its mean and bands over time."""
        from kolmogorov.plotting import samples as pictures

        names = chosen(variables, self.variables[:1])
        if len(names) > 1:
            raise InputError(f"This plot shows one variable, not {len(names)}. Pick one.")
        draw = pictures.bands if len(self.times) > _MOST_HISTOGRAMS else pictures.histograms
        with known_options(style):
            return draw(ax, self.times, self[names[0]], names[0], **style)

    def __repr__(self) -> str:
        heading, rows = self._summary()
        return "\n".join([heading, *map(_line, rows)])

    def _repr_html_(self) -> str:
        from kolmogorov.models.display import table

        heading, rows = self._summary()
        return table(heading, rows[0], rows[1:])

    def _summary(self) -> tuple[str, list[list[str]]]:
        names, count = self.variables[:4], len(self.times)
        runs = f"{self.runs:,} run{'s' * (self.runs > 1)}"
        heading = f"Samples of {', '.join(self.variables)}: {runs} at {count} time{'s' * (count > 1)}"
        titles = [f"{s} {name}" for name in names for s in ("mean", "std")] if self.runs > 1 else names
        rows = [["time", *titles]]
        for k in range(count) if count <= 8 else (0, 1, 2, -2, -1):
            columns = [self[name][:, k] for name in names]
            cells = [x for c in columns for x in ((c.mean(), c.std(ddof=1)) if self.runs > 1 else c)]
            rows += [["..."]] * (k == -2)
            rows.append([f"{x:.6g}".replace("nan", "not stated") for x in (self.times[k], *cells)])
        return heading + origin(self.method, self.seed), rows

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
    if not isinstance(name, str) or name not in values:
        raise InputError(f"There are no samples of {quote(name)}. {suggest(str(name), values)}")
    return values[name]


def chosen(variables: Any, default: tuple[str, ...]) -> tuple[str, ...]:
    """Return the `variables` of a plot as a tuple."""
    return (variables,) if isinstance(variables, str) else tuple(variables or default)


def origin(method: str, seed: int | None) -> str:
    """Return the end of a heading that says how runs were made."""
    return (f", by {method}" if method else "") + ("" if seed is None else f", seed {seed}")


def _line(cells: list[str]) -> str:
    return "".join(f"{cell:>14}" for cell in cells)


def _times(given: Any) -> Array:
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


def _values(name: Any, given: Any, times: Array) -> Array:
    if not isinstance(name, str):
        raise InputError(f"The samples have a variable {quote(name)}. Name each with text, such as 'I'.")
    try:
        array = np.asarray(given)
        if array.dtype.kind in "cmM":
            raise TypeError
        if np.ma.is_masked(given):
            array = given.astype(float).filled(np.nan)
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
    for run, k in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(
            f"The samples of {quote(name)} have {array[run, k]} at [{run}, {k}]. Give finite numbers."
        )
    return frozen(array)
