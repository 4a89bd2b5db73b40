import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import kolmogorov as kg
from kolmogorov.longrun import arrival_time


def close(found, true, rel=1e-11):
    assert found == pytest.approx(true, rel=rel, abs=0)


def sis_mean(N, beta):
    """The mean time from one case, as the classical sum."""
    total, term = mpmath.mpf(0), mpmath.mpf(1)
    for i in range(1, N + 1):
        total, term = total + term / i, term * beta * (N - i) / N
    return total


@pytest.mark.parametrize(
    "model", [kg.example("sis", N=30), kg.example("sis", N=30).discrete(0.01), kg.example("sir", N=30)]
)
def test_cdf_is_the_absorbed_mass_of_solve(model):
    times = [0, 0.5, 7, 60, 3000]
    absorbed = kg.solve(model, times).probability("I == 0")
    assert kg.extinction(model, "I").cdf(times) == pytest.approx(absorbed, abs=1e-10)


def test_both_tails_keep_their_digits():
    passage, true = kg.first_passage(kg.example("poisson"), "X >= 50"), stats.gamma(50)
    times = np.array([1e-3, 1, 50, 500])
    for name in ("cdf", "sf", "pdf"):
        close(getattr(passage, name)(times), getattr(true, name)(times))
    close(passage.ppf([1e-100, 0.5, 1 - 2**-40]), true.ppf([1e-100, 0.5, 1 - 2**-40]))


def test_survival_to_1e186():
    passage = kg.extinction(kg.example("sis", N=1000, beta=3, b=0, gamma=1, I=1), "I")
    close(passage.mean(), float(sis_mean(1000, 3)))
    lasting = passage.sf(1e6)
    close(passage.sf(1e186), lasting * math.exp(-1e186 * lasting / passage.mean()), 1e-10)
    close(passage.cdf(passage.ppf(0.9)), 0.9)


def test_a_mean_beyond_floats():
    passage = kg.extinction(kg.example("sis", N=5000, beta=3, b=0, gamma=1, I=1), "I")
    close(passage.log_mean(), float(mpmath.log(sis_mean(5000, 3))), 1e-13)
    assert "e+936" in repr(passage)
    with pytest.raises(kg.SolverError, match=r"e\+936.*log_mean"):
        passage.mean()


def test_a_probability_below_floats_still_has_its_moments():
    ruin = kg.Chain(["-> X; 1", "X -> ; 4"], initial={"X": 1})
    passage = kg.first_passage(ruin, "X == 1000", unless="X == 0")
    close(passage.log_probability, math.log(3) - 1000 * math.log(4))
    close(passage.mean(), (1000 - 5 / 3) / 3)


def test_a_narrow_law_keeps_the_digits_of_its_variance():
    close(kg.first_passage(kg.example("poisson", r=3), "X == 30000").var(), 30000 / 9, 1e-12)
    close(kg.first_passage(kg.example("poisson").discrete(0.9), "X == 500").var(), 500 * 0.1, 1e-12)


@pytest.mark.parametrize("largest_dense", [2100, 0], ids=["squaring", "implicit"])
def test_two_slow_scales_in_a_stiff_chain(monkeypatch, largest_dense):
    monkeypatch.setattr(arrival_time, "_MOST_DENSE", largest_dense)
    monkeypatch.setattr(arrival_time, "_MOST_JUMP_WORK", 0)
    rates = np.array([[0, 1e3, 0, 0], [1e3, 0, 2e-6, 0], [0, 0, 0, 3e-6], [0, 0, 0, 0]])
    model = kg.Chain.from_matrix(rates - np.diag(rates.sum(axis=1)), initial=0)
    times = np.geomspace(1e3, 1e7, 50)
    true = 1.5 * np.exp(-1e-6 * times) - 0.5 * np.exp(-3e-6 * times)
    assert kg.first_passage(model, "X == 3").sf(times) == pytest.approx(true, abs=1e-9)


def test_uncertain_extinction():
    passage, t = kg.extinction(kg.example("linear_birth_death"), "X"), np.array([1e-30, 1, 30])
    close(passage.probability, 1 / 8)
    close(passage.cdf(t), (np.expm1(t / 2) / (2 * np.exp(t / 2) - 1)) ** 3)
    close(passage.sf(np.inf), 7 / 8)
    assert passage.ppf([0.125, 0.5]).tolist() == [math.inf, math.inf]
    # Given extinction, births and deaths change places.
    close(passage.mean(), kg.extinction(kg.example("linear_birth_death", b=0.5, d=1), "X").mean())


