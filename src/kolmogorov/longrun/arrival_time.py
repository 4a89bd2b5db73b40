"""The phase-type distribution P(T > t) = hᵀ exp(-Mt) p(0), from the first instants to the end of the range of floats.

Time is cut into spans that at least double, and each is worked out when it is first needed. The first go jump by
jump. Once that costs too much, a small chain goes on by squaring its dense transition matrix, and a large one by the
integrators. As soon as only the slowest mode is left, the rest is one exponential.
"""

from __future__ import annotations

import dataclasses
import math
import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import SolverError
from kolmogorov.integrators import propagate
from kolmogorov.integrators.dense_exponential import RepeatedSquares
from kolmogorov.linalg.elimination import ExtendedFloat
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun.absorption import TransientChain
from kolmogorov.longrun.curves import Piece, Source
from kolmogorov.longrun.uniformized import Jumps

_MOST_DENSE = 2100
# A span goes jump by jump while that takes fewer operations than this, or than so many times n³ if squaring can serve.
_MOST_JUMP_WORK = 2e9
_JUMP_WORK_PER_CUBE = 1.5
# The first span holds about this many jumps or steps. With negative entries, the rate is judged by the median state.
_FIRST_JUMPS = 1024
_FIRST_STEPS = 64
_RATE_OVER_MEDIAN = 16
# The unit of the dense matrix holds at most one jump in 2 to this power.
_UNIT_HALVINGS = 3
# An integrated span is this many times as long as all before it, so that few spans share the tolerance.
_INTEGRATED_GROWTH = 16
_SPANS = 30
_LEAST_TOL = 1e-13
# Where rounding needs more than a span's share of the tolerance, it may take this many shares.
_ROUNDING_SHARES = 10

# Only the slowest mode is left if M⁻¹ rescales each entry to this accuracy; or, for an integrated vector, the
# whole to so many shares of the tolerance. The mass is as good as gone below the last two.
_SETTLED = 2e-11
_SETTLED_SHARES = 5
_GONE = 1e-270
_GONE_SHARE = 0.01
_LATEST = 2.0**1018


