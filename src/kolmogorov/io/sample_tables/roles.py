"""Which columns of a table hold the runs, the times, the counts of a histogram and the values, and which are left."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from kolmogorov.errors import InputError, quote, suggest
from kolmogorov.io.sample_tables.cells import is_number, is_word, name_of
from kolmogorov.io.sample_tables.sheet import Sheet
from kolmogorov.models.base import Model
from kolmogorov.results.sample_rows import RUN, TIME, UNNAMED, find, fitting, is_bookkeeping

COUNT = ("count", "counts", "frequency", "freq")
_ROLES = ("time", "run", "count")
# These may label something other than a run, so they are not taken for it once the user has picked the columns.
_VAGUE_RUN = ("sample", "path", "seed", "id")
_INDEX = re.compile(r"|Unnamed: \d+|\.\.\.1|#|(?i:index|row|no\.|nr\.?)")
_FRACTION = re.compile(r"\s*\d*[.,]0*[1-9]\d*\s*")
# In a very wide table, the time and the run are looked for in so many first columns, and the last.
_SEARCHED_COLUMNS = 1000


class Request(NamedTuple):
    """What the user has said of the tables: the options of `read_samples`."""

    model: Model | None
    time: float | None
    variable: str | None
    columns: Mapping[str, str]

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables of the model, if there is one."""
        return () if self.model is None else self.model.variables

    def is_heading(self, name: str) -> bool:
        """Tell whether a cell names a column: a variable, the time, the run, the count or a key of `columns`."""
        if name and any(name.casefold() == name_of(key).casefold() for key in self.columns):
            return True
        return find([name], (*TIME, *RUN, *COUNT)) is not None or bool(fitting(name, self.variables))


