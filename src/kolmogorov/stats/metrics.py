"""The three distances between two laws whose variables are the same, and in the same order."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array, merge_rows
from kolmogorov.errors import SolverError
from kolmogorov.quadrature import normal
from kolmogorov.results.approximations import Point
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import Gaussian
from kolmogorov.stats.grid_checks import halved, has_narrow_ridge, warn_if_unsure
from kolmogorov.stats.transport import grid_cost, scattered_cost

_TRANSPORT_CELLS = 4096
_TRANSPORT_POINTS = 800
_NORMAL_CELLS = 300_000
# How well the rules for a normal distribution integrate a constant.
_NORMAL_RULE_ERROR = 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Empirical(Distribution):
    """The law that gives each of `runs` draws the same weight. `real` draws are no counts even where whole."""

    runs: int
    real: bool


def total_variation(a: Distribution, b: Distribution) -> float:
    """Return sup |P(A) − Q(A)|, over sets made of the cells that both laws can resolve."""
    if len(a.variables) > 1 and not (_on_lattice(a) and _on_lattice(b)):
        free = _free_variables(a, b)
        a, b = (a, b) if free == a.variables else (a.marginal(*free), b.marginal(*free))
    if _on_lattice(a) or _on_lattice(b):
        gap = _lattice_gap(a, b) if _on_lattice(a) else _lattice_gap(b, a)
    elif isinstance(a, Gaussian) and isinstance(b, Gaussian):
        gap = _normal_gap(a, b)
    elif isinstance(a, Point) or isinstance(b, Point):
        edges = [
            np.array([-np.inf, x - 1e-9 * abs(x) - 1e-300, x + 1e-9 * abs(x), np.inf]) for x in _spot(a, b)
        ]
        _require_cells(edges, math.inf, "total variation")
        gap = float(np.abs(_masses(a, edges) - _masses(b, edges)).sum())
    else:
        gap = _binned_gap(a, b)
    return float(np.clip(gap / 2, 0.0, 1.0))


def kolmogorov(a: Distribution, b: Distribution) -> float:
    """Return the largest gap between the joint distribution functions."""
    size, smooth = len(a.variables), a._continuous or b._continuous
    count = {1: 8000, 2: 250}.get(size, 24)
    edges = all_edges = [_cuts(_margin(a, name), _margin(b, name), count) for name in a.variables]
    if size == 2 and (smooth or math.prod(map(len, edges)) > 1e7):
        edges = [_thinned(e, 540 if smooth else 3000) for e in edges]
    _require_cells(edges, _NORMAL_CELLS if smooth and size > 1 else math.inf, "Kolmogorov")
    masses = [_masses(law, edges) for law in (a, b)]
    surplus = masses[0] - masses[1]
    found = _largest_gap(surplus)
    if _sampled(a, b):
        return found

    doubt = sum(_passed_over(law, all_edges, edges) for law in (a, b) if not law._continuous)
    if a._continuous and b._continuous:
        doubt += found - _largest_gap(halved(surplus))
    warn_if_unsure("Kolmogorov", found, doubt, a.error + b.error, _any_ridge((a, b), masses))
    return found


def _largest_gap(surplus: Array) -> float:
    """The largest difference of two distribution functions, from that of their masses on a grid."""
    for axis in range(surplus.ndim):
        surplus = np.cumsum(surplus, axis)
    return float(min(np.abs(surplus).max(), 1.0))


def _passed_over(law: Distribution, all_edges: list[Array], edges: list[Array]) -> float:
    """How far the distribution function of counts can rise inside a cell, where the grid lacks some edges."""
    rise = 0.0
    for name, wanted, kept in zip(law.variables, all_edges, edges, strict=True):
        if len(kept) < len(wanted):
            rise += float(_margin(law, name)._binned([kept]).max())
    return rise


def _sampled(a: Distribution, b: Distribution) -> bool:
    """Whether sampling noise is part of the distance. The grid is then coarse on purpose, or finer than it."""
    return isinstance(a, Empirical) or isinstance(b, Empirical)


def _any_ridge(laws: tuple[Distribution, Distribution], masses: list[Array]) -> bool:
    """Whether the grid is too coarse for both of two densities. One that it resolves cannot hide in a cell."""
    return all(law._continuous and has_narrow_ridge(own) for law, own in zip(laws, masses, strict=True))


def wasserstein(a: Distribution, b: Distribution) -> float:
    """Return the least mean of Σ |X_i − Y_i| over all couplings."""
    margins = [(_margin(a, name), _margin(b, name)) for name in a.variables]
    for law in a, b:
        # A tail moves this distance as much as it moves the mean, which warns of that.
        law.mean()
    own = sum(_area_between(*pair) for pair in margins)
    if len(margins) == 1 or len(a.states) == 1 or len(b.states) == 1:
        return float(own)
    if not (a._continuous or b._continuous):
        masses = np.r_[a.probabilities / a.probabilities.sum(), -b.probabilities / b.probabilities.sum()]
        points, surplus = merge_rows(np.r_[a.states, b.states].astype(float), masses)
        seen = np.abs(surplus) > 1e-14
        if seen.sum() <= _TRANSPORT_POINTS:
            return scattered_cost(surplus[seen], points[seen]) if seen.any() else 0.0
    grids = [_transport_cells(*pair, len(margins)) for pair in margins]
    edges = [np.r_[-np.inf, (nodes[1:] + nodes[:-1]) / 2, np.inf] for nodes in grids]
    _require_cells(edges, 5 * _TRANSPORT_CELLS, "Wasserstein")
    masses = [_masses(law, edges) for law in (a, b)]
    surplus = masses[0] / masses[0].sum() - masses[1] / masses[1].sum()
    pairing = _pairing_cost(surplus, grids)
    found = float(own + pairing)

    at_every_state = all(
        not law._continuous and np.isin(law.ppf([1e-7, *np.linspace(0.01, 0.99, 99)]), nodes).all()
        for pair, nodes in zip(margins, grids, strict=True)
        for law in pair
    )
    if not at_every_state and not _sampled(a, b):
        coarse = _pairing_cost(halved(surplus), [nodes[::2] for nodes in grids])
        error = (a.error + b.error) * sum(np.ptp(nodes) for nodes in grids)
        doubt = abs(pairing - coarse)
        if _any_ridge((a, b), masses):
            # The grid cannot see mass move within a cell.
            doubt = max(doubt, *(np.diff(nodes).max(initial=0.0) / 2 for nodes in grids))
        warn_if_unsure("Wasserstein", found, doubt, error)
    return found


def _pairing_cost(surplus: Array, grids: list[Array]) -> float:
    """What transport costs beyond the sum over the marginals. Most of a grid's error cancels in it."""
    on_grid = 0.0
    for axis, nodes in enumerate(grids):
        crossing = np.cumsum(np.moveaxis(surplus, axis, 0).reshape(len(nodes), -1).sum(axis=1))
        on_grid += np.abs(crossing[:-1]) @ np.diff(nodes)
    return max(grid_cost(surplus, grids) - on_grid, 0.0)


