import dataclasses
import io
import json
import pickle
import pkgutil
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from saved_examples import EXAMPLES, decay
from scipy import sparse, special, stats

import kolmogorov as kg
from kolmogorov.cli import main
from kolmogorov.io.saved import archive
from kolmogorov.io.saved.schema import KINDS, class_of
from kolmogorov.models.base import Model
from kolmogorov.results.base import Result

FORMAT_1 = Path(__file__).with_name("format_1")


def assert_same(a, b):
    if isinstance(a, Model):
        assert repr(a) == repr(b)
    elif dataclasses.is_dataclass(a):
        assert type(a) is type(b)
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, Mapping):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, Sequence) and not isinstance(a, str):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif sparse.issparse(a):
        assert_same(a.toarray(), b.toarray())
    else:
        np.testing.assert_array_equal(a, b, strict=isinstance(a, np.ndarray))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.npz"


@pytest.fixture
def again(path):
    def saved_and_loaded(result):
        kg.save(result, path)
        return kg.load(path)

    return saved_and_loaded


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_result_comes_back_to_the_last_bit(again, name):
    result = EXAMPLES[name].make()
    loaded = again(result)
    assert_same(result, loaded)
    assert repr(loaded) == repr(result)
    assert_same(result, again(pickle.loads(pickle.dumps(loaded))))


@pytest.mark.parametrize("name", EXAMPLES)
def test_files_of_format_1_still_open(name):
    result = kg.load(FORMAT_1 / f"{name}.npz")
    assert result.version == "0.1.0"
    assert EXAMPLES[name].ask(result) == pytest.approx(
        EXAMPLES[name].answer, abs=1e-3 if "density" in name or "diffusion" in name else 1e-6
    )


def leaves(kind):
    return set().union(*map(leaves, kind.__subclasses__())) or {kind}


