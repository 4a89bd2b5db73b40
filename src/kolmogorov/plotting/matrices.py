"""The picture of a sparse matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kolmogorov._util.arrays import Sparse
from kolmogorov.plotting.axes import Style, axes, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points: the marks of a row share this width, within limits that keep them visible and apart.
_ROW_WIDTH = 200
_SMALLEST_MARK = 0.3
_LARGEST_MARK = 6


def sparsity(ax: Axes | None, matrix: Sparse, style: Style) -> Axes:
    """Draw a mark for each entry."""
    ax = axes(ax)
    size = min(max(_ROW_WIDTH / matrix.shape[0], _SMALLEST_MARK), _LARGEST_MARK)
    ax.spy(matrix, **styled(ax, style, markersize=size))
    return finish(ax, "from state", "to state")
