import numpy as np
import pytest
from scipy import special, stats

import kolmogorov as kg
from kolmogorov.discretization.projection import boxes
from kolmogorov.discretization.projection.centred import centred_boxes
from kolmogorov.discretization.projection.regions import reachable_region


def birth_death(up, down, start=0, **options):
    return kg.Chain([f"-> X; {up}", f"X -> ; {down}"], initial={"X": start}, **options)


def test_every_probability_of_a_finite_chain_has_all_its_digits():
    law = kg.stationary(birth_death("200 - X", "9*X"))
    assert law.probabilities == pytest.approx(stats.binom(200, 0.1).pmf(np.arange(201)), rel=1e-12, abs=0)
    assert law.error_kind == "bound"
    assert law.given("X >= 199").pmf(200) == pytest.approx(1 / 1801, rel=1e-12)


def test_the_final_size_of_an_epidemic():
    law = kg.stationary(kg.example("sir", N=3, I0=1, beta=3)).marginal("S")
    assert law.pmf([2, 1, 0]) == pytest.approx([1 / 3, 2 / 3 / 4, 1 / 2], rel=1e-14)


def test_a_large_epidemic_is_known_to_be_finite():
    law = kg.stationary(kg.example("sir", N=400, I0=1))
    assert law.error_kind == "bound"
    assert law.marginal("S").pmf(399) == pytest.approx(1 / (1 + 2 * 399 / 400), rel=1e-13)


def test_an_unbounded_chain_needs_no_box():
    law = kg.stationary(kg.example("immigration_death"))
    assert law.error_kind == "estimate"
    assert np.abs(law.pmf(np.arange(999)) - stats.poisson(100).pmf(np.arange(999))).sum() < 1e-12
    assert law.pmf(450) == pytest.approx(stats.poisson(100).pmf(450), rel=1e-11, abs=0)


def test_each_variable_gets_the_room_it_needs():
    events = ["-> M; 2", "M -> ; M", "-> P; 20*M", "P -> ; P"]
    law = kg.stationary(kg.Chain(events, initial={"M": 0, "P": 0}))
    assert [law.mean("P"), law.var("P")] == pytest.approx([40, 40 * 11], rel=1e-8)


def test_a_second_mode_far_beyond_the_first_is_found():
    """Between the modes the law falls far below the range of floats."""
    law = kg.stationary(birth_death("10 + 9e4*(X > 5000)", "X"))
    x = np.arange(100_000)
    logarithms = np.r_[0, np.cumsum(np.log((10 + 9e4 * (x > 5000)) / (x + 1)))]
    assert law.mean() == pytest.approx(special.softmax(logarithms) @ np.arange(100_001), rel=1e-9)
    assert law.mean() > 9e4


@pytest.mark.parametrize("others", [{}, {"G": 0}])
def test_a_narrow_mode_is_not_stepped_over(others):
    events = ["-> X; 3 + 0.99*X + 1e4*(X > 2e4)*(X < 2.2e4)", "X -> ; X"]
    events += ["-> G; 1 - G", "G -> ; G"] * bool(others)
    assert kg.stationary(kg.Chain(events, initial={"X": 1} | others)).mean("X") == pytest.approx(
        22100, rel=0.01
    )


def test_a_running_total_has_a_final_law_though_its_drift_never_stops():
    events = ["-> I + C; 1.5*I*(10 - I)/10", "I -> ; I"]
    model = kg.Chain(events, initial={"I": 1, "C": 0})
    assert kg.stationary(model).marginal("C").pmf(0) == pytest.approx(1 / 2.35, rel=1e-12)


def test_a_reset_keeps_growth_in_check():
    resets = [kg.Reset("Z >= 1", {"X": 0, "Z": 0})]
    law = kg.stationary(kg.Chain(["-> X; 1", "-> Z; 1"], initial={"X": 0, "Z": 0}, resets=resets))
    assert law.marginal("X").pmf([0, 1, 5]) == pytest.approx([1 / 2, 1 / 4, 1 / 64])


def test_a_periodic_chain_gives_its_average_over_time():
    flip = kg.DiscreteChain.from_matrix([[0, 1], [1, 0]], initial=0)
    assert kg.stationary(flip).probabilities.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    "model",
    [
        kg.example("poisson"),
        kg.example("linear_birth_death"),
        birth_death("1 + X^2/1e5", "X"),
    ],
    ids=["poisson", "supercritical", "explosive far out"],
)
def test_no_stationary_law(model):
    with pytest.raises(kg.SolverError, match="no stationary distribution"):
        kg.stationary(model)


def test_rates_that_depend_on_time_are_refused():
    with pytest.raises(kg.SolverError, match="depends on time"):
        kg.stationary(kg.example("seasonal_sis"))


def test_options_that_do_not_fit_are_refused():
    with pytest.raises(kg.InputError, match="cells"):
        kg.stationary(kg.example("sis"), cells=10)
    with pytest.raises(kg.InputError, match="too long"):
        kg.stationary(kg.example("immigration_death").discrete(0.05))


@pytest.mark.parametrize("latch", ["(X >= 100)*(1 - D)", lambda X, D: np.maximum(X - 100, 0) * (1 - D)])
def test_a_latch_beyond_the_first_box_closes_at_last(latch):
    chain = kg.Chain(["-> X; 5", "X -> ; X", kg.Event({"D": 1}, latch)], initial={"X": 0, "D": 0})
    assert kg.stationary(chain).mean("D") == pytest.approx(1, rel=1e-12)


def test_a_reset_beyond_the_first_box_fires_at_last():
    resets = [kg.Reset("X >= 100", {"D": 1})]
    chain = kg.Chain(["-> X; 5", "X -> ; X"], initial={"X": 0, "D": 0}, resets=resets)
    assert kg.stationary(chain).mean("D") == pytest.approx(1, rel=1e-12)


def test_a_law_at_counts_of_a_hundred_million():
    law = kg.stationary(birth_death(1e8, "X"))
    assert [law.mean(), law.var()] == pytest.approx([1e8, 1e8], rel=1e-10)


def test_a_centred_box_grows_on_both_sides():
    """This negative binomial law is three times as wide as a Poisson law."""
    law = kg.stationary(birth_death("1e6 + 0.9*X", "X"))
    assert [law.mean(), law.var()] == pytest.approx([1e7, 1e8], rel=1e-9)


def test_a_mode_that_the_chain_may_leave_or_miss_gets_no_centred_box():
    assert centred_boxes(birth_death("2*X", "X + X^2/1e8", 5)) is None
    assert centred_boxes(birth_death("1e6*(X != 700001)", "X")) is None
    assert centred_boxes(kg.Chain(["-> 2 X; 1e8", "2 X -> ; X*(X - 1)/1e8"], initial={"X": 0})) is None


def test_a_huge_epidemic_is_refused_without_listing_its_states(monkeypatch):
    def modest(model, seeds, size, **options):
        assert size < 2**20
        return reachable_region(model, seeds, size, **options)

    monkeypatch.setattr(boxes, "reachable_region", modest)
    with pytest.raises(kg.SolverError, match="more than the limit"):
        kg.stationary(kg.example("sir", N=10**6))
