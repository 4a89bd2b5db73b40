import pickle

import numpy as np
import pytest
from scipy import special, stats

import kolmogorov as kg

HALF = {"X": (0, np.inf)}


def line(drift=0, noise=1, start=1, **rest):
    return kg.Diffusion(drift={"X": drift}, noise={"X": noise}, initial={"X": start}, **rest)


@pytest.mark.parametrize(
    ("drift", "noise", "rule"),
    [
        (0, 1, "reflecting"),
        ("X", "sqrt(X)", "absorbing"),
        ("0.4 - X", "sqrt(X)", "reflecting"),
        ("0.5 - X", "sqrt(X)", "unreachable"),
        (-1, "sqrt(X)", "absorbing"),
        ("X", "X", "unreachable"),
        (0, "X^0.75", "absorbing"),
        (0, "X^0.25", "absorbing"),
        ("1/X", 1, "unreachable"),
        ("0.25/X", 1, "reflecting"),
        (-1, "X", "absorbing"),
        ("-X", 0, "unreachable"),
    ],
)
def test_boundaries_follow_fellers_classification(drift, noise, rule):
    assert line(drift, noise, domain=HALF).boundaries["X"] == (rule, "unreachable")


def test_a_stratonovich_equation_gains_its_drift():
    model = kg.Diffusion(
        drift={"X": 0, "Y": 0},
        noise={"X": ["X*Y", "1"], "Y": ["X", "Y^2"]},
        initial={"X": 2, "Y": 3},
        calculus="stratonovich",
    )
    drift, covariance = model.coefficients(np.array([2.0, 3.0]))
    assert np.allclose(drift, [(6 * 3 + 2 * 2) / 2, (6 * 1 + 9 * 6) / 2])
    assert np.allclose(covariance, [[37, 21], [21, 85]])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: line(covariance={"X": 1}), "Both noise and covariance"),
        (lambda: kg.Diffusion(drift={"X": 0}, initial={"X": 0}), "needs noise"),
        (
            lambda: kg.Diffusion(
                drift={"X": 0}, covariance={"X": 1}, initial={"X": 0}, calculus="stratonovich"
            ),
            "noise matrix",
        ),
        (lambda: line(start=-1, domain=HALF), "X=-1, outside"),
        (lambda: line(start=stats.norm(), domain=HALF), "reaches X="),
        (lambda: line(domain={"X": (2, 0)}), "low < high"),
        (lambda: line(domain={"X^2": (0, 4)}), "linear expression"),
        (lambda: line(0, "sqrt(X)", domain=HALF, boundaries={"X": "reflecting"}), "cannot be reflecting"),
        (lambda: line(1, "sqrt(X)", domain=HALF, boundaries={"X": "absorbing"}), "never reaches"),
        (lambda: line(domain=HALF, boundaries={"X": ("auto", "absorbing")}), "infinitely far"),
        (lambda: line(domain=HALF, boundaries={"X": "periodic"}), "two finite ends"),
        (lambda: line(domain=HALF, boundaries={"X": "sticky"}), "'absorbing', 'reflecting'"),
        (lambda: kg.example("noisy_sir", S=0.95), "S \\+ I"),
        (lambda: kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 0, "Y": 0}), "lacks Y"),
    ],
)
def test_a_wrong_model_is_refused(make, words):
    with pytest.raises(kg.ModelError, match=words):
        make()


def test_replace_moves_the_domain_and_the_rules():
    assert kg.example("noisy_sis", N=50).domain["I"] == (0, 50)
    assert pickle.loads(pickle.dumps(kg.example("kimura", v=0.001))).boundaries["X"] == (
        "reflecting",
        "absorbing",
    )


def test_the_diffusion_of_sir_lives_on_its_triangle():
    model = kg.example("sir").diffusion()
    walls = {str(wall): wall.rule for wall in model.finite_boundaries}
    assert walls == {"S = 0": "absorbing", "I = 0": "absorbing", "S + I = 100": "reflecting"}
    drift, covariance = model.coefficients(np.array([50.0, 10.0]))
    assert np.allclose(drift, [-10, 0])
    assert np.allclose(covariance, [[10, -10], [-10, 20]])
    assert "noise of I: [sqrt(beta*S*I/N), -sqrt(gamma*I)]" in repr(model)
    assert model.replace(N=300).domain["S + I"][1] == 300


@pytest.mark.parametrize(
    ("name", "values", "key", "top"),
    [
        ("sis", {"N": 12345}, "I", 12345),
        ("logistic_a", {}, "X", np.inf),
        ("logistic_b", {"K": 700}, "X", 1400),
        ("predator_prey", {}, "n + m", 200),
        ("telegraph", {}, "G", 1),
    ],
)
def test_a_chains_diffusion_stops_where_its_events_do(name, values, key, top):
    assert kg.example(name, **values).diffusion().domain[key][1] == top


def test_conserved_totals_become_definitions():
    model = kg.Chain(["S -> I; S*I/20", "I -> S; I/2"], initial={"S": 15, "I": 5}).diffusion()
    assert model.variables == ("S",)
    assert model.boundaries["S"] == ("reflecting", "absorbing")
    assert kg.solve(model, 1).mean("S + I") == pytest.approx(20)


def test_a_rate_that_is_a_function_is_read_or_refused():
    def chain(rate):
        return kg.Chain([kg.Event({"X": 1}, rate), "X -> ; X"], initial={"X": 1})

    assert str(chain(lambda X: 2 * np.exp(-X)).diffusion().drift["X"]) == "2*exp(-X) - X"
    with pytest.raises(kg.ModelError, match="as text"):
        chain(lambda X: special.j0(X) ** 2).diffusion()


def test_a_start_between_counts_survives_later_changes():
    assert kg.example("sis").diffusion().replace(I=2.5).replace(beta=2).initial_values() == [2.5]


def test_a_removed_variable_leaves_the_whole_triangle():
    chain = kg.Chain(["S -> I; S*I/10", "I -> R; I"], initial={"S": 20, "I": 2, "R": 0})
    assert [str(wall) for wall in chain.diffusion().finite_boundaries] == ["S = 0", "I = 0", "S + I = 22"]


@pytest.mark.parametrize(
    "pulse",
    ["(5 <= t < 6)", "exp(-(t - 50)^2)", "(t > 2e6)", "(0.5 < mod(t, 7) < 0.501)", "max(0, -sin(t/1e4))"],
)
def test_the_region_and_its_walls_heed_a_pulse_at_any_time(pulse):
    model = kg.Chain([f"-> X; 50*{pulse}", "X -> ; 0.1*X"], initial={"X": 20}).diffusion()
    assert model.domain["X"] == (0, np.inf)
    assert model.boundaries["X"] == ("reflecting", "unreachable")


def test_a_pulse_lifts_a_diffusion_above_its_start():
    model = kg.Chain(["X -> 2 X; X*(5 <= t < 6)", "X -> ; 0.1*X"], initial={"X": 20}).diffusion()
    mean = 20 * np.exp(1 - 0.6)
    assert kg.solve(model, 6).mean() == pytest.approx([mean], rel=1e-5)
