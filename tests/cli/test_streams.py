"""The short help, `-` for standard input and output, and the parameters in the JSON."""

import io
import json
import sys

import pytest

from kolmogorov.cli import main

MODEL = '[parameters]\nk = 2\n[initial]\nX = 0\n[events]\nbirth = "-> X; k"\n'
COMMANDS = [
    "solve sis --times 1,2",
    "solve sis --times 1 --as linear-noise",
    "stationary sis",
    "quasi-stationary sis --until I==0",
    "extinction sis I --times 1,2",
    "passage sis --until I==5 --times 1",
    "simulate sis --times 1 --runs 5 --seed 1",
    "validate sis runs.csv",
]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text("run,time,I\n" + "".join(f"{k},1,90\n" for k in range(50)))

    def command(line, piped=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return (stop.value.code, *capsys.readouterr())

    return command


@pytest.mark.parametrize("command", ["", "solve", "validate", "examples"])
def test_the_short_help_is_the_long_one(run, command):
    assert run(f"{command} -h") == run(f"{command} --help")
    assert run(f"{command} -h")[0] == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_model_on_standard_input(run, encoding):
    answer = json.loads(run("solve - --times 4 --set k=3 --json", MODEL.encode(encoding))[1])
    assert answer["parameters"] == {"k": 3}
    assert answer["rows"][0]["mean"] == pytest.approx(12)


@pytest.mark.parametrize(("piped", "words"), [(b"", " is empty"), (b"[events", ": This is not valid TOML")])
def test_faults_name_standard_input(run, piped, words):
    status, _, err = run("solve - --times 1", piped)
    assert status == 2
    assert f"Standard input{words}" in err


@pytest.mark.parametrize("command", COMMANDS)
def test_standard_output_gets_what_a_file_would(run, tmp_path, command):
    status, summary, _ = run(f"{command} --out file.csv")
    piped_status, out, err = run(f"{command} --out -")
    assert (piped_status, out) == (status, (tmp_path / "file.csv").read_text(encoding="utf-8"))
    assert err.endswith(summary)
    assert not (tmp_path / "-").exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_the_json_has_the_parameters(run, command):
    assert json.loads(run(f"{command} --set N=101 --json")[1])["parameters"]["N"] == 101


def test_csv_and_json_cannot_share_standard_output(run):
    status, out, err = run("solve sis --times 1 --out - --json")
    assert (status, out) == (2, "")
    assert "Give one" in err
