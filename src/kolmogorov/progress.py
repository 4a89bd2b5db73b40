"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from typing import Any, Self

from kolmogorov.errors import InputError, quote

_DELAY_S = 1.0


def on_terminal() -> bool:
    """Tell whether a person is watching standard error."""
    return sys.stderr is not None and sys.stderr.isatty()


class Progress:
    """A context that is called with the share of the work done, from 0 to 1.

    `show=None` shows the bar on a terminal once the work has taken a second; True shows it at once.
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
        if not self._show or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1.0, desc=self._label, bar_format=layout, leave=False, miniters=0)
        self._bar.update(min(max(share, 0.0), 1.0) - self._bar.n)

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
