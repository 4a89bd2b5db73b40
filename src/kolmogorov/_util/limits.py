"""The stated limits on input and on memory.

Those on input lie far above what real models need. They are there so that a wrong or damaged file is refused at
once, and does not exhaust the time, the memory or Python's stack. The manual lists them, so keep the two in step.
"""

import ctypes
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from kolmogorov.errors import InputError, SolverError

EXPRESSION_LENGTH = 100_000  # Characters.
EXPRESSION_DEPTH = 100  # Levels of nesting. Trees are walked by recursion.
EXPRESSION_NODES = 200_000  # With definitions written out, which can double the size at each level.
MODEL_FILE_BYTES = 32 * 2**20
TEXT_MODEL_BYTES = 4 * 2**20  # TOML and Antimony, which say in a line what takes SBML a page.
XML_ELEMENTS = 1_000_000
XML_DEPTH = 250
MATHML_ELEMENTS = 10_000  # In one formula.
ANTIMONY_SECONDS = 60
EVENTS = 10_000  # And as many resets.
VARIABLES = 1_000
STATES = 100_000_000
COUNT = 2**53  # Rates are computed in floats, which hold every whole number up to here.
OUTPUT_TIMES = 100_000
SWITCHES = 1_000_000  # Times at which a rate jumps or turns.
SWEEP_POINTS = 1_000_000

# Arrays up to this size are made without asking for the limit, which costs a system call.
_ALWAYS_FITS_BYTES = 2**20
# A mistyped setting must not start more threads than the system allows.
_MOST_THREADS = 256
# A larger setting is taken for a mistake, such as bytes given for gigabytes.
_LARGEST_SETTING = 1e9
_UNLIMITED_BYTES = 2**62
# Taken where the system does not tell its memory: that of a small laptop.
_ASSUMED_MEMORY = 8 * 2**30
_OWN_CONTROL_GROUPS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# MEMORYSTATUSEX of Windows: its own size, the load in percent, the physical memory, and six more sizes.
_MEMORY_STATUS = struct.Struct("<IIQ48x")


def memory() -> int:
    """Return the bytes that one call may use: `KOLMOGOROV_MEMORY` in GB, or half of what there is."""
    setting = _positive_setting("KOLMOGOROV_MEMORY", "a number of gigabytes, such as 8")
    if setting is not None:
        return int(setting * 1e9)
    return min(_machine_memory(), _address_space()) // 2


def require_memory(size: float, what: str, mend: str) -> None:
    """Refuse, before it is allocated, something that needs `size` bytes and would not fit."""
    if size > _ALWAYS_FITS_BYTES and size > memory():
        raise SolverError(
            f"{what} would need {size / 1e9:.3g} GB of memory, and the limit is {memory() / 1e9:.3g} GB. "
            f"{mend} KOLMOGOROV_MEMORY sets the limit, in GB."
        )


def threads() -> int:
    """Return the threads that one call may use: `KOLMOGOROV_THREADS`, or one for each core."""
    setting = _positive_setting("KOLMOGOROV_THREADS", "a number of threads, such as 2")
    if setting is not None:
        return max(1, min(int(setting), _MOST_THREADS))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _positive_setting(name: str, meaning: str) -> float | None:
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    with suppress(ValueError):
        if 0 < float(text) < _LARGEST_SETTING:
            return float(text)
    raise InputError(f"The environment variable {name} is {text!r}. Set it to {meaning}.")


@cache
def _machine_memory() -> int:
    sizes = [_physical_memory()]
    for path in _control_group_limits():
        with suppress(OSError, ValueError):  # No such file, or the word "max".
            sizes.append(int(path.read_text()))
    return min(sizes)


def _physical_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):  # Linux and macOS have these names.
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    windows = getattr(ctypes, "windll", None)
    if windows is not None:
        status = ctypes.create_string_buffer(_MEMORY_STATUS.pack(_MEMORY_STATUS.size, 0, 0))
        if windows.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            _, _, physical = _MEMORY_STATUS.unpack_from(status)
            return int(physical)
    return _ASSUMED_MEMORY


def _control_group_limits() -> Iterator[Path]:
    """The files in which Linux may cap this process: at the root for a container, deeper for a batch job."""
    groups = {Path()}
    with suppress(OSError, ValueError):
        for line in _OWN_CONTROL_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(path.lstrip("/"))
                groups.update([own, *own.parents])
    for group in groups:
        yield _CONTROL_GROUPS / group / "memory.max"
        yield _CONTROL_GROUPS / "memory" / group / "memory.limit_in_bytes"


def _address_space() -> int:
    """The cap of `ulimit -v`. Windows has none."""
    try:
        import resource
    except ImportError:
        return _UNLIMITED_BYTES
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return cap if cap > 0 else _UNLIMITED_BYTES
