import pickle

import numpy as np
import pytest

import kolmogorov as kg

TIMES = np.array([3, 0, 0.1 + 0.2, 3])


@pytest.fixture(scope="module")
def solution():
    return kg.solve(kg.example("poisson"), TIMES)


def test_arrays_follow_the_times_as_asked(solution):
    assert solution.mean("X") == pytest.approx(TIMES)
    assert solution.std() ** 2 == pytest.approx(TIMES)
    assert solution.cov()[:, 0, 0] == pytest.approx(TIMES)
    assert solution.probability("X == 0") == pytest.approx(np.exp(-TIMES))
    assert [law.time for law in pickle.loads(pickle.dumps(solution))] == TIMES.tolist()


def test_a_time_is_found_despite_rounding(solution):
    assert solution.at(0.3) is solution[2]
    with pytest.raises(kg.InputError, match="nearest is at 3"):
        solution.at(2.9)
    with pytest.raises(kg.InputError, match=r"solution\.at"):
        solution[0.3]


def test_the_summary_stays_short():
    long = kg.solve(kg.example("poisson"), np.linspace(0, 2, 500))
    assert len(repr(long).splitlines()) == 8
    assert long._repr_html_().count("<tr>") == 7
    assert "(bound)" in long._repr_html_()
