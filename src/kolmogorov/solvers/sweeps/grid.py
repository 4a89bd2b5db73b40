"""The grid of parameters and initial values that a sweep visits."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product
from typing import Any, TypeAlias

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import refuse_dates
from kolmogorov.errors import InputError, quote, suggest
from kolmogorov.models.base import Model
from kolmogorov.models.scope import spelled

GridPoint: TypeAlias = dict[str, Any]
"""The arguments of one call of `model.replace`, which checks them."""


class ParameterGrid:
    """The product of a list of values for each name. Its points are numbered in C order."""

    def __init__(self, grid: object, model: Model) -> None:
        if not isinstance(grid, Mapping) or not grid:
            raise InputError(f"grid is {quote(grid)}. Give values by name, such as {{'beta': [0.5, 1, 2]}}.")
        known = [*model.parameters, *model.variables]
        self._axes: dict[str, list[object]] = {}
        for name, values in grid.items():
            if spelled(name, known) not in known:
                raise InputError(
                    f"The model has no parameter or variable {quote(name)}. {suggest(str(name), known)}"
                )
            self._axes[name] = _axis(name, values, most=limits.SWEEP_POINTS // self.size)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __iter__(self) -> Iterator[GridPoint]:
        for values in product(*self._axes.values()):
            yield dict(zip(self._axes, values, strict=True))

    def __getitem__(self, number: int) -> GridPoint:
        indices = np.unravel_index(number, self.shape)
        return {name: self._axes[name][i] for name, i in zip(self._axes, indices, strict=True)}


def _axis(name: str, values: object, most: int) -> list[object]:
    """The values of one name, as plain Python objects."""
    is_flat = not isinstance(values, str | bytes | Mapping) and getattr(values, "ndim", 1) == 1
    if not isinstance(values, Iterable) or not is_flat:
        raise InputError(f"The grid has {quote(values)} for {name}. Give a list of one or more values.")
    if isinstance(values, set | frozenset):
        raise InputError(f"The grid has a set for {name}, which gives its axis no order. Give a list.")
    if np.ma.is_masked(values):
        raise InputError(f"The grid has masked values for {name}. Remove them, as with .compressed().")
    # An iterator may never end. One value more than is allowed shows that there are too many.
    listed = list(islice(values, most + 1))
    refuse_dates(listed, f"The grid's values for {name}")
    if not 0 < len(listed) <= most:
        raise InputError(
            f"The grid must have from 1 point to the limit of {limits.SWEEP_POINTS:,}. Change it."
        )
    return [value.item() if hasattr(value, "item") else value for value in listed]
