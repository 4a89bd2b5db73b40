"""Tables as simulators write them: other columns, other headers, several files, gzip and pandas' arrays."""

import gzip

import pandas as pd
import pytest

import kolmogorov as kg
from kolmogorov.io.sample_tables import files, stacking

SIS, SIR = kg.example("sis"), kg.example("sir")
RUNS = [[3, 12], [4, 20]]
FIRST = "time,I\n0.5,3\n10,12\n"
SECOND = "time,I\n0.5,4\n10,20\n"
FIELD = "seed,day,infected,remarks\n7,0.5,3,ok\n7,10,12,\n8,0.5,4,a bit odd\n8,10,20,2\n"
NAMES = {"day": "time", "infected": "I"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def read(folder):
    def read(text, encoding="utf-8", **options):
        (folder / "runs.csv").write_bytes(text.encode(encoding))
        return kg.read_samples("runs.csv", **options)

    return read


def long_table(header, *cells):
    rows = ["1,0.5,3", "1,10,12", "2,0.5,4", "2,10,20"]
    return f"run,time,I,{header}\n" + "".join(
        f"{row},{cell}\n" for row, cell in zip(rows, cells, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "columns", "passed_over"),
    [
        (long_table("seed", 7, 7, 8, 8), None, ("seed",)),
        (long_table("Remarks", "", "", "", ""), None, ("Remarks",)),
        (long_table("weather", "wet", "", "run", "I"), None, ("weather",)),
        (long_table("elapsed", 0.1, 0.2, 0.1, 0.3), None, ("elapsed",)),
        (long_table("[I]", 1.5, 6, 2, 10), None, ("[I]",)),
        ("time,,I\n0.5,1,3\n10,2,12\n0.5,3,4\n10,4,20\n", {"I": "I"}, ("column 2",)),
        (FIELD, NAMES | {"seed": "run"}, ("remarks",)),
        (FIELD.replace("day", "DAY"), NAMES, ("seed", "remarks")),
        (FIELD.replace("infected", "I"), {"day": "time"}, ("remarks",)),
        ("run,time,x,I\n2,10,20,0\n1,0.5,3,0\n1,10,12,0\n2,0.5,4,0\n", {"x": "I"}, ("I",)),
        ("day,I,n\n0.5,3,1\n0.5,4,1\n0.5,9,0\n10,12,1\n10,20,1\n", {"day": "time", "n": "count"}, ()),
        ("time,x,count\n0.5,3,1\n0.5,4,1\n0.5,9,0\n10,12,1\n10,20,1\n", {"x": "I"}, ()),
        ("day,run1,run2,note\n0.5,3,4,ok\n10,12,20,\n", {"day": "time"}, ("note",)),
        ("run,seed,0.5,10\n1,7,3,12\n2,8,4,20\n", None, ("seed",)),
        ((FIRST + SECOND).replace("I", "[I]"), None, ()),
        (FIRST + "I,Time\n4,0.5\n20,10\n", None, ()),
        (FIRST + "\n\ufeff" + SECOND, None, ()),
        ("run,time,I\n1,0.5,3\n1,10,12\nrun,time,I\n1,0.5,4\n1,10,20\n", None, ()),
        (",time,I\n0,0.5,3\n1,10,12\n,time,I\n0,0.5,4\n1,10,20\n", None, ()),
        (",0.5,10\n0,3,12\n1,4,20\n", None, ()),
        (",0.5,10\n0,3,12\n,0.5,10\n0,4,20\n", None, ()),
        (",0,1\n0.5,3,4\n10,12,20\n", {"": "time"}, ()),
    ],
)
@pytest.mark.parametrize(
    ("separator", "point", "encoding"), [(",", ".", "utf-8"), (";", ",", "utf-8-sig"), ("\t", ".", "utf-16")]
)
def test_the_same_runs(read, text, columns, passed_over, separator, point, encoding):
    samples = read(text.replace(",", separator).replace(".", point), encoding, model=SIS, columns=columns)
    assert samples.times.tolist() == [0.5, 10]
    assert samples["I"].tolist() == RUNS
    assert samples.passed_over == passed_over


@pytest.mark.parametrize("model", [None, SIS])
@pytest.mark.parametrize("separator", "\t ")
def test_the_fired_reaction_of_stochpy(read, model, separator):
    text = "# reactions: 2\nTime\tI\tFired Reaction\n0.0\t2.0\t nan\n0.31\t3.0\t 1\n0.52\t2.0\t 2\n"
    samples = read(text.replace("\t", separator), model=model)
    assert samples["I"].tolist() == [[2, 3, 2]]
    assert " ".join(samples.passed_over) == "Fired Reaction"


def test_a_title_that_states_a_run_is_no_second_header(read):
    assert read("run,date\n3,today\nrun,time,I\n3,1,5\n")["I"].tolist() == [[5]]


def test_rows_under_an_earlier_header_are_not_dropped_in_silence(read):
    with pytest.warns(UserWarning, match="line 1, whose rows are not read"):
        assert read("time,I\n0,2\nrun,time,I\n1,1,5\n2,1,6\n", model=SIS)["I"].tolist() == [[5], [6]]


def test_a_picked_name_is_a_variable_whatever_it_looks_like(read):
    samples = read("day,a,b\n1,3,4\n2,5,6\n", columns={"day": "time", "a": "T", "b": "X_1"})
    assert samples["T"].tolist() == [[3, 5]]
    assert samples["X_1"].tolist() == [[4, 6]]


@pytest.mark.parametrize("index", [None, [1, 2], ["a", "b"]])
@pytest.mark.parametrize("times", [[5, 10], [0.0, 1.0], [1e-5, 2.5]])
def test_runs_by_times_from_pandas(index, times):
    pd.DataFrame(RUNS, index=index, columns=times).to_csv("runs.csv.gz")
    samples = kg.read_samples("runs.csv.gz", variable="I")
    assert samples.times.tolist() == times
    assert samples["I"].tolist() == RUNS


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("day,I\n1,3\n2,4\n", {"model": SIS, "time": 1}, "column 1: 'day' .* could be the time"),
        ("time,I,n\n1,3,10\n1,4,20\n", {"model": SIS}, "column 3: 'n' .* histogram"),
        ("run,time,S,ill\n1,1,3,4\n", {"model": SIR}, "column 4: 'ill' .* lacks"),
        ("time,variable,value\n1,S,97\n1,I,3\n", {"model": SIS}, "could name the variable of each row"),
        ("Time (s) I seed\n1 3 7\n2 4 7\n", {"columns": {"I": "I"}}, "line 2, column 4: .* fewer cells"),
        (
            "time note I elapsed\n1 ok 3 7\n2 4 7\n3 ok 5 7\n",
            {"model": SIS},
            "line 3, column 4: .* fewer cells",
        ),
        ("time,S,I\n1,3,many\n", {"model": SIR}, "column 3: 'many' is no number"),
        ("time,run1,run2\n1,3,failed\n", {}, "column 3: 'failed' is no number"),
        ("run,time,S,I\n1,1,3,NA\n", {}, "column 4: .* missing"),
        ("time,[I]\n1,0.5\n", {"model": SIS}, "not concentrations"),
        (",0,1,2\n0,3,4,5\n1,6,7,8\n", {}, "two ways, as the header only counts"),
        (",7,9\n0.5,3,4\n10,6,7\n", {}, "two ways, as the first column"),
        (",5,10\n0,3,4\n1,6,\n", {}, "line 3, column 3: .* missing"),
        ("5,10\n3,4\n6,7\n", {}, "Where the header is the times"),
        (FIRST + "time,I\n0.5,4\n", {}, "line 4: .* no more times .* line 1 has the time 10"),
        (FIRST + SECOND.replace("10", "9"), {}, "line 4: .* the time 9 "),
        (FIRST + "time,I\n" + SECOND, {}, "no rows below its header in line 4"),
        (FIRST + SECOND.replace("I", "S"), {}, "line 4, column 2"),
        ("time,I,note\n1,3,ok\ntime,I,n\n1,4,ok\n", {}, "line 3: this header differs from that in line 1"),
        ("time,I\n1,3\ntime,I,note\n1,4,7\n2,5,7\n", {"model": SIS}, "line 3: this header differs"),
        (FIELD, {"columns": {"days": "time"}}, "no column 'days'. Did you mean 'day'"),
        (FIELD, {"columns": {"day": "time", "seed": "time"}}, "second column of the time"),
        (FIELD, {"columns": {"day": "time", "Day": "I"}}, "two meanings"),
        (FIELD, {"columns": {"seed": "I", "infected": "I"}}, "second column"),
        (FIELD, {"columns": {"seed": "run", "day": "count"}}, "histogram has no runs"),
        (FIELD, {"columns": {"infected": "J"}, "model": SIS}, "'J' matches no variable"),
        (FIELD, {"columns": ["day"]}, "Give what each header stands for"),
        (FIRST, {"columns": {"time": "time", "I": "run"}}, "no column is left"),
    ],
)
def test_errors_name_the_cause(read, text, options, words):
    with pytest.raises(kg.InputError, match=words):
        read(text, **options)


