import numpy as np
import pytest
from hypothesis import given
from scipy import linalg, sparse
from scipy.sparse import csgraph
from truth import random_chains

import kolmogorov as kg


@given(random_chains())
def test_the_generator_is_the_plain_one_on_the_reachable_states(case):
    model, states, matrix, start = case
    first = (states == start).all(axis=1).argmax()
    reached = np.sort(csgraph.breadth_first_order(sparse.csr_array(matrix.T), first)[0])
    found = kg.generator(model)
    assert np.array_equal(found.states, states[reached])
    assert np.allclose(found.matrix.toarray(), matrix[np.ix_(reached, reached)], rtol=1e-13, atol=1e-14)
    assert np.abs(found.matrix.sum(axis=0)).max() <= 1e-15 * np.abs(matrix).max() * 4


def test_conserved_totals_cost_nothing():
    assert len(kg.generator(kg.example("michaelis_menten")).states) == 101 * 102 // 2


def test_p_of_dt_tends_to_q_at_first_order():
    model = kg.example("sis", N=20)
    matrix = kg.generator(model).matrix.toarray()
    assert np.allclose(
        kg.transition_matrix(model, 0.01).matrix.toarray(), np.eye(21) + 0.01 * matrix, atol=1e-15
    )
    exact = {dt: kg.transition_matrix(model, dt, exact=True).matrix.toarray() for dt in (1e-3, 1e-4, 3.0)}
    gaps = [np.abs((exact[dt] - np.eye(21)) / dt - matrix).max() for dt in (1e-3, 1e-4)]
    assert np.log10(gaps[0] / gaps[1]) == pytest.approx(1, abs=0.05)
    assert np.abs(exact[3.0] - linalg.expm(3 * matrix)).max() < 1e-13


def test_a_discrete_chain_gives_its_own_matrix_and_its_powers():
    given = np.array([[0.5, 0.5, 0], [0.1, 0.9, 0], [0.3, 0.3, 0.4]])
    model = kg.DiscreteChain.from_matrix(given, initial=0)
    assert np.allclose(kg.transition_matrix(model).matrix.toarray(), given.T)
    assert np.allclose(kg.transition_matrix(model, 5).matrix.toarray(), np.linalg.matrix_power(given.T, 5))


def test_the_largest_dt_that_is_named_works():
    with pytest.raises(kg.InputError, match="dt <= ") as refusal:
        kg.transition_matrix(kg.example("sis"), 0.1)
    largest = float(str(refusal.value).split("<= ")[1].rstrip("."))
    assert largest == pytest.approx(1 / 56.25, rel=1e-5)
    assert kg.transition_matrix(kg.example("sis"), largest).matrix.min() >= 0


def test_rates_that_depend_on_time_need_a_time():
    with pytest.raises(kg.InputError, match="time=0"):
        kg.generator(kg.example("seasonal_sis"))
    assert kg.generator(kg.example("seasonal_sis"), time=5).matrix[11, 10] == pytest.approx(4.5)


def test_an_unbounded_chain_needs_limits():
    with pytest.raises(kg.KolmogorovError, match="limits="):
        kg.generator(kg.example("poisson"))


def test_a_step_that_holds_a_reset_at_a_time_is_refused():
    culled = kg.Chain(["X -> ; X"], initial={"X": 1}, resets={"cull": kg.Reset("t >= 0.8", {"X": 0})})
    for model in culled, culled.discrete(0.1):
        before = kg.transition_matrix(model, 0.1, time=0.6).matrix.toarray()
        assert before == pytest.approx(np.array([[1, 0.1], [0, 0.9]]), abs=1e-15)
        with pytest.raises(kg.InputError, match="'cull' fires between"):
            kg.transition_matrix(model, 0.1, time=0.7)
    with pytest.raises(kg.InputError, match="not a multiple"):
        kg.transition_matrix(culled.discrete(0.1), time=0.05)


def test_a_misplaced_or_missing_option_of_a_step_is_refused():
    with pytest.raises(kg.InputError, match="True or False"):
        kg.transition_matrix(kg.example("sis"), 0.01, "no")
    with pytest.raises(kg.InputError, match="Say which, as in dt="):
        kg.transition_matrix(kg.example("sis"))
