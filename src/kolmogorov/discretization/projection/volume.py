"""A quick sign that a box holds too many states, so that they need not be listed to be refused.

Long runs of one event after another lead from the start into the open. If some independent events all keep firing
throughout a block there, each point of the block is a state that can be reached. The block is only sampled, so this
may serve a refusal, never an answer.
"""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.regions import Stop
from kolmogorov.models.chain import Chain
from kolmogorov.models.conservation import Conservation

_LONGEST_RUN = 2**13
_MOST_RUNS = 32
_MOST_SIDES = 8
_SAMPLES = 2**13


def holds_more(chain: Chain, start: Array, bounds: Array, stop: Stop | None, size: int) -> bool:
    """Tell whether a block of more than `size` states within the `bounds` can be reached. False proves nothing."""
    if chain.resets or np.prod(bounds + 1.0) <= size:
        return False

    def firing(states: Array) -> Array:
        inside = np.asarray(((states >= chain.bounds.low) & (states <= bounds)).all(axis=1))
        inside[inside] = True if stop is None else ~stop(states[inside])
        fires = np.zeros((len(chain.rates), len(states)), bool)
        fires[:, inside] = chain.rates_at(states[inside]) > 0
        return fires

    def run(state: Array, event: int) -> int:
        fires = firing(state + np.outer(np.arange(_LONGEST_RUN), chain.stoichiometry[event]))[event]
        return _LONGEST_RUN if fires.all() else int(fires.argmin())

    corner = start
    random = np.random.default_rng(0)
    events = np.flatnonzero(chain.stoichiometry.any(axis=1))[:_MOST_RUNS]
    for event in map(int, np.resize(events, _MOST_RUNS)):
        corner = corner + run(corner, event) // 2 * chain.stoichiometry[event]
        sides = _independent(chain, {int(k): run(corner, k) // 2 for k in events[:_MOST_SIDES]})
        if math.prod(sides.values()) > size:
            steps = random.integers(list(sides.values()), size=(_SAMPLES, len(sides)))
            if firing(corner + steps @ chain.stoichiometry[list(sides)])[list(sides)].all():
                return True
    return False


def _independent(chain: Chain, runs: dict[int, int]) -> dict[int, int]:
    """The longest of the `runs`, by event, whose changes are linearly independent."""
    events = [event for event in sorted(runs, key=runs.__getitem__, reverse=True) if runs[event]]
    # Transposed, the events stand where the variables do.
    chosen = Conservation(chain.stoichiometry[events].T).independent
    return {events[k]: runs[events[k]] for k in chosen}
