"""Cells on which two distributions of the same variables can be compared, and their masses there."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.results.approximations import Point
from kolmogorov.results.density import Density
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.stats.grid_checks import has_narrow_ridge

QUANTILES_ON_A_LINE = 8000
QUANTILES_IN_A_PLANE = 250
"""How many quantiles of each density cut each axis."""

# The quantiles reach so many standard deviations of a normal score: less far where there are few.
_REACH_ON_A_LINE = 7
_REACH = 4.5
# They are spaced as sinh on this range, and so are closest in the middle.
_SPACING_RANGE = 2
_LEAST_ATOM = 1e-16
# Thinning keeps the edges of atoms only if that leaves so many others.
_FEWEST_OTHER_EDGES = 20
# Both masses, their difference, and two work arrays.
_BYTES_PER_CELL = 40.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Empirical(Distribution):
    """The distribution that gives each of `runs` draws the same weight. `real` draws are no counts, even if whole."""

    runs: int
    real: bool


def is_sampled(a: Distribution, b: Distribution) -> bool:
    """Tell whether sampling noise is part of a distance. Its grid is then coarse on purpose, or finer than that."""
    return isinstance(a, Empirical) or isinstance(b, Empirical)


def on_lattice(distribution: Distribution) -> bool:
    """Tell whether a distribution is of counts."""
    if distribution._continuous or isinstance(distribution, Point):
        return False
    if isinstance(distribution, Empirical) and distribution.real:
        return False
    return bool((distribution.states % 1 == 0).all())


def marginal(distribution: Distribution, name: str) -> Distribution:
    """Return the distribution of one variable."""
    return distribution if len(distribution.variables) == 1 else distribution.marginal(name)


def marginal_pairs(a: Distribution, b: Distribution) -> list[tuple[Distribution, Distribution]]:
    """Return both distributions of each variable."""
    return [(marginal(a, name), marginal(b, name)) for name in a.variables]


def masses_in(distribution: Distribution, edges: list[Array]) -> Array:
    """Return the mass in each cell of the product grid with these edges."""
    if len(edges) == 1 and distribution._continuous:
        return np.asarray(np.diff(distribution.cdf(edges[0])))
    return np.asarray(distribution._binned(edges))


def both_have_ridges(a: Distribution, b: Distribution, masses_of_a: Array, masses_of_b: Array) -> bool:
    """Tell whether a grid is too coarse for both of two densities. One that it resolves cannot hide in a cell."""
    return a._continuous and has_narrow_ridge(masses_of_a) and b._continuous and has_narrow_ridge(masses_of_b)


def atoms_of(distribution: Distribution, least: float = 0.0) -> Array:
    """Return where a distribution of one variable has point masses; in a list of states, those above `least`."""
    if isinstance(distribution, Gaussian):
        return np.empty(0) if distribution.var() else distribution.centre
    if isinstance(distribution, Density):
        return np.asarray(distribution.atoms[0], float)
    return distribution.states[distribution.probabilities > least, 0].astype(float)


def quantile_edges(a: Distribution, b: Distribution, count: int) -> Array:
    """Return edges from -inf to inf, for one variable: at the atoms, and at `count` quantiles of each density."""
    densities = [each for each in (a, b) if each._continuous]
    atoms = np.r_[atoms_of(a, _LEAST_ATOM), atoms_of(b, _LEAST_ATOM)]
    if not densities:
        return np.asarray(np.unique(np.r_[-np.inf, atoms, np.inf]))
    scores = np.sinh(np.linspace(-_SPACING_RANGE, _SPACING_RANGE, count * len(densities)))
    reach = _REACH_ON_A_LINE if count == QUANTILES_ON_A_LINE else _REACH
    return _edges_at(densities, special.ndtr(scores * reach / scores[-1]), atoms)


def binning_edges(a: Distribution, b: Distribution) -> list[Array]:
    """Return fine cells for two densities. Samples can fill only about 2·runs^(1/3) cells, of equal probability."""
    size = len(a.variables)
    runs = [each.runs for each in (a, b) if isinstance(each, Empirical)]
    if not runs:
        count = QUANTILES_ON_A_LINE if size == 1 else QUANTILES_IN_A_PLANE
        return [quantile_edges(*pair, count) for pair in marginal_pairs(a, b)]
    count = max(round((2 * min(runs) ** (1 / 3)) ** (1 / size)), 2)
    guides = [each for each in (a, b) if each._continuous] or [a, b]
    edges = []
    for name in a.variables:
        marginals = [marginal(guide, name) for guide in guides]
        atoms = np.concatenate([atoms_of(each, 1 / count) for each in marginals])
        edges.append(_edges_at(marginals, np.arange(1, count) / count, atoms))
    return edges


def _edges_at(distributions: list[Distribution], levels: Array, atoms: Array) -> Array:
    """Edges at the quantiles, and on both sides of each atom."""
    quantiles = np.sort(np.concatenate([each.ppf(levels) for each in distributions]))
    # Two distributions that are alike have their quantiles in close pairs. One of each pair makes even cells.
    quantiles = quantiles[:: len(distributions)]
    return np.asarray(np.unique(np.r_[-np.inf, atoms, np.nextafter(atoms, -np.inf), quantiles, np.inf]))


def thinned(edges: Array, most: int) -> Array:
    """Return at most that many of the edges. The two on either side of an atom stay together where there is room."""
    below_atoms = np.flatnonzero(np.nextafter(edges[:-1], np.inf) == edges[1:])
    kept = np.r_[below_atoms, below_atoms + 1]
    if len(kept) >= most - _FEWEST_OTHER_EDGES:
        kept = np.zeros(0, int)
    evenly = np.linspace(0, len(edges) - 1, most - len(kept)).round().astype(int)
    return np.asarray(edges[np.union1d(kept, evenly)])


def require_cells(edges: list[Array], kind: str, most: float = math.inf) -> None:
    """Refuse a grid that has more than `most` cells, or that does not fit in memory."""
    cells = math.prod(float(len(axis) - 1) for axis in edges)
    what = f"The {kind} distance in {len(edges)} variables"
    advice = "Compare marginal distributions of fewer variables."
    if cells > most:
        raise SolverError(f"{what} needs {cells:.3g} cells. {advice}")
    limits.require_memory(_BYTES_PER_CELL * cells, what, advice)
