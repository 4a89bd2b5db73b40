"""What to draw of a density and its atoms."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.quantiles import weighted_quantiles
from kolmogorov.plotting import boundaries
from kolmogorov.plotting import distributions as pictures
from kolmogorov.plotting.axes import Style, axes, finish, styled
from kolmogorov.plotting.distributions import FAINT
from kolmogorov.quadrature.coordinate_maps import CoordinateMap
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.results.distribution import Distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bins of a curve, the pixels along a side of an image, and the pieces of a cell along a boundary.
_CURVE_BINS = 600
_IMAGE_BINS = 240
_PIECES_PER_CELL = 11
# A curve that ends within this share of its range from a boundary is drawn up to it.
_NEAR_BOUNDARY = 0.02
# An image reaches this share of its range beyond the mass.
_PADDING = 0.04
# More atoms than the first get no captions, and more sides or corners than the second are not drawn.
_MOST_CAPTIONS = 2
_MOST_MARKS = 8


class Geometry(NamedTuple):
    """A density as its cells hold it. `allowed` tells which states (n × 2) meet its conditions."""

    measure: Piecewise
    coordinates: CoordinateMap
    allowed: Callable[[Array], Array]


def curve(
    density: Distribution, measure: Piecewise, atoms: tuple[Array, Array], ax: Axes | None, style: Style
) -> Axes:
    """Draw one variable: its density as a curve, and its atoms as stems in the same colour."""
    ax = axes(ax)
    style = styled(ax, style)
    places, masses = atoms
    name = density.variables[0]
    low, high = _drawn_range(density, measure)
    if high > low and masses.sum() < 1 - FAINT:
        # Averages over bins, so that an unbounded density does not flatten the rest of the picture.
        edges = np.linspace(low, high, _CURVE_BINS + 1)
        without_atoms = density.cdf(edges) - (edges[:, None] >= places) @ masses
        heights = np.maximum(np.diff(without_atoms) / np.diff(edges), 0)
        pictures.density(ax, _centres(edges), heights, name, style)
        style = {key: value for key, value in style.items() if key in ("color", "alpha")}
    shown = masses > max(FAINT, density.error)
    if shown.any():
        pictures.atoms(ax, places[shown], masses[shown], name, style)
        if shown.sum() <= _MOST_CAPTIONS:
            boundaries.captions(ax, places[shown], masses[shown], style["color"])
    return ax


def image(
    density: Distribution,
    geometry: Geometry,
    pdf: Callable[[Array, Array], Array],
    ax: Axes | None,
    style: Style,
) -> Axes:
    """Draw two variables: the density as an image, and mass on a side or a corner as a line or a dot."""
    ax = axes(ax)
    measure = geometry.measure
    if not any(axis.widths.any() for axis in measure.axes) or len(density.states) == 1:
        return pictures.point(ax, density.states.T, density.variables, style)
    x, y = (_image_edges(column, density.probabilities) for column in density.states.T)
    heights = pdf(_centres(x)[:, None], _centres(y))
    first_flat, second_flat = (axis.widths == 0 for axis in measure.axes)
    if measure.masses[np.outer(~first_flat, ~second_flat)].sum() > FAINT and heights.any():
        pictures.image(ax, x, y, heights, "density", style)
    least = max(FAINT, density.error)
    for k, flat in enumerate((first_flat, second_flat)):
        for cell in np.flatnonzero(flat)[:_MOST_MARKS]:
            _side(ax, geometry, k, cell, least)
    corners = np.outer(first_flat, second_flat) & (measure.masses > least)
    for i, j in np.argwhere(corners)[:_MOST_MARKS]:
        place = geometry.coordinates.states(np.array([measure.axes[0].edges[i], measure.axes[1].edges[j]]))
        if geometry.allowed(place[None])[0]:
            boundaries.corner(ax, place, float(measure.masses[i, j]))
    return finish(ax, *density.variables)


def _side(ax: Axes, geometry: Geometry, k: int, cell: int, least: float) -> None:
    """Draw the mass along the side that is an atom of axis `k`, if there is more than `least`."""
    measure = geometry.measure.transposed() if k else geometry.measure
    across, along = measure.axes
    edges = np.unique(np.linspace(along.edges[:-1], along.edges[1:], _PIECES_PER_CELL + 1))
    without_corners = measure.coefficients[cell, 0] * (along.widths > 0)[:, None]
    masses = np.diff(along.below(edges, measure.modes) @ without_corners.ravel())
    z = np.column_stack([np.full(len(edges), across.edges[cell]), edges])
    points = geometry.coordinates.states(z[:, ::-1] if k else z)
    masses = masses * geometry.allowed(_centres(points))
    if masses.sum() > least and np.ptp(points, axis=0).any():
        boundaries.side(ax, points, masses)


def _drawn_range(density: Distribution, measure: Piecewise) -> Array:
    """Where the density of one variable is worth drawing."""
    (axis,) = measure.axes
    wide = axis.widths > 0
    spread_mass = float(measure.masses[wide].sum())
    atoms_before = float(measure.masses[: int(wide.argmax())].sum())
    ends = density.ppf(np.clip(atoms_before + spread_mass * np.array([FAINT, 1 - FAINT]), 0, 1))
    boundary = axis.edges[[0, -1]]
    return np.where(np.abs(ends - boundary) < _NEAR_BOUNDARY * np.ptp(ends), boundary, ends)


def _image_edges(values: Array, weights: Array) -> Array:
    low, high = weighted_quantiles(values, weights, [FAINT, 1 - FAINT])
    padding = _PADDING * (high - low or 1.0)
    return np.asarray(np.linspace(low - padding, high + padding, _IMAGE_BINS + 1))


def _centres(edges: Array) -> Array:
    return np.asarray((edges[1:] + edges[:-1]) / 2)
