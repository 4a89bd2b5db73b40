"""The wells of the potential of one variable, however far from the start and however narrow.

In the long run mass finds every well. A grid that ends on the barrier before one looks converged, since next to
no mass lies at its end, so the wells are found from the coefficients. The stationary density is exp(Φ)/D, with
the potential Φ = ∫ b/D dx; a well is a peak of Φ.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.features import revealing
from kolmogorov.expressions.subdivision import Pieces, joined, subdivide
from kolmogorov.quadrature.cut_cells import changes
from kolmogorov.quadrature.polynomials import gauss

# Two of Gauss's rules for the rise of Φ. Intervals are cut until they agree to the first relative error, and Φ is
# followed while they agree to the second.
_RULES = (8, 5)
_ACCURACY = 1e-5
_TRUSTED = 0.1
_MOST_PIECES = 4000
# A well of less than this depth, in kT, does not hold a path up.
_SHALLOW = 1.0
# The width of a well is known only as that of an interval, so the logarithm of its mass is off by up to this much.
_MASS_SLACK = 8.0


class Potential(NamedTuple):
    """Φ along samples `x` that lead away from a point.

    Attributes
    ----------
    rises, diffusivity, lengths
        For each interval between the samples: the change of Φ, the harmonic mean of D, and the integral of 1/√D.
    brackets
        For each peak of Φ, a point before it and one after.
    """

    x: Array
    rises: Array
    diffusivity: Array
    lengths: Array
    brackets: Array


class _Well(NamedTuple):
    """A peak of Φ, which is 0 at the start.

    Attributes
    ----------
    place, end
        Where the peak is, and where its density has fallen off on the far side.
    mass
        About the logarithm of the integral of exp(Φ)/D over it.
    traps
        Whether it is deeper than all before it. However rarely a path enters, it may then be the last to leave.
    """

    place: float
    end: float
    mass: float
    traps: bool


def potential(domain: Domain, line: Array) -> Potential:
    """Return the potential along the monotone samples `line`, as far as it is finite and can be integrated."""
    with np.errstate(all="ignore"):
        x = revealing(domain, 0, np.unique(line), np.zeros(1))
        boxes = Pieces(np.arange(len(x) - 1), x[:-1, None], x[1:, None])
        pushes, diffusivities, errors = _integrands(domain, x[:-1], x[1:])
        if (errors > _ACCURACY).any():
            # Next to a dip of the noise b/D is steep, though neither b nor D is.
            boxes = boxes.picked(errors > _ACCURACY)
            pieces = subdivide(boxes, [0], partial(_is_inaccurate, domain), _MOST_PIECES)
            x = np.union1d(x, joined(pieces).low)
            pushes, diffusivities, errors = _integrands(domain, x[:-1], x[1:])
        if line[-1] < line[0]:
            x = x[::-1]
            pushes = -pushes[::-1, ::-1]
            diffusivities = diffusivities[::-1]
            errors = errors[::-1]
        weights = gauss(_RULES[0])[1]
        rises = pushes @ weights
        mean = 1 / ((1 / diffusivities) @ weights)
        lengths = np.abs(np.diff(x)) * (diffusivities**-0.5 @ weights)
        sound = (errors <= _TRUSTED) & (mean > 0) & np.isfinite(mean) & np.isfinite(np.cumsum(np.abs(rises)))
    count = len(sound) if sound.all() else int(sound.argmin())
    points = (x[:-1, None] + np.diff(x)[:, None] * gauss(_RULES[0])[0])[:count].ravel()
    away = pushes[:count].ravel() > 0
    # The first sample counts as leading away, so that a start on a peak is in a well too.
    turns = np.flatnonzero(np.append(True, away[:-1]) & ~away) if count else np.arange(0)
    brackets = np.column_stack([np.append(x[0], points)[turns], points[turns]])
    return Potential(x[: count + 1], rises[:count], mean[:count], lengths[:count], brackets)


def span_of_wells(domain: Domain, lines: list[Array], span: tuple[float, float], level: float) -> Array:
    """Return the ends of `span`, moved past each well on the `lines` from the start that matters in the long run.

    A well matters if its mass is within exp(-`level`) of the largest, or if paths end somewhere and it traps them.
    """
    low, high = span
    potentials = [potential(domain, line) for line in lines]
    paths_end = any(face.absorbs for face in domain.faces[0])
    if paths_end:
        ends = [low, high, *(x for along in potentials for x in _end_of_flight(domain, along))]
        low = min(ends)
        high = max(ends)
    if all(((along.brackets >= low) & (along.brackets <= high)).all() for along in potentials):
        return np.array([low, high])
    found = [well for along in potentials for well in _wells(domain, along, level)]
    heaviest = max((well.mass for well in found), default=0.0)
    ends = [
        well.end
        for well in found
        if not low <= well.place <= high
        and (well.mass > heaviest - level - _MASS_SLACK or (well.traps and paths_end))
    ]
    return np.array([min([low, *ends]), max([high, *ends])])


def _end_of_flight(domain: Domain, along: Potential) -> list[float]:
    """Where a drift that seems to carry paths off to infinity fades, so that they do come back; if it does.

    A grid lets paths go for good at an end where b/D exceeds 1/distance, as it must for a Bessel process to escape.
    """
    if len(along.rises) < 2 or math.isfinite(domain.box[0, int(along.x[-1] > along.x[0])]):
        return []
    distances = np.abs(along.x - along.x[0])
    with np.errstate(divide="ignore"):
        flees = np.flatnonzero(along.rises > 1.001 * np.diff(np.log(distances)))
    # Where Φ falls again there is a well, which is found as such.
    if not flees.size or flees[-1] == len(along.rises) - 1 or (along.rises[flees[-1] :] < 0).any():
        return []
    return [float(along.x[flees[-1] + 2])]


def _integrands(domain: Domain, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """At Gauss's points of each interval: b/D times its width, and D. Then the error of each integral of b/D."""
    (s, weights), (other_s, other_weights) = map(gauss, _RULES)
    steps = (high - low)[:, None]
    drift, diffusivity = domain.coefficients((low[:, None] + steps * np.r_[s, other_s])[..., None], 0.0)
    pushes, other_pushes = np.split(drift[..., 0] / diffusivity[..., 0, 0] * steps, [len(s)], axis=1)
    errors = np.abs(pushes @ weights - other_pushes @ other_weights) / (1 + np.abs(pushes) @ weights)
    return pushes, diffusivity[:, : len(s), 0, 0], errors