def test_every_type_of_result_has_a_kind_a_file_and_a_row_in_the_manual():
    for package in map(import_module, ("kolmogorov.results", "kolmogorov.solvers")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    # Empirical laws live only inside distance.
    assert {kind.__name__ for kind in leaves(Result) - set(map(class_of, KINDS))} <= {"Empirical"}
    files = b"".join(np.load(file)["contents"].item() for file in FORMAT_1.iterdir()).decode()
    page = (Path(__file__).parents[2] / "docs" / "saving.md").read_text(encoding="utf-8")
    for kind in KINDS:
        assert f'"kind": "{kind}"' in files
        assert f"| `{kind}` |" in page
        assert [name for name in KINDS[kind].fields if f"`{name}`" not in page] == []


@pytest.mark.parametrize("kind", KINDS)
def test_the_schema_saves_every_field_of_its_class(kind):
    arguments = {field.name for field in dataclasses.fields(class_of(kind)) if field.init}
    assert set(KINDS[kind].fields.values()) == arguments


def test_the_schema_keeps_every_name_of_format_1():
    seen = {}

    def note(record):
        if record.keys() == {"kind", "fields"}:
            seen[record["kind"]] = set(record["fields"])
        return record

    for file in FORMAT_1.iterdir():
        with np.load(file) as arrays:
            json.loads(arrays["contents"].item(), object_hook=note)
    assert seen
    for kind, names in seen.items():
        assert names <= KINDS[kind].fields.keys()


def test_numpy_alone_reads_the_file(path):
    solution = kg.solve(decay(), [1, 2])
    kg.save(solution, path)
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    record = [arrays[name].item() for name in ("format_version", "package_version", "method", "model")]
    assert record == [1, kg.__version__, solution.method, repr(solution.model)]
    assert np.array_equal(arrays["result/laws/1/probabilities"], solution[1].probabilities)
    assert b"kolmogorov" not in arrays["contents"].item()


def test_derived_laws_and_restarts(again):
    law = kg.solve(kg.example("sir", N=8), [1])[0]
    assert again(law.marginal("I").given("I > 0")).mean("I/N") == law.marginal("I").given("I > 0").mean("I/N")
    for model in (
        kg.example("sir", N=8).starting_from(law),
        kg.example("sir", N=8).discrete(0.01).starting_from(law),
    ):
        solution = kg.solve(model, [1])
        assert_same(kg.solve(again(solution).model, [1]), solution)


def test_diffusions_keep_their_equation_and_start(again):
    law = EXAMPLES["density"].make()[0]
    models = [
        kg.example("ornstein_uhlenbeck").starting_from(law),
        kg.example("heston"),
        kg.example("noisy_sir"),
        kg.example("sis").diffusion().replace(I=2.5, beta=2),
        kg.Diffusion(
            drift={"X": "-X"}, noise={"X": "X"}, initial={"X": stats.gamma(2)}, calculus="stratonovich"
        ),
    ]
    for model in models:
        loaded = again(kg.Samples([0], {name: [1.0] for name in model.variables}, model=model)).model
        assert (type(loaded), repr(loaded)) == (type(model), repr(model))
        assert_same(model.start, loaded.start)


def test_initial_laws_given_by_a_table(again):
    model = decay(initial={"X": stats.rv_discrete(values=([1, 4], [0.25, 0.75]))})
    assert kg.solve(again(kg.solve(model, [1])).model, [0]).mean() == [3.25]


class Two(stats.rv_discrete):
    def _pmf(self, k):
        return 1.0 * (k == 2)


def test_a_model_with_python_code_is_described_and_says_so_when_used(again):
    custom = kg.solve(decay(initial={"X": Two(a=2, b=2, name="poisson")()}), [1])
    for result in (EXAMPLES["described_model"].make(), custom):
        model = again(result).model
        assert (repr(model), model.title, model.parameters) == (repr(result.model), "Decay", {"d": 1})
        for use in (kg.stationary, kg.generator, lambda m: kg.solve(m, [1]), lambda m: m.replace(d=2)):
            with pytest.raises(kg.InputError, match="Build the model again"):
                use(model)


def test_a_passage_that_is_solved_on_demand_keeps_its_rates_as_formulas(again):
    def passage(rate):
        return kg.extinction(decay(events=[kg.Event({"X": -1}, rate)]), "X")

    assert again(passage(lambda X, t: t * X)).cdf(2) == pytest.approx((1 - np.exp(-2)) ** 3)
    opaque = passage(lambda X, t: special.i0(t) * X)
    with pytest.warns(UserWarning, match="no curves"):
        loaded = again(opaque)
    with pytest.raises(kg.SolverError, match="not saved"):
        loaded.cdf(2)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(archive.npy, "write_array", full)
    with pytest.raises(kg.InputError, match="No space left"):
        kg.save(kg.Samples([1], {"X": [1]}), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_bad_arguments(path):
    samples = kg.Samples([1], {"X": [1]})
    for call, words in {
        lambda: kg.save(path, samples): "a result and then a path",
        lambda: kg.save(samples, path.with_suffix(".csv")): "must end in .npz",
        lambda: kg.save(samples, path / "result.npz"): "cannot be written",
        lambda: kg.load(path): "cannot be read",
    }.items():
        with pytest.raises(kg.InputError, match=words):
            call()


def test_a_changed_byte_is_caught_or_changes_nothing(path):
    good, data = kg.load(FORMAT_1 / "matrix_chain.npz"), (FORMAT_1 / "matrix_chain.npz").read_bytes()
    for place in range(0, len(data), 11):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        with suppress(kg.InputError):
            assert_same(good, kg.load(path))
    for length in (0, 3, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:length])
        with pytest.raises(kg.InputError, match="damaged"):
            kg.load(path)


def edited(old, new):
    return lambda arrays: {"contents": arrays["contents"].item().replace(old, new)}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda _: {"format_version": 2}, "newer version.*format 2.*upgrade"),
        (edited(b'"kind": "distribution"', b'"kind": "os.system"'), "newer version"),
        (edited(b'"error_kind"', b'"error_type"'), "newer version"),
        (edited(b'"kind": "chain"', b'"kind": "ring"'), "newer version"),
        (lambda _: {"format_version": "one"}, "damaged"),
        (lambda _: {"contents": b"[" * 10**5}, "damaged"),
        (lambda _: {"contents": json.dumps({"result": {"shared": 0}, "shared": [{"shared": 0}]})}, "damaged"),
        (edited(b"result/states", b"result/absent"), "damaged"),
        (lambda _: {"result/probabilities": np.ones(2)}, "damaged"),
        (lambda _: {"result/states": np.array([print], object)}, "damaged"),
    ],
)
def test_newer_and_edited_files(path, change, words):
    arrays = dict(np.load(FORMAT_1 / "distribution.npz"))
    np.savez(path, **(arrays | change(arrays)))
    with pytest.raises(kg.InputError, match=words):
        kg.load(path)


def test_other_archives_and_sizes_past_the_limit(path, monkeypatch):
    np.savez_compressed(path, zeros=np.zeros(10**6))
    with pytest.raises(kg.InputError, match="not a saved result"):
        kg.load(path)
    monkeypatch.setenv("KOLMOGOROV_MEMORY", "0.001")
    with pytest.raises(kg.InputError, match="too large"):
        kg.load(path)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**15,)})
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("format_version.npy", header.getvalue())
    with pytest.raises(kg.InputError, match="damaged"):
        kg.load(path)


def test_out_picks_the_format_by_its_suffix(tmp_path):
    for name, status in (("law.NPZ", 0), ("law.csv", 0), ("law.xlsx", 2)):
        with pytest.raises(SystemExit) as stop:
            main(["solve", "sis", "--times", "10", "--out", str(tmp_path / name)])
        assert stop.value.code == status
    law = kg.load(tmp_path / "law.NPZ")[0]
    assert law.mean("I") == pytest.approx(28.2469, abs=1e-4)
    table = np.genfromtxt(tmp_path / "law.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time", "I", "probability")
    assert np.array_equal(table["probability"], law.probabilities)
