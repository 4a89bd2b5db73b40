"""A first mesh for one variable, from how far the mass can go and how narrow it gets.

The probability of reaching x by the time T is about exp(-S), where S is the least action of a path that does so:
S = max over E of ∫ (√(b² + 4 E D) - b) / 2D dx - E T. In the long run it is the potential, -∫ b/D dx.
"""

import math
import statistics
from functools import reduce
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array, distinct_values
from kolmogorov.discretization.elements.breakpoints import find_breakpoints
from kolmogorov.discretization.elements.domain import INWARD, OUTWARD, SIDES, Domain
from kolmogorov.discretization.elements.features import revealing
from kolmogorov.discretization.elements.mesh import Mesh, Partition, refuse_long_travel
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.discretization.elements.sampling import LOG_STEPS, outward
from kolmogorov.discretization.elements.wells import span_of_wells
from kolmogorov.errors import SolverError

# These numbers only place the first elements. The refinement corrects them, so a poor one costs time alone.

# The mesh ends where the action passes -log(tol) by the first margin, or the density falls by both.
_ACTION_MARGIN = 6
_DENSITY_MARGIN = 3
# The values of E that are tried, in units of that action over the time.
_ENERGIES = np.geomspace(1e-2, 1e5, 16)[:, None]
# A wait gives one try at a barrier in each time of relaxation, judged on its last samples. So many e-folds of tries
# are covered by the margin, and no wait makes up for more than the last number.
_BARRIER_SAMPLES = 5
_COVERED_TRIES = 4
_MOST_LOG_TRIES = 70
# A start of width w spreads its tails about as noise of this share of w²/T would.
_START_SPREAD = 1e-3
_LEAST_DIFFUSIVITY = 1e-300
_NOISY = 1e-200

_DECADES = 10.0 ** np.arange(-100, 101)
_SAMPLES = np.linspace(0, 1, 161)
# A start below this share of the natural length of the problem gives it no scale.
_NEXT_TO_NOTHING = 1e-6
# Coefficients that fail within this many decades of 1 are the model's fault; farther out, they overflow.
_ORDINARY = 1e100
# Samples are dropped within these shares of the scale from the start, and from a face that the mesh reaches.
_NEAR_START = 1e-4
_NEAR_FACE = 1e-6
# With fewer samples than this the start cannot move, and gets a mesh of this share of the unit around it.
_FEWEST_SAMPLES = 10
_STILL_SHARE = 1e-3
# Where the density does not fall off, the mesh ends so many e-folds out, or after the last valley this deep.
_OPEN_LOG_STEPS = 3.0
_VALLEY_DEPTH = 2
_MOST_ZOOMS = 8

# The elements over time and in the long run. A path that needs this many times more is refused.
_MOST_ELEMENTS = 600
_MOST_IN_LONG_RUN = 3000
_HOPELESS = 10
_FEWEST_ELEMENTS = 3
# A mesh that ends within so many of its lengths from a face is extended to it, by at most so many elements.
_NEAR_LENGTHS = 2
_ALL_THE_WAY = 100
# A point start needs room upstream if it lies within this share of an element from the end of a mesh of over so many.
_RIPPLE_ROOM = 0.8
_LEAST_WITH_RIPPLES = 8
# Paths part quickly where their distance grows by more than so many e-folds.
_PARTING = 2
# Mass has passed where a well has squeezed for so many e-folds, and its bottom is over so many widths away. The
# width there is this share of the distance to the bottom.
_SQUEEZED = 100
_FAR_FROM_BOTTOM = 10
_PASSING_SHARE = 0.1
# A start has a heavy tail if its range is this many of its widths. Beyond so many, a width is this share of the way.
_HEAVY_TAILED = 1000
_BULK_WIDTHS = 10
_TAIL_WIDTH_SHARE = 0.3
# After so many times of relaxation mass may creep over a barrier, and a width spans at most so many e-folds.
_CREEPING = 1e4
_MOST_E_FOLDS = 2.5
# However flat the density, the distance from the start (plus so many of its widths) or from a remote face counts
# as so many widths.
_CORE_WIDTHS = 4
_WIDTHS_PER_DISTANCE = 1.6


class _Ray(NamedTuple):
    """Samples from a point toward one side, as far as the coefficients are sound. `drift` points that way."""

    x: Array
    drift: Array
    diffusivity: Array
    fault: float | None


