"""A first mesh for two variables, from a cloud of rough sample paths.

The paths only place the elements: no answer depends on them beyond its stated error. Their seed is fixed, so a
call repeats exactly. Half of them have their noise magnified, to stand in for the far tails.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.barriers import refuse_curved_barriers
from kolmogorov.discretization.elements.breakpoints import find_breakpoints
from kolmogorov.discretization.elements.domain import Domain, Face
from kolmogorov.discretization.elements.mesh import Mesh, Partition, refuse_long_travel
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.discretization.elements.sinks import sinks_beyond
from kolmogorov.errors import SolverError
from kolmogorov.quadrature.coordinate_maps import CoordinateMap

PATHS = 400
_MOST_STEPS = 600
_MOST_ELEMENTS = 40


class _Paths(NamedTuple):
    """`places` is times × 2 PATHS × 2; the first PATHS have the true noise."""

    times: Array
    places: Array


def first_mesh(domain: Domain, needs: MeshRequirements) -> Mesh:
    """Return elements that cover the paths, and are narrow where their cloud is."""
    with np.errstate(all="ignore"):
        paths = _simulate(domain, needs)
        slope = _slant(domain, needs, paths)
        if slope:
            shear = CoordinateMap(np.array([[0.0, 1.0, 0.0], [0.0, slope, 1.0]]))
            domain = Domain(domain.model, shear, domain.faces, shear.coordinates(domain.centre))
            paths = paths._replace(places=domain.coordinate_map.coordinates(paths.places))
            starts = domain.coordinate_map.coordinates(needs.start.draws)
            corners = domain.coordinate_map.coordinates(
                np.stack(np.meshgrid(*needs.start.ranges), axis=-1).reshape(-1, 2)
            )
            ranges = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
            needs = needs._replace(
                start=needs.start._replace(
                    ranges=ranges, atoms=[[] if np.ptp(x) else [x[0]] for x in starts.T]
                )
            )
        mesh = Mesh(domain, tuple(_span(domain, needs, paths, k) for k in (0, 1)))
        if not needs.long_run:
            return mesh
        refuse_curved_barriers(domain.model, domain.states(domain.centre))
        return _with_sinks(mesh, needs)


def _with_sinks(mesh: Mesh, needs: MeshRequirements) -> Mesh:
    """The mesh, widened to the stable equilibria beyond it, with room around each like that around the start."""
    domain, extent = mesh.domain, np.array(mesh.extent)
    sinks = sinks_beyond(domain, extent)
    if not len(sinks):
        return mesh
    lengths = extent[:, 1] - extent[:, 0]
    distances = np.abs((sinks - domain.centre) / lengths).max(axis=1)
    sinks = sinks[np.argsort(distances)]
    farthest = domain.model.scope.describe(domain.states(sinks[-1]))
    spans = []
    for k, span in enumerate(mesh.partitions):
        wanted = np.clip(
            [sinks[:, k].min() - lengths[k] / 2, sinks[:, k].max() + lengths[k] / 2], *domain.box[k]
        )
        # The barrier decides how the mass is shared, so it gets elements as fine as those of the first well.
        width = float(np.median(np.diff(span.edges)))
        edges = span.edges
        for side, sign in enumerate((-1, 1)):
            outermost = (sign * sinks[:, k]).max() * sign
            if sign * (outermost - span.edges[-side]) <= 0:
                continue
            end = wanted[side]
            if span.faces[side].kind == "remote" and end == span.faces[side].position:
                end = (end + outermost) / 2
            count = math.ceil(abs(end - span.edges[-side]) / width)
            if len(span) + count > 3 * _MOST_ELEMENTS:
                raise SolverError(
                    f"The drift has another stable equilibrium at {farthest}, which may take the mass in the long "
                    "run, and a grid within the limits cannot span both. To leave it out, give a domain that does."
                )
            edges = np.union1d(edges, np.linspace(span.edges[-side], end, count + 1))
        spans.append(dataclasses.replace(span, edges=edges))
    return dataclasses.replace(mesh, partitions=tuple(spans))


def _simulate(domain: Domain, needs: MeshRequirements) -> _Paths:
    """The trapezoidal rule, linearised, which neither damps a cycle nor blows up on a fast decay."""
    random, z = np.random.default_rng(0), np.tile(needs.start.draws, (2, 1))
    gain = np.repeat([1.0, math.sqrt(2 * math.log(30 / needs.tol)) / 2.9], PATHS)[:, None]
    moving, now, times, places = np.ones(z.shape, bool), 0.0, [0.0], [z]
    lasting = needs.long_run
    while now < needs.last and len(times) < _MOST_STEPS:
        drift, diffusivity, jacobian = _linearised(domain, z, needs.times[0] + now)
        turning, fastest, slowest = _rates(jacobian[:PATHS], diffusivity[:PATHS], domain)
        if lasting and (now * slowest > 8 or not slowest or not moving[:PATHS].any()) and len(times) > 60:
            break
        limit = min(0.2 / turning, needs.last / 20, max(0.15 * now, min(0.1 / fastest, needs.first / 30)))
        limit = min(limit, 0.3 / slowest) if slowest else limit
        step = min(limit if limit < math.inf else 1e-3, needs.last - now)
        kick = drift * step + gain * math.sqrt(2 * step) * _shocks(diffusivity, random)
        move = _implicit(jacobian * (step / 2), kick)
        # The step suits most paths. The few that it does not suit must not run away.
        most = np.maximum(5 * np.sort(np.abs(move), axis=0)[-PATHS // 5], 0.3 * np.abs(z))
        z, moving = _confined(domain, z, z + moving * np.clip(move, -most, most), moving)
        now += step
        times.append(now)
        places.append(z)
    return _Paths(np.array(times), np.array(places))


def _linearised(domain: Domain, z: Array, t: float) -> tuple[Array, Array, Array]:
    steps = (
        1e-7
        * (np.abs(z) + np.abs(domain.centre) + z.std(axis=0) + 1e-30)
        * np.where(z > domain.centre, -1, 1)
    )
    drifts, diffusivities = domain.coefficients(z + np.array([[[0, 0]], [[1, 0]], [[0, 1]]]) * steps, t)
    if not (np.isfinite(drifts[0, :PATHS]).all() and (diffusivities[0, :PATHS, [0, 1], [0, 1]] >= 0).all()):
        domain.checked_coefficients(z[:PATHS], t)
    jacobian = np.moveaxis(drifts[1:] - drifts[0], 0, -1) / steps[:, None, :]
    found = [np.where(np.isfinite(values), values, 0.0) for values in (drifts[0], diffusivities[0], jacobian)]
    return found[0], found[1], found[2]


def _rates(jacobian: Array, diffusivity: Array, domain: Domain) -> tuple[float, float, float]:
    """Typical rates of turning or growth, of the fastest change, and of the slowest."""
    middle = (jacobian[:, 0, 0] + jacobian[:, 1, 1]) / 2
    half = np.sqrt(
        ((jacobian[:, 0, 0] - middle) ** 2 + jacobian[:, 0, 1] * jacobian[:, 1, 0]).astype(complex)
    )
    gaps = np.abs(domain.box - domain.centre[:, None]).min(axis=1)
    crossing = (diffusivity[:, [0, 1], [0, 1]] / gaps**2).max(axis=1)
    rates = [np.maximum(middle + half.real, np.abs(half.imag)), np.abs(middle) + np.abs(half) + crossing]
    ordered = np.sort([*rates, np.abs(middle + half.real)])
    turning, (fastest, slowest) = ordered[0, PATHS * 19 // 20], ordered[1:, PATHS * 3 // 4]
    return max(turning, 1e-300), max(fastest, 1e-3 if not fastest else 0), slowest


def _shocks(diffusivity: Array, random: np.random.Generator) -> Array:
    first, second = random.standard_normal((2, len(diffusivity)))
    root = np.sqrt(np.maximum(diffusivity[:, 0, 0], 0))
    shared = np.where(root > 0, diffusivity[:, 0, 1] / root, 0.0)
    rest = np.sqrt(np.maximum(diffusivity[:, 1, 1] - shared**2, 0))
    return np.column_stack([root * first, shared * first + rest * second])


def _implicit(half: Array, kick: Array) -> Array:
    """(I - half)⁻¹ kick, or the kick itself where the matrix is near singular."""
    a, b, c, d = 1 - half[:, 0, 0], -half[:, 0, 1], -half[:, 1, 0], 1 - half[:, 1, 1]
    determinant = (a * d - b * c)[:, None]
    solved = np.column_stack([d * kick[:, 0] - b * kick[:, 1], a * kick[:, 1] - c * kick[:, 0]]) / determinant
    return np.where(determinant > 0.3, solved, kick)


def _confined(domain: Domain, before: Array, after: Array, moving: Array) -> tuple[Array, Array]:
    after, moving = np.where(np.abs(after) < 1e100, after, before), moving.copy()
    for k, (low, high) in enumerate(domain.faces):
        x = after[:, k]
        if low.kind == "periodic":
            x[:] = low.position + (x - low.position) % (high.position - low.position)
        for sign, face in ((1, low), (-1, high)):
            if math.isinf(face.position):
                continue
            depth, earlier = sign * (x - face.position), sign * (before[:, k] - face.position)
            if face.absorbs:
                moving[depth <= 0, slice(None) if face.stop else k] = False
            floor = {"remote": 0.3 * earlier, "no-flux": -depth}.get(face.kind, 0.0)
            x[:] = np.where(depth < floor, face.position + sign * floor, x)
        np.clip(x, low.position, high.position, out=x)
    return after, moving


def _slant(domain: Domain, needs: MeshRequirements, paths: _Paths) -> float:
    """The shear that takes a lasting correlation out of a cloud in the whole plane, or 0."""
    if np.isfinite(domain.box).any():
        return 0.0
    late = paths.places[paths.times >= min(needs.first, paths.times[-1]) / 2, :PATHS]
    late = late - late.mean(axis=1, keepdims=True)
    (xx, xy), (_, yy) = np.einsum("tni,tnj->ijt", late, late)
    slope = float(np.mean(xy / xx))
    left = (yy - 2 * slope * xy + slope**2 * xx) / yy
    return slope if left.max() < 0.5 and left.min() > 1e-12 else 0.0


def _warped(bounds: tuple[Face, Face], x: Array) -> Array:
    """A coordinate in which a remote side is infinitely far."""
    near = [
        (sign, b.position)
        for sign, b in zip((1, -1), bounds, strict=True)
        if b.kind == "remote" and math.isfinite(b.position)
    ]
    return np.asarray(sum(sign * np.log(np.abs(x - end) + 1e-300) for sign, end in near)) if near else x


def _span(domain: Domain, needs: MeshRequirements, paths: _Paths, k: int) -> Partition:
    bounds = domain.faces[k]
    x = _extent(bounds, needs, paths, k)
    warped = _warped(bounds, x)
    middles, densities = (warped[1:] + warped[:-1]) / 2, np.zeros(len(x) - 1)
    means, spreads, widths = _shapes(domain, paths, k)
    sound = widths > 1e-7 * spreads
    first = min(0.6 * min(needs.first, paths.times[-1] / 2), _first_landing(domain, paths))
    settled = sound & (paths.times >= first)
    if settled.any():
        # What is finer than the first output dies out before it, so the mesh need not hold it.
        widths = np.where(settled, widths, np.fmax(widths, widths[settled][0]))
        spreads, shown = np.fmax(spreads, widths), settled | (np.isfinite(means) & (not needs.long_run))
        tails = np.maximum(np.abs(middles - means[shown, None]) / spreads[shown, None] - 2.5, 0)
        # A rare way out runs through the tails of the law that has settled, so they stay resolved.
        lasting = (paths.times[shown, None] > paths.times[-1] / 2) & (needs.long_run)
        growth = 1 + np.where(lasting, np.minimum(0.1 * tails, 1), 0.3 * tails)
        densities = (1 / (needs.coarseness * widths[shown, None] * growth)).max(axis=0)
    elif not np.isin(paths.places[-1, :PATHS, k], domain.box[k]).mean() > 0.9:
        raise SolverError(
            f"The law of {', '.join(domain.model.variables)} lies on a curve, so it has no density: the noise "
            "does not reach both variables. Write the model in one variable, or use simulate."
        )
    if not np.array_equal(warped, x):
        densities = np.maximum(densities, 1 / 1.3)
    counts = np.maximum(densities * np.diff(warped), 3 * np.diff(x) / (x[-1] - x[0]))
    if not needs.long_run:
        refuse_long_travel(domain, float(counts.sum()), 10 * _MOST_ELEMENTS)
    counts *= min(1.0, _MOST_ELEMENTS / counts.sum())
    return Partition(
        x, find_breakpoints(domain, k, x, needs.start.atoms[k], needs.times[0]), bounds
    ).equidistributed(counts)


def _first_landing(domain: Domain, paths: _Paths) -> float:
    """When paths begin to be absorbed. What lands on a side keeps the detail that it had then."""
    kinds = np.array([[face.absorbs for face in pair] for pair in domain.faces])
    landed = ((paths.places[:, :PATHS, :, None] == domain.box) & kinds).any(axis=(2, 3)).mean(axis=1)
    return float(paths.times[landed > landed[0] + 0.01].min(initial=math.inf))


def _extent(bounds: tuple[Face, Face], needs: MeshRequirements, paths: _Paths, k: int) -> Array:
    """Samples from end to end of the mesh."""
    ordered = np.sort(paths.places[:, :, k], axis=1)
    ends = np.array(
        [
            min(ordered[:, 1].min(), needs.start.ranges[k, 0]),
            max(ordered[:, -2].max(), needs.start.ranges[k, 1]),
        ]
    )
    length = (ends[1] - ends[0]) or 1e-3 * (abs(ends[0]) or 1.0)
    parts = []
    for side, face in enumerate(bounds):
        sign, gap = 2 * side - 1, abs(face.position - ends[side])
        always = face.kind == "periodic" or (face.absorbs and needs.long_run)
        if face.kind != "remote" and (always or gap < 0.15 * length):
            ends[side] = face.position
        else:
            ends[side] += sign * min(0.05 * length, gap / 3)
        if face.kind == "remote" and math.isfinite(gap):
            nearest = max(abs(face.position - ends[side]), 1e-12 * abs(face.position), 1e-30 * length)
            ends[side] = face.position - sign * nearest
            parts.append(face.position - sign * np.geomspace(nearest, nearest + length, 200))
    x = np.unique(
        np.concatenate(
            [np.linspace(ends[0], ends[1], 400), np.quantile(ordered[:, ::8], np.linspace(0, 1, 100)), *parts]
        )
    )
    return np.asarray(x[(x >= ends[0]) & (x <= ends[1])])


def _shapes(domain: Domain, paths: _Paths, k: int) -> tuple[Array, Array, Array]:
    """At each time: the mean of a warped coordinate, its deviation, and its deviation given the other."""
    own, other = (_warped(domain.faces[j], paths.places[:, :PATHS, j]) for j in (k, 1 - k))
    free = ~np.isin(paths.places[:, :PATHS, k], domain.box[k])
    weights = free / np.where(free.sum(axis=1) >= 20, free.sum(axis=1), np.nan)[:, None]
    means = (own * weights).sum(axis=1)
    own, other = own - means[:, None], other - (other * weights).sum(axis=1, keepdims=True)
    variance, shared, rival = (
        (a * b * weights).sum(axis=1) for a, b in ((own, own), (own, other), (other, other))
    )
    variance = np.where(variance > 1e-24 * means**2, variance, 0.0)
    explained = np.where(rival > 0, shared**2 / rival, 0.0)
    return means, np.sqrt(variance), np.sqrt(np.maximum(variance - explained, 0))
