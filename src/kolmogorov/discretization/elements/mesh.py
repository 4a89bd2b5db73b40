"""The edges of the elements along each coordinate, and how they are refined and extended."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kolmogorov._util.arrays import Array, distinct_values
from kolmogorov.discretization.elements.axis import Axis
from kolmogorov.discretization.elements.grid import Grid
from kolmogorov.discretization.elements.layout import Bound, Layout
from kolmogorov.errors import SolverError

# A power of the distance to a wall is nearly a polynomial between these multiples of a distance.
_GRADING = 3.0
_GROWTH = 1.5
# The layer at an absorbing side ends at the depth h where b h/D passes this.
_LAYER_PECLET = 1.5
# From so many times that depth, a start has a chance below 1e-12 to get to the side.
_LAYER_REACH = 20.0
# The depths that are tried, as shares of the mesh.
_LAYER_SHARES = 2.0 ** -np.arange(1, 60)


@dataclass(frozen=True, eq=False)
class Span:
    """The elements along one coordinate. The `pins` among the `edges` never move."""

    edges: Array
    pins: Array
    bounds: tuple[Bound, Bound]

    def __len__(self) -> int:
        return len(self.edges) - 1

    def is_open(self, side: int) -> bool:
        """Whether the elements stop short of a bound."""
        return bool(self.edges[-side] != self.bounds[side].position)

    def spaced(self, x: Array, counts: Array, total: int | None = None) -> Span:
        """Return the span with about `counts[i]` elements between `x[i]` and `x[i + 1]`, or `total` in all."""
        pins = np.array(sorted({x[0], *self.pins[(self.pins > x[0]) & (self.pins < x[-1])], x[-1]}))
        running = np.concatenate([[0.0], counts.cumsum()])
        levels = np.interp(pins, x, running)
        if total is None:
            sizes = np.maximum(np.ceil(levels[1:] - levels[:-1] - 0.2), 1 + (len(pins) == 2))
        else:
            sizes = np.maximum(np.diff(np.rint(levels / levels[-1] * total)), 1)
            sizes[sizes.argmax()] = max(sizes.max() + total - sizes.sum(), 1)
        wanted = [
            a + (b - a) * np.arange(1, n) / n
            for (a, b), n in zip(itertools.pairwise(levels), sizes, strict=True)
        ]
        edges = distinct_values(np.concatenate([pins, np.interp(np.concatenate(wanted), running, x)]))
        return Span(edges, self.pins, self.bounds)

    def graded(self, side: int, shrink: float) -> Span:
        """Return the span with the element at one end cut, in steps, to `shrink` times its width."""
        end, width = self.edges[-side], self.edges[1 - 3 * side] - self.edges[-side]
        depths = width / _GRADING ** np.arange(1, 1 + min(math.ceil(-math.log(shrink, _GRADING)), 40))
        depths = depths[np.abs(depths) > max(1e-12 * abs(end), 1e-290)]
        edges = np.union1d(self.edges, end + depths)
        distances = np.sort(np.abs(edges - end))[1:]
        steps = np.ceil(np.log(distances[1:] / distances[:-1]) / math.log(_GRADING) - 0.1).astype(int)
        between = [
            np.geomspace(distances[k], distances[k + 1], steps[k] + 1)[1:-1]
            for k in np.flatnonzero(steps > 1)
        ]
        edges = np.union1d(edges, end + np.sign(width) * np.concatenate([np.empty(0), *between]))
        return dataclasses.replace(self, edges=edges)

    def refined(self, factors: Array, shrinks: Sequence[float]) -> Span:
        """Return the span with each element cut into about its factor, and its ends graded by `shrinks`."""
        span = self
        for side, shrink in enumerate(shrinks):
            span = span.graded(side, shrink) if shrink < 1 else span
        parents = np.searchsorted(self.edges, span.edges[:-1], "right") - 1
        whole = np.bincount(parents)[parents] == 1
        # Elements a few floats wide cannot be cut.
        sizes = np.maximum(np.abs(span.edges[:-1]), np.abs(span.edges[1:]))
        room = np.diff(span.edges) / (1e-13 * sizes + 1e-300)
        return span.spaced(
            span.edges, np.minimum(np.where(whole, factors[parents], 1.0), np.maximum(room, 1))
        )

    def extended(self, side: int, count: int) -> Span:
        """Return the span with `count` growing elements more at an open end, or as many as reach its bound."""
        bound, sign = self.bounds[side], 2 * side - 1
        edge, width, added = self.edges[-side], float(np.diff(self.edges)[-side]), []
        if bound.kind != "remote" and abs(bound.position - edge) < width / 2 and edge not in self.pins:
            # A sliver of an element would only make the generator stiff.
            return dataclasses.replace(self, edges=np.union1d(np.delete(self.edges, -side), bound.position))
        width = max(width, float(np.ptp(self.edges)) / max(len(self), 20))
        for _ in range(count):
            gap, width = abs(bound.position - edge), _GROWTH * width
            if bound.kind == "remote":
                width = min(width, gap * (1 - 1 / _GRADING))
                if gap - width < max(1e-13 * abs(edge), 1e-140) or abs(edge) > 1e140:
                    break
            edge = bound.position if bound.kind != "remote" and gap < 1.5 * width else edge + sign * width
            added.append(edge)
            if edge == bound.position:
                break
        return dataclasses.replace(self, edges=np.union1d(self.edges, added))


@dataclass(frozen=True, eq=False)
class Mesh:
    """A span for each coordinate of a layout."""

    layout: Layout
    spans: tuple[Span, ...]

    @property
    def extent(self) -> list[list[float]]:
        """The first and the last edge along each coordinate."""
        return [span.edges[[0, -1]].tolist() for span in self.spans]

    def grid(self, degree: int, leaks: str = "all") -> Grid:
        """Return the grid whose elements have this degree."""
        return Grid(self.layout, tuple(Axis(span.edges, degree, span.bounds) for span in self.spans), leaks)

    def states(self, degree: int) -> int:
        """Return about how many states that grid has."""
        return math.prod(len(span) * degree + 1 for span in self.spans)

    def resampled(self, counts: Sequence[int]) -> Mesh:
        """Return the mesh of the same shape with so many elements along each coordinate."""
        pairs = zip(self.spans, counts, strict=True)
        return Mesh(self.layout, tuple(span.spaced(span.edges, np.ones(len(span)), n) for span, n in pairs))

    def graded(self, chosen: Callable[[Bound], bool], shrink: float) -> Mesh:
        """Return the mesh graded toward the bounds that it reaches and that `chosen` picks."""
        spans = list(self.spans)
        for k, side in itertools.product(range(len(spans)), (0, 1)):
            if chosen(spans[k].bounds[side]) and not spans[k].is_open(side):
                spans[k] = spans[k].graded(side, shrink)
        return Mesh(self.layout, tuple(spans))

    def layered(self, ranges: Array, times: Array) -> Mesh:
        """Return the mesh graded into the layer at each absorbing side that the start, d × 2 `ranges`, reaches.

        Where drift leads away from the side, the chance to escape is decided within a depth of about D/b. That
        happens early, so the density at the output times need not show it.
        """
        spans = list(self.spans)
        for k, side in itertools.product(range(len(spans)), (0, 1)):
            span, sign = spans[k], 1 - 2 * side
            if span.bounds[side].kind != "absorbing" or span.is_open(side):
                continue
            depths = np.ptp(span.edges) * _LAYER_SHARES
            z = np.tile(self.layout.centre, (len(depths), 1))
            z[:, k] = span.edges[-side] + sign * depths
            found = [self.layout.coefficients(z, t) for t in times]
            with np.errstate(all="ignore"):
                peclet = np.fmax.reduce([sign * b[:, k] * depths / d[:, k, k] for b, d in found])
            beyond = depths[peclet > _LAYER_PECLET]
            if beyond.size and abs(ranges[k, side] - span.edges[-side]) < _LAYER_REACH * beyond[-1]:
                spans[k] = span.graded(side, beyond[-1] / np.diff(span.edges)[-side])
        return Mesh(self.layout, tuple(spans))

    def extended(self, counts: Array) -> Mesh:
        """Return the mesh with `counts` (d × 2) elements more at its open ends."""
        spans = list(self.spans)
        for k, side in zip(*np.nonzero(counts), strict=True):
            if spans[k].is_open(side):
                spans[k] = spans[k].extended(int(side), int(counts[k, side]))
        return Mesh(self.layout, tuple(spans))

    def refined(self, roughness: Sequence[Array], goal: float, order: float, least: float = 1.0) -> Mesh:
        """Return the mesh with the fewest elements on which the roughness, given by element, sums to `goal`.

        Roughness falls as the width to the power `order`. Every element is cut by the factor `least` or more.
        """
        roots = [rough ** (1 / (order + 1)) for rough in roughness]
        level = (goal / max(sum(root.sum() for root in roots), 1e-300)) ** (1 / order)
        spans = []
        for span, rough, root in zip(self.spans, roughness, roots, strict=True):
            factors, shrinks = np.clip(root / level, least, max(least, 3.0)), [1.0, 1.0]
            for side, bound in enumerate(span.bounds):
                # At a wall the density may be singular, and then only grading pays.
                steep = rough[-side] > 4 * rough[1 - 3 * side] and root[-side] > 1.1 * level
                if steep and not span.is_open(side) and bound.kind != "periodic":
                    shrinks[side] = max(
                        (level / root[-side]) ** ((order + 1) / 3), 1e-3 if len(roughness) == 1 else 0.12
                    )
            spans.append(span.refined(factors, shrinks))
        return Mesh(self.layout, tuple(spans))


def require_slow(layout: Layout, elements: float, most: int) -> None:
    """Refuse at once a law whose path needs far more elements than a grid can have."""
    if elements > most:
        raise SolverError(
            f"The law of {', '.join(layout.model.variables)} is narrow and travels far: a grid would need about "
            f"{elements:.0e} elements along its path, and the limit is {most:,}. Use linear_noise or simulate."
        )
