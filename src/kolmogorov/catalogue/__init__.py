"""The models that ship with the package, as model files."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from kolmogorov._util.arguments import choice
from kolmogorov.models.base import Model
from kolmogorov.models.tables import from_tables

_FOLDER = Path(__file__).with_name("models")


def examples() -> list[str]:
    """Return the names of the catalogue's models."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example(name: str, /, **values: Any) -> Any:
    """Return a `Chain` or `Diffusion` of the catalogue, with parameters and initial values changed by name."""
    model = _model(choice(name, "example", examples()))
    return model.replace(**values) if values else model


def model_file(name: str) -> str:
    """Return the text of a catalogue model's file."""
    return (_FOLDER / f"{choice(name, 'example', examples())}.toml").read_text(encoding="utf-8")


@cache
def _model(name: str) -> Model:
    return from_tables(tomllib.loads(model_file(name)))
