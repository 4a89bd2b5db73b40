import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from saved_examples import EXAMPLES
from scipy import stats

import kolmogorov as kg
from kolmogorov.io.csv_output import write_csv

PAIR = kg.Chain(["A -> B; A"], initial={"A": 3, "B": 0})


def saved(name):
    return kg.load(Path(__file__).parents[1] / "io" / "format_1" / f"{name}.npz")


def test_a_solution_as_a_long_table():
    frame = kg.solve(PAIR, [1, 0]).to_dataframe()
    assert list(frame) == ["time", "A", "B", "probability"]
    assert frame.dtypes["A"].kind == "i"
    late = frame[frame.time == 1]
    assert late.probability.tolist() == pytest.approx(stats.binom.pmf(late.A, 3, np.exp(-1)))
    assert frame.groupby("time").probability.sum().tolist() == pytest.approx([1, 1])
    assert frame.attrs["error"] < 1e-10


def test_a_solution_as_an_array_over_the_states_of_all_times():
    solution = kg.solve(PAIR, [1, 0])
    data = solution.to_xarray()
    assert (data.dims, data.time.values.tolist()) == (("time", "A", "B"), [1, 0])
    assert data.sel(time=1).sum("B").values == pytest.approx(stats.binom.pmf(range(4), 3, np.exp(-1)))
    assert (data.sel(time=0, A=3, B=0), data.sel(time=1, A=3, B=3)) == (1, 0)
    assert data.error.values.tolist() == solution.error.tolist()
    law = solution[0].to_xarray()
    assert (law.dims, law.time) == (("A", "B"), 1)


def test_changing_a_table_leaves_the_result_alone():
    law = kg.solve(PAIR, [1])[0]
    frame = law.to_dataframe()
    frame.loc[0, "probability"] = 7
    assert law.probabilities[0] < 1


def test_densities():
    solution = kg.solve(kg.example("ornstein_uhlenbeck"), [0.5, 1])
    truth = stats.norm(2 / np.e, np.sqrt((1 - np.exp(-2)) / 2))
    frame = solution[1].to_dataframe()
    assert frame.probability @ frame.X == pytest.approx(truth.mean(), abs=1e-4)
    assert frame.density.tolist() == pytest.approx(truth.pdf(frame.X), abs=1e-3)
    data = solution.to_xarray().sel(time=1)
    edges = (data.X.values[:-1] + data.X.values[1:]) / 2
    assert data.values.cumsum() == pytest.approx([*truth.cdf(edges), 1], abs=1e-5)


def test_normal_laws_give_their_moments_and_no_states():
    solution, p = kg.linear_noise(PAIR, [1]), np.exp(-1)
    spread = 3 * p * (1 - p)
    expected = {
        "time": 1,
        "A": 3 * p,
        "B": 3 - 3 * p,
        "cov_A_A": spread,
        "cov_A_B": -spread,
        "cov_B_B": spread,
    }
    assert solution.to_dataframe().iloc[0].to_dict() == pytest.approx(expected)
    assert solution.to_xarray().sel(time=1).cov_A_B == solution[0].to_xarray().cov_A_B
    assert list(kg.mean_field(PAIR, [1]).to_dataframe()) == ["time", "A", "B"]


@pytest.mark.parametrize("times", [[1, 2], None])
def test_samples_go_there_and_back(times):
    counts = np.arange(6).reshape(3, 2)[:, : 2 if times else 1]
    samples = kg.Samples(times, {"A": counts, "B": counts / 4})
    assert list(samples.to_dataframe()) == ["run", *["time"] * bool(times), "A", "B"]
    for back in (
        kg.Samples.from_dataframe(samples.to_dataframe()),
        kg.Samples.from_xarray(samples.to_xarray()),
    ):
        np.testing.assert_array_equal(back.times, samples.times)
        np.testing.assert_equal(dict(back.values), dict(samples.values))


def test_variables_named_like_a_tables_own_columns():
    model = kg.Chain(["-> time; 0"], initial={"time": 4, "time_": 5, "probability": 6, "error": 7})
    solution = kg.solve(model, [1])
    assert solution.to_dataframe().iloc[0].to_dict() == pytest.approx(
        {"time": 1, "time__": 4, "time_": 5, "probability_": 6, "error": 7, "probability": 1}
    )
    assert solution.to_xarray().dims == ("time", "time__", "time_", "probability_", "error")


# The one left out has the table of any passage, and takes long to solve.
@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "varying_diffusion_passage"])
def test_every_result_converts_and_its_csv_is_its_table(name, tmp_path):
    result = saved(name)
    frame = result.to_dataframe()
    write_csv(result, tmp_path / "table.csv")
    header, *rows = csv.reader((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines())
    assert (header, len(rows)) == (list(frame), len(frame))
    assert rows[-1] == [str(frame[column].tolist()[-1]) for column in frame]
    assert result.to_xarray().attrs["method"] == result.method


def test_no_cell_is_a_formula(tmp_path):
    write_csv(kg.Samples([1], {"=1+1": [-2]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "run,time,'=1+1\n0,1.0,-2\n"


def test_a_grid_past_the_memory_limit_points_to_the_table():
    names = [f"X{k}" for k in range(45)]
    law = kg.solve(kg.Chain([f"-> {' + '.join(names)}; X0 < 1"], initial=dict.fromkeys(names, 0)), [1])[0]
    with pytest.raises(kg.SolverError, match="to_dataframe"):
        law.to_xarray()


@pytest.mark.parametrize(("library", "method"), [("pandas", "to_dataframe"), ("xarray", "to_xarray")])
def test_a_missing_extra_is_named(monkeypatch, library, method):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(kg.InputError, match=r'pip install "kolmogorov\[xarray\]"'):
        getattr(kg.Samples([1], {"X": [1]}), method)()
