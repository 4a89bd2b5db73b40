"""Refusing, early, a chain whose distribution will outgrow the memory or run off to infinity."""

import math
from collections.abc import Sequence

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.mean_drift import DriftPaths
from kolmogorov.discretization.projection.reachability import bytes_per_state
from kolmogorov.errors import SolverError
from kolmogorov.models.chain import Chain

# With fewer jumps than this to go, solving is quicker than looking ahead.
_FEW_JUMPS = 1e5
# Steps of this relative size are accurate enough for a look.
_LARGEST_MOVE = 0.1
_MOST_STEPS = 2000
# The look ends after so many steps in which no count has widened its range by this factor.
_IDLE_STEPS = 20
_PROGRESS = 1.2
# A count that has moved by n has a spread of about √n, and the distribution reaches this many of those each way.
_DEVIATIONS = 4
# At least one state in so many is needed along the line between two paths that part.
_STRIDE = 3
# The volume of a ball in more dimensions than this says nothing of the lattice points in it.
_MOST_DIMENSIONS = 30
# Every method takes time in proportion to the distance that the distribution travels. This much would take days.
_FARTHEST = 3e9


def refuse_escape(chain: Chain, held: Array, axes: Sequence[int], t0: float, t1: float) -> None:
    """Follow the drift from the outermost states that hold mass, and raise if the distribution cannot be held there.

    `axes` are the columns that vary independently.
    """
    starts = held[np.unique(np.r_[held.argmin(axis=0), held.argmax(axis=0)])]
    if not chain.rates_at(starts, t0).sum(axis=0).max() * (t1 - t0) > _FEW_JUMPS:
        return
    room = min(limits.STATES, limits.memory() / bytes_per_state(*chain.stoichiometry.shape))
    paths = DriftPaths(chain, starts, _LARGEST_MOVE, t0, t1)
    low = high = starts
    milestone = np.zeros(starts.shape[1])
    idle_steps = 0
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            paths.step()
        low = np.minimum(low, paths.x)
        high = np.maximum(high, paths.x)
        travelled = (high - low).max(axis=0)
        if _states_needed(paths.x, travelled, axes) > room or travelled.max() > _FARTHEST:
            k = int(travelled.argmax())
            farthest = int(high[:, k].argmax())
            name = chain.variables[k]
            raise SolverError(
                f"The chain explodes or outgrows memory: by t={paths.times[farthest]:.4g}, {name} reaches "
                f"{high[farthest, k]:.1e} and its distribution cannot be followed on the {room:.0e} states that fit. "
                f"Ask for an earlier time, cap it as in limits={{'{name}': 100000}}, or use linear_noise."
            )
        idle_steps += 1
        if (travelled > _PROGRESS * milestone + 1).any():
            idle_steps = 0
            milestone = travelled
        paths.stop(paths.times[paths.live] >= t1)
        if not paths.live.size or idle_steps > _IDLE_STEPS:
            return


def _states_needed(places: Array, travelled: Array, axes: Sequence[int]) -> float:
    """About the states that a distribution needs, once its outermost paths are at these places."""
    radii = _DEVIATIONS * np.sqrt(np.minimum(travelled, places.max(axis=0))[list(axes)])
    radii = radii[radii > 1]
    ball = 0.0
    if radii.size < _MOST_DIMENSIONS:
        ball = math.pi ** (radii.size / 2) / math.gamma(radii.size / 2 + 1) * radii.prod()
    return float(max(ball, np.ptp(places, axis=0).max() / _STRIDE))
