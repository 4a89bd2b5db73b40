"""Random paths that run ahead of a travelling law, so that its next region lies along its way.

A search from the law's own states spreads evenly, and most of what it finds never gets mass. The paths only place
the region: no answer depends on them beyond its stated error. Their seed is fixed, so a call repeats exactly.
"""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.models.chain import Chain

_PATHS, _STRIDE = 128, 32
# A stride of all the paths costs about a third of the search of this many states.
_STATES_A_STRIDE = 23_000
# The share of the new states that lie along the way. The rest make a margin all round.
_TUBE = 0.7


def ahead(chain: Chain, held: Array, more: float, t: float, duration: float) -> Array:
    """Return reachable states along the way of those `held`, for a region of `more` states besides those.

    The rates are those at `t`, and last for `duration`. There are no states if the law hardly travels.
    """
    strides, visited = int(more / _STATES_A_STRIDE), [held[:0]]
    if strides < 4:
        return held[:0]
    random = np.random.default_rng(0)
    sample = held[random.integers(len(held), size=16 * _PATHS)]
    states, clocks = sample[:_PATHS], np.zeros(_PATHS)
    for stride in range(1, strides + 1):
        for draws in random.random((_STRIDE, _PATHS)):
            rates = chain.rates_at(states, t)
            if chain.faults(states, rates).any() or rates.max() > 1e100:
                return np.concatenate(visited)
            totals, sound = rates.cumsum(axis=0), states
            moving = (totals[-1] > 0) & (clocks < duration)
            clocks += 1 / np.maximum(totals[-1], 1e-300)
            states = (
                states + chain.stoichiometry[(totals > draws * totals[-1]).argmax(axis=0)] * moving[:, None]
            )
        # A law that has moved by its own length has swept about as many states as it holds.
        way = (states - sample[:_PATHS]).mean(axis=0)
        done = way @ way / max(np.ptp(sample @ way), 1e-100) * len(held) / (more * _TUBE)
        if done * strides < 0.2 * stride:
            break
        visited.append(sound)
        if done > 1:
            break
    return np.concatenate(visited)
