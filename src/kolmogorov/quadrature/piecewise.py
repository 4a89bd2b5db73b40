"""A measure in one or two dimensions that is a polynomial in each cell of a product grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.quadrature.polynomials import at_gauss, gauss, integrals, legendre, projector

_MOST_HALVINGS = 1100
# The depths, as shares of its range, at which a distribution is compared with a power law next to an end.
_TIP_DEPTHS = 1e-6 * 4.0 ** -np.arange(200)
# Below this share of an end that is not 0, rounding of the depth would pass for a departure from the power law.
_TIP_RESOLUTION = 1e-11
# A density with a power above this is nearly bounded, and halving resolves it.
_LARGEST_TIP_POWER = 0.9


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells along one axis, each with its own coordinate s from 0 to 1. A repeated edge is an atom.

    `tips` are the exponents γ of the first and the last cell: there the mass within a distance of the end goes
    as its power γ, which is how an unbounded density is held. 1 is an ordinary cell.
    """

    edges: Array
    tips: tuple[float, float] = (1.0, 1.0)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    def position(self, cell: Array, s: Array) -> Array:
        """Return the points at `s` of the cells. Only an atom's lie on an edge."""
        low, high, width = self.edges[cell], self.edges[cell + 1], self.widths[cell]
        x = low + width * s
        if self.tips[0] != 1:
            x = np.where(cell == 0, low + width * s ** (1 / self.tips[0]), x)
        if self.tips[1] != 1:
            x = np.where(cell == len(self) - 1, high - width * (1 - s) ** (1 / self.tips[1]), x)
        return np.asarray(np.minimum(np.maximum(x, np.nextafter(low, high)), np.nextafter(high, low)))

    def locate(self, x: Array, atoms: bool = True) -> tuple[Array, Array, Array]:
        """Return the cell of each point, its s, and ds/dx. Without `atoms`, they are passed over."""
        cells = np.arange(len(self)) if atoms or not self.widths.any() else np.flatnonzero(self.widths)
        cell = cells[np.clip(np.searchsorted(self.edges[cells], x, "right") - 1, 0, len(cells) - 1)]
        low, high, width = self.edges[cell], self.edges[cell + 1], self.widths[cell]
        with np.errstate(all="ignore"):
            s = np.where(width > 0, np.clip((x - low) / width, 0, 1), 1.0 * (x >= low))
            slope = np.where((width > 0) & (x >= low) & (x <= high), 1 / width, 0.0)
            for side, power in enumerate(self.tips):
                if power != 1:
                    depth, tip = (
                        np.clip((high - x if side else x - low) / width, 0, 1),
                        cell == side * (len(self) - 1),
                    )
                    s = np.where(tip, 1 - depth**power if side else depth**power, s)
                    slope = np.where(tip & (slope > 0), slope * power * depth ** (power - 1), slope)
        return cell, s, slope

    def below(self, x: Array, modes: int) -> Array:
        """Return the matrix that takes coefficients to the mass at or below each point."""
        cell, s, _ = self.locate(x)
        matrix = np.zeros((len(x), len(self), modes))
        matrix[:, :, 0] = np.arange(len(self)) < cell[:, None]
        matrix[np.arange(len(x)), cell] = integrals(s, modes)
        return matrix.reshape(len(x), -1)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """`coefficients` is cells × modes for each axis in turn: Legendre series of the mass for a unit of s."""

    axes: tuple[Cells, ...]
    coefficients: Array

    @property
    def modes(self) -> int:
        return int(self.coefficients.shape[1])

    @property
    def masses(self) -> Array:
        """The mass of each cell."""
        return self.coefficients[:, 0] if len(self.axes) == 1 else self.coefficients[:, 0, :, 0]

    def transposed(self) -> Piecewise:
        """Return the measure with its two axes swapped."""
        return Piecewise(self.axes[::-1], self.coefficients.transpose(2, 3, 0, 1))

    def values(self, points: int) -> Array:
        """Return the series at so many of Gauss's nodes in every cell, shaped like `coefficients`."""
        return _applied(self.coefficients, at_gauss(points, self.modes))

    def density(self, z: Array) -> Array:
        """Return the density at the n × d points, without the atoms."""
        found = [axis.locate(x, atoms=False) for axis, x in zip(self.axes, z.T, strict=True)]
        bases = [legendre(s, self.modes) for _, s, _ in found]
        if len(found) == 1:
            series = (self.coefficients[found[0][0]] * bases[0]).sum(axis=1)
        else:
            series = np.einsum(
                "ni,nij,nj->n", bases[0], self.coefficients[found[0][0], :, found[1][0]], bases[1]
            )
        slopes = np.array([slope for _, _, slope in found])
        held = (series > 0) & slopes.all(axis=0)
        return np.asarray(np.where(held, series, 0.0) * np.where(held, slopes, 0.0).prod(axis=0))

    def nodes(self, extra: int = 0) -> tuple[Array, Array]:
        """Return the points (n × d) and the weights of Gauss's rule in every cell; an atom gets one point."""
        s, weights = gauss(self.modes + extra)
        masses, lines = _applied(self.coefficients, at_gauss(len(s), self.modes) * weights[:, None]), []
        masses = masses.reshape([len(axis) * len(s) for axis in self.axes])
        for k, axis in enumerate(self.axes):
            first = np.flatnonzero((axis.widths > 0)[:, None] | (np.arange(len(s)) == 0))
            masses = np.add.reduceat(masses, first, axis=k)
            lines.append(axis.position(first // len(s), s[first % len(s)]))
        return product_points(lines), masses.ravel()

    def margin(self, axis: int) -> Piecewise:
        """Return the measure along one of two axes."""
        own = self.transposed() if axis else self
        return Piecewise(own.axes[:1], own.coefficients[..., 0].sum(axis=2))

    def scaled(self, factors: Array) -> Piecewise:
        """Return the measure with each cell multiplied by its factor."""
        return Piecewise(self.axes, self.coefficients * factors[(slice(None), None) * len(self.axes)])

    def divided(self, axis: int, cuts: Array) -> Piecewise:
        """Return the same measure with more edges along one axis."""
        if axis:
            return self.transposed().divided(0, cuts).transposed()
        old = self.axes[0]
        cuts = np.setdiff1d(cuts[(cuts > old.edges[0]) & (cuts < old.edges[-1])], old.edges)
        new = Cells(np.sort(np.r_[old.edges, cuts]), old.tips)
        parents = np.sort(np.r_[np.arange(len(old)), np.searchsorted(old.edges, cuts) - 1])
        s = old.locate(new.edges)[1]
        first = np.where(np.isin(new.edges[:-1], cuts), s[:-1], 0.0)[:, None]
        length = np.where(np.isin(new.edges[1:], cuts), s[1:], 1.0)[:, None] - first
        transfer = projector(self.modes) @ legendre(first + length * gauss(self.modes)[0], self.modes)
        coefficients = np.einsum("cij,cj...->ci...", transfer * length[:, None], self.coefficients[parents])
        return Piecewise((new, *self.axes[1:]), coefficients)

    def distances(self, other: Piecewise) -> Array:
        """Return the L1 distance in each cell from a measure on the same cells."""
        points = max(self.modes, other.modes) + 2
        gaps = _applied(np.abs(self.values(points) - other.values(points)), gauss(points)[1][None, :])
        return gaps[(slice(None), 0) * len(self.axes)]

    def positivity_limited(self) -> Piecewise:
        """Return the measure flattened in each cell until it is not negative. Negative cells are emptied."""
        within, masses = tuple(range(1, 2 * len(self.axes), 2)), self.masses
        lowest = _applied(self.coefficients, _probes(self.modes, len(self.axes))).min(axis=within)
        if lowest.min() >= 0:
            return self
        with np.errstate(all="ignore"):
            kept = np.where(masses > 0, np.where(lowest < 0, masses / (masses - 1.02 * lowest), 1.0), 0.0)
        flat = self.scaled(kept)
        flat.masses[...] = np.maximum(masses, 0)
        return flat

    def moments(self) -> Array:
        """Return the mass and the first moment along each axis, in each cell."""
        found = [self.masses]
        for k, axis in enumerate(self.axes):
            shape = [-1 if j == k else 1 for j in range(len(self.axes))]
            found.append(self.masses * (axis.edges[:-1] + axis.widths / 2).reshape(shape))
            if self.modes > 1:
                index = sum(((slice(None), int(j == k)) for j in range(len(self.axes))), ())
                found[-1] += self.coefficients[index] * (axis.widths / 6).reshape(shape)
        return np.concatenate([moment[..., None] for moment in found], axis=-1)

    def moment_corrected(self, wanted: Array) -> Piecewise:
        """Return the measure times a linear factor near 1, so that its mass and first moments are `wanted`."""
        moments = self.moments().reshape(-1, len(wanted))
        masses, gap = moments[:, 0], wanted - moments.sum(axis=0)
        centre = moments[:, 1:].sum(axis=0) / masses.sum()
        offsets = moments[:, 1:] - masses[:, None] * centre
        places = offsets / np.where(masses > 0, masses, 1.0)[:, None]
        inertia, push = offsets.T @ places, gap[1:] - gap[0] * centre
        slopes = np.linalg.lstsq(inertia, push)[0] if len(push) > 1 else push / (inertia[0, 0] or np.inf)
        tilt = places @ slopes
        # Where nearly all mass is in one cell, no small tilt moves the mean.
        factors = 1 + gap[0] / masses.sum() + (tilt if np.abs(tilt).max() < 0.5 else 0 * tilt)
        return self.scaled(factors.reshape(self.masses.shape))


def product_points(lines: Sequence[Array]) -> Array:
    """Return the n × d points of a product grid, with the last axis running fastest."""
    if len(lines) == 1:
        return lines[0][:, None]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


@cache
def _probes(modes: int, dimension: int) -> Array:
    """The polynomials at the points where a cell is searched for dips."""
    return legendre(np.r_[0, gauss(modes * (8 if dimension == 1 else 2))[0], gauss(modes)[0], 1], modes)


def _applied(array: Array, matrix: Array) -> Array:
    """Apply a matrix to the modes of every axis."""
    array = array @ matrix.T
    if array.ndim == 2:
        return np.asarray(array)
    cells, modes, *rest = array.shape
    return np.asarray((matrix @ array.reshape(cells, modes, -1)).reshape(cells, -1, *rest))


def outer(factors: Sequence[Piecewise]) -> Piecewise:
    """Return the product of one or two measures of one axis each."""
    modes = max(factor.modes for factor in factors)
    first, *rest = (np.pad(f.coefficients, ((0, 0), (0, modes - f.modes))) for f in factors)
    return Piecewise(tuple(f.axes[0] for f in factors), np.multiply.outer(first, rest[0]) if rest else first)


def of_points(points: Array, masses: Array) -> Piecewise:
    """Return the measure that is an atom at each of the n × d points."""
    found = [np.unique(column, return_inverse=True) for column in points.T]
    coefficients = np.zeros([size for values, _ in found for size in (2 * len(values) - 1, 1)])
    np.add.at(coefficients, tuple(k * places for _, places in found for k in (2, 0)), masses)
    return Piecewise(tuple(Cells(np.repeat(values, 2)) for values, _ in found), coefficients)


def of_samples(edges: Array, x: Array, weights: Array, modes: int) -> Piecewise:
    """Return the projection of a quadrature, none of whose panels crosses an edge."""
    axis = Cells(edges)
    cell, s, _ = axis.locate(x, atoms=False)
    terms = legendre(s, modes) * weights[:, None] * (2 * np.arange(modes) + 1)
    for atom in np.flatnonzero(axis.widths == 0):
        cell[x == edges[atom]], terms[x == edges[atom], 1:] = atom, 0
    return Piecewise((axis,), np.column_stack([np.bincount(cell, term, len(axis)) for term in terms.T]))


class _Tip(NamedTuple):
    """The cell from an end to `edge`, in which the mass goes as a `power` of the depth, within an L1 `error`."""

    edge: float
    power: float
    error: float


def _tip(cdf: Callable[[Array], Array], edges: Array, side: int, tol: float) -> _Tip | None:
    """The widest tip at one end that is within `tol`, or else the best. None if the density is bounded there."""
    end = edges[-side]
    x = end + (edges[side - 1] - end) * _TIP_DEPTHS
    depths = np.abs(x - end)
    masses = np.abs(cdf(x) - side)
    # 1 - cdf has an absolute rounding error, so far smaller masses show no power.
    sound = (
        (depths > _TIP_RESOLUTION * abs(end)) & (depths < abs(edges[1 - 3 * side] - end)) & (masses > 1e-12)
    )
    x, depths, masses = x[sound], depths[sound], masses[sound]
    if len(x) < 3 or cdf(np.array(end)) != side:
        return None
    powers = np.log(masses[1:-1] / masses[:-2]) / np.log(depths[1:-1] / depths[:-2])
    shares = np.minimum(depths / depths[:-2, None], 1)
    misses = np.abs(masses - masses[:-2, None] * shares ** powers[:, None])
    # The L1 distance is twice the largest gap of the cdfs if the densities cross once. Twice that is for caution.
    errors = 4 * np.triu(misses).max(axis=1)
    best = int(np.maximum(errors, tol).argmin())
    if not 0 < powers[best] < _LARGEST_TIP_POWER:
        return None
    return _Tip(float(x[best]), float(powers[best]), float(errors[best]))


def of_cdf(
    cdf: Callable[[Array], Array], edges: Array, tol: float, modes: int = 10
) -> tuple[Piecewise, float]:
    """Return a continuous distribution on cells that are halved until it is within `tol`, and its L1 error.

    A density that is unbounded at an end gets a tip there: next to an end other than 0, floats are too coarse
    for halving to reach its mass.
    """
    tips = {side: tip for side in (0, 1) if (tip := _tip(cdf, edges, side, tol / 4))}
    edges, tip_cells = np.union1d(edges, [tip.edge for tip in tips.values()]), [-side for side in tips]
    s, weights = gauss(2 * modes)
    slopes = np.polynomial.legendre.legval(2 * s - 1, 2 * np.polynomial.legendre.legder(np.eye(modes))).T
    for left in reversed(range(_MOST_HALVINGS)):
        below, widths = cdf(edges), np.diff(edges)
        within = cdf(edges[:-1, None] + widths[:, None] * s) - below[:-1, None]
        coefficients = (np.diff(below)[:, None] - (within * weights) @ slopes) * (2 * np.arange(modes) + 1)
        coefficients[tip_cells, 1:] = 0
        errors = np.minimum(np.abs(coefficients[:, -2:]).sum(axis=1), 2 * np.abs(coefficients[:, 0]))
        rough = (errors > max(tol / len(errors), 1e-12)) & (widths > 1e-13 * np.abs(edges[1:]))
        if errors.sum() <= tol or not rough.any() or not left or len(edges) > 20_000:
            break
        edges = np.sort(np.r_[edges, (edges[:-1] + widths / 2)[rough]])
    low, high = (tips[side].power if side in tips else 1.0 for side in (0, 1))
    raw = Piecewise((Cells(edges, (low, high)),), coefficients)
    measure = raw.positivity_limited()
    left_out = below[0] + 1 - below[-1]
    error = errors.sum() + measure.distances(raw).sum() + left_out + sum(tip.error for tip in tips.values())
    return measure, float(error)
