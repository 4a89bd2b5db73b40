"""The cache of compiled kernels on disk. Whatever state it is in, it costs a compile and nothing else.

Numba's own cache numbers a function's signatures in an index file, and takes no lock. Two processes that
compile different signatures at once both take number 1, and the index may then point one signature at the
other's machine code for good. It also raises on a truncated file and on a full disk.

Here there is no index. Each signature has a file of its own, which appears by an atomic rename. The file
starts with a checksum of its content and of the source, so a damaged or outdated one is never unpickled.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import llvmlite
import numba
from numba.core import serialize, sigutils
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Short enough for the paths of Windows. Two signatures with one name would only evict each other.
_NAME_DIGITS = 16


class KernelCache(NullCache):  # type: ignore[misc]
    """The files of one kernel, in the folder that Numba chooses. It raises if no folder can be written.

    Parameters
    ----------
    source
        A checksum of all the code that goes into the kernel.
    """

    def __init__(self, function: Callable[..., object], source: bytes) -> None:
        self._format = CompileResultCacheImpl(function)
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        # The bytecode too, as the file may have changed since this process imported it.
        self._source = source + function.__code__.co_code

    @property
    def cache_path(self) -> str:
        """The folder of the files."""
        return str(self._format.locator.get_cache_path())

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        """Return the compiled kernel, or None if it has to be compiled."""
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum = stored[:_CHECKSUM_BYTES]
            content = stored[_CHECKSUM_BYTES:]
            if checksum != self._checksum(content):
                return None
            stored_signature, machine_code = pickle.loads(content)
            if stored_signature != signature:
                return None
            return self._format.rebuild(context, machine_code)
        except Exception:  # Unpickling can raise anything, and a compile mends it all.
            return None

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        """Store the compiled kernel, if the disk allows."""
        if not self._format.check_cachable(compiled):
            return
        content = serialize.dumps((signature, self._format.reduce(compiled)))
        path = self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:_NAME_DIGITS]}")
        try:
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._checksum(content) + content)
                os.replace(draft, path)
        finally:
            with suppress(OSError):
                draft.unlink()

    def _path(self, signature: object, codegen: Codegen) -> Path:
        """Machines and environments that share the folder each have their own file."""
        arguments, _ = sigutils.normalize_signature(signature)
        tools = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        identity = repr(([str(argument) for argument in arguments], codegen.magic_tuple(), tools))
        digits = hashlib.sha256(identity.encode()).hexdigest()[:_NAME_DIGITS]
        return Path(self.cache_path, f"{self._name}-{digits}.nbc")

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source + content).digest()
