"""The types and the checks of the arguments that the methods of several results share."""

from collections.abc import Collection, Iterable, Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kolmogorov._util.arguments import number, real_array
from kolmogorov._util.arrays import Array, FloatArray
from kolmogorov.errors import InputError, quote, suggest
from kolmogorov.models.scope import spelled


class SizedArray(Protocol):
    """A NumPy array, a pandas Series or an xarray DataArray; not a NumPy scalar, which has no length."""

    def __array__(self) -> NDArray[np.generic]: ...
    def __len__(self) -> int: ...


Scalar: TypeAlias = float | np.integer | np.floating
"""One number. A method such as `cdf` answers it with a float."""

Values: TypeAlias = Sequence[Scalar] | Sequence[Sequence[Scalar]] | SizedArray
"""A list or an array of numbers. A method such as `cdf` answers it with an array of the same shape."""

Shape: TypeAlias = int | np.integer | Sequence[int]
"""How many values to draw, or the shape of an array of them."""

RandomState: TypeAlias = (
    int | np.integer | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
)
"""A whole number, or a NumPy generator to draw from. None takes a fresh seed."""

StateArray: TypeAlias = NDArray[np.int64 | np.float64]
"""Values of a model's variables: whole numbers for a chain, and floats for a diffusion."""

# A time that was worked out in another way, such as 0.1 + 0.2 for 0.3, differs by far less than this share.
_SAME_TIME = 1e-12


def numbers(x: object, method: str) -> FloatArray:
    """Return the argument of a method such as `cdf` as an array of floats."""
    checked = real_array(x, f"The argument of {method}")
    if checked is None or np.isnan(checked).any():
        raise InputError(f"{method} got {quote(x)}. Give a number or an array of numbers, all real.")
    return checked


def broadcast_numbers(given: Sequence[object], method: str) -> tuple[FloatArray, ...]:
    """Return the arguments x and y of a method such as `pdf`, or x alone, as arrays of one shape."""
    arrays = [numbers(values, method) for values in given]
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError("The shapes of x and y do not fit together. Give arrays that broadcast.") from None


def quantile_levels(q: object, method: str = "ppf") -> FloatArray:
    """Return the argument of a method such as `ppf` as an array of probabilities."""
    checked = numbers(q, method)
    if ((checked < 0) | (checked > 1)).any():
        raise InputError(f"{method} got {quote(q)}. Give probabilities from 0 to 1.")
    return checked


def scalar_or_array(values: Array) -> float | FloatArray:
    """Return the answer to a number as a number, and that to an array as it is."""
    return values[()]


def uniform_draws(
    size: Shape | None, random_state: RandomState, seed: RandomState
) -> tuple[np.random.Generator, FloatArray]:
    """Return the generator that the arguments of `rvs` name, and uniform draws of shape `size`."""
    if seed is not None and random_state is not None:
        raise InputError("Both seed and random_state are given. They mean the same: give one.")
    try:
        random = np.random.default_rng(random_state if seed is None else seed)
        return random, np.asarray(random.random(size))
    except (TypeError, ValueError) as error:
        raise InputError(f"rvs cannot draw: {error}. Give whole numbers, 0 or more.") from None


def picked(variables: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return a `variables` option as a tuple, which is empty for None. The caller checks the names."""
    if variables is None:
        return ()
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        return (variables,)
    return tuple(variables)


def require_name(name: object, known: Collection[str], complaint: str) -> str:
    """Return a name as it is `known`, or refuse it. The message opens with `complaint`, and suggests the nearest."""
    if not isinstance(name, str) or spelled(name, known) not in known:
        raise InputError(f"{complaint} {quote(name)}. {suggest(str(name), known)}")
    return spelled(name, known)


def position(times: Array, time: float) -> int:
    """Return the place of a time among `times`, allowing for rounding."""
    gaps = np.abs(times - number(time, "The time"))
    nearest = int(gaps.argmin())
    if gaps[nearest] > _SAME_TIME * abs(time):
        raise InputError(
            f"There is no result at t={time:g}; the nearest is at {times[nearest]:g}. Include it in times."
        )
    return nearest
