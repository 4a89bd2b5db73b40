import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kolmogorov as kg

TRUTH = stats.poisson(6)


@pytest.fixture(scope="module")
def law():
    return kg.solve(kg.example("poisson", r=3), 2)[0]


@pytest.fixture(scope="module")
def pair():
    return kg.solve(kg.Chain(["-> X + Y; 2", "-> X; 3"], initial={"X": 0, "Y": 0}), 1)[0]


def test_one_variable_reads_like_scipy(law):
    x, q = np.array([[-1, 0, 2.5], [6, 15, np.inf]]), [0.001, 0.5, 0.999]
    for name in ("cdf", "sf"):
        assert getattr(law, name)(x) == pytest.approx(getattr(TRUTH, name)(x), abs=1e-10)
    assert law.pmf([-1, 2.5, 6]) == pytest.approx([0, 0, TRUTH.pmf(6)])
    assert law.ppf(q).tolist() == TRUTH.ppf(q).tolist()
    assert [law.mean(), law.var(), law.std(), law.moment(3)] == pytest.approx([6, 6, 6**0.5, TRUTH.moment(3)])
    assert all(np.ndim(f(0.5)) == 0 for f in (law.pmf, law.cdf, law.sf, law.ppf, law.mgf))


@given(st.floats(-30, 6))
def test_mgf_is_right_or_refused(law, s):
    try:
        found = law.mgf(s)
    except kg.SolverError:
        assert s > 0.3
    else:
        assert found == pytest.approx(np.exp(6 * np.expm1(s)), rel=1e-5)


def test_expressions_may_use_parameters_and_the_time(law):
    assert law.mean("X - r*t") == pytest.approx(0, abs=1e-8)
    assert law.probability("X > r and X <= 2*r") == pytest.approx(TRUTH.cdf(6) - TRUTH.cdf(3))


def test_two_variables(pair):
    assert pair.cov() == pytest.approx(np.array([[5, 2], [2, 2]]))
    assert pair.marginal("Y", "X").mean() == pytest.approx([2, 5])
    given_x = pair.given("X == 4")
    assert given_x.marginal("Y").pmf(np.arange(5)) == pytest.approx(stats.binom(4, 0.4).pmf(np.arange(5)))
    assert given_x.error > pair.error


def test_draws_are_seeded_and_follow_the_law(law, pair):
    draws = law.rvs(20_000, seed=1)
    assert (draws == law.rvs(20_000, random_state=1)).all()
    assert draws.mean() == pytest.approx(6, abs=0.07)
    assert pair.rvs((3, 4), seed=1).shape == (3, 4, 2)


def test_a_law_pickles_and_cannot_be_changed(law):
    assert repr(pickle.loads(pickle.dumps(law))) == repr(law)
    with pytest.raises(dataclasses.FrozenInstanceError):
        law.error = 0
    with pytest.raises(ValueError, match="read-only"):
        law.probabilities[0] = 1


@pytest.mark.parametrize(
    ("ask", "error", "words"),
    [
        (lambda d: d.mean("x"), kg.InputError, "Did you mean 'X'"),
        (lambda d: d.mean("1/X"), kg.InputError, "X=0"),
        (lambda d: d.cdf(1), kg.InputError, "marginal"),
        (lambda d: d.marginal("X").mean("Y"), kg.InputError, "Choose from: X"),
        (lambda d: d.marginal("X", "X"), kg.InputError, "each once"),
        (lambda d: d.marginal("X").pdf(1), kg.InputError, "pmf"),
        (lambda d: d.marginal("X").ppf(95), kg.InputError, "from 0 to 1"),
        (lambda d: d.marginal("X").cdf("a"), kg.InputError, "Give a number"),
        (lambda d: d.rvs(-1), kg.InputError, "cannot draw"),
        (lambda d: d.given("Y > X"), kg.SolverError, "probability 0"),
    ],
)
def test_bad_questions(pair, ask, error, words):
    with pytest.raises(error, match=words):
        ask(pair)


def test_a_moment_that_rests_on_an_unresolved_tail_warns():
    law = kg.solve(kg.example("poisson"), [10], tol=1e-6)[0]
    with pytest.warns(UserWarning, match="may be far off"):
        law.mean("exp(2*X)")
    with pytest.warns(UserWarning, match="may be far off"):
        kg.solve(kg.example("geometric_brownian"), [200]).mean("X")


def test_complex_arguments_are_refused_and_not_cut_to_their_real_part():
    law = kg.solve(kg.example("sis", N=10), 1)[0]
    for method in law.mgf, law.cdf, kg.linear_noise(kg.example("sis")).spectrum:
        with pytest.raises(kg.InputError, match="all real"):
            method(1j * np.arange(3))


def test_a_quasi_stationary_law_given_more_has_no_decay_rate():
    walk = kg.Chain(["-> X; X < 2", "X -> ; X > 0"], initial={"X": 1})
    motion = kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 1}, domain={"X": (0, 2)})
    # The density of the motion is proportional to sin(pi x/4).
    for model, mean in (walk, 2), (motion, 1 + 4 / np.pi * (np.sqrt(2) - 1)):
        law = kg.quasi_stationary(model, "X <= 0").given("X > 1")
        assert not hasattr(law, "decay_rate")
        assert law.mean() == pytest.approx(mean, rel=1e-5)
