"""The columns of a result's table, which CSV files, pandas and xarray share."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from kolmogorov._util.arrays import Array

Columns: TypeAlias = dict[str, Array]
"""Arrays of one length by name, in the order of the table."""


def without_clashes(variables: Iterable[str], reserved: Iterable[str]) -> list[str]:
    """Return the names of variables, with `_` after any that the table needs for itself, such as `time`."""
    names = list(variables)
    taken = set(reserved)
    for k, name in enumerate(names):
        if name in taken:
            while name in taken or name in names:
                name += "_"
            names[k] = name
    return names


def joined(before: Columns, variables: Mapping[str, Array], after: Columns) -> Columns:
    """Return the columns of a model's variables between the table's own, which keep their names."""
    names = without_clashes(variables, before | after)
    return before | dict(zip(names, variables.values(), strict=True)) | after