class ColumnRoles:
    """The roles of a sheet's columns.

    Attributes
    ----------
    clock, run, count
        The columns of the times, of the labels of runs and of the counts of a histogram; None where there is none.
    rest
        The columns of values.
    picked
        The variable of each column that the user has picked.
    passed_over
        The columns that are not read, other than an index in front and empty ones without a name.
    """

    def __init__(self, sheet: Sheet, request: Request) -> None:
        self._sheet = sheet
        self._request = request
        self._variables = request.variables
        self.picked: dict[int, str] = {}
        self.passed_over: list[int] = []
        stated = self._stated_roles()
        if sheet.has_bare_corner and not request.columns:
            self._require_runs_by_times()
            stated["run"] = 0
        self.rest = self._named_columns({*stated.values(), *self.picked})
        run_words = tuple(word for word in RUN if not (self.picked and word in _VAGUE_RUN))
        self.clock = stated["time"] if "time" in stated else self._take(TIME)
        self.run = stated["run"] if "run" in stated else self._take(run_words)
        self.count = stated.get("count")
        if self.count is None and self.run is None:
            self.count = self._take(COUNT)
        if self.count is not None and self.run is not None:
            raise InputError(
                f"{sheet.place(None, self.count)}: a histogram has no runs, but "
                f"{quote(sheet.names[self.run])} labels them. Keep the counts or the labels."
            )
        if self.picked:
            self.passed_over += self.rest
            self.rest = list(self.picked)
        else:
            self._pass_over([column for column in self.rest if self._is_remark(column)])
            self._refuse_named_rows()
        if not self.rest:
            raise InputError(f"{sheet.place(None, 0)}: no column is left for a variable. Name one.")

    def pass_over_strangers(self) -> None:
        """In a table with a column for each variable, leave out those that the model lacks, where that is safe."""
        names = self._sheet.names
        fits = {column: fitting(names[column], self._variables) for column in self.rest}
        held = {variable for found in fits.values() for variable in found}
        if self.picked or not held:
            return
        strangers = [column for column in self.rest if not fits[column]]
        lacking = [variable for variable in self._variables if variable not in held]
        if strangers and not self._request.columns and (doubt := self._doubt(lacking)):
            name = names[strangers[0]]
            raise InputError(
                f"{self._sheet.place(None, strangers[0])}: {quote(name)} matches no variable of the model, and "
                f"{doubt} Rename it, or pick the columns to read with columns= or --column."
            )
        # Of libroadrunner's amount X and concentration [X], the first is the count.
        plain = {names[column].casefold() for column in self.rest}
        bracketed = [column for column in self.rest if fits[column] and names[column].startswith("[")]
        self._pass_over(strangers + [k for k in bracketed if names[k][1:-1].casefold() in plain])

    def require_aligned(self) -> None:
        """Refuse short rows between spaces: their values may have moved under other names.

        Where the last column is read, its missing value shows this.
        """
        sheet = self._sheet
        last = len(sheet.names) - 1
        if not sheet.is_spaced or last not in self.passed_over:
            return
        if [name.casefold() for name in sheet.names[-2:]] == ["fired", "reaction"]:
            last -= 1
        texts = sheet.texts(last)
        ends_in_remarks = self.passed_over == [last] and any(map(is_word, texts))
        if "" in texts and not ends_in_remarks:
            raise InputError(
                f"{sheet.place(texts.index(''), last)}: the row has fewer cells than the header has names, and "
                "spaces do not show which is missing. Separate the columns by commas or tabs."
            )

    def _refuse_named_rows(self) -> None:
        """Refuse `time,variable,value`, where leaving out the words would pool different variables."""
        names = self._sheet.names
        worded = [column for column in self.passed_over if not is_bookkeeping(names[column])]
        if worded and len(self.rest) == 1 and names[self.rest[0]].casefold() == UNNAMED:
            raise InputError(
                f"{self._sheet.place(None, worded[0])}: {quote(names[worded[0]])} could name the variable of "
                "each row. Give each variable its own column; if there is one only, pick it with columns= or "
                "--column."
            )

    def _doubt(self, lacking: list[str]) -> str | None:
        """What an unknown column might be, such that leaving it out would change the answer."""
        if self.clock is None:
            return "could be the time, or the counts of a histogram."
        if lacking:
            return f"could be one that the table lacks: {quote(lacking)}."
        if self.run is None and self.count is None:
            times = self._sheet.numbers(self.clock)
            if len(set(times)) < len(times):
                return "could be the counts of a histogram."
        return None

    def _pass_over(self, columns: list[int]) -> None:
        """Leave these columns out, unless none would remain: then reading them says what is wrong."""
        left_out = set(columns)
        if len(left_out) < len(self.rest):
            self.passed_over += columns
            self.rest = [column for column in self.rest if column not in left_out]

    def _is_remark(self, column: int) -> bool:
        """Whether a column holds words, or by its name the notes of a simulator."""
        name = self._sheet.names[column]
        # A column with a number at its end may be a run, which must not go missing.
        if name[-1:].isdecimal() or fitting(name, self._variables):
            return False
        texts = self._sheet.texts(column)
        if not is_bookkeeping(name):
            return not any(map(is_number, texts)) and any(map(is_word, texts))
        # Numbers may be a variable of that name where there is no model, or a run where each column is one.
        if self._request.variable is None:
            could_be_values = self._request.model is None
        else:
            could_be_values = self.run is None
        return not (could_be_values and all(map(is_number, texts)))

    def _stated_roles(self) -> dict[str, int]:
        """The columns that the user calls the time, the run and the count. The user's others are `picked`."""
        stated: dict[str, int] = {}
        for header, meaning in self._request.columns.items():
            column = self._column_called(header)
            place = self._sheet.place(None, column)
            role = meaning.casefold()
            if column in self.picked or column in stated.values():
                raise InputError(f"{place}: {quote(header)} is given two meanings. Keep one.")
            if role not in _ROLES or meaning in self._variables:
                self.picked[column] = meaning
            elif role in stated:
                raise InputError(f"{place}: {quote(header)} is a second column of the {role}. Keep one.")
            else:
                stated[role] = column
        return stated

    def _column_called(self, header: str) -> int:
        names = self._sheet.names
        wanted = name_of(header)
        found = [k for k, name in enumerate(names) if name == wanted]
        found = found or [k for k, name in enumerate(names) if name.casefold() == wanted.casefold()]
        if not found:
            raise InputError(
                f"{self._sheet.place(None, 0)}: the header has no column {quote(header)}. "
                f"{suggest(wanted, filter(None, names))} The table's own name comes first, as in "
                "columns={'day': 'time'} or --column day=time."
            )
        if len(found) > 1:
            raise InputError(
                f"{self._sheet.place(None, found[1])}: {quote(header)} names a second column. Rename one."
            )
        return found[0]

    def _require_runs_by_times(self) -> None:
        """Refuse a table with numbers along both edges, unless its rows can be told to be runs."""
        header = self._sheet.names[1:]
        index = [name_of(text) for text in self._sheet.texts(0)]
        if _counts_up(header):
            cause = "the header only counts the columns, so they may be runs or times"
        elif not _counts_up(index) and any(map(is_number, index)):
            cause = "the first column does not count the rows, so it may hold runs or times"
        else:
            return
        raise InputError(
            f"{self._sheet.place(None, 0)}: this table could be read two ways, as {cause}. Write run in this "
            "empty cell if each row is a run and the header has the times, or time if each row is a time. "
            "In pandas: to_csv(index_label='run')."
        )

    def _named_columns(self, taken: set[int]) -> list[int]:
        """The columns that are not `taken`, without those that are empty and an index in front."""
        sheet = self._sheet
        named = []
        if not sheet.line:
            return [] if taken else [0]
        for column, name in enumerate(sheet.names):
            if column in taken:
                continue
            if not _INDEX.fullmatch(name) or fitting(name, self._variables):
                named.append(column)
                continue
            filled = {text for text in sheet.texts(column) if name_of(text)}
            in_front = not named and all(column < other for other in taken)
            if not filled or (in_front and not any(map(_FRACTION.fullmatch, filled))):
                continue
            if not self.picked:
                raise InputError(
                    f"{sheet.place(None, column)}: this column has values but no name of a variable. Call it "
                    "run, time or by its variable, or remove it."
                )
            self.passed_over.append(column)
        if not named and not taken:
            raise InputError(f"{sheet.place(None, 0)}: no column has a name. Name each by its variable.")
        return named

    def _take(self, words: tuple[str, ...]) -> int | None:
        """Remove from the rest the column that is called one of these words, unless it is the last with values."""
        if len(self.rest) + len(self.picked) < 2:
            return None
        names = [self._sheet.names[column] for column in self.rest]
        searched = names[:_SEARCHED_COLUMNS] + names[_SEARCHED_COLUMNS:][-1:]
        found = find(searched, words, self._variables)
        return None if found is None else self.rest.pop(found if found < _SEARCHED_COLUMNS else -1)


def _counts_up(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(labels == [str(start + k) for k in range(len(labels))] for start in (0, 1))
