"""The distribution over time."""

from kolmogorov._util.aliases import Cells, Times
from kolmogorov._util.arguments import choice, number, output_times
from kolmogorov.integrators import METHODS
from kolmogorov.models.base import Model
from kolmogorov.results.solution import Solution
from kolmogorov.solvers.dispatch import solver_for


def solve(
    model: Model,
    times: Times,
    *,
    tol: float | None = None,
    method: str = "auto",
    start: float = 0.0,
    cells: Cells = None,
    progress: bool | None = None,
) -> Solution:
    """Compute the probability distribution of a model at each of the given times.

    For a chain this solves the master equation, dp/dt = Q p, by finite state projection: it keeps the states
    that matter, and counts the probability of the others in the error. For a discrete chain it applies the
    transition matrix. For a diffusion it solves the Fokker–Planck equation. Nothing is simulated, so the answer
    has no sampling noise.

    Parameters
    ----------
    model
        A `Chain`, a `DiscreteChain`, or a `Diffusion` of one or two variables.
    times
        One time or many, in any order, in the unit of the model's rates.
    tol
        The largest error allowed, summed over the probabilities of all states (the L1 distance from the true
        distribution). By default 1e-10 for chains, 1e-5 for diffusions of one variable and 1e-3 for two; the
        error of a distribution given to `starting_from` then comes on top.
    method
        How to advance in time. `"auto"` picks by estimated cost among `"uniformization"`, `"chebyshev"`,
        `"implicit"` and `"squaring"`. `"expm_multiply"` is SciPy's routine on the same generator. The result's
        `.method` says what ran.
    start
        The time at which the model is in its initial state.
    cells
        For a diffusion: a fixed number of cells, or one number for each variable, instead of a grid that is
        refined to meet `tol`.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal or in a notebook.

    Returns
    -------
    Solution
        A `Distribution` for each time, in the order of `times`, and the error of each.

    Raises
    ------
    SolverError
        If `tol` cannot be met within the limits on memory and size.

    Examples
    --------
    The mean number infected, and the probability that the outbreak is over, on days 5 and 10:

    >>> import kolmogorov as kg
    >>> solution = kg.solve(kg.example("sis"), [5, 10])
    >>> print(solution.mean("I").round(1))
    [13.3 28.2]
    >>> print(solution.probability("I == 0").round(3))
    [0.237 0.261]
    """
    solver = solver_for(model, cells)
    start = number(start, "start")
    times = output_times(times, start)
    method = choice(method, "method", METHODS)
    return solver.solve(times, tol=tol, method=method, start=start, progress=progress)
