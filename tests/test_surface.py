"""The public names, as users, editors and type checkers see them."""

import ast
from pathlib import Path
from typing import get_args

import pytest

import kolmogorov as kg
from kolmogorov import catalogue

PACKAGE = Path(kg.__file__).parent


def test_type_checkers_and_python_find_the_same_names_in_the_same_places():
    tree = ast.parse((PACKAGE / "__init__.py").read_text(encoding="utf-8"))
    imported = {
        alias.name: node.module
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("kolmogorov.")
        for alias in node.names
    }
    assert sorted(imported) == sorted(kg.__all__)
    assert {name: f"kolmogorov.{home}" for name, home in kg._HOMES.items()}.items() <= imported.items()
    assert all(getattr(kg, name) for name in kg.__all__)


def test_only_public_names_are_listed():
    kg.solve(kg.example("sis"), 1)
    assert dir(kg) == sorted(kg.__all__)
    with pytest.raises(AttributeError, match="slove"):
        _ = kg.slove


@pytest.mark.parametrize(
    ("names", "kind"), [(catalogue.ChainName, kg.Chain), (catalogue.DiffusionName, kg.Diffusion)]
)
def test_type_checkers_know_the_class_of_every_example(names, kind):
    assert list(get_args(names)) == [name for name in kg.examples() if isinstance(kg.example(name), kind)]
