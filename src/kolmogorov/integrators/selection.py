"""The table of integrators, and the choice of the one that takes the next step.

To add an integrator, write a class that meets `Integrator` and enter it in `INTEGRATORS`. The shared test then runs
it on every kind of problem for which it is entered.
"""

import enum
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import numpy as np

from kolmogorov._util.arrays import EPS
from kolmogorov._util.itemised_error import Error
from kolmogorov.errors import InputError, SolverError
from kolmogorov.integrators import costs
from kolmogorov.integrators.driver import Driver, Integrator
from kolmogorov.integrators.expm_multiply import ExpmMultiply
from kolmogorov.integrators.extrapolation import ExponentialMidpoint, ImplicitEuler
from kolmogorov.integrators.interfaces import LARGEST_STEP_PROBABILITY, Step
from kolmogorov.integrators.krylov import Krylov
from kolmogorov.integrators.rational import Rational
from kolmogorov.integrators.resolvent import Resolvent
from kolmogorov.integrators.squaring import Squaring
from kolmogorov.integrators.stepping import Stepping
from kolmogorov.integrators.taylor import Taylor
from kolmogorov.integrators.uniformization import Uniformization


class Problem(enum.Enum):
    """The kinds of problem that need different integrators."""

    CONSTANT = "constant rates"
    SIGNED = "constant rates, with negative entries in the generator or the start, as a diffusion has"
    VARYING = "rates that change with time"
    DISCRETE = "discrete time"
    DISCRETE_VARYING = "discrete time, with rates that change"


class ExplicitIntegrator(Integrator, Protocol):
    """One whose cost grows as rate × time. It is asked to keep a step within `effort` seconds, where it can."""

    effort: float

    def pace(self, driver: Driver) -> float:
        """The expected seconds for a unit of time."""


class ImplicitIntegrator(Integrator, Protocol):
    """One that solves linear systems, so that its cost does not grow with the rates. Its next step is `span` long."""

    span: float
    resolvent: Resolvent

    def cost(self, driver: Driver) -> float:
        """The expected seconds of a step."""

    def steps(self, jumps: float) -> float:
        """The expected number of steps to cover rate × time = `jumps`."""

    def suits(self, driver: Driver) -> bool:
        """Whether a step from here can be accurate."""


_EXPLICIT: Mapping[Problem, Callable[[], ExplicitIntegrator]] = {
    Problem.CONSTANT: partial(Uniformization, with_chebyshev=True),
    Problem.SIGNED: Krylov,
    Problem.VARYING: Taylor,
    Problem.DISCRETE: Uniformization,
}
_IMPLICIT: Mapping[Problem, Callable[[], ImplicitIntegrator]] = {
    Problem.CONSTANT: Rational,
    Problem.SIGNED: Rational,
    Problem.VARYING: ImplicitEuler,
    Problem.DISCRETE: Rational,
}
INTEGRATORS: Mapping[str, Mapping[Problem, Callable[[], Integrator]]] = {
    "uniformization": {**_EXPLICIT, Problem.CONSTANT: Uniformization, Problem.DISCRETE_VARYING: Stepping},
    "chebyshev": {problem: make for problem, make in _EXPLICIT.items() if problem is not Problem.DISCRETE},
    "implicit": {problem: make for problem, make in _IMPLICIT.items() if problem is not Problem.DISCRETE},
    "squaring": {Problem.CONSTANT: Squaring, Problem.SIGNED: Squaring, Problem.DISCRETE: Squaring},
    "expm_multiply": {
        Problem.CONSTANT: ExpmMultiply,
        Problem.SIGNED: ExpmMultiply,
        Problem.VARYING: ExponentialMidpoint,
    },
}
"""For each value of `method`, its integrator on each kind of problem that it takes."""

METHODS = ("auto", *INTEGRATORS)
EXPLICIT_METHODS = ("uniformization", "chebyshev", "expm_multiply")
"""Those whose cost grows as rate × time, so that a stiff problem could keep them busy for days."""
METHODS_WITH_CHEAP_STATES = ("auto", "uniformization", "chebyshev", "implicit")
"""Those that pay little for states which hold no mass, when rates are constant."""

