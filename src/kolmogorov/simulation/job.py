"""What a simulation is asked to do, and the base of the simulators that do it."""

from dataclasses import dataclass, field

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import KolmogorovError
from kolmogorov.expressions import Expression
from kolmogorov.models.base import Model
from kolmogorov.simulation.track import Track


@dataclass(frozen=True)
class Job:
    """A checked request. It pickles, for workers.

    Attributes
    ----------
    times
        The sorted, distinct times at which states are kept.
    paths
        Whether every point of the paths is kept.
    halt
        One byte. Setting it stops the kernels of this process that work on the job.
    """

    model: Model
    method: str
    dt: float
    runs: int
    seed: int
    max_steps: int
    horizon: float
    times: Array = field(default_factory=lambda: np.empty(0))
    paths: bool = False
    until: Expression | None = None
    unless: Expression | None = None
    halt: bytearray = field(default_factory=lambda: bytearray(1))


class Simulator:
    """A job's machine code with a workspace, for one thread.

    Attributes
    ----------
    x, t
        The state and the time where the kernel stopped.
    failure
        What Python code raised that a kernel had called.
    """

    x: Array
    t: Array
    failure: BaseException | None = None

    def __init__(self, job: Job) -> None:
        self.job = job
        self._random = np.random.Generator(np.random.SFC64(0))

    def stream(self, block: int) -> np.random.Generator:
        """Return the random numbers of a block. One object serves all, as Numba is slow to take a new one."""
        seed = np.random.SeedSequence(self.job.seed, spawn_key=(block,))
        self._random.bit_generator.state = np.random.SFC64(seed).state
        return self._random

    def starts(self, random: np.random.Generator, runs: int) -> Array:
        """Draw the initial states, runs × d."""
        raise NotImplementedError

    def advance(self, track: Track, random: np.random.Generator) -> int:
        """Call the kernel, and return its status."""
        raise NotImplementedError

    def fault(self, status: int) -> KolmogorovError:
        """Return, or raise, the error for the status FAULT or LONG_STEP."""
        raise NotImplementedError

    def place(self) -> str:
        """Return where the kernel stopped, for a message."""
        return f"t={self.t[0]:.6g}, {self.job.model.scope.describe(self.x)}"
