import dataclasses
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import linalg, stats

import kolmogorov as kg

TIMES = [5, 10, 25]
SIS = kg.example("sis")


@pytest.fixture(scope="module")
def law():
    return kg.solve(SIS, TIMES)


def sis_runs(beta, random):
    """A maker of whole runs of `sis` from dense exponentials, so that the times of a run are dependent."""
    states = np.arange(101)
    rates = np.diag((beta * states * (100 - states) / 100)[:-1], 1) + np.diag(states[1:] / 2, -1)
    rates -= np.diag(rates.sum(axis=1))
    legs = [np.cumsum(np.maximum(linalg.expm(rates * span), 0), axis=1) for span in np.diff(TIMES, prepend=0)]
    ladders = [(leg / leg[:, -1:] + states[:, None]).ravel() for leg in legs]

    def make(runs):
        columns = [np.full(runs, 2)]
        for ladder in ladders:
            columns.append(np.searchsorted(ladder, columns[-1] + random.random(runs)) - 101 * columns[-1])
        return kg.Samples(TIMES, {"I": np.column_stack(columns[1:])})

    return make


def assert_calibrated(p_values):
    for alpha in (0.01, 0.05, 0.2):
        alarms = (np.array(p_values) <= alpha).sum()
        assert stats.binomtest(alarms, len(p_values), alpha, alternative="greater").pvalue > 0.01


@pytest.mark.parametrize(("runs", "repeats"), [(30, 300), (2000, 60)])
def test_false_alarms(law, runs, repeats):
    make = sis_runs(1.0, np.random.default_rng(runs))
    assert_calibrated([kg.validate(law, make(runs)).p_value for _ in range(repeats)])


@pytest.mark.parametrize(("beta", "word"), [(1.01, "high"), (0.99, "low")])
def test_a_beta_one_percent_off_is_caught(law, beta, word):
    make = sis_runs(beta, np.random.default_rng(1))
    reports = [kg.validate(law, make(10_000)) for _ in range(20)]
    assert sum(not report.passed for report in reports) >= 19
    assert f"too {word}" in reports[0].failures[0].finding


def test_the_detectable_shift_is_detected():
    model, random = kg.example("poisson", r=400), np.random.default_rng(1)
    law = kg.solve(model, 1)
    reach = kg.validate(law, random.poisson(400, 500)).rows[0].detectable
    caught = [
        np.mean([not kg.validate(law, random.poisson(400 + s, 500)) for _ in range(40)])
        for s in (reach, reach / 2)
    ]
    assert caught[0] >= 0.75 > 0.5 > caught[1]


def test_the_error_of_the_law_is_allowed_for():
    law = kg.solve(kg.example("poisson", r=4), 1)[0]
    draws = np.random.default_rng(1).poisson(4.03, 400_000)
    distance = np.abs(stats.poisson.pmf(np.arange(40), 4.03) - stats.poisson.pmf(np.arange(40), 4)).sum()
    assert not kg.validate(law, draws).passed
    assert kg.validate(dataclasses.replace(law, error=distance), draws).passed


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda random: random.negative_binomial(100, 100 / 120, 5000), "too widely"),
        (lambda random: random.binomial(100, 0.2, 5000), "too narrowly"),
        (lambda random: np.where((x := random.poisson(20, 5000)) == 19, 20, x), "too few runs have X = 19"),
        (lambda random: np.r_[random.poisson(20, 99), 58], "1 run has X = 58"),
    ],
)
def test_findings(draw, words):
    report = kg.validate(kg.example("poisson"), kg.Samples(20, {"X": draw(np.random.default_rng(1))}))
    assert words in report.failures[0].finding
    assert words in str(report)


