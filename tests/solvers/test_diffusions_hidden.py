"""What samples of the coefficients would miss: narrow features, far wells, narrow targets and quiet points."""

import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats

import kolmogorov as kg
from kolmogorov.integrators import RoundingError
from kolmogorov.solvers.diffusions import evolution

UNIT = {"domain": {"X": (0, 1)}}
PLACE, WIDTH = 0.637, 3e-4
GRID = np.union1d(np.linspace(0, 1, 20_001), PLACE + WIDTH * np.linspace(-8, 8, 40_001))
OFFSET = (GRID - PLACE) / WIDTH
BELL = np.exp(-(OFFSET**2))
LOGISTIC_MEAN = 91.818017  # From the backward equation in log N, at t = 5.


def line(drift=0, noise="sqrt(2)", start=0.1, **rest):
    return kg.Diffusion(drift={"X": drift}, noise={"X": noise}, initial={"X": start}, **rest)


def plane(drifts, noises, start, **rest):
    tables = (dict(zip("XY", values, strict=True)) for values in (drifts, noises, start))
    return kg.Diffusion(**dict(zip(("drift", "noise", "initial"), tables, strict=True)), **rest)


def barrier(height, width=WIDTH, place=PLACE, name="X"):
    """The drift of the potential height·exp(-((x - place)/width)²), in kT for a diffusivity of 1."""
    return f"{2 * height / width**2}*({name} - {place})*exp(-(({name} - {place})/{width})^2)"


def integral(values, x=GRID):
    return integrate.cumulative_trapezoid(values, x, initial=0)


def share_below(point, density, x=GRID):
    masses = integral(density, x)
    return np.interp(point, x, masses) / masses[-1]


def test_the_mean_time_over_a_thin_barrier():
    times = integral(np.exp(8 * BELL) * integral(np.exp(-8 * BELL)))
    mean = times[-1] - np.interp(0.1, GRID, times)
    assert kg.first_passage(line(barrier(8), **UNIT), "X >= 1").mean() == pytest.approx(mean, rel=1e-5)


def test_a_membrane_holds_the_mass_back():
    assert kg.solve(line(barrier(30), **UNIT), 0.3)[0].probability("X > 0.65") < 1e-5


@pytest.mark.parametrize(
    ("drift", "noise", "density"),
    [
        (barrier(-8), "sqrt(2)", np.exp(8 * BELL)),
        (0, f"1 - 0.99*exp(-((X - {PLACE})/{WIDTH})^2)", (1 - 0.99 * BELL) ** -2),
        (0, f"1 + 9/(1 + ((X - {PLACE})/{WIDTH})^4)", (1 + 9 / (1 + OFFSET**4)) ** -2),
        (f"(abs(X - {PLACE}) < {WIDTH})/{WIDTH}", "sqrt(2)", np.exp(np.clip(OFFSET, -1, 1))),
    ],
    ids=["well", "dip in the noise", "bump in the noise", "two jumps"],
)
def test_narrow_features_shape_the_stationary_distribution(drift, noise, density):
    found = kg.stationary(line(drift, noise, **UNIT))
    assert found.cdf(0.5) == pytest.approx(share_below(0.5, density), abs=1e-5)


def test_a_narrow_well_in_the_plane():
    found = kg.stationary(plane([barrier(-8), "-Y"], ["sqrt(2)", 1], [0.1, 0], **UNIT), tol=1e-2)
    assert found.probability("X < 0.5") == pytest.approx(share_below(0.5, np.exp(8 * BELL)), abs=1e-2)


def test_a_thin_ridge_across_the_axes_is_refused():
    ridge = barrier(30, name="X + Y")
    with pytest.raises(kg.SolverError, match="narrow feature"):
        kg.solve(plane([ridge, ridge], [1, 1], [0, 0]), 0.3)


def test_a_far_narrow_well_takes_its_share():
    x = np.union1d(np.linspace(-12, 20, 20_001), np.linspace(11.9, 12.1, 20_001))
    density = np.exp(-(x**2) / 2 + 77 * np.exp(-(((x - 12) / 0.01) ** 2)))
    found = kg.stationary(line("-X + " + barrier(-77, 0.01, 12), start=0))
    assert found.cdf(6) == pytest.approx(share_below(6, density, x), abs=1e-5)


