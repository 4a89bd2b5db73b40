"""The verdict on samples."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, suggest
from kolmogorov.plotting.axes import known_options
from kolmogorov.results.base import Result
from kolmogorov.results.samples import chosen
from kolmogorov.results.solution import position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 24
_HEADER = ("time", "variable", "sample mean", "law mean", "could see", "p", "verdict")


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """One row of a report: one variable, or several jointly, at one time.

    Attributes
    ----------
    variable
        A name; for the joint law, the names with commas between.
    p_value
        Corrected for all the tests of the report: the row is rejected if it is at most `alpha`.
    finding
        The largest difference from the law, in words, with its direction and size.
    sample_mean, law_mean, detectable
        The two means, and about the shift of the mean that would be caught nine times in ten. They are nan
        in a joint row.
    bins, observed, expected
        For the picture: the two ends of each bin, which are equal for an atom, and its runs.
    """

    time: float | None
    variable: str
    p_value: float
    finding: str
    sample_mean: float = np.nan
    law_mean: float = np.nan
    detectable: float = np.nan
    bins: Array = field(default_factory=_nothing)
    observed: Array = field(default_factory=_nothing)
    expected: Array = field(default_factory=_nothing)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(**{name: frozen(getattr(self, name)) for name in ("bins", "observed", "expected")})

    def __repr__(self) -> str:
        when = "" if self.time is None else f" at t={self.time:g}"
        return f"{self.variable}{when} (p = {self.p_value:.2g}): {self.finding}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Result):
    """What `validate` found. It is true if the samples passed, and prints as a table.

    Attributes
    ----------
    rows
        A `Comparison` for each time and variable, and for the variables jointly.
    error
        The largest L1 error of the laws, which the p-values allow for.
    """

    rows: tuple[Comparison, ...]
    alpha: float
    runs: int
    error: float
    error_kind: str

    @property
    def p_value(self) -> float:
        """The p-value of the whole report. Right samples give `alpha` or less with at most that chance."""
        return min(row.p_value for row in self.rows)

    @property
    def passed(self) -> bool:
        """Whether the samples agree with the law."""
        return bool(self.p_value > self.alpha)

    @property
    def failures(self) -> tuple[Comparison, ...]:
        """The rows that are rejected, the clearest first."""
        return tuple(
            sorted((row for row in self.rows if row.p_value <= self.alpha), key=lambda row: row.p_value)
        )

    def __bool__(self) -> bool:
        return self.passed

    def table(self) -> dict[str, Array]:
        """Return the rows as columns by name. What does not apply is nan."""
        names = ("variable", "sample_mean", "law_mean", "detectable", "p_value", "finding")
        times = np.array([row.time for row in self.rows], float)
        return {
            "time": times,
            **{name: np.array([getattr(row, name) for row in self.rows]) for name in names},
        }

    def plot(
        self, ax: Axes | None = None, *, variables: Any = None, time: float | None = None, **style: Any
    ) -> Axes:
        """Draw a histogram over its law, with the residuals below. By default it is the one that fits worst."""
        from kolmogorov.plotting.comparisons import comparison

        rows = [row for row in self.rows if len(row.bins)]
        known = tuple(dict.fromkeys(row.variable for row in rows))
        names = chosen(variables, known)
        if variables is not None and (len(names) > 1 or names[0] not in known):
            raise InputError(f"This plot shows one variable of the report. {suggest(str(names[0]), known)}")
        if time is not None and rows[0].time is None:
            raise InputError("This report belongs to no time. Leave time out.")
        if time is not None:
            time = rows[position(np.array([row.time for row in rows]), time)].time
        rows = [row for row in rows if row.variable in names and time in (None, row.time)]
        row = min(reversed(rows), key=lambda row: row.p_value)
        with known_options(style):
            ax = comparison(
                ax, row.bins, row.observed, row.expected, self.runs, row.variable, self.alpha, **style
            )
        when = "" if row.time is None else f"t = {row.time:g}: "
        ax.set_title(f"{when}{self._verdict(row)}, p = {row.p_value:.2g}", fontsize="medium")
        return ax

    def _verdict(self, row: Comparison) -> str:
        return "ok" if row.p_value > self.alpha else "REJECTED"

    def _heading(self) -> str:
        verdict, sign = ("PASSED", ">") if self.passed else ("REJECTED", "<=")
        return f"{verdict}: p = {self.p_value:.2g} {sign} alpha = {self.alpha:g}, with {self.runs:,} runs"

    def _cells(self) -> list[list[str]]:
        """The rows to show: of many, those that fit worst."""
        shown = sorted(np.argsort([row.p_value for row in self.rows][::-1], kind="stable")[:_MOST_ROWS])
        return [
            [
                "" if row.time is None else f"{row.time:g}",
                row.variable,
                *("" if np.isnan(mean) else f"{mean:.5g}" for mean in (row.sample_mean, row.law_mean)),
                "" if np.isnan(row.detectable) else f"{row.detectable:.2g}",
                f"{row.p_value:.2g}",
                self._verdict(row),
            ]
            for row in (self.rows[-1 - k] for k in reversed(shown))
        ]

    def _notes(self) -> list[str]:
        notes = [repr(row) for row in self.failures[:6]]
        if len(self.rows) > _MOST_ROWS:
            notes.append(
                f"The table has the {_MOST_ROWS} of {len(self.rows):,} rows that fit worst; see .rows."
            )
        return [
            *notes,
            "could see: a shift of the mean that would be caught about nine times in ten.",
            f"The law's own error, {self.error:.1e} ({self.error_kind}), is allowed for.",
        ]

    def __repr__(self) -> str:
        cells = [list(_HEADER), *self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells
        ]
        return "\n".join([self._heading(), *lines, *self._notes()])

    def _repr_html_(self) -> str:
        import html

        from kolmogorov.models.display import table

        notes = "".join(f"<div>{html.escape(note)}</div>" for note in self._notes())
        return table(self._heading(), _HEADER, self._cells()) + notes
