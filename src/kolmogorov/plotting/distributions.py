"""Pictures of probability distributions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.quantiles import weighted_quantiles
from kolmogorov.plotting.axes import Style, axes, finish, next_colour, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAINT = 1e-4
"""A tail, an atom or a side with less probability than this is left out of a picture."""
# Counts are drawn a little further out, as their steps stay visible on a logarithmic axis.
_FAINT_COUNTS = 1e-5
# More bins than this are narrower than a pixel.
MOST_BINS = 400
# The colour scale of an image spans this many decades.
_DECADES = 4
# The darkest shades of the colour map are left out, so that lines drawn on top stay visible.
_SHADES = np.linspace(0, 0.72, 9)


def masses(ax: Axes | None, values: Array, probabilities: Array, name: str, style: Style) -> Axes:
    """Draw a distribution of counts as steps, one for each count."""
    ax = axes(ax)
    low, high = _visible(values, probabilities)
    shown = (values >= low) & (values <= high)
    values = values[shown]
    style = styled(ax, style, linewidth=1.4)
    # Each value gets its own step, and the line drops to zero across gaps.
    edges = np.union1d(values - 0.5, values + 0.5)
    heights = np.zeros(len(edges) - 1)
    heights[np.searchsorted(edges, values - 0.5)] = probabilities[shown]
    ax.stairs(heights, edges, fill=True, color=style["color"], alpha=0.15, linewidth=0)
    ax.stairs(heights, edges, **style)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True)
    return finish(ax, name, "probability")


def density(ax: Axes | None, x: Array, heights: Array, name: str, style: Style) -> Axes:
    """Draw a density as a curve, on an axis that starts at 0."""
    ax = axes(ax)
    (line,) = ax.plot(x, heights, **styled(ax, style, linewidth=1.6))
    if line.sticky_edges.y is not None:
        line.sticky_edges.y.append(0.0)
    ax.update_datalim([(x[0], 0.0)])
    return finish(ax, name, "density")


def atoms(ax: Axes | None, x: Array, masses: Array, name: str, style: Style) -> Axes:
    """Draw point masses as stems whose height is their probability."""
    ax = axes(ax)
    style = styled(ax, style, marker="o", linestyle="none", clip_on=False, zorder=3)
    ax.vlines(x, 0, masses, color=style["color"], linewidth=2)
    ax.plot(x, masses, **style)
    return finish(ax, name, "probability")


def point(ax: Axes | None, place: Array, names: Sequence[str], style: Style) -> Axes:
    """Mark a distribution that is one point: a vertical line for one variable, a dot for two."""
    ax = axes(ax)
    if len(names) == 1:
        ax.axvline(place[0], **styled(ax, style, linestyle="--", linewidth=1.4))
        return finish(ax, names[0], ax.get_ylabel() or "probability")
    ax.plot(*place, **styled(ax, style, marker="o", linestyle="none", zorder=3))
    return finish(ax, *names)


def joint(ax: Axes | None, states: Array, probabilities: Array, names: Sequence[str], style: Style) -> Axes:
    """Draw a distribution of two counts as an image."""
    x, y = (bin_edges(*_visible(column, probabilities), counts=True) for column in states.T)
    binned = np.histogram2d(states[:, 0], states[:, 1], [x, y], weights=probabilities)[0]
    ax = image(ax, x, y, binned / np.outer(np.diff(x), np.diff(y)), "probability", style)
    if ax.get_xscale() == ax.get_yscale() == "linear":
        ax.locator_params(integer=True)
    return finish(ax, *names)


def heatmap(
    ax: Axes | None, times: Array, edges: Array, heights: Array, name: str, quantity: str, style: Style
) -> Axes:
    """Draw `heights`, times × bins, against time."""
    if len(times) > 1:
        sides = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
    else:
        sides = times + np.r_[-0.5, 0.5]
    return finish(image(ax, sides, edges, heights, quantity, style), "time", name)


def image(ax: Axes | None, x: Array, y: Array, heights: Array, quantity: str, style: Style) -> Axes:
    """Draw heights between the edges `x` and `y`. The scale is logarithmic, so that atoms do not hide the rest."""
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    ax = axes(ax)
    style = dict(style)
    label = style.pop("label", None)
    if not ax.has_data():
        next_colour(ax)  # The first colour is blue, like the image: keep it from lines drawn on top.
    shades = ["white", style.pop("color")] if "color" in style else colormaps["YlGnBu"](_SHADES)
    highest = style.pop("vmax", float(heights.max()))
    lowest = style.pop("vmin", highest * 10.0**-_DECADES)
    defaults: Style = {
        "cmap": LinearSegmentedColormap.from_list("", shades),
        "norm": LogNorm(lowest, highest),
        "rasterized": True,
    }
    mesh = ax.pcolormesh(x, y, np.ma.masked_less(heights.T, lowest), **(defaults | style))
    ax.figure.colorbar(mesh, ax=ax, label=quantity if label is None else f"{quantity}, {label}")
    return ax


def bin_edges(low: float, high: float, counts: bool, most: int = MOST_BINS) -> Array:
    """Return equal bins from `low` to `high`; for counts, each holds the same number of whole values."""
    if not counts:
        return np.linspace(low, high, most + 1) if high > low else low + np.r_[-0.5, 0.5]
    width = np.ceil((high - low + 1) / most)
    return np.asarray(low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1))


def _visible(values: Array, probabilities: Array) -> tuple[float, float]:
    """The range of counts inside the tails that are too thin to see."""
    low, high = weighted_quantiles(values, probabilities, [_FAINT_COUNTS, 1 - _FAINT_COUNTS])
    return low, high
