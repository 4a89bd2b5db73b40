"""Integrals over the cells of a density, of functions that are known only by their values."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.quantiles import weighted_quantiles
from kolmogorov.errors import InputError, warn
from kolmogorov.quadrature.adaptive import Sampled, adaptive_rule
from kolmogorov.quadrature.cut_cells import SwitchingFunction
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.quadrature.polynomials import legendre
from kolmogorov.results.density_cells import bin_of
from kolmogorov.results.user_function import RULE_TOLERANCE, UserFunction, refuse_unsettled
from kolmogorov.results.weighted_states import NEGLIGIBLE_SHARE, noticeable_share

Rule: TypeAlias = tuple[Array, Array]
"""States (n × 2) and their weights."""

# A line starts in at least this many panels, so that only a very narrow feature can fall between the nodes.
_FEWEST_PANELS = 2000
_CUT_LEVELS = np.linspace(0.01, 0.99, 15)
# The rule for the entropy. Where a series crosses 0 in the tails, the logarithm makes more digits dear.
_ENTROPY_TOLERANCE = 1e-9


def sampled_on_line(measure: Piecewise, function: UserFunction) -> Sampled:
    """Return a rule for a function of states (n × 1) over a measure of one axis, with its atoms."""
    (axis,) = measure.axes

    def values(cell: Array, s: Array, series: Array) -> Array:
        return function(axis.position(cell, s)[:, None])

    rule = _rule(measure, values, RULE_TOLERANCE, f"The expectation of {function}")
    return rule._replace(points=axis.position(*_cell_and_place(rule.points, len(axis)))[:, None])


def entropy_on_line(measure: Piecewise) -> float:
    """Return -∫ p log p. The density is formed from s, as x has too few digits near a singular end."""
    (axis,) = measure.axes
    first, last = axis.singular_exponents

    def surprise(cell: Array, s: Array, series: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            log_slope = -np.log(axis.widths[cell])
            log_slope += np.where(cell == 0, np.log(first) + (1 - 1 / first) * np.log(s), 0)
            log_slope += np.where(cell == len(axis) - 1, np.log(last) + (1 - 1 / last) * np.log1p(-s), 0)
            return np.asarray(np.nan_to_num(-np.log(series) - log_slope, posinf=0.0, neginf=0.0))

    rule = _rule(measure, surprise, _ENTROPY_TOLERANCE, "The entropy")
    return float(rule.weights @ rule.values)


def entropy_on_plane(
    heights: Callable[[Array, Array], Array], coarse: Rule, fine: Rule, error: float
) -> float:
    """Return -∫ p log p by the `fine` rule, with a warning unless the `coarse` one confirms it."""

    def entropy(states: Array, weights: Array) -> float:
        density = heights(*states.T)
        held = density > 0
        return -float(weights[held] @ np.log(density[held]))

    answer = entropy(*fine)
    _compare("The entropy", entropy(*coarse), answer, noticeable_share(error), "Solve with more cells.")
    return answer


def quantile_cuts(states: Array, weights: Array) -> list[SwitchingFunction]:
    """Return functions that switch at some quantiles of each variable."""
    edges = (weighted_quantiles(values, weights, _CUT_LEVELS) for values in states.T)
    return [partial(bin_of, np.asarray(along), column) for column, along in enumerate(edges)]


def confirm_on_plane(function: UserFunction, terms: Array, coarse: Rule) -> None:
    """Warn unless a `coarse` rule confirms the sum of the `terms` that a fine one gave for a function."""
    states, weights = coarse
    # At a jump both rules may be off alike. Only a gap far below the density's error rules that out.
    allowed = NEGLIGIBLE_SHARE * float(np.abs(terms).sum())
    advice = "If it branches, write it as text, such as 'X*(X > Y)', whose jumps are located."
    _compare(
        f"The expectation of {function}", float(weights @ function(states)), terms.sum(), allowed, advice
    )


def median_height(heights: Array, weights: Array) -> float:
    """Return the density at which half of the mass lies higher, atoms aside; 1 if there are only atoms."""
    spread = heights > 0
    return float(weighted_quantiles(heights[spread], weights[spread], 0.5)) if spread.any() else 1.0


def require_no_atoms(measure: Piecewise, error: float) -> None:
    """Refuse the entropy of a measure with more than `error` in cells that have no width along some axis."""
    spread = np.zeros(measure.masses.shape, bool)
    spread[np.ix_(*(axis.widths > 0 for axis in measure.axes))] = True
    mass = measure.masses[~spread].sum()
    if mass > error:
        raise InputError(
            f"A probability of {mass:.3g} lies in atoms or on a line, so there is no differential entropy. "
            "Leave it out with given(condition), or take a marginal."
        )


def _compare(quantity: str, coarse: float, fine: float, allowed: float, advice: str) -> None:
    if not abs(fine - coarse) <= allowed:
        warn(f"{quantity} may be far off: two quadrature rules give {coarse:.6g} and {fine:.6g}. {advice}")


def _rule(
    measure: Piecewise, values: Callable[[Array, Array, Array], Array], tolerance: float, quantity: str
) -> Sampled:
    """A rule in u = cell + s, for a function of the cell, of s and of the series there."""
    cells = len(measure.axes[0])

    def sample(u: Array) -> tuple[Array, Array]:
        cell, s = _cell_and_place(u, cells)
        series = (measure.coefficients[cell] * legendre(s, measure.modes)).sum(axis=1)
        return values(cell, s, series), series

    panels_per_cell = -(-_FEWEST_PANELS // cells)
    rule = adaptive_rule(sample, np.arange(cells * panels_per_cell + 1) / panels_per_cell, tolerance)
    if not rule.settled and np.isfinite(rule.values).all():
        refuse_unsettled(quantity)
    return rule


def _cell_and_place(u: Array, cells: int) -> tuple[Array, Array]:
    cell = np.minimum(u.astype(int), cells - 1)
    return cell, u - cell
