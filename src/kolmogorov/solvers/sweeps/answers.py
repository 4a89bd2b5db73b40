"""The answers of a sweep as one array, and its failures as one error."""

import math
from collections.abc import Mapping, Sequence
from numbers import Number

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError, quote
from kolmogorov.solvers.sweeps.grid import ParameterGrid
from kolmogorov.solvers.sweeps.workers import Failure

# Enough failures to show a pattern, in a message that still fits on a screen.
_FAILURES_SHOWN = 5


class SweepError(SolverError):
    """Some points of a `sweep` failed. The answers at the others are not lost.

    Attributes
    ----------
    results
        The array that `sweep` would have returned, with nan (None among objects) at the failed points.
    failures
        For each failed point, its parameters and what went wrong.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> try:
    ...     kg.sweep(lambda model: 1 / model.parameters["beta"], kg.example("sis"), {"beta": [2, 0]})
    ... except kg.SweepError as error:
    ...     print(error.results, error.failures[0][0])
    [0.5 nan] {'beta': 0}
    """

    results: Array
    failures: list[tuple[dict[str, object], str]]


def as_array(answers: Mapping[int, object], shape: tuple[int, ...]) -> Array:
    """Return the answers, given by the number of their point, on a grid of this shape.

    Numbers and arrays of one shape give a numeric array, with nan at the points that have no answer. Anything
    else gives an array of objects, with None there.
    """
    size = math.prod(shape)
    stacked = _stacked(list(answers.values()))
    if stacked is None:
        results = np.empty(size, object)
        for number, answer in answers.items():
            results[number] = answer
        return results.reshape(shape)
    answer_shape = stacked.shape[1:]
    if len(answers) == size:
        results = np.empty_like(stacked)
    else:
        results = np.full((size, *answer_shape), np.nan, np.result_type(stacked, float))
    results[list(answers)] = stacked
    return results.reshape(shape + answer_shape)


def _stacked(answers: Sequence[object]) -> Array | None:
    """The answers along a new first axis, if they are all numeric and of one shape."""
    arrays = [array for array in map(_numeric, answers) if array is not None]
    if len(arrays) < len(answers) or len({array.shape for array in arrays}) > 1:
        return None
    return np.array(arrays)


def _numeric(answer: object) -> Array | None:
    """An answer as an array, if it is made of numbers alone. A Solution is a sequence too, but is kept whole."""
    if isinstance(answer, list | tuple):
        return _stacked(answer)
    if not isinstance(answer, Number | np.ndarray | np.generic) or np.ma.is_masked(answer):
        return None
    array = np.asarray(answer)
    return array if array.dtype.kind in "biufc" else None


def sweep_error(failed: Mapping[int, Failure], grid: ParameterGrid, results: Array) -> SweepError:
    """Return the error for the `failed` points, which are given by their numbers."""
    failures = [(grid[number], failed[number].message) for number in sorted(failed)]
    lines = [f"{len(failures):,} of {grid.size:,} points failed."]
    for point, message in failures[:_FAILURES_SHOWN]:
        place = ", ".join(f"{name}={quote(value)}" for name, value in point.items())
        lines.append(f"  At {place}: {message}")
    lines.append("This error's .results holds the finished points, and its .failures all that failed.")
    error = SweepError("\n".join(lines))
    error.results = results
    error.failures = failures
    if trace := failed[min(failed)].trace:
        error.add_note(f"\nThe first failure:\n{trace}")
    return error
