"""Van Kampen's expansion: normal fluctuations around the mean-field path."""

from typing import overload

from kolmogorov._util.aliases import Times
from kolmogorov._util.arguments import number, output_times, tolerance
from kolmogorov.errors import InputError
from kolmogorov.models.base import Model
from kolmogorov.moments.kinds import rate_equations_of
from kolmogorov.moments.steady_state import steady_state
from kolmogorov.moments.trajectory import DEFAULT_TOL, moments_over_time
from kolmogorov.results.approximations import Approximation
from kolmogorov.results.equilibrium import Equilibrium


@overload
def linear_noise(model: Model, times: None = None, *, tol: float | None = None) -> Equilibrium: ...
@overload
def linear_noise(
    model: Model, times: Times, *, tol: float | None = None, start: float = 0.0, progress: bool | None = None
) -> Approximation: ...
def linear_noise(
    model: Model,
    times: Times | None = None,
    *,
    tol: float | None = None,
    start: float = 0.0,
    progress: bool | None = None,
) -> Approximation | Equilibrium:
    """Compute the linear noise approximation: a normal distribution whose mean follows the mean field.

    Its covariance obeys dΣ/dt = A Σ + Σ Aᵀ + B. A is the Jacobian of the drift and B the covariance that a unit
    of time adds, both on the mean-field path.

    Parameters
    ----------
    model
        A `Chain` of events, or a `Diffusion`.
    times
        One time or many, in any order. Leave them out for the steady state.
    tol
        The largest relative error of the means and covariances: 1e-8 by default. This is the error in solving
        the equations above, not the distance from the model's distribution, which `distance` measures.
    start
        The time at which the model is in its initial state.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal or in a notebook.

    Returns
    -------
    Approximation or Equilibrium
        With `times`, a `Gaussian` for each. Without them, the distribution around the stable equilibrium that
        the start leads to, which also has `cross_covariance`, `spectrum` and `period`.

    Raises
    ------
    SolverError
        As `mean_field` does; also if the drift jumps with the state, or if no times are given and the path
        reaches no stable equilibrium.

    Examples
    --------
    Molecules made at rate 20, each of which decays at rate 0.5, have the variance of a Poisson count:

    >>> import kolmogorov as kg
    >>> mrna = kg.Chain(["-> M; 20", "M -> ; 0.5*M"], initial={"M": 0})
    >>> print(kg.linear_noise(mrna, [1, 4]).var("M").round(1))
    [15.7 34.6]
    >>> print(f"{kg.linear_noise(mrna).var('M'):.1f}")
    40.0
    """
    ode = rate_equations_of(model, "linear_noise")
    start = number(start, "start")
    tol = tolerance(tol, DEFAULT_TOL)
    if times is not None:
        times = output_times(times, start)
        return moments_over_time(ode, times, with_covariance=True, tol=tol, start=start, progress=progress)
    if start != 0 or progress:
        raise InputError(
            "start and progress are for a distribution over time. Give times too, or leave them out."
        )
    return steady_state(ode, tol)
