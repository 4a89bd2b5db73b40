"""One question at every point of a grid of parameters."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kolmogorov._util.arguments import check_executor
from kolmogorov._util.progress import Progress
from kolmogorov.errors import InputError, quote
from kolmogorov.models.base import Model, require_model
from kolmogorov.solvers.sweeps.answers import as_array, sweep_error
from kolmogorov.solvers.sweeps.grid import ParameterGrid
from kolmogorov.solvers.sweeps.workers import Failure, outcomes

SomeModel = TypeVar("SomeModel", bound=Model)


def sweep(
    question: Callable[[SomeModel], object],
    model: SomeModel,
    grid: Mapping[str, Iterable[object]],
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> NDArray[np.generic]:
    """Ask the same question of a model at every point of a grid of parameters.

    Parameters
    ----------
    question
        A function of the model. It is called as `question(model.replace(**point))`.
    model
        The model, with the values of whatever the grid leaves out.
    grid
        The values of each parameter or initial value: `{"beta": [1, 2], "N": [50, 100, 200]}`.
    executor
        Any `concurrent.futures.Executor`; for Dask, `client.get_executor()`. By default the points run here,
        one after another.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal or in a notebook.

    Returns
    -------
    numpy.ndarray
        One axis for each name, in the order of `grid`, then the axes of the answers if they are arrays of one
        shape. Other answers, such as distributions, come in an array of objects.

    Raises
    ------
    SweepError
        After all points have been tried, if any failed. Its `.results` holds the finished ones, as does that
        of the `KeyboardInterrupt` after Ctrl-C.

    Examples
    --------
    The probability that an outbreak is over by day 10, for three rates of transmission:

    >>> import kolmogorov as kg
    >>> def is_over(model):
    ...     return kg.solve(model, 10)[0].probability("I == 0")
    >>> print(kg.sweep(is_over, kg.example("sis"), {"beta": [0.5, 1, 2]}).round(2))
    [0.71 0.26 0.06]
    """
    points = ParameterGrid(grid, require_model(model))
    if not callable(question):
        raise InputError(
            f"The question is {quote(question)}. Give a function of the model, such as "
            "lambda m: solve(m, [10]).mean('I')."
        )
    check_executor(executor)
    answers: dict[int, object] = {}
    failed: dict[int, Failure] = {}
    try:
        with (
            Progress("sweep", progress) as bar,
            closing(outcomes(question, model, points, executor)) as found,
        ):
            for number, outcome in found:
                if isinstance(outcome, Failure):
                    failed[number] = outcome
                else:
                    answers[number] = outcome
                bar((len(answers) + len(failed)) / points.size)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["results"] = as_array(answers, points.shape)
        raise
    results = as_array(answers, points.shape)
    if failed:
        raise sweep_error(failed, points, results)
    return results
