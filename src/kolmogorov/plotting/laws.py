"""Pictures of probability laws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.plotting.axes import axes, finish, next_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 400
_DECADES = 4


def masses(ax: Axes | None, values: Array, probabilities: Array, name: str, **style: Any) -> Axes:
    """Draw a law of counts as steps, one for each count."""
    ax = axes(ax)
    shown = _bulk(values, probabilities)
    values, probabilities = values[shown], probabilities[shown]
    colour = style.pop("color", None) or next_colour(ax)
    # Each value gets its own step, and the line drops to zero across gaps.
    edges = np.union1d(values - 0.5, values + 0.5)
    heights = np.zeros(len(edges) - 1)
    heights[np.searchsorted(edges, values - 0.5)] = probabilities
    ax.stairs(heights, edges, fill=True, color=colour, alpha=0.15, linewidth=0)
    ax.stairs(heights, edges, color=colour, **({"linewidth": 1.4} | style))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True)
    return finish(ax, name, "probability")


def joint(ax: Axes | None, states: Array, probabilities: Array, names: Sequence[str], **style: Any) -> Axes:
    """Draw a law of two counts as an image."""
    shown = [column[_bulk(column, probabilities)] for column in states.T]
    edges = [bin_edges(column.min(), column.max(), True) for column in shown]
    binned = np.histogram2d(states[:, 0], states[:, 1], edges, weights=probabilities)[0]
    heights = binned / np.outer(np.diff(edges[0]), np.diff(edges[1]))
    return finish(image(ax, edges[0], edges[1], heights, "probability", **style), *names)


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
    from matplotlib.colors import LogNorm

    ax = axes(ax)
    top = float(heights.max())
    floor = top * 10.0**-_DECADES
    limits = {"vmin": style.pop("vmin", floor), "vmax": style.pop("vmax", top)}
    options = {"cmap": "viridis_r", "norm": LogNorm(**limits), "rasterized": True} | style
    mesh = ax.pcolormesh(x, y, np.ma.masked_less(heights.T, limits["vmin"]), **options)
    ax.figure.colorbar(mesh, ax=ax, label=quantity)
    return ax


def bin_edges(low: float, high: float, counts: bool) -> Array:
    """Return equal bins from `low` to `high`; for counts, each holds the same number of whole values."""
    if not counts:
        return np.linspace(low, high, _MOST_BINS + 1) if high > low else low + np.r_[-0.5, 0.5]
    width = np.ceil((high - low + 1) / _MOST_BINS)
    return np.asarray(low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1))


def _bulk(values: Array, probabilities: Array) -> Array:
    """Which values lie inside the tails that are too thin to see."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(probabilities[order])
    low, high = values[order[np.searchsorted(below, below[-1] * np.r_[1e-5, 1 - 1e-5])]]
    return np.asarray((values >= low) & (values <= high))
