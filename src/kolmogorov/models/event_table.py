"""The propensities of a table of events, and the faults that they may have.

Event k moves the state from x to x + ν_k at the rate a_k(x, t), so the chemical master equation is

    dp(x)/dt = Σ_k a_k(x − ν_k, t) p(x − ν_k) − a_k(x, t) p(x).

A rate is faulty if it is negative or not finite, or positive where its event would take a count below the floor. A
fault matters only in a state that can be reached, so rates are evaluated first and checked later.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, quote
from kolmogorov.models import advice
from kolmogorov.models.conservation import Conservation
from kolmogorov.models.counts import CountModel
from kolmogorov.models.events import Event, Rate
from kolmogorov.models.jump_process import Transitions

# A rate such as N - X may come out as ±1e-16 where it should be 0. A rate that would be a fault, or lead to one, is
# taken for such round-off if it is this much smaller than in the states next to it.
_ROUND_OFF = 1e-9
# Rates that vanish with time are compared with those a moment later: later by this share of the time, or of its unit.
_MOMENT = 1e-3


class _Thresholds(NamedTuple):
    """By variable, the counts below which and above which an event would leave the bounds."""

    least: dict[str, int]
    most: dict[str, int]


class EventTable(CountModel):
    """A chain whose jumps are the constant changes of its events. `Chain` reads one from a user's arguments.

    Attributes
    ----------
    stoichiometry
        events × d: what each event adds.
    rates
        The `Rate` of each event.
    """

    events: Mapping[str, Event]
    stoichiometry: Array
    rates: tuple[Rate, ...]

    @cached_property
    def conservation(self) -> Conservation:
        """The totals that no event changes. Resets may change them."""
        return Conservation(self.stoichiometry)

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        rates = self.rates_at(states, t)
        source, event = np.nonzero(rates.T)
        return Transitions(source, states[source] + self.stoichiometry[event], rates[event, source])

    def breakpoints(self, states: Array, t0: float, t1: float) -> Array:
        # Late, so that a model without time does not load the interval arithmetic and the tracing of functions.
        from kolmogorov.models.breakpoints import rate_breakpoints

        return rate_breakpoints(self.rates, states, t0, t1)

    def rates_at(self, states: Array, t: float | Array = 0.0) -> Array:
        """Return the rates in the n × d `states`, events × n, at one time or at a time for each state.

        Events that a limit stops, that change nothing, or whose rate is round-off have rate 0. Faulty rates stay
        as they are: see `check_rates`.
        """
        values = self.scope.values(states, t)
        size = len(states)
        rates = np.zeros((len(self.rates), size))
        if not size:
            return rates
        for k, thresholds in self._thresholds.items():
            row = rates[k]
            row[:] = self.rates[k](values, size)
            # This takes in every negative rate.
            doubtful = row < _ROUND_OFF * max(1.0, np.fmax.reduce(row))
            for name, least in thresholds.least.items():
                doubtful |= values[name] < least
            for name, most in thresholds.most.items():
                row[values[name] > most] = 0
            suspects = np.flatnonzero(doubtful & (row != 0))
            if suspects.size:
                round_off = self._is_round_off(k, states[suspects], row[suspects], _times_of(t, suspects))
                row[suspects[round_off]] = 0
        return rates

    def faults(self, states: Array, rates: Array) -> Array:
        """Return which of the rates, events × n, are negative, not finite, or take what is not there."""
        faulty = ~((rates >= 0) & (rates < np.inf))
        for k, column in zip(*np.nonzero(self.stoichiometry < 0), strict=True):
            least = self.bounds.low[column] - self.stoichiometry[k, column]
            faulty[k] |= (states[:, column] < least) & (rates[k] > 0)
        return np.asarray(faulty)

    def check_rates(self, states: Array, rates: Array, t: float | Array = 0.0) -> None:
        """Raise a `ModelError` that names the first fault among the `rates` of states that can be reached."""
        faulty = self.faults(states, rates)
        if faulty.any():
            row = int(faulty.any(axis=0).argmax())
            k = int(faulty[:, row].argmax())
            self._refuse(k, states[row], float(rates[k, row]), float(_times_of(t, row)))

    @cached_property
    def _thresholds(self) -> dict[int, _Thresholds]:
        """Those of each event that changes something, by its number."""
        floors = dict(zip(self.variables, self.bounds.low.tolist(), strict=True))
        found = {}
        for k, event in enumerate(self.events.values()):
            steps = event.change.items()
            least = {name: floors[name] - step for name, step in steps if step < 0}
            most = {
                name: self.limits[name] - step for name, step in steps if step > 0 and name in self.limits
            }
            if event.change:
                found[k] = _Thresholds(least, most)
        return found

    def _is_round_off(self, k: int, states: Array, rates: Array, t: float | Array) -> Array:
        """Whether each of the n rates of event k is a fault or leads to one, and is dwarfed by those nearby."""
        rate = self.rates[k]
        change = self.stoichiometry[k]
        after = states + change
        next_rate = rate.at(after, t)
        # A function that fails in the next state, as at the end of its table, says nothing about this one.
        leads_to_fault = next_rate < 0 if rate.tree is None else ~(next_rate >= 0)
        # Nor does a rate that a limit keeps from counting.
        leads_to_fault &= (after + change <= self.bounds.high).all(axis=1)
        suspect = (rates < 0) | (after < self.bounds.low).any(axis=1) | leads_to_fault
        round_off = np.zeros(len(states), bool)
        if suspect.any():
            scale = self._largest_nearby(k, states[suspect], _times_of(t, suspect))
            round_off[suspect] = np.abs(rates[suspect]) <= _ROUND_OFF * scale
        return round_off

    def _largest_nearby(self, k: int, states: Array, t: float | Array) -> Array:
        """The largest finite size of rate k one jump before each state, one after it, and a moment later."""
        rate = self.rates[k]
        change = self.stoichiometry[k]
        nearby = [rate.at(np.maximum(states + step, self.bounds.low), t) for step in (-change, change)]
        if "t" in rate.names:
            nearby += [rate.at(states, t + _MOMENT * span) for span in (np.abs(t), 1 + np.abs(t))]
        return np.asarray(np.nan_to_num(np.abs(nearby), posinf=0.0).max(axis=0))

    def _refuse(self, k: int, state: Array, value: float, t: float) -> NoReturn:
        """Say what is wrong with the `value` of rate k in a state, and how to mend it."""
        rate = self.rates[k]
        place = self.scope.describe(state)
        if "t" in rate.names:
            place += f", t={t:g}"
        failure = rate.failure(state, t)
        if failure is not None:
            raise ModelError(
                f"The rate of event {quote(rate.event)} raises {failure!r} at {place}. Mend the function."
            ) from failure
        text = advice.rate_text(rate)
        if not np.isfinite(value):
            remedy = f"which is not finite. Guard it there, for example where(condition, {text}, 0)."
        elif value < 0:
            remedy = (
                f"but a rate cannot be negative. If it should stop there, write max(0, {text}); "
                "if it is the net rate of a reversible reaction, split it into one event for each direction."
            )
        else:
            lacking = self.variables[int(np.argmax(state + self.stoichiometry[k] < self.bounds.low))]
            how = advice.for_missing_reactant(self.events[rate.event], rate, lacking)
            remedy = f"which would make {lacking} negative. {how}"
        raise ModelError(f"The event {quote(rate.event)} has rate {value:g} at {place}, {remedy}")


def _times_of(t: float | Array, rows: int | Array) -> float | Array:
    """The times of some of the states, where `t` is one time for all or a time for each."""
    return np.asarray(t)[rows] if np.ndim(t) else t
