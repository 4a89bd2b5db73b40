"""Chains given by a matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import sparse

from kolmogorov._util.arguments import choice
from kolmogorov._util.arrays import Array, Sparse
from kolmogorov.errors import InputError, ModelError, quote
from kolmogorov.models.base import Start
from kolmogorov.models.chain import Chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.jump_process import Transitions, transitions_of


class _GivenByMatrix(CountModel):
    _moves: Sparse
    _total: float

    @classmethod
    def read(cls, matrix: Any, initial: Any, sums: str | None) -> Self:
        """Check a user's matrix and start."""
        moves = _off_diagonal(matrix, cls._total, sums)
        initial = initial.get("X", initial) if isinstance(initial, Mapping) else initial
        if not isinstance(initial, list | tuple | np.ndarray) or np.ndim(initial) == 0:
            return cls.of_moves(moves, initial)
        return cls.of_moves(moves, 0)._started(_initial_vector(initial, moves.shape[0]))

    @classmethod
    def of_moves(cls, moves: Sparse, initial: Any) -> Self:
        """Return the chain whose `moves()` are these."""
        model = object.__new__(cls)
        if issubclass(cls, Chain):
            Chain.__init__(model, [], initial={"X": 0})
        model._declare({"X": initial}, None, None, "")
        model._set(_moves=moves, stoichiometry=None)
        model._set_limits({"X": moves.shape[0] - 1})
        model._check_initial()
        return model

    def moves(self) -> Sparse:
        """Return the matrix without its diagonal, as CSC [to, from]."""
        return self._moves.copy()

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        return transitions_of(self._moves[:, states[:, 0]])

    def _rebuilt(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> Self:
        return self.of_moves(self._moves, initial["X"])

    def _rules(self) -> list[str]:
        kind = "DiscreteChain" if self._total else "Chain"
        return [kind, f"a matrix on {self._moves.shape[0]:,} states, with {self._moves.nnz:,} moves"]


class MatrixChain(_GivenByMatrix, Chain):
    """A continuous-time chain given by its generator. It has no events."""

    _total = 0.0


class MatrixDiscreteChain(_GivenByMatrix, DiscreteChain):
    """A discrete-time chain given by its transition matrix."""

    _total = 1.0


def _off_diagonal(matrix: Any, total: float, sums: str | None) -> Sparse:
    kind = "transition matrix" if total else "generator"
    try:
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if given.dtype.kind == "c" or given.ndim != 2 or not 0 < given.shape[0] == given.shape[1]:
            raise ValueError
        entries = sparse.csc_array(given.astype(float))
    except (TypeError, ValueError):
        raise ModelError(
            f"The matrix is {quote(matrix)}. A {kind} is a square array of real numbers."
        ) from None
    entries.sum_duplicates()
    listed = entries.tocoo()
    off = listed.row != listed.col
    for k in np.flatnonzero(
        ~np.isfinite(listed.data) | ((listed.data < 0) & (off | (listed.data < -1e-12) * bool(total)))
    )[:1]:
        raise ModelError(
            f"The matrix is no {kind}: its entry [{listed.row[k]}, {listed.col[k]}] is {listed.data[k]:g}. "
            f"Make {'every entry' if total else 'all entries finite, and those off the diagonal'} 0 or more."
        )
    moves = sparse.csc_array((listed.data[off], (listed.row[off], listed.col[off])), shape=entries.shape)
    moves.eliminate_zeros()
    return moves if _orientation(entries, total, sums, kind) == "columns" else moves.T.tocsc()


def _orientation(entries: Sparse, total: float, sums: str | None, kind: str) -> str:
    axes = {"rows": 1, "columns": 0}
    if sums is not None:
        axes = {choice(sums, "sums", axes): axes[sums]}
    misfits = {}
    for name, axis in axes.items():
        found = entries.sum(axis=axis)
        wrong = np.flatnonzero(np.abs(found - total) > 1e-12 * abs(entries).sum(axis=axis))
        if wrong.size:
            misfits[name] = f"{name[:-1]} {wrong[0]} sums to {found[wrong[0]]:.15g}"
    fitting = [name for name in axes if name not in misfits]
    if not fitting:
        raise ModelError(
            f"The matrix is no {kind}: {' and '.join(misfits.values())}. "
            f"Set the diagonal so that all the {' or all the '.join(axes)} sum to {total:g}."
        )
    if len(fitting) == 2 and (entries != entries.T).nnz:
        raise InputError(
            f"Both the rows and the columns of the matrix sum to {total:g}, and the two readings differ. Say "
            "sums='rows' if entry [i, j] leads from i to j, or sums='columns' if it leads from j to i."
        )
    return fitting[0]


def _initial_vector(initial: Any, size: int) -> Start:
    try:
        weights = np.array(initial, float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != (size,) or not (weights >= 0).all() or abs(weights.sum() - 1) > 1e-12:
        raise ModelError(
            f"initial is {quote(initial)}. Give a state's index, or {size} probabilities that sum to 1."
        )
    return Start(np.arange(size)[:, None], weights, abs(weights.sum() - 1))
