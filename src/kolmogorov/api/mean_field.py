"""The deterministic limit."""

from typing import Any

from kolmogorov.models.base import Model
from kolmogorov.moments.rate_equations import rate_equations_of
from kolmogorov.moments.trajectory import follow
from kolmogorov.results.approximations import Approximation


def mean_field(
    model: Model, times: Any, *, tol: float | None = None, start: float = 0.0, progress: bool | None = None
) -> Approximation:
    """Return the path of dx/dt = f(x), as a `Solution` to read with `.mean(...)`.

    For a chain f is Σ rate·change, and for a diffusion the Itô drift. The path starts at the initial mean.

    Parameters
    ----------
    times
        One time or many, in any order.
    tol
        The largest error of each variable, relative to the largest size that it has had: 1e-8 by default.
        This is the error in solving the ODE, not the distance from the model's mean.
    start
        The time at which the model is in its initial state.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal.
    """
    return follow(rate_equations_of(model, "mean_field"), times, False, tol, start, progress)
