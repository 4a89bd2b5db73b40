import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import kolmogorov as kg

KINDS = ("total_variation", "kolmogorov", "wasserstein")
COUNTS = np.arange(200)


def poisson(mean):
    return kg.solve(kg.example("poisson"), mean)[0]


def normal(**moments):
    """Independent normal variables, each given as (mean, std)."""
    drift = {name: f"{mean} - {name}" for name, (mean, _) in moments.items()}
    noise = {name: std * 2**0.5 for name, (_, std) in moments.items()}
    return kg.linear_noise(kg.Diffusion(drift=drift, noise=noise, initial=dict.fromkeys(moments, 0)))


def test_two_laws_of_counts():
    p, q = stats.poisson(10), stats.poisson(12)
    exact = [abs(p.pmf(COUNTS) - q.pmf(COUNTS)).sum() / 2, abs(p.cdf(COUNTS) - q.cdf(COUNTS)).max(), 2]
    assert [kg.distance(poisson(10), poisson(12), kind) for kind in KINDS] == pytest.approx(exact, abs=1e-8)


def test_two_normal_laws():
    a, b = normal(X=(0, 1)), normal(X=(1, 1))
    gap = 2 * stats.norm.cdf(0.5) - 1
    assert [kg.distance(a, b, kind) for kind in KINDS] == pytest.approx([gap, gap, 1], abs=1e-6)
    wide = integrate.quad(lambda x: abs(stats.norm.pdf(x) - stats.norm.pdf(x, 1, 3)), -30, 30, limit=200)[0]
    assert kg.distance(a, normal(X=(1, 3))) == pytest.approx(wide / 2, abs=1e-7)


@pytest.mark.parametrize(("size", "tol"), [(2, 1e-5), (4, 2e-3)])
def test_shifted_normal_laws_in_several_variables(size, tol):
    a, b = (normal(**{f"X{k}": (shift * (k + 1), k + 1) for k in range(size)}) for shift in (0, 0.5))
    assert kg.distance(a, b) == pytest.approx(2 * stats.norm.cdf(size**0.5 / 4) - 1, abs=tol)


def test_a_density_is_rounded_for_total_variation_alone():
    p, q = stats.poisson(30), stats.norm(30, 30**0.5)
    counts, x = np.arange(-20, 200), np.linspace(-20, 80, 1_000_001)
    rounded = abs(p.pmf(counts) - q.cdf(counts + 0.5) + q.cdf(counts - 0.5)).sum() / 2
    largest = max(abs(p.cdf(counts - k) - q.cdf(counts)).max() for k in (0, 1))
    area = abs(p.cdf(counts)[np.floor(x).astype(int) + 20] - q.cdf(x)).mean() * 100
    found = [kg.distance(poisson(30), normal(X=(30, 30**0.5)), kind) for kind in KINDS]
    assert found[:2] == pytest.approx([rounded, largest], abs=1e-8)
    assert found[2] == pytest.approx(area, abs=1e-4)


def test_a_chain_that_moves_in_pairs_gets_cells_of_two():
    pairs, single = (kg.Chain([f"-> {k} X; 30"], initial={"X": 0}) for k in (2, 1))
    gaps = [kg.distance(kg.solve(m, 1), kg.linear_noise(m, 1))[0] for m in (pairs, single)]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


def test_conserved_totals_change_nothing():
    closed = kg.Chain(["S + I -> 2 I; S*I/100", "I -> S; 0.5*I"], initial={"S": 80, "I": 20})
    gaps = [kg.distance(kg.solve(m, 5), kg.linear_noise(m, 5))[0] for m in (closed, kg.example("sis", I=20))]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)
    fewer = kg.linear_noise(closed.diffusion(), 5)
    assert kg.distance(kg.solve(closed, 5), fewer) == pytest.approx(gaps[0], abs=1e-7)


def test_counts_against_a_correlated_normal_law():
    model = kg.Chain(["-> X + Y; 6", "-> X; 2", "-> Y; 1"], initial={"X": 0, "Y": 0})
    law, other = kg.solve(model, 1)[0], kg.linear_noise(model, 1)[0]
    states, masses = (part[law.probabilities > 1e-9] for part in (law.states, law.probabilities))
    truth = stats.multivariate_normal([8, 7], [[8, 6], [6, 7]])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    offsets = np.stack(np.meshgrid(nodes, nodes), axis=-1) / 2
    cells = truth.pdf(states[:, None, None] + offsets) @ weights @ weights / 4
    assert kg.distance(law, other) == pytest.approx(np.maximum(masses - cells, 0).sum(), abs=1e-6)


def test_the_pairing_of_two_variables_counts():
    along, across = (kg.Samples(1, {"X": [0, 1], "Y": y}) for y in ([0, 3], [3, 0]))
    assert [kg.distance(along, across, kind) for kind in KINDS] == pytest.approx([1, 0.5, 1])
    assert kg.distance(along, across, variables="Y") == 0


