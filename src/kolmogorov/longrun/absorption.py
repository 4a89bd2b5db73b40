"""Whether, where and after how long a finite chain arrives in a set of states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import EPS, Array, Sparse
from kolmogorov.linalg.elimination import ExtendedFactor, ExtendedFloat, SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import active, among, rate_into, reachable, work_of


@dataclass(frozen=True, eq=False)
class TransientChain:
    """The states on the way, all of which can still arrive.

    Attributes
    ----------
    arriving, straying
        The rate from each state into the target, and into states that never arrive.
    initial
        The start, scaled so that the mass that arrives is 1.
    chances
        The chance of arriving from each state.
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
        return self.pattern.factor_extended(
            self.off_diagonal.data, self.absorption_rates + self.killing_rates
        )

    def moment(self, order: int) -> ExtendedFloat:
        """E[T^order; arrival]."""
        return self.moments(self.factor.solve(self.initial), order)[-1]

    def moments(self, sojourn: ExtendedFloat, order: int) -> list[ExtendedFloat]:
        """E[T^k; arrival] for k = 1, ..., order, given the time spent in each state.

        The falling factorial E[(T - dt)(T - 2 dt)...(T - j dt)] is j! arriving (P M^-1)^j sojourn, and Stirling's
        numbers of the second kind turn those into powers without subtraction. In continuous time P is I.
        """
        reward = ExtendedFloat.of(self.absorption_rates)
        falling, weights, found = [(sojourn * reward).sum()], [ExtendedFloat.of(1.0)], []
        for k in range(1, order + 1):
            reward = self.factor.solve_transposed(self._stepped(reward) * k)
            falling.append((sojourn * reward).sum())
            total = falling[-1]
            if self.dt:
                shifted = [ExtendedFloat.of(0.0), *weights]
                weights = [w * ((j + 1) * self.dt) + shifted[j] for j, w in enumerate(weights)] + [
                    shifted[-1]
                ]
                for weight, term in zip(weights[:-1], falling, strict=False):
                    total = total + weight * term
            found.append(total)
        return found

    @property
    def staying(self) -> Array:
        """The chance that a step of the discrete chain stays where it is."""
        return np.maximum(1 - self.generator.exit_rates * self.dt, 0)

    def _stepped(self, reward: ExtendedFloat) -> ExtendedFloat:
        if not self.dt:
            return reward
        sources, targets = self.pattern.sources, self.pattern.targets
        moved = (reward[targets] * self.off_diagonal.data).sums(sources, len(self.initial))
        return ExtendedFloat.of(moved * self.dt + reward * self.staying)

    def given_arrival(
        self, hitting_probabilities: ExtendedFloat, probability: ExtendedFloat
    ) -> TransientChain:
        """Doob's transform: the journey of the paths that arrive, however rare. High-order grids have none."""
        if self.generator.signed or (self.initial < 0).any():
            initial = (ExtendedFloat.of(self.initial) / probability).floats()
            return TransientChain(
                self.off_diagonal,
                self.absorption_rates,
                self.killing_rates,
                initial,
                hitting_probabilities.floats(),
                self.dt,
            )
        moves, absorption_rates = self.off_diagonal, self.absorption_rates
        if self.killing_rates.any():
            rates = (
                hitting_probabilities[self.pattern.targets]
                / hitting_probabilities[self.pattern.sources]
                * moves.data
            ).floats()
            moves = sparse.csc_array((rates, moves.indices, moves.indptr), shape=moves.shape)
            absorption_rates = (ExtendedFloat.of(absorption_rates) / hitting_probabilities).floats()
        initial = (hitting_probabilities * self.initial / probability).floats()
        return TransientChain(
            moves, absorption_rates, np.zeros(len(initial)), initial, np.ones(len(initial)), self.dt
        )


