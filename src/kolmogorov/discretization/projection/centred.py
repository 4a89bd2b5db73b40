"""Boxes around a lone mode at large counts, where a box that reaches down to 0 would be nearly empty."""

from __future__ import annotations

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.boxes import MOST_STATES, BoxTruncation
from kolmogorov.discretization.projection.drift_analysis import lone_mode
from kolmogorov.discretization.projection.regions import Region, assemble, reachable_region
from kolmogorov.expressions.switching import switching_functions
from kolmogorov.models.chain import Chain
from kolmogorov.models.conservation import fills_lattice
from kolmogorov.models.counts import CountModel

# A box from 0 to the mode must hold more states than this for the search for a lone mode to pay.
_LEAST_SAVING = 2**19
_MOST_VARIABLES = 3
# The first box reaches this many Poisson deviations each way. It grows by these factors: where mass presses, and as
# a check.
_DEVIATIONS = 8
_GROWTH = 1.4
_CHECK_GROWTH = 1.1


def centred_boxes(model: CountModel) -> BoxTruncation | None:
    """Return boxes for a steady state that is far from 0 and does not depend on the start, or else None."""
    if type(model) is not Chain or model.limits or model.resets or len(model.variables) > _MOST_VARIABLES:
        return None
    if not fills_lattice(model.stoichiometry) or not _smooth(model):
        return None
    start = model.initial_distribution()
    mode = lone_mode(model, start.states[start.probabilities.argmax()], _LEAST_SAVING)
    return None if mode is None else _Centred(model, mode)


def _smooth(chain: Chain) -> bool:
    """Whether no rate can hide a barrier, one state thick, between the start and the mode."""
    trees = [rate.tree for rate in chain.rates if rate.tree is not None]
    return len(trees) == len(chain.rates) and not switching_functions(trees, set(chain.variables))


class _Centred(BoxTruncation):
    """Each variable stays within `_reach` of the mode, and leaks at both ends."""

    def __init__(self, chain: Chain, mode: Array) -> None:
        self._begin(chain)
        self._seeds = mode[None]
        self._masses = np.array([self.start.probabilities.sum()])
        self._reach = _DEVIATIONS * (np.sqrt(mode) + 1) + np.abs(chain.stoichiometry).max(axis=0)
        self._fill()

    def grow(self, pressed: Array) -> None:
        self._reach = self._reach * (np.where(pressed, _GROWTH, 1.0) if pressed.any() else _CHECK_GROWTH)
        self.count += 1
        self._fill()

    def _fill(self) -> None:
        reach = np.ceil(self._reach).astype(np.int64)
        self._floors = np.maximum(self._seeds[0] - reach, 0)
        self._bounds = self._seeds[0] + reach
        if np.prod(self._bounds - self._floors + 1.0) > MOST_STATES:
            self._refuse_size()
        found = reachable_region(self.model, self._seeds, stop=self._below, bounds=self._bounds)
        assert found.targets is not None and found.rates is not None  # noqa: PT018
        kept = ~self._below(found.states)
        places = np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1].astype(np.int32)
        targets = places[found.targets.compress(kept, axis=1)]
        rates = found.rates.compress(kept, axis=1)
        generator = assemble(targets, rates)
        self._take(Region(found.states[kept], generator, places[found.seeds], found.outside, targets, rates))
        self.leaks = self._leaks()

    def _below(self, states: Array) -> Array:
        return np.asarray((states < self._floors).any(axis=1))

    def _leaving(self, states: Array, changes: Array) -> Array:
        after = states + changes
        return np.asarray((after < self._floors) | (after > self._bounds))
