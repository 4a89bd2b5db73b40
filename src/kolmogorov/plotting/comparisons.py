"""A histogram over its exact distribution, with residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting.axes import COLOURS, Style, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXACT = COLOURS[1]
_GREY = "0.45"


def comparison(
    ax: Axes | None,
    bins: Array,
    observed: Array,
    expected: Array,
    runs: int,
    name: str,
    alpha: float,
    style: Style,
) -> Axes:
    """Draw the runs in `bins` (n × 2 ends; equal ends are an atom) over those expected, and residuals below."""
    ax, below = _panels(axes(ax))
    style = dict(style)
    colour = style.pop("color", COLOURS[0])
    label = style.pop("label", "samples")
    style.setdefault("alpha", 0.4)
    band = _band(expected, runs)
    wide = bins[:, 1] > bins[:, 0]
    if wide.any():
        edges = np.r_[bins[wide, 0], bins[wide, 1][-1]]
        scale = runs * np.diff(edges)
        ax.stairs(observed[wide] / scale, edges, fill=True, color=colour, label=label, **style)
        low, high = band[:, wide] / scale
        ax.stairs(
            high, edges, baseline=low, fill=True, color=_EXACT, alpha=0.25, linewidth=0, label="95% band"
        )
        ax.stairs(expected[wide] / scale, edges, baseline=None, color=_EXACT, linewidth=1.3, label="exact")
        ax.set_ylabel(f"probability per unit of {plain(name)}" if len(name) < 5 else "density")
        ax.set_ylim(0, 1.3 * max(high.max(), (observed[wide] / scale).max()))
        ax.legend(
            frameon=False, fontsize="small", ncols=3, loc="upper center", columnspacing=1, handlelength=1.2
        )
    if not wide.all():
        side = ax.twinx() if wide.any() else ax
        _atoms(
            side,
            bins[~wide, 0],
            observed[~wide] / runs,
            expected[~wide] / runs,
            band[:, ~wide] / runs,
            colour,
        )
    _residuals(below, bins.mean(axis=1), _deviances(observed, expected, runs), alpha, colour)
    below.set_xlabel(plain(name))
    ax.tick_params(labelbottom=False)
    return ax


def _panels(ax: Axes) -> tuple[Axes, Axes]:
    """Give the lowest quarter of the axes' place to the residuals."""
    place = ax.get_subplotspec()
    if place is None:
        return ax, ax.inset_axes((0, -0.36, 1, 0.3), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.04)
    ax.set_subplotspec(grid[0])
    return ax, ax.figure.add_subplot(grid[1], sharex=ax)


def _band(expected: Array, runs: int) -> Array:
    from scipy.stats import binom

    return np.asarray(binom.ppf([[0.025], [0.975]], runs, np.clip(expected / runs, 0, 1)))


def _atoms(ax: Axes, places: Array, observed: Array, expected: Array, band: Array, colour: str) -> None:
    ax.vlines(places, 0, observed, color=colour, alpha=0.5, linewidth=5)
    ax.errorbar(places, expected, np.abs(band - expected), fmt="o", color=_EXACT, markersize=4, capsize=3)
    ax.set_ylim(0, 1.3 * max(observed.max(), band.max(), 1e-9))
    ax.set_ylabel("mass of an atom (dot)")


def _deviances(observed: Array, expected: Array, runs: int) -> Array:
    """Residuals that are nearly standard normal, also in bins with few runs."""
    from scipy.special import rel_entr

    expected = np.clip(expected, 1e-12, runs * (1 - 1e-15))
    deviance = 2 * (rel_entr(observed, expected) + rel_entr(runs - observed, runs - expected))
    return np.asarray(np.sign(observed - expected) * np.sqrt(np.maximum(deviance, 0)))


def _residuals(ax: Axes, places: Array, residuals: Array, alpha: float, colour: str) -> None:
    """The shade holds 95% of right bins, and the dashes all of them but with chance `alpha`."""
    from scipy.special import ndtri

    outer = -ndtri(alpha / 2 / len(places))
    ax.axhspan(-1.96, 1.96, color=_EXACT, alpha=0.15, linewidth=0)
    for level in (-outer, outer):
        ax.axhline(level, color=_GREY, linestyle="--", linewidth=0.7)
    ax.plot(places, residuals, ".", color=colour, markersize=4)
    reach = 1.15 * max(outer, np.abs(residuals).max())
    ax.set_ylim(-reach, reach)
    ax.set_ylabel("residual")
