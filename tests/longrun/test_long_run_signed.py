"""High-order grids of diffusions have negative moves, which take other paths through the solvers."""

import numpy as np
import pytest
from scipy import linalg, sparse

from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun import limit_distribution, slowest_mode
from kolmogorov.results.phase_type import PhaseType

N = 12
BANDS = [np.full(N - abs(k), rate) for k, rate in ((-2, -0.05), (-1, 1.0), (1, 1.3), (2, -0.05))]
GENERATOR = Generator(sparse.diags_array(BANDS, offsets=[-2, -1, 1, 2], format="csc"))
START = np.r_[np.zeros(4), -0.1, 1.2, -0.1, np.zeros(N - 7)]
FIRST, LAST = np.arange(N) == 0, np.arange(N) == N - 1
STOPPED = GENERATOR.matrix().toarray() * ~(FIRST | LAST)


def test_the_limit():
    true = linalg.null_space(GENERATOR.matrix().toarray())[:, 0]
    assert limit_distribution(GENERATOR, START).probabilities == pytest.approx(true / true.sum(), abs=1e-13)


def test_the_slowest_mode():
    rates, vectors = linalg.eig(-STOPPED[1:-1, 1:-1])
    mode, true = slowest_mode(GENERATOR, START, FIRST | LAST), vectors[:, rates.real.argmin()].real
    assert mode.rate == pytest.approx(rates.real.min(), rel=1e-11)
    assert mode.probabilities[1:-1] == pytest.approx(true / true.sum(), abs=1e-11)


def test_the_passage():
    part, times = PhaseType.of(GENERATOR, START, FIRST, LAST), np.array([0.5, 20, 300, 1e5])
    true = [(linalg.expm(STOPPED * time) @ START)[0] for time in times]
    assert part.curves(times)[0] == pytest.approx(true, abs=1e-8)
    assert part.probability == pytest.approx(true[-1], rel=1e-9)