class Absorption(NamedTuple):
    """What becomes of the start.

    Attributes
    ----------
    at_once, later, never
        The probabilities of starting in the target, of arriving after the start, and of neither.
    mean, square, variance
        Of the time, given arrival.
    exit, sojourn
        Over all states: the law on arrival, and the time spent on the way, arriving or not.
    journey
        The journey of those that arrive later; None if none do.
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
    """Follow `initial` until it meets an `arrived` or a `lost` state. The generator's leak never arrives."""
    n, moves = generator.size, active(generator.off_diagonal, arrived | lost)
    way = reachable(moves, arrived, backward=True) & reachable(moves, initial != 0) & ~arrived
    off, zero = ~(way | arrived), ExtendedFloat.of(0.0)
    at_once, never = float(initial[arrived].sum()), float(initial[off].sum())
    sojourn = ExtendedFloat.of(np.zeros(n))
    if not initial[way].any():
        landing = initial * arrived / (at_once or 1.0)
        return Absorption(at_once, zero, never, zero, zero, zero, landing, sojourn, None, {"states": n})
    killing_rates = (rate_into(moves, off) + (0.0 if generator.sink_rates is None else generator.sink_rates))[
        way
    ]
    ones = np.ones(len(killing_rates))
    journey = TransientChain(
        among(moves, way), rate_into(moves, arrived)[way], killing_rates, initial[way], ones, dt
    )
    spent = journey.factor.solve(journey.initial)
    sojourn.digits[way], sojourn.powers[way] = spent.digits, spent.powers
    hitting_probabilities = (
        journey.factor.solve_transposed(journey.absorption_rates)
        if killing_rates.any()
        else ExtendedFloat.of(ones)
    )
    later = (hitting_probabilities * journey.initial).sum()
    probability = later + at_once
    mean, square = (moment / probability for moment in journey.moments(spent, 2))
    variance = square - mean * mean
    if _is_narrow(journey, spent * hitting_probabilities / probability, (variance / square).floats()):
        variance = _narrow_variance(journey, spent, hitting_probabilities, mean) + mean * mean * at_once
        variance = variance / probability
    entries = sparse.coo_array(moves[arrived, :])
    landing = (sojourn[entries.col] * entries.data).sums(entries.row, entries.shape[0]) + initial[arrived]
    exit_law = np.zeros(n)
    exit_law[arrived] = (landing / landing.sum()).floats()
    never += float((spent * killing_rates).sum().floats())
    return Absorption(
        *(at_once, later, never, mean, square, variance, exit_law, sojourn),
        *(journey.given_arrival(hitting_probabilities, later), work_of(journey.pattern)),
    )


def _is_narrow(journey: TransientChain, sojourn: ExtendedFloat, share: Array) -> bool:
    """Whether E[T²] - E[T]² would cancel, while the mean times of neighbouring states still differ visibly."""
    jumps = (sojourn * journey.generator.exit_rates).sum().floats()
    return bool(share < 0.01 and jumps * EPS < 1e-3 and not journey.generator.signed)


def _narrow_variance(
    journey: TransientChain, sojourn: ExtendedFloat, hitting_probabilities: ExtendedFloat, mean: ExtendedFloat
) -> ExtendedFloat:
    """E[(T - mean)²; arrival after the start], as the sum of the squared jumps of the expected time of arrival."""
    sources, targets, dt = journey.pattern.sources, journey.pattern.targets, journey.dt
    left = journey.factor.solve_transposed(hitting_probabilities) / hitting_probabilities
    moving, ending, starting = left[targets] - left[sources] + dt, left - dt, left - mean
    total = (
        sojourn[sources] * hitting_probabilities[targets] * journey.off_diagonal.data * moving * moving
    ).sum()
    local = ending * ending * journey.absorption_rates + hitting_probabilities * (journey.staying * dt)
    return ExtendedFloat.of(
        total
        + (sojourn * local).sum()
        + (hitting_probabilities * journey.initial * starting * starting).sum()
    )
