"""Dense scaling and squaring: cost n³ log(rate × time), so it suits few states and any time.

With P = I + Q/rate all terms are non-negative, so every entry keeps its relative accuracy.
"""

import math

import numpy as np

from kolmogorov.integrators.dense_exponential import exponential_times, require_room
from kolmogorov.integrators.run import Run
from kolmogorov.linalg.generators import Generator


def cost(size: int, jumps: float, outputs: int) -> float:
    """The expected seconds."""
    return (math.log2(2 + jumps) + 10) * (2e-5 + 5e-11 * size**2 * (size + 60 + outputs))


class Squaring:
    """Goes to the end of the piece in one step."""

    name = "squaring"

    def step(self, run: Run) -> None:
        generator = run.space.generator
        assert isinstance(generator, Generator)
        require_room(generator.size, "Use method='auto'.")
        times = np.concatenate([run.pending(run.until), [run.until]])
        start = np.zeros((generator.size + 1, len(times)))
        start[:-1] = run.p[:, None]
        whole = generator if generator.sink_rates is None else generator.with_sink
        start[: whole.size], rounding = exponential_times(
            whole, start[: whole.size], times - run.t, run.discrete
        )
        run.proved &= not generator.signed
        run.settle(times, np.ascontiguousarray(start.T), np.full(len(times), rounding))
