"""The tests on one variable and on several, and their combination into the rows of a report.

Which tests are made, and their weights, depend on the law alone. Each gets the share of `alpha` that its
weight has among all (Bonferroni), which holds however the tests depend on each other.
"""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from kolmogorov._util.arrays import Array
from kolmogorov.results.report import Comparison
from kolmogorov.stats import cell_tests
from kolmogorov.stats.validation.cells import Grid, Ladder, alone

# Wrong rates mostly shift a law, so the tests of shift get the most.
_SHIFT, _SPREAD, _ATOM, _PAIRS, _OTHER = 4.0, 2.0, 2.0, 4.0, 1.0
_COARSE_DEPTH = 3
_MOST_PAIRS = 45
# Only what is impossible, which has no weight, gets the p-value 0.
_TINY = 1e-300


class Check(NamedTuple):
    """One test: its weight, its p-value, and what it saw."""

    weight: float
    p_value: float
    finding: str


@dataclass
class Draft:
    """A row whose p-value awaits the weight of all. `noise` and `bias` are those of the sample mean."""

    time: float | None
    variable: str
    checks: list[Check]
    noise: float = np.nan
    bias: float = np.nan
    facts: dict[str, Any] = field(default_factory=dict)


def combined(drafts: list[Draft], alpha: float) -> tuple[Comparison, ...]:
    """Return the rows, with their p-values corrected for all the tests."""
    total = sum(check.weight for draft in drafts for check in draft.checks)
    reach = ndtri(0.9) - ndtri(alpha * min(_SHIFT / total, 1.0) / 2)
    rows = []
    for draft in drafts:
        levels = [
            max(check.p_value, _TINY) * total / check.weight if check.weight else 0.0
            for check in draft.checks
        ]
        # The checks come in order of how much they tell, so the first that rejects clearly speaks for the row.
        clear = [
            check.finding
            for check, p in zip(draft.checks, levels, strict=True)
            if p <= min(alpha, min(levels) ** 0.5 + 1e-100)
        ]
        certain = [check.finding for check in draft.checks if not check.weight]
        findings = certain or clear[:1] or [draft.checks[int(np.argmin(levels))].finding]
        rows.append(
            Comparison(
                time=draft.time,
                variable=draft.variable,
                p_value=float(min(1.0, *levels)),
                finding="; ".join(findings),
                detectable=float(reach * draft.noise + draft.bias),
                **draft.facts,
            )
        )
    return tuple(rows)


def marginal(ladder: Ladder, time: float | None, error: float) -> Draft:
    """Test one variable: its mean, its atoms, the shift and spread of the rest, its shape and its tails."""
    grid, masses, runs = alone(ladder), ladder.masses, ladder.counts.sum()
    centred = ladder.values - masses @ ladder.values
    std = float(np.sqrt(masses @ centred**2))
    checks = []
    if std > 0:
        skewed = abs(masses @ (centred / std).clip(-1e50, 1e50) ** 3) > 1
        checks += [] if ladder.unfinished and ladder.atoms[-1] else [_mean(ladder, error)]
        checks += [_count(grid, [cell], error, _ATOM) for cell in np.flatnonzero(ladder.atoms)]
        checks += _bulk(ladder, error, bool(skewed or ladder.atoms.any()))
        checks += [*_shape(grid, error, _COARSE_DEPTH), _tails(grid, error)]
    facts = {"sample_mean": _mean_of(ladder.draws), "law_mean": float(ladder.mean), **ladder.picture()}
    if ladder.unfinished and masses[:-1].any():
        std = _std(ladder.values[:-1], masses[:-1]) / np.sqrt(masses[:-1].sum())
    bias = 4 * cell_tests.CLIP * std * error
    return Draft(time, ladder.name, [*checks, _rarest(grid, error)], std / np.sqrt(runs), bias, facts)


def joint(grid: Grid, time: float | None, error: float) -> Draft:
    """Test how several variables are paired."""
    varying = [k for k, ladder in enumerate(grid.ladders) if np.count_nonzero(ladder.masses) > 1]
    pairs = sorted(itertools.combinations(varying, 2), key=lambda pair: pair[1] - pair[0])[:_MOST_PAIRS]
    checks = [_pairing(grid, pair, error, _PAIRS / len(pairs)) for pair in pairs]
    checks += [*_shape(grid, error, _COARSE_DEPTH + 1), _rarest(grid, error)]
    return Draft(time, ", ".join(ladder.name for ladder in grid.ladders), checks)


def _mean(ladder: Ladder, error: float) -> Check:
    p_value, sign = cell_tests.score_sum(ladder.values, ladder.masses, ladder.counts, error)
    return Check(_SHIFT, p_value, _shifted(ladder.name, sign, _mean_of(ladder.draws), ladder.mean))


