"""Chains with many events, many switches, or a start that is already rough."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import kolmogorov as kg
from kolmogorov._util import limits

BIRTH_DEATH = kg.Chain(["-> X; 10", "X -> ; X"], initial={"X": 0})


def test_hundreds_of_burst_sizes_fit_in_little_memory(monkeypatch):
    monkeypatch.setenv("KOLMOGOROV_MEMORY", "0.5")
    bursts = [f"-> {size} P; {3 * 0.8**size * 0.2}" for size in range(1, 300)]
    model = kg.Chain([*bursts, "P -> ; P"], initial={"P": 0})
    counts = np.arange(100)
    expected = stats.nbinom(3, 0.2).pmf(counts)
    assert kg.solve(model, [40])[0].pmf(counts) == pytest.approx(expected, abs=1e-10)
    assert kg.stationary(model).pmf(counts) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("count", [20, 24, 28])
def test_the_error_of_a_rough_start_comes_on_top(count):
    rough = kg.solve(BIRTH_DEATH, [1])[0].given(f"X == {count}")
    result = kg.solve(BIRTH_DEATH.starting_from(rough), [1])[0]
    survivors = stats.binom(count, math.exp(-1)).pmf(np.arange(count + 1))
    expected = np.convolve(survivors, stats.poisson(10 * (1 - math.exp(-1))).pmf(np.arange(80)))
    assert np.abs(result.pmf(np.arange(len(expected))) - expected).sum() < 1e-10
    assert rough.error <= result.error <= rough.error + 1e-10


def test_the_error_of_a_rough_start_counts_toward_a_given_tolerance():
    rough = kg.solve(BIRTH_DEATH, [1])[0].given("X == 24")
    model = BIRTH_DEATH.starting_from(rough)
    assert kg.solve(model, [1], tol=rough.error + 1e-10).error[0] <= rough.error + 1e-10
    with pytest.raises(kg.InputError, match="no room"):
        kg.solve(model, [1], tol=rough.error)


@pytest.mark.parametrize("rates", [["mod(t, 1) < 0.5"], ["sin(pi*t) > 0", "cos(pi*t) > 0"]])
def test_switches_are_counted_over_all_rates(rates, monkeypatch):
    monkeypatch.setattr(limits, "SWITCHES", 1000)
    with pytest.raises(kg.SolverError, match="limit of 1,000 times"):
        kg.solve(kg.Chain([f"-> X; {rate}" for rate in rates], initial={"X": 0}), [550])


def test_a_pulse_between_two_arctangents_is_found():
    model = kg.Chain(["-> X; 1e4*(atan((t - 37.3)/1e-12) - atan((t - 37.3001)/1e-12))/pi"], initial={"X": 0})
    assert kg.solve(model, [100], tol=1e-7).mean("X")[0] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_a_pulse_with_power_tails_is_found_in_any_unit_of_time(unit):
    parameters = {"width": 1e-4 * unit, "centre": 1.37 * unit}
    event = "-> X; width^7*(width^2 + (t - centre)^2)^-4"
    model = kg.Chain([event], initial={"X": 0}, parameters=parameters)
    assert kg.solve(model, [3 * unit]).mean("X")[0] == pytest.approx(5 * math.pi / 16, rel=1e-8)


def test_fast_states_that_hold_next_to_no_mass_do_not_stall_the_steps():
    model = kg.Chain(["-> X; X^2*(X < 50) + 1", "X -> ; 1e6*X*(X > 60)"], initial={"X": 1})
    counts = np.arange(66)
    births = (counts**2 * (counts < 50) + 1.0)[:-1]
    deaths = (1e6 * counts * (counts > 60))[1:]
    moves = np.diag(births, -1) + np.diag(deaths, 1)
    expected = linalg.expm(5 * (moves - np.diag(moves.sum(axis=0))))[:, 1]
    # SciPy's exponential is only this accurate on so stiff a matrix.
    assert kg.solve(model, [5])[0].pmf(counts) == pytest.approx(expected, abs=1e-7)