def test_growth_that_stops_far_beyond_the_first_box_makes_extinction_certain():
    model = kg.Chain(["-> X; 2*X", "X -> ; X + X^2/5e4"], initial={"X": 1})
    passage = kg.extinction(model, "X")
    close(passage.probability, 1)
    counts = np.arange(1, 200_000)
    deaths = np.log(counts + counts**2 / 5e4)
    close(passage.log_mean(), special.logsumexp(np.cumsum(np.log(2 * counts) - deaths) - np.log(2 * counts)))


def test_a_mode_that_is_hardly_ever_reached_can_make_the_mean():
    passage = kg.first_passage(kg.Chain(["-> X; 1 + 2000*(X > 100)", "X -> ; X"], initial={"X": 1}), "X == 0")
    counts = np.arange(1, 9000)
    logarithms = np.r_[0, np.cumsum(np.log((1 + 2000 * (counts > 100)) / (counts + 1)))]
    close(passage.log_mean(), special.logsumexp(logarithms))


def test_a_mode_on_the_way_to_infinity_holds_the_chain_back():
    """The way down from the mode at 300 is far easier than the way up over the pass at 30,000."""
    events = ["-> X; 2*X + X^2*(X > 30000)", "X -> ; X + X^2/300"]
    close(kg.extinction(kg.Chain(events, initial={"X": 1}), "X").probability, 1)


def test_a_critical_chain_dies_out_but_has_no_mean():
    passage = kg.extinction(kg.example("linear_birth_death", b=1, d=1), "X")
    close(passage.probability, 1)
    close(passage.cdf([1e-3, 1]), [1001**-3, 1 / 8])
    with pytest.raises(kg.SolverError, match="infinite"):
        passage.mean()
    with pytest.raises(kg.SolverError, match="known up to"):
        passage.sf(1e9)


def test_a_running_total_is_no_way_to_escape():
    events = ["-> I + C; 3*I*(100 - I)/100", "I -> ; I"]
    passage = kg.extinction(kg.Chain(events, initial={"I": 1, "C": 0}), "I")
    close([passage.probability, passage.mean()], [1, float(sis_mean(100, 3))])
    with pytest.raises(kg.SolverError, match="running total"):
        passage.exit.mean("C")


def test_a_running_total_has_a_law_on_arrival():
    passage = kg.extinction(kg.Chain(["I -> ; I", "-> C; 3*I"], initial={"I": 1, "C": 0}), "I")
    close([passage.mean(), passage.exit.mean("C"), passage.exit.probability("C == 0")], [1, 3, 1 / 4], 1e-9)


def test_a_target_beyond_the_first_box_is_found():
    close(kg.first_passage(kg.example("poisson"), "X == 100000").mean(), 1e5)


def test_two_extinctions_compete():
    events = ["A -> ; A", "B -> ; 3*B"]
    passage = kg.first_passage(kg.Chain(events, initial={"A": 1, "B": 1}), "A == 0", unless="B == 0")
    close([passage.probability, passage.mean(), passage.exit.mean("B")], [1 / 4, 1 / 4, 1])


def test_a_start_in_the_target_is_an_atom():
    passage = kg.extinction(kg.Chain(["X -> ; X"], initial={"X": stats.bernoulli(0.75)}), "X")
    close([passage.cdf(0), passage.pmf(0), passage.mean(), passage.var()], [0.25, 0.25, 0.75, 1.5 - 0.75**2])
    assert (passage.cdf(-1), passage.ppf(0.2)) == (0, 0)


def test_a_discrete_time_is_counted_in_steps():
    passage, true = kg.first_passage(kg.example("poisson", r=2).discrete(0.1), "X == 1"), stats.geom(0.2)
    close([passage.moment(k) for k in (1, 2, 4)], [true.moment(k) * 0.1**k for k in (1, 2, 4)])
    close(passage.cdf([0.3, 0.35, 90]), true.cdf([3, 3, 900]))
    close(passage.pmf([0, 0.3, 0.35, 90]), [0, true.pmf(3), 0, true.pmf(900)])
    close(passage.ppf([0.2, 0.5, 0.999]), true.ppf([0.2, 0.5, 0.999]) / 10)


