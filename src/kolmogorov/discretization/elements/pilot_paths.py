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
from kolmogorov.discretization.elements.breakpoints import pins
from kolmogorov.discretization.elements.layout import Bound, Layout, sheared
from kolmogorov.discretization.elements.mesh import Mesh, Span, require_slow
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.discretization.elements.sinks import sinks_beyond
from kolmogorov.errors import SolverError

PATHS = 400
_MOST_STEPS = 600
_MOST_ELEMENTS = 40


class _Paths(NamedTuple):
    """`places` is times × 2 PATHS × 2; the first PATHS have the true noise."""

    times: Array
    places: Array


def first_mesh(layout: Layout, outlook: MeshRequirements) -> Mesh:
    """Return elements that cover the paths, and are narrow where their cloud is."""
    with np.errstate(all="ignore"):
        paths = _simulate(layout, outlook)
        slope = _slant(layout, outlook, paths)
        if slope:
            layout = sheared(layout, slope)
            paths = paths._replace(places=layout.chart.coordinates(paths.places))
            starts = layout.chart.coordinates(outlook.cloud)
            corners = layout.chart.coordinates(np.stack(np.meshgrid(*outlook.ranges), axis=-1).reshape(-1, 2))
            ranges = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
            outlook = outlook._replace(ranges=ranges, pins=[[] if np.ptp(x) else [x[0]] for x in starts.T])
        mesh = Mesh(layout, tuple(_span(layout, outlook, paths, k) for k in (0, 1)))
        if outlook.last < math.inf:
            return mesh
        refuse_curved_barriers(layout.model, layout.states(layout.centre))
        return _with_sinks(mesh, outlook)


def _with_sinks(mesh: Mesh, outlook: MeshRequirements) -> Mesh:
    """The mesh, widened to the stable equilibria beyond it, with room around each like that around the start."""
    layout, extent = mesh.layout, np.array(mesh.extent)
    sinks = sinks_beyond(layout, extent)
    if not len(sinks):
        return mesh
    lengths = extent[:, 1] - extent[:, 0]
    distances = np.abs((sinks - layout.centre) / lengths).max(axis=1)
    sinks = sinks[np.argsort(distances)]
    farthest = layout.model.scope.describe(layout.states(sinks[-1]))
    spans = []
    for k, span in enumerate(mesh.spans):
        wanted = np.clip(
            [sinks[:, k].min() - lengths[k] / 2, sinks[:, k].max() + lengths[k] / 2], *layout.box[k]
        )
        # The barrier decides how the mass is shared, so it gets elements as fine as those of the first well.
        width = float(np.median(np.diff(span.edges)))
        edges = span.edges
        for side, sign in enumerate((-1, 1)):
            outermost = (sign * sinks[:, k]).max() * sign
            if sign * (outermost - span.edges[-side]) <= 0:
                continue
            end = wanted[side]
            if span.bounds[side].kind == "remote" and end == span.bounds[side].position:
                end = (end + outermost) / 2
            count = math.ceil(abs(end - span.edges[-side]) / width)
            if len(span) + count > 3 * _MOST_ELEMENTS:
                raise SolverError(
                    f"The drift has another stable equilibrium at {farthest}, which may take the mass in the long "
                    "run, and a grid within the limits cannot span both. To leave it out, give a domain that does."
                )
            edges = np.union1d(edges, np.linspace(span.edges[-side], end, count + 1))
        spans.append(dataclasses.replace(span, edges=edges))
    return dataclasses.replace(mesh, spans=tuple(spans))


