"""Three smooth curves over a span of time, interpolated piece by piece where they are asked for.

The curves are the mass that has arrived, the mass on the way, and the flux of arrival. Each piece is a Chebyshev
series: in their logarithms if they are known to full relative accuracy, and otherwise in the curves themselves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError

_DEGREE = 24
# Chebyshev's nodes are rounded to multiples of one part in this many, so that a few powers of two reach each.
_NODE_PARTS = 1024
_NODES = np.rint(_NODE_PARTS / 2 * (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE))) / _NODE_PARTS
# This is added before a logarithm is taken. A value that comes back below this share of it is rounding.
_FLOOR = 1e-280
_FLOOR_ROUNDING = 1e-6
# A fit is judged by so many of its last coefficients. For logarithms they must be below this, relative to the first.
_LAST_COEFFICIENTS = 3
_LOG_ACCURACY = 1e-13
# Each split of a piece doubles what its halves may miss, up to this many times, lest they chase rounding.
_MOST_EASINGS = 4
_MOST_SPLITS = 20
# A discrete chain is listed step by step on a piece up to this long.
_MOST_LISTED_STEPS = 64
# A longer piece is checked for a period at its first steps, to this many times the accuracy of the fit.
_CHECKED_STEPS = np.arange(1.0, 9.0)
_CHECK_SLACK = 100
# Past this, floats no longer tell one step from the next.
_LAST_WHOLE_NUMBER = 2**53


@dataclass(frozen=True)
class Source:
    """Where the values come from.

    Attributes
    ----------
    advance
        `advance(vector, offsets)` gives the 3 × m values after each offset, and the m vectors there.
    unit
        Offsets must be multiples of this; 0 if they need not.
    discrete
        Whether only those multiples are asked for.
    tol
        The absolute accuracy of the first two curves; 0 if all three have full relative accuracy.
    """

    advance: Callable[[Array, Array], tuple[Array, Array]]
    unit: float
    discrete: bool
    tol: float

    def fitted_form(self, values: Array) -> Array:
        """The values as they are interpolated."""
        return values if self.tol else np.log(values + _FLOOR)


class Piece:
    """The curves from `low` to `high`, given the `vector` at `low`. Lengths are powers of two."""

    def __init__(self, source: Source, low: float, high: float, vector: Array, splits: int = 0) -> None:
        self._source = source
        self._low = low
        self._high = high
        self._vector = vector
        self._splits = splits
        # Once the piece is prepared, one of these is set.
        self._series: Array | None = None
        self._listed: Array | None = None
        self._halves: tuple[Piece, Piece] | None = None

    def __call__(self, times: Array) -> Array:
        if self._series is None and self._listed is None and self._halves is None:
            self._prepare()
        if self._listed is not None:
            return np.asarray(self._listed[:, np.rint(times - self._low).astype(np.int64)])
        if self._halves is not None:
            found = np.empty((3, len(times)))
            early = times < self._halves[1]._low
            for half, chosen in zip(self._halves, (early, ~early), strict=True):
                if chosen.any():
                    found[:, chosen] = half(times[chosen])
            return found
        assert self._series is not None
        values = self._evaluated(self._series, times - self._low)
        if self._source.tol:
            return values
        values = np.exp(values) - _FLOOR
        return np.where(values > _FLOOR_ROUNDING * _FLOOR, values, 0.0)

    def _evaluated(self, series: Array, offsets: Array) -> Array:
        return np.asarray(chebyshev.chebval(2 * (offsets / (self._high - self._low)) - 1, series))

    def _prepare(self) -> None:
        source = self._source
        span = self._high - self._low
        if source.discrete and span <= _MOST_LISTED_STEPS:
            self._listed = source.advance(self._vector, np.arange(span + 1))[0]
        elif self._high > 2 * self._low > 0:
            # A piece that spans several doublings is cut in the middle of its logarithms first.
            middle = 2.0 ** ((math.log2(self._low) + math.log2(self._high)) // 2)
            vectors = source.advance(self._vector, np.array([middle - self._low]))[1]
            self._split(middle, vectors[0], 0)
        else:
            self._fit(span)

    def _fit(self, span: float) -> None:
        """Fit a series, or else split the piece."""
        source = self._source
        offsets = _NODES * span
        if span < _NODE_PARTS * source.unit:
            offsets = np.unique(np.rint(_NODES * (span / source.unit)) * source.unit)
        values, vectors = source.advance(self._vector, offsets)
        series = chebyshev.chebfit(2 * (offsets / span) - 1, source.fitted_form(values).T, len(offsets) - 1)
        if source.tol:
            allowed = np.array([source.tol, source.tol, np.inf])
        else:
            allowed = _LOG_ACCURACY * (3 + np.abs(series[0]))
        missed = np.abs(series[-_LAST_COEFFICIENTS:]).max(axis=0)
        converged = (missed <= allowed * 2 ** min(self._splits, _MOST_EASINGS)).all()
        if converged and self._hides_no_period(series, _CHECK_SLACK * allowed):
            self._series = series
            return
        # The first piece may halve for ever, as the curves start like a power. Steps end in a listing at the latest.
        ends_in_listing = source.discrete and self._high < _LAST_WHOLE_NUMBER
        if self._splits >= _MOST_SPLITS and self._low > 0 and not ends_in_listing:
            raise SolverError(
                f"The distribution of the time changes too abruptly near {self._low:.6g} to be followed. Its mean "
                "and moments are not affected."
            )
        middle = int(np.searchsorted(offsets, span / 2))
        self._split(self._low + span / 2, vectors[middle].copy(), self._splits + (self._low > 0))

    def _hides_no_period(self, series: Array, allowed: Array) -> bool:
        """The nodes of a long piece are all even, so they cannot see a period of the discrete chain."""
        if not self._source.discrete or self._high >= _LAST_WHOLE_NUMBER:
            return True
        values = self._source.fitted_form(self._source.advance(self._vector, _CHECKED_STEPS)[0])
        missed = np.abs(self._evaluated(series, _CHECKED_STEPS) - values)
        return bool((allowed >= missed.T).all())

    def _split(self, middle: float, vector: Array, splits: int) -> None:
        self._halves = (
            Piece(self._source, self._low, middle, self._vector, splits),
            Piece(self._source, middle, self._high, vector, splits),
        )


def first_reaching(reached: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return, for each component, the first float in (low, high] at which the monotone test `reached` holds."""
    # Floats that are not negative sort as their bits do, so this bisection spans 600 decades in 63 steps.
    below = np.array(low, float).view(np.int64)
    above = np.array(high, float).view(np.int64)
    while (above - below > 1).any():
        middle = above - (above - below) // 2
        holds = reached(middle.view(float))
        below = np.where(holds, below, middle)
        above = np.where(holds, middle, above)
    return above.view(float)
