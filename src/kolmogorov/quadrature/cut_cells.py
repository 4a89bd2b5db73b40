"""Integrals over a piecewise polynomial measure of functions that jump or bend inside its cells.

A label is a function of points that is constant wherever the integrand is smooth. Cells are cut where a label
changes, so that Gauss's rule keeps its order.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.quadrature.piecewise import Cells, Piecewise
from kolmogorov.quadrature.polynomials import gauss, legendre

Label: TypeAlias = Callable[[Array], Array]

_MOST_ROUNDS = 400
_MOST_PANELS = 2_000_000
_NEGLIGIBLE = 1e-18
# Enough where a label only sorts mass into bins.
_ROUGH_HALVINGS = 18


class _Panels(NamedTuple):
    """Intervals [low, high] of s, each in one cell of one line."""

    line: Array
    cell: Array
    low: Array
    high: Array

    def picked(self, index: Array) -> "_Panels":
        return _Panels(*(field[index] for field in self))


def changes(label: Label, x: Array) -> Array:
    """Return the points at which a label of one coordinate changes, between neighbours of the sorted `x`."""
    axis = Cells(x)
    panels = _panels(np.ones((1, len(axis)), bool), axis, 1)
    panels = _cut(panels, lambda part, s: label(x[part.cell] + axis.widths[part.cell] * s), 64)
    inner = panels.picked(panels.low > 0)
    found = np.sort(x[inner.cell] + axis.widths[inner.cell] * inner.low)
    # A change at a round number belongs exactly there.
    rounded = np.array([float(f"{value:.13g}") for value in found])
    dust = 1e-15 * axis.widths[np.clip(np.searchsorted(x, found) - 1, 0, len(axis) - 1)]
    rounded = np.where(np.abs(found - rounded) <= 1e-15 * np.abs(found), rounded, found)
    return np.unique(np.where(np.abs(found) < dust, 0.0, rounded))


def quadrature(measure: Piecewise, labels: Sequence[Label]) -> tuple[Array, Array]:
    """Return points (n × d) and weights. The `labels` take such points."""
    if len(measure.axes) == 1:
        return _along(measure.axes[0], np.empty((1, 0)), measure.coefficients[None], labels, 8)
    if _changes_along(measure, labels, 0) > _changes_along(measure, labels, 1):
        swapped = [partial(_swapped, label) for label in labels]
        points, weights = _by_lines(measure.transposed(), swapped)
        return points[:, ::-1], weights
    return _by_lines(measure, labels)


def _swapped(label: Label, points: Array) -> Array:
    return label(points[..., ::-1])


def _changes_along(measure: Piecewise, labels: Sequence[Label], axis: int) -> float:
    """The mass next to changes of the labels. Lines should cross those, not run beside them."""
    points, weights = measure.nodes()
    rows = len(points) // int((points[:, 0] == points[0, 0]).sum())
    if len(points) % rows:
        return 0.0
    masses = np.delete(np.abs(weights).reshape(rows, -1), 0, axis)
    return sum(
        float(masses[np.diff(label(points).reshape(rows, -1), axis=axis) != 0].sum()) for label in labels
    )


def _by_lines(measure: Piecewise, labels: Sequence[Label]) -> tuple[Array, Array]:
    across, along = measure.axes
    # Where a line only grazes a curve the integrand has a root singularity, which takes finer panels.
    grazed = any(_grazes(label, measure) for label in labels)
    panels = _panels(np.abs(measure.masses).sum(axis=1)[None] > _NEGLIGIBLE, across, 24 if grazed else 3)
    for level in np.unique(along.edges[[0, len(along) // 2, -1]]):
        for label in labels:
            panels = _cut(panels, partial(_label_across, label, across, level))
    index, s, weights = _nodes(panels, across, measure.modes // 2 + 2)
    cells, basis = panels.cell[index], legendre(s, measure.modes) * weights[:, None]
    series = np.empty((len(s), *measure.coefficients.shape[2:]))
    for cell in np.unique(cells):
        series[cells == cell] = np.tensordot(basis[cells == cell], measure.coefficients[cell], 1)
    return _along(along, across.position(cells, s)[:, None], series, labels, 8 if grazed else 2)


def _grazes(label: Label, measure: Piecewise) -> bool:
    """Whether some line along the last axis both enters and leaves a set that the label marks."""
    lines = [np.unique(np.linspace(axis.edges[:-1], axis.edges[1:], 9)) for axis in measure.axes]
    steps = np.diff(label(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)), axis=1)
    return bool(((steps > 0).any(axis=1) & (steps < 0).any(axis=1)).any())


def _label_across(label: Label, axis: Cells, level: float, panels: _Panels, s: Array) -> Array:
    return label(np.column_stack([axis.position(panels.cell, s), np.full(len(s), level)]))


def _along(
    axis: Cells, lines: Array, series: Array, labels: Sequence[Label], parts: int
) -> tuple[Array, Array]:
    """The quadrature on `lines` (their other coordinates), whose `series` are lines × cells × modes."""

    def points(panels: _Panels, s: Array) -> Array:
        return np.column_stack([lines[panels.line], axis.position(panels.cell, s)])

    def labelled(label: Label, panels: _Panels, s: Array) -> Array:
        return label(points(panels, s))

    modes = series.shape[-1]
    panels = _panels(np.abs(series[..., 0]) > (_NEGLIGIBLE if lines.size else 0), axis, parts)
    for label in labels:
        bins = lines.size and len(panels.low) and np.ptp(labelled(label, panels, panels.low)) > 20
        panels = _cut(panels, partial(labelled, label), _ROUGH_HALVINGS if bins else 36 if lines.size else 52)
    count = modes + 4 if not lines.size else modes + 1 if len(panels.low) < 50_000 else modes // 2 + 1
    index, s, weights = _nodes(panels, axis, count)
    panels = panels.picked(index)
    basis = legendre(s, modes)
    values = sum(series[panels.line, panels.cell, k] * basis[:, k] for k in range(modes))
    return points(panels, s), weights * values


def _panels(held: Array, axis: Cells, parts: int) -> _Panels:
    line, cell, part = np.nonzero(held[..., None] & ((axis.widths > 0)[:, None] | (np.arange(parts) == 0)))
    return _Panels(line, cell, part / parts, np.where(axis.widths[cell] > 0, (part + 1) / parts, 1.0))


def _nodes(panels: _Panels, axis: Cells, count: int) -> tuple[Array, Array, Array]:
    """The panel, the s and the weight of each node. An atom gets one."""
    s, weights = gauss(count)
    wide, lengths = axis.widths[panels.cell] > 0, panels.high - panels.low
    index, node = np.nonzero((wide[:, None] | (np.arange(count) == 0)) & (lengths > 0)[:, None])
    return (
        index,
        panels.low[index] + lengths[index] * s[node],
        np.where(wide[index], lengths[index] * weights[node], 1.0),
    )


def _cut(panels: _Panels, label: Callable[[_Panels, Array], Array], halvings: int = 44) -> _Panels:
    """Split the panels until the label is the same at both ends of each."""
    done = []
    for _ in range(_MOST_ROUNDS):
        first = label(panels, panels.low)
        mixed = first != label(panels, panels.high)
        done.append(panels.picked(~mixed))
        panels, first = panels.picked(mixed), first[mixed]
        if not mixed.any() or sum(len(part.low) for part in done) > _MOST_PANELS:
            break
        low, high = panels.low, panels.high
        for _ in range(halvings):
            middle = (low + high) / 2
            same = label(panels, middle) == first
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        done.append(panels._replace(high=low if halvings > _ROUGH_HALVINGS else high))
        panels = panels._replace(low=high)
    return _Panels(*map(np.concatenate, zip(*done, panels, strict=True)))
