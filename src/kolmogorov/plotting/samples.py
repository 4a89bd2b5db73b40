"""Pictures of simulated runs."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.plotting.axes import axes, finish, next_colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 120


def histograms(ax: Axes | None, times: Array, values: Array, name: str, **style: Any) -> Axes:
    """Draw a histogram of `values`, runs × times, at each time, on the scale of a law's plot."""
    ax, label, colour = axes(ax), style.pop("label", None), style.pop("color", None)
    counts = bool((values == np.rint(values)).all())
    for time, column in zip(times, values.T, strict=True):
        bins = min(_MOST_BINS, int(2 * len(column) ** 0.5))
        if counts:
            width = np.ceil((np.ptp(column) + 1) / bins)
            edges = column.min() - 0.5 + width * np.arange(np.ptp(column) // width + 2)
        else:
            edges = np.histogram_bin_edges(column, bins)
        parts = [label] * bool(label) + [f"t = {time:g}"] * bool(np.isfinite(time))
        heights = np.histogram(column, edges, density=True)[0]
        options: dict[str, Any] = {"fill": True, "alpha": 0.45, "label": ", ".join(parts) or None} | style
        ax.stairs(heights, edges, color=colour or next_colour(ax), **options)
    return finish(ax, name, "share of runs" if counts else "density")


def fan(ax: Axes | None, times: Array, values: Array, name: str, **style: Any) -> Axes:
    """Draw the median of `values`, runs × times, with the middle 50% and 95% of the runs."""
    ax, order = axes(ax), np.argsort(times)
    colour = style.pop("color", None) or next_colour(ax)
    levels = np.quantile(values[:, order], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    for k in (0, 1):
        ax.fill_between(times[order], levels[k], levels[-1 - k], color=colour, alpha=0.2, linewidth=0)
    style.setdefault("label", "median, 50% and 95% of runs")
    ax.plot(times[order], levels[2], color=colour, **style)
    return finish(ax, "time", name)


def paths(ax: Axes | None, times: Array, values: Mapping[str, Array], offsets: Array, **style: Any) -> Axes:
    """Draw the runs that lie between `offsets`; counts as steps."""
    ax, label, given = axes(ax), style.pop("label", None), style.pop("color", None)
    for name, array in values.items():
        options = {
            "color": given or next_colour(ax),
            "linewidth": 0.9,
            "alpha": max(0.15, (len(offsets) - 1) ** -0.3),
            "drawstyle": "steps-post" if array.dtype.kind == "i" else "default",
        }
        text = label if len(values) == 1 else plain(name) if label is None else f"{label}, {plain(name)}"
        for begin, end in pairwise(offsets):
            ax.plot(times[begin:end], array[begin:end], label=None if begin else text, **(options | style))
    return finish(ax, "time", next(iter(values)) if len(values) == 1 else "value")


def survival(ax: Axes | None, times: Array, horizon: float, **style: Any) -> Axes:
    """Draw the share of `times` that lie beyond each time."""
    ax, arrivals = axes(ax), np.sort(times[np.isfinite(times)])
    end = horizon if np.isfinite(horizon) else arrivals.max(initial=0.0)
    left = 1 - np.r_[np.arange(len(arrivals) + 1), len(arrivals)] / len(times)
    colour = style.pop("color", None) or next_colour(ax)
    ax.step(np.r_[0.0, arrivals, end], left, where="post", color=colour, **style)
    return finish(ax, "time", "share of runs not yet arrived")
