"""The discrete-time chain with P(dt) = I + Q dt: the forward Euler step of a master equation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

from kolmogorov._util.arguments import positive
from kolmogorov._util.arrays import Array
from kolmogorov.models import display
from kolmogorov.models.aliases import InitialValue
from kolmogorov.models.chain import Chain
from kolmogorov.models.discrete import DiscreteChain, check_step
from kolmogorov.models.jump_process import Transitions


class SteppedChain(DiscreteChain):
    """What `chain.discrete(dt)` returns. A step from the time t uses the rates at t."""

    chain: Chain

    def __init__(self, chain: Chain, dt: float) -> None:
        self._set(chain=chain, dt=positive(dt, "dt"))
        for name in (
            "title",
            "scope",
            "initial",
            "definitions",
            "start",
            "limits",
            "bounds",
            "stoichiometry",
        ):
            self._set(**{name: getattr(chain, name)})

    @property
    def underlying(self) -> Chain:
        return self.chain

    @property
    def depends_on_time(self) -> bool:
        return self.chain.depends_on_time

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        return self.chain.transitions(states, t)

    def breakpoints(self, states: Array, t0: float, t1: float) -> Array:
        return self.chain.breakpoints(states, t0, t1)

    def check_step(self, states: Array, exit_rates: Array) -> None:
        """Refuse this chain's `dt` if it is too long for one of the n × d states, with their n exit rates."""
        check_step(self.scope, self.dt, states, exit_rates)

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> Self:
        return type(self)(self.chain._rebuilt(initial, parameters), self.dt)

    def _heading(self) -> str:
        return f"DiscreteChain with dt={self.dt:g}"

    def _rule_lines(self) -> list[str]:
        return self.chain._rule_lines()

    def _typeset_rules(self) -> display.Rules:
        return self.chain._typeset_rules()
