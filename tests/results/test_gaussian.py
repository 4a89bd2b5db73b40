import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg


@pytest.fixture(scope="module")
def law():
    """Means 1, 2 and 0; variances 4, 1 and 1; X and Y have correlation 0.6."""
    covariance = {"X": 4, "X,Y": 1.2, "Y": 1, "Z": 1}
    model = kg.Diffusion(
        drift={"X": 1, "Y": 2, "Z": 0}, covariance=covariance, initial=dict.fromkeys("XYZ", 0)
    )
    return kg.linear_noise(model, 1)[0]


def test_one_variable_reads_like_scipy(law):
    margin, truth, x = law.marginal("X"), stats.norm(1, 2), np.array([0.1, 0.5, 0.9])
    for name in ("pdf", "cdf", "sf", "ppf"):
        assert getattr(margin, name)(x) == pytest.approx(getattr(truth, name)(x))
    assert margin.mgf(x) == pytest.approx(np.exp(x + 2 * x**2))
    assert margin.moment(6) == pytest.approx(truth.moment(6))


@pytest.mark.parametrize(
    ("expression", "mean", "tol"),
    [
        ("X*Y*Z^2", 3.2, 1e-8),
        ("exp(X)", np.exp(3), 1e-8),
        ("abs(X - 1)", (8 / np.pi) ** 0.5, 1e-8),
        ("X + Z > Y", stats.norm.sf(1 / 3.6**0.5), 1e-8),
        ("X > 1 and X < 1.0001", stats.norm.cdf(5e-5) - 0.5, 1e-8),
        ("X > 1 and Y > 2", 0.25 + np.arcsin(0.6) / (2 * np.pi), 1e-4),
        ("X > 1 and Y > 2 and Z > 0", 0.125 + np.arcsin(0.6) / (4 * np.pi), 2e-3),
    ],
)
def test_expectations(law, expression, mean, tol):
    assert law.mean(expression) == pytest.approx(mean, rel=tol)


def test_probabilities_and_variances(law):
    assert law.probability("Y > 9") == pytest.approx(stats.norm.sf(7), rel=1e-6, abs=0)
    assert law.probability("X == 1") == 0
    assert law.var("X - 2*Y") == pytest.approx(3.2)
    assert law.var("Z^2") == pytest.approx(2)


def test_draws(law):
    assert np.cov(law.rvs(40_000, seed=1).T) == pytest.approx(law.cov(), abs=0.08)


def test_a_law_without_spread():
    start = kg.linear_noise(kg.example("sis"), 0)[0]
    assert [*start.cdf([1.9, 2]), start.ppf(0.3), start.probability("I == 2"), start.rvs()] == [0, 1, 2, 1, 2]
    with pytest.raises(kg.SolverError, match="no density"):
        start.pdf(2)


@pytest.mark.parametrize(
    ("ask", "error", "words"),
    [
        (lambda d: d.mean("1/X"), kg.SolverError, "does not settle"),
        (lambda d: d.mean("log(X)"), kg.InputError, "not finite"),
        (lambda d: d.given("X > 0"), kg.InputError, "no longer normal"),
        (lambda d: d.marginal("X").pmf(1), kg.InputError, "Use pdf"),
        (lambda d: d.marginal("X").mgf(100), kg.SolverError, "overflows"),
    ],
)
def test_what_has_no_answer_is_refused(law, ask, error, words):
    with pytest.raises(error, match=words):
        ask(law)
