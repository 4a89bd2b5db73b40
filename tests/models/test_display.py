import re
from html import unescape
from xml.etree import ElementTree

import pytest
from matplotlib.mathtext import MathTextParser

import kolmogorov as kg


def formulas(model):
    return [unescape(text) for text in re.findall(r"\$\\displaystyle (.*?)\$", model._repr_html_())]


@pytest.mark.parametrize("name", ["sis", "toggle_switch", "kimura", "heston"])
def test_the_formulas_can_be_typeset(name):
    found = formulas(kg.example(name))
    assert found
    assert all(MathTextParser("path").parse(f"${formula}$").width > 0 for formula in found)


def test_a_chain_shows_its_events_and_a_diffusion_its_equation():
    assert r"S + I \to 2\,I" in formulas(kg.example("sir").discrete(0.001))
    assert formulas(kg.example("ornstein_uhlenbeck"))[0].endswith(r"\,dt + \sigma\,dW")
    assert "N=100" in kg.example("sir")._repr_html_()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (kg.Chain.from_matrix([[-2, 2], [1, -1]], initial=0), "2 states"),
        (kg.Chain([kg.Event({"X": 1}, lambda X: X)], initial={"X": 1}, limits={"X": 5}), "X <= 5"),
        (kg.Chain({"<b>": "-> X; X < 3"}, initial={"X": 1}, title="<script>$x$"), "<script>$x$"),
        (kg.Diffusion(drift={"X": "-X"}, covariance={"X": "2"}, initial={"X": 0}), "dM_{X}"),
    ],
)
def test_every_kind_of_model_gives_well_formed_html_in_which_text_stays_text(model, words):
    page = ElementTree.fromstring(model._repr_html_().replace("<br>", "<br/>"))
    assert words in "".join(page.itertext())
    assert not {"script", "b"} & {element.tag for element in page.iter()}
