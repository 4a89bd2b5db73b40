"""A rate constant where the total rate belongs, and rates that only look like rounding."""

import re
import warnings

import numpy as np
import pytest

import kolmogorov as kg

START = {"A": 3, "B": 2, "C": 0}


def chain(event):
    return kg.Chain([event], initial=START, parameters={"k": 0.5})


@pytest.mark.parametrize(
    ("event", "offers"),
    [
        ("A -> ; 0.1", ["write 0.1*A.", "0.1*(A > 0)"]),
        ("2 A -> ; k", ["write k*A*(A - 1)/2.", "k*(A >= 2)"]),
        ("A + B -> C; k", ["write k*A*B.", "k*(A > 0)*(B > 0)"]),
        ("A + B -> C; k*A", ["write k*A*B."]),
        ("A -> ; k + 1", ["write (k + 1)*A."]),
        ("2 A -> ; k*A^2", ["k*A^2*(A >= 2)", "c*A*(A - 1)/2"]),
    ],
)
def test_a_rate_that_outlasts_its_reactants_is_offered_mass_action(event, offers):
    with pytest.raises(kg.ModelError) as raised:
        kg.solve(chain(event), [50])
    assert all(offer in str(raised.value) for offer in offers)


@pytest.mark.parametrize(
    ("event", "offer"), [("A -> A + C; 5", "5*A"), ("A -> 2 A; k", "k*A"), ("B + A -> A + C; k*B", "k*B*A")]
)
def test_a_catalyst_that_the_rate_leaves_out_warns_once_and_shows(event, offer):
    with pytest.warns(UserWarning, match=re.escape(f"write {offer}.")):
        model = chain(event)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert event.split(";")[0] in repr(model.replace(k=2))


def test_a_catalyst_in_the_rate_brings_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = kg.Chain(["A -> A + C; speed"], initial=START, definitions={"speed": "5*A"})
    assert r"A \to A + C" in model._repr_html_()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_rounded_zero_is_zero_in_any_unit(unit):
    model = kg.Chain([f"-> X; {unit}*(0.3 - 0.1*X)"], initial={"X": 0})
    assert model.rates_at(np.array([[3]]))[0, 0] == 0


def test_a_tiny_rate_at_the_end_of_a_table_is_no_rounding():
    table = [1, 1e-12]
    model = kg.Chain([kg.Event({"X": 1}, lambda X: table[X])], initial={"X": 0}, limits={"X": 2})
    assert kg.solve(model, [1e12]).probability("X == 2")[0] == pytest.approx(1 - np.exp(-1))
