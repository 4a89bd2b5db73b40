"""The quasi-stationary distribution of one variable, where its decay rate is the edge of a continuous spectrum.

In the coordinate y with dy = dx/√D the diffusivity is 1. If the drift μ in y tends to a negative constant far
from the side that kills, the spectrum is continuous from λ = μ²/4 on. Unless a mode lies below that edge, the
limit from a start with light tails (Yaglom's) decays at λ. A grid of length L would find λ only to within 1/L².
But once λ is known, the density solves an ordinary differential equation, and a short grid gives it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.discretization.elements.sampling import outward
from kolmogorov.discretization.elements.wells import potential
from kolmogorov.errors import SolverError
from kolmogorov.models.base import is_distribution

# The share of the tolerance within which the edge must be known, and no mode may lie below it.
_SHARE = 0.1
# The search for a lower mode cuts each interval of its samples into so many: once coarsely, and once finely.
_PARTS = (8, 24)
# The drift has reached its limit if it keeps it over this last share of the samples.
_FAR_SHARE = 0.05
_EVEN_SAMPLES = 100


class BandEdge(NamedTuple):
    """The decay `rate`, its relative `error`, and the `side` of the axis that is far from the one that kills."""

    rate: float
    error: float
    side: int


def band_edge(domain: Domain, tol: float) -> BandEdge | None:
    """Return the edge of the continuous spectrum, if there is one and the slowest decay is there."""
    if len(domain.faces) > 1:
        return None
    kinds = [face.kind for face in domain.faces[0]]
    if sorted(kinds) != ["absorbing", "remote"]:
        return None
    side = kinds.index("remote")
    killing = domain.faces[0][1 - side]
    far = domain.faces[0][side]
    if not killing.stop:
        return None
    centre = float(domain.centre[0])
    between = np.linspace(killing.position, centre, _EVEN_SAMPLES)
    line = np.unique(np.r_[outward(centre, killing.position), between, outward(centre, far.position)])
    line = line[line != killing.position][:: 2 * side - 1]
    drifts, _ = _unit_drifts(domain, line)
    tail = drifts[-math.ceil(_FAR_SHARE * len(drifts)) :]
    if len(drifts) < len(line) / 2 or not tail.max() < 0 or np.ptp(tail) > _SHARE * tol * -tail[-1] / 2:
        return None
    rate = float(tail[-1] ** 2 / 4)
    for parts in _PARTS:
        fine = np.linspace(line[:-1], line[1:], parts, endpoint=False).T.ravel()
        if _has_mode_below(rate * (1 - _SHARE * tol), *_unit_drifts(domain, fine)):
            return None
    return BandEdge(rate, _SHARE * tol, side)


def edge_masses(grid: SpectralGrid, stopped: Array, edge: BandEdge) -> Array:
    """Return the masses that decay at the rate of the edge, when the far end of the grid is fed from beyond."""
    from scipy.sparse.linalg import splu

    generator = grid.generator()
    alive = np.flatnonzero(~stopped & ~grid.outside)
    shifted = sparse.diags_array(generator.exit_rates - edge.rate) - generator.off_diagonal
    matrix = shifted.tocsr()[alive][:, alive]
    source = np.zeros(len(alive))
    source[-edge.side] = 1.0
    masses = np.zeros(grid.size)
    masses[alive] = splu(matrix.tocsc(), permc_spec="NATURAL").solve(source)
    return np.asarray(masses / masses.sum())


def require_light_start(domain: Domain, edge: BandEdge) -> None:
    """Refuse a start whose tail is not lighter than the limit's, which falls as exp(Φ/2): it has another limit."""
    model = domain.model
    (value,) = model.initial.values()
    far = domain.faces[0][edge.side].position
    if model.start is not None or not is_distribution(value) or value.support()[edge.side] != far:
        return
    along = potential(domain, outward(float(domain.centre[0]), far))
    limit = np.cumsum(along.rises) / 2
    with np.errstate(all="ignore"):
        tails = (value.logsf if edge.side else value.logcdf)(along.x[1:])
    # Compare them as far out as floats hold a probability.
    last = np.flatnonzero(limit > math.log(np.finfo(float).tiny) / 2)[-1]
    if tails[last] > limit[last]:
        raise SolverError(
            f"{domain.name(0)} has many quasi-stationary distributions, and the far tail of its start decides "
            "among them. Start from a number, or from a distribution with a bounded support."
        )


def _unit_drifts(domain: Domain, line: Array) -> tuple[Array, Array]:
    """The mean drift μ on each interval of the samples, away from the first, and the interval's length in y."""
    along = potential(domain, line)
    with np.errstate(all="ignore"):
        diffusivity = domain.coefficients(along.x[:, None], 0.0)[1][:, 0, 0]
        # By Itô's formula, ∫ μ dy = ∫ b/D dx - ½ log D.
        rises = along.rises - np.log(diffusivity[1:] / diffusivity[:-1]) / 2
        return rises / along.lengths, along.lengths


def _has_mode_below(rate: float, drifts: Array, lengths: Array) -> bool:
    """Sturm's test: a mode decays more slowly than `rate` if the density that decays at `rate` changes sign.

    The speed s at which its mass moves toward the killing side obeys s' = -rate - μ s - s², from s = ∞ there.
    That is solved exactly for a constant μ on each interval. The density changes sign only after s has.
    """
    speed = 1 / lengths[0] + abs(drifts[0])
    for drift, length in zip(drifts.tolist(), lengths.tolist(), strict=True):
        excess = drift**2 / 4 - rate
        root = math.sqrt(abs(excess))
        angle = root * length
        if excess < 0 and angle >= math.pi / 2 + math.atan((speed + drift / 2) / root):
            return True
        if excess < 0:
            even = math.cos(angle)
            odd = math.sin(angle) / root
        else:
            even = 1.0
            odd = math.tanh(angle) / root if root else length
        density = even + (speed + drift / 2) * odd
        flux = speed * (even - drift / 2 * odd) - rate * odd
        if not (density > 0 and flux > 0):
            return True
        speed = flux / density
    # Beyond the samples μ is constant, and s runs away from the smaller of its two fixed points.
    return bool(speed < -drift / 2 - math.sqrt(max(excess, 0.0)))
