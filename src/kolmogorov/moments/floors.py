"""Repeating an integration with lower floors, for unknowns that stay very small, as in very small units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import SolverError
from kolmogorov.moments.integration import Integration

# Each repetition lowers a floor a thousandfold at least, and usually finds the size at once.
_MOST_REPETITIONS = 6
# What is zero but for rounding cannot be followed, and would take all the steps there are. So a repetition may cost
# only this many steps, and this multiple of the cost of the pass before it.
_BASE_COST = 2000
_COST_FACTOR = 5


class Outcome(Protocol):
    """What came of an integration."""

    @property
    def integration(self) -> Integration:
        """The integration, at its end."""

    @property
    def sizes(self) -> FloatArray:
        """The sizes that the floors must lie under."""


OutcomeT = TypeVar("OutcomeT", bound=Outcome)


def with_floors_lowered(outcome: OutcomeT, run: Callable[[Integration], OutcomeT]) -> OutcomeT:
    """Call `run` anew until no unknown stays below its floor, or lower floors cannot be had."""
    for _ in range(_MOST_REPETITIONS):
        last = outcome.integration
        if not last.scales.below_floors(outcome.sizes).any():
            break
        floors = last.scales.lowered_floors(outcome.sizes)
        repetition = Integration(last.equations, last.start, last.rtol, floors)
        repetition.most_cost = _BASE_COST + _COST_FACTOR * last.cost
        try:
            outcome = run(repetition)
        except SolverError:
            # An unknown that has now passed its old floor is no rounding, so the failure is the model's.
            lowered = floors < last.scales.floors
            if (repetition.scales.reached > last.scales.floors)[lowered].any():
                raise
            break
    return outcome