def test_a_period_survives_a_million_steps():
    cycle = kg.DiscreteChain.from_matrix([[0, 1, 0], [1 - 2**-20, 0, 2**-20], [0, 0, 1]], initial=0)
    close(kg.first_passage(cycle, "X == 2").pmf([1e6, 1e6 + 1]), [stats.geom(2**-20).pmf(5e5), 0])


def test_a_target_that_cannot_be_reached():
    passage = kg.first_passage(kg.example("sis"), "I == 200")
    assert (passage.probability, passage.cdf(5), passage.sf(5), passage.ppf(0.5)) == (0, 0, 1, math.inf)
    with pytest.raises(kg.SolverError, match="cannot be reached"):
        passage.mean()


def test_rates_that_depend_on_time():
    passage, t = kg.extinction(kg.Chain(["X -> ; 2*t*X"], initial={"X": 1}), "X"), np.array([2, 0.5, 0])
    assert passage.sf(t) == pytest.approx(np.exp(-(t**2)), abs=1e-10)
    assert passage.pdf(t) == pytest.approx(2 * t * np.exp(-(t**2)), abs=1e-9)
    close(passage.ppf(0.5), math.log(2) ** 0.5, 1e-9)
    for ask in (passage.mean, passage.log_mean, lambda: passage.probability, lambda: passage.exit):
        with pytest.raises(kg.SolverError, match="depends on time"):
            ask()


def test_a_timed_reset_is_an_atom():
    model = kg.Chain(["X -> ; X"], initial={"X": 1}, resets=[kg.Reset("t >= 1", {"X": 0})])
    passage = kg.extinction(model, "X", horizon=2)
    assert passage.cdf([0.5, 1]) == pytest.approx([1 - math.exp(-0.5), 1], abs=1e-10)
    with pytest.raises(kg.InputError, match="past horizon"):
        passage.cdf(3)


def test_a_passage_answers_after_saving_and_pickling(tmp_path):
    passage = kg.extinction(kg.example("logistic_a"), "X")
    expected = [passage.cdf(100), passage.moment(3)]
    kg.save(passage, tmp_path / "passage.npz")
    for copy in (kg.load(tmp_path / "passage.npz"), pickle.loads(pickle.dumps(passage))):
        assert [copy.cdf(100), copy.moment(3)] == expected


@pytest.mark.parametrize(
    ("until", "options", "words"),
    [
        ("I ==", {}, "ends where"),
        ("N > 3", {}, "names no variable"),
        ("J == 0", {}, "no variable or parameter"),
        ("I > t", {}, "uses t"),
        ("I >= 10", {"unless": "I >= 10"}, "overlap"),
        ("I >= 10", {"unless": "I >= 5"}, "overlap"),
        ("I == 0", {"horizon": 5}, "needs none"),
    ],
)
def test_bad_questions(until, options, words):
    with pytest.raises(kg.InputError, match=words):
        kg.first_passage(kg.example("sis"), until, **options)


