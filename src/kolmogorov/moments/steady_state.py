"""The linear noise approximation at a stable equilibrium. Its covariance solves the Lyapunov equation

    A Σ + Σ Aᵀ + B = 0

in the variables that conserved totals leave independent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import EPS, FloatArray
from kolmogorov.errors import SolverError
from kolmogorov.moments.equilibrium import ReducedSystem, StablePoint, stable_equilibrium
from kolmogorov.moments.rate_equations import RateEquations
from kolmogorov.results.equilibrium import Equilibrium, lyapunov

# The equilibrium is in doubt by a Newton step and this many units of rounding.
_ROUNDING_OF_POINT = 4 * EPS
# A variance below this share of its scale is zero but for rounding.
_ROUNDING_OF_VARIANCE = 100 * EPS


class _Expansion(NamedTuple):
    """A and B of the r independent variables, and the d × d covariance of all."""

    jacobian: FloatArray
    noise: FloatArray
    covariance: FloatArray


def steady_state(ode: RateEquations, tol: float) -> Equilibrium:
    """Return the normal distribution around the stable equilibrium that the start leads to."""
    model = ode.model
    if model.depends_on_time or ode.resets:
        cause = "rules that change in time" if model.depends_on_time else "resets"
        raise SolverError(
            f"A model with {cause} has no stable equilibrium to expand around. "
            "Give times, as in linear_noise(model, [10])."
        )
    with np.errstate(all="ignore"):
        point = stable_equilibrium(ode)
        ode.check_noise(0.0, point.x)
        expansion = _expansion(point.system, point.x)
        error = _error(point, expansion.covariance)
    if not error <= tol:
        raise SolverError(
            f"The covariance at the equilibrium is only good to {error:.1e}, not tol={tol:g}: the point is barely "
            "stable, or a rate has a kink there. Give a larger tol, or use stationary."
        )
    ode.warn_of_unreadable_rates()
    return Equilibrium.of(
        point.x,
        expansion.covariance,
        jacobian=expansion.jacobian,
        noise=expansion.noise,
        loadings=point.system.link,
        scope=model.scope,
        error=error + (model.start.error if model.start else 0.0),
        error_kind="estimate",
        model=model,
        method="linear noise",
        work={"equations": len(point.system.independent), "steps": point.integration.steps},
    )


def _expansion(system: ReducedSystem, x: FloatArray) -> _Expansion:
    ode = system.ode
    independent = system.independent
    jacobian = system.jacobian(x)
    noise = ode.noise(0.0, x)[np.ix_(independent, independent)]
    covariance = system.link @ lyapunov(jacobian, noise) @ system.link.T
    if len(independent) < ode.size:
        # A random start spreads the conserved totals, and with them the equilibrium, for good.
        relaxing = system.link @ np.linalg.solve(jacobian, ode.jacobian(0.0, x)[independent])
        lasting = np.eye(ode.size) - relaxing
        covariance += lasting @ ode.initial_moments(with_covariance=True).covariance @ lasting.T
    return _Expansion(jacobian, noise, covariance)


def _error(point: StablePoint, covariance: FloatArray) -> float:
    """The relative change of the moments when the point moves by as much as rounding leaves in doubt."""
    system = point.system
    peaks = point.integration.scales.peaks
    doubt = np.abs(system.newton_step(point.x)) + _ROUNDING_OF_POINT * np.abs(point.x)
    nearby = [_expansion(system, system.ode.inside(point.x + sign * doubt)).covariance for sign in (-1, 1)]

    deviations = np.sqrt(np.abs(covariance.diagonal()))
    # A variance that is zero but for rounding has no relative error.
    scale = np.maximum(np.minimum(peaks, peaks**2), deviations.max() ** 2)
    deviations[deviations**2 < _ROUNDING_OF_VARIANCE * scale] = 0
    units = np.outer(deviations, deviations)
    changes = np.abs(np.array(nearby) - covariance) / np.where(units > 0, units, np.inf)
    return float(np.max([EPS, changes.max(), (doubt / peaks).max()]))
