"""The one refinement loop, on the trapezoidal rule for the integral of exp over [0, 1]."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from kolmogorov._util.refinement import refine


class Integral(NamedTuple):
    panels: int
    value: float
    error: float


def trapezoid(panels, previous):
    heights = np.exp(np.linspace(0, 1, panels + 1))
    value = (heights[1:] + heights[:-1]).sum() / (2 * panels)
    return Integral(panels, value, math.inf if previous is None else abs(value - previous.value))


def doubled(panels, answer, errors):
    return 2 * panels


def refuse(panels, answer):
    raise ArithmeticError(f"gave up at {panels} panels")


def test_the_first_answer_within_the_tolerance_is_returned():
    answer = refine(1, solve=trapezoid, refined=doubled, give_up=refuse, tol=1e-6)
    assert abs(answer.value - (math.e - 1)) <= answer.error <= 1e-6
    # The rule is of second order, so the level before had four times the error.
    assert 4 * answer.error > 1e-6


def test_the_last_level_that_was_solved_is_the_one_given_up():
    with pytest.raises(ArithmeticError, match="at 8 panels"):
        refine(1, solve=trapezoid, refined=doubled, give_up=refuse, tol=1e-6, most_levels=4)


def test_a_caller_sees_all_errors_and_may_stop_with_what_is_known():
    def thrice(panels, answer, errors):
        assert errors[0] == math.inf
        assert errors[-1] == answer.error
        return 2 * panels if len(errors) < 3 else None

    answer = refine(1, solve=trapezoid, refined=thrice, give_up=lambda panels, answer: answer, tol=1e-6)
    assert answer.panels == 4


def test_nan_is_not_accepted():
    def broken(panels, previous):
        return Integral(panels, math.nan, math.nan)

    with pytest.raises(ArithmeticError):
        refine(1, solve=broken, refined=doubled, give_up=refuse, tol=1.0, most_levels=2)
