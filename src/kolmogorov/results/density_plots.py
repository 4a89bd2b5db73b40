"""What to draw of a density and its atoms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.plotting import boundaries
from kolmogorov.plotting import distributions as laws
from kolmogorov.plotting.axes import axes, finish, styled
from kolmogorov.quadrature.piecewise import Piecewise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kolmogorov.results.density import Density

_FAINT = 1e-4


def curve(law: Density, ax: Axes | None, **style: Any) -> Axes:
    """Draw a law of one variable: its density as a curve, and its atoms as stems in the same colour."""
    ax, (places, masses), name = axes(ax), law.atoms, law.variables[0]
    style, shown = styled(ax, style), masses > max(_FAINT, law.error)
    ends = _range(law)
    if ends[1] > ends[0] and masses.sum() < 1 - _FAINT:
        # Averages over bins, so that an unbounded density does not flatten the rest of the picture.
        edges = np.linspace(ends[0], ends[1], 601)
        heights = np.diff(law.cdf(edges) - (edges[:, None] >= places) @ masses) / np.diff(edges)
        laws.density(ax, (edges[1:] + edges[:-1]) / 2, np.maximum(heights, 0), name, **style)
        style = {key: value for key, value in style.items() if key in ("color", "alpha")}
    if shown.any():
        laws.atoms(ax, places[shown], masses[shown], name, **style)
        if shown.sum() <= 2:
            boundaries.captions(ax, places[shown], masses[shown], style["color"])
    return ax


def image(law: Density, ax: Axes | None, **style: Any) -> Axes:
    """Draw a law of two variables: its density as an image, and mass on a side or a corner as a line or a dot."""
    ax, measure = axes(ax), law._measure
    if not any(axis.widths.any() for axis in measure.axes) or len(law.states) == 1:
        return laws.point(ax, law.states.T, law.variables, **style)
    x, y = (np.linspace(low, high, 241) for low, high in (_padded(law, 0), _padded(law, 1)))
    heights = law.pdf((x[1:] + x[:-1])[:, None] / 2, (y[1:] + y[:-1]) / 2)
    flat = np.add.outer(*(1 * (axis.widths == 0) for axis in measure.axes))
    if measure.masses[flat == 0].sum() > _FAINT and heights.any():
        laws.image(ax, x, y, heights, "density", **style)
    for k, axis in enumerate(measure.axes):
        for cell in np.flatnonzero(axis.widths == 0)[:8]:
            _side(law, ax, measure.transposed() if k else measure, k, cell)
    for cells in np.argwhere((flat == 2) & (measure.masses > max(_FAINT, law.error)))[:8]:
        place = law._chart.states(
            np.array([axis.edges[c] for axis, c in zip(measure.axes, cells, strict=True)])
        )
        if law._allowed(place[None])[0]:
            boundaries.corner(ax, place, float(measure.masses[tuple(cells)]))
    return finish(ax, *law.variables)


def _side(law: Density, ax: Axes, measure: Piecewise, k: int, cell: int) -> None:
    """Draw the mass along the side that is one atom of the first axis of `measure`."""
    along = measure.axes[1]
    edges = np.unique(np.linspace(along.edges[:-1], along.edges[1:], 12))
    series = measure.coefficients[cell, 0] * (along.widths > 0)[:, None]
    masses = np.diff(along.below(edges, measure.modes) @ series.ravel())
    z = np.column_stack([np.full(len(edges), measure.axes[0].edges[cell]), edges])
    points = law._chart.states(z[:, ::-1] if k else z)
    masses = masses * law._allowed((points[1:] + points[:-1]) / 2)
    if masses.sum() > max(_FAINT, law.error) and np.ptp(points, axis=0).any():
        boundaries.side(ax, points, masses)


def _range(law: Density) -> Array:
    """Where the density of one variable is worth drawing."""
    (axis,), masses = law._measure.axes, law._measure.masses
    spread = float(masses[axis.widths > 0].sum())
    before = float(masses[: int((axis.widths > 0).argmax())].sum())
    ends = law.ppf(np.clip(before + spread * np.array([_FAINT, 1 - _FAINT]), 0, 1))
    return np.where(np.abs(ends - axis.edges[[0, -1]]) < 0.02 * np.ptp(ends), axis.edges[[0, -1]], ends)


def _padded(law: Density, column: int) -> Array:
    order = np.argsort(law.states[:, column])
    x, totals = law.states[order, column], np.cumsum(law.probabilities[order])
    ends = x[np.searchsorted(totals, totals[-1] * np.array([_FAINT, 1 - _FAINT]))]
    return np.asarray(ends + np.array([-0.04, 0.04]) * (np.ptp(ends) or 1.0))
