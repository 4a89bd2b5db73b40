"""A finite region of a chain's states, with its generator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, row_order
from kolmogorov.discretization.projection.kernels import lattice
from kolmogorov.discretization.projection.reachability import Rated, Search
from kolmogorov.errors import SolverError
from kolmogorov.linalg.generators import Generator
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.jump_process import JumpProcess
from kolmogorov.models.stepped import SteppedChain

Stop = Callable[[Array], Array]
"""Tells which of n × d states absorb: no event fires in them."""

# Past this, the next state's rate may overflow though the model is sound, as with exp(X).
_HUGE_RATE = 1e250
# More states than this are searched only after a look for a way to infinity.
_LARGE = 2**21
# That look starts from so many states of the frontier, and repeats an event up to 2³² times. A larger change than
# the last would overflow.
_FRONTIER_SAMPLES = 64
_REPEATS = 2 ** np.arange(33) - 1
_LARGEST_CHANGE = 2**20


@dataclass(frozen=True, eq=False)
class Region:
    """States that can be reached from some seeds, and the transitions among them.

    Attributes
    ----------
    states
        n × d.
    generator
        For a discrete chain it is (P - I)/dt. Its `sink_rates` are None when the region is closed.
    seeds
        The index of each seed.
    outside
        The states beyond the region that one event leads to.
    targets, rates
        events × n: where each event leads (-1 out of the region), and its rate. None for a matrix.
    """

    states: Array
    generator: Generator
    seeds: Array
    outside: Array
    targets: Array | None = None
    rates: Array | None = None

    @property
    def closed(self) -> bool:
        """Whether these are all the states that can be reached."""
        return self.generator.sink_rates is None


def reachable_region(
    model: CountModel,
    seeds: Array,
    size: float = np.inf,
    *,
    stop: Stop | None = None,
    times: Sequence[float] | Array = (0.0,),
    bounds: Array | None = None,
    axes: Sequence[int] | None = None,
) -> Region:
    """Return about `size` of the states nearest to the `seeds`, in steps. A matrix gives all that it reaches.

    Parameters
    ----------
    size
        With infinity, all states; a chain that has no end raises `SolverError`.
    times
        A transition exists if its rate is positive at any of these times, and gets the largest of those rates.
    bounds
        The largest value of each variable. Unlike a model's limits, jumps past it go to the sink.
    axes
        Sort by these columns, which must determine the state, instead of by all.
    """
    chain = event_chain(model)
    if chain is None:
        assert not model.depends_on_time, "a process without a table of events is listed at one time only"
        region = _tabulated(model, seeds, stop)
    else:
        region = _searched(chain, seeds, size, stop, times, bounds, axes)
    if isinstance(model, SteppedChain) and len(times) == 1:
        total = region.generator.exit_rates if region.rates is None else region.rates.sum(axis=0)
        # An unbounded chain has too fast a state somewhere; `solve` minds only those that hold mass.
        known = slice(None) if region.closed else region.seeds
        model.check_step(region.states[known], total[known])
    return region


def whole_generator(process: JumpProcess) -> Generator:
    """Return the generator on all the states 0, 1, ... of a process with one bounded variable."""
    size = int(process.bounds.high[0]) + 1
    source, target, rate = process.transitions(np.arange(size)[:, None])
    starts = np.searchsorted(source, np.arange(size + 1, dtype=source.dtype))
    starts = starts.astype(sparse.get_index_dtype((target,), maxval=len(rate)))
    return Generator(sparse.csc_array((rate, target[:, 0], starts), shape=(size, size)))


def assemble(targets: Array, rates: Array, row_starts: Array | None = None) -> Generator:
    """Return the generator with these events × n targets and rates."""
    n = targets.shape[1]
    entries = np.count_nonzero(rates)
    starts = np.zeros(n + 1, np.int32)
    rows = np.empty(entries, np.int32)
    values = np.empty(entries)
    sink_rates = np.zeros(n)
    lattice.kernels(rates.size).columns(targets, rates, starts, rows, values, sink_rates)
    off_diagonal = sparse.csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape=(n, n))
    return Generator(off_diagonal, sink_rates if sink_rates.any() else None, row_starts)


def _searched(
    chain: Chain,
    seeds: Array,
    size: float,
    stop: Stop | None,
    times: Sequence[float] | Array,
    bounds: Array | None,
    axes: Sequence[int] | None,
) -> Region:
    with_huge_rates: list[Array] = []

    def rate(states: Array) -> Rated:
        stopped = None if stop is None else stop(states)
        rates = np.zeros((len(chain.rates), len(states)))
        faulty = np.zeros(len(states), bool)
        for t in times:
            now = chain.rates_at(states, t)
            if stopped is not None:
                now[:, stopped] = 0
            faulty |= chain.faults(states, now).any(axis=0)
            rates = np.fmax(rates, now) if len(times) > 1 else now
        if faulty.any():
            rates[:, faulty] = np.nan
        if rates.size and np.fmax.reduce(rates, axis=None) > _HUGE_RATE:
            huge = (rates > _HUGE_RATE).any(axis=0)
            rates[:, huge] = 0
            with_huge_rates.append(states[huge])
        return Rated(rates, _reset_jumps(chain, states, rates, times[0]))

    search = Search(chain.stoichiometry, chain.bounds.high if bounds is None else bounds, rate, seeds)
    if size == np.inf and bounds is None:
        search.extend(_LARGE)
        _refuse_unbounded(chain, search.outside[-_FRONTIER_SAMPLES:], stop, times[0])
    search.extend(size)
    columns = slice(None) if axes is None else list(axes)
    states, targets, rates, places = search.found(lambda found: row_order(found.T[columns].T, distinct=True))
    faulty = states[np.isnan(rates).any(axis=0)]
    for t in times if faulty.size else ():
        now = chain.rates_at(faulty, t)
        chain.check_rates(faulty, now, t)
        for change, firing in zip(chain.stoichiometry, now > 0, strict=True):
            chain.reset_rules.fire(chain.reset_rules.holding(faulty[firing], t), faulty[firing] + change, t)
    if with_huge_rates:
        _cut_off(chain, states, np.concatenate(with_huge_rates), targets, rates, places)
    generator = assemble(targets, rates, None if axes is None else _row_starts(states, axes))
    return Region(states, generator, places, search.outside, targets, rates)


def _row_starts(states: Array, axes: Sequence[int]) -> Array:
    first = np.zeros(len(states), bool)
    first[0] = True
    for column in axes[:-1]:
        first[1:] |= states[1:, column] != states[:-1, column]
    return np.flatnonzero(first)


def _reset_jumps(chain: Chain, states: Array, rates: Array, t: float) -> list[tuple[int, Array, Array]]:
    """The events that set off a reset, and where they end."""
    rules = chain.reset_rules
    if not rules:
        return []
    held = rules.holding(states, t)
    jumps = []
    for event, change in enumerate(chain.stoichiometry):
        after = states + change
        rows = np.flatnonzero((rates[event] > 0) & (rules.holding(after, t) & ~held).any(axis=0))
        if rows.size:
            ends, sound = rules.attempt(held[:, rows], after[rows], t)
            rates[:, rows[~sound]] = np.nan
            jumps.append((event, rows[sound], ends[sound]))
    return jumps


def _cut_off(chain: Chain, states: Array, huge: Array, targets: Array, rates: Array, seeds: Array) -> None:
    """Send the jumps into states with huge rates to the sink."""
    wanted = {row.tobytes() for row in huge}
    cut = np.array([row.tobytes() in wanted for row in states])
    into = cut[targets] & (targets >= 0) & (rates > 0)
    at_start = seeds[(cut | into.any(axis=0))[seeds]]
    if at_start.size:
        raise SolverError(
            f"Near {chain.scope.describe(states[at_start[0]])} a rate passes {_HUGE_RATE:g}: the chain explodes. "
            "Cap its variables with limits=, or take another unit of time."
        )
    targets[into] = -1


def _refuse_unbounded(chain: Chain, frontier: Array, stop: Stop | None, t: float) -> None:
    """Raise if some event that only adds keeps firing however far it goes."""
    if chain.resets:
        return
    for event, change in enumerate(chain.stoichiometry):
        if change.min() < 0 or not 0 < change.max() < _LARGEST_CHANGE:
            continue
        for state in frontier:
            ray = state + np.outer(_REPEATS, change)
            if (chain.rates_at(ray, t)[event] > 0).all() and (stop is None or not stop(ray).any()):
                name = chain.variables[int(change.argmax())]
                raise SolverError(
                    f"{name} has no upper bound within the limit of {limits.STATES:,} states. Cap it, as in "
                    f"limits={{'{name}': 1000}}; solve needs no cap."
                )


def _tabulated(process: JumpProcess, seeds: Array, stop: Stop | None) -> Region:
    from scipy.sparse import csgraph

    off_diagonal = whole_generator(process).off_diagonal
    states = np.arange(off_diagonal.shape[0])[:, None]
    if stop is not None:
        off_diagonal = sparse.csc_array(off_diagonal @ sparse.diags_array(1.0 - stop(states)))
        off_diagonal.eliminate_zeros()
    steps = csgraph.dijkstra(off_diagonal.T, indices=seeds[:, 0], unweighted=True, min_only=True)
    reached = np.flatnonzero(np.isfinite(steps))
    if reached.size < len(states):
        off_diagonal = off_diagonal[:, reached][reached, :].tocsc()
    return Region(states[reached], Generator(off_diagonal), np.searchsorted(reached, seeds[:, 0]), states[:0])