def _bulk(ladder: Ladder, error: float, shift: bool) -> list[Check]:
    """Test the runs apart from the atoms, by normal scores: their spread and, if asked, their shift."""
    masses, counts = np.where(ladder.atoms, 0, ladder.masses), np.where(ladder.atoms, 0, ladder.counts)
    if np.count_nonzero(masses) < 3:
        return []
    weights = masses / masses.sum()
    linear = cell_tests.normal_scores(masses)
    linear -= weights @ linear
    square = linear**2 - weights @ linear**2
    square -= linear * (weights @ (square * linear)) / (weights @ linear**2)
    spans = [ladder.span(cell, cell) for cell in np.flatnonzero(ladder.atoms).tolist()]
    subject = ladder.name + (f", leaving out the runs with {' or '.join(spans)}," if spans else "")
    (p_shift, up), (p_spread, wide) = (
        cell_tests.score_sum(np.where(ladder.atoms, 0, scores), ladder.masses, ladder.counts, error)
        for scores in (linear, square)
    )
    seen = counts / max(counts.sum(), 1)
    stds = f"std {_std(ladder.values, seen):.4g} against {_std(ladder.values, weights):.4g}"
    spread = Check(
        _SPREAD, p_spread, f"{subject} is spread too {'widely' if wide > 0 else 'narrowly'}: {stds}"
    )
    moved = Check(
        _SHIFT, p_shift, _shifted(subject, up, float(seen @ ladder.values), weights @ ladder.values)
    )
    return [moved, spread] if shift else [spread]


def _shape(grid: Grid, error: float, coarse: int) -> list[Check]:
    """Test a coarse histogram, a fine one, and the worst bin, by which all three are described."""
    parts = cell_tests.partition(grid.ranks, grid.masses, grid.counts, error)
    if not len(parts.depths):
        return []
    worst = _worst(grid, parts.leaves, error, _OTHER)
    depths = [coarse] + [np.inf] * bool(parts.depths.max() >= coarse)
    return [*(Check(_OTHER, parts.p_value(depth), worst.finding) for depth in depths), worst]


def _tails(grid: Grid, error: float) -> Check:
    """Test the two tails beyond which one run is expected, and those with ten."""
    cells, runs = np.arange(len(grid.masses)), grid.counts.sum()
    beyond = np.cumsum(grid.masses), np.cumsum(grid.masses[::-1])[::-1]
    return _worst(grid, [cells[mass * runs <= most] for mass in beyond for most in (1, 10)], error, _OTHER)


def _worst(grid: Grid, parts: list[Array], error: float, weight: float) -> Check:
    counts, masses = (
        np.array([array[cells].sum() for cells in parts]) for array in (grid.counts, grid.masses)
    )
    worst = parts[int(cell_tests.binomial(counts, grid.counts.sum(), masses, error).argmin())]
    check = _count(grid, worst, error, weight) if len(worst) else Check(weight, 1.0, "no run in the tails")
    return check._replace(p_value=check.p_value * len(parts))


def _count(grid: Grid, cells: Any, error: float, weight: float) -> Check:
    runs, count, mass = grid.counts.sum(), grid.counts[cells].sum(), grid.masses[cells].sum()
    amount = "many" if count > runs * mass else "few"
    finding = f"too {amount} runs have {grid.box(cells)}: {count:,} against {_runs(runs * mass)}"
    return Check(weight, float(cell_tests.binomial(count, runs, mass, error)), finding)


def _rarest(grid: Grid, error: float) -> Check:
    p_value, cell = cell_tests.rarest(grid.masses, grid.counts, error)
    # The runs in cells without mass are a second test, which grows sharper with their number.
    outside = cell_tests.binomial(grid.counts[grid.masses == 0].sum(), grid.counts.sum(), 0.0, error) / 2
    mass, count = grid.masses[cell], grid.counts[cell]
    chance = f"{mass:.2g}" if mass > error else f"below {mass + error:.1g}"
    finding = (
        f"{count:,} run{'s have' if count > 1 else ' has'} {grid.box(cell)}, which has probability {chance}"
    )
    both = min(p_value, float(outside)) if mass == 0 else p_value
    return Check(_OTHER, 2 * both, finding)


def _pairing(grid: Grid, pair: tuple[int, int], error: float, weight: float) -> Check:
    first, second = (cell_tests.normal_scores(grid.ladders[k].masses)[grid.ranks[:, k]] for k in pair)
    product = (first - grid.masses @ first) * (second - grid.masses @ second)
    p_value, sign = cell_tests.score_sum(product, grid.masses, grid.counts, error)
    x, y = (grid.ladders[k].values[grid.ranks[:, k]] for k in pair)
    names = " and ".join(grid.ladders[k].name for k in pair)
    sizes = f"correlation {_correlation(x, y, grid.counts):.3f} against {_correlation(x, y, grid.masses):.3f}"
    return Check(weight, p_value, f"{names} rise together too {'much' if sign > 0 else 'little'}: {sizes}")


def _shifted(subject: str, sign: int, seen: float, due: float) -> str:
    return f"{subject} is too {'high' if sign > 0 else 'low'}: mean {seen:.5g} against {due:.5g} ({seen - due:+.2g})"


def _runs(expected: float) -> str:
    return f"{expected:,.0f}" if expected >= 100 else f"{expected:.3g}"


def _mean_of(draws: Array) -> float:
    return float(draws.mean()) if len(draws) else np.nan


def _std(values: Array, weights: Array) -> float:
    weights = weights / (weights.sum() or 1.0)
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


def _correlation(x: Array, y: Array, weights: Array) -> float:
    weights = weights / weights.sum()
    return float(weights @ ((x - weights @ x) * (y - weights @ y))) / (
        _std(x, weights) * _std(y, weights) or 1.0
    )
