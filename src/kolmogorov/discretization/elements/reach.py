"""A first mesh for one variable, from how far the mass can go and how narrow it gets.

The chance of reaching x by the time T is about exp(-S), where S is the least action of a path that does so:
S = max over E of ∫ (√(b² + 4 E D) - b) / 2D dx - E T. In the long run it is the potential, -∫ b/D dx.
"""

import math
import statistics
from functools import reduce
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array, distinct_values
from kolmogorov.discretization.elements.breakpoints import pins
from kolmogorov.discretization.elements.features import revealing
from kolmogorov.discretization.elements.layout import Layout
from kolmogorov.discretization.elements.mesh import Mesh, Span, require_slow
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.discretization.elements.wells import span_of_wells
from kolmogorov.errors import SolverError

_STEPS = np.r_[
    0.0, np.geomspace(1e-12, 1e-4, 60)[:-1], np.geomspace(1e-4, 1, 80), np.geomspace(1, 300, 120)[1:]
]
_AWAY, _TOWARD = np.expm1(_STEPS), np.exp(-_STEPS[1:])
# Neighbours differ by a factor of about 1.6, over which Gauss's rule integrates any power.
_EVERY_SCALE = np.geomspace(1e-120, 1e130, 1251)
_EVERY_SHARE = np.exp(-np.r_[_STEPS[(_STEPS > 0) & (_STEPS < 5)], np.arange(5, 300, 0.45)])
_DECADES = 10.0 ** np.arange(-100, 101)
_ENERGIES = np.geomspace(1e-2, 1e5, 16)[:, None]
_SAMPLES = np.linspace(0, 1, 161)
_MOST_ELEMENTS, _MOST_LASTING = 600, 3000


class _Ray(NamedTuple):
    """Samples from a point toward one side, as far as the coefficients are sound. `drift` points that way."""

    x: Array
    drift: Array
    diffusivity: Array
    fault: float | None


def first_mesh(layout: Layout, outlook: MeshRequirements) -> Mesh:
    """Return elements that are wide enough to be cheap, and likely to meet the tolerance."""
    level = -math.log(outlook.tol) + 6
    with np.errstate(all="ignore"):
        outlook = outlook._replace(unit=_unit(layout, outlook))
        rays = _rays(layout, outlook)
        if not any(ray.diffusivity.any() for ray in rays) and not outlook.widths[0] * (
            outlook.last < math.inf
        ):
            raise SolverError(
                f"{layout.name(0)} has no noise, so its law is one point and has no density. "
                "Use mean_field, or give it noise."
            )
        lasting = outlook.last == math.inf
        ends = (
            _lasting_ends(layout, outlook, rays, level)
            if lasting
            else [_end(r, outlook, level) for r in rays]
        )
        for ray, end in zip(rays, ends, strict=True):
            if ray.fault is not None and end == ray.x[-1]:
                for t in outlook.samples:
                    layout.checked(np.array([[ray.fault]]), t)
        x = _samples(layout, outlook, rays, ends)
        if lasting:
            x = revealing(layout, 0, _lasting_samples(layout, outlook, rays, x, level), outlook.samples)
        counts = _counts(layout, outlook, x)
    if not lasting:
        require_slow(layout, float(counts.sum()), 10 * _MOST_ELEMENTS)
    counts *= min(1.0, (_MOST_LASTING if lasting else _MOST_ELEMENTS) / counts.sum())
    span = Span(x, pins(layout, 0, x, outlook.pins[0], outlook.samples[0]), layout.bounds[0]).spaced(
        x, counts
    )
    for side, bound in enumerate(span.bounds):
        near = abs(bound.position - x[-side]) < 2 * (x[-1] - x[0])
        if span.is_open(side) and bound.kind != "remote" and near:
            span = span.extended(side, 100)
        elif span.is_open(side) and outlook.pins[0] and not lasting and len(span) > 8:
            # Upstream in a strong drift the mass needs no room, but the ripples of a point start do.
            edges = span.edges[:: 1 - 2 * side]
            if abs(outlook.ranges[0, side] - edges[0]) < 0.8 * abs(edges[2] - edges[1]):
                span = span.extended(side, 1 + math.ceil(-math.log10(outlook.tol)))
    return Mesh(layout, (span,))


