"""The law over time on a fixed set of states."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, distinct_times
from kolmogorov.errors import InputError, SolverError
from kolmogorov.integrators.choice import advance
from kolmogorov.integrators.run import Run
from kolmogorov.linalg.generators import Generator, VaryingGenerator


class Propagation(NamedTuple):
    """`distributions` is times × states, and `errors` holds their L1 errors."""

    distributions: Array
    errors: Array
    error_kind: str
    method: str
    work: Mapping[str, float]


@dataclasses.dataclass
class _Fixed:
    generator: Generator | VaryingGenerator
    labels: None = None

    def regrow(self, keep: Array, size: float, span: tuple[float, float]) -> Array:
        raise SolverError("Mass leaves the states of this generator. Give it a state to go to.")

    def refuse_step(self, states: Array, exit_rates: Array) -> None:
        raise InputError(
            f"dt is too long: a step leaves a state with chance {exit_rates.max():g}. Shorten it."
        )


def propagate(
    generator: Generator | VaryingGenerator,
    initial: Array,
    times: Array,
    *,
    tol: float,
    method: str = "auto",
    start: float = 0.0,
    dt: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Propagation:
    """Return the laws at `times`, in any order, from the law `initial` at `start`.

    With `dt` the process is the discrete chain P = I + Q dt, and Q must not depend on time.
    """
    times = np.asarray(times, float)
    limits.require_memory(
        16.0 * times.size * generator.size, "The laws at all output times", "Ask for fewer."
    )
    if dt is not None:
        assert isinstance(generator, Generator)
        generator, times, start = generator.scaled(dt), np.rint((times - start) / dt), 0.0
    distinct, order = distinct_times(times)
    run = Run(distinct, start, tol, discrete=dt is not None, progress=progress)
    run.space, run.p = _Fixed(generator), np.array(initial, float)
    advance(run, run.end, method)
    run.emit_now()
    laws = np.array([run.frames[k].law() for k in order])
    errors = np.array([run.frames[k].error for k in order])
    return Propagation(laws, errors, "bound" if run.proved else "estimate", " + ".join(run.methods), run.work)
