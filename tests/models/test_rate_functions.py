"""Rates that are Python functions mean what they give for one state at one time."""

import math
import warnings

import numpy as np
import pytest

import kolmogorov as kg

STATES = np.array([(x, y) for x in range(12) for y in range(1, 9)])
DAY = 18.6513
PULSE = {"start": 2 * DAY - 5e-5, "end": 2 * DAY + 5e-5}


def one_event(rate, **options):
    return kg.Chain([kg.Event({"X": 1}, rate, **options)], initial={"X": 0})


def outside(X):
    return ~((X > 3) & (X < 6))


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda X, Y: X * Y / np.sum([X, Y]), "X*Y/(X + Y)"),
        (lambda X, Y: X * np.mean([X, Y]), "X*(X + Y)/2"),
        (lambda X, Y: X / np.linalg.norm([X, Y]), "X/sqrt(X^2 + Y^2)"),
        (lambda X, Y: Y * np.max([X, Y]), "Y*max(X, Y)"),
        (lambda X, Y: Y * np.cumsum([X, Y])[-1], "Y*(X + Y)"),
        (lambda X, Y: Y * np.any([X == 7, Y == 5]), "Y*(X == 7 or Y == 5)"),
        (lambda X, Y: Y + (X == 7) * (Y == 3) / np.sum([X, Y]), "Y + (X == 7)*(Y == 3)/10"),
        (lambda X, Y: (X > 2) + (Y > 2), "(X > 2) + (Y > 2)"),
        (lambda X, Y: Y * outside(X), "Y*(X <= 3 or X >= 6)"),
        (lambda X, Y: np.where(X > 0, Y / X, 0), "where(X > 0, Y/X, 0)"),
        (lambda X, Y: np.column_stack([X, Y])[: len(X)] @ [1, 2], "X + 2*Y"),
    ],
)
def test_a_function_gives_the_rates_of_its_text(function, text):
    chain = kg.Chain([kg.Event({"X": 1}, function), kg.Event({"X": 1}, text)], initial={"X": 0, "Y": 1})
    for batch in (STATES, STATES[::-5], STATES[:3]):
        found, expected = chain.rates_at(batch)
        assert found == pytest.approx(expected, rel=1e-14)


def test_every_question_reads_a_sum_over_the_arguments_as_the_text():
    def model(rate):
        events = [kg.Event({"S": -1, "I": 1}, rate), "I -> S; I"]
        return kg.Chain(events, initial={"S": 15, "I": 5})

    def answers(chain):
        return [
            kg.solve(chain, [1]).mean("I")[0],
            kg.quasi_stationary(chain, "I == 0").mean("I"),
            kg.extinction(chain, "I").mean(),
            kg.mean_field(chain, [1]).mean("I")[0],
            kg.linear_noise(chain, [1]).var("I")[0],
            kg.simulate(chain, [1], runs=20, seed=1).mean("I")[0],
        ]

    function, text = model(lambda S, I: 2 * S * I / np.sum([S, I])), model("2*S*I/(S + I)")
    assert answers(function) == pytest.approx(answers(text), rel=1e-7)
    assert function.diffusion().drift == text.diffusion().drift


def branching(t):
    for day in np.arange(1, 20) * DAY / 4:
        if day <= t < day + 1e-5:
            return 1e4
    return 0


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        (lambda t: 1e4 * (np.abs(t - 2 * DAY) < 5e-5), 1),
        (lambda t: 1e4 if abs(t - 2 * DAY) < 5e-5 else 0, 1),
        (lambda t: 1e5 * math.exp(-(((t - 2 * DAY) / 1e-5) ** 2)), math.sqrt(math.pi)),
        (lambda t: max(0, 1e5 - 1e10 * abs(t - 2 * DAY)), 1),
        (lambda t: np.interp(t, 2 * DAY + np.array([0, 1e-5, 2e-5]), [0, 1e5, 0]), 1),
        (lambda t: np.sum(1e4 * (np.abs(t - DAY * np.array([2, 3])) < 5e-5)), 2),
        (branching, 1.9),
    ],
)
def test_a_pulse_at_a_computed_time_is_found_without_a_warning(rate, total):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert kg.solve(one_event(rate), [100], tol=1e-8).mean("X")[0] == pytest.approx(total, rel=1e-6)


def test_the_other_questions_find_the_pulse_too():
    chain = one_event(lambda t: 1e4 if abs(t - 2 * DAY) < 5e-5 else 0)
    assert kg.mean_field(chain, [100]).mean("X")[0] == pytest.approx(1, rel=1e-6)
    assert kg.first_passage(chain, "X >= 1").cdf(100) == pytest.approx(1 - math.exp(-1), rel=1e-6)
    assert kg.simulate(chain, [100], runs=2000, seed=1).mean("X")[0] == pytest.approx(1, abs=0.1)


def test_a_global_that_changes_between_questions_is_read_anew():
    days = [DAY]
    chain = one_event(lambda t: 1e4 * (np.abs(t - 2 * days[0]) < 5e-5))
    kg.solve(chain, [100])
    days[0] = 7.77
    assert kg.solve(chain, [100]).mean("X")[0] == pytest.approx(1, rel=1e-6)


def looked_up(t):
    return np.array([0, 1e4, 0])[np.searchsorted([PULSE["start"], PULSE["end"]], t)]


@pytest.mark.parametrize(
    "question", [kg.solve, kg.mean_field, lambda *given: kg.simulate(*given, runs=1000, seed=1)]
)
def test_a_function_without_a_formula_needs_breakpoints(question):
    with pytest.warns(UserWarning, match="breakpoints="):
        question(one_event(looked_up), [100])
    event = kg.Event({"X": 1}, looked_up, breakpoints=["day - 5e-5", PULSE["end"]])
    chain = kg.Chain([event], initial={"X": 0}, parameters={"day": 0}).replace(day=2 * DAY)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mean = question(chain, [100]).mean("X")[0]
    assert mean == pytest.approx(1, abs=1e-6 if question in (kg.solve, kg.mean_field) else 0.15)


def test_a_formula_that_differs_from_its_function_is_not_used():
    def rate(t):
        return 2.0 if isinstance(t, float | np.ndarray) else 1.0

    with pytest.warns(UserWarning, match="cannot be read"):
        assert kg.simulate(one_event(rate), [50], runs=20, seed=1).mean("X")[0] == pytest.approx(100, abs=10)
    with pytest.raises(kg.ModelError, match="cannot be read"):
        one_event(rate).diffusion()


@pytest.mark.parametrize("breakpoints", [5, "5", [math.nan], ["X"]])
def test_faulty_breakpoints_are_refused(breakpoints):
    with pytest.raises(kg.ModelError, match="breakpoint"):
        one_event(looked_up, breakpoints=breakpoints)
