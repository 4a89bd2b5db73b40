"""A first mesh for two variables, which covers the pilot paths and is fine where they lie close together.

Its numbers only place the first elements. The refinement corrects them, so a poor one costs time alone.
"""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.barriers import refuse_curved_barriers
from kolmogorov.discretization.elements.breakpoints import find_breakpoints
from kolmogorov.discretization.elements.domain import END, INWARD, OUTWARD, SIDES, Domain, Face
from kolmogorov.discretization.elements.mesh import Mesh, Partition, refuse_long_travel
from kolmogorov.discretization.elements.pilot_paths import Paths, pilot_paths
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.discretization.elements.sinks import sinks_beyond
from kolmogorov.errors import SolverError
from kolmogorov.quadrature.coordinate_maps import CoordinateMap

# The elements along an axis. A path that needs the third factor more, or wells the fourth, are refused.
_FEWEST_ELEMENTS = 3
_MOST_ELEMENTS = 40
_HOPELESS_PATH = 10
_HOPELESS_WELLS = 3
# Toward a remote face, an element spans at most this many e-folds of the distance.
_MOST_E_FOLDS = 1.3

# A shear pays if it leaves less than this share of the variance, unless it leaves none at all.
_SHEAR_PAYS = 0.5
_DEGENERATE_VARIANCE = 1e-12
# The paths lie on a curve if one variable's deviation, given the other, is below this share of its own. That is no
# fault if this share of them has been absorbed.
_DEGENERATE_WIDTH = 1e-7
_MOSTLY_ABSORBED = 0.9
# A deviation needs this many paths that are not absorbed, and is rounding below this share of the mean.
_FEWEST_FREE_PATHS = 20
_ROUNDING_DEVIATION = 1e-12
# The mesh holds the detail from this share of the first output on, or from when this share of paths has landed.
_EARLIEST_SHARE = 0.6
_FIRST_LANDED = 0.01
# Beyond so many deviations elements widen, by this much a deviation; less for a distribution that has settled.
_BULK = 2.5
_WIDENING = 0.3
_SETTLED_WIDENING = 0.1

# In lengths of the paths' range: a face this near is reached, and other ends get this margin.
_NEAR_FACE = 0.15
_MARGIN = 0.05
# Paths that do not move get a range of this share of their place.
_STILL_SHARE = 1e-3
# The mesh keeps from a remote face by this share of its position, and this of the range.
_LEAST_RELATIVE_GAP = 1e-12
_LEAST_GAP = 1e-30
# Samples along an axis: evenly spaced, at the quantiles of every so-manieth path, and toward a remote face.
_EVEN_SAMPLES = 400
_QUANTILE_SAMPLES = 100
_PATH_STRIDE = 8
_REMOTE_SAMPLES = 200


def first_mesh(domain: Domain, needs: MeshRequirements) -> Mesh:
    """Return the elements to try first. Their coordinates may be sheared from those of the `domain`."""
    with np.errstate(all="ignore"):
        paths = pilot_paths(domain, needs)
        slope = _shear_slope(domain, needs, paths)
        if slope:
            domain, needs, paths = _sheared(domain, needs, paths, slope)
        mesh = Mesh(domain, tuple(_partition(domain, needs, paths, k) for k in range(2)))
        if not needs.long_run:
            return mesh
        refuse_curved_barriers(domain.model, domain.states(domain.centre))
        return _with_sinks(mesh)


def _shear_slope(domain: Domain, needs: MeshRequirements, paths: Paths) -> float:
    """The shear that takes a lasting correlation out of paths in the whole plane, or 0."""
    if np.isfinite(domain.box).any():
        return 0.0
    late = paths.true_places[paths.times >= min(needs.first, paths.times[-1]) / 2]
    late = late - late.mean(axis=1, keepdims=True)
    (xx, xy), (_, yy) = np.einsum("tni,tnj->ijt", late, late)
    slope = float(np.mean(xy / xx))
    variance_left = (yy - 2 * slope * xy + slope**2 * xx) / yy
    return slope if variance_left.max() < _SHEAR_PAYS and variance_left.min() > _DEGENERATE_VARIANCE else 0.0


