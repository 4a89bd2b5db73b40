"""Input past a stated limit is refused. The cases run in one process whose memory and processor time are capped."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from sbml_text import decay, element, function, rule
from scipy import stats

import kolmogorov as kg
from kolmogorov._util import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The caps need Linux.")

_CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
from kolmogorov.cli import main

for name, arguments in json.load(sys.stdin).items():
    with contextlib.redirect_stderr(io.StringIO()) as message, contextlib.redirect_stdout(io.StringIO()):
        try:
            main(arguments)
        except SystemExit as stop:
            status = stop.code
    print(json.dumps([name, status, message.getvalue()]), flush=True)
"""


def chain(rate="1", start="0", more=""):
    return f'[initial]\nX = "{start}"\n[events]\nup = "-> X; {rate}"\n{more}'


def doubling(pattern, count=60):
    return [pattern.format(new=k + 1, old=k) for k in range(count)]


def entities(declarations, use):
    return decay(model={"name": use}).replace("<sbml ", f"<!DOCTYPE sbml [{declarations}]><sbml ")


def nested(depth):
    return "<apply><abs/>" * depth + "<ci>X</ci>" + "</apply>" * depth


# Each case makes the text of its file, and names the words that the refusal must hold.
FILES = {
    "long.toml": (lambda: chain("1+" * limits.EXPRESSION_LENGTH + "1"), "100,000 characters"),
    "brackets.toml": (lambda: chain("(" * 40_000 + "1" + ")" * 40_000), "100 levels"),
    "signs.toml": (lambda: chain("-" * 90_000 + "1"), "100 levels"),
    "powers.toml": (lambda: chain("1^" * 40_000 + "1"), "100 levels"),
    "tower.toml": (lambda: chain("9^9^9^9"), "not finite"),
    "tower-start.toml": (lambda: chain(start="9**9**9**9"), "whole number"),
    "factorial.toml": (lambda: chain("factorial(10^9)"), "not finite"),
    "digits.toml": (lambda: "a = " + "9" * 10**6, "TOML"),
    "definitions.toml": (
        lambda: chain(
            "a60", more="[definitions]\na0 = 'X'\n" + "".join(doubling("a{new} = 'a{old} + a{old}'\n"))
        ),
        "too large",
    ),
    "events.toml": (
        lambda: chain(more="".join(f"e{k} = '-> X; 1'\n" for k in range(limits.EVENTS))),
        "10,000",
    ),
    "variables.toml": (
        lambda: "events = []\n[initial]\n" + "".join(f"X{k} = 0\n" for k in range(1001)),
        "1,000",
    ),
    "large.toml": (lambda: "#" * (limits.TEXT_MODEL_BYTES + 1), "4 MB"),
    "arrays.toml": (lambda: "a = " + "[" * 10**5, "nest"),
    "dotted.toml": (lambda: "a." * 10**5 + "a = 1", "32 parts"),
    "laughs.xml": (
        lambda: entities(
            "<!ENTITY a0 'ha'>" + "".join(doubling("<!ENTITY a{new} '&a{old};&a{old};'>")), "&a60;"
        ),
        "entities",
    ),
    "external.xml": (lambda: entities("<!ENTITY a SYSTEM 'long.toml'>", "m"), "entities"),
    "large.xml": (lambda: " " * (limits.MODEL_FILE_BYTES + 1), "32 MB"),
    "deep.xml": (lambda: decay(nested(100_000)), "250 levels"),
    "nested.xml": (lambda: decay(nested(150)), "100 levels"),
    "wide.xml": (lambda: decay("<apply><plus/>" + "<ci>X</ci>" * 200_000 + "</apply>"), "10,000"),
    "reactions.xml": (lambda: decay(Reactions=[element("reaction", id="r")] * (limits.EVENTS + 1)), "10,000"),
    "elements.xml": (lambda: decay(Parameters=["<a/>"] * limits.XML_ELEMENTS), "1,000,000"),
    "functions.xml": (
        lambda: decay(
            "f40(X)",
            FunctionDefinitions=[
                function(f"f{k}", f"lambda(x, f{k - 1}(x) + f{k - 1}(x))" if k else "lambda(x, x)")
                for k in range(41)
            ],
        ),
        "limit",
    ),
    "rules.xml": (
        lambda: decay(
            parameters={f"a{k}": None for k in range(61)},
            Rules=[rule(f"a{k}", f"a{k - 1} + a{k - 1}" if k else "X") for k in range(61)],
        ),
        "limit",
    ),
    "brackets.ant": (lambda: "-> X; " + "(" * 40_000 + "1" + ")" * 40_000, "limit of 100"),
    "long.ant": (lambda: "-> X; " + "1+" * limits.MATHML_ELEMENTS + "1", "10,000"),
    "submodels.ant": (
        lambda: (
            "model m0\n-> X; 1\nend\n" + "".join(doubling("model m{new}\nA: m{old}()\nB: m{old}()\nend\n"))
        ),
        "10,000",
    ),
    "reactions.ant": (lambda: "-> X; 1\n" * (limits.EVENTS + 1), "10,000"),
}
COMMANDS = {
    "times": (["solve", "sis", "--times", "0:1e9:1e-9"], "100,000"),
    "set": (["solve", "sis", "--times", "1", "--set", "beta=9^9^9^9"], "finite"),
    "runs": (["simulate", "sis", "--times", "1", "--runs", str(10**12)], "limit"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    commands = {name: ["solve", name, "--times", "1"] for name in FILES}
    commands |= {name: arguments for name, (arguments, _) in COMMANDS.items()}
    for name, (text, _) in FILES.items():
        (folder / name).write_text(text())
    done = subprocess.run(
        [sys.executable, "-c", _CAPPED],
        input=json.dumps(commands),
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-500:] + done.stderr[-2000:]
    return {name: (status, message) for name, status, message in map(json.loads, done.stdout.splitlines())}


def test_input_past_a_limit_is_refused_in_a_short_message(outcomes):
    for name, (_, words) in (FILES | COMMANDS).items():
        status, message = outcomes[name]
        assert status in (2, 3), name
        assert words in message, name
        assert len(message) < 600, name


def test_input_at_the_limits_is_read():
    events = [f"-> X{k % limits.VARIABLES}; 1" for k in range(limits.EVENTS - 2)]
    events += [
        "-> X0; " + "(" * 99 + "1" + ")" * 99,
        "-> X0; " + "1+" * (limits.EXPRESSION_LENGTH // 2 - 1) + "1",
    ]
    model = kg.Chain(events, initial={f"X{k}": 0 for k in range(limits.VARIABLES)})
    assert model.stoichiometry.shape == (limits.EVENTS, limits.VARIABLES)


def test_output_times():
    with pytest.raises(kg.InputError, match="100,000"):
        kg.solve(kg.example("sis"), range(10**12))


@pytest.mark.parametrize(
    "question",
    [
        lambda: kg.generator(kg.example("sis", N=10**12)),
        lambda: kg.stationary(kg.example("sir", N=10**6)),
        lambda: kg.solve(kg.example("sir", N=10**12, S=stats.poisson(1e4), I=stats.poisson(1e4)), [1]),
    ],
)
def test_states_past_the_memory_limit(monkeypatch, question):
    monkeypatch.setenv("KOLMOGOROV_MEMORY", "0.005")
    with pytest.raises(kg.SolverError, match="limit"):
        question()


@pytest.mark.parametrize("value", ["lots", "-1", "nan"])
def test_a_memory_limit_that_is_no_number(monkeypatch, value):
    monkeypatch.setenv("KOLMOGOROV_MEMORY", value)
    with pytest.raises(kg.InputError, match="KOLMOGOROV_MEMORY"):
        limits.memory()


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper() and not name.startswith("_"):
            forms = (f"{value:,}", f"{value // 2**20:,} MB", f"2^{value.bit_length() - 1}")
            assert any(re.search(rf" {re.escape(form)},? ", page) for form in forms), name
