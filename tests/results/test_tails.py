"""An expectation is right, or else it says that the tail is in doubt."""

import warnings

import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg

POSITIVE = {"X": (0, np.inf)}


def wealth(index):
    """An inverse gamma distribution with mean 1 and a Pareto tail."""
    drift = {"X": f"{(index - 1) / 2}*(1 - X)"}
    return kg.stationary(kg.Diffusion(drift=drift, noise={"X": "X"}, initial={"X": 1}, domain=POSITIVE))


def yule_simon(index, tol):
    return kg.stationary(kg.Chain(["-> X; X", f"X -> ; (X > 1)*(X + {index})"], initial={"X": 1}), tol=tol)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: wealth(1.2).mean(),
        lambda: wealth(1.5).mean("1e-9*X"),
        lambda: wealth(1.5).mean("-X"),
        lambda: wealth(2).var(),
        lambda: wealth(2.5).cov(),
        lambda: wealth(5).moment(4),
        lambda: yule_simon(1.5, 1e-4).mean(),
        lambda: yule_simon(2.5, 1e-8).std(),
        lambda: kg.distance(wealth(1.2), wealth(5), "wasserstein"),
    ],
)
def test_a_moment_that_a_heavy_tail_moves_warns_at_the_users_line(ask):
    with pytest.warns(UserWarning, match="may be far off") as caught:
        ask()
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_ordinary_moments_do_not_warn():
    assert [wealth(3).mean(), wealth(6).var()] == pytest.approx([1, 1 / 4], rel=2e-5)
    assert yule_simon(4, 1e-10).mean() == pytest.approx(4 / 3, rel=1e-7)
    times = np.array([1, 10, 20, 30, 60])
    deaths = kg.solve(kg.Chain(["X -> ; X"], initial={"X": 500}), times)
    assert deaths.var() == pytest.approx(stats.binom(500, np.exp(-times)).var(), abs=1e-7)
    feller = kg.Diffusion(drift={"X": "-X"}, noise={"X": "sqrt(X)"}, initial={"X": 1}, domain=POSITIVE)
    assert kg.solve(feller, times[:3]).mean() == pytest.approx(np.exp(-times[:3]), abs=1e-5)


ARRIVALS = kg.Chain(["-> X; r"], parameters={"r": 6}, initial={"X": 0})


@pytest.mark.parametrize(
    ("make", "log_mgf", "answered"),
    [
        (lambda: kg.solve(ARRIVALS, 1)[0], lambda s: 6 * np.expm1(s), 0.8),
        (lambda: kg.solve(ARRIVALS, 1, tol=1e-6)[0], lambda s: 6 * np.expm1(s), 0.6),
        (lambda: kg.solve(ARRIVALS.replace(r=1000), 1)[0], lambda s: 1000 * np.expm1(s), 0.05),
        (
            lambda: kg.stationary(kg.Chain(["-> X; 6", "X -> ; X"], initial={"X": 0})),
            lambda s: 6 * np.expm1(s),
            2,
        ),
        (
            lambda: kg.stationary(kg.Chain(["-> X; 0.9", "X -> ; X > 0"], initial={"X": 0})),
            lambda s: np.log(0.1 / (1 - 0.9 * np.exp(s))) if s < -np.log(0.9) else np.inf,
            0.08,
        ),
        (
            lambda: kg.stationary(
                kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 0.5}, domain={"X": (0, 1)})
            ),
            lambda s: np.log(np.expm1(s) / s),
            20,
        ),
    ],
    ids=["Poisson", "rough Poisson", "wide Poisson", "stationary Poisson", "geometric", "uniform"],
)
def test_mgf_is_right_or_refused_on_both_sides(make, log_mgf, answered):
    distribution = make()
    for s in np.outer([-1, 1], np.geomspace(0.01, 500, 150)).ravel():
        try:
            found = distribution.mgf(s)
        except kg.SolverError:
            assert abs(s) > answered
        else:
            assert found == pytest.approx(np.exp(log_mgf(s)), rel=2e-6, abs=1e-300)


def test_an_expression_that_is_singular_in_a_density_warns():
    uniform = kg.stationary(
        kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 0.5}, domain={"X": (0, 1)})
    )
    with pytest.warns(UserWarning, match="or infinite"):
        uniform.mean("1/X")
    with warnings.catch_warnings(action="error"):
        assert uniform.mean("sqrt(X)") == pytest.approx(2 / 3, rel=1e-5)
