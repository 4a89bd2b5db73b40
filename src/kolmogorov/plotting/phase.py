"""The phase plane: nullclines, and the regions that hold most of a distribution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import Style, axes, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = (0.5, 0.95, 0.99)
_DASHES = ("solid", "dashed", "dotted")
_GREY = "0.45"
_ELLIPSE_POINTS = 201
# Nullclines are found on a grid of this many cells a side, which reaches so many widths beyond the view.
_NULLCLINE_CELLS = 500
_NULLCLINE_REACH = 2


def regions(ax: Axes | None, x: Array, y: Array, masses: Array, names: Sequence[str], style: Style) -> Axes:
    """Outline the smallest sets of equal cells, between the edges `x` and `y`, that hold each of `SHARES`."""
    ranked = np.sort(masses.ravel())[::-1]
    last = np.minimum(np.searchsorted(np.cumsum(ranked), SHARES), np.count_nonzero(ranked > 0) - 1)
    # Empty cells all round close the outlines that meet a boundary.
    centres = [np.r_[e[0] - (e[1] - e[0]) / 2, e + (e[1] - e[0]) / 2] for e in (x, y)]
    # Each outline lies half way between the last mass inside it and the next smaller one.
    next_smaller = np.r_[ranked, 0.0][np.searchsorted(-ranked, -ranked[last], side="right")]
    levels = (ranked[last] + next_smaller) / 2
    lines = [_level_lines(centres[0], centres[1], np.pad(masses, 1).T, level) for level in levels]
    return _outlines(ax, lines, names, style)


def ellipses(ax: Axes | None, centre: Array, root: Array, names: Sequence[str], style: Style) -> Axes:
    """Outline the regions of `centre + root @ z`, where z is standard normal in one or two variables."""
    from scipy import special

    rank = root.shape[1]
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) if rank == 2 else np.array([[-1.0], [1.0]])
    radii = np.sqrt(special.chdtri(rank, 1 - np.array(SHARES)))
    return _outlines(ax, [centre + radius * circle @ root.T for radius in radii], names, style)


def nullclines(ax: Axes, drift: Callable[[Array], Array], domain: Array, names: Sequence[str]) -> Axes:
    """Draw where each component of `drift` (n × 2 to n × 2) vanishes, in and around the present view.

    `domain` is 2 × 2: the lowest values, then the highest. The lines do not widen the view.
    """
    from matplotlib.lines import Line2D

    view = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    reach = _NULLCLINE_REACH * (view[1] - view[0])
    low = np.maximum(view[0] - reach, domain[0])
    high = np.minimum(view[1] + reach, domain[1])
    # Centres of cells, because a drift that vanishes all along a boundary would draw noise there.
    x, y = (low + (high - low) * (np.arange(_NULLCLINE_CELLS)[:, None] + 0.5) / _NULLCLINE_CELLS).T
    grid = np.stack(np.meshgrid(x, y), axis=-1)
    fields = drift(grid.reshape(-1, 2)).reshape(grid.shape)
    for k, dashes in enumerate(((6, 2), (6, 2, 1, 2))):
        line = _level_lines(x, y, np.ma.masked_invalid(fields[..., k]), 0.0)
        if len(line):
            label = f"d{names[k]}/dt = 0"
            ax.add_artist(Line2D(*line.T, color=_GREY, linewidth=0.9, dashes=dashes, label=label, zorder=1.5))
    return finish(ax, *names)


def _level_lines(x: Array, y: Array, heights: Array, level: float) -> Array:
    """The points of all the lines at a level, with nan between one line and the next."""
    from contourpy import contour_generator

    gap = np.full((1, 2), np.nan)
    lines: Any = contour_generator(x, y, heights, line_type="Separate").lines(level)
    return np.concatenate([np.empty((0, 2)), *(part for line in lines for part in (line, gap))])


def _outlines(ax: Axes | None, lines: Sequence[Array], names: Sequence[str], style: Style) -> Axes:
    ax = axes(ax)
    style = styled(ax, style, linewidth=1.5, zorder=2.5)
    for share, dashes in zip(SHARES, _DASHES, strict=True):
        if (key := f"{share:.0%} region") not in ax.get_legend_handles_labels()[1]:
            ax.plot([], [], color="black", linestyle=dashes, linewidth=1.2, label=key)
    for line, dashes in zip(lines, _DASHES, strict=True):
        options: Style = {"linestyle": dashes} | style
        ax.plot(*line.T, **options)
        style.pop("label", None)
    return finish(ax, *names)
