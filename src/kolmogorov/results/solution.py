"""Laws at several times."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from kolmogorov._util.arguments import choice, number
from kolmogorov._util.arrays import Array, frozen
from kolmogorov._util.upward import upward
from kolmogorov.errors import InputError
from kolmogorov.plotting import distributions as pictures
from kolmogorov.plotting import phase, series
from kolmogorov.plotting.axes import axes, known_options
from kolmogorov.results.arguments import picked
from kolmogorov.results.base import Result
from kolmogorov.results.distribution import Distribution, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import TypeVar

    # With the default, a bare `Solution` is a `Solution[Distribution]`. Python's own TypeVar takes one from 3.13 on.
    DistributionT = TypeVar("DistributionT", bound=Distribution, covariant=True, default=Distribution)
else:
    from typing import TypeVar

    DistributionT = TypeVar("DistributionT", bound=Distribution, covariant=True)

_MOST_CURVES = 6
_Laws = Sequence[Distribution]
_Names = tuple[str, ...] | None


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
class Solution(Result, Generic[DistributionT]):
    """The law at each of `times`, in the order asked. `solution[k]` and `solution.at(t)` give one.

    `error` holds the L1 error at each time, and `error_kind` is `"bound"` if all of them are proved.
    """

    times: Array
    laws: Sequence[DistributionT]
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

    def __iter__(self) -> Iterator[DistributionT]:
        return iter(self.laws)

    def __getitem__(self, index: int) -> DistributionT:
        if not isinstance(index, int | np.integer | slice):
            raise InputError(f"solution[k] takes a position, not {index!r}. For a time, use solution.at(t).")
        return self.laws[index]

    def at(self, time: float) -> DistributionT:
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

    def cov(self) -> Array:
        """The covariance matrix at each time: times × d × d."""
        return np.array([law.cov() for law in self])

    def plot(
        self, ax: Axes | None = None, *, variables: Any = None, kind: str = "auto", **style: Any
    ) -> Axes:
        """Draw the laws, and return the axes. `style` goes to Matplotlib: `label=`, `color=` and so on.

        ===========  ==========================================================================
        `kind`       Shows
        ===========  ==========================================================================
        "laws"       the law of one variable at each time
        "heatmap"    the law of one variable over time
        "bands"      its mean, with 50% and 95% bands; `fill=False` draws only the outer rim
        "mean"       the mean of each of `variables` over time
        "joint"      two variables at the last time
        "phase"      the orbit of the means of two variables; `nullclines=True` adds the ODE's
        ===========  ==========================================================================

        `"auto"` picks by the number of times and of `variables`.
        """
        drawings: dict[str, Callable[..., Axes]] = {
            "laws": self._draw_laws,
            "heatmap": self._draw_heatmap,
            "bands": self._draw_bands,
            "mean": self._draw_means,
            "joint": self._draw_joint,
            "phase": self._draw_phase,
        }
        kind = choice(kind, "kind of plot", ("auto", *drawings))
        times, first = np.unique(self.times, return_index=True)
        names = None if variables is None else picked(variables)
        if names is not None:
            self[0]._columns(names)
        kind = self._usual_plot(len(times), names) if kind == "auto" else kind
        with known_options(style):
            return drawings[kind](ax, times, [self[k] for k in first], names, **style)

    def _usual_plot(self, times: int, names: _Names) -> str:
        pair = times == 1 < len(self.variables) if names is None else len(names) > 1
        return "joint" if pair else "laws" if times <= _MOST_CURVES else "heatmap"

    def _draw_laws(self, ax: Axes | None, times: Array, laws: _Laws, names: _Names, **style: Any) -> Axes:
        margins = [law._picked(names, 1) for law in laws]
        ax, label = axes(ax), style.pop("label", None)
        for time, law in zip(times, margins, strict=True):
            text = f"t = {time:g}"
            text = text if label is None else label if len(times) == 1 else f"{label}, {text}"
            law.plot(ax, label=text, **style)
        return ax

    def _draw_joint(self, ax: Axes | None, times: Array, laws: _Laws, names: _Names, **style: Any) -> Axes:
        ax = laws[-1].plot(ax, variables=self._pair(names, "joint"), **style)
        ax.set_title(f"t = {times[-1]:g}")
        return ax

    def _draw_bands(self, ax: Axes | None, times: Array, laws: _Laws, names: _Names, **style: Any) -> Axes:
        margins = [law._picked(names, 1) for law in laws]
        means = np.array([law.mean() for law in margins])
        quantiles = np.array([law.ppf(series.BAND_QUANTILES) for law in margins])
        return series.bands(ax, times, means, quantiles, margins[0].variables[0], **style)

    def _draw_means(self, ax: Axes | None, times: Array, laws: _Laws, names: _Names, **style: Any) -> Axes:
        names = names or self.variables[:_MOST_CURVES]
        ax, label = axes(ax), style.pop("label", None)
        for name in names:
            text = label if len(names) == 1 else name if label is None else f"{label}, {name}"
            means = np.array([law.mean(name) for law in laws])
            series.curve(ax, times, means, ("time", ", ".join(names)), label=text, **style)
        return ax

    def _draw_phase(
        self, ax: Axes | None, _: Array, laws: _Laws, names: _Names, nullclines: bool = False, **style: Any
    ) -> Axes:
        names = self._pair(names, "phase")
        field = upward("plane_field")(self.model, names) if nullclines else None
        x, y = (np.array([law.mean(name) for law in laws]) for name in names)
        ax = series.curve(ax, x, y, names, **({"marker": "o", "markevery": [0], "markersize": 5} | style))
        return ax if field is None else phase.nullclines(ax, field[0], field[1], names)

    def _pair(self, names: _Names, kind: str) -> tuple[str, ...]:
        names = names or self.variables[:2]
        if len(names) != 2:
            raise InputError(
                f"kind='{kind}' shows two variables, not {len(names)}. Name two, or change kind."
            )
        return names

    def _draw_heatmap(self, ax: Axes | None, times: Array, laws: _Laws, names: _Names, **style: Any) -> Axes:
        margins = [law._picked(names, 1) for law in laws]
        counts = margins[0].states.dtype.kind == "i"
        ends = np.array([law.ppf([1e-4, 1 - 1e-4]) for law in margins])
        edges = pictures.bin_edges(ends.min(), ends.max(), counts, 400 if counts else 120)
        below = np.array([law.cdf(np.r_[np.nextafter(edges[0], -np.inf), edges[1:]]) for law in margins])
        heights = np.diff(below, axis=1) / np.diff(edges)
        if not counts and len(times) > 1:
            # The spike of a point start would take up most of the colour scale.
            style = {"vmax": heights[1:].max()} | style
        quantity = "probability" if counts else "density"
        return pictures.heatmap(ax, times, edges, heights, margins[0].variables[0], quantity, **style)

    def __repr__(self) -> str:
        header, rows = self._summary()
        cells = [header, *([x if isinstance(x, str) else f"{x:.6g}" for x in row] for row in rows)]
        return "\n".join([self._heading(), *("".join(f" {cell:>13}" for cell in line) for line in cells)])

    def _repr_html_(self) -> str:
        from kolmogorov.models.display import table

        return table(self._heading(), *self._summary())

    def _heading(self) -> str:
        return (
            f"{type(self).__name__} for {listed(self.variables)} at {len(self):,} time{'s' * (len(self) > 1)}: "
            f"{self._accuracy()}, by {self.method}"
        )

    def _accuracy(self) -> str:
        return f"error {self.error.max():.1e} ({self.error_kind})"

    def _summary(self) -> tuple[list[str], list[list[Any]]]:
        columns = [(statistic, name) for name in self.variables[:4] for statistic in ("mean", "std")]
        rows = [
            ["..."] if k is None else [self.times[k], *(getattr(self[k], s)(name) for s, name in columns)]
            for k in (range(len(self)) if len(self) <= 8 else (0, 1, 2, None, -2, -1))
        ]
        return ["time", *map(" ".join, columns)], rows


def position(times: Array, time: float) -> int:
    """Return the place of a time among `times`, allowing for rounding."""
    gaps = np.abs(times - number(time, "The time"))
    nearest = int(gaps.argmin())
    if gaps[nearest] > 1e-12 * abs(time):
        raise InputError(
            f"There is no result at t={time:g}; the nearest is at {times[nearest]:g}. Include it in times."
        )
    return nearest