class PhaseTypeCurves:
    """P(T <= t), P(T > t) and the flux of arrival, given arrival. A discrete chain counts time in steps.

    `tol` is the absolute accuracy where full relative accuracy would cost too much.
    """

    def __init__(self, chain: TransientChain, tol: float) -> None:
        self._discrete = bool(chain.dt)
        self._chain = _in_steps(chain) if self._discrete else chain
        self._tol = max(tol / _SPANS, _LEAST_TOL)
        chain = self._chain
        n = len(chain.initial)
        signed = chain.generator.signed or chain.killing_rates.any() or (chain.initial < 0).any()
        self._jumps = None if signed else Jumps(chain)
        self._most_jump_work = _MOST_JUMP_WORK
        if n <= _MOST_DENSE:
            self._most_jump_work = min(_MOST_JUMP_WORK, _JUMP_WORK_PER_CUBE * n**3)
        if self._jumps is None:
            rate = _RATE_OVER_MEDIAN * float(np.median(np.abs(chain.generator.exit_rates)))
        else:
            rate = self._jumps.rate
        self._first_end = 2.0 ** math.ceil(
            math.log2((_FIRST_STEPS if self._discrete else _FIRST_JUMPS) / rate)
        )
        if n <= _MOST_DENSE and not signed:
            unit = 1.0 if self._discrete else 2.0 ** math.floor(-math.log2(rate) - _UNIT_HALVINGS)
            self._source = Source(self._squared, unit, self._discrete, tol=0.0)
        else:
            self._source = Source(self._integrated, float(self._discrete), self._discrete, self._tol)
        self._lock = threading.Lock()
        # The spans so far, their ends, and at the last end the mass in each state and then the mass that has arrived.
        self._spans: list[Callable[[Array], Array]] = []
        self._ends = [0.0]
        self._vector = np.r_[chain.initial, 0.0]

    def __call__(self, times: Array) -> Array:
        """Return the three curves, 3 × m, at finite times from 0 on."""
        found = np.empty((3, len(times)))
        with self._lock:
            while self._ends[-1] <= times.max(initial=0):
                span, end = self._next_span(self._ends[-1])
                self._spans.append(span)
                self._ends.append(end)
            spans = np.searchsorted(self._ends, times, side="right") - 1
            for k in np.unique(spans):
                found[:, spans == k] = self._spans[k](times[spans == k])
        return found

    def _next_span(self, low: float) -> tuple[Callable[[Array], Array], float]:
        """Return the curves of the span from `low` on, and its end. The vector moves to that end."""
        jumps = self._jumps
        squared = not self._source.tol
        high = 2 * low or self._first_end
        tail = self._tail(low, componentwise=squared or jumps is not None) if low else None
        if tail is not None:
            return tail, math.inf
        if jumps is not None and (not low or 2 * jumps.needed(low) * jumps.cost <= self._most_jump_work):
            terms, self._vector = jumps.follow(self._vector, high - low)
            return partial(_followed, jumps, terms, low), high
        if low and not squared:
            high = _INTEGRATED_GROWTH * low
        piece = Piece(self._source, low, high, self._vector)
        self._vector = self._source.advance(self._vector, np.array([high - low]))[1][0]
        self._jumps = None
        return piece, high

    def _tail(self, time: float, componentwise: bool) -> Callable[[Array], Array] | None:
        """The exponential that goes on from here, if the mass on the way is in its slowest mode or as good as gone.

        The test is that M⁻¹ only rescales the vector. Watching the vector stand still would miss a slow exchange.
        """
        vector = self._vector[:-1]
        arrived = float(self._vector[-1])
        hitting = self._chain.hitting_probabilities
        on_way = float(hitting @ vector)
        if on_way <= 0:
            return partial(_exponential, time, arrived, 0.0, ExtendedFloat.of(0.0), self._discrete)
        spent = self._chain.factor.solve(vector)
        rate = ExtendedFloat.of(on_way) / (spent * hitting).sum()
        misfit = np.abs((spent * rate).floats() - vector)
        size = np.abs(vector)
        if componentwise:
            settled = on_way < _GONE or (misfit <= _SETTLED * size + _GONE).all()
        else:
            gone = size.sum() < _GONE_SHARE * self._tol
            settled = gone or misfit.sum() <= _SETTLED_SHARES * self._tol * size.sum()
        if not settled and time < _LATEST:
            return None
        return partial(_exponential, time, arrived, on_way, rate.where(rate.digits > 0), self._discrete)

    def _closed_generator(self) -> Generator:
        """The generator with a state for the mass that has arrived, and one for that which was killed."""
        chain = self._chain
        size = len(chain.initial) + 2
        ends = sparse.csc_array(np.array([chain.absorption_rates, chain.killing_rates]))
        off_diagonal = sparse.csc_array(sparse.vstack([chain.off_diagonal, ends], format="csc"))
        off_diagonal.resize((size, size))
        return Generator(off_diagonal)

    def _with_curves(self, vectors: Array) -> tuple[Array, Array]:
        inside = vectors[:, :-1]
        on_way = inside @ self._chain.hitting_probabilities
        flux = inside @ self._chain.absorption_rates
        return np.array([vectors[:, -1], on_way, flux]), vectors

    @cached_property
    def _squares(self) -> RepeatedSquares:
        return RepeatedSquares.for_all_times(self._closed_generator(), self._source.unit, self._discrete)

    def _squared(self, start: Array, offsets: Array) -> tuple[Array, Array]:
        # The last state, for mass that is killed, stays empty: a chain with killing is not squared.
        columns = np.repeat(np.append(start, 0.0)[:, None], len(offsets), axis=1)
        return self._with_curves(self._squares.apply(columns, offsets)[:-1].T)

    def _integrated(self, start: Array, offsets: Array) -> tuple[Array, Array]:
        # Only the mass on the way goes in, rescaled, so that the error shrinks with it.
        scale = float(np.abs(start[:-1]).sum()) or 1.0
        initial = np.r_[start[:-1] / scale, 0.0, 0.0]
        solve = partial(
            propagate, self._closed_generator(), initial, offsets, dt=1.0 if self._discrete else None
        )
        try:
            found = solve(tol=self._tol)
        except SolverError:
            found = solve(tol=_ROUNDING_SHARES * self._tol)
        vectors = found.distributions[:, :-1] * scale
        vectors[:, -1] += start[-1]
        return self._with_curves(vectors)


def _in_steps(chain: TransientChain) -> TransientChain:
    """A discrete chain with its step as the unit of time."""
    return dataclasses.replace(
        chain,
        off_diagonal=chain.off_diagonal * chain.dt,
        absorption_rates=chain.absorption_rates * chain.dt,
        killing_rates=chain.killing_rates * chain.dt,
        dt=1.0,
    )


def _followed(jumps: Jumps, terms: Array, low: float, times: Array) -> Array:
    return jumps.curves(terms, times - low)


def _exponential(
    low: float, arrived: float, on_way: float, rate: ExtendedFloat, discrete: bool, times: Array
) -> Array:
    """The curves from `low` on, where the mass on the way arrives at one `rate`, or with that probability a step."""
    decay = rate
    probability = float(rate.floats())
    if discrete and probability > EPS:
        decay = ExtendedFloat.of(-math.log1p(-min(probability, math.nextafter(1, 0))))
    exponent = (decay * (times - low)).floats()
    remaining = on_way * np.exp(-exponent)
    return np.array([arrived - on_way * np.expm1(-exponent), remaining, (rate * remaining).floats()])
