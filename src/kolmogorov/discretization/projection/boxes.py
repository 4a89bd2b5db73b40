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
    analyse_drift,
    is_bounded,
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

MOST_STATES = 2**23
# So many states are searched first, in case they are all that there are.
_FIRST_LOOK = 2**15
# A chain that may be finite only through its caps or resets is searched whole up to this size.
_WHOLE_IF_CAPPED = 2**18
# A chain is searched whole only if its box has at most so many times the limit of states.
_MOST_EMPTINESS = 8
# A box of up to this size is filled on the mere chance that the chain gets to a suspect state.
_MOST_FOR_SUSPECT = 2**20

# The least bound of the first box, by the number of variables; and of a `roomy` box of one.
_LEAST_BOUNDS = (32, 32, 16, 8, 4, 2)
_ROOMY_BOUND = 512
# The first box reaches at most this many least bounds beyond the start.
_MOST_FIRST_MARGIN = 32
# A bound leaves this factor and so many Poisson deviations of room. It is raised if a count needs this share of it.
_ROOM_FACTOR = 1.05
_ROOM_DEVIATIONS = 8
_CROWDED = 0.8
# A box that grows only as a check does so by these factors: with one variable at its bound, and with more.
_CHECK_GROWTH_ALONE = 1.5
_CHECK_GROWTH = 1.2
# Growth has stalled if two boxes have not cut the error by this factor, and the box has more states than these:
# when there are signs of an escape, with one variable, and with more.
_LEAST_GAIN = 30
_LARGE_IF_ESCAPING = 2**16
_LARGE_LINE = 2**20
_LARGE_BOX = 2**18
_MOST_BOXES = 100


