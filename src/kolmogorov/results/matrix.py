"""A generator or a transition matrix, with its states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.plotting.axes import known_options
from kolmogorov.plotting.matrices import sparsity
from kolmogorov.results.base import Result
from kolmogorov.results.columns import Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy import sparse


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Matrix(Result):
    """The matrix of a model's rates or transition probabilities, from `generator` or `transition_matrix`.

    Attributes
    ----------
    matrix : scipy.sparse.sparray
        Shape (n, n). Entry [i, j] leads from `states[j]` to `states[i]`, so the master equation is
        dp/dt = `matrix @ p` for a generator.
    states : ndarray
        Shape (n, d): the states, sorted.
    error : float
        A bound on the L1 error of a column, beyond the rounding of its entries.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> rates = kg.generator(kg.Chain(["X -> ; 3*X"], initial={"X": 2}))
    >>> print(rates.states.ravel())
    [0 1 2]
    >>> print(rates.matrix[1, 2])
    6.0
    """

    matrix: sparse.csc_array | sparse.csr_array
    states: Array
    error: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(states=frozen(self.states))

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw a mark for each entry that is not zero.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        **style
            Options for Matplotlib, such as `color=` and `markersize=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        with known_options(style):
            return sparsity(ax, self.matrix, style)

    def __repr__(self) -> str:
        return f"Matrix ({self.method}) on {len(self.states):,} states, with {self.matrix.nnz:,} entries"

    def _columns(self) -> Columns:
        entries = self.matrix.tocoo()
        return {"to": entries.row, "from": entries.col, "value": entries.data}
