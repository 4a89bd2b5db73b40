"""Every kind of chain answers as a `JumpProcess`, with the moments that its definition gives."""

import numpy as np
import pytest

import kolmogorov as kg

STATES = np.array([[3], [0], [6]])
BIRTH_AND_DEATH = np.diag(np.full(6, 2.0), 1) + np.diag(0.5 * np.arange(1, 7), -1)
GENERATOR = BIRTH_AND_DEATH - np.diag(BIRTH_AND_DEATH.sum(axis=1))
EVENTS = kg.Chain(["-> X; 2", "X -> ; 0.5*X"], initial={"X": 0}, limits={"X": 6})
MATRIX = kg.Chain.from_matrix(GENERATOR, initial=0)
STEPS = kg.DiscreteChain.from_matrix(np.eye(7) + GENERATOR / 8, initial=0)


@pytest.mark.parametrize(
    ("process", "unit"),
    [(EVENTS, 1), (EVENTS.discrete(0.1), 1), (MATRIX, 1), (MATRIX.discrete(0.1), 1), (STEPS, 1 / 8)],
)
def test_one_process_written_in_five_ways(process, unit):
    source, target, rate = process.transitions(STATES)
    listed = set(zip(STATES[source, 0], target[:, 0], rate / unit, strict=True))
    assert listed == {(3, 4, 2), (3, 2, 1.5), (0, 1, 2), (6, 5, 3)}
    assert (np.diff(source) >= 0).all()
    drift, covariance = process.jump_moments(STATES)
    np.testing.assert_allclose(drift[:, 0] / unit, [0.5, 2, -3])
    np.testing.assert_allclose(covariance[:, 0, 0] / unit, [3.5, 2, 3])
    assert process.bounds.contains(np.array([[-1], [0], [6], [7]])).tolist() == [False, True, True, False]
    assert not process.breakpoints(STATES, 0.0, 10.0).size


def test_only_events_promise_constant_jumps():
    assert EVENTS.discrete(0.1).stoichiometry.tolist() == [[1], [-1]]
    for process in (MATRIX, MATRIX.discrete(0.1), STEPS, kg.wright_fisher(3, copies=1)):
        assert process.stoichiometry is None


def test_neutral_drift_has_the_binomial_variance():
    drift, covariance = kg.wright_fisher(5, copies=1).jump_moments(STATES)
    copies = STATES[:, 0]
    np.testing.assert_allclose(drift, 0, atol=1e-14)
    np.testing.assert_allclose(covariance[:, 0, 0], copies * (1 - copies / 10), atol=1e-14)


def test_an_infection_moves_two_counts_against_each_other():
    chain = kg.Chain(["S + I -> 2 I; S*I*(t < 4)", "I -> ; I"], initial={"S": 5, "I": 2})
    states = np.array([[5, 2]])
    assert chain.jump_moments(states).covariance.tolist() == [[[10, -10], [-10, 12]]]
    assert chain.jump_moments(states, 5.0).drift.tolist() == [[0, -2]]
    assert 4 in chain.breakpoints(states, 0.0, 10.0)
