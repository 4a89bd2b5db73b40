"""The edges of the elements along each coordinate, and how they are refined, graded and extended.

Refinement equidistributes an error indicator. If an element's indicator η falls as its width to the power q, then
cutting it into n parts leaves η/n^q, and the fewest elements that bring the sum down to a goal have

    n ∝ η^(1/(q + 1)).

Toward a face at which the density is singular the elements shrink geometrically instead.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kolmogorov._util.arrays import Array, distinct_values
from kolmogorov.discretization.elements.axis import SpectralAxis
from kolmogorov.discretization.elements.domain import END, INWARD, NEXT_TO_END, OUTWARD, Domain, Face
from kolmogorov.discretization.elements.grid import Leak, SpectralGrid
from kolmogorov.discretization.elements.sampling import FARTHEST, RESOLUTION, closest_approach
from kolmogorov.errors import SolverError

# A need of up to this share of an element beyond a whole number gets no element of its own.
_SPARE_SHARE = 0.2

# A power of the distance to a face is nearly a polynomial between a distance and this multiple of it.
_GRADING = 3.0
# One grading adds at most so many elements. It stops where floats thin out: at this share of the face's position,
# or at this depth from 0.
_MOST_GRADES = 40
_LEAST_RELATIVE_DEPTH = 1e-12
_LEAST_DEPTH = 1e-290
# An element that spans this share of a grade too much is not cut for that.
_GRADE_SLACK = 0.1

# Each element of an extension is so many times as wide as the last, so that heavy tails need few.
_GROWTH = 1.5
# The first is at least as wide as the average element of a mesh with this many.
_TYPICAL_COUNT = 20

# An indicator on a coarse mesh is not trusted to cut an element into more parts than this at once.
_MOST_PARTS = 3.0
# An end element is taken for singular if its indicator is so many times its neighbour's, and it needs so many parts.
_SINGULAR_CONTRAST = 4
_SINGULAR_PARTS = 1.1
# Its indicator is then taken to fall as this power of its width.
_SINGULAR_ORDER = 3
# The most that it shrinks at once, by the number of variables. With two, each grade costs a whole row of elements.
_LEAST_SHRINK = {1: 1e-3, 2: 0.12}

# The boundary layer at an absorbing face ends at the depth h where the Péclet number b h/D passes this.
_LAYER_PECLET = 1.5
# From so many times that depth, a start has a chance below 1e-12 to get to the face.
_LAYER_REACH = 20.0
# The depths that are tried, as shares of the mesh.
_LAYER_SHARES = 2.0 ** -np.arange(1, 60)


@dataclass(frozen=True, eq=False)
class Partition:
    """The elements along one coordinate. The `breakpoints` among the `edges` never move."""

    edges: Array
    breakpoints: Array
    faces: tuple[Face, Face]

    def __len__(self) -> int:
        return len(self.edges) - 1

    def is_truncated(self, side: int) -> bool:
        """Return whether the elements stop short of a face."""
        return bool(self.edges[END[side]] != self.faces[side].position)

    def with_edges(self, edges: Array) -> Partition:
        return Partition(edges, self.breakpoints, self.faces)

    def parents(self, finer: Partition) -> Array:
        """Return the element in which each element of a finer partition begins."""
        return np.asarray(np.searchsorted(self.edges, finer.edges[:-1], "right") - 1)

    def equidistributed(self, counts: Array, total: int | None = None) -> Partition:
        """Return the partition with about `counts[i]` elements in place of element i, or with `total` in all."""
        x = self.edges
        inner = self.breakpoints[(self.breakpoints > x[0]) & (self.breakpoints < x[-1])]
        fixed = np.array(sorted({x[0], *inner, x[-1]}))
        cumulative = np.concatenate([[0.0], counts.cumsum()])
        levels = np.interp(fixed, x, cumulative)
        if total is None:
            # Each end needs an element of its own.
            fewest = 2 if len(fixed) == 2 else 1
            sizes = np.maximum(np.ceil(levels[1:] - levels[:-1] - _SPARE_SHARE), fewest)
        else:
            sizes = np.maximum(np.diff(np.rint(levels / levels[-1] * total)), 1)
            sizes[sizes.argmax()] = max(sizes.max() + total - sizes.sum(), 1)
        between = [
            low + (high - low) * np.arange(1, size) / size
            for (low, high), size in zip(itertools.pairwise(levels), sizes, strict=True)
        ]
        free = np.interp(np.concatenate(between), cumulative, x)
        return self.with_edges(distinct_values(np.concatenate([fixed, free])))

    def graded(self, side: int, shrink: float) -> Partition:
        """Return the partition with the element at one end cut, in grades, to `shrink` times its width."""
        end = self.edges[END[side]]
        width = self.edges[NEXT_TO_END[side]] - end
        grades = min(math.ceil(-math.log(shrink, _GRADING)), _MOST_GRADES)
        depths = width / _GRADING ** np.arange(1, 1 + grades)
        depths = depths[np.abs(depths) > max(_LEAST_RELATIVE_DEPTH * abs(end), _LEAST_DEPTH)]
        edges = np.union1d(self.edges, end + depths)
        # Elements farther in are cut too, if they span more than one grade.
        distances = np.sort(np.abs(edges - end))[1:]
        spanned = np.log(distances[1:] / distances[:-1]) / math.log(_GRADING)
        parts = np.ceil(spanned - _GRADE_SLACK).astype(int)
        between = [
            np.geomspace(distances[k], distances[k + 1], parts[k] + 1)[1:-1]
            for k in np.flatnonzero(parts > 1)
        ]
        return self.with_edges(
            np.union1d(edges, end + INWARD[side] * np.concatenate([np.empty(0), *between]))
        )

    def refined(self, parts: Array, shrinks: Sequence[float]) -> Partition:
        """Return the partition with each element cut into about its `parts`, and its ends graded by `shrinks`."""
        graded = self
        for side, shrink in enumerate(shrinks):
            if shrink < 1:
                graded = graded.graded(side, shrink)
        parents = self.parents(graded)
        uncut = np.bincount(parents)[parents] == 1
        # Elements a few floats wide cannot be cut.
        magnitudes = np.maximum(np.abs(graded.edges[:-1]), np.abs(graded.edges[1:]))
        room = np.diff(graded.edges) / (RESOLUTION * magnitudes + 1e-300)
        wanted = np.where(uncut, parts[parents], 1.0)
        return graded.equidistributed(np.minimum(wanted, np.maximum(room, 1)))

    def extended(self, side: int, count: int) -> Partition:
        """Return the partition with `count` growing elements more at a truncated end, or as many as fit."""
        face = self.faces[side]
        edge = self.edges[END[side]]
        width = float(np.diff(self.edges)[END[side]])
        reachable = face.kind != "remote"
        if reachable and abs(face.position - edge) < width / 2 and edge not in self.breakpoints:
            # A sliver of an element would only make the generator stiff.
            return self.with_edges(np.union1d(np.delete(self.edges, END[side]), face.position))
        width = max(width, float(np.ptp(self.edges)) / max(len(self), _TYPICAL_COUNT))
        added = []
        for _ in range(count):
            gap = abs(face.position - edge)
            width = _GROWTH * width
            if reachable and gap < _GROWTH * width:
                added.append(face.position)
                break
            if not reachable:
                width = min(width, gap * (1 - 1 / _GRADING))
                if gap - width < closest_approach(edge) or abs(edge) > FARTHEST:
                    break
            edge = edge + OUTWARD[side] * width
            added.append(edge)
        return self.with_edges(np.union1d(self.edges, added))


@dataclass(frozen=True, eq=False)
class Mesh:
    """A partition for each coordinate of a domain."""

    domain: Domain
    partitions: tuple[Partition, ...]

    @property
    def extent(self) -> list[list[float]]:
        """The first and the last edge along each coordinate."""
        return [partition.edges[[0, -1]].tolist() for partition in self.partitions]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of elements along each coordinate."""
        return tuple(len(partition) for partition in self.partitions)

    def grid(self, degree: int, leak: Leak = "all") -> SpectralGrid:
        """Return the grid whose elements have this degree."""
        axes = tuple(SpectralAxis(partition.edges, degree, partition.faces) for partition in self.partitions)
        return SpectralGrid(self.domain, axes, leak)

    def state_count(self, degree: int) -> int:
        """Return about how many states that grid has."""
        return math.prod(count * degree + 1 for count in self.shape)

    def with_partitions(self, partitions: Sequence[Partition]) -> Mesh:
        return dataclasses.replace(self, partitions=tuple(partitions))

    def resampled(self, shape: Sequence[int]) -> Mesh:
        """Return the mesh with the same proportions, and so many elements along each coordinate."""
        pairs = zip(self.partitions, shape, strict=True)
        return self.with_partitions([old.equidistributed(np.ones(len(old)), count) for old, count in pairs])

    def graded(self, chosen: Callable[[Face], bool], shrink: float) -> Mesh:
        """Return the mesh graded toward the faces that it reaches and that `chosen` picks."""
        partitions = list(self.partitions)
        for axis, side, face in self.domain.all_faces():
            if chosen(face) and not partitions[axis].is_truncated(side):
                partitions[axis] = partitions[axis].graded(side, shrink)
        return self.with_partitions(partitions)

    def with_boundary_layers(self, start_ranges: Array, times: Array) -> Mesh:
        """Return the mesh graded into the layer at each absorbing face that is near the start, d × 2 ranges.

        Where drift leads away from the face, the chance to escape is decided within a depth of about D/b. That
        happens early, so the density at the output times need not show it.
        """
        partitions = list(self.partitions)
        for axis, side, face in self.domain.all_faces():
            partition = partitions[axis]
            if face.kind != "absorbing" or partition.is_truncated(side):
                continue
            depths = np.ptp(partition.edges) * _LAYER_SHARES
            z = self.domain.line(axis, face.position + INWARD[side] * depths)
            samples = [self.domain.coefficients(z, t) for t in times]
            with np.errstate(all="ignore"):
                peclet = np.fmax.reduce(
                    [INWARD[side] * b[:, axis] * depths / d[:, axis, axis] for b, d in samples]
                )
            beyond_layer = depths[peclet > _LAYER_PECLET]
            if not beyond_layer.size:
                continue
            thickness = beyond_layer[-1]
            if abs(start_ranges[axis, side] - face.position) < _LAYER_REACH * thickness:
                partitions[axis] = partition.graded(side, thickness / np.diff(partition.edges)[END[side]])
        return self.with_partitions(partitions)

    def extended(self, counts: Array) -> Mesh:
        """Return the mesh with `counts` (d × 2) elements more at its truncated ends."""
        partitions = list(self.partitions)
        for axis, side, _ in self.domain.all_faces():
            if counts[axis, side] and partitions[axis].is_truncated(side):
                partitions[axis] = partitions[axis].extended(side, int(counts[axis, side]))
        return self.with_partitions(partitions)

    def refined(
        self, indicators: Sequence[Array], goal: float, order: float, least_parts: float = 1.0
    ) -> Mesh:
        """Return the mesh with the fewest elements on which the `indicators`, by axis and element, sum to `goal`.

        An indicator falls as the width to the power `order`. Every element is cut into `least_parts` or more.
        """
        roots = [indicator ** (1 / (order + 1)) for indicator in indicators]
        # The root of the indicator that every new element is to have.
        level = (goal / max(sum(root.sum() for root in roots), 1e-300)) ** (1 / order)
        partitions = []
        for partition, indicator, root in zip(self.partitions, indicators, roots, strict=True):
            parts = np.clip(root / level, least_parts, max(least_parts, _MOST_PARTS))
            shrinks = [1.0, 1.0]
            for side, face in enumerate(partition.faces):
                if partition.is_truncated(side) or face.kind == "periodic":
                    continue
                # At a face the density may be singular, and then only grading pays.
                stands_out = indicator[END[side]] > _SINGULAR_CONTRAST * indicator[NEXT_TO_END[side]]
                if stands_out and root[END[side]] > _SINGULAR_PARTS * level:
                    shrink = (level / root[END[side]]) ** ((order + 1) / _SINGULAR_ORDER)
                    shrinks[side] = max(shrink, _LEAST_SHRINK[self.domain.dimension])
            partitions.append(partition.refined(parts, shrinks))
        return self.with_partitions(partitions)


def refuse_long_travel(domain: Domain, elements: float, most: int) -> None:
    """Raise if the path of the distribution needs far more elements than a grid can have."""
    if elements > most:
        raise SolverError(
            f"The distribution of {', '.join(domain.model.variables)} is narrow and travels far: a grid would need "
            f"about {elements:.0e} elements along its path, and the limit is {most:,}. Use linear_noise or simulate."
        )
