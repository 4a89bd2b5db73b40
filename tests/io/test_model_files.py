import math

import pytest

import kolmogorov as kg
from kolmogorov.cli import main

SIS = """title = "Épidémie"

[parameters]
N = 100
beta = 1.0
gamma = 0.5

[initial]
I = 2

[events]
infection = "-> I; beta*I*(N - I)/N"
recovery = "I -> ; gamma*I"
"""


@pytest.fixture
def toml(load):
    return lambda contents: load(contents, "model.toml")


def test_a_file_holds_the_constructors_arguments(toml):
    built = kg.Chain(
        {"infection": "-> I; beta*I*(N - I)/N", "recovery": "I -> ; gamma*I"},
        parameters={"N": 100, "beta": 1.0, "gamma": 0.5},
        initial={"I": 2},
        title="Épidémie",
    )
    assert repr(toml(SIS)) == repr(built)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends_read_the_same(toml, encoding, end):
    assert repr(toml(SIS.replace("\n", end).encode(encoding))) == repr(toml(SIS))


def test_a_code_page_is_guessed_aloud(toml):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert toml(SIS.replace(" = ", "\xa0=\xa0").encode("cp1252")).title == "Épidémie"


@pytest.mark.parametrize("name", ["model", "model.txt", "MODEL.TOML", "model.toml.txt"])
def test_other_suffixes(load, name):
    assert load(SIS, name).variables == ("I",)


def test_rows_limits_definitions_resets_and_initial_laws(toml):
    model = toml("""
        events = ["X -> ; X", {change = {Y = 1}, rate = 3}]
        [initial]
        X = {distribution = "poisson", mu = 4}
        Y = 0
        [limits]
        Y = 1
        [definitions]
        twice = "2*X"
        [resets.restock]
        when = "t >= 1"
        set = {X = "X + 10"}
    """)
    solution = kg.solve(model, [2])
    assert solution.mean("twice") == pytest.approx([2 * (4 / math.e + 10) / math.e])
    assert solution.mean("Y") == pytest.approx([1 - math.exp(-6)])


def test_a_diffusion(toml):
    model = toml('[initial]\nX = 1\n[drift]\nX = "1 - X"\n[noise]\nX = "sqrt(X)"\n[domain]\nX = [0, inf]')
    assert isinstance(model, kg.Diffusion)
    assert model.domain["X"] == (0, math.inf)


@pytest.mark.parametrize(
    ("old", "new", "kind", "words"),
    [
        ("N = 100", "N = ", kg.InputError, "line 4"),
        ("beta = 1.0", "beta = 1,0", kg.InputError, "line 5"),
        ("gamma = 0.5", "beta = 0.5", kg.InputError, "line 6"),
        ('"I -> ; gamma*I"', "“I -> ; gamma*I”", kg.InputError, "line 13.*straight quotes"),
        ("[parameters]", "[paramters]", kg.ModelError, "'paramters'. Did you mean 'parameters'"),
        ("[initial]\nI = 2", "", kg.ModelError, "lacks the key 'initial'"),
        ("[events]", "[definitions]", kg.ModelError, r"no \[events\]"),
        ("[events]", "[noise]\nI = 1\n[events]", kg.ModelError, "chain cannot have the key 'noise'"),
        ("gamma*I", "gama*I", kg.ModelError, "'recovery'.*Did you mean 'gamma'"),
        ("N = 100", 'N = "many"', kg.ModelError, "parameter 'N'"),
        ("N = 100", "N = nan", kg.ModelError, "parameter 'N'"),
        ("N = 100", "N = 2024-01-01", kg.ModelError, "parameter 'N'"),
        ("I = 2", "I = 2.5", kg.ModelError, "I starts at 2.5"),
        ("I = 2", "I = -2", kg.ModelError, "I starts at -2"),
        ("I = 2", 'I = {distribution = "poison", mu = 2}', kg.ModelError, "Did you mean 'poisson'"),
        ("I = 2", 'I = {distribution = "poisson"}', kg.ModelError, "lacks the key 'mu'"),
        ("I = 2", 'I = {distribution = "poisson", mu = -1}', kg.ModelError, "mu=-1"),
        ('"I -> ; gamma*I"', '{change = {I = -1}, rat = "I"}', kg.ModelError, "Did you mean 'rate'"),
        ("[events]", '[resets]\nday = "t > 1"\n[events]', kg.ModelError, "reset 'day'.*when = "),
    ],
)
def test_a_mistake_is_placed_by_file_and_line_or_key(toml, old, new, kind, words):
    with pytest.raises(kind, match=rf"model\.toml: .*{words}"):
        toml(SIS.replace(old, new))


@pytest.mark.parametrize("contents", [SIS.replace("= 100", "= "), b"\x89PNG\0\0\0\rIHDR", b"", None])
def test_the_command_line_shows_no_traceback_and_keeps_the_old_output(tmp_path, capsys, contents):
    model, out = tmp_path / "model.toml", tmp_path / "law.csv"
    if contents is not None:
        model.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    out.write_text("kept")
    with pytest.raises(SystemExit) as stop:
        main(["solve", str(model), "--times", "1", "--out", str(out)])
    assert (stop.value.code, out.read_text()) == (2, "kept")
    assert "model.toml" in capsys.readouterr().err
