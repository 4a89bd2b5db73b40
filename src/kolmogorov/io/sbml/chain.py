"""An SBML model as a chain."""

from functools import partial
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov.errors import ModelError, quote
from kolmogorov.io.sbml.events import read_triggers, resets
from kolmogorov.io.sbml.reactions import Reaction, nearly_whole
from kolmogorov.io.sbml.symbols import Symbols
from kolmogorov.models.chain import Chain
from kolmogorov.models.counts import nearest_counts


def chain_of(model: Any, empty_by_default: bool) -> Chain:
    """Return the chain of a libSBML model, whose variables are the amounts of the species that can change."""
    _refuse_other_dynamics(model)
    symbols = Symbols(model, empty_by_default)
    reactions = [Reaction(element, symbols) for element in model.getListOfReactions()]
    triggers = read_triggers(model, symbols)
    symbols.settle()
    events = {reaction.name: reaction.event() for reaction in reactions}
    changes = [event.change for event in events.values()]
    initial = _initial(symbols, set().union(*changes, *(trigger.new for trigger in triggers)))
    ordered_resets = resets(triggers, changes, symbols)
    constants = {name: tree for name, tree in symbols.starts.items() if name not in initial}
    parameters = {
        name: symbols.values[name]
        for name, tree in constants.items()
        if not tree.names and name not in symbols.fixed and np.isfinite(symbols.values[name])
    }
    build = partial(
        Chain,
        initial=initial,
        parameters=parameters,
        definitions={k: str(tree) for k, tree in (constants | symbols.rules).items() if k not in parameters},
        resets=ordered_resets,
        title=model.getName() or model.getId().removeprefix("__main"),
    )
    # This refuses formulas that are too large once their rules are written out, before any is expanded.
    chain = build(events)
    directions = {name: event for reaction in reactions for name, event in reaction.directions().items()}
    return chain if len(directions) == len(events) else build(directions)


def _refuse_other_dynamics(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isRate():
            raise ModelError(
                f"{quote(rule.getVariable())} follows a rate rule, a differential equation, which a chain cannot "
                "hold. Write its changes as reactions, or its solution as an assignment rule."
            )
        if rule.isAlgebraic():
            raise ModelError(
                f"The model has the algebraic rule 0 = {quote(rule.getFormula())}, which a chain cannot hold. "
                "Solve it for one name, and write that as an assignment rule."
            )
    if model.getNumConstraints():
        raise ModelError(
            "The model has a constraint, past which its results are void, and constraints are not checked. "
            "Remove it; first_passage gives the chance that it is broken."
        )


def _initial(symbols: Symbols, changed: set[str]) -> dict[str, Any]:
    initial: dict[str, Any] = {}
    for name in symbols.counted:
        tree = symbols.starts[name]
        value = symbols.values[name]
        whole = nearly_whole(value)
        if whole is None or not 0 <= whole <= limits.COUNT:
            if name in changed:
                raise _not_a_count(name, value, symbols)
        elif tree.names and nearest_counts(np.array(value))[1]:
            initial[name] = str(tree)
        else:
            symbols.fix(tree, f"The start of {quote(name)}")
            initial[name] = whole
    if not initial:
        raise ModelError(
            "The model has no species that reactions or events can change, with a whole amount. "
            "Check its reactions, and which species are marked as boundary or constant."
        )
    return initial


def _not_a_count(name: str, value: float, symbols: Symbols) -> ModelError:
    if name in (symbols.names[key] for key in symbols.species):
        return ModelError(
            f"The species {quote(name)} starts with the amount {value:.12g}, but a chain counts molecules. Give "
            f"a whole number from 0 to {limits.COUNT:.0e}; a concentration counts times its compartment's size."
        )
    return ModelError(
        f"An event sets the parameter {quote(name)} from the state, so it must be a count, but it starts at "
        f"{value:.12g}. Let events set it to constants, or write it as an assignment rule with piecewise."
    )
