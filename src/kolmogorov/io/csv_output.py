"""Results as CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from kolmogorov._util.arrays import Array
from kolmogorov.results.base import Result

# Python's own numbers take several times the memory of an array, so a long table is converted in parts.
_ROWS_AT_ONCE = 100_000


def write_csv(result: Result, path: Path) -> None:
    """Write a result's table, with every digit."""
    with path.open("w", encoding="utf-8", newline="") as file:
        write_rows(result, file)


def write_rows(result: Result, file: TextIO) -> None:
    """Write the header and the rows to an open file."""
    writer = csv.writer(file, lineterminator="\n")
    for k, block in enumerate(result._blocks()):
        if k == 0:
            writer.writerow(map(_inert, block))
        rows = len(next(iter(block.values())))
        for first in range(0, rows, _ROWS_AT_ONCE):
            parts = [_cells(column[first : first + _ROWS_AT_ONCE]) for column in block.values()]
            writer.writerows(zip(*parts, strict=True))


def _cells(column: Array) -> Iterable[object]:
    if column.dtype.kind == "U":
        return map(_inert, column.tolist())
    numbers: list[float] = column.tolist()
    return numbers


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