def _averaged(
    layout: Layout, outlook: MeshRequirements, x: Array, sign: Array | float
) -> tuple[Array, Array]:
    """The drift along `sign` and the diffusivity. Over time, only what carries mass that way counts."""
    found = [layout.coefficients(x[:, None], t) for t in outlook.samples]
    if len(found) == 1:
        return sign * found[0][0][:, 0], found[0][1][:, 0, 0]
    drifts = sign * np.array([drift[:, 0] for drift, _ in found])
    drift = outlook.shares @ np.maximum(drifts, 0) + np.minimum(drifts.max(axis=0), 0)
    return drift, outlook.shares @ np.array([diffusivity[:, 0, 0] for _, diffusivity in found])


def outward(origin: float, bound: float, unit: float | None = None) -> Array:
    """Return samples on every scale from `origin` toward `bound`, short of it.

    They are densest around the distance `unit` if the bound is infinite. Without one, no scale is favoured.
    """
    if unit is None:
        distances = _EVERY_SCALE[1e-13 * abs(origin) < _EVERY_SCALE]
        if math.isinf(bound):
            return np.concatenate([[origin], origin + math.copysign(1.0, bound) * distances])
        return np.concatenate([[origin], bound - _gaps(origin, bound, _EVERY_SHARE)])
    if math.isinf(bound):
        return np.asarray(origin + math.copysign(unit, bound) * _AWAY)
    return np.concatenate([[origin], bound - _gaps(origin, bound, _TOWARD)])


def _gaps(origin: float, bound: float, shares: Array) -> Array:
    gaps = (bound - origin) * shares
    return np.asarray(gaps[np.abs(gaps) > 1e-13 * abs(bound)])


def _unit(layout: Layout, outlook: MeshRequirements) -> float:
    """A length that is typical of the problem: the size of the start, unless that is 0 or next to nothing."""
    origin = float(outlook.cloud[0, 0])
    x = origin + np.outer([-1.0, 1.0], _DECADES)
    drift, diffusivity = (values.reshape(x.shape) for values in _averaged(layout, outlook, x.ravel(), 1.0))
    inside = (x > layout.box[0, 0]) & (x < layout.box[0, 1])
    # The distances at which drift overtakes diffusion, at which diffusion falls short in time, and of the sides.
    passed = np.concatenate(
        [np.abs(drift) * _DECADES > diffusivity, diffusivity * outlook.last < _DECADES**2]
    )
    turned = (passed[:, 1:] & ~passed[:, :-1] & np.tile(inside[:, 1:], (2, 1))).any(axis=0)
    sides = np.abs(layout.box[0] - origin)
    lengths = np.r_[_DECADES[1:][turned], sides[sides > 0]]
    natural = float(lengths.min(initial=math.inf))
    if natural == math.inf:
        return abs(origin) or 1.0
    return abs(origin) if abs(origin) > 1e-6 * natural else natural


def _rays(layout: Layout, outlook: MeshRequirements) -> list[_Ray]:
    low, high = bounds = [bound.position for bound in layout.bounds[0]]
    lines = [
        outward(min(max(x, low), high), end, max(abs(x), outlook.unit))
        for x, end in zip(outlook.ranges[0].tolist(), bounds, strict=True)
    ]
    x, middle = np.concatenate(lines), len(lines[0])
    drift, diffusivity = _averaged(layout, outlook, x, np.repeat([-1.0, 1.0], [middle, len(x) - middle]))
    sound = np.isfinite(drift) & (diffusivity >= 0) & (diffusivity < np.inf)
    rays = []
    for bound, begin, end in zip(bounds, (0, middle), (middle, len(x)), strict=True):
        if not sound[begin]:
            layout.checked(x[begin : begin + 1, None], outlook.samples[0])
            drift[begin], diffusivity[begin], sound[begin] = 0.0, 0.0, True
        fault, first = None, begin + int(sound[begin:end].argmin())
        if not sound[first]:
            ordinary = 1e-100 < abs(x[first] - (0 if math.isinf(bound) else bound)) < 1e100
            end, fault = first, float(x[first]) if ordinary else None
        rays.append(_Ray(x[begin:end], drift[begin:end], diffusivity[begin:end], fault))
    return rays


