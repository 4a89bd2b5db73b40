"""Names for the types of the arguments that public calls share. Those of arrays are in `arrays`."""

import os
from collections.abc import Hashable, Iterable, Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray


class SupportsArray(Protocol):
    """What NumPy can convert: an array, a NumPy scalar, a pandas Series or an xarray DataArray."""

    def __array__(self) -> NDArray[np.generic]: ...


Numbers: TypeAlias = float | Sequence[float] | SupportsArray
"""One number, or a list or an array of them."""

Times: TypeAlias = Numbers
"""One time or many, in the unit of the model's rates."""

Cells: TypeAlias = int | Sequence[int] | SupportsArray | None
"""The cells of a diffusion's fixed grid: one number, or one for each variable. None lets the solver choose."""

Names: TypeAlias = str | Sequence[str]
"""The name of one variable, or a list of them."""

Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | None
"""A whole number, or a NumPy generator to draw one from. None takes a fresh seed."""

FilePath: TypeAlias = str | os.PathLike[str]
"""The name of a file, as text or a `pathlib.Path`."""


class SupportsKeys(Protocol):
    """A table by name: a dict, a pandas DataFrame or an xarray Dataset."""

    def keys(self) -> Iterable[Hashable]: ...


SampleData: TypeAlias = SupportsKeys | Sequence[SupportsKeys] | Sequence[float] | SupportsArray
"""Runs as other programs give them: one table, a table for each run, or a number for each run."""
