import math

import numpy as np
import pytest
from scipy import special, stats

import kolmogorov as kg

EXACT = ["direct", "first_reaction", "next_reaction"]
ALPHA = 1e-4


def agrees(model, times, runs=4000, **options):
    return kg.validate(model, kg.simulate(model, times, runs=runs, seed=1, **options), alpha=ALPHA).passed


def is_poisson(values, mean):
    """By the exact law of the total, and the variance within five standard errors."""
    total = stats.poisson(mean * len(values))
    spread = 5 * np.sqrt((mean + 2 * mean**2) / len(values))
    return (
        min(total.cdf(values.sum()), total.sf(values.sum() - 1)) > ALPHA and abs(values.var() - mean) < spread
    )


def arrivals(rate, **options):
    return kg.Chain([kg.Event({"X": 1}, rate)], initial={"X": 0}, **options)


@pytest.mark.parametrize("method", EXACT)
def test_exact_methods_follow_the_law(method):
    assert agrees(kg.example("sis"), [5, 10], 10_000, method=method)
    assert agrees(kg.example("open_sir", N=30, S=12, I=4), [1, 3], method=method)
    assert agrees(kg.example("seasonal_sis", N=30), [4, 8], method=method)


@pytest.mark.parametrize("method", EXACT)
def test_many_events(method):
    events = [f"-> X{k % 2}; {k / 100}" for k in range(70)]
    samples = kg.simulate(kg.Chain(events, initial={"X0": 0, "X1": 0}), 1, runs=2000, seed=1, method=method)
    assert is_poisson(samples["X0"], 11.9)
    assert is_poisson(samples["X1"], 12.25)


def test_a_coarse_leap_fails_and_a_fine_one_passes():
    model = kg.example("sis")
    assert not agrees(model, [5, 10], method="leap", dt=1)
    assert agrees(model, [5, 10], 2000, method="leap", dt=0.01)


def test_leaps_stay_among_the_states():
    sis = kg.simulate_paths(kg.example("sis", N=20, beta=30), 5, runs=200, seed=1, method="leap", dt=2)
    assert 0 <= sis.values["I"].min() < sis.values["I"].max() == 20
    sir = kg.simulate(kg.example("sir", beta=20, gamma=5), [1, 9], runs=200, seed=1, method="leap", dt=3)
    assert min(sir["S"].min(), sir["I"].min()) == 0


@pytest.mark.parametrize("options", [{"method": m} for m in EXACT] + [{"method": "leap", "dt": 2}])
@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("3e6*(t > 5 and t < 5.000001)", 3),
        ("4000*exp(-((t - 7)/0.001)^2)", 4 * np.sqrt(np.pi)),
        ("t^2/100", 10 / 3),
        ("mod(t, 1) < 0.25", 2.5),
        ("where(t > 6, sqrt(t - 6), 0)", 16 / 3),
    ],
)
def test_rates_are_not_frozen_between_events(rate, mean, options):
    assert is_poisson(kg.simulate(arrivals(rate), 10, runs=1500, seed=2, **options)["X"], mean)


def test_functions_as_rates():
    def on_scalars(I, beta):
        return beta * I * math.comb(20 - I, 1) / 20

    events = [kg.Event({"I": 1}, on_scalars), kg.Event({"I": -1}, lambda half: half.astype(float))]
    model = kg.Chain(events, initial={"I": 2}, parameters={"beta": 1}, definitions={"half": "I/2"})
    for method in EXACT:
        assert kg.validate(
            kg.example("sis", N=20), kg.simulate(model, [3], seed=1, method=method), alpha=ALPHA
        )


def test_functions_of_time():
    pulse = arrivals(lambda t: 300.0 * ((t > 5) & (t < 5.01)) + t / 10)
    assert is_poisson(kg.simulate(pulse, 10, runs=500, seed=1)["X"], 8)


def test_a_function_that_raises_is_named():
    with pytest.raises(kg.ModelError, match=r"IndexError.*X=3"):
        kg.simulate(arrivals(lambda X: [1, 2, 3][X]), 100, runs=2)


@pytest.mark.parametrize("options", [{"method": m} for m in EXACT] + [{"method": "leap", "dt": 0.002}])
def test_resets_and_limits(options):
    resets = [kg.Reset("t >= 1", {"X": 2}), kg.Reset("X >= 6", {"X": "floor(X/2)", "Y": "min(Y + 1, 3)"})]
    model = kg.Chain(["-> X; 5", "-> Y; 1"], initial={"X": 7, "Y": 0}, limits={"Y": 3}, resets=resets)
    samples = kg.simulate(model, [0, 1], runs=50, seed=1, **options)
    assert (samples["X"] == [3, 2]).all()
    assert agrees(model, [0.5, 1, 2], 1500, **options)


def test_a_reset_that_mixes_time_and_state():
    model = kg.Chain([], initial={"X": 3}, resets=[kg.Reset("t >= X", {"X": "2*X"})])
    path = kg.simulate_paths(model, 20)[0]
    assert path["t"].tolist() == [0, 3, 6, 12, 20]
    assert path["X"].tolist() == [3, 6, 12, 24, 24]


