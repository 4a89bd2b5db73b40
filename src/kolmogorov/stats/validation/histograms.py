"""A distribution and its samples, counted on the same cells. Where the cells lie depends on the distribution alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array, distinct_rows
from kolmogorov.results.density import Density
from kolmogorov.results.distribution import Distribution

# The quantiles at which a continuous distribution is cut: 256 equal parts, and ever thinner ones in each tail.
_TAILS = np.geomspace(1e-8, 1 / 256, 24)[:-1]
_LEVELS = np.r_[_TAILS, np.arange(1, 256) / 256, 1 - _TAILS[::-1]]
# A joint histogram has about so many cells, with one thin cell in each tail of each variable.
_JOINT_CELLS = 4096
_MOST_CELLS_ON_A_SIDE = 32
_JOINT_TAIL = 1e-3
# A value that was saved in single precision still counts as lying on an atom.
_ON_ATOM = 2e-7
# An end state of a count is an atom if it has this mass, and this many times that of its neighbour.
_LEAST_ATOM = 1e-3
_ATOM_OVER_NEIGHBOUR = 2


@dataclass(frozen=True)
class Histogram:
    """The ordered cells of one variable, with their exact `masses` and the `counts` of the runs in them.

    Attributes
    ----------
    lows, highs, values
        The ends of each cell, which are equal for a count or an atom, and a value that stands for it.
    atoms
        Which cells hold a lump of mass apart from the rest, such as the runs that have died out.
    draws
        The samples.
    mean
        The exact mean.
    whole
        Whether the variable is a count.
    unfinished
        Whether the last cell holds the runs that never arrived.
    """

    name: str
    lows: Array
    highs: Array
    values: Array
    masses: Array
    counts: Array
    atoms: Array
    draws: Array
    mean: float
    whole: bool = False
    unfinished: bool = False

    def span(self, first: int, last: int) -> str:
        """Return the cells from `first` to `last` as a condition; empty if they are all."""
        final = len(self.values) - 1
        if self.unfinished and first == final:
            return "no arrival"
        digits = ".15g" if self.whole else ".5g"
        low = format(self.lows[first], digits)
        high = format(self.highs[last], digits)
        if self.lows[first] == self.highs[last]:
            return f"{self.name} = {low}"
        if first == 0:
            return "" if last == final else f"{self.name} <= {high}"
        or_equal = "=" if self.whole else ""
        if last == final:
            return f"{self.name} >{or_equal} {low}"
        return f"{low} <{or_equal} {self.name} <= {high}"


@dataclass(frozen=True)
class JointHistogram:
    """Joint cells: `ranks` (m × d) gives the place of each among the cells of the `marginals`."""

    marginals: list[Histogram]
    ranks: Array
    masses: Array
    counts: Array

    def box(self, cells: Array | Sequence[int]) -> str:
        """Return the least box around some cells as a condition."""
        ranks = self.ranks[cells].T
        spans = [each.span(own.min(), own.max()) for each, own in zip(self.marginals, ranks, strict=True)]
        return ", ".join(filter(None, spans)) or "any state"


class _Binned(NamedTuple):
    histogram: Histogram
    edges: Array
    cell_of_draw: Array


def alone(histogram: Histogram) -> JointHistogram:
    """Return the histogram of one variable as a joint one."""
    ranks = np.arange(len(histogram.values))[:, None]
    return JointHistogram([histogram], ranks, histogram.masses, histogram.counts)


def of_counts(exact: Distribution, draws: Array) -> JointHistogram:
    """Return a cell for each state of a distribution of counts, and for any other among the runs × d `draws`."""
    states, index = distinct_rows(np.concatenate([exact.states, draws]).astype(np.int64))
    listed = len(exact.states)
    masses = np.bincount(index[:listed], np.maximum(exact.probabilities, 0), len(states))
    masses = masses / masses.sum()
    counts = np.bincount(index[listed:], minlength=len(states))
    marginals = []
    ranks = []
    for name, column, drawn in zip(exact.variables, states.T, draws.T, strict=True):
        values, rank = np.unique(column.astype(float), return_inverse=True)
        own_masses = np.bincount(rank, masses)
        marginal = Histogram(
            name=name,
            lows=values,
            highs=values,
            values=values,
            masses=own_masses,
            counts=np.bincount(rank, counts).astype(np.int64),
            atoms=_heavy_ends(own_masses),
            draws=drawn,
            mean=own_masses @ values,
            whole=True,
        )
        marginals.append(marginal)
        ranks.append(rank)
    return JointHistogram(marginals, np.column_stack(ranks), masses, counts)


def of_density(exact: Distribution, draws: Array) -> Histogram:
    """Return cells between the quantiles of a continuous distribution of one variable."""
    return _binned(exact, draws, _LEVELS).histogram


def of_joint_density(exact: Distribution, draws: Array) -> JointHistogram:
    """Return a product grid of quantiles for a continuous distribution of several variables."""
    side = int(min(_MOST_CELLS_ON_A_SIDE, _JOINT_CELLS ** (1 / len(exact.variables))))
    levels = np.r_[_JOINT_TAIL, np.arange(1, side) / side, 1 - _JOINT_TAIL]
    columns = zip(exact.variables, draws.T, strict=True)
    binned = [_binned(exact.marginal(name), column, levels) for name, column in columns]
    masses = np.maximum(exact._binned([np.r_[-np.inf, each.edges, np.inf] for each in binned]), 0)
    cells = np.ravel_multi_index([each.cell_of_draw for each in binned], masses.shape)
    return JointHistogram(
        marginals=[each.histogram for each in binned],
        ranks=np.indices(masses.shape).reshape(masses.ndim, -1).T,
        masses=masses.ravel() / masses.sum(),
        counts=np.bincount(cells, minlength=masses.size),
    )


def between(name: str, edges: Array, cdf: Array, cell_of_draw: Array, draws: Array, mean: float) -> Histogram:
    """Return the cells (edges[k - 1], edges[k]], and one beyond each end, given the `cdf` at the edges."""
    masses = np.diff(np.r_[0.0, np.maximum.accumulate(np.clip(cdf, 0, 1)), 1.0])
    return Histogram(
        name=name,
        lows=np.r_[-np.inf, edges],
        highs=np.r_[edges, np.inf],
        values=np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]],
        masses=masses,
        counts=np.bincount(cell_of_draw, minlength=len(masses)),
        atoms=np.zeros(len(masses), bool),
        draws=draws,
        mean=mean,
    )


def _heavy_ends(masses: Array) -> Array:
    """Which cells are end states that hold far more than their neighbours."""
    heavy = np.zeros(len(masses), bool)
    held = np.flatnonzero(masses)
    if len(held) > 2:
        for end, neighbour in (held[0], held[1]), (held[-1], held[-2]):
            heavy[end] = masses[end] > max(_LEAST_ATOM, _ATOM_OVER_NEIGHBOUR * masses[neighbour])
    return heavy


def _binned(exact: Distribution, draws: Array, levels: Array) -> _Binned:
    mean, variance = (moment.item() for moment in exact._mean_and_cov())
    if not variance > 0:
        atoms = np.array([mean])
    elif isinstance(exact, Density):
        places, masses = exact.atoms
        atoms = places[masses > 0]
    else:
        atoms = np.empty(0)
    # Each atom gets a thin cell of its own, in which no quantile may lie.
    below_atoms = np.nextafter(atoms - _ON_ATOM * np.abs(atoms), -np.inf)
    above_atoms = atoms + _ON_ATOM * np.abs(atoms)
    quantiles = np.asarray(exact.ppf(levels), float)
    on_atom = ((quantiles[:, None] > below_atoms) & (quantiles[:, None] <= above_atoms)).any(axis=1)
    edges = np.unique(np.r_[quantiles[~on_atom & np.isfinite(quantiles)], below_atoms, above_atoms])
    cell_of_draw = np.searchsorted(edges, draws)
    histogram = between(exact.variables[0], edges, exact.cdf(edges), cell_of_draw, draws, mean)
    cell_of_atom = np.searchsorted(edges, above_atoms)
    for array in (histogram.lows, histogram.highs, histogram.values):
        array[cell_of_atom] = atoms
    histogram.atoms[cell_of_atom] = True
    return _Binned(histogram, edges, cell_of_draw)
