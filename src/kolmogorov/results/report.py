"""The verdict on samples."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.aliases import Names
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, quote, suggest
from kolmogorov.plotting.axes import known_options
from kolmogorov.plotting.comparisons import comparison
from kolmogorov.results import summaries
from kolmogorov.results.arguments import picked, position
from kolmogorov.results.base import Result
from kolmogorov.results.columns import Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A printed report must fit on a screen.
_MOST_ROWS = 24
_MOST_FINDINGS = 6
_MOST_COLUMNS = 12
_HEADER = ("time", "variable", "sample mean", "exact mean", "could see", "p", "verdict")


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """One row of a `Report`: one variable, or several jointly, at one time.

    Attributes
    ----------
    time : float or None
        The time of the samples; None if they belong to none.
    variable : str
        A name; for the joint distribution, the names with commas between.
    p_value : float
        Corrected for all the tests of the report: the row is rejected if it is at most `alpha`.
    finding : str
        The largest difference from the exact distribution, in words, with its direction and size.
    sample_mean, law_mean : float
        The mean of the samples, and the exact mean. They are nan in a joint row.
    detectable : float
        About the shift of the mean that would be caught nine times in ten; nan in a joint row.
    bins, observed, expected : ndarray
        For the picture: the two ends of each bin, which are equal for an atom, and its numbers of runs.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> model = kg.example("sis")
    >>> row = kg.validate(model, kg.simulate(model, 10, runs=500, seed=1)).rows[0]
    >>> print(row.variable, row.time, round(row.law_mean, 2))
    I 10.0 28.25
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
    """The verdict of `validate`. It is true if the samples passed, and prints as a table.

    Attributes
    ----------
    rows : tuple of Comparison
        One for each time and variable, and for the variables jointly.
    alpha : float
        The probability with which a right simulator is rejected, at most.
    runs : int
        The number of runs.
    error, error_kind : float, str
        The largest L1 error of the exact distributions, which the p-values allow for.
    passed_over : tuple of str
        The columns of the samples' table that were not tested.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> model = kg.example("sis")
    >>> wrong = kg.simulate(model.replace(beta=1.2), 10, runs=500, seed=1)
    >>> report = kg.validate(model, wrong)
    >>> report.passed, report.failures[0].variable
    (False, 'I')
    """

    rows: tuple[Comparison, ...]
    alpha: float
    runs: int
    error: float
    error_kind: str
    passed_over: tuple[str, ...] = ()

    @property
    def p_value(self) -> float:
        """The p-value of the whole report. Right samples give `alpha` or less with at most that chance."""
        return min(row.p_value for row in self.rows)

    @property
    def passed(self) -> bool:
        """Whether the samples agree with the exact distribution."""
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
        """Return the rows as a table.

        Returns
        -------
        dict of ndarray
            A column for `time` and for the numbers and words of a `Comparison`. What does not apply is nan.
        """
        names = ("variable", "sample_mean", "law_mean", "detectable", "p_value", "finding")
        times = np.array([row.time for row in self.rows], float)
        return {
            "time": times,
            **{name: np.array([getattr(row, name) for row in self.rows]) for name in names},
        }

    def plot(
        self,
        ax: Axes | None = None,
        *,
        variables: Names | None = None,
        time: float | None = None,
        **style: object,
    ) -> Axes:
        """Draw a histogram of the samples over the exact distribution, with the residuals below.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        variables, time
            One variable and one time. By default, those that fit worst.
        **style
            Options for Matplotlib, such as `label=` and `color=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        rows = [row for row in self.rows if len(row.bins)]
        known = tuple(dict.fromkeys(row.variable for row in rows))
        names = picked(variables) or known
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
                ax, row.bins, row.observed, row.expected, self.runs, row.variable, self.alpha, style
            )
        when = "" if row.time is None else f"t = {row.time:g}: "
        ax.set_title(f"{when}{self._verdict(row)}, p = {row.p_value:.2g}", fontsize="medium")
        return ax

    def _columns(self) -> Columns:
        return self.table()

    def _verdict(self, row: Comparison) -> str:
        return "ok" if row.p_value > self.alpha else "REJECTED"

    def _heading(self) -> str:
        verdict, sign = ("PASSED", ">") if self.passed else ("REJECTED", "<=")
        return f"{verdict}: p = {self.p_value:.2g} {sign} alpha = {self.alpha:g}, with {self.runs:,} runs"

    def _cells(self) -> list[list[str]]:
        """The rows to show: of many, those that fit worst."""
        # Of rows that fit equally well, the later ones are kept.
        by_fit = sorted(range(len(self.rows)), key=lambda k: (self.rows[k].p_value, -k))
        return [self._cells_of(self.rows[k]) for k in sorted(by_fit[:_MOST_ROWS])]

    def _cells_of(self, row: Comparison) -> list[str]:
        means = ["" if np.isnan(mean) else f"{mean:.5g}" for mean in (row.sample_mean, row.law_mean)]
        time = "" if row.time is None else f"{row.time:g}"
        detectable = "" if np.isnan(row.detectable) else f"{row.detectable:.2g}"
        return [time, row.variable, *means, detectable, f"{row.p_value:.2g}", self._verdict(row)]

    def _notes(self) -> list[str]:
        notes = [repr(row) for row in self.failures[:_MOST_FINDINGS]]
        if len(self.rows) > _MOST_ROWS:
            notes.append(
                f"The table has the {_MOST_ROWS} of {len(self.rows):,} rows that fit worst; see .rows."
            )
        if self.passed_over:
            names = ", ".join(map(quote, self.passed_over[:_MOST_COLUMNS]))
            more = "; see .passed_over for more" if len(self.passed_over) > _MOST_COLUMNS else ""
            notes.append(f"Columns that were passed over: {names}{more}.")
        return [
            *notes,
            "could see: a shift of the mean that would be caught about nine times in ten.",
            f"The exact distribution's own error, {self.error:.1e} ({self.error_kind}), is allowed for.",
        ]

    def __repr__(self) -> str:
        cells = [list(_HEADER), *self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells
        ]
        return "\n".join([self._heading(), *lines, *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<div>{html.escape(note)}</div>" for note in self._notes())
        return summaries.html_table(self._heading(), _HEADER, self._cells()) + notes