def _on_lattice(law: Distribution) -> bool:
    real = law._continuous or isinstance(law, Point) or (isinstance(law, Empirical) and law.real)
    return not real and bool((law.states % 1 == 0).all())


def _margin(law: Distribution, name: str) -> Distribution:
    return law if len(law.variables) == 1 else law.marginal(name)


def _spot(a: Distribution, b: Distribution) -> Array:
    return np.asarray((a if isinstance(a, Point) else b).states[0])


def _masses(law: Distribution, edges: list[Array]) -> Array:
    return np.diff(law.cdf(edges[0])) if len(edges) == 1 and law._continuous else law._binned(edges)


def _binned_gap(a: Distribution, b: Distribution) -> float:
    edges = _common_cells(a, b)
    _require_cells(edges, math.inf, "total variation")
    masses = [_masses(law, edges) for law in (a, b)]
    surplus = masses[0] - masses[1]
    gap = float(np.abs(surplus).sum())
    if not _sampled(a, b):
        doubt = gap - float(np.abs(halved(surplus)).sum())
        warn_if_unsure("total variation", gap / 2, doubt / 2, a.error + b.error, _any_ridge((a, b), masses))
    return gap


def _free_variables(a: Distribution, b: Distribution) -> tuple[str, ...]:
    """The variables without those that the same conserved totals determine in both laws."""
    first, first_cov = a._mean_and_cov()
    second, second_cov = b._mean_and_cov()
    pooled = first_cov + second_cov + np.outer(first - second, first - second)
    rest, free = pooled.copy(), []
    for k, name in enumerate(a.variables):
        if rest[k, k] > 1e-10 * pooled[k, k] + 1e-20 * first[k] ** 2:
            free.append(name)
            rest -= np.outer(rest[k], rest[k]) / rest[k, k]
    return tuple(free) or a.variables[:1]


