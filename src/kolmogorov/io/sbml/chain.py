"""An SBML model as a chain."""

from functools import partial
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov.errors import ModelError, quote
from kolmogorov.io.sbml.events import read_triggers, resets
from kolmogorov.io.sbml.options import Options
from kolmogorov.io.sbml.reactions import Reaction, nearly_whole
from kolmogorov.io.sbml.symbols import Symbols
from kolmogorov.io.sbml.system_size import SystemSize
from kolmogorov.io.sbml.units import warn_of_moles
from kolmogorov.models.chain import Chain
from kolmogorov.models.counts import nearest_counts


def chain_of(model: Any, options: Options) -> Chain:
    """Return the chain of a libSBML model, whose variables are the counts of the species that can change."""
    _refuse_other_dynamics(model)
    symbols = Symbols(model, options.empty_by_default)
    size = SystemSize(options.system_size, symbols)
    reactions = [Reaction(element, symbols, size) for element in model.getListOfReactions()]
    triggers = read_triggers(model, symbols)
    symbols.settle()
    events = {reaction.name: reaction.event() for reaction in reactions}
    changes = [event.change for event in events.values()]
    initial = _initial(symbols, size, set().union(*changes, *(trigger.new for trigger in triggers)))
    ordered_resets = resets(triggers, changes, symbols, size)
    constants = {name: tree for name, tree in symbols.starts.items() if name not in initial}
    parameters = {
        name: size.value(name)
        for name, tree in constants.items()
        if not tree.names and name not in symbols.fixed and np.isfinite(size.value(name))
    }
    formulas = constants | symbols.rules
    definitions = {
        name: str(size.definition(name, tree)) for name, tree in formulas.items() if name not in parameters
    }
    build = partial(
        Chain,
        initial=initial,
        parameters=parameters,
        definitions=definitions,
        resets=ordered_resets,
        title=model.getName() or model.getId().removeprefix("__main"),
    )
    # This refuses formulas that are too large once their rules are written out, before any is expanded.
    chain = build(events)
    directions = {
        name: event
        for reaction in reactions
        for name, event in reaction.directions(options.reversible).items()
    }
    if options.system_size is None:
        warn_of_moles(model, (one for key, one in symbols.species.items() if symbols.names[key] in initial))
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


def _initial(symbols: Symbols, size: SystemSize, changed: set[str]) -> dict[str, Any]:
    initial: dict[str, Any] = {}
    rounded = size.round_starts()
    for name in symbols.counted:
        tree = symbols.starts[name]
        value = symbols.values[name]
        whole = rounded.get(name) if size.converts(name) else nearly_whole(value)
        if whole is None or not 0 <= whole <= limits.COUNT:
            if name in changed:
                raise size.not_a_count(name)
        elif tree.names and (size.converts(name) or nearest_counts(np.array(value))[1]):
            initial[name] = str(size.start(name, tree))
        else:
            symbols.fix(tree, f"The start of {quote(name)}")
            initial[name] = whole
    if not initial:
        raise ModelError(
            "The model has no species that reactions or events can change, with a whole amount. "
            "Check its reactions, and which species are marked as boundary or constant."
        )
    return initial
