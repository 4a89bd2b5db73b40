"""The distributions of the long run: stationary, and quasi-stationary."""

from typing import Any

from kolmogorov.errors import SolverError
from kolmogorov.models.base import Model
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.long_run import QuasiStationary
from kolmogorov.solvers.dispatch import solver_for


def stationary(model: Model, *, tol: float | None = None, cells: Any = None) -> Distribution:
    """Return the limit of the distribution from the initial state, as t grows.

    Where there are several closed classes, each has the probability of ending in it: for an SIR epidemic this is
    the law of the final state. A periodic discrete chain gives the limit of its average over time.

    Parameters
    ----------
    tol
        The largest L1 distance from the true law, as in `solve`. A finite chain gives every probability to nearly
        full relative precision, whatever `tol` is.
    cells
        For a diffusion: a fixed number of cells, instead of a grid that meets `tol`.
    """
    solver = solver_for(model, cells)
    _require_constant(model, "stationary distribution")
    return solver.stationary(tol)


def quasi_stationary(
    model: Model, until: str, *, tol: float | None = None, cells: Any = None
) -> QuasiStationary:
    """Return the limit of the law from the initial state, given that `until` has not happened.

    The result is a `Distribution`. From it, the time to `until` is exponential with rate `.decay_rate`, whose
    natural logarithm is `.log_decay_rate`. For a discrete chain the rate is -log(eigenvalue)/dt.

    Parameters
    ----------
    until
        A condition on the state, such as `"I == 0"`.
    tol, cells
        As in `stationary`. `tol` also limits the relative error of the rate.
    """
    solver = solver_for(model, cells)
    _require_constant(model, "quasi-stationary distribution")
    return solver.quasi_stationary(until, tol)


def _require_constant(model: Model, what: str) -> None:
    """Refuse a model whose rules depend on time."""
    if model.depends_on_time:
        raise SolverError(
            f"The model depends on time, and a {what} is found only for rules that do not. Use solve for a late "
            "time. If the rules stop changing, solve up to then, and start a model without t from there with "
            "starting_from."
        )
