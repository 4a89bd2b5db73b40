"""Whether samples agree with the exact law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import number
from kolmogorov._util.arrays import Array
from kolmogorov._util.progress import Progress
from kolmogorov.api.solve import solve
from kolmogorov.errors import InputError, quote
from kolmogorov.models.base import Model
from kolmogorov.models.counts import CountModel
from kolmogorov.results.approximations import Point
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.passage import Passage
from kolmogorov.results.report import Report
from kolmogorov.results.runs import PassageTimes
from kolmogorov.results.sample_rows import UNNAMED, matched, not_a_count, of_frame
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution
from kolmogorov.stats.validation import cells, checks, passages
from kolmogorov.stats.validation.checks import Check, Draft
from kolmogorov.stats.validation.reach import Reach

_ROUNDING = 1e-13


def validate(
    model: Model | Solution | Distribution | Passage,
    samples: Any,
    *,
    alpha: float = 0.01,
    tol: float | None = None,
    horizon: Any = None,
    censored: Any = None,
    progress: bool | None = None,
) -> Report:
    """Test independent runs against the exact law, at each of their times.

    Parameters
    ----------
    model
        A model, which is solved at the times of the samples. Or a law that is known already: a `Solution`, a
        `Distribution` such as a stationary law, or a `Passage`.
    samples
        `Samples` of some or all of the variables, or a pandas or xarray table of them. For a `Passage`, the
        result of `simulate_passage` or an array of times, with inf for a run that did not arrive.
    alpha
        The largest chance that the report rejects right samples, for any number of runs.
    tol
        The tolerance with which a model is solved. The error that is left is allowed for.
    horizon, censored
        For times of passage: when the runs were cut off, as one time or one a run. Or else which of the
        times are those of a cut, not of an arrival.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal.
    """
    alpha = number(alpha, "alpha")
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha:g}. Give a chance of a false alarm between 0 and 1, such as 0.01.")
    if not isinstance(model, Model | Solution | Distribution | Passage):
        raise InputError(
            f"validate got {quote(model)} first. Give a model, a Solution, a Distribution or a Passage, "
            "and then the samples."
        )
    if isinstance(model[0] if isinstance(model, Solution) else model, Point):
        raise InputError(
            "The mean field is one path, with no spread to test samples against. Give the model, or its "
            "linear_noise."
        )
    if tol is not None and not isinstance(model, Model):
        raise InputError("tol is for solving a model, and this law is solved already. Leave it out.")
    if isinstance(model, Passage):
        times, ends = passages.observed(samples, horizon, censored)
        # The error of the curves, which is within `tol`, may exceed that of the probability.
        error = max(model.error, model.tol)
        with Progress("validate", progress):
            drafts = [passages.draft(model, times, ends, 2 * error + _ROUNDING)]
        return _report(model, drafts, alpha, len(times), error)
    if horizon is not None or censored is not None or isinstance(samples, PassageTimes):
        raise InputError(
            "Times of passage, horizon and censored go with a Passage: give first_passage(...) first."
        )
    given = _as_samples(samples, model.variables)
    names = matched(given.variables, model.variables, lambda name: given.places.get(name, "The samples"))
    counts = isinstance(model, CountModel) if isinstance(model, Model) else _is_of_counts(model)
    draws = np.stack([_counts(given, name) if counts else given[name] for name in given.variables], axis=-1)
    source, laws = _laws(model, given, tol, progress)
    reach = Reach(source.model, names) if _follows_its_model(source) and source.model is not None else None
    drafts = []
    with Progress("validate", progress) as bar:
        for k, law in enumerate(laws):
            drafts += _drafts(law.marginal(*names), draws[:, k], reach)
            bar((k + 1) / len(laws))
    return _report(source, drafts, alpha, given.runs, max(law.error for law in laws))


def _report(source: Any, drafts: list[Draft], alpha: float, runs: int, error: float) -> Report:
    return Report(
        rows=checks.combined(drafts, alpha),
        alpha=alpha,
        runs=runs,
        error=float(error),
        error_kind=source.error_kind,
        model=source.model,
        method=source.method,
        work={"tests": sum(len(draft.checks) for draft in drafts)},
    )


def _as_samples(samples: Any, variables: tuple[str, ...]) -> Samples:
    if isinstance(samples, Samples):
        return samples
    first = samples[0] if isinstance(samples, Sequence) and len(samples) else samples
    if hasattr(first, "dims"):
        return Samples.from_xarray(samples)
    if hasattr(first, "keys"):
        return Samples(*of_frame(samples, None, variables))
    if isinstance(samples, np.ndarray | list | tuple):
        return Samples(None, {UNNAMED: samples})
    raise InputError(
        f"The samples are {quote(samples)}. Give Samples(times, {{'X': array}}), or read_samples(path) for a file."
    )


def _is_of_counts(law: Solution | Distribution) -> bool:
    return not getattr(law[0] if isinstance(law, Solution) else law, "_continuous", False)


def _follows_its_model(source: Solution | Distribution) -> bool:
    """Whether the law is the model's own, and not an approximation on other states."""
    return source.model is not None and _is_of_counts(source) == isinstance(source.model, CountModel)


