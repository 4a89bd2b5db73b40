"""The parts from which results build what they print, at a prompt and in a notebook."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

Row: TypeAlias = Sequence[str | float]

# A summary must fit on a screen, so it shows this many variables: in a list, and as columns of a table over time.
MOST_LISTED = 10
MOST_TABULATED = 4
# A table over more times than this shows only the first three and the last two.
_MOST_TIMES = 8
# exp() stays within the range of floats, about e^±709, up to here.
_LARGEST_EXPONENT = 700


def listed(names: Sequence[str]) -> str:
    """Return names for a heading, cut short where there are many."""
    shown = ", ".join(names[:MOST_LISTED])
    more = len(names) - MOST_LISTED
    return f"{shown} and {more} more" if more > 0 else shown


def counted(count: int, noun: str) -> str:
    """Return a number with its noun: `1 run`, `2,000 runs`."""
    return f"{count:,} {noun}s" if count > 1 else f"{count} {noun}"


def moment_titles(names: Sequence[str]) -> list[str]:
    """Return the titles of the columns for the mean and the standard deviation of each variable."""
    return [f"{moment} {name}" for name in names for moment in ("mean", "std")]


def stated_error(error: float, kind: str) -> str:
    """Return an error with its kind: `error 1.2e-10 (bound)`."""
    return f"error {error:.1e} ({kind})"


def provenance(method: str, seed: int | None) -> str:
    """Return the end of a heading that says how runs were made."""
    by_method = f", by {method}" if method else ""
    return by_method if seed is None else f"{by_method}, seed {seed}"


def from_log(logarithm: float, digits: int = 6) -> str:
    """Return exp(logarithm) as text, also beyond the range of floats: 3.1e+18755."""
    if abs(logarithm) < _LARGEST_EXPONENT or not math.isfinite(logarithm):
        return f"{math.exp(logarithm):.{digits}g}"
    power, fraction = divmod(logarithm / math.log(10), 1)
    # Rounding may take the leading digits from 9.99... to 10, which carries into the power.
    leading, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{float(leading):.{digits}g}e{int(power) + int(carry):+d}"


def rows_over_time(count: int, row_at: Callable[[int], Row]) -> list[Row]:
    """Return the row of each of `count` times or, of many, the first and the last few with dots between."""
    if count <= _MOST_TIMES:
        return [row_at(k) for k in range(count)]
    return [row_at(0), row_at(1), row_at(2), ["..."], row_at(-2), row_at(-1)]


def text_table(heading: str, header: Row, rows: Iterable[Row]) -> str:
    """Return a heading over columns of one width. Numbers get six digits."""
    lines = ["".join(map(_text_cell, row)) for row in (header, *rows)]
    return "\n".join([heading, *lines])


def _text_cell(cell: str | float) -> str:
    return f" {cell:>13}" if isinstance(cell, str) else f" {cell:>13.6g}"


def html_table(heading: str, header: Sequence[str], rows: Iterable[Row]) -> str:
    """Return a table for a notebook, in the style in which models are shown there."""
    from kolmogorov.models.display import table

    return table(heading, header, rows)
