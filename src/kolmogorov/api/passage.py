"""Times of first passage and of extinction."""

from kolmogorov._util.aliases import Cells
from kolmogorov._util.arguments import positive
from kolmogorov.errors import InputError, quote, suggest
from kolmogorov.expressions import Call, Expression, is_name
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.models.base import Model, require_model
from kolmogorov.results.passage import Passage
from kolmogorov.solvers.comeback import warn_of_comeback
from kolmogorov.solvers.dispatch import solver_for


def first_passage(
    model: Model,
    until: str,
    *,
    unless: str | None = None,
    tol: float | None = None,
    horizon: float | None = None,
    cells: Cells = None,
) -> Passage:
    """Compute whether and when a condition is first met: the distribution of a first-passage (hitting) time.

    Parameters
    ----------
    model
        A `Chain`, a `DiscreteChain`, or a `Diffusion` of one or two variables.
    until
        A condition on the state, such as `"X >= 10"`. If the start meets it, the time is 0.
    unless
        A competing condition, such as the loss of an allele beside its fixation. A run that meets it first
        never arrives.
    tol
        The largest relative error of the probability, the mean and the second moment, and the largest absolute
        error of `cdf`. The defaults are those of `solve`.
    horizon
        For a model that depends on time: how far `ppf` searches and `plot` draws.
    cells
        For a diffusion that does not depend on time: a fixed number of cells, instead of a grid that is refined
        to meet `tol`.

    Returns
    -------
    Passage
        The `.probability` of ever arriving, and the distribution of the time (`.cdf`, `.sf`, `.pdf`). Its
        `.mean()`, and `.exit`, the distribution of the state on arrival, are those of the runs that arrive.

    Examples
    --------
    The probability that two cases grow to twenty before the infection dies out, and the time that this takes:

    >>> import kolmogorov as kg
    >>> outbreak = kg.first_passage(kg.example("sis"), "I >= 20", unless="I == 0")
    >>> print(f"{outbreak.probability:.3f} {outbreak.mean():.2f}")
    0.736 5.81
    """
    require_model(model)
    if horizon is not None:
        if not model.depends_on_time:
            raise InputError(
                "horizon is for a model that depends on time. This one needs none: leave it out."
            )
        horizon = positive(horizon, "horizon")
    return solver_for(model, cells).first_passage(until, unless=unless, tol=tol, horizon=horizon)


def extinction(
    model: Model,
    variable: str,
    *,
    tol: float | None = None,
    horizon: float | None = None,
    cells: Cells = None,
) -> Passage:
    """Compute whether and when a population dies out: the distribution of the time at which it first reaches 0.

    A warning tells if it can come back from 0, as the infectious can while some are still exposed.

    Parameters
    ----------
    model
        A `Chain`, a `DiscreteChain`, or a `Diffusion` of one or two variables.
    variable
        What dies out: a variable, or a sum such as `"E + I"` for the end of an outbreak with a latent stage.
    tol
        The largest relative error of the probability, the mean and the second moment, as in `first_passage`.
    horizon
        For a model that depends on time: how far `ppf` searches and `plot` draws.
    cells
        For a diffusion that does not depend on time: a fixed number of cells.

    Returns
    -------
    Passage
        The `.probability` of extinction, and the distribution of its time (`.cdf`, `.sf`, `.pdf`). Its
        `.mean()` is that of the runs that die out.

    Examples
    --------
    Three individuals that give birth twice as fast as they die leave no descendants with probability (1/2)³:

    >>> import kolmogorov as kg
    >>> end = kg.extinction(kg.example("linear_birth_death", b=1, d=0.5, X=3), "X")
    >>> print(f"{end.probability:.4f}")
    0.1250
    """
    quantity = _quantity(require_model(model), variable)
    until = solver_for(model, cells).extinction_condition(variable, quantity)
    passage = first_passage(model, until, tol=tol, horizon=horizon, cells=cells)
    warn_of_comeback(model, variable, quantity, passage)
    return passage


def _quantity(model: Model, text: object) -> Expression:
    """Check what is to die out, and return it as an expression."""
    known = [*model.variables, *model.definitions]
    if isinstance(text, str):
        text = model.scope.spelled(text)
    if not isinstance(text, str) or (is_name(text) and text not in known):
        raise InputError(
            f"The model has no variable {quote(text)}. {suggest(str(text), known)} "
            "Give a variable, or a sum as text, such as 'E + I'."
        )
    tree = model.scope.condition(text, "The quantity that dies out")
    is_condition = isinstance(tree, Call) and tree.operation in (*COMPARISONS, "and", "or", "not")
    if is_condition and text not in known:
        raise InputError(
            f"{quote(text)} is a condition, but extinction takes a variable or a sum, such as 'E + I'. "
            "For a condition, use first_passage."
        )
    return tree
