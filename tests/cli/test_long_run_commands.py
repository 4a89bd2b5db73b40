import json
import shlex

import pytest

from kolmogorov.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return err if status else out

    return run


def test_stationary(run, tmp_path):
    report = json.loads(run("stationary immigration_death --json --out law.csv --plot law.png"))
    assert report["rows"][0]["mean"] == pytest.approx(100)
    assert (tmp_path / "law.csv").read_text().startswith("X,probability")
    assert (tmp_path / "law.png").stat().st_size


def test_quasi_stationary(run):
    assert "decay rate: 3.90329e-09" in run("quasi-stationary sis --until 'I == 0'")


def test_a_mean_beyond_floats_is_printed(run):
    line = "extinction sis I --set N=5000 --set beta=3 --set b=0 --set gamma=1"
    report = json.loads(run(line + " --json"))
    assert report["mean"].endswith("e+936")
    assert f"mean: {report['mean']}" in run(line)


def test_passage_lists_and_draws_the_times_asked_for(run, tmp_path):
    report = json.loads(run("passage poisson --until 'X == 1' --times 1,2 --json --out t.csv --plot t.svg"))
    assert [row["sf"] for row in report["rows"]] == pytest.approx([0.36787944117, 0.13533528324])
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 3
    assert "not yet X == 1" in (tmp_path / "t.svg").read_text()


def test_a_target_out_of_reach(run):
    assert "probability: 0\nmean: none" in run("passage sis --until 'I == 200' --plot never.png")


def test_failures_have_their_status(run):
    assert "no stationary distribution" in run("stationary poisson", 3)
    assert "Name one variable" in run("extinction sir", 2)
    assert "--times" in run("extinction seasonal_sis", 2)
