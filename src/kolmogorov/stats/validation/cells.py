"""A law and its samples, counted on the same cells. Where the cells lie depends on the law alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array, distinct_rows
from kolmogorov.results.distribution import Distribution

_TAILS = np.geomspace(1e-8, 1 / 256, 24)[:-1]
LEVELS = np.r_[_TAILS, np.arange(1, 256) / 256, 1 - _TAILS[::-1]]
"""The quantiles at which a continuous law is cut."""

# A value that was saved in single precision still counts as lying on an atom.
_ON_ATOM = 2e-7
_JOINT_CELLS = 4096
_PICTURE_BINS = 70
_WIDEST_COUNTS = 130


@dataclass(frozen=True)
class Ladder:
    """The ordered cells of one variable.

    Attributes
    ----------
    lows, highs, values
        The ends of each cell, which are equal for a count or an atom, and a value that stands for it.
    atoms
        Which cells hold a lump of mass apart from the rest, such as the runs that have died out.
    draws
        The samples.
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
        low, high = (f"{x:.15g}" if self.whole else f"{x:.5g}" for x in (self.lows[first], self.highs[last]))
        open_below, open_above = first == 0, last == len(self.values) - 1
        if self.unfinished and first == len(self.values) - 1:
            return "no arrival"
        if self.lows[first] == self.highs[last]:
            return f"{self.name} = {low}"
        if open_below:
            return "" if open_above else f"{self.name} <= {high}"
        if open_above:
            return f"{self.name} {'>=' if self.whole else '>'} {low}"
        return f"{low} {'<=' if self.whole else '<'} {self.name} <= {high}"

    def picture(self) -> dict[str, Array]:
        """Return the `bins`, `observed` and `expected` of a `Comparison`: about equal bins, and the atoms."""
        below, runs = np.cumsum(self.masses), self.counts.sum()
        apart = self.atoms.copy()
        if self.whole:
            # A count stays in the histogram unless it would dwarf the others.
            apart &= (self.masses > 3 * self.masses[~apart].max(initial=0)) & (
                self.masses[~apart].sum() > 0.01
            )
        lumps = apart & ((self.counts > 0) | (self.masses * runs > 0.01))
        thin = 1e-3 * self.masses[~apart].sum() * min(1.0, 1e3 / runs)
        free = ~apart & np.isfinite(self.lows) & np.isfinite(self.highs)
        shown = free & (below > thin) & (below - self.masses < 1 - thin)
        if shown.any():
            # Runs beyond the bulk are drawn too, unless they are so far out that the bulk would vanish.
            low, high = self.values[shown][[0, -1]]
            near = np.abs(self.values - (low + high) / 2) <= 0.8 * (high - low) + 2 * self.whole
            shown |= free & near & (self.counts > 0)
        rows = [
            (x, x, c, m)
            for x, c, m in zip(self.values[lumps], self.counts[lumps], self.masses[lumps], strict=True)
        ]
        if shown.any():
            inside = np.arange(shown.argmax(), len(shown) - shown[::-1].argmax())
            inside = inside[~apart[inside]]
            lows, top = self.lows[inside] - self.whole / 2, self.highs[inside[-1]] + self.whole / 2
            width = (top - lows[0]) / min(_PICTURE_BINS, 2 * runs**0.5)
            if self.whole:
                width = 1.0 if top - lows[0] <= min(_WIDEST_COUNTS, 3 * runs**0.5) else np.ceil(width)
            firsts = np.unique((lows - lows[0]) // width, return_index=True)[1]
            sums = (np.add.reduceat(array[inside], firsts) for array in (self.counts, self.masses))
            rows += zip(lows[firsts], np.r_[lows[firsts[1:]], top], *sums, strict=True)
        table = np.array(rows, float).reshape(-1, 4)
        return {"bins": table[:, :2], "observed": table[:, 2], "expected": runs * table[:, 3]}


@dataclass(frozen=True)
class Grid:
    """Joint cells: `ranks` (m × d) gives the place of each on the `ladders`."""

    ladders: list[Ladder]
    ranks: Array
    masses: Array
    counts: Array

    def box(self, cells: Any) -> str:
        """Return the least box around some cells as a condition."""
        ranks = self.ranks[cells].reshape(-1, len(self.ladders))
        spans = [
            ladder.span(line.min(), line.max()) for ladder, line in zip(self.ladders, ranks.T, strict=True)
        ]
        return ", ".join(filter(None, spans)) or "any state"


def alone(ladder: Ladder) -> Grid:
    """Return one variable's cells as a grid."""
    return Grid([ladder], np.arange(len(ladder.values))[:, None], ladder.masses, ladder.counts)


def of_counts(law: Distribution, draws: Array) -> Grid:
    """Return the states of a law of counts, and any others among the runs × d `draws`."""
    states, index = distinct_rows(np.concatenate([law.states, draws]).astype(np.int64))
    masses = np.bincount(index[: len(law.states)], np.maximum(law.probabilities, 0), len(states))
    masses = masses / masses.sum()
    counts = np.bincount(index[len(law.states) :], minlength=len(states))
    ladders, ranks = [], []
    for name, column, drawn in zip(law.variables, states.T, draws.T, strict=True):
        values, rank = np.unique(column.astype(float), return_inverse=True)
        own, seen = np.bincount(rank, masses), np.bincount(rank, counts).astype(np.int64)
        ladders.append(
            Ladder(name, values, values, values, own, seen, _lumps(own), drawn, own @ values, True)
        )
        ranks.append(rank)
    return Grid(ladders, np.column_stack(ranks), masses, counts)


def _lumps(masses: Array) -> Array:
    """The end states that hold far more than their neighbours."""
    lumps, held = np.zeros(len(masses), bool), np.flatnonzero(masses)
    for end, neighbour in (held[:2], held[:-3:-1]) if len(held) > 2 else ():
        lumps[end] = masses[end] > max(1e-3, 2 * masses[neighbour])
    return lumps


def of_density(law: Any, draws: Array, levels: Array = LEVELS) -> tuple[Ladder, Array, Array]:
    """Return the cells of a continuous law of one variable, their edges, and the cell of each draw."""
    places = law.atoms[0][law.atoms[1] > 0] if hasattr(law, "atoms") else np.empty(0)
    mean, variance = (moment.item() for moment in law._mean_and_cov())
    if not variance > 0:
        places = np.array([mean])
    starts, stops = (
        np.nextafter(places - _ON_ATOM * np.abs(places), -np.inf),
        places + _ON_ATOM * np.abs(places),
    )
    cuts = np.asarray(law.ppf(levels), float)
    covered = ((cuts[:, None] > starts) & (cuts[:, None] <= stops)).any(axis=1)
    edges = np.unique(np.r_[cuts[~covered & np.isfinite(cuts)], starts, stops])
    cells = np.searchsorted(edges, draws)
    ladder = between(law.variables[0], edges, law.cdf(edges), cells, draws, mean)
    for array in (ladder.lows, ladder.highs, ladder.values):
        array[np.searchsorted(edges, stops)] = places
    ladder.atoms[np.searchsorted(edges, stops)] = True
    return ladder, edges, cells


def between(name: str, edges: Array, below: Array, cells: Array, draws: Array, mean: float) -> Ladder:
    """Return the cells (edges[k - 1], edges[k]], given the mass at or `below` each edge."""
    masses = np.diff(np.r_[0.0, np.maximum.accumulate(np.clip(below, 0, 1)), 1.0])
    values = np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]
    counts, atoms = np.bincount(cells, minlength=len(masses)), np.zeros(len(masses), bool)
    return Ladder(
        name, np.r_[-np.inf, edges], np.r_[edges, np.inf], values, masses, counts, atoms, draws, mean
    )


def of_joint_density(law: Any, draws: Array) -> Grid:
    """Return a product grid of quantiles for a continuous law of several variables."""
    side = int(min(32, _JOINT_CELLS ** (1 / len(law.variables))))
    levels = np.r_[1e-3, np.arange(1, side) / side, 1 - 1e-3]
    margins = [
        of_density(law.marginal(name), column, levels)
        for name, column in zip(law.variables, draws.T, strict=True)
    ]
    ladders, edges, cells = zip(*margins, strict=True)
    masses = np.maximum(law._binned([np.r_[-np.inf, inner, np.inf] for inner in edges]), 0)
    counts = np.bincount(np.ravel_multi_index(cells, masses.shape), minlength=masses.size)
    ranks = np.indices(masses.shape).reshape(masses.ndim, -1).T
    return Grid(list(ladders), ranks, masses.ravel() / masses.sum(), counts)
