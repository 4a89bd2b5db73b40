"""The distribution over time."""

from typing import Any

from kolmogorov._util.arguments import choice, number, output_times
from kolmogorov.integrators import METHODS
from kolmogorov.models.base import Model
from kolmogorov.results.solution import Solution
from kolmogorov.solvers.dispatch import solver_for


def solve(
    model: Model,
    times: Any,
    *,
    tol: float | None = None,
    method: str = "auto",
    start: float = 0.0,
    cells: Any = None,
    progress: bool | None = None,
) -> Solution:
    """Return the law at each of `times`: the solution of dp/dt = Q p, or of p -> P p in discrete time.

    Parameters
    ----------
    times
        One time or many, in any order.
    tol
        The largest L1 distance from the true law: 1e-10 for chains, 1e-5 for diffusions of one variable and
        1e-3 for two. By default, the error of a law given to `starting_from` comes on top.
    method
        `"auto"` picks by estimated cost among `"uniformization"`, `"chebyshev"`, `"implicit"` and `"squaring"`.
        `"expm_multiply"` is SciPy's routine on the same generator.
    start
        The time at which the model is in its initial state.
    cells
        For a diffusion: a fixed number of cells, instead of a grid that meets `tol`.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal.
    """
    solver = solver_for(model, cells)
    start = number(start, "start")
    times = output_times(times, start)
    method = choice(method, "method", METHODS)
    return solver.solve(times, tol=tol, method=method, start=start, progress=progress)
