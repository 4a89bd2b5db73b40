"""Refusing, early, a chain whose law will outgrow any memory."""

import numpy as np

from kolmogorov import limits
from kolmogorov.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.model.chain import Chain

_MOST_STEPS = 2000


def refuse_escape(chain: Chain, held: Array, t0: float, t1: float, varying: bool) -> None:
    """Raise if, along the drift from the outermost states that hold mass, the law gets wider than can be held.

    The width of the law is carried along as the distance between paths from the two ends of each variable,
    or a Poisson spread if that is more. Euler steps that change a count by 10% are accurate enough.
    """
    if chain.resets or varying:
        return
    paths = held[np.r_[held.argmin(axis=0), held.argmax(axis=0)]].astype(float)
    t, room = t0, min(limits.STATES, limits.memory() / 200)
    for _ in range(_MOST_STEPS):
        rates = np.nan_to_num(np.maximum(chain.rates_at(np.rint(paths), t0), 0), posinf=1e300)
        drift = rates.T @ chain.changes
        speed = (np.abs(drift) / (paths + 10)).max()
        if t >= t1 or not speed:
            return
        step = min(0.1 / speed, t1 - t)
        t, paths = t + step, np.clip(paths + step * drift, 0, chain.caps)
        widths = np.maximum(np.ptp(paths, axis=0), 10 * np.sqrt(paths.max(axis=0)))
        if widths.max() > 3 * room or paths.max() >= limits.COUNT:
            name = chain.variables[int(widths.argmax())]
            raise SolverError(
                f"The chain explodes or outgrows memory: by t={t:.4g} the law of {name} would spread over more "
                f"than {room:.0e} states. Ask for an earlier time, or cap it, as in limits={{'{name}': 100000}}."
            )
