"""States that a model provably cannot reach."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kolmogorov._util.arrays import Array, distinct_rows
from kolmogorov.discretization.projection.regions import reachable_region
from kolmogorov.errors import KolmogorovError
from kolmogorov.models.base import Model
from kolmogorov.models.chain import event_chain
from kolmogorov.models.conservation import Conservation
from kolmogorov.models.counts import CountModel
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.jump_process import Box

# A search of so many states takes about a second.
_MOST_SEARCHED = 10**6
# Far above the rounding of a weighted sum of counts, relative to their size.
_SLACK_OF_TOTALS = 1e-6
# What six digits in a file can add to a sum of values.
_ROUNDING = 2e-6
# A start that lacks more mass than this may lack the state that some run began in.
_COMPLETE_START = 1e-12


class Reachability:
    """Judges states of the variables `names` of a model. A state that it passes may still be unreachable."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self._model = model
        self._columns = [model.variables.index(name) for name in names]

    def excludes(self, states: Array) -> Array:
        """Return which of the n × len(names) states no run can be in."""
        model = self._model
        if not isinstance(model, CountModel):
            return self._beyond_boundaries(states)
        bounds = Box(model.bounds.low[self._columns], model.bounds.high[self._columns])
        excluded = ~bounds.contains(states)
        if model.initial_distribution().error > _COMPLETE_START:
            return np.asarray(excluded)
        chain = event_chain(model)
        if chain is not None and not chain.resets:
            excluded |= self._off_lattice(states, chain.stoichiometry[:, self._columns])
        if not excluded.all() and self._reached is not None:
            index = distinct_rows(np.concatenate([self._reached, states]))[1]
            excluded |= ~np.isin(index[len(self._reached) :], index[: len(self._reached)])
        return np.asarray(excluded)

    def _beyond_boundaries(self, states: Array) -> Array:
        excluded = np.zeros(len(states), bool)
        if not isinstance(self._model, Diffusion):
            return excluded
        for boundary in self._model.finite_boundaries:
            normal = boundary.normal[self._columns]
            if np.count_nonzero(normal) == np.count_nonzero(boundary.normal):
                excluded |= states @ normal < boundary.offset - _ROUNDING * (np.abs(states) @ np.abs(normal))
        return excluded

    def _off_lattice(self, states: Array, changes: Array) -> Array:
        """Whether a count has moved a way that no event goes, or a conserved total has changed."""
        starts = self._starts[:, self._columns]
        fallen = (states < starts.min(axis=0)) & (changes >= 0).all(axis=0)
        risen = (states > starts.max(axis=0)) & (changes <= 0).all(axis=0)
        excluded = (fallen | risen).any(axis=1)
        for counts, first, step in zip(states.T, starts.T, np.gcd.reduce(changes, axis=0), strict=True):
            if step:
                excluded |= ~np.isin(counts % step, first % step)
            else:
                excluded |= ~np.isin(counts, first)
        slack = _SLACK_OF_TOTALS * (1 + np.abs(states).sum(axis=1))
        for weights in Conservation(changes).totals:
            unit = weights / np.linalg.norm(weights)
            at_start = starts @ unit
            excluded |= (states @ unit < at_start.min() - slack) | (states @ unit > at_start.max() + slack)
        return np.asarray(excluded)

    @cached_property
    def _starts(self) -> Array:
        assert isinstance(self._model, CountModel)
        return self._model.initial_distribution().states

    @cached_property
    def _reached(self) -> Array | None:
        """All the states that can be reached, if they are few enough to list."""
        assert isinstance(self._model, CountModel)
        chain = event_chain(self._model)
        if self._model.depends_on_time or (chain is not None and chain.resets):
            return None
        try:
            region = reachable_region(self._model, self._starts, _MOST_SEARCHED)
        except KolmogorovError:
            return None
        return region.states[:, self._columns] if region.closed else None
