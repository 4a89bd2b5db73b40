"""Runs in blocks, on threads or on an executor.

The blocks and their random streams follow from the seed and the number of runs alone, so the samples do not
depend on who works on which. Kernels always run in threads of their own: the caller only waits, so it sees
Ctrl-C at once, and stops them through the job's `halt`.
"""

import pickle
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov._util.cancelling import run_task, stop_if_unwanted, withdraw
from kolmogorov.errors import InputError, KolmogorovError, SolverError
from kolmogorov.models.chain import event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.simulation import track as ends
from kolmogorov.simulation.job import Job, Simulator
from kolmogorov.simulation.track import ROW, Track

_BLOCKS = 64
_FIRST_LOG = 2**14
_PATIENCE_S = 0.1


class Block(NamedTuple):
    """The part of a `Track` that is kept."""

    samples: Array
    states: Array
    arrivals: Array
    log: Array
    ends: Array


def run_job(job: Job, executor: Executor | None, progress: Callable[[float], None]) -> list[Block]:
    """Return the blocks of a job, in order."""
    numbers = range(min(job.runs, _BLOCKS))
    if executor is None:
        # Threads would only queue for the GIL, and a user's function need not be safe in them.
        threads = 1 if _calls_python(job) else min(limits.threads(), len(numbers))
        found = _work(job, numbers, threads, progress)
    else:
        _require_pickle(job, executor)
        call = secrets.token_hex(8)
        tasks = [(run_task, call, _work, job, [number]) for number in numbers]
        try:
            found = _gathered(job, executor, tasks, progress)
        except BaseException:
            withdraw(call)
            raise
    return [found[number] for number in numbers]


def _work(
    job: Job, numbers: Sequence[int], threads: int = 1, progress: Callable[[float], None] | None = None
) -> dict[int, Block]:
    """Simulate the blocks with these numbers in this process. Those that are halted are left out."""
    simulators = [_simulator(job) for _ in range(threads)]
    # With no runs, this only compiles the kernel or loads it, here where Ctrl-C can reach.
    simulators[0].advance(_track(job, np.zeros((0, len(job.model.variables))), 0), simulators[0].stream(0))
    waiting = iter(numbers)
    lock = threading.Lock()
    done: dict[int, Block] = {}

    def take() -> int | None:
        with lock:
            return next(waiting, None)

    def serve(simulator: Simulator) -> dict[int, Block]:
        with np.errstate(all="ignore"):
            for number in iter(take, None):
                block = None if job.halt[0] else _block(simulator, number)
                if block is not None:
                    done[number] = block
        return {}

    with ThreadPoolExecutor(threads, "kolmogorov") as pool:
        tasks = [(serve, simulator) for simulator in simulators]
        _gathered(job, pool, tasks, lambda _: progress and progress(len(done) / len(numbers)))
    return done


def _gathered(
    job: Job, executor: Executor, tasks: list[tuple[Any, ...]], progress: Callable[[float], Any]
) -> dict[int, Block]:
    """Run tasks and merge their blocks. On an error or Ctrl-C, stop the rest."""
    found: dict[int, Block] = {}
    pending = set()
    try:
        for task in tasks:
            pending.add(executor.submit(*task))
        while pending:
            finished, pending = wait(pending, _PATIENCE_S, FIRST_COMPLETED)
            # `wait` never reports the futures that a shutdown has cancelled.
            if any(future.cancelled() for future in finished | pending):
                raise SolverError(
                    "The executor cancelled some of the runs, as it does when it is shut down. "
                    "Keep it running until the simulation returns."
                )
            for future in finished:
                found |= future.result()
            stop_if_unwanted()
            progress(1 - len(pending) / len(tasks))
    except BaseException:
        job.halt[0] = 1
        for future in pending:
            future.cancel()
        raise
    return found


def _simulator(job: Job) -> Simulator:
    if not isinstance(job.model, CountModel):
        from kolmogorov.simulation.diffusions import DiffusionSimulator

        return DiffusionSimulator(job)
    from kolmogorov.simulation import chains

    if job.method == "binomial":
        return chains.WrightFisherSimulator(job)
    return chains.MatrixSimulator(job) if job.model.stoichiometry is None else chains.EventSimulator(job)


def _block(simulator: Simulator, number: int) -> Block | None:
    job = simulator.job
    count = min(simulator.job.runs, _BLOCKS)
    runs = (number + 1) * job.runs // count - number * job.runs // count
    # A block whose paths outgrow their log is run again, from the same random numbers.
    for rows in _log_sizes(job, runs):
        random = simulator.stream(number)
        track = _track(job, simulator.starts(random, runs), rows)
        status = simulator.advance(track, random)
        if status != ends.LOG_FULL:
            break
    if simulator.failure is not None:
        raise simulator.failure
    if status == ends.HALTED:
        return None
    if status != ends.FINISHED:
        raise _error(simulator, status)
    if (
        isinstance(job.model, CountModel)
        and max(track.samples.max(initial=0), track.states.max()) > limits.COUNT
    ):
        raise _error(simulator, ends.OVERFLOW)
    return Block(
        track.samples, track.states, track.arrivals, track.log[: track.cursor[ROW]].copy(), track.ends
    )


def _log_sizes(job: Job, runs: int) -> Iterator[int]:
    rows = _FIRST_LOG if job.paths else 0
    while True:
        yield rows
        # The rows that were filled, in all blocks, and once more when they are joined.
        size = 16.0 * rows * (1 + len(job.model.variables)) * max(job.runs / runs, 4)
        limits.require_memory(
            size, "Keeping these paths", "Take fewer runs or an earlier horizon, or use simulate."
        )
        rows *= 4


def _track(job: Job, starts: Array, rows: int) -> Track:
    runs, d = starts.shape
    return Track(
        times=np.array(job.times, float),
        samples=np.empty((runs, len(job.times), d)),
        states=starts,
        arrivals=np.full(runs, np.inf),
        log=np.empty((rows, d + 1)),
        ends=np.zeros(runs, np.int64),
        cursor=np.zeros(3, np.int64),
        halt=np.frombuffer(job.halt, np.uint8),
        horizon=job.horizon,
        max_steps=job.max_steps,
    )


def _error(simulator: Simulator, status: int) -> KolmogorovError:
    job = simulator.job
    place = simulator.place()
    if status == ends.OVERLAP:
        return InputError(f"until and unless both hold at {place}. Make them exclude each other.")
    if status == ends.OVERFLOW:
        return SolverError(
            f"The chain explodes: a count passes {limits.COUNT:.1e} near {place}. Ask for an earlier time, or "
            "cap the counts with limits=."
        )
    if status == ends.TOO_LONG:
        mend = "Give a horizon" if job.horizon == np.inf else "Ask for an earlier time"
        leap = ", take method='leap'" if job.method.endswith(("direct", "reaction")) else ""
        return SolverError(
            f"A run has passed max_steps={job.max_steps:,} and is only at {place}: the model explodes, or needs "
            f"more steps. {mend}{leap}, or raise max_steps."
        )
    return simulator.fault(status)


def _calls_python(job: Job) -> bool:
    chain = event_chain(job.model)
    return chain is not None and any(rate.tree is None for rate in chain.rates)


def _require_pickle(job: Job, executor: Executor) -> None:
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(job.model)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"The model cannot be sent to other processes: {error}. Write its rates as text, or as "
                "functions at the top level of a module."
            ) from None
