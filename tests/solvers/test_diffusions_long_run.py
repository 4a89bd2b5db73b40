import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg


def line(drift=0, noise=1, start=0, **rest):
    return kg.Diffusion(drift={"X": drift}, noise={"X": noise}, initial={"X": start}, **rest)


PLANE = kg.Diffusion(drift={"X": 0, "Y": 0}, noise={"X": 1, "Y": 1}, initial={"X": 0, "Y": 0})
CIRCLE = {"domain": {"X": ("-pi", "pi")}, "boundaries": {"X": "periodic"}}


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (kg.example("ornstein_uhlenbeck", k=5e7), stats.norm(0, 1e-4)),
        (kg.example("kimura", u=1e-3, v=2e-5), stats.beta(0.008, 0.4)),
        (kg.example("cir", sigma=1), stats.gamma(0.16, scale=0.25)),
        (line("-sign(X)"), stats.laplace(0, 0.5)),
        (line("-1.5*X/(1 + X^2)"), stats.t(2, scale=0.5**0.5)),
        (line("-sin(X)", **CIRCLE), stats.vonmises(2)),
    ],
    ids=["narrow", "unbounded at both ends", "gamma", "jump in the drift", "heavy tails", "periodic"],
)
def test_stationary_laws(model, exact):
    law, x = kg.stationary(model), exact.ppf([0.02, 0.2, 0.5, 0.8, 0.99])
    assert np.abs(law.cdf(x) - exact.cdf(x)).max() <= law.error <= 1e-5


def test_the_stationary_law_of_two_variables_and_of_a_jump_in_the_noise():
    assert np.allclose(kg.stationary(kg.example("rlc_circuit")).cov(), np.eye(2) / 4, atol=1e-4)
    law = kg.stationary(line(0, "where(X > 0, 2, 1)", 0.3, domain={"X": (-1, 1)}))
    assert law.probability("X > 0") == pytest.approx(0.2, abs=1e-6)


def test_the_limit_with_absorption_depends_on_the_start():
    assert np.allclose(kg.stationary(kg.example("kimura", X=0.2)).atoms, [[0, 1], [0.8, 0.2]])


@pytest.mark.parametrize(
    "model",
    [
        line(),
        line("-X*exp(-X^2/60)", 1, 0.01),
        kg.example("geometric_brownian"),
        kg.example("linear_birth_death").diffusion(),
    ],
    ids=["spreading", "flat beyond a deep well", "growing", "absorbed or growing"],
)
def test_a_law_that_runs_off_has_no_limit(model):
    with pytest.raises(kg.SolverError, match="no stationary distribution"):
        kg.stationary(model)


def test_quasi_stationary_laws():
    flat = kg.quasi_stationary(kg.example("kimura"), "X == 0 or X == 1")
    assert flat.decay_rate == pytest.approx(1 / 200, rel=1e-8)
    assert np.allclose(flat.pdf([0, 0.3, 1]), 1)
    half = kg.quasi_stationary(kg.example("ornstein_uhlenbeck"), "X <= 0")
    assert half.decay_rate == pytest.approx(1, rel=1e-6)
    assert half.cdf(1) == pytest.approx(1 - np.exp(-1), abs=1e-5)
    square = kg.quasi_stationary(PLANE, "abs(X) >= 1 or abs(Y) >= 1")
    assert square.decay_rate == pytest.approx(np.pi**2 / 4, rel=1e-5)


def test_paths_that_run_off_never_arrive():
    passage = kg.first_passage(line(-1), "X >= 1")
    assert passage.probability == pytest.approx(np.exp(-2), rel=1e-5)
    assert [passage.mean(), passage.std()] == pytest.approx([1, 1], rel=1e-5)
    assert passage.pdf(1) == pytest.approx(stats.norm.pdf(2), abs=1e-5)
    assert kg.first_passage(kg.example("geometric_brownian", a=0), "X >= 2").probability == pytest.approx(0.5)
    assert kg.extinction(kg.example("linear_birth_death").diffusion(), "X").probability == pytest.approx(
        np.exp(-2)
    )


def test_a_sure_passage_can_have_no_mean():
    passage, times = kg.first_passage(line(), "X >= 1"), np.array([0.1, 1, 1e4])
    assert passage.probability == pytest.approx(1)
    assert np.allclose(passage.cdf(times), 2 * stats.norm.sf(times**-0.5), rtol=0, atol=1e-5)
    with pytest.raises(kg.SolverError, match="infinite"):
        passage.mean()


@pytest.mark.parametrize(
    ("model", "until", "mean"),
    [
        (line(), "X^2 == 2", 2),
        (line(), "not -1 < X < 3", 3),
        (line(0, 1, 1, **CIRCLE), "X == 0", 2 * np.pi - 1),
        (kg.example("kimura"), "X*(1 - X) == 0", 400 * np.log(2)),
        (PLANE, "abs(X + Y) >= 1 or abs(X - Y) >= 1", 0.5893708252 / 2),
    ],
)
def test_mean_times(model, until, mean):
    assert kg.first_passage(model, until).mean() == pytest.approx(mean, rel=1e-5)


