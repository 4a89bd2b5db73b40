"""Results as long tables, which CSV files and pandas share."""

from collections.abc import Iterable, Iterator, Mapping
from functools import singledispatch
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError
from kolmogorov.results.approximations import Point
from kolmogorov.results.base import Result
from kolmogorov.results.density import Density
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.results.matrix import Matrix
from kolmogorov.results.passage import Passage
from kolmogorov.results.report import Report
from kolmogorov.results.runs import PassageTimes, Paths
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution

Columns: TypeAlias = dict[str, Array]


def blocks(result: Result) -> Iterator[Columns]:
    """Yield a result's table in parts with the same columns, so that a long one is never held whole."""
    if not isinstance(result, Solution):
        yield _columns(result)
        return
    for time, law in zip(result.times, result, strict=True):
        columns = _columns(law)
        yield _joined({"time": np.full(len(next(iter(columns.values()))), time)}, columns, {})


def table(result: Result) -> Columns:
    """Return a result's whole table."""
    parts = list(blocks(result))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def renamed(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Return the names of variables, with `_` after any that is one of a table's own, such as `time`."""
    found, own = list(names), set(taken)
    for k, name in enumerate(found):
        while found[k] in own or (found[k] != name and found.count(found[k]) > 1):
            found[k] += "_"
    return found


def _joined(before: Columns, values: Mapping[str, Array], after: Columns) -> Columns:
    return before | dict(zip(renamed(values, before | after), values.values(), strict=True)) | after


def _states(law: Distribution) -> Columns:
    return dict(zip(law.variables, law.states.T, strict=True))


@singledispatch
def _columns(result: Result) -> Columns:
    raise InputError(f"A {type(result).__name__} has no table. Keep it with save.")


@_columns.register
def _law(law: Distribution) -> Columns:
    return _joined({}, _states(law), {"probability": law.probabilities})


@_columns.register
def _density(law: Density) -> Columns:
    return _joined({}, _states(law), {"probability": law.probabilities, "density": law.pdf(*law.states.T)})


@_columns.register
def _point(law: Point) -> Columns:
    return _states(law)


@_columns.register
def _gaussian(law: Gaussian) -> Columns:
    pairs = combinations_with_replacement(enumerate(law.variables), 2)
    spreads = {f"cov_{a}_{b}": law.covariance[i, j, None] for (i, a), (j, b) in pairs}
    return _joined({}, dict(zip(law.variables, law.centre[:, None], strict=True)), spreads)


@_columns.register
def _own(result: Passage | Report) -> Columns:
    return result.table()


@_columns.register
def _samples(samples: Samples) -> Columns:
    places = {"run": np.repeat(np.arange(samples.runs), len(samples.times))}
    if not np.isnan(samples.times).any():
        places["time"] = np.tile(samples.times, samples.runs)
    return _joined(places, {name: array.ravel() for name, array in samples.values.items()}, {})


@_columns.register
def _paths(paths: Paths) -> Columns:
    runs = np.repeat(np.arange(len(paths)), np.diff(paths.offsets))
    return _joined({"run": runs, "time": paths.times}, paths.values, {})


@_columns.register
def _passage_times(runs: PassageTimes) -> Columns:
    return _joined({"run": np.arange(len(runs.times)), "time": runs.times}, runs.values, {})


@_columns.register
def _matrix(result: Matrix) -> Columns:
    entries = result.matrix.tocoo()
    return {"to": entries.row, "from": entries.col, "value": entries.data}
