"""The separator and the header of a table, found from its first lines."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kolmogorov.io.sample_tables.cells import MISSING, bare_value, is_number, name_of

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
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b|#+\s*(?:[,;\t|]|$))")


class Reading(NamedTuple):
    """One way to split a file. The best has the largest `merit`."""

    merit: tuple[float, ...]
    separator: str
    line: int
    names: list[str]
    # The line of another header further up, whose rows this reading would drop; 0 if there is none.
    rival: int = 0


def best_reading(text: str, known: Callable[[str], bool]) -> Reading | None:
    """Return the likeliest way to split a text, if any. `known(name)` tells which names mark a row as the header."""
    probe = _probe(text)
    readings = [_reading(probe, separator, known) for separator in _SEPARATORS]
    return max(filter(None, readings), key=lambda reading: reading.merit, default=None)


def is_bare_corner(cells: list[str]) -> bool:
    """Tell whether a row is an empty cell and then numbers."""
    return len(cells) > 1 and not name_of(cells[0]) and all(map(is_number, cells[1:]))


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line."""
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
        comment = COMMENT.match(line)
        try:
            cells = split(line[comment.end() :] if comment else line, separator)[: COLUMNS + 1]
        except csv.Error:
            continue
        while cells and not name_of(cells[-1]):
            cells.pop()
        if cells:
            yield number, comment is not None, cells


def _reading(probe: list[tuple[int, str]], separator: str, known: Callable[[str], bool]) -> Reading | None:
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
        return Reading((1, 0, 0, 1), separator, 0, [""]) if bare and plain else None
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
    rival = _rival([row for row in rows if row[0] < line], names, known)
    return Reading((numeric, merit > 0, fits, width), separator, line, names, rival)


def _rival(above: list[tuple[int, bool, list[str]]], names: list[str], known: Callable[[str], bool]) -> int:
    """The line of a header `above` the chosen one that has some of its known `names`, with numbers below them."""
    headings = {name.casefold() for name in names[:_PROBED_CELLS] if known(name)}
    lines = [(number, cells[:_PROBED_CELLS]) for number, comment, cells in above if not comment]
    for (number, cells), (_, below) in itertools.pairwise(lines):
        shared = [k for k, cell in enumerate(cells) if name_of(cell).casefold() in headings]
        has_numbers = any(is_number(below[k]) for k in shared if k < len(below))
        # One name in common is too little where there are more: a title may well state a run or a time.
        if has_numbers and len(shared) >= min(2, len(headings)) and not _numeric_share(cells):
            return number
    return 0


def _corner_reading(rows: list[tuple[int, bool, list[str]]], separator: str, width: int) -> Reading | None:
    """Find a header of numbers. Its first cell is empty, above the labels of the rows."""
    numeric = [(number, cells) for number, comment, cells in rows if not comment and _numeric_share(cells)]
    line, header = numeric[0]
    if len(header) < width or not is_bare_corner(header) or len(numeric) < 2 or not name_of(numeric[1][1][0]):
        return None
    merit = (1 + _SHAPE_MERIT, False, True, width)
    return Reading(merit, separator, line, [name_of(cell) for cell in header])


def _folded(names: list[str]) -> set[str]:
    return {name.casefold() for name in names}


def _numeric_share(cells: list[str]) -> float:
    filled = [text for text in map(bare_value, cells[:_PROBED_CELLS]) if text]
    return sum(map(is_number, filled)) / max(len(filled), 1)
