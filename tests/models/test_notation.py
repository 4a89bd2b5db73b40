"""The ways to write a model: mass action, spellings, pandas Series and SciPy's newer distributions."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import kolmogorov as kg

MICRO, MU = "\u00b5", "\u03bc"


def dimers(**options):
    return kg.Chain(
        ["2 A <-> B; kf, kr"],
        parameters={"kf": 0.01, "kr": 0.3},
        initial={"A": 40, "B": 0},
        kinetics="mass_action",
        **options,
    )


def exact_dimers(t, kf=0.01):
    b = np.arange(21)
    rates = np.diag([kf * math.comb(40 - 2 * k, 2) for k in b[:-1]], -1) + np.diag(0.3 * b[1:], 1)
    return linalg.expm(t * (rates - np.diag(rates.sum(axis=0))))[:, 0]


def test_mass_action_matches_the_dense_exponential():
    found = kg.solve(dimers(), [3])[0].marginal("B").pmf(np.arange(21))
    assert np.abs(found - exact_dimers(3)).sum() < 1e-10


def test_mass_action_is_applied_once_through_replace_and_saving(tmp_path):
    kg.save(kg.solve(dimers().replace(kf=0.02), [1]), tmp_path / "s.npz")
    again = kg.solve(kg.load(tmp_path / "s.npz").model.replace(kr=0.3), [3])
    assert again.mean("B")[0] == pytest.approx(exact_dimers(3, 0.02) @ np.arange(21), rel=1e-9)


def test_mass_action_in_a_model_file(tmp_path):
    text = 'kinetics = "mass_action"\ninitial = {A = 40, B = 0}\n[events]\nbinding = "2 A ⇌ B; 0.01, 0.3"\n'
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    model = kg.load_model(tmp_path / "m.toml")
    assert list(model.events) == ["binding forward", "binding backward"]
    assert kg.solve(model, [3]).mean("B")[0] == pytest.approx(exact_dimers(3) @ np.arange(21), rel=1e-9)


@given(st.integers(0, 4), st.integers(0, 3), st.integers(0, 30), st.integers(0, 30), st.booleans())
def test_mass_action_counts_the_ways_to_choose(needs_a, needs_b, a, b, as_function):
    constant = (lambda k: k + 1) if as_function else "k + 1"
    event = kg.Event(f"{needs_a} A + {needs_b} B -> {needs_b} B + C", constant)
    model = kg.Chain([event], parameters={"k": 2}, initial={"A": a, "B": b, "C": 0}, kinetics="mass_action")
    rate = model.rates[0].at(np.array([[a, b, 0]]))[0]
    assert rate == pytest.approx(3 * math.comb(a, needs_a) * math.comb(b, needs_b), rel=1e-14)


@pytest.mark.parametrize(
    ("constant", "value"),
    [
        ("3 − 1", 2),
        ("3–1", 2),
        ("1≤2", 1),
        ("not(0)", 1),
        ("2*not(0)", 2),
        ("(0)or(1)", 1),
        ("2^2", 4),
        ("4/2", 2),
        ("1e-1", 0.1),
    ],
)
def test_a_rate_constant_is_multiplied_whole(constant, value):
    model = kg.Chain([f"X -> ; {constant}"], initial={"X": 5}, kinetics="mass_action")
    assert model.rates[0].at(np.array([[5]]))[0] == pytest.approx(5 * value)


def seasonal(t):
    return 1 + math.sin(t)


def test_a_function_as_a_rate_constant_is_traced_and_pickles():
    model = pickle.loads(
        pickle.dumps(kg.Chain([kg.Event("X ->", seasonal)], initial={"X": 9}, kinetics="mass_action"))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = kg.solve(model, [2]).mean("X")[0]
    assert found == pytest.approx(9 * math.exp(-3 + math.cos(2)), rel=1e-7)


def test_a_total_rate_given_as_a_constant_warns():
    start = {"initial": {"S": 9, "I": 1}, "kinetics": "mass_action"}
    with pytest.warns(UserWarning, match="vanishes without S and I"):
        kg.Chain(["S + I -> 2 I; 0.1*S*I"], **start)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        kg.Chain(["S + I -> 2 I; 2/(S + I)"], **start)


@pytest.mark.parametrize("arrow", ["->", "-->", "=>", "→", "⟶"])
@pytest.mark.parametrize("twice", ["2 I", "2I", "2*I", "I + I"])
def test_spellings_of_a_reaction(arrow, twice):
    model = kg.Chain([f"S + I{arrow}{twice}; S*I", f"I {arrow} ∅; I"], initial={"S": 3, "I": 1})
    assert model.changes.tolist() == [[-1, 1], [0, -1]]


@pytest.mark.parametrize("arrow", ["<->", "<-->", "<=>", "⇌", "↔"])
def test_a_reversible_reaction_with_total_rates(arrow):
    model = kg.Chain([f"∅ {arrow} X; max(1, 4), min(X, 2*X)"], initial={"X": 0})
    assert kg.stationary(model).pmf(2) == pytest.approx(stats.poisson(4).pmf(2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: kg.Chain(["A <-> B; 1"], initial={"A": 1, "B": 0}), "a rate for each direction"),
        (lambda: kg.Chain(["A <- B; B"], initial={"A": 1, "B": 0}), "Swap its sides"),
        (lambda: kg.Chain(["A -> B -> ; 1"], initial={"A": 1, "B": 0}), "needs one '->'"),
        (lambda: kg.Chain({"r": "A <-> ; A, 1", "r forward": "-> A; 1"}, initial={"A": 1}), "Rename"),
        (lambda: kg.Chain(["A -> ; 1"], initial={"A": 1}, kinetics="mass action"), "'mass_action'"),
        (lambda: kg.Chain(["999999999 A -> ; 1"], initial={"A": 1}, kinetics="mass_action"), "limit"),
        (lambda: kg.Event("A <-> B", 1), "its own Event"),
        (lambda: kg.Event("A -> B; k", 1), "holds a rate"),
        (lambda: kg.Chain(["-> A; 1"], initial=pd.Series([1, 2], index=["A", "A"])), "'A' twice"),
        (lambda: kg.Chain(["-> A; 1"], initial=pd.Series([1])), "table by name"),
        (lambda: kg.Diffusion(drift={"X": lambda X: -X}, noise={"X": 1}, initial={"X": 0}), "must be text"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(kg.ModelError, match=message):
        build()


def test_an_event_with_written_sides_warns_once_of_an_ignored_catalyst():
    with pytest.warns(UserWarning, match="does not depend on G"):
        model = kg.Chain([kg.Event("G -> G + M", lambda k: k)], parameters={"k": 1}, initial={"G": 1, "M": 0})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.replace(k=2)


def test_series_as_parameters_and_starts(tmp_path):
    row = pd.DataFrame({"d": [0.5], "X": [8]}).iloc[0]
    model = kg.Chain(["X -> ; d*X"], parameters=row[["d"]], initial=row[["X"]])
    kg.save(kg.solve(model, [2]), tmp_path / "s.npz")
    assert kg.solve(kg.load(tmp_path / "s.npz").model, [2]).mean("X")[0] == pytest.approx(8 / math.e)
    decay = kg.Diffusion(drift={"X": "-d*X"}, noise={"X": 1}, parameters=row[["d"]], initial=row[["X"]])
    assert kg.solve(decay, [2]).mean("X")[0] == pytest.approx(8 / math.e, rel=1e-4)


@pytest.mark.parametrize(("declared", "used"), [(MICRO, MU), (MU, MICRO)])
def test_the_micro_sign_is_the_greek_letter(declared, used):
    model = kg.Chain(
        [f"X{used} -> ; {used}*X{used}"],
        parameters={declared: 1},
        initial={f"X{declared}": 10},
        limits={f"X{used}": 20},
        definitions={"twice": f"2*h{used}", f"h{declared}": f"X{used}"},
    ).replace(**{used: 2})
    assert dict(model.parameters) == {declared: 2}
    found = kg.solve(model, [1])[0]
    assert found.mean("twice") == pytest.approx(20 * math.exp(-2))
    assert found.marginal(f"X{used}").pmf(0) == pytest.approx((1 - math.exp(-2)) ** 10)
    assert kg.extinction(model, f"X{used}").mean() == pytest.approx(sum(0.5 / k for k in range(1, 11)))


def test_a_function_finds_a_parameter_with_the_micro_sign():
    model = kg.Chain([kg.Event("X ->", lambda X, μ: μ * X)], parameters={MICRO: 2}, initial={"X": 1})
    assert kg.solve(model, [1]).mean("X")[0] == pytest.approx(math.exp(-2))


def test_names_that_only_look_alike_stay_apart():
    model = kg.Chain([f"-> X; {MICRO} + 10*{MU}"], parameters={MICRO: 1, MU: 2}, initial={"X": 0})
    assert kg.solve(model, [1]).mean("X")[0] == pytest.approx(21)
    with pytest.raises(kg.ModelError, match="no variable or parameter"):
        kg.Chain(["-> X2; X²"], initial={"X2": 0})


def test_a_start_whose_count_is_a_float_can_be_simulated():
    model = kg.Chain(["X -> ; X"], initial={"X": stats.binom(10.0, 0.3)})
    assert kg.validate(model, kg.simulate(model, [0, 1], runs=2000, seed=1), alpha=1e-4).passed


newer_scipy = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


@newer_scipy
@pytest.mark.parametrize(
    ("make", "thinned"),
    [
        (lambda: stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3 / math.e)),
        (lambda: stats.make_distribution(stats.poisson)(mu=4), stats.poisson(4 / math.e)),
    ],
)
def test_newer_distributions_start_a_chain(make, thinned):
    model = kg.Chain(["X -> ; X"], initial={"X": make()})
    counts = np.arange(30)
    assert np.abs(kg.solve(model, [1])[0].pmf(counts) - thinned.pmf(counts)).sum() < 1e-10
    assert kg.linear_noise(model, [1]).var("X")[0] == pytest.approx(thinned.var())
    assert kg.validate(model, kg.simulate(model, [0, 1], runs=2000, seed=1), alpha=1e-4).passed
    assert "start: X=" in repr(model)


@newer_scipy
@pytest.mark.parametrize(
    ("make", "mean", "variance"),
    [
        (lambda: stats.Normal(), 0, 1),
        (lambda: stats.Normal(mu=2, sigma=0.5), 2, 0.25),
        (lambda: stats.Uniform(a=1, b=4), 2.5, 0.75),
        (lambda: 2 * stats.Normal() + 1, 1, 4),
        (lambda: stats.Mixture([stats.Normal(mu=-2, sigma=1), stats.Normal(mu=4, sigma=1)]), 1, 10),
    ],
)
def test_newer_distributions_start_a_diffusion(make, mean, variance, tmp_path):
    model = kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": make()})
    kg.save(kg.solve(model, [1]), tmp_path / "s.npz")
    found = kg.load(tmp_path / "s.npz")[0]
    assert [found.mean("X"), found.var("X")] == pytest.approx([mean, variance + 1], rel=1e-4, abs=1e-4)
    assert kg.simulate(model, [0], runs=4000, seed=1, dt=0.1)["X"].var() == pytest.approx(variance, rel=0.1)


@newer_scipy
def test_a_newer_continuous_distribution_cannot_start_a_chain():
    with pytest.raises(kg.ModelError, match="not a distribution of counts"):
        kg.Chain(["X -> ; X"], initial={"X": stats.exp(stats.Normal())})
