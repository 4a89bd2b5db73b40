"""Whether samples agree with the exact distribution."""

from kolmogorov._util.aliases import Numbers, SampleData, Times
from kolmogorov._util.arguments import number
from kolmogorov.api.solve import solve
from kolmogorov.errors import InputError, quote
from kolmogorov.models.base import Model
from kolmogorov.results.approximations import Point
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.passage import Passage
from kolmogorov.results.report import Report
from kolmogorov.results.runs import PassageTimes
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution
from kolmogorov.stats.validation.draws import read_draws, require_times
from kolmogorov.stats.validation.reports import report_on_passage, report_on_states


def validate(
    model: Model | Solution | Distribution | Passage,
    samples: Samples | PassageTimes | SampleData,
    *,
    alpha: float = 0.01,
    tol: float | None = None,
    horizon: Times | None = None,
    censored: Numbers | None = None,
    progress: bool | None = None,
) -> Report:
    """Test whether the runs of a simulator agree with the exact distribution, at each of their times.

    Use it to check a Gillespie simulator, an agent-based model or an approximation. The runs must be
    independent.

    Parameters
    ----------
    model
        A model, which is solved at the times of the samples. Or a distribution that is known already: a
        `Solution`, a `Distribution` such as a steady state, or a `Passage`.
    samples
        `Samples` of some or all of the variables, a pandas or xarray table of them, or a plain array of draws
        of one variable. For a `Passage`, the result of `simulate_passage` or an array of times, with inf for a
        run that did not arrive.
    alpha
        The largest probability that the report rejects right samples, for any number of runs.
    tol
        The tolerance with which a model is solved. The error that is left is allowed for.
    horizon
        For times of passage: when the runs were cut off, as one time or one for each run.
    censored
        For times of passage, in place of `horizon`: for each run, whether its time is that of a cut and not of
        an arrival.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal or in a notebook.

    Returns
    -------
    Report
        The verdict, as `.passed` and `.p_value`, and in `.failures` what differs and where.

    Examples
    --------
    Arrivals at the rate 1 have a Poisson count. A simulator whose rate is a tenth too high is caught:

    >>> import kolmogorov as kg
    >>> import numpy as np
    >>> random = np.random.default_rng(1)
    >>> model = kg.example("poisson", r=1)
    >>> kg.validate(model, kg.Samples(10, {"X": random.poisson(10, 1000)})).passed
    True
    >>> kg.validate(model, kg.Samples(10, {"X": random.poisson(11, 1000)})).passed
    False
    """
    alpha = number(alpha, "alpha")
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha:g}. Give a chance of a false alarm between 0 and 1, such as 0.01.")
    _check_reference(model, tol)
    if isinstance(model, Passage):
        return report_on_passage(
            model, samples, horizon=horizon, censored=censored, alpha=alpha, progress=progress
        )
    if horizon is not None or censored is not None or isinstance(samples, PassageTimes):
        raise InputError(
            "Times of passage, horizon and censored go with a Passage: give first_passage(...) first."
        )
    draws = read_draws(samples, model)
    if isinstance(model, Model):
        model = solve(model, require_times(draws), tol=tol, progress=progress)
    return report_on_states(model, draws, alpha=alpha, progress=progress)


def _check_reference(model: object, tol: float | None) -> None:
    """Refuse a first argument that samples cannot be tested against."""
    if not isinstance(model, Model | Solution | Distribution | Passage):
        raise InputError(
            f"validate got {quote(model)} first. Give a model, a Solution, a Distribution or a Passage, "
            "and then the samples."
        )
    first = model[0] if isinstance(model, Solution) else model
    if isinstance(first, Point):
        raise InputError(
            "The mean field is one path, with no spread to test samples against. Give the model, or its "
            "linear_noise."
        )
    if tol is not None and not isinstance(model, Model):
        raise InputError("tol is for solving a model, and this distribution is solved already. Leave it out.")