@pytest.mark.parametrize("model", [None, SIS])
def test_the_report_names_what_was_passed_over(read, model):
    samples = read("run,time,I,seed,weather\n1,1,3,7,wet\n2,1,2,8,dry\n", model=model)
    kg.save(samples.at(1), "samples.npz")
    kg.save(kg.validate(SIS, kg.load("samples.npz")), "report.npz")
    report = kg.load("report.npz")
    assert sorted(report.passed_over) == ["seed", "weather"]
    for shown in (repr(report), report._repr_html_()):
        assert "passed over" in shown
        assert "weather" in shown


@pytest.fixture
def results(folder):
    results = folder / "results"
    results.mkdir()
    (results / "run2.csv").write_text("time,S,I\n0.5,9,3\n10,8,12\n")
    (results / "run10.CSV.gz").write_bytes(gzip.compress("time;I;S\n0,5;4;7\n10;20;6\n".encode("utf-16")))
    (results / "._run2.csv").write_bytes(b"\0")
    (results / "plot.png").write_bytes(b"\0")
    return results


@pytest.mark.parametrize("path", ["results", "results/run*", "**/run*", ["results/run2.csv", "results/*.gz"]])
def test_one_file_a_run(results, path):
    samples = kg.read_samples(path)
    assert samples["I"].tolist() == RUNS
    assert samples["S"].tolist() == [[9, 8], [7, 6]]


