"""Chains from SBML and Antimony. docs/sbml.md says what each construct becomes."""

from pathlib import Path

from kolmogorov.io.sbml.antimony import translate
from kolmogorov.io.sbml.chain import chain_of
from kolmogorov.io.sbml.document import read_document
from kolmogorov.io.sbml.options import Options
from kolmogorov.models.chain import Chain

__all__ = ["Options", "from_antimony", "from_sbml"]


def from_sbml(text: str, options: Options) -> Chain:
    """Return the chain of an SBML document."""
    # The document owns the model's memory, so it must outlive the conversion.
    document = read_document(text)
    return chain_of(document.getModel(), options)


def from_antimony(text: str, folder: Path, options: Options) -> Chain:
    """Return the chain of an Antimony text, whose imports are looked for in `folder`."""
    return from_sbml(translate(text, folder), options._replace(empty_by_default=True))
