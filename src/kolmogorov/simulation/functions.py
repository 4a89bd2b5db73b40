"""Rates that are Python functions, asked one state at a time."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError, quote
from kolmogorov.models.breakpoints import function_breakpoints
from kolmogorov.models.chain import Chain

# Time is cut into at least so many cells, and each is sampled in so many parts.
_CELLS = 512
_PARTS = 4
# Where cells begin between two breaks. They shrink toward each, so that a high pulse raises only short bounds.
_SHARES = (0, 1e-6, 1e-4, 1e-2, 0.25, 0.5, 0.75, 1 - 1e-2, 1 - 1e-4, 1 - 1e-6)
# An upper bound is this factor on the largest sample, and half their range on top.
_MARGIN = 1.05
# The bounds of as many states are kept as fit in so many floats, where a state also costs a few of overhead.
_REMEMBERED_FLOATS = 2**23
_OVERHEAD_FLOATS = 100
_FEWEST_REMEMBERED = 16


class Functions:
    """The values and the bounds over time of a chain's function rates: those of the numbered `events`.

    They have no formula. Their bounds come from samples on a grid that holds their breakpoints and is fine where
    they change fast, with a margin. Every value is held against the bounds, and one above them is an error.
    """

    def __init__(self, chain: Chain, events: Sequence[int], horizon: float, typical: Array) -> None:
        self._chain = chain
        self._events = [k for k in events if chain.stoichiometry[k].any()]
        self._columns = {
            k: [i for i, name in enumerate(chain.variables) if name in chain.rates[k].names]
            for k in self._events
        }
        self._timed = {k for k in self._events if "t" in chain.rates[k].names}
        self._values = dict(chain.parameters)
        self._edges = np.zeros(1)
        if self._timed and horizon > 0:
            found = [function_breakpoints(chain.rates[k], typical, 0.0, horizon) for k in self._timed]
            cuts = np.unique(np.concatenate([[0.0, horizon], *found]))
            graded = cuts[:-1] + np.outer(_SHARES, np.diff(cuts))
            self._edges = np.union1d(np.linspace(0, horizon, _CELLS + 1), graded)
        count = len(self._edges)
        self._samples = np.interp(np.arange(_PARTS * (count - 1) + 1) / _PARTS, np.arange(count), self._edges)
        remembered = max(_FEWEST_REMEMBERED, _REMEMBERED_FLOATS // (2 * count + _OVERHEAD_FLOATS))
        self._cells = lru_cache(remembered)(self._sampled)
        self._promised: tuple[list[float], dict[int, float]] = ([], {})

    def fill(self, state: list[float], t: float, out: Array) -> None:
        """Write the rates in a state."""
        for k in self._events:
            out[k] = rate = self._rate(k, state, t)
            if state == self._promised[0] and self._promised[1].get(k, np.inf) < rate < np.inf:
                raise SolverError(
                    f"The rate of event {quote(list(self._chain.events)[k])} is a function that peaks at "
                    f"t={t:.6g}, more sharply than sampling it showed. Give that time in its breakpoints, "
                    "or write it as text, which can be bounded."
                )

    def fill_bounds(self, state: list[float], t0: float, t1: float, lows: Array, highs: Array) -> None:
        """Write bounds of the rates in a state, from `t0` to `t1`."""
        first, last = self._edges.searchsorted((t0, t1)).tolist()
        cells = slice(max(first - 1, 0), last + 1)
        promised = {}
        for k in self._events:
            if k in self._timed:
                least, most = self._cells(k, *(state[i] for i in self._columns[k]))
                lows[k] = min(least[cells].tolist())
                highs[k] = max(most[cells].tolist())
                promised[k] = highs[k]
            else:
                lows[k] = highs[k] = self._rate(k, state, t0)
        # Narrower windows cannot tighten the bounds of one cell, so they are given out as tight.
        if last - first <= 1:
            for k in self._timed:
                lows[k] = highs[k]
        self._promised = state, promised

    def _rate(self, k: int, state: list[float], t: float) -> float:
        values = self._values
        values.update(zip(self._chain.variables, state, strict=True), t=t)
        return self._chain.rates[k].alone(values)

    def _sampled(self, k: int, *used: float) -> tuple[Array, Array]:
        """The bounds of rate k in each cell of the grid."""
        state = np.zeros(len(self._chain.variables))
        state[self._columns[k]] = used
        rates = self._chain.rates[k](self._chain.scope.values(state, self._samples), len(self._samples))
        rates = np.where(np.isfinite(rates), rates, -1.0)
        cells = np.lib.stride_tricks.sliding_window_view(rates, _PARTS + 1)[::_PARTS]
        least = cells.min(axis=1)
        most = cells.max(axis=1)
        return least, _MARGIN * np.maximum(most, 0) + (most - least) / 2