def test_a_well_that_pilot_paths_never_reach():
    x = np.linspace(-3, 3, 20_001)
    density = np.exp((x**2 / 2 - x**4 / 4 + 0.02 * x) / 0.01)
    found = kg.stationary(plane(["X - X^3 + 0.02", "-Y"], ["sqrt(0.02)", 1], [-1, 0]), tol=1e-2)
    assert found.probability("X < 0") == pytest.approx(share_below(0, density, x), abs=1e-2)


@pytest.mark.parametrize("drift", ["exp(-X/100)", "1 - X/300"])
def test_paths_come_back_once_the_drift_fades(drift):
    assert kg.first_passage(line(drift, 1, 1), "X <= 0").probability == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("until", "place"),
    [
        ("abs(X - 37.3) <= 1e-4", 37.2999),
        ("(X - 7.3)^2 == 0", 7.3),
        ("exp(-((X - 7.3)/0.001)^2) > exp(-1)", 7.299),
        ("X^2 - 14.6*X + 53.29 <= 1e-4", 7.29),
    ],
)
def test_narrow_targets_are_found(until, place):
    assert kg.first_passage(line(1, 1, 0), until).mean() == pytest.approx(place, rel=1e-5)


def test_a_target_that_bounds_cannot_decide_is_refused():
    with pytest.raises(kg.SolverError, match="Cannot tell whether"):
        kg.first_passage(line(1, 1, 0), "X*(4 - X) >= 4")


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (line("X*(1 - X/100)", "0.2*X", 10), LOGISTIC_MEAN),
        (line("(X - 7)*(1 + (X - 7)/100)", "0.2*(X - 7)", -3), 7 - LOGISTIC_MEAN),
        (line("X*(1 - X/100)", "0.2*X", 0), 0),
    ],
)
def test_a_point_without_drift_and_noise_needs_no_domain(model, mean):
    assert kg.solve(model, 5).mean("X")[0] == pytest.approx(mean, rel=1e-5)


def test_such_a_point_keeps_what_reaches_it_through_a_restart():
    feller = line(0, "sqrt(abs(X))", 1)
    restarted = feller.starting_from(kg.solve(feller, 1)[0])
    assert kg.solve(restarted, 1)[0].probability("X == 0") == pytest.approx(np.exp(-1), abs=1e-5)


def test_a_quiet_line_is_crossed_where_the_drift_turns():
    # The mean of X grows at the rate 1 - 4t.
    model = plane(["1 - Y/5", 20], ["0.3*X", 1], [1, 0])
    assert kg.solve(model, 1, tol=1e-2).mean("X")[0] == pytest.approx(0, abs=1e-2)


def test_quiet_curves_and_cut_circles_are_refused_in_the_long_run():
    gap = "(1 - X^2 - Y^2)"
    with pytest.raises(kg.SolverError, match="across the curve"):
        kg.stationary(plane([f"-X*{gap}^2", f"-Y*{gap}^2"], [gap, gap], [0.1, 0]))
    with pytest.raises(kg.SolverError, match="never crosses"):
        kg.stationary(line("sin(2*X)", "sin(X)", 1, domain={"X": (0, "2*pi")}, boundaries={"X": "periodic"}))


@pytest.mark.parametrize(
    ("model", "until", "rate", "within_two"),
    [
        (line(-1, 1, 3), "X <= 0", 0.5, "X <= 2"),
        (line(3e-15, 1e-15, 0), "X >= 1e-15", 4.5, "X >= 1e-15/3"),
        (line("-X/2", "X", 20), "X <= 1", 0.5, "log(X) <= 2"),
        (line("3*X/2", "X", 0.1), "X >= 1", 0.5, "log(X) >= -2"),
    ],
)
def test_yaglom_limits_at_the_edge_of_a_continuous_spectrum(model, until, rate, within_two):
    found = kg.quasi_stationary(model, until)
    assert found.decay_rate == pytest.approx(rate, rel=1e-5)
    assert found.probability(within_two) == pytest.approx(stats.gamma(2).cdf(2), abs=1e-5)


