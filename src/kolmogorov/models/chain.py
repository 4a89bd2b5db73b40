"""A continuous-time Markov chain, as users write it: events, limits and resets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Self, TypeVar

import numpy as np

from kolmogorov._util.arrays import Array, frozen
from kolmogorov._util.limits import EVENTS
from kolmogorov._util.upward import upward
from kolmogorov.errors import ModelError, quote, suggest, warn
from kolmogorov.models import advice, display
from kolmogorov.models.aliases import ByName, Formula, InitialValue, MatrixLike, MatrixStart
from kolmogorov.models.base import Model
from kolmogorov.models.counts import CountModel, nearest_counts
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.event_table import EventTable
from kolmogorov.models.events import Event, Rate, read_events
from kolmogorov.models.mass_action import with_mass_action
from kolmogorov.models.resets import Reset, ResetRules
from kolmogorov.models.scope import FrozenMapping, named

if TYPE_CHECKING:
    # It lies below this module, but a chain need not load it.
    from kolmogorov.models.diffusion import Diffusion

_Row = TypeVar("_Row")
_KINETICS = ("propensity", "mass_action")
_COLUMNS = ("event", "change", "rate")


class Chain(EventTable):
    """A continuous-time Markov chain on counts, such as a reaction network, an epidemic or a queue.

    Each event changes some counts, at a rate that depends on the state. The distribution of the counts obeys the
    master equation.

    Parameters
    ----------
    events
        A list, or a dict by name. Each is an `Event` or text: `"S + I -> 2 I; beta*S*I/N"`. A reversible
        reaction, `"A <-> B; kf*A, kr*B"`, is two events.
    initial
        The start of each variable: a number, an expression in the parameters, or a discrete
        `scipy.stats` distribution. Its order is the order of `variables`.
    parameters
        Numbers by name, as a dict or a pandas Series.
    limits
        Hard caps: an event that would take a variable past its cap does not fire. A cap changes the model, and
        `solve` needs none.
    definitions
        Named expressions, for use in rates and in results.
    resets
        `Reset`s, as a list or a dict by name.
    kinetics
        By default each rate is the propensity, which is the total rate in that state. With `"mass_action"` it is a
        rate constant c, and `2 A + B -> C` fires at c·A(A − 1)/2·B. The model then holds and prints those totals.
    title
        Text for tables and pictures.

    Attributes
    ----------
    variables
        The names of the variables, in the order of `initial`.
    events, resets
        Each `Event` and each `Reset` by name. Those of a list are named `"1"`, `"2"`, ...
    limits
        The cap of each variable that has one, as a number.
    initial, parameters, definitions, title
        As given.

    Examples
    --------
    mRNA is made at a constant rate, and each molecule decays on its own.

    >>> import kolmogorov as kg
    >>> gene = kg.Chain(
    ...     {"transcription": "-> M; k", "decay": "M -> ; gamma*M"},
    ...     parameters={"k": 4, "gamma": 1},
    ...     initial={"M": 0},
    ... )
    >>> print(f"{kg.solve(gene, [1])[-1].probability('M == 0'):.4f}")
    0.0798
    """

    _public = (
        *Model._public,
        "events",
        "changes",
        "limits",
        "resets",
        "from_matrix",
        "discrete",
        "diffusion",
    )

    resets: Mapping[str, Reset]
    reset_rules: ResetRules
    # As they were written, so that a limit such as "N" follows `replace(N=...)`.
    _given_limits: Mapping[str, Formula]

    def __init__(
        self,
        events: Sequence[str | Event] | Mapping[str, str | Event],
        *,
        initial: ByName[InitialValue],
        parameters: ByName[float] | None = None,
        limits: Mapping[str, Formula] | None = None,
        definitions: Mapping[str, Formula] | None = None,
        resets: Sequence[Reset] | Mapping[str, Reset] | None = None,
        kinetics: Literal["propensity", "mass_action"] = "propensity",
        title: str = "",
    ) -> None:
        self._declare(initial, parameters, definitions, title)
        table, warnings = self._read_events(_by_name(events, "events"), kinetics)
        self._set(events=FrozenMapping(_by_name(table, "events")), stoichiometry=self._read_changes(table))
        self._set(_given_limits=FrozenMapping(self.scope.respelled(limits, "limits")))
        rates = (Rate(event.rate, self.scope, name, event.breakpoints) for name, event in table.items())
        self._set(rates=tuple(rates))
        self._set_limits({name: self._read_limit(name, value) for name, value in self._given_limits.items()})
        self._set(resets=FrozenMapping(_by_name(resets or {}, "resets")))
        self._set(reset_rules=ResetRules(self.resets, self.scope, self.bounds))
        self._check_initial()
        for warning in warnings:
            warn(warning)

    @staticmethod
    def from_matrix(
        matrix: MatrixLike, *, initial: MatrixStart, sums: Literal["rows", "columns"] | None = None
    ) -> Chain:
        """Return the chain of a generator, also called a rate matrix or Q-matrix.

        Parameters
        ----------
        matrix
            A square array, dense or sparse, with the rates off its diagonal.
        initial
            The index of the first state, or the probability of each state.
        sums
            `"rows"` if entry [i, j] leads from i to j, or `"columns"` if it leads from j to i. It is read from
            which of them sum to zero, and is needed only where both do and the matrix is not symmetric.

        Returns
        -------
        Chain
            Its one variable, `X`, is the index of the state.

        Examples
        --------
        An ion channel opens at rate 2 and closes at rate 1.

        >>> import kolmogorov as kg
        >>> channel = kg.Chain.from_matrix([[-2, 2], [1, -1]], initial=0)
        >>> print(f"{kg.stationary(channel).probability('X == 1'):.4f}")
        0.6667
        """
        chain: Chain = upward("matrix_chain")(matrix, initial, sums)
        return chain

    @property
    def changes(self) -> Array:
        """The stoichiometry, events × variables: what each event adds to each count."""
        return self.stoichiometry

    def discrete(self, dt: float) -> DiscreteChain:
        """Return the discrete-time chain with P(dt) = I + Q dt, in which at most one event happens in a step.

        Parameters
        ----------
        dt
            The length of a step. It must not pass 1 over the total rate of any state that holds probability.

        Returns
        -------
        DiscreteChain
            Its times are multiples of `dt`. A step from the time t uses the rates at t.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> decay = kg.Chain(["X -> ; X"], initial={"X": 1})
        >>> print(f"{kg.solve(decay.discrete(0.5), [1])[-1].mean('X'):.4f}")
        0.2500
        """
        stepped: DiscreteChain = upward("stepped_chain")(self, dt)
        return stepped

    def diffusion(self) -> Diffusion:
        """Return the diffusion approximation, also called the chemical Langevin equation.

        Returns
        -------
        Diffusion
            The Itô diffusion with drift Σ rate·change and covariance Σ rate·change·changeᵀ, on the region that
            the chain can reach. A variable that a conserved total fixes becomes a definition.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> isomers = kg.Chain(["A -> B; A", "B -> A; 2*B"], initial={"A": 100, "B": 0})
        >>> dict(isomers.diffusion().domain)
        {'A': (0.0, 100.0)}
        """
        approximation: Diffusion = upward("chain_diffusion")(self)
        return approximation

    @property
    def depends_on_time(self) -> bool:
        in_rates = any("t" in rate.names for rate in self.rates)
        return in_rates or any("t" in tree.names for tree in self.reset_rules.trees)

    def _read_events(
        self, written: Mapping[str, object], kinetics: str
    ) -> tuple[dict[str, Event], list[str]]:
        """The events with their propensities as rates, and warnings of rates that may not be what was meant."""
        if not isinstance(kinetics, str) or kinetics not in _KINETICS:
            raise ModelError(f"kinetics is {quote(kinetics)}. {suggest(str(kinetics), _KINETICS)}")
        table = {}
        warnings = []
        for name, event, has_written_sides in read_events(written, self.scope):
            for variable in event.change:
                self._column(variable, f"The event {quote(name)} changes")
            table[name] = event
            if kinetics == "mass_action":
                constant = Rate(event.rate, self.scope, name)
                table[name] = with_mass_action(event, constant)
                warnings.append(advice.for_rate_constant(event, constant))
            elif has_written_sides and event.catalysts:
                warnings.append(advice.for_ignored_catalysts(event, Rate(event.rate, self.scope, name)))
        return table, [warning for warning in warnings if warning is not None]

    def _read_changes(self, events: Mapping[str, Event]) -> Array:
        changes = np.zeros((len(events), len(self.variables)), np.int64)
        for row, event in zip(changes, events.values(), strict=True):
            for variable, step in event.change.items():
                row[self.variables.index(variable)] = step
        return frozen(changes)

    def _read_limit(self, name: str, value: Formula) -> int:
        self._column(name, "limits caps")
        cap, exact = nearest_counts(np.array(self.scope.constant(value, f"The limit of {name}")))
        if not exact:
            raise ModelError(f"The limit of {name} is {quote(value)}. Give a whole number, 0 or more.")
        return int(cap)

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> Self:
        return type(self)(
            self.events,
            initial=initial,
            parameters=parameters,
            limits=self._given_limits,
            definitions=self.definitions,
            resets=self.resets,
            title=self.title,
        )

    def _heading(self) -> str:
        return "Chain"

    def _rule_lines(self) -> list[str]:
        rows = [_COLUMNS, *((rate.event, self.events[rate.event].arrow, str(rate)) for rate in self.rates)]
        name_width = max(len(name) for name, _, _ in rows)
        arrow_width = max(len(arrow) for _, arrow, _ in rows)
        lines = [f"{name:<{name_width}}  {arrow:<{arrow_width}}  {rate}" for name, arrow, rate in rows]
        return [*lines, *self._reset_and_limit_lines()]

    def _typeset_rules(self) -> display.Rules:
        if not self.events:
            return super()._typeset_rules()
        rows = [display.event_row(self.events[rate.event], rate) for rate in self.rates]
        return display.Rules(_COLUMNS, rows, self._reset_and_limit_lines())

    def _reset_and_limit_lines(self) -> list[str]:
        lines = []
        for name, reset in self.resets.items():
            assignments = ", ".join(f"{variable} = {value}" for variable, value in reset.set.items())
            lines.append(f"reset {name}: when {reset.when}, set {assignments}")
        if self.limits:
            lines.append("limits: " + ", ".join(f"{name} <= {cap}" for name, cap in self.limits.items()))
        return lines


def event_chain(model: Model | None) -> Chain | None:
    """Return the table of events behind a model whose jumps are constant, or None for any other model."""
    if not isinstance(model, CountModel) or model.stoichiometry is None:
        return None
    assert isinstance(model.underlying, Chain)
    return model.underlying


def _by_name(rows: Sequence[_Row] | Mapping[str, _Row], what: str) -> Mapping[str, _Row]:
    """A list or a dict as a dict. The rows of a list are named 1, 2, ..."""
    if isinstance(rows, str) or not isinstance(rows, Sequence | Mapping):
        raise ModelError(f"{what} is {quote(rows)}. Give a list, or a dict by name.")
    if len(rows) > EVENTS:
        raise ModelError(f"There are {len(rows):,} {what}, and the limit is {EVENTS:,}. Merge some.")
    if isinstance(rows, Mapping):
        return named(rows, what)
    return {str(k): row for k, row in enumerate(rows, 1)}
