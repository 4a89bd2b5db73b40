"""Refusing, early, a chain whose law will outgrow the memory or run off to infinity."""

import math
from collections.abc import Sequence

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.reachability import bytes_per_state
from kolmogorov.errors import SolverError
from kolmogorov.models.chain import Chain

_MOST_STEPS = 2000
_FEW_JUMPS = 1e5
# Every method takes time in proportion to the distance that the law travels. This much would take days.
_FARTHEST = 3e9


def refuse_escape(chain: Chain, held: Array, axes: Sequence[int], t0: float, t1: float) -> None:
    """Follow the drift from the outermost states that hold mass, and raise if the law cannot be held there.

    Euler steps that change a count by 10% are accurate enough for that. `axes` are the columns that vary independently.
    """
    paths = held[np.r_[held.argmin(axis=0), held.argmax(axis=0)]].astype(float)
    if not chain.rates_at(paths, t0).sum(axis=0).max() * (t1 - t0) > _FEW_JUMPS:
        return
    room = min(limits.STATES, limits.memory() / bytes_per_state(*chain.stoichiometry.shape))
    t, low, high, idle, mark = t0, paths, paths, 0, np.zeros(paths.shape[1])
    for _ in range(_MOST_STEPS):
        drift = (
            np.nan_to_num(np.clip(chain.rates_at(np.rint(paths), min(t, np.nextafter(t1, t0))), 0, 1e280)).T
            @ chain.stoichiometry
        )
        speed = (np.abs(drift) / (paths + 10)).max()
        if t >= t1 or not speed or idle > 30:
            return
        step = min(0.1 / speed, t1 - t, (t1 - t0) / 200 if chain.depends_on_time else np.inf)
        t, paths = t + step, chain.bounds.clip(paths + step * drift)
        low, high = np.minimum(low, paths), np.maximum(high, paths)
        travelled = (high - low).max(axis=0)
        # On stiff drift these steps only zigzag; give up when the paths stop getting anywhere.
        idle, mark = (0, travelled) if (travelled > 1.2 * mark + 1).any() else (idle + 1, mark)
        # A count that has moved by n has a spread of about √n, and the law reaches four of those each way.
        radii = 4 * np.sqrt(np.minimum(travelled, paths.max(axis=0))[list(axes)])
        radii = radii[radii > 1]
        volume = (
            math.pi ** (radii.size / 2) / math.gamma(radii.size / 2 + 1) * radii.prod()
            if radii.size < 30
            else 0
        )
        if max(volume, np.ptp(paths, axis=0).max() / 3) > room or travelled.max() > _FARTHEST:
            name, value = chain.variables[int(travelled.argmax())], high[:, travelled.argmax()].max()
            raise SolverError(
                f"The chain explodes or outgrows memory: by t={t:.4g}, {name} reaches {value:.1e} "
                f"and its law cannot be followed on the {room:.0e} states that fit. Ask for an earlier time, "
                f"cap it as in limits={{'{name}': 100000}}, or use linear_noise."
            )
