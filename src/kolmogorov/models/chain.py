"""A continuous-time Markov chain, given as a table of events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np

from kolmogorov._util import limits as stated
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import ModelError, quote, warn
from kolmogorov.models import advice
from kolmogorov.models.base import Model, named
from kolmogorov.models.conservation import Conservation
from kolmogorov.models.counts import CountModel, nearest_counts
from kolmogorov.models.events import Event, Rate, read_event
from kolmogorov.models.jump_process import Transitions
from kolmogorov.models.resets import Reset, ResetRules
from kolmogorov.models.scope import FrozenMapping

if TYPE_CHECKING:
    from kolmogorov.models.diffusion import Diffusion
    from kolmogorov.models.discrete import DiscreteChain

# A rate this much smaller than in the states next to it is what rounding left of a zero.
_DUST = 1e-9
# The share of a time by which a neighbouring time lies after it.
_SOON = 1e-3


class Chain(CountModel):
    """A continuous-time Markov chain on counts.

    Parameters
    ----------
    events
        A list, or a dict by name. Each is an `Event` or text: `"S + I -> 2 I; beta*S*I/N"`. The rate is
        the total rate in that state; no mass-action factor is added.
    initial
        The start of each variable: a number, an expression in the parameters, or a frozen
        `scipy.stats` distribution. Its order is the order of `variables`.
    parameters
        Numbers by name.
    limits
        Hard caps: an event that would take a variable past its cap does not fire.
    definitions
        Named expressions, for use in rates and in results.
    resets
        `Reset`s, as a list or a dict by name.

    Attributes
    ----------
    stoichiometry
        events × variables: what each event adds.
    rates
        The `Rate` of each event.
    """

    events: Mapping[str, Event]
    stoichiometry: Array
    rates: tuple[Rate, ...]
    resets: Mapping[str, Reset]
    reset_rules: ResetRules
    _given_limits: Mapping[str, Any]

    def __init__(
        self,
        events: Sequence[str | Event] | Mapping[str, str | Event],
        *,
        initial: Mapping[str, Any],
        parameters: Mapping[str, float] | None = None,
        limits: Mapping[str, int | str] | None = None,
        definitions: Mapping[str, Any] | None = None,
        resets: Sequence[Reset] | Mapping[str, Reset] | None = None,
        title: str = "",
    ) -> None:
        self._declare(initial, parameters, definitions, title)
        written = _by_name(events, "events")
        table = {k: read_event(v, f"The event {quote(k)}") for k, v in written.items()}
        changes = np.zeros((len(table), len(self.variables)), np.int64)
        for row, (name, event) in zip(changes, table.items(), strict=True):
            for variable, step in event.change.items():
                row[self._column(variable, f"The event {quote(name)} changes")] = step
        given = FrozenMapping(named(limits, "limits"))
        self._set(
            events=FrozenMapping(table),
            stoichiometry=frozen(changes),
            rates=tuple(
                Rate(event.rate, self.scope, name, event.breakpoints) for name, event in table.items()
            ),
            resets=FrozenMapping(_by_name(resets or {}, "resets")),
            _given_limits=given,
        )
        self._set_limits({name: self._cap(name, value) for name, value in given.items()})
        self._set(reset_rules=ResetRules(self.resets, self.scope, self.bounds.high))
        self._check_initial()
        for (name, event), rate in zip(table.items(), self.rates, strict=True):
            # Only text is in doubt: an Event comes from a model that was built before, or gives the net change.
            if isinstance(written[name], str) and event.catalysts:
                warning = advice.for_ignored_catalysts(name, event, rate, self.scope)
                if warning is not None:
                    warn(warning)

    @staticmethod
    def from_matrix(matrix: Any, *, initial: Any, sums: str | None = None) -> Chain:
        """Return the chain of a dense or sparse generator. Its variable `X` is the state's index.

        `initial` is an index or a vector of probabilities. Whether the `"rows"` or the `"columns"` sum to
        zero is read from the matrix; where both do and it is not symmetric, `sums` must say.
        """
        from kolmogorov.models.matrices import MatrixChain

        return MatrixChain.read(matrix, initial, sums)

    def discrete(self, dt: float) -> DiscreteChain:
        """Return the discrete-time chain with P(dt) = I + Q dt. Its times are multiples of `dt`."""
        from kolmogorov.models.stepped import SteppedChain

        return SteppedChain(self, dt)

    def diffusion(self) -> Diffusion:
        """Return the Itô diffusion with drift Σ rate·change and covariance Σ rate·change·changeᵀ."""
        from kolmogorov.models.chain_diffusion import diffusion_of

        return diffusion_of(self)

    @property
    def depends_on_time(self) -> bool:
        trees = self.reset_rules.trees
        return any("t" in rate.names for rate in self.rates) or any("t" in tree.names for tree in trees)

    @cached_property
    def conservation(self) -> Conservation:
        """The totals that no event changes. Resets may change them."""
        return Conservation(self.stoichiometry)

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        rates = self.rates_at(states, t)
        source, event = np.nonzero(rates.T)
        return Transitions(source, states[source] + self.stoichiometry[event], rates[event, source])

    def breakpoints(self, states: Array, t0: float, t1: float) -> Array:
        from kolmogorov.models.breakpoints import rate_breakpoints

        return rate_breakpoints(self.rates, states, t0, t1)

    def rates_at(self, states: Array, t: Any = 0.0) -> Array:
        """Return the rates in the n × d `states`, events × n, at one time or at a time for each state.

        Events that a limit stops, that change nothing, or whose rate is rounding dust have rate 0. Faulty rates
        stay as they are, because they matter only in states that can be reached: see `check_rates`.
        """
        values, size = self.scope.values(states, t), len(states)
        rates = np.zeros((len(self.rates), size))
        for k, (event, row) in enumerate(zip(self.events.values(), rates, strict=True)):
            if not event.change or not size:
                continue
            row[:] = self.rates[k](values, size)
            # This takes in every negative rate.
            doubtful = row < _DUST * max(1.0, np.fmax.reduce(row))
            for name, step in event.change.items():
                if step < 0:
                    doubtful |= values[name] < -step
                elif name in self.limits:
                    row[values[name] + step > self.limits[name]] = 0
            suspects = np.flatnonzero(doubtful & (row != 0))
            if suspects.size:
                when = t[suspects] if np.ndim(t) else t
                row[suspects[self._is_dust(k, states[suspects], row[suspects], when)]] = 0
        return rates

    def _is_dust(self, k: int, states: Array, rates: Array, t: Any) -> Array:
        """Whether each rate is negative, or leads to a negative count or rate, and is dwarfed by those nearby."""

        def rate(at: Array, when: Any) -> Array:
            return self.rates[k](self.scope.values(at, when), len(at))

        after = states + self.stoichiometry[k]
        next_rate = rate(after, t)
        # A function that fails in the next state, as at the end of its table, says nothing about this one.
        faulty_next = next_rate < 0 if self.rates[k].tree is None else ~(next_rate >= 0)
        # Nor does a rate that a limit keeps from counting.
        faulty_next &= (after + self.stoichiometry[k] <= self.bounds.high).all(axis=1)
        dust = (rates < 0) | (after < 0).any(axis=1) | faulty_next
        if dust.any():
            at, when = states[dust], t[dust] if np.ndim(t) else t
            nearby = [rate(np.maximum(at + sign * self.stoichiometry[k], 0), when) for sign in (-1, 1)]
            if "t" in self.rates[k].names:
                # A little later, both on the scale of the time itself and on that of its unit.
                nearby += [rate(at, when + _SOON * span) for span in (np.abs(when), 1 + np.abs(when))]
            scale = np.nan_to_num(np.abs(nearby), posinf=0.0).max(axis=0)
            dust[dust] = np.abs(rates[dust]) <= _DUST * scale
        return np.asarray(dust)

    def faults(self, states: Array, rates: Array) -> Array:
        """Return which of the rates, events × n, are negative, not finite, or take what is not there."""
        wrong = ~((rates >= 0) & (rates < np.inf))
        for k, column in zip(*np.nonzero(self.stoichiometry < 0), strict=True):
            wrong[k] |= (states[:, column] < -self.stoichiometry[k, column]) & (rates[k] > 0)
        return np.asarray(wrong)

    def check_rates(self, states: Array, rates: Array, t: Any = 0.0) -> None:
        """Raise a `ModelError` that names the first fault among the `rates` of states that can be reached."""
        wrong = self.faults(states, rates)
        if wrong.any():
            row = int(wrong.any(axis=0).argmax())
            k = int(wrong[:, row].argmax())
            self._refuse(k, states[row], float(rates[k, row]), float(t[row] if np.ndim(t) else t))

    def _refuse(self, k: int, state: Array, rate: float, t: float) -> NoReturn:
        name = list(self.events)[k]
        event = f"event {quote(name)}"
        place = self.scope.describe(state) + (f", t={t:g}" if "t" in self.rates[k].names else "")
        failure = self.rates[k].failure(self.scope.values(state, t))
        if failure is not None:
            raise ModelError(
                f"The rate of {event} raises {failure!r} at {place}. Mend the function."
            ) from failure
        text = advice.shown(self.rates[k])
        if not np.isfinite(rate):
            mend = f"which is not finite. Guard it there, for example where(condition, {text}, 0)."
        elif rate < 0:
            mend = (
                f"but a rate cannot be negative. If it should stop there, write max(0, {text}); "
                "if it is the net rate of a reversible reaction, split it into one event for each direction."
            )
        else:
            lacking = self.variables[int(np.argmax(state + self.stoichiometry[k] < 0))]
            how = advice.for_missing_reactant(self.events[name], self.rates[k], lacking)
            mend = f"which would make {lacking} negative. {how}"
        raise ModelError(f"The {event} has rate {rate:g} at {place}, {mend}")

    def _cap(self, name: str, value: Any) -> int:
        self._column(name, "limits caps")
        cap, exact = nearest_counts(np.array(self.scope.constant(value, f"The limit of {name}")))
        if not exact:
            raise ModelError(f"The limit of {name} is {quote(value)}. Give a whole number, 0 or more.")
        return int(cap)

    def _rebuilt(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> Self:
        return type(self)(
            self.events,
            initial=initial,
            parameters=parameters,
            limits=self._given_limits,
            definitions=self.definitions,
            resets=self.resets,
            title=self.title,
        )

    def _rules(self) -> list[str]:
        rows = [("event", "change", "rate")]
        rows += [
            (k, v.arrow, str(rate)) for (k, v), rate in zip(self.events.items(), self.rates, strict=True)
        ]
        widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
        lines = ["Chain", *(f"{a:<{widths[0]}}  {b:<{widths[1]}}  {c}" for a, b, c in rows)]
        for name, reset in self.resets.items():
            new = ", ".join(f"{variable} = {value}" for variable, value in reset.set.items())
            lines.append(f"reset {name}: when {reset.when}, set {new}")
        if self.limits:
            lines.append("limits: " + ", ".join(f"{name} <= {cap}" for name, cap in self.limits.items()))
        return lines


def event_chain(model: Model | None) -> Chain | None:
    """Return the table of events behind a model whose jumps are constant, or None for any other model."""
    if not isinstance(model, CountModel) or model.stoichiometry is None:
        return None
    assert isinstance(model.underlying, Chain)
    return model.underlying


def _by_name(rows: Any, what: str) -> Mapping[str, Any]:
    """Return a list or a dict as a dict; the rows of a list are named 1, 2, ..."""
    if isinstance(rows, str) or not isinstance(rows, Sequence | Mapping):
        raise ModelError(f"{what} is {quote(rows)}. Give a list, or a dict by name.")
    if len(rows) > stated.EVENTS:
        raise ModelError(f"There are {len(rows):,} {what}, and the limit is {stated.EVENTS:,}. Merge some.")
    return named(rows, what) if isinstance(rows, Mapping) else {str(k): row for k, row in enumerate(rows, 1)}
