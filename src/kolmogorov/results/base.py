"""What every result records, and its conversion for pandas and xarray."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

from kolmogorov._util import extras
from kolmogorov._util.completion import PublicNames
from kolmogorov.errors import InputError
from kolmogorov.models.base import Model
from kolmogorov.models.scope import FrozenMapping
from kolmogorov.results.columns import Columns
from kolmogorov.version import __version__

if TYPE_CHECKING:
    import pandas
    import xarray

_Parent = TypeVar("_Parent", bound="Result")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(PublicNames):
    """What all results have in common. A result cannot be changed; `save` keeps it in a file.

    Attributes
    ----------
    model : Model or None
        The model that it was computed for, if there is one.
    method : str
        How it was computed.
    work : Mapping[str, float]
        What that took, such as `{"states": 101, "steps": 840}`.
    version : str
        The version of the package that computed it.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> result = kg.solve(kg.example("sis"), [5, 10])
    >>> isinstance(result, kg.Result)
    True
    >>> result.model.title
    'SIS epidemic'
    """

    model: Model | None = None
    method: str = ""
    work: Mapping[str, float] = field(default_factory=FrozenMapping)
    version: str = __version__

    # What the rows of the table are called in xarray.
    _row_axis: ClassVar[str] = "row"

    def __post_init__(self) -> None:
        self._set(work=FrozenMapping(self.work))

    def to_dataframe(self) -> pandas.DataFrame:
        """Return the result as a long pandas table. It needs the extra `kolmogorov[xarray]`.

        Returns
        -------
        pandas.DataFrame
            A row for each time and state of a distribution, or for each run and time of samples. The method and
            the error are in `attrs`. A variable that is named like another column gains an underscore: `time_`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> table = kg.solve(kg.example("sis"), [5, 10]).to_dataframe()
        >>> list(table.columns)
        ['time', 'I', 'probability']
        """
        frame = extras.optional("pandas", "to_dataframe").DataFrame(self._table(), copy=False)
        frame.attrs.update(self._metadata())
        return frame

    def to_xarray(self) -> xarray.DataArray | xarray.Dataset:
        """Return the result as labelled arrays. It needs the extra `kolmogorov[xarray]`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            For distributions, a DataArray of probabilities with an axis for `time` and for each variable; a
            density gives the probabilities of the cells of an even grid. For samples, a Dataset with the axes
            `run` and `time`. For anything else, a Dataset with the columns of `to_dataframe`.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> probabilities = kg.solve(kg.example("sis"), [5, 10]).to_xarray()
        >>> print(f"{probabilities.sel(time=10, I=0).item():.4f}")
        0.2608
        """
        return self._xarray(extras.optional("xarray", "to_xarray")).assign_attrs(self._metadata())

    def _columns(self) -> Columns:
        """The columns of the result's table. Each kind of result defines this or `_blocks`."""
        raise InputError(f"A {type(self).__name__} has no table. Keep it with save.")

    def _blocks(self) -> Iterator[Columns]:
        """The table in parts with the same columns, so that a long one can be written without being held whole."""
        yield self._columns()

    def _table(self) -> Columns:
        """The whole table, in new arrays that the caller may change."""
        blocks = list(self._blocks())
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def _xarray(self, library: ModuleType) -> xarray.DataArray | xarray.Dataset:
        """The result in the types of `library`, which is xarray."""
        return self._dataset(library)

    def _dataset(self, library: ModuleType) -> xarray.Dataset:
        """The table as a Dataset along one axis."""
        return library.Dataset({name: (self._row_axis, column) for name, column in self._table().items()})

    def _metadata(self) -> dict[str, str | float]:
        """The `attrs` for pandas and xarray: text and numbers alone, so that netCDF and Parquet can store them."""
        return {"method": self.method, "version": self.version}

    def _as(self, parent: type[_Parent]) -> _Parent:
        """The result as an instance of a parent class, without the fields that the parent lacks."""
        return parent(**{field.name: getattr(self, field.name) for field in fields(parent)})

    def _set(self, **attributes: object) -> None:
        """Set attributes while the result is being made, although its class is frozen."""
        self.__dict__.update(attributes)