def test_wrong_pairs_fail_with_right_marginals():
    model = kg.Chain(["-> A; 4", "-> B; 4", "-> A + B; 1"], initial={"A": 0, "B": 0})
    random = np.random.default_rng(1)
    a, b, both = random.poisson([[4], [4], [1]], (3, 2000))
    assert kg.validate(model, kg.Samples(1, {"B": b + both, "a": a + both})).passed
    assert kg.validate(model, kg.Samples(1, {"B": b + both})).passed
    report = kg.validate(model, kg.Samples(1, {"A": a + both, "B": random.permutation(b + both)}))
    assert [row.variable for row in report.failures] == ["A, B"]
    assert "too little" in report.failures[0].finding


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (SIS, {"I": 101}),
        (SIS, {"I": -1}),
        (kg.example("sir"), {"S": 60, "I": 41}),
        (kg.Chain(["-> 2 X; 1"], initial={"X": 0}), {"X": 3}),
        (kg.example("michaelis_menten", S=5, E=3), {"E": 2, "C": 2}),
    ],
)
def test_a_state_out_of_reach_fails_at_once(model, state):
    report = kg.validate(model, kg.Samples(1, {name: [value] for name, value in state.items()}))
    assert report.p_value == 0
    assert "cannot reach " + ", ".join(f"{name}={value}" for name, value in state.items()) in str(report)


def test_an_unlikely_state_is_not_called_unreachable():
    report = kg.validate(SIS, kg.Samples(0.01, {"I": [2, 99]}))
    assert 0 < report.p_value < 1e-6
    assert "cannot reach" not in str(report)


def test_a_diffusion():
    model, random = kg.example("ornstein_uhlenbeck"), np.random.default_rng(1)
    law, mean, std = kg.solve(model, 1), 2 / np.e, np.sqrt((1 - np.exp(-2)) / 2)
    assert_calibrated([kg.validate(law, random.normal(mean, std, 30)).p_value for _ in range(60)])
    assert kg.validate(law, random.normal(mean, std, 100_000)).passed
    assert "too high" in str(kg.validate(law, random.normal(mean + 0.04, std, 10_000)))
    assert "too widely" in str(kg.validate(law, random.normal(mean, 1.05 * std, 10_000)))


def test_atoms_of_a_diffusion():
    model = kg.Diffusion(
        drift={"X": 0},
        noise={"X": 1},
        initial={"X": 1},
        domain={"X": (0, np.inf)},
        boundaries={"X": "absorbing"},
    )
    law, random = kg.solve(model, 1), np.random.default_rng(1)
    free = random.normal(1, 1, 5000)
    assert kg.validate(law, np.where(random.random(5000) < np.exp(-2 * free), 0, free)).passed
    assert kg.validate(law, np.maximum(free, 0)).p_value < 1e-20
    assert "cannot reach X=-0.5" in str(kg.validate(law, [1.0, -0.5]))


@pytest.fixture(scope="module")
def third_arrival():
    return kg.first_passage(kg.example("poisson"), "X >= 3")


def test_passage_times_with_runs_cut_off(third_arrival):
    random = np.random.default_rng(1)

    def p_values(runs, scale=1.0):
        times, cuts = random.gamma(3, scale, runs), random.exponential(5, runs)
        yield kg.validate(third_arrival, np.where(times > 2.5, np.inf, times), horizon=2.5).p_value
        yield kg.validate(third_arrival, np.minimum(times, cuts), censored=times > cuts).p_value

    assert_calibrated([p for _ in range(15) for p in p_values(30)])
    assert min(p_values(20_000)) > 0.01
    assert max(p_values(20_000, 1.04)) < 0.01
    times = random.gamma(3, 1, 2000)
    assert kg.validate(third_arrival, np.minimum(times, 4), horizon=4).passed
    assert not kg.validate(third_arrival, times[times < 6]).passed
    assert "no run can arrive at time -1" in str(kg.validate(third_arrival, [-1, 2]))


def test_passage_in_steps_that_may_never_happen():
    chain = kg.DiscreteChain.from_matrix([[0.7, 0.2, 0.1], [0, 1, 0], [0, 0, 1]], initial=0)
    passage, random = kg.first_passage(chain, "X == 1"), np.random.default_rng(1)
    times = np.where(random.random(5000) < 2 / 3, random.geometric(0.3, 5000), np.inf)
    assert kg.validate(passage, times).passed
    assert kg.validate(passage, times, horizon=3).passed
    assert not kg.validate(passage, times - 1).passed
    assert "no arrival" in str(kg.validate(passage, np.r_[times, np.full(500, np.inf)]))
    assert kg.validate(passage, kg.simulate_passage(chain, "X == 1", horizon=5, seed=1)).passed


