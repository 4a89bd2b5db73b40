"""Reading a model from a file."""

import tomllib

from kolmogorov import limits
from kolmogorov.errors import InputError, ModelError
from kolmogorov.formats.text import PathLike, read_text
from kolmogorov.model.base import Model
from kolmogorov.model.tables import from_tables


def load_model(path: PathLike) -> Model:
    """Return the model in a TOML file."""
    text = read_text(path, limits.MODEL_FILE_BYTES)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Mend it there; events and other text need straight quotes."
        ) from None
    try:
        return from_tables(tables)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