def _end(ray: _Ray, outlook: MeshRequirements, level: float) -> float:
    """The first sample whose action is past `level`."""
    steps = np.abs(ray.x[1:] - ray.x[:-1])
    spread = (
        (ray.diffusivity[1:] + ray.diffusivity[:-1]) / 2
        + 1e-300
        + 1e-3 * outlook.widths[0] ** 2 / outlook.last
    )
    slope = np.where(steps > 0, (ray.diffusivity[1:] - ray.diffusivity[:-1]) / steps, 0.0)
    drift, energies = (ray.drift[1:] + ray.drift[:-1] - slope) / 2, _ENERGIES * (level / outlook.last)
    # The integrand is what the drift costs where it opposes, and a rest that is written without cancellation.
    climb = (np.maximum(-drift, 0) / spread * steps).cumsum()
    count = int(climb.searchsorted(level + 70)) + 1  # No wait makes up for more.
    if (
        count > len(climb)
        and climb[-1:].sum() + (steps / np.sqrt(spread)).sum() ** 2 / (4 * outlook.last) < level
    ):
        return float(ray.x[-1])  # The rest is at most what it would be without drift.
    drift, spread, steps = drift[:count], spread[:count], steps[:count]
    costs = 4 * energies * spread
    costs += drift**2
    np.sqrt(costs, out=costs)
    costs += np.abs(drift)
    np.divide(2 * steps, costs, out=costs)
    costs[:, :1] -= outlook.last
    costs.cumsum(axis=1, out=costs)
    costs *= energies
    action = costs.max(axis=0, initial=0)
    action += climb[:count]
    held = (action < level) & (drift < 0) & (spread > 1e-200)
    if (top := held.nonzero()[0][-5:]).size:
        # A long wait gives many tries at a barrier.
        tries = outlook.last * statistics.median((drift[top] ** 2 / spread[top]).tolist()) / level
        level += max(0.0, math.log1p(min(tries, 1e30)) - 4)
    beyond = ~(action < level)
    return float(ray.x[beyond.argmax() + 1] if beyond.any() else ray.x[-1])


def _lasting_ends(layout: Layout, outlook: MeshRequirements, rays: list[_Ray], level: float) -> list[float]:
    """The samples beyond which the speed measure is slight, or from which no path comes back."""
    absorbs = [bound.kind in ("absorbing", "outflow", "periodic") for bound in layout.bounds[0]]
    potentials, masses = [], []
    for ray in rays:
        steps = np.abs(np.diff(ray.x, append=ray.x[-1]))
        pushes = np.clip(np.nan_to_num(ray.drift / ray.diffusivity), -1e200, 1e200) * (ray.diffusivity > 0)
        potentials.append(np.concatenate([[0.0], np.cumsum((pushes[1:] + pushes[:-1]) / 2 * steps[:-1])]))
        masses.append(
            np.where(ray.diffusivity > 0, potentials[-1] + np.log(steps / ray.diffusivity), -np.inf)
        )
    ends = []
    for side, (ray, mass) in enumerate(zip(rays, masses, strict=True)):
        heavy = np.flatnonzero(mass >= mass.max() - level - 3)
        last = min(heavy[-1] + 2, len(mass) - 1) if heavy.size else min(1, len(mass) - 1)
        if absorbs[side]:
            last = len(mass) - 1
        elif last == len(mass) - 1 and layout.bounds[0][side].kind == "remote":
            # The mass does not fall off. The solver will extend the mesh, and see whether the answer settles.
            gone = potentials[side] - np.minimum.accumulate(potentials[side]) > level
            near = min(last, int(np.searchsorted(_STEPS, 3.0)))
            valley = np.flatnonzero(mass[:-1] < np.maximum.accumulate(mass[:-1]) - 2)
            last = int(gone.argmax()) if gone.any() else min(max([near, *(valley[-1:] + 2)]), last)
        ends.append(float(ray.x[last]))
    return ends


def _samples(layout: Layout, outlook: MeshRequirements, rays: list[_Ray], ends: list[float]) -> Array:
    low, high = ends
    parts = [low + (high - low) * _SAMPLES[1:-1]]
    for ray, end, bound in zip(rays, ends, layout.bounds[0], strict=True):
        reached = bound.kind != "remote" and end == ray.x[-1] and ray.fault is None
        scale = min(high - low, max(abs(layout.centre[0]), outlook.unit))
        own = ray.x[(ray.x >= low) & (ray.x <= high) & (np.abs(ray.x - ray.x[0]) > 1e-4 * scale)]
        if reached:
            own = own[np.abs(own - bound.position) > 1e-6 * scale]
        parts += [own, np.array([bound.position if reached else end])]
    x = distinct_values(np.concatenate(parts))
    if len(x) < 10:
        # A start that cannot move: any small mesh around it will do.
        size = 1e-3 * outlook.unit
        return np.unique(np.clip(low + size * (2 * _SAMPLES - 1), *layout.box[0]))
    return x


