"""Times of first passage and of extinction."""

from __future__ import annotations

from typing import Any

from kolmogorov.analysis import long_run
from kolmogorov.analysis.passage_in_boxes import passage_of
from kolmogorov.analysis.passage_question import Question
from kolmogorov.arguments import positive
from kolmogorov.errors import InputError, quote, suggest
from kolmogorov.model.base import Model, require_model
from kolmogorov.model.counts import CountModel
from kolmogorov.results.passage import Passage


def first_passage(
    model: Model,
    until: str,
    *,
    unless: str | None = None,
    tol: float | None = None,
    horizon: float | None = None,
    cells: Any = None,
) -> Passage:
    """Return the law of the first time at which `until` holds, and of the state then.

    Parameters
    ----------
    until
        A condition on the state, such as `"X >= 10"`. If the start meets it, the time is 0.
    unless
        A competing condition. A path that meets it first never arrives.
    tol
        The largest relative error of the probability, the mean and the second moment, and the largest absolute
        error of `cdf`. The defaults are those of `solve`.
    horizon
        For a model that depends on time: how far `ppf` searches and `plot` draws.
    cells
        For a diffusion that does not depend on time: a fixed number of cells, instead of a grid that meets `tol`.
    """
    varying = require_model(model).depends_on_time
    if horizon is not None and not varying:
        raise InputError("horizon is for a model that depends on time. This one needs none: leave it out.")
    horizon = None if horizon is None else positive(horizon, "horizon")
    if not isinstance(model, CountModel):
        from kolmogorov.analysis import diffusions

        if varying and cells is not None:
            raise InputError(
                "The passage of a diffusion that depends on time takes a new grid for each time that is asked. "
                "Leave cells out, and give a larger tol for a coarser grid."
            )
        return diffusions.first_passage(model, until, unless=unless, tol=tol, cells=cells, horizon=horizon)
    question = Question(model, until, unless, long_run.chain_tolerance(model, tol, cells))
    if not varying:
        return passage_of(question)
    from kolmogorov.analysis.passage_in_time import varying_passage

    return varying_passage(question, horizon)


def extinction(
    model: Model, variable: str, *, tol: float | None = None, horizon: float | None = None, cells: Any = None
) -> Passage:
    """Return the law of the time at which `variable` first reaches 0. The options are those of `first_passage`."""
    known = [*require_model(model).variables, *model.definitions]
    if not isinstance(variable, str) or variable not in known:
        raise InputError(
            f"The model has no variable {quote(variable)}. {suggest(str(variable), known)} "
            "For a condition, use first_passage."
        )
    until = f"{variable} == 0" if isinstance(model, CountModel) else f"{variable} <= 0"
    return first_passage(model, until, tol=tol, horizon=horizon, cells=cells)
