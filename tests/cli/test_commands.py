"""What all commands share: repeated and missing options, and exit statuses."""

import json
import os
import subprocess
import sys

import pytest

from kolmogorov import catalogue
from kolmogorov.cli import main


@pytest.fixture
def run(capsys):
    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return (stop.value.code, *capsys.readouterr())

    return command


@pytest.mark.parametrize("command", ["solve sis", "simulate sis --runs 2", "extinction sis --set N=10"])
def test_repeated_times_add_up(run, command):
    status, out, _ = run(f"{command} --times 5 --json --times=1:2:1 --json")
    assert status == 0
    assert [row["time"] for row in json.loads(out)["rows"]] == [5, 1, 2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve sis --times 1 --tol 1e-3 --tol=1e-9", "--tol is given 2 times"),
        ("passage sis --until I==0 --until I==9", "--until is given 2 times"),
        ("simulate sis --times 1 --seed 1 --seed 2", "--seed is given 2 times"),
        ("validate sis runs.csv --time 1 --times 2", "--times is given 2 times"),
        ("solve --times 1", "Missing argument 'MODEL'"),
        ("solve sis", "Missing option '--times'"),
        ("validate sis", "Missing argument 'SAMPLES'"),
    ],
)
def test_repeated_and_missing_values_are_bad_input(run, line, words):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert words in err


def test_a_crash_is_not_taken_for_a_rejection(run, monkeypatch):
    monkeypatch.setattr(catalogue, "examples", lambda: 1 / 0)
    status, _, err = run("examples")
    assert status == 70
    assert "ZeroDivisionError" in err


def test_errors_stay_out_of_the_results_without_a_standard_error(run, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert run("solve nothing --times 1")[:2] == (2, "")


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe as another error")
@pytest.mark.parametrize("line", ["--help", "examples", "solve poisson --times 0:1:0.005"])
def test_a_closed_pipe_ends_the_program_quietly(line):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "kolmogorov", *line.split()]
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=200)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")
