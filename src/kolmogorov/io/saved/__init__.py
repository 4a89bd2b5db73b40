"""Results in `.npz` files. docs/saving.md describes the format, which later releases must go on reading."""

import json

import numpy as np

from kolmogorov._util.aliases import FilePath
from kolmogorov.errors import InputError, KolmogorovError, ModelError, quote
from kolmogorov.io.saved.archive import DAMAGE, Archive, write_archive
from kolmogorov.io.saved.schema import NewerFormat
from kolmogorov.io.saved.values import Reader, Writer
from kolmogorov.io.text import as_path, replacing
from kolmogorov.results.base import Result
from kolmogorov.version import __version__

FORMAT = 1
# A damaged file may put any amount of text into the reason for which it is refused.
_LONGEST_REASON = 300


def save(result: Result, path: FilePath) -> None:
    """Write a result, with its model, method and package version, to one `.npz` file.

    The file is replaced only once the new one is whole. Nothing is pickled, so a model with Python functions
    for rates is kept as a description.

    Parameters
    ----------
    result
        Any result of the package.
    path
        The file's name, which must end in `.npz`.

    Returns
    -------
    None

    Examples
    --------
    >>> import kolmogorov as kg
    >>> kg.save(kg.solve(kg.example("sis"), [5, 10]), "outbreak.npz")
    """
    if not isinstance(result, Result):
        raise InputError(
            f"save takes a result and then a path, and the first is {quote(result)}. "
            "Write save(solve(model, times), 'solution.npz'); for a plain array, use numpy.save."
        )
    if as_path(path).suffix.lower() != ".npz":
        raise InputError(
            f"{path}: the name must end in .npz. For CSV, use result.to_dataframe().to_csv(path)."
        )
    writer = Writer()
    contents = {"result": writer.value(result, "result"), "shared": writer.shared}
    record = {
        "format_version": FORMAT,
        "package_version": result.version,
        "method": result.method,
        "model": "" if result.model is None else repr(result.model),
        "contents": json.dumps(contents, allow_nan=False).encode(),
    }
    with replacing(path) as scratch:
        write_archive(scratch, {name: np.array(value) for name, value in record.items()} | writer.arrays)


def load(path: FilePath) -> Result:
    """Read a result back from a file. Loading never runs code from the file.

    Parameters
    ----------
    path
        A file that `save` or `--out` wrote, with this release or an earlier one.

    Returns
    -------
    Result
        The result as it was saved: a `Solution`, a `Passage` and so on.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> kg.save(kg.solve(kg.example("sis"), [5, 10]), "outbreak.npz")
    >>> print(kg.load("outbreak.npz").times)
    [ 5. 10.]
    """
    with Archive(path) as archive:
        if "format_version" not in archive:
            raise InputError(f"{path} is an archive, but not a saved result. Give a file that save wrote.")
        try:
            return _read(archive)
        except NewerFormat as unknown:
            raise InputError(
                f"{path} is from a newer version of kolmogorov: it has {unknown}, which version {__version__} "
                "cannot read. Run: pip install --upgrade kolmogorov"
            ) from None
        except (*DAMAGE, InputError, ModelError) as error:
            reason = str(error) if isinstance(error, KolmogorovError) else f"{type(error).__name__}: {error}"
            raise InputError(
                f"{path} is damaged ({reason[:_LONGEST_REASON]}). Restore it, or compute it again."
            ) from None


def _read(archive: Archive) -> Result:
    version = int(archive["format_version"].item())
    if version > FORMAT:
        raise NewerFormat(f"format {version}")
    if version < 1:
        raise ValueError(f"its format is {version}")
    archive.verify(("package_version", "method", "model"))
    contents = json.loads(archive["contents"].item())
    result = Reader(archive, contents["shared"]).value(contents["result"])
    if not isinstance(result, Result):
        raise ValueError("it holds no result")
    return result
