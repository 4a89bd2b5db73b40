"""Pictures of the distribution of a first-passage time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import Style, axes, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = {"sf": "P(not yet {})", "cdf": "P({} by then)", "pdf": "density of the time to {}"}
# A longer condition than this does not fit beside the axis.
_LONGEST_EVENT = 30
# Past this time, Matplotlib's own ticks run beyond the axis, and there beyond the range of floats.
_LATEST_AUTOMATIC_TICKS = 1e200
_FIXED_TICKS = 10.0 ** np.arange(-300, 301, 50)


def curve(
    ax: Axes | None, times: Array, values: Array, kind: str, event: str, steps: bool, style: Style
) -> Axes:
    """Draw the "sf", "cdf" or "pdf" of the time to an event. Times that do not begin at 0 get a log scale."""
    ax = axes(ax)
    shape = {"drawstyle": "steps-pre" if kind == "pdf" else "steps-post"} if steps else {}
    ax.plot(times, values, **styled(ax, style, **shape))
    ax.set_xmargin(0)
    if times[0] > 0:
        ax.set_xscale("log")
    if times[0] > 0 and times[-1] > _LATEST_AUTOMATIC_TICKS:
        ax.set_xticks([tick for tick in _FIXED_TICKS if times[0] <= tick <= times[-1]])
        ax.minorticks_off()
    if values.min() < values.max() / 2:
        # An invisible point keeps 0 in view without fixing the limits for later curves.
        ax.update_datalim([(times[-1], 0.0)])
    ax.autoscale_view()
    return finish(ax, "time", _QUANTITIES[kind].format(event if len(event) <= _LONGEST_EVENT else "arrived"))
