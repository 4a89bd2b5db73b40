"""Pictures of the law of a time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import axes, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = {"sf": "P(not yet {})", "cdf": "P({} by then)", "pdf": "density of the time to {}"}


def curve(
    ax: Axes | None, times: Array, values: Array, kind: str, event: str, steps: bool, **style: Any
) -> Axes:
    """Draw the "sf", "cdf" or "pdf" of the time to an event. Times that do not begin at 0 get a log scale."""
    ax = axes(ax)
    shape: dict[str, Any] = {"drawstyle": "steps-pre" if kind == "pdf" else "steps-post"} if steps else {}
    ax.plot(times, values, **styled(ax, style, **shape))
    ax.set_xmargin(0)
    if times[0] > 0:
        ax.set_xscale("log")
    if times[0] > 0 and times[-1] > 1e200:
        # Matplotlib's own ticks run past the axis, and there past the range of floats.
        decades = np.arange(-300, 301, 50)
        ax.set_xticks(10.0 ** decades[(decades >= np.log10(times[0])) & (decades <= np.log10(times[-1]))])
        ax.minorticks_off()
    if values.min() < 0.5 * values.max():
        # An invisible point keeps 0 in view without fixing the limits for later curves.
        ax.update_datalim([(times[-1], 0.0)])
    ax.autoscale_view()
    return finish(ax, "time", _QUANTITIES[kind].format(event if len(event) <= 30 else "arrived"))
