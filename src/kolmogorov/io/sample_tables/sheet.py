"""A text file as a header over columns of cells: its separator, its titles, and its way to write numbers."""

from __future__ import annotations

import copy
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, quote
from kolmogorov.io.sample_tables.cells import GROUPED, MISSING, NUMERIC, bare_value, is_number, name_of

CELLS = 30_000_000
COLUMNS = 200_000

# The last one splits nothing: a single column may have decimal commas.
_SEPARATORS = (",", ";", "\t", "|", " ", "\0")
# The separator and the header are found from so many lines, or fewer once they have so many characters; and from so
# many cells of each.
_PROBED_LINES = 200
_FEWEST_PROBED_LINES = 8
_PROBED_SIGNS = 2**18
_PROBED_CELLS = 50
# Those lines are looked for in so many first characters and lines, of which most may be empty.
_HEAD_SIGNS = 64 * COLUMNS
_HEAD_LINES = 100 * _PROBED_LINES
# A reading is ranked by its share of numbers. It gains this much if the header fits several columns, and loses it if
# a space gives only one.
_SHAPE_MERIT = 0.3
# With spaces between cells, their number is guessed from this typical width.
_TYPICAL_CELL = 12
_BYTES_PER_CELL = 150.0
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b|#+\s*(?:[,;\t|]|$))")


class _Reading(NamedTuple):
    """One way to split a file. The best has the largest `merit`."""

    merit: tuple[float, ...]
    separator: str
    line: int
    names: list[str]


class Sheet:
    """The cells below a file's header. `known(name)` tells which names mark a row as the header.

    Attributes
    ----------
    names
        The header; empty text for a column without a name.
    line, lines
        The number of the header's line, 0 if there is none, and that of each row's.
    """

    def __init__(self, path: str, text: str, known: Callable[[str], bool]) -> None:
        self.path = path
        probe = _probe(text)
        readings = [_reading(probe, separator, known) for separator in _SEPARATORS]
        best = max(filter(None, readings), key=lambda reading: reading.merit, default=None)
        if best is None:
            raise InputError(
                f"{path} has no header with rows of numbers below it. Put a line such as run,time,I above "
                "the values. Where the header is the times, start it with run, above a column of labels."
            )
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
        return _is_bare_corner(self.names)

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
        below = itertools.islice(enumerate(io.StringIO(text), 1), self.line, None)
        # Few rows hold this word of the header, so few need be compared with it.
        word = next((name.casefold() for name in self.names if name.isascii() and name[:1].isalpha()), "")
        for number, line in below:
            if "#" in line and _COMMENT.match(line):
                continue
            try:
                row = _split(line, self._separator)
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


def _is_bare_corner(cells: list[str]) -> bool:
    return len(cells) > 1 and not name_of(cells[0]) and all(map(is_number, cells[1:]))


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


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n")
    if separator == "\0":
        return [line]
    if '"' in line:
        line = " ".join(line.split()) if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split() if separator == " " else line.split(separator)


def _probe(text: str) -> list[tuple[int, str]]:
    """The first lines that are not empty, with their numbers."""
    probe = []
    signs = 0
    head = text[:_HEAD_SIGNS].split("\n", _HEAD_LINES)
    for number, line in enumerate(head[:-1] if len(text) > _HEAD_SIGNS or "\n" in head[-1] else head, 1):
        if line.strip(' \t,;|"'):
            probe.append((number, line))
            signs += len(line)
        if len(probe) == _PROBED_LINES or (signs > _PROBED_SIGNS and len(probe) > _FEWEST_PROBED_LINES):
            break
    return probe


def _rows(probe: Iterable[tuple[int, str]], separator: str) -> Iterator[tuple[int, bool, list[str]]]:
    """Each line's number, whether it is a comment, and its cells up to the last that is not empty."""
    for number, line in probe:
        comment = _COMMENT.match(line)
        try:
            cells = _split(line[comment.end() :] if comment else line, separator)[: COLUMNS + 1]
        except csv.Error:
            continue
        while cells and not name_of(cells[-1]):
            cells.pop()
        if cells:
            yield number, comment is not None, cells


