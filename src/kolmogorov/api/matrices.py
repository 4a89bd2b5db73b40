"""A model's generator Q and its transition matrix P(dt)."""

import numpy as np

from kolmogorov._util.aliases import Cells
from kolmogorov._util.arguments import number, positive
from kolmogorov.errors import InputError, quote
from kolmogorov.models.base import Model
from kolmogorov.results.matrix import Matrix
from kolmogorov.solvers.dispatch import solver_for


def generator(model: Model, *, time: float | None = None, cells: Cells = None) -> Matrix:
    """Build the generator, or rate matrix: the Q of the master equation dp/dt = Q p.

    Parameters
    ----------
    model
        A `Chain` that can reach finitely many states, or a `Diffusion` of one or two variables, whose
        Fokker–Planck equation is then put on a grid.
    time
        For a model that depends on time: the instant at which to take its rates. Those rates also decide which
        states can be reached.
    cells
        For a diffusion: the number of cells of the grid, or one number for each variable.

    Returns
    -------
    Matrix
        Its `.matrix` is a SciPy sparse array, whose entry [i, j] is the rate from `.states[j]` to `.states[i]`.
        So the columns sum to zero. The states are those that can be reached from the start, sorted.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> gene = kg.Chain(["-> G; 2*(1 - G)", "G -> ; 3*G"], initial={"G": 0})
    >>> print(kg.generator(gene).matrix.toarray())
    [[-2.  3.]
     [ 2. -3.]]
    """
    solver = solver_for(model, cells)
    return solver.generator(None if time is None else number(time, "time"))


def transition_matrix(
    model: Model,
    dt: float | None = None,
    exact: bool = False,
    *,
    time: float | None = None,
    cells: Cells = None,
) -> Matrix:
    """Build the transition matrix P(dt): the probability of going from each state to each other in one step.

    Parameters
    ----------
    model
        A `Chain` or `DiscreteChain` that can reach finitely many states, or a `Diffusion` of one or two variables.
    dt
        The length of the step. For a discrete chain it is the chain's own by default, and may be a multiple of
        that.
    exact
        For a model in continuous time: True gives exp(Q dt), where Q is the `generator`. The default is
        I + Q dt, which is sparse but allows at most one event in a step, so that `dt` must be short.
    time
        For a model that depends on time: the instant at which the step begins.
    cells
        For a diffusion: the number of cells of the grid, or one number for each variable.

    Returns
    -------
    Matrix
        Its `.matrix` is a SciPy sparse array, whose entry [i, j] is the probability of going from `.states[j]`
        to `.states[i]`. So the columns sum to one.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> gene = kg.Chain(["-> G; 2*(1 - G)", "G -> ; 3*G"], initial={"G": 0})
    >>> print(kg.transition_matrix(gene, 0.1, exact=True).matrix.toarray().round(3))
    [[0.843 0.236]
     [0.157 0.764]]
    """
    solver = solver_for(model, cells)
    if not isinstance(exact, bool | np.bool_):
        raise InputError(f"exact is {quote(exact)}. Give True or False.")
    dt = None if dt is None else positive(dt, "dt")
    time = None if time is None else number(time, "time")
    return solver.transition_matrix(dt, exact=exact, time=time)
