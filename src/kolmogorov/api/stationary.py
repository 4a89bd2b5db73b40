"""The distributions of the long run: stationary, and quasi-stationary."""

from kolmogorov._util.aliases import Cells
from kolmogorov.errors import SolverError
from kolmogorov.models.base import Model
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.long_run import QuasiStationary
from kolmogorov.solvers.dispatch import solver_for


def stationary(model: Model, *, tol: float | None = None, cells: Cells = None) -> Distribution:
    """Compute the stationary distribution: the steady state that a model approaches from its start.

    If the process can get trapped in several states, or groups of states, each has the probability of ending
    there. For an SIR epidemic that is the distribution of the final size. A discrete chain that cycles gives
    the limit of its average over time.

    Parameters
    ----------
    model
        A `Chain`, a `DiscreteChain`, or a `Diffusion` of one or two variables. It must not depend on time.
    tol
        The largest L1 distance from the true distribution, as in `solve`. A chain with finitely many states
        gives every probability to nearly full relative precision, whatever `tol` is.
    cells
        For a diffusion: a fixed number of cells, instead of a grid that is refined to meet `tol`.

    Returns
    -------
    Distribution
        The limit of the distribution as time grows, with its error.

    Raises
    ------
    SolverError
        If there is no steady state, as when a population grows without bound, or if `tol` cannot be met.

    Examples
    --------
    Molecules that are made at a constant rate and decay independently have a Poisson steady state:

    >>> import kolmogorov as kg
    >>> steady = kg.stationary(kg.example("immigration_death", k=4, d=1))
    >>> print(f"{steady.mean('X'):.4f} {steady.var('X'):.4f} {steady.pmf(0):.4f}")
    4.0000 4.0000 0.0183
    """
    solver = solver_for(model, cells)
    _require_constant(model, "stationary distribution")
    return solver.stationary(tol)


def quasi_stationary(
    model: Model, until: str, *, tol: float | None = None, cells: Cells = None
) -> QuasiStationary:
    """Compute the quasi-stationary distribution: the steady state of a population that has not yet died out.

    An endemic infection or a small population ends in extinction, so its stationary distribution says little.
    Long before that, it settles into this distribution: the limit, from the model's start, among the runs in
    which `until` has not happened.

    Parameters
    ----------
    model
        A `Chain`, a `DiscreteChain`, or a `Diffusion` of one or two variables. It must not depend on time.
    until
        The condition that ends a run, such as `"I == 0"`.
    tol
        As in `stationary`. It also limits the relative error of the rate of decay.
    cells
        For a diffusion: a fixed number of cells, instead of a grid that is refined to meet `tol`.

    Returns
    -------
    QuasiStationary
        A `Distribution`. From it, the time to `until` is exponential with the rate `.decay_rate`, whose natural
        logarithm is `.log_decay_rate`. For a discrete chain that rate is -log(eigenvalue)/dt.

    Examples
    --------
    The endemic level of an infection among 30 people, and how long it lasts from there:

    >>> import kolmogorov as kg
    >>> endemic = kg.quasi_stationary(kg.example("sis", N=30), "I == 0")
    >>> print(f"{endemic.mean('I'):.1f} infected, for {1 / endemic.decay_rate:.0f} days")
    13.7 infected, for 712 days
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
