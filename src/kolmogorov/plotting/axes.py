"""Axes, colours and labels. Nothing here changes Matplotlib's global state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from kolmogorov.errors import InputError, quote
from kolmogorov.plotting.legends import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Style: TypeAlias = dict[str, Any]
"""A user's options for Matplotlib. The pictures copy it before they change it."""

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SIZE = (6.4, 4.2)
_BOTH = "probability or density"
_HOMES = {
    "nullclines": "It is for a Solution's kind='phase'.",
    "fill": "It is for bands over time.",
}


def axes(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        if not hasattr(ax, "stairs"):
            raise InputError(f"ax is {quote(ax)}. Give one Matplotlib Axes; pick variables with variables=.")
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()


def next_colour(ax: Axes) -> str:
    """Return the next colour for these axes, so that plots drawn one after another differ."""
    used = getattr(ax, "_kolmogorov_colours", 0)
    ax._kolmogorov_colours = used + 1  # type: ignore[attr-defined]
    return COLOURS[used % len(COLOURS)]


def styled(ax: Axes, style: Style, **defaults: object) -> Style:
    """Return a caller's style over the defaults, with a colour, and with long names for `lw` and the like."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    merged = defaults | normalize_kwargs(style, Line2D)
    if merged.get("color") is None:
        merged["color"] = next_colour(ax)
    if merged.get("label") is None:
        merged.pop("label", None)
    return merged


@contextmanager
def known_options(style: Mapping[str, Any]) -> Iterator[None]:
    """Refuse an option that neither the picture nor Matplotlib takes, which only drawing can tell."""
    try:
        yield
    except AttributeError as error:
        for name in style:
            if f"unexpected keyword argument {name!r}" in str(error):
                hint = _HOMES.get(name, "Leave it out, or check its spelling.")
                raise InputError(f"This picture has no option {quote(name)}. {hint}") from None
        raise


def plain(text: str) -> str:
    """Return a user's text so that Matplotlib shows it as it is, not as mathematics."""
    return text.replace("$", r"\$")


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes, and list in a legend whatever has a label."""
    heights = {y, ax.get_ylabel()}
    if len(heights) > 1 and heights <= {"probability", "share of runs", "density", _BOTH}:
        y = "probability" if heights == {"probability", "share of runs"} else _BOTH
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))
    if ax.get_legend_handles_labels()[0]:
        add_legend(ax)
    return ax
