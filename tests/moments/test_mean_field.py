import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import kolmogorov as kg


def arrivals(rate, **options):
    return kg.Chain([kg.Event({"X": 1}, rate)], initial={"X": 0}, **options)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, None, 1e-10])
def test_the_logistic_curve_is_within_the_stated_error(tol):
    times = np.array([25, 0, 3, 3, 10.0])
    exact = 50 / (1 + 24 * np.exp(-times / 2))
    path = kg.mean_field(kg.example("sis"), times, tol=tol)
    assert (np.abs(path.mean("I") / exact - 1) <= 2 * path.error + 1e-13).all()
    assert path.error.max() <= (tol or 1e-8)


def test_the_result_reads_as_a_solution_and_says_what_its_error_means():
    path = pickle.loads(pickle.dumps(kg.mean_field(kg.example("sir"), [1, 4])))
    assert path.mean("S*I") == pytest.approx(path.mean("S") * path.mean("I"))
    assert not path.var("I").any()
    assert "not against the model's distribution" in repr(path)
    assert "not against the model's distribution" in repr(path.at(4))


def test_the_mean_of_sis_stays_below_the_ode():
    sis, times = kg.example("sis"), np.arange(1, 26)
    assert (kg.solve(sis, times).mean("I") < kg.mean_field(sis, times).mean("I")).all()


def test_robertsons_stiff_problem():
    events = ["A -> B; 0.04*A", "B -> C; 3e7*B*B/N", "B -> A; 1e4*B*C/N"]
    model = kg.Chain(events, initial={"A": "N", "B": 0, "C": 0}, parameters={"N": 1e9})
    known = [0.7158270687, 9.185534765e-6, 0.2841637457]
    assert kg.mean_field(model, 40).mean()[0] / 1e9 == pytest.approx(known, rel=1e-8)


def test_a_stiff_path_that_has_settled_before_a_switch_stays_cheap():
    model = kg.Chain(["-> X; 1e6*(1 + 1e-13*(t > 1))", "X -> ; 1e5*X"], initial={"X": 0})
    path = kg.mean_field(model, 100)
    assert path.mean("X") == pytest.approx(10)
    assert path.work["steps"] < 5000


def test_a_population_that_dwindles_and_grows_back_keeps_its_digits():
    model = kg.Chain(["X -> ; X*(t < 80)", "-> X; X*(t >= 80)"], initial={"X": 7})
    assert kg.mean_field(model, [80, 160]).mean("X") == pytest.approx([7 * np.exp(-80), 7], rel=1e-7, abs=0)
    deeper = kg.Chain(["X -> ; X*(t < 400)", "-> X; X*(t >= 400)"], initial={"X": 7})
    with pytest.raises(kg.SolverError, match="grow again"):
        kg.mean_field(deeper, 800, tol=1e-4)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("5000*(t >= 40)*(t < 40.001)", 5),
        ("1e4*exp(-((t - 40)/1e-4)^2)", np.sqrt(np.pi)),
        ("100*(mod(t, 10) < 0.01)", 10),
        (lambda t: 5.0 * (abs(t - 33.3) < 0.5), 5),
    ],
)
def test_no_pulse_is_stepped_over(rate, total):
    assert kg.mean_field(arrivals(rate), 100).mean("X") == pytest.approx(total, rel=1e-8)


def test_a_pulse_that_the_state_places_is_seen():
    model = kg.Chain(["-> Y; 0.5", "-> X; 5000*(t >= Y)*(t < Y + 0.0005)"], initial={"X": 0, "Y": 10})
    assert kg.mean_field(model, 100).mean("X") == pytest.approx(5, rel=1e-8)


def test_a_later_start_and_a_random_one():
    model = arrivals("t").replace(X=stats.poisson(4))
    assert kg.mean_field(model, [2, 4], start=2).mean("X") == pytest.approx([4, 10])
    restarted = arrivals("3").starting_from(kg.solve(arrivals("3"), 1)[0])
    assert kg.mean_field(restarted, 1).mean("X") == pytest.approx(6)


def test_resets_are_honoured():
    timed = arrivals("10", resets=[kg.Reset("t >= 5", {"X": "X - 20"})])
    assert kg.mean_field(timed, [4, 5, 6]).mean("X") == pytest.approx([40, 30, 40])
    harvest = arrivals("10", resets=[kg.Reset("X >= 20", {"X": 0})])
    assert kg.mean_field(harvest, [1, 7.5]).mean("X") == pytest.approx([10, 15])


def test_a_limit_that_is_not_reached_changes_nothing():
    assert kg.mean_field(arrivals("3", limits={"X": 20}), 5).mean("X") == pytest.approx(15)


def test_a_diffusion_follows_its_ito_drift():
    growth = {"drift": {"X": "0.5*X"}, "noise": {"X": "0.4*X"}, "initial": {"X": 1}}
    assert kg.mean_field(kg.Diffusion(**growth), 2).mean("X") == pytest.approx(np.exp(1))
    other = kg.Diffusion(**growth, calculus="stratonovich")
    assert kg.mean_field(other, 2).mean("X") == pytest.approx(np.exp(1.16))