def _lasting_samples(
    layout: Layout, outlook: MeshRequirements, rays: list[_Ray], x: Array, level: float
) -> Array:
    """The samples `x`, less what the long run leaves for good, and widened to every well that matters to it."""
    closed = all(bound.kind in ("closed", "remote") for bound in layout.bounds[0])
    kept = _zoomed(layout, outlook, x, level) if closed and not outlook.pins[0] else x
    lines = [
        outward(float(layout.centre[0]), bound.position)
        for bound in layout.bounds[0]
        if bound.kind in ("closed", "remote")
    ]
    ends = span_of_wells(layout, lines, (kept[0], kept[-1]), level)
    return kept if (ends == kept[[0, -1]]).all() else _samples(layout, outlook, rays, ends.tolist())


def _zoomed(layout: Layout, outlook: MeshRequirements, x: Array, level: float) -> Array:
    """The samples that hold the stationary law, which may be narrow and far from the start."""
    for _ in range(8):
        steps = np.diff(x)
        drift, diffusivity = _averaged(layout, outlook, x[:-1] + steps / 2, 1.0)
        rises = drift / diffusivity * steps
        if not np.isfinite(rises).all():
            break
        masses = np.cumsum(rises) - rises / 2 + np.log(steps / diffusivity)
        heavy = np.flatnonzero(masses >= masses.max() - level - 3)
        kept = x[max(heavy[0] - 2, 0) : heavy[-1] + 4]
        if np.ptp(kept) > np.ptp(x) / 2:
            return x if len(kept) < len(_SAMPLES) / 2 else kept
        x = np.union1d(kept, kept[0] + np.ptp(kept) * _SAMPLES[1:-1])
    return x


def _stretched(
    x: Array, drift: Array, diffusivity: Array, growth: Array, start: float, outlook: MeshRequirements
) -> Array:
    """Where paths part quickly, the spread that they gained near the start grows with their speed."""
    parting = growth * outlook.last > 2
    if not parting.any():
        return np.zeros(len(x))
    speed, spread, rate = (
        np.interp(start, x, values) for values in (np.abs(drift), diffusivity, np.abs(growth))
    )
    width = np.sqrt(2 * spread / (1 / outlook.first + 2 * rate))
    return np.where(parting, np.nan_to_num(width * np.abs(drift) / (speed + rate * width) / 2), 0.0)


def _counts(layout: Layout, outlook: MeshRequirements, x: Array) -> Array:
    """The elements that each interval of the samples needs."""
    middles, steps = (x[1:] + x[:-1]) / 2, x[1:] - x[:-1]
    drift, diffusivity = _averaged(layout, outlook, middles, 1.0)
    slopes = (drift[1:] - drift[:-1]) / (middles[1:] - middles[:-1])
    slopes = np.interp(middles, (middles[1:] + middles[:-1]) / 2, slopes)
    squeeze = np.abs(slopes) if outlook.last == math.inf else -slopes
    variance = 2 * diffusivity / (1 / outlook.first + 2 * np.maximum(squeeze, 0))
    if outlook.last < math.inf:
        variance = variance + outlook.widths[0] ** 2 * np.exp(-2 * np.maximum(squeeze, 0) * outlook.first) / 4
    widths = np.sqrt(variance)
    if outlook.last < math.inf:
        widths = np.maximum(
            widths, _stretched(middles, drift, diffusivity, -squeeze, layout.centre[0], outlook)
        )
        # Far from the bottom of a steep well, mass passes early, and the well squeezes out what was wrong.
        passing = (outlook.first * squeeze > 100) & (np.abs(drift) > 10 * squeeze * widths)
        widths = np.where(passing, 0.1 * np.abs(drift) / squeeze, widths)
    # Mass that creeps over a barrier needs the density on it right relative to its size.
    barrier = ((drift[:-1] < 0) & (drift[1:] > 0)).any() or any(
        b.kind == "absorbing" for b in layout.bounds[0]
    )
    if outlook.last == math.inf or (barrier and outlook.last * squeeze.max() > 1e4):
        widths = np.fmin(widths, 2.5 * diffusivity / np.abs(drift))
    densities = np.where(widths > 0, 1 / (outlook.coarseness * widths), 0.0)
    core = np.interp(layout.centre[0], middles, np.fmax(np.minimum(widths, x[-1] - x[0]), 0))
    if outlook.last == math.inf:
        core = min(core, max(abs(layout.centre[0]), outlook.unit))
    scales = [np.abs(middles - layout.centre[0]) + 4 * core]
    scales += [np.abs(middles - bound.position) for bound in layout.bounds[0] if bound.kind == "remote"]
    densities = np.maximum(densities, 1.6 / outlook.coarseness / reduce(np.minimum, scales))
    return np.asarray(np.maximum(densities, 3 / (x[-1] - x[0])) * steps)
