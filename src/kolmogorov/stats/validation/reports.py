"""The report of `validate`: which tests are run on states or on times of passage, and their joint verdict."""

import numpy as np

from kolmogorov._util.aliases import Numbers, Times
from kolmogorov._util.arrays import Array
from kolmogorov._util.progress import Progress
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.passage import Passage
from kolmogorov.results.report import Report
from kolmogorov.results.solution import Solution
from kolmogorov.stats.validation import cells, checks, passages
from kolmogorov.stats.validation.checks import Check, Draft
from kolmogorov.stats.validation.draws import Draws, distributions_for, is_of_counts
from kolmogorov.stats.validation.reach import Reach

# Added to the stated error of a distribution, for the rounding of the sums that put it on cells.
_ROUNDING = 1e-13


def report_on_states(
    exact: Solution | Distribution, draws: Draws, *, alpha: float, progress: bool | None
) -> Report:
    """Test the states of the runs against the exact distribution, at each of their times."""
    distributions = distributions_for(draws, exact)
    reach = None
    # An approximation, such as the linear noise of a chain, has states that its model cannot reach.
    if exact.model is not None and is_of_counts(exact) == is_of_counts(exact.model):
        reach = Reach(exact.model, draws.names)
    drafts = []
    with Progress("validate", progress) as bar:
        for k, distribution in enumerate(distributions):
            drafts += _rows_of_one_time(distribution.marginal(*draws.names), draws.values[:, k], reach)
            bar((k + 1) / len(distributions))
    error = max(distribution.error for distribution in distributions)
    return _report(exact, drafts, alpha=alpha, runs=len(draws.values), error=error)


def report_on_passage(
    exact: Passage,
    samples: object,
    *,
    horizon: Times | None,
    censored: Numbers | None,
    alpha: float,
    progress: bool | None,
) -> Report:
    """Test the times at which the runs arrived against their exact distribution."""
    times, ends = passages.observed(samples, horizon, censored)
    # The error of the curves, which is within `tol`, may exceed that of the probability.
    error = max(exact.error, exact.tol)
    with Progress("validate", progress):
        # The mass of a cell is a difference of two values of the cdf, so it has the error twice.
        draft = passages.draft(exact, times, ends, 2 * error + _ROUNDING)
    return _report(exact, [draft], alpha=alpha, runs=len(times), error=error)


def _report(
    exact: Solution | Distribution | Passage, drafts: list[Draft], *, alpha: float, runs: int, error: float
) -> Report:
    return Report(
        rows=checks.combined(drafts, alpha),
        alpha=alpha,
        runs=runs,
        error=float(error),
        error_kind=exact.error_kind,
        model=exact.model,
        method=exact.method,
        work={"tests": sum(len(draft.checks) for draft in drafts)},
    )


def _rows_of_one_time(exact: Distribution, draws: Array, reach: Reach | None) -> list[Draft]:
    """The rows for runs × d draws: each variable, then all jointly."""
    # Masses are scaled to sum to 1. That moves them no further than the missing mass, which is in `error`.
    error = exact.error + _ROUNDING
    is_joint = len(exact.variables) > 1
    if is_of_counts(exact):
        grid = cells.of_counts(exact, draws)
        ladders = grid.ladders
        suspects, runs = _drawn_without_mass(grid)
    else:
        margins = zip(exact.variables, draws.T, strict=True)
        ladders = [cells.of_density(exact.marginal(name), column)[0] for name, column in margins]
        grid = cells.of_joint_density(exact, draws) if is_joint else cells.alone(ladders[0])
        suspects = draws
        runs = np.ones(len(draws), int)
    drafts = [checks.marginal(ladder, exact.time, error) for ladder in ladders]
    if is_joint:
        drafts.append(checks.joint(grid, exact.time, error))
    if reach is not None and len(suspects):
        unreachable = reach.excludes(suspects)
        if unreachable.any():
            state = suspects[unreachable][0]
            drafts[-1].checks.append(_impossible(exact, state, draws, runs[unreachable].sum()))
    return drafts


def _drawn_without_mass(grid: cells.Grid) -> tuple[Array, Array]:
    """The m × d states that were drawn though they have probability 0, and the number of runs in each."""
    chosen = (grid.masses == 0) & (grid.counts > 0)
    columns = [ladder.values[ranks] for ladder, ranks in zip(grid.ladders, grid.ranks[chosen].T, strict=True)]
    return np.column_stack(columns).astype(np.int64), grid.counts[chosen]


def _impossible(exact: Distribution, state: Array, draws: Array, count: int) -> Check:
    """The test that `count` runs have failed for certain, one of them by being in `state`."""
    run = int((draws == state).all(axis=1).argmax())
    finding = f"the model cannot reach {exact.scope.describe(state)}, the state of run {run} (from 0)"
    if count > 1:
        finding += f"; {count:,} runs are in such states"
    return Check(weight=0.0, p_value=0.0, finding=finding)
