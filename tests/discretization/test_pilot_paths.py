import numpy as np
from scipy import stats

import kolmogorov as kg
from kolmogorov.discretization.projection.pilot_paths import ahead

SQUARE = np.indices((300, 300)).reshape(2, -1).T * [2, 1]


def test_scouts_follow_the_drift_over_reachable_states():
    chain = kg.Chain(["-> 2 X; 9", "-> Y; 1"], initial={"X": 0, "Y": 0}, limits={"Y": 320})
    found = ahead(chain, SQUARE, 4e5, 0.0, np.inf)
    assert found[:, 0].max() > 1200
    assert found[:, 1].max() == 320
    assert not (found[:, 0] % 2).any()
    assert ahead(chain, SQUARE, 4e5, 0.0, 5.0)[:, 0].max() < 600 + 2 * 52


def test_a_law_that_stays_has_no_scouts():
    chain = kg.Chain(["-> X; 300", "X -> ; X", "-> Y; 150", "Y -> ; Y"], initial={"X": 0, "Y": 0})
    assert not len(ahead(chain, SQUARE, 4e5, 0.0, np.inf))


def test_scouts_stop_short_of_a_faulty_rate():
    chain = kg.Chain(["-> 2 X; sqrt(1000 - X) + 1", "-> Y; 1"], initial={"X": 0, "Y": 0})
    assert 800 < ahead(chain, SQUARE, 4e5, 0.0, np.inf)[:, 0].max() <= 1000


def test_a_wide_law_that_travels_is_right():
    law = kg.solve(kg.Chain(["-> X; 900", "-> Y; 700"], initial={"X": 0, "Y": 0}), [1], tol=1e-8)[0]
    truth = stats.poisson.pmf(law.states, [900, 700]).prod(axis=1)
    assert np.abs(truth - law.probabilities).sum() + 1 - truth.sum() <= law.error + 1e-11
