"""Checks of the arguments that several questions share."""

import math
from collections.abc import Iterable, Sized
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np

from kolmogorov import limits
from kolmogorov.arrays import Array
from kolmogorov.errors import InputError, KolmogorovError, quote, suggest

SMALLEST_TOL = 1e-14


def number(value: Any, name: str, error: type[KolmogorovError] = InputError) -> float:
    """Return a finite number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise error(f"{name} is {quote(value)}. Give a finite number.")


def positive(value: Any, name: str) -> float:
    """Return a finite number above zero."""
    checked = number(value, name)
    if checked <= 0:
        raise InputError(f"{name} is {checked:g}. Give a number above 0.")
    return checked


def whole(value: Any, name: str, least: int = 0, error: type[KolmogorovError] = InputError) -> int:
    """Return a whole number that is at least `least`."""
    checked = number(value, name, error)
    if checked != round(checked) or checked < least:
        raise error(f"{name} is {checked:g}. Give a whole number, {least} or more.")
    return int(value)


def tolerance(tol: Any, default: float) -> float:
    """Return `tol`, or the default where it is None."""
    if tol is None:
        return default
    checked = number(tol, "tol")
    if not SMALLEST_TOL <= checked < 1:
        raise InputError(f"tol is {checked:g}. Give a tolerance from {SMALLEST_TOL:g} up to, but below, 1.")
    return checked


def choice(value: Any, name: str, known: Iterable[str]) -> str:
    """Return one of the known words."""
    words = list(known)
    if not isinstance(value, str) or value not in words:
        raise InputError(f"There is no {name} {quote(value)}. {suggest(str(value), words)}")
    return value


def check_executor(executor: Any) -> None:
    """Refuse an `executor` that is neither one nor None."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor is {quote(executor)}. Give a concurrent.futures.Executor; for Dask, client.get_executor()."
        )


def output_times(times: Any, start: float = 0.0) -> Array:
    """Return one time or many as a 1-D array, in the order given."""
    if isinstance(times, Sized) and getattr(times, "ndim", 1) != 0 and len(times) > limits.OUTPUT_TIMES:
        raise InputError(
            f"There are {len(times):,} output times, and the limit is {limits.OUTPUT_TIMES:,}. Ask for fewer."
        )
    try:
        checked = np.array(times, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        checked = np.empty(0)
    if checked.ndim != 1 or not checked.size or times is None:
        raise InputError(f"times is {quote(times)}. Give one time or a list of them, such as [5, 10].")
    wrong = checked[~(np.isfinite(checked) & (checked >= start))]
    if wrong.size:
        hint = " For the limit of long times, use stationary." if wrong[0] == np.inf else ""
        raise InputError(
            f"The time {wrong[0]:g} cannot be reached: give finite times from the start, {start:g}, on.{hint}"
        )
    return checked
