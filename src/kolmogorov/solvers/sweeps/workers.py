"""Asking a question at each point of a grid, here or on an executor."""

import os
import platform
import queue
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from typing import NamedTuple, TypeVar

from kolmogorov._util.cancelling import run_task, withdraw
from kolmogorov.errors import warn
from kolmogorov.models.base import Model
from kolmogorov.solvers.sweeps.grid import GridPoint

_Model = TypeVar("_Model", bound=Model)

# Enough points under way to fill a cluster, and few enough that a large grid does not flood its scheduler.
_MOST_UNDER_WAY = 4096
# Windows delivers Ctrl-C only between waits, so no wait is longer than this.
_WAIT_SECONDS = 0.1
# The warnings of a process can be recorded by one thread at a time, which then gets those of all.
_recording = threading.Lock()


class Failure(NamedTuple):
    """An exception as text, because not every exception survives the trip from a worker."""

    message: str
    trace: str = ""


class _Reply(NamedTuple):
    """What a worker sends back: the answer or `Failure`, and the text and category of each warning."""

    outcome: object
    warned: list[tuple[str, type[Warning]]]


class _Process(NamedTuple):
    host: str
    pid: int


def outcomes(
    question: Callable[[_Model], object],
    model: _Model,
    points: Iterable[GridPoint],
    executor: Executor | None,
) -> Generator[tuple[int, object], None, None]:
    """Yield the number of each point with its answer or `Failure`, as they finish.

    Closing the generator cancels the points that are under way.
    """
    if executor is None:
        for number, point in enumerate(points):
            yield number, _ask(question, model, point)
        return
    finished: queue.SimpleQueue[Future[_Reply]] = queue.SimpleQueue()
    under_way: dict[Future[_Reply], int] = {}
    call = uuid.uuid4().hex

    def collect(leave: int) -> Iterator[tuple[int, object]]:
        """Yield what has finished, and wait for more until at most `leave` points are under way."""
        while len(under_way) > leave or not finished.empty():
            try:
                future = finished.get(timeout=_WAIT_SECONDS)
            except queue.Empty:
                continue
            yield under_way.pop(future), _outcome_of(future)

    try:
        for number, point in enumerate(points):
            try:
                future = executor.submit(
                    run_task, call, _ask_on_worker, question, model, point, _this_process(), number
                )
            except Exception as error:
                yield number, Failure(_message(error))
                continue
            under_way[future] = number
            future.add_done_callback(finished.put)
            yield from collect(leave=_MOST_UNDER_WAY)
        yield from collect(leave=0)
    finally:
        if under_way:
            withdraw(call)
        for future in under_way:
            future.cancel()


def _ask(question: Callable[[_Model], object], model: _Model, point: GridPoint) -> object:
    try:
        return question(model.replace(**point))
    except Exception as error:
        return Failure(_message(error), traceback.format_exc())


def _ask_on_worker(
    question: Callable[[_Model], object], model: _Model, point: GridPoint, caller: _Process, number: int
) -> _Reply:
    """Ask, and keep the warnings for a caller in another process, who would never see them.

    `number` only makes each task's arguments differ. Dask runs calls with equal arguments once, and a random
    question at a repeated point would then give one answer twice.
    """
    if caller == _this_process() or not _recording.acquire(blocking=False):
        return _Reply(_ask(question, model, point), [])
    try:
        with warnings.catch_warnings(record=True) as caught:
            outcome = _ask(question, model, point)
    finally:
        _recording.release()
    return _Reply(outcome, [(str(warning.message), _portable(warning.category)) for warning in caught])


def _this_process() -> _Process:
    return _Process(platform.node(), os.getpid())


def _portable(category: type[Warning]) -> type[Warning]:
    """The nearest category that the caller is sure to know."""
    known = (base for base in category.__mro__ if base.__module__.startswith(("builtins", "kolmogorov")))
    return next(base for base in known if issubclass(base, Warning))


def _outcome_of(future: Future[_Reply]) -> object:
    """The answer or `Failure` of a finished task, whose warnings are given again here."""
    try:
        reply = future.result()
        for text, category in reply.warned:
            warn(text, category)
        return reply.outcome
    except CancelledError:
        return Failure("CancelledError: The executor cancelled this point, as it does when it is shut down.")
    except Exception as error:
        return Failure(_message(error))


def _message(error: Exception) -> str:
    message = f"{type(error).__name__}: {error}"
    if "pickl" in message.lower():
        message += ". Other processes need the question and any rate functions defined with def in a module."
    return message
