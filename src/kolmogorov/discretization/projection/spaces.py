"""The finite state projection of a chain over time: a set of states that moves with the mass.

The master equation is kept on those states, and what flows out of them goes to a sink. The mass of the sink bounds
the L1 error of leaving out all other states.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.escape import refuse_escape
from kolmogorov.discretization.projection.pilot_paths import ahead
from kolmogorov.discretization.projection.reachability import require_room
from kolmogorov.discretization.projection.regions import Stop, reachable_region
from kolmogorov.linalg.generators import VaryingGenerator
from kolmogorov.linalg.operator import Operator
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.conservation import Conservation
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.stepped import SteppedChain

# Whether the mass escapes to infinity is checked before each doubling from this size on, and at these adaptations.
_FIRST_WATCHED_SIZE = 20_000
_WATCHED_ADAPTATIONS = (2, 4, 8, 16, 64, 256)
# Below this size a call for the rates costs more than the rates, so several times share one.
_MOST_BATCHED_STATES = 2000
# Transitions are looked for at so many times in the next span, and so many in the rest of the piece. A discrete chain
# adds its next steps. A transition that opens only between those times shows as a leak.
_TIMES_IN_SPAN = 9
_TIMES_IN_PIECE = 6
_NEXT_STEPS = 50
# The widths of the variables are judged from this many of the states.
_SAMPLED_STATES = 2000


class FiniteStateProjection:
    """The `Discretization` of a chain for one `piece` of time. For a discrete chain, times count steps.

    With `varying`, the rates change during the piece; otherwise they keep their values at its start.
    """

    operator: Operator
    states: Array

    def __init__(
        self, model: CountModel, piece: tuple[float, float], varying: bool, stop: Stop | None
    ) -> None:
        self._model = model
        self._chain = event_chain(model)
        self._piece = piece
        self._varying = varying
        self._stop = stop
        self._time_unit = model.dt if isinstance(model, DiscreteChain) else 1.0
        self._watched_size = _FIRST_WATCHED_SIZE
        self._adaptations = 0

    def around(self, seeds: Array, size: float, span: tuple[float, float]) -> Array:
        """Become about `size` states around the `seeds`, and return the seeds' numbers."""
        axes = None if self._chain is None else _axes(self._chain, seeds)
        times = self._sample_times(span) * self._time_unit
        region = reachable_region(self._model, seeds, size, stop=self._stop, times=times, axes=axes)
        self.states = region.states
        if self._varying:
            assert region.targets is not None
            self.operator = self._varying_generator(region.targets)
        elif self._time_unit == 1:
            self.operator = region.generator
        else:
            self.operator = region.generator.scaled(self._time_unit)
        return region.seeds

    def adapt(self, keep: Array, size: float, span: tuple[float, float]) -> Array:
        seeds = self.states.take(keep, axis=0)
        self._adaptations += 1
        if size > self._watched_size or self._adaptations in _WATCHED_ADAPTATIONS:
            self._watched_size = max(self._watched_size, 2 * int(size))
            self._refuse_hopeless_growth(seeds, size, span[0])
        del self.operator, self.states  # Before the search, which is the peak of memory.
        chain = self._free_chain()
        if chain is not None and not self._varying:
            begin, end = self._piece
            duration = (end - span[0]) * self._time_unit
            foreseen = ahead(chain, seeds, size - len(seeds), begin * self._time_unit, duration)
            seeds = np.concatenate([seeds, foreseen])
        return self.around(seeds, size, span)[: len(keep)]

    def refuse_step(self, numbers: Array, exit_rates: Array) -> None:
        assert isinstance(self._model, SteppedChain)
        self._model.check_step(self.states[numbers], exit_rates / self._time_unit)

    def _free_chain(self) -> Chain | None:
        """The table of events, if they alone move the mass, so that their drift shows where it will go."""
        if self._chain is None or self._stop is not None or self._chain.resets:
            return None
        return self._chain

    def _refuse_hopeless_growth(self, seeds: Array, size: float, now: float) -> None:
        if self._chain is not None:
            require_room(size, *self._chain.stoichiometry.shape)
        chain = self._free_chain()
        if chain is not None:
            end = self._piece[1]
            refuse_escape(chain, seeds, _axes(chain, seeds), now * self._time_unit, end * self._time_unit)

    def _sample_times(self, span: tuple[float, float]) -> Array:
        """The times at which to look for transitions."""
        if not self._varying:
            return np.array([self._piece[0]])
        now, soon = span
        end = self._piece[1]
        times = np.r_[np.linspace(now, soon, _TIMES_IN_SPAN), np.linspace(now, end, _TIMES_IN_PIECE)]
        last = math.nextafter(end, now)
        if isinstance(self._model, DiscreteChain):
            times = np.r_[np.floor(times), np.arange(now, min(soon, now + _NEXT_STEPS))]
            last = max(end - 1, now)
        return np.asarray(np.unique(np.minimum(times, last)))

    def _varying_generator(self, targets: Array) -> VaryingGenerator:
        """`targets` is events × states."""
        chain = self._chain
        assert chain is not None
        size = len(self.states)
        stopped = None if self._stop is None else self._stop(self.states)
        rates = partial(_rates, chain, self.states, stopped, self._time_unit)
        return VaryingGenerator(
            size=size,
            sources=np.tile(np.arange(size), len(chain.rates)),
            targets=targets.ravel(),
            rates=rates,
            breakpoints=partial(chain.breakpoints, self.states),
            batched_rates=rates if size < _MOST_BATCHED_STATES else None,
        )


def _rates(chain: Chain, states: Array, stopped: Array | None, time_unit: float, t: float | Array) -> Array:
    """The rates of all events in all states, flat; with a row for each time if `t` is an array."""
    size = len(states)
    count = np.size(t)
    times = t * time_unit
    if np.ndim(t):
        states = np.tile(states, (count, 1))
        times = np.repeat(times, size)
    rates = chain.rates_at(states, times)
    if stopped is not None:
        rates[:, np.tile(stopped, count)] = 0
    chain.check_rates(states, rates, times)
    by_time = rates.reshape(len(rates), count, size).transpose(1, 0, 2) * time_unit
    return np.asarray(by_time.reshape(*np.shape(t), -1))


def _axes(chain: Chain, seeds: Array) -> list[int]:
    """Columns that determine the state, the widest last, so that rows of the lattice are long."""
    dimension = seeds.shape[1]
    if dimension == 1:
        return [0]
    sample = seeds[:: len(seeds) // _SAMPLED_STATES + 1]
    order: list[int] = np.argsort(np.ptp(sample, axis=0), kind="stable").tolist()
    if chain.resets or chain.conservation.rank == dimension:
        return order
    # Seeds may differ in a conserved total, so their differences count as directions too.
    directions = np.concatenate([chain.stoichiometry, seeds - seeds[0]])
    return Conservation(directions, order).independent or [0]
