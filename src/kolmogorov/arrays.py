"""Names for the array types used in annotations."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
"""A SciPy sparse array. SciPy ships no annotations."""

EPS = float(np.finfo(float).eps)

_A = TypeVar("_A", bound=Array)


def frozen(array: _A) -> _A:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def row_order(rows: Array) -> Array:
    """Return the permutation that sorts the rows of an n × d array, first column first."""
    keys = _packed(rows)
    return np.lexsort(rows.T[::-1]) if keys is None else np.argsort(keys, kind="stable")


def merge_rows(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Return the distinct rows, sorted, and the total weight of each."""
    distinct, index = distinct_rows(rows)
    return distinct, np.bincount(index, weights, len(distinct))


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the distinct rows, sorted, and the place of every row among them."""
    order = row_order(rows)
    rows = rows[order]
    first = np.ones(len(rows), bool)
    first[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    index = np.empty(len(rows), np.int64)
    index[order] = np.cumsum(first) - 1
    return rows[first], index


def _packed(rows: Array) -> Array | None:
    """One integer a row that sorts as the row does, where that fits in 64 bits."""
    if rows.dtype.kind != "i" or not len(rows):
        return None
    keys, volume = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        low = int(column.min())
        width = int(column.max()) - low + 1
        volume *= width
        if volume >= 2**63:
            return None
        keys *= width
        keys += column - low
    return keys
