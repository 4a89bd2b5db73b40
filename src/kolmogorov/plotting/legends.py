"""A legend that covers nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Bbox

# Shares of the axes' height: the gap around a legend, and the most that the data give up for one.
_GAP = 0.05
_MOST_ROOM = 0.45
# A legend that is taller than this is set in two columns, if those fit.
_TALL = 0.25


def add_legend(ax: Axes) -> None:
    """List whatever has a label. Where no place is free, extend the vertical axis to make room at the top.

    Limits that the user has set are kept.
    """
    box = _legend_box(ax, columns=1)
    if not ax.get_autoscaley_on() or ax.yaxis_inverted() or not _covers_data(ax, box):
        return
    if box.height > _TALL * ax.bbox.height and 2 * box.width < (1 - 2 * _GAP) * ax.bbox.width:
        box = _legend_box(ax, columns=2)
    room = min(box.height / ax.bbox.height + _GAP, _MOST_ROOM)

    # In pixels, so that it holds for a logarithmic axis too.
    data_top = ax.transData.transform(ax.dataLim.max)[1]
    axes_top = ax.bbox.y0 + (data_top - ax.bbox.y0) / (1 - room)
    top = ax.transData.inverted().transform((ax.bbox.x1, axes_top))[1]
    if np.isfinite(top) and top > ax.get_ylim()[1]:
        # Automatic scaling stays on, for whatever is drawn next.
        ax.set_ylim(top=top, auto=None)


def _legend_box(ax: Axes, columns: int) -> Bbox:
    """Draw the legend where Matplotlib finds it best, and return its place in pixels."""
    ax.autoscale_view()
    legend = ax.legend(loc="best", ncols=columns, fontsize="small", edgecolor="none", framealpha=0.85)
    return legend.get_window_extent()


def _covers_data(ax: Axes, box: Bbox) -> bool:
    """Whether a line, a bar or a band enters the box. An image may lie under a legend."""
    from matplotlib.collections import PolyCollection

    lines = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    areas = [patch.get_transform().transform_path(patch.get_path()) for patch in ax.patches]
    for band in ax.collections:
        if isinstance(band, PolyCollection):
            areas += [band.get_transform().transform_path(path) for path in band.get_paths()]
    return any(path.intersects_bbox(box, filled=False) for path in lines if len(path)) or any(
        path.intersects_bbox(box) for path in areas
    )
