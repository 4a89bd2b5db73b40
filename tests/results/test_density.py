import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import kolmogorov as kg

NORMAL = stats.norm()


@pytest.fixture(scope="module")
def normal():
    return kg.solve(kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 0}), 1, tol=1e-8)[0]


@pytest.fixture(scope="module")
def kimura():
    return kg.solve(kg.example("kimura", X=0.3), 100)[0]


def pair(rho, tol):
    model = kg.Diffusion(
        drift={"X": 0, "Y": 0}, covariance={"X": 1, "X,Y": rho, "Y": 1}, initial={"X": 0, "Y": 0}
    )
    return kg.solve(model, 1, tol=tol)[0]


@pytest.fixture(scope="module")
def plane():
    return pair(0.3, 1e-4)


@given(low=st.floats(-4, 4), width=st.floats(1e-4, 3))
def test_conditions_cut_through_cells(normal, low, width):
    exact = NORMAL.cdf(low + width) - NORMAL.cdf(low - width)
    assert normal.probability(f"abs(X - {low}) < {width}") == pytest.approx(exact, abs=1e-8)


def test_the_methods_of_one_variable(normal):
    x = np.array([-np.inf, -2, 0.3, 50])
    for name in ("pdf", "cdf", "sf"):
        assert np.allclose(getattr(normal, name)(x), getattr(NORMAL, name)(x), rtol=0, atol=1e-8)
    assert np.allclose(normal.ppf([0.01, 0.7]), NORMAL.ppf([0.01, 0.7]), atol=1e-7)
    assert normal.mean("max(X - 1, 0)") == pytest.approx(NORMAL.pdf(1) - NORMAL.sf(1), abs=1e-8)
    assert normal.mgf(0.5) == pytest.approx(np.exp(0.125), rel=1e-7)
    assert normal.given("X > 0.5").cdf(1) == pytest.approx(1 - NORMAL.sf(1) / NORMAL.sf(0.5), abs=1e-7)
    assert stats.kstest(normal.rvs(2000, seed=1), "norm").pvalue > 0.01
    with pytest.raises(kg.InputError, match="use pdf"):
        normal.pmf(0)


def test_atoms_are_apart_from_the_density(kimura):
    places, masses = kimura.atoms
    assert places.tolist() == [0, 1]
    assert [kimura.cdf(0), kimura.sf(1 - 1e-15)] == pytest.approx(masses)
    assert kimura.ppf([masses[0] / 2, 1 - masses[1] / 2]).tolist() == [0, 1]
    assert kimura.given("0 < X < 1").atoms[0].size == 0
    assert pickle.loads(pickle.dumps(kimura)).probability("X == 1") == pytest.approx(masses[1])


def test_conditions_on_two_variables(plane):
    assert plane.probability("X + Y > 1") == pytest.approx(NORMAL.sf(2.6**-0.5), abs=1e-5)
    assert plane.probability("X > 0 and Y > 0") == pytest.approx(
        0.25 + np.arcsin(0.3) / (2 * np.pi), abs=1e-5
    )
    assert plane.probability("X^2 - 0.6*X*Y + Y^2 < 0.91") == pytest.approx(1 - np.exp(-0.5), abs=1e-4)
    assert plane.given("X > 0").mean() == pytest.approx(np.array([1, 0.3]) * (2 / np.pi) ** 0.5, abs=1e-4)
    skewed = plane.given("X > Y")
    assert skewed.marginal("X").cdf(0) == pytest.approx(stats.skewnorm((7 / 13) ** 0.5).cdf(0), abs=1e-4)
    assert (np.diff(skewed.rvs(100, seed=1)) < 0).all()


def test_draws_of_two_variables(plane):
    draws = plane.rvs(4000, seed=2)
    assert stats.kstest(draws.sum(axis=1) / 2.6**0.5, "norm").pvalue > 0.01


def test_the_marginal_across_a_slanted_grid():
    law, x = pair(0.999, 1e-3).marginal("Y"), np.linspace(-5, 5, 1001)
    assert np.abs(law.pdf(x) - NORMAL.pdf(x)).sum() * 0.01 <= law.error <= 1e-3


def test_plots_show_atoms_as_atoms(kimura):
    ax = kimura.plot(Figure().add_subplot())
    (stems,) = [line for line in ax.lines if line.get_marker() == "o"]
    assert np.allclose(stems.get_xydata().T, kimura.atoms)
    law = kg.solve(kg.example("competition", X1=2, X2=2).diffusion(), 1, tol=1e-2)[0]
    texts = [text.get_text() for text in law.plot(Figure().add_subplot()).texts]
    assert f"{law.probability('X1 == 0 and X2 > 0'):.3g} on this side" in texts