def _lattice_gap(counts: Distribution, other: Distribution) -> float:
    """The L1 distance once the other law is rounded to the lattice of the first."""
    states, masses = counts.states.astype(np.int64), counts.probabilities
    if _on_lattice(other):
        rows = np.r_[states, other.states.astype(np.int64)]
        return float(np.abs(merge_rows(rows, np.r_[masses, -other.probabilities])[1]).sum())
    held = states[masses > 0]
    steps = np.array([max(np.gcd.reduce(c - c[0]), 1) if len(np.unique(c)) > 3 else 1 for c in held.T])
    if isinstance(other, Gaussian):
        seen = masses > 1e-12 / len(masses)
        states, masses = states[seen], masses[seen]
        rounded = other._boxes(states - steps / 2, states + steps / 2)
    elif other._continuous:
        low, places = states.min(axis=0), (states - states.min(axis=0)) // steps
        edges = [x + h * (np.arange(n + 2) - 0.5) for x, h, n in zip(low, steps, places.max(0), strict=True)]
        _require_cells(edges, math.inf, "total variation")
        rounded = _masses(other, edges)[tuple(places.T)] * ((states - held[0]) % steps == 0).all(axis=1)
    else:
        nearest = held[0] + steps * np.ceil((other.states - held[0]) / steps - 0.5)
        return float(np.abs(merge_rows(np.r_[states, nearest], np.r_[masses, -other.probabilities])[1]).sum())
    return float(np.abs(masses - rounded).sum() + max(1 - rounded.sum(), 0.0))


def _normal_gap(a: Gaussian, b: Gaussian) -> float:
    """2 (P(A) − Q(A)), for the set A on which the first density is the higher."""
    size, ranks = len(a.variables), (a._root.shape[1], b._root.shape[1])
    if min(ranks) < size:
        return 0.0 if ranks == (0, 0) and np.allclose(a.centre, b.centre, rtol=1e-9, atol=0) else 2.0
    # In these coordinates the first law is standard, and the second has independent components.
    turn, spreads, _ = np.linalg.svd(np.linalg.solve(a._root, b._root))
    shift = turn.T @ np.linalg.solve(a._root, b.centre - a.centre)

    def higher(z: Array) -> Array:
        return np.asarray((((z - shift) / spreads) ** 2 - z**2).sum(axis=-1) + 2 * np.log(spreads).sum() > 0)

    def lower(z: Array) -> Array:
        return ~higher(shift + spreads * z)

    # Each law is asked for the overlap, the smaller density, so that a narrow law is not missed.
    def outside_overlap(fine: bool) -> float:
        overlap = 0.0
        for own_higher in (higher, lower):
            points, weights = normal.piecewise_rule(size, [normal.SwitchingFunction(own_higher)], fine)
            overlap += weights @ ~own_higher(points)
        return float(1 - overlap)

    found = outside_overlap(fine=True)
    doubt = abs(found - outside_overlap(fine=False))
    warn_if_unsure("total variation", found, doubt, a.error + b.error + _NORMAL_RULE_ERROR)
    return 2 * found


def _common_cells(a: Distribution, b: Distribution) -> list[Array]:
    """Fine cells for two densities. Samples can fill only about 2·runs^(1/3) cells, of equal probability."""
    size, runs = len(a.variables), [law.runs for law in (a, b) if isinstance(law, Empirical)]
    if not runs:
        return [_cuts(_margin(a, name), _margin(b, name), 8000 if size == 1 else 250) for name in a.variables]
    count = max(round((2 * min(runs) ** (1 / 3)) ** (1 / size)), 2)
    guides = [law for law in (a, b) if law._continuous] or [a, b]
    edges = []
    for name in a.variables:
        margins = [_margin(law, name) for law in guides]
        levels = np.arange(1, count) / count
        inner = np.sort(np.concatenate([law.ppf(levels) for law in margins]))[:: len(margins)]
        atoms = np.concatenate([_atoms(law, 1 / count) for law in margins])
        edges.append(np.unique(np.r_[-np.inf, inner, atoms, np.nextafter(atoms, -np.inf), np.inf]))
    return edges


