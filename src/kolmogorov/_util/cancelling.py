"""Stopping the tasks that are running on an executor once their caller has given up.

An executor can only cancel what has not started. So a running task looks, whenever it reports progress,
whether it is still wanted. Threads learn that from their caller, and Dask's workers from the scheduler.
The workers of a process pool learn it from Ctrl-C, which a terminal sends to them too.
"""

import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import TypeVar

_Answer = TypeVar("_Answer")

# The tasks of a call end within moments of its withdrawal, so only the latest calls matter.
_REMEMBERED_CALLS = 64
_withdrawn_calls: deque[str] = deque(maxlen=_REMEMBERED_CALLS)
_current_call: ContextVar[str | None] = ContextVar("kolmogorov_call", default=None)


class _Unwanted(BaseException):
    """Unwinds a task. Like KeyboardInterrupt, it passes through handlers of ordinary errors."""


def withdraw(call: str) -> None:
    """Stop those tasks of a call that run in this process."""
    _withdrawn_calls.append(call)


def run_task(call: str, function: Callable[..., _Answer], *arguments: object) -> _Answer:
    """Return `function(*arguments)` on a worker. All tasks of one call share the random token `call`."""
    outer = _current_call.set(call)
    try:
        stop_if_unwanted()
        return function(*arguments)
    except KeyboardInterrupt:
        # A process pool cannot cancel the tasks that it has queued, so its workers refuse them.
        withdraw(call)
        raise
    except _Unwanted:
        if _dask_state() is not None:
            # The scheduler may have asked for the task again meanwhile, and must not get an error then.
            raise sys.modules["distributed"].Reschedule from None
        raise CancelledError from None
    finally:
        _current_call.reset(outer)


def stop_if_unwanted() -> None:
    """End the task that this thread is running, if there is one and its caller has given up."""
    call = _current_call.get()
    if call is not None and (call in _withdrawn_calls or _dask_state() == "cancelled"):
        raise _Unwanted


def _dask_state() -> str | None:
    """The state of the Dask task that this thread is running, if any."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        worker = distributed.get_worker()
        return str(worker.state.tasks[worker.get_current_task()].state)
    except (ValueError, AttributeError, KeyError):
        return None
