"""The one place where a user's file becomes text, and where output replaces a file."""

import codecs
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kolmogorov._util.aliases import FilePath
from kolmogorov.errors import InputError, quote, warn

# An XML declaration of an encoding that is not Unicode.
_DECLARED = re.compile(
    rb"""\s*<\?xml[^>]{0,100}encoding=["']((?i:iso|windows|cp|shift|euc|gb|big|koi)[\w-]{0,20})["']"""
)
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The start of a file that is looked at to tell UTF-16 with no mark.
_SNIFFED_BYTES = 1000

STANDARD_INPUT = "Standard input"
"""What messages call it, where they would name a file."""


def as_path(path: object) -> Path:
    """Return a user's file name as a path."""
    with suppress(TypeError, ValueError):
        if isinstance(path, str | os.PathLike) and b"\0" not in os.fsencode(path):
            return Path(os.path.expanduser(path))
    raise InputError(f"The path is {quote(path)}. Give the name of a file.")


def read_bytes(path: FilePath, limit: int) -> bytes:
    """Return the contents of a file of at most `limit` bytes."""
    try:
        with as_path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if too_large or len(data) > limit:
        raise _too_large(path, limit)
    return data


def _too_large(path: FilePath, limit: int) -> InputError:
    return InputError(
        f"{path} is larger than the limit of {limit // 2**20:,} MB. Check that it is the right file."
    )


def read_text(path: FilePath, limit: int, *, warn_of_guess: bool = False) -> str:
    """Return a file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or what XML declares.

    Failing those it is read as Windows-1252, and `warn_of_guess` makes that guess known.
    """
    return decode(read_bytes(path, limit), path, warn_of_guess=warn_of_guess)


def read_standard_input(limit: int) -> bytes:
    """Return the bytes that are piped in."""
    if sys.stdin is None:
        raise InputError("There is no standard input. Pipe the text in, or give its file.")
    try:
        data = sys.stdin.buffer.read(limit + 1)
    except OSError as error:
        raise InputError(f"{STANDARD_INPUT} cannot be read: {error.strerror}. Give a file.") from None
    if len(data) > limit:
        raise _too_large(STANDARD_INPUT, limit)
    return data


def decode(data: bytes, path: FilePath, *, warn_of_guess: bool = False) -> str:
    """Return the text of bytes, as `read_text` does. `path` names them in messages."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged at byte {error.start}. Save it again as UTF-8.") from None
        text = _decode_legacy(data, path, warn_of_guess)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    # Byte order marks at the start, and the end-of-file mark of DOS, are no part of the text.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(data: bytes, path: FilePath, warn_of_guess: bool) -> str:
    if declared := _DECLARED.match(data):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1].decode())
    # A file with zero bytes is about to be refused as no text at all.
    if warn_of_guess and b"\0" not in data:
        warn(f"{path} is not UTF-8, and is read as Windows-1252. If letters look wrong, save it as UTF-8.")
    return data.decode("cp1252", errors="replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every ASCII character.
    head = data[:_SNIFFED_BYTES]
    zeros_first = head[0::2].count(0)
    zeros_second = head[1::2].count(0)
    characters = len(head) / 2
    if max(zeros_first, zeros_second) > characters / 2:
        return "utf-16-be" if zeros_first > zeros_second else "utf-16-le"
    return "utf-8"


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` only if all goes well."""
    target = Path(os.path.realpath(as_path(path)))
    scratch = target.parent / f".{secrets.token_hex(6)}{as_path(path).suffix}"
    try:
        if os.path.lexists(target) and not target.is_file():
            raise InputError(f"{path} is not an ordinary file. Give the name of a file to write.")
        yield scratch
        # Without this, a power cut soon after the renaming can leave an empty file.
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check the folder.") from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()
