"""Work on an executor ends when either side gives up."""

import _thread
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest

import kolmogorov as kg
from kolmogorov._util.cancelling import run_task

MODEL = kg.Chain(["-> X; 5", "X -> ; X"], initial={"X": 0})


class ShutDown(ThreadPoolExecutor):
    """A busy pool that is shut down once it has been given so many tasks."""

    def __init__(self, tasks):
        super().__init__(1)
        self._left = tasks
        self._free = threading.Event()
        super().submit(self._free.wait)

    def submit(self, *task):
        future = super().submit(*task)
        self._left -= 1
        if not self._left:
            self.shutdown(wait=False, cancel_futures=True)
            self._free.set()
        return future


def test_a_pool_that_cancels_its_tasks_ends_a_simulation():
    with pytest.raises(kg.SolverError, match="cancelled some of the runs"):
        kg.simulate(MODEL, 1, runs=3, executor=ShutDown(3))


def test_a_pool_that_cancels_its_tasks_ends_a_sweep():
    with pytest.raises(kg.SweepError, match=r"(?s)3 of 3 points failed.*cancelled this point"):
        kg.sweep(repr, MODEL, {"X": [1, 2, 3]}, executor=ShutDown(3))


def test_ctrl_c_stops_the_points_of_a_sweep_that_are_running():
    def endless(model):
        threading.Timer(0.1, _thread.interrupt_main).start()
        while True:
            kg.solve(model, 1)

    # Leaving the block waits for the pool's thread.
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        kg.sweep(endless, MODEL, {"X": [1]}, executor=pool)


def test_a_worker_refuses_the_queued_tasks_of_an_interrupted_call():
    def interrupted():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_task("one call", interrupted)
    with pytest.raises(CancelledError):
        run_task("one call", pytest.fail)
    assert run_task("another call", abs, -1) == 1
