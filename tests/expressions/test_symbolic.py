import numpy as np
import pytest

from kolmogorov import ModelError
from kolmogorov.expressions import evaluate, parse
from kolmogorov.expressions.functions import FUNCTIONS
from kolmogorov.expressions.latex import latex
from kolmogorov.expressions.switching import switches
from kolmogorov.expressions.symbolic import derivative, linear_form, simplify, square

UNARY = [f"{name}(x/3)" for name, how in FUNCTIONS.items() if how.most == 1 and name != "factorial"]
OTHERS = [
    "x^y",
    "y^x",
    "x/(y + x)",
    "-x*y*x",
    "min(x, y, 1)",
    "max(x^2, y)",
    "mod(3*x, x + y)",
    "where(x > y, x^2, y)",
]


@pytest.mark.parametrize("text", UNARY + OTHERS)
def test_a_derivative_matches_differences(text):
    tree, x = parse(text), np.array([0.31, 0.93, 1.77, 2.6])
    above, below = (evaluate(tree, {"x": x + step, "y": 1.2}) for step in (1e-6, -1e-6))
    found = evaluate(derivative(tree, "x"), {"x": x, "y": 1.2})
    assert np.allclose(found, (above - below) / 2e-6, rtol=1e-7, atol=1e-8)


def test_a_missing_derivative_is_named():
    with pytest.raises(ModelError, match="factorial"):
        derivative(parse("factorial(x)"), "x")


def test_tidying_drops_zeros_and_ones():
    assert str(simplify(parse("0*y + 1*x^1 + 2*3*z/1 - (-w)"))) == "x + 6*z + w"
    assert str(square(parse("-s*sqrt(x)"))) == "s^2*x"


def test_only_linear_trees_have_a_linear_form():
    assert [str(slope) for slope in linear_form(parse("a*(x - 2*y) + 1"), "xy")] == ["a", "-(2*a)"]
    assert linear_form(parse("x*y"), "xy") is None
    assert linear_form(parse("x + (y > 0)"), "xy") is None


def test_switches_tell_jumps_from_kinks():
    found = {str(label): jumps for _, label, jumps in switches([parse("abs(x) + (y > z)")], {"x", "y"})}
    assert found == {"sign(x)": False, "sign(y - z)": True}


def test_latex():
    assert latex(parse("beta*x1/N - sqrt(a_b)")) == r"\frac{\beta \, x_{1}}{N} - \sqrt{\mathrm{a\_b}}"


@pytest.mark.parametrize("text", ["not (x - 5)", "where(x - 5, 1, 2)", "(x - 5) and y", "y or (x - 5)"])
def test_a_number_that_stands_for_a_truth_switches_at_zero(text):
    assert [str(switch.side) for switch in switches([parse(text)], {"x"})] == ["sign(x - 5)"]
