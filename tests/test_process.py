"""The package as a process: what it loads, how it stops, and how it lives with threads and forks."""

import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kolmogorov as kg

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and terminals")


def python(code, **options):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=200, **options).stdout


def test_a_small_solve_loads_nothing_heavy():
    loaded = python("""
        import sys, kolmogorov as kg
        kg.solve(kg.example("sis"), [10]).mean("I")
        print(*sys.modules)
    """)
    assert {"scipy.stats", "matplotlib", "sympy", "numba"}.isdisjoint(loaded.split())


def test_a_search_that_outgrows_plain_python_carries_on_compiled():
    assert python("import kolmogorov as kg; print(len(kg.generator(kg.example('sir')).states))") == "5148\n"


def test_calls_from_several_threads_agree():
    with ThreadPoolExecutor(4) as pool:
        laws = list(pool.map(lambda _: kg.solve(kg.example("competition"), [1])[0].probabilities, range(4)))
    assert all(np.array_equal(law, laws[0]) for law in laws)


@posix
def test_a_forked_child_can_solve_after_its_parent_used_threads():
    code = """
        import multiprocessing, kolmogorov as kg
        def mean(_):
            return kg.solve(kg.example("sir", N=600, I0=20), [4]).mean("I")[0]
        first = mean(0)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.map(mean, [0]) == [first])
    """
    assert python(code, env={**os.environ, "KOLMOGOROV_THREADS": "2"}) == "True\n"


@posix
def test_long_work_shows_a_bar_on_a_terminal_and_stops_on_ctrl_c():
    import pty
    import termios

    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [
        sys.executable,
        "-m",
        "kolmogorov",
        "solve",
        "sir",
        "--set",
        "N=9000",
        "--set",
        "I0=90",
        "--times",
        "10",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"%|" not in shown:
            shown += os.read(reader, 1000)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=100)[0] == b""
    os.close(reader)
    assert process.returncode == 130
