"""The state of one computation over time, and its error budget. Every method moves a `Run` forward."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import SolverError
from kolmogorov.integrators.pacing import Pacer
from kolmogorov.linalg.generators import Generator, VaryingGenerator


class RoundingError(SolverError):
    """Floats are too coarse for a run: for its tolerance, or for its steps in time."""


class Space(Protocol):
    """A finite set of states that can be moved to where the mass goes. In discrete time, a step takes 1."""

    generator: Generator | VaryingGenerator
    labels: Any

    def regrow(self, keep: Array, size: float, span: tuple[float, float]) -> Array:
        """Become about `size` states around those numbered `keep`, for a span of time. Return their new numbers."""

    def refuse_step(self, states: Array, exit_rates: Array) -> None:
        """Raise, because a discrete chain leaves one of these numbered states with a chance above 1."""


class Frame(NamedTuple):
    """The law at one time: the states of `labels` have the masses `unpack(values)`, or `values`."""

    labels: Any
    values: Array
    unpack: Callable[[Array], Array] | None
    error: float
    proved: bool

    def law(self) -> Array:
        return self.values if self.unpack is None else self.unpack(self.values)


class Run:
    """The law `p` on `space` at time `t`, its `error`, and the `frames` of the output times passed so far."""

    space: Space
    p: Array

    def __init__(
        self,
        times: Array,
        start: float,
        tol: float,
        *,
        proved: bool = True,
        discrete: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.times, self.t, self.tol, self.discrete = times, float(start), tol, discrete
        self.error, self.proved = 0.0, proved
        self.end = self.until = float(times[-1])
        self.frames: list[Frame] = []
        self.work: Counter[str] = Counter()
        self.methods: dict[str, None] = {}
        self.pacer = Pacer()
        self._start, self._progress = start, progress
        self._draws = self._failures = self._stored = 0

    @property
    def budget(self) -> float:
        """The error that methods may still choose to make. The rest of `tol` is kept for rounding."""
        return max(0.25 * (self.tol - self.error), 1e-3 * self.tol)

    def allowance(self, span: float) -> float:
        """The error that the next step may make: its share by time, or by count where steps grow fast."""
        return self.budget * max(0.5 * min(1.0, span / (self.end - self.t)), 1 / (50 + 3 * self._draws))

    def drift(self, jumps: float, span: float) -> float:
        """Return the error that rounded rates add in so many jumps of a step that spans this much time.

        A state's total rate is a rounded sum, so it makes or loses the same trace of mass at every jump. The total
        mass shows most of that, unless slow moves keep gains and losses apart. Where `tol` has no room for this
        worst case, the error becomes an estimate.
        """
        worst = EPS * float(jumps) / 8
        self.proved &= bool(worst <= 2 * self.allowance(span))
        return worst if self.proved else 0.0

    def pending(self, horizon: float) -> Array:
        """The output times up to `horizon` that have no frame yet. One at `until` waits for what happens then."""
        last = min(horizon, math.nextafter(self.until, -math.inf))
        return self.times[len(self.frames) : self.times.searchsorted(last, "right")]

    def next_stop(self) -> float:
        """The next output time, or `until` if that comes first."""
        return float(min([self.until, *self.pending(self.until)[:1]]))

    def report(self, t: float) -> None:
        """Show that the work has come to time `t`."""
        if self._progress is not None:
            self._progress((t - self._start) / (self.end - self._start))

    def emit(self, values: Array, error: float, unpack: Callable[[Array], Array] | None = None) -> None:
        """Record the law at the next output time, which has `error` beyond that of `p`."""
        self._check(self.error + error)
        self._stored += values.nbytes
        if self._stored > 2**27:
            limits.require_memory(self._stored, "The laws at all output times", "Ask for fewer times.")
        self.frames.append(Frame(self.space.labels, values, unpack, self.error + error, self.proved))

    def emit_now(self) -> None:
        """Record `p` if `t` is an output time."""
        if len(self.frames) < len(self.times) and self.times[len(self.frames)] <= self.t:
            self.emit(self.p, 0.0)

    def move(self, t: float, p: Array, error: float) -> None:
        """Go on from the law `p` at time `t`."""
        self.t, self.p, self.error = t, p, self.error + error
        self._draws += 1
        self._check(self.error)
        self.report(t)

    def settle(self, times: Sequence[float] | Array, laws: Array, errors: Array, onward: int = -1) -> bool:
        """Take the laws of a step, each with the leaked mass as its last entry, unless too much has leaked.

        Those at output times are recorded, and the run goes on from number `onward`. Otherwise the space
        grows and the answer is False.
        """
        span = float(times[-1]) - self.t
        leaks = np.abs(laws[:, -1])
        if leaks.max() > max(self.allowance(span), 2 * errors.max()):
            self._failures += 1
            self.recentre(span, laws[:, :-1].max(axis=0), self.p.size * (1.5 if self._failures > 1 else 0))
            return False
        self._failures = 0
        errors = errors + leaks + np.abs(laws.sum(axis=1) - self.p.sum())
        for time, law, error in zip(times, laws[:, :-1], errors, strict=True):
            if self.pending(time).size:
                self.emit(law, error)
        self.move(float(times[onward]), laws[onward, :-1], errors[onward])
        return True

    def support(self, span: float, also: Array | float = 0.0) -> Array:
        """Return the states that hold mass, here or in `also`. The mass of the others is dropped."""
        held = np.maximum(np.abs(self.p), also) > 1e-3 * self.allowance(span) / self.p.size
        self.error += float(np.abs(self.p[~held]).sum())
        return np.flatnonzero(held)

    def recentre(self, span: float, also: Array | float = 0.0, size: float = 0.0) -> None:
        """Move to a space that fits closely around the mass."""
        keep = self.support(span, also)
        places = self.space.regrow(keep, max(size, 1.5 * keep.size + 16), (self.t, self.t + span))
        masses, self.p = self.p[keep], np.zeros(self.space.generator.size)
        self.p[places] = masses
        self.count_states()

    def count_states(self) -> None:
        self.work["states"] = max(self.work["states"], self.space.generator.size)

    def _check(self, error: float) -> None:
        if not error <= self.tol:
            raise RoundingError(
                f"The error reached {error:.1e}, which is more than tol={self.tol:.3g}: rounding leaves no room "
                f"for so small a tolerance here. Give a larger tol, such as {10 * self.tol:.0e}."
            )
