"""The steps p ← (I + Q(k)) p of a discrete chain whose rates depend on time, one by one."""

import math

import numpy as np

from kolmogorov._util.arrays import EPS
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import LARGEST_STEP_PROBABILITY, Step

# Steps are taken in batches, whose rates are evaluated together. A batch is done again if its mass leaks.
_MOST_STEPS = 50
_MOST_RATES = 2**21


class Stepping:
    """States that would be left with a probability above 1 must hold next to no mass, which is dropped."""

    name = "stepping"

    def step(self, driver: Driver) -> Step | None:
        operator = driver.operator
        sink = operator.size
        sources = operator.sources
        targets = np.where(operator.targets < 0, sink, operator.targets)
        batch = min(max(_MOST_RATES // (sources.size + 1), 1), _MOST_STEPS)
        end = min(driver.next_stop(), driver.t + batch)
        steps = end - driver.t
        droppable = driver.local_tolerance(steps) / _MOST_STEPS
        p = np.append(driver.p, 0.0)
        dropped = 0.0
        for rates in operator.rates_at(np.arange(driver.t, end)):
            exit_rates = np.bincount(sources, rates, sink + 1)
            too_fast = np.flatnonzero(exit_rates > LARGEST_STEP_PROBABILITY)
            stray = float(p[too_fast].sum())
            if stray > droppable:
                driver.discretization.refuse_step(too_fast, exit_rates[too_fast])
            dropped += stray
            p[too_fast] = 0
            inflow = np.bincount(targets, rates * p[sources], sink + 1)
            p = p * np.maximum(1 - exit_rates, 0) + inflow
        driver.work["steps"] += int(steps)
        error = Error(truncation=dropped, rounding=2 * EPS * math.sqrt(steps), proved=True)
        return driver.finish_step(np.array([end]), p[None, :], [error])
