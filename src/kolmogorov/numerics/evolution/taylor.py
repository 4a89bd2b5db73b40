"""Explicit steps for rates that depend on time or have both signs: the Taylor series of exp(rate·t) p(t).

Over a step Q is a polynomial in time, so each term follows from the eight before it. The factor makes the
leading part of the recurrence non-negative, as in uniformization, which lets a step span hundreds of jumps.
"""

import numpy as np

from kolmogorov.arrays import EPS, Array
from kolmogorov.numerics.evolution.run import Run
from kolmogorov.numerics.evolution.timeline import DEGREES, Fit, Timeline, fit
from kolmogorov.numerics.generators import Generator, VaryingGenerator

_MOST_JUMPS = 300.0
# Terms may outgrow their sum by e to this power before the cancellation costs digits.
_MOST_SWING = 3.0


class Taylor:
    """`pace` is the expected seconds for a unit of time."""

    name = "taylor"

    def __init__(self) -> None:
        self._timeline = Timeline()
        self._span = np.inf
        self._owner: object = None
        self._rows: tuple[Array, Array, Array, Array] = (np.empty(0),) * 4
        self._constant: Fit | None = None

    def pace(self, run: Run) -> float:
        generator = run.space.generator
        entries = len(self._layout(generator)[1])
        if isinstance(generator, Generator):
            return (3 if generator.signed else 1.6) * generator.fastest * entries * 8e-10
        rate = float(np.bincount(generator.sources, np.abs(generator.rates(run.t)), 1).max())
        return rate * (2 * entries * 1.2e-9 + 1e-3 / _MOST_JUMPS)

    def step(self, run: Run) -> None:
        from kolmogorov.numerics.evolution.taylor_kernel import series

        generator = run.space.generator
        starts, sources, order, origins = self._layout(generator)
        end = self._timeline.end(run, self._span, outputs=False)
        span = end - run.t
        rates = self._constant or fit(generator, run.t, end)  # type: ignore[arg-type]
        allowed = run.allowance(span)
        # A step to the very next float cannot be shortened, and nothing changes within it.
        if np.nextafter(run.t, np.inf) < end or rates.peak * span > _MOST_JUMPS:
            excess = max(
                rates.peak * span / _MOST_JUMPS,
                (rates.swing * span / _MOST_SWING) ** 0.5,
                (4 * rates.misfit * span / allowed) ** (1 / 8),
            )
            if excess > 1:
                shorter = max(0.85 / excess, 0.02) if rates.misfit * span < allowed else 1 / max(2, excess)
                self._span = min(self._span, span) * shorter
                return
            self._span = max(span * min(0.85 / max(excess, 1e-3), 4), self._span if excess < 0.5 else 0)
        else:
            self._span = max(self._span, 4 * span)
        times = np.unique(np.append(run.pending(end)[:200], end)[:200])
        powers = rates.powers if self._constant is None else np.pad(rates.powers, ((0, 0), (0, DEGREES - 1)))
        diagonal: Array = np.column_stack(
            [-1.0 * np.bincount(origins, column, run.p.size + 1) for column in powers.T]
        )
        diagonal[:, 0] += rates.peak
        laws = np.zeros((len(times), run.p.size + 1))
        laws[:, :-1] = run.p
        coefficients = np.concatenate([powers, diagonal])[order] * span
        terms, cut, bulk = series(
            starts, sources, coefficients, rates.peak * span, (times - run.t) / span, allowed / 8, laws
        )
        run.work["steps"] += terms
        rounding = EPS * (bulk * (2 + terms**0.5))
        if not rounding < max(allowed, 100 * EPS):
            self._span = span / 2
            return
        run.proved = False
        run.settle(times, laws, np.full(len(times), cut + rounding + 2 * rates.misfit * span))

    def _layout(self, generator: Generator | VaryingGenerator) -> tuple[Array, Array, Array, Array]:
        """The moves and then the diagonal, sorted by target: row starts, sources, their order; moves' sources."""
        if generator is not self._owner:
            n, self._constant = generator.size, None
            if isinstance(generator, Generator):
                moves = generator.with_sink.moves.tocoo()
                origins, targets = moves.col, moves.row
                peak = np.bincount(origins, np.abs(moves.data), 1).max()
                self._constant = Fit(moves.data[:, None], 0.0, 0.0, float(peak))
            else:
                origins, targets = generator.sources, np.where(generator.targets < 0, n, generator.targets)
            targets, sources = np.r_[targets, np.arange(n + 1)], np.r_[origins, np.arange(n + 1)]
            order = np.argsort(targets, kind="stable")
            self._owner = generator
            self._rows = np.searchsorted(targets[order], np.arange(n + 2)), sources[order], order, origins
        return self._rows


class Stepwise:
    """The steps of a discrete chain whose rates depend on time, one by one."""

    name = "stepping"

    def step(self, run: Run) -> None:
        generator = run.space.generator
        assert isinstance(generator, VaryingGenerator)
        n, sources = generator.size, generator.sources
        targets = np.where(generator.targets < 0, n, generator.targets)
        end = min(run.next_stop(), run.t + np.clip(2**21 // (sources.size + 1), 1, 50))
        p, dropped, allowed = np.append(run.p, 0.0), 0.0, run.allowance(end - run.t) / 50
        for rates in generator.over(np.arange(run.t, end)):
            exits = np.bincount(sources, rates, n + 1)
            fast = np.flatnonzero(exits > 1 + 1e-14)
            if p[fast].sum() > allowed:
                run.space.refuse_step(fast, exits[fast])
            dropped += p[fast].sum()
            p[fast] = 0
            p = p * np.maximum(1 - exits, 0) + np.bincount(targets, rates * p[sources], n + 1)
        run.work["steps"] += int(end - run.t)
        run.settle([end], p[None, :], np.array([dropped + 2 * EPS * (end - run.t) ** 0.5]))
