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
from kolmogorov.discretization.elements.breakpoints import find_breakpoints
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.features import revealing
from kolmogorov.discretization.elements.mesh import Mesh, Partition, refuse_long_travel
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.discretization.elements.sampling import LOG_STEPS, outward
from kolmogorov.discretization.elements.wells import span_of_wells
from kolmogorov.errors import SolverError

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


def first_mesh(domain: Domain, needs: MeshRequirements) -> Mesh:
    """Return elements that are wide enough to be cheap, and likely to meet the tolerance."""
    level = -math.log(needs.tol) + 6
    with np.errstate(all="ignore"):
        unit = _unit(domain, needs)
        rays = _rays(domain, needs, unit)
        if not any(ray.diffusivity.any() for ray in rays) and not needs.start.widths[0] * (
            not needs.long_run
        ):
            raise SolverError(
                f"{domain.name(0)} has no noise, so its law is one point and has no density. "
                "Use mean_field, or give it noise."
            )
        lasting = needs.long_run
        ends = _lasting_ends(domain, needs, rays, level) if lasting else [_end(r, needs, level) for r in rays]
        for ray, end in zip(rays, ends, strict=True):
            if ray.fault is not None and end == ray.x[-1]:
                for t in needs.times:
                    domain.checked_coefficients(np.array([[ray.fault]]), t)
        x = _samples(domain, needs, unit, rays, ends)
        if lasting:
            x = revealing(domain, 0, _lasting_samples(domain, needs, unit, rays, x, level), needs.times)
        counts = _counts(domain, needs, unit, x)
    if not lasting:
        refuse_long_travel(domain, float(counts.sum()), 10 * _MOST_ELEMENTS)
    counts *= min(1.0, (_MOST_LASTING if lasting else _MOST_ELEMENTS) / counts.sum())
    span = Partition(
        x, find_breakpoints(domain, 0, x, needs.start.atoms[0], needs.times[0]), domain.faces[0]
    ).equidistributed(counts)
    for side, face in enumerate(span.faces):
        near = abs(face.position - x[-side]) < 2 * (x[-1] - x[0])
        if span.is_truncated(side) and face.kind != "remote" and near:
            span = span.extended(side, 100)
        elif span.is_truncated(side) and needs.start.atoms[0] and not lasting and len(span) > 8:
            # Upstream in a strong drift the mass needs no room, but the ripples of a point start do.
            edges = span.edges[:: 1 - 2 * side]
            if abs(needs.start.ranges[0, side] - edges[0]) < 0.8 * abs(edges[2] - edges[1]):
                span = span.extended(side, 1 + math.ceil(-math.log10(needs.tol)))
    return Mesh(domain, (span,))


def _averaged(domain: Domain, needs: MeshRequirements, x: Array, sign: Array | float) -> tuple[Array, Array]:
    """The drift along `sign` and the diffusivity. Over time, only what carries mass that way counts."""
    found = [domain.coefficients(x[:, None], t) for t in needs.times]
    if len(found) == 1:
        return sign * found[0][0][:, 0], found[0][1][:, 0, 0]
    drifts = sign * np.array([drift[:, 0] for drift, _ in found])
    drift = needs.time_shares @ np.maximum(drifts, 0) + np.minimum(drifts.max(axis=0), 0)
    return drift, needs.time_shares @ np.array([diffusivity[:, 0, 0] for _, diffusivity in found])


def _unit(domain: Domain, needs: MeshRequirements) -> float:
    """A length that is typical of the problem: the size of the start, unless that is 0 or next to nothing."""
    origin = float(needs.start.draws[0, 0])
    x = origin + np.outer([-1.0, 1.0], _DECADES)
    drift, diffusivity = (values.reshape(x.shape) for values in _averaged(domain, needs, x.ravel(), 1.0))
    inside = (x > domain.box[0, 0]) & (x < domain.box[0, 1])
    # The distances at which drift overtakes diffusion, at which diffusion falls short in time, and of the sides.
    passed = np.concatenate([np.abs(drift) * _DECADES > diffusivity, diffusivity * needs.last < _DECADES**2])
    turned = (passed[:, 1:] & ~passed[:, :-1] & np.tile(inside[:, 1:], (2, 1))).any(axis=0)
    sides = np.abs(domain.box[0] - origin)
    lengths = np.r_[_DECADES[1:][turned], sides[sides > 0]]
    natural = float(lengths.min(initial=math.inf))
    if natural == math.inf:
        return abs(origin) or 1.0
    return abs(origin) if abs(origin) > 1e-6 * natural else natural