# With fewer jumps than this to the next output time, the distribution stays as it is.
_NO_JUMPS = 1e-30
# Squaring rounds more than the others, so it is not chosen for this tolerance or less.
_LEAST_TOL_OF_SQUARING = 1e-12
# With entries of both signs, its rounding grows with the jumps. It must stay below both of these.
_SIGNED_ROUNDING = 1e-11
_SIGNED_SHARE_OF_BUDGET = 1 / 8
# Squaring goes ahead without a trial of implicit steps if it costs less than this many times the work so far.
_PATIENCE = 10
# Some implicit steps are rejected, so their expected cost is raised by this factor.
_REJECTIONS = 1.3
# The order of elimination is sought only if that takes less than this share of the best other method's time.
_ANALYSIS_SHARE = 0.25
# Implicit steps may waste this share of the explicit work that is done, and of that to come, up to a few steps.
_WASTE_SHARE = 0.15
_FREE_TRIALS = 5
# An implicit step is not counted as waste if the next will be this many times longer: few such steps can follow.
_FAST_GROWTH = 3
# The seconds that an explicit step may take at least, when no other method is in sight.
_LONG_EFFORT = 0.5


def advance(driver: Driver, until: float, method: str) -> None:
    """Integrate up to the time `until`, and record the output times before it."""
    driver.until = until
    driver.count_states()
    driver.record_now()
    problem = _kind_of_problem(driver)
    if method == "auto" and problem in _EXPLICIT:
        take_step: Callable[[], None] = _Race(driver, problem).take_step
    else:
        take_step = partial(driver.take_step, _required(driver, method, problem))
    while driver.t < until:
        if driver.operator.constant and _jumps(driver, driver.next_stop()) < _NO_JUMPS:
            driver.take_step(_Standstill())
        else:
            take_step()


def _kind_of_problem(driver: Driver) -> Problem:
    if not driver.operator.constant:
        return Problem.DISCRETE_VARYING if driver.discrete else Problem.VARYING
    if driver.discrete:
        return Problem.DISCRETE
    return Problem.SIGNED if driver.generator.signed or driver.p.min() < 0 else Problem.CONSTANT


def _required(driver: Driver, method: str, problem: Problem) -> Integrator:
    """Return the integrator that the user asked for, or the only one there is."""
    offered = INTEGRATORS["uniformization" if method == "auto" else method]
    if problem in offered:
        return offered[problem]()
    if driver.discrete and Problem.DISCRETE not in offered:
        raise InputError(
            f"method='{method}' is for continuous time. For a discrete chain, use method='auto'."
        )
    if driver.operator.constant:
        raise InputError(f"method='{method}' does not take {problem.value}. Use 'auto'.")
    raise InputError(f"method='{method}' needs rates that are constant or stepwise in time. Use 'auto'.")


def _jumps(driver: Driver, horizon: float) -> float:
    """The largest exit rate times the time to `horizon`, for constant rates."""
    return min(driver.generator.largest_exit_rate * (horizon - driver.t), float(np.finfo(float).max))


class _Standstill:
    """The first term of uniformization alone, for when nothing moves before the next output time."""

    name = "uniformization"

    def step(self, driver: Driver) -> Step:
        end = driver.next_stop()
        error = Error(method=2 * _jumps(driver, end), proved=True)
        driver.record(end, driver.p, error)
        return Step(end, driver.p, error)