def _is_inaccurate(domain: Domain, pieces: Pieces) -> Array:
    return np.asarray(_integrands(domain, pieces.low[:, 0], pieces.high[:, 0])[2] > _ACCURACY)


def _wells(domain: Domain, along: Potential, level: float) -> list[_Well]:
    if not len(along.brackets):
        return []
    sign = np.sign(along.x[-1] - along.x[0])

    def leads_away(x: Array) -> Array:
        return np.asarray(1.0 * (sign * domain.coefficients(x[:, None], 0.0)[0][:, 0] > 0))

    # With the peaks among the samples, their heights are as exact as the rises.
    along = potential(
        domain, np.union1d(along.x, changes(leads_away, np.unique(along.brackets)))[:: int(sign)]
    )
    heights = np.concatenate([[0.0], np.cumsum(along.rises)])
    depths = heights - np.minimum.accumulate(heights)
    volumes = np.log(np.abs(np.diff(along.x))) - np.log(along.diffusivity)
    found = []
    deepest = 0.0
    for k in np.flatnonzero(np.append(True, along.rises[:-1] > 0) & (along.rises <= 0)):
        fallen = k + np.append(heights[k:-1] < heights[k] - level, True).argmax()
        mass = (heights[:-1] + volumes)[k : fallen + 1].max()
        traps = bool(depths[k] > deepest + _SHALLOW)
        found.append(_Well(float(along.x[k]), float(along.x[fallen]), float(mass), traps))
        deepest = max(deepest, depths[k])
    return found