def _rays(domain: Domain, needs: MeshRequirements, unit: float) -> list[_Ray]:
    low, high = bounds = [face.position for face in domain.faces[0]]
    lines = [
        outward(min(max(x, low), high), end, max(abs(x), unit))
        for x, end in zip(needs.start.ranges[0].tolist(), bounds, strict=True)
    ]
    x, middle = np.concatenate(lines), len(lines[0])
    drift, diffusivity = _averaged(domain, needs, x, np.repeat([-1.0, 1.0], [middle, len(x) - middle]))
    sound = np.isfinite(drift) & (diffusivity >= 0) & (diffusivity < np.inf)
    rays = []
    for face, begin, end in zip(bounds, (0, middle), (middle, len(x)), strict=True):
        if not sound[begin]:
            domain.checked_coefficients(x[begin : begin + 1, None], needs.times[0])
            drift[begin], diffusivity[begin], sound[begin] = 0.0, 0.0, True
        fault, first = None, begin + int(sound[begin:end].argmin())
        if not sound[first]:
            ordinary = 1e-100 < abs(x[first] - (0 if math.isinf(face) else face)) < 1e100
            end, fault = first, float(x[first]) if ordinary else None
        rays.append(_Ray(x[begin:end], drift[begin:end], diffusivity[begin:end], fault))
    return rays


def _end(ray: _Ray, needs: MeshRequirements, level: float) -> float:
    """The first sample whose action is past `level`."""
    steps = np.abs(ray.x[1:] - ray.x[:-1])
    spread = (
        (ray.diffusivity[1:] + ray.diffusivity[:-1]) / 2
        + 1e-300
        + 1e-3 * needs.start.widths[0] ** 2 / needs.last
    )
    slope = np.where(steps > 0, (ray.diffusivity[1:] - ray.diffusivity[:-1]) / steps, 0.0)
    drift, energies = (ray.drift[1:] + ray.drift[:-1] - slope) / 2, _ENERGIES * (level / needs.last)
    # The integrand is what the drift costs where it opposes, and a rest that is written without cancellation.
    climb = (np.maximum(-drift, 0) / spread * steps).cumsum()
    count = int(climb.searchsorted(level + 70)) + 1  # No wait makes up for more.
    if (
        count > len(climb)
        and climb[-1:].sum() + (steps / np.sqrt(spread)).sum() ** 2 / (4 * needs.last) < level
    ):
        return float(ray.x[-1])  # The rest is at most what it would be without drift.
    drift, spread, steps = drift[:count], spread[:count], steps[:count]
    costs = 4 * energies * spread
    costs += drift**2
    np.sqrt(costs, out=costs)
    costs += np.abs(drift)
    np.divide(2 * steps, costs, out=costs)
    costs[:, :1] -= needs.last
    costs.cumsum(axis=1, out=costs)
    costs *= energies
    action = costs.max(axis=0, initial=0)
    action += climb[:count]
    held = (action < level) & (drift < 0) & (spread > 1e-200)
    if (top := held.nonzero()[0][-5:]).size:
        # A long wait gives many tries at a barrier.
        tries = needs.last * statistics.median((drift[top] ** 2 / spread[top]).tolist()) / level
        level += max(0.0, math.log1p(min(tries, 1e30)) - 4)
    beyond = ~(action < level)
    return float(ray.x[beyond.argmax() + 1] if beyond.any() else ray.x[-1])


def _lasting_ends(domain: Domain, needs: MeshRequirements, rays: list[_Ray], level: float) -> list[float]:
    """The samples beyond which the speed measure is slight, or from which no path comes back."""
    absorbs = [face.kind in ("absorbing", "outflow", "periodic") for face in domain.faces[0]]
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
        elif last == len(mass) - 1 and domain.faces[0][side].kind == "remote":
            # The mass does not fall off. The solver will extend the mesh, and see whether the answer settles.
            gone = potentials[side] - np.minimum.accumulate(potentials[side]) > level
            near = min(last, int(np.searchsorted(LOG_STEPS, 3.0)))
            valley = np.flatnonzero(mass[:-1] < np.maximum.accumulate(mass[:-1]) - 2)
            last = int(gone.argmax()) if gone.any() else min(max([near, *(valley[-1:] + 2)]), last)
        ends.append(float(ray.x[last]))
    return ends


