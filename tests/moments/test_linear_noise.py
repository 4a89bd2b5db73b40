import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import kolmogorov as kg

CLOSED_SIS = kg.Chain(["S + I -> 2 I; S*I/100", "I -> S; 0.5*I"], initial={"S": 98, "I": 2})
RATES = st.floats(0.2, 3)


@settings(max_examples=6)
@given(RATES, RATES, RATES, RATES)
def test_linear_rates_give_the_exact_mean_and_covariance(k, a, b, d):
    events = [f"-> 2 X; {k}*(1 + sin(t))", f"X -> Y; {a}*X", f"Y -> X; {b}*Y", f"Y -> ; {d}*Y"]
    model = kg.Chain(events, initial={"X": stats.binom(4, 0.3), "Y": 2})
    exact, normal = kg.solve(model, [0, 1.5]), kg.linear_noise(model, [0, 1.5])
    assert normal.mean() == pytest.approx(exact.mean(), rel=1e-7)
    assert normal.cov() == pytest.approx(exact.cov(), abs=1e-6)


def test_ornstein_uhlenbeck_is_exact():
    times = np.array([0.01, 1, 30])
    found = kg.linear_noise(kg.example("ornstein_uhlenbeck"), times)
    assert found.mean("X") == pytest.approx(2 * np.exp(-times), abs=1e-9)
    assert found.var("X") == pytest.approx(-np.expm1(-2 * times) / 2, rel=1e-8)


@pytest.mark.parametrize("values", [{}, {"Omega": 1000, "lam": 1.3, "alpha": 0.7, "beta": 2, "gamma": 0.9}])
def test_open_sis_matches_its_closed_form(values):
    model = kg.example("open_sis", **values)
    omega, lam, nu, alpha, beta, gamma = map(
        model.parameters.get, ["Omega", "lam", "nu", "alpha", "beta", "gamma"]
    )
    c = alpha + gamma + nu
    ss = c * (alpha**2 + gamma * (lam - nu) + nu * (lam + nu) + alpha * (lam + 2 * nu)) / (gamma * (lam - nu))
    ii = c**2 * (alpha + lam + nu) / (gamma * (alpha + nu))
    law = kg.linear_noise(model)
    assert law.mean() == pytest.approx(omega * c / beta * np.array([1, (lam - nu) / (alpha + nu)]), rel=1e-12)
    assert law.cov() == pytest.approx(omega / beta * np.array([[ss, -c], [-c, ii]]), rel=1e-11)


