"""Van Kampen's expansion: normal fluctuations around the mean-field path."""

from typing import Any, overload

import numpy as np

from kolmogorov._util.arguments import number, tolerance
from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import InputError, SolverError
from kolmogorov.models.base import Model
from kolmogorov.moments.equations import check_noise
from kolmogorov.moments.equilibrium import Rest, equilibrium
from kolmogorov.moments.rate_equations import RateEquations, rate_equations_of
from kolmogorov.moments.trajectory import TOL, follow
from kolmogorov.results.approximations import Approximation
from kolmogorov.results.equilibrium import Equilibrium, lyapunov


@overload
def linear_noise(model: Model, times: None = None, *, tol: float | None = None) -> Equilibrium: ...
@overload
def linear_noise(
    model: Model, times: Any, *, tol: float | None = None, start: float = 0.0, progress: bool | None = None
) -> Approximation: ...
def linear_noise(
    model: Model,
    times: Any = None,
    *,
    tol: float | None = None,
    start: float = 0.0,
    progress: bool | None = None,
) -> Approximation | Equilibrium:
    """Return the normal law whose mean follows the mean field, with dΣ/dt = A Σ + Σ Aᵀ + B.

    A is the Jacobian of the drift and B the covariance rate, both on the mean-field path.

    Parameters
    ----------
    times
        One time or many, for a `Solution`. Without them the result is the `Distribution` at the stable
        equilibrium that the start leads to, which also has `cross_covariance`, `spectrum` and `period`.
    tol
        The largest relative error of the means and covariances: 1e-8 by default. This is the error in
        solving the equations above, not the distance from the model's law, which `distance` measures.
    start
        The time at which the model is in its initial state.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal.
    """
    flow = rate_equations_of(model, "linear_noise")
    if times is not None:
        return follow(flow, times, True, tol, start, progress)
    if number(start, "start") != 0 or progress:
        raise InputError("start and progress are for a law over time. Give times too, or leave them out.")
    if model.depends_on_time or getattr(model, "resets", None):
        raise SolverError(
            f"A model with {'rules that change in time' if model.depends_on_time else 'resets'} has no stable "
            "equilibrium to expand around. Give times, as in linear_noise(model, [10])."
        )
    with np.errstate(all="ignore"):
        return _at_rest(flow, tolerance(tol, TOL))


def _at_rest(flow: RateEquations, tol: float) -> Equilibrium:
    rest, centre = equilibrium(flow)
    check_noise(flow, 0.0, centre)
    jacobian, noise, covariance = _expansion(rest, centre)
    # The error is what changes when the point moves by as much as rounding leaves in doubt.
    doubt = np.abs(rest.correction(centre)) + 4 * EPS * np.abs(centre)
    spread = np.sqrt(np.abs(covariance.diagonal()))
    # A variance that is zero but for rounding has no relative error.
    peaks = rest.walk.peaks
    spread[spread**2 < 100 * EPS * np.maximum(np.minimum(peaks, peaks**2), spread.max() ** 2)] = 0
    units = np.outer(spread, spread)
    others = [_expansion(rest, flow.inside(centre + sign * doubt))[2] for sign in (-1, 1)]
    changes = np.abs(np.array(others) - covariance) / np.where(units > 0, units, np.inf)
    error = float(np.max([EPS, changes.max(), (doubt / rest.walk.peaks).max()]))
    if not error <= tol:
        raise SolverError(
            f"The covariance at the equilibrium is only good to {error:.1e}, not tol={tol:g}: the point is barely "
            "stable, or a rate has a kink there. Give a larger tol, or use stationary."
        )
    return Equilibrium.of(
        centre,
        covariance,
        jacobian=jacobian,
        noise=noise,
        loadings=rest.loadings,
        scope=flow.model.scope,
        error=error + (flow.model.start.error if flow.model.start else 0.0),
        error_kind="estimate",
        model=flow.model,
        method="linear noise",
        work={"equations": len(rest.free), "steps": rest.walk.steps},
    )


def _expansion(rest: Rest, x: Array) -> tuple[Array, Array, Array]:
    """The Jacobian and the noise of the free variables, and the covariance of all."""
    flow, free, loadings = rest.flow, rest.free, rest.loadings
    jacobian, noise = rest.jacobian(x), flow.noise(0.0, x)[np.ix_(free, free)]
    # A random start spreads the conserved totals, and with them the equilibrium, for good.
    lasting = np.eye(flow.size) - loadings @ np.linalg.solve(jacobian, flow.jacobian(0.0, x)[free])
    inherited = lasting @ flow.start(True)[1] @ lasting.T if len(free) < flow.size else 0.0
    return jacobian, noise, loadings @ lyapunov(jacobian, noise) @ loadings.T + inherited
