import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from truth import birth_death_pmf, dense_generator, dense_law, l1, l1_from_pmf, random_chains

import kolmogorov as kg
from kolmogorov.integrators import METHODS, blocked_generator
from kolmogorov.integrators.kernels.power_steps import power_steps

# What SciPy's dense expm and its pmfs may be off by themselves.
NOISE = 2e-13


@given(
    random_chains(), st.lists(st.floats(0, 3), min_size=1, max_size=4), st.sampled_from([1e-2, 1e-5, 1e-10])
)
def test_every_method_is_within_its_error_of_dense_expm(case, times, tol):
    model, states, matrix, start = case
    truths = [dense_law(states, matrix, start, t) for t in times]
    for method in METHODS:
        for law, truth in zip(kg.solve(model, times, tol=tol, method=method), truths, strict=True):
            assert law.probabilities.min() >= 0
            assert law.error <= tol
            assert l1(law, states, truth) <= law.error + NOISE, method


@given(random_chains(), st.floats(0.01, 2), st.floats(0.01, 2))
def test_two_legs_equal_one(case, first, second):
    model = case[0]
    halfway = kg.solve(model, [first], method="uniformization")[0]
    two, one = kg.solve(model.starting_from(halfway), [second])[0], kg.solve(model, [first + second])[0]
    assert two.error >= halfway.error
    assert l1(two, one.states, one.probabilities) <= one.error + two.error + NOISE


# These distributions never settle, so Chebyshev steps would not run.
@pytest.mark.parametrize("method", [method for method in METHODS if method != "chebyshev"])
@pytest.mark.parametrize("tol", [1e-3, 1e-10])
@pytest.mark.parametrize(
    ("model", "t", "pmf"),
    [
        (kg.example("poisson", r=30), 10, stats.poisson(300).pmf),
        (kg.example("immigration_death"), 7, stats.poisson(100 * -np.expm1(-0.7)).pmf),
        (kg.example("linear_birth_death"), 3, birth_death_pmf(1, 0.5, 3, 3)),
        (kg.example("linear_birth_death", d=1, X=50), 2, birth_death_pmf(1, 1, 50, 2)),
    ],
)
def test_unbounded_chains_match_closed_forms(model, t, pmf, method, tol):
    law = kg.solve(model, [t], method=method, tol=tol)[0]
    assert l1_from_pmf(law, pmf) <= law.error + NOISE <= tol


