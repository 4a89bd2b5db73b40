"""Whatever the text, a parser returns or raises one of the package's own errors."""

from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_text import decay, event, function, rule

import kolmogorov as kg
from kolmogorov.catalogue import model_file
from kolmogorov.expressions import evaluate, parse

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MANY = settings(max_examples=150)
PIECES = [
    *"+-*/^()<>=!,.;X0t ",
    "**",
    "1e308",
    "9",
    "and",
    "not",
    "min(",
    "exp(",
    "where(",
    "pi",
    "²",
    "٣",
    "->",
]
TEXT = st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
FORMULAS = st.recursive(
    st.sampled_from(["X", "t", "0", "9", "1e308", "0.5"]),
    lambda parts: (
        st.tuples(parts, st.sampled_from([*"+-*/^<", " and ", " or ", "=="]), parts).map("".join)
        | st.tuples(st.sampled_from(["(", "-(", "not (", "log(", "factorial(", "mod(X,"]), parts).map(
            lambda pair: "".join(pair) + ")"
        )
    ),
    max_leaves=8,
)
VALUES = """true | -1 | 1.5 | inf | nan | "" | "X" | [] | [1, 2] | ["X"] | [[1]] | [{}] | {} | 2024-01-01 | 12:00:00
    | {X = 1} | {X = []} | {X = {}} | {X = [1, 2, 3]} | {change = 1, rate = []} | {a = {when = 1, set = 2}}
    | {a = {change = {X = 1}, rate = {}}} | {X = {distribution = []}} | {X = [[], {}]} | {X = ["a", true]}"""
KEYS = "title parameters initial definitions events limits resets drift noise covariance domain boundaries calculus"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("texts")


def read(reader, path, contents):
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    with suppress(kg.ModelError, kg.InputError):
        assert reader(path).variables


def spliced(text):
    """The text with a stretch replaced by something else."""
    parts = st.tuples(st.integers(0, len(text)), st.integers(0, 12), TEXT)
    return parts.map(lambda cut: text[: cut[0]] + cut[2] + text[cut[0] + cut[1] :])


@MANY
@given(TEXT | FORMULAS)
def test_expressions_parse_or_are_refused_and_print_as_they_mean(text):
    try:
        tree = parse(text)
    except kg.ModelError:
        return
    values = dict.fromkeys(tree.names, np.array([0.0, 1.0, 2.5]))
    np.testing.assert_array_equal(evaluate(parse(str(tree)), values), evaluate(tree, values))


@MANY
@given(TEXT | spliced("2 X + Y -> 3 X; k*X") | FORMULAS.map("X -> ; {}".format))
def test_events(text):
    with suppress(kg.ModelError):
        model = kg.Chain([text], initial={"X": 1, "Y": 2}, parameters={"k": 1})
        assert model.rates_at(np.array([[1, 2]])).shape == (1, 1)


@MANY
@given(st.binary() | TEXT | spliced(model_file("sis")))
def test_model_files(folder, contents):
    read(kg.load_model, folder / "model.toml", contents)


@pytest.mark.parametrize("rules", [{"events": '["-> X; 1"]'}, {"drift": "{X = 1}", "noise": "{X = 1}"}])
def test_model_tables_of_the_wrong_type(folder, rules):
    for key, value in product(KEYS.split(), [*VALUES.split("|"), "{X = 1" + "0" * 400 + "}"]):
        tables = {"initial": "{X = 1}", **rules, key: value.strip()}
        read(kg.load_model, folder / "model.toml", "\n".join(f"{k} = {v}" for k, v in tables.items()))


@MANY
@given(
    spliced(
        decay(
            "f(d)*X",
            parameters={"y": None},
            FunctionDefinitions=[function("f", "lambda(a, a)")],
            Rules=[rule("y", "piecewise(1, X > 2, 3)")],
            Events=[event("e", "time > 1", {"X": "2"})],
        )
    )
)
def test_sbml(folder, contents):
    read(kg.load_model, folder / "model.xml", contents)


@MANY
@given(st.binary() | TEXT | spliced("run,time,I\n0,5,3\n0,10,4\n1,5,0\n1,10,0\n"))
def test_sample_tables(folder, contents):
    read(kg.read_samples, folder / "samples.csv", contents)
