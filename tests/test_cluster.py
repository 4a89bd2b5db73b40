"""`sweep` and `simulate` on a Dask cluster of two worker processes, on the loopback address alone."""

import _thread
import os
import threading
import time
import warnings
from concurrent.futures import Executor

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import kolmogorov as kg

SIS = kg.example("sis", N=30)
GRID = {"beta": np.linspace(0.5, 2, 8), "I": [1, 2, 3, 4]}


def question():
    """A lambda, as users write it, which Dask sends by value."""
    return lambda model: kg.solve(model, [1, 5]).mean("I")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        # A fetch from the killed worker is given up, and its result computed anew, after this long.
        dask.config.set({"distributed.comm.timeouts.connect": "10s"}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


class Interrupted(Executor):
    """The cluster's executor, but one of its workers is killed once a few tasks have finished."""

    def __init__(self, client):
        client.wait_for_workers(2, timeout=120)
        self.worker = psutil.Process(min(client.run(os.getpid).values()))
        self.unfinished_at_the_kill = 0
        self._executor, self._futures, self._lock = client.get_executor(), [], threading.Lock()

    def submit(self, function, /, *arguments):
        future = self._executor.submit(function, *arguments)
        self._futures.append(future)
        future.add_done_callback(self._finished)
        return future

    def _finished(self, _):
        with self._lock:
            unfinished = sum(not future.done() for future in self._futures)
            if not self.unfinished_at_the_kill and unfinished and len(self._futures) - unfinished >= 3:
                self.unfinished_at_the_kill = unfinished
                self.worker.kill()


def sweep(executor):
    return kg.sweep(question(), SIS, GRID, executor=executor)


def simulate(executor):
    return kg.simulate(SIS, [1, 5], runs=2000, seed=1, executor=executor)["I"]


def check_failures(client):
    with pytest.raises(kg.SolverError, match=r"At beta=-1: ModelError") as caught:
        kg.sweep(question(), SIS, {"beta": [1, -1]}, executor=client.get_executor())
    assert np.array_equal(caught.value.results[0], question()(SIS))
    with pytest.raises(kg.InputError, match="get_executor"):
        kg.sweep(question(), SIS, GRID, executor=client)


def check_repeated_points_run_apart(client):
    draws = kg.sweep(lambda _: os.urandom(8), SIS, {"beta": [1, 1]}, executor=client.get_executor())
    assert draws[0] != draws[1]


def check_warnings_reach_the_caller(client):
    with pytest.warns(UserWarning, match="doubtful"):
        kg.sweep(
            lambda _: warnings.warn("doubtful", stacklevel=1),
            SIS,
            {"beta": [1]},
            executor=client.get_executor(),
        )


def check_ctrl_c_frees_the_workers(client):
    def busy():
        return any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    def interrupt_once_busy():
        while not busy():
            time.sleep(0.01)
        _thread.interrupt_main()

    def endless(model, executor=None):
        return kg.simulate(model, 1e15, runs=2, max_steps=10**18, executor=executor)

    model = kg.example("immigration_death")
    for job in (
        lambda executor: endless(model, executor),
        lambda executor: kg.sweep(endless, model, {"X": [1, 2]}, executor=executor),
    ):
        interrupter = threading.Thread(target=interrupt_once_busy)
        interrupter.start()
        with pytest.raises(KeyboardInterrupt):
            job(client.get_executor())
        interrupter.join()
        patience = time.monotonic() + 120
        while busy():
            assert time.monotonic() < patience
            time.sleep(0.01)


# One test, so that parallel test processes do not each start a cluster.
def test_results_equal_the_serial_ones_also_when_a_worker_is_killed(client):
    serial = {job: job(None) for job in (sweep, simulate)}
    for job, expected in serial.items():
        assert np.array_equal(job(client.get_executor()), expected), job.__name__
    check_failures(client)
    check_repeated_points_run_apart(client)
    check_warnings_reach_the_caller(client)
    check_ctrl_c_frees_the_workers(client)
    for job, expected in serial.items():
        executor = Interrupted(client)
        assert np.array_equal(job(executor), expected), job.__name__
        assert executor.unfinished_at_the_kill
        assert not psutil.wait_procs([executor.worker], timeout=60)[1]
