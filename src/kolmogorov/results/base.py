"""What every result records."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from kolmogorov.models.base import Model
from kolmogorov.models.scope import FrozenMapping
from kolmogorov.version import __version__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The base of all results. A result cannot be changed.

    Attributes
    ----------
    model
        The model that it answers for, if there is one.
    method
        How it was computed.
    work
        What that took, such as `{"states": 101, "steps": 840}`.
    version
        The version of the package that computed it.
    """

    model: Model | None = None
    method: str = ""
    work: Mapping[str, float] = field(default_factory=FrozenMapping)
    version: str = __version__

    def __post_init__(self) -> None:
        self._set(work=FrozenMapping(self.work))

    def to_dataframe(self) -> Any:
        """Return a long pandas table: a row for each time and state of a law, or each run and time of samples.

        It needs the extra `xarray`. The method and the error are in `attrs`.
        """
        from kolmogorov.results import frames

        return frames.to_dataframe(self)

    def to_xarray(self) -> Any:
        """Return laws as a DataArray with an axis for each variable and `time`; samples as a Dataset.

        It needs the extra `xarray`. Densities come as the probabilities of the cells of an even grid.
        """
        from kolmogorov.results import frames

        return frames.to_xarray(self)

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)
