"""Whatever state the cache of kernels is in, it costs a compile and nothing else."""

import errno
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest

from kolmogorov.linalg import compiling

SOURCE = """
from kolmogorov.linalg.compiling import kernel

@kernel
def first(values):
    return values[0] + {offset}
"""
FLOATS = np.array([20.0])
INTEGERS = np.array([340])


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def fresh(tmp_path, cache, monkeypatch):
    """A function that imports the kernel as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def imported(offset=0):
        path = tmp_path / "tiny.py"
        path.write_text(SOURCE.format(offset=offset))
        compiling._source_checksum.cache_clear()
        spec = importlib.util.spec_from_file_location("tiny", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        return module.first

    return imported


def files(cache):
    return sorted(path for path in cache.rglob("*") if path.is_file())


def compiles(kernel):
    return sum(kernel.stats.cache_misses.values())


def test_the_cache_follows_the_content_of_the_source_and_not_its_time(fresh, cache):
    assert fresh()(FLOATS) == 20
    rewritten = fresh()
    assert (rewritten(FLOATS), compiles(rewritten)) == (20, 0)
    assert fresh(offset=1)(FLOATS) == 21
    assert len(files(cache)) == 1


@pytest.mark.parametrize("pause_at", ["first rename", "last rename"])
def test_two_first_runs_with_different_signatures_do_not_mix(fresh, monkeypatch, pause_at):
    """One run is held just before a rename while the other runs. Numba's own cache then mixes them."""
    slow, quick = fresh(), fresh()
    rename = os.replace

    def overtaken(draft, path):
        if pause_at == "first rename" or str(path).endswith(".nbc"):
            monkeypatch.setattr(os, "replace", rename)
            assert quick(INTEGERS) == 340
        rename(draft, path)

    monkeypatch.setattr(os, "replace", overtaken)
    assert slow(FLOATS) == 20
    later = fresh()
    assert (later(FLOATS), later(INTEGERS), compiles(later)) == (20, 340, 0)


def test_files_that_changed_places_are_not_believed(fresh, cache):
    kernel = fresh()
    kernel(FLOATS), kernel(INTEGERS)
    one, other = files(cache)
    contents = one.read_bytes(), other.read_bytes()
    one.write_bytes(contents[1])
    other.write_bytes(contents[0])
    later = fresh()
    assert (later(FLOATS), later(INTEGERS), compiles(later)) == (20, 340, 2)


@pytest.mark.parametrize(
    "damaged",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:900] + bytes(100) + content[1000:-1] + b"?",
    ],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_damaged_file_costs_one_compile(fresh, cache, damaged):
    fresh()(FLOATS)
    (path,) = files(cache)
    path.write_bytes(damaged(path.read_bytes()))
    for expected in (1, 0):
        kernel = fresh()
        assert (kernel(FLOATS), compiles(kernel)) == (20, expected)


def test_a_full_disk_leaves_nothing_behind(fresh, cache, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert fresh()(FLOATS) == 20
    assert files(cache) == []


def test_with_no_folder_to_write_in_each_process_compiles(fresh, cache, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "makedirs", read_only)
    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)
    assert fresh()(FLOATS) == 20
    assert files(cache) == []
