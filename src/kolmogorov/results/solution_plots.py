"""The kinds of picture of distributions at several times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.upward import upward
from kolmogorov.errors import InputError
from kolmogorov.models.base import Model
from kolmogorov.plotting import distributions as pictures
from kolmogorov.plotting import phase, series
from kolmogorov.plotting.axes import Style, axes
from kolmogorov.results.distribution import Distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The cdf of a density costs more than that of counts, and its image is smooth with fewer rows.
_DENSITY_BINS = 120


class Subject(NamedTuple):
    """What is to be drawn. The `times` are sorted and distinct, and `names` is None if the user picked none."""

    model: Model | None
    times: Array
    distributions: Sequence[Distribution]
    names: tuple[str, ...] | None

    def marginals(self) -> list[Distribution]:
        """The distribution of the one variable at each time."""
        return [each._marginal_to_draw(self.names, most=1) for each in self.distributions]

    def means(self, name: str) -> Array:
        return np.array([each.mean(name) for each in self.distributions])

    def pair(self, kind: str) -> tuple[str, ...]:
        """The two variables of a `kind` of picture that needs two."""
        names = self.names or self.distributions[0].variables[:2]
        if len(names) != 2:
            raise InputError(
                f"kind='{kind}' shows two variables, not {len(names)}. Name two, or change kind."
            )
        return names


def _distributions(subject: Subject, ax: Axes | None, style: Style) -> Axes:
    marginals = subject.marginals()
    ax = axes(ax)
    label = style.pop("label", None)
    for time, marginal in zip(subject.times, marginals, strict=True):
        text = _label(label, f"t = {time:g}", needed=label is None or len(marginals) > 1)
        marginal.plot(ax, label=text, **style)
    return ax


def _heatmap(subject: Subject, ax: Axes | None, style: Style) -> Axes:
    marginals = subject.marginals()
    counts = marginals[0].states.dtype.kind == "i"
    ends = np.array([marginal._visible_range() for marginal in marginals])
    edges = pictures.bin_edges(
        ends.min(), ends.max(), counts, pictures.MOST_BINS if counts else _DENSITY_BINS
    )
    # The first bin is closed below, so that it holds an atom at its edge.
    points = np.r_[np.nextafter(edges[0], -np.inf), edges[1:]]
    heights = np.diff([marginal.cdf(points) for marginal in marginals], axis=1) / np.diff(edges)
    if not counts and len(marginals) > 1:
        # The spike of a point start would take up most of the colour scale.
        style.setdefault("vmax", heights[1:].max())
    quantity = "probability" if counts else "density"
    return pictures.heatmap(ax, subject.times, edges, heights, marginals[0].variables[0], quantity, style)


def _bands(subject: Subject, ax: Axes | None, style: Style) -> Axes:
    marginals = subject.marginals()
    means = np.array([marginal.mean() for marginal in marginals])
    quantiles = np.array([marginal.ppf(series.BAND_QUANTILES) for marginal in marginals])
    return series.bands(ax, subject.times, means, quantiles, marginals[0].variables[0], style)


def _means(subject: Subject, ax: Axes | None, style: Style) -> Axes:
    names = subject.names or subject.distributions[0].variables[: series.MOST_CURVES]
    ax = axes(ax)
    for name in names:
        label = _label(style.get("label"), name, needed=len(names) > 1)
        series.curve(
            ax, subject.times, subject.means(name), ("time", ", ".join(names)), style | {"label": label}
        )
    return ax


def _joint(subject: Subject, ax: Axes | None, style: Style) -> Axes:
    ax = subject.distributions[-1].plot(ax, variables=subject.pair("joint"), **style)
    ax.set_title(f"t = {subject.times[-1]:g}")
    return ax


def _phase(subject: Subject, ax: Axes | None, style: Style) -> Axes:
    names = subject.pair("phase")
    field = upward("plane_field")(subject.model, names) if style.pop("nullclines", False) else None
    dot_at_start: Style = {"marker": "o", "markevery": [0], "markersize": 5}
    ax = series.curve(ax, subject.means(names[0]), subject.means(names[1]), names, dot_at_start | style)
    if field is None:
        return ax
    drift, domain = field
    return phase.nullclines(ax, drift, domain, names)


def _label(given: str | None, own: str, needed: bool) -> str | None:
    """The user's label of a curve, with its own name if that is `needed` to tell it from others."""
    if not needed:
        return given
    return own if given is None else f"{given}, {own}"


DRAWINGS: dict[str, Callable[[Subject, Axes | None, Style], Axes]] = {
    "distributions": _distributions,
    "heatmap": _heatmap,
    "bands": _bands,
    "mean": _means,
    "joint": _joint,
    "phase": _phase,
}