def test_wasserstein_between_opposite_correlations():
    rising, falling = (
        kg.linear_noise(
            kg.Diffusion(drift={"X": 0, "Y": 0}, noise={"X": [1], "Y": [k]}, initial={"X": 0, "Y": 0}), 1
        )
        for k in (1, -1)
    )
    assert kg.distance(rising, falling, "wasserstein") == pytest.approx(2 * (2 / np.pi) ** 0.5, rel=0.05)


def test_a_diffusion_against_its_closed_form():
    law = kg.solve(kg.example("ornstein_uhlenbeck"), 1)[0]
    mean, std = 2 / np.e, (-np.expm1(-2) / 2) ** 0.5
    gap = 2 * stats.norm.cdf(0.25 / std) - 1
    found = [kg.distance(law, normal(X=(mean + 0.5, std)), kind) for kind in KINDS]
    assert found == pytest.approx([gap, gap, 0.5], abs=3e-5)


def test_samples_against_a_density():
    draws, law = np.random.default_rng(1).normal(size=5000), normal(X=(0, 1))
    samples = kg.Samples(None, {"X": draws})
    assert kg.distance(samples, law, "kolmogorov") == pytest.approx(stats.kstest(draws, "norm").statistic)
    assert kg.distance(samples, law) < 0.05
    assert kg.distance(samples, normal(X=(1, 1))) == pytest.approx(2 * stats.norm.cdf(0.5) - 1, abs=0.03)


@settings(max_examples=25)
@given(*[st.lists(st.floats(-5, 5).map(lambda x: round(x, 2)), min_size=1, max_size=20)] * 2)
def test_two_samples(first, second):
    a, b = kg.Samples(1, {"X": first}), kg.Samples(1, {"X": second})
    assert kg.distance(a, b, "wasserstein") == pytest.approx(stats.wasserstein_distance(first, second))
    assert kg.distance(a, b, "kolmogorov") == pytest.approx(
        max(
            abs(np.mean(np.less_equal(first, x)) - np.mean(np.less_equal(second, x))) for x in first + second
        ),
        abs=1e-12,
    )
    assert kg.distance(a, a) == 0


def test_times_are_matched():
    model = kg.example("poisson")
    solution, samples = kg.solve(model, [1, 2]), kg.Samples([2, 1], {"X": [[2, 0]]})
    assert kg.distance(solution, samples) == pytest.approx([1 - 1 / np.e, 1 - 2 / np.e**2])
    assert kg.distance(samples, solution.at(1)) == pytest.approx(1 - 1 / np.e)
    assert kg.distance(solution, solution.at(1))[0] == 0
    assert kg.distance(solution, kg.mean_field(model, 1), "wasserstein") == pytest.approx([2 / np.e])


@pytest.mark.parametrize(
    ("other", "kind", "words"),
    [
        (kg.Samples(1, {"Y": [1]}), "kolmogorov", "same variables"),
        (kg.Samples(3, {"X": [1]}), "kolmogorov", "no result at t="),
        (kg.Samples(1, {"X": [1]}), "waserstein", "Did you mean 'wasserstein'"),
        ([1, 2], "kolmogorov", "Give two results"),
    ],
)
def test_bad_input(other, kind, words):
    with pytest.raises(kg.InputError, match=words):
        kg.distance(kg.solve(kg.example("poisson"), 1), other, kind)


@pytest.mark.parametrize(("draws", "size"), [(40, 4), (900, 2)])
def test_wasserstein_is_the_best_assignment(draws, size):
    random = np.random.default_rng(1)
    first = random.integers(0, 45, (draws, size))
    second = (first[:, :1] + random.integers(0, 20, (draws, size))) % 45
    costs = np.abs(first[:, None] - second).sum(axis=-1)
    a, b = (kg.Samples(1, dict(zip("WXYZ", x.T, strict=False))) for x in (first, second))
    assert kg.distance(a, b, "wasserstein") == pytest.approx(
        costs[optimize.linear_sum_assignment(costs)].mean()
    )


def test_the_atoms_of_a_diffusion_count():
    kimura = kg.example("kimura")
    law, fixed = kg.solve(kimura, 200)[0], kg.Samples(200, {"X": [1.0]})
    assert kg.distance(law, fixed, "kolmogorov") == pytest.approx(1 - law.probability("X == 1"), abs=1e-6)
    assert kg.distance(law, fixed, "wasserstein") == pytest.approx(0.5, abs=1e-5)
    assert kg.distance(law, kg.linear_noise(kimura, 200)[0]) >= 2 * law.probability("X == 1")


def test_real_samples_that_all_sit_on_walls_are_not_counts():
    kimura = kg.example("kimura")
    law, walls = kg.solve(kimura, 200)[0], kg.Samples(200, {"X": [0.0, 1.0] * 500}, model=kimura)
    assert kg.distance(law, walls) == pytest.approx(law.probability("X > 0 and X < 1"), abs=1e-4)
