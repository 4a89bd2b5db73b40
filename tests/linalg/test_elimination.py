import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kolmogorov import SolverError
from kolmogorov.linalg.elimination import ExtendedFloat, SymbolicFactorization


def lattice(*sides):
    moves = None
    for side in sides:
        line = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
        moves = line if moves is None else sparse.kronsum(moves, line)
    return sparse.csc_array(moves)


def with_hub(moves):
    moves = moves.tolil()
    moves[0, 1:] = 1
    return sparse.csc_array(moves)


SHAPES = {
    "one state": sparse.csc_array((1, 1)),
    "line": lattice(50),
    "plane": lattice(25, 25),
    "cube": lattice(8, 8, 8),
    "hub": with_hub(lattice(20, 20)),
    "acyclic": sparse.csc_array(sparse.tril(lattice(15, 15))),
    "dense": sparse.csc_array(np.ones((120, 120))),
    "many classes": sparse.csc_array(np.random.default_rng(1).random((300, 300)) < 0.005).astype(float),
}


@pytest.mark.parametrize("name", SHAPES)
def test_solutions_agree_with_dense_algebra_for_any_signs(name):
    moves, random = SHAPES[name].copy(), np.random.default_rng(0)
    moves.data = random.uniform(-0.1, 1, moves.nnz)
    n = moves.shape[0]
    exit_rates, b = random.uniform(1, 2, n), random.normal(size=n)
    matrix = np.diag(moves.sum(axis=0) + exit_rates) - moves.toarray()
    pattern = SymbolicFactorization(moves)
    wide = pattern.factor_extended(moves.data, exit_rates)
    assert pattern.factor(moves.data, exit_rates).solve(b) == pytest.approx(
        np.linalg.solve(matrix, b), abs=1e-13
    )
    assert wide.solve(b).floats() == pytest.approx(np.linalg.solve(matrix, b), abs=1e-13)
    assert wide.solve_transposed(b).floats() == pytest.approx(np.linalg.solve(matrix.T, b), abs=1e-13)


@pytest.mark.parametrize("steepness", [1.0, 40.0, 300.0])
def test_a_plane_keeps_its_digits_far_beyond_the_range_of_floats(steepness):
    """Detailed balance gives the law; the steeper landscapes leave no common scale within one front."""
    side = 40
    moves, (x, y) = lattice(side, side), np.divmod(np.arange(side * side), side)
    energy = np.rint(steepness * (x + 2 * y + np.random.default_rng(0).random(side * side))).astype(int)
    pattern = SymbolicFactorization(moves)
    rates = np.ldexp(1.0, np.minimum(energy[pattern.sources] - energy[pattern.targets], 0))
    door = np.eye(1, side * side, 777)[0]
    found = pattern.factor_extended(rates, door).solve(door)
    bits = 256 * found.powers + energy - energy[777]
    assert np.ldexp(found.digits, bits) == pytest.approx(1, rel=1e-12)


def test_fill_is_linear_on_a_line_and_near_linear_on_a_plane():
    assert SymbolicFactorization(lattice(5000)).nonzeros <= 3 * 5000
    assert SymbolicFactorization(SHAPES["acyclic"]).nonzeros == SHAPES["acyclic"].nnz + 225
    # A band would need 300 entries a state.
    assert SymbolicFactorization(lattice(150, 150)).nonzeros < 60 * 150**2
    assert SymbolicFactorization(with_hub(lattice(150, 150))).nonzeros < 70 * 150**2


def test_an_elimination_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setenv("KOLMOGOROV_MEMORY", "0.01")
    with pytest.raises(SolverError, match=r"elimination of 27,000 states.*KOLMOGOROV_MEMORY"):
        SymbolicFactorization(lattice(30, 30, 30))


def exact(number):
    return Fraction(float(number.digits)) * Fraction(2) ** (256 * int(number.powers)) if number.digits else 0


numbers = st.builds(ExtendedFloat.of, st.floats(1e-300, 1e300), st.integers(-8, 8))


@given(numbers, numbers)
def test_wide_arithmetic_rounds_like_floats(a, b):
    x, y = exact(a), exact(b)
    for found, true in ((a + b, x + y), (a * b, x * y), (a / b, x / y), (a.sqrt() * a.sqrt(), x)):
        assert abs(exact(found) / true - 1) < 1e-15
    assert float(a.log()) == pytest.approx(math.log(x.numerator) - math.log(x.denominator), abs=1e-11)
