import numpy as np
import pytest
from matplotlib.figure import Figure

import kolmogorov as kg

pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
RUNS = [[3, 12], [5, 0], [4, 6]]
FRAME = pd.DataFrame({"Run": list("aabbcc"), "time": [1, 2] * 3, "I": np.ravel(RUNS)})
DATA = xr.Dataset({"I": (("time", "replicate"), np.transpose(RUNS))}, {"time": [1, 2]})


@pytest.mark.parametrize(
    "make",
    [
        lambda: kg.Samples.from_dataframe(FRAME[::-1]),
        lambda: kg.Samples.from_dataframe(FRAME.set_index(["Run", "time"])),
        lambda: kg.Samples.from_dataframe(FRAME.drop(columns="Run")),
        lambda: kg.Samples.from_dataframe([{"time": [1, 2], "I": np.array(run, float)} for run in RUNS]),
        lambda: kg.Samples.from_xarray(DATA),
        lambda: kg.Samples.from_xarray(DATA["I"]),
        lambda: kg.Samples.from_xarray([DATA.isel(replicate=k) for k in range(3)]),
    ],
)
def test_pandas_and_xarray(make):
    samples = make()
    assert (samples.times.tolist(), samples["I"].tolist()) == ([1, 2], RUNS)


def test_validate_takes_them_as_they_are():
    model = kg.example("sis")
    expected = kg.validate(model, kg.Samples([1, 2], {"I": RUNS})).p_value
    assert kg.validate(model, FRAME).p_value == kg.validate(model, DATA).p_value == expected


def test_statistics_and_plots():
    samples = kg.Samples([1, 2], {"I": RUNS})
    assert samples.mean().tolist() == [4, 6]
    assert samples.var("I*t").tolist() == [1, 144]
    assert samples.probability("I == 0").tolist() == [0, 1 / 3]
    assert samples.at(2)["I"].tolist() == [[12], [0], [6]]
    assert "3 runs at 2 times" in repr(samples)
    assert samples.plot(Figure().add_subplot()).get_legend_handles_labels()[1] == ["t = 1", "t = 2"]


def test_one_run_prints_its_values_and_no_spread():
    lines = repr(kg.Samples([1, 2], {"I": [[3, 7]]})).splitlines()
    assert lines[0] == "Samples of I: 1 run at 2 times"
    assert [line.split() for line in lines[1:]] == [["time", "I"], ["1", "3"], ["2", "7"]]


@pytest.mark.parametrize(("times", "ending"), [([2, np.inf], "at t=2"), ([1, 2, 3], "mean 2, std 1")])
def test_passage_times_print_a_spread_only_of_several(times, ending):
    passages = kg.PassageTimes(times=np.array(times, float), horizon=5, values={})
    assert repr(passages).endswith(ending)


def test_samples_do_not_change():
    values = np.array(RUNS)
    samples = kg.Samples([1, 2], {"I": values})
    values[0, 0] = 99
    assert samples["I"][0, 0] == 3
    with pytest.raises(ValueError, match="read-only"):
        samples["I"][0, 0] = 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: kg.Samples([1, 2], {"I": np.transpose(RUNS)}), "Transpose"),
        (lambda: kg.Samples([1], {"I": [1, np.nan]}), r"nan at \[1, 0\]"),
        (lambda: kg.Samples([1], {"I": [1], "S": [1, 2]}), "number of runs"),
        (lambda: kg.Samples([1], {"I": ["x"]}), "not numbers"),
        (lambda: kg.Samples(FRAME), "from_dataframe"),
        (lambda: kg.Samples([1], {"I": [1]})["i"], "Did you mean 'I'"),
        (lambda: kg.Samples.from_dataframe(FRAME[1:]), "run 'a' has no row for the time 1"),
        (lambda: kg.Samples.from_xarray([DATA, DATA.assign_coords(time=[1, 3])]), "other times"),
        (lambda: kg.Samples.from_xarray(DATA.drop_vars("time")), "no values"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(kg.InputError, match=words):
        make()


def test_samples_keep_their_own_order_of_a_models_variables():
    sir = kg.example("sir", N=20)
    assert kg.Samples(1, {"I": [1, 3], "S": [10, 12]}, model=sir).mean("I/N") == pytest.approx([0.1])
    some = kg.Samples(1, {"I": [1, 3]}, model=sir)
    assert some.mean("I") == [2]
    with pytest.raises(kg.InputError, match="'S'"):
        some.mean("S")


def test_a_time_that_is_not_stated_is_not_compared():
    with pytest.raises(kg.InputError, match="at what time"):
        kg.Samples(None, {"X": [1, 2]}).probability("X > t")
