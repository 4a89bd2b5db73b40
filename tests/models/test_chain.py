import math
import pickle

import numpy as np
import pytest
from scipy import sparse, stats

import kolmogorov as kg


def chain(*events, start=3, **options):
    return kg.Chain(list(events), initial={"X": start}, **options)


def test_an_event_as_text_gives_its_net_change():
    model = kg.Chain(["S + I -> 2 I; I", "2S → ∅; 0", "-> 3*I; 2"], initial={"I": 1, "S": 2})
    assert model.variables == ("I", "S")
    assert model.stoichiometry.tolist() == [[1, -1], [0, -2], [3, 0]]


def test_a_model_is_immutable_pickles_and_prints_its_table():
    model = kg.example("sir")
    with pytest.raises(AttributeError, match="replace"):
        model.title = "other"
    with pytest.raises(TypeError):
        model.parameters["N"] = 3
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)
    assert "S + I -> 2 I  beta*S*I/N" in repr(model)


def test_replace_recomputes_starts_and_limits():
    model = kg.Chain(["-> X; 1"], initial={"X": "0.07*N"}, parameters={"N": 100}, limits={"X": "N"})
    other = model.replace(N=200)
    assert (other.initial_distribution().states.tolist(), other.limits["X"]) == ([[14]], 200)
    assert model.initial_distribution().states.tolist() == [[7]]
    with pytest.raises(kg.InputError, match="Did you mean 'N'"):
        model.replace(n=1)


@pytest.mark.parametrize(
    "rate",
    [
        lambda X, k: k * X,
        lambda X, k: k * X if X > 0 else 0,
        lambda X, k: np.max([0, k]) * math.comb(X, 1),
        lambda X: [0, 2, 4, 6][X],
        lambda X, scale=2: scale * X,
    ],
)
def test_python_rates_on_arrays_and_on_scalars(rate):
    model = chain(kg.Event({"X": -1}, rate), parameters={"k": 2})
    assert kg.generator(model).matrix.diagonal().tolist() == [0, -2, -4, -6]


@pytest.mark.parametrize(
    "rate", ["X*(1 - X/(0.1*3*100))", "X*(1 - X/(0.7/0.1*30/7))", "sin(pi*X/30)", "log(0.1*3*100/X)"]
)
def test_rounding_dust_at_a_wall_is_zero(rate):
    assert kg.generator(chain(f"-> X; {rate}")).states.max() == 30


def test_a_small_rate_is_not_dust():
    assert kg.generator(chain("-> X; where(X == 4, 1e-30, X < 6)")).states.max() == 6


def test_faults_in_states_that_cannot_be_reached_do_not_count():
    assert len(kg.generator(chain("-> X; 10 - X", "X -> ; (X > 1)/X")).states) == 10


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ({"use": "X -> ; 5"}, r"'use' has rate 5 at X=0, which would make X negative.*5\*\(X > 0\)"),
        ({"pair": "2 X -> ; X"}, r"X\*\(X >= 2\)"),
        ({"grow": "-> X; 10.5 - X"}, r"'grow' has rate -0.5 at X=11.*max\(0, 10.5 - X\)"),
        ({"split": "-> X; 1/(5 - X)"}, "rate inf at X=5"),
        ({"table": kg.Event({"X": 1}, lambda X: [1, 1, 1, 1][X])}, "IndexError.*at X=4"),
    ],
)
def test_faulty_rates_are_named(events, words):
    with pytest.raises(kg.ModelError, match=words):
        kg.solve(kg.Chain(events, initial={"X": 3}), [10])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: chain("X -> ; gama*X", parameters={"gamma": 1}), "'gama'.*Did you mean 'gamma'"),
        (lambda: chain("x -> ; 1"), "Did you mean 'X'"),
        (lambda: chain("X -> "), "needs one '->', then ';'"),
        (lambda: chain("X <-> ; 1"), "both ways"),
        (lambda: chain("1.5 X -> ; X"), "a count and a name"),
        (lambda: chain(kg.Event({"X": 0.5}, 1)), "whole numbers"),
        (lambda: chain(kg.Event({"X": 1}, lambda Y: Y)), "'Y'"),
        (lambda: chain(start=2.5), "starts at 2.5"),
        (lambda: chain(start=-1), "starts at -1"),
        (lambda: chain(start="X"), "parameters alone"),
        (lambda: chain(start=stats.norm(3, 1)), "not a distribution of counts"),
        (lambda: chain(start=stats.poisson), "frozen"),
        (lambda: chain(limits={"X": 2}), "above its largest value"),
        (lambda: chain(parameters={"X": 1}), "declared twice"),
        (lambda: chain(parameters={"t": 1}), "cannot be a name"),
        (lambda: chain(parameters={"k": math.nan}), "finite number"),
        (lambda: chain(definitions={"a": "b", "b": "a"}), "circle"),
        (lambda: kg.Chain("-> X; 1", initial={"X": 0}), "Give a list"),
    ],
)
def test_mistakes_in_a_model(make, words):
    with pytest.raises(kg.ModelError, match=words):
        make()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, list])
def test_a_matrix_is_read_by_rows_or_columns(form):
    rows = np.array([[-2.0, 2.0], [1.0, -1.0]])
    for given in (rows, rows.T):
        assert np.array_equal(
            kg.generator(kg.Chain.from_matrix(form(given), initial=0)).matrix.toarray(), rows.T
        )


def test_a_matrix_that_reads_both_ways_needs_sums():
    ring = np.roll(np.eye(3), 1, axis=1)
    with pytest.raises(kg.InputError, match="sums='rows'"):
        kg.DiscreteChain.from_matrix(ring, initial=0)
    assert kg.solve(kg.DiscreteChain.from_matrix(ring, initial=[1, 0, 0], sums="rows"), [1]).mean() == [1]


@pytest.mark.parametrize(
    ("matrix", "initial", "words"),
    [
        ([[-1, 2], [3, -1]], 0, "row 0 sums to 1"),
        ([[1, -1], [1, -1]], 0, r"entry \[0, 1\] is -1"),
        ([[0, 0, 0]], 0, "square"),
        ([[-1, 1], [1, -1]], 2, "above its largest"),
        ([[-1, 1], [1, -1]], [0.5, 0.6], "sum to 1"),
    ],
)
def test_a_matrix_that_is_no_generator(matrix, initial, words):
    with pytest.raises(kg.ModelError, match=words):
        kg.Chain.from_matrix(matrix, initial=initial)


def test_a_start_with_too_heavy_a_tail_is_refused():
    with pytest.raises(kg.SolverError, match="lighter tail"):
        kg.Chain(["X -> ; X"], initial={"X": stats.zipf(1.5)}).initial_distribution()
