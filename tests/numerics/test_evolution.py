import numpy as np
import pytest
from scipy import linalg, sparse, stats

from kolmogorov.numerics.evolution import poisson, propagate
from kolmogorov.numerics.generators import Generator


@pytest.mark.parametrize("method", ["auto", "uniformization", "implicit", "squaring", "expm_multiply"])
def test_a_generator_with_negative_moves(method):
    ahead = np.roll(np.eye(60), 1, axis=0)
    generator = Generator(sparse.csc_array(60 * ahead - 40 * ahead.T))
    start = stats.norm.pdf(np.arange(60), 20, 3)
    found = propagate(generator, start, np.array([0.5, 0.1]), tol=1e-9, method=method)
    for t, law, error in zip([0.5, 0.1], found.laws, found.errors, strict=True):
        assert np.abs(law - linalg.expm(t * generator.matrix().toarray()) @ start).sum() <= error + 1e-13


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
