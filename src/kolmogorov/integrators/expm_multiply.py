"""p(t) = exp(Q t) p(0) by SciPy's `expm_multiply`, a truncated Taylor series. It is the reference for the others."""

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import Step
from kolmogorov.linalg.generators import Generator

# The length of a step, as rate × time. It is short while the mass outruns the states, so that little is done twice.
_FEWEST_JUMPS = 100.0
_MOST_JUMPS = 4000.0
# SciPy states no error. In units of EPS, its cancellation rises with the jumps and soon levels off, as it cuts
# long steps into short ones; each of those then adds a little.
_LEAST_CANCELLATION = 10
_CANCELLATION_PER_JUMP = 30
_MOST_CANCELLATION = 300
_ROUNDING_PER_JUMP = 0.25


def exponential(generator: Generator, p: Array, span: float) -> Array:
    """Return exp(Q span) p."""
    from scipy.sparse.linalg import expm_multiply

    # Its estimate of a norm draws from NumPy's global generator, which is the user's.
    state = np.random.get_state()  # noqa: NPY002
    try:
        return np.asarray(expm_multiply((generator.matrix() * span).tocsr(), p))
    finally:
        np.random.set_state(state)  # noqa: NPY002


class ExpmMultiply:
    """Steps from one output time to the next: SciPy's own grid of times can lose the mass in silence."""

    name = "expm_multiply"

    def __init__(self) -> None:
        self._jumps = _FEWEST_JUMPS

    def step(self, driver: Driver) -> Step | None:
        generator = driver.generator
        rate = generator.largest_exit_rate
        end = min(driver.next_stop(), driver.t + self._jumps / rate)
        jumps = rate * (end - driver.t)
        vector = exponential(generator.with_sink, np.append(driver.p, 0.0), end - driver.t)
        cancellation = min(_MOST_CANCELLATION, _LEAST_CANCELLATION + _CANCELLATION_PER_JUMP * jumps)
        error = Error(rounding=EPS * (cancellation + _ROUNDING_PER_JUMP * jumps))
        step = driver.finish_step(np.array([end]), vector[None, :], [error])
        if step is None:
            self._jumps = max(self._jumps / 2, _FEWEST_JUMPS)
        else:
            self._jumps = min(2 * self._jumps, _MOST_JUMPS)
        return step
