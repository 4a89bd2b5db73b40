"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from kolmogorov._util.cancelling import stop_if_unwanted
from kolmogorov.errors import InputError, quote

if TYPE_CHECKING:
    from tqdm import tqdm

# Shorter work is over before anyone wonders whether it has hung.
_DELAY_SECONDS = 1.0
# Standard error may be None, a logger's stand-in with few methods, closed or broken.
_UNUSABLE_STREAM = (AttributeError, ValueError, OSError)


def on_terminal() -> bool:
    """Tell whether a person is watching standard error: on a terminal, or below a cell of a notebook."""
    # A Jupyter kernel puts its own stream there, which denies being a terminal. Asking for that class, and not
    # whether a kernel is running, keeps quiet when the user has redirected the stream.
    jupyter = sys.modules.get("ipykernel.iostream")
    if jupyter is not None and isinstance(sys.stderr, jupyter.OutStream):
        return True
    try:
        return bool(sys.stderr.isatty())
    except _UNUSABLE_STREAM:
        return False


def tell(message: str) -> None:
    """Write a line to standard error, if there is one that works."""
    with suppress(*_UNUSABLE_STREAM):
        sys.stderr.write(f"{message}\n")
        sys.stderr.flush()


class Progress:
    """A context that is called with the share of the work done, from 0 to 1.

    `show=None` shows the bar on a terminal or in a notebook, once the work has taken a second; True shows it
    anywhere and at once.
    Each call is also a point at which a task on an executor stops, if its caller has given up.
    """

    def __init__(self, label: str, show: bool | None = None) -> None:
        if show is not None and show not in (True, False):
            raise InputError(f"progress is {quote(show)}. Give True, False or None.")
        self._label = label
        self._show = on_terminal() if show is None else show
        self._due = time.monotonic() + (0.0 if show else _DELAY_SECONDS)
        self._bar: tqdm | None = None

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
            bar_format = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1.0, desc=self._label, bar_format=bar_format, leave=False, miniters=0)
        self._bar.update(share - self._bar.n)
