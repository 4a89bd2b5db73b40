"""The distribution of a first-passage time."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NoReturn, Self, overload

import numpy as np

from kolmogorov._util.aliases import Times
from kolmogorov._util.arguments import choice, positive
from kolmogorov._util.arrays import Array, FloatArray, frozen
from kolmogorov.errors import SolverError
from kolmogorov.plotting import survival
from kolmogorov.plotting.axes import known_options
from kolmogorov.results import passage_quantiles, summaries
from kolmogorov.results.arguments import Scalar, Values, numbers, quantile_levels, scalar_or_array
from kolmogorov.results.columns import Columns
from kolmogorov.results.distribution_functions import SUM_ROUNDING
from kolmogorov.results.passage_functions import PassageFunctions
from kolmogorov.results.phase_type import PhaseType

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHORTCUT_RISK = 1e-25
"""The probability that a chain has left the box of a shortcut, by the time up to which that is used."""
# A shortcut's cdf and sf are taken only if they are this far above its risk, so that they keep twelve digits.
_LEAST_BY_SHORTCUT = SHORTCUT_RISK * 1e12
_LATEST = float(np.finfo(float).max)
# A time within this many steps of a whole number of them is taken for that number, as 0.3/0.1 is for 3.
_STEP_ROUNDING = 1e-9
_RELATIVE_STEP_ROUNDING = 1e-14

# The default times of a table or a picture: their number, and the latest, with its logarithm less a margin.
_INTERVALS = 400
_LATEST_DRAWN = 1e300
_LOG_LATEST_MEAN = 680
_LEAST_DRAWN_MASS = 1e-300
# They run to the last of these shares of the arrivals. If that is far later than the second, they go by decades
# from a little before the first.
_DRAWN_SHARES = np.array([0.002, 0.02, 0.998])
_WIDE_SPREAD = 1000
_LEAD = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Passage(PassageFunctions):
    """The distribution of the first time T at which a condition holds, from `first_passage` or `extinction`.

    T is infinite if the condition never holds, or if `unless` holds first. `cdf`, `sf`, `pdf` and the quantiles
    are those of T itself, so `cdf` tends to `probability`. The moments, `expect`, `entropy` and `exit` are given
    that T is finite.

    Attributes
    ----------
    until, unless : str
        The conditions that were asked about; `unless` may be None.
    error : float
        The error of `probability`.
    error_kind : str
        `"bound"` if that error is proved, up to rounding, and otherwise `"estimate"`.
    horizon : float
        The latest time up to which the distribution is known.
    dt : float or None
        The step of a discrete chain; None in continuous time.
    times : ndarray or None
        The times that `table` lists by default; None lets it choose.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> end = kg.extinction(kg.Chain(["X -> ; X"], initial={"X": 3}), "X")
    >>> print(f"{end.probability:.3f} {end.mean():.4f} {end.cdf(2):.4f}")
    1.000 1.8333 0.6465
    """

    times: FloatArray | None = None
    # Pairs of a time and the passage in a small box that suffices up to then, the smallest first.
    shortcuts: tuple[tuple[float, PhaseType], ...] = ()

    _internal: ClassVar[tuple[str, ...]] = ("shortcuts",)
    _row_axis: ClassVar[str] = "time"

    @overload
    def cdf(self, t: Scalar) -> float: ...
    @overload
    def cdf(self, t: Values) -> FloatArray: ...
    def cdf(self, t: Scalar | Values) -> float | FloatArray:
        """Return P(T <= t), the probability of having arrived by each time `t`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.
        """
        return scalar_or_array(self._curves(numbers(t, "cdf"))[0])

    @overload
    def sf(self, t: Scalar) -> float: ...
    @overload
    def sf(self, t: Values) -> FloatArray: ...
    def sf(self, t: Scalar | Values) -> float | FloatArray:
        """Return P(T > t), the survival function. It counts the runs that never arrive.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.
        """
        return scalar_or_array(self._curves(numbers(t, "sf"))[1])

    @overload
    def pdf(self, t: Scalar) -> float: ...
    @overload
    def pdf(self, t: Values) -> FloatArray: ...
    def pdf(self, t: Scalar | Values) -> float | FloatArray:
        """Return the density of T, without the probability of single moments, which `pmf` gives.

        Returns
        -------
        float or ndarray
            Of the shape of `t`. In discrete time it is the probability of the step that holds `t`, over `dt`.
        """
        times = numbers(t, "pdf")
        if self.dt is None:
            return scalar_or_array(self._curves(times)[2])
        step_before = (self._steps(times, np.ceil) - 1) * self.dt
        return scalar_or_array(self._curves(step_before)[2] / self.dt)

    @overload
    def pmf(self, t: Scalar) -> float: ...
    @overload
    def pmf(self, t: Values) -> FloatArray: ...
    def pmf(self, t: Scalar | Values) -> float | FloatArray:
        """Return P(T = t). In continuous time, only t = 0 and the times of resets can have any.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.
        """
        times = numbers(t, "pmf")
        if self.dt is None:
            return scalar_or_array(self._atoms(times))
        on_step = self._steps(times, np.floor) == self._steps(times, np.ceil)
        at_once = np.where(times == 0, self.cdf(0.0), 0.0)
        return scalar_or_array(at_once + on_step * self.pdf(times) * self.dt)

    @overload
    def ppf(self, q: Scalar) -> float: ...
    @overload
    def ppf(self, q: Values) -> FloatArray: ...
    def ppf(self, q: Scalar | Values) -> float | FloatArray:
        """Return quantiles of T: `ppf(0.5)` is the time by which half of all runs have arrived.

        Returns
        -------
        float or ndarray
            The smallest t with cdf(t) >= q. It is inf where q is more than the probability of ever arriving.
        """
        levels = quantile_levels(q)
        flat = levels.ravel()
        times = np.zeros(flat.size)
        later = flat > self.cdf(0.0)
        times[later] = self._quantiles(flat[later])
        return scalar_or_array(times.reshape(levels.shape))

    def table(self, times: Times | None = None) -> dict[str, FloatArray]:
        """Return the distribution at many times.

        Parameters
        ----------
        times
            By default, the times at which T mostly falls.

        Returns
        -------
        dict of ndarray
            The columns `time`, `cdf`, `sf` and `pdf`.
        """
        if times is None:
            times = self.times
        listed = self._usual_times(None) if times is None else numbers(times, "table").ravel()
        cdf, sf, flux = self._curves(listed)
        return {"time": listed, "cdf": cdf, "sf": sf, "pdf": flux if self.dt is None else self.pdf(listed)}

    def tabulated_at(self, times: Times) -> Self:
        """Choose the times that `table`, `to_dataframe` and CSV files list.

        Returns
        -------
        Passage
            The same passage, with these `times`.
        """
        return dataclasses.replace(self, times=frozen(numbers(times, "tabulated_at").ravel()))

    def plot(
        self, ax: Axes | None = None, *, kind: str = "sf", horizon: float | None = None, **style: object
    ) -> Axes:
        """Draw the survival curve, or another function of the time.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        kind
            `"sf"`, `"cdf"` or `"pdf"`.
        horizon
            The last time to show. By default, the time by which nearly all arrivals have happened.
        **style
            Options for Matplotlib, such as `label=` and `color=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        kind = choice(kind, "kind of plot", ("sf", "cdf", "pdf"))
        table = self.table(self._usual_times(None if horizon is None else positive(horizon, "horizon")))
        times = table["time"]
        every_step = self.dt is not None and bool(np.ptp(times) < len(times) * self.dt)
        with known_options(style):
            return survival.curve(ax, times, table[kind], kind, self.until, every_step, style)

    def __repr__(self) -> str:
        return "\n  ".join([self._heading(), *(f"{name}: {value}" for name, value in self._summary())])

    def _repr_html_(self) -> str:
        return summaries.html_table(self._heading(), ("quantity", "value"), self._summary())

    def _heading(self) -> str:
        unless = "" if self.unless is None else f" unless {self.unless}"
        error = summaries.stated_error(self.error, self.error_kind)
        return f"Passage to {self.until}{unless}: {error}, by {self.method}"

    def _summary(self) -> list[tuple[str, str]]:
        if self._probability_unknown():
            return [("probability", "does not settle"), ("cdf", f"known up to t={self.horizon:.3g}")]
        rows = [("probability", summaries.from_log(self.log_probability))]
        if not self._arrives():
            return rows
        for name, logarithm in (("mean", self.log_mean), ("std", self.log_std)):
            try:
                rows.append((name, summaries.from_log(logarithm())))
            except SolverError:
                rows.append((name, self._why_no_moments()))
        return rows

    def _columns(self) -> Columns:
        return self.table()

    def _metadata(self) -> dict[str, str | float]:
        return super()._metadata() | {"error": float(self.error), "error_kind": self.error_kind}

    def _atoms(self, times: Array) -> Array:
        """P(T = t) in continuous time."""
        return np.where(times == 0, self.cdf(0.0), 0.0)

    def _steps(self, times: Array, rounded: Callable[[Array], Array]) -> Array:
        """The times in whole steps."""
        with np.errstate(over="ignore", invalid="ignore"):
            steps = np.where(np.isinf(times), times, np.clip(times / (self.dt or 1), -1, _LATEST))
            nearest = np.rint(steps)
            whole = np.abs(steps - nearest) <= _STEP_ROUNDING + _RELATIVE_STEP_ROUNDING * np.abs(steps)
            return np.where(whole, nearest, rounded(steps))

    def _curves(self, times: Array) -> Array:
        """cdf, sf and the flux of arrival at any times, 3 × their shape."""
        flat = times.ravel()
        never = flat == np.inf
        too_late = flat[(flat > self.horizon) & ~never]
        if too_late.size:
            self._refuse_time(too_late[0])
        found = np.zeros((3, flat.size))
        found[1] = 1
        inside = (flat >= 0) & ~never
        if inside.any():
            clock = flat[inside] if self.dt is None else self._steps(flat[inside], np.floor)
            found[:, inside] = self._solved(clock)
        if never.any():
            found[:, never] = [[self.probability], [self._never()], [0.0]]
        return np.clip(found, 0, np.array([[1], [1], [np.inf]])).reshape(3, *times.shape)

    def _refuse_time(self, time: float) -> NoReturn:
        raise SolverError(
            f"The distribution of the time is known up to t={self.horizon:.3g}, not at {time:g}: by then the chain "
            "may have left the largest box tried and come back. Loosen tol, or use solve."
        )

    def _never(self) -> float:
        """The probability of never arriving, with its own digits where it is small."""
        if self.extrapolated is not None:
            return 1 - self.probability
        return float(self.weights @ [part.never for part in self.parts])

    def _solved(self, times: Array) -> Array:
        """The three curves at finite times from 0 on; in discrete time at steps, with the next step's mass."""
        found = np.empty((3, len(times)))
        waiting = np.ones(len(times), bool)
        for reach, part in self.shortcuts:
            near = np.flatnonzero(waiting & (times <= reach / (self.dt or 1)))
            if near.size:
                found[:, near] = part.curves(times[near])
                waiting[near] = (found[:2, near].min(axis=0) < _LEAST_BY_SHORTCUT) & (times[near] > 0)
        if waiting.any():
            pairs = zip(self.weights, self.parts, strict=True)
            found[:, waiting] = sum(weight * part.curves(times[waiting]) for weight, part in pairs if weight)
        return found

    def _quantiles(self, q: Array) -> Array:
        times = np.full(len(q), np.inf)
        possible = self._is_reached(q)
        if possible.any():
            found = passage_quantiles.search(
                self._curves,
                q[possible],
                guess=self.parts[0].moment(1),
                latest=min(self.horizon, _LATEST),
                discrete=self.dt is not None,
            )
            times[possible] = found if self.dt is None else self._steps(found, np.floor) * self.dt
        return times

    def _is_reached(self, q: Array) -> Array:
        """Whether the cdf comes to each level at a finite time."""
        if self._probability_unknown():
            return q < 1
        below = q < self.probability * (1 - SUM_ROUNDING)
        # A level that equals the probability, up to rounding, is reached only if the number of steps is bounded.
        equal = np.abs(q - self.probability) <= SUM_ROUNDING * q
        if self.dt is not None and equal.any() and self.parts[0].bounded:
            return np.asarray(below | equal)
        return below

    def _usual_times(self, horizon: float | None) -> Array:
        """Times to draw or list: evenly spaced, or by decades where the distribution spans many."""
        at_once = self.cdf(0.0)
        ever = self._weighted_probability() if self._probability_unknown() else self.probability
        if ever - at_once <= _LEAST_DRAWN_MASS:
            return np.linspace(0, horizon or 1.0, _INTERVALS + 1)
        latest = min(horizon or self.horizon, _LATEST_DRAWN)
        shares = at_once + (ever - at_once) * _DRAWN_SHARES
        may_be_cut = horizon or latest < _LATEST_DRAWN or self.parts[0].log_moment(1) > _LOG_LATEST_MEAN
        known = shares < (self.cdf(latest) if may_be_cut else math.inf)
        quantiles = np.full(len(shares), latest)
        quantiles[known] = self.ppf(shares[known])
        first, early, last = quantiles
        last = horizon or last
        if last > _WIDE_SPREAD * early or (last == _LATEST_DRAWN and known[0]):
            times = np.geomspace(max(first / _LEAD, self.dt or 0), last, _INTERVALS + 1)
        else:
            times = np.linspace(0, last, _INTERVALS + 1)
        return times if self.dt is None else np.unique(self._steps(times, np.floor)) * self.dt
