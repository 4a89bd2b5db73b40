"""Rough sample paths of two variables, which show where a first mesh is needed.

They follow the trapezoidal rule, linearised: (I - hJ/2) Δz = b h + √(2Dh) ξ. That neither damps a cycle nor blows up
on a fast decay. The paths only place the elements: no answer depends on them beyond its stated error. Their seed is
fixed, so a call repeats exactly. Half of them have their noise magnified, to stand in for the far tails.
"""

import math
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import INWARD, Domain
from kolmogorov.discretization.elements.requirements import MeshRequirements

PATHS = 400
# So many paths reach about this many standard deviations. The magnified ones reach the tail of this share of tol.
_NATURAL_REACH = 2.9
_TAIL_SHARE = 1 / 30

_MOST_STEPS = 600
# In the long run, paths are followed for at least so many steps and so many of their slowest times of relaxation.
_FEWEST_STEPS = 60
_RELAXATIONS = 8
# A step is at most these shares of: the time of turning, the slowest relaxation, and the whole time.
_TURNING_SHARE = 0.2
_SLOWEST_SHARE = 0.3
_WHOLE_SHARE = 1 / 20
# Steps start at these shares of the fastest relaxation and of the first output, and grow to this of the time so far.
_FASTEST_SHARE = 0.1
_FIRST_SHARE = 1 / 30
_ELAPSED_SHARE = 0.15
# Where nothing sets a scale, this is the step, and the fastest rate.
_NO_SCALE = 1e-3
# The step suits most paths. The others move at most so many times the top tenth's move, or this share of their place.
_LARGEST_MOVE = 5
_LARGEST_RELATIVE_MOVE = 0.3
_LEAST_DETERMINANT = 0.3
# A step keeps at least this share of its distance from a face that cannot be reached.
_KEPT_DISTANCE = 0.3
_DIFFERENCE = 1e-7
_FARTHEST = 1e100


class Paths(NamedTuple):
    """`places` is times × 2 PATHS × 2; the first PATHS have the true noise."""

    times: Array
    places: Array

    @property
    def true_places(self) -> Array:
        return self.places[:, :PATHS]


class _Rates(NamedTuple):
    """Rates that are typical of the paths: of turning or growth, of the fastest change, and of the slowest."""

    turning: float
    fastest: float
    slowest: float