def test_a_mean_time_keeps_its_digits_over_a_high_barrier():
    # Kramers' formula with its first correction; the next is of order eps².
    eps = 5e-4
    passage = kg.first_passage(kg.example("double_well", eps=eps), "X >= 1")
    assert passage.log_mean() == pytest.approx(0.25 / eps + np.log(np.pi * 2**0.5) + 1.5 * eps, abs=2e-5)


def test_exits_and_rivals():
    passage = kg.first_passage(PLANE, "X >= 1", unless="X <= -1 or abs(Y) >= 1")
    assert passage.probability == pytest.approx(0.25, rel=1e-3)
    assert passage.exit.probability("X == 1 and Y > 0") == pytest.approx(0.5, abs=1e-3)


def test_a_start_that_has_arrived_and_a_target_out_of_reach():
    assert kg.first_passage(line(), "X <= 1").mean() == 0
    assert kg.first_passage(kg.example("cir"), "X == 0").probability == 0
    assert kg.first_passage(kg.example("kimura"), "X < 0").probability == 0
    spread = kg.first_passage(line(start=stats.norm(0, 0.5)), "X >= 1", unless="X <= -1")
    assert spread.cdf(0) == pytest.approx(stats.norm.sf(2), abs=1e-5)


def test_a_passage_in_time():
    # The variance grows as t², so this is Brownian motion on another clock.
    passage = kg.first_passage(line(0, "sqrt(2*t + 1)"), "X >= 1")
    assert passage.cdf(1) == pytest.approx(2 * stats.norm.sf(0.5**0.5), abs=1e-5)


@pytest.mark.parametrize(
    ("model", "until", "words"),
    [(PLANE, "X^2 + Y^2 >= 1", "straight lines"), (line(), "X >= t + 1", "moves with t")],
)
def test_conditions_that_no_grid_fits(model, until, words):
    with pytest.raises(kg.KolmogorovError, match=words):
        kg.first_passage(model, until)


def test_no_mass_crosses_a_point_where_the_noise_dies_out():
    # Y = X - 2 stays positive, and Y² is then a gamma variable.
    model = kg.Diffusion(drift={"X": "(X - 2) - (X - 2)^3"}, covariance={"X": "(X - 2)^2"}, initial={"X": 3})
    assert kg.stationary(model, tol=1e-4).cdf([2, 3]) == pytest.approx([0, stats.gamma(0.5).cdf(1)], abs=1e-4)
    assert kg.first_passage(line("X - X^3", "X", 1), "X <= -1").probability == 0


def test_the_long_run_after_a_start_with_atoms_at_both_ends():
    model = kg.Diffusion(
        drift={"X": "0"}, noise={"X": "sqrt(X*(1 - X))"}, initial={"X": 0.1}, domain={"X": (0, 1)}
    )
    later = model.starting_from(kg.solve(model, 0.5)[0])
    assert kg.first_passage(later, "X == 1").probability == pytest.approx(0.1, abs=1e-5)
    assert kg.stationary(later).atoms[1] == pytest.approx([0.9, 0.1], abs=1e-5)
    assert kg.quasi_stationary(later, "X == 0 or X == 1").decay_rate == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("noise", [1.3, 1.4, 1.414])
def test_a_steady_state_that_crowds_against_a_boundary_which_is_never_reached(noise):
    model = kg.Diffusion(drift={"X": "X*(1 - X)"}, noise={"X": f"{noise}*X"}, initial={"X": 0.1})
    found = kg.stationary(model)
    x = np.array([1e-200, 1e-50, 1e-6, 0.1, 2])
    truth = stats.gamma.cdf(x, 2 / noise**2 - 1, scale=noise**2 / 2)
    assert np.abs(found.cdf(x) - truth).max() <= found.error <= 1e-5


@pytest.mark.parametrize("growth", [0.042, 0.048])
def test_a_price_that_wanders_over_a_hundred_decades_before_it_halves(growth):
    model = kg.Diffusion(drift={"X": f"{growth}*X"}, noise={"X": "0.3*X"}, initial={"X": 100})
    found = kg.first_passage(model, "X <= 50")
    log_drift = growth - 0.045
    assert found.probability == pytest.approx(min(0.5 ** (2 * log_drift / 0.09), 1), rel=1e-5)
    assert found.mean() == pytest.approx(np.log(2) / abs(log_drift), rel=1e-5)


@pytest.mark.parametrize("growth", [0.0425, 0.043, 0.0435, 0.044, 0.0465, 0.047, 0.0475])
def test_moments_whose_tail_lies_beyond_floats_are_right_or_refused(growth):
    model = kg.Diffusion(drift={"X": f"{growth}*X"}, noise={"X": "0.3*X"}, initial={"X": 100})
    speed = abs(growth - 0.045)
    for statistic, truth in (("mean", np.log(2) / speed), ("var", np.log(2) * 0.09 / speed**3)):
        try:
            value = getattr(kg.first_passage(model, "X <= 50"), statistic)()
        except kg.SolverError:
            continue
        assert value == pytest.approx(truth, rel=2e-5)


@pytest.mark.parametrize(("drift", "noise"), [("X^3", "1"), ("X^2", "0.1")])
def test_an_explosion_is_named_as_the_cause(drift, noise):
    with pytest.raises(kg.SolverError, match="may explode"):
        kg.solve(kg.Diffusion(drift={"X": drift}, noise={"X": noise}, initial={"X": 1}), 2)
