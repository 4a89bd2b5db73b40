"""A text file as a header over columns of cells, and its way to write numbers."""

from __future__ import annotations

import copy
import csv
import io
import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, quote
from kolmogorov.io.sample_tables.cells import GROUPED, MISSING, NUMERIC, bare_value, is_number, name_of
from kolmogorov.io.sample_tables.header import COLUMNS, COMMENT, best_reading, is_bare_corner, split

CELLS = 30_000_000

# With spaces between cells, their number is guessed from this typical width.
_TYPICAL_CELL = 12
_BYTES_PER_CELL = 150.0


class Sheet:
    """The cells below a file's header. `known(name)` tells which names mark a row as the header.

    Attributes
    ----------
    names
        The header; empty text for a column without a name.
    line, lines
        The number of the header's line, 0 if there is none, and that of each row's.
    rival
        The line of another header further up, whose rows are not in the sheet; 0 if there is none.
    """

    def __init__(self, path: str, text: str, known: Callable[[str], bool]) -> None:
        self.path = path
        best = best_reading(text, known)
        if best is None:
            raise InputError(
                f"{path} has no header with rows of numbers below it. Put a line such as run,time,I above "
                "the values. Where the header is the times, start it with run, above a column of labels."
            )
        self.rival = best.rival
        self._separator = best.separator
        self.line = best.line
        self.names = best.names
        size = max(
            text.count("\n"),
            text.count(self._separator) if self._separator != " " else len(text) // _TYPICAL_CELL,
        )
        if size > CELLS or len(self.names) > COLUMNS:
            raise InputError(
                f"{path} is past the limits of {CELLS:,} cells and {COLUMNS:,} columns. Keep fewer runs or times."
            )
        limits.require_memory(_BYTES_PER_CELL * size, f"Reading {path}", "Keep fewer runs or times.")
        # For each time that the header comes again: the number of rows above it, its line and its names.
        self._repeats: list[tuple[int, int, list[str]]] = []
        self._cells, self.lines = self._body(text)

    @property
    def has_bare_corner(self) -> bool:
        """Whether the header is an empty cell and then numbers, as pandas writes an array."""
        return is_bare_corner(self.names)

    @property
    def is_spaced(self) -> bool:
        """Whether spaces separate the cells, so that an empty one leaves no trace."""
        return self._separator == " "

    @property
    def is_joined(self) -> bool:
        """Whether the header comes again, as where files were joined."""
        return bool(self._repeats)

    def parts(self) -> Iterator[Sheet]:
        """Yield a sheet for the rows below each header."""
        if not self.is_joined:
            yield self
            return
        headers = [(0, self.line, self.names), *self._repeats]
        ends = [start for start, _, _ in self._repeats] + [len(self.lines)]
        width = len(self.names)
        for (start, line, names), end in zip(headers, ends, strict=True):
            if start == end:
                raise InputError(f"{self.path} has no rows below its header in line {line}. Add the samples.")
            part = copy.copy(self)
            part.line = line
            part.names = names
            part.lines = self.lines[start:end]
            part._cells = self._cells[start * width : end * width]
            part._repeats = []
            part.rival = self.rival if start == 0 else 0
            # The whole file shows how its numbers are written.
            part._has_commas = self._has_commas
            part._signs = self._signs
            yield part

    def place(self, row: int | None, column: int) -> str:
        """Return where a cell is, for a message. Row None is the header."""
        return (
            f"{self.path}, line {max(self.line, 1) if row is None else self.lines[row]}, column {column + 1}"
        )

    def texts(self, column: int) -> list[str]:
        """Return the cells of a column."""
        return self._cells[column :: len(self.names)]

    def numbers(self, column: int, whole: bool = False) -> Array:
        """Return a column of finite numbers. `whole` says that they should be whole, which helps to read 1,234."""
        texts = self.texts(column)
        joined = "".join(texts)
        try:
            if "_" not in joined and not ("." in joined and (self._separator == ";" or self._has_commas)):
                values = np.fromiter(map(float, texts), float, len(texts))
                if np.isfinite(values).all():
                    return values
        except ValueError:
            pass
        distinct = {text: bare_value(text) for text in dict.fromkeys(texts)}
        signs = _decimal_signs(distinct) or self._signs
        read = {text: self._number(bare, column, whole, signs) for text, bare in distinct.items()}
        if not signs:
            self._refuse_mixed_points(column, distinct)
        for text, value in read.items():
            if not isinstance(value, float):
                raise InputError(f"{self.place(texts.index(text), column)}: {value}")
        return np.array([read[text] for text in texts])

    def _number(self, text: str, column: int, whole: bool, signs: set[str]) -> float | str:
        """The value of a cell, or what is wrong with it. `signs` are those seen to mark decimals."""
        name = quote(self.names[column]) if self.names[column] else "this column"
        if text.casefold() in MISSING:
            return f"the value of {name} is missing{f' ({text})' * bool(text)}. Fill it in, or remove the whole run."
        if text.casefold() == self.names[column].casefold():
            return "a header with other columns starts here. Join only tables that have the same columns."
        point = "," if "," in signs else "."
        if len(signs) > 1:
            if any(GROUPED[sign].fullmatch(text) for sign in signs):
                return (
                    f"{quote(text)} could have decimals or a thousands separator, as the file has both decimal "
                    "points and decimal commas. Save plain numbers."
                )
            point = max(".,", key=text.rfind)
        elif not signs and GROUPED[","].fullmatch(text):
            telling = self._separator == ";" or (whole and self._separator == ",")
            if len(self.names) == 1 or not telling:
                return (
                    f"{quote(text)} could have a decimal comma or a thousands separator. Save plain numbers."
                )
            point = "," if self._separator == ";" else "."
        head, sign, tail = text.partition(point)
        for separator, pattern in GROUPED.items():
            head = head.replace(separator, "") if pattern.fullmatch(head) else head
        try:
            value = float(head + "." * len(sign) + tail) if NUMERIC.fullmatch(text) else np.nan
        except ValueError:
            value = np.nan
        return (
            value
            if np.isfinite(value)
            else f"{quote(text, 40)} is no number, but {name} needs one. Mend it, or remove the column."
        )

    def _refuse_mixed_points(self, column: int, distinct: dict[str, str]) -> None:
        """Beside 987 in a file with semicolons, 1.234 may be a thousand and more."""
        pointed = [text for text, bare in distinct.items() if "." in bare]
        if self._separator == ";" and 0 < len(pointed) < len(distinct):
            raise InputError(
                f"{self.place(self.texts(column).index(pointed[0]), column)}: {quote(pointed[0], 40)} could "
                "have a decimal point or a thousands separator. Save plain numbers."
            )

    @cached_property
    def _has_commas(self) -> bool:
        return "," in "".join(self._cells)

    @cached_property
    def _signs(self) -> set[str]:
        """The decimal signs of the whole file, for a column that shows none."""
        return _decimal_signs(self._cells)

    def _body(self, text: str) -> tuple[list[str], Array]:
        cells: list[str] = []
        lines: list[int] = []
        width = len(self.names)
        below = enumerate(io.StringIO(text), 1)
        above = [line for _, line in itertools.islice(below, self.line)]
        header_is_comment = bool(above and COMMENT.match(above[-1]))
        # Few rows hold this word of the header, so few need be compared with it.
        word = next((name.casefold() for name in self.names if name.isascii() and name[:1].isalpha()), "")
        for number, line in below:
            if "#" in line and (comment := COMMENT.match(line)):
                if header_is_comment and lines:
                    self._refuse_other_header(line[comment.end() :], number)
                continue
            try:
                row = split(line, self._separator)
            except csv.Error as error:
                raise InputError(f"{self.path}, line {number} cannot be read: {error}. Mend it.") from None
            # A lone "" is how a missing value is written in a single column.
            if not bare_value("".join(row)) and (width > 1 or line.strip() != '""'):
                continue
            if self.line and word in line.casefold() and (names := self._header_again(row)):
                self._repeats.append((len(lines), number, names))
                continue
            for column in range(width, len(row)):
                if bare_value(row[column]):
                    raise InputError(
                        f"{self.path}, line {number}, column {column + 1}: {quote(row[column], 40)} stands "
                        "under no name. Name the column or remove the value; with decimal commas, separate "
                        "the columns by semicolons."
                    )
            cells += row if len(row) == width else (row + [""] * width)[:width]
            lines.append(number)
            if len(cells) > CELLS:
                raise InputError(
                    f"{self.path} is past the limit of {CELLS:,} cells. Keep fewer runs or times."
                )
        if not lines:
            raise InputError(
                f"{self.path} has no rows below its header in line {self.line}. Add the samples."
            )
        return cells, np.array(lines)

    def _refuse_other_header(self, comment: str, number: int) -> None:
        """Where the header stands behind #, so does that of a file which was joined on."""
        try:
            names = [name_of(cell).casefold() for cell in split(comment.strip(), self._separator)]
        except csv.Error:
            return
        own = [name.casefold() for name in self.names]
        if len(names) != len(own) or names == own or any(map(is_number, names)):
            return
        if (len(own) > 1 and names[0] == own[0]) or len(set(names) & set(own)) > 1:
            raise InputError(
                f"{self.path}, line {number}: a header with other columns, or another order, starts here. "
                "Join only tables that have the same header, or give the files as a list."
            )

    def _header_again(self, row: list[str]) -> list[str] | None:
        """The names in a row that repeats the header, in any case and order; None for any other row."""
        names = [name_of(cell) for cell in row]
        while names and not names[-1]:
            names.pop()
        # R leaves its column of row names out of the header.
        if len(names) == len(self.names) - 1 and not self.names[0] and not any(map(is_number, names)):
            names.insert(0, "")
        if self.has_bare_corner:
            return names if names == self.names else None
        same = sorted(map(str.casefold, names)) == sorted(map(str.casefold, self.names))
        return names if same else None


def _decimal_signs(cells: Iterable[str]) -> set[str]:
    """The signs that some cell shows to be decimal ones."""
    shown = set()
    for text in map(bare_value, {cell for cell in cells if "," in cell or "." in cell}):
        last = max(".,", key=text.rfind)
        if NUMERIC.fullmatch(text) and text.count(last) > 1:
            shown.add(".,".replace(last, ""))
        elif NUMERIC.fullmatch(text) and not GROUPED[last].fullmatch(text):
            shown.add(last)
    return shown