def _sheared(
    domain: Domain, needs: MeshRequirements, paths: Paths, slope: float
) -> tuple[Domain, MeshRequirements, Paths]:
    shear = CoordinateMap(np.array([[0.0, 1.0, 0.0], [0.0, slope, 1.0]]))
    corners = shear.coordinates(np.stack(np.meshgrid(*needs.start.ranges), axis=-1).reshape(-1, 2))
    start = needs.start._replace(
        ranges=np.column_stack([corners.min(axis=0), corners.max(axis=0)]),
        atoms=[[] if np.ptp(x) else [x[0]] for x in shear.coordinates(needs.start.draws).T],
    )
    return (
        Domain(domain.model, shear, domain.faces, shear.coordinates(domain.centre)),
        needs._replace(start=start),
        paths._replace(places=shear.coordinates(paths.places)),
    )


def _with_sinks(mesh: Mesh) -> Mesh:
    """The mesh, widened to the stable equilibria beyond it, with room around each like that around the start."""
    domain = mesh.domain
    extent = np.array(mesh.extent)
    sinks = sinks_beyond(domain, extent)
    if not len(sinks):
        return mesh
    lengths = extent[:, 1] - extent[:, 0]
    farthest = sinks[np.abs((sinks - domain.centre) / lengths).max(axis=1).argmax()]
    partitions = []
    for k, partition in enumerate(mesh.partitions):
        # The barrier decides how the mass is shared, so it gets elements as fine as those of the first well.
        width = float(np.median(np.diff(partition.edges)))
        edges = partition.edges
        for side, outermost in zip(SIDES, (sinks[:, k].min(), sinks[:, k].max()), strict=True):
            edge = partition.edges[END[side]]
            if OUTWARD[side] * (outermost - edge) <= 0:
                continue
            face = partition.faces[side]
            end = np.clip(outermost + OUTWARD[side] * lengths[k] / 2, *domain.box[k])
            if face.kind == "remote" and end == face.position:
                end = (end + outermost) / 2
            count = math.ceil(abs(end - edge) / width)
            if len(partition) + count > _HOPELESS_WELLS * _MOST_ELEMENTS:
                place = domain.model.scope.describe(domain.states(farthest))
                raise SolverError(
                    f"The drift has another stable equilibrium at {place}, which may take the mass in the long "
                    "run, and a grid within the limits cannot span both. To leave it out, give a domain that does."
                )
            edges = np.union1d(edges, np.linspace(edge, end, count + 1))
        partitions.append(partition.with_edges(edges))
    return mesh.with_partitions(partitions)


def _warped(faces: tuple[Face, Face], x: Array) -> Array:
    """A coordinate in which a remote face is infinitely far."""
    logarithms = [
        inward * np.log(np.abs(x - face.position) + 1e-300)
        for inward, face in zip(INWARD, faces, strict=True)
        if face.kind == "remote" and math.isfinite(face.position)
    ]
    return np.asarray(sum(logarithms)) if logarithms else x


def _partition(domain: Domain, needs: MeshRequirements, paths: Paths, k: int) -> Partition:
    faces = domain.faces[k]
    x = _samples(faces, needs, paths, k)
    warped = _warped(faces, x)
    densities = _element_densities(domain, needs, paths, k, (warped[1:] + warped[:-1]) / 2)
    if warped is not x:
        densities = np.maximum(densities, 1 / _MOST_E_FOLDS)
    counts = np.maximum(densities * np.diff(warped), _FEWEST_ELEMENTS * np.diff(x) / (x[-1] - x[0]))
    if not needs.long_run:
        refuse_long_travel(domain, float(counts.sum()), _HOPELESS_PATH * _MOST_ELEMENTS)
    counts *= min(1.0, _MOST_ELEMENTS / counts.sum())
    breakpoints = find_breakpoints(domain, k, x, needs.start.atoms[k], needs.times[0])
    return Partition(x, breakpoints, faces).equidistributed(counts)


