"""What to tell a user who may have written a rate constant where the total rate belongs."""

import math
from collections.abc import Mapping

from kolmogorov.errors import quote
from kolmogorov.expressions import Call
from kolmogorov.models.events import Event, Rate
from kolmogorov.models.scope import Scope

_LONGEST_RATE = 60
# Mass action is offered for up to this many molecules of a kind. More at once are a batch, not a collision.
_HIGHEST_ORDER = 4


def shown(rate: Rate) -> str:
    """Return a rate as it reads in a message."""
    return str(rate) if len(str(rate)) <= _LONGEST_RATE else "rate"


def for_missing_reactant(event: Event, rate: Rate, name: str) -> str:
    """Return how to mend a rate that stays positive when there is too little of the reactant `name`."""
    needed = -event.change[name]
    guards = [
        f"({other} > 0)" if step == -1 else f"({other} >= {-step})"
        for other, step in event.change.items()
        if other == name or (step < 0 and other not in rate.names)
    ]
    guarded = "*".join([_factor(rate), *guards])
    if name not in rate.names and needed <= _HIGHEST_ORDER:
        left_out = {other: count for other, count in event.reactants.items() if other not in rate.names}
        return (
            f"A rate is the total for all molecules: write {_mass_action(_factor(rate), left_out)}. "
            f"For a rate that does not grow with {' or '.join(left_out)}, as in a queue, write {guarded}."
        )
    advice = f"Make the rate vanish there, for example {guarded}."
    if 1 < needed <= _HIGHEST_ORDER:
        advice += f" Mass action with a rate constant c is {_mass_action('c', event.reactants)}."
    return advice


def for_ignored_catalysts(name: str, event: Event, rate: Rate, scope: Scope) -> str | None:
    """Return a warning if the rate of an event leaves out something that stands on both of its sides."""
    left_out = {
        other: count
        for other, count in event.reactants.items()
        if other not in rate.names and (other in scope.variables or other in scope.parameters)
    }
    ignored = " and ".join(other for other in left_out if other in event.catalysts)
    if not ignored or not event.change:
        return None
    return (
        f"The event {quote(name)}, {event.arrow}, has the rate {shown(rate)}, which does not depend on "
        f"{ignored}. A rate is the total for all molecules: write {_mass_action(_factor(rate), left_out)}. "
        f"If the rate is as you meant it, write the event as '{Event(event.change, event.rate).arrow}'."
    )


def _factor(rate: Rate) -> str:
    """The rate as text that can be multiplied."""
    binds_loosely = isinstance(rate.tree, Call) and any(sign in shown(rate) for sign in "+-<>= ")
    return f"({shown(rate)})" if binds_loosely else shown(rate)


def _mass_action(constant: str, reactants: Mapping[str, int]) -> str:
    """The constant times the number of ways to choose the reactants."""
    text = constant
    for name, count in reactants.items():
        text += f"*{name}"
        if 1 < count <= _HIGHEST_ORDER:
            text += "".join(f"*({name} - {k})" for k in range(1, count)) + f"/{math.factorial(count)}"
        elif count > 1:
            text += f"*({name} >= {count})"
    return text