def test_a_law_beyond_floats_is_drawn_by_decades():
    from matplotlib.figure import Figure

    events = ["-> X; (X < 60)*(1 + 1e7*(X > 1))", "X -> ; X > 0"]
    ax = kg.first_passage(kg.Chain(events, initial={"X": 1}), "X == 0").plot(Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert ax.get_xscale() == "log"
    close(ax.lines[0].get_ydata()[-1], 0.5, 1e-6)


def test_a_population_with_no_bearing_on_the_target_is_left_out():
    events = ["-> A; 2*A", "A -> ; A", "-> B; 0.5*B", "B -> ; B"]
    passage = kg.extinction(kg.Chain(events, initial={"A": 1, "B": 1}), "B")
    assert passage.mean() == pytest.approx(2 * np.log(2), rel=1e-10)


def test_a_cap_that_blocks_an_event_has_a_bearing():
    chain = kg.Chain(["-> A + B; 1", "-> C; 1", "C -> ; C"], initial=dict.fromkeys("ABC", 0), limits={"B": 2})
    assert kg.first_passage(chain, "A == 3").probability == 0


def test_growth_up_to_a_distant_cap_is_no_escape():
    chain = kg.Chain(["-> X; 2*X", "X -> ; X"], initial={"X": 1}, limits={"X": 10**12})
    with pytest.raises(kg.SolverError, match="more than the limit"):
        kg.extinction(chain, "X")


def test_a_rare_arrival_comes_from_the_far_tail_of_a_random_start():
    growth = kg.Chain(["-> X; 2*X", "X -> ; X"], initial={"X": stats.poisson(200)})
    assert kg.extinction(growth, "X").log_probability == pytest.approx(-100, rel=1e-11)
    death = kg.Chain(["X -> ; X"], initial={"X": stats.poisson(3)})
    expected = stats.poisson(3).sf(39)
    assert kg.first_passage(death, "X >= 40").probability == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("slow", [1e-100, 1e-160, 1e-250])
def test_two_slow_stages_far_below_the_fastest_rate(slow):
    rates = np.zeros((5, 5))
    rates[[0, 1, 2, 3, 1, 3], [1, 0, 3, 2, 2, 4]] = 1, 1, 1, 1, slow, 2 * slow
    chain = kg.Chain.from_matrix(rates - np.diag(rates.sum(axis=1)), initial=0, sums="rows")
    # Each pair spends half its time in the state that leads on, so the stages have rates slow/2 and slow.
    for model in chain, chain.discrete(0.25):
        close(kg.first_passage(model, "X == 4").cdf(2 / slow), (1 - math.exp(-1)) ** 2)


def test_a_reset_at_a_time_is_an_atom_of_the_passage():
    culled = kg.Chain(["X -> ; X"], initial={"X": 1}, resets=[kg.Reset("t >= 1", {"X": 0})])
    end = kg.extinction(culled, "X")
    close(end.pmf([0, 0.5, 1, 2]), [0, 0, math.exp(-1), 0], 1e-9)
    close(end.pmf(1), math.exp(-1), 1e-9)
    quantiles = end.ppf([0.7, 0.8, 0.9])
    close(quantiles, [1, 1, 1], 1e-10)
    close(end.cdf(quantiles), [1, 1, 1], 1e-9)
    stepped = kg.extinction(culled.discrete(0.25), "X")
    close(stepped.pmf([0.25, 0.75, 1, 1.25]), [0.25, 0.25 * 0.75**2, 0.75**3, 0], 1e-9)
    close(stepped.table([1])["pdf"], [0.75**3 / 0.25], 1e-9)


def test_cells_are_refused_where_each_time_gets_its_own_grid():
    model = kg.Diffusion(drift={"X": "sin(t)"}, noise={"X": 1}, initial={"X": 1})
    with pytest.raises(kg.InputError, match="Leave cells out"):
        kg.extinction(model, "X", cells=30)


def test_a_long_wait_from_the_far_tail_of_a_random_start_counts_in_the_mean():
    events = ["-> X; 3*X*(X >= 15) + 0.001*X", "X -> ; X"]
    model = kg.Chain(events, initial={"X": stats.poisson(0.1)}, limits={"X": 100})
    with mpmath.workdps(80):
        # The mean time from n to n - 1 is (1 + births × that from n + 1) / deaths.
        down = [mpmath.mpf(0)]
        for n in range(100, 0, -1):
            births = n * (3 * (n >= 15) + mpmath.mpf("0.001")) * (n < 100)
            down.append((1 + births * down[-1]) / n)
        waits = np.cumsum(down[:0:-1])
        rate = mpmath.mpf("0.1")
        mean = sum(
            mpmath.exp(-rate) * rate**n / mpmath.factorial(n) * wait for n, wait in enumerate(waits, 1)
        )
    assert kg.extinction(model, "X").mean() == pytest.approx(float(mean), rel=1e-9)


def test_moments_that_rest_on_the_unresolved_tail_of_an_earlier_result_are_not_given_in_silence():
    model = kg.Chain(["-> X; X", "X -> ; 2*X"], initial={"X": 1})
    later = model.starting_from(kg.solve(model, 3)[0])
    with pytest.warns(UserWarning, match="could change the probability"):
        rare = kg.first_passage(later, "X >= 60")
    with pytest.raises(kg.SolverError, match="start is known only"):
        rare.mean()
    assert "far tail of the start" in repr(rare)
    with pytest.warns(UserWarning, match="start is known only"):
        kg.first_passage(later, "X >= 24").mean()
    # P(T > t) = 1/(2e^t - 1) from the first start, and its integral from 3 on is left.
    assert kg.extinction(later, "X").mean() == pytest.approx(-np.log1p(-np.exp(-3) / 2), rel=1e-8)
