"""Leading orders, against expansions from calculus."""

import math

import numpy as np
import pytest

from kolmogorov.expressions import parse
from kolmogorov.expressions.orders import NOTHING, leading_terms


@pytest.mark.parametrize(
    ("text", "point", "slope", "order", "coefficient"),
    [
        ("1e-30 - X", 0, 1, (0, 0), 1e-30),
        ("X - X^2", 1, -1, (1, 0), 1),
        ("0.1*3 - X", 0.3, -1, (1, 0), 1),
        ("sin(pi*X)", 1, -1, (1, 0), math.pi),
        ("sqrt(1 - cos(X))", 0, 1, (1, 0), math.sqrt(0.5)),
        ("(exp(X) - 1 - X)/X", 0, 1, (1, 0), 0.5),
        ("1/tan(X) - 1/X", 0, 1, (1, 0), -1 / 3),
        ("X^0.1*X^0.2/(2 + X^0.3)", 0, 1, (0.3, 0), 0.5),
        ("X*log(5/X)", 0, 1, (1, -1), 1),
        ("X^X", 0, 1, (0, 0), 1),
        ("min(X, 1e-40)*abs(X - 3)", 0, 1, (1, 0), 3),
        ("floor(X) + (X < 2)", 2, -1, (0, 0), 2),
        ("max(X - 1e-20, 0)", 0, 1, NOTHING, 0),
        ("exp(-1/X)", 0, 1, NOTHING, 0),
        ("exp(-((X - 0.6)/0.01)^2)", 1, -1, NOTHING, 0),
        ("X/(1 + X) - X/(1 + X)", 0, 1, NOTHING, 0),
    ],
)
def test_leading_term(text, point, slope, order, coefficient):
    (term,) = leading_terms(parse(text, "test"), {"X": point}, {"X": slope}, 1)
    assert term.order == order
    assert term.coefficient == pytest.approx(coefficient, rel=1e-13, abs=0)


def test_each_case_has_its_own_order():
    values = {"X": 0.0, "Y": np.array([0.0, 2.0, 0.5, -1.0])}
    terms = leading_terms(parse("max(Y, 0)*(Y > 1) + X^(1 + Y)", "test"), values, {"X": 1.0}, 4)
    assert terms == [((1, 0), 1), ((0, 0), 2), ((1.5, 0), 1), ((0, 0), 1)]


def test_an_oscillation_has_no_leading_term():
    assert leading_terms(parse("sin(1/X)", "test"), {"X": 0.0}, {"X": 1.0}, 1) == [None]
