"""The `.npz` container: a zip file of `.npy` arrays."""

import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Self

import numpy as np
from numpy.lib import format as npy

from kolmogorov._util import limits
from kolmogorov._util.aliases import FilePath
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError
from kolmogorov.io.text import as_path

DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, TokenError),
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
)
"""What zipfile, NumPy, json and the results' constructors raise on bytes that are not what was written."""


def write_archive(path: Path, arrays: Mapping[str, Array]) -> None:
    """Write arrays as `numpy.savez_compressed` does, at the fastest level: probabilities barely shrink."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


class Archive:
    """The arrays of a file by name. Each is checked against its stated size and its checksum."""

    def __init__(self, path: FilePath) -> None:
        try:
            self._zip = zipfile.ZipFile(as_path(path))
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
        except DAMAGE:
            raise InputError(
                f"{path} is damaged, cut short, or no .npz file. Restore it, or compute it again. "
                "Models are read by load_model, and tables by read_samples."
            ) from None
        self._path = path
        self._arrays: dict[str, Array] = {}

    def __enter__(self) -> Self:
        size = sum(member.file_size for member in self._zip.infolist())
        if size > limits.memory():
            self._zip.close()
            raise InputError(
                f"{self._path} is damaged or too large: it would need {size / 1e9:.3g} GB of memory, and the "
                f"limit is {limits.memory() / 1e9:.3g} GB. KOLMOGOROV_MEMORY sets the limit, in GB."
            )
        return self

    def __exit__(self, *exception: object) -> None:
        self._zip.close()

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._zip.namelist()

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            self._arrays[name] = self._read(self._zip.getinfo(f"{name}.npy"))
        return self._arrays[name]

    def verify(self, names: Iterable[str]) -> None:
        """Check arrays that are there for other readers."""
        for name in names:
            self[name]

    def _read(self, entry: zipfile.ZipInfo) -> Array:
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{entry.filename} has an unknown compression")
        with self._zip.open(entry) as member:
            npy.read_magic(member)
            shape, _, dtype = npy.read_array_header_1_0(member)
            if (
                dtype.kind not in "biufcSU"
                or member.tell() + math.prod(shape) * dtype.itemsize != entry.file_size
            ):
                raise ValueError(f"{entry.filename} is not the plain array that its header states")
            member.seek(0)
            # Reading to the last byte makes zipfile compare the checksum.
            array = npy.read_array(member, allow_pickle=False)
        return np.asarray(array, dtype.newbyteorder("="))
