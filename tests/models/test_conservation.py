"""Conserved totals, against totals known by hand and against exact elimination."""

from fractions import Fraction

import numpy as np
import pytest

from kolmogorov.models.conservation import Conservation, fills_lattice, has_bounding_total

SIR = np.array([[-1, 1, 0], [0, -1, 1]])
# E + S <-> C -> E + P, on (E, S, C, P).
ENZYME = np.array([[-1, -1, 1, 0], [1, 1, -1, 0], [1, 0, -1, 1]])


def exact_pivots(matrix):
    rows = [[Fraction(int(entry)) for entry in row] for row in matrix]
    pivots = []
    for column in range(matrix.shape[1]):
        pivot = next((row for row in rows if row[column]), None)
        if pivot is not None:
            pivots.append(column)
            rows = [
                [a - b * row[column] / pivot[column] for a, b in zip(row, pivot, strict=True)] for row in rows
            ]
    return pivots


def test_an_enzyme_conserves_itself_and_its_substrate():
    found = Conservation(ENZYME)
    assert found.independent == [0, 1]
    np.testing.assert_allclose(found.totals, [[1, 0, 1, 0], [-1, 1, 0, 1]], atol=1e-14)


def test_the_order_picks_the_independent_variables():
    found = Conservation(SIR, order=[2, 0, 1])
    assert found.independent == [2, 0]
    np.testing.assert_allclose(found.link, [[1, 0], [-1, -1], [0, 1]], atol=1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_agree_with_exact_elimination(seed):
    random = np.random.default_rng(seed)
    rank = random.integers(1, 6)
    changes = random.integers(-2, 3, (8, rank)) @ random.integers(-2, 3, (rank, 6))
    changes[0] *= 10**7
    found = Conservation(changes)
    assert found.independent == exact_pivots(changes)
    np.testing.assert_allclose(changes[1:] @ found.totals.T, 0, atol=1e-9)
    np.testing.assert_allclose(changes[1:] @ found.basis @ found.basis.T, changes[1:], atol=1e-9)


def test_a_change_by_one_counts_beside_a_huge_burst():
    assert Conservation(np.array([[10**15, 1, 0], [1, 0, 0], [0, 1, 1]])).rank == 3


def test_sampled_changes_may_come_in_any_units():
    units = np.array([1e-12, 1, 1e9, 1e-3])
    found = Conservation(np.random.default_rng(0).normal(size=(20, 3)) @ ENZYME * units)
    assert found.independent == [0, 1]
    np.testing.assert_allclose(found.totals[0] * units / units[2], [1, 0, 1, 0], atol=1e-12)


@pytest.mark.parametrize("events", [0, 2])
def test_without_a_change_every_variable_is_conserved(events):
    found = Conservation(np.zeros((events, 3), int))
    assert found.rank == 0
    np.testing.assert_array_equal(found.totals, np.eye(3))


def test_a_total_that_never_grows_bounds_the_chain():
    assert has_bounding_total(SIR[:, :2])
    assert not has_bounding_total(np.array([[1], [-1]]))


def test_a_parity_or_a_total_leaves_holes_in_the_lattice():
    assert fills_lattice(SIR[:, :2])
    assert not fills_lattice(SIR)
    assert not fills_lattice(np.array([[2], [-2]]))
