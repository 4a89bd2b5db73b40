"""Steps whose cost does not grow with rate × time: a Chebyshev series in R = (I - hQ)⁻¹.

exp(τQ) = f(R) with f(z) = exp((τ/h)(1 - 1/z)), and the real spectrum of R lies in (0, 1] however stiff
Q is. R comes from the elimination that never subtracts, so slow rates keep their digits beside fast ones.
Where Q is far from normal or has oscillating modes the terms of the series stop shrinking; their size is the
error estimate. A mode that turns hundreds of times in one step would hide from it, so steps start short and
grow fivefold at most: each such mode is seen, and holds the step back, before it could hide.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array
from kolmogorov.integrators.resolvent import Resolvent
from kolmogorov.integrators.run import RoundingError, Run
from kolmogorov.linalg.generators import Generator

# With 48 terms the series reaches rounding for τ/h from 5 to 50, so one basis serves a decade of times.
_TERMS, _LONGEST, _DECADE = 48, 50.0, 10.0
_GROWTH = 5.0
_ROUNDING = 16 * EPS
_FEWEST_STEPS = 2000


class Rational:
    """`span` is the length of the next step."""

    name = "rational"

    def __init__(self) -> None:
        self.resolvent = Resolvent()
        self.span = 0.0
        self._factor: tuple[Generator | None, float, Any] = (None, 0.0, None)

    def cost(self, generator: Generator) -> float:
        """The expected seconds of a step."""
        factoring, solving = self.resolvent.costs(generator)
        return 2e-4 + factoring + _TERMS * (solving + 4e-6 + 2e-9 * generator.size)

    def steps(self, jumps: float) -> float:
        """The steps that it takes to cover rate × time = `jumps` when nothing holds them back."""
        return 2 + min(math.log(1 + jumps / 100, _GROWTH), 80)

    def suits(self, run: Run) -> bool:
        """Whether a discrete chain has settled enough for (1 + x)^k to stand for its powers."""
        if not run.discrete:
            return True
        generator = run.space.generator
        assert isinstance(generator, Generator)
        if run.next_stop() - run.t < _FEWEST_STEPS:
            return False
        # Modes that change sign with every step pass this filter, and the smooth ones die in it.
        rough, matrix = run.p, generator.matrix()
        for _ in range(12):
            rough = matrix @ (matrix @ (matrix @ rough)) / 8
        return bool(np.abs(rough).sum() < EPS)

    def step(self, run: Run) -> None:
        generator = run.space.generator
        assert isinstance(generator, Generator)
        self.span = max(self.span, _FEWEST_STEPS if run.discrete else 0) or 100 / generator.largest_exit_rate
        first = run.next_stop() - run.t
        end = min(run.t + min(self.span, _DECADE * first), run.until)
        end = max(float(np.floor(end)) if run.discrete else end, np.nextafter(run.t, np.inf))
        span = end - run.t
        outputs = run.pending(end)[:2000]
        # Going on from the middle keeps a close output within the decade that the next step serves.
        crowded = run.pending(end + span / 2).size > outputs.size
        onward = (
            min(run.t + (span // 2 if run.discrete else span / 2), *outputs[1999:], end) if crowded else end
        )
        times = np.unique(np.r_[outputs, onward])
        h, basis = self._basis(generator, np.append(run.p, 0.0), span)
        weights = _coefficients(times - run.t, h, run.discrete)
        with np.errstate(all="ignore"):
            sizes = _sizes(basis)
            truncation = 8 * _tail(weights) * sizes[-4:].max()
            errors = truncation + _ROUNDING * np.abs(weights[:, :_TERMS]) @ sizes
        allowed = max(run.allowance(span), 4 * _ROUNDING)
        run.work["solves"] += _TERMS
        if not errors.max() <= allowed:
            if end <= np.nextafter(run.t, np.inf):
                raise RoundingError(
                    f"At t={run.t:.15g} the law moves faster than floats can tell times apart: the chain "
                    "explodes, or its clock must start nearer to 0."
                )
            self.span = span / 2.5
            return
        run.proved = False
        if run.settle(times, weights[:, :_TERMS] @ basis, errors, int(np.searchsorted(times, onward))):
            # A law that R leaves nearly alone holds almost nothing that could hide in a longer step.
            stirred = np.abs(basis[1] - basis[0]).sum() + EPS
            # The logarithm of the terms' growth goes as the square root of the step, or slower.
            swell = math.log(max(sizes.max() / sizes[0], 1.01))
            room = math.log(max(allowed / (2 * truncation.max()), 1.0))
            growth = min(max((1 + room / swell) ** 1.5, 1.0), _GROWTH)
            self.span = max(self.span, span * max(growth, min(allowed / stirred, 1e6)))

    def _basis(self, generator: Generator, p: Array, span: float) -> tuple[float, Array]:
        """Return h and the vectors T_k(2R - I) p."""
        known, h, solve = self._factor
        if known is not generator or not math.isclose(span / _LONGEST, h, rel_tol=1e-6):
            self._factor = (None, 0.0, None)
            h = span / _LONGEST
            solve = self.resolvent.of(generator, h)
            self._factor = (generator, h, solve)
        limits.require_memory(16.0 * _TERMS * p.size, "The stiff solver", "Loosen tol, or cap the variables.")
        basis = np.empty((_TERMS, p.size))
        basis[0] = p
        basis[1] = 2 * solve(p) - p
        with np.errstate(all="ignore"):
            for k in range(2, _TERMS):
                basis[k] = 4 * solve(basis[k - 1]) - 2 * basis[k - 1] - basis[k - 2]
        return h, basis


def _sizes(basis: Array) -> Array:
    return np.array([np.abs(row).sum() for row in basis])


def _tail(weights: Array) -> Array:
    """The size of the last terms. Rounding in the coefficients must not make it seem smaller than it is."""
    return np.asarray(
        np.abs(weights[:, _TERMS - 2 : _TERMS + 2]).max(axis=1) + float(np.finfo(np.longdouble).eps) / 4
    )


def _coefficients(spans: Array, h: float, discrete: bool) -> Array:
    rates, transform = _nodes()
    with np.errstate(divide="ignore"):
        exponents = np.log1p(np.maximum(-rates / h, -1)) * h if discrete else -rates
    return np.asarray(np.exp(np.outer(spans / h, exponents)) @ transform, float)


@cache
def _nodes() -> tuple[Array, Array]:
    """1/z - 1 at the Chebyshev points of (0, 1), and the matrix from values there to coefficients."""
    # Extra digits, where the machine has them, let the terms grow further before they drown the sum.
    odd, pi = 2 * np.arange(128) + 1, 4 * np.arctan(np.longdouble(1))
    transform = np.cos(pi / 256 * (np.outer(odd, np.arange(_TERMS + 2)) % 512)) / 64
    transform[:, 0] /= 2
    return np.tan(pi / 512 * odd) ** 2, transform
