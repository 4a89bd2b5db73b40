"""The distribution over time on a fixed set of states."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, distinct_times
from kolmogorov.errors import InputError, SolverError
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import Snapshot
from kolmogorov.integrators.selection import advance
from kolmogorov.linalg.operator import Operator

# Each probability is held twice: in the order of time, and in the order that was asked for.
_BYTES_PER_PROBABILITY = 16.0


class Propagation(NamedTuple):
    """`distributions` is times × states, and `errors` holds their L1 errors."""

    distributions: Array
    errors: Array
    error_kind: str
    method: str
    work: Mapping[str, float]


class _FixedStates:
    """A `Discretization` that cannot adapt."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.states = np.arange(operator.size)

    def adapt(self, keep: Array, size: float, span: tuple[float, float]) -> Array:
        raise SolverError("Mass leaves the states of this generator. Give it a state to go to.")

    def refuse_step(self, numbers: Array, exit_rates: Array) -> None:
        raise InputError(
            f"dt is too long: a step leaves a state with chance {exit_rates.max():g}. Shorten it."
        )


class _Rows:
    """An `Observer` that writes each distribution to a row of one array."""

    def __init__(self, times: Array, size: int) -> None:
        self.times = times
        self.rows = np.empty((len(times), size))
        self.errors: list[float] = []
        self.proved = True

    def observe(self, snapshot: Snapshot) -> None:
        self.rows[len(self.errors)] = snapshot.probabilities()
        self.errors.append(snapshot.error.total)
        self.proved &= snapshot.error.proved


def propagate(
    operator: Operator,
    initial: Array,
    times: Array,
    *,
    tol: float,
    method: str = "auto",
    start: float = 0.0,
    dt: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Propagation:
    """Return the distributions at `times`, in any order, from the distribution `initial` at `start`.

    With `dt` the process is the discrete chain P = I + Q dt, and Q must not depend on time.
    """
    times = np.asarray(times, float)
    needed = _BYTES_PER_PROBABILITY * times.size * operator.size
    limits.require_memory(needed, "The distributions at all output times", "Ask for fewer.")
    if dt is not None:
        assert operator.constant
        operator = operator.at(start).scaled(dt)
        times = np.rint((times - start) / dt)
        start = 0.0
    distinct, order = distinct_times(times)
    found = _Rows(distinct, operator.size)
    driver = Driver(found, start, tol, discrete=dt is not None, progress=progress)
    driver.restart(_FixedStates(operator), np.array(initial, float))
    advance(driver, driver.end, method)
    driver.record_now()
    return Propagation(
        distributions=found.rows[order],
        errors=np.array(found.errors)[order],
        error_kind="bound" if found.proved else "estimate",
        method=" + ".join(driver.methods),
        work=driver.work,
    )
