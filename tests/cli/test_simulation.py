import gzip
import io
import json

import pytest

from kolmogorov.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("name", ["runs.csv", "runs.npz"])
def test_validate_reads_what_simulate_writes(run, name):
    status, text = run(f"simulate sir --set N=30 --times 1,3,1 --runs 2000 --seed 1 --out {name}")
    assert (status, "seed: 1" in text) == (0, True)
    status, text = run(f"validate sir {name} --set N=30")
    assert (status, text[:6]) == (0, "PASSED")
    status, text = run(f"validate sir {name} --set N=30 --set beta=2.5 --json")
    assert (status, json.loads(text)["passed"], len(json.loads(text)["rows"])) == (1, False, 6)


def test_a_histogram_with_its_time_and_a_picture(run, tmp_path):
    (tmp_path / "counts.csv").write_text("X;count\n0;37\n1;37\n2;18\n3;8\n")
    assert run("validate poisson counts.csv --times 1 --plot fit.png --out report.csv")[0] == 0
    assert (tmp_path / "fit.png").read_bytes()[1:4] == b"PNG"
    assert "p_value" in (tmp_path / "report.csv").read_text()
    status, text = run("validate poisson counts.csv")
    assert (status, "--times" in text) == (2, True)
    assert run("validate poisson counts.csv --times 1 --out counts.csv")[0] == 2


def test_dt_is_the_step_of_whatever_has_one(run):
    assert "method: steps" in run("simulate sis --times 1 --as discrete --dt 0.01")[1]
    assert "method: euler_maruyama" in run("simulate sis --times 1 --as diffusion --dt 0.01")[1]
    assert run("simulate sis --times 1 --dt 0.01")[0] == 2
    assert run("simulate linear_birth_death --times 99 --max-steps 1000 --seed 1")[0] == 3


def test_one_run_has_no_spread(run):
    assert json.loads(run("simulate sis --times 1 --runs 1 --json")[1])["rows"][0]["std"] is None


def test_a_saved_law_is_not_taken_for_samples(run):
    run("solve poisson --times 1 --out law.npz")
    status, text = run("validate poisson law.npz")
    assert (status, "Solution, not samples" in text) == (2, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate sir --times 1 --plot p.png --show S,I", "holds 1"),
        ("validate sir runs.csv --show S", "Add --plot"),
        ("solve sir --times 1 --plot p.png --show I,I", "once"),
        ("solve heston --times 1 --plot p.png --show Q", "no variable"),
        (f"solve sis --times 1 --out {'a' * 300}/law.csv", "does not exist"),
        (f"validate sis {'a' * 300}.csv --out runs.csv", "InputError"),
    ],
    ids=lambda text: text[:40],
)
def test_pictures_and_files_that_cannot_work(run, tmp_path, line, words):
    (tmp_path / "runs.csv").touch()
    status, text = run(line)
    assert (status, words in text) == (2, True)


@pytest.fixture
def results(tmp_path):
    (tmp_path / "results").mkdir()
    for k in range(3):
        (tmp_path / "results" / f"{k}.csv").write_text(f"day,X,remarks\n1,{k},ok\n2,{k + 1},ok\n")
    return tmp_path / "results"


@pytest.mark.parametrize("given", ["results", "results/*.csv", "results/0.csv results/[12].csv", "-"])
def test_validate_reads_many_files_or_a_pipe(run, results, monkeypatch, given):
    joined = b"".join(path.read_bytes() for path in results.iterdir())
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(joined))))
    status, text = run(f"validate poisson {given} --column day=time --column X --json")
    report = json.loads(text)
    assert (status, report["runs"], report["passed_over"]) == (0, 3, ["remarks"])
    assert [row["sample_mean"] for row in report["rows"]] == [1, 2]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("results --out results/1.csv", "would overwrite"),
        ("results -", "no other samples"),
        ("results runs.npz", "Give it alone"),
        ("runs.npz --column X", "--column out"),
        ("results --column day=", "as in day=time"),
        ("results --column day=time --column day=run", "twice"),
        ("results", "could be the time"),
        ("", "Missing argument"),
    ],
)
def test_validate_refuses_bad_samples(run, results, given, words):
    status, text = run(f"validate poisson {given}")
    assert status == 2
    assert words in text
