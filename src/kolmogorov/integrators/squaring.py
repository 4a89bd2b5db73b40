"""The integrator that takes the dense matrix exponential: p(t) = exp(Q t) p(0), by `dense_exponential`."""

import numpy as np

from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators.dense_exponential import exponential_times, require_room
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import LARGEST_STEP_PROBABILITY, Step


class Squaring:
    """Goes to the end in one step."""

    name = "squaring"

    def step(self, driver: Driver) -> Step | None:
        generator = driver.generator
        if driver.discrete and generator.largest_exit_rate > LARGEST_STEP_PROBABILITY:
            too_fast = np.flatnonzero(generator.exit_rates > LARGEST_STEP_PROBABILITY)
            driver.discretization.refuse_step(too_fast, generator.exit_rates[too_fast])
        require_room(generator.size, "Use method='auto'.")
        times = np.append(driver.pending(driver.until), driver.until)
        vectors = np.zeros((generator.size + 1, len(times)))
        vectors[:-1] = driver.p[:, None]
        closed = generator if generator.sink_rates is None else generator.with_sink
        used = slice(closed.size)
        vectors[used], rounding = exponential_times(closed, vectors[used], times - driver.t, driver.discrete)
        error = Error(rounding=rounding, proved=not generator.signed)
        return driver.finish_step(times, np.ascontiguousarray(vectors.T), [error] * len(times))
