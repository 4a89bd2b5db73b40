"""The models that ship with the package, as model files."""

from __future__ import annotations

import tomllib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, overload

from kolmogorov._util.arguments import choice
from kolmogorov.models.aliases import InitialValue
from kolmogorov.models.chain import Chain
from kolmogorov.models.tables import from_tables

if TYPE_CHECKING:
    from kolmogorov.models.diffusion import Diffusion

_FOLDER = Path(__file__).with_name("models")

# These tell a type checker which class `example` returns. tests/test_surface.py compares them with the files.
ChainName: TypeAlias = Literal[
    "competition",
    "immigration_death",
    "linear_birth_death",
    "logistic_a",
    "logistic_b",
    "michaelis_menten",
    "open_sir",
    "open_sis",
    "poisson",
    "predator_prey",
    "schlogl",
    "seasonal_sis",
    "sir",
    "sis",
    "telegraph",
    "toggle_switch",
]
DiffusionName: TypeAlias = Literal[
    "brusselator",
    "cir",
    "double_well",
    "geometric_brownian",
    "heston",
    "kimura",
    "noisy_lotka_volterra",
    "noisy_sir",
    "noisy_sis",
    "ornstein_uhlenbeck",
    "rlc_circuit",
]


def examples() -> list[str]:
    """List the models of the catalogue.

    Returns
    -------
    list of str
        The names that `example` takes, in alphabetical order.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> [name for name in kg.examples() if "sir" in name]
    ['noisy_sir', 'open_sir', 'sir']
    """
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@overload
def example(name: ChainName, /, **values: InitialValue) -> Chain: ...
@overload
def example(name: DiffusionName, /, **values: InitialValue) -> Diffusion: ...
@overload
def example(name: str, /, **values: InitialValue) -> Chain | Diffusion: ...
def example(name: str, /, **values: InitialValue) -> Chain | Diffusion:
    """Take a ready-made model from the catalogue: epidemics, populations, genes, reactions and diffusions.

    Parameters
    ----------
    name
        One of `examples()`, such as `"sis"`, `"telegraph"` or `"kimura"`.
    **values
        Parameters and initial values to change, by name.

    Returns
    -------
    Chain or Diffusion
        The model. Print it to see its events or equations, its parameters and its start.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> model = kg.example("sir", beta=3)
    >>> model.variables, model.parameters["beta"]
    (('S', 'I'), 3.0)
    """
    model = _model(choice(name, "example", examples()))
    return model.replace(**values) if values else model


def model_file(name: str) -> str:
    """Return the text of a catalogue model's file."""
    return (_FOLDER / f"{choice(name, 'example', examples())}.toml").read_text(encoding="utf-8")


@cache
def _model(name: str) -> Chain | Diffusion:
    return from_tables(tomllib.loads(model_file(name)))
