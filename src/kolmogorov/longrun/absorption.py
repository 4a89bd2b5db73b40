"""Whether, where and after how long a finite chain arrives in a set of states.

With M minus the generator on the transient states, and a their rates into the target, the times spent in the states
are M⁻¹ p(0), the hitting probabilities are M⁻ᵀ a, and E[Tᵏ; arrival] = k! aᵀ M⁻ᵏ⁻¹ p(0).
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import EPS, Array, Sparse
from kolmogorov.linalg.elimination import ExtendedFactor, ExtendedFloat, SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import active, among, rate_into, reachable, work_of

# A variance below this share of E[T²] loses digits as a difference, so it is summed in another way. That takes the
# differences between the mean times of neighbouring states, which must not be mostly rounding.
_NARROW = 0.01
_MOST_ROUNDING_OF_DIFFERENCES = 1e-3


@dataclass(frozen=True, eq=False)
class TransientChain:
    """The states on the way, all of which can still arrive.

    Attributes
    ----------
    absorption_rates, killing_rates
        The rate from each state into the target, and into states that never arrive.
    initial
        The start. After `given_arrival` it is scaled so that the mass that arrives is 1.
    hitting_probabilities
        The probability of arriving from each state.
    dt
        The step of the discrete chain P = I + Q dt; 0 in continuous time.
    """

    off_diagonal: Sparse
    absorption_rates: Array
    killing_rates: Array
    initial: Array
    hitting_probabilities: Array
    dt: float

    @cached_property
    def generator(self) -> Generator:
        return Generator(self.off_diagonal, self.absorption_rates + self.killing_rates)

    @cached_property
    def pattern(self) -> SymbolicFactorization:
        return SymbolicFactorization(self.off_diagonal)

    @cached_property
    def factor(self) -> ExtendedFactor:
        """The factors of M."""
        return self.pattern.factor_extended(
            self.off_diagonal.data, self.absorption_rates + self.killing_rates
        )

    @property
    def staying(self) -> Array:
        """The probability that a step of the discrete chain stays where it is."""
        return np.maximum(1 - self.generator.exit_rates * self.dt, 0)

    def moment(self, order: int) -> ExtendedFloat:
        """E[T^order; arrival]."""
        return self.moments(self.factor.solve(self.initial), order)[-1]

    def moments(self, sojourn: ExtendedFloat, order: int) -> list[ExtendedFloat]:
        """E[T^k; arrival] for k = 1, ..., order, given the time spent in each state.

        The falling factorial E[(T - dt)(T - 2 dt)...(T - j dt)] is j! aᵀ (P M⁻¹)ʲ sojourn, and Stirling's numbers
        of the second kind turn those into powers without subtraction. In continuous time P is I.
        """
        reward = ExtendedFloat.of(self.absorption_rates)
        falling = [(sojourn * reward).sum()]
        stirling = [ExtendedFloat.of(1.0)]
        found = []
        for k in range(1, order + 1):
            reward = self.factor.solve_transposed(self._stepped(reward) * k)
            falling.append((sojourn * reward).sum())
            total = falling[-1]
            if self.dt:
                stirling = _next_stirling_row(stirling, self.dt)
                for weight, term in zip(stirling[:-1], falling, strict=False):
                    total = total + weight * term
            found.append(total)
        return found

    def log_largest_moment(self, order: int) -> float:
        """The logarithm of the largest E[T^order; arrival] from any one state. In discrete time it is a bound."""
        by_state = ExtendedFloat.of(self.hitting_probabilities)
        for k in range(1, order + 1):
            by_state = self.factor.solve_transposed(by_state * k)
        return float(by_state[by_state.digits > 0].log().max(initial=-np.inf))

    def given_arrival(
        self, hitting_probabilities: ExtendedFloat, probability: ExtendedFloat
    ) -> TransientChain:
        """Doob's transform: the chain of the paths that arrive, however rare.

        A generator with negative entries has none. Then only the start is scaled.
        """
        if self.generator.signed or (self.initial < 0).any():
            initial = (ExtendedFloat.of(self.initial) / probability).floats()
            return dataclasses.replace(
                self, initial=initial, hitting_probabilities=hitting_probabilities.floats()
            )
        off_diagonal = self.off_diagonal
        absorption_rates = self.absorption_rates
        if self.killing_rates.any():
            ratios = hitting_probabilities[self.pattern.targets] / hitting_probabilities[self.pattern.sources]
            rates = (ratios * off_diagonal.data).floats()
            off_diagonal = sparse.csc_array(
                (rates, off_diagonal.indices, off_diagonal.indptr), off_diagonal.shape
            )
            absorption_rates = (ExtendedFloat.of(absorption_rates) / hitting_probabilities).floats()
        initial = (hitting_probabilities * self.initial / probability).floats()
        size = len(initial)
        return TransientChain(off_diagonal, absorption_rates, np.zeros(size), initial, np.ones(size), self.dt)

    def _stepped(self, reward: ExtendedFloat) -> ExtendedFloat:
        """Pᵀ reward."""
        if not self.dt:
            return reward
        flows = reward[self.pattern.targets] * self.off_diagonal.data
        moved = flows.sums(self.pattern.sources, len(self.initial))
        return ExtendedFloat.of(moved * self.dt + reward * self.staying)


def _next_stirling_row(row: list[ExtendedFloat], dt: float) -> list[ExtendedFloat]:
    """S(k + 1, j) = j S(k, j) + S(k, j - 1), with the powers of dt that go with them."""
    shifted = [ExtendedFloat.of(0.0), *row]
    return [*(weight * ((j + 1) * dt) + shifted[j] for j, weight in enumerate(row)), row[-1]]


class Absorption(NamedTuple):
    """What becomes of the start.

    Attributes
    ----------
    at_once, later, never
        The probabilities of starting in the target, of arriving after the start, and of neither.
    mean, square, variance
        Of the time, given arrival.
    exit, sojourn
        Over all states: the distribution on arrival, and the time spent on the way, arriving or not.
    transient
        The chain of those that arrive later; None if none do.
    """

    at_once: float
    later: ExtendedFloat
    never: float
    mean: ExtendedFloat
    square: ExtendedFloat
    variance: ExtendedFloat
    exit: Array
    sojourn: ExtendedFloat
    transient: TransientChain | None
    work: dict[str, float]


def absorb(generator: Generator, initial: Array, arrived: Array, lost: Array, dt: float = 0.0) -> Absorption:
    """Follow `initial` until it meets an `arrived` or a `lost` state. What goes to the sink never arrives."""
    n = generator.size
    off_diagonal = active(generator.off_diagonal, arrived | lost)
    on_way = (
        reachable(off_diagonal, arrived, backward=True) & reachable(off_diagonal, initial != 0) & ~arrived
    )
    hopeless = ~(on_way | arrived)
    at_once = float(initial[arrived].sum())
    never = float(initial[hopeless].sum())
    sojourn = ExtendedFloat.of(np.zeros(n))
    if not initial[on_way].any():
        zero = ExtendedFloat.of(0.0)
        landing = initial * arrived / (at_once or 1.0)
        return Absorption(at_once, zero, never, zero, zero, zero, landing, sojourn, None, {"states": n})

    killing_rates = rate_into(off_diagonal, hopeless)
    if generator.sink_rates is not None:
        killing_rates = killing_rates + generator.sink_rates
    chain = TransientChain(
        off_diagonal=among(off_diagonal, on_way),
        absorption_rates=rate_into(off_diagonal, arrived)[on_way],
        killing_rates=killing_rates[on_way],
        initial=initial[on_way],
        hitting_probabilities=np.ones(np.count_nonzero(on_way)),
        dt=dt,
    )
    spent = chain.factor.solve(chain.initial)
    sojourn.digits[on_way] = spent.digits
    sojourn.powers[on_way] = spent.powers
    hitting = ExtendedFloat.of(chain.hitting_probabilities)
    if chain.killing_rates.any():
        hitting = chain.factor.solve_transposed(chain.absorption_rates)
    later = (hitting * chain.initial).sum()
    probability = later + at_once
    mean, square = (moment / probability for moment in chain.moments(spent, 2))
    variance = square - mean * mean
    if _is_narrow(chain, spent * hitting / probability, (variance / square).floats()):
        variance = (_narrow_variance(chain, spent, hitting, mean) + mean * mean * at_once) / probability
    return Absorption(
        at_once=at_once,
        later=later,
        never=never + float((spent * chain.killing_rates).sum().floats()),
        mean=mean,
        square=square,
        variance=variance,
        exit=_exit_distribution(off_diagonal, initial, arrived, sojourn),
        sojourn=sojourn,
        transient=chain.given_arrival(hitting, later),
        work=work_of(chain.pattern),
    )


def _exit_distribution(off_diagonal: Sparse, initial: Array, arrived: Array, sojourn: ExtendedFloat) -> Array:
    entries = sparse.coo_array(off_diagonal[arrived, :])
    landing = (sojourn[entries.col] * entries.data).sums(entries.row, entries.shape[0]) + initial[arrived]
    distribution = np.zeros(len(initial))
    distribution[arrived] = (landing / landing.sum()).floats()
    return distribution


def _is_narrow(chain: TransientChain, sojourn: ExtendedFloat, share: Array) -> bool:
    """Whether to use `_narrow_variance`, for a variance that is this `share` of E[T²]."""
    jumps = (sojourn * chain.generator.exit_rates).sum().floats()
    return bool(
        share < _NARROW and jumps * EPS < _MOST_ROUNDING_OF_DIFFERENCES and not chain.generator.signed
    )


def _narrow_variance(
    chain: TransientChain, sojourn: ExtendedFloat, hitting: ExtendedFloat, mean: ExtendedFloat
) -> ExtendedFloat:
    """E[(T - mean)²; arrival after the start], as the sum of the squared jumps of the expected time of arrival."""
    sources = chain.pattern.sources
    targets = chain.pattern.targets
    dt = chain.dt
    time_left = chain.factor.solve_transposed(hitting) / hitting
    on_moving = time_left[targets] - time_left[sources] + dt
    on_arriving = time_left - dt
    on_starting = time_left - mean
    moving = sojourn[sources] * hitting[targets] * chain.off_diagonal.data * on_moving * on_moving
    in_place = on_arriving * on_arriving * chain.absorption_rates + hitting * (chain.staying * dt)
    starting = hitting * chain.initial * on_starting * on_starting
    return ExtendedFloat.of(moving.sum() + (sojourn * in_place).sum() + starting.sum())
