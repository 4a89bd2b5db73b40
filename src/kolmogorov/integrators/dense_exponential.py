"""The dense matrix exponential by scaling and squaring:

    exp(Q t) = exp(Q t / 2^k)^(2^k),    exp(Q τ) = e^(-Λτ) Σ_j (Λτ)^j P^j / j!,    P = I + Q/Λ,

where Λ is the largest exit rate. If no rate is negative then no term is, so every entry keeps its relative
accuracy. A discrete chain squares P itself. The cost is n³ log(Λt), which suits few states and any time.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array, Sparse
from kolmogorov.linalg.generators import Generator

# The series of exp(x) as a polynomial in x⁴ whose coefficients are cubics. For x <= 1 the rest is below 1e-18.
_SERIES = np.array([1 / math.factorial(k) for k in range(20)]).reshape(5, 4)
# Subnormal products are slow, so tiny entries are set to 0. The product of two above this is a normal float.
_CUTOFF = 1e-150
# Each squaring may double what was cut. Over many, the cutoff is lowered so that all of it stays below 2^-80.
_CUTOFF_BITS = 80
# Where it is not known how many squarings will follow, only entries near the end of the floats are cut.
_LEAST_CUTOFF = 1e-305
# With terms of both signs, a column's sum suffers from cancellation, so it is restored only this often.
_SIGNED_SQUARINGS = 8
# For the rounding error, squarings past this many are not counted.
_COUNTED_SQUARINGS = 60
# Room for ten n × n arrays: the series, its powers and their temporaries.
_BYTES_PER_ENTRY = 80.0
_SMALLEST_FLOAT = 5e-324


class RepeatedSquares:
    """The powers M, M², M⁴, ... of the transition matrix M of one `unit` of time, each made when first needed.

    Entries of M^(2^level) below `cutoff(level)` are set to 0. Unless told to `keep` them, a power replaces the one
    before it, so `apply` can be called only once.
    """

    def __init__(
        self, matrix: Array, unit: float, cutoff: Callable[[int], float], *, signed: bool, keep: bool
    ) -> None:
        self._unit = unit
        self._cutoff = cutoff
        self._signed = signed
        self._keep = keep
        self._powers = {0: self._tidied(matrix, 0)}

    @staticmethod
    def for_all_times(generator: Generator, unit: float, discrete: bool) -> "RepeatedSquares":
        """Return squares that are kept, for a generator with no negative rate and no sink.

        A `unit` must hold one jump at most, at the largest exit rate. For a discrete chain it is one step.
        """
        rate = 1.0 if discrete else generator.largest_exit_rate
        staying = sparse.diags_array(_staying_probabilities(generator, rate))
        step = sparse.csr_array(generator.off_diagonal / rate + staying)
        matrix = step.toarray() if discrete else _series_times(step, np.eye(generator.size), rate * unit)
        return RepeatedSquares(matrix, unit, lambda level: _LEAST_CUTOFF, signed=False, keep=True)

    def power(self, level: int) -> Array:
        """Return M^(2^level)."""
        for last in range(next(reversed(self._powers)), level):
            root = self._powers[last]
            if self._keep:
                limits.require_memory(
                    (last + 3.0) * root.nbytes,
                    "The powers of the transition matrix",
                    "Ask for earlier times.",
                )
            self._powers[last + 1] = self._tidied(root.dot(root), last + 1)
            if not self._keep:
                del self._powers[last]
        return self._powers[level]

    def apply(self, vectors: Array, spans: Array) -> Array:
        """Return the n × k `vectors`, each moved on by the whole units in its one of the k `spans`."""
        longest = float(spans.max())
        levels = math.frexp(longest)[1] - math.frexp(self._unit)[1] + 1 if longest else 0
        with np.errstate(over="ignore"):
            lengths = np.ldexp(self._unit, np.arange(levels))[:, None]
            # The binary digits of spans / unit, levels × k. The quotient itself may overflow.
            digits = np.fmod(spans, 2 * lengths) >= lengths
        moved = vectors.copy()
        for level in np.flatnonzero(digits.any(axis=1)).tolist():
            moved[:, digits[level]] = self.power(level) @ moved[:, digits[level]]
        return moved

    def _tidied(self, power: Array, level: int) -> Array:
        if not self._signed or (level + 1) % _SIGNED_SQUARINGS == 0:
            power[np.abs(power) < self._cutoff(level)] = 0
            # Left alone, the rounding of the columns' sums would double with each squaring.
            power /= power.sum(axis=0)
        return power


def exponential_times(
    generator: Generator, start: Array, spans: Array, discrete: bool
) -> tuple[Array, float]:
    """Return exp(Q spans[k]), or P^spans[k], times column k of `start`; and the rounding error of a column.

    The generator must have no sink.
    """
    n = generator.size
    longest = float(spans.max())
    rate = 1.0 if discrete else generator.largest_exit_rate or 1.0
    step = generator.dense() / rate
    step.flat[:: n + 1] = _staying_probabilities(generator, rate)
    if discrete:
        levels = int(longest).bit_length()
        unit = 1.0
        matrix = step
    else:
        # The longest span is the unit times a power of two, so it leaves no remainder.
        levels = max(math.frexp(rate)[1] + math.frexp(longest)[1], 0) + 1
        unit = math.ldexp(longest, 1 - levels) or _SMALLEST_FLOAT
        remainders = np.fmod(spans, unit)
        if remainders.any():
            start = _series_times(step, start, rate * remainders)
        matrix = _series(step, rate * unit)

    def cutoff(level: int) -> float:
        return min(_CUTOFF, 2.0 ** (level - levels - _CUTOFF_BITS))

    squares = RepeatedSquares(matrix, unit, cutoff, signed=generator.signed, keep=False)
    del matrix
    vectors = squares.apply(start, spans)
    # The roundings of the n terms of a product, and of successive squarings, add up like a random walk.
    rounding = 2 * EPS * (4 + math.sqrt(n * (1 + min(levels, _COUNTED_SQUARINGS))))
    if generator.signed and longest:
        # The error of one short step may add up over all of them.
        norm = float(np.abs(squares.power(levels - 1)).sum(axis=0).max())
        rounding += EPS * rate * longest * norm
    return vectors, rounding


def exponential(generator: Generator, span: float, discrete: bool) -> tuple[Array, float]:
    """Return the dense exp(Q span), or P^span, and the rounding error of a column."""
    n = generator.size
    require_room(n, "Take the first-order P(dt), or use solve.")
    return exponential_times(generator, np.eye(n), np.full(n, span), discrete)


def require_room(size: int, advice: str) -> None:
    """Refuse, with this advice, to square a matrix that would not fit in memory."""
    limits.require_memory(_BYTES_PER_ENTRY * size * size, f"A dense matrix of {size:,} states", advice)


def _staying_probabilities(generator: Generator, rate: float) -> Array:
    """The diagonal of P = I + Q/rate, which rounding must not make negative."""
    return np.maximum(1 - generator.exit_rates / rate, 0)


def _series(step: Array, jumps: float) -> Array:
    """exp(jumps (step - I)) in seven products, after Paterson and Stockmeyer."""
    n = len(step)
    low_powers = np.empty((3, n, n))
    np.multiply(step, jumps, out=low_powers[0])
    np.matmul(low_powers[0], low_powers[0], out=low_powers[1])
    np.matmul(low_powers[1], low_powers[0], out=low_powers[2])
    fourth_power = low_powers[1].dot(low_powers[1])
    flat_powers = low_powers.reshape(3, -1)
    total = None
    for cubic in _SERIES[::-1] * math.exp(-jumps):
        part = cubic[1:].dot(flat_powers)
        part[:: n + 1] += cubic[0]
        if total is not None:
            part += fourth_power.dot(total).ravel()
        total = part.reshape(n, n)
    return np.asarray(total)


def _series_times(step: Array | Sparse, start: Array, jumps: Array | float) -> Array:
    """exp(jumps (step - I)) times `start`, by Horner's rule. Each column may have its own `jumps`."""
    total = start
    for k in range(_SERIES.size - 1, 0, -1):
        total = step @ total
        total *= jumps / k
        total += start
    return np.asarray(total * np.exp(-jumps))
