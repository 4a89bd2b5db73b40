"""What a saved result keeps of a model that held Python code."""

from collections.abc import Mapping
from typing import Any, NoReturn

from kolmogorov.errors import InputError
from kolmogorov.models.base import Model
from kolmogorov.models.scope import FrozenMapping, Scope


class _Absent(InputError, AttributeError):
    """Both, so that users get a message and `hasattr` gets its answer."""


class DescribedModel(Model):
    """A model's names, parameters and printed form, without its rules. It cannot be solved."""

    unusable = (
        "This model came from a saved result. It held Python code, which a file cannot, so only its "
        "description was kept. Build the model again in Python."
    )
    _description: str

    def __init__(self, description: str, title: str, scope: Scope, initial: Mapping[str, Any]) -> None:
        self._set(_description=description, title=title, scope=scope, initial=FrozenMapping(initial))
        self._set(definitions=scope.definitions)

    def __getattr__(self, name: str) -> NoReturn:
        raise _Absent(self.unusable)

    def _rebuilt(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> NoReturn:
        raise InputError(self.unusable)

    def __repr__(self) -> str:
        return self._description

    def _repr_html_(self) -> Any:
        """Notebooks fall back on the text."""
        return None
