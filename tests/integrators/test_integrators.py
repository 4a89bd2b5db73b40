import numpy as np
import pytest
from scipy import special, stats

from kolmogorov.integrators import chebyshev_weights, poisson
from kolmogorov.integrators.kernels.chebyshev_weights import MIXING, weight_integral
from kolmogorov.integrators.thread_tuner import ThreadTuner


@pytest.mark.parametrize("tail", [1e-4, 1e-14])
def test_poisson_ranges_leave_out_no_more_than_their_tail(tail):
    means = np.logspace(-12, 6, 80)
    found = poisson.ranges(means, 0.1, tail)
    assert (stats.poisson.cdf(found.lefts - 1, means) <= tail).all()
    assert (stats.poisson.sf(found.rights, means) <= tail).all()


@pytest.mark.parametrize("mean", [100.0, 2000.0, 40000.0])
def test_strided_sums_hold_for_the_worst_chain(mean):
    # A chain that only moves on smooths nothing, so it shows the whole error of skipping steps.
    left, right, stride, error = (part[0] for part in poisson.ranges(np.array([mean]), 0.1, 1e-5))
    steps = np.arange(left, right + 1)
    steps, counts = steps[steps % stride == 0], np.arange(right + 1)
    weights = stats.poisson.pmf(steps, mean)
    law = stats.binom.pmf(counts[:, None], steps, 0.9) @ (weights / weights.sum())
    assert np.abs(law - stats.poisson.pmf(counts, 0.9 * mean)).sum() <= error


@pytest.mark.parametrize("mean", [0, 1e-30, 1e-17, 1e-5, 0.7, 40, 3e3, 1e6])
def test_chebyshev_weights_are_scaled_bessel_functions(mean):
    found = chebyshev_weights.weights(mean)
    k = np.arange(len(found))
    assert np.abs(found - special.ive(k, mean) * np.where(k, 2, 1)).sum() < 2e-13
    for last in (1, len(found) // 4, len(found) // 2):
        assert weight_integral(found, last) >= (2 - 1e-12) * (k - last)[last:] @ found[last:]


def test_many_times_are_mixed_from_few_and_the_miss_is_bounded():
    table = chebyshev_weights.OutputWeights(np.linspace(500, 1e5, 200), 1e-9)
    missed = np.abs(table.rows - table.mixture @ table.rows[table.nodes]).sum(axis=1)
    bounds = table.errors(np.ones(table.rows.shape[1]), np.ones(table.rows.shape[1]), 1.0)[:, MIXING]
    assert len(table.nodes) < len(table.means) / 5
    assert 1e-13 < missed.max() < 1e-8
    assert (missed <= bounds).all()


def test_threads_are_dropped_while_they_are_slower_and_taken_up_again():
    tuner = ThreadTuner()
    for shared_pace in (0.5, 30.0, 0.5):
        turns = []
        for _ in range(200):
            turns.append(tuner.shares)
            tuner.record(shared_pace if tuner.shares else 1.0)
        assert abs(np.mean(turns[30:]) - (shared_pace < 1)) < 0.06
