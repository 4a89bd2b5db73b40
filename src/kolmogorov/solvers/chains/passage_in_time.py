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

_EVENTS_SEARCHED = 2_000
_STATES_A_BATCH = 2**18


def varying_passage(question: Question, horizon: float | None) -> Passage:
    """Return the passage. It solves the chain whenever it is asked for a time."""
    model = question.model
    if question.rival is not None:
        with contextlib.suppress(ModelError):
            seeds, times = model.initial_distribution().states, np.linspace(0, horizon or 10.0, 8)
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
            masses[later] = np.where(after - before > 64 * EPS * after, after - before, 0.0)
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
            batch, size = [], 0
            for law in solve_chain(self.model, chunk, tol=self.tol, stop=question.stop):
                batch.append(law)
                size += len(law.states)
                if size > _STATES_A_BATCH or law.time == chunk[-1]:
                    columns.append(_curves(question, batch))
                    batch, size = [], 0
        return np.asarray(np.hstack(columns)[:, order])

    def _reach(self) -> float:
        """How far to search: the horizon, or the time of two thousand events at the rate of the start."""
        chain = event_chain(self.model)
        if self.horizon < math.inf:
            return self.horizon
        if chain is None:
            return 1e3
        start = chain.initial_distribution()
        states = np.repeat(start.states[[start.probabilities.argmax()]], 64, axis=0)
        rate = chain.rates_at(states, np.linspace(0, 10, 64)).sum(axis=0).mean()
        return _EVENTS_SEARCHED / float(rate if 0 < rate < math.inf else 1.0)

    def _bracket(self, share: float) -> float:
        """A time by which `share` has arrived, or else the end of the search."""
        time, reach = self._reach() / 4**5, self._reach()
        while time < reach and self.cdf(time) < share:
            time *= 4
        return time

    def _quantiles(self, q: Array) -> Array:
        if not q.size:
            return q
        grid = np.linspace(0, self._bracket(float(q.max())), 513)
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
        guess, live, found = (low + high) / 2, np.ones(len(q), bool), np.zeros(len(q), bool)
        for _ in range(100):
            if self.dt is not None:
                guess, live = self._steps((low + high) / 2, np.floor) * self.dt, high - low > 1.5 * self.dt
            if not live.any():
                break
            cdf, _, pdf = self._at(guess)
            high, low = np.where(live & (cdf >= q), guess, high), np.where(live & (cdf < q), guess, low)
            with np.errstate(all="ignore"):
                newton = guess + (q - cdf) / pdf
            inside = (low <= newton) & (newton <= high)
            met = (np.abs(q - cdf) <= self.tol * q) & inside
            guess = np.where(live, np.where(inside, newton, (low + high) / 2), guess)
            found |= live & met
            live &= ~met & (high - low > 1e-11 * high)
        # Where the cdf jumps, only the upper end of the bracket has reached q.
        return high if self.dt is not None else np.where(found, guess, high)

    def _grid(self, horizon: float | None) -> Array:
        if horizon is None and self.horizon == math.inf:
            horizon = self._bracket(0.99)
        times = np.linspace(0, horizon or self.horizon, 401)
        return times if self.dt is None else np.unique(self._steps(times, np.floor)) * self.dt


def _curves(question: Question, laws: list[Distribution]) -> Array:
    """cdf, sf and the flux of arrival of each law, all in one pass over their states."""
    chain = event_chain(question.model)
    assert chain is not None
    states, masses = (
        np.vstack([law.states for law in laws]),
        np.concatenate([law.probabilities for law in laws]),
    )
    owners = np.repeat(np.arange(len(laws)), [len(law.states) for law in laws])
    arrived, lost = question.classify(states)
    moving, flux = ~(arrived | lost), np.zeros(len(states))
    flux[moving] = _arrival_rates(
        question, chain, states[moving], np.array([law.time for law in laws])[owners[moving]]
    )
    return np.array([np.bincount(owners, masses * part, len(laws)) for part in (arrived, ~arrived, flux)])


def _arrival_rates(question: Question, chain: Chain, states: Array, times: Array) -> Array:
    source, target, rate = chain.transitions(states, times)
    rules = chain.reset_rules
    firing = rate > 0
    for time in np.unique(times[source]) if rules else ():
        now = firing & (times[source] == time)
        target[now] = rules.fire(rules.holding(states[source[now]], time), target[now], time)
    total = np.bincount(source[firing], rate[firing] * question.classify(target[firing])[0], len(states))
    return total * (question.dt or 1.0)
