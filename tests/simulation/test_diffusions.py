import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg

ALPHA = 1e-4


def brownian(drift=0, start=0.5, **options):
    return kg.Diffusion(drift={"X": drift}, noise={"X": 1}, initial={"X": start}, **options)


def growth_errors(rate, noise, steps, runs):
    """Geometric Brownian motion less its exact value on the same Wiener path, which W follows."""
    model = kg.Diffusion(
        drift={"X": f"{rate}*X", "W": 0}, noise={"X": [f"{noise}*X"], "W": [1]}, initial={"X": 1, "W": 0}
    )
    for dt in steps:
        samples = kg.simulate(model, 1, runs=runs, seed=1, dt=dt)
        yield samples["X"] - np.exp(rate - noise**2 / 2 + noise * samples["W"])


def test_strong_order_is_a_half():
    steps = 2.0 ** -np.arange(4, 9)
    errors = [np.abs(error).mean() for error in growth_errors(0.2, 1, steps, 4000)]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(0.5, abs=0.1)


def test_weak_order_is_one():
    steps = 2.0 ** -np.arange(3, 7)
    errors = [abs(error.mean()) for error in growth_errors(1, 0.5, steps, 20_000)]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)


def test_an_absorbing_wall_is_felt_between_steps():
    model = brownian(domain={"X": (0, np.inf)}, boundaries={"X": "absorbing"})
    values = kg.simulate(model, 1, runs=20_000, seed=1, dt=0.25)["X"]
    assert values.min() == 0
    assert stats.binomtest((values == 0).sum(), 20_000, 2 * stats.norm.cdf(-0.5)).pvalue > ALPHA


def test_a_reflecting_wall_with_drift():
    model = brownian(-1, domain={"X": (0, np.inf)}, boundaries={"X": "reflecting"})
    values = kg.simulate(model, 20, runs=10_000, seed=1, dt=0.5)["X"][:, 0]
    assert stats.kstest(values, stats.expon(scale=0.5).cdf).pvalue > ALPHA


def test_a_circle():
    model = brownian(3, domain={"X": (-1, 1)}, boundaries={"X": "periodic"})
    values = kg.simulate(model, 0.25, runs=10_000, seed=1, dt=0.1)["X"][:, 0]
    free, turns = stats.norm(1.25, 0.5), 2 * np.arange(-3, 4)[:, None]
    assert (
        stats.kstest(values, lambda x: (free.cdf(x + turns) - free.cdf(turns - 1)).sum(axis=0)).pvalue > ALPHA
    )


def test_reflection_in_a_triangle_keeps_the_uniform_law():
    model = kg.Diffusion(
        drift={"X": 0, "Y": 0},
        covariance={"X": 1, "Y": 1, "X,Y": -0.5},
        initial={"X": 0.2, "Y": 0.2},
        domain={"X": (0, 1), "Y": (0, 1), "X + Y": (0, 1)},
    )
    samples = kg.simulate(model, 1.5, runs=3000, seed=1, dt=0.002)
    assert (samples["X"] + samples["Y"]).max() <= 1
    assert stats.kstest(samples["X"][:, 0], stats.beta(1, 2).cdf).pvalue > ALPHA


def test_the_others_go_on_when_one_variable_is_absorbed():
    model = kg.Diffusion(
        drift={"X": -5, "Y": 1},
        noise={"X": 1},
        initial={"X": 0.1, "Y": 0},
        domain={"X": (0, np.inf)},
        boundaries={"X": "absorbing"},
    )
    samples = kg.simulate(model, 3, runs=20, seed=1, dt=0.01)
    assert (samples["X"] == 0).all()
    np.testing.assert_allclose(samples["Y"], 3)


def test_a_singular_covariance_of_three_variables():
    covariance = {"X": 1, "Y": 4, "Z": 2, "X,Y": 2, "X,Z": 0.5, "Y,Z": 1}
    model = kg.Diffusion(
        drift=dict.fromkeys("XYZ", 0), covariance=covariance, initial=dict.fromkeys("XYZ", 0)
    )
    samples = kg.simulate(model, 1, runs=20_000, seed=1, dt=0.5)
    np.testing.assert_allclose(samples["Y"], 2 * samples["X"], atol=1e-12)
    found = np.cov([samples[name][:, 0] for name in "XYZ"])
    np.testing.assert_allclose(found, [[1, 2, 0.5], [2, 4, 1], [0.5, 1, 2]], rtol=0.1)


def test_times_between_steps_and_a_random_start():
    model = kg.Diffusion(drift={"X": 1}, noise={"X": 1}, initial={"X": stats.norm(0, 2)})
    samples = kg.simulate(model, [1.3, 0, 0.45], runs=5000, seed=1, dt=1)
    for t, values in zip(samples.times, samples["X"].T, strict=True):
        assert stats.kstest(values, stats.norm(t, np.sqrt(4 + t)).cdf).pvalue > ALPHA


@pytest.mark.parametrize("until", ["X >= 1.5", "X == 1.5", "2*X > 3 or X > 9"])
def test_passage_sees_crossings_between_steps(until):
    found = kg.simulate_passage(brownian(1), until, runs=4000, seed=1, dt=0.01)
    assert stats.kstest(found.times, stats.invgauss(1).cdf).pvalue > ALPHA


def test_passage_to_an_absorbing_wall():
    model = brownian(start=0.3, domain={"X": (0, 1)}, boundaries={"X": "absorbing"})
    found = kg.simulate_passage(model, "X >= 1", runs=10_000, seed=1, dt=0.01)
    assert stats.binomtest(found.arrived.sum(), 10_000, 0.3).pvalue > ALPHA
    assert (found["X"] == found.arrived).all()


def test_faults():
    with pytest.raises(kg.SolverError, match="shorter dt"):
        kg.simulate(brownian("X^3", 2), 5, dt=0.1, seed=1)
    with pytest.raises(kg.ModelError, match="give a domain"):
        kg.simulate(
            kg.Diffusion(drift={"X": -1}, noise={"X": "sqrt(X)"}, initial={"X": 1}), 5, dt=0.1, seed=1
        )
    with pytest.raises(kg.ModelError, match="semi-definite"):
        kg.simulate(kg.Diffusion(drift={"X": -1}, covariance={"X": "X"}, initial={"X": 1}), 5, dt=0.1, seed=1)


def test_runs_from_an_earlier_density_start_anywhere_in_it():
    model = kg.Diffusion(drift={"X": "0"}, noise={"X": "1"}, initial={"X": 0})
    starts = kg.simulate(model.starting_from(kg.solve(model, 1)[0]), [0, 1], runs=5000, seed=1, dt=1)["X"][
        :, 0
    ]
    assert len(np.unique(starts)) == len(starts)
    assert stats.kstest(starts, "norm").pvalue > 1e-3
