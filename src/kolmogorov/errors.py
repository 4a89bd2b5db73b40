"""The errors of the package. Each message says what is wrong, where, and what to do."""

import sys
import warnings
from collections.abc import Iterable

# Comparing spellings takes time that grows as the square of their length, and no real name is longer.
_LETTERS_COMPARED = 100
# More names than this would bury the rest of a message.
_NAMES_LISTED = 40


class KolmogorovError(Exception):
    """The base of every error that the package raises on purpose. Catch it to catch them all.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> try:
    ...     kg.example("siss")
    ... except kg.KolmogorovError as error:
    ...     print(error)
    There is no example 'siss'. Did you mean 'sis'?
    """


class ModelError(KolmogorovError):
    """The model is wrong, as when a rate is negative or uses a name that was never declared.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> try:
    ...     kg.Chain(["X -> ; decay*X"], initial={"X": 5})
    ... except kg.ModelError as error:
    ...     print("decay" in str(error))
    True
    """


class InputError(KolmogorovError):
    """An argument or a file is wrong.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> try:
    ...     kg.solve(kg.example("sis"), -1)
    ... except kg.InputError as error:
    ...     print(error)
    The time -1 cannot be reached: give finite times from the start, 0, on.
    """


class SolverError(KolmogorovError):
    """No answer exists, or none that meets the tolerance within the limits on memory and size.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> try:
    ...     kg.stationary(kg.example("seasonal_sis"))
    ... except kg.SolverError as error:
    ...     print(str(error).partition(",")[0])
    The model depends on time
    """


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
    near = near or difflib.get_close_matches(name[:_LETTERS_COMPARED], names, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    if not names:
        return "There are none to choose from."
    if len(names) > _NAMES_LISTED:
        names = [*names[:_NAMES_LISTED], "..."]
    return f"Choose from: {', '.join(names)}."


def quote(text: object, width: int = 80) -> str:
    """Return a user's text or value, quoted and cut short enough for a message."""
    try:
        shown = repr(text)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
    return shown if len(shown) <= width else shown[: width - 3] + "..."