def test_initial_laws():
    model = kg.Chain(["X -> ; X"], initial={"X": stats.poisson(8)})
    assert is_poisson(kg.simulate(model, np.log(2), runs=4000, seed=1)["X"], 4)
    restarted = model.starting_from(kg.solve(model, [np.log(2)])[0])
    assert is_poisson(kg.simulate(restarted, np.log(2), runs=4000, seed=1)["X"], 2)


def test_fixed_steps():
    samples = kg.simulate(arrivals(3).discrete(0.1), [0.1, 0.7], runs=4000, seed=1)
    assert stats.binomtest(samples["X"][:, 0].sum(), 4000, 0.3).pvalue > ALPHA
    assert stats.binomtest(samples["X"][:, 1].sum(), 28000, 0.3).pvalue > ALPHA
    assert abs(samples["X"][:, 1].var() - 7 * 0.3 * 0.7) < 0.15
    assert agrees(kg.example("seasonal_sis", N=10, I=3).discrete(0.1), [0.3, 6])
    with pytest.raises(kg.InputError, match="too long"):
        kg.simulate(kg.example("sis").discrete(0.1), 10)
    with pytest.raises(kg.InputError, match="multiple of dt"):
        kg.simulate(arrivals(3).discrete(0.1), 0.25)


def test_matrices():
    rates = np.array([[-1, 1, 0], [2, -5, 3], [0, 0, 0.0]])
    assert agrees(kg.Chain.from_matrix(rates, initial=[0.5, 0.5, 0]), [0, 0.3, 2])
    assert agrees(kg.Chain.from_matrix(rates, initial=0).discrete(0.2), [0.2, 2])
    assert agrees(kg.DiscreteChain.from_matrix(np.eye(3) + rates / 5, initial=1), [1, 2, 9])


@pytest.mark.parametrize("copies", [3, 150, 290])
def test_wright_fisher(copies):
    samples = kg.simulate(kg.wright_fisher(200, copies=copies), 1, runs=20_000, seed=1)["Y"][:, 0]
    below = (samples[:, None] <= np.arange(401)).mean(axis=0)
    assert (
        np.abs(below - stats.binom.cdf(np.arange(401), 400, copies / 400)).max()
        < special.kolmogi(ALPHA) / 141
    )
    assert agrees(kg.wright_fisher(150, copies=copies, s=0.05, u=0.01), [2, 40], 2000)


@pytest.mark.parametrize("method", EXACT)
def test_rounding_dust_at_a_wall_is_no_fault(method):
    model = kg.Chain(["-> X; 0.3 - 0.1*X", "X -> ; 0.01*X"], initial={"X": 0})
    assert kg.simulate(model, 100, runs=100, seed=1, method=method)["X"].max() == 3


@pytest.mark.parametrize("options", [{"method": m} for m in EXACT] + [{"method": "leap", "dt": 0.5}])
@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("X -> ; 5", "make X negative"),
        ("-> X; 2.5 - X", "cannot be negative"),
        ("-> X; cos(t)", "cannot be negative"),
    ],
)
def test_faulty_rates(event, words, options):
    with pytest.raises(kg.ModelError, match=words):
        kg.simulate(kg.Chain([event], initial={"X": 1}), 100, runs=3, seed=1, **options)


@pytest.mark.parametrize("options", [{}, {"method": "leap", "dt": 0.01}])
@pytest.mark.parametrize("rate", ["X^2", "exp(X)"])
def test_an_explosion_stops(rate, options):
    with pytest.raises(kg.SolverError, match="explodes"):
        kg.simulate(
            kg.Chain([f"-> X; {rate}"], initial={"X": 1}), 50, runs=3, seed=1, max_steps=10**6, **options
        )


def test_paths_hold_every_event():
    paths = kg.simulate_paths(kg.example("poisson", r=20_000), 1, runs=2, seed=1)
    for path in paths:
        assert path["X"][:-1].tolist() == list(range(len(path["t"]) - 1))
        assert (path["t"][0], path["t"][-1]) == (0, 1)
        assert stats.kstest(path["t"][1:-1], "uniform").pvalue > ALPHA
    assert len(paths.plot().lines) == 2


def test_passage_times():
    found = kg.simulate_passage(kg.example("poisson"), "X >= 3", runs=3000, seed=1)
    assert stats.kstest(found.times, stats.gamma(3).cdf).pvalue > ALPHA
    cut = kg.simulate_passage(kg.example("poisson"), "X >= 3", horizon=2, runs=3000, seed=1)
    assert stats.binomtest(cut.arrived.sum(), 3000, stats.gamma(3).cdf(2)).pvalue > ALPHA
    walk = kg.Chain(["-> X; X > 0", "X -> ; X > 0"], initial={"X": 3})
    ruin = kg.simulate_passage(walk, "X == 10", unless="X == 1", runs=3000, seed=1)
    assert stats.binomtest(ruin.arrived.sum(), 3000, 2 / 9).pvalue > ALPHA
    assert (ruin["X"] == np.where(ruin.arrived, 10, 1)).all()
    assert (kg.simulate_passage(walk, "X == 3", runs=2).times == 0).all()
    with pytest.raises(kg.InputError, match="both hold"):
        kg.simulate_passage(walk, "X > 3", unless="X == 4", seed=1)