def test_a_file_with_brackets_in_its_name_is_no_pattern(folder):
    (folder / "run[1].csv").write_text(FIRST)
    (folder / "run1.csv").write_text(SECOND)
    assert kg.read_samples("run[1].csv")["I"].tolist() == RUNS[:1]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ([], "empty"),
        ([3], "Give the name of a file"),
        ("results/*.txt", "No file matches"),
        ("empty", "has no file that ends in"),
        (["results", "results/run2.csv"], "count twice"),
        (["other.csv", "other.csv.gz"], "count twice"),
        (["results", "other.csv"], r"other\.csv, line 1: .* variables \['I'\], .*run2\.csv"),
        ("other.csv.gz", "damaged or cut short"),
    ],
)
def test_bad_files(folder, results, path, words):
    (folder / "empty").mkdir()
    (folder / "other.csv").write_text(FIRST)
    (folder / "other.csv.gz").write_bytes(gzip.compress(FIRST.encode())[:-5])
    with pytest.raises(kg.InputError, match=words):
        kg.read_samples(path)


def test_the_limit_holds_once_unpacked(folder, monkeypatch):
    monkeypatch.setattr(files, "FILE_BYTES", 1000)
    (folder / "runs.gz").write_bytes(gzip.compress(b"I\n" + b"1\n" * 10_000))
    with pytest.raises(kg.InputError, match="once unpacked, is larger than the limit"):
        kg.read_samples("runs.gz")


def test_the_limit_holds_for_all_files_together(results, monkeypatch):
    monkeypatch.setattr(stacking, "CELLS", 7)
    with pytest.raises(kg.InputError, match="together the tables are past the limit"):
        kg.read_samples(results)


@pytest.mark.parametrize("second", ["# time I S", "# time S R"])
def test_another_header_behind_a_comment_sign_is_not_passed_over(read, second):
    with pytest.raises(kg.InputError, match="line 3: a header with other columns"):
        read(f"# time S I\n1 40 10\n{second}\n1 12 38\n", model=SIR)


def test_the_same_header_behind_a_comment_sign_may_come_again(read):
    samples = read("# time S I\n1 40 10\n# the next run\n# time S I\n1 38 12\n", model=SIR)
    assert samples["S"].ravel().tolist() == [40, 38]
