"""Steps for rates that depend on time, by Richardson extrapolation of a simple rule.

The implicit Euler rule serves stiff problems. The exponential midpoint rule carries SciPy's routine over to
rates that change.
"""

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.integrators.reference import exponential
from kolmogorov.integrators.resolvent import Resolvent
from kolmogorov.integrators.run import Run
from kolmogorov.integrators.timeline import Timeline, fit
from kolmogorov.linalg.generators import VaryingGenerator

# Bulirsch's sequence, with which extrapolation magnifies rounding little.
# It starts at 2 because one implicit step leaves a trace of the fast modes that no power of the step describes.
_SUBSTEPS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
_NOISE = 600 * EPS


class _Extrapolation:
    name: str
    _order: int

    def __init__(self) -> None:
        self._timeline = Timeline()
        self.span = 0.0

    def step(self, run: Run) -> None:
        generator = run.space.generator
        assert isinstance(generator, VaryingGenerator)
        end = self._timeline.end(run, self.span or max((run.until - run.t) / 100, 1e-290))
        span = end - run.t
        allowed, rates = run.allowance(span), fit(generator, run.t, end)
        if rates.misfit > 1e-7 * rates.peak and rates.misfit * span > allowed / 4:
            self.span = span / 3
            return
        start, row, error = np.append(run.p, 0.0), list[Array](), np.inf
        for level, count in enumerate(_SUBSTEPS):
            law = self._rule(generator, start, run.t, end, count)
            # With the sink, the rule keeps the mass exactly. Extrapolation would magnify what rounding took.
            above, row = row, [law * (start.sum() / law.sum())]
            for k, known in enumerate(above, 1):
                row.append(row[-1] + (row[-1] - known) / ((count / _SUBSTEPS[level - k]) ** self._order - 1))
            run.work["solves"] += count
            before, error = error, float(np.abs(row[-1] - above[-1]).sum()) if above else np.inf
            if level >= 2 and (error <= max(allowed, _NOISE) or error > before):
                break
        if not error <= max(allowed, _NOISE):
            self.span = span / 3
            return
        run.proved = False
        if run.settle([end], row[-1][None, :], np.array([error + 8 * EPS])):
            spare = len(_SUBSTEPS) - 1 - level
            self.span = max(span * (0.9, 1.3, 2.0, 3.0)[min(spare, 3)], self.span if spare > 1 else 0)

    def _rule(self, generator: VaryingGenerator, p: Array, t0: float, t1: float, count: int) -> Array:
        raise NotImplementedError


class Implicit(_Extrapolation):
    """Its cost does not grow with the rates."""

    name, _order = "implicit", 1

    def __init__(self) -> None:
        super().__init__()
        self.resolvent = Resolvent()

    def cost(self, generator: VaryingGenerator) -> float:
        """The expected seconds of a step."""
        return 80 * (sum(self.resolvent.costs(generator)) + 6e-5 + 2e-8 * generator.sources.size)

    def steps(self, jumps: float) -> float:
        """A guess at the steps to come."""
        return 30

    def suits(self, run: Run) -> bool:
        return True

    def _rule(self, generator: VaryingGenerator, p: Array, t0: float, t1: float, count: int) -> Array:
        h = (t1 - t0) / count
        for rates in generator.rates_at(
            np.minimum(t0 + h * np.arange(1, count + 1), np.nextafter(t1, -np.inf))
        ):
            p = self.resolvent.of(generator, h, rates)(p) if h > 1e-300 else p
        return p


class Midpoint(_Extrapolation):
    """`method="expm_multiply"` where the rates change smoothly."""

    name, _order = "expm_multiply", 2

    def _rule(self, generator: VaryingGenerator, p: Array, t0: float, t1: float, count: int) -> Array:
        h = (t1 - t0) / count
        for t in np.minimum(t0 + h * (np.arange(count) + 0.5), np.nextafter(t1, -np.inf)):
            p = exponential(generator.at(t).with_sink, p, h)
        return p
