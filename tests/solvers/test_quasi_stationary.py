import math

import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg


def from_moves(size, moves, start=0):
    rates = np.zeros((size, size))
    for source, target, rate in moves:
        rates[source, target] = rate
    return kg.Chain.from_matrix(rates - np.diag(rates.sum(axis=1)), initial=start, sums="rows")


def test_solve_given_survival_tends_to_it():
    model, counts = kg.example("sis", N=20), np.arange(21)
    limit = kg.quasi_stationary(model, "I == 0").pmf(counts)
    gaps = [np.abs(law.given("I > 0").pmf(counts) - limit).sum() for law in kg.solve(model, [5, 20, 100])]
    assert gaps[0] > gaps[1] > 1e-6
    assert gaps[2] < 1e-9


@pytest.mark.parametrize("dt", [None, 0.02])
def test_the_time_to_extinction_from_it_is_exponential(dt):
    model = kg.example("sis", N=40) if dt is None else kg.example("sis", N=40).discrete(dt)
    law = kg.quasi_stationary(model, "I == 0")
    passage, times = kg.extinction(model.starting_from(law), "I"), np.array([0.02, 1, 1e3, 1e5])
    assert passage.sf(times) == pytest.approx(np.exp(-law.decay_rate * times), rel=1e-11, abs=0)
    assert passage.cdf(times) == pytest.approx(-np.expm1(-law.decay_rate * times), rel=1e-11, abs=0)


def test_a_rate_below_the_range_of_floats_has_its_logarithm():
    model = kg.example("sis", N=5000, beta=3, b=0, gamma=1, I=3000)
    law = kg.quasi_stationary(model, "I == 0")
    assert law.log_decay_rate == pytest.approx(-kg.extinction(model, "I").log_mean(), rel=1e-13)
    assert "e-937" in repr(law)


@pytest.mark.parametrize(("rate", "decay"), [("3*X", 3), ("2*(X > 0)", 2)])
def test_pure_death_ends_with_one_survivor(rate, decay):
    law = kg.quasi_stationary(kg.Chain([f"X -> ; {rate}"], initial={"X": 300}), "X == 0")
    assert (law.states.tolist(), law.decay_rate) == ([[1]], decay)


def test_sir_ends_with_one_case_and_nobody_to_infect():
    law = kg.quasi_stationary(kg.example("sir"), "I == 0")
    assert (law.states.tolist(), law.decay_rate) == ([[0, 1]], 1)


def test_a_slow_class_feeds_the_faster_ones_after_it():
    law = kg.quasi_stationary(from_moves(3, [(0, 1, 1), (1, 2, 3)]), "X == 2")
    assert law.pmf([0, 1]) == pytest.approx([2 / 3, 1 / 3], rel=1e-14)


def test_classes_that_tie_share_by_what_reaches_them():
    law = kg.quasi_stationary(from_moves(4, [(0, 1, 1), (0, 2, 4), (1, 3, 2), (2, 3, 2)]), "X == 3")
    assert law.pmf([0, 1, 2]) == pytest.approx([0, 0.2, 0.8], rel=1e-14, abs=0)


def test_a_class_that_never_ends_takes_all():
    law = kg.quasi_stationary(from_moves(4, [(0, 1, 1e-30), (0, 3, 1), (1, 2, 1), (2, 1, 3)]), "X == 3")
    assert law.pmf([1, 2]) == pytest.approx([0.75, 0.25])
    assert (law.decay_rate, law.log_decay_rate) == (0, -math.inf)


def test_modes_that_crowd_together():
    queue = kg.Chain(["-> X; 0.5", "X -> ; X > 0"], initial={"X": 5})
    law = kg.quasi_stationary(queue, "X == 0 or X == 400")
    shape = np.sin(np.pi * np.arange(1, 400) / 400) * 0.5 ** (np.arange(1, 400) / 2)
    assert law.probabilities == pytest.approx(shape / shape.sum(), rel=1e-10, abs=0)
    assert law.decay_rate == pytest.approx(1.5 - 2**0.5 * np.cos(np.pi / 400), rel=1e-12)


def test_twin_wells_that_rounding_cannot_weigh_are_refused():
    well = [(0, 1, 1), (1, 0, 1), (1, 4, 1), (0, 2, 1e-14)]
    model = from_moves(5, [*well, (2, 3, 1), (3, 2, 1), (3, 4, 1), (2, 0, 2e-14)])
    with pytest.raises(kg.SolverError, match="almost alike"):
        kg.quasi_stationary(model, "X == 4")


def test_an_unbounded_chain_has_yagloms_limit():
    law = kg.quasi_stationary(kg.example("linear_birth_death", b=0.5, d=1), "X == 0")
    assert law.pmf(np.arange(1, 30)) == pytest.approx(0.5 ** np.arange(1, 30), abs=1e-12)


def test_refusals():
    with pytest.raises(kg.InputError, match="start already meets"):
        kg.quasi_stationary(kg.example("sis", I=0), "I == 0")
    with pytest.raises(kg.SolverError, match="no quasi-stationary distribution"):
        kg.quasi_stationary(kg.example("linear_birth_death"), "X == 0")
    with pytest.raises(kg.SolverError, match="bounded number of steps"):
        kg.quasi_stationary(kg.DiscreteChain.from_matrix([[0, 1], [0, 1]], initial=0), "X == 1")


def test_a_queue_at_the_edge_of_its_continuous_spectrum():
    queue = kg.Chain(["-> X; 0.25", "X -> ; X > 0"], initial={"X": 1})
    law, n = kg.quasi_stationary(queue, "X == 0"), np.arange(1, 200)
    assert law.decay_rate == pytest.approx(0.25, rel=1e-10)
    assert np.abs(law.pmf(n) - n * 0.5 ** (n + 1)).sum() <= law.error
    with pytest.raises(kg.SolverError):
        law.given("X > 100")


def test_a_queue_with_a_heavy_start_has_another_limit():
    queue = kg.Chain(["-> X; 0.25", "X -> ; X > 0"], initial={"X": stats.geom(0.3)})
    with pytest.raises(kg.SolverError, match="far tail"):
        kg.quasi_stationary(queue, "X == 0")
