"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from contextlib import suppress
from typing import Any, Self

from kolmogorov._util.cancelling import stop_if_unwanted
from kolmogorov.errors import InputError, quote

_DELAY_S = 1.0
# Standard error may be None, a logger's stand-in with few methods, closed or broken.
_UNUSABLE_STREAM = (AttributeError, ValueError, OSError)


def on_terminal() -> bool:
    """Tell whether a person is watching standard error."""
    try:
        return bool(sys.stderr.isatty())
    except _UNUSABLE_STREAM:
        return False


def tell(message: str) -> None:
    """Write a line to standard error, if there is one that works."""
    with suppress(*_UNUSABLE_STREAM):
        sys.stderr.write(f"{message}\n")


class Progress:
    """A context that is called with the share of the work done, from 0 to 1.

    `show=None` shows the bar on a terminal once the work has taken a second; True shows it at once.
    Each call is also a point at which a task on an executor stops, if its caller has given up.
    """

    def __init__(self, label: str, show: bool | None = None) -> None:
        if show is not None and show not in (True, False):
            raise InputError(f"progress is {quote(show)}. Give True, False or None.")
        self._label = label
        self._show = on_terminal() if show is None else show
        self._due = time.monotonic() + (0.0 if show else _DELAY_S)
        self._bar: Any = None

    def __enter__(self) -> Self:
        self(0.0)
        return self

    def __call__(self, share: float) -> None:
        stop_if_unwanted()
        if self._show and time.monotonic() >= self._due:
            try:
                self._draw(min(max(share, 0.0), 1.0))
            except _UNUSABLE_STREAM:
                self._show = False

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            with suppress(*_UNUSABLE_STREAM):
                self._bar.close()

    def _draw(self, share: float) -> None:
        if self._bar is None:
            from tqdm import tqdm

            # Fail here if the stream is unusable: tqdm would keep its lock if it failed inside.
            sys.stderr.write("")
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1.0, desc=self._label, bar_format=layout, leave=False, miniters=0)
        self._bar.update(share - self._bar.n)
