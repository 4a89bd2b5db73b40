"""The law of a time of first passage."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np

from kolmogorov._util.arguments import choice, positive
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import SolverError
from kolmogorov.plotting.axes import known_options
from kolmogorov.results.arguments import levels, numbers
from kolmogorov.results.arrival import Arrival
from kolmogorov.results.long_run import from_log
from kolmogorov.results.phase_type import PhaseType

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHORTCUT_RISK = 1e-25
"""The chance that a chain has left the box of a shortcut, by the time up to which that is used."""
_LATEST = float(np.finfo(float).max)
_POINTS = 400


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Passage(Arrival):
    """The first time T at which `until` holds; T is infinite if it never does, or if `unless` holds first.

    `cdf`, `sf`, `pdf` and `ppf` are those of T itself, so `cdf` tends to `probability`. The moments and `exit` are
    given that T is finite. `error` is that of `probability`, and `error_kind` is `"bound"` or `"estimate"`.

    Attributes
    ----------
    dt
        The step of a discrete chain; None in continuous time.
    times
        The times that `table` lists by default; None lets it choose.
    shortcuts
        Pairs of a time and the passage in a small box that suffices up to then, the smallest first.
    """

    dt: float | None = None
    times: Array | None = None
    shortcuts: tuple[tuple[float, PhaseType], ...] = ()

    def cdf(self, t: Any) -> Any:
        """P(T <= t)."""
        return self._at(numbers(t, "cdf"))[0][()]

    def sf(self, t: Any) -> Any:
        """P(T > t), which counts the paths that never arrive."""
        return self._at(numbers(t, "sf"))[1][()]

    def pdf(self, t: Any) -> Any:
        """The density of T, without atoms. In discrete time, the probability of the step that holds t, over dt."""
        t = numbers(t, "pdf")
        if self.dt is None:
            return self._at(t)[2][()]
        return (self._at((self._steps(t, np.ceil) - 1) * self.dt)[2] / self.dt)[()]

    def pmf(self, t: Any) -> Any:
        """P(T = t). In continuous time only t = 0 and the times of resets can have any."""
        t = numbers(t, "pmf")
        if self.dt is None:
            return self._atoms(t)[()]
        on_step = self._steps(t, np.floor) == self._steps(t, np.ceil)
        return (np.where(t == 0, self.cdf(0.0), 0.0) + on_step * self.pdf(t) * self.dt)[()]

    def ppf(self, q: Any) -> Any:
        """The smallest t with cdf(t) >= q; inf where q is more than the probability of ever arriving."""
        q = levels(q)
        flat, times = q.ravel(), np.zeros(q.size)
        later = flat > self.cdf(0.0)
        times[later] = self._quantiles(flat[later])
        return times.reshape(q.shape)[()]

    def table(self, times: Any = None) -> dict[str, Array]:
        """Return `time`, `cdf`, `sf` and `pdf` as arrays; by default over the times at which T mostly falls."""
        times = self.times if times is None else times
        times = self._grid(None) if times is None else numbers(times, "table").ravel()
        cdf, sf, pdf = self._at(times)
        return {"time": times, "cdf": cdf, "sf": sf, "pdf": pdf if self.dt is None else self.pdf(times)}

    def tabulated_at(self, times: Any) -> Self:
        """The same passage, whose `table` and files list these times."""
        return dataclasses.replace(self, times=frozen(numbers(times, "tabulated_at").ravel()))

    def plot(
        self, ax: Axes | None = None, *, kind: str = "sf", horizon: float | None = None, **style: Any
    ) -> Axes:
        """Draw the survival curve, or with `kind` the `"cdf"` or the `"pdf"`, up to `horizon`. Returns the axes."""
        from kolmogorov.plotting.survival import curve

        kind = choice(kind, "kind of plot", ("sf", "cdf", "pdf"))
        table = self.table(self._grid(None if horizon is None else positive(horizon, "horizon")))
        every_step = self.dt is not None and np.ptp(table["time"]) < len(table["time"]) * self.dt
        with known_options(style):
            return curve(ax, table["time"], table[kind], kind, self.until, bool(every_step), **style)

    def __repr__(self) -> str:
        return "\n  ".join([self._heading(), *(f"{name}: {value}" for name, value in self._summary())])

    def _repr_html_(self) -> str:
        from kolmogorov.models.display import table

        return table(self._heading(), ("quantity", "value"), self._summary())

    def _heading(self) -> str:
        unless = "" if self.unless is None else f" unless {self.unless}"
        return (
            f"Passage to {self.until}{unless}: error {self.error:.1e} ({self.error_kind}), by {self.method}"
        )

    def _summary(self) -> list[tuple[str, str]]:
        if self._unknown():
            return [("probability", "does not settle"), ("cdf", f"known up to t={self.horizon:.3g}")]
        rows = [("probability", from_log(self.log_probability))]
        for name, logarithm in (("mean", self.log_mean), ("std", self.log_std)) if self._arrives() else ():
            try:
                rows.append((name, from_log(logarithm())))
            except SolverError:
                rows.append((name, "infinite, or does not settle"))
        return rows

    def _atoms(self, times: Array) -> Array:
        """P(T = t) in continuous time."""
        return np.where(times == 0, self.cdf(0.0), 0.0)

    def _steps(self, times: Array, rounded: Callable[[Array], Array]) -> Array:
        """The times in steps; 0.3/0.1 counts as 3."""
        with np.errstate(over="ignore", invalid="ignore"):
            steps = np.where(np.isinf(times), times, np.clip(times / (self.dt or 1), -1, _LATEST))
            nearest = np.rint(steps)
            return np.where(np.abs(steps - nearest) <= 1e-9 + 1e-14 * np.abs(steps), nearest, rounded(steps))

    def _at(self, times: Array) -> Array:
        """cdf, sf and the flux of arrival at any times, 3 × their shape."""
        flat = times.ravel()
        for time in flat[(flat > self.horizon) & (flat < np.inf)][:1]:
            self._refuse_time(time)
        found = np.zeros((3, flat.size))
        found[1] = 1
        inside = (flat >= 0) & (flat < np.inf)
        if inside.any():
            found[:, inside] = self._solved(
                flat[inside] if self.dt is None else self._steps(flat[inside], np.floor)
            )
        if (flat == np.inf).any():
            found[:, flat == np.inf] = [[self.probability], [self._never()], [0.0]]
        return np.clip(found, 0, np.array([[1], [1], [np.inf]])).reshape(3, *times.shape)

    def _refuse_time(self, time: float) -> NoReturn:
        raise SolverError(
            f"The law of the time is known up to t={self.horizon:.3g}, not at {time:g}: by then the chain may "
            "have left the largest box tried and come back. Loosen tol, or use solve."
        )

    def _never(self) -> float:
        if self.extrapolated is not None:
            return 1 - self.probability
        return float(self.weights @ [part.never for part in self.parts])

    def _solved(self, times: Array) -> Array:
        """The three curves at finite times from 0 on; in discrete time at steps, with the next step's mass."""
        found, left = np.empty((3, len(times))), np.ones(len(times), bool)
        for reach, part in self.shortcuts:
            near = np.flatnonzero(left & (times <= reach / (self.dt or 1)))
            if near.size:
                found[:, near] = part.curves(times[near])
                left[near] = (found[:2, near].min(axis=0) < SHORTCUT_RISK * 1e12) & (times[near] > 0)
        if left.any():
            pairs = zip(self.weights, self.parts, strict=True)
            found[:, left] = sum(weight * part.curves(times[left]) for weight, part in pairs if weight)
        return found

    def _quantiles(self, q: Array) -> Array:
        from kolmogorov.longrun.curves import first_reaching

        times = np.full(len(q), np.inf)
        # The probability is known up to rounding, and a q that equals it is not reached at any time.
        possible = q < 1 if self._unknown() else (q < self.probability * (1 - 1e-15)) | self._may_end(q)
        q = q[possible]
        if not q.size:
            return times

        def reached(at: Array) -> Array:
            cdf, sf, _ = self._at(at)
            slack = 0 if self.dt is None else 1e-15
            return np.asarray(
                np.where(q <= 0.5, cdf >= q * (1 - slack), sf <= (1 - q) * (1 + slack) + slack * (q < 1))
            )

        found = first_reaching(reached, *self._brackets(reached, q))
        times[possible] = found if self.dt is None else self._steps(found, np.floor) * self.dt
        return times

    def _brackets(self, reached: Callable[[Array], Array], q: Array) -> tuple[Array, Array]:
        """Times below and above each quantile. The search spreads from the mean, since each new scale costs work."""
        latest = min(self.horizon, _LATEST)
        low, high = np.zeros(len(q)), np.full(len(q), np.inf)
        middle = min(max(self.parts[0].moment(1), 1e-300), latest)
        time = middle
        while (waiting := high == np.inf).any():
            if low[waiting][0] == latest:
                raise SolverError(
                    f"ppf({q[waiting].max():.15g}) lies past t={latest:.3g}, the latest time for which the law is "
                    "known or that floats can hold. Use log_mean() for the scale."
                )
            done = reached(np.array([time]))
            low[waiting & ~done], high[waiting & done], time = time, time, min(2 * time, latest)
        time = middle
        while (time := time / 4) > 0 and (waiting := low == 0).any():
            done = reached(np.array([time]))
            low[waiting & ~done], high[waiting & done] = time, time
        return low, high

    def _may_end(self, q: Array) -> Array:
        """Whether q is all that ever arrives, and that happens within a bounded number of steps."""
        whole = np.abs(q - self.probability) <= 1e-15 * q
        if self.dt is None or not whole.any():
            return np.zeros(len(q), bool)
        return np.asarray(whole & self.parts[0].bounded)

    def _grid(self, horizon: float | None) -> Array:
        """Times to draw: evenly spaced, or by decades where the law spans many."""
        at_once = float(self.cdf(0.0))
        mass = (self._probability(self.weights) if self._unknown() else self.probability) - at_once
        if mass <= 1e-300:
            return np.linspace(0, horizon or 1.0, _POINTS + 1)
        latest = min(horizon or self.horizon, 1e300)
        shares = at_once + mass * np.array([0.002, 0.02, 0.998])
        known = shares < (
            self.cdf(latest) if horizon or latest < 1e300 or self.parts[0].log_moment(1) > 680 else np.inf
        )
        first, early, last = np.r_[self.ppf(shares[known]), np.full(3, latest)][:3]
        last = horizon or last
        times = np.linspace(0, last, _POINTS + 1)
        if last > 1000 * early or (last == 1e300 and known[0]):
            times = np.geomspace(max(first / 3, self.dt or 0), last, _POINTS + 1)
        return times if self.dt is None else np.unique(self._steps(times, np.floor)) * self.dt
