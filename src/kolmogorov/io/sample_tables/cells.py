"""What one cell of a table holds: a number, a name or nothing."""

import re
import unicodedata

NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?")
MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "-", "?", "inf", "-inf"))
GROUPED = {sign: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{sign}\d{{3}})+") for sign in ".,' "}
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_PLAIN = _UNSEEN | {ord(sign): "-" for sign in "−–"} | {ord("’"): "'", ord("“"): '"', ord("”"): '"'}


def bare_value(text: str) -> str:
    """Return a cell without the spaces, quotes and unseen signs around its value."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_PLAIN))
    return text.strip().removeprefix('="').strip("\"'").strip()


def name_of(text: str) -> str:
    """Return a cell as a name or a label."""
    return unicodedata.normalize("NFC", text.translate(_UNSEEN)).strip().strip("\"'“”").strip()


def is_number(cell: str) -> bool:
    """Tell whether a cell is one number, in any way of writing it."""
    text = bare_value(cell)
    return bool(NUMERIC.fullmatch(text)) and _one_number(text)


def is_word(cell: str) -> bool:
    """Tell whether a cell starts with a letter, and is no mark for a missing value."""
    text = bare_value(cell)
    return text[:1].isalpha() and text.casefold() not in MISSING


def _one_number(text: str) -> bool:
    """Whether digits and signs can be a single number, as 1 234,5 can and 1,2,3 cannot."""
    whole = text[: max(text.rfind("."), text.rfind(","))] if "." in text or "," in text else text
    plain = not any(sign in whole for sign in GROUPED) and " " not in text
    return plain or any(pattern.fullmatch(part) for pattern in GROUPED.values() for part in (whole, text))
