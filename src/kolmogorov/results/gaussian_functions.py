"""The expectation of a Python function under a normal distribution, X = centre + R z for a standard normal z."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.quadrature import normal
from kolmogorov.quadrature.adaptive import adaptive_rule
from kolmogorov.results.gaussian_integrals import NEGLIGIBLE_MASS, rule_tolerance
from kolmogorov.results.user_function import RULE_TOLERANCE, UserFunction, refuse_unsettled

# A line is followed for as many standard deviations as its density stays within the range of floats.
_LINE_EDGES = np.linspace(-37, 37, 3701)
# What lies within this many standard deviations of the end of the line must not count.
_RIM = 0.5


def expectation(function: UserFunction, centre: Array, covariance: Array, columns: list[int]) -> float:
    """Return the expectation of a function that depends only on the variables in `columns`."""
    used = normal.root_of(covariance[np.ix_(columns, columns)])
    rank = used.shape[1]
    root = np.zeros((len(centre), rank))
    root[columns] = used
    if rank == 1:
        return _on_line(function, centre, root)

    def terms(fine: bool) -> Array:
        points, weights = normal.smooth_rule(rank, fine) if rank else normal.axis_rule(0)
        states = centre + points @ root.T
        return _terms(function, states, function(states), weights)

    coarse = terms(fine=False).sum()
    fine = terms(fine=True)
    if not abs(fine.sum() - coarse) <= rule_tolerance(rank, switched=False) * np.abs(fine).sum():
        raise SolverError(
            f"The expectation of {function} does not settle: two rules give {coarse:.8g} and {fine.sum():.8g}. "
            "If the function branches, write it as text, such as 'X*(X > Y)', whose jumps are located."
        )
    return float(fine.sum())


def _on_line(function: UserFunction, centre: Array, root: Array) -> float:
    def sample(z: Array) -> tuple[Array, Array]:
        return function(centre + z[:, None] * root.T), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    z, values, weights, _, settled = adaptive_rule(sample, _LINE_EDGES, RULE_TOLERANCE)
    terms = _terms(function, centre + z[:, None] * root.T, values, weights)
    # A function that outgrows the bell is cut off by the end of the line, or by its own overflow.
    defined = z[np.isfinite(values)]
    rim = (z < defined.min() + _RIM) | (z > defined.max() - _RIM)
    if not settled or np.abs(terms[rim]).sum() > rule_tolerance(1, switched=False) * np.abs(terms).sum():
        refuse_unsettled(f"The expectation of {function}")
    return float(terms.sum())


def _terms(function: UserFunction, states: Array, values: Array, weights: Array) -> Array:
    """The terms of the sum. A function such as log(X) may be undefined on a negligible mass."""
    finite = np.isfinite(values)
    if weights[~finite].sum() > NEGLIGIBLE_MASS:
        likeliest = np.argsort(-weights)
        advice = (
            "A normal distribution spreads over the whole line: guard the function, for example with max."
        )
        function.require_finite(states[likeliest], values[likeliest], advice)
    return np.asarray(np.where(finite, values, 0.0) * weights)