def _atoms(law: Distribution, least: float = 0.0) -> Array:
    """Where a law of one variable has point masses; of those in a list of states, the ones above `least`."""
    if isinstance(law, Gaussian):
        return law.centre[: int(not law.var())]
    if law._continuous:
        return np.asarray(law.atoms[0], float)  # type: ignore[attr-defined]
    return law.states[law.probabilities > least, 0].astype(float)


def _cuts(a: Distribution, b: Distribution, count: int) -> Array:
    """Edges from -inf to inf: at both laws' atoms, and at `count` quantiles of each density."""
    densities = [law for law in (a, b) if law._continuous]
    atoms = np.r_[_atoms(a, 1e-16), _atoms(b, 1e-16)]
    if not densities:
        return np.asarray(np.unique(np.r_[-np.inf, atoms, np.inf]))
    scores = np.sinh(np.linspace(-2, 2, count * len(densities)))
    levels = special.ndtr(scores * (7 if count > 1000 else 4.5) / scores[-1])
    # Two densities that are alike have their quantiles in close pairs. One of each pair makes even cells.
    quantiles = np.sort(np.concatenate([law.ppf(levels) for law in densities]))[:: len(densities)]
    return np.asarray(np.unique(np.r_[-np.inf, atoms, np.nextafter(atoms, -np.inf), quantiles, np.inf]))


def _thinned(edges: Array, most: int) -> Array:
    """At most that many of the edges. The two on either side of an atom stay together where there is room."""
    pairs = np.flatnonzero(np.nextafter(edges[:-1], np.inf) == edges[1:])
    kept = np.r_[pairs, pairs + 1] if 2 * len(pairs) < most - 20 else np.zeros(0, int)
    return np.asarray(
        edges[np.union1d(kept, np.linspace(0, len(edges) - 1, most - len(kept)).round().astype(int))]
    )


def _area_between(a: Distribution, b: Distribution) -> float:
    """∫ |F − G| for two laws of one variable."""
    cuts = _cuts(a, b, 8000)
    cuts = cuts[np.isfinite(cuts)]
    nodes, weights = legendre.leggauss(3 if a._continuous or b._continuous else 1)
    x = cuts[:-1, None] + np.diff(cuts)[:, None] * (1 + nodes) / 2
    # Missing mass is shared out, or it would count once for every unit of a long tail.
    first, second = (law.cdf(x.ravel()) / law.cdf(np.inf) for law in (a, b))
    return float(np.diff(cuts) @ np.abs(first - second).reshape(x.shape) @ weights / 2)


def _transport_cells(a: Distribution, b: Distribution, size: int) -> Array:
    """The places along one variable that mass is moved between."""
    ends = np.concatenate([law.ppf([1e-7, 1 - 1e-7]) for law in (a, b)])
    if not (a._continuous or b._continuous):
        values = np.union1d(_atoms(a), _atoms(b))
        values = values[(values >= ends.min()) & (values <= ends.max())]
        if len(values) ** 2 <= 2 * _TRANSPORT_CELLS or size > 2:
            return np.asarray(values)
    ends = np.concatenate([law.ppf([1e-4, 1 - 1e-4]) for law in (a, b)])
    low, high, count = ends.min(), ends.max(), 64 if size == 2 else 20
    if _on_lattice(a) or _on_lattice(b):
        return np.arange(float(np.floor(low)), float(high + 1), math.ceil((high - low + 1) / count))
    return np.unique(np.linspace(low, high, count))


def _require_cells(edges: list[Array], most: float, kind: str) -> None:
    cells = math.prod(float(len(e) - 1) for e in edges)
    mend = "Compare marginal laws of fewer variables."
    if cells > most:
        raise SolverError(f"The {kind} distance in {len(edges)} variables needs {cells:.3g} cells. {mend}")
    limits.require_memory(40.0 * cells, f"The {kind} distance in {len(edges)} variables", mend)