def first_mesh(domain: Domain, needs: MeshRequirements) -> Mesh:
    """Return elements that are wide enough to be cheap, and likely to meet the tolerance."""
    level = _ACTION_MARGIN - math.log(needs.tol)
    with np.errstate(all="ignore"):
        unit = _unit(domain, needs)
        rays = _rays(domain, needs, unit)
        _require_noise(domain, needs, rays)
        if needs.long_run:
            ends = _long_run_ends(domain, rays, level)
        else:
            ends = [_end(ray, needs, level) for ray in rays]
        for ray, end in zip(rays, ends, strict=True):
            if ray.fault is not None and end == ray.x[-1]:
                for t in needs.times:
                    domain.checked_coefficients(np.array([[ray.fault]]), t)
        x = _samples(domain, unit, rays, ends)
        if needs.long_run:
            x = revealing(domain, 0, _long_run_samples(domain, needs, unit, rays, x, level), needs.times)
        counts = _counts(domain, needs, unit, x)
    if not needs.long_run:
        refuse_long_travel(domain, float(counts.sum()), _HOPELESS * _MOST_ELEMENTS)
    counts *= min(1.0, (_MOST_IN_LONG_RUN if needs.long_run else _MOST_ELEMENTS) / counts.sum())
    breakpoints = find_breakpoints(domain, 0, x, needs.start.atoms[0], needs.times[0])
    partition = Partition(x, breakpoints, domain.faces[0]).equidistributed(counts)
    return Mesh(domain, (_with_room(partition, needs),))


def _require_noise(domain: Domain, needs: MeshRequirements, rays: list[_Ray]) -> None:
    """Refuse a distribution that stays, or becomes, one point. The rays leave out the range of the start itself."""
    if any(ray.diffusivity.any() for ray in rays) or (needs.start.widths[0] and not needs.long_run):
        return
    low, high = needs.start.ranges[0]
    if not (_averaged(domain, needs, low + (high - low) * _SAMPLES, 1.0)[1] > 0).any():
        raise SolverError(
            f"{domain.name(0)} has no noise, so its distribution is one point and has no density. "
            "Use mean_field, or give it noise."
        )


def _with_room(partition: Partition, needs: MeshRequirements) -> Partition:
    """The partition, extended to a face that is near, or else upstream of a point start."""
    length = float(np.ptp(partition.edges))
    for side in filter(partition.is_truncated, SIDES):
        face = partition.faces[side]
        edges = partition.edges[:: INWARD[side]]
        if face.kind != "remote" and abs(face.position - edges[0]) < _NEAR_LENGTHS * length:
            partition = partition.extended(side, _ALL_THE_WAY)
        elif needs.start.atoms[0] and not needs.long_run and len(partition) > _LEAST_WITH_RIPPLES:
            # Upstream in a strong drift the mass needs no room, but the ripples of a point start do.
            room = abs(needs.start.ranges[0, side] - edges[0])
            if room < _RIPPLE_ROOM * abs(edges[2] - edges[1]):
                partition = partition.extended(side, 1 + math.ceil(-math.log10(needs.tol)))
    return partition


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
    return abs(origin) if abs(origin) > _NEXT_TO_NOTHING * natural else natural


def _rays(domain: Domain, needs: MeshRequirements, unit: float) -> list[_Ray]:
    """The samples from each end of the start's range toward the face on that side."""
    faces = domain.box[0].tolist()
    origins = np.clip(needs.start.ranges[0], *faces).tolist()
    lines = [outward(x, face, max(abs(x), unit)) for x, face in zip(origins, faces, strict=True)]
    # One call for both sides costs half as much.
    lengths = [len(line) for line in lines]
    both = _averaged(domain, needs, np.concatenate(lines), np.repeat(OUTWARD, lengths))
    drifts, diffusivities = (np.split(values, lengths[:1]) for values in both)
    rays = []
    for face, x, drift, diffusivity in zip(faces, lines, drifts, diffusivities, strict=True):
        sound = np.isfinite(drift) & (diffusivity >= 0) & (diffusivity < np.inf)
        if not sound[0]:
            # This raises, unless the start is on a face where the coefficients have only a limit.
            domain.checked_coefficients(x[:1, None], needs.times[0])
            drift[0] = diffusivity[0] = 0.0
            sound[0] = True
        count = len(x)
        fault = None
        if not sound.all():
            count = int(sound.argmin())
            if 1 / _ORDINARY < abs(x[count] - (0 if math.isinf(face) else face)) < _ORDINARY:
                fault = float(x[count])
        rays.append(_Ray(x[:count], drift[:count], diffusivity[:count], fault))
    return rays


