"""Pictures over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import axes, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAND_QUANTILES = (0.025, 0.25, 0.75, 0.975)


def curve(ax: Axes | None, x: Array, y: Array, names: Sequence[str], **style: Any) -> Axes:
    """Draw one line, or a dot if it has one point."""
    ax = axes(ax)
    ax.plot(x, y, **styled(ax, style, linewidth=1.8, marker="o" if len(x) == 1 else "none", zorder=3))
    return finish(ax, *names)


def bands(
    ax: Axes | None,
    times: Array,
    mean: Array,
    quantiles: Array,
    name: str,
    *,
    fill: bool = True,
    **style: Any,
) -> Axes:
    """Draw a mean and the bands between `quantiles`, times × `BAND_QUANTILES`.

    Without `fill`, only the rim of the outer band is drawn, which keeps a second set of bands legible.
    """
    ax = axes(ax)
    style = styled(ax, style)
    colour, label = style["color"], style.pop("label", None)
    for low, high, alpha in ((0, 3, 0.15), (1, 2, 0.25)) if fill else ():
        ax.fill_between(times, quantiles[:, low], quantiles[:, high], color=colour, alpha=alpha, linewidth=0)
    if not fill:
        ax.plot(times, quantiles[:, [0, 3]], color=colour, linestyle="--", linewidth=1.1, zorder=3)
    text = "mean, 50% and 95% bands" if fill else "mean and 95% band"
    return curve(ax, times, mean, ("time", name), label=f"{label}: {text}" if label else text, **style)
