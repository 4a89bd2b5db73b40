"""The tests on one variable and on several, and their combination into the rows of a report.

Which tests are made, and their weights, depend on the exact distribution alone. Each gets the share of `alpha` that
its weight has among all (Bonferroni), which holds however the tests depend on each other.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from kolmogorov._util.arrays import Array
from kolmogorov.results.report import Comparison
from kolmogorov.stats import cell_tests
from kolmogorov.stats.validation.bars import bars
from kolmogorov.stats.validation.histograms import Histogram, JointHistogram, alone

# The weights. Wrong rates mostly shift a distribution, so the tests of shift get the most.
_SHIFT = 4.0
_SPREAD = 2.0
_ATOM = 2.0
_ALL_PAIRS = 4.0
_OTHER = 1.0

# A coarse histogram comes from so many rounds of halving.
_COARSE_DEPTH = 3
_COARSE_JOINT_DEPTH = 4
# All pairs of ten variables. Of more, those that are nearest in the model's order are tested.
_MOST_PAIRS = 45
# Past this skewness the mean says little about the bulk, whose shift is then tested too.
_SKEWED = 1
_LARGEST_SCORE = 1e50
_EXPECTED_IN_TAILS = (1, 10)
# The chance with which a shift that a report calls detectable is found.
_POWER = 0.9
# Only what is impossible, which has no weight, gets the p-value 0. Below the second, p-values count as equal.
_LEAST_P_VALUE = 1e-300
_BEYOND_DOUBT = 1e-100


class Check(NamedTuple):
    """One test: its weight, its p-value, and what it saw. A weight of 0 marks what is impossible."""

    weight: float
    p_value: float
    finding: str


@dataclass
class RowTests:
    """The tests of one row of a report, whose p-value awaits the weight of all rows.

    A row of one variable has its `histogram`, and the `noise` and the `bias` of the sample mean.
    """

    time: float | None
    variable: str
    checks: list[Check]
    histogram: Histogram | None = None
    noise: float = np.nan
    bias: float = np.nan


def combined(rows: list[RowTests], alpha: float) -> tuple[Comparison, ...]:
    """Return the rows, with their p-values corrected for all the tests."""
    total_weight = sum(check.weight for row in rows for check in row.checks)
    return tuple(_comparison(row, total_weight, alpha) for row in rows)


def _comparison(row: RowTests, total_weight: float, alpha: float) -> Comparison:
    corrected = [
        max(check.p_value, _LEAST_P_VALUE) * total_weight / check.weight if check.weight else 0.0
        for check in row.checks
    ]
    # The checks come in order of how much they tell, so the first that rejects clearly speaks for the row.
    clearly = min(alpha, min(corrected) ** 0.5 + _BEYOND_DOUBT)
    clear = [
        check.finding for check, p_value in zip(row.checks, corrected, strict=True) if p_value <= clearly
    ]
    impossible = [check.finding for check in row.checks if not check.weight]
    findings = impossible or clear[:1] or [row.checks[int(np.argmin(corrected))].finding]
    standard_errors = ndtri(_POWER) - ndtri(alpha * min(_SHIFT / total_weight, 1.0) / 2)
    comparison = Comparison(
        time=row.time,
        variable=row.variable,
        p_value=float(min(1.0, *corrected)),
        finding="; ".join(findings),
        detectable=float(standard_errors * row.noise + row.bias),
    )
    if row.histogram is None:
        return comparison
    bins, observed, expected = bars(row.histogram)
    return dataclasses.replace(
        comparison,
        sample_mean=_mean_of(row.histogram.draws),
        law_mean=float(row.histogram.mean),
        bins=bins,
        observed=observed,
        expected=expected,
    )


def marginal(histogram: Histogram, time: float | None, error: float) -> RowTests:
    """Test one variable: its mean, its atoms, the shift and spread of the rest, its shape and its tails."""
    cells = alone(histogram)
    masses = histogram.masses
    centred = histogram.values - masses @ histogram.values
    std = float(np.sqrt(masses @ centred**2))
    checks = []
    if std > 0:
        some_never_arrive = histogram.unfinished and histogram.atoms[-1]
        if not some_never_arrive:
            checks.append(_mean(histogram, error))
        checks += [_count(cells, [atom], error, _ATOM) for atom in np.flatnonzero(histogram.atoms).tolist()]
        skewness = masses @ (centred / std).clip(-_LARGEST_SCORE, _LARGEST_SCORE) ** 3
        checks += _bulk(histogram, error, with_shift=bool(abs(skewness) > _SKEWED or histogram.atoms.any()))
        checks += _shape(cells, error, _COARSE_DEPTH)
        checks.append(_tails(cells, error))
    checks.append(_rarest(cells, error))
    if histogram.unfinished and masses[:-1].any():
        # Only the runs that arrive count in the mean.
        std = _std(histogram.values[:-1], masses[:-1]) / np.sqrt(masses[:-1].sum())
    noise = std / np.sqrt(histogram.counts.sum())
    # The error can move mass across the whole range of clipped scores, and the test allows for as much again.
    bias = 4 * cell_tests.CLIP * std * error
    return RowTests(time, histogram.name, checks, histogram, noise, bias)


def joint(cells: JointHistogram, time: float | None, error: float) -> RowTests:
    """Test how several variables are paired."""
    varying = [k for k, each in enumerate(cells.marginals) if np.count_nonzero(each.masses) > 1]
    pairs = sorted(itertools.combinations(varying, 2), key=lambda pair: pair[1] - pair[0])[:_MOST_PAIRS]
    checks = [_pairing(cells, pair, error, _ALL_PAIRS / len(pairs)) for pair in pairs]
    checks += _shape(cells, error, _COARSE_JOINT_DEPTH)
    checks.append(_rarest(cells, error))
    return RowTests(time, ", ".join(each.name for each in cells.marginals), checks)


def _mean(histogram: Histogram, error: float) -> Check:
    p_value, sign = cell_tests.score_sum(histogram.values, histogram.masses, histogram.counts, error)
    return Check(_SHIFT, p_value, _shifted(histogram.name, sign, _mean_of(histogram.draws), histogram.mean))


def _bulk(histogram: Histogram, error: float, with_shift: bool) -> list[Check]:
    """Test the runs apart from the atoms, by normal scores: their spread and, if asked, their shift."""
    masses = np.where(histogram.atoms, 0, histogram.masses)
    counts = np.where(histogram.atoms, 0, histogram.counts)
    if np.count_nonzero(masses) < 3:
        return []
    expected = masses / masses.sum()
    observed = counts / max(counts.sum(), 1)
    # The scores and their squares, made orthogonal to a constant and to each other.
    linear = cell_tests.normal_scores(masses)
    linear -= expected @ linear
    square = linear**2 - expected @ linear**2
    square -= linear * (expected @ (square * linear)) / (expected @ linear**2)

    def tested(scores: Array) -> tuple[float, int]:
        in_bulk = np.where(histogram.atoms, 0, scores)
        return cell_tests.score_sum(in_bulk, histogram.masses, histogram.counts, error)

    subject = histogram.name
    atoms = [histogram.span(cell, cell) for cell in np.flatnonzero(histogram.atoms).tolist()]
    if atoms:
        subject += f", leaving out the runs with {' or '.join(atoms)},"
    values = histogram.values
    checks = []
    if with_shift:
        p_value, sign = tested(linear)
        checks.append(
            Check(_SHIFT, p_value, _shifted(subject, sign, float(observed @ values), expected @ values))
        )
    p_value, sign = tested(square)
    how = "widely" if sign > 0 else "narrowly"
    stds = f"std {_std(values, observed):.4g} against {_std(values, expected):.4g}"
    return [*checks, Check(_SPREAD, p_value, f"{subject} is spread too {how}: {stds}")]


def _shape(cells: JointHistogram, error: float, coarse_depth: int) -> list[Check]:
    """Test a coarse histogram, a fine one, and the worst bin, by which all three are described."""
    partition = cell_tests.partition(cells.ranks, cells.masses, cells.counts, error)
    if not len(partition.depths):
        return []
    worst = _worst(cells, partition.leaves, error)
    checks = [Check(_OTHER, partition.p_value(coarse_depth), worst.finding)]
    if partition.depths.max() >= coarse_depth:
        checks.append(Check(_OTHER, partition.p_value(), worst.finding))
    return [*checks, worst]


def _tails(cells: JointHistogram, error: float) -> Check:
    """Test the two tails beyond which one run is expected, and those with ten."""
    runs = cells.counts.sum()
    from_below = np.cumsum(cells.masses)
    from_above = np.cumsum(cells.masses[::-1])[::-1]
    tails = [
        np.flatnonzero(mass * runs <= most)
        for mass in (from_below, from_above)
        for most in _EXPECTED_IN_TAILS
    ]
    return _worst(cells, tails, error)


def _worst(cells: JointHistogram, parts: list[Array], error: float) -> Check:
    """Test the count of each part, and return the worst, corrected for their number."""
    counts = np.array([cells.counts[part].sum() for part in parts])
    masses = np.array([cells.masses[part].sum() for part in parts])
    worst = parts[int(cell_tests.binomial(counts, cells.counts.sum(), masses, error).argmin())]
    check = _count(cells, worst, error, _OTHER) if len(worst) else Check(_OTHER, 1.0, "no run in the tails")
    return check._replace(p_value=check.p_value * len(parts))


def _count(cells: JointHistogram, part: Array | Sequence[int], error: float, weight: float) -> Check:
    runs = cells.counts.sum()
    count = cells.counts[part].sum()
    mass = cells.masses[part].sum()
    amount = "many" if count > runs * mass else "few"
    finding = f"too {amount} runs have {cells.box(part)}: {count:,} against {_runs(runs * mass)}"
    return Check(weight, float(cell_tests.binomial(count, runs, mass, error)), finding)


def _rarest(cells: JointHistogram, error: float) -> Check:
    p_value, cell = cell_tests.rarest(cells.masses, cells.counts, error)
    mass = cells.masses[cell]
    count = cells.counts[cell]
    if mass == 0:
        # The runs in cells without mass are a second test, which grows sharper with their number.
        outside = cells.counts[cells.masses == 0].sum()
        one_sided = cell_tests.binomial(outside, cells.counts.sum(), 0.0, error) / 2
        p_value = min(p_value, float(one_sided))
    chance = f"{mass:.2g}" if mass > error else f"below {mass + error:.1g}"
    runs_have = "runs have" if count > 1 else "run has"
    finding = f"{count:,} {runs_have} {cells.box([cell])}, which has probability {chance}"
    return Check(_OTHER, 2 * p_value, finding)


def _pairing(cells: JointHistogram, pair: tuple[int, int], error: float, weight: float) -> Check:
    """Test the covariance of the normal scores of two variables."""
    first, second = (cell_tests.normal_scores(cells.marginals[k].masses)[cells.ranks[:, k]] for k in pair)
    product = (first - cells.masses @ first) * (second - cells.masses @ second)
    p_value, sign = cell_tests.score_sum(product, cells.masses, cells.counts, error)
    x, y = (cells.marginals[k].values[cells.ranks[:, k]] for k in pair)
    names = " and ".join(cells.marginals[k].name for k in pair)
    how = "as expected" if p_value == 1 else "too much" if sign > 0 else "too little"
    sizes = (
        f"correlation {_correlation(x, y, cells.counts):.3f} against {_correlation(x, y, cells.masses):.3f}"
    )
    return Check(weight, p_value, f"{names} rise together {how}: {sizes}")


def _shifted(subject: str, sign: int, observed: float, expected: float) -> str:
    how = "high" if sign > 0 else "low"
    return f"{subject} is too {how}: mean {observed:.5g} against {expected:.5g} ({observed - expected:+.2g})"


def _runs(expected: float) -> str:
    return f"{expected:,.0f}" if expected >= 100 else f"{expected:.3g}"


def _mean_of(draws: Array) -> float:
    return float(draws.mean()) if len(draws) else np.nan


def _std(values: Array, weights: Array) -> float:
    weights = weights / (weights.sum() or 1.0)
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


def _correlation(x: Array, y: Array, weights: Array) -> float:
    weights = weights / weights.sum()
    covariance = float(weights @ ((x - weights @ x) * (y - weights @ y)))
    return covariance / (_std(x, weights) * _std(y, weights) or 1.0)
