"""Other systems, and odd standard streams, played by mocks."""

import ctypes
import io
import os
import sys
from types import SimpleNamespace

import pytest

import kolmogorov as kg
from kolmogorov._util import limits

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine with no caps on a process. Returns the folder of its control groups."""
    monkeypatch.delenv("KOLMOGOROV_MEMORY", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(limits, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CONTROL_GROUPS", tmp_path / "own")
    limits._machine_memory.cache_clear()
    yield tmp_path
    limits._machine_memory.cache_clear()


def with_pages(monkeypatch, pages):
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 16_000, "SC_PHYS_PAGES": pages}.get, raising=False)


def test_memory_on_windows(machine, monkeypatch):
    class Status(ctypes.Structure):
        _fields_ = (("length", ctypes.c_uint32), ("load", ctypes.c_uint32), ("sizes", ctypes.c_uint64 * 7))

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
    def global_memory_status(address):
        status = Status.from_address(address)
        status.sizes[:2] = 64 * GB, 3 * GB
        return status.length == ctypes.sizeof(Status)

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=global_memory_status))
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert limits.memory() == 32 * GB


def test_memory_on_macos(machine, monkeypatch):
    with_pages(monkeypatch, 3_000_000)
    unlimited = SimpleNamespace(RLIMIT_AS=5, getrlimit=lambda _: (2**63 - 1, 2**63 - 1))
    monkeypatch.setitem(sys.modules, "resource", unlimited)
    assert limits.memory() == 24 * GB


def test_memory_in_a_batch_job(machine, monkeypatch):
    with_pages(monkeypatch, 3_000_000)
    (machine / "own").write_text("0::/job/step\n")
    (machine / "job/step").mkdir(parents=True)
    (machine / "job/step/memory.max").write_text("max\n")
    (machine / "job/memory.max").write_text(f"{4 * GB}\n")
    assert limits.memory() == 2 * GB


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=len), closed()])
def test_any_standard_error_will_do(stream, progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    model = kg.Chain(["-> X; 2"], initial={"X": 0})
    assert kg.solve(model, 1, progress=progress).mean("X") == pytest.approx([2])
