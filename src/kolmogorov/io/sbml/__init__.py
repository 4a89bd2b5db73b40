"""Chains from SBML and Antimony. docs/sbml.md says what each construct becomes."""

from pathlib import Path

from kolmogorov.io.sbml.antimony import translate
from kolmogorov.io.sbml.chain import chain_of
from kolmogorov.io.sbml.document import read_document
from kolmogorov.models.chain import Chain


def from_sbml(text: str, *, empty_by_default: bool = False) -> Chain:
    """Return the chain of an SBML document. `empty_by_default` starts species that have no amount at 0."""
    # The document owns the model's memory, so it must outlive the conversion.
    document = read_document(text)
    return chain_of(document.getModel(), empty_by_default)


def from_antimony(text: str, folder: Path) -> Chain:
    """Return the chain of an Antimony text, whose imports are looked for in `folder`."""
    return from_sbml(translate(text, folder), empty_by_default=True)