def test_it_comes_closer_to_the_chain_as_the_system_grows():
    models = [kg.example("sis", N=n, I=n // 4) for n in (250, 1000, 4000)]
    gaps = np.array([kg.distance(kg.solve(m, 5)[0], kg.linear_noise(m, 5)[0]) for m in models])
    assert gaps[:-1] / gaps[1:] == pytest.approx(2, abs=0.1)


def test_the_circuits_cross_covariance_spectrum_and_period():
    law = pickle.loads(pickle.dumps(kg.linear_noise(kg.example("rlc_circuit"))))
    ahead = linalg.expm(np.array([[0, 1], [-1, -0.5]]) * 2) / 4
    assert law.cross_covariance([2, -2, 0]) == pytest.approx(np.array([ahead, ahead.T, np.eye(2) / 4]))
    omega = np.array([0, 0.5, 1, 7])
    assert law.spectrum(omega, "Q") == pytest.approx(0.25 / ((1 - omega**2) ** 2 + omega**2 / 4))
    assert law.marginal("I").spectrum(omega)[:, 0, 0] == pytest.approx(omega**2 * law.spectrum(omega, "Q"))
    transform = integrate.quad_vec(lambda tau: law.cross_covariance(tau) * np.exp(-0.5j * tau), -80, 80)[0]
    assert law.spectrum(0.5) == pytest.approx(transform, abs=1e-7)
    assert law.period == pytest.approx(2 * np.pi / np.sqrt(15 / 16))


@pytest.mark.parametrize("model", [kg.example("sis"), kg.example("rlc_circuit", R=2), CLOSED_SIS])
def test_real_eigenvalues_give_no_period(model):
    assert kg.linear_noise(model).period is None


def test_a_conserved_total_stays_fixed():
    law = kg.linear_noise(CLOSED_SIS)
    assert law.cov() == pytest.approx(np.array([[50, -50], [-50, 50]]))
    assert law.cross_covariance(2) == pytest.approx(law.cov() / np.e)
    assert law.eigenvalues == pytest.approx([-0.5])
    assert kg.linear_noise(CLOSED_SIS, 10).probability("S + I == 100") == [1]


def test_a_random_total_spreads_the_equilibrium():
    model = kg.Chain(["A -> B; A", "B -> A; 3*B"], initial={"A": stats.poisson(40), "B": 0})
    law = kg.linear_noise(model)
    assert law.cov() == pytest.approx(np.diag([30, 10]), abs=1e-10)
    assert law.cross_covariance(100)[0, 0] == pytest.approx(40 * 0.75**2)


def test_a_total_that_a_diffusion_conserves_is_found():
    model = kg.Diffusion(
        drift={"A": "B - A", "B": "A - B"}, noise={"A": ["1"], "B": ["-1"]}, initial={"A": 3, "B": 1}
    )
    assert kg.linear_noise(model).cov() == pytest.approx(np.array([[1, -1], [-1, 1]]) / 4)


def test_an_event_that_is_switched_off_breaks_no_conservation():
    model = kg.Chain(["A -> B; A", "B -> A; B", "B -> ; d*B"], initial={"A": 8, "B": 0}, parameters={"d": 0})
    assert kg.linear_noise(model).var("A") == pytest.approx(2)


def test_the_start_picks_the_equilibrium():
    means = [kg.linear_noise(kg.example("double_well", X=x)).mean() for x in (-1e-3, 0.45, 30)]
    assert means == pytest.approx([-1, 1, 1])


def test_rates_given_as_functions_agree_with_expressions():
    events = [kg.Event({"I": 1}, lambda I: I * (100 - I) / 100), kg.Event({"I": -1}, lambda I: 0.5 * I)]
    model = kg.Chain(events, initial={"I": 2})
    assert kg.linear_noise(model, 10).var() == pytest.approx(kg.linear_noise(kg.example("sis"), 10).var())
    assert kg.linear_noise(model).var() == pytest.approx(50, rel=1e-9)


def test_a_stiff_enzyme_that_runs_out_stays_cheap():
    model = kg.example("michaelis_menten")
    found = kg.linear_noise(model, 50)
    assert found.var("P") == pytest.approx(found.mean("P") * (1 - found.mean("P") / 100), rel=1e-3)
    assert found.work["steps"] < 5000


def test_a_pulse_and_a_timed_reset():
    model = kg.Chain(
        ["-> X; 1e5*(t >= 4)*(t < 4.001)"], initial={"X": 0}, resets=[kg.Reset("t >= 5", {"X": "floor(X/3)"})]
    )
    found = kg.linear_noise(model, [4.5, 9])
    assert found.mean("X") == pytest.approx([100, 33])
    assert found.var("X") == pytest.approx([100, 100 / 9])


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (kg.example("brusselator", alpha=3), r"0\.5\+0\.866025i, 0\.5-0\.866025i"),
        (kg.example("noisy_lotka_volterra"), r"\+1i"),
        (kg.example("sis", I=0), r"eigenvalues are 0\.5"),
        (kg.example("sir"), "eigenvalues are 0, -0.6"),
        (kg.example("linear_birth_death"), "without bound"),
        (kg.example("poisson"), "eigenvalues are 0"),
        (kg.example("kimura"), "eigenvalues are 0"),
        (kg.Diffusion(drift={"X": "-X^3"}, noise={"X": "1"}, initial={"X": 1}), "eigenvalues"),
        (kg.example("seasonal_sis"), "Give times"),
    ],
)
def test_without_a_stable_equilibrium_it_raises(model, words):
    with pytest.raises(kg.SolverError, match=f"no stable equilibrium.*{words}"):
        kg.linear_noise(model)


def test_what_has_no_linear_noise_is_refused():
    with pytest.raises(kg.SolverError, match="jumps with the state"):
        kg.linear_noise(kg.Chain(["-> X; 1 + 3*(X > 5)"], initial={"X": 0}), 10)
    with pytest.raises(kg.SolverError, match="random time"):
        kg.linear_noise(kg.Chain(["-> X; 1"], initial={"X": 0}, resets=[kg.Reset("X > 5", {"X": 0})]), 10)
    with pytest.raises(kg.ModelError, match="positive semi-definite"):
        kg.linear_noise(kg.Diffusion(drift={"X": "-1"}, covariance={"X": "X"}, initial={"X": 1}), 3)
    with pytest.raises(kg.InputError, match="Give times"):
        kg.linear_noise(kg.example("sis"), start=3)
    with pytest.raises(kg.InputError, match="cannot be a start"):
        kg.example("sis").starting_from(kg.linear_noise(kg.example("sis")))


def test_a_rare_form_of_a_conserved_total_keeps_its_digits():
    model = kg.Chain(
        ["A -> B; A", "B -> A; B", "B -> C; 1e-9*B", "C -> B; C"], initial={"A": 0, "B": 0, "C": 1e6}
    )
    share = 1e-9 / (2 + 1e-9)
    assert kg.linear_noise(model).var("C") == pytest.approx(1e6 * share * (1 - share), rel=1e-9)


def test_covariances_that_cancel_to_zero_do_not_stall_a_stiff_cascade():
    steps = [f"X{k} -> X{k + 1}; {10 ** (k % 5)}*X{k}" for k in range(11)]
    found = kg.linear_noise(kg.Chain(["-> X0; 10", *steps], initial={f"X{k}": 0 for k in range(12)}), 30)
    assert found.cov()[0] == pytest.approx(np.diag(found.mean()[0]), abs=1e-6)
    assert found.work["steps"] < 10_000