def _samples(
    domain: Domain, needs: MeshRequirements, unit: float, rays: list[_Ray], ends: list[float]
) -> Array:
    low, high = ends
    parts = [low + (high - low) * _SAMPLES[1:-1]]
    for ray, end, face in zip(rays, ends, domain.faces[0], strict=True):
        reached = face.kind != "remote" and end == ray.x[-1] and ray.fault is None
        scale = min(high - low, max(abs(domain.centre[0]), unit))
        own = ray.x[(ray.x >= low) & (ray.x <= high) & (np.abs(ray.x - ray.x[0]) > 1e-4 * scale)]
        if reached:
            own = own[np.abs(own - face.position) > 1e-6 * scale]
        parts += [own, np.array([face.position if reached else end])]
    x = distinct_values(np.concatenate(parts))
    if len(x) < 10:
        # A start that cannot move: any small mesh around it will do.
        size = 1e-3 * unit
        return np.unique(np.clip(low + size * (2 * _SAMPLES - 1), *domain.box[0]))
    return x


def _lasting_samples(
    domain: Domain, needs: MeshRequirements, unit: float, rays: list[_Ray], x: Array, level: float
) -> Array:
    """The samples `x`, less what the long run leaves for good, and widened to every well that matters to it."""
    closed = all(face.kind in ("no-flux", "remote") for face in domain.faces[0])
    kept = _zoomed(domain, needs, x, level) if closed and not needs.start.atoms[0] else x
    lines = [
        outward(float(domain.centre[0]), face.position)
        for face in domain.faces[0]
        if face.kind in ("no-flux", "remote")
    ]
    ends = span_of_wells(domain, lines, (kept[0], kept[-1]), level)
    return kept if (ends == kept[[0, -1]]).all() else _samples(domain, needs, unit, rays, ends.tolist())


def _zoomed(domain: Domain, needs: MeshRequirements, x: Array, level: float) -> Array:
    """The samples that hold the stationary law, which may be narrow and far from the start."""
    for _ in range(8):
        steps = np.diff(x)
        drift, diffusivity = _averaged(domain, needs, x[:-1] + steps / 2, 1.0)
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
    x: Array, drift: Array, diffusivity: Array, growth: Array, start: float, needs: MeshRequirements
) -> Array:
    """Where paths part quickly, the spread that they gained near the start grows with their speed."""
    parting = growth * needs.last > 2
    if not parting.any():
        return np.zeros(len(x))
    speed, spread, rate = (
        np.interp(start, x, values) for values in (np.abs(drift), diffusivity, np.abs(growth))
    )
    width = np.sqrt(2 * spread / (1 / needs.first + 2 * rate))
    return np.where(parting, np.nan_to_num(width * np.abs(drift) / (speed + rate * width) / 2), 0.0)


def _counts(domain: Domain, needs: MeshRequirements, unit: float, x: Array) -> Array:
    """The elements that each interval of the samples needs."""
    middles, steps = (x[1:] + x[:-1]) / 2, x[1:] - x[:-1]
    drift, diffusivity = _averaged(domain, needs, middles, 1.0)
    slopes = (drift[1:] - drift[:-1]) / (middles[1:] - middles[:-1])
    slopes = np.interp(middles, (middles[1:] + middles[:-1]) / 2, slopes)
    squeeze = np.abs(slopes) if needs.long_run else -slopes
    variance = 2 * diffusivity / (1 / needs.first + 2 * np.maximum(squeeze, 0))
    if not needs.long_run:
        variance = (
            variance + needs.start.widths[0] ** 2 * np.exp(-2 * np.maximum(squeeze, 0) * needs.first) / 4
        )
    widths = np.sqrt(variance)
    if not needs.long_run:
        widths = np.maximum(
            widths, _stretched(middles, drift, diffusivity, -squeeze, domain.centre[0], needs)
        )
        # Far from the bottom of a steep well, mass passes early, and the well squeezes out what was wrong.
        passing = (needs.first * squeeze > 100) & (np.abs(drift) > 10 * squeeze * widths)
        widths = np.where(passing, 0.1 * np.abs(drift) / squeeze, widths)
    # Mass that creeps over a barrier needs the density on it right relative to its size.
    barrier = ((drift[:-1] < 0) & (drift[1:] > 0)).any() or any(
        b.kind == "absorbing" for b in domain.faces[0]
    )
    if needs.long_run or (barrier and needs.last * squeeze.max() > 1e4):
        widths = np.fmin(widths, 2.5 * diffusivity / np.abs(drift))
    densities = np.where(widths > 0, 1 / (needs.coarseness * widths), 0.0)
    core = np.interp(domain.centre[0], middles, np.fmax(np.minimum(widths, x[-1] - x[0]), 0))
    if needs.long_run:
        core = min(core, max(abs(domain.centre[0]), unit))
    scales = [np.abs(middles - domain.centre[0]) + 4 * core]
    scales += [np.abs(middles - face.position) for face in domain.faces[0] if face.kind == "remote"]
    densities = np.maximum(densities, 1.6 / needs.coarseness / reduce(np.minimum, scales))
    return np.asarray(np.maximum(densities, 3 / (x[-1] - x[0])) * steps)
