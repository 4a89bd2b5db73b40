"""Dense scaling and squaring: cost n³ log(rate × time), so it suits few states and any time.

With P = I + Q/rate all terms are non-negative, so every entry keeps its relative accuracy.
"""

import math

import numpy as np
from scipy import sparse

from kolmogorov import limits
from kolmogorov.arrays import EPS, Array
from kolmogorov.numerics.evolution.run import Run
from kolmogorov.numerics.generators import Generator

_TERMS = 12  # For rate × time <= 1/8 the rest of the series is below 1e-20.


def powers(generator: Generator, start: Array, spans: Array, discrete: bool) -> tuple[Array, float]:
    """Return exp(Q spans[k]) times column k of `start`, or P^spans[k] times it, and the rounding error."""
    n = generator.size
    rate = 1.0 if discrete else generator.fastest or 1.0
    step = generator.moves.toarray() / rate
    np.fill_diagonal(step, np.maximum(1 - generator.exits / rate, 0))
    unit = 1.0 if discrete else 2.0 ** math.floor(-math.log2(rate) - 3)
    levels = max(0, math.floor(math.log2(max(spans.max(), unit)) - math.log2(unit)) + 1)
    laws, power = start.copy(), step
    if not discrete:
        step = sparse.csr_array(step) if generator.moves.nnz * 30 < n * n else step
        laws = _series(step, laws, rate * np.fmod(spans, unit))
        power = _series(step, np.eye(n), rate * unit)
    for level in range(levels):
        if level:
            power, unit = power @ power, 2 * unit
        # Subnormal products are slow. What is cut here cannot add up to rounding in the squarings to come.
        power[np.abs(power) < min(1e-150, 2.0 ** (level - levels - 80))] = 0
        # Left alone, the columns' rounding would double with each squaring.
        power /= power.sum(axis=0)
        odd = np.fmod(spans, 2 * unit) >= unit
        laws[:, odd] = power @ laws[:, odd]
    rounding = 2 * EPS * (4 + math.sqrt(n * (1 + min(levels, 60))))
    if generator.signed:
        # Terms of both signs cancel, so the error of one short step may add up over all of them.
        rounding += EPS * rate * float(spans.max() * np.abs(power).sum(axis=0).max())
    return laws, rounding


def exponential(generator: Generator, span: float, discrete: bool) -> tuple[Array, float]:
    """Return the dense exp(Q span), or P^span, and the rounding error of a column."""
    _require_room(generator.size, "Take the first-order P(dt), or use solve.")
    return powers(generator, np.eye(generator.size), np.full(generator.size, span), discrete)


def _require_room(size: int, mend: str) -> None:
    limits.require_memory(64.0 * size * size, f"A dense matrix of {size:,} states", mend)


def cost(size: int, jumps: float, outputs: int) -> float:
    """The expected seconds."""
    return (math.log2(2 + jumps) + 3 + _TERMS) * (2e-5 + 5e-11 * size**2 * (size + 60 + outputs))


class Squaring:
    """Goes to the end of the piece in one step."""

    name = "squaring"

    def step(self, run: Run) -> None:
        generator = run.space.generator
        assert isinstance(generator, Generator)
        _require_room(generator.size, "Use method='auto'.")
        times = np.append(run.pending(run.until), run.until)
        start = np.repeat(np.append(run.p, 0.0)[:, None], len(times), axis=1)
        laws, rounding = powers(generator.with_sink, start, times - run.t, run.discrete)
        run.proved &= not generator.signed
        run.settle(times, np.ascontiguousarray(laws.T), np.full(len(times), rounding))


def _series(step: Array, start: Array, jumps: Array | float) -> Array:
    total = start
    for k in range(_TERMS, 0, -1):
        total = start + (step @ total) * (jumps / k)
    return np.asarray(total * np.exp(-jumps))
