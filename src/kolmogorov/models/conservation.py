"""Conserved totals: the weighted sums of the variables that no event changes, such as S + I + R.

Let the rows of the k × d matrix `changes` span all the ways in which the state can move: the stoichiometry of a
chain, or samples of the drift and the noise of a diffusion. A total w·x is conserved if changes @ w = 0. If the
matrix has rank r, then r of the variables are independent, and every move of the state is

    Δx = link @ Δx[independent]

with the d × r link matrix of structural analysis. Each of the other d − r variables gives one conserved total.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array

# Whole changes are eliminated modulo this prime, whose square fits in 64 bits. There is no rounding, so a change by
# 1 counts beside a burst of any size. The rank is too low only if the prime divides all the largest minors.
_PRIME = 2_147_483_629
# A column of sampled changes depends on those before it if less than this share of its length is left once they are
# projected out. A smaller share would take the rounding of the samples for a direction.
_DEPENDENT = 1e-10
# An entry of the scaled link matrix below this is what least squares left of a zero.
_ROUNDED_ZERO = 1e-13


class Conservation:
    """The conserved totals of k × d `changes`.

    Variables are taken as independent in the given `order` of the columns, by default from the first.

    Attributes
    ----------
    independent
        The columns of the independent variables, in the order in which they were taken.
    """

    def __init__(self, changes: Array, order: Sequence[int] | Array | None = None) -> None:
        self._size = changes.shape[1]
        self._changes = changes[changes.any(axis=1)]
        self._whole = changes.dtype.kind == "i" or _are_whole(changes)
        columns = range(self._size) if order is None else order
        if self._whole:
            self.independent = _pivots_of_whole(self._changes, columns)
        else:
            self.independent = _pivots_of_sampled(self._scaled()[0], columns)

    @property
    def rank(self) -> int:
        """The number of independent variables, r."""
        return len(self.independent)

    @property
    def dependent(self) -> list[int]:
        """The columns of the variables that totals fix, in ascending order."""
        return sorted(set(range(self._size)) - set(self.independent))

    @cached_property
    def link(self) -> Array:
        """d × r: how each variable moves with the independent ones, taken in ascending order of their columns."""
        if not self.independent:
            return np.zeros((self._size, 0))
        columns = sorted(self.independent)
        rows, units = self._scaled()
        scaled = np.linalg.lstsq(rows[:, columns], rows)[0].T
        scaled = np.where(np.abs(scaled) < _ROUNDED_ZERO, 0.0, scaled)
        link = scaled * units[:, None] / units[columns]
        link[columns] = np.eye(self.rank)
        return np.asarray(link)

    @property
    def totals(self) -> Array:
        """(d − r) × d: the weights of the conserved totals. Each has weight 1 on its own dependent variable."""
        weights = np.eye(self._size)[self.dependent]
        weights[:, sorted(self.independent)] -= self.link[self.dependent]
        return weights

    @property
    def basis(self) -> Array:
        """d × r: orthonormal columns that span the changes."""
        return np.asarray(np.linalg.qr(self.link)[0])

    def _scaled(self) -> tuple[Array, Array]:
        """The changes with a largest entry of 1 in each row and column, and the unit that each column got."""
        # Counts share a unit, so one large burst must not set that of its columns.
        rows = _unit_rows(self._changes) if self._whole else self._changes
        units = np.abs(rows).max(axis=0, initial=0.0)
        return _unit_rows(rows / np.where(units > 0, units, 1.0)), units


def _unit_rows(rows: Array) -> Array:
    return np.asarray(rows / np.abs(rows).max(axis=1, keepdims=True, initial=0))


def _are_whole(changes: Array) -> bool:
    return bool(((changes == np.rint(changes)) & (np.abs(changes) <= limits.COUNT)).all())


def _pivots_of_whole(changes: Array, order: Sequence[int] | Array) -> list[int]:
    """Gaussian elimination of the columns in the given order. Return those that add a direction."""
    rows = changes.astype(np.int64) % _PRIME
    chosen = []
    for column in order:
        moved = np.flatnonzero(rows[:, column])
        if moved.size:
            chosen.append(int(column))
            pivot = rows[moved[0]]
            # This clears the pivot's own row too.
            rows[moved] = (rows[moved] * pivot[column] - np.outer(rows[moved, column], pivot)) % _PRIME
    return chosen


def _pivots_of_sampled(rows: Array, order: Sequence[int] | Array) -> list[int]:
    """Gram–Schmidt on the columns in the given order. Return those that add a direction."""
    # R has the same angles between its columns as the matrix, and at most d rows.
    remainder = np.asarray(np.linalg.qr(rows, mode="r"))
    chosen = []
    for column in order:
        length = np.linalg.norm(remainder[:, column])
        if length > _DEPENDENT * np.linalg.norm(rows[:, column]):
            chosen.append(int(column))
            remainder = (
                remainder - np.outer(remainder[:, column], remainder[:, column] @ remainder) / length**2
            )
    return chosen


def has_bounding_total(changes: Array) -> bool:
    """Tell whether some total with a positive weight on every variable never grows, as S + I in an epidemic."""
    from scipy.optimize import linprog

    events, variables = changes.shape
    found = linprog(np.zeros(variables), A_ub=changes, b_ub=np.zeros(events), bounds=(1, None))
    return bool(found.status == 0)


def fills_lattice(changes: Array) -> bool:
    """Tell whether the changes plainly conserve no total and no parity. False proves nothing.

    They do not if the variables can be freed in turn, each by an event that moves it by 1 and otherwise moves only
    variables that are free already.
    """
    tied = np.ones(changes.shape[1], bool)
    for _ in range(len(tied)):
        frees_one = np.abs(changes[:, tied]).sum(axis=1) == 1
        tied &= ~changes[frees_one].any(axis=0)
    return not tied.any()
