"""Explicit steps for a constant generator with entries of both signs: the exponential in a Krylov space,

    exp(τQ) p ≈ ‖p‖ V exp(τH) e₁,    where Q V = V H is Arnoldi's relation.

With m vectors a step covers about m²/8 jumps where the fast modes decay, and about m where they turn. The
residual of Arnoldi's relation is the error estimate, and adding its first term (Saad, SIAM J. Numer. Anal. 29,
1992) keeps every linear invariant to rounding.
"""

import math

import numpy as np
from scipy import linalg

from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators import costs
from kolmogorov.integrators.driver import Driver
from kolmogorov.integrators.interfaces import Step

VECTORS = 48
# The first step, as rate × time, is a little short of what the vectors can cover.
_FIRST_JUMPS = VECTORS**2 / 12
# A trial step is this many times the last, and the residual is sampled at so many times along it.
_TRIAL_GROWTH = 1.6
_SAMPLES = 24
# If less than one part in so many of a trial is accurate, the trial is cut to that part and sampled again.
_TRIAL_PARTS = 4
# Each output takes a small exponential of its own.
_MOST_OUTPUTS = 64
# A new vector this much shorter than the product that it came from is mostly rounding: the space is complete.
_BREAKDOWN = 1e-7


class Krylov:
    """An `ExplicitIntegrator` whose steps all cost the same."""

    name = "krylov"

    def __init__(self) -> None:
        self.effort = math.inf
        self._span = 0.0

    def pace(self, driver: Driver) -> float:
        operator = driver.operator
        span = min(self._expected_span(driver), driver.until - driver.t)
        return costs.KRYLOV_STEP(operator.size, operator.entry_count, VECTORS) / span

    def step(self, driver: Driver) -> Step | None:
        basis, hessenberg = _arnoldi(driver)
        driver.work["steps"] += len(hessenberg)
        span, residual = self._longest_span(driver, hessenberg, float(np.abs(basis[-1]).sum()))
        end = driver.until
        if span < end - driver.t:
            end = max(driver.t + span, math.nextafter(driver.t, math.inf))
        times = np.unique(np.append(driver.pending(end)[:_MOST_OUTPUTS], end))[:_MOST_OUTPUTS]
        weights = np.array([linalg.expm(hessenberg * (time - driver.t))[:, 0] for time in times])
        vectors = np.linalg.norm(driver.p) * weights @ basis
        jumps = driver.generator.largest_exit_rate * (times[-1] - driver.t)
        rounding = EPS * math.sqrt(4 + jumps) * float(np.abs(driver.p).sum())
        return driver.finish_step(times, vectors, [Error(method=residual, rounding=rounding)] * len(times))

    def _longest_span(self, driver: Driver, hessenberg: Array, last_norm: float) -> tuple[float, float]:
        """Return the longest step whose error is allowed, and that error."""
        left = driver.until - driver.t
        scale = float(np.linalg.norm(driver.p)) * last_norm
        trial = min(_TRIAL_GROWTH * self._expected_span(driver), left)
        while True:
            spans = np.linspace(0, trial, _SAMPLES + 1)[1:]
            errors = 2 * scale * _residual_variation(hessenberg, trial)
            allowed = [driver.local_tolerance(span) for span in spans]
            accurate = int(np.count_nonzero(errors <= allowed))
            if accurate >= _SAMPLES // _TRIAL_PARTS or trial < EPS * left:
                break
            trial /= _TRIAL_PARTS
        last = max(accurate, 1) - 1
        span = float(spans[last])
        self._span = 2 * span if accurate == _SAMPLES else span
        return span, float(errors[last])

    def _expected_span(self, driver: Driver) -> float:
        return self._span or _FIRST_JUMPS / driver.generator.largest_exit_rate


def _residual_variation(hessenberg: Array, span: float) -> Array:
    """The total variation of the last vector's weight, up to each of the samples along the `span`."""
    weights = np.eye(len(hessenberg))[0]
    last_weights = [0.0]
    with np.errstate(all="ignore"):
        sample_step = linalg.expm(hessenberg * (span / _SAMPLES))
        for _ in range(_SAMPLES):
            weights = sample_step @ weights
            last_weights.append(weights[-1])
        return np.cumsum(np.abs(np.diff(last_weights)))


def _arnoldi(driver: Driver) -> tuple[Array, Array]:
    """Return V by rows, and H. The last vector only collects the residual."""
    operator = driver.operator
    start = np.append(driver.p, 0.0)
    basis = np.zeros((VECTORS + 1, start.size))
    hessenberg = np.zeros((VECTORS + 1, VECTORS + 1))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, VECTORS + 1):
        image = operator.matvec(driver.t, basis[k - 1])
        projections = basis[:k] @ image
        image -= projections @ basis[:k]
        length = math.sqrt(image @ image)
        hessenberg[:k, k - 1] = projections
        hessenberg[k, k - 1] = length
        basis[k] = image / (length or 1.0)
        if length <= _BREAKDOWN * np.abs(projections).max():
            break
    return basis[: k + 1], hessenberg[: k + 1, : k + 1]
