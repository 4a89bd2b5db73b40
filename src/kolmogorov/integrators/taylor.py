"""Explicit steps for rates that depend on time: the Taylor series of exp(rate·t) p(t).

Over a step Q is a polynomial in time, so each term follows from the eight before it. The factor makes the
leading part of the recurrence non-negative, as in uniformization, which lets a step span hundreds of jumps.
"""

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.integrators.run import Run
from kolmogorov.integrators.timeline import Timeline, fit
from kolmogorov.linalg.generators import VaryingGenerator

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
        self._rows: tuple[Array, Array, Array] = (np.empty(0),) * 3

    def pace(self, run: Run) -> float:
        generator = run.space.generator
        assert isinstance(generator, VaryingGenerator)
        rate = float(np.bincount(generator.sources, np.abs(generator.rates(run.t)), 1).max())
        return rate * (2.4e-9 * (generator.size + generator.sources.size) + 1e-3 / _MOST_JUMPS)

    def step(self, run: Run) -> None:
        from kolmogorov.integrators.kernels.taylor import series

        generator = run.space.generator
        assert isinstance(generator, VaryingGenerator)
        end = self._timeline.end(run, self._span, outputs=False)
        span = end - run.t
        rates = fit(generator, run.t, end)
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
        starts, sources, order = self._layout(generator)
        exit_rates = [np.bincount(generator.sources, column, run.p.size + 1) for column in rates.powers.T]
        diagonal = np.negative(exit_rates, dtype=float).T
        diagonal[:, 0] += rates.peak
        laws = np.zeros((len(times), run.p.size + 1))
        laws[:, :-1] = run.p
        coefficients = np.concatenate([rates.powers, diagonal])[order] * span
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

    def _layout(self, generator: VaryingGenerator) -> tuple[Array, Array, Array]:
        """The moves and then the diagonal, sorted by target: where each row starts, the sources, and the order."""
        if generator is not self._owner:
            own = np.arange(generator.size + 1)
            targets = np.r_[np.where(generator.targets < 0, generator.size, generator.targets), own]
            order = np.argsort(targets, kind="stable")
            starts = np.searchsorted(targets[order], np.arange(generator.size + 2))
            self._owner, self._rows = generator, (starts, np.r_[generator.sources, own][order], order)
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
        for rates in generator.rates_at(np.arange(run.t, end)):
            exit_rates = np.bincount(sources, rates, n + 1)
            fast = np.flatnonzero(exit_rates > 1 + 1e-14)
            if p[fast].sum() > allowed:
                run.space.refuse_step(fast, exit_rates[fast])
            dropped += p[fast].sum()
            p[fast] = 0
            p = p * np.maximum(1 - exit_rates, 0) + np.bincount(targets, rates * p[sources], n + 1)
        run.work["steps"] += int(end - run.t)
        run.settle([end], p[None, :], np.array([dropped + 2 * EPS * (end - run.t) ** 0.5]))
