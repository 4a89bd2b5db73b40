"""Rates that depend on time, and resets."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from truth import dense_generator, l1, l1_from_pmf

import kolmogorov as kg

PULSE = 1e-4


def arrivals(rate):
    return kg.Chain([kg.Event({"X": 1}, rate)], initial={"X": 0})


@pytest.mark.parametrize("method", ["auto", "implicit", "expm_multiply"])
@pytest.mark.parametrize(
    ("rate", "t", "total"),
    [
        ("2 + sin(t)", 3, 7 - math.cos(3)),
        ("5000*(t >= 40)*(t < 40.001)", 100, 5000 * (40.001 - 40)),
        ("1e4*exp(-((t - 37.3)/1e-4)^2)", 100, math.sqrt(math.pi)),
        ("3*(mod(t, 1) < 0.25)", 6.1, 4.8),
        ("max(0, sin(t))", 10, 4),
        ("where(t < 2, t, 1/t)", 4, 2 + math.log(2)),
    ],
)
def test_arrivals_are_poisson_in_the_integral_of_the_rate(rate, t, total, method):
    law = kg.solve(arrivals(rate), [t], method=method, tol=1e-8)[0]
    assert l1_from_pmf(law, stats.poisson(total).pmf) <= law.error + 1e-10


@pytest.mark.parametrize(
    ("rate", "t", "total"),
    [
        ("sqrt(t)", 4, 16 / 3),
        ("t^9", 1.5, 1.5**10 / 10),
        ("floor(t)", 5.5, 12.5),
        ("0.01 + 1000/(1 + ((t - 7.7)/1e-3)^20)", 50, 0.5 + 2 * (math.pi / 20) / math.sin(math.pi / 20)),
        ("100*exp(-1e4*(1 - cos(t)))", 8 * math.pi, 800 * math.pi * 0.003989472674604731),
        (lambda t: 2 + np.sin(t), 3, 7 - math.cos(3)),
        (lambda t: 5000.0 if 40 <= t < 40.001 else 0.0, 100, 5000 * (40.001 - 40)),
        (lambda t: 1e4 * (np.abs(t - 12.5 - PULSE / 2) <= PULSE / 2), 1000, 1),
        (lambda t: 100 * np.exp(-(((t - math.pi) / 0.01) ** 2)), 30, math.sqrt(math.pi)),
    ],
)
def test_awkward_rates_at_the_default_tolerance(rate, t, total):
    law = kg.solve(arrivals(rate), [t])[0]
    assert l1_from_pmf(law, stats.poisson(total).pmf) <= law.error + 5e-11


def test_a_pulse_whose_time_depends_on_the_state():
    law = kg.solve(arrivals("1000*(t > X + 1)*(t < X + 1.001)*(X < 3)"), [10])[0]
    fires = -math.expm1(-1)
    assert law.pmf([0, 1, 2, 3]) == pytest.approx(
        [*((1 - fires) * fires ** np.arange(3)), fires**3], abs=1e-10
    )


def test_time_mixed_with_the_state_matches_an_ode_solver():
    model = kg.Chain(
        ["-> X; 4*(1 + sin(X*t/10))", "X -> ; X*exp(-t/(1 + X))"], initial={"X": 3}, limits={"X": 25}
    )

    def flow(t, p):
        birth, death = lambda s: 4 * (1 + np.sin(s[0] * t / 10)), lambda s: s[0] * np.exp(-t / (1 + s[0]))
        return dense_generator([((1,), birth), ((-1,), death)], [25])[1] @ p

    times = [1.5, 2, 3]
    truth = integrate.solve_ivp(flow, (1, 3), np.eye(26)[3], "DOP853", times, rtol=1e-13, atol=1e-15).y.T
    for law, expected in zip(kg.solve(model, times, start=1), truth, strict=True):
        assert l1(law, np.arange(26), expected) <= law.error + 1e-12


def test_stiff_and_seasonal():
    model = kg.Chain(["A -> B; 1e9*A", "B -> A; 1e9*B", "B -> ; (1 + sin(t))*B"], initial={"A": 8, "B": 0})
    law = kg.solve(model, [3], tol=1e-8)[0]
    assert law.mean("A + B") == pytest.approx(8 * math.exp(-(4 - math.cos(3)) / 2), abs=1e-7)


def test_a_discrete_step_uses_the_rates_at_its_start():
    law = kg.solve(arrivals("1 + sin(t)").discrete(0.25), [30])[0]
    truth = np.ones(1)
    for chance in (1 + np.sin(np.arange(120) / 4)) / 4:
        truth = np.convolve(truth, [1 - chance, chance])
    assert l1(law, np.arange(121), truth) <= law.error + 1e-14
    stepped = kg.solve(arrivals("2*(t > 1)").discrete(0.25), [3])[0]
    assert l1_from_pmf(stepped, stats.binom(7, 0.5).pmf) < 1e-13


def test_a_rate_that_turns_negative_later_is_named():
    with pytest.raises(kg.ModelError, match="t="):
        kg.solve(arrivals("cos(t)"), [3])


@pytest.mark.parametrize("method", ["auto", "expm_multiply"])
def test_a_timed_reset_shows_from_its_time_on(method):
    model = kg.Chain(["X -> ; X"], initial={"X": 5}, resets=[kg.Reset("t >= 2", {"X": "X + 10"})])
    means = kg.solve(model, [1, 2, 3], method=method).mean("X")
    assert means == pytest.approx(5 * np.exp([-1, -2, -3]) + np.r_[0, 10, 10 / math.e], abs=1e-9)
    assert kg.solve(model, [2]).mean("X") == pytest.approx(means[1])
    later = kg.solve(model.starting_from(kg.solve(model, [2])[0]), [3], start=2)
    assert later.mean("X") == pytest.approx(means[2])


def test_a_reset_at_a_threshold_wraps_a_poisson_count():
    model = kg.Chain(["-> X; 1"], initial={"X": 0}, resets=[kg.Reset("X >= 3", {"X": 0})])
    truth = np.bincount(np.arange(99) % 3, stats.poisson.pmf(np.arange(99), 4))
    assert l1(kg.solve(model, [4])[0], np.arange(3), truth) < 1e-12


def test_a_reset_that_mixes_time_and_state_is_refused():
    model = kg.Chain(["-> X; 1"], initial={"X": 1}, resets=[kg.Reset("t > X", {"X": 0})])
    with pytest.raises(kg.ModelError, match="mixes the time"):
        kg.solve(model, [4])
