"""What the methods for rates that depend on time share: where a step may end, and the rates over it."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import SolverError
from kolmogorov.integrators.run import Run
from kolmogorov.linalg.generators import VaryingGenerator

DEGREES = 8
_NODES = DEGREES + 2


class Fit(NamedTuple):
    """The rates over a step, as polynomials in s from 0 to 1.

    `powers` is moves × DEGREES. `misfit`, `swing` and `peak` are, in the worst state, the total error of the
    polynomials, the total change of the rates, and the total rate.
    """

    powers: Array
    misfit: float
    swing: float
    peak: float


class Timeline:
    """The breaks of the current generator."""

    def __init__(self) -> None:
        self._owner: object = None
        self._breaks = np.empty(0)

    def end(self, run: Run, span: float, outputs: bool = True) -> float:
        """Return where a step of about `span` ends: at the next break or output time, if that comes first."""
        generator = run.space.generator
        if generator is not self._owner:
            found = (
                generator.breakpoints(run.t, run.until)
                if isinstance(generator, VaryingGenerator)
                else np.empty(0)
            )
            self._owner, self._breaks = generator, np.append(found, run.until)
        stop = float(self._breaks[np.searchsorted(self._breaks, run.t, "right")])
        stop = min([stop, *run.pending(stop)[: int(outputs)]])
        if span < EPS * abs(run.t) / 64 or span < 1e-300:
            raise SolverError(
                f"The rates change too fast to follow at t={run.t:.15g}. Smooth or bound them there."
            )
        end = stop if stop - run.t <= 1.05 * span else run.t + (stop - run.t) / np.ceil((stop - run.t) / span)
        return float(max(end, np.nextafter(run.t, np.inf)))


def fit(generator: VaryingGenerator, t0: float, t1: float) -> Fit:
    """Interpolate the rates on [t0, t1) at Chebyshev points."""
    nodes, to_series, to_powers = _matrices()
    times = np.minimum(t0 + (t1 - t0) * nodes, np.nextafter(t1, -np.inf))
    samples = generator.rates_at(times)
    changes = samples - samples[0]
    series = changes.T @ to_series

    def worst(by_move: Array) -> float:
        return float(np.bincount(generator.sources, by_move, 1).max())

    peak, swing = worst(np.abs(samples).max(axis=0)), worst(np.abs(changes).max(axis=0))
    # The samples are no better than the rounding of the rates and of the times.
    noise = 4 * EPS * (peak + swing * min(max(abs(t0), abs(t1)) / (t1 - t0), 1e9))
    powers = series[:, :DEGREES] @ to_powers
    powers[:, 0] += samples[0]
    return Fit(powers, max(0.0, worst(np.abs(series[:, DEGREES:]).sum(axis=1)) - noise), swing, peak)


@cache
def _matrices() -> tuple[Array, Array, Array]:
    nodes = np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2
    to_powers = np.zeros((DEGREES, DEGREES))
    for k in range(DEGREES):
        to_powers[k, : k + 1] = chebyshev.Chebyshev.basis(k, [0, 1]).convert(kind=polynomial.Polynomial).coef
    return nodes, np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, _NODES - 1)).T, to_powers
