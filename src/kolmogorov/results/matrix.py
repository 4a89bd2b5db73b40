"""A matrix with its states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kolmogorov._util.arrays import Array, Sparse, frozen
from kolmogorov.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Matrix(Result):
    """Entry [i, j] of `matrix`, a SciPy sparse array, leads from `states[j]` to `states[i]`.

    `states` is n × d and sorted. `error` bounds the L1 error of a column beyond the rounding of its entries.
    """

    matrix: Sparse
    states: Array
    error: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(states=frozen(self.states))

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw where the entries are, and return the axes."""
        from kolmogorov.plotting.axes import axes, finish, known_options, styled

        ax = axes(ax)
        with known_options(style):
            ax.spy(self.matrix, **styled(ax, style, markersize=max(0.3, min(6, 200 / len(self.states)))))
        return finish(ax, "from state", "to state")

    def __repr__(self) -> str:
        return f"Matrix ({self.method}) on {len(self.states):,} states, with {self.matrix.nnz:,} entries"
