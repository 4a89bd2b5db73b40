"""Reading a model from a file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from kolmogorov._util import limits
from kolmogorov._util.aliases import FilePath
from kolmogorov._util.arguments import choice, positive
from kolmogorov.errors import InputError, ModelError
from kolmogorov.io.text import STANDARD_INPUT, as_path, decode, read_standard_input, read_text
from kolmogorov.io.toml_text import parse_toml
from kolmogorov.models.chain import Chain
from kolmogorov.models.tables import from_tables

if TYPE_CHECKING:
    from kolmogorov.models.diffusion import Diffusion

_LANGUAGES = {".toml": "TOML", ".xml": "SBML", ".sbml": "SBML", ".ant": "Antimony", ".antimony": "Antimony"}
# A line that opens a table: [events], initial.X = ... or initial = {...}.
_TOML_TABLE = re.compile(r"^[ \t]*+(?:\[|initial[ \t]*+(?:\.|=[ \t]*+\{))", re.MULTILINE)


def load_model(
    path: FilePath,
    *,
    system_size: float | None = None,
    reversible: Literal["auto", "split", "one_way"] = "auto",
) -> Chain | Diffusion:
    """Read a model from a TOML, SBML or Antimony file.

    Parameters
    ----------
    path
        The file. Its suffix tells the language: `.toml`, `.xml` or `.sbml`, `.ant` or `.antimony`. With any
        other, its contents do. SBML and Antimony need `pip install "kolmogorov[sbml]"`.
    system_size
        For SBML and Antimony in concentrations or moles: the number Ω of molecules in one unit of amount. A
        species' name then stands for its count, Ω × amount, which is rounded at the start. A propensity is
        Ω × law(count/Ω), and every other formula keeps the file's units. By default amounts are molecules.
    reversible
        How SBML and Antimony reactions with a net rate are read. `"auto"` splits one into its two directions
        where the form of its law shows them, as in `kf*A - kr*B`. `"split"` also splits a reversible reaction
        that can be read either way, such as `-> X; k - d*X`, by the signs of its terms. `"one_way"` splits none.

    Returns
    -------
    Chain or Diffusion
        A chain, unless it is a TOML file with a `[drift]` table.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> import pathlib, tempfile
    >>> text = '''
    ... initial = {M = 0}
    ... [events]
    ... transcription = "-> M; 10"
    ... decay = "M -> ; 0.5*M"
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gene.toml")
    ...     _ = path.write_text(text)
    ...     model = kg.load_model(path)
    >>> model.variables
    ('M',)
    """
    file = as_path(path)
    text = read_text(path, limits.MODEL_FILE_BYTES, warn_of_guess=True)
    return _from_text(text, path, file, system_size, reversible)


def model_on_standard_input(system_size: float | None, reversible: str) -> Chain | Diffusion:
    """Read a model as from a file with no suffix in the working folder."""
    text = decode(read_standard_input(limits.MODEL_FILE_BYTES), STANDARD_INPUT, warn_of_guess=True)
    return _from_text(text, STANDARD_INPUT, Path(), system_size, reversible)


def _from_text(
    text: str, path: FilePath, file: Path, system_size: float | None, reversible: str
) -> Chain | Diffusion:
    """The model in the text of a `file`, which messages call `path`."""
    if system_size is not None:
        system_size = positive(system_size, "system_size")
    choice(reversible, "choice of reversible called", ("auto", "split", "one_way"))
    # Text copied from a page or a paper has spaces that only look plain.
    text = text.replace("\xa0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty. `kolmogorov examples sis` prints a model file to start from.")
    language = _LANGUAGES.get(file.suffix.lower()) or _guess_language(text)
    if language != "SBML" and len(text) > limits.TEXT_MODEL_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {limits.TEXT_MODEL_BYTES // 2**20} MB for {language}. "
            "Check that it is the right file."
        )
    try:
        return _read(text, language, file.parent, system_size, reversible)
    except (InputError, ModelError) as error:
        raise type(error)(f"{path}: {error}") from None


def _guess_language(text: str) -> str:
    if text.lstrip().startswith("<"):
        return "SBML"
    has_arrows = "->" in text or "=>" in text
    return "Antimony" if has_arrows and not _TOML_TABLE.search(text) else "TOML"


def _read(
    text: str, language: str, folder: Path, system_size: float | None, reversible: str
) -> Chain | Diffusion:
    if language == "TOML":
        if system_size is not None or reversible != "auto":
            raise InputError(
                "system_size and reversible (--system-size, --reversible) are for SBML and Antimony, and this "
                "is TOML, whose events are read as written. Leave them out."
            )
        return from_tables(parse_toml(text))
    from kolmogorov.io import sbml

    options = sbml.Options(system_size, reversible)
    return sbml.from_sbml(text, options) if language == "SBML" else sbml.from_antimony(text, folder, options)
