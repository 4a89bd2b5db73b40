"""Results as CSV. Cells hold numbers and checked names alone, so none can be read as a formula."""

import csv
from collections.abc import Iterable, Iterator
from functools import singledispatch
from pathlib import Path
from typing import Any

from kolmogorov.errors import InputError
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.solution import Solution


def write_csv(result: Any, path: Path) -> None:
    """Write a result's table, with every digit."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows(result))


@singledispatch
def rows(result: Any) -> Iterator[Iterable[Any]]:
    """Yield the header, then the rows."""
    raise InputError(f"A {type(result).__name__} has no table to write.")


@rows.register
def _law(law: Distribution) -> Iterator[Iterable[Any]]:
    yield [*law.variables, "probability"]
    yield from zip(*law.states.T.tolist(), law.probabilities.tolist(), strict=True)


@rows.register
def _solution(solution: Solution) -> Iterator[Iterable[Any]]:
    for k, law in enumerate(solution):
        lines = rows(law)
        header = next(lines)
        if k == 0:
            yield ["time", *header]
        yield from ([law.time, *line] for line in lines)
