"""The errors of the package. Each message says what is wrong, where, and what to do."""

import sys
import warnings
from collections.abc import Iterable


class KolmogorovError(Exception):
    """The base of every error that the package raises on purpose."""


class ModelError(KolmogorovError):
    """The model is wrong."""


class InputError(KolmogorovError):
    """An argument or a file is wrong."""


class SolverError(KolmogorovError):
    """No answer exists, or none within the limits."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the user's own line, however deep in the package it arises."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("kolmogorov."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the known names, or else lists them."""
    import difflib

    names = list(known)
    near = [other for other in names if other.casefold() == name.casefold()]
    near = near or difflib.get_close_matches(name[:100], names, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."


def quote(text: object, width: int = 80) -> str:
    """Return a user's text or value, quoted and cut short enough for a message."""
    try:
        shown = repr(text)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
    return shown if len(shown) <= width else shown[: width - 3] + "..."
