import _thread
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import kolmogorov as kg
from kolmogorov.expressions.compiled.native import compiled

SIS = kg.example("sis")


def draw(seed=7, **options):
    return kg.simulate(SIS, [10, 5], runs=300, seed=seed, **options)["I"]


def test_a_seed_gives_the_same_samples_on_any_threads(monkeypatch):
    monkeypatch.setenv("KOLMOGOROV_THREADS", "1")
    alone = draw()
    monkeypatch.setenv("KOLMOGOROV_THREADS", "3")
    assert (draw() == alone).all()
    with ThreadPoolExecutor(2) as pool:
        assert (draw(executor=pool) == alone).all()
        assert all((found == alone).all() for found in pool.map(draw, [7] * 4))
    assert (draw(8) != alone).any()


@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods()[:2])
def test_processes_give_the_same_samples(start):
    alone = draw()
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        assert (draw(executor=pool) == alone).all()
        with pytest.raises(kg.ModelError, match="negative"):
            kg.simulate(kg.Chain(["X -> ; 1"], initial={"X": 0}), 1, executor=pool)
        with pytest.raises(kg.InputError, match="other processes"):
            kg.simulate(kg.Chain([kg.Event({"X": 1}, lambda: 1)], initial={"X": 0}), 1, executor=pool)


def test_a_fresh_seed_is_recorded():
    samples = kg.simulate(SIS, [10, 5], runs=300)
    assert (draw(samples.seed) == samples["I"]).all()


def test_times_keep_their_order():
    samples = kg.simulate(kg.example("poisson"), [9, 0, 3, 9], runs=50, seed=1)["X"]
    assert (samples[:, 0] == samples[:, 3]).all()
    assert (samples[:, 1] == 0).all()
    assert (samples[:, 2] <= samples[:, 0]).all()


def test_other_values_and_names_compile_nothing():
    def death(name, rate):
        return kg.Chain([f"{name} -> ; k*{name}"], initial={name: 5}, parameters={"k": rate})

    kg.simulate(death("X", 1), 1, runs=1)
    before = compiled.cache_info().misses
    assert kg.simulate(death("lambda", 0), 1, runs=1)["lambda"] == 5
    assert kg.simulate(death("β", 1e6), 1, runs=1)["β"] == 0
    assert compiled.cache_info().misses == before


def test_ctrl_c_stops_a_run_that_would_never_end():
    draw()
    before = threading.active_count()
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        kg.simulate(kg.example("immigration_death"), 1e15, runs=2, max_steps=10**18)
    timer.join()
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (SIS, {"dt": 0.1}, "takes no dt"),
        (SIS, {"method": "leap"}, "needs a step"),
        (SIS, {"method": "first-reaction"}, "first_reaction"),
        (SIS, {"runs": 0}, "runs"),
        (SIS, {"seed": -1}, "seed"),
        (SIS, {"executor": 2}, "Executor"),
        (SIS, {"method": "leap", "dt": 1e-12}, "max_steps"),
        (SIS.discrete(0.001), {"method": "direct"}, "steps"),
        (kg.example("kimura"), {}, "needs a step"),
        ("sis", {}, "example"),
    ],
)
def test_bad_options(model, options, words):
    with pytest.raises(kg.InputError, match=words):
        kg.simulate(model, [1], **options)


def test_too_many_samples_are_refused_before_they_are_made():
    with pytest.raises(kg.SolverError, match="memory"):
        kg.simulate(SIS, np.arange(10_000), runs=10**9)


@pytest.mark.parametrize("until", ["X == 50", "abs(X - 50) <= 1", "X >= 50 and X <= 51"])
def test_leaps_warn_of_a_condition_that_they_can_jump_over(until):
    model = kg.Chain(["-> X; 100"], initial={"X": 0})
    with pytest.warns(UserWarning, match="jump over"):
        kg.simulate_passage(model, until, horizon=1, runs=2, method="leap", dt=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("until", ["X == 0", "X <= 3 or X >= 20"])
def test_leaps_meet_thresholds_and_extinction(until):
    model = kg.Chain(["X -> ; X"], initial={"X": 10})
    assert kg.simulate_passage(model, until, runs=20, method="leap", dt=0.1).arrived.all()
