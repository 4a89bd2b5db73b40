"""Results for pandas and xarray."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kolmogorov._util import extras, limits
from kolmogorov._util.arrays import Array
from kolmogorov.results.approximations import Point
from kolmogorov.results.base import Result
from kolmogorov.results.columns import renamed, table
from kolmogorov.results.density import Density
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.results.passage import Passage
from kolmogorov.results.runs import PassageTimes
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution

_POINTS = {1: 1001, 2: 101}
_TAIL = 1e-6


def to_dataframe(result: Result) -> Any:
    """Return a result's long table as a pandas DataFrame."""
    frame = extras.optional("pandas", "to_dataframe").DataFrame(table(result), copy=False)
    frame.attrs.update(_record(result))
    return frame


def to_xarray(result: Result) -> Any:
    """Return laws as a DataArray of probabilities, and anything else as a Dataset."""
    xarray = extras.optional("xarray", "to_xarray")
    laws = (
        list(result) if isinstance(result, Solution) else [result] if isinstance(result, Distribution) else []
    )
    if isinstance(result, Samples):
        data = _of_samples(xarray, result)
    elif laws and not isinstance(laws[0], Point | Gaussian):
        data = _of_laws(xarray, laws)
    else:
        along = (
            "time"
            if isinstance(result, Solution | Passage)
            else "run"
            if isinstance(result, PassageTimes)
            else "row"
        )
        data = xarray.Dataset({name: (along, column) for name, column in table(result).items()})
    if isinstance(result, Solution):
        data = data.assign_coords(time=result.times.copy())
        if "error" not in result.variables:
            data = data.assign_coords(error=("time", result.error.copy()))
    elif isinstance(result, Distribution):
        data = data.isel({next(iter(data.dims)): 0})
        if result.time is not None and "time" not in result.variables:
            data = data.assign_coords(time=result.time)
    return data.assign_attrs(_record(result))


def _record(result: Result) -> dict[str, Any]:
    """Text and numbers alone, so that netCDF and Parquet can store them."""
    record: dict[str, Any] = {"method": result.method, "version": result.version}
    if isinstance(result, Distribution | Solution | Passage):
        record |= {"error": float(np.max(result.error)), "error_kind": result.error_kind}
    return record


def _of_samples(xarray: Any, samples: Samples) -> Any:
    names = renamed(samples.variables, ("run", "time"))
    data = xarray.Dataset(
        {
            name: (("run", "time"), array.copy())
            for name, array in zip(names, samples.values.values(), strict=True)
        },
        coords={"run": np.arange(samples.runs), "time": samples.times.copy()},
    )
    return data.isel(time=0, drop=True) if np.isnan(samples.times).any() else data


def _of_laws(xarray: Any, laws: Sequence[Distribution]) -> Any:
    """The probabilities on one grid for all times. Each point stands for the cell that is nearest to it."""
    variables = laws[0].variables
    if any(isinstance(law, Density) for law in laws):
        axes = [_even_axis(laws, name) for name in variables]
    else:
        axes = [
            np.unique(np.concatenate([np.unique(law.states[:, k]) for law in laws]))
            for k in range(len(variables))
        ]
    shape = (len(laws), *map(len, axes))
    limits.require_memory(
        8.0 * math.prod(map(float, shape)) if len(shape) <= 32 else math.inf,
        "The full grid of states",
        "Take a marginal first, or use to_dataframe, which lists only the states that hold mass.",
    )
    masses = np.zeros(shape)
    for grid, law in zip(masses, laws, strict=True):
        if isinstance(law, Density):
            grid[...] = law._binned([np.r_[-np.inf, (axis[:-1] + axis[1:]) / 2, np.inf] for axis in axes])
        else:
            places = tuple(
                np.searchsorted(axis, column) for axis, column in zip(axes, law.states.T, strict=True)
            )
            np.add.at(grid, places, law.probabilities)
    names = renamed(variables, ("time", "probability"))
    return xarray.DataArray(masses, dict(zip(names, axes, strict=True)), ("time", *names), name="probability")


def _even_axis(laws: Sequence[Distribution], name: str) -> Array:
    ends = []
    for law in laws:
        values = law.states[:, law.variables.index(name)]
        order = np.argsort(values)
        below = np.cumsum(law.probabilities[order])
        ends += list(values[order[np.searchsorted(below, np.array([_TAIL, 1 - _TAIL]) * below[-1])]])
    return np.unique(np.linspace(min(ends), max(ends), _POINTS[len(laws[0].variables)]))
