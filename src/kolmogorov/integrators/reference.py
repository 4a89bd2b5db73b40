"""SciPy's `expm_multiply` (Al-Mohy and Higham, 2011) as a method: the reference for the others."""

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.integrators.run import Run
from kolmogorov.linalg.generators import Generator


def exponential(generator: Generator, p: Array, span: float) -> Array:
    """Return exp(Q span) p."""
    from scipy.sparse.linalg import expm_multiply

    # Its norm estimate draws from NumPy's global generator, which is the user's.
    state = np.random.get_state()  # noqa: NPY002
    try:
        return np.asarray(expm_multiply((generator.matrix() * span).tocsr(), p))
    finally:
        np.random.set_state(state)  # noqa: NPY002


class Reference:
    """Steps from one output time to the next: SciPy's own grid of times can lose the mass in silence."""

    name = "expm_multiply"

    def __init__(self) -> None:
        self._jumps = 100.0

    def step(self, run: Run) -> None:
        generator = run.space.generator
        assert isinstance(generator, Generator)
        rate = generator.largest_exit_rate
        end = min(run.next_stop(), run.t + self._jumps / rate)
        jumps = rate * (end - run.t)
        law = exponential(generator.with_sink, np.append(run.p, 0.0), end - run.t)
        run.proved = False
        taken = run.settle([end], law[None, :], np.array([EPS * (min(300, 10 + 30 * jumps) + jumps / 4)]))
        # Short steps while the mass outruns the states, so that little is done twice.
        self._jumps = min(2 * self._jumps, 4000) if taken else max(self._jumps / 2, 100)
