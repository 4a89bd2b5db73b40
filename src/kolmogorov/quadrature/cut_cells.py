"""Integrals over a piecewise polynomial measure of functions that jump or bend inside its cells.

A switching function is constant wherever the integrand is smooth. Cells are cut, by bisection, where one of them
changes, so that Gauss's rule keeps its order. In two variables this is done along each of many parallel lines.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.quadrature.piecewise import Cells, Piecewise
from kolmogorov.quadrature.polynomials import gauss, legendre

SwitchingFunction: TypeAlias = Callable[[Array], Array]

# Each round finds one more change in each panel. These two limit the time and the memory.
_MOST_ROUNDS = 400
_MOST_PANELS = 2_000_000
# In two variables, cells with less mass get no nodes.
_NEGLIGIBLE = 1e-18

# Halvings that locate a change: to the last float for an edge of a mesh, and less where there are many lines.
_HALVINGS_FOR_EDGES = 64
_HALVINGS_IN_ONE_VARIABLE = 52
_HALVINGS_ACROSS_LINES = 44
_HALVINGS_ON_LINES = 36
# A function with more values than this only sorts mass into bins, and is located roughly.
_FEWEST_BINS = 20
_HALVINGS_FOR_BINS = 18

# A change that is undone within one panel goes unseen, so cells start in several panels.
_PANELS_IN_ONE_VARIABLE = 8
# Panels across and along the lines. Where a line only grazes a curve, the integrand has a root singularity.
_PANELS = (3, 2)
_PANELS_IF_GRAZED = (24, 8)
_GRAZING_PROBES = 9
# With more panels than this, each gets only the nodes that integrate the measure itself exactly.
_MANY_PANELS = 50_000

# A change within rounding of a number with so few digits is taken to lie on it.
_ROUND_DIGITS = 13
_ROUNDING = 1e-15


class _Panels(NamedTuple):
    """Intervals [low, high] of s, each in one cell of one line."""

    line: Array
    cell: Array
    low: Array
    high: Array

    def picked(self, index: Array) -> "_Panels":
        return _Panels(*(field[index] for field in self))


def changes(switch: SwitchingFunction, x: Array) -> Array:
    """Return the points at which a switching function of one coordinate changes, between the sorted `x`."""
    axis = Cells(x)
    panels = _panels(np.ones((1, len(axis)), bool), axis, 1)
    panels = _cut(
        panels, lambda part, s: switch(x[part.cell] + axis.widths[part.cell] * s), _HALVINGS_FOR_EDGES
    )
    inner = panels.picked(panels.low > 0)
    found = np.sort(x[inner.cell] + axis.widths[inner.cell] * inner.low)
    rounded = np.array([float(f"{value:.{_ROUND_DIGITS}g}") for value in found])
    rounded = np.where(np.abs(found - rounded) <= _ROUNDING * np.abs(found), rounded, found)
    widths = axis.widths[np.clip(np.searchsorted(x, found) - 1, 0, len(axis) - 1)]
    return np.unique(np.where(np.abs(found) < _ROUNDING * widths, 0.0, rounded))


def quadrature(measure: Piecewise, switches: Sequence[SwitchingFunction]) -> tuple[Array, Array]:
    """Return points (n × d) and weights. The `switches` take such points."""
    if len(measure.axes) == 1:
        one_line = np.empty((1, 0))
        return _along(
            measure.axes[0], one_line, measure.coefficients[None], switches, _PANELS_IN_ONE_VARIABLE
        )
    if _mass_at_changes(measure, switches, 0) > _mass_at_changes(measure, switches, 1):
        swapped = [partial(_swapped, switch) for switch in switches]
        points, weights = _by_lines(measure.transposed(), swapped)
        return points[:, ::-1], weights
    return _by_lines(measure, switches)


def _swapped(switch: SwitchingFunction, points: Array) -> Array:
    return switch(points[..., ::-1])


def _mass_at_changes(measure: Piecewise, switches: Sequence[SwitchingFunction], axis: int) -> float:
    """The mass next to changes along an axis. Lines should cross the changes, not run beside them."""
    points, weights = measure.nodes()
    rows = len(points) // int((points[:, 0] == points[0, 0]).sum())
    if len(points) % rows:
        return 0.0
    masses = np.delete(np.abs(weights).reshape(rows, -1), 0, axis)
    changed = (np.diff(switch(points).reshape(rows, -1), axis=axis) != 0 for switch in switches)
    return sum(float(masses[where].sum()) for where in changed)


def _by_lines(measure: Piecewise, switches: Sequence[SwitchingFunction]) -> tuple[Array, Array]:
    """Gauss's rule across the first axis, and through each of its nodes a line along the second."""
    across, along = measure.axes
    grazed = any(_grazes(switch, measure) for switch in switches)
    parts_across, parts_along = _PANELS_IF_GRAZED if grazed else _PANELS
    panels = _panels(np.abs(measure.masses).sum(axis=1)[None] > _NEGLIGIBLE, across, parts_across)
    # Changes that run along the lines, or that leave through an end of them, must be edges across them.
    for level in np.unique(along.edges[[0, len(along) // 2, -1]]):
        for switch in switches:
            panels = _cut(panels, partial(_switch_across, switch, across, level), _HALVINGS_ACROSS_LINES)
    index, s, weights = _nodes(panels, across, measure.modes // 2 + 2)
    cells = panels.cell[index]
    basis = legendre(s, measure.modes) * weights[:, None]
    series = np.empty((len(s), *measure.coefficients.shape[2:]))
    for cell in np.unique(cells):
        series[cells == cell] = np.tensordot(basis[cells == cell], measure.coefficients[cell], 1)
    return _along(along, across.position(cells, s)[:, None], series, switches, parts_along)


def _grazes(switch: SwitchingFunction, measure: Piecewise) -> bool:
    """Whether some line along the last axis both enters and leaves a set that the function marks."""
    lines = [
        np.unique(np.linspace(axis.edges[:-1], axis.edges[1:], _GRAZING_PROBES)) for axis in measure.axes
    ]
    steps = np.diff(switch(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)), axis=1)
    return bool(((steps > 0).any(axis=1) & (steps < 0).any(axis=1)).any())


def _switch_across(switch: SwitchingFunction, axis: Cells, level: float, panels: _Panels, s: Array) -> Array:
    return switch(np.column_stack([axis.position(panels.cell, s), np.full(len(s), level)]))


def _along(
    axis: Cells, lines: Array, series: Array, switches: Sequence[SwitchingFunction], parts: int
) -> tuple[Array, Array]:
    """The quadrature on `lines` (their other coordinates), whose `series` are lines × cells × modes."""

    def points(panels: _Panels, s: Array) -> Array:
        return np.column_stack([lines[panels.line], axis.position(panels.cell, s)])

    def switch_at(switch: SwitchingFunction, panels: _Panels, s: Array) -> Array:
        return switch(points(panels, s))

    one_variable = not lines.size
    modes = series.shape[-1]
    panels = _panels(np.abs(series[..., 0]) > (0 if one_variable else _NEGLIGIBLE), axis, parts)
    for switch in switches:
        if one_variable:
            halvings = _HALVINGS_IN_ONE_VARIABLE
        elif len(panels.low) and np.ptp(switch_at(switch, panels, panels.low)) > _FEWEST_BINS:
            halvings = _HALVINGS_FOR_BINS
        else:
            halvings = _HALVINGS_ON_LINES
        panels = _cut(panels, partial(switch_at, switch), halvings)
    if one_variable:
        count = modes + 4
    elif len(panels.low) < _MANY_PANELS:
        count = modes + 1
    else:
        count = modes // 2 + 1
    index, s, weights = _nodes(panels, axis, count)
    panels = panels.picked(index)
    basis = legendre(s, modes)
    values = sum(series[panels.line, panels.cell, k] * basis[:, k] for k in range(modes))
    return points(panels, s), weights * values


def _panels(held: Array, axis: Cells, parts: int) -> _Panels:
    """Equal parts of the cells that are `held`, lines × cells. An atom stays whole."""
    line, cell, part = np.nonzero(held[..., None] & axis.has_node(parts))
    return _Panels(line, cell, part / parts, np.where(axis.widths[cell] > 0, (part + 1) / parts, 1.0))


def _nodes(panels: _Panels, axis: Cells, count: int) -> tuple[Array, Array, Array]:
    """The panel, the s and the weight of each node. An atom gets one."""
    s, weights = gauss(count)
    lengths = panels.high - panels.low
    index, node = np.nonzero(axis.has_node(count)[panels.cell] & (lengths > 0)[:, None])
    is_atom = axis.widths[panels.cell[index]] == 0
    return (
        index,
        panels.low[index] + lengths[index] * s[node],
        np.where(is_atom, 1.0, lengths[index] * weights[node]),
    )


def _cut(panels: _Panels, switch: Callable[[_Panels, Array], Array], halvings: int) -> _Panels:
    """Split the panels until the switching function is the same at both ends of each."""
    done = []
    for _ in range(_MOST_ROUNDS):
        first = switch(panels, panels.low)
        mixed = first != switch(panels, panels.high)
        done.append(panels.picked(~mixed))
        panels = panels.picked(mixed)
        first = first[mixed]
        if not mixed.any() or sum(len(part.low) for part in done) > _MOST_PANELS:
            break
        low = panels.low
        high = panels.high
        for _ in range(halvings):
            middle = (low + high) / 2
            same = switch(panels, middle) == first
            low = np.where(same, middle, low)
            high = np.where(same, high, middle)
        # The sliver between the two is left out, unless it is wide enough for its mass to count.
        done.append(panels._replace(high=low if halvings > _HALVINGS_FOR_BINS else high))
        panels = panels._replace(low=high)
    return _Panels(*map(np.concatenate, zip(*done, panels, strict=True)))
