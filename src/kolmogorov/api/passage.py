"""Times of first passage and of extinction."""

from __future__ import annotations

from typing import Any

from kolmogorov._util.arguments import positive
from kolmogorov.errors import InputError, SolverError, quote, suggest
from kolmogorov.expressions import Call, Expression, is_name
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.models.base import Model, require_model
from kolmogorov.models.counts import CountModel
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.results.passage import Passage
from kolmogorov.solvers.comeback import summands, warn_of_comeback
from kolmogorov.solvers.dispatch import solver_for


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
    return solver_for(model, cells).first_passage(until, unless=unless, tol=tol, horizon=horizon)


def extinction(
    model: Model, variable: str, *, tol: float | None = None, horizon: float | None = None, cells: Any = None
) -> Passage:
    """Return the distribution of the time at which `variable` first reaches 0.

    It may be a sum, such as `"E + I"` for the end of an outbreak with a latent stage. A warning tells if it can
    come back from 0. The options are those of `first_passage`.
    """
    tree = _quantity(require_model(model), variable)
    passage = first_passage(model, _is_zero(model, variable, tree), tol=tol, horizon=horizon, cells=cells)
    warn_of_comeback(model, variable, tree, passage)
    return passage


def _quantity(model: Model, text: str) -> Expression:
    """Resolve what is to die out."""
    known = [*model.variables, *model.definitions]
    if not isinstance(text, str) or (is_name(text) and text not in known):
        raise InputError(
            f"The model has no variable {quote(text)}. {suggest(str(text), known)} "
            "Give a variable, or a sum as text, such as 'E + I'."
        )
    tree = model.scope.condition(text, "The quantity that dies out")
    if text not in known and isinstance(tree, Call) and tree.operation in (*COMPARISONS, "and", "or", "not"):
        raise InputError(
            f"{quote(text)} is a condition, but extinction takes a variable or a sum, such as 'E + I'. "
            "For a condition, use first_passage."
        )
    return tree


def _is_zero(model: Model, text: str, tree: Expression) -> str:
    """The condition that the quantity has reached 0."""
    if isinstance(model, CountModel):
        return f"{text} == 0"
    added = summands(model, tree)
    names = [] if added is None else [name for name, part in zip(model.variables, added, strict=True) if part]
    # A sum of variables that cannot be negative is 0 only in a corner, which a grid does not take for a line.
    assert isinstance(model, Diffusion)
    if len(names) < 2 or any(model.domain[name][0] != 0 for name in names):
        return f"{text} <= 0"
    passed = {wall.name for wall in model.finite_boundaries if wall.side == 0 and wall.rule != "absorbing"}
    if len(model.variables) == 2 and not passed.isdisjoint(names):
        raise SolverError(
            f"{text} is 0 only in a corner, and a grid can stop there only if both sides absorb, which that of "
            f"{min(passed.intersection(names))} does not. Ask the chain behind the diffusion, or ask first_passage "
            f"for a small level, such as one individual: '{text} <= 1'."
        )
    return " and ".join(f"{name} <= 0" for name in names)
