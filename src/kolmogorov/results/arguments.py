"""Checks of the arguments that the methods of several results share."""

from typing import Any

import numpy as np

from kolmogorov._util.arguments import real_array
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, quote


def randomness(size: Any, random_state: Any, seed: Any) -> tuple[np.random.Generator, Any]:
    """Return the generator that the arguments of `rvs` name, and uniform draws of shape `size`."""
    if seed is not None and random_state is not None:
        raise InputError("Both seed and random_state are given. They mean the same: give one.")
    try:
        random = np.random.default_rng(random_state if seed is None else seed)
        return random, random.random(size)
    except (TypeError, ValueError) as error:
        raise InputError(f"rvs cannot draw: {error}. Give whole numbers, 0 or more.") from None


def picked(variables: Any) -> tuple[str, ...]:
    """Return the `variables` option of a plot as a tuple."""
    return tuple(variables) if isinstance(variables, list | tuple) else (variables,)


def numbers(x: Any, method: str) -> Array:
    """Return the argument of a method such as `cdf` as an array of floats."""
    checked = real_array(x, f"The argument of {method}")
    if checked is None or np.isnan(checked).any():
        raise InputError(f"{method} got {quote(x)}. Give a number or an array of numbers, all real.")
    return checked


def levels(q: Any) -> Array:
    """Return the argument of `ppf` as an array of probabilities."""
    checked = numbers(q, "ppf")
    if ((checked < 0) | (checked > 1)).any():
        raise InputError(f"ppf got {quote(q)}. Give probabilities from 0 to 1.")
    return checked
