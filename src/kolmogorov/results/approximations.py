"""The results of `mean_field` and `linear_noise` over time."""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

from kolmogorov.plotting import distributions as pictures
from kolmogorov.plotting.axes import Style
from kolmogorov.results.columns import Columns
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.solution import DistributionT, Solution
from kolmogorov.results.summaries import stated_error

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_OWN_EQUATIONS = "in its own equations, not against the model's distribution"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ApproximateDistribution(Distribution):
    """A distribution that solves equations for moments. Its table is one row of those, not a list of states.

    `error` is its relative error as a solution of those equations, not its distance from the model's distribution.
    """

    @property
    def _absolute_error(self) -> float:
        # The tails follow from the moments, in closed form.
        return 0.0

    def _accuracy(self) -> str:
        return f"{stated_error(self.error, self.error_kind)} {_OWN_EQUATIONS}"

    def _xarray_of_one(self, library: ModuleType) -> xarray.Dataset:
        return self._dataset(library)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Point(ApproximateDistribution):
    """The solution of the rate equations at one time, as a distribution with all its probability there."""

    _title: ClassVar[str] = "Point"

    def _draw(self, ax: Axes | None, style: Style) -> Axes:
        return pictures.point(ax, self.states[0], self.variables, style)

    def _draw_regions(self, ax: Axes | None, style: Style) -> Axes:
        return self._draw(ax, style)

    def _columns(self) -> Columns:
        return self._state_columns()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Approximation(Solution[DistributionT]):
    """The `Solution` that `mean_field` or `linear_noise` gives: an approximate distribution at each time.

    For `mean_field` each has all its probability on the solution of the rate equations, which `mean` reads.
    For `linear_noise` each is a `Gaussian`.

    Attributes
    ----------
    times : ndarray
        The times, in the order asked.
    error : ndarray
        At each time, the relative error in solving the approximation's own equations. It is **not** the distance
        from the model's true distribution: `distance` measures that.
    error_kind : str
        Always `"estimate"`.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> path = kg.mean_field(kg.example("sis"), [5, 10, 50])
    >>> print(path.mean("I").round(2))
    [16.83 43.04 50.  ]
    """

    def _accuracy(self) -> str:
        return f"{super()._accuracy()} {_OWN_EQUATIONS}"

    def _usual_plot(self, time_count: int, names: tuple[str, ...] | None) -> str:
        if isinstance(self[0], Point) and time_count > 1:
            return "mean"
        usual = super()._usual_plot(time_count, names)
        return "bands" if usual == "heatmap" else usual

    def _xarray_over_time(self, library: ModuleType) -> xarray.Dataset:
        return self._dataset(library)
