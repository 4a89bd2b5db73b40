"""Extinction of a sum, and of a variable that can come back."""

import json
import math

import pytest

import kolmogorov as kg
from kolmogorov.cli import main

pytestmark = pytest.mark.filterwarnings("error")

LATENT = kg.Chain(["E -> I; 2*E", "I -> ; I"], initial={"E": 1, "I": 1})


def test_a_sum_ends_with_its_last_member():
    assert kg.extinction(LATENT, "E + I").cdf(1) == pytest.approx((1 - math.exp(-1)) ** 3, rel=1e-11)
    assert kg.extinction(LATENT.discrete(0.1), "E + I").mean() == pytest.approx(11 / 6, rel=1e-11)


def test_a_sum_of_diffusions_ends_on_a_line():
    """The sum moves as a Brownian motion with drift -2, from 2."""
    model = kg.Diffusion(drift={"A": -1, "B": -1}, noise={"A": 1, "B": 1}, initial={"A": 1, "B": 1})
    assert kg.extinction(model, "A + B", tol=1e-2).mean() == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize(
    ("events", "initial", "total"),
    [
        (["S -> E; S*I/5", "E -> F; E", "F -> I; F", "I -> ; I"], {"S": 6, "E": 0, "F": 0}, "E \\+ F \\+ I"),
        (["S -> E; (2 + sin(t))*S*I/5", "E -> I; E", "I -> ; I"], {"S": 6, "E": 0}, "E \\+ I"),
        (["S -> I; S*V/9", "I -> S; I", "U -> V; U*I/9", "V -> U; V"], {"S": 4, "U": 9, "V": 0}, "V \\+ I"),
    ],
    ids=["two latent stages", "seasonal", "vector"],
)
def test_the_warning_names_the_sum_to_ask_for(events, initial, total):
    with pytest.warns(UserWarning, match=f"extinction of '{total}'"):
        kg.extinction(kg.Chain(events, initial=initial | {"I": 1}), "I")


def test_immigration_brings_a_variable_back_from_nothing():
    with pytest.warns(UserWarning, match="it can come back"):
        passage = kg.extinction(kg.Chain(["-> X; 1", "X -> ; X"], initial={"X": 1}), "X")
    assert passage.mean() == pytest.approx(math.e - 1, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "words"), [("I == 0", "is a condition"), ("I + Q", "'Q'"), ("Q", "no variable")]
)
def test_what_cannot_die_out(text, words):
    with pytest.raises(kg.InputError, match=words):
        kg.extinction(LATENT, text)


def test_the_command_takes_a_sum(capsys):
    with pytest.raises(SystemExit):
        main(["extinction", "sir", "S + I", "--json"])
    final = kg.stationary(kg.example("sir"))
    assert json.loads(capsys.readouterr().out)["probability"] == pytest.approx(final.probability("S == 0"))
