"""Pictures of probability laws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import axes, finish, next_colour, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 400
_DECADES = 4


def masses(ax: Axes | None, values: Array, probabilities: Array, name: str, **style: Any) -> Axes:
    """Draw a law of counts as steps, one for each count."""
    ax = axes(ax)
    shown = _bulk(values, probabilities)
    values, probabilities = values[shown], probabilities[shown]
    style = styled(ax, style, linewidth=1.4)
    # Each value gets its own step, and the line drops to zero across gaps.
    edges = np.union1d(values - 0.5, values + 0.5)
    heights = np.zeros(len(edges) - 1)
    heights[np.searchsorted(edges, values - 0.5)] = probabilities
    ax.stairs(heights, edges, fill=True, color=style["color"], alpha=0.15, linewidth=0)
    ax.stairs(heights, edges, **style)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True)
    return finish(ax, name, "probability")


def density(ax: Axes | None, x: Array, heights: Array, name: str, **style: Any) -> Axes:
    """Draw a density as a curve."""
    ax = axes(ax)
    (line,) = ax.plot(x, heights, **styled(ax, style, linewidth=1.6))
    if (edges := line.sticky_edges.y) is not None:
        edges.append(0.0)
    ax.update_datalim([(x[0], 0.0)])
    return finish(ax, name, "density")


def atoms(ax: Axes | None, x: Array, masses: Array, name: str, **style: Any) -> Axes:
    """Draw point masses as stems whose height is their probability."""
    ax = axes(ax)
    style = styled(ax, style, marker="o", linestyle="none", clip_on=False, zorder=3)
    ax.vlines(x, 0, masses, color=style["color"], linewidth=2)
    ax.plot(x, masses, **style)
    return finish(ax, name, "probability")


def point(ax: Axes | None, place: Array, names: Sequence[str], **style: Any) -> Axes:
    """Mark a law that is one point: a vertical line for one variable, a dot for two."""
    ax = axes(ax)
    if len(names) == 1:
        ax.axvline(place[0], **styled(ax, style, linestyle="--", linewidth=1.4))
        return finish(ax, names[0], ax.get_ylabel() or "probability")
    ax.plot(*place, **styled(ax, style, marker="o", linestyle="none", zorder=3))
    return finish(ax, *names)


def joint(ax: Axes | None, states: Array, probabilities: Array, names: Sequence[str], **style: Any) -> Axes:
    """Draw a law of two counts as an image."""
    shown = [column[_bulk(column, probabilities)] for column in states.T]
    edges = [bin_edges(column.min(), column.max(), True) for column in shown]
    binned = np.histogram2d(states[:, 0], states[:, 1], edges, weights=probabilities)[0]
    heights = binned / np.outer(np.diff(edges[0]), np.diff(edges[1]))
    ax = image(ax, edges[0], edges[1], heights, "probability", **style)
    if ax.get_xscale() == ax.get_yscale() == "linear":
        ax.locator_params(integer=True)
    return finish(ax, *names)


def heatmap(
    ax: Axes | None, times: Array, edges: Array, heights: Array, name: str, quantity: str, **style: Any
) -> Axes:
    """Draw `heights`, times × bins, against time."""
    sides = (
        np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
        if len(times) > 1
        else times + np.r_[-0.5, 0.5]
    )
    return finish(image(ax, sides, edges, heights, quantity, **style), "time", name)


def image(ax: Axes | None, x: Array, y: Array, heights: Array, quantity: str, **style: Any) -> Axes:
    """Draw heights between the edges `x` and `y`. The scale is logarithmic, so that atoms do not hide the rest."""
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    ax = axes(ax)
    label = style.pop("label", None)
    if not ax.has_data():
        next_colour(ax)  # The first colour is blue, like the image: keep it from lines drawn on top.
    # The darkest shades are left out, so that lines drawn on top stay visible.
    shades = (
        ["white", style.pop("color")] if "color" in style else colormaps["YlGnBu"](np.linspace(0, 0.72, 9))
    )
    cmap = LinearSegmentedColormap.from_list("", shades)
    top = style.pop("vmax", float(heights.max()))
    limits = {"vmin": style.pop("vmin", top * 10.0**-_DECADES), "vmax": top}
    options: dict[str, Any] = {"cmap": cmap, "norm": LogNorm(**limits), "rasterized": True} | style
    mesh = ax.pcolormesh(x, y, np.ma.masked_less(heights.T, limits["vmin"]), **options)
    ax.figure.colorbar(mesh, ax=ax, label=quantity if label is None else f"{quantity}, {label}")
    return ax


def bin_edges(low: float, high: float, counts: bool, most: int = _MOST_BINS) -> Array:
    """Return equal bins from `low` to `high`; for counts, each holds the same number of whole values."""
    if not counts:
        return np.linspace(low, high, most + 1) if high > low else low + np.r_[-0.5, 0.5]
    width = np.ceil((high - low + 1) / most)
    return np.asarray(low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1))


def _bulk(values: Array, probabilities: Array) -> Array:
    """Which values lie inside the tails that are too thin to see."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(probabilities[order])
    low, high = values[order[np.searchsorted(below, below[-1] * np.r_[1e-5, 1 - 1e-5])]]
    return np.asarray((values >= low) & (values <= high))
