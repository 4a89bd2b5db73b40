"""Tab completion that offers only what the manual documents.

The rest of the package reads attributes of a model that are no part of the public interface. They keep plain names,
and are left out of `dir`.
"""

from collections.abc import Iterable
from typing import ClassVar


def _offered(names: Iterable[str], public: tuple[str, ...]) -> list[str]:
    # Completers hide the special names themselves, and `help` needs `__init__`.
    return [name for name in names if name in public or name.startswith("__")]


class _PublicNamesOfClass(type):
    """The completers of Python and IPython add the names of an object's class to those of the object."""

    _public: tuple[str, ...]

    def __dir__(cls) -> list[str]:
        return _offered(super().__dir__(), cls._public)


class PublicNames(metaclass=_PublicNamesOfClass):
    """A class whose `dir` lists the names in `_public`."""

    _public: ClassVar[tuple[str, ...]] = ()

    def __dir__(self) -> list[str]:
        return _offered(super().__dir__(), self._public)
