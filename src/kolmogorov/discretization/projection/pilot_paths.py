"""Random paths that run ahead of a travelling distribution, so that its next states lie along its way.

A search from the distribution's own states spreads evenly, and most of what it finds never gets mass. The paths only
place the states: no answer depends on them beyond its stated error. Their seed is fixed, so a call repeats exactly.
"""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.models.chain import Chain

_PATHS = 128
# The length of the distribution is judged from this many of its states.
_SAMPLES = 16 * _PATHS
# The paths are noted after each stride of so many jumps. One costs about a third of the search of this many states.
_JUMPS_PER_STRIDE = 32
_STATES_PER_STRIDE = 23_000
_FEWEST_STRIDES = 4
# The share of the new states that lie along the way. The rest make a margin all round.
_ALONG_THE_WAY = 0.7
# The paths are given up if, at their pace, all the strides would cover less than this share of that way.
_LEAST_COVERED = 0.2
_HUGE_RATE = 1e100


def ahead(chain: Chain, held: Array, more: float, t: float, duration: float) -> Array:
    """Return reachable states along the way of those `held`, for a region of `more` states besides those.

    The rates are those at `t`, and last for `duration`. There are no states if the distribution hardly travels.
    """
    visited = [held[:0]]
    strides = int(more / _STATES_PER_STRIDE)
    if strides < _FEWEST_STRIDES:
        return held[:0]
    random = np.random.default_rng(0)
    sample = held[random.integers(len(held), size=_SAMPLES)]
    states = sample[:_PATHS]
    clocks = np.zeros(_PATHS)
    for stride in range(1, strides + 1):
        for draws in random.random((_JUMPS_PER_STRIDE, _PATHS)):
            rates = chain.rates_at(states, t)
            if chain.faults(states, rates).any() or rates.max() > _HUGE_RATE:
                return np.concatenate(visited)
            checked = states
            cumulative = rates.cumsum(axis=0)
            total = cumulative[-1]
            moving = (total > 0) & (clocks < duration)
            clocks += 1 / np.maximum(total, 1e-300)
            events = (cumulative > draws * total).argmax(axis=0)
            states = states + chain.stoichiometry[events] * moving[:, None]
        # A distribution that has moved by its own length has swept about as many states as it holds.
        shift = (states - sample[:_PATHS]).mean(axis=0)
        lengths = shift @ shift / max(np.ptp(sample @ shift), 1e-100)
        covered = lengths * len(held) / (more * _ALONG_THE_WAY)
        if covered * strides < _LEAST_COVERED * stride:
            break
        visited.append(checked)
        if covered > 1:
            break
    return np.concatenate(visited)