@pytest.mark.parametrize("count", [1, 40, 600])
def test_a_law_that_travels_far_is_right_at_every_output_time(count):
    times = np.linspace(0, 30, count + 1)
    solution = kg.solve(kg.example("immigration_death", k=2000), times, method="uniformization")
    assert solution.error_kind == "bound"
    for t, law in list(zip(times, solution, strict=True))[1 :: max(1, count // 15)]:
        assert l1_from_pmf(law, stats.poisson(20000 * -np.expm1(-t / 10)).pmf) <= law.error + 4e-11


@pytest.mark.parametrize("tol", [1e-3, 1e-10, 4e-12])
@pytest.mark.parametrize(
    "times", [np.linspace(0, 40, 401), np.geomspace(1e-3, 40, 90), 30 + np.arange(50) * 1e-9]
)
def test_chebyshev_steps_are_right_at_every_output_time(times, tol):
    model = kg.Chain(["-> X; 400", "X -> ; X"], initial={"X": stats.poisson(300)})
    solution = kg.solve(model, times, tol=tol, method="chebyshev")
    assert "chebyshev" in solution.method
    for t, law in zip(times, solution, strict=True):
        assert l1_from_pmf(law, stats.poisson(400 - 100 * np.exp(-t)).pmf) <= law.error + 3 * NOISE


def test_rounded_rates_count_in_the_error_of_many_steps():
    events = ["-> X; 3.31e-6", "Y + Z -> X; 0.00123*Y*Z + 9.98e-10*Y^2*Z^2*(1 + Z)", "-> Z; 1.51"]
    events += ["X -> Y + Z; 0.0217*(X > 0) + 4.54e-7*X", "Z -> ; 0.317*(Z > 0)"]
    model = kg.Chain(events, initial={"X": 1, "Y": 4, "Z": 6}, limits={"X": 6, "Y": 6, "Z": 7})
    times = np.linspace(0, 31_000, 60)
    stepped, squared = (kg.solve(model, times, method=method) for method in ("uniformization", "squaring"))
    assert stepped.error_kind == "bound"
    for law, truth in zip(stepped, squared, strict=True):
        assert l1(law, truth.states, truth.probabilities) <= law.error + truth.error


def test_a_bound_with_no_room_for_the_worst_rounding_is_called_an_estimate():
    law = kg.solve(kg.example("sis"), [500], method="uniformization", tol=1e-12)[0]
    assert law.error_kind == "estimate"


def test_three_independent_counts_stay_independent():
    events = ["-> A; 30", "A -> ; A", "-> 2 B; 4", "-> C; 15", "C -> ; 2*C"]
    law = kg.solve(kg.Chain(events, initial={"A": 0, "B": 1, "C": 0}), [2], tol=1e-6)[0]
    a, b, c = law.states.T
    truth = stats.poisson.pmf([a, (b - 1) / 2, c], np.c_[[30 * -np.expm1(-2), 8, 7.5 * -np.expm1(-4)]]).prod(
        axis=0
    )
    assert np.abs(truth - law.probabilities).sum() + 1 - truth.sum() <= law.error + NOISE <= 1e-6


def test_a_start_that_mixes_conserved_totals():
    model = kg.Chain(["A -> B; A", "B -> A; B"], initial={"A": stats.poisson(40), "B": 0})
    law = kg.solve(model, [0.5], method="uniformization")[0]
    assert l1_from_pmf(law.marginal("B"), stats.poisson(-20 * np.expm1(-1)).pmf) <= law.error + NOISE


def test_times_may_be_unsorted_repeated_zero_and_far_apart():
    solution = kg.solve(kg.example("sis"), [1e12, 0, 10, 1e-9, 10])
    assert solution.mean("I") == pytest.approx(
        [0, 2, 28.246877873853045, 2 + 0.96e-9, 28.246877873853045], abs=1e-10
    )


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_stiff_rates_cost_little_and_keep_the_slow_digits(method):
    model = kg.Chain(["A -> B; 1e12*A", "B -> A; 1e12*B", "B -> ; B"], initial={"A": 40, "B": 0})
    law = kg.solve(model, [1], method=method)[0]
    totals = [law.probability(f"A + B == {n}") for n in range(41)]
    assert np.abs(totals - stats.binom.pmf(range(41), 40, np.exp(-0.5))).sum() < 1e-10
    assert law.work.get("steps", 0) < 1e5


def test_survival_after_1e186():
    model = kg.example("sis", N=1000, beta=3, b=0, gamma=1, I=300)
    # From the middle of the law, the time to extinction is exponential. The rate is from 60-digit sums.
    survival = kg.solve(model, [1e185, 1e186]).probability("I > 0")
    assert survival == pytest.approx(np.exp(-4.3008950067324397e-187 * np.r_[1e185, 1e186]), abs=1e-10)


def test_an_unbounded_chain_settles_at_very_long_times():
    law = kg.solve(kg.example("immigration_death", k=100), [1e30])[0]
    assert l1_from_pmf(law, stats.poisson(1000).pmf) <= law.error + 2e-12


@pytest.mark.parametrize("turns", [3, 40, 400])
def test_implicit_steps_do_not_damp_a_slow_oscillation(turns):
    n = 400
    model = kg.Chain.from_matrix(np.roll(np.eye(n), 1, axis=0) - np.eye(n), initial=0, sums="columns")
    truth = np.fft.ifft(np.exp(turns * n * (np.exp(-2j * np.pi * np.arange(n) / n) - 1))).real
    law = kg.solve(model, [turns * n], method="implicit", tol=1e-8)[0]
    assert np.abs(law.probabilities - truth).sum() <= law.error + 1e-11


@pytest.mark.parametrize("method", ["auto", "uniformization", "squaring"])
def test_discrete_time_is_a_matrix_power(method):
    events = [((1,), lambda s: s[0] * (100 - s[0]) / 100), ((-1,), lambda s: s[0] / 2)]
    states, matrix = dense_generator(events, [100])
    solution = kg.solve(kg.example("sis").discrete(0.01), [0.07, 0.01, 10], method=method)
    for steps, law in zip([7, 1, 1000], solution, strict=True):
        truth = np.linalg.matrix_power(np.eye(101) + matrix / 100, steps)[:, 2]
        assert l1(law, states, truth) <= law.error + NOISE <= 1e-10


def test_an_unbounded_discrete_chain():
    law = kg.solve(kg.example("poisson").discrete(0.5), [10_000])[0]
    assert l1_from_pmf(law, stats.binom(20_000, 0.5).pmf) <= law.error + 1e-12


def test_a_large_discrete_chain_takes_a_trillion_steps():
    model = kg.Chain(["-> X; 4000 - X", "X -> ; X"], initial={"X": 0}).discrete(1e-4)
    law = kg.solve(model, [1e8])[0]
    assert l1_from_pmf(law, stats.binom(4000, 0.5).pmf) <= law.error + 1e-12


def test_a_periodic_chain_keeps_its_phase():
    model = kg.DiscreteChain.from_matrix([[0, 1], [1, 0]], initial=0)
    assert kg.solve(model, [1e15, 1e15 + 1]).mean("X").tolist() == [0, 1]


def test_sis_obeys_its_moment_equation_and_stays_below_its_ode():
    h, times = 1e-4, np.array([1.0, 5.0, 20.0])
    below, at, above = (kg.solve(kg.example("sis"), times + shift) for shift in (-h, 0, h))
    slope = (above.mean("I") - below.mean("I")) / (2 * h)
    assert slope == pytest.approx(0.5 * at.mean("I") - at.mean("I^2") / 100, abs=1e-6)
    assert (at.mean("I") < 50 / (1 + 24 * np.exp(-times / 2))).all()


def test_threads_do_not_change_the_result(monkeypatch):
    laws = []
    for threads in ("1", "2"):
        monkeypatch.setenv("KOLMOGOROV_THREADS", threads)
        laws.append(kg.solve(kg.example("sir", N=600, I0=20), [4])[0])
    assert np.array_equal(laws[0].probabilities, laws[1].probabilities)


def test_pauses_do_not_change_the_result(monkeypatch):
    """A clock decides when the kernel pauses to choose its threads."""
    laws = []
    for effort in (300, 10**9):
        monkeypatch.setattr(
            blocked_generator, "power_steps", lambda *given, effort=effort: power_steps(*given[:-1], effort)
        )
        laws.append(kg.solve(kg.example("sir", N=300, I0=3), [10])[0])
    assert laws[0].work == laws[1].work
    assert np.array_equal(laws[0].probabilities, laws[1].probabilities)


def test_a_solution_pickles():
    solution = kg.solve(kg.example("sir"), [1, 2])
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).mean("S"), solution.mean("S"))


