"""Finds features of the coefficients that lie between the nodes of a mesh, and cuts elements until none does.

The error of an answer is estimated from two degrees on one mesh. That fails if both miss the same thing, such
as a thin barrier. So, before solving, interval bounds pick samples that miss nothing. On each element the
coefficients at those samples are compared with the polynomials through the nodes of each degree. A feature is
hidden if the finer polynomial is far from the coefficient, measured by its distance from the coarser one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array, distinct_values
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.mesh import Mesh, Partition
from kolmogorov.errors import quote, warn
from kolmogorov.expressions import Call, call
from kolmogorov.expressions.functions import PERIODIC
from kolmogorov.expressions.subdivision import (
    Pieces,
    corners,
    is_step,
    joined,
    moves_fast,
    nonlinear_parts,
    subdivide,
)
from kolmogorov.quadrature.piecewise import product_points
from kolmogorov.quadrature.polynomials import gauss, legendre, lobatto

# The most pieces in one round of a search, and Gauss's points along each axis of one, by the number of variables.
_MOST_PIECES = {1: 40_000, 2: 12_000}
_POINTS = {1: 4, 2: 3}
# The finer polynomial of a smooth coefficient is off by less than this share of its distance from the coarser.
_CONVERGED = 0.2
# A node of the coarser may hit a feature by chance. That excuses no relative distance above this one.
_GROSS = 0.01
# At a singular point or a jump the finer is never much better than the coarser, so only this many times their
# distance counts as unseen.
_UNSEEN = 5.0
# An element with a hidden feature is cut into so many.
_CUTS = 3
# In a feature the potential changes by at most so many kT over an element, unless that takes too many parts.
_MOST_RISE = 3.0
_MOST_PARTS = 30
# An element of this width, relative to its position, has too few floats to be cut.
_THINNEST = 1e-12
# A variance of this share of its usual size on an element is 0 but for rounding.
_DIED_OUT = 1e-13


class Hidden(NamedTuple):
    """For each axis, which `elements` hide a feature; and the `place` (d coordinates) of one such feature."""

    elements: list[Array]
    place: Array


def revealing(domain: Domain, axis: int, x: Array, times: Array) -> Array:
    """Return the sorted samples `x` of one coordinate, and more wherever a coefficient may do something between.

    The other coordinate is at the centre.
    """
    if len(x) < 2:
        return x
    low = np.tile(domain.centre, (len(x) - 1, 1))
    high = low.copy()
    low[:, axis] = x[:-1]
    high[:, axis] = x[1:]
    boxes = Pieces(np.arange(len(low)), low, high)
    found = [x]
    for part in nonlinear_parts(domain.model.trees, domain.model.variables, domain.model.parameters):
        if axis in _axes(domain, part):
            for t in times if "t" in part.names else times[:1]:
                searched = subdivide(boxes, [axis], partial(_is_fast, domain, part, t), _MOST_PIECES[2])
                found += [pieces.low[:, axis] for pieces in searched]
    return distinct_values(np.concatenate(found))


def hidden_features(mesh: Mesh, degrees: tuple[int, int], times: Array, size: float, strict: bool) -> Hidden:
    """Return the elements that hide a feature of more than this relative `size` at one of the `times`.

    If `strict`, a feature counts until it is resolved; otherwise only until the two degrees disagree about it.
    """
    domain = mesh.domain
    found = Hidden([np.zeros(len(span), bool) for span in mesh.partitions], domain.centre.copy())
    shape = tuple(len(span) for span in mesh.partitions)
    for part, pieces, t in _searches(mesh, times):
        axes = _axes(domain, part)
        with np.errstate(all="ignore"):
            misses, gaps, places = _defects(mesh, pieces, degrees, t)
        indices = np.unravel_index(np.arange(misses.shape[1]), shape)
        # A mesh can follow a feature only if that stands still, and lies along one of its lines.
        followed = strict and len(axes) == 1 and "t" not in part.names
        plain = followed & ~_at_special_point(mesh.partitions[axes[0]])[indices[axes[0]]]
        missed = ((misses > size) & (misses > _UNSEEN * gaps)).any(axis=0)
        # The scheme needs the reciprocals seen, but not resolved.
        own = slice(-len(shape))
        unresolved = misses[own] > np.clip(_CONVERGED * gaps[own], size, _GROSS)
        missed |= plain & unresolved.any(axis=0)
        for axis in axes:
            edges = mesh.partitions[axis].edges
            wide = np.diff(edges) > _THINNEST * np.abs(edges[1:])
            chosen = missed & wide[indices[axis]]
            found.elements[axis][indices[axis][chosen]] = True
            if chosen.any():
                found.place[:] = places[chosen.argmax()]
    return found


def split(mesh: Mesh, hidden: Hidden) -> Mesh:
    """Return the mesh with the elements cut that hide a feature."""
    spans = []
    for span, chosen in zip(mesh.partitions, hidden.elements, strict=True):
        cuts = np.linspace(span.edges[:-1][chosen], span.edges[1:][chosen], _CUTS + 1)[1:-1]
        spans.append(dataclasses.replace(span, edges=np.union1d(span.edges, cuts)))
    return dataclasses.replace(mesh, partitions=tuple(spans))


def eased(mesh: Mesh, before: Mesh, place: Array, times: Array) -> Mesh:
    """Return the mesh with the elements cut, of those new since `before`, across which a feature is steep.

    The density changes there by exp(∫ b/D dx). If an element cannot follow that, both degrees make far too little
    of a deep well, and agree that it is empty. The other coordinate is taken at `place`.
    """
    spans = []
    for axis, (span, old) in enumerate(zip(mesh.partitions, before.partitions, strict=True)):
        parents = np.searchsorted(old.edges, span.edges[:-1], "right") - 1
        usual = np.median(_steepness(mesh.domain, axis, old.edges, place, times), axis=1)[parents]
        excess = _steepness(mesh.domain, axis, span.edges, place, times).mean(axis=1) - 2 * usual
        counts = np.ceil(excess * np.diff(span.edges) / _MOST_RISE)
        counts = np.where(np.bincount(parents)[parents] > 1, np.clip(counts, 1, _MOST_PARTS), 1).astype(int)
        cuts = [
            np.linspace(span.edges[k], span.edges[k + 1], counts[k] + 1) for k in np.flatnonzero(counts > 1)
        ]
        spans.append(dataclasses.replace(span, edges=np.unique(np.concatenate([span.edges, *cuts]))))
    return dataclasses.replace(mesh, partitions=tuple(spans))


def _steepness(domain: Domain, axis: int, edges: Array, place: Array, times: Array) -> Array:
    """The largest |b|/D over the times, at Gauss's points of the elements along one axis; 0 without noise."""
    x = edges[:-1, None] + np.diff(edges)[:, None] * gauss(8)[0]
    z = np.tile(place, (*x.shape, 1))
    z[..., axis] = x
    with np.errstate(all="ignore"):
        ratios = [b[..., axis] / d[..., axis, axis] for b, d in (domain.coefficients(z, t) for t in times)]
    return np.asarray(np.nan_to_num(np.abs(ratios), posinf=0).max(axis=0))