def _simulate(layout: Layout, outlook: MeshRequirements) -> _Paths:
    """The trapezoidal rule, linearised, which neither damps a cycle nor blows up on a fast decay."""
    random, z = np.random.default_rng(0), np.tile(outlook.cloud, (2, 1))
    gain = np.repeat([1.0, math.sqrt(2 * math.log(30 / outlook.tol)) / 2.9], PATHS)[:, None]
    moving, now, times, places = np.ones(z.shape, bool), 0.0, [0.0], [z]
    lasting = outlook.last == math.inf
    while now < outlook.last and len(times) < _MOST_STEPS:
        drift, diffusivity, jacobian = _linearised(layout, z, outlook.samples[0] + now)
        turning, fastest, slowest = _rates(jacobian[:PATHS], diffusivity[:PATHS], layout)
        if lasting and (now * slowest > 8 or not slowest or not moving[:PATHS].any()) and len(times) > 60:
            break
        limit = min(0.2 / turning, outlook.last / 20, max(0.15 * now, min(0.1 / fastest, outlook.first / 30)))
        limit = min(limit, 0.3 / slowest) if slowest else limit
        step = min(limit if limit < math.inf else 1e-3, outlook.last - now)
        kick = drift * step + gain * math.sqrt(2 * step) * _shocks(diffusivity, random)
        move = _implicit(jacobian * (step / 2), kick)
        # The step suits most paths. The few that it does not suit must not run away.
        most = np.maximum(5 * np.sort(np.abs(move), axis=0)[-PATHS // 5], 0.3 * np.abs(z))
        z, moving = _confined(layout, z, z + moving * np.clip(move, -most, most), moving)
        now += step
        times.append(now)
        places.append(z)
    return _Paths(np.array(times), np.array(places))


def _linearised(layout: Layout, z: Array, t: float) -> tuple[Array, Array, Array]:
    steps = (
        1e-7
        * (np.abs(z) + np.abs(layout.centre) + z.std(axis=0) + 1e-30)
        * np.where(z > layout.centre, -1, 1)
    )
    drifts, diffusivities = layout.coefficients(z + np.array([[[0, 0]], [[1, 0]], [[0, 1]]]) * steps, t)
    if not (np.isfinite(drifts[0, :PATHS]).all() and (diffusivities[0, :PATHS, [0, 1], [0, 1]] >= 0).all()):
        layout.checked(z[:PATHS], t)
    jacobian = np.moveaxis(drifts[1:] - drifts[0], 0, -1) / steps[:, None, :]
    found = [np.where(np.isfinite(values), values, 0.0) for values in (drifts[0], diffusivities[0], jacobian)]
    return found[0], found[1], found[2]


def _rates(jacobian: Array, diffusivity: Array, layout: Layout) -> tuple[float, float, float]:
    """Typical rates of turning or growth, of the fastest change, and of the slowest."""
    middle = (jacobian[:, 0, 0] + jacobian[:, 1, 1]) / 2
    half = np.sqrt(
        ((jacobian[:, 0, 0] - middle) ** 2 + jacobian[:, 0, 1] * jacobian[:, 1, 0]).astype(complex)
    )
    gaps = np.abs(layout.box - layout.centre[:, None]).min(axis=1)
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


def _confined(layout: Layout, before: Array, after: Array, moving: Array) -> tuple[Array, Array]:
    after, moving = np.where(np.abs(after) < 1e100, after, before), moving.copy()
    for k, (low, high) in enumerate(layout.bounds):
        x = after[:, k]
        if low.kind == "periodic":
            x[:] = low.position + (x - low.position) % (high.position - low.position)
        for sign, bound in ((1, low), (-1, high)):
            if math.isinf(bound.position):
                continue
            depth, earlier = sign * (x - bound.position), sign * (before[:, k] - bound.position)
            if bound.kind in ("absorbing", "outflow"):
                moving[depth <= 0, slice(None) if bound.stop else k] = False
            floor = {"remote": 0.3 * earlier, "closed": -depth}.get(bound.kind, 0.0)
            x[:] = np.where(depth < floor, bound.position + sign * floor, x)
        np.clip(x, low.position, high.position, out=x)
    return after, moving


def _slant(layout: Layout, outlook: MeshRequirements, paths: _Paths) -> float:
    """The shear that takes a lasting correlation out of a cloud in the whole plane, or 0."""
    if np.isfinite(layout.box).any():
        return 0.0
    late = paths.places[paths.times >= min(outlook.first, paths.times[-1]) / 2, :PATHS]
    late = late - late.mean(axis=1, keepdims=True)
    (xx, xy), (_, yy) = np.einsum("tni,tnj->ijt", late, late)
    slope = float(np.mean(xy / xx))
    left = (yy - 2 * slope * xy + slope**2 * xx) / yy
    return slope if left.max() < 0.5 and left.min() > 1e-12 else 0.0


def _warped(bounds: tuple[Bound, Bound], x: Array) -> Array:
    """A coordinate in which a remote side is infinitely far."""
    near = [
        (sign, b.position)
        for sign, b in zip((1, -1), bounds, strict=True)
        if b.kind == "remote" and math.isfinite(b.position)
    ]
    return np.asarray(sum(sign * np.log(np.abs(x - end) + 1e-300) for sign, end in near)) if near else x


def _span(layout: Layout, outlook: MeshRequirements, paths: _Paths, k: int) -> Span:
    bounds = layout.bounds[k]
    x = _extent(bounds, outlook, paths, k)
    warped = _warped(bounds, x)
    middles, densities = (warped[1:] + warped[:-1]) / 2, np.zeros(len(x) - 1)
    means, spreads, widths = _shapes(layout, paths, k)
    sound = widths > 1e-7 * spreads
    first = min(0.6 * min(outlook.first, paths.times[-1] / 2), _first_landing(layout, paths))
    settled = sound & (paths.times >= first)
    if settled.any():
        # What is finer than the first output dies out before it, so the mesh need not hold it.
        widths = np.where(settled, widths, np.fmax(widths, widths[settled][0]))
        spreads, shown = np.fmax(spreads, widths), settled | (np.isfinite(means) & (outlook.last < math.inf))
        tails = np.maximum(np.abs(middles - means[shown, None]) / spreads[shown, None] - 2.5, 0)
        # A rare way out runs through the tails of the law that has settled, so they stay resolved.
        lasting = (paths.times[shown, None] > paths.times[-1] / 2) & (outlook.last == math.inf)
        growth = 1 + np.where(lasting, np.minimum(0.1 * tails, 1), 0.3 * tails)
        densities = (1 / (outlook.coarseness * widths[shown, None] * growth)).max(axis=0)
    elif not np.isin(paths.places[-1, :PATHS, k], layout.box[k]).mean() > 0.9:
        raise SolverError(
            f"The law of {', '.join(layout.model.variables)} lies on a curve, so it has no density: the noise "
            "does not reach both variables. Write the model in one variable, or use simulate."
        )
    if not np.array_equal(warped, x):
        densities = np.maximum(densities, 1 / 1.3)
    counts = np.maximum(densities * np.diff(warped), 3 * np.diff(x) / (x[-1] - x[0]))
    if outlook.last < math.inf:
        require_slow(layout, float(counts.sum()), 10 * _MOST_ELEMENTS)
    counts *= min(1.0, _MOST_ELEMENTS / counts.sum())
    return Span(x, pins(layout, k, x, outlook.pins[k], outlook.samples[0]), bounds).spaced(x, counts)


def _first_landing(layout: Layout, paths: _Paths) -> float:
    """When paths begin to be absorbed. What lands on a side keeps the detail that it had then."""
    kinds = np.array([[bound.kind in ("absorbing", "outflow") for bound in pair] for pair in layout.bounds])
    landed = ((paths.places[:, :PATHS, :, None] == layout.box) & kinds).any(axis=(2, 3)).mean(axis=1)
    return float(paths.times[landed > landed[0] + 0.01].min(initial=math.inf))


def _extent(bounds: tuple[Bound, Bound], outlook: MeshRequirements, paths: _Paths, k: int) -> Array:
    """Samples from end to end of the mesh."""
    ordered = np.sort(paths.places[:, :, k], axis=1)
    ends = np.array(
        [min(ordered[:, 1].min(), outlook.ranges[k, 0]), max(ordered[:, -2].max(), outlook.ranges[k, 1])]
    )
    length = (ends[1] - ends[0]) or 1e-3 * (abs(ends[0]) or 1.0)
    parts = []
    for side, bound in enumerate(bounds):
        sign, gap = 2 * side - 1, abs(bound.position - ends[side])
        always = bound.kind == "periodic" or (
            bound.kind in ("absorbing", "outflow") and outlook.last == math.inf
        )
        if bound.kind != "remote" and (always or gap < 0.15 * length):
            ends[side] = bound.position
        else:
            ends[side] += sign * min(0.05 * length, gap / 3)
        if bound.kind == "remote" and math.isfinite(gap):
            nearest = max(abs(bound.position - ends[side]), 1e-12 * abs(bound.position), 1e-30 * length)
            ends[side] = bound.position - sign * nearest
            parts.append(bound.position - sign * np.geomspace(nearest, nearest + length, 200))
    x = np.unique(
        np.concatenate(
            [np.linspace(ends[0], ends[1], 400), np.quantile(ordered[:, ::8], np.linspace(0, 1, 100)), *parts]
        )
    )
    return np.asarray(x[(x >= ends[0]) & (x <= ends[1])])


def _shapes(layout: Layout, paths: _Paths, k: int) -> tuple[Array, Array, Array]:
    """At each time: the mean of a warped coordinate, its deviation, and its deviation given the other."""
    own, other = (_warped(layout.bounds[j], paths.places[:, :PATHS, j]) for j in (k, 1 - k))
    free = ~np.isin(paths.places[:, :PATHS, k], layout.box[k])
    weights = free / np.where(free.sum(axis=1) >= 20, free.sum(axis=1), np.nan)[:, None]
    means = (own * weights).sum(axis=1)
    own, other = own - means[:, None], other - (other * weights).sum(axis=1, keepdims=True)
    variance, shared, rival = (
        (a * b * weights).sum(axis=1) for a, b in ((own, own), (own, other), (other, other))
    )
    variance = np.where(variance > 1e-24 * means**2, variance, 0.0)
    explained = np.where(rival > 0, shared**2 / rival, 0.0)
    return means, np.sqrt(variance), np.sqrt(np.maximum(variance - explained, 0))
