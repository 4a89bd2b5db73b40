"""Dense scaling and squaring: cost n³ log(rate × time), so it suits few states and any time.

With P = I + Q/rate all terms are non-negative, so every entry keeps its relative accuracy.
"""

import math

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array
from kolmogorov.integrators.run import Run
from kolmogorov.linalg.generators import Generator

# The series of exp(x) as a polynomial in x⁴ whose coefficients are cubics. For x <= 1 the rest is below 1e-18.
_SERIES = np.array([1 / math.factorial(k) for k in range(20)]).reshape(5, 4)


def powers(generator: Generator, start: Array, spans: Array, discrete: bool) -> tuple[Array, float]:
    """Return exp(Q spans[k]) times column k of `start`, or P^spans[k] times it, and the rounding error."""
    n, longest = generator.size, float(spans.max())
    rate = 1.0 if discrete else generator.largest_exit_rate or 1.0
    step = generator.dense() / rate
    step.flat[:: n + 1] = np.maximum(1 - generator.exit_rates / rate, 0)
    laws, power, unit, levels = start.copy(), step, 1.0, int(longest).bit_length()
    if not discrete:
        # The longest span is the unit times a power of two, so it leaves no remainder.
        levels = max(math.frexp(rate)[1] + math.frexp(longest)[1], 0) + 1
        unit = math.ldexp(longest, 1 - levels) or 5e-324
        if (remainders := np.fmod(spans, unit)).any():
            laws = _series_times(step, laws, rate * remainders)
        power = _series(step, rate * unit)
    with np.errstate(over="ignore"):
        units = np.ldexp(unit, np.arange(levels))[:, None]
        odd = np.fmod(spans, 2 * units) >= units
    for level, wanted in enumerate(odd.any(axis=1).tolist()):
        if level:
            power = power.dot(power)
        # Terms of both signs lose more to cancellation than a few squarings without this care can.
        if not generator.signed or level % 8 == 7:
            # Subnormal products are slow. What is cut here cannot add up to rounding in the squarings to come.
            power[np.abs(power) < min(1e-150, 2.0 ** (level - levels - 80))] = 0
            # Left alone, the columns' rounding would double with each squaring.
            power /= power.sum(axis=0)
        if wanted:
            laws[:, odd[level]] = power @ laws[:, odd[level]]
    rounding = 2 * EPS * (4 + math.sqrt(n * (1 + min(levels, 60))))
    if generator.signed:
        # The error of one short step may add up over all of them.
        rounding += EPS * rate * longest * float(np.abs(power).sum(axis=0).max())
    return laws, rounding


def exponential(generator: Generator, span: float, discrete: bool) -> tuple[Array, float]:
    """Return the dense exp(Q span), or P^span, and the rounding error of a column."""
    _require_room(generator.size, "Take the first-order P(dt), or use solve.")
    return powers(generator, np.eye(generator.size), np.full(generator.size, span), discrete)


def _require_room(size: int, mend: str) -> None:
    limits.require_memory(80.0 * size * size, f"A dense matrix of {size:,} states", mend)


def cost(size: int, jumps: float, outputs: int) -> float:
    """The expected seconds."""
    return (math.log2(2 + jumps) + 10) * (2e-5 + 5e-11 * size**2 * (size + 60 + outputs))


class Squaring:
    """Goes to the end of the piece in one step."""

    name = "squaring"

    def step(self, run: Run) -> None:
        generator = run.space.generator
        assert isinstance(generator, Generator)
        _require_room(generator.size, "Use method='auto'.")
        times = np.concatenate([run.pending(run.until), [run.until]])
        start = np.zeros((generator.size + 1, len(times)))
        start[:-1] = run.p[:, None]
        whole = generator if generator.sink_rates is None else generator.with_sink
        start[: whole.size], rounding = powers(whole, start[: whole.size], times - run.t, run.discrete)
        run.proved &= not generator.signed
        run.settle(times, np.ascontiguousarray(start.T), np.full(len(times), rounding))


def _series(step: Array, jumps: float) -> Array:
    """exp(jumps (step - I)) in seven products, after Paterson and Stockmeyer."""
    n = len(step)
    low = np.empty((3, n, n))
    np.multiply(step, jumps, out=low[0])
    np.matmul(low[0], low[0], out=low[1])
    np.matmul(low[1], low[0], out=low[2])
    fourth, flat, total = low[1].dot(low[1]), low.reshape(3, -1), None
    for cubic in _SERIES[::-1] * math.exp(-jumps):
        part = cubic[1:].dot(flat)
        part[:: n + 1] += cubic[0]
        if total is not None:
            part += fourth.dot(total).ravel()
        total = part.reshape(n, n)
    return np.asarray(total)


def _series_times(step: Array, start: Array, jumps: Array) -> Array:
    """The same times each column of `start`, with its own jumps."""
    total = start
    for k in range(_SERIES.size - 1, 0, -1):
        total = start + (step @ total) * (jumps / k)
    return np.asarray(total * np.exp(-jumps))
