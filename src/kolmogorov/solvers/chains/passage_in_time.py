"""First passage of a chain that depends on time: the mass that `solve` finds absorbed."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array, distinct_times
from kolmogorov.discretization.projection.regions import reachable_region
from kolmogorov.errors import InputError, ModelError, SolverError
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.passage import Passage
from kolmogorov.solvers.chains.over_time import solve_chain
from kolmogorov.solvers.chains.passage_question import STATES_CHECKED, Question

# Distributions are read in batches of about this many states.
_STATES_PER_BATCH = 2**18
# Without a horizon, rates are sampled up to this time: at so many times for an overlap, and so many for their mean.
_SAMPLED_TIME = 10.0
_OVERLAP_SAMPLES = 8
_RATE_SAMPLES = 64
# Quantiles are then searched for during this many events at that mean rate, or up to this time for a diffusion.
_EVENTS_SEARCHED = 2_000
_TIME_SEARCHED = 1e3
# The search starts this many factors of four short of that, and goes on with a grid of so many intervals.
_SEARCH_FACTOR = 4
_SEARCH_STEPS = 5
_SEARCH_INTERVALS = 512
_MOST_NEWTON_STEPS = 100
_NARROWEST_BRACKET = 1e-11
# A jump of the cdf below this share of it is rounding.
_LEAST_ATOM = 64 * EPS
# Tables and pictures run to this share of the runs, in so many intervals.
_DRAWN_SHARE = 0.99
_DRAWN_INTERVALS = 400


def varying_passage(question: Question, horizon: float | None) -> Passage:
    """Return the passage. It solves the chain whenever it is asked for a time."""
    model = question.model
    if question.competitor is not None:
        with contextlib.suppress(ModelError):
            seeds = model.initial_distribution().states
            times = np.linspace(0, horizon or _SAMPLED_TIME, _OVERLAP_SAMPLES)
            question.check_hidden_overlap(
                reachable_region(model, seeds, STATES_CHECKED, stop=question.stop, times=times).states
            )
    return VaryingPassage(
        model=model,
        method="solve with absorbing states",
        error=question.tol,
        error_kind="estimate",
        horizon=horizon or math.inf,
        **question.fields(),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VaryingPassage(Passage):
    """A `Passage` that has `cdf`, `sf`, `pdf` and `ppf` at finite times, and nothing that needs all time."""

    def _refuse(self, what: str) -> NoReturn:
        raise SolverError(
            f"The model depends on time, so the {what} would need its rules for all time, and only a finite horizon "
            "can be solved. Use cdf(t), sf(t), pdf(t) or ppf(q)."
        )

    @property
    def probability(self) -> float:
        self._refuse("probability of ever arriving")

    def _require_arrival(self, what: str) -> None:
        self._refuse(what)

    def _summary(self) -> list[tuple[str, str]]:
        reach = "at any finite time" if self.horizon == math.inf else f"up to t={self.horizon:g}"
        return [("the model depends on time", f"cdf, sf, pdf and ppf are known {reach}")]

    def _refuse_time(self, time: float) -> NoReturn:
        raise InputError(
            f"The time {time:g} is past horizon={self.horizon:g}. Give a later horizon, or none."
        )

    def _timed_resets(self) -> bool:
        chain = event_chain(self.model)
        return chain is not None and any("t" in tree.names for tree in chain.reset_rules.conditions)

    def _atoms(self, times: Array) -> Array:
        masses = super()._atoms(times)
        later = (times > 0) & (times < np.inf)
        if self._timed_resets() and later.any():
            before, after = self.cdf(np.array([np.nextafter(times[later], 0), times[later]]))
            masses[later] = np.where(after - before > _LEAST_ATOM * after, after - before, 0.0)
        return masses

    def _solved(self, times: Array) -> Array:
        if self.dt is None or not self._timed_resets():
            return self._absorbed(times)
        # What a reset at a time brings in is no flux of the events.
        now, after = np.split(self._absorbed(np.r_[times, times + 1]), 2, axis=1)
        return np.array([now[0], now[1], after[0] - now[0]])

    def _absorbed(self, times: Array) -> Array:
        if not isinstance(self.model, CountModel):
            raise SolverError(
                "This passage is solved on demand, and its model was not saved. Ask the model anew."
            )
        question = Question(self.model, self.until, self.unless, self.tol)
        distinct, order = distinct_times(times * (self.dt or 1))
        columns = []
        for first in range(0, len(distinct), limits.OUTPUT_TIMES):
            chunk = distinct[first : first + limits.OUTPUT_TIMES]
            batch = []
            size = 0
            for distribution in solve_chain(self.model, chunk, tol=self.tol, stop=question.stop):
                batch.append(distribution)
                size += len(distribution.states)
                if size > _STATES_PER_BATCH or distribution.time == chunk[-1]:
                    columns.append(_read_curves(question, batch))
                    batch = []
                    size = 0
        return np.asarray(np.hstack(columns)[:, order])

    def _reach(self) -> float:
        """How far to search: the horizon, or the time of two thousand events at the rate of the start."""
        chain = event_chain(self.model)
        if self.horizon < math.inf:
            return self.horizon
        if chain is None:
            return _TIME_SEARCHED
        start = chain.initial_distribution()
        states = np.repeat(start.states[[start.probabilities.argmax()]], _RATE_SAMPLES, axis=0)
        rate = chain.rates_at(states, np.linspace(0, _SAMPLED_TIME, _RATE_SAMPLES)).sum(axis=0).mean()
        return _EVENTS_SEARCHED / float(rate if 0 < rate < math.inf else 1.0)

    def _bracket(self, share: float) -> float:
        """A time by which `share` has arrived, or else the end of the search."""
        reach = self._reach()
        time: float = reach / _SEARCH_FACTOR**_SEARCH_STEPS
        while time < reach and self.cdf(time) < share:
            time *= _SEARCH_FACTOR
        return time

    def _quantiles(self, q: Array) -> Array:
        if not q.size:
            return q
        grid = np.linspace(0, self._bracket(float(q.max())), _SEARCH_INTERVALS + 1)
        grid = grid if self.dt is None else np.unique(self._steps(grid, np.floor)) * self.dt
        below = np.maximum.accumulate(self.cdf(grid))
        if below[-1] < q.max():
            raise SolverError(
                f"By t={grid[-1]:g} only {below[-1]:.6g} has arrived, so ppf({q.max():g}) lies later, if anywhere. "
                "Give first_passage or extinction a later horizon=."
            )
        places = np.searchsorted(below, q)
        return self._refined(q, grid[places - 1], grid[places])

    def _refined(self, q: Array, low: Array, high: Array) -> Array:
        """Newton's method within the brackets; in discrete time, bisection."""
        guess = (low + high) / 2
        live = np.ones(len(q), bool)
        found = np.zeros(len(q), bool)
        for _ in range(_MOST_NEWTON_STEPS):
            if self.dt is not None:
                guess = self._steps((low + high) / 2, np.floor) * self.dt
                live = np.rint((high - low) / self.dt) > 1
            if not live.any():
                break
            cdf, _, pdf = self._curves(guess)
            high = np.where(live & (cdf >= q), guess, high)
            low = np.where(live & (cdf < q), guess, low)
            with np.errstate(all="ignore"):
                newton = guess + (q - cdf) / pdf
            inside = (low <= newton) & (newton <= high)
            met = (np.abs(q - cdf) <= self.tol * q) & inside
            guess = np.where(live, np.where(inside, newton, (low + high) / 2), guess)
            found |= live & met
            live &= ~met & (high - low > _NARROWEST_BRACKET * high)
        # Where the cdf jumps, only the upper end of the bracket has reached q.
        return high if self.dt is not None else np.where(found, guess, high)

    def _usual_times(self, horizon: float | None) -> Array:
        if horizon is None and self.horizon == math.inf:
            horizon = self._bracket(_DRAWN_SHARE)
        times = np.linspace(0, horizon or self.horizon, _DRAWN_INTERVALS + 1)
        return times if self.dt is None else np.unique(self._steps(times, np.floor)) * self.dt


