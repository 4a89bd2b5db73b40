"""A user's samples as one array of the model's variables, and the exact distribution at each of their times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, FloatArray, IntArray
from kolmogorov.errors import InputError, quote
from kolmogorov.models.base import Model
from kolmogorov.models.counts import CountModel
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.sample_rows import (
    UNNAMED,
    fitting,
    is_bookkeeping,
    matched,
    not_a_count,
    of_dataset,
    of_frame,
)
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution

# Times that agree to nine digits are the same, so that one that was written to a file still matches.
_SAME_TIME = 1e-9


class Draws(NamedTuple):
    """The `values`, runs × times × d, of the model's variables `names`. A time that is not stated is nan.

    `passed_over` names the columns of their table that are left out.
    """

    names: list[str]
    times: FloatArray
    values: Array
    passed_over: tuple[str, ...] = ()


def read_draws(given: object, reference: Model | Solution | Distribution) -> Draws:
    """Return samples in any of the forms that `validate` takes, checked against the variables of `reference`."""
    samples = _as_samples(given, reference.variables)
    notes = [name for name in samples if is_bookkeeping(name) and not fitting(name, reference.variables)]
    if len(notes) == len(samples.variables):
        # Nothing would be left to test, and matching says why.
        notes = []
    tested = [name for name in samples if name not in notes]
    names = matched(tested, reference.variables, lambda name: samples.places.get(name, "The samples"))
    if is_of_counts(reference):
        columns = [_counts(samples, name) for name in tested]
    else:
        columns = [samples[name] for name in tested]
    return Draws(names, samples.times, np.stack(columns, axis=-1), (*samples.passed_over, *notes))


def is_of_counts(reference: Model | Solution | Distribution) -> bool:
    """Tell whether the variables are whole numbers."""
    if isinstance(reference, Model):
        return isinstance(reference, CountModel)
    distribution = reference[0] if isinstance(reference, Solution) else reference
    return not distribution._continuous


def require_times(draws: Draws) -> FloatArray:
    """Return the times of the draws, which must be stated."""
    if np.isnan(draws.times[0]):
        raise InputError(
            "The samples do not say at what time they were taken. Add a time column, or state it: "
            "read_samples(path, time=10), Samples(10, ...), or --times 10 on the command line."
        )
    return draws.times


def distributions_for(draws: Draws, exact: Solution | Distribution) -> list[Distribution]:
    """Return the exact distribution at each time of the draws."""
    times = draws.times
    if isinstance(exact, Solution):
        if len(exact) == 1 and np.isnan(times[0]):
            return [exact[0]]
        if np.array_equal(times, exact.times):
            return list(exact)
        return [exact.at(time) for time in require_times(draws)]
    at_another_time = exact.time is not None and abs(times[0] - exact.time) > _SAME_TIME * abs(exact.time)
    if len(times) > 1 or at_another_time:
        when = "" if exact.time is None else f", at t={exact.time:g}"
        raise InputError(
            f"This is one distribution{when}, but the samples are at {quote(times.tolist())}. "
            "Pick one time with samples.at(t), or give the model."
        )
    return [exact]


def _as_samples(given: object, variables: tuple[str, ...]) -> Samples:
    if isinstance(given, Samples):
        return given
    # pandas and xarray are told by their attributes, so that neither need be installed.
    first = given[0] if isinstance(given, Sequence) and len(given) else given
    if hasattr(first, "dims"):
        return Samples(*of_dataset(given))
    if hasattr(first, "keys"):
        return Samples(*of_frame(given, None, variables))
    if isinstance(given, np.ndarray | list | tuple):
        return Samples(None, {UNNAMED: given})
    raise InputError(
        f"The samples are {quote(given)}. Give Samples(times, {{'X': array}}), or read_samples(path) for a file."
    )


def _counts(samples: Samples, name: str) -> IntArray:
    """One variable, runs × times, which must be whole."""
    values = samples[name]
    is_no_count = (values != np.rint(values)) | (np.abs(values) > limits.COUNT)
    if not is_no_count.any():
        return values.astype(np.int64)
    if in_file := samples.places.get(f"{name}:fraction"):
        place, _, value = in_file.rpartition(": ")
        raise InputError(not_a_count(place, name, float(value)))
    run, column = np.argwhere(is_no_count)[0]
    raise InputError(not_a_count(f"The samples, at [{run}, {column}]", name, values[run, column]))
