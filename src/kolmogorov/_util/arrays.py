"""The types of arrays, and the sorting and merging of rows of states."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""An array whose type of element varies, as states do: counts for a chain and reals for a diffusion."""
FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any
"""A SciPy sparse array. SciPy ships no annotations."""

EPS = float(np.finfo(float).eps)

# Ranking by a table costs a pass over the whole box, and sorting several passes over the rows. The table is used
# if the box has fewer places than this for each row.
_PLACES_PER_ROW = 8

_A = TypeVar("_A", bound=Array)


def frozen(array: _A) -> _A:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def distinct_values(values: Array) -> Array:
    """Return the distinct values, sorted. It has less to set up than `np.unique`."""
    values = np.sort(values)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def distinct_times(times: Array) -> tuple[Array, Array]:
    """Return the distinct times, sorted, and the place of every time among them."""
    if (times[1:] > times[:-1]).all():
        return times, np.arange(len(times))
    return np.unique(times, return_inverse=True)


def row_order(rows: Array, distinct: bool = False) -> Array:
    """Return the permutation that sorts the rows of an n × d array, first column first.

    Rows that are known to be `distinct`, and fill much of their box, are ranked without sorting.
    """
    # The low bits of a key are kept for the number of its row.
    bits = len(rows).bit_length()
    keys = _packed(rows, 2 ** (63 - bits))
    if keys is None:
        return np.lexsort(rows.T[::-1])
    if distinct:
        box = int(keys.max()) + 1
        if box < _PLACES_PER_ROW * len(rows):
            row_at = np.full(box, -1, np.int32)
            row_at[keys] = np.arange(len(rows), dtype=np.int32)
            return row_at[row_at >= 0]
    # Sorting values is several times faster than argsort, so each key carries its row's number.
    keys <<= bits
    keys |= np.arange(len(rows))
    keys.sort()
    keys &= 2**bits - 1
    return keys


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


def _packed(rows: Array, room: int) -> Array | None:
    """One integer a row that sorts as the row does, where fewer than `room` values will do."""
    if rows.dtype.kind != "i" or not len(rows):
        return None
    keys = np.zeros(len(rows), np.int64)
    volume = 1
    for column in rows.T:
        low = int(column.min())
        width = int(column.max()) - low + 1
        volume *= width
        if volume >= room:
            return None
        keys *= width
        keys += column
        keys -= low
    return keys
