"""A Chebyshev series in P = I + Q/rate: √(rate × time) steps where uniformization takes rate × time.

It works where Q is close to reversible and the law has spread out. Elsewhere its terms grow, which shows
within a hundred steps. The error is proved after the fact: the sum of the first K terms obeys the forward
equation up to a residual made of its last two, and the equation never magnifies an L1 error.
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.integrators.run import Run

if TYPE_CHECKING:
    from kolmogorov.integrators.chebyshev_weights import Table
    from kolmogorov.integrators.window import Layout

FEWEST_JUMPS = 600.0
_MOST_JUMPS = 1e6
# Outputs of one step: where they are mixed from a few sums, and where each has its own.
_MOST_MIXED, _MOST_SUMMED = 256, 32
_PROBE = 96
_MARGIN = 1.4


class _Series:
    """The terms T_k(P) p on the blocks around the mass. `rows` holds each one's weight, size and mass."""

    def __init__(self, layout: Layout, law: Array, level: float, margin: float) -> None:
        from kolmogorov.integrators.kernels import chebyshev as kernels
        from kolmogorov.integrators.window import aligned

        self._kernels, self.layout = kernels, layout
        chosen = np.zeros(layout.blocks.peaks.size, bool)
        top = kernels.surround(layout.blocks, law, level, margin, chosen)[1]
        chosen[0] = True  # It is always empty, and stands for all states outside the blocks.
        self.active = np.flatnonzero(chosen)
        peak = float(layout.blocks.peaks[self.active].max())
        self.at_edge, self.rate = peak == np.inf, max(min(peak, top * margin**2), 1e-300)
        self.lanes = (self.active[:, None] * 8 + np.arange(8)).ravel()
        self.start = law[self.lanes] * (layout.blocks.barriers[self.lanes] <= self.rate)
        self._laws, self.sums = aligned(2 * layout.size), aligned(self.lanes.size)
        self._laws[self.lanes] = self.start
        self.rows, self.order = np.empty((0, 3)), 0

    def weigh(self, weights: Array) -> None:
        self.rows = np.column_stack([weights, np.full((len(weights), 2), self.start.sum())])
        self.sums[:] = weights[0] * self.start

    @property
    def terms(self) -> Array:
        """The size and the mass of each term so far."""
        return np.ascontiguousarray(self.rows[: self.order + 1, 1:])

    def extend(self, count: int, basis: Array) -> slice:
        """Add up to `count` terms, and return their numbers."""
        added = slice(self.order + 1, min(self.order + 1 + count, len(self.rows)))
        arrays = self.rows[added], self.sums, basis
        self._kernels.recur(self.layout.blocks, self.active, self._laws, self.rate, self.order, *arrays)
        self.order = added.stop - 1
        return added


