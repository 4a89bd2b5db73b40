"""A simulated diffusion meets a target that is narrower than its steps."""

import pytest
from scipy import stats

import kolmogorov as kg

ALPHA = 1e-3
NOISE = 0.1
DRIFTING = kg.Diffusion(drift={"X": 1}, noise={"X": NOISE}, initial={"X": 0})
# The first time at X = 1 has an inverse Gaussian distribution.
FIRST_TIME = stats.invgauss(NOISE**2, scale=1 / NOISE**2)


def passage(model, until, **options):
    return kg.simulate_passage(model, until, horizon=3, runs=1000, seed=1, dt=0.005, **options)


@pytest.mark.parametrize(
    "until",
    ["X >= 1 and X <= 1.00001", "abs(X - 1) < 1e-5", "1e-10 >= (1 - X)^2", "not (X < 1 or X > 1.00001)"],
)
def test_a_narrow_band_is_met_like_its_near_edge(until):
    assert stats.kstest(passage(DRIFTING, until).times, FIRST_TIME.cdf).pvalue > ALPHA


@pytest.mark.parametrize("until", ["X >= 1.00001 and X <= 1", "X >= 1 and X < 1", "abs(X - 1) < -1e-5"])
def test_an_empty_band_is_never_met(until):
    assert not passage(DRIFTING, until).arrived.any()


def test_a_narrow_rival_shields_the_target_behind_it():
    assert not passage(DRIFTING, "X >= 1.001", unless="abs(X - 1) < 1e-5").arrived.any()


def test_an_instant_is_met_between_steps():
    assert passage(DRIFTING, "t == 0.5012 and X > -5").times == pytest.approx(0.5012, abs=0.0025)


def test_a_variable_that_rests_on_a_level_does_not_pass_it():
    model = kg.Diffusion(drift={"X": 0, "Y": "Y"}, noise={"X": 1, "Y": "Y"}, initial={"X": 0, "Y": 0})
    assert not passage(model, "Y > 0").arrived.any()
