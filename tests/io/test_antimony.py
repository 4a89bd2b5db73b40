import json
import math

import pytest

import kolmogorov as kg
from kolmogorov._util import limits
from kolmogorov.cli import main

BIRTHS = """
function linear(a, x) a*x end
model births
  birth: $Source -> X; k*Source  // One way, although -> marks it reversible.
  death: X => ; linear(d, X)
  y := 2*X
  refill: at time >= 2: X = 0
  k = 2; d = 0.5; X = 0; Source = 3
end
"""


def test_a_model_with_functions_rules_and_events(load):
    model = load(BIRTHS, "model.ant")
    assert (model.title, model.variables) == ("births", ("X",))
    assert kg.solve(model, [1, 3]).mean("y") == pytest.approx([24 * (1 - math.exp(-0.5))] * 2)
    assert model.replace(Source=1).parameters == {"Source": 1, "k": 2, "d": 0.5}


def test_the_command_line_tells_the_language_from_the_contents(tmp_path, capsys):
    path = tmp_path / "model.txt"
    path.write_text("# Schlögl\r\n-> X; k\r\nk = 2; X = 0", encoding="utf-16")
    with pytest.raises(SystemExit) as stop:
        main(["solve", str(path), "--times", "3", "--set", "k=4", "--json"])
    assert not stop.value.code
    assert json.loads(capsys.readouterr().out)["rows"][0]["mean"] == pytest.approx(12)


def test_imports_are_found_beside_the_file_and_submodels_written_out(load, tmp_path):
    (tmp_path / "part.ant").write_text("model part(x)\n -> x; k\n k = 1\nend\n")
    with pytest.warns(UserWarning, match="'Z' has no initial value"):
        model = load('import "part.ant"\nmodel whole\n A: part(Y)\n B: part(Z)\n Y = 3\nend', "model.ant")
    assert (dict(model.initial), len(model.events)) == ({"Y": 3, "Z": 0}, 2)


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("I -> ; gamma*I\ngamma = 1; I = 3", kg.InputError, "line ., .*gamma.*reserves names"),
        ("X = 1\nX -> ; 2 * * X", kg.InputError, "line 2"),
        ("A -> B; log(1 + A) - log(1 + B)\nA = 10; B = 0", kg.ModelError, "reversible.*split"),
        ("-> X; 1\nX = 9^9^9^9^9", kg.ModelError, "whole"),
        ("-> X; k\nX = 1; k = 1; k' = 1", kg.ModelError, "rate rule"),
        ("-> X; 1\nX = poisson(3)", kg.ModelError, "distrib"),
    ],
)
def test_mistakes(load, text, kind, words):
    with pytest.raises(kind, match=words):
        load(text, "model.ant")


def test_a_translation_that_takes_too_long_is_stopped(load, monkeypatch):
    monkeypatch.setattr(limits, "ANTIMONY_SECONDS", 0.001)
    with pytest.raises(kg.InputError, match="limit"):
        load(BIRTHS, "model.ant")
