"""Checks of the arguments that several questions share."""

import datetime
import math
from collections import deque
from collections.abc import Iterable, Sized
from concurrent.futures import Executor
from numbers import Real

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import InputError, KolmogorovError, quote, suggest

# About fifty units of rounding. A sum of probabilities in doubles cannot be trusted much further.
SMALLEST_TOL = 1e-14
# Those of pandas derive from the standard library's.
_DATES_AND_DURATIONS = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def refuse_dates(value: object, name: str, error: type[KolmogorovError] = InputError) -> None:
    """Refuse a date or a duration, or an array with any. NumPy would make it a count of its own unit."""
    if _holds_dates(value):
        raise error(
            f"{name} cannot be given as dates or durations: the model does not know its unit of time. "
            "Give plain numbers, in the unit of its rates. For rates per day, that is "
            "durations / np.timedelta64(1, 'D'), or (dates - first_date) / np.timedelta64(1, 'D')."
        )


def _holds_dates(value: object) -> bool:
    if isinstance(value, int | float | str):
        return False
    if isinstance(value, _DATES_AND_DURATIONS):
        return True
    if isinstance(value, list | tuple | deque):
        return any(map(_holds_dates, value))
    if not hasattr(value, "__array__"):
        return False
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):  # No array after all, which the caller refuses in its own words.
        return False
    if array.dtype == object:
        return any(isinstance(item, _DATES_AND_DURATIONS) for item in array.flat)
    return array.dtype.kind in "mM"


def real_array(value: object, name: str) -> FloatArray | None:
    """Return real numbers as a new array of floats, or None if they are something else or partly masked."""
    try:
        refuse_dates(value, name)
        if np.iscomplexobj(np.asarray(value)) or np.ma.is_masked(value):
            return None
        return np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        return None


def number(value: object, name: str, error: type[KolmogorovError] = InputError) -> float:
    """Return a finite number as a float."""
    refuse_dates(value, name, error)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise error(f"{name} is {quote(value)}. Give a finite number.")


def positive(value: object, name: str) -> float:
    """Return a finite number above zero."""
    checked = number(value, name)
    if checked <= 0:
        raise InputError(f"{name} is {checked:g}. Give a number above 0.")
    return checked


def whole(value: object, name: str, least: int = 0, error: type[KolmogorovError] = InputError) -> int:
    """Return a whole number that is at least `least`."""
    checked = number(value, name, error)
    if checked != round(checked) or checked < least:
        raise error(f"{name} is {checked:g}. Give a whole number, {least} or more.")
    # An integer above 2**53 would lose digits on its way through a float.
    return int(value) if isinstance(value, int | np.integer | np.ndarray) else int(checked)


def tolerance(tol: object, default: float) -> float:
    """Return `tol`, or the default where it is None."""
    if tol is None:
        return default
    checked = number(tol, "tol")
    if not SMALLEST_TOL <= checked < 1:
        raise InputError(f"tol is {checked:g}. Give a tolerance from {SMALLEST_TOL:g} up to, but below, 1.")
    return checked


def choice(value: object, name: str, known: Iterable[str]) -> str:
    """Return one of the known words."""
    words = list(known)
    if not isinstance(value, str) or value not in words:
        raise InputError(f"There is no {name} {quote(value)}. {suggest(str(value), words)}")
    return value


def check_executor(executor: object) -> Executor | None:
    """Return `executor` if it is one, or None."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor is {quote(executor)}. Give a concurrent.futures.Executor; for Dask, client.get_executor()."
        )
    return executor


def output_times(times: object, start: float = 0.0) -> FloatArray:
    """Return one time or many as a 1-D array, in the order given."""
    # An array with no axes claims to have a length, but has none.
    if isinstance(times, Sized) and getattr(times, "ndim", 1) != 0 and len(times) > limits.OUTPUT_TIMES:
        raise InputError(
            f"There are {len(times):,} output times, and the limit is {limits.OUTPUT_TIMES:,}. Ask for fewer."
        )
    checked = real_array(times, "times")
    if checked is None or checked.ndim > 1 or not checked.size or times is None:
        raise InputError(f"times is {quote(times)}. Give one time or a list of them, such as [5, 10].")
    checked = np.atleast_1d(checked)
    wrong = checked[~(np.isfinite(checked) & (checked >= start))]
    if wrong.size:
        hint = " For the limit of long times, use stationary." if wrong[0] == np.inf else ""
        raise InputError(
            f"The time {wrong[0]:g} cannot be reached: give finite times from the start, {start:g}, on.{hint}"
        )
    return checked
