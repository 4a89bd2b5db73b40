"""Calling a rate that is a Python function.

The rate in a state is what the function gives for that state alone. One call with arrays is far quicker, but
it is right only if the function works element by element, which `np.sum([S, I, R])` does not. So the answer
to every such call is checked.
"""

import dis
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array

Arguments = Mapping[str, float | Array]

# Up to this many states, a call for each is no dearer than checking a call with arrays.
_FEW_STATES = 8
# NumPy's loops over arrays may round otherwise than its functions of one number.
_ROUNDING = 1e-13
# How many calls deep to look for the operator ~.
_HELPER_DEPTH = 3


class RateFunction:
    """A user's function of named numbers. Where it raises, its value is nan."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Python's numbers come first, as with NumPy's (X > 0) + (Y > 0) is at most 1. But ~True is -2 in Python.
        floats = (np.float64, float) if _uses_inversion(function, _HELPER_DEPTH) else (float, np.float64)
        # The forms in which one state is handed over, until the function takes one of them.
        self._conversions: tuple[Callable[[float], object], ...] = (*floats, _int_if_whole, np.atleast_1d)

    def __call__(self, arguments: Arguments, size: int) -> Array:
        """Return the values in `size` states. Each argument is one number, or one for each state."""
        columns = {name: np.broadcast_to(value, size) for name, value in arguments.items() if np.ndim(value)}
        shared = {name: float(value) for name, value in arguments.items() if name not in columns}
        with np.errstate(all="ignore"):
            if not columns:
                return np.full(size, self.alone(shared)[0])
            if size > _FEW_STATES:
                # Whatever a function raises for arrays, it may still take numbers.
                with suppress(Exception):
                    values = self._together(shared, columns, slice(None))
                    if self._is_elementwise(shared, columns, values):
                        return values
            return self._one_by_one(shared, columns, slice(None))

    def alone(self, arguments: Mapping[str, Any]) -> tuple[float, Exception | None]:
        """Return the value in one state, and what the function raised if that value is not finite."""
        failure = None
        for convert in self._conversions:
            try:
                result = self._function(**{name: convert(value) for name, value in arguments.items()})
                value = float(result.item() if isinstance(result, np.ndarray) else result)
            except Exception as raised:
                # A count that served as an index tells more about the fault than the float that could not.
                if failure is None or convert is _int_if_whole:
                    failure = raised
                continue
            if failure is None or np.isfinite(value):
                return value, None
            return value, failure
        return np.nan, failure

    def _together(self, shared: Mapping[str, float], columns: Mapping[str, Array], rows: slice) -> Array:
        """The values in some rows, from one call with arrays."""
        # Copies, because a function may change its arguments in place, or reuse the array that it returns.
        copies = {name: column[rows].copy() for name, column in columns.items()}
        return np.array(self._function(**shared, **copies), float)

    def _one_by_one(
        self, shared: Mapping[str, float], columns: Mapping[str, Array], rows: slice | Array
    ) -> Array:
        """The values in some rows, with one call for each distinct state."""
        states = list(zip(*(column[rows].tolist() for column in columns.values()), strict=True))
        values = {
            state: self.alone({**shared, **dict(zip(columns, state, strict=True))})[0]
            for state in dict.fromkeys(states)
        }
        return np.array([values[state] for state in states], float)

    def _is_elementwise(
        self, shared: Mapping[str, float], columns: Mapping[str, Array], values: Array
    ) -> bool:
        """Whether the `values` of a batch stay the same when it is split, and when some states are taken alone."""
        size = len(next(iter(columns.values())))
        if values.shape != (size,):
            return False
        # A sum or a mean over the batch changes when the batch is split, in every state where it counts.
        # The parts are unequal, so that they differ even in a batch that repeats itself.
        cut = size // 3
        parts = [self._together(shared, columns, rows) for rows in (slice(cut), slice(cut, None))]
        if not _agree(np.concatenate(parts), values):
            return False
        # A maximum or an `any` may not, but it is furthest from the truth at the extremes.
        extremes = [row for array in (values, *columns.values()) for row in (array.argmin(), array.argmax())]
        rows = np.array([0, cut, size // 2, size - 1, *extremes])
        return _agree(self._one_by_one(shared, columns, rows), values[rows])


def _agree(first: Array, second: Array) -> bool:
    if np.array_equal(first, second):
        return True
    return bool(np.allclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True))


def _int_if_whole(value: float) -> float:
    """A count as an int, for a function that uses it as an index or hands it to `math.comb`."""
    return int(value) if float(value).is_integer() else value


def visible_values(function: object) -> Iterator[object]:
    """Yield the constants, defaults, globals and enclosed values that a function's code refers to."""
    code = getattr(function, "__code__", None)
    if code is None:
        return
    yield from code.co_consts
    yield from getattr(function, "__defaults__", None) or ()
    yield from map(getattr(function, "__globals__", {}).get, code.co_names)
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # The cell is still empty.
            yield cell.cell_contents


def _uses_inversion(function: object, depth: int) -> bool:
    """Whether the operator ~ occurs in a function, or in the functions that it names."""
    function = getattr(function, "func", function)  # of a functools.partial
    if callable(function) and not hasattr(function, "__code__"):
        function = type(function).__call__
    code = function if isinstance(function, CodeType) else getattr(function, "__code__", None)
    if not isinstance(code, CodeType):
        return False
    if dis.opmap["UNARY_INVERT"] in code.co_code[::2]:
        return True
    helpers = (value for value in visible_values(function) if callable(value) or isinstance(value, CodeType))
    return depth > 0 and any(_uses_inversion(helper, depth - 1) for helper in helpers)