def pilot_paths(domain: Domain, needs: MeshRequirements) -> Paths:
    """Return paths from the draws of the start, up to the last output or until they have settled."""
    random = np.random.default_rng(0)
    magnified = math.sqrt(-2 * math.log(_TAIL_SHARE * needs.tol)) / _NATURAL_REACH
    gain = np.repeat([1.0, magnified], PATHS)[:, None]
    z = np.tile(needs.start.draws, (2, 1))
    moving = np.ones(z.shape, bool)
    now = 0.0
    times = [now]
    places = [z]
    while now < needs.last and len(times) < _MOST_STEPS:
        drift, diffusivity, jacobian = _linearised(domain, z, needs.times[0] + now)
        rates = _rates(jacobian[:PATHS], diffusivity[:PATHS], domain)
        settled = now * rates.slowest > _RELAXATIONS or not rates.slowest or not moving[:PATHS].any()
        if needs.long_run and settled and len(times) > _FEWEST_STEPS:
            break
        step = _step(rates, needs, now)
        kick = drift * step + gain * math.sqrt(2 * step) * _shocks(diffusivity, random)
        move = _implicit(jacobian * (step / 2), kick)
        top_tenth = np.sort(np.abs(move), axis=0)[-len(move) // 10]
        largest = np.maximum(_LARGEST_MOVE * top_tenth, _LARGEST_RELATIVE_MOVE * np.abs(z))
        z, moving = _confined(domain, z, z + moving * np.clip(move, -largest, largest), moving)
        now += step
        times.append(now)
        places.append(z)
    return Paths(np.array(times), np.array(places))


def _step(rates: _Rates, needs: MeshRequirements, now: float) -> float:
    first_step = min(_FASTEST_SHARE / rates.fastest, _FIRST_SHARE * needs.first)
    step = min(
        _TURNING_SHARE / rates.turning, _WHOLE_SHARE * needs.last, max(_ELAPSED_SHARE * now, first_step)
    )
    if rates.slowest:
        step = min(step, _SLOWEST_SHARE / rates.slowest)
    return min(step if step < math.inf else _NO_SCALE, needs.last - now)


def _linearised(domain: Domain, z: Array, t: float) -> tuple[Array, Array, Array]:
    """The drift, the diffusivity and the drift's Jacobian, by differences toward the centre. Overflows count as 0."""
    sizes = np.abs(z) + np.abs(domain.centre) + z.std(axis=0) + 1e-30
    steps = _DIFFERENCE * sizes * np.where(z > domain.centre, -1, 1)
    drifts, diffusivities = domain.coefficients(z + np.array([[[0, 0]], [[1, 0]], [[0, 1]]]) * steps, t)
    variances = diffusivities[0, :PATHS, [0, 1], [0, 1]]
    if not (np.isfinite(drifts[0, :PATHS]).all() and (variances >= 0).all()):
        domain.checked_coefficients(z[:PATHS], t)
    jacobian = np.moveaxis(drifts[1:] - drifts[0], 0, -1) / steps[:, None, :]
    return _finite(drifts[0]), _finite(diffusivities[0]), _finite(jacobian)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _rates(jacobian: Array, diffusivity: Array, domain: Domain) -> _Rates:
    # The eigenvalues of each Jacobian are middle ± half.
    middle = (jacobian[:, 0, 0] + jacobian[:, 1, 1]) / 2
    discriminant = (jacobian[:, 0, 0] - middle) ** 2 + jacobian[:, 0, 1] * jacobian[:, 1, 0]
    half = np.sqrt(discriminant.astype(complex))
    to_faces = np.abs(domain.box - domain.centre[:, None]).min(axis=1)
    crossing = (diffusivity[:, [0, 1], [0, 1]] / to_faces**2).max(axis=1)
    # Nearly all paths must turn accurately; for the others, the upper quartile will do.
    turning = np.sort(np.maximum(middle + half.real, np.abs(half.imag)))[PATHS * 19 // 20]
    fastest = np.sort(np.abs(middle) + np.abs(half) + crossing)[PATHS * 3 // 4]
    slowest = np.sort(np.abs(middle + half.real))[PATHS * 3 // 4]
    return _Rates(max(turning, 1e-300), fastest or _NO_SCALE, slowest)


def _shocks(diffusivity: Array, random: np.random.Generator) -> Array:
    """Normal draws with these covariances, by Cholesky's factors."""
    first, second = random.standard_normal((2, len(diffusivity)))
    root = np.sqrt(np.maximum(diffusivity[:, 0, 0], 0))
    shared = np.where(root > 0, diffusivity[:, 0, 1] / root, 0.0)
    rest = np.sqrt(np.maximum(diffusivity[:, 1, 1] - shared**2, 0))
    return np.column_stack([root * first, shared * first + rest * second])


def _implicit(half: Array, kick: Array) -> Array:
    """(I - half)⁻¹ kick, or the kick itself where the matrix is near singular."""
    (a, b), (c, d) = np.moveaxis(np.eye(2) - half, 0, -1)
    determinant = (a * d - b * c)[:, None]
    solved = np.column_stack([d * kick[:, 0] - b * kick[:, 1], a * kick[:, 1] - c * kick[:, 0]]) / determinant
    return np.where(determinant > _LEAST_DETERMINANT, solved, kick)


def _confined(domain: Domain, before: Array, after: Array, moving: Array) -> tuple[Array, Array]:
    """Apply the boundary conditions to a step. Returns the new places, and which coordinates still move."""
    after = np.where(np.abs(after) < _FARTHEST, after, before)
    moving = moving.copy()
    for k, (low, high) in enumerate(domain.faces):
        x = after[:, k]
        if low.kind == "periodic":
            x[:] = low.position + (x - low.position) % (high.position - low.position)
        for inward, face in zip(INWARD, (low, high), strict=True):
            if math.isinf(face.position):
                continue
            depth = inward * (x - face.position)
            if face.absorbs:
                moving[depth <= 0, slice(None) if face.stop else k] = False
            earlier_depth = inward * (before[:, k] - face.position)
            least_depth = {"remote": _KEPT_DISTANCE * earlier_depth, "no-flux": -depth}.get(face.kind, 0.0)
            x[:] = np.where(depth < least_depth, face.position + inward * least_depth, x)
        np.clip(x, low.position, high.position, out=x)
    return after, moving