class BoxTruncation:
    """The present `region`, with the `initial` distribution on it. If it is not closed, `grow` gives a larger one.

    A `roomy` box of one variable reaches far into the tail, which costs a distribution next to nothing.

    Attributes
    ----------
    leaks
        variables × states: the rate at which each variable would pass its bound.
    escapes, traps
        As in `DriftAnalysis`.
    """

    _bounds: Array
    _seeds: Array
    _masses: Array
    _suspects: tuple[Suspect, ...] = ()

    def __init__(
        self,
        model: CountModel,
        stop: Stop | None = None,
        target: Expression | None = None,
        *,
        competitor: Expression | None = None,
        roomy: bool = False,
        tail: float = TAIL,
    ) -> None:
        self._begin(model, tail)
        self._stop = stop
        either = target if competitor is None or target is None else call("or", target, competitor)
        self._stopping = Stopping(stop, either, target)
        self._analysed_variables: set[int] = set()
        if self._chain is not None and self._chain.reset_rules and model.start is None:
            after = self._chain.reset_rules.at_start(self._seeds)
            if stop is not None:
                after = np.where(stop(self._seeds)[:, None], self._seeds, after)
            self._seeds, self._masses = merge_rows(after, self._masses)
        self._take(reachable_region(model, self._seeds, _FIRST_LOOK + len(self._seeds), stop=stop))
        if not self.region.closed:
            self._choose_first_box(roomy)

    def _begin(self, model: CountModel, tail: float = TAIL) -> None:
        self.model = model
        self.start = model.initial_distribution(tail)
        self.count = 1
        self.escapes = np.zeros((0, len(model.variables)), bool)
        self.traps = False
        self._chain = event_chain(model)
        self._seeds = self.start.states
        self._masses = self.start.probabilities

    def _choose_first_box(self, roomy: bool) -> None:
        """Take all the states if they seem to be finite, else the first box that holds every mode."""
        chain = self._chain
        assert chain is not None
        dimension = len(chain.variables)
        least = (
            _ROOMY_BOUND
            if roomy and dimension == 1
            else _LEAST_BOUNDS[min(dimension, len(_LEAST_BOUNDS)) - 1]
        )
        searched = self.region.states.max(axis=0)
        highest_start = self._seeds.max(axis=0)
        self._bounds = np.clip(_with_room(highest_start), least, highest_start + _MOST_FIRST_MARGIN * least)
        # The first box may itself be too large to fill. Then the rays begin where the search of it ends.
        most = 2 * _FIRST_LOOK + len(self._seeds)
        self._take(reachable_region(self.model, self._seeds, most, stop=self._stop, bounds=self._bounds))
        found = self._analyse(searched if self.size >= most else None)
        least_volume = np.sort(self._bounds + 1.0)[: chain.conservation.rank].prod()
        may_fit = least_volume < _MOST_EMPTINESS * MOST_STATES
        if may_fit and (not found.endless or (dimension > 1 and is_bounded(chain))):
            # A ray ends at a reset, though the chain need not.
            doubtful = dimension > 1 and (self.model.limits or chain.resets)
            most = _WHOLE_IF_CAPPED if doubtful else MOST_STATES
            self._take(reachable_region(self.model, self._seeds, most, stop=self._stop))
        if not self.region.closed:
            self._fill()

    @cached_property
    def _readable(self) -> Chain:
        """The chain for the look beyond the box, which needs formulas."""
        assert self._chain is not None
        return with_formulas(self._chain)

    def _analyse(self, inside: Array | None = None) -> DriftAnalysis:
        """Look beyond the box, or beyond the bounds `inside` it, and raise the bounds for what lies there."""
        self.leaks = self._leaks()
        edges = {k: self.region.states[self.leaks[[k], :].indices] for k in map(int, self._leaking())}
        start = self._seeds[self._masses.argmax()]
        bounds = self._bounds
        within = bounds if inside is None else np.minimum(bounds, inside)
        found = analyse_drift(self._readable, start, self.region, edges, within, self._stopping)
        self._analysed_variables |= edges.keys()
        self.traps |= found.traps
        self.escapes = np.vstack([self.escapes, found.escapes])
        self._bounds = np.maximum(
            bounds, np.where(found.needed > _CROWDED * bounds, _with_room(found.needed), 0)
        )
        # The rules change at a threshold, so a trap may lie there that the drift does not show.
        for point in found.thresholds:
            self._widen(point, bounds, _WHOLE_IF_CAPPED)
        for suspect in found.suspects:
            self._widen(suspect.state, bounds, _MOST_FOR_SUSPECT)
        self._suspects += tuple(found.suspects)
        return found

    def _widen(self, state: Array, filled: Array, most: float) -> None:
        """Raise the bounds to take in a state, unless the region, with bounds `filled`, would pass `most` states."""
        wider = np.maximum(self._bounds, np.where(state > filled, _with_room(state), 0))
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
            if not self._analysed_variables.issuperset(self._leaking().tolist()):
                self._analyse()
            if (bounds == self._bounds).all():
                return

    def _refuse_size(self) -> NoReturn:
        raise SolverError(
            f"The answer needs the states up to {self.describe()}, where the drift, the mass or the target "
            f"lies, and they are more than the limit of {MOST_STATES:,}. Take a smaller model, or cap it with limits=."
        )

    def _take(self, region: Region) -> None:
        self.region = region
        self.initial = np.bincount(region.seeds, self._masses, len(region.states))

    def _leaks(self) -> Sparse:
        region = self.region
        chain = self._chain
        assert chain is not None and region.targets is not None and region.rates is not None  # noqa: PT018
        events, states = np.nonzero((region.targets < 0) & (region.rates > 0))
        jumps, variables = np.nonzero(self._leaving(region.states[states], chain.stoichiometry[events]))
        rates = region.rates[events[jumps], states[jumps]]
        return sparse.csr_array((rates, (variables, states[jumps])), shape=region.states.shape[::-1])

    def _leaving(self, states: Array, changes: Array) -> Array:
        """Jumps × variables: which variables take each jump out of the box."""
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
        # The box about doubles.
        factor = 2 ** (1 / min(len(leaking), 2))
        if not chosen.size:
            chosen = leaking
            factor = _CHECK_GROWTH if len(leaking) > 1 else _CHECK_GROWTH_ALONE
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
        usual = _LARGE_LINE if len(self._bounds) == 1 else _LARGE_BOX
        large = self.size > (_LARGE_IF_ESCAPING if soon else usual)
        slow = len(distances) > 3 and not distances[-1] < distances[-3] / _LEAST_GAIN
        return (large and slow) or self.count > _MOST_BOXES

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


def _with_room(counts: Array) -> Array:
    """Bounds that leave room for the usual spread around these counts."""
    return np.asarray(np.ceil(_ROOM_FACTOR * counts + _ROOM_DEVIATIONS * np.sqrt(counts)), np.int64)
