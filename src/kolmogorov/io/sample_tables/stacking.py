"""The runs of several tables, one after another."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, quote
from kolmogorov.io.sample_tables.sheet import CELLS
from kolmogorov.results.sample_rows import SAME_TIME
from kolmogorov.results.samples import Samples

# A value is held in its table, in the stack and in the samples.
_BYTES_PER_VALUE = 24


class Table(NamedTuple):
    """The runs below one header, which stands at `place`. The other fields are those of `Samples`."""

    place: str
    times: Array
    values: dict[str, Array]
    places: dict[str, str]
    passed_over: list[str]


def stacked(tables: Iterable[Table]) -> Samples:
    """Return the runs of all tables, which must have the same times and variables."""
    kept: list[Table] = []
    size = 0
    for table in tables:
        if kept:
            _require_same_variables(table, kept[0])
            _require_same_times(table, kept[0])
        kept.append(table)
        size += sum(values.size for values in table.values.values())
        if size > CELLS:
            raise InputError(
                f"{table.place}: together the tables are past the limit of {CELLS:,} values. "
                "Keep fewer runs or times."
            )
        limits.require_memory(_BYTES_PER_VALUE * size, "Reading the tables", "Keep fewer runs or times.")
    first = kept[0]
    values = {name: np.concatenate([table.values[name] for table in kept]) for name in first.values}
    # Backwards, so that a message names the earliest place.
    places = {key: place for table in reversed(kept) for key, place in table.places.items()}
    passed_over = dict.fromkeys(name for table in kept for name in table.passed_over)
    return Samples(first.times, values, places=places, passed_over=tuple(passed_over))


def _require_same_variables(table: Table, first: Table) -> None:
    if table.values.keys() != first.values.keys():
        raise InputError(
            f"{table.place}: this table has the variables {quote(list(table.values))}, but that at "
            f"{first.place} has {quote(list(first.values))}. Give tables of the same variables, or pick "
            "them with columns= or --column."
        )


def _require_same_times(table: Table, first: Table) -> None:
    shared = min(len(table.times), len(first.times))
    same = np.isclose(table.times[:shared], first.times[:shared], rtol=SAME_TIME, atol=0, equal_nan=True)
    if same.all() and len(table.times) == len(first.times):
        return
    k = shared if same.all() else int(same.argmin())
    raise InputError(
        f"{table.place}: this table has {_time(table, k)} where that at {first.place} has {_time(first, k)}. "
        "Record every run at the same times, not at each event, and also after it has died out."
    )


def _time(table: Table, k: int) -> str:
    if k == len(table.times):
        return "no more times"
    return "no time column" if np.isnan(table.times[k]) else f"the time {table.times[k]:.15g}"
