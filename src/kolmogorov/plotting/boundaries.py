"""Marks for mass that sits on a boundary, where a density cannot show it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOUR = COLOURS[1]
# The line along a side is this many points wide where its mass is densest, and ends at this share of that density.
_WIDEST_LINE = 9
_FAINTEST_SHARE = 1e-3


def captions(ax: Axes, x: Array, masses: Array, colour: str) -> None:
    """Write each atom's probability beside its stem, since the axis may be scaled for a density."""
    middle = float(np.mean(ax.get_xlim()))
    for place, mass in zip(x, masses, strict=True):
        sign = 1 if place <= middle else -1
        ax.annotate(
            f"{mass:.3g}",
            (place, mass),
            xytext=(6 * sign, 3),
            textcoords="offset points",
            ha="left" if sign > 0 else "right",
            color=colour,
            fontsize="small",
        )


def side(ax: Axes, points: Array, masses: Array) -> None:
    """Draw the `masses` between neighbouring `points` of a side as a line that is thick where they are dense."""
    from matplotlib.collections import LineCollection

    densities = masses / np.linalg.norm(np.diff(points, axis=0), axis=1)
    widths = _WIDEST_LINE * np.sqrt(np.maximum(densities, 0) / densities.max())
    shown = densities > _FAINTEST_SHARE * densities.max()
    segments = np.stack([points[:-1], points[1:]], axis=1)[shown]
    ax.add_collection(
        LineCollection(list(segments), linewidths=widths[shown], color=_COLOUR, capstyle="round", zorder=3)
    )
    ax.autoscale_view()
    _caption(
        ax, points[np.searchsorted(np.cumsum(masses), masses.sum() / 2)], f"{masses.sum():.3g} on this side"
    )


def corner(ax: Axes, place: Array, mass: float) -> None:
    """Draw an atom as a dot."""
    ax.plot(*place, marker="o", markersize=8, color=_COLOUR, markeredgecolor="white", zorder=4, clip_on=False)
    _caption(ax, place, f"{mass:.3g}")


def _caption(ax: Axes, place: Array, text: str) -> None:
    right = place[0] > np.mean(ax.get_xlim())
    ax.annotate(
        text,
        (place[0], place[1]),
        xytext=(-8 if right else 8, 9),
        textcoords="offset points",
        ha="right" if right else "left",
        color=_COLOUR,
        fontsize="small",
        bbox={"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1.5},
    )
