"""The report of `validate`: which tests are run on states or on times of passage, and their joint verdict."""

import numpy as np

from kolmogorov._util.aliases import Numbers, Times
from kolmogorov._util.arrays import Array
from kolmogorov._util.progress import Progress
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.passage import Passage
from kolmogorov.results.report import Report
from kolmogorov.results.solution import Solution
from kolmogorov.stats.validation import checks, histograms, passages
from kolmogorov.stats.validation.checks import Check, RowTests
from kolmogorov.stats.validation.draws import Draws, distributions_for, is_of_counts
from kolmogorov.stats.validation.reachability import Reachability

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
        reach = Reachability(exact.model, draws.names)
    rows = []
    with Progress("validate", progress) as bar:
        for k, distribution in enumerate(distributions):
            rows += _rows_of_one_time(distribution.marginal(*draws.names), draws.values[:, k], reach)
            bar((k + 1) / len(distributions))
    error = max(distribution.error for distribution in distributions)
    return _report(
        exact, rows, alpha=alpha, runs=len(draws.values), error=error, passed_over=draws.passed_over
    )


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
        row = passages.tested(exact, times, ends, 2 * error + _ROUNDING)
    return _report(exact, [row], alpha=alpha, runs=len(times), error=error)


def _report(
    exact: Solution | Distribution | Passage,
    rows: list[RowTests],
    *,
    alpha: float,
    runs: int,
    error: float,
    passed_over: tuple[str, ...] = (),
) -> Report:
    return Report(
        rows=checks.combined(rows, alpha),
        alpha=alpha,
        runs=runs,
        error=float(error),
        error_kind=exact.error_kind,
        passed_over=passed_over,
        model=exact.model,
        method=exact.method,
        work={"tests": sum(len(row.checks) for row in rows)},
    )


def _rows_of_one_time(exact: Distribution, draws: Array, reach: Reachability | None) -> list[RowTests]:
    """The rows for runs × d draws: each variable, then all jointly."""
    # Masses are scaled to sum to 1. That moves them no further than the missing mass, which is in `error`.
    error = exact.error + _ROUNDING
    is_joint = len(exact.variables) > 1
    if is_of_counts(exact):
        cells = histograms.of_counts(exact, draws)
        marginals = cells.marginals
        suspects, runs = _drawn_without_mass(cells)
    else:
        margins = zip(exact.variables, draws.T, strict=True)
        marginals = [histograms.of_density(exact.marginal(name), column) for name, column in margins]
        cells = histograms.of_joint_density(exact, draws) if is_joint else histograms.alone(marginals[0])
        suspects = draws
        runs = np.ones(len(draws), int)
    rows = [checks.marginal(histogram, exact.time, error) for histogram in marginals]
    if is_joint:
        rows.append(checks.joint(cells, exact.time, error))
    if reach is not None and len(suspects):
        unreachable = reach.excludes(suspects)
        if unreachable.any():
            state = suspects[unreachable][0]
            rows[-1].checks.append(_impossible(exact, state, draws, runs[unreachable].sum()))
    return rows


def _drawn_without_mass(cells: histograms.JointHistogram) -> tuple[Array, Array]:
    """The m × d states that were drawn though they have probability 0, and the number of runs in each."""
    chosen = (cells.masses == 0) & (cells.counts > 0)
    columns = [
        histogram.values[ranks]
        for histogram, ranks in zip(cells.marginals, cells.ranks[chosen].T, strict=True)
    ]
    return np.column_stack(columns).astype(np.int64), cells.counts[chosen]


def _impossible(exact: Distribution, state: Array, draws: Array, count: int) -> Check:
    """The test that `count` runs have failed for certain, one of them by being in `state`."""
    run = int((draws == state).all(axis=1).argmax())
    finding = f"the model cannot reach {exact.scope.describe(state)}, the state of run {run} (from 0)"
    if count > 1:
        finding += f"; {count:,} runs are in such states"
    return Check(weight=0.0, p_value=0.0, finding=finding)
