"""From the columns of a table, in any of its layouts, to arrays of runs × times."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, quote, warn
from kolmogorov.io.sample_tables.cells import name_of
from kolmogorov.io.sample_tables.roles import COUNT, ColumnRoles, Request
from kolmogorov.io.sample_tables.sheet import CELLS, Sheet
from kolmogorov.io.sample_tables.stacking import Table
from kolmogorov.models.counts import CountModel
from kolmogorov.results.sample_rows import RUN, UNNAMED, arrange, fitting, matched, not_a_count

_NUMBERED = re.compile(r"(.*?)([\s_.#(\[-]*)(\d{1,12})[)\]]?")
_AT_TIME = re.compile(r"(?i:t(?:ime)?\s*=\s*)?(\d{1,15}(?:[.,]\d{1,20})?(?:[eE][-+]\d\d)?)")
_RUN_STEMS = (*RUN, "", "r", "v", "traj", "col", "column")
# So many numbered columns are runs: one run of so many variables would be of no use.
_SURELY_RUNS = 10
_LONGEST_LABEL = 200
# A label of up to so many digits is a number that an integer and a float both hold.
_MOST_DIGITS = 15
# Counts are capped at this before they are summed, so that the sum stays finite.
_LARGEST_COUNT = 1e200
_BYTES_PER_RUN = 64
_BYTES_PER_VALUE = 16


class Layout:
    """The reading of one sheet. `one_of_many` says that there are others, so that this may well be one run."""

    def __init__(self, sheet: Sheet, request: Request, *, one_of_many: bool) -> None:
        self._sheet = sheet
        self._model = request.model
        self._time = request.time
        self._variable = request.variable
        self._variables = request.variables
        self._one_of_many = one_of_many
        self._roles = ColumnRoles(sheet, request)
        self._clock = self._roles.clock
        self._run = self._roles.run
        self._count = self._roles.count
        self._places: dict[str, str] = {}

    @property
    def _rest(self) -> list[int]:
        """The columns of values."""
        return self._roles.rest

    def table(self) -> Table:
        """Return the runs, or raise an error that names the cell."""
        sheet = self._sheet
        by_time = self._times_in_header()
        if self._time is not None and (self._clock is not None or by_time is not None):
            raise InputError(
                f"{sheet.place(None, self._clock or 0)}: the table has its own times. Give no other."
            )
        by_run = self._runs_in_header()
        if by_time is None and by_run is None:
            self._roles.pass_over_strangers()
        self._roles.require_aligned()
        self._mind_rival_header()
        if by_time is not None:
            rows = arrange(self._labels(), np.full(len(sheet.lines), np.nan), self._where(self._run))[1][:, 0]
            order = arrange(np.zeros(len(by_time)), by_time, lambda k: sheet.place(None, self._rest[k]))[1][0]
            found = self._read({self._variable or UNNAMED: [self._rest[k] for k in order]})
            times = by_time[order]
            values = {name: cells[rows] for name, cells in found.items()}
        elif by_run is not None:
            label = np.full(len(sheet.lines), sheet.names[self._rest[0]])
            times, rows = arrange(label, self._times(), self._where(self._clock))
            values = {name: cells[rows[0]].T for name, cells in self._read(by_run).items()}
        else:
            found = self._read(self._by_variable())
            each = self._expanded()
            where = self._where(self._run if self._clock is None else self._clock)
            times, rows = arrange(self._labels(), self._times()[each], lambda k: where(each[k]))
            values = {name: cells[each[rows], 0] for name, cells in found.items()}
        passed_over = [sheet.names[k] or f"column {k + 1}" for k in sorted(self._roles.passed_over)]
        return Table(f"{sheet.path}, line {max(sheet.line, 1)}", times, values, self._places, passed_over)

    def _mind_rival_header(self) -> None:
        """Rows under an earlier header are a block of settings, or the runs of a table with other columns."""
        sheet = self._sheet
        if not sheet.rival:
            return
        fault = f"{sheet.path}, line {sheet.line}: this header differs from that in line {sheet.rival}"
        # Tables that differ in a column which is not read are surely both runs.
        if self._roles.passed_over:
            raise InputError(
                f"{fault}, which has rows of its own. Join only tables that have the same columns."
            )
        warn(f"{fault}, whose rows are not read. If they are runs, put them in a file of their own.")

    def _where(self, column: int | None) -> Callable[[int], str]:
        return lambda row: self._sheet.place(row, column or 0)

    def _times(self) -> Array:
        if self._clock is None:
            return np.full(len(self._sheet.lines), np.nan if self._time is None else self._time)
        times = self._sheet.numbers(self._clock)
        for row in np.flatnonzero(times < 0)[:1]:
            raise InputError(
                f"{self._sheet.place(row, self._clock)}: the time is {times[row]:g}. Runs start at 0."
            )
        return times

    def _labels(self) -> Array | None:
        if self._run is None:
            return None
        texts = self._sheet.texts(self._run)
        labels = {text: name_of(text) for text in dict.fromkeys(texts)}
        for text, label in labels.items():
            if label.casefold() in ("", "na", "nan", "n/a", "#n/a", "null") or len(label) > _LONGEST_LABEL:
                raise InputError(
                    f"{self._sheet.place(texts.index(text), self._run)}: the label of the run is missing, or "
                    "too long. Give every row its run."
                )
            labels[text] = re.sub(r"^(\d+)[.,]0$", r"\1", label)
        whole = all(label.isdecimal() and len(label) <= _MOST_DIGITS for label in labels.values())
        return np.array(
            [int(labels[text]) if whole else labels[text] for text in texts], None if whole else object
        )

    def _expanded(self) -> Array:
        """Each row once; in a histogram, as often as its count says."""
        sheet = self._sheet
        rows = np.arange(len(self._sheet.lines))
        if self._count is None:
            return rows
        counts = sheet.numbers(self._count, whole=True)
        for row in np.flatnonzero((counts != np.rint(counts)) | (counts < 0))[:1]:
            raise InputError(
                f"{sheet.place(row, self._count)}: the count is {counts[row]:.15g}. Give whole numbers of runs, "
                "0 or more, not shares: the test needs to know how many there were."
            )
        total = float(np.minimum(counts, _LARGEST_COUNT).sum())
        if not 0 < total <= CELLS / len(self._rest):
            raise InputError(
                f"{sheet.place(None, self._count)}: the counts add up to {total:.6g}. "
                f"Give from 1 to {CELLS // len(self._rest):,} runs."
            )
        limits.require_memory(
            total * (_BYTES_PER_RUN + _BYTES_PER_VALUE * len(self._rest)),
            f"Reading {sheet.path}",
            "Keep fewer runs.",
        )
        return np.repeat(rows, counts.astype(np.int64))

    def _times_in_header(self) -> Array | None:
        found = [_AT_TIME.fullmatch(self._sheet.names[column]) for column in self._rest]
        if self._run is None or self._clock is not None or self._roles.picked or not all(found):
            return None
        return np.array([float(match[1].replace(",", ".")) for match in found if match])

    def _runs_in_header(self) -> dict[str, list[int]] | None:
        """Where each column is a run, the columns of each variable."""
        names = [self._sheet.names[column] for column in self._rest]
        if self._clock is None or self._run is not None or self._count is not None or self._roles.picked:
            return None
        if self._variable is not None or (len(names) > 1 and len(set(names)) == 1):
            return {self._variable or names[0]: self._rest}
        if len(set(names)) == len(names) and all(fitting(name, self._variables) for name in names):
            return None
        groups = self._numbered(names)
        if (
            groups is None
            and self._model is None
            and not self._one_of_many
            and len(names) > 1
            and len(set(self._times())) == len(self._sheet.lines)
        ):
            raise InputError(
                f"{self._sheet.place(None, self._rest[0])}: this table could be read two ways, as one run of "
                f"the variables {quote(names[0])}, {quote(names[1])} and so on, or as a run in each column. "
                "Give model= for the first, or variable= for the second."
            )
        return groups

    def _numbered(self, names: list[str]) -> dict[str, list[int]] | None:
        """Group columns such as run1, run2 or S_1, I_1, S_2, I_2 by what stands before their number."""
        groups: dict[str, dict[str, int]] = {}
        sure = len(names) >= _SURELY_RUNS
        for column, name in zip(self._rest, names, strict=True):
            match = _NUMBERED.fullmatch(name[:_LONGEST_LABEL])
            stem, gap, label = match.groups() if match else (name, "", "")
            generic = bool(match) and stem.casefold() in _RUN_STEMS and not fitting(stem, self._variables)
            sure |= bool(match) and (generic or bool(gap) or bool(fitting(stem, self._variables)))
            group = groups.setdefault(UNNAMED if generic else stem, {})
            group[label if label not in group else f"{label} again in {column}"] = column
        labels = list(next(iter(groups.values())))
        if not sure or labels == [""] or any(group.keys() != set(labels) for group in groups.values()):
            return None
        return {stem: [group[label] for label in labels] for stem, group in groups.items()}

    def _by_variable(self) -> dict[str, list[int]]:
        sheet = self._sheet
        columns = {}
        if self._variable is not None and sheet.line:
            raise InputError(
                f"{sheet.place(None, self._rest[0])}: the table names its variables. Give no other."
            )
        for column in self._rest:
            name = self._roles.picked.get(column) or sheet.names[column] or self._variable or UNNAMED
            if name in columns:
                raise InputError(
                    f"{sheet.place(None, column)}: {quote(name)} names a second column. Keep one."
                )
            if (
                self._run is None
                and len(self._rest) > 1
                and not self._roles.picked
                and name in self._variables
                and name.casefold() in COUNT
            ):
                raise InputError(
                    f"{sheet.place(None, column)}: this table could be read two ways, as {quote(name)} is a "
                    "variable but also heads the counts of a histogram. Add a column 'run'."
                )
            columns[name] = [column]
        return columns

    def _read(self, columns: dict[str, list[int]]) -> dict[str, Array]:
        """The values of each variable, rows × its columns. Their places are kept for later messages."""
        sheet = self._sheet
        counts = isinstance(self._model, CountModel)
        found = {}
        names = list(columns)
        if self._model is not None:
            names = matched(names, self._variables, lambda name: sheet.place(None, columns[name][0]))
        for name, own in zip(names, columns.values(), strict=True):
            values = np.column_stack([sheet.numbers(column, counts) for column in own])
            self._places[name] = sheet.place(None, own[0])
            broken = np.argwhere((values != np.rint(values)) | (np.abs(values) > limits.COUNT))[:1]
            for row, k in broken:
                place = sheet.place(row, own[k])
                self._places[f"{name}:fraction"] = f"{place}: {values[row, k]:.17g}"
                if counts:
                    raise InputError(not_a_count(place, name, values[row, k]))
            found[name] = values if len(broken) else values.astype(np.int64)
        return found
