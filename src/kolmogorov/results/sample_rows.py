"""From rows of run, time and values, as files, pandas and xarray hold them, to arrays of runs × times."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from kolmogorov._util.arguments import number, refuse_dates
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, quote, suggest

UNNAMED = "value"
"""The name of a variable that its table does not name. It stands for the only variable of a model."""

TIME = ("time", "times", "t")
RUN = (
    *("run", "runs", "runid", "replicate", "rep", "trajectory", "realization", "realisation"),
    *("simulation", "sim", "trial", "sample", "path", "seed", "id"),
)
# What simulators and people note beside the state. Between spaces, StochPy's "Fired Reaction" is two names.
_BOOKKEEPING = (
    *RUN,
    "remark",
    "remarks",
    "comment",
    "comments",
    "note",
    "notes",
    "firedreaction",
    "fired",
    "reaction",
)

Arranged: TypeAlias = tuple[Any, dict[str, Array]]
_NOTE = re.compile(r"\([^()]*\)$|\[[^\[\]]*\]$|[\s_.#-]")
# No title of a column of times or runs is longer than this, and the pattern above is slow on long text.
_LONGEST_TITLE = 100
# Times that were summed in another order differ in their last digits: by less than this share.
SAME_TIME = 1e-13


def find(names: Sequence[str], words: Sequence[str], variables: Collection[str] = ()) -> int | None:
    """Return the place of the column called one of `words`, in any case and with any unit: `Time (s)`."""
    plain = [_NOTE.sub("", name[:_LONGEST_TITLE]).casefold() for name in names]
    for word in words:
        called = [k for k, name in enumerate(plain) if name == word]
        free = [k for k in called if _meant(names[k], variables) not in variables]
        if free or len(called) > 1:
            return min(free or called, key=lambda k: names[k] != word)
    return None


def is_bookkeeping(name: str) -> bool:
    """Tell whether a column is called as notes on a run are: `seed`, `remarks`, `Fired Reaction`."""
    return find([name], _BOOKKEEPING) is not None


def fitting(name: str, variables: Sequence[str]) -> list[str]:
    """Return the variables that a column may stand for: the one of its name, or else those that differ in case.

    libroadrunner's `[X]` stands for `X`.
    """
    if name.startswith("[") and name.endswith("]") and name not in variables:
        name = name[1:-1]
    name = _meant(name, variables)
    if name in variables or (name == UNNAMED and len(variables) == 1):
        return [name if name in variables else variables[0]]
    return [other for other in variables if other.casefold() == name.casefold()]


def _meant(name: str, variables: Collection[str]) -> str:
    """Our own tables write a variable that is called `run` or `time` with an underscore after it."""
    return (
        name[:-1] if name in ("run_", "time_") and name not in variables and name[:-1] in variables else name
    )


def matched(names: Sequence[str], variables: Sequence[str], where: Callable[[str], str]) -> list[str]:
    """Return the variable that each column stands for."""
    found: list[str] = []
    for name in names:
        fits = fitting(name, variables)
        if len(fits) > 1:
            raise InputError(f"{where(name)}: {quote(name)} could be {' or '.join(fits)}. Spell it exactly.")
        if not fits and name == UNNAMED:
            raise InputError(
                f"{where(name)}: the table does not say which of {', '.join(variables)} it holds. "
                "Name it with variable= in read_samples, or with --variable."
            )
        if not fits:
            raise InputError(
                f"{where(name)}: {quote(name)} matches no variable of the model. {suggest(name, variables)} "
                "Rename the column or remove it; in a file, columns= or --column does either."
            )
        if fits[0] in found:
            raise InputError(f"{where(name)}: {quote(name)} is a second column of {fits[0]}. Keep one.")
        found += fits
    return found


def not_a_count(place: str, name: str, value: float) -> str:
    """Return the message for a value that should be whole."""
    return (
        f"{place}: {name} is {value:.15g}, but in the model it is a count. Give whole numbers, not "
        "concentrations, means or interpolated values."
    )


def arrange(runs: Array | None, times: Array, where: Callable[[int], str]) -> tuple[Array, Array]:
    """Return the distinct times, and the row that holds each run at each of them, runs × times.

    Without `runs`, the rows of each time are taken in order. `where(row)` names a row in a message.
    """
    distinct, column = np.unique(times, return_inverse=True)
    new = np.r_[True, np.diff(distinct) > SAME_TIME * np.abs(distinct[1:])]
    distinct = distinct[new]
    column = (np.cumsum(new) - 1)[column]
    sizes = np.bincount(column)
    if runs is None:
        for k in np.flatnonzero(sizes != sizes[0])[:1]:
            raise InputError(
                f"{where(int(np.argmax(column == k)))}: there are {sizes[k]:,} runs at time {distinct[k]:.15g} "
                f"but {sizes[0]:,} at time {distinct[0]:.15g}. Give every run at every time, or one time a table."
            )
        return distinct, np.argsort(column, kind="stable").reshape(len(distinct), -1).T
    labels, run, lengths = np.unique(runs, return_inverse=True, return_counts=True)
    keys = run * len(distinct) + column
    order = np.argsort(keys, kind="stable")
    for row in np.sort(order[1:][np.diff(keys[order]) == 0])[:1]:
        when = "comes twice" if np.isnan(times[row]) else f"repeats the time {times[row]:.15g}"
        raise InputError(
            f"{where(int(row))}: run {_label(runs[row])} {when}. "
            "Give each run one row a time, and each run its own label."
        )
    if len(order) < len(labels) * len(distinct):
        rare = int(sizes.argmin())
        if 2 * sizes[rare] < len(labels):
            row = int(np.argmax(column == rare))
            fault = f"has the time {distinct[rare]:.15g}, which most runs lack"
        else:
            row = int(np.argmax(run == lengths.argmin()))
            fault = f"has no row for the time {np.delete(distinct, column[run == run[row]])[0]:.15g}"
        raise InputError(
            f"{where(row)}: run {_label(runs[row])} {fault}. Record every run at the same times, also after "
            "it has died out."
        )
    return distinct, order.reshape(len(labels), -1)


def of_frame(frame: Any, time: float | None, variables: Collection[str] = ()) -> Arranged:
    """Return the times and values of a pandas table, or of a list with a table or dict for each run.

    A column named after one of `variables`, such as `T` or `Rep`, is not taken for the time or the run.
    """
    if hasattr(frame, "to_frame"):
        frame = frame.to_frame(UNNAMED if frame.name is None else frame.name)
    if not hasattr(frame, "columns") and not isinstance(frame, Mapping):
        return _stacked([of_frame(run, time, variables) for run in _each_run(frame, "a pandas DataFrame")])
    columns = _columns(frame)
    names = list(columns)
    at = find(names, TIME, variables)
    by = find(names, RUN, variables)
    if at is not None and time is not None:
        raise InputError(
            f"The table has the column {quote(names[at])}, so time= would be ignored. Leave it out."
        )
    if at is None and time is None and hasattr(frame, "columns"):
        # Rows that are indexed by dates are one run, and would be taken for as many runs.
        refuse_dates(frame.index, "The index of the table")
    runs = None if by is None else columns.pop(names[by])
    numbers = {name: _numbers(name, column) for name, column in columns.items()}
    times = None if at is None else numbers.pop(names[at])
    sizes = {len(column) for column in columns.values()}
    if not numbers or len(sizes) > 1 or 0 in sizes:
        raise InputError("The table needs one or more rows, and a full column for each variable.")
    if times is None:
        times = np.full(sizes.pop(), np.nan if time is None else number(time, "time"))
    if runs is not None and runs.dtype.kind not in "iuf":
        runs = runs.astype(str)
    distinct, rows = arrange(runs, times, lambda row: f"Row {row} of the table")
    return distinct, {name: column[rows] for name, column in numbers.items()}


def of_dataset(data: Any) -> Arranged:
    """Return the times and values of an xarray Dataset, or of a list with one for each run."""
    if hasattr(data, "to_dataset"):
        data = data.to_dataset(name=data.name or UNNAMED)
    if not hasattr(data, "data_vars"):
        return _stacked([of_dataset(run) for run in _each_run(data, "an xarray Dataset")])
    names = [str(name) for name in data.variables]
    at = find(names, TIME, [name for name in data.data_vars if name not in TIME])
    clock = None if at is None else data.variables[names[at]]
    if clock is None and find([str(axis) for axis in data.dims], TIME) is not None:
        raise InputError(
            "The time axis of the Dataset has no values. Add them: data.assign_coords(time=...)."
        )
    if clock is not None and clock.ndim > 1:
        raise InputError(
            "The runs of the Dataset have times of their own. Record every run at the same times."
        )
    along = () if clock is None else clock.dims
    values = {}
    for name in data.data_vars:
        array = data.variables[name]
        if array is clock:
            continue
        others = [axis for axis in array.dims if axis not in along]
        if len(others) > 1 or len(others) + len(along) != array.ndim:
            raise InputError(
                f"{quote(name)} has the axes {array.dims}. Give it a 'time' axis and one axis of runs, or drop it."
            )
        ordered = array.transpose(*others, *along).values
        values[str(name)] = ordered.reshape(len(ordered) if others else 1, -1)
    if clock is not None and clock.dtype.kind not in "iuf":
        refuse_dates(clock.values, "The times of the Dataset")
        raise InputError(
            f"The times of the Dataset are of type {clock.dtype}. Give numbers, in the model's unit."
        )
    return (None if clock is None else np.atleast_1d(clock.values)), values


def _each_run(runs: Any, kind: str) -> list[Any]:
    listed = list(runs) if hasattr(runs, "__iter__") and not isinstance(runs, str | bytes) else []
    if not listed or not all(hasattr(run, "keys") for run in listed):
        raise InputError(f"The samples are {quote(runs)}. Give {kind}, or a list with one for each run.")
    return listed


def _stacked(runs: list[Arranged]) -> Arranged:
    times, first = runs[0]
    for k, (own, values) in enumerate(runs):
        same = own is times or np.array_equal(
            np.asarray(own, float), np.asarray(times, float), equal_nan=True
        )
        if not same or values.keys() != first.keys():
            raise InputError(
                f"Run {k} has other times or variables than run 0. Record every run at the same times; "
                "in rebop, give nb_steps."
            )
    return times, {name: np.concatenate([values[name] for _, values in runs]) for name in first}


def _columns(frame: Any) -> dict[str, Array]:
    levels = [name for name in frame.index.names if name is not None] if hasattr(frame, "columns") else []
    pairs = [(name, frame.index.get_level_values(name)) for name in levels if name not in frame.columns]
    columns: dict[str, Array] = {}
    for name, column in [*pairs, *frame.items()]:
        if str(name) in columns:
            raise InputError(f"The table has two columns called {quote(name)}. Keep one.")
        if not str(name).startswith("Unnamed: 0"):
            columns[str(name)] = np.atleast_1d(column)
    return columns


def _numbers(name: str, column: Array) -> Array:
    refuse_dates(column, f"The column {quote(name)}")
    try:
        if column.dtype.kind == "c" or column.ndim != 1:
            raise TypeError
        if np.ma.is_masked(column):
            column = np.ma.filled(column.astype(float), np.nan)
        numbers = column if column.dtype.kind in "iu" else column.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"The column {quote(name)} does not hold plain numbers. Convert it, or drop it."
        ) from None
    for row in np.flatnonzero(~np.isfinite(numbers))[:1]:
        raise InputError(
            f"Row {row} of the table has {numbers[row]} for {quote(name)}. Give a finite number."
        )
    return numbers


def _label(run: Any) -> str:
    return quote(str(run)) if isinstance(run, str) else f"{run:.15g}"
