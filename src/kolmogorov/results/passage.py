"""The law of a time of first passage."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np

from kolmogorov.arguments import positive, whole
from kolmogorov.arrays import Array, frozen
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.results.base import Result
from kolmogorov.results.distribution import Distribution, levels, numbers
from kolmogorov.results.long_run import from_log
from kolmogorov.results.phase_type import PhaseType

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kolmogorov.numerics.elimination import Wide

_HIGHEST_MOMENT = 200
_LATEST = float(np.finfo(float).max)
_POINTS = 400


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Passage(Result):
    """The first time T at which `until` holds; T is infinite if it never does, or if `unless` holds first.

    `cdf`, `sf`, `pdf` and `ppf` are those of T itself, so `cdf` tends to `probability`. The moments and `exit` are
    given that T is finite.

    Attributes
    ----------
    error, error_kind
        The error of `probability`; `"bound"` (proved, up to rounding) or `"estimate"`.
    dt
        The step of a discrete chain; None in continuous time.
    horizon
        The latest time up to which the law is known.
    parts, weights, rougher
        The passages of finite chains (boxes or grids), the weights that combine them, and those of a worse
        combination, whose distance from the first is the estimate of the error.
    extrapolated
        The probability where no box gives it: the limit over the boxes, or NaN if they have none.
    times
        The times that `table` lists by default; None lets it choose.
    """

    until: str
    unless: str | None = None
    error: float
    error_kind: str
    tol: float
    dt: float | None = None
    horizon: float = math.inf
    parts: tuple[PhaseType, ...] = ()
    weights: Array = field(default_factory=lambda: np.ones(1))
    rougher: Array | None = None
    arrival: Distribution | None = None
    extrapolated: float | None = None
    times: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        rougher = None if self.rougher is None else frozen(np.asarray(self.rougher, float))
        self._set(parts=tuple(self.parts), weights=frozen(np.asarray(self.weights, float)), rougher=rougher)

    @property
    def probability(self) -> float:
        """The probability of ever arriving."""
        found = self._probability(self.weights) if self.extrapolated is None else self.extrapolated
        if math.isnan(found):
            raise SolverError(
                f"The probability of ever meeting {quote(self.until)} does not settle as the box grows: it is at "
                f"least {self._probability(self.weights):.6g}. Use cdf(t), which is known up to t={self.horizon:.3g}, "
                "loosen tol, or cap the variables with limits=."
            )
        return min(max(found, 0.0), 1.0)

    @property
    def log_probability(self) -> float:
        """Its natural logarithm, which survives where the probability is below the range of floats."""
        if self.probability > 1e-300:
            return math.log(self.probability)
        return float(self.parts[int(self.weights.argmax())].number("probability").log())

    @property
    def exit(self) -> Distribution:
        """The law of the state on arrival, given arrival."""
        self._require_arrival("state on arrival")
        if self.arrival is None:
            raise SolverError(
                "The law of the state on arrival does not settle as the box grows: its tail is too heavy, or a "
                "running total grows too large. Loosen tol, or cap the variables with limits=."
            )
        return self.arrival

    def mean(self) -> float:
        """The mean time, given arrival."""
        return self._float(self._moment(1), "mean time", "Use log_mean(), its natural logarithm.")

    def log_mean(self) -> float:
        """The natural logarithm of the mean time, given arrival."""
        return float(self._moment(1).log())

    def var(self) -> float:
        """The variance of the time, given arrival."""
        return self._float(self._variance(), "variance", "Use std(), or log_mean() for the scale.")

    def std(self) -> float:
        """The standard deviation of the time, given arrival."""
        return self._float(self._variance().sqrt(), "standard deviation", "Use log_mean() for the scale.")

    def moment(self, order: int) -> float:
        """E[T^order], given arrival."""
        order = whole(order, "The order in moment(order)")
        if order > _HIGHEST_MOMENT:
            raise InputError(f"The order in moment(order) is {order:,}. Give at most {_HIGHEST_MOMENT}.")
        if order == 0:
            self._require_arrival("moments")
            return 1.0
        return self._float(self._moment(order), f"moment of order {order}", "Use log_mean() for the scale.")

    def cdf(self, t: Any) -> Any:
        """P(T <= t)."""
        return self._at(numbers(t, "cdf"))[0][()]

    def sf(self, t: Any) -> Any:
        """P(T > t), which counts the paths that never arrive."""
        return self._at(numbers(t, "sf"))[1][()]

    def pdf(self, t: Any) -> Any:
        """The density of T. In discrete time, the probability of the step that holds t, divided by dt."""
        t = numbers(t, "pdf")
        if self.dt is None:
            return self._at(t)[2][()]
        return (self._at((self._steps(t, np.ceil) - 1) * self.dt)[2] / self.dt)[()]

    def pmf(self, t: Any) -> Any:
        """P(T = t). In continuous time only t = 0 can have any."""
        t = numbers(t, "pmf")
        masses = np.where(t == 0, self.cdf(0.0), 0.0)
        if self.dt is not None:
            masses += (self._steps(t, np.floor) == self._steps(t, np.ceil)) * self.pdf(t) * self.dt
        return masses[()]

    def ppf(self, q: Any) -> Any:
        """The smallest t with cdf(t) >= q; inf where q is more than the probability of ever arriving."""
        q = levels(q)
        flat, times = q.ravel(), np.zeros(q.size)
        later = flat > self.cdf(0.0)
        times[later] = self._quantiles(flat[later])
        return times.reshape(q.shape)[()]

    def changes(self) -> Array:
        """The relative distances of probability, mean and second moment from their rougher values."""
        if self.rougher is None or not self._arrives():
            return np.zeros(3)
        probability = abs(self._probability(self.rougher) - self._probability(self.weights))
        moments = [self._combined(lambda part, k=k: part.wide_moment(k))[1] for k in (1, 2)]  # type: ignore[misc]
        return np.array([probability / max(self._probability(self.weights), 1e-300), *moments])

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
        from kolmogorov.arguments import choice
        from kolmogorov.plotting.survival import curve

        kind = choice(kind, "kind of plot", ("sf", "cdf", "pdf"))
        table = self.table(self._grid(None if horizon is None else positive(horizon, "horizon")))
        return curve(ax, table["time"], table[kind], kind, self.until, self.dt is not None, **style)

    def __repr__(self) -> str:
        return "\n  ".join([self._heading(), *(f"{name}: {value}" for name, value in self._summary())])

    def _repr_html_(self) -> str:
        from kolmogorov.model.display import table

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
        if self._arrives():
            for name, logarithm in self.log_moments().items():
                rows.append(
                    (name, "infinite, or does not settle" if logarithm is None else from_log(logarithm))
                )
        return rows

    def log_moments(self) -> dict[str, float | None]:
        """The logarithms of the mean and the standard deviation, or None where there is none."""
        found: dict[str, float | None] = {"mean": None, "std": None}
        try:
            found["mean"] = self.log_mean()
            found["std"] = float(self._variance().log()) / 2
        except SolverError:
            pass
        return found

    def _unknown(self) -> bool:
        return self.extrapolated is not None and math.isnan(self.extrapolated)

    def _arrives(self) -> bool:
        return all(part.number("probability").digits > 0 for part in self.parts)

    def _require_arrival(self, what: str) -> None:
        if not self._arrives():
            before = "" if self.unless is None else f" before {quote(self.unless)}"
            raise SolverError(
                f"{quote(self.until)} cannot be reached from the start{before}: its probability is 0, so it has no "
                f"{what}. Check the condition and the start."
            )

    def _probability(self, weights: Array) -> float:
        return float(weights @ [part.probability for part in self.parts])

    def _combined(self, number: Callable[[PhaseType], Wide]) -> tuple[Wide, float]:
        """Combine the logarithms of the parts' numbers. Return the result and its relative error."""
        values = [number(part) for part in self.parts]
        best = values[int(self.weights.argmax())]
        if best.digits <= 0:
            return best * 0.0, 0.0
        logarithms = np.array([max((value / best).log(), -700) for value in values])
        error = 0.0 if self.rougher is None else abs((self.weights - self.rougher) @ logarithms)
        return best * math.exp(self.weights @ logarithms), float(error)

    def _moment(self, order: int) -> Wide:
        self._require_arrival("mean time" if order == 1 else "moments")
        moment, error = self._combined(lambda part: part.wide_moment(order))
        if self.extrapolated is not None:
            # The paths that left the box are the slowest, so their share is the least that the moment lacks.
            error = max(error, 1 - self._probability(self.weights) / self.probability)
        # The estimate is the error of the rougher value, and only the first two moments drove the refinement.
        if error > (self.tol if order <= 2 else math.sqrt(self.tol)):
            raise SolverError(
                f"The {'mean time' if order == 1 else f'moment of order {order}'} is infinite, or does not settle: "
                f"it still changed by {error:.1e}, relative, at the last refinement. Use cdf and ppf, loosen tol, "
                "or cap the variables with limits=."
            )
        return moment

    def _variance(self) -> Wide:
        self._moment(2)
        return self._combined(lambda part: part.number("variance"))[0]

    def _float(self, number: Wide, what: str, mend: str) -> float:
        value = float(number.floats())
        if value == math.inf or (value < 1e-305 and number.digits):
            raise SolverError(
                f"The {what} is {from_log(float(number.log()))}, beyond the range of floats. {mend}"
            )
        return value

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
        return np.clip(found, 0, [[1], [1], [np.inf]]).reshape(3, *times.shape)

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
        """The three curves at finite times from 0 on. A discrete chain counts in steps, and gives the next step's mass."""
        pairs = zip(self.weights, self.parts, strict=True)
        return np.asarray(sum(weight * part.curves(times) for weight, part in pairs if weight))

    def _quantiles(self, q: Array) -> Array:
        from kolmogorov.numerics.long_run.curves import first_reaching

        times = np.full(len(q), np.inf)
        possible = q < 1 if self._unknown() else (q < self.probability) | self._may_end(q)
        q = q[possible]

        def reached(at: Array) -> Array:
            cdf, sf, _ = self._at(at)
            slack = 0 if self.dt is None else 4e-16
            return np.asarray(np.where(q <= 0.5, cdf >= q * (1 - slack), sf <= (1 - q) * (1 + slack)))

        # From the scale of the fastest moves upward, so that no later time is worked out than is needed.
        latest = min(self.horizon, _LATEST)
        low, high = np.zeros(len(q)), np.full(len(q), min(self._first_scale(), latest))
        while not (done := reached(high)).all():
            if high[~done].max() == latest:
                raise SolverError(
                    f"ppf({q[~done].max():.15g}) lies past t={latest:.3g}, the latest time for which the law is "
                    "known or that floats can hold. Use log_mean() for the scale."
                )
            low, high = np.where(done, low, high), np.where(done, high, np.minimum(high, latest / 2) * 2)
        found = first_reaching(reached, low, high)
        times[possible] = found if self.dt is None else self._steps(found, np.floor) * self.dt
        return times

    def _may_end(self, q: Array) -> Array:
        """Whether all that ever arrives does so within a bounded number of steps, and that is q."""
        if self.dt is None or not (q == self.probability).any():
            return np.zeros(len(q), bool)
        bound = min(self.parts[0].vectors.shape[1], 4096) * self.dt
        return np.asarray((q == self.probability) & (self.sf(bound) == self._never()))

    def _first_scale(self) -> float:
        part = self.parts[0]
        return self.dt or 1 / float(
            max(np.abs(part.rates).max(initial=0), np.abs(part.vectors[0]).max(initial=0)) or 1
        )

    def _grid(self, horizon: float | None) -> Array:
        """Times to draw: evenly spaced, or by decades where the law spans many."""
        at_once = float(self.cdf(0.0))
        mass = (self._probability(self.weights) if self._unknown() else self.probability) - at_once
        if mass <= 1e-300:
            return np.linspace(0, horizon or 1.0, _POINTS + 1)
        latest = min(horizon or self.horizon, 1e300)
        shares = at_once + mass * np.array([0.002, 0.1, 0.998])
        known = shares < (
            self.cdf(latest) if horizon or latest < 1e300 or self.parts[0].log_moment(1) > 680 else np.inf
        )
        first, early, last = np.r_[self.ppf(shares[known]), np.full(3, latest)][:3]
        last = horizon or last
        if last > 300 * early:
            times = np.geomspace(first / 3, last, _POINTS + 1)
        else:
            times = np.linspace(0, last, _POINTS + 1)
        return times if self.dt is None else np.unique(self._steps(times, np.floor)) * self.dt