def _element_densities(domain: Domain, needs: MeshRequirements, paths: Paths, k: int, warped: Array) -> Array:
    """The elements that are needed in a unit of a warped coordinate, at these values of it."""
    means, deviations, widths = _moments(domain, paths, k)
    earliest = min(_EARLIEST_SHARE * min(needs.first, paths.times[-1] / 2), _first_landing(domain, paths))
    held = (widths > _DEGENERATE_WIDTH * deviations) & (paths.times >= earliest)
    if not held.any():
        if np.isin(paths.true_places[-1, :, k], domain.box[k]).mean() > _MOSTLY_ABSORBED:
            return np.zeros(len(warped))
        raise SolverError(
            f"The distribution of {', '.join(domain.model.variables)} lies on a curve, so it has no density: the "
            "noise does not reach both variables. Write the model in one variable, or use simulate."
        )
    # What is finer than the first output dies out before it, so the mesh need not hold it.
    widths = np.where(held, widths, np.fmax(widths, widths[held][0]))
    deviations = np.fmax(deviations, widths)
    shown = held if needs.long_run else held | np.isfinite(means)
    beyond_bulk = np.maximum(np.abs(warped - means[shown, None]) / deviations[shown, None] - _BULK, 0)
    # A rare way out runs through the tails of the distribution that has settled, so they stay resolved.
    settled = (paths.times[shown, None] > paths.times[-1] / 2) & needs.long_run
    widening = 1 + np.where(settled, np.minimum(_SETTLED_WIDENING * beyond_bulk, 1), _WIDENING * beyond_bulk)
    return np.asarray((1 / (needs.coarseness * widths[shown, None] * widening)).max(axis=0))


def _first_landing(domain: Domain, paths: Paths) -> float:
    """When paths begin to be absorbed. What lands on a face keeps the detail that it had then."""
    absorbs = np.array([[face.absorbs for face in pair] for pair in domain.faces])
    landed = ((paths.true_places[..., None] == domain.box) & absorbs).any(axis=(2, 3)).mean(axis=1)
    return float(paths.times[landed > landed[0] + _FIRST_LANDED].min(initial=math.inf))


def _samples(faces: tuple[Face, Face], needs: MeshRequirements, paths: Paths, k: int) -> Array:
    """Sorted points from end to end of the mesh. At each time the outermost path on either side is left out."""
    ordered = np.sort(paths.places[:, :, k], axis=1)
    low, high = needs.start.ranges[k]
    ends = np.array([min(ordered[:, 1].min(), low), max(ordered[:, -2].max(), high)])
    length = (ends[1] - ends[0]) or _STILL_SHARE * (abs(ends[0]) or 1.0)
    parts = [np.quantile(ordered[:, ::_PATH_STRIDE], np.linspace(0, 1, _QUANTILE_SAMPLES))]
    for side, face in enumerate(faces):
        gap = abs(face.position - ends[side])
        always_reached = face.kind == "periodic" or (face.absorbs and needs.long_run)
        if face.kind != "remote" and (always_reached or gap < _NEAR_FACE * length):
            ends[side] = face.position
        else:
            ends[side] += OUTWARD[side] * min(_MARGIN * length, gap / 3)
        if face.kind == "remote" and math.isfinite(gap):
            least = max(_LEAST_RELATIVE_GAP * abs(face.position), _LEAST_GAP * length)
            nearest = max(abs(face.position - ends[side]), least)
            ends[side] = face.position + INWARD[side] * nearest
            parts.append(
                face.position + INWARD[side] * np.geomspace(nearest, nearest + length, _REMOTE_SAMPLES)
            )
    x = np.unique(np.concatenate([np.linspace(ends[0], ends[1], _EVEN_SAMPLES), *parts]))
    return np.asarray(x[(x >= ends[0]) & (x <= ends[1])])


def _moments(domain: Domain, paths: Paths, k: int) -> tuple[Array, Array, Array]:
    """At each time: the mean of a warped coordinate, its deviation, and its deviation given the other."""
    own, other = (_warped(domain.faces[j], paths.true_places[..., j]) for j in (k, 1 - k))
    free = ~np.isin(paths.true_places[..., k], domain.box[k])
    counts = free.sum(axis=1, keepdims=True)
    weights = free / np.where(counts >= _FEWEST_FREE_PATHS, counts, np.nan)

    def mean(values: Array) -> Array:
        return np.asarray((values * weights).sum(axis=1))

    means = mean(own)
    own = own - means[:, None]
    other = other - mean(other)[:, None]
    variance = mean(own * own)
    variance = np.where(variance > (_ROUNDING_DEVIATION * means) ** 2, variance, 0.0)
    other_variance = mean(other * other)
    explained = np.where(other_variance > 0, mean(own * other) ** 2 / other_variance, 0.0)
    return means, np.sqrt(variance), np.sqrt(np.maximum(variance - explained, 0))