class Chebyshev:
    """`winning` tells whether the next step should be one of these."""

    name = "chebyshev"

    def __init__(self) -> None:
        self.winning = False
        self._jumps, self._margin, self._leaks, self._mixing = 0.0, _MARGIN, 0, True

    def share(self, jumps: float) -> float:
        """The expected cost of covering so many jumps, relative to uniformization."""
        return min(1.0, 25 / math.sqrt(min(jumps, _MOST_JUMPS) + 1))

    def probe(self, run: Run, layout: Layout, law: Array, jumps: float) -> bool:
        """Tell whether the terms stay small from `law`, as it is laid out. If so, try about so many `jumps`."""
        series = _Series(layout, law, _level(run, run.until - run.t), 1.0)
        series.weigh(np.zeros(_PROBE + 1))
        self.winning = True
        while self.winning and series.order < _PROBE:
            self.winning = bool(series.rows[series.extend(16, np.empty(0)), 1][-1] < 1.02 * series.rows[0, 1])
        run.work["updates"] += series.order * series.lanes.size
        self._jumps = min(max(jumps, 5000.0), _MOST_JUMPS)
        return self.winning

    def step(self, run: Run, layout: Layout) -> None:
        from kolmogorov.integrators import chebyshev_weights as weights

        series = _Series(layout, layout.scatter(run.p), _level(run, run.until - run.t), self._margin)
        # The error of a mixture stays with its output, so each may take much of the budget.
        mixing = self._mixing and run.budget > 2e-12
        end = run.t + self._jumps / series.rate
        end = run.until if end + (end - run.t) / 2 >= run.until else end
        end = min([end, *run.pending(end)[(_MOST_MIXED if mixing else _MOST_SUMMED) - 1 :][:1]])
        times = np.append(run.pending(end)[run.pending(end) < end], end)
        means = series.rate * (times - run.t)
        allowed, mass = run.allowance(end - run.t), float(run.p.sum())
        if not means[-1] > 0:
            self.winning = False
            return
        limits.require_memory(
            8.0 * len(times) * series.lanes.size, "The laws at all output times", "Ask for fewer."
        )
        last, table = weights.weights(means[-1]), weights.Table(means[:-1], mixing * run.budget / 10)
        sums = self._sum(run, series, last, table, allowed)
        errors = np.vstack(
            [table.errors(series.terms, mass), [*weights.error(last, means[-1], series.terms, mass), 0]]
        )
        if not (errors[:, 0] <= allowed).all():
            self._retreat(run, series, float(means[-1]), mass, allowed)
        elif not (errors[:, 2] <= run.budget).all():
            self._mixing = False
        else:
            self._accept(run, series, times, _laws(series, table, sums), errors[:, 1] + errors[:, 2])
            if self._leaks < 2:  # One leak may only have come before the law had spread.
                self._margin = _MARGIN
            spare = errors[-1, 0] < allowed / 3 and series.rows[series.order, 1] < 1e3
            self._jumps = min(max(self._jumps, means[-1] * (8 if spare else 1.3)), _MOST_JUMPS)
            self.winning = series.order < 0.7 * means[-1] or end >= run.until

    def _sum(self, run: Run, series: _Series, last: Array, table: Table, allowed: float) -> Array:
        """Add terms until the residual is small, or plainly never will be. Returns the sums of the table's nodes."""
        from kolmogorov.integrators.chebyshev_weights import reach
        from kolmogorov.integrators.kernels.chebyshev import combine

        series.weigh(last)
        rows, counts, lanes = table.rows[table.nodes], table.counts[table.nodes], series.lanes.size
        count = int(np.clip(2**16 / lanes, 16, 96))
        basis, sums = np.empty(count * lanes if len(rows) else 0), np.outer(rows[:, :1], series.start)
        while series.order + 1 < len(series.rows):
            # Early outputs need few terms.
            live = int(counts.searchsorted(series.order + 1, "right"))
            added = series.extend(count, basis if live < len(rows) else basis[:0])
            combine(np.ascontiguousarray(rows[live:, added]), basis, sums[live:], False)
            size = series.rows[series.order, 1]
            if (
                not size * max(last[series.order], 1e-30) < 1
                or size * reach(last, series.order - 1) < allowed / 100
            ):
                break
            run.report(run.t)
        run.work["steps"] += series.order
        run.work["updates"] += series.order * lanes
        return sums

    def _accept(self, run: Run, series: _Series, times: Array, laws: Array, errors: Array) -> None:
        index = np.zeros(series.layout.size, np.int32)
        index[series.lanes] = np.arange(series.lanes.size)
        places = index[series.layout.places]
        errors = errors + [run.drift(series.rate * span, span) for span in (times - run.t).tolist()]
        for time, law, error in zip(times, laws, errors, strict=True):
            if run.pending(time).size:
                run.emit(law, error, partial(np.take, indices=places))
        run.move(float(times[-1]), laws[-1, places], errors[-1])

    def _retreat(self, run: Run, series: _Series, jumps: float, mass: float, allowed: float) -> None:
        """The terms tell how long a step would have worked, and whether the mass needs more room."""
        from kolmogorov.integrators.chebyshev_weights import error, reach, weights

        failed, terms = jumps, series.terms
        leaked = terms[-1, 0] * reach(series.rows[:, 0].copy(), series.order - 1) < allowed / 4
        if leaked and self._margin < 2:
            self._margin, self._leaks = 1.35 * self._margin, self._leaks + 1
            if series.at_edge:
                run.recentre(run.until - run.t, size=2 * series.lanes.size)
            return
        while (
            jumps > FEWEST_JUMPS
            and not error(weights(jumps), jumps, terms, mass)[0] < allowed * jumps / failed / 2
        ):
            jumps /= 1.6
        self._jumps, self.winning = min(jumps, failed / 2), jumps > FEWEST_JUMPS


def _level(run: Run, span: float) -> float:
    return 1e-3 * run.allowance(span) / run.p.size


def _laws(series: _Series, table: Table, sums: Array) -> Array:
    """The laws at the times of the table and at the end of the step, times × lanes."""
    from kolmogorov.integrators.kernels.chebyshev import combine

    laws = np.empty((len(table.means) + 1, series.lanes.size))
    if table.mixture is None:
        np.maximum(sums, 0, out=laws[:-1])
    else:
        combine(table.mixture, sums.ravel(), laws[:-1], True)
    np.maximum(series.sums, 0, out=laws[-1])
    return laws
