"""What to tell a user who may have written a rate constant where the propensity, the total rate, belongs."""

import math
from collections.abc import Mapping

from kolmogorov.errors import quote
from kolmogorov.expressions import Call
from kolmogorov.models.events import Event, Rate

# A message may repeat a rate several times, so one with more characters than this is just called "rate".
_LONGEST_RATE = 60
# Mass action is offered for up to this many molecules of a kind. More at once are a batch, not a collision.
_HIGHEST_ORDER = 4


def rate_text(rate: Rate) -> str:
    """Return a rate as it reads in a message."""
    text = str(rate)
    return text if len(text) <= _LONGEST_RATE else "rate"


def for_missing_reactant(event: Event, rate: Rate, name: str) -> str:
    """Return how to mend a rate that stays positive when there is too little of the reactant `name`."""
    needed = -event.change[name]
    guards = [
        _guard(other, -step)
        for other, step in event.change.items()
        if other == name or (step < 0 and other not in rate.names)
    ]
    guarded = "*".join([_as_factor(rate), *guards])
    if name not in rate.names and needed <= _HIGHEST_ORDER:
        left_out = {other: count for other, count in event.reactants.items() if other not in rate.names}
        return (
            f"A rate is the total for all molecules: write {_mass_action(_as_factor(rate), left_out)}. "
            f"For a rate that does not grow with {' or '.join(left_out)}, as in a queue, write {guarded}."
        )
    advice = f"Make the rate vanish there, for example {guarded}."
    if 1 < needed <= _HIGHEST_ORDER:
        advice += f" Mass action with a rate constant c is {_mass_action('c', event.reactants)}."
    return advice


def for_ignored_catalysts(event: Event, rate: Rate) -> str | None:
    """Return a warning if the rate of an event leaves out something that stands on both of its sides."""
    scope = rate.scope
    left_out = {
        other: count
        for other, count in event.reactants.items()
        if other not in rate.names and (other in scope.variables or other in scope.parameters)
    }
    ignored = " and ".join(other for other in left_out if other in event.catalysts)
    if not ignored or not event.change:
        return None
    without_catalysts = Event(event.change, event.rate)
    return (
        f"The event {quote(rate.event)}, {event.arrow}, has the rate {rate_text(rate)}, which does not depend on "
        f"{ignored}. A rate is the total for all molecules: write {_mass_action(_as_factor(rate), left_out)}. "
        f"If the rate is as you meant it, write the event as '{without_catalysts.arrow}'."
    )


def _guard(name: str, needed: int) -> str:
    """A factor that is 0 where there are too few of a reactant."""
    return f"({name} > 0)" if needed == 1 else f"({name} >= {needed})"


def _as_factor(rate: Rate) -> str:
    """The rate as text that can be multiplied."""
    text = rate_text(rate)
    binds_loosely = isinstance(rate.tree, Call) and any(sign in text for sign in "+-<>= ")
    return f"({text})" if binds_loosely else text


def _mass_action(constant: str, reactants: Mapping[str, int]) -> str:
    """The constant times the number of ways to choose the reactants."""
    text = constant
    for name, count in reactants.items():
        text += f"*{name}"
        if count > _HIGHEST_ORDER:
            text += f"*{_guard(name, count)}"
        elif count > 1:
            falling_factors = "".join(f"*({name} - {k})" for k in range(1, count))
            text += f"{falling_factors}/{math.factorial(count)}"
    return text
