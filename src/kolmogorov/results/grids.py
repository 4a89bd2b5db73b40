"""Distributions on one full grid of states, as xarray needs them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov._util.quantiles import weighted_quantiles
from kolmogorov.results.columns import without_clashes
from kolmogorov.results.weighted_states import WeightedStates

if TYPE_CHECKING:
    import xarray

# The points along each axis for a density, by its number of variables. More would cost memory at every time.
_POINTS = {1: 1001, 2: 101}
# The grid for a density leaves out this much probability at each end; its outermost points collect that.
_TAIL = 1e-6
# The most axes that all of NumPy's functions accept.
_MOST_AXES = 32


def probability_array(library: ModuleType, distributions: Sequence[WeightedStates]) -> xarray.DataArray:
    """Return the probabilities of distributions at several times, with an axis for time and for each variable."""
    variables = distributions[0].variables
    continuous = any(distribution._continuous for distribution in distributions)
    axis_for = _even_axis if continuous else _listed_values
    axes = [axis_for(distributions, column) for column in range(len(variables))]
    shape = (len(distributions), *map(len, axes))
    limits.require_memory(
        8.0 * math.prod(map(float, shape)) if len(shape) <= _MOST_AXES else math.inf,
        "The full grid of states",
        "Take a marginal first, or use to_dataframe, which lists only the states that hold mass.",
    )
    masses = np.zeros(shape)
    for grid, distribution in zip(masses, distributions, strict=True):
        _fill(grid, axes, distribution)
    names = without_clashes(variables, ("time", "probability"))
    coordinates = dict(zip(names, axes, strict=True))
    return library.DataArray(masses, coordinates, ("time", *names), name="probability")


def _fill(grid: Array, axes: Sequence[Array], distribution: WeightedStates) -> None:
    """Put a distribution on a grid of zeros. For a density, each point stands for all that is nearest to it."""
    if distribution._continuous:
        edges = [np.r_[-np.inf, (axis[:-1] + axis[1:]) / 2, np.inf] for axis in axes]
        grid[...] = distribution._binned(edges)
    else:
        places = [np.searchsorted(axis, x) for axis, x in zip(axes, distribution.states.T, strict=True)]
        np.add.at(grid, tuple(places), distribution.probabilities)


def _listed_values(distributions: Sequence[WeightedStates], column: int) -> Array:
    """The values that one count has in any of the distributions."""
    return np.unique(np.concatenate([np.unique(each.states[:, column]) for each in distributions]))


def _even_axis(distributions: Sequence[WeightedStates], column: int) -> Array:
    """Evenly spaced values of one variable that span all the distributions."""
    shares = [_TAIL, 1 - _TAIL]
    ends = [weighted_quantiles(each.states[:, column], each.probabilities, shares) for each in distributions]
    return np.unique(np.linspace(np.min(ends), np.max(ends), _POINTS[len(distributions[0].variables)]))
