"""The states on which a long-run question is answered: all of them, or boxes that grow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array, Sparse, merge_rows
from kolmogorov.discretization.projection.cells import with_formulas
from kolmogorov.discretization.projection.drift_analysis import (
    DriftAnalysis,
    Stopping,
    Suspect,
    is_bounded,
    survey,
)
from kolmogorov.discretization.projection.invariants import Invariants
from kolmogorov.discretization.projection.rays import is_scale_free
from kolmogorov.discretization.projection.regions import Region, Stop, reachable_region
from kolmogorov.discretization.projection.volume import holds_more
from kolmogorov.errors import SolverError
from kolmogorov.expressions import Expression, call
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.counts import TAIL, CountModel
from kolmogorov.models.stepped import SteppedChain

_FIRST_LOOK = 2**15
_WHOLE_IF_CAPPED = 2**18
# A box of up to this size is filled on the mere chance that the chain gets to a suspect state.
_MOST_FOR_SUSPECT = 2**20
MOST_STATES = 2**23


class BoxTruncation:
    """The present `region`, with the `initial` law on it. If it is not closed, `grow` gives a larger one.

    A `roomy` box of one variable reaches far into the tail, which costs a law next to nothing.

    Attributes
    ----------
    leaks
        variables × states: the rate at which each variable would pass its bound.
    escapes, traps
        As in `DriftAnalysis`.
    """

    _bounds: Array
    _suspects: tuple[Suspect, ...] = ()

    def __init__(
        self,
        model: CountModel,
        stop: Stop | None = None,
        target: Expression | None = None,
        *,
        rival: Expression | None = None,
        roomy: bool = False,
        tail: float = TAIL,
    ) -> None:
        self.model, self._stop = model, stop
        either = target if rival is None or target is None else call("or", target, rival)
        self._stopping = Stopping(stop, either, target)
        self.start, self._chain = model.initial_distribution(tail), event_chain(model)
        self._seeds, self._masses = self.start.states, self.start.probabilities
        if self._chain is not None and self._chain.reset_rules and model.start is None:
            after = self._chain.reset_rules.at_start(self._seeds)
            after = after if stop is None else np.where(stop(self._seeds)[:, None], self._seeds, after)
            self._seeds, self._masses = merge_rows(after, self._masses)
        self._line = 512 if roomy else 32
        self.count, self._surveyed = 1, set[int]()
        self.escapes, self.traps = np.zeros((0, len(model.variables)), bool), False
        self._take(reachable_region(model, self._seeds, _FIRST_LOOK + len(self._seeds), stop=stop))
        if not self.region.closed:
            self._choose()

    def _choose(self) -> None:
        """Take all the states if they seem to be finite, else the first box that holds every mode."""
        margin = (self._line, 32, 16, 8, 4, 2)[min(len(self.model.variables), 6) - 1]
        nearby = self.region.states.max(axis=0)
        self._bounds = np.minimum(_beyond(self._seeds.max(axis=0)), self._seeds.max(axis=0) + 32 * margin)
        self._bounds = np.maximum(self._bounds, margin)
        # The first box may itself be too large to fill. Then the rays begin where the search of it ends.
        most = 2 * _FIRST_LOOK + len(self._seeds)
        self._take(reachable_region(self.model, self._seeds, most, stop=self._stop, bounds=self._bounds))
        found = self._survey(nearby if self.size >= most else None)
        assert self._chain is not None
        room = np.sort(self._bounds + 1.0)[: self._chain.conservation.rank].prod()
        if room < 8 * MOST_STATES and (not found.endless or (len(nearby) > 1 and is_bounded(self._chain))):
            # A ray ends at a reset, though the chain need not.
            doubtful = len(nearby) > 1 and (self.model.limits or self._chain.resets)
            most = _WHOLE_IF_CAPPED if doubtful else MOST_STATES
            self._take(reachable_region(self.model, self._seeds, most, stop=self._stop))
        if not self.region.closed:
            self._fill()

    @cached_property
    def _readable(self) -> Chain:
        """The chain for the look beyond the box, which needs formulas."""
        assert self._chain is not None
        return with_formulas(self._chain)

    def _survey(self, inside: Array | None = None) -> DriftAnalysis:
        self.leaks = self._leaks()
        edges = {k: self.region.states[self.leaks[[k], :].indices] for k in map(int, self._leaking())}
        start, bounds = self._seeds[self._masses.argmax()], self._bounds
        within = bounds if inside is None else np.minimum(bounds, inside)
        found = survey(self._readable, start, self.region, edges, within, self._stopping)
        self._surveyed |= edges.keys()
        self.traps |= found.traps
        self.escapes = np.vstack([self.escapes, found.escapes])
        self._bounds = np.maximum(bounds, np.where(found.needed > 0.8 * bounds, _beyond(found.needed), 0))
        # The rules change at a threshold, so a trap may lie there that the drift does not show.
        for point in found.thresholds:
            self._widen(point, bounds, _WHOLE_IF_CAPPED)
        for suspect in found.suspects:
            self._widen(suspect.state, bounds, _MOST_FOR_SUSPECT)
        self._suspects += tuple(found.suspects)
        return found

    def _widen(self, state: Array, filled: Array, most: float) -> None:
        """Raise the bounds to take in a state, unless the region, with bounds `filled`, would pass `most` states."""
        wider = np.maximum(self._bounds, np.where(state > filled, _beyond(state), 0))
        if self.size * np.prod(wider / filled) <= most:
            self._bounds = wider

    def _fill(self) -> None:
        """Explore the box, and look beyond it along each variable that newly meets its bound."""
        assert self._chain is not None
        while True:
            bounds = self._bounds
            if holds_more(self._chain, self._seeds[self._masses.argmax()], bounds, self._stop, MOST_STATES):
                self._refuse_size()
            region = reachable_region(self.model, self._seeds, MOST_STATES, stop=self._stop, bounds=bounds)
            if len(region.states) >= MOST_STATES and not region.closed:
                self._refuse_size()
            self._take(region)
            if region.closed:
                return
            self.leaks = self._leaks()
            if not self._surveyed.issuperset(self._leaking().tolist()):
                self._survey()
            if (bounds == self._bounds).all():
                return

    def _refuse_size(self) -> NoReturn:
        raise SolverError(
            f"The answer needs the states up to {self.describe()}, where the drift, the mass or the target "
            f"lies, and they are more than the limit of {MOST_STATES:,}. Take a smaller model, or cap it with limits=."
        )

    def _take(self, region: Region) -> None:
        self.region, self.initial = region, np.bincount(region.seeds, self._masses, len(region.states))

    def _leaks(self) -> Sparse:
        region, chain = self.region, self._chain
        assert chain is not None and region.targets is not None and region.rates is not None  # noqa: PT018
        events, states = np.nonzero((region.targets < 0) & (region.rates > 0))
        moves, variables = np.nonzero(self._leaving(region.states[states], chain.stoichiometry[events]))
        rates = region.rates[events[moves], states[moves]]
        return sparse.csr_array((rates, (variables, states[moves])), shape=region.states.shape[::-1])

    def _leaving(self, states: Array, changes: Array) -> Array:
        """Moves × variables: which variables take each move out of the box."""
        rising = changes > 0
        passing = rising & (states + changes > self._bounds)
        return np.where(passing.any(axis=1, keepdims=True), passing, rising)

    def _leaking(self) -> Array:
        return np.flatnonzero(np.diff(self.leaks.indptr))

    @property
    def size(self) -> int:
        return len(self.region.states)

    def grow(self, pressed: Array) -> None:
        """Raise the bounds of the `pressed` variables; if there are none, all bounds a little, as a check."""
        leaking = self._leaking()
        chosen = leaking[pressed[leaking]]
        factor = 2 ** (1 / min(len(leaking), 2))
        if not chosen.size:
            chosen, factor = leaking, 1.2 if len(leaking) > 1 else 1.5
        self._bounds = self._bounds.copy()
        self._bounds[chosen] = np.ceil(self._bounds[chosen] * factor)
        self.count += 1
        self._fill()

    def take_in(self, state: Array) -> None:
        """Grow the box to hold a state, with room around it."""
        self._widen(state, self._bounds, np.inf)
        self.count += 1
        self._fill()

    @property
    def bounds(self) -> Array:
        """The largest value of each variable in a box that is not closed."""
        return self._bounds

    def invariants(self) -> Invariants:
        """Return what is proved about the states that can be reached, within the box or beyond."""
        return Invariants(self._readable, self._seeds, self.region.states, self._stopping.condition)

    def left_out(self) -> list[Suspect]:
        """Return the suspect states beyond the box, which were too far to take in."""
        return [] if self.region.closed else [s for s in self._suspects if (s.state > self._bounds).any()]

    def unread_events(self) -> list[str]:
        """Return the events whose rates vary beyond the box, and can only be sampled there."""
        if self.region.closed:
            return []
        growing = {self.model.variables[k] for k in self._leaking()}
        rates = zip(self._readable.events, self._readable.rates, strict=True)
        return [name for name, rate in rates if rate.tree is None and rate.names & growing]

    def scale_free(self) -> bool:
        """Whether a trend over the boxes may be taken to go on for ever: no sign shows that the chain changes."""
        if len(self._bounds) == 1:
            return is_scale_free(self._readable, int(self._bounds[0]))
        return not self.left_out()

    def stalled(self, distances: Sequence[float], soon: bool = False) -> bool:
        """Whether the box is large, and the `distances` from settling, one for each box, fall too slowly."""
        large = self.size > (2**16 if soon else 2**20 if len(self._bounds) == 1 else 2**18)
        slow = len(distances) > 3 and not distances[-1] < distances[-3] / 30
        return (large and slow) or self.count > 100

    def describe(self) -> str:
        """The bounds, as they read in a message."""
        return self.model.scope.describe(self._bounds)

    def runaways(self) -> str:
        """The names of the variables that escape."""
        return ", ".join(np.array(self.model.variables)[self.escapes.any(axis=0)])

    def check_step(self, held: Array) -> None:
        """Refuse a step that is too long for a state that the answer rests on."""
        if isinstance(self.model, SteppedChain) and not self.region.closed:
            self.model.check_step(self.region.states[held], self.region.generator.exit_rates[held])


def _beyond(counts: Array) -> Array:
    """Bounds that leave room for the usual spread around these counts."""
    return np.asarray(np.ceil(1.05 * counts + 8 * np.sqrt(counts)), np.int64)
