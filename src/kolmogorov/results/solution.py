"""Laws at several times."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov.arguments import choice, number
from kolmogorov.arrays import Array, frozen
from kolmogorov.errors import InputError
from kolmogorov.results.base import Result
from kolmogorov.results.distribution import Distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 6


class Deferred(Sequence[Distribution]):
    """Laws that are put in order only when they are first asked for. The makers must pickle."""

    def __init__(self, makers: Sequence[Callable[[], Distribution]]) -> None:
        self._items: list[Any] = list(makers)

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        item = self._items[index]
        if not isinstance(item, Distribution):
            item = self._items[index] = item()
        return item


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """The law at each of `times`, in the order asked. `solution[k]` and `solution.at(t)` give one.

    `error` holds the L1 error at each time, and `error_kind` is `"bound"` if all of them are proved.
    """

    times: Array
    laws: Sequence[Distribution]
    error: Array
    error_kind: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(times=frozen(self.times), error=frozen(self.error))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self.laws[0].variables

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Distribution]:
        return iter(self.laws)

    def __getitem__(self, index: int) -> Distribution:
        if not isinstance(index, int | np.integer | slice):
            raise InputError(f"solution[k] takes a position, not {index!r}. For a time, use solution.at(t).")
        return self.laws[index]

    def at(self, time: float) -> Distribution:
        """The law at one of `times`."""
        return self.laws[position(self.times, time)]

    def mean(self, expression: str | None = None) -> Array:
        """E[expression] at each time."""
        return np.array([law.mean(expression) for law in self])

    def var(self, expression: str | None = None) -> Array:
        """The variance at each time."""
        return np.array([law.var(expression) for law in self])

    def std(self, expression: str | None = None) -> Array:
        """The standard deviation at each time."""
        return np.sqrt(self.var(expression))

    def probability(self, condition: str) -> Array:
        """P(condition) at each time."""
        return np.array([law.probability(condition) for law in self])

    def plot(
        self, ax: Axes | None = None, *, variables: Any = None, kind: str = "auto", **style: Any
    ) -> Axes:
        """Draw the laws, and return the axes.

        `kind="laws"` draws one variable at each time, `"heatmap"` one variable over time, and `"joint"` two
        variables at the last time. `"auto"` picks by the number of times and of `variables`.
        """
        from kolmogorov.plotting import laws as pictures

        kind = choice(kind, "kind of plot", ("auto", "laws", "heatmap", "joint"))
        times = np.unique(self.times)
        names = (variables,) if isinstance(variables, str) else variables
        if kind == "auto":
            pair = len(times) == 1 < len(self.variables) if names is None else len(names) > 1
            kind = "joint" if pair else "laws" if len(times) <= _MOST_CURVES else "heatmap"
        if kind == "joint":
            ax = self.at(times[-1]).plot(ax, variables=names, **style)
            ax.set_title(f"t = {times[-1]:g}")
            return ax
        margins = [self.at(time)._picked(names, 1) for time in times]
        if kind == "heatmap":
            return self._heatmap(ax, times, margins, **style)
        ax, label = pictures.axes(ax), style.pop("label", None)
        for time, law in zip(times, margins, strict=True):
            text = f"t = {time:g}"
            law.plot(
                ax, label=text if label is None else label if len(times) == 1 else f"{label}, {text}", **style
            )
        return ax

    def _heatmap(self, ax: Axes | None, times: Array, margins: list[Distribution], **style: Any) -> Axes:
        from kolmogorov.plotting import laws as pictures

        counts = margins[0].states.dtype.kind == "i"
        ends = np.array([law.ppf([1e-4, 1 - 1e-4]) for law in margins])
        edges = pictures.bin_edges(ends.min(), ends.max(), counts)
        below = np.array([law.cdf(np.r_[np.nextafter(edges[0], -np.inf), edges[1:]]) for law in margins])
        heights = np.diff(below, axis=1) / np.diff(edges)
        quantity = "probability" if counts else "density"
        return pictures.heatmap(ax, times, edges, heights, margins[0].variables[0], quantity, **style)

    def __repr__(self) -> str:
        names = self.variables[:4]
        lines = [
            f"Solution for {', '.join(self.variables)} at {len(self)} time{'s' * (len(self) > 1)}: "
            f"error {self.error.max():.1e} ({self.error_kind}), by {self.method}",
            "".join(
                f"{cell:>14}" for cell in ["time", *(f"{s} {n}" for n in names for s in ("mean", "std"))]
            ),
        ]
        for k in range(len(self)) if len(self) <= 8 else (0, 1, 2, None, -2, -1):
            if k is None:
                lines.append(f"{'...':>14}")
                continue
            cells = [self.times[k], *(f(name) for name in names for f in (self[k].mean, self[k].std))]
            lines.append("".join(f"{cell:>14.6g}" for cell in cells))
        return "\n".join(lines)


def position(times: Array, time: float) -> int:
    """Return the place of a time among `times`, allowing for rounding."""
    gaps = np.abs(times - number(time, "The time"))
    nearest = int(gaps.argmin())
    if gaps[nearest] > 1e-12 * abs(time):
        raise InputError(
            f"There is no result at t={time:g}; the nearest is at {times[nearest]:g}. Include it in times."
        )
    return nearest
