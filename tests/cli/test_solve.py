import csv
import json

import pytest

import kolmogorov as kg
from kolmogorov.cli import main

MODEL = '[parameters]\nk = 2\n[initial]\nX = 0\n[events]\nbirth = "-> X; k"\n'


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def solve(line):
        with pytest.raises(SystemExit) as stop:
            main(["solve", *line.split()])
        return (stop.value.code, *capsys.readouterr())

    return solve


def table(path):
    with path.open() as file:
        return list(csv.reader(file))


def test_the_table_the_picture_and_the_law(run, tmp_path):
    status, out, err = run("sis --times 10 --plot law.png --out law.csv")
    assert (status, err) == (0, "")
    assert all(word in out for word in ("28.2469", "std", "97.5%", "error", "bound"))
    assert (tmp_path / "law.png").read_bytes().startswith(b"\x89PNG")
    header, *rows = table(tmp_path / "law.csv")
    assert header == ["time", "I", "probability"]
    assert sum(int(count) * float(p) for _, count, p in rows) == pytest.approx(28.2469, abs=1e-4)


def test_settings_ranges_and_json(run):
    rows = json.loads(run("poisson --set r=1/2 --set X=3 --times 0:0.3:0.1,8 --json")[1])["rows"]
    assert [row["time"] for row in rows] == [0, 0.1, 0.2, 0.3, 8]
    assert rows[-1]["mean"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("options", "std"),
    [
        ("discrete --dt 0.1", (20 * 0.3 * 0.7) ** 0.5),
        ("linear-noise", 6**0.5),
        ("mean-field", None),
    ],
)
def test_other_descriptions(run, tmp_path, options, std):
    answer = json.loads(
        run(f"poisson --set r=3 --times 1,2 --json --plot p.svg --out p.npz --as {options}")[1]
    )
    assert answer["rows"][1]["mean"] == pytest.approx(6)
    assert answer["rows"][1].get("std") == pytest.approx(std)
    assert ("not its distance" in answer.get("note", "")) == ("dt" not in options)
    assert kg.load(tmp_path / "p.npz").mean("X") == pytest.approx([3, 6])


def test_a_diffusion_on_a_fixed_grid(run):
    answers = [json.loads(run(f"ornstein_uhlenbeck --times 1 --json --cells {n}")[1]) for n in (16, 64)]
    coarse, fine = (answer["rows"][0] for answer in answers)
    assert fine["error"] < coarse["error"] / 4
    assert fine["mean"] == pytest.approx(0.735759, abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings_and_line_ends_make_no_difference(run, tmp_path, encoding):
    (tmp_path / "plain.toml").write_text(MODEL)
    (tmp_path / "other.toml").write_bytes(MODEL.replace("\n", "\r\n").encode(encoding))
    assert run("other.toml --times 1") == run("plain.toml --times 1")


@pytest.mark.parametrize("options", ["", "--as linear-noise", "--as mean-field"])
def test_variables_named_like_columns_are_kept_apart(run, tmp_path, options):
    text = '[initial]\ntime = 7\nprobability = 9\n[events]\na = "-> time; 1"\n'
    (tmp_path / "m.toml").write_text(text)
    assert run(f"m.toml --times 0 --out m.csv {options}")[0] == 0
    header, row = table(tmp_path / "m.csv")
    assert len(set(header)) == len(header)
    assert list(map(float, row[:3])) == [0, 7, 9]


def test_a_title_is_not_read_as_mathematics(run, tmp_path):
    (tmp_path / "m.toml").write_text("title = 'costs $\\nosuch{ and $'\n" + MODEL)
    assert run("m.toml --times 1 --plot m.png")[0] == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("siss --times 1", "Did you mean 'sis'"),
        ("none.toml --times 1", "none.toml"),
        ("sis --times 1 --set bta=2", "Did you mean 'beta'"),
        ("sis --times 1 --set beta", "--set beta=2"),
        ("sis --times 1 --set beta=1 --set beta=2", "twice"),
        ("sis --times 1 --set I=2.5", "whole number"),
        ("sis --times 1 --set I=-1", "whole number"),
        ("sis --times soon", "FIRST:LAST:STEP"),
        ("sis --times 5:1:1", "FIRST <= LAST"),
        ("sis --times 0:1e300:1e-300", "limit"),
        ("sis --times -1", "cannot be reached"),
        ("sis --times 1 --tol 0", "tolerance"),
        ("sis --times 1 --method expm", "method"),
        ("sis --times 1 --as discrete --dt 0.5", "Take dt <= 0.0177"),
        ("sis --times 1 --dt 0.01", "go together"),
        ("sis --times 1 --as linear_noise", "Did you mean 'linear-noise'"),
        ("sis --times 1 --as mean-field --method expm_multiply", "Leave them out"),
        ("sis --times 1 --cells 50", "chain has none"),
        ("kimura --times 1 --cells many", "whole number"),
        ("sir --times 1 --show R --plot p.png", "no variable"),
        ("sir --times 1 --show S", "--plot"),
        ("sis --times 1 --plot p.doc", ".png"),
        ("sis --times 1 --out no/p.csv", "does not exist"),
    ],
)
def test_bad_options(run, line, words):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert words in err


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        ("; k", "; K", 2, "Did you mean 'k'"),
        ("; k", "; k - 0.7*X", 2, "cannot be negative"),
        ("; k", "; k/X", 2, "not finite"),
        ("-> X", "X ->", 2, "make X negative"),
        ("k = 2", "k = = 2", 2, "line 2"),
        ("[events]", "[event]", 2, "events"),
        ("; k", "; k + X^3", 3, "explode"),
    ],
)
def test_a_bad_model_leaves_the_output_as_it_was(run, tmp_path, monkeypatch, old, new, status, words):
    monkeypatch.setenv("KOLMOGOROV_MEMORY", "0.05")
    (tmp_path / "m.toml").write_text(MODEL.replace(old, new))
    (tmp_path / "law.csv").write_text("earlier")
    found, out, err = run("m.toml --times 5 --out law.csv")
    assert (found, out) == (status, "")
    assert words in err
    assert (tmp_path / "law.csv").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["law.csv", "m.toml"]
