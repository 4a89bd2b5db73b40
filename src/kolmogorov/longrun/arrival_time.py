"""The law of a time of arrival, from the first instants to the end of the range of floats.

Time is cut into spans that at least double, and each is worked out when it is first needed. The first go jump by
jump. Once that costs too much, a small chain goes on by squaring its dense transition matrix, and a large one by the
solvers of `evolution`. As soon as only the slowest mode is left, the rest is one exponential.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.integrators import propagate
from kolmogorov.integrators.dense_exponential import RepeatedSquares
from kolmogorov.linalg.elimination import ExtendedFloat
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun.absorption import TransientChain
from kolmogorov.longrun.curves import Piece, Source
from kolmogorov.longrun.uniformized import Jumps

_MOST_DENSE = 2100
_MOST_JUMP_WORK = 2e9
_SETTLED = 2e-11
_SMALLEST = 1e-270
_LATEST = 2.0**1018


class PhaseTypeCurves:
    """P(T <= t), P(T > t) and the flux of arrival, given arrival. A discrete chain counts time in steps.

    `tol` is the absolute accuracy where full relative accuracy would cost too much.
    """

    def __init__(self, journey: TransientChain, tol: float) -> None:
        if journey.dt:
            rates = (
                journey.off_diagonal * journey.dt,
                journey.absorption_rates * journey.dt,
                journey.killing_rates * journey.dt,
            )
            journey = TransientChain(*rates, journey.initial, journey.hitting_probabilities, 1.0)
        self._journey, self._tol, self._discrete = journey, max(tol / 30, 1e-13), bool(journey.dt)
        n, exit_rates = len(journey.initial), np.abs(journey.generator.exit_rates)
        signed = journey.generator.signed or journey.killing_rates.any() or (journey.initial < 0).any()
        self._jumps = None if signed else Jumps(journey)
        self._budget = min(_MOST_JUMP_WORK, 1.5 * n**3 if n <= _MOST_DENSE else np.inf)
        rate = float(np.median(exit_rates)) * 16 if self._jumps is None else self._jumps.rate
        self._first = 2.0 ** math.ceil(math.log2((64 if self._discrete else 1024) / rate))
        self._source = Source(self._propagated, float(self._discrete), self._discrete, self._tol)
        if n <= _MOST_DENSE and not signed:
            unit = 1.0 if self._discrete else 2.0 ** math.floor(-math.log2(rate) - 3)
            self._source = Source(self._squared, unit, self._discrete, 0.0)
        self._lock = threading.Lock()
        self._vector, self._ends = np.r_[journey.initial, 0.0], [0.0]
        self._spans: list[Callable[[Array], Array]] = []

    def __call__(self, times: Array) -> Array:
        """Return the three curves, 3 × m, at finite times from 0 on."""
        found = np.empty((3, len(times)))
        with self._lock:
            while self._ends[-1] <= times.max(initial=0):
                self._extend()
            spans = np.searchsorted(self._ends, times, side="right") - 1
            for span in np.unique(spans):
                found[:, spans == span] = self._spans[span](times[spans == span])
        return found

    def _extend(self) -> None:
        low, jumps, exact = self._ends[-1], self._jumps, not self._source.tol
        high = 2 * low or self._first
        tail = self._tail(low, exact or jumps is not None) if low else None
        if tail is not None:
            span, high = tail, np.inf
        elif jumps is not None and (not low or jumps.needed(low) * jumps.cost * 2 <= self._budget):
            terms, self._vector = jumps.follow(self._vector, high - low)
            span = partial(_followed, jumps, terms, low)
        else:
            high = high if exact or not low else 16 * low
            span = Piece(self._source, low, high, self._vector)
            self._vector, self._jumps = self._source.advance(self._vector, np.array([high - low]))[1][0], None
        self._spans.append(span)
        self._ends.append(high)

    def _tail(self, time: float, exact: bool) -> Callable[[Array], Array] | None:
        """The exponential that goes on from here, if the mass on the way is in its slowest mode or as good as gone.

        The test is that M^-1 only rescales the vector. Watching the vector stand still would miss a slow exchange.
        """
        vector, hitting_probabilities = self._vector[:-1], self._journey.hitting_probabilities
        left, arrived = float(hitting_probabilities @ vector), float(self._vector[-1])
        if left <= 0:
            return partial(_exponential, time, arrived, 0.0, ExtendedFloat.of(0.0), self._discrete)
        spent = self._journey.factor.solve(vector)
        rate = ExtendedFloat.of(left) / (spent * hitting_probabilities).sum()
        misfit, size = np.abs((spent * rate).floats() - vector), np.abs(vector)
        if exact:
            settled = left < _SMALLEST or (misfit <= _SETTLED * size + _SMALLEST).all()
        else:
            settled = size.sum() < self._tol / 100 or misfit.sum() <= 5 * self._tol * size.sum()
        if not settled and time < _LATEST:
            return None
        return partial(_exponential, time, arrived, left, rate.where(rate.digits > 0), self._discrete)

    def _whole(self) -> Generator:
        """The generator with a state for those that have arrived, and one for those that strayed."""
        journey, n = self._journey, len(self._journey.initial)
        ends = sparse.csc_array(np.array([journey.absorption_rates, journey.killing_rates]))
        moves = sparse.csc_array(sparse.vstack([journey.off_diagonal, ends], format="csc"))
        moves.resize((n + 2, n + 2))
        return Generator(moves)

    def _read(self, vectors: Array) -> tuple[Array, Array]:
        inside = vectors[:, :-1]
        return np.array(
            [
                vectors[:, -1],
                inside @ self._journey.hitting_probabilities,
                inside @ self._journey.absorption_rates,
            ]
        ), vectors

    @cached_property
    def _squares(self) -> RepeatedSquares:
        return RepeatedSquares.for_all_times(self._whole(), self._source.unit, self._discrete)

    def _squared(self, start: Array, offsets: Array) -> tuple[Array, Array]:
        # The last state, for mass that is killed, stays empty: a chain with killing is not squared.
        columns = np.repeat(np.append(start, 0.0)[:, None], len(offsets), axis=1)
        return self._read(self._squares.apply(columns, offsets)[:-1].T)

    def _propagated(self, start: Array, offsets: Array) -> tuple[Array, Array]:
        # Only the mass on the way goes in, rescaled, so that the error shrinks with it.
        scale = float(np.abs(start[:-1]).sum()) or 1.0
        initial, dt = np.r_[start[:-1] / scale, 0.0, 0.0], 1.0 if self._discrete else None
        solved = partial(propagate, self._whole(), initial, offsets, dt=dt)
        try:
            laws = solved(tol=self._tol).distributions
        except SolverError:  # The bound on rounding may need more than this span's share of the tolerance.
            laws = solved(tol=10 * self._tol).distributions
        vectors = laws[:, :-1] * scale
        vectors[:, -1] += start[-1]
        return self._read(vectors)


def _followed(jumps: Jumps, terms: Array, low: float, times: Array) -> Array:
    return jumps.curves(terms, times - low)


def _exponential(
    low: float, arrived: float, left: float, rate: ExtendedFloat, discrete: bool, times: Array
) -> Array:
    decay, plain = rate, float(rate.floats())
    if discrete and plain > 1e-17:
        decay = ExtendedFloat.of(-math.log1p(-min(plain, 1 - 1e-16)))
    exponent = (decay * (times - low)).floats()
    remaining = left * np.exp(-exponent)
    return np.array([arrived - left * np.expm1(-exponent), remaining, (rate * remaining).floats()])
