"""Pictures of simulated runs."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting import series
from kolmogorov.plotting.axes import Style, axes, finish, next_colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 120
# A value is a spike, or an atom, if it has more runs than this and twice as many as are usual around it.
_FEWEST_IN_A_SPIKE = 4


def histograms(ax: Axes | None, times: Array, values: Array, name: str, style: Style) -> Axes:
    """Draw a histogram of `values`, runs × times, at each time, on the scale of a distribution's plot."""
    ax = axes(ax)
    style = dict(style)
    label = style.pop("label", None)
    given_colour = style.pop("color", None)
    counts = bool((values == np.rint(values)).all())
    for time, column in zip(times, values.T, strict=True):
        colour = given_colour or next_colour(ax)
        parts = [label] * bool(label) + [f"t = {time:g}"] * bool(np.isfinite(time))
        options: Style = {"fill": True, "alpha": 0.45, "label": ", ".join(parts) or None} | style
        bins = min(_MOST_BINS, int(2 * len(column) ** 0.5))
        if counts:
            heights, edges = _bars_of_counts(column, bins)
        else:
            atoms = _atoms(column)
            shares = [np.mean(column == atom) for atom in atoms]
            if atoms.size:
                ax.vlines(atoms, 0, shares, color=colour, alpha=options["alpha"], linewidth=7)
            edges = np.histogram_bin_edges(column, bins)
            heights = np.histogram(column[~np.isin(column, atoms)], edges)[0] / (len(column) * np.diff(edges))
        ax.stairs(heights, edges, color=colour, **options)
    return finish(ax, name, "share of runs" if counts else "density")


def _bars_of_counts(column: Array, bins: int) -> tuple[Array, Array]:
    """The share of the runs for one count in each bin, and the edges. Counts may move in strides, as pairs do."""
    values, runs = np.unique(column, return_counts=True)
    stride = max(int(np.gcd.reduce((values - values[0]).astype(np.int64))), 1)
    edges = _edges_for_counts(values, runs, stride, bins)
    counts_in_bin = np.maximum(np.diff((edges - values[0]) // stride), 1)
    return np.histogram(column, edges)[0] / (len(column) * counts_in_bin), edges


def _edges_for_counts(values: Array, runs: Array, stride: int, bins: int) -> Array:
    """A bin for each count or, for too many of them, about `bins` wider ones and a bin for each spike."""
    offsets = (values - values[0]).astype(np.int64)
    if offsets[-1] // stride < _MOST_BINS:
        return np.union1d(values - 0.5, values + 0.5)

    width = stride * int(np.ceil((offsets[-1] // stride + 1) / bins))
    edges = values[0] - 0.5 + width * np.arange(offsets[-1] // width + 2)
    # A spike, such as the runs that have died out, would lose height if it shared a bin.
    others_in_bin = np.bincount(offsets // width, runs)[offsets // width] - runs
    usual = others_in_bin / max(width // stride - 1, 1)
    spikes = values[runs > _FEWEST_IN_A_SPIKE + 2 * usual + 2 * np.sqrt(usual)]
    return np.unique(np.r_[edges, spikes - 0.5, spikes + 0.5])


def _atoms(column: Array) -> Array:
    """The ends of the range at which real values pile up, as on an absorbing boundary."""
    values, runs = np.unique(column, return_counts=True)
    # Values that were rounded repeat everywhere.
    usual = runs[1:-1].max(initial=1)
    ends = np.unique([0, len(values) - 1])
    return np.asarray(values[ends[runs[ends] > max(_FEWEST_IN_A_SPIKE, 2 * usual)]])


def bands(ax: Axes | None, times: Array, values: Array, name: str, style: Style) -> Axes:
    """Draw the mean of `values`, runs × times, with the middle 50% and 95%, as for a solution."""
    order = np.argsort(times)
    values = values[:, order]
    quantiles = np.quantile(values, series.BAND_QUANTILES, axis=0, method="inverted_cdf").T
    return series.bands(ax, times[order], values.mean(axis=0), quantiles, name, {"label": "runs"} | style)


def paths(ax: Axes | None, times: Array, values: Mapping[str, Array], offsets: Array, style: Style) -> Axes:
    """Draw the runs that lie between `offsets`; counts as steps."""
    ax = axes(ax)
    style = dict(style)
    label = style.pop("label", None)
    given = style.pop("color", None)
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


def survival(ax: Axes | None, times: Array, horizon: float, style: Style) -> Axes:
    """Draw the share of `times` that lie beyond each time."""
    ax = axes(ax)
    style = dict(style)
    arrivals = np.sort(times[np.isfinite(times)])
    end = horizon if np.isfinite(horizon) else arrivals.max(initial=0.0)
    left = 1 - np.r_[np.arange(len(arrivals) + 1), len(arrivals)] / len(times)
    colour = style.pop("color", None) or next_colour(ax)
    ax.step(np.r_[0.0, arrivals, end], left, where="post", color=colour, **style)
    return finish(ax, "time", "share of runs not yet arrived")
