"""Kernels that are compiled anew when the helpers that they share change."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from kolmogorov.numerics.compiling import kernel

_F = TypeVar("_F", bound=Callable[..., Any])
_SHARED = [Path(__file__).with_name(name) for name in ("chain_view.py", "native.py", "track.py")]
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in _SHARED if path.is_file()))


def stamped_kernel(function: _F) -> _F:
    """As `kernel`. Numba watches only a kernel's own file, so the others go into the name that it is cached by."""
    function.__qualname__ += f"_{_STAMP:08x}"
    return kernel(function)
