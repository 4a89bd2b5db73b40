import itertools

import numpy as np
import pytest
from scipy import stats

from kolmogorov.stats import cell_tests

MASSES = np.array([0.55, 0.3, 0.13, 0.02])
RANKS = np.arange(4)[:, None]
TESTS = {
    "sum": lambda counts, error: cell_tests.score_sum(np.array([0, 1, 2, 9.0]), MASSES, counts, error)[0],
    "splits": lambda counts, error: cell_tests.partition(RANKS, MASSES, counts, error).p_value(),
    "rarest": lambda counts, error: cell_tests.rarest(MASSES, counts, error)[0],
}


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("error", [0.0, 0.03])
def test_the_exact_false_alarm_rate_is_within_every_level(name, error):
    runs = 14
    outcomes = np.array(
        [(*c, runs - sum(c)) for c in itertools.product(range(runs + 1), repeat=3) if sum(c) <= runs]
    )
    chances = stats.multinomial(runs, MASSES + np.array([-error, 0, 0, error])).pmf(outcomes)
    p_values = np.array([TESTS[name](counts, error) for counts in outcomes])
    order = np.argsort(p_values)
    assert (np.cumsum(chances[order]) <= p_values[order] * (1 + 1e-9)).all()
    assert p_values.min() < 0.6


@pytest.mark.parametrize(("runs", "count"), [(30, 17), (10_000, 3150), (10_000, 2800), (10**6, 302_000)])
def test_a_score_of_two_values_is_binomial(runs, count):
    law = stats.binom(runs, 0.3)
    p_value, sign = cell_tests.score_sum(
        np.arange(2.0), np.array([0.7, 0.3]), np.array([runs - count, count]), 0
    )
    expected = 2 * min(law.cdf(count), law.sf(count - 1))
    assert p_value == pytest.approx(expected, rel=1e-6, abs=3e-8)
    assert cell_tests.binomial(count, runs, 0.3, 0) == pytest.approx(expected, rel=1e-8)
    assert sign == np.sign(count - 0.3 * runs)
