"""Tab completion that offers only what the manual documents.

The rest of the package reads attributes of models and results that are no part of the public interface. They keep
plain names, and are left out of `dir`.
"""

from collections.abc import Iterable
from typing import ClassVar


def _offered(kind: type, names: Iterable[str]) -> list[str]:
    public = getattr(kind, "_public", None)
    internal = {name for parent in kind.__mro__ for name in vars(parent).get("_internal", ())}

    def is_offered(name: str) -> bool:
        # Completers hide the special names themselves, and `help` needs `__init__`.
        if name.startswith("__"):
            return True
        if public is not None:
            return name in public
        return not name.startswith("_") and name not in internal

    return [name for name in names if is_offered(name)]


class _PublicNamesOfClass(type):
    """The completers of Python and IPython add the names of an object's class to those of the object."""

    def __dir__(cls) -> list[str]:
        return _offered(cls, super().__dir__())


class PublicNames(metaclass=_PublicNamesOfClass):
    """A class whose `dir` lists the names in `_public` or, without that, all but its and its parents' `_internal`."""

    _public: ClassVar[tuple[str, ...] | None] = None
    _internal: ClassVar[tuple[str, ...]] = ()

    def __dir__(self) -> list[str]:
        return _offered(type(self), super().__dir__())
