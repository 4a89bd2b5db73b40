"""A measure in one or two dimensions that is a polynomial in each cell of a product grid.

Each cell has its own coordinate s from 0 to 1 along each axis, and the mass for a unit of s is Σ cₖ Pₖ(s), with
the Legendre polynomials Pₖ of [0, 1]. So c₀ is the mass of the cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.quadrature.polynomials import at_gauss, gauss, integrals, legendre, projector

# The positivity limiter flattens a little more than its probes ask for, as a dip may lie between them.
_LIMITER_MARGIN = 1.02
# Probes for each mode along an axis, by the number of axes: in two, their number is squared.
_PROBES_PER_MODE = {1: 8, 2: 2}
# A correction of the moments that would change some cell by more than this share is no small correction.
_LARGEST_CORRECTION = 0.5


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells along one axis. A repeated edge is an atom: a cell of no width that holds a point mass.

    Attributes
    ----------
    singular_exponents
        The exponents γ of the first and the last cell. There the mass within a distance of the end goes as its
        power γ, which is how an unbounded density is held. 1 is an ordinary cell.
    """

    edges: Array
    singular_exponents: tuple[float, float] = (1.0, 1.0)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    def position(self, cell: Array, s: Array) -> Array:
        """Return the points at `s` of the cells. Only an atom's lie on an edge."""
        low = self.edges[cell]
        high = self.edges[cell + 1]
        width = self.widths[cell]
        first_exponent, last_exponent = self.singular_exponents
        x = low + width * s
        if first_exponent != 1:
            x = np.where(cell == 0, low + width * s ** (1 / first_exponent), x)
        if last_exponent != 1:
            x = np.where(cell == len(self) - 1, high - width * (1 - s) ** (1 / last_exponent), x)
        return np.asarray(np.minimum(np.maximum(x, np.nextafter(low, high)), np.nextafter(high, low)))

    def locate(self, x: Array, atoms: bool = True) -> tuple[Array, Array, Array]:
        """Return the cell of each point, its s, and ds/dx. Without `atoms`, they are passed over."""
        cells = np.arange(len(self)) if atoms or not self.widths.any() else np.flatnonzero(self.widths)
        cell = cells[np.clip(np.searchsorted(self.edges[cells], x, "right") - 1, 0, len(cells) - 1)]
        low = self.edges[cell]
        high = self.edges[cell + 1]
        width = self.widths[cell]
        with np.errstate(all="ignore"):
            s = np.where(width > 0, np.clip((x - low) / width, 0, 1), 1.0 * (x >= low))
            slope = np.where((width > 0) & (x >= low) & (x <= high), 1 / width, 0.0)
            for is_last, power in zip((False, True), self.singular_exponents, strict=True):
                if power == 1:
                    continue
                singular = cell == (len(self) - 1 if is_last else 0)
                depth = np.clip((high - x if is_last else x - low) / width, 0, 1)
                s = np.where(singular, 1 - depth**power if is_last else depth**power, s)
                slope = np.where(singular & (slope > 0), slope * power * depth ** (power - 1), slope)
        return cell, s, slope

    def below(self, x: Array, modes: int) -> Array:
        """Return the matrix, points × (cells · modes), from coefficients to the mass at or below each point."""
        cell, s, _ = self.locate(x)
        matrix = np.zeros((len(x), len(self), modes))
        matrix[:, :, 0] = np.arange(len(self)) < cell[:, None]
        matrix[np.arange(len(x)), cell] = integrals(s, modes)
        return matrix.reshape(len(x), -1)

    def has_node(self, count: int) -> Array:
        """Return which of `count` nodes each cell has, cells × count: all of them, but only the first in an atom."""
        return np.asarray((self.widths > 0)[:, None] | (np.arange(count) == 0))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """The measure with these `coefficients`: cells × modes for each axis in turn."""

    axes: tuple[Cells, ...]
    coefficients: Array

    @property
    def modes(self) -> int:
        return int(self.coefficients.shape[1])

    @property
    def masses(self) -> Array:
        """The mass of each cell, as a view of the coefficients."""
        return self._mode([0] * len(self.axes))

    def transposed(self) -> Piecewise:
        """Return the measure with its two axes swapped."""
        return Piecewise(self.axes[::-1], self.coefficients.transpose(2, 3, 0, 1))

    def values(self, points: int) -> Array:
        """Return the series at so many of Gauss's nodes in every cell, shaped like `coefficients`."""
        return _on_modes(self.coefficients, at_gauss(points, self.modes))

    def density(self, z: Array) -> Array:
        """Return the density at the n × d points, without the atoms."""
        located = [axis.locate(x, atoms=False) for axis, x in zip(self.axes, z.T, strict=True)]
        cells = [cell for cell, _, _ in located]
        bases = [legendre(s, self.modes) for _, s, _ in located]
        slopes = np.array([slope for _, _, slope in located])
        if len(self.axes) == 1:
            series = (self.coefficients[cells[0]] * bases[0]).sum(axis=1)
        else:
            series = np.einsum("ni,nij,nj->n", bases[0], self.coefficients[cells[0], :, cells[1]], bases[1])
        # A slope may be infinite where the series is 0.
        held = (series > 0) & slopes.all(axis=0)
        return np.asarray(np.where(held, series, 0.0) * np.where(held, slopes, 0.0).prod(axis=0))

    def nodes(self, extra: int = 0) -> tuple[Array, Array]:
        """Return the points (n × d) and the weights of Gauss's rule in every cell; an atom gets one point."""
        count = self.modes + extra
        s, weights = gauss(count)
        masses = _on_modes(self.coefficients, at_gauss(count, self.modes) * weights[:, None])
        masses = masses.reshape([len(axis) * count for axis in self.axes])
        lines = []
        for k, axis in enumerate(self.axes):
            kept = np.flatnonzero(axis.has_node(count))
            masses = np.add.reduceat(masses, kept, axis=k)
            lines.append(axis.position(kept // count, s[kept % count]))
        return product_points(lines), masses.ravel()

    def margin(self, axis: int) -> Piecewise:
        """Return the marginal measure along one of two axes."""
        own = self.transposed() if axis else self
        return Piecewise(own.axes[:1], own.coefficients[..., 0].sum(axis=2))

    def scaled(self, factors: Array) -> Piecewise:
        """Return the measure with each cell multiplied by its factor."""
        over_modes = (slice(None), None) * len(self.axes)
        return Piecewise(self.axes, self.coefficients * factors[over_modes])

    def divided(self, axis: int, cuts: Array) -> Piecewise:
        """Return the same measure with more edges along one axis."""
        if axis:
            return self.transposed().divided(0, cuts).transposed()
        old = self.axes[0]
        cuts = np.setdiff1d(cuts[(cuts > old.edges[0]) & (cuts < old.edges[-1])], old.edges)
        new = Cells(np.sort(np.r_[old.edges, cuts]), old.singular_exponents)
        parents = np.sort(np.r_[np.arange(len(old)), np.searchsorted(old.edges, cuts) - 1])
        # Each new cell is the stretch of its parent's s from `first` on, of this `length`.
        _, s, _ = old.locate(new.edges)
        first = np.where(np.isin(new.edges[:-1], cuts), s[:-1], 0.0)[:, None]
        length = np.where(np.isin(new.edges[1:], cuts), s[1:], 1.0)[:, None] - first
        nodes, _ = gauss(self.modes)
        transfer = projector(self.modes) @ legendre(first + length * nodes, self.modes)
        coefficients = np.einsum("cij,cj...->ci...", transfer * length[:, None], self.coefficients[parents])
        return Piecewise((new, *self.axes[1:]), coefficients)

    def distances(self, other: Piecewise) -> Array:
        """Return the L1 distance in each cell from a measure on the same cells."""
        points = max(self.modes, other.modes) + 2
        _, weights = gauss(points)
        gaps = _on_modes(np.abs(self.values(points) - other.values(points)), weights[None, :])
        return gaps[(slice(None), 0) * len(self.axes)]

    def positivity_limited(self) -> Piecewise:
        """Return the measure flattened in each cell until it is not negative. Negative cells are emptied."""
        masses = self.masses
        mode_axes = tuple(range(1, 2 * len(self.axes), 2))
        lowest = _on_modes(self.coefficients, _probes(self.modes, len(self.axes))).min(axis=mode_axes)
        if lowest.min() >= 0:
            return self
        with np.errstate(all="ignore"):
            shape_kept = np.where(lowest < 0, masses / (masses - _LIMITER_MARGIN * lowest), 1.0)
        flat = self.scaled(np.where(masses > 0, shape_kept, 0.0))
        flat.masses[...] = np.maximum(masses, 0)
        return flat

    def moments(self) -> Array:
        """Return for each cell its mass and its first moment along each axis, in a last axis of length 1 + d."""
        found = [self.masses]
        for k, axis in enumerate(self.axes):
            along = [-1 if j == k else 1 for j in range(len(self.axes))]
            moment = self.masses * (axis.edges[:-1] + axis.widths / 2).reshape(along)
            if self.modes > 1:
                # ∫ (s - ½) P₁(s) ds is 1/6, and no other mode has a first moment about the middle.
                linear = self._mode([int(j == k) for j in range(len(self.axes))])
                moment += linear * (axis.widths / 6).reshape(along)
            found.append(moment)
        return np.concatenate([moment[..., None] for moment in found], axis=-1)

    def moment_corrected(self, wanted: Array) -> Piecewise:
        """Return the measure times a linear factor near 1, so that its mass and first moments are `wanted`."""
        moments = self.moments().reshape(-1, len(wanted))
        masses = moments[:, 0]
        gap = wanted - moments.sum(axis=0)
        centre = moments[:, 1:].sum(axis=0) / masses.sum()
        central_moments = moments[:, 1:] - masses[:, None] * centre
        offsets = central_moments / np.where(masses > 0, masses, 1.0)[:, None]
        covariance = central_moments.T @ offsets
        shift = gap[1:] - gap[0] * centre
        if len(shift) > 1:
            slopes = np.linalg.lstsq(covariance, shift)[0]
        else:
            slopes = shift / (covariance[0, 0] or np.inf)
        correction = offsets @ slopes
        if not np.abs(correction).max() < _LARGEST_CORRECTION:
            # Nearly all mass is in one cell, so no small correction moves the mean.
            correction = 0 * correction
        factors = 1 + gap[0] / masses.sum() + correction
        return self.scaled(factors.reshape(self.masses.shape))

    def _mode(self, degrees: Sequence[int]) -> Array:
        """Each cell's coefficient of the polynomial with these degrees along the axes."""
        return self.coefficients[tuple(index for degree in degrees for index in (slice(None), degree))]


def product_points(lines: Sequence[Array]) -> Array:
    """Return the n × d points of a product grid, with the last axis running fastest."""
    if len(lines) == 1:
        return lines[0][:, None]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def outer(factors: Sequence[Piecewise]) -> Piecewise:
    """Return the product of measures of one axis each."""
    modes = max(factor.modes for factor in factors)
    product, *others = (
        np.pad(factor.coefficients, ((0, 0), (0, modes - factor.modes))) for factor in factors
    )
    for other in others:
        product = np.multiply.outer(product, other)
    return Piecewise(tuple(factor.axes[0] for factor in factors), product)


def of_points(points: Array, masses: Array) -> Piecewise:
    """Return the measure that is an atom at each of the n × d points."""
    axes = []
    index: list[Array | int] = []
    for column in points.T:
        values, places = np.unique(column, return_inverse=True)
        axes.append(Cells(np.repeat(values, 2)))
        # Atoms and empty cells alternate, and each has one mode.
        index += [2 * places, 0]
    coefficients = np.zeros([size for axis in axes for size in (len(axis), 1)])
    np.add.at(coefficients, tuple(index), masses)  # type: ignore[arg-type]
    return Piecewise(tuple(axes), coefficients)


def of_samples(edges: Array, x: Array, weights: Array, modes: int) -> Piecewise:
    """Return the projection of a quadrature rule in one variable, none of whose panels crosses an edge."""
    axis = Cells(edges)
    cell, s, _ = axis.locate(x, atoms=False)
    terms = legendre(s, modes) * weights[:, None] * (2 * np.arange(modes) + 1)
    for atom in np.flatnonzero(axis.widths == 0):
        on_atom = x == edges[atom]
        cell[on_atom] = atom
        terms[on_atom, 1:] = 0
    return Piecewise((axis,), np.column_stack([np.bincount(cell, term, len(axis)) for term in terms.T]))


@cache
def _probes(modes: int, dimension: int) -> Array:
    """The polynomials at the points where a cell is searched for negative values."""
    dense, _ = gauss(modes * _PROBES_PER_MODE[dimension])
    own, _ = gauss(modes)
    return legendre(np.r_[0, dense, own, 1], modes)


def _on_modes(array: Array, matrix: Array) -> Array:
    """Apply a matrix to the modes of every axis."""
    array = array @ matrix.T
    if array.ndim == 2:
        return np.asarray(array)
    cells, modes, *rest = array.shape
    return np.asarray((matrix @ array.reshape(cells, modes, -1)).reshape(cells, -1, *rest))