def _read_curves(question: Question, distributions: list[Distribution]) -> Array:
    """cdf, sf and the flux of arrival of each distribution, all in one pass over their states."""
    chain = event_chain(question.model)
    assert chain is not None
    states = np.vstack([distribution.states for distribution in distributions])
    masses = np.concatenate([distribution.probabilities for distribution in distributions])
    owners = np.repeat(
        np.arange(len(distributions)), [len(distribution.states) for distribution in distributions]
    )
    arrived, lost = question.classify(states)
    moving = ~(arrived | lost)
    times = np.array([distribution.time for distribution in distributions])[owners[moving]]
    flux = np.zeros(len(states))
    flux[moving] = _arrival_rates(question, chain, states[moving], times)
    return np.array(
        [np.bincount(owners, masses * part, len(distributions)) for part in (arrived, ~arrived, flux)]
    )


def _arrival_rates(question: Question, chain: Chain, states: Array, times: Array) -> Array:
    source, target, rate = chain.transitions(states, times)
    rules = chain.reset_rules
    firing = rate > 0
    for time in np.unique(times[source]) if rules else ():
        now = firing & (times[source] == time)
        target[now] = rules.fire(rules.holding(states[source[now]], time), target[now], time)
    total = np.bincount(source[firing], rate[firing] * question.classify(target[firing])[0], len(states))
    return total * (question.dt or 1.0)
