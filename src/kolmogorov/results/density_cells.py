"""Operations on the cells of a density: cutting them by a condition, projecting them, and drawing from them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array, row_order
from kolmogorov.quadrature import cut_cells
from kolmogorov.quadrature.coordinate_maps import CoordinateMap
from kolmogorov.quadrature.cut_cells import SwitchingFunction
from kolmogorov.quadrature.piecewise import Piecewise, of_samples
from kolmogorov.quadrature.polynomials import gauss, integrals, legendre
from kolmogorov.results.distribution_functions import SUM_ROUNDING

# A switch along a grid line is looked for at this many points of each cell.
_PROBES_PER_CELL = 9
# A condition is tried at these places along each axis of a cell: just inside its ends, and at five Gauss points.
_TRIAL_PLACES = np.r_[1e-6, gauss(5)[0], 1 - 1e-6]
# The edges of a projection are quantiles: evenly spaced in the bulk, and half a decade apart in the tails.
_TAIL_SHARES = 10.0 ** -np.arange(1.75, 9, 0.5)
_EDGE_SHARES = np.r_[_TAIL_SHARES, np.linspace(0.04, 0.96, 24), 1 - _TAIL_SHARES]
_FEWEST_PROJECTED_MODES = 4
# The share of a projection's last mode that is counted as its error.
_LAST_MODE_SHARE = 1 / 4
_BISECTIONS = 52


def in_coordinates(switch: SwitchingFunction, coordinates: CoordinateMap) -> SwitchingFunction:
    """Return a function of states as one of the cells' coordinates."""
    return lambda z: switch(coordinates.states(z))


def bin_of(edges: Array, column: int, states: Array) -> Array:
    """Return the bin that holds one variable of each state. It is a switching function."""
    return np.searchsorted(edges, states[..., column])


def quadrature_fields(states: Array, weights: Array) -> dict[str, Any]:
    """Return a quadrature as the sorted `states` and `probabilities` of a distribution."""
    held = weights > 0
    order = row_order(states[held])
    return {"states": states[held][order], "probabilities": weights[held][order]}


def divided(measure: Piecewise, switches: Sequence[SwitchingFunction]) -> Piecewise:
    """Return the measure with an edge wherever a function of its coordinates switches along a whole grid line."""
    for switch in switches:
        for k, axis in enumerate(measure.axes):
            edges = np.unique(axis.edges)
            probes = np.unique(np.linspace(edges[:-1], edges[1:], _PROBES_PER_CELL))
            middle = [other.edges[len(other) // 2 :][:2].mean() for other in measure.axes]
            if len(probes) > 1:
                measure = measure.divided(k, cut_cells.changes(partial(_on_line, switch, middle, k), probes))
    return measure


def _on_line(switch: SwitchingFunction, through: list[float], axis: int, x: Array) -> Array:
    z = np.tile(through, (len(x), 1))
    z[:, axis] = x
    return switch(z)


def shares_meeting(measure: Piecewise, meets: Callable[[Array], Array]) -> Array:
    """Return, for each cell, the share of a few points whose coordinates meet a condition."""
    lines = [axis.position(np.arange(len(axis))[:, None], _TRIAL_PLACES).ravel() for axis in measure.axes]
    met = meets(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1))
    by_cell = met.reshape([size for axis in measure.axes for size in (len(axis), len(_TRIAL_PLACES))])
    return np.asarray(by_cell.mean(axis=tuple(range(1, by_cell.ndim, 2))))


def projection_edges(values: Array, weights: Array, corners: Array) -> Array:
    """Return cells for a variable with these weighted `values`. A corner that holds mass is repeated, as an atom."""
    order = np.argsort(values)
    below = np.where(np.isin(values, corners), 0.0, weights)[order].cumsum()
    quantiles = np.interp(_EDGE_SHARES * below[-1], below, values[order])
    edges = np.unique(np.r_[corners, quantiles])
    return np.sort(np.r_[edges, corners[np.isin(corners, values)]])


def projected(edges: Array, values: Array, weights: Array, modes: int) -> tuple[Piecewise, float]:
    """Return the polynomials that fit a quadrature which is cut at the `edges`, and the error of that fit."""
    raw = of_samples(edges, values, weights, max(modes, _FEWEST_PROJECTED_MODES))
    measure = raw.positivity_limited().moment_corrected(raw.moments().sum(axis=0))
    truncation = _LAST_MODE_SHARE * np.abs(raw.coefficients[:, -1]).sum()
    return measure, float(measure.distances(raw).sum() + truncation)


def quantiles(measure: Piecewise, q: Array) -> Array:
    """Return the quantiles of a measure of one axis, by bisection in the cell that holds each."""
    (axis,) = measure.axes
    held = np.flatnonzero(measure.masses > 0)
    below = np.r_[0.0, np.cumsum(measure.masses[held])]
    place = np.minimum(np.searchsorted(below[1:], q * (1 - SUM_ROUNDING)), len(held) - 1)
    series = measure.coefficients[held[place]]
    wanted = q - below[place]
    s = np.full(q.shape, 0.5)
    for step in 0.25 * 0.5 ** np.arange(_BISECTIONS):
        too_low = (series * integrals(s, measure.modes)).sum(axis=-1) < wanted
        s = s + np.where(too_low, step, -step)
    x = np.where(q == 0, axis.edges[held[0]], axis.position(held[place], s))
    return np.where(q == 1, axis.edges[held[-1] + 1], x)


def sampled(measure: Piecewise, random: np.random.Generator, tries: int) -> Array:
    """Draw coordinates from a measure of two axes, by rejection under a bound for each cell."""
    bounds = np.abs(measure.coefficients).sum(axis=(1, 3))
    drawn = random.choice(bounds.size, tries, p=bounds.ravel() / bounds.sum())
    cells = np.unravel_index(drawn, bounds.shape)
    s = random.random((2, tries))
    first, second = legendre(s, measure.modes)
    heights = np.einsum("ni,nij,nj->n", first, measure.coefficients[cells[0], :, cells[1]], second)
    z = np.column_stack([axis.position(cells[k], s[k]) for k, axis in enumerate(measure.axes)])
    return np.asarray(z[random.random(tries) * bounds[cells] < heights])
