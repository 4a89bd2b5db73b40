"""The files that a name, a list, a folder or a pattern stands for, and their text once unpacked."""

import glob
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kolmogorov._util.aliases import FilePath
from kolmogorov.errors import InputError
from kolmogorov.io.text import as_path, decode, read_bytes, read_standard_input

FILE_BYTES = 256 * 2**20

_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".gdat")
# Hidden files, and those that Excel keeps beside an open table.
_HIDDEN = (".", "~$")
_WILDCARD = re.compile(r"[*?\[]")
_GZIP_MARK = b"\x1f\x8b"


class Source(NamedTuple):
    """The text of a table, and what messages call it."""

    name: str
    text: str


def table_files(given: FilePath | Iterable[FilePath]) -> list[FilePath]:
    """Return the files of a name, a folder, a pattern or a list of these."""
    if isinstance(given, str | bytes | os.PathLike) or not isinstance(given, Iterable):
        given = [given]
    files = [file for entry in given for file in _files_of(entry)]
    if not files:
        raise InputError("The list of files is empty. Give one or more tables, a folder or a pattern.")
    seen: dict[str, FilePath] = {}
    for file in files:
        # gzip --keep leaves a packed copy beside each table.
        table = os.path.realpath(as_path(file)).removesuffix(".gz")
        if table in seen:
            raise InputError(
                f"{seen[table]} and {file} are the same table, so its runs would count twice. Give it once."
            )
        seen[table] = file
    return files


def from_file(path: FilePath) -> Source:
    """Return the table in a file."""
    return _source(str(path), read_bytes(path, FILE_BYTES))


def from_standard_input() -> Source:
    """Return the table that is piped in."""
    return _source("standard input", read_standard_input(FILE_BYTES))


def _source(name: str, data: bytes) -> Source:
    if data.startswith(_GZIP_MARK):
        try:
            # Unpacking stops at the limit, however much more there is.
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
                data = packed.read(FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{name} is a gzip file that is damaged or cut short. Pack it again.") from None
        if len(data) > FILE_BYTES:
            raise InputError(
                f"{name}, once unpacked, is larger than the limit of {FILE_BYTES // 2**20:,} MB. "
                "Keep fewer runs or times."
            )
    return Source(name, decode(data, name))


def _files_of(entry: FilePath) -> list[FilePath]:
    path = as_path(entry)
    if os.path.isdir(path):
        return [*sorted(_tables_in(path), key=_natural_order)]
    # A file that exists is meant, even if its name has a bracket or a star.
    if os.path.lexists(path) or not _WILDCARD.search(str(path)):
        return [entry]
    found = [Path(name) for name in glob.glob(str(path), recursive=True) if not os.path.isdir(name)]
    if not found:
        raise InputError(f"No file matches {entry}. Check the path.")
    return [*sorted(found, key=_natural_order)]


def _tables_in(folder: Path) -> list[Path]:
    try:
        tables = [path for path in folder.iterdir() if _is_table(path)]
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check the path.") from None
    if not tables:
        raise InputError(
            f"The folder {folder} has no file that ends in {', '.join(_TABLE_SUFFIXES)}. "
            f"For other names or for folders within it, give a pattern such as {folder / '*' / '*.out'}."
        )
    return tables


def _is_table(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz")
    return name.endswith(_TABLE_SUFFIXES) and not name.startswith(_HIDDEN) and not path.is_dir()


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """A key that puts run2 before run10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], str(path)