def test_the_report_draws_prints_and_pickles(law):
    report = kg.validate(law, sis_runs(1.0, np.random.default_rng(1))(500))
    figure = Figure(layout="constrained")
    assert report.plot(figure.add_subplot(), time=10).get_title().startswith("t = 10: ok")
    assert sorted(ax.get_ylabel()[:8] for ax in figure.axes) == ["mass of ", "probabil", "residual"]
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    assert all(row.observed.sum() == 500 for row in report.rows)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (kg.Samples(1, {"J": [1]}), {}, "'J' matches no variable"),
        (kg.Samples(1, {"I": [1, 2.5]}), {}, r"\[1, 0\]: I is 2.5"),
        (kg.Samples(None, {"I": [1]}), {}, "at what time"),
        (kg.Samples(1, {"I": [1]}), {"alpha": 5}, "alpha"),
        (kg.Samples(1, {"I": [1]}), {"horizon": 5}, "Passage"),
        ("runs.csv", {}, "read_samples"),
    ],
)
def test_bad_input(samples, options, words):
    with pytest.raises(kg.InputError, match=words):
        kg.validate(SIS, samples, **options)


@pytest.mark.parametrize("when", ["t >= 1", "t > 1"])
def test_runs_that_a_reset_brings_in_just_at_the_horizon(when):
    model = kg.Chain(["-> X; 1"], initial={"X": 0}, resets={"gift": kg.Reset(when, {"X": "X + 1"})})
    passage = kg.first_passage(model, "X >= 2")
    first, second = np.random.default_rng(1).exponential(size=(2, 3000)).cumsum(axis=0)
    times = np.where(second < 1, second, np.maximum(first, 1))
    assert kg.validate(passage, np.where(times > 1, np.inf, times), horizon=1).passed
    assert kg.validate(passage, np.minimum(times, 1), censored=times > 1).passed
    assert not kg.validate(passage, 0.8 * times, horizon=1).passed


def test_states_are_not_taken_for_times_of_passage():
    passage = kg.first_passage(kg.example("poisson"), "X >= 3")
    with pytest.raises(kg.InputError, match="states at t=5"):
        kg.validate(passage, kg.Samples(5, {"X": [4, 6, 5]}))


def test_the_mean_field_is_no_law_to_test_against():
    path = kg.mean_field(kg.example("poisson"), [1])
    for law in (path, path[0]):
        with pytest.raises(kg.InputError, match="no spread"):
            kg.validate(law, kg.Samples(1, {"X": [0, 1, 2]}))


@pytest.mark.parametrize("name", ["time", "run", "T", "Rep"])
def test_a_variable_named_like_the_time_or_the_run(name, tmp_path):
    model = kg.Chain([f"-> {name}; 3", "-> V; 1"], initial={name: 0, "V": 0})
    random = np.random.default_rng(1)
    samples = kg.Samples(1, {name: random.poisson(3, 200), "V": random.poisson(1, 200)})
    expected, frame = repr(kg.validate(model, samples)), samples.to_dataframe()
    frame.to_csv(tmp_path / "runs.csv")
    for table in (frame, samples.to_xarray(), kg.read_samples(tmp_path / "runs.csv", model=model)):
        assert repr(kg.validate(model, table)) == expected
    assert repr(kg.validate(kg.solve(model, 1), {key: samples[key][:, 0] for key in samples})) == expected


def test_a_column_of_a_pandas_table():
    samples = kg.Samples(1, {"X": np.random.default_rng(1).poisson(1, 200)})
    law, column = kg.solve(kg.example("poisson"), 1), samples.to_dataframe()["X"]
    assert (
        repr(kg.validate(law, column))
        == repr(kg.validate(law, column.rename(None)))
        == repr(kg.validate(law, samples))
    )


def test_progress_is_shown_for_times_of_passage(capsys):
    kg.validate(kg.first_passage(kg.example("poisson"), "X >= 1"), [0.5, 2.0], progress=True)
    assert "validate" in capsys.readouterr().err
