import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kolmogorov as kg
from kolmogorov.io.sample_tables import files, sheet

SIS, SIR = kg.example("sis"), kg.example("sir")
LONG = "run,time,I\n1,0.5,3\n1,10,12\n2,0.5,4\n2,10,1200\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "runs.csv"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding, "replace"))
        return kg.read_samples(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        LONG.replace("\n", "\r\n"),
        LONG.replace(",", "\t"),
        LONG.replace(",", "   "),
        LONG.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        LONG.replace("0.5", '"0,5"'),
        LONG.replace(",", "\t").replace(".", ",").replace("1200", "1.200"),
        LONG.replace("1200", '"1,200"').replace("12\n", "12.0\n"),
        "sep=,\nSIS runs, seed 3, März\nruns,2\n,,\n" + LONG.replace("\n", ",\n\n"),
        "# made by a script\n# run time i\n1 5e-1 3\n1 1e1 12\n2 5e-1 4\n2 1e1 1.2e3\n",
        ",RUN,Time (days),I\n0,b,10,1200\n1,a,0.5,3\n2,b,0.5,4\n3,a,10,12\n",
        '"run" "t" "I"\n"1" 1 0.5 3\n"2" 1 10 12\n"3" 2 0.5 4\n"4" 2 10 1200\n',
        "time,I\n0.5,3\n10,12\n0.5,4\n10,1200\n",
        "time,run1,run2\n10,12,1200\n0.5,3,4\n",
        "time,0,1\n0.5,3,4\n10,12,1200\n",
        "time,I_1,I_2\n0.5,3,4\n10,12,1200\n",
        "time,I,I\n0.5,3,4\n10,12,1200\n",
        "time,I,I.1\n0.5,3,4\n10,12,1200\n",
        "run,10,0.5\n1,12,3\n2,1200,4\n",
        "time,I,count\n0.5,3,1\n0.5,4,1\n0.5,5,0\n10,12,1\n10,1200,1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_same_runs_in_many_forms(read, text, encoding):
    samples = read(text, encoding, model=SIS)
    assert samples.times.tolist() == [0.5, 10]
    assert samples["I"].tolist() == [[3, 12], [4, 1200]]
    assert next(iter(read(text, encoding).values.values())).tolist() == [[3, 12], [4, 1200]]


def test_one_time(read):
    assert read("S,I\n90,3\n80,4\n", time=5)["S"].tolist() == [[90], [80]]
    assert read("I,count\n0,2\n7,1\n", time=5)["I"].tolist() == [[0], [0], [7]]
    assert read("Results\nX\n0,5\n-1,25\n")["X"].tolist() == [[0.5], [-1.25]]
    assert read("3\n4\n", model=SIS, time=5)["I"].tolist() == [[3], [4]]
    assert read("X,\n0.5,\n,\n2,\n")["X"].tolist() == [[0.5], [2]]
    assert np.isnan(read("I\n3\n").times).all()


@pytest.mark.parametrize("separator", ";\t")
def test_a_column_keeps_its_own_decimal_sign(read, separator):
    text = "X;Y\n0,5;1.234\n2,5;0.567\n".replace(";", separator)
    assert read(text)["Y"].tolist() == [[1.234], [0.567]]
    with pytest.raises(kg.InputError, match=r"line 2, column 3: .* both decimal"):
        read("X;Y;Z\n0,5;0.5;1.234\n".replace(";", separator))


def test_columns_of_runs_for_several_variables(read):
    samples = read("time,S_1,I_1,I_2,S_2\n1,90,3,4,80\n")
    assert (samples["S"].tolist(), samples["I"].tolist()) == ([[90], [80]], [[3], [4]])
    assert read("time,a,b\n1,3,4\n", model=SIR, variable="I")["I"].tolist() == [[3], [4]]


def test_the_model_settles_names(read):
    model = kg.Chain([], initial={"T": 0, "X1": 0, "X2": 0, "ab": 0, "AB": 0})
    assert read("run,T\n1,5\n", model=model, time=2)["T"] == 5
    assert read("time,X1,X2\n1,3,4\n2,5,6\n", model=model)["X2"].tolist() == [[4, 6]]
    assert read("AB,x1\n1,2\n", model=model).variables == ("AB", "X1")
    with pytest.raises(kg.InputError, match="could be ab or AB"):
        read("Ab\n1\n", model=model)


@pytest.mark.parametrize(
    ("text", "model", "words"),
    [
        (LONG.replace("12\n", "\n"), None, "line 3, column 3: the value of 'I' is missing"),
        (LONG.replace("1,10,12", "1,10"), None, "line 3, column 3: .* missing"),
        (LONG.replace("12\n", "NaN\n"), None, "line 3, column 3: .* missing"),
        (LONG.replace("1,0.5,3", "1,0.5,1_0"), None, "line 2, column 3: '1_0' is no number"),
        (LONG.replace("1,0.5,3", ",0.5,3"), None, "line 2, column 1: the label"),
        (LONG.replace("12\n", "12.5\n"), SIS, "line 3, column 3: I is 12.5"),
        (LONG.replace("12\n", "12,5\n"), SIS, "line 3, column 4: '5' stands under no name"),
        (LONG.replace("2,10", "1,10"), None, "line 5, column 2: run 1 repeats the time 10"),
        (LONG.replace("2,10,1200\n", ""), None, "line 4, column 2: run 2 has no row for the time 10"),
        (LONG.replace(",I", ",J"), SIS, "line 1, column 3: 'J' matches no variable"),
        (LONG.replace("1,0.5", "1,-1"), SIS, "line 2, column 2: the time is -1"),
        ("time,run1,run2\n1,3,4\n1,5,6\n", None, "line 3, column 1: .* repeats the time 1"),
        ("time,run1,run2\n1,3,4\n", SIR, "does not say which of S, I"),
        ("time,X1,X2\n1,3,4\n2,5,6\n", None, "line 1, column 2: .* two ways"),
        ("I,count\n1,0.25\n", None, "line 2, column 2: the count is 0.25"),
        ("I,count\n1,1e15\n", None, "add up to 1e"),
        ("I;count\n1;1.000\n2;987\n", None, "line 2, column 2: .* thousands"),
        ("X\tY\n1,250\t3\n", None, "line 2, column 1: .* thousands"),
        (",I\n0.5,3\n1.5,4\n", None, "line 1, column 1: .* no name"),
        ('X\n""\n2\n', None, "line 2, column 1: .* missing"),
        ("X\n#DIV/0!\n2\n", None, "line 2, column 1: .* no number"),
        ("X\nabout 3\n2\n4\n", None, "line 2, column 1: .* no number"),
        ("time,I\n0,5,3\n1,5,4\n", None, "line 2, column 3: .* decimal commas"),
        ("I\nabc\n3\n", None, "line 2, column 1: .* no number"),
        ("run,time,I,\n1,5,3,\n2,5,4,7\n", None, "line 3, column 4: '7' stands under no name"),
        ("X\n1,125\n2,250\n", None, "line 2, column 1: .* thousands"),
        ("1,2\n3,4\n", None, "no header"),
        ("", None, "no header"),
    ],
)
def test_errors_name_the_cell(read, text, model, words):
    with pytest.raises(kg.InputError, match=r"runs\.csv.*" + words):
        read(text, model=model)


def test_validate_names_the_cell_of_a_table_that_was_read_without_a_model(read):
    with pytest.raises(kg.InputError, match=r"runs\.csv, line 3, column 3: I is 12\.5"):
        kg.validate(SIS, read(LONG.replace("12\n", "12.5\n")))
    with pytest.raises(kg.InputError, match=r"runs\.csv, line 1, column 3: 'J'"):
        kg.validate(SIS, read(LONG.replace(",I", ",J")))


def test_options_that_would_be_ignored(read):
    with pytest.raises(kg.InputError, match="own times"):
        read(LONG, time=3)
    with pytest.raises(kg.InputError, match="names its variables"):
        read(LONG, variable="S")


@pytest.mark.parametrize(("name", "size"), [("FILE_BYTES", 20), ("CELLS", 11), ("COLUMNS", 2)])
def test_limits(read, monkeypatch, name, size):
    monkeypatch.setattr(files if name == "FILE_BYTES" else sheet, name, size)
    with pytest.raises(kg.InputError, match="limit"):
        read(LONG)


WORDS = [
    "run",
    "time",
    "I",
    "count",
    "run1",
    "I_2",
    "",
    "0",
    "1",
    "2",
    "1,000",
    "2.5",
    "1e400",
    "-1",
    '"',
    "#",
    "٣",
    "²",
]
CELLS = st.sampled_from(WORDS) | st.text(max_size=3)
TABLES = st.tuples(st.lists(st.lists(CELLS, max_size=4), max_size=5), st.sampled_from(",;\t ")).map(
    lambda table: "\n".join(map(table[1].join, table[0]))
)
HEADED = st.tuples(
    st.sampled_from([LONG, "I,count\n1,2\n", "time,run1,run2\n1,2,3\n", "I\n1\n"]), TABLES
).map("".join)


@settings(max_examples=300)
@given(st.text() | TABLES | HEADED, st.sampled_from([None, SIS]))
def test_any_text_gives_samples_or_our_own_error(read, text, model):
    try:
        samples = read(text, model=model)
    except kg.InputError:
        return
    assert all(np.isfinite(samples[name]).all() for name in samples)


@pytest.mark.parametrize("again", ["run,time,I", "Run,Time,I"])
def test_a_second_header_does_not_drop_the_rows_above_it(read, again):
    samples = read(f"run,time,I\na,1,3\nb,1,5\n{again}\nc,1,4\nd,1,6\n", model=SIS)
    assert samples["I"].tolist() == [[3], [5], [4], [6]]
