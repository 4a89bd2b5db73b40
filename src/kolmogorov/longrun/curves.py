"""Three smooth curves over a span of time, interpolated piece by piece where they are asked for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError

_DEGREE = 24
_NODES = np.rint(512 * (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE))) / 1024
"""Chebyshev's nodes, rounded to ten bits so that a few powers of two reach each."""
_FLOOR = 1e-280
_MOST_SPLITS = 20


@dataclass(frozen=True)
class Source:
    """Where the values come from.

    Attributes
    ----------
    advance
        `advance(state, offsets)` gives the 3 × m values after each offset, and the m states there.
    unit
        Offsets must be multiples of this; 0 if they need not.
    discrete
        Whether only those multiples are asked for.
    tol
        The absolute accuracy of the first two curves; 0 if all three have full relative accuracy.
    """

    advance: Callable[[Any, Array], tuple[Array, Any]]
    unit: float
    discrete: bool
    tol: float


class Piece:
    """The curves from `low` to `high`, given the `state` at `low`. Lengths are powers of two."""

    def __init__(self, source: Source, low: float, high: float, state: Any, splits: int = 0) -> None:
        self._source, self._low, self._high, self._state, self._splits = source, low, high, state, splits
        self._fit: Array | None = None
        self._exact: Array | None = None
        self._halves: tuple[Piece, Piece] | None = None

    def __call__(self, times: Array) -> Array:
        if self._fit is None and self._exact is None and self._halves is None:
            self._prepare()
        if self._exact is not None:
            return np.asarray(self._exact[:, np.rint(times - self._low).astype(np.int64)])
        if self._halves is not None:
            found, early = np.empty((3, len(times))), times < self._halves[1]._low
            for half, chosen in zip(self._halves, (early, ~early), strict=True):
                if chosen.any():
                    found[:, chosen] = half(times[chosen])
            return found
        assert self._fit is not None
        values = chebyshev.chebval(2 * ((times - self._low) / (self._high - self._low)) - 1, self._fit)
        if self._source.tol:
            return np.asarray(values)
        values = np.exp(values) - _FLOOR
        return np.where(values > 1e-6 * _FLOOR, values, 0.0)

    def _prepare(self) -> None:
        source, span = self._source, self._high - self._low
        if source.discrete and span <= 64:
            self._exact = source.advance(self._state, np.arange(span + 1))[0]
            return
        if self._high > 2 * self._low > 0:
            middle = 2.0 ** ((math.log2(self._low) + math.log2(self._high)) // 2)
            self._split(middle, source.advance(self._state, np.array([middle - self._low]))[1][0], 0)
            return
        offsets = (
            np.rint(_NODES * (span / source.unit)) * source.unit
            if span < 1024 * source.unit
            else _NODES * span
        )
        offsets = np.unique(offsets)
        values, states = source.advance(self._state, offsets)
        if not source.tol:
            values = np.log(values + _FLOOR)
        fit = chebyshev.chebfit(2 * (offsets / span) - 1, values.T, len(offsets) - 1)
        tails = np.abs(fit[-3:]).max(axis=0)
        allowed = np.array([source.tol, source.tol, np.inf]) if source.tol else 1e-13 * (3 + np.abs(fit[0]))
        if (tails <= allowed * 2 ** min(self._splits, 4)).all() and self._hides_no_cycle(fit, 100 * allowed):
            self._fit = fit
        elif self._splits < _MOST_SPLITS or self._low == 0 or (source.discrete and self._high < 2**53):
            middle = int(np.searchsorted(offsets, span / 2))
            self._split(self._low + span / 2, states[middle].copy(), self._splits + (self._low > 0))
        else:
            raise SolverError(
                f"The law of the time changes too abruptly near {self._low:.6g} to be followed. Its mean and "
                "moments are not affected."
            )

    def _hides_no_cycle(self, fit: Array, allowed: Array) -> bool:
        """The nodes of a long piece are all even, so they cannot see a period of the discrete chain."""
        if not self._source.discrete or self._high >= 2**53:
            return True
        offsets = np.arange(1.0, 9.0)
        values = self._source.advance(self._state, offsets)[0]
        fitted = chebyshev.chebval(2 * offsets / (self._high - self._low) - 1, fit)
        return bool(
            (allowed >= np.abs(fitted - (values if self._source.tol else np.log(values + _FLOOR))).T).all()
        )

    def _split(self, middle: float, state: Any, splits: int) -> None:
        self._halves = (
            Piece(self._source, self._low, middle, self._state, splits),
            Piece(self._source, middle, self._high, state, splits),
        )


def first_reaching(reached: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return, for each component, the first float in (low, high] at which the monotone test `reached` holds."""
    # Floats that are not negative sort as their bits do, so this bisection spans 600 decades in 63 steps.
    below, above = np.array(low, float).view(np.int64), np.array(high, float).view(np.int64)
    while (above - below > 1).any():
        middle = above - (above - below) // 2
        holds = reached(middle.view(float))
        below, above = np.where(holds, below, middle), np.where(holds, middle, above)
    return above.view(float)