def _end(ray: _Ray, needs: MeshRequirements, level: float) -> float:
    """The first sample whose action is past `level`."""
    steps = np.abs(ray.x[1:] - ray.x[:-1])
    diffusivity = (ray.diffusivity[1:] + ray.diffusivity[:-1]) / 2 + _LEAST_DIFFUSIVITY
    diffusivity += _START_SPREAD * needs.start.widths[0] ** 2 / needs.last
    slope = np.where(steps > 0, (ray.diffusivity[1:] - ray.diffusivity[:-1]) / steps, 0.0)
    drift = (ray.drift[1:] + ray.drift[:-1] - slope) / 2
    # The integrand is what the drift costs where it opposes, and a rest that is written without cancellation.
    climb = (np.maximum(-drift, 0) / diffusivity * steps).cumsum()
    count = int(climb.searchsorted(level + _MOST_LOG_TRIES)) + 1
    if count > len(climb):
        rest_without_drift = (steps / np.sqrt(diffusivity)).sum() ** 2 / (4 * needs.last)
        if climb[-1:].sum() + rest_without_drift < level:
            return float(ray.x[-1])
    drift = drift[:count]
    diffusivity = diffusivity[:count]
    energies = _ENERGIES * (level / needs.last)
    speeds = np.sqrt(4 * energies * diffusivity + drift**2) + np.abs(drift)
    travel_times = (2 * steps[:count] / speeds).cumsum(axis=1)
    action = climb[:count] + (energies * (travel_times - needs.last)).max(axis=0, initial=0)
    opposed = np.flatnonzero((action < level) & (drift < 0) & (diffusivity > _NOISY))[-_BARRIER_SAMPLES:]
    if opposed.size:
        relaxation_rate = statistics.median((drift[opposed] ** 2 / diffusivity[opposed]).tolist()) / level
        level += max(0.0, min(math.log1p(needs.last * relaxation_rate), _MOST_LOG_TRIES) - _COVERED_TRIES)
    beyond = ~(action < level)
    return float(ray.x[beyond.argmax() + 1] if beyond.any() else ray.x[-1])


def _long_run_ends(domain: Domain, rays: list[_Ray], level: float) -> list[float]:
    """The samples beyond which the speed measure is slight, or from which no path comes back."""
    ends = []
    for ray, face in zip(rays, domain.faces[0], strict=True):
        if face.absorbs or face.kind == "periodic":
            ends.append(float(ray.x[-1]))
            continue
        steps = np.abs(np.diff(ray.x, append=ray.x[-1]))
        noisy = ray.diffusivity > 0
        slopes = np.clip(np.nan_to_num(ray.drift / ray.diffusivity), -1 / _NOISY, 1 / _NOISY) * noisy
        potential = np.concatenate([[0.0], np.cumsum((slopes[1:] + slopes[:-1]) / 2 * steps[:-1])])
        log_masses = np.where(noisy, potential + np.log(steps / ray.diffusivity), -np.inf)
        heavy = np.flatnonzero(log_masses >= log_masses.max() - level - _DENSITY_MARGIN)
        final = len(ray.x) - 1
        last = min(heavy[-1] + 2 if heavy.size else 1, final)
        if last == final and face.kind == "remote":
            last = min(_open_end(potential, log_masses[:-1], level), final)
        ends.append(float(ray.x[last]))
    return ends


def _open_end(potential: Array, log_masses: Array, level: float) -> int:
    """Where to end if the mass does not fall off. The solver extends the mesh, and sees if the answer settles."""
    gone = potential - np.minimum.accumulate(potential) > level
    if gone.any():
        return int(gone.argmax())
    valleys = np.flatnonzero(log_masses < np.maximum.accumulate(log_masses) - _VALLEY_DEPTH)
    return int(max([np.searchsorted(LOG_STEPS, _OPEN_LOG_STEPS), *(valleys[-1:] + 2)]))


def _samples(domain: Domain, unit: float, rays: list[_Ray], ends: list[float]) -> Array:
    """Sorted points from end to end of the mesh: evenly spaced, and those of the rays."""
    low, high = ends
    parts = [low + (high - low) * _SAMPLES[1:-1]]
    for ray, end, face in zip(rays, ends, domain.faces[0], strict=True):
        reached = face.kind != "remote" and end == ray.x[-1] and ray.fault is None
        scale = min(high - low, max(abs(domain.centre[0]), unit))
        own = ray.x[(ray.x >= low) & (ray.x <= high) & (np.abs(ray.x - ray.x[0]) > _NEAR_START * scale)]
        if reached:
            own = own[np.abs(own - face.position) > _NEAR_FACE * scale]
        parts += [own, np.array([face.position if reached else end])]
    x = distinct_values(np.concatenate(parts))
    if len(x) < _FEWEST_SAMPLES:
        size = _STILL_SHARE * unit
        return np.unique(np.clip(low + size * (2 * _SAMPLES - 1), *domain.box[0]))
    return x


