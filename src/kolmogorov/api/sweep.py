"""One question at every point of a grid of parameters."""

import math
import os
import platform
import queue
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future
from contextlib import closing
from itertools import islice, product
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import check_executor, refuse_dates
from kolmogorov._util.arrays import Array
from kolmogorov._util.cancelling import run_task, withdraw
from kolmogorov._util.progress import Progress
from kolmogorov.errors import InputError, SolverError, quote, suggest
from kolmogorov.models.base import Model, require_model

# Enough points under way to fill a cluster, and few enough that a large grid does not flood its scheduler.
_UNDER_WAY = 4096
_LISTED = 5
# Windows delivers Ctrl-C only between waits.
_PATIENCE_S = 0.1
# The warnings of a process can be recorded by one thread at a time, which then gets those of all.
_recording = threading.Lock()


class SweepError(SolverError):
    """Some points of a sweep failed. The others are in `results`.

    Attributes
    ----------
    results
        The array that `sweep` would have returned, with nan (None among objects) at the failed points.
    failures
        For each failed point, its parameters and what went wrong.
    """

    results: Array
    failures: list[tuple[dict[str, Any], str]]


class _Failure(NamedTuple):
    """An exception as text, because not every exception survives the trip from a worker."""

    message: str
    trace: str = ""


class _Reply(NamedTuple):
    """What a worker sends back: the answer or failure, and the text and category of each warning."""

    outcome: object
    warned: list[tuple[str, type[Warning]]]


