"""What a saved result keeps of a model that held Python code."""

from collections.abc import Mapping
from typing import NoReturn

from kolmogorov.errors import InputError
from kolmogorov.models.aliases import InitialValue
from kolmogorov.models.base import Model
from kolmogorov.models.scope import FrozenMapping, Scope


class _MissingRule(InputError, AttributeError):
    """Both kinds of error, so that users get a message and `hasattr` gets its answer."""


class DescribedModel(Model):
    """A model's names, parameters and printed form, without its rules. It cannot be solved."""

    unusable = (
        "This model came from a saved result. It held Python code, which a file cannot, so only its "
        "description was kept. Build the model again in Python."
    )
    _description: str

    def __init__(
        self, description: str, title: str, scope: Scope, initial: Mapping[str, InitialValue]
    ) -> None:
        self._set(
            _description=description,
            title=title,
            scope=scope,
            initial=FrozenMapping(initial),
            definitions=scope.definitions,
        )

    def __getattr__(self, name: str) -> NoReturn:
        raise _MissingRule(self.unusable)

    def __repr__(self) -> str:
        return self._description

    def _repr_html_(self) -> None:
        """Notebooks fall back on the text."""

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> NoReturn:
        raise InputError(self.unusable)
