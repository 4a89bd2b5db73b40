"""The choices that an SBML file leaves to its reader."""

from typing import NamedTuple


class Options(NamedTuple):
    """`system_size` and `reversible` as `load_model` takes them, and whether a species with no amount starts at 0."""

    system_size: float | None = None
    reversible: str = "auto"
    empty_by_default: bool = False
