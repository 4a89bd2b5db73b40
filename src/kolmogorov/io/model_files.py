"""Reading a model from a file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from kolmogorov._util import limits
from kolmogorov.errors import InputError, ModelError
from kolmogorov.io.text import PathLike, as_path, read_text
from kolmogorov.models.base import Model
from kolmogorov.models.tables import from_tables

_LANGUAGES = {".toml": "TOML", ".xml": "SBML", ".sbml": "SBML", ".ant": "Antimony", ".antimony": "Antimony"}
_TOML_TABLE = re.compile(r"^[ \t]*+(?:\[|initial[ \t]*+(?:\.|=[ \t]*+\{))", re.MULTILINE)
# tomllib takes time and memory that grow as the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


def load_model(path: PathLike) -> Any:
    """Return the `Chain` or `Diffusion` in a TOML, SBML or Antimony file.

    The suffix tells the language: `.toml`, `.xml` or `.sbml`, `.ant` or `.antimony`. With any other, the
    contents do. SBML and Antimony need the extra `sbml`.
    """
    file = as_path(path)
    # Text copied from a page or a paper has spaces that only look plain.
    text = read_text(path, limits.MODEL_FILE_BYTES, warn=True).replace("\xa0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty. `kolmogorov examples sis` prints a model file to start from.")
    language = _LANGUAGES.get(file.suffix.lower()) or _language(text)
    if language != "SBML" and len(text) > limits.TEXT_MODEL_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {limits.TEXT_MODEL_BYTES // 2**20} MB for {language}. "
            "Check that it is the right file."
        )
    try:
        return _read(text, language, file)
    except (InputError, ModelError) as error:
        raise type(error)(f"{path}: {error}") from None


def _language(text: str) -> str:
    if text.lstrip().startswith("<"):
        return "SBML"
    return "Antimony" if ("->" in text or "=>" in text) and not _TOML_TABLE.search(text) else "TOML"


def _read(text: str, language: str, file: Path) -> Model:
    if language == "TOML":
        return from_tables(_tables(text))
    from kolmogorov.io import sbml

    return sbml.from_sbml(text) if language == "SBML" else sbml.from_antimony(text, file.parent)


def _tables(text: str) -> dict[str, Any]:
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.start()) + 1
        raise InputError(f"Line {line} has a dotted key past the limit of 32 parts. No model needs one.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its brackets nest too deeply. Check that it is the right file.") from None
    except ValueError as error:
        raise InputError(
            f"This is not valid TOML: {error}. Mend it there; events and other text need straight quotes."
        ) from None