def _long_run_samples(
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
    return kept if (ends == kept[[0, -1]]).all() else _samples(domain, unit, rays, ends.tolist())


def _zoomed(domain: Domain, needs: MeshRequirements, x: Array, level: float) -> Array:
    """The samples that hold the steady state, which may be narrow and far from the start."""
    for _ in range(_MOST_ZOOMS):
        steps = np.diff(x)
        drift, diffusivity = _averaged(domain, needs, x[:-1] + steps / 2, 1.0)
        rises = drift / diffusivity * steps
        if not np.isfinite(rises).all():
            break
        masses = np.cumsum(rises) - rises / 2 + np.log(steps / diffusivity)
        heavy = np.flatnonzero(masses >= masses.max() - level - _DENSITY_MARGIN)
        kept = x[max(heavy[0] - 2, 0) : heavy[-1] + 4]
        if np.ptp(kept) > np.ptp(x) / 2:
            return x if len(kept) < len(_SAMPLES) / 2 else kept
        x = np.union1d(kept, kept[0] + np.ptp(kept) * _SAMPLES[1:-1])
    return x


def _stretched(
    x: Array, drift: Array, diffusivity: Array, growth: Array, start: float, needs: MeshRequirements
) -> Array:
    """Where paths part quickly, the spread that they gained near the start grows with their speed."""
    parting = growth * needs.last > _PARTING
    if not parting.any():
        return np.zeros(len(x))
    speed, spread, rate = (
        np.interp(start, x, values) for values in (np.abs(drift), diffusivity, np.abs(growth))
    )
    width = np.sqrt(2 * spread / (1 / needs.first + 2 * rate))
    return np.where(parting, np.nan_to_num(width * np.abs(drift) / (speed + rate * width) / 2), 0.0)


def _counts(domain: Domain, needs: MeshRequirements, unit: float, x: Array) -> Array:
    """The elements that each interval of the samples needs."""
    middles = (x[1:] + x[:-1]) / 2
    widths = _widths(domain, needs, middles)
    length = x[-1] - x[0]
    centre = domain.centre[0]
    core = np.interp(centre, middles, np.fmax(np.minimum(widths, length), 0))
    if needs.long_run:
        core = min(core, max(abs(centre), unit))
    distances = [np.abs(middles - centre) + _CORE_WIDTHS * core]
    distances += [np.abs(middles - face.position) for face in domain.faces[0] if face.kind == "remote"]
    by_width = np.where(widths > 0, 1 / widths, 0.0)
    by_distance = _WIDTHS_PER_DISTANCE / reduce(np.minimum, distances)
    densities = np.maximum(by_width, by_distance) / needs.coarseness
    return np.asarray(np.maximum(densities, _FEWEST_ELEMENTS / length) * (x[1:] - x[:-1]))


def _widths(domain: Domain, needs: MeshRequirements, middles: Array) -> Array:
    """The least standard deviation that the distribution has at each point, by the linearised drift there."""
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
        passing = (needs.first * squeeze > _SQUEEZED) & (np.abs(drift) > _FAR_FROM_BOTTOM * squeeze * widths)
        widths = np.where(passing, _PASSING_SHARE * np.abs(drift) / squeeze, widths)
        spread = needs.start.widths[0]
        if np.ptp(needs.start.ranges[0]) > _HEAVY_TAILED * spread > 0:
            # A heavy tail varies on the scale of its distance, wherever the drift takes it.
            beyond_bulk = np.abs(middles - domain.centre[0]) - _BULK_WIDTHS * spread
            widths = np.maximum(widths, _TAIL_WIDTH_SHARE * beyond_bulk)
    # Mass that creeps over a barrier needs the density on it right relative to its size.
    barrier = ((drift[:-1] < 0) & (drift[1:] > 0)).any() or any(
        b.kind == "absorbing" for b in domain.faces[0]
    )
    if needs.long_run or (barrier and needs.last * squeeze.max() > _CREEPING):
        widths = np.fmin(widths, _MOST_E_FOLDS * diffusivity / np.abs(drift))
    return np.asarray(widths)
