"""Pictures over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import Style, axes, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAND_QUANTILES = (0.025, 0.25, 0.75, 0.975)
# More curves than this are hard to tell apart, so more times are drawn as an image or as bands.
MOST_CURVES = 6


def curve(ax: Axes | None, x: Array, y: Array, names: Sequence[str], style: Style) -> Axes:
    """Draw one line, or a dot if it has one point."""
    ax = axes(ax)
    ax.plot(x, y, **styled(ax, style, linewidth=1.8, marker="o" if len(x) == 1 else "none", zorder=3))
    return finish(ax, *names)


def bands(ax: Axes | None, times: Array, mean: Array, quantiles: Array, name: str, style: Style) -> Axes:
    """Draw a mean and the bands between `quantiles`, times × `BAND_QUANTILES`.

    With `fill=False` in the style, only the rim of the outer band is drawn, which keeps a second set legible.
    """
    ax = axes(ax)
    style = styled(ax, style)
    colour = style["color"]
    lowest, lower, upper, highest = quantiles.T
    if style.pop("fill", True):
        ax.fill_between(times, lowest, highest, color=colour, alpha=0.15, linewidth=0)
        ax.fill_between(times, lower, upper, color=colour, alpha=0.25, linewidth=0)
        text = "mean, 50% and 95% bands"
    else:
        ax.plot(times, lowest, times, highest, color=colour, linestyle="--", linewidth=1.1, zorder=3)
        text = "mean and 95% band"
    style["label"] = f"{style['label']}: {text}" if style.get("label") else text
    return curve(ax, times, mean, ("time", name), style)