def _reading(probe: list[tuple[int, str]], separator: str, known: Callable[[str], bool]) -> _Reading | None:
    """Find the header for one separator: the likeliest row of names above the first full row of numbers."""
    rows = list(_rows(probe, separator))
    shares = {number: _numeric_share(cells) for number, _, cells in rows}
    data = [(number, len(cells)) for number, comment, cells in rows if shares[number] > 0 and not comment]
    if not data:
        return None
    width = Counter(size for _, size in reversed(data)).most_common(1)[0][0]
    first = next((number for number, size in data if size == width and shares[number] == 1), np.inf)
    options = []
    for number, comment, cells in rows:
        if number >= min(first, data[-1][0]) or len(cells) < width - 1:
            continue
        names = [name_of(cell) for cell in cells]
        known_names = sum(map(known, names[:_PROBED_CELLS]))
        if (known_names or not shares[number]) and any(name.casefold() not in MISSING for name in names):
            prose = comment and not known_names and any(" " in name or "=" in name for name in names)
            merit = 0.5 * (len(cells) >= width) if shares[number] else float(known_names)
            # Of two rows that could both be names, a title above or a faulty value below is the longer.
            named = all(name.isidentifier() for name in names if name)
            brevity = (-len("".join(names)), -number) if named and not known_names else (0, number)
            rank = (merit, len(cells) == width, named, brevity, number)
            options += [] if prose else [(rank, names)]
    if not options and (corner := _corner_reading(rows, separator, width)):
        return corner
    if not options:
        # Without a header, 1,2 may be one number or two.
        bare = width == 1 and first == data[0][0]
        plain = not any(
            "," in cells[0] or " " in cells[0].strip() for _, comment, cells in rows if not comment
        )
        return _Reading((1, 0, 0, 1), separator, 0, [""]) if bare and plain else None
    (merit, fits, _, _, line), names = max(options)
    # Where files were joined, the header comes again. Taking a later one would drop the rows above it.
    headers = {rank[-1] for rank, others in options if _folded(others) == _folded(names)}
    line = min((number for number in headers if any(number < row < line for row, _ in data)), default=line)
    below = [shares[number] for number, comment, _ in rows if number > line and not comment]
    # R leaves its column of row names out of the header.
    firsts = [name_of(cells[0]) for number, comment, cells in rows if number > line and not comment]
    counted = firsts == [str(k + 1) for k in range(len(firsts))]
    counted &= separator in " \t" or dict(probe)[line].endswith('"')
    names = [""] * (len(names) == width - 1 and counted) + names
    shape = (width > 1 and fits) - (separator == " " and width == 1)
    numeric = round(float(np.mean(below)) + _SHAPE_MERIT * shape, 1)
    return _Reading((numeric, merit > 0, fits, width), separator, line, names)


def _corner_reading(rows: list[tuple[int, bool, list[str]]], separator: str, width: int) -> _Reading | None:
    """Find a header of numbers. Its first cell is empty, above the labels of the rows."""
    numeric = [(number, cells) for number, comment, cells in rows if not comment and _numeric_share(cells)]
    line, header = numeric[0]
    if (
        len(header) < width
        or not _is_bare_corner(header)
        or len(numeric) < 2
        or not name_of(numeric[1][1][0])
    ):
        return None
    merit = (1 + _SHAPE_MERIT, False, True, width)
    return _Reading(merit, separator, line, [name_of(cell) for cell in header])


def _folded(names: list[str]) -> set[str]:
    return {name.casefold() for name in names}


def _numeric_share(cells: list[str]) -> float:
    filled = [text for text in map(bare_value, cells[:_PROBED_CELLS]) if text]
    return sum(map(is_number, filled)) / max(len(filled), 1)
