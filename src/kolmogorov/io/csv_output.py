"""Results as CSV."""

import csv
from pathlib import Path
from typing import Any

from kolmogorov._util.arrays import Array
from kolmogorov.results.base import Result
from kolmogorov.results.columns import blocks

_ROWS_AT_ONCE = 100_000


def write_csv(result: Result, path: Path) -> None:
    """Write a result's table, with every digit."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for k, block in enumerate(blocks(result)):
            if k == 0:
                writer.writerow(map(_inert, block))
            for first in range(0, len(next(iter(block.values()))), _ROWS_AT_ONCE):
                parts = [_cells(column[first : first + _ROWS_AT_ONCE]) for column in block.values()]
                writer.writerows(zip(*parts, strict=True))


def _cells(column: Array) -> Any:
    return map(_inert, column.tolist()) if column.dtype.kind == "U" else column.tolist()


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
