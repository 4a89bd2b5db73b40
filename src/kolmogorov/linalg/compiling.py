"""How kernels are compiled: serial, free of the GIL, and cached on disk.

Numba's own thread pools either kill forked children or abort under threads, so no kernel uses
`parallel=True`. A kernel that may run long must return to Python several times a second, for Ctrl-C.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from kolmogorov._util.progress import on_terminal
from kolmogorov.linalg.kernel_cache import KernelCache
from kolmogorov.version import __version__

_F = TypeVar("_F", bound=Callable[..., Any])

# What the kernels of any folder may have compiled into them.
_HERE = Path(__file__)
_SHARED_SOURCES = (
    _HERE,
    _HERE.with_name("simd.py"),
    _HERE.parents[1] / "expressions" / "compiled" / "native.py",
)


def kernel(function: _F, **options: Any) -> _F:
    """Compile a function at its first call. Division by zero gives inf, as in NumPy."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    source = _source_checksum(Path(function.__code__.co_filename).parent)
    # Where neither the package's folder nor the user's cache folder can be written, each process compiles.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = KernelCache(function, source + repr(options).encode())
    return cast(_F, dispatcher)


def lean_kernel(function: _F) -> _F:
    """As `kernel`, for one that makes no arrays. It counts no references, which can cost more than its work."""
    return kernel(function, _nrt=False)


def inlined(function: _F) -> _F:
    """Mark a small helper of kernels, to be pasted into each."""
    return cast(_F, numba.njit(function, inline="always", error_model="numpy"))


@cache
def _source_checksum(folder: Path) -> bytes:
    """A checksum of the code that the kernels in a folder may share. File times play no part."""
    checksum = hashlib.sha256(__version__.encode())
    for path in (*_SHARED_SOURCES, *sorted(folder.glob("*.py"))):
        with suppress(OSError):  # An editor's lock file, or a package with no source files.
            checksum.update(path.read_bytes())
    return checksum.digest()


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why a first run pauses."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("kolmogorov") and on_terminal():
            self.said = True
            print("kolmogorov: compiling for this machine; later runs reuse the result.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
