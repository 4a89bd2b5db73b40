"""The deterministic limit."""

from kolmogorov._util.aliases import Times
from kolmogorov._util.arguments import number, output_times, tolerance
from kolmogorov.models.base import Model
from kolmogorov.moments.kinds import rate_equations_of
from kolmogorov.moments.trajectory import DEFAULT_TOL, moments_over_time
from kolmogorov.results.approximations import Approximation


def mean_field(
    model: Model, times: Times, *, tol: float | None = None, start: float = 0.0, progress: bool | None = None
) -> Approximation:
    """Solve the rate equations dx/dt = f(x), which remain when a model's noise is ignored.

    For a chain, f is the sum over the events of propensity times change. For a diffusion it is the Itô drift.
    The path starts at the initial mean.

    Parameters
    ----------
    model
        A `Chain` of events, or a `Diffusion`.
    times
        One time or many, in any order.
    tol
        The largest error of each variable, relative to the largest size that it has had: 1e-8 by default.
        This is the error in solving the ODE, not the distance from the model's mean.
    start
        The time at which the model is in its initial state.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal or in a notebook.

    Returns
    -------
    Approximation
        One point for each time, in the order of `times`. Read it with `.mean(...)`.

    Raises
    ------
    SolverError
        If the path explodes, passes a limit or sticks to a switch, or if `tol` cannot be met.

    Examples
    --------
    The number infected on days 5 and 10, on the logistic curve:

    >>> import kolmogorov as kg
    >>> print(kg.mean_field(kg.example("sis"), [5, 10]).mean("I").round(1))
    [16.8 43. ]
    """
    ode = rate_equations_of(model, "mean_field")
    start = number(start, "start")
    tol = tolerance(tol, DEFAULT_TOL)
    times = output_times(times, start)
    return moments_over_time(ode, times, with_covariance=False, tol=tol, start=start, progress=progress)
