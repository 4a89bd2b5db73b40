"""A region of a chain that moves with the mass: what the solvers over time work on."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.escape import refuse_escape
from kolmogorov.discretization.projection.pilot_paths import ahead
from kolmogorov.discretization.projection.reachability import require_room
from kolmogorov.discretization.projection.regions import Stop, reachable_region
from kolmogorov.linalg.generators import Generator, VaryingGenerator
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.conservation import Conservation
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.stepped import SteppedChain

# From this size on, each doubling is preceded by a look at where the mass is heading.
_WATCHED = 20_000
# Below this size a call for the rates costs more than the rates, so several times share one.
_BATCHED = 2000


class FiniteStateProjection:
    """`labels` holds the states. For a discrete chain, times count steps and rates are chances.

    With `varying`, the rates change during the `piece` of time; otherwise they keep their values at its start.
    """

    generator: Generator | VaryingGenerator
    labels: Array

    def __init__(
        self, model: CountModel, piece: tuple[float, float], varying: bool, stop: Stop | None
    ) -> None:
        self._model, self._chain, self._piece, self._varying, self._stop = (
            model,
            event_chain(model),
            piece,
            varying,
            stop,
        )
        self._unit = model.dt if isinstance(model, DiscreteChain) else 1.0
        self._watched, self._regrowths = _WATCHED, 0

    def around(self, seeds: Array, size: float, span: tuple[float, float]) -> Array:
        """Become about `size` states around the `seeds`, and return the seeds' numbers."""
        chain, times = self._chain, self._samples(span)
        axes = None if chain is None else _axes(chain, seeds)
        region = reachable_region(self._model, seeds, size, stop=self._stop, times=times, axes=axes)
        self.labels = region.states
        if self._varying:
            assert chain is not None
            assert region.targets is not None
            n, targets = len(region.states), region.targets.ravel()
            rates: Callable[[Any], Array] = partial(
                self._rates, chain, region.states, None if self._stop is None else self._stop(region.states)
            )
            sources = np.tile(np.arange(n), len(chain.rates))
            breaks = partial(chain.breakpoints, region.states)
            self.generator = VaryingGenerator(
                n, sources, targets, rates, breaks, rates if n < _BATCHED else None
            )
        else:
            self.generator = region.generator if self._unit == 1 else region.generator.scaled(self._unit)
        return region.seeds

    def regrow(self, keep: Array, size: float, span: tuple[float, float]) -> Array:
        seeds = self.labels.take(keep, axis=0)
        self._regrowths += 1
        if self._chain is not None and (size > self._watched or self._regrowths in (2, 4, 8, 16, 64, 256)):
            self._watched = max(self._watched, 2 * int(size))
            require_room(size, *self._chain.stoichiometry.shape)
            if self._stop is None and not self._chain.resets:
                times = span[0] * self._unit, self._piece[1] * self._unit
                refuse_escape(self._chain, seeds, _axes(self._chain, seeds), *times)
        del self.generator, self.labels  # before the search, which is the peak of memory
        chain = self._chain
        if chain is not None and self._stop is None and not chain.resets and not self._varying:
            t, duration = self._piece[0] * self._unit, (self._piece[1] - span[0]) * self._unit
            seeds = np.concatenate([seeds, ahead(chain, seeds, size - len(seeds), t, duration)])
        return self.around(seeds, size, span)[: len(keep)]

    def refuse_step(self, states: Array, exit_rates: Array) -> None:
        assert isinstance(self._model, SteppedChain)
        self._model.check_step(self.labels[states], exit_rates / self._unit)

    def _samples(self, span: tuple[float, float]) -> Array:
        """The times at which to look for moves. One that opens only between them shows as leak."""
        if not self._varying:
            return np.array([self._piece[0] * self._unit])
        assert self._chain is not None
        times = np.r_[np.linspace(*span, 9), np.linspace(span[0], self._piece[1], 6)]
        if isinstance(self._model, DiscreteChain):
            times = np.r_[np.floor(times), np.arange(span[0], min(span[1], span[0] + 50))]
            return np.unique(np.minimum(times, max(self._piece[1] - 1, span[0])) * self._unit)
        return np.asarray(np.unique(np.minimum(times, np.nextafter(self._piece[1], span[0]))))

    def _rates(self, chain: Chain, states: Array, stopped: Array | None, t: Any) -> Array:
        n, count = len(states), np.size(t)
        at, when = (np.tile(states, (count, 1)), np.repeat(t, n)) if np.ndim(t) else (states, t)
        rates = chain.rates_at(at, when * self._unit)
        if stopped is not None:
            rates[:, np.tile(stopped, count)] = 0
        chain.check_rates(at, rates, when * self._unit)
        by_time = rates.reshape(len(rates), count, n).transpose(1, 0, 2) * self._unit
        return np.asarray(by_time.reshape(*np.shape(t), -1))


def _axes(chain: Chain, seeds: Array) -> list[int]:
    """Columns that determine the state, the widest last, so that rows of the lattice are long."""
    dimension = seeds.shape[1]
    if dimension == 1:
        return [0]
    some = seeds[:: len(seeds) // 2000 + 1]
    order = np.argsort(np.ptp(some, axis=0), kind="stable").tolist()
    if chain.resets or chain.conservation.rank == dimension:
        return list(order)
    # Seeds may differ in a conserved total, so their differences count as directions too.
    axes = Conservation(np.concatenate([chain.stoichiometry, seeds - seeds[0]]), order).independent
    return axes or [0]