def _counts(samples: Samples, name: str) -> Array:
    values = samples[name]
    for run, k in np.argwhere((values != np.rint(values)) | (np.abs(values) > limits.COUNT))[:1]:
        if f"{name}:fraction" in samples.places:
            place, _, value = samples.places[f"{name}:fraction"].rpartition(": ")
            raise InputError(not_a_count(place, name, float(value)))
        raise InputError(not_a_count(f"The samples, at [{run}, {k}]", name, values[run, k]))
    return values.astype(np.int64)


def _laws(
    model: Model | Solution | Distribution, samples: Samples, tol: float | None, progress: bool | None
) -> tuple[Solution | Distribution, list[Distribution]]:
    """What the laws come from, and the law at each time of the samples."""
    times = samples.times
    if isinstance(model, Distribution):
        other = model.time is not None and abs(times[0] - model.time) > 1e-9 * abs(model.time)
        if len(times) > 1 or other:
            raise InputError(
                f"This is one law{'' if model.time is None else f', at t={model.time:g}'}, but the samples are at "
                f"{quote(times.tolist())}. Pick one time with samples.at(t), or give the model."
            )
        return model, [model]
    if np.isnan(times[0]):
        if isinstance(model, Solution) and len(model) == 1:
            return model, [model[0]]
        raise InputError(
            "The samples do not say at what time they were taken. Add a time column, or state it: "
            "read_samples(path, time=10), Samples(10, ...), or --times 10 on the command line."
        )
    if isinstance(model, Solution):
        return model, [model.at(time) for time in times]
    solution = solve(model, times, tol=tol, progress=progress)
    return solution, list(solution)


def _drafts(law: Distribution, draws: Array, reach: Reach | None) -> list[Draft]:
    """The rows of one time: each variable, then all jointly."""
    # Masses are scaled to sum to 1. That moves them no further than the missing mass, which is in `error`.
    error, several = law.error + _ROUNDING, len(law.variables) > 1
    if _is_of_counts(law):
        grid = cells.of_counts(law, draws)
        ladders, unseen = grid.ladders, grid.ranks[grid.masses == 0]
        suspects = np.column_stack(
            [ladder.values[line] for ladder, line in zip(ladders, unseen.T, strict=True)]
        )
        suspects, runs = suspects.astype(np.int64), grid.counts[grid.masses == 0]
    else:
        margins = zip(law.variables, draws.T, strict=True)
        ladders = [cells.of_density(law.marginal(name), column)[0] for name, column in margins]
        grid = cells.of_joint_density(law, draws) if several else cells.alone(ladders[0])
        suspects, runs = draws, np.ones(len(draws), int)
    drafts = [checks.marginal(ladder, law.time, error) for ladder in ladders]
    drafts += [checks.joint(grid, law.time, error)] if several else []
    suspects, runs = suspects[runs > 0], runs[runs > 0]
    excluded = reach.excludes(suspects) if reach is not None and len(suspects) else np.zeros(0, bool)
    if excluded.any():
        state, count = suspects[excluded][0], runs[excluded].sum()
        run = int((draws == state).all(axis=1).argmax())
        others = f"; {count:,} runs are in such states" * bool(count > 1)
        finding = (
            f"the model cannot reach {law.scope.describe(state)}, the state of run {run} (from 0){others}"
        )
        drafts[-1].checks.append(Check(0.0, 0.0, finding))
    return drafts
