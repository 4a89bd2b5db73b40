"""Which method takes the next step. Costs are estimated from sizes, never timed, so a call repeats exactly."""

from typing import Any

import numpy as np

from kolmogorov._util.arrays import EPS
from kolmogorov.errors import InputError, SolverError
from kolmogorov.integrators import squaring
from kolmogorov.integrators.extrapolation import Implicit, Midpoint
from kolmogorov.integrators.rational import Rational
from kolmogorov.integrators.reference import Reference
from kolmogorov.integrators.run import Run
from kolmogorov.integrators.taylor import Stepwise, Taylor
from kolmogorov.integrators.uniformization import Uniformization
from kolmogorov.linalg.generators import Generator

METHODS = ("auto", "uniformization", "chebyshev", "implicit", "squaring", "expm_multiply")

# Below this many seconds, a proved bound is worth more than the time that an estimate would save.
_SLIGHT = 8e-3


def advance(run: Run, until: float, method: str) -> None:
    """Move the run to `until`, recording the output times before it."""
    run.until = until
    run.count_states()
    run.emit_now()
    chooser = _Chooser(run, method)
    while run.t < until:
        stepper, before = chooser.next(), run.t
        stepper.step(run)
        chooser.account(stepper, run.t - before)
        if run.t > before:
            run.methods[stepper.name] = None


class _Chooser:
    """Explicit steps cost rate × time. Implicit ones are tried when they may win, and dropped when they lose."""

    def __init__(self, run: Run, method: str) -> None:
        generator = run.space.generator
        self._run, self._forced = run, _forced(run, method)
        self._explicit: Any
        if not isinstance(generator, Generator):
            self._explicit = Taylor()
        elif run.discrete or (not generator.signed and run.p.min() >= 0):
            self._explicit = Uniformization(shortcut=method != "uniformization" and not run.discrete)
        else:
            from kolmogorov.integrators.krylov import Krylov

            self._explicit = Krylov()
        self._implicit: Any = Rational() if isinstance(generator, Generator) else Implicit()
        self._pace = self._earned = self._wasted = 0.0
        self._fits, self._tempted = True, False
        if method in ("uniformization", "chebyshev") and self._forced is None:
            self._forced = self._explicit
        if method == "implicit":
            self._forced = self._implicit

    def next(self) -> Any:
        run = self._run
        generator = run.space.generator
        if isinstance(generator, Generator) and _Rest.jumps(run) < 1e-30:
            return _Rest()
        if self._forced is not None:
            return self._forced
        left = run.until - run.t
        jumps = min(generator.largest_exit_rate * left, 1e308) if isinstance(generator, Generator) else 0.0
        if (dense := self._dense_cost(jumps)) < _SLIGHT / 2:
            return squaring.Squaring()
        self._pace = self._explicit.pace(run)
        explicit = self._pace * left
        implicit = self._implicit_cost(min(explicit, dense), jumps)
        # Implicit steps that are no use now may be soon, so a costly squaring waits until others have been tried.
        tried = implicit < np.inf or dense < 10 * max(_SLIGHT, self._earned + self._wasted)
        if tried and dense < min(explicit, implicit):
            return squaring.Squaring()
        if implicit < explicit:
            return self._implicit
        # Come back soon enough to think again.
        soon = self._tempted or dense < explicit
        self._explicit.effort = max(_SLIGHT, self._earned) if soon else max(0.5, self._earned)
        return self._explicit

    def account(self, stepper: Any, covered: float) -> None:
        """Weigh the step just taken against explicit steps over the same time."""
        if self._forced is not None:
            return
        if stepper is self._implicit:
            # Steps that grow fast are on their way to winning, and there cannot be many of them.
            spent = 0.0 if 0 < 3 * covered < stepper.span else stepper.cost(self._run.space.generator)
            self._wasted = max(0.0, self._wasted + spent - self._pace * covered)
        else:
            self._earned += self._pace * covered

    def _dense_cost(self, jumps: float) -> float:
        """The expected seconds of squaring to the end; infinite where its rounding would be too large."""
        run, generator = self._run, self._run.space.generator
        if not isinstance(generator, Generator) or run.tol <= 1e-12:
            return np.inf
        if generator.signed and not EPS * jumps < min(run.budget / 8, 1e-11):
            return np.inf
        # On an open region the step may have to be done again, on more states. A discrete chain has little else.
        if generator.largest_exit_rate > 1 + 1e-14 if run.discrete else generator.sink_rates is not None:
            return np.inf
        return squaring.cost(generator.size, jumps, run.pending(run.until).size)

    def _implicit_cost(self, rival: float, jumps: float) -> float:
        """The expected seconds of implicit steps to the end; infinite if they are not worth a try."""
        implicit, generator = self._implicit, self._run.space.generator

        def expected() -> float:
            return float(1.3 * implicit.cost(generator) * implicit.steps(jumps))

        self._tempted = False
        if rival < _SLIGHT or not self._fits or expected() > rival:
            return np.inf
        if not implicit.resolvent.knows(generator):
            # The analysis itself must be a small part of the work.
            if 100 * implicit.resolvent.costs(generator)[1] > 0.25 * rival:
                return np.inf
            try:
                implicit.resolvent.analyse(generator)
            except SolverError:
                self._fits = False
                return np.inf
        self._tempted = expected() < rival
        stake = 0.15 * self._earned + min(5 * implicit.cost(generator), 0.15 * rival)
        if self._wasted + implicit.cost(generator) > stake or not implicit.suits(self._run):
            return np.inf
        return expected()


class _Rest:
    """Nothing moves before the next output time: there are no moves, or no time to speak of."""

    name = "uniformization"

    @staticmethod
    def jumps(run: Run) -> float:
        generator = run.space.generator
        assert isinstance(generator, Generator)
        return generator.largest_exit_rate * (run.next_stop() - run.t)

    def step(self, run: Run) -> None:
        run.move(run.next_stop(), run.p, 2 * self.jumps(run))
        if run.t < run.until:
            run.emit_now()


def _forced(run: Run, method: str) -> Any:
    generator = run.space.generator
    constant = isinstance(generator, Generator)
    if run.discrete and method in ("chebyshev", "implicit", "expm_multiply"):
        raise InputError(
            f"method='{method}' is for continuous time. For a discrete chain, use method='auto'."
        )
    if method == "squaring":
        if not isinstance(generator, Generator):
            raise InputError(
                "method='squaring' needs rates that are constant or stepwise in time. Use 'auto'."
            )
        for fast in [np.flatnonzero(generator.exit_rates > 1 + 1e-14)] if run.discrete else ():
            if fast.size:
                run.space.refuse_step(fast, generator.exit_rates[fast])
        return squaring.Squaring()
    if method == "expm_multiply":
        return Reference() if constant else Midpoint()
    return Stepwise() if run.discrete and not constant else None