def test_a_periodic_variable_wraps_and_a_wall_is_refused():
    ring = {"drift": {"X": "1"}, "noise": {"X": "1"}, "initial": {"X": 0.5}, "domain": {"X": (0, 2)}}
    assert kg.mean_field(kg.Diffusion(**ring, boundaries={"X": "periodic"}), 5).mean() == pytest.approx(1.5)
    with pytest.raises(kg.SolverError, match="crosses the boundary"):
        kg.mean_field(kg.Diffusion(**ring), 5)


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (arrivals("3", limits={"X": 20}), kg.SolverError, "limit of X"),
        (arrivals("1 + X^2"), kg.SolverError, "explodes"),
        (arrivals("3 - t"), kg.ModelError, "cannot be negative"),
        (arrivals(lambda X: [1, 2, 3][X]), kg.SolverError, "between whole counts"),
        (arrivals("3", resets=[kg.Reset("X == 5", {"X": 0})]), kg.SolverError, ">="),
        (kg.Chain(["X -> ; 2"], initial={"X": 5}), kg.ModelError, "make X negative"),
        (kg.Chain(["-> X; 1", "X -> ; 2*(X > 0)"], initial={"X": 5}), kg.SolverError, "sticks to a switch"),
        (arrivals("1").discrete(0.1), kg.InputError, "continuous time"),
        (kg.Chain.from_matrix([[-2, 2], [1, -1]], initial=0), kg.InputError, "as events"),
        ("sis", kg.InputError, "example"),
    ],
)
def test_what_the_ode_cannot_stand_for_is_refused(model, error, words):
    with pytest.raises(error, match=words):
        kg.mean_field(model, 10)


def test_a_chaotic_path_is_refused_once_its_digits_are_gone():
    drift = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    lorenz = kg.Diffusion(drift=drift, noise={"x": "1"}, initial={"x": -5, "y": -7, "z": 20})
    with pytest.raises(kg.SolverError, match="only good to"):
        kg.mean_field(lorenz, 30, tol=1e-4)


@pytest.mark.parametrize("approximation", [kg.mean_field, kg.linear_noise])
@pytest.mark.parametrize("rate", ["3*(t > 0)", "3*(t >= 0)", "where(t > 0, 3, 100)"])
def test_a_switch_at_the_start(approximation, rate):
    assert approximation(arrivals(rate), 2).mean("X")[0] == pytest.approx(6, rel=1e-8)


def test_a_trigger_on_what_a_reset_has_set():
    resets = [kg.Reset("t >= 1", {"armed": 1}), kg.Reset("armed > 0.5", {"X": 100})]
    model = kg.Chain(["X -> ; X"], initial={"X": 5, "armed": 0}, resets=resets)
    for approximation in (kg.mean_field, kg.linear_noise):
        assert approximation(model, 2).mean("X")[0] == pytest.approx(100 / np.e, rel=1e-7)


def test_a_stiff_oscillator_agrees_with_scipys_radau():
    stiffness = 300.0
    drift = {"x": "v", "v": f"{stiffness}*(1 - x^2)*v - x"}
    model = kg.Diffusion(drift=drift, noise={"x": 0, "v": 0.01}, initial={"x": 2, "v": 0})

    def slope(t, y):
        return [y[1], stiffness * (1 - y[0] ** 2) * y[1] - y[0]]

    known = integrate.solve_ivp(slope, (0, 600), [2, 0], "Radau", rtol=1e-10, atol=1e-12).y[0, -1]
    assert kg.mean_field(model, 600).mean("x")[0] == pytest.approx(known, rel=1e-7)


@pytest.mark.parametrize("width", [0.01, 5, 20])
@pytest.mark.parametrize("as_text", [True, False])
def test_a_peak_in_the_state_is_not_stepped_over(width, as_text):
    rate = f"exp(-((X - 500)/{width})^2)" if as_text else lambda X: np.exp(-(((X - 500) / width) ** 2))
    model = kg.Chain(["-> X; 1", kg.Event({"Y": 1}, rate)], initial={"X": 0, "Y": 0})
    assert kg.mean_field(model, 1000).mean("Y")[0] == pytest.approx(width * np.sqrt(np.pi), rel=1e-7)


def test_a_dip_in_a_variables_own_rate_delays_it():
    model = kg.Chain(["-> X; 1 - 0.5*exp(-((X - 500)/2)^2)"], initial={"X": 0})
    # The delay is the integral of 1/rate - 1, a geometric series of Gaussian integrals.
    delay = sum(0.5**k * 2 * np.sqrt(np.pi / k) for k in range(1, 60))
    assert kg.mean_field(model, 1000).mean("X")[0] == pytest.approx(1000 - delay, rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "truth"),
    [
        ("10*(X > 50)", 10 * (1 - 2 * np.exp(-5))),
        ("10*max(X - 50, 0)", 500 - 1000 * np.exp(-5) * (6 - np.log(2))),
    ],
)
def test_a_switch_turns_on_a_variable_that_was_zero(rate, truth):
    model = kg.Chain(["-> X; 100", "X -> ; X", f"-> Y; {rate}", "Y -> ; Y"], initial={"X": 0, "Y": 0})
    assert kg.mean_field(model, 5).mean("Y")[0] == pytest.approx(truth, rel=1e-7)


def test_vaccination_that_starts_at_a_threshold():
    events = ["S + I -> 2 I; 0.002*S*I", "I -> ; 0.5*I", "S -> V; 0.1*S*(I > 50)"]
    found = kg.mean_field(kg.Chain(events, initial={"S": 990, "I": 10, "V": 0}), 20)

    def slope(t, y):
        vaccination = 0.1 * y[0] * (y[1] > 50)
        return [-0.002 * y[0] * y[1] - vaccination, 0.002 * y[0] * y[1] - 0.5 * y[1], vaccination]

    truth = integrate.solve_ivp(slope, (0, 20), [990, 10, 0], method="DOP853", rtol=1e-12, atol=1e-11).y[
        2, -1
    ]
    assert found.mean("V")[0] == pytest.approx(truth, rel=1e-7)
