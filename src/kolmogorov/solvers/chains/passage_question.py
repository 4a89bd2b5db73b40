"""What is asked of a chain's first passage, and the least chain that can answer it."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import TypedDict

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.regions import reachable_region
from kolmogorov.errors import InputError, KolmogorovError, quote
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.stepped import SteppedChain
from kolmogorov.solvers.chains import long_run

STATES_CHECKED = 2**15
"""How many states are searched for an overlap of the two conditions."""


class Fields(TypedDict):
    """The fields of a `Passage` that repeat the question."""

    until: str
    unless: str | None
    tol: float
    dt: float | None


class Question:
    """The checked arguments of `first_passage` for a chain."""

    def __init__(self, model: CountModel, until: str, unless: str | None, tol: float) -> None:
        self.model = model
        self.until = until
        self.unless = unless
        self.tol = tol
        self.target = long_run.condition(model, until, "until")
        self.competitor = None if unless is None else long_run.condition(model, unless, "unless")
        self.stop = long_run.holds(model, self.target, self.competitor)
        self.dt = model.dt if isinstance(model, DiscreteChain) else None

    def classify(self, states: Array) -> tuple[Array, Array]:
        """Return which states have arrived and which are lost. None may be both."""
        arrived, lost = (long_run.holds(self.model, tree)(states) for tree in (self.target, self.competitor))
        both = states[arrived & lost]
        if len(both):
            raise InputError(
                f"until and unless overlap: {quote(self.until)} and {quote(self.unless)} both hold at "
                f"{self.model.scope.describe(both[0])}. Write them so that no state meets both."
            )
        return arrived, lost

    def check_hidden_overlap(self, states: Array) -> None:
        """Refuse an overlap that hides behind the other condition, as with X >= 10 unless X >= 5.

        Conditions that can each come first may overlap out of reach, as the extinctions of two species do.
        """
        if self.competitor is not None and not all(met.any() for met in self.classify(states)):
            free = states[:0]
            with contextlib.suppress(KolmogorovError):
                free = reachable_region(
                    self.model, self.model.initial_distribution().states, STATES_CHECKED
                ).states
            self.classify(free)

    def fields(self) -> Fields:
        unless = None if self.unless is None else str(self.unless)
        return {"until": str(self.until), "unless": unless, "tol": self.tol, "dt": self.dt}


def _bearing(question: Question, chain: Chain) -> set[str]:
    """The variables of the conditions, and those that steer an event that changes one of them, and so on."""
    kept = set(question.target.names).union(question.competitor.names if question.competitor else ())
    size = 0
    while size < len(kept):
        size = len(kept)
        for event, rate in zip(chain.events.values(), chain.rates, strict=True):
            if kept.intersection(chain.variables, event.change):
                kept |= rate.names | (event.change.keys() & chain.limits.keys())
    return kept.intersection(chain.variables)


def without_bystanders(question: Question) -> Question | None:
    """Return the same question without the variables that have no bearing on it; None if there are none."""
    model = question.model
    chain = event_chain(model)
    if chain is None or chain.resets or model.start is not None:
        return None
    kept = _bearing(question, chain)
    idle = set(chain.variables) - kept
    if not idle or not kept:
        return None
    events = {
        name: dataclasses.replace(
            event, change={v: n for v, n in event.change.items() if v in kept}, catalysts={}
        )
        for name, event in chain.events.items()
    }
    reduced = Chain(
        events,
        initial={name: value for name, value in chain.initial.items() if name in kept},
        parameters={**chain.parameters, **dict.fromkeys(idle, 0.0)},
        limits={name: cap for name, cap in chain.limits.items() if name in kept},
        definitions=chain.definitions,
    )
    smaller = reduced.discrete(model.dt) if isinstance(model, SteppedChain) else reduced
    return Question(smaller, question.until, question.unless, question.tol)