def test_a_mode_below_the_edge_wins():
    # The Pöschl–Teller well: the mode decays at (1 - k²)/2, and vanishes where tanh(x) = -k.
    found = kg.quasi_stationary(line("-tanh(X)", 1, 3), "X <= -1")
    assert found.decay_rate == pytest.approx((1 - np.tanh(1) ** 2) / 2, rel=1e-5)


def test_a_heavy_start_has_another_limit():
    with pytest.raises(kg.SolverError, match="tail of its start"):
        kg.quasi_stationary(line(-1, 1, stats.expon(0, 3)), "X <= 0")


@pytest.mark.parametrize("unit", [1e-30, 1e15])
def test_a_start_at_zero_in_any_units(unit):
    model = line("-X", unit, 0)
    assert kg.solve(model, 1)[0].var("X") / unit**2 == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-4)
    assert kg.stationary(model).var("X") / unit**2 == pytest.approx(0.5, rel=1e-4)


def test_rounding_in_the_time_steps_is_told_in_the_users_tolerance(monkeypatch):
    def drowned(*arguments, **options):
        raise RoundingError("Give a larger tol, such as 3e-06.")

    monkeypatch.setattr(evolution, "propagate", drowned)
    with pytest.raises(kg.SolverError, match="no room within tol=1e-05"):
        kg.solve(line(), 1)


def started(drift, noise, start):
    return kg.Diffusion(drift={"X": drift}, noise={"X": noise}, initial={"X": start})


@pytest.mark.parametrize(
    ("model", "until", "order", "truth"),
    [
        # Given arrival, the start is tilted by exp(-2 drift x), and the mean time is its mean over the drift.
        (started("1", "1", stats.gamma(30)), "X <= 0", 1, 10),
        (started("1", "1", stats.gamma(8)), "X <= 0", 1, 8 / 3),
        (started("5", "1", stats.norm(12, 1)), "X <= 0", 1, 0.409179),
        (started("-1", "1", stats.pareto(2.5)), "X <= 0", 2, 20 / 3),
        (started("-1", "1", stats.pareto(1.5)), "X <= 0", 1, 3),
        (started("X - X^3", "0.1", stats.norm(0.7, 0.1)), "X >= 1", 1, 1.62816e14),
    ],
)
def test_a_moment_that_rests_on_the_tail_of_a_random_start_is_right_or_flagged(model, until, order, truth):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = kg.first_passage(model, until).moment(order)
        except kg.SolverError as refusal:
            assert "start is known only" in str(refusal)  # noqa: PT017
            return
    flagged = any("could change the m" in str(warning.message) for warning in caught)
    assert flagged or found == pytest.approx(truth, rel=1e-5)


def test_a_fairly_rare_arrival_from_a_random_start_needs_no_warning():
    found = kg.first_passage(started("1", "1", stats.gamma(4)), "X <= 0")
    assert found.probability == pytest.approx(3.0**-4, rel=1e-5)
    assert found.mean() == pytest.approx(4 / 3, rel=1e-5)


def test_a_start_with_heavy_tails_is_followed():
    found = kg.solve(started("-X", "1", stats.cauchy()), 1)[0]
    x = np.array([0, 1, 5, 40])
    truth = special.voigt_profile(x, np.sqrt(-np.expm1(-2) / 2), np.exp(-1))
    assert found.pdf(x) == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("t", [1e-11, 1e-9, 1e-8, 3e-8, 1e-6])
@pytest.mark.parametrize("until", ["X >= 1", "X <= 0"])
def test_a_thin_layer_just_after_a_start_with_density_at_the_target(t, until):
    passage = kg.first_passage(line(noise=1, start=stats.uniform(), domain={"X": (0, 1)}), until)
    assert passage.cdf(t) == pytest.approx(np.sqrt(2 * t / np.pi), abs=1e-5)