def test_a_dense_matrix_with_no_lattice():
    matrix = np.random.default_rng(1).random((70, 70)) ** 8
    matrix -= np.diag(matrix.sum(axis=0))
    law = kg.solve(kg.Chain.from_matrix(matrix, initial=3), [0.2], method="uniformization")[0]
    assert np.abs(law.probabilities - linalg.expm(0.2 * matrix)[:, 3]).sum() <= law.error + NOISE


def test_rates_that_overflow_far_from_the_mass_do_no_harm():
    law = kg.solve(kg.Chain(["-> X; 5", "X -> ; X*exp(X)"], initial={"X": 0}), [50])[0]
    weights = np.cumprod([1, *(5 / (k * np.exp(k)) for k in range(1, 12))])
    assert law.pmf(range(12)) == pytest.approx(weights / weights.sum(), abs=1e-10)


@pytest.mark.parametrize("method", ["auto", "implicit"])
@pytest.mark.parametrize(("event", "t"), [("-> X; X^2", 5), ("-> X; X", 60), ("-> X; exp(X)", 5)])
def test_an_explosion_is_refused(event, t, method):
    with pytest.raises(kg.SolverError, match="explodes"):
        kg.solve(kg.Chain([event], initial={"X": 1}), [t], method=method)


def test_a_chain_that_outgrows_memory_is_refused(monkeypatch):
    monkeypatch.setenv("KOLMOGOROV_MEMORY", "0.02")
    model = kg.Chain([f"-> {name}; 100" for name in "ABCD"], initial=dict.fromkeys("ABCD", 0))
    with pytest.raises(kg.SolverError, match="GB of memory"):
        kg.solve(model, [1])


@pytest.mark.parametrize(
    ("times", "options", "words"),
    [
        ([-1], {}, "time -1"),
        ([np.inf], {}, "stationary"),
        ([], {}, "Give one time"),
        ([1], {"start": 2}, "start, 2"),
        ([1], {"tol": 0}, "tol is 0"),
        ([1], {"method": "expm"}, "method 'expm'"),
        ([1], {"progress": "no"}, "progress is"),
        ([1], {"cells": 10}, "leave it out"),
    ],
)
def test_bad_arguments(times, options, words):
    with pytest.raises(kg.InputError, match=words):
        kg.solve(kg.example("sis"), times, **options)


def test_bad_steps():
    with pytest.raises(kg.InputError, match=r"Ask for 0\.01 or 0\.02"):
        kg.solve(kg.example("sis").discrete(0.01), [0.015])
    with pytest.raises(kg.InputError, match=r"dt <= 0\.0177"):
        kg.solve(kg.example("sis").discrete(0.1), [1])
    with pytest.raises(kg.InputError, match="too long"):
        kg.solve(kg.example("linear_birth_death").discrete(0.01), [10])
