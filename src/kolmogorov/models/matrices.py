"""Chains that a matrix gives: a generator in continuous time, or a transition matrix in discrete time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np
from scipy import sparse

from kolmogorov._util.arguments import choice
from kolmogorov._util.arrays import Array, Sparse
from kolmogorov.errors import InputError, ModelError, quote
from kolmogorov.models.aliases import InitialValue, MatrixLike, MatrixStart
from kolmogorov.models.base import Start
from kolmogorov.models.chain import Chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.jump_process import Transitions

# How far a sum that a user computed may be from its exact value, as a share of the sizes of its terms.
_ROUNDING = 1e-12


class _Kind(NamedTuple):
    """A kind of matrix, with what its rows or columns sum to, and what a message says of its signs."""

    name: str
    total: float
    least_diagonal: float
    signs: str


_GENERATOR = _Kind("generator", 0.0, -np.inf, "all entries finite, and those off the diagonal")
# A chance of staying that was computed as 1 − Σ may come out just below 0.
_TRANSITION_MATRIX = _Kind("transition matrix", 1.0, -_ROUNDING, "every entry")


class _GivenByMatrix(CountModel):
    """What the two kinds share. Only the entries off the diagonal are kept, since they determine the rest."""

    _kind: ClassVar[_Kind]
    _off_diagonal: Sparse

    @classmethod
    def of_moves(cls, moves: Sparse, initial: InitialValue) -> Self:
        """Return the chain whose `moves()` are these."""
        model = object.__new__(cls)
        if isinstance(model, Chain):
            # It has the attributes of any chain, with no events and no resets.
            Chain.__init__(model, [], initial={"X": 0})
        model._declare({"X": initial}, None, None, "")
        model._set(_off_diagonal=moves, stoichiometry=None)
        model._set_limits({"X": moves.shape[0] - 1})
        model._check_initial()
        return model

    @classmethod
    def read(cls, matrix: MatrixLike, initial: MatrixStart, sums: str | None) -> Self:
        """Check the arguments of `from_matrix`, and return their chain."""
        moves = _read_matrix(matrix, cls._kind, sums)
        if isinstance(initial, Mapping):
            initial = initial.get("X", initial)
        if isinstance(initial, list | tuple | np.ndarray) and np.ndim(initial) > 0:
            return cls.of_moves(moves, 0)._started(_read_probabilities(initial, moves.shape[0]))
        return cls.of_moves(moves, cast(InitialValue, initial))

    def moves(self) -> Sparse:
        """Return the matrix without its diagonal, as CSC [to, from]."""
        return self._off_diagonal.copy()

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        return Transitions.of_columns(self._off_diagonal[:, states[:, 0]])

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> Self:
        return self.of_moves(self._off_diagonal, initial["X"])

    def _rule_lines(self) -> list[str]:
        return [f"a matrix on {self._off_diagonal.shape[0]:,} states, with {self._off_diagonal.nnz:,} moves"]


class MatrixChain(_GivenByMatrix, Chain):
    """A continuous-time chain given by its generator.

    To users it is a `Chain`. But it has no events and its `stoichiometry` is None, so code that needs a table of
    events asks `event_chain` for one.
    """

    _kind = _GENERATOR


class MatrixDiscreteChain(_GivenByMatrix, DiscreteChain):
    """A discrete-time chain given by its transition matrix."""

    _kind = _TRANSITION_MATRIX


def _read_matrix(matrix: MatrixLike, kind: _Kind, sums: str | None) -> Sparse:
    """A user's matrix without its diagonal, as CSC [to, from]."""
    entries = _square_matrix(matrix)
    if entries is None:
        raise ModelError(f"The matrix is {quote(matrix)}. A {kind.name} is a square array of real numbers.")
    entries.sum_duplicates()
    listed = entries.tocoo()
    off = listed.row != listed.col
    faulty = ~np.isfinite(listed.data) | (listed.data < np.where(off, 0.0, kind.least_diagonal))
    if faulty.any():
        k = faulty.argmax()
        raise ModelError(
            f"The matrix is no {kind.name}: its entry [{listed.row[k]}, {listed.col[k]}] is {listed.data[k]:g}. "
            f"Make {kind.signs} 0 or more."
        )
    moves = sparse.csc_array((listed.data[off], (listed.row[off], listed.col[off])), shape=entries.shape)
    moves.eliminate_zeros()
    return moves if _orientation(entries, kind, sums) == "columns" else moves.T.tocsc()


def _square_matrix(matrix: MatrixLike) -> Sparse | None:
    """A square array of real numbers as CSC, or None for anything else."""
    try:
        given: Sparse = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if given.dtype.kind == "c" or given.ndim != 2 or not 0 < given.shape[0] == given.shape[1]:
            return None
        return sparse.csc_array(given.astype(float))
    except (TypeError, ValueError):
        return None


def _orientation(entries: Sparse, kind: _Kind, sums: str | None) -> str:
    """Whether the `"rows"` or the `"columns"` have the right sums."""
    axes = {"rows": 1, "columns": 0}
    if sums is not None:
        axes = {choice(sums, "sums", axes): axes[sums]}
    misfits = {}
    for name, axis in axes.items():
        found = entries.sum(axis=axis)
        wrong = np.flatnonzero(np.abs(found - kind.total) > _ROUNDING * abs(entries).sum(axis=axis))
        if wrong.size:
            misfits[name] = f"{name.removesuffix('s')} {wrong[0]} sums to {found[wrong[0]]:.15g}"
    fitting = [name for name in axes if name not in misfits]
    if not fitting:
        raise ModelError(
            f"The matrix is no {kind.name}: {' and '.join(misfits.values())}. "
            f"Set the diagonal so that all the {' or all the '.join(axes)} sum to {kind.total:g}."
        )
    if len(fitting) == 2 and (entries != entries.T).nnz:
        raise InputError(
            f"Both the rows and the columns of the matrix sum to {kind.total:g}, and the two readings differ. Say "
            "sums='rows' if entry [i, j] leads from i to j, or sums='columns' if it leads from j to i."
        )
    return fitting[0]


def _read_probabilities(initial: object, size: int) -> Start:
    try:
        probabilities = np.array(initial, float)
    except (TypeError, ValueError):
        probabilities = np.empty(0)
    error = abs(probabilities.sum() - 1)
    if probabilities.shape != (size,) or not (probabilities >= 0).all() or error > _ROUNDING:
        raise ModelError(
            f"initial is {quote(initial)}. Give a state's index, or {size} probabilities that sum to 1."
        )
    return Start(np.arange(size)[:, None], probabilities, error)


# What `Chain.from_matrix` and `DiscreteChain.from_matrix` call.
read_generator = MatrixChain.read
read_transition_matrix = MatrixDiscreteChain.read