def state_ranges(domain: Domain, pieces: Pieces) -> dict[str, tuple[Array, Array]]:
    """Return the least and the largest value of each variable in the pieces. A chart takes both at corners."""
    states = domain.states(corners(pieces))
    low = states.min(axis=0)
    high = states.max(axis=0)
    return {name: (low[:, k], high[:, k]) for k, name in enumerate(domain.model.variables)}


def _axes(domain: Domain, part: Call) -> list[int]:
    """The coordinates on which a part of a coefficient depends."""
    own = {
        domain.coordinate_map.axis_of(k)
        for k, name in enumerate(domain.model.variables)
        if name in part.names
    }
    return [axis for axis in range(len(domain.faces)) if axis in own or None in own]


def _is_fast(domain: Domain, part: Call, t: float, pieces: Pieces) -> Array:
    return moves_fast(part, {**domain.model.parameters, "t": t}, state_ranges(domain, pieces))


def _at_special_point(span: Partition) -> Array:
    """Which elements touch a wall or a pin, where a coefficient may be singular."""
    special = np.isin(span.edges, [*span.breakpoints, *(face.position for face in span.faces)])
    return np.asarray(special[:-1] | special[1:])


def _elements(mesh: Mesh) -> Pieces:
    low = product_points([span.edges[:-1] for span in mesh.partitions])
    high = product_points([span.edges[1:] for span in mesh.partitions])
    return Pieces(np.arange(len(low)), low, high)


def _searches(mesh: Mesh, times: Array) -> Iterator[tuple[Call, Pieces, float]]:
    """Yield each nonlinear part of the coefficients, the pieces of the elements in which it is fast, and a time."""
    domain = mesh.domain
    for part in _parts(domain):
        for k, t in enumerate(times):
            if k == 0 or "t" in part.names:
                pieces = _fast_pieces(mesh, part, t)
            if len(pieces.parent):
                yield part, pieces, t


def _parts(domain: Domain) -> list[Call]:
    """The nonlinear parts of the coefficients, and the reciprocal of each variance that has one.

    Mass gathers as 1/D, so the bottom of a deep dip is a feature of its own, far narrower than the dip.
    """
    model = domain.model
    parts_of = partial(nonlinear_parts, names=model.variables, values=model.parameters)
    variances = [row[k] for k, row in enumerate(model.covariance)]
    return parts_of([*model.trees, *(call("/", 1, tree) for tree in variances if parts_of([tree]))])