def sweep(
    question: Callable[[Any], Any],
    model: Model,
    grid: Mapping[str, Iterable[Any]],
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Array:
    """Return `question(model.replace(**point))` at every point of a grid.

    Parameters
    ----------
    grid
        The values of each parameter or initial value: `{"beta": [1, 2], "N": [50, 100, 200]}`.
    executor
        Any `concurrent.futures.Executor`; for Dask, `client.get_executor()`. By default points run here, in turn.
    progress
        True shows a bar, False none. By default a long sweep shows one on a terminal.

    Returns
    -------
    numpy.ndarray
        One axis for each name, in the order of `grid`, then the axes of the answers if they are arrays of one
        shape. Other answers, such as laws, come in an array of objects.

    Raises
    ------
    SweepError
        After all points have been tried, if any failed. It holds the finished ones.
    """
    axes = _axes(grid, require_model(model))
    if not callable(question):
        raise InputError(
            f"The question is {quote(question)}. Give a function of the model, such as "
            "lambda m: solve(m, [10]).mean('I')."
        )
    check_executor(executor)
    shape = tuple(map(len, axes.values()))
    points = (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    answers: dict[int, Any] = {}
    failed: dict[int, _Failure] = {}
    try:
        with (
            Progress("sweep", progress) as bar,
            closing(_outcomes(question, model, points, executor)) as outcomes,
        ):
            for k, outcome in outcomes:
                (failed if isinstance(outcome, _Failure) else answers)[k] = outcome
                bar((len(answers) + len(failed)) / math.prod(shape))
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["results"] = _assembled(answers, shape)
        raise
    if failed:
        raise _report(failed, axes, _assembled(answers, shape))
    return _assembled(answers, shape)


def _axes(grid: Any, model: Model) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f"grid is {quote(grid)}. Give values by name, such as {{'beta': [0.5, 1, 2]}}.")
    known, axes, size = [*model.parameters, *model.variables], {}, 1
    for name, values in grid.items():
        if name not in known:
            raise InputError(
                f"The model has no parameter or variable {quote(name)}. {suggest(str(name), known)}"
            )
        listed = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
        if not listed or getattr(values, "ndim", 1) != 1:
            raise InputError(f"The grid has {quote(values)} for {name}. Give a list of one or more values.")
        if isinstance(values, set | frozenset):
            raise InputError(f"The grid has a set for {name}, which gives its axis no order. Give a list.")
        if np.ma.is_masked(values):
            raise InputError(f"The grid has masked values for {name}. Remove them, as with .compressed().")
        some = list(islice(values, limits.SWEEP_POINTS // size + 1))
        refuse_dates(some, f"The grid's values for {name}")
        axes[name] = [value.item() if hasattr(value, "item") else value for value in some]
        size *= len(axes[name])
        if not 0 < size <= limits.SWEEP_POINTS:
            raise InputError(
                f"The grid must have from 1 point to the limit of {limits.SWEEP_POINTS:,}. Change it."
            )
    return axes


def _outcomes(
    question: Callable[[Any], Any], model: Model, points: Iterable[dict[str, Any]], executor: Executor | None
) -> Generator[tuple[int, Any], None, None]:
    """Yield the number of each point with its answer or failure, as they finish."""
    if executor is None:
        yield from ((k, _ask(question, model, point)) for k, point in enumerate(points))
        return
    done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    waiting: dict[Future[Any], int] = {}
    call = uuid.uuid4().hex

    def drain(leave: int) -> Iterator[tuple[int, Any]]:
        while len(waiting) > leave or not done.empty():
            try:
                future = done.get(timeout=_PATIENCE_S)
            except queue.Empty:
                continue
            yield waiting.pop(future), _collected(future)

    try:
        for k, point in enumerate(points):
            try:
                # Dask runs calls with equal arguments only once, which a random question must not suffer.
                # So `k` goes along.
                future = executor.submit(
                    run_task, call, _ask_on_worker, question, model, point, _process(), k
                )
            except Exception as error:
                yield k, _Failure(_message(error))
                continue
            waiting[future] = k
            future.add_done_callback(done.put)
            yield from drain(_UNDER_WAY)
        yield from drain(0)
    finally:
        if waiting:
            withdraw(call)
        for future in waiting:
            future.cancel()


def _ask(question: Callable[[Any], Any], model: Model, point: dict[str, Any]) -> Any:
    try:
        return question(model.replace(**point))
    except Exception as error:
        return _Failure(_message(error), traceback.format_exc())


def _ask_on_worker(
    question: Callable[[Model], object],
    model: Model,
    point: dict[str, object],
    caller: tuple[str, int],
    _: int,
) -> _Reply:
    """Ask, and keep the warnings for a caller in another process, who would never see them."""
    if caller == _process() or not _recording.acquire(blocking=False):
        return _Reply(_ask(question, model, point), [])
    try:
        with warnings.catch_warnings(record=True) as caught:
            outcome = _ask(question, model, point)
    finally:
        _recording.release()
    return _Reply(outcome, [(str(warning.message), _portable(warning.category)) for warning in caught])


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _portable(category: type[Warning]) -> type[Warning]:
    """The nearest category that the caller is sure to know."""
    known = (base for base in category.__mro__ if base.__module__.startswith(("builtins", "kolmogorov")))
    return next(base for base in known if issubclass(base, Warning))


def _collected(future: Future[_Reply]) -> object:
    try:
        reply = future.result()
        for text, category in reply.warned:
            warnings.warn(text, category, stacklevel=5)
        return reply.outcome
    except CancelledError:
        return _Failure("CancelledError: The executor cancelled this point, as it does when it is shut down.")
    except Exception as error:
        return _Failure(_message(error))


def _message(error: Exception) -> str:
    message = f"{type(error).__name__}: {error}"
    if "pickl" in message.lower():
        message += ". Other processes need the question and any rate functions defined with def in a module."
    return message


def _assembled(answers: dict[int, Any], shape: tuple[int, ...]) -> Array:
    numeric = [_numeric(answer) for answer in answers.values()]
    shapes = {None if array is None else array.shape for array in numeric}
    if None in shapes or len(shapes) > 1:
        results = np.empty(math.prod(shape), object)
        for k, answer in answers.items():
            results[k] = answer
        return results.reshape(shape)
    found = np.array(numeric)
    if len(answers) == math.prod(shape):
        results = np.empty_like(found)
    else:
        results = np.full((math.prod(shape), *found.shape[1:]), np.nan, np.result_type(found, float))
    results[list(answers)] = found
    return results.reshape(shape + found.shape[1:])


def _numeric(answer: Any) -> Array | None:
    """An answer as an array, if it is made of numbers alone. A Solution is a sequence too, but is kept whole."""
    if isinstance(answer, list | tuple):
        parts = [_numeric(part) for part in answer]
        shapes = {None if part is None else part.shape for part in parts}
        return None if None in shapes or len(shapes) > 1 else np.array(parts)
    if np.ma.is_masked(answer):
        return None
    if isinstance(answer, Number | np.ndarray | np.generic) and np.asarray(answer).dtype.kind in "biufc":
        return np.asarray(answer)
    return None


def _report(failed: dict[int, _Failure], axes: dict[str, list[Any]], results: Array) -> SweepError:
    shape = tuple(map(len, axes.values()))
    failures = [
        (
            {name: axes[name][i] for name, i in zip(axes, np.unravel_index(k, shape), strict=True)},
            failed[k].message,
        )
        for k in sorted(failed)
    ]
    lines = [f"{len(failures):,} of {math.prod(shape):,} points failed."]
    for point, message in failures[:_LISTED]:
        lines.append(
            f"  At {', '.join(f'{name}={quote(value)}' for name, value in point.items())}: {message}"
        )
    lines.append("This error's .results holds the finished points, and its .failures all that failed.")
    error = SweepError("\n".join(lines))
    error.results, error.failures = results, failures
    if trace := failed[min(failed)].trace:
        error.add_note(f"\nThe first failure:\n{trace}")
    return error
