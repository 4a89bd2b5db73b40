"""Axes, colours and labels. Nothing here changes Matplotlib's global state."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SIZE = (6.4, 4.2)


def axes(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()


def next_colour(ax: Axes) -> str:
    """Return the next colour for these axes, so that plots drawn one after another differ."""
    used = getattr(ax, "_kolmogorov_colours", 0)
    ax._kolmogorov_colours = used + 1  # type: ignore[attr-defined]
    return COLOURS[used % len(COLOURS)]


def plain(text: str) -> str:
    """Return a user's text so that Matplotlib shows it as it is, not as mathematics."""
    return text.replace("$", r"\$")


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes, and list in a legend whatever has a label."""
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax
