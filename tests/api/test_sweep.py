import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import kolmogorov as kg
from kolmogorov.solvers.sweeps import workers as module

MODEL = kg.example("immigration_death")
GRID = {"k": [1, 2, 4], "d": np.array([0.5, 1.0])}
EXPECTED = np.array([[k / d * (1 - math.exp(-2 * d)) for d in GRID["d"]] for k in GRID["k"]])


def mean_at_two(model):
    return kg.solve(model, [2])[0].mean("X")


def test_one_axis_a_name_in_the_order_of_the_grid():
    assert kg.sweep(mean_at_two, MODEL, GRID) == pytest.approx(EXPECTED)
    assert kg.sweep(mean_at_two, MODEL, dict(reversed(GRID.items()))) == pytest.approx(EXPECTED.T)


def test_arrays_add_their_axes_and_initial_values_can_be_swept():
    found = kg.sweep(lambda m: kg.solve(m, [0, 10]).mean("X"), MODEL, {"X": range(3), "k": iter([0])})
    assert found == pytest.approx(np.array([[[x, x / math.e]] for x in range(3)]))
    assert kg.sweep(lambda m: (1, m.parameters["k"]), MODEL, {"k": [2.5]}).tolist() == [[1, 2.5]]


def test_other_answers_are_kept_whole():
    solutions = kg.sweep(lambda m: kg.solve(m, [1, 2]), MODEL, GRID)
    assert solutions.shape == (3, 2)
    assert solutions[2, 1].mean("X")[1] == pytest.approx(EXPECTED[2, 1])
    ragged = kg.sweep(lambda m: np.zeros(int(m.parameters["k"])), MODEL, {"k": [1, 2]})
    assert [len(answer) for answer in ragged] == [1, 2]


def test_threads_give_the_serial_answers_through_a_short_queue(monkeypatch):
    monkeypatch.setattr(module, "_MOST_UNDER_WAY", 2)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(
            kg.sweep(mean_at_two, MODEL, GRID, executor=pool), kg.sweep(mean_at_two, MODEL, GRID)
        )


def test_processes_work_and_a_lambda_is_explained():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = kg.sweep(repr, MODEL, GRID, executor=pool)
        with pytest.raises(kg.SolverError, match="with def in a module"):
            kg.sweep(lambda m: 1, MODEL, GRID, executor=pool)
    assert found.tolist() == kg.sweep(repr, MODEL, GRID).tolist()


@pytest.mark.parametrize("workers", [0, 2])
def test_failed_points_are_reported_and_the_others_kept(workers):
    grid = {"X": [0, 0.5], "k": [2, 0, 4]}
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.raises(kg.SolverError, match="X=0, k=0: ZeroDivision") as caught,
    ):
        kg.sweep(lambda m: 1 / m.parameters["k"], MODEL, grid, executor=pool if workers else None)
    error = pickle.loads(pickle.dumps(caught.value))
    np.testing.assert_array_equal(error.results, [[0.5, np.nan, 0.25], [np.nan] * 3])
    assert [point for point, _ in error.failures] == [
        {"X": 0, "k": 0},
        *({"X": 0.5, "k": k} for k in grid["k"]),
    ]
    assert error.failures[1][1].startswith("ModelError: X starts at 0.5")


def test_an_executor_that_has_shut_down_fails_every_point():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(kg.SolverError, match="6 of 6 points failed") as caught:
        kg.sweep(mean_at_two, MODEL, GRID, executor=pool)
    assert caught.value.results.shape == (3, 2)


def test_an_interrupt_keeps_the_finished_points():
    def question(model):
        if model.parameters["k"] == 2:
            raise KeyboardInterrupt
        return 7

    with pytest.raises(KeyboardInterrupt) as caught:
        kg.sweep(question, MODEL, {"k": [1, 2, 3]})
    np.testing.assert_array_equal(caught.value.results, [7, np.nan, np.nan])


def test_the_bar_goes_to_standard_error(capsys):
    kg.sweep(repr, MODEL, GRID)
    assert capsys.readouterr() == ("", "")
    kg.sweep(repr, MODEL, GRID, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "sweep" in err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"grid": {"K": [1]}}, "Did you mean 'k'"),
        ({"grid": {}}, "values by name"),
        ({"grid": {"k": 2}}, "a list"),
        ({"grid": {"k": "12"}}, "a list"),
        ({"grid": {"k": np.ones((2, 2))}}, "a list"),
        ({"grid": {"k": []}}, "from 1 point"),
        ({"grid": {"k": range(10**3), "d": range(10**30)}}, "limit"),
        ({"question": 3}, "function of the model"),
        ({"model": "sis"}, "Give a Chain"),
        ({"executor": 4}, "get_executor"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises(kg.InputError, match=words):
        kg.sweep(**({"question": repr, "model": MODEL, "grid": GRID} | change))


@pytest.mark.parametrize(
    ("values", "words"), [({3, 1, 2}, "no order"), (np.ma.masked_less([1, 2], 2), "masked")]
)
def test_values_that_would_be_misread_are_refused(values, words):
    with pytest.raises(kg.InputError, match=words):
        kg.sweep(repr, kg.example("sis"), {"beta": values})


def test_answers_keep_their_masks():
    found = kg.sweep(lambda model: np.ma.masked_less([1, 2], 2), kg.example("sis"), {"beta": [1]})
    assert found[0].tolist() == [None, 2]
