import math
import pickle

import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg


def test_each_generation_is_binomial():
    s, h, u, v, p, q = 0.3, 0.2, 0.01, 0.02, 0.25, 0.75
    own, other = (1 + s) * p * p + (1 + s * h) * p * q, (1 + s * h) * p * q + q * q
    true = stats.binom(40, (own * (1 - u) + other * v) / (own + other)).pmf(np.arange(41))
    law = kg.solve(kg.wright_fisher(20, copies=10, s=s, h=h, u=u, v=v), 1)[0]
    assert law.pmf(np.arange(41)) == pytest.approx(true, abs=1e-14)


def test_a_neutral_allele():
    model = kg.wright_fisher(30, copies=7)
    assert kg.stationary(model).pmf(60) == pytest.approx(7 / 60, rel=1e-13)
    law = kg.quasi_stationary(model, "Y == 0 or Y == 60")
    assert law.decay_rate == pytest.approx(-math.log1p(-1 / 60), rel=1e-13)


def test_a_tiny_rate_of_mutation_keeps_its_digits():
    passage = kg.first_passage(kg.wright_fisher(5, copies=10, u=1e-30), "Y < 10")
    assert passage.mean() == pytest.approx(1e29, rel=1e-13)


def test_a_lethal_allele_has_a_law_in_every_state():
    assert kg.stationary(kg.wright_fisher(5, copies=10, s=-1, u=0.1)).pmf(0) == 1


def test_it_is_a_model_like_the_others():
    model = pickle.loads(pickle.dumps(kg.wright_fisher(5, copies="N"))).replace(N=8)
    assert kg.stationary(model).pmf([0, 16]) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    "wrong", [{"N": 0}, {"N": 2.5}, {"copies": 11}, {"s": -2}, {"s": 1, "h": -3}, {"u": 1.5}, {"v": -1}]
)
def test_bad_values(wrong):
    with pytest.raises(kg.ModelError):
        kg.wright_fisher(**({"N": 5, "copies": 1} | wrong))


def test_a_matrix_that_would_not_fit_is_refused():
    with pytest.raises(kg.SolverError, match="memory"):
        kg.stationary(kg.wright_fisher(10**7, copies=1))
