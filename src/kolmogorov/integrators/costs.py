"""The seconds that the integrators' operations are expected to take, by which `selection` chooses a method.

They are computed from sizes and never timed, so a call repeats exactly. Only their ratios matter, and a wrong one
costs time but no accuracy. `python -m benchmarks.refit_costs` measures the coefficients on the machine at hand.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, ParamSpec

_Sizes = ParamSpec("_Sizes")

# An active set of this many states no longer fits in the cache of a core.
_CACHED_STATES = 20_000
# A power step of uniformization, p ← P p, also computes the states next to those with mass: two blocks at least.
_LEAST_HALO = 16
# The products that the series of a dense exponential takes before any squaring, with its sums.
_SERIES_PRODUCTS = 10


@dataclass(frozen=True)
class Cost(Generic[_Sizes]):
    """A sum of counts of operations, each times the seconds for one."""

    counts: Callable[_Sizes, tuple[float, ...]]
    seconds: tuple[float, ...]

    def __call__(self, *sizes: _Sizes.args, **named: _Sizes.kwargs) -> float:
        counts = self.counts(*sizes, **named)
        return float(sum(count * each for count, each in zip(counts, self.seconds, strict=True)))


def _power_step(states: int, entries_per_state: float) -> tuple[float, ...]:
    """The step itself; entries in the cache; entries in memory. Reading and writing a state count as two."""
    entries = (states + _LEAST_HALO) * (2 + entries_per_state)
    return (1, entries, 0) if states < _CACHED_STATES else (1, 0, entries)


def _taylor_jump(states: int, transitions: int) -> tuple[float, ...]:
    """A jump's share of fitting the rates; the entries of one term."""
    return 1, states + transitions


def _krylov_step(states: int, transitions: int, vectors: int) -> tuple[float, ...]:
    """The small exponentials; calls for products; entries of products; entries of orthogonalization."""
    return 1, vectors, vectors * transitions, vectors**2 * states


def _squaring(states: int, jumps: float, outputs: int) -> tuple[float, ...]:
    """Products; entries that are tidied after each; multiplications."""
    products = math.log2(2 + jumps) + _SERIES_PRODUCTS
    return products, products * states**2, products * states**2 * (states + outputs)


def _factorization(states: int, nonzeros: float, flops: float) -> tuple[float, ...]:
    """The call; entries of the factors; operations of the elimination."""
    return 1, nonzeros + states, flops


def _substitution(states: int, nonzeros: float) -> tuple[float, ...]:
    """The call; entries of the factors; entries of the vector."""
    return 1, nonzeros, states


def _rational_sum(states: int, terms: int) -> tuple[float, ...]:
    """The coefficients; terms; entries of terms. The solves come on top."""
    return 1, terms, terms * states


def _evaluation(transitions: int) -> tuple[float, ...]:
    """The call for the rates at one time; rates."""
    return 1, transitions


POWER_STEP = Cost(_power_step, (3e-8, 7e-11, 1e-10))
TAYLOR_JUMP = Cost(_taylor_jump, (3.3e-6, 2.4e-9))
KRYLOV_STEP = Cost(_krylov_step, (8e-4, 2e-5, 1e-9, 4e-10))
SQUARING = Cost(_squaring, (2e-5, 3e-9, 5e-11))
FACTORIZATION = Cost(_factorization, (3e-5, 1e-8, 1e-10))
SUBSTITUTION = Cost(_substitution, (3e-6, 1e-9, 5e-9))
RATIONAL_SUM = Cost(_rational_sum, (2e-4, 4e-6, 2e-9))
RATE_EVALUATION = Cost(_evaluation, (6e-5, 2e-8))

# Finding the order of elimination takes about as long as this many substitutions.
SUBSTITUTIONS_PER_ANALYSIS = 100
# A user does not notice less than this many seconds. Within it, a proved bound is worth more than a quicker estimate.
SLIGHT = 8e-3