def _fast_pieces(mesh: Mesh, part: Call, t: float) -> Pieces:
    domain = mesh.domain
    dimension = len(mesh.partitions)
    is_fast = partial(_is_fast, domain, part, t)
    elements = _elements(mesh)
    elements = elements.picked(is_fast(elements))
    if not len(elements.parent):
        return elements
    axes = _axes(domain, part)
    finished, left = subdivide(elements, axes, is_fast, _MOST_PIECES[dimension])
    # A sine has no narrow feature to miss, and along a curve in the plane the samples are dense by now.
    if len(left.parent) and len(axes) == 1 and part.operation not in PERIODIC and not is_step(part):
        warn(
            f"Interval bounds cannot rule out a narrow feature of {quote(str(part))} near "
            f"{domain.model.scope.describe(domain.states(left.low[0]))}. The stated error holds if it has none. "
            "Write it without terms that cancel.",
        )
    return joined([finished, left])


def _coefficients(domain: Domain, z: Array, t: float) -> Array:
    """Along the last axis: the drifts, the entries of the diffusivity, and the reciprocals of its diagonal."""
    drift, diffusivity = domain.coefficients(z, t)
    reciprocals = 1 / np.diagonal(diffusivity, axis1=-2, axis2=-1)
    return np.concatenate([drift, diffusivity.reshape(*drift.shape[:-1], -1), reciprocals], axis=-1)


def _nodal_values(domain: Domain, elements: Pieces, degree: int, t: float) -> Array:
    """The coefficients at the nodes of the elements, elements × nodes × coefficients."""
    # A coefficient may have only a limit on a wall, so the outer nodes keep just inside.
    nodes = np.clip(lobatto(degree).nodes, _THINNEST, 1 - _THINNEST)
    shares = product_points([nodes] * elements.low.shape[1])
    return _coefficients(domain, elements.low[:, None] + (elements.high - elements.low)[:, None] * shares, t)


def _interpolated(nodal: Array, shares: Array, degree: int) -> Array:
    """The polynomials through `nodal` (n × nodes × coefficients) at the `shares` (n × points × d) of a box."""
    first, *rest = (legendre(s, degree + 1) @ lobatto(degree).modes for s in shares.transpose(2, 0, 1))
    basis = (first[..., None] * rest[0][..., None, :]).reshape(*first.shape[:2], -1) if rest else first
    return np.asarray(basis @ nodal)


def _defects(mesh: Mesh, pieces: Pieces, degrees: tuple[int, int], t: float) -> tuple[Array, Array, Array]:
    """Return two relative L1 distances, each coefficients × elements, and where in each element the first peaks.

    They are those of the finer polynomial from the coefficient, and from the coarser polynomial.
    """
    domain = mesh.domain
    dimension = len(mesh.partitions)
    every = _elements(mesh)
    parents, own = np.unique(pieces.parent, return_inverse=True)
    elements = every.picked(parents)
    widths = (elements.high - elements.low)[own]
    s, weights = gauss(_POINTS[dimension])
    z = pieces.low[:, None] + (pieces.high - pieces.low)[:, None] * product_points([s] * dimension)
    volumes = ((pieces.high - pieces.low) / widths).prod(axis=1)
    weights = volumes[:, None] * product_points([weights] * dimension).prod(axis=1)

    shares = (z - elements.low[own, None]) / widths[:, None]
    nodal = [_nodal_values(domain, elements, degree, t) for degree in degrees]
    coarse, fine = (_interpolated(v[own], shares, degree) for v, degree in zip(nodal, degrees, strict=True))
    exact = _coefficients(domain, z, t)
    scales = _scales(exact, np.median(np.abs(nodal[1]), axis=1)[own], widths)

    distances = np.zeros((2, exact.shape[-1], len(every.parent)))
    terms = [
        np.nan_to_num(np.abs(fine - other) / scales, posinf=0) * weights[..., None]
        for other in (exact, coarse)
    ]
    for total, term in zip(distances, terms, strict=True):
        np.add.at(total.T, pieces.parent, term.sum(axis=1))
    # Where the noise dies out, its reciprocal has no integral and says nothing.
    pieces_at, axes = np.nonzero((~(np.abs(exact / scales)[..., -dimension:] < 1 / _DIED_OUT)).any(axis=1))
    distances[0, axes - dimension, pieces.parent[pieces_at]] = 0
    places = every.low.copy()
    order = np.argsort(terms[0].max(axis=(1, 2)))
    places[pieces.parent[order]] = z.mean(axis=1)[order]
    return distances[0], distances[1], places


def _scales(exact: Array, typical: Array, widths: Array) -> Array:
    """What a change of each coefficient is measured against: the flux that carries a unit of density across.

    Where diffusion dominates, the distance of a drift is then the change of the potential, in units of kT.
    """
    dimension = widths.shape[1]
    diagonal = slice(dimension, -dimension, dimension + 1)
    # A dip in the noise holds mass in inverse proportion to its depth, so the smaller value is the measure.
    diffusivity = np.minimum(np.abs(exact[..., diagonal]), typical[:, None, diagonal])
    carrying = diffusivity + (typical[:, :dimension] * widths)[:, None]
    crossed = np.sqrt(carrying[..., None] * carrying[..., None, :]).reshape(*carrying.shape[:2], -1)
    reciprocals = np.broadcast_to(typical[:, None, -dimension:], carrying.shape)
    return np.concatenate([carrying / widths[:, None], crossed, reciprocals], axis=-1)
