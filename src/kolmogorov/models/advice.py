"""What to tell a user who may have written a rate constant where the propensity, the total rate, belongs."""

from collections.abc import Mapping

from kolmogorov.errors import quote
from kolmogorov.models import mass_action
from kolmogorov.models.events import Event, Rate

# A message may repeat a rate several times, so one with more characters than this is just called "rate".
_LONGEST_RATE = 60
# Mass action is offered for up to this many molecules of a kind. More at once are a batch, not a collision.
_HIGHEST_SUGGESTED_ORDER = 4
_ALL_CONSTANTS = 'If all rates of the model are rate constants, give it kinetics="mass_action".'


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
    if name not in rate.names and needed <= _HIGHEST_SUGGESTED_ORDER:
        left_out = {other: count for other, count in event.reactants.items() if other not in rate.names}
        return (
            f"A rate is the total for all molecules: write {_mass_action(_as_factor(rate), left_out)}. "
            f"For a rate that does not grow with {' or '.join(left_out)}, as in a queue, write {guarded}. "
            f"{_ALL_CONSTANTS}"
        )
    advice = f"Make the rate vanish there, for example {guarded}."
    if 1 < needed <= _HIGHEST_SUGGESTED_ORDER:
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


def for_rate_constant(event: Event, constant: Rate) -> str | None:
    """Return a warning if what stands for a rate constant of mass action looks like a total rate."""
    twice = " and ".join(mass_action.counted_twice(event, constant))
    if not twice:
        return None
    return (
        f"The event {quote(constant.event)}, {event.arrow}, has the rate constant {rate_text(constant)}, which "
        f"vanishes without {twice}. Mass action multiplies it by {twice} again. If it is the total rate, give "
        "the constant alone, or leave kinetics out."
    )


def _guard(name: str, needed: int) -> str:
    """A factor that is 0 where there are too few of a reactant."""
    return f"({name} > 0)" if needed == 1 else f"({name} >= {needed})"


def _as_factor(rate: Rate) -> str:
    """The rate as text that can be multiplied."""
    return rate_text(rate) if rate.tree is None else mass_action.as_factor(rate_text(rate))


def _mass_action(constant: str, reactants: Mapping[str, int]) -> str:
    """Mass action, in which a batch counts as one molecule and needs a guard."""
    batches = {name: count for name, count in reactants.items() if count > _HIGHEST_SUGGESTED_ORDER}
    text = mass_action.formula(constant, {**reactants, **dict.fromkeys(batches, 1)})
    return "*".join([text, *(_guard(name, count) for name, count in batches.items())])