class _Race:
    """The choice of `method="auto"`, made anew for each step.

    The costs of explicit steps and of squaring can be foreseen. Those of implicit steps cannot, as their length
    depends on how smooth the distribution is. So they are tried when they may win, and dropped while they lose.
    """

    def __init__(self, driver: Driver, problem: Problem) -> None:
        self._driver = driver
        self._explicit = _EXPLICIT[problem]()
        self._implicit = _IMPLICIT[problem]()
        # In seconds: explicit steps for a unit of time, all explicit steps so far, and what implicit ones have lost.
        self._pace = 0.0
        self._explicit_work = 0.0
        self._wasted = 0.0
        self._factors_fit = True
        self._implicit_may_win = False

    def take_step(self) -> None:
        driver = self._driver
        integrator = self._choose()
        began = driver.t
        driver.take_step(integrator)
        covered = driver.t - began
        if integrator is not self._implicit:
            self._explicit_work += self._pace * covered
            return
        growing = 0 < _FAST_GROWTH * covered < self._implicit.span
        spent = 0.0 if growing else self._implicit.cost(driver)
        self._wasted = max(0.0, self._wasted + spent - self._pace * covered)

    def _choose(self) -> Integrator:
        driver = self._driver
        jumps = _jumps(driver, driver.until) if driver.operator.constant else 0.0
        squaring = self._cost_of_squaring(jumps)
        if squaring < costs.SLIGHT / 2:
            return Squaring()
        self._pace = self._explicit.pace(driver)
        explicit = self._pace * (driver.until - driver.t)
        implicit = self._cost_of_implicit_steps(min(explicit, squaring), jumps)
        # Implicit steps that are no use now may be soon, so a costly squaring waits until others have been tried.
        work = max(costs.SLIGHT, self._explicit_work + self._wasted)
        others_tried = implicit < math.inf or squaring < _PATIENCE * work
        if others_tried and squaring < min(explicit, implicit):
            return Squaring()
        if implicit < explicit:
            return self._implicit
        other_in_sight = self._implicit_may_win or squaring < explicit
        self._explicit.effort = max(costs.SLIGHT if other_in_sight else _LONG_EFFORT, self._explicit_work)
        return self._explicit

    def _cost_of_squaring(self, jumps: float) -> float:
        """The expected seconds to the end; infinite where squaring should not be used."""
        driver = self._driver
        if not driver.operator.constant or driver.tol <= _LEAST_TOL_OF_SQUARING:
            return math.inf
        generator = driver.generator
        most_rounding = min(_SIGNED_SHARE_OF_BUDGET * driver.budget, _SIGNED_ROUNDING)
        if generator.signed and not EPS * jumps < most_rounding:
            return math.inf
        if driver.discrete and generator.largest_exit_rate > LARGEST_STEP_PROBABILITY:
            return math.inf
        # If mass leaks, the whole step must be done again on more states. A discrete chain has little else to try.
        if not driver.discrete and generator.sink_rates is not None:
            return math.inf
        return costs.SQUARING(generator.size, jumps, driver.pending(driver.until).size)

    def _cost_of_implicit_steps(self, best_other: float, jumps: float) -> float:
        """The expected seconds to the end; infinite if they are not worth a try against the `best_other` seconds."""
        driver = self._driver
        implicit = self._implicit
        steps = _REJECTIONS * implicit.steps(jumps)
        self._implicit_may_win = False
        # Before the analysis the cost is the least possible, so it is worked out again afterwards.
        if (
            best_other < costs.SLIGHT
            or steps * implicit.cost(driver) > best_other
            or not self._analysed(best_other)
        ):
            return math.inf
        step = implicit.cost(driver)
        self._implicit_may_win = steps * step < best_other
        allowed_waste = _WASTE_SHARE * self._explicit_work + min(
            _FREE_TRIALS * step, _WASTE_SHARE * best_other
        )
        if self._wasted + step > allowed_waste or not implicit.suits(driver):
            return math.inf
        return steps * step

    def _analysed(self, best_other: float) -> bool:
        """Find the order of elimination if that is cheap enough, and tell whether it is known."""
        resolvent = self._implicit.resolvent
        operator = self._driver.operator
        if self._factors_fit and not resolvent.knows(operator):
            analysis = costs.SUBSTITUTIONS_PER_ANALYSIS * resolvent.substitution_cost(operator)
            if analysis > _ANALYSIS_SHARE * best_other:
                return False
            try:
                resolvent.analyse(operator)
            except SolverError:
                self._factors_fit = False
        return self._factors_fit
