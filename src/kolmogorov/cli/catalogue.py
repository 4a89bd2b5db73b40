"""`kolmogorov examples`."""

import tomllib
from typing import Annotated

import typer


def examples(name: Annotated[str | None, typer.Argument(help="Print this model's file.")] = None) -> None:
    """List the catalogue, or print a model's file to start from."""
    from kolmogorov import catalogue

    if name is not None:
        print(catalogue.model_file(name), end="")
        return
    for each in catalogue.examples():
        tables = tomllib.loads(catalogue.model_file(each))
        print(f"{each:<22}{'chain' if 'events' in tables else 'diffusion':<11}{tables['title']}")
