"""The stable equilibrium, f(x) = 0, that the start leads to.

Newton's method alone might find any root. So the trajectory is followed for ever longer times, until Newton's method
finds a stable root right beside it. Conserved totals make the Jacobian singular, so the method works in the
independent variables alone.
"""

from __future__ import annotations

from typing import NamedTuple, NoReturn

import numpy as np
from scipy import linalg

from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import SolverError
from kolmogorov.models.conservation import Conservation
from kolmogorov.moments.equations import MomentEquations
from kolmogorov.moments.floors import with_floors_lowered
from kolmogorov.moments.integration import Integration
from kolmogorov.moments.rate_equations import RateEquations
from kolmogorov.moments.stalls import EXPLOSION

# The tolerances of two searches, which must lead to one equilibrium, and the steps that each may take.
_ROUGH_RTOL = 1e-8
_FINE_RTOL = 1e-10
_MOST_ROUGH_STEPS = 25_000
_MOST_FINE_STEPS = 75_000
# From the fastest time scale at the start, this many doublings of the time span 30 orders of magnitude.
_MOST_DOUBLINGS = 100
# Two points are the same equilibrium if they differ by less than this share of each variable's peak.
_NEAR = 1e-4
# The drift is all but linear between two points if its Jacobian changes by less than this share.
_LINEAR = 0.01
# The trajectory may be on a cycle if it takes this many steps in one span, and covers the same ranges as in the span
# before to the first share. Around a stable point it may yet spiral in, so there they must agree to the second.
_CYCLE_STEPS = 1000
_SAME_RANGES = 0.01
_SAME_RANGES_AROUND_STABLE_POINT = 1e-4
_MOST_NEWTON_STEPS = 30
# Newton's method has converged after this many steps below this share of the peaks. The later ones give the small
# variables their digits.
_SMALL_NEWTON_STEPS = 3
_SMALL_NEWTON_STEP = 1e-10
# What those steps leave of a variable that is 0 at the root is less than this share of its peak.
_ROUNDED_ZERO = 1e-25
# A real part is told from zero if it passes this share of the terms that add up to it.
_EIGENVALUE_ROUNDING = 1e-12
# A total is conserved at the equilibrium if its change is less than this share of the terms that cancel in it.
_CONSERVED = 1e-8
_MOST_SHOWN_EIGENVALUES = 10


class ReducedSystem:
    """The rate equations among the states with given conserved totals.

    Those states are `x + link @ z`, where z is a change of the r variables in the columns `independent`.
    """

    def __init__(self, ode: RateEquations, directions: FloatArray, near: FloatArray) -> None:
        # The smallest variables are taken as independent: as a difference of large ones they would lose their digits.
        conservation = Conservation(directions, order=np.argsort(np.abs(near), kind="stable"))
        self.ode = ode
        self.independent = np.array(sorted(conservation.independent), int)
        self.link = conservation.link

    def jacobian(self, x: FloatArray) -> FloatArray:
        """Return the Jacobian in the independent variables, r × r."""
        return np.asarray(self.ode.jacobian(0.0, x)[self.independent] @ self.link)

    def newton_step(self, x: FloatArray) -> FloatArray:
        """Return the step of Newton's method in all d variables. It is nan where there is none."""
        drift = self.ode.drift(0.0, x)[self.independent]
        try:
            return np.asarray(self.link @ np.linalg.solve(self.jacobian(x), -drift))
        except np.linalg.LinAlgError:
            return np.full(len(x), np.nan if drift.any() else 0.0)

    def root(self, x: FloatArray, peaks: FloatArray) -> FloatArray | None:
        """Return the equilibrium that Newton's method finds from `x`, if any. `peaks` scale the variables."""
        small_steps = 0
        for _ in range(_MOST_NEWTON_STEPS):
            x = self.ode.inside(x)
            step = self.newton_step(x)
            if not np.isfinite(step).all():
                return None
            x = x + step
            if (np.abs(step) <= _SMALL_NEWTON_STEP * peaks).all():
                small_steps += 1
            if small_steps == _SMALL_NEWTON_STEPS:
                return self.ode.inside(np.where(np.abs(x) < _ROUNDED_ZERO * peaks, 0.0, x))
        return None

    def is_stable(self, x: FloatArray) -> bool:
        """Tell whether every eigenvalue is to the left of zero by more than rounding can explain."""
        jacobian = self.jacobian(x)
        if not jacobian.size:
            return True
        if not np.isfinite(jacobian).all():
            return False
        # The Jacobian as it would be if none of its terms cancelled, and so each eigenvalue.
        gross = (np.abs(self.ode.weights.T) @ np.abs(self.ode.gradients(0.0, x)))[self.independent]
        values, left, right = linalg.eig(jacobian, left=True)
        gross_values = np.einsum("ik,ij,jk->k", np.abs(left), gross @ np.abs(self.link), np.abs(right))
        return bool((values.real < -_EIGENVALUE_ROUNDING * np.maximum(gross_values, np.abs(values))).all())

    def is_beside(self, x: FloatArray, root: FloatArray, peaks: FloatArray) -> bool:
        """Tell whether the drift is all but linear between the two. Near a degenerate root it never is."""
        if not (np.abs(x - root) <= _NEAR * peaks).all():
            return False
        jacobian = self.jacobian(root)
        change = np.linalg.solve(jacobian, self.jacobian(x) - jacobian)
        return bool(np.isfinite(change).all() and (np.abs(np.linalg.eigvals(change)) < _LINEAR).all())

    def check_totals(self, x: FloatArray) -> None:
        """Refuse an equilibrium at which a total changes that seemed conserved in the states that were sampled."""
        for matrix in (self.ode.jacobian(0.0, x), self.ode.noise(0.0, x)):
            missed = np.abs(matrix - self.link @ matrix[self.independent])
            gross = np.abs(matrix) + np.abs(self.link) @ np.abs(matrix[self.independent])
            if (missed > _CONSERVED * gross.max(axis=1, keepdims=True)).any():
                raise SolverError(
                    f"Near {self.ode.describe(x)} the state moves in a direction in which it "
                    "does not near the start. Start nearer to that point, or give times."
                )


class StablePoint(NamedTuple):
    """An equilibrium `x`, the `system` reduced around it, and the `integration` that led there."""

    x: FloatArray
    system: ReducedSystem
    integration: Integration

    @property
    def sizes(self) -> FloatArray:
        """The largest size of each variable, on the way or at the end."""
        return np.maximum(self.integration.scales.reached, np.abs(self.x))


def stable_equilibrium(ode: RateEquations) -> StablePoint:
    """Return the stable equilibrium that the start leads to."""
    equations = MomentEquations(ode, with_covariance=False)

    def rough_search(integration: Integration) -> StablePoint:
        return _Search(integration).find(_MOST_ROUGH_STEPS)

    point = with_floors_lowered(rough_search(Integration(equations, 0.0, _ROUGH_RTOL)), rough_search)
    scales = point.integration.scales
    finer = _Search(Integration(equations, 0.0, _FINE_RTOL, scales.floors)).find(_MOST_FINE_STEPS)
    ends_elsewhere = (np.abs(finer.x - point.x) > _NEAR * scales.peaks).any()
    if ends_elsewhere or finer.integration.hidden_growth.time is not None:
        raise SolverError(
            "The mean-field path passes so near an unstable point that small errors decide which equilibrium "
            f"it leads to. One is at {ode.describe(point.x)}. Start nearer to the one you want."
        )
    if ode.noise_is_given:
        point.system.check_totals(point.x)
    return point


class _Search:
    """The search along one integration."""

    def __init__(self, integration: Integration) -> None:
        self._integration = integration
        self._ode = integration.ode
        self._directions = self._ode.directions(integration.y)
        self._system = ReducedSystem(self._ode, self._directions, integration.y)

    def find(self, most_steps: int) -> StablePoint:
        """Return the equilibrium, or refuse with what the trajectory does instead."""
        integration = self._integration
        ode = self._ode
        fastest_rate = np.nan_to_num(np.abs(ode.jacobian(0.0, integration.y)), posinf=0.0).max()
        span = 1 / (fastest_rate or 1.0)
        largest_start = np.abs(integration.y).max(initial=1.0)
        # The extent and the mean of the states in the last span.
        ranges = np.zeros(ode.size)
        centre = integration.y
        for _ in range(_MOST_DOUBLINGS):
            x = ode.inside(integration.y)
            root = self._stable_root(x)
            if root is not None and self._system.is_beside(x, root, integration.scales.peaks):
                return self._polished(root)
            if not ode.drift(0.0, x).any():
                self._refuse("stays at an equilibrium that is not stable", x)
            if (np.abs(x) > EXPLOSION * largest_start).any():
                self._refuse("grows more than 1e30-fold, perhaps without bound", x)
            steps_before = integration.steps
            if steps_before > most_steps:
                break
            visited = self._advance(span)
            span *= 2
            earlier_ranges = ranges
            ranges = np.ptp(visited, axis=0)
            centre = visited.mean(axis=0)
            if integration.steps - steps_before > _CYCLE_STEPS and self._cycles(
                centre, ranges, earlier_ranges
            ):
                break
        self._refuse_unsettled(centre)

    def _stable_root(self, x: FloatArray) -> FloatArray | None:
        root = self._system.root(x, self._integration.scales.peaks)
        return root if root is not None and self._system.is_stable(root) else None

    def _polished(self, root: FloatArray) -> StablePoint:
        """Solve once more, with the variables that are smallest at the root as the independent ones."""
        system = ReducedSystem(self._ode, self._directions, root)
        polished = system.root(root, self._integration.scales.peaks)
        return StablePoint(root if polished is None else polished, system, self._integration)

    def _cycles(self, centre: FloatArray, ranges: FloatArray, earlier_ranges: FloatArray) -> bool:
        if not np.allclose(ranges, earlier_ranges, rtol=_SAME_RANGES, atol=0):
            return False
        if self._stable_root(centre) is None:
            return True
        return np.allclose(ranges, earlier_ranges, rtol=_SAME_RANGES_AROUND_STABLE_POINT, atol=0)

    def _advance(self, span: float) -> FloatArray:
        """Integrate over a span of time, and return the state before it and after each step."""
        integration = self._integration
        visited = [integration.y]
        try:
            integration.advance(integration.t + span, lambda t, output: visited.append(integration.y.copy()))
        except SolverError as error:
            self._refuse(f"ends early. {error}".removesuffix("."), self._ode.inside(visited[0]))
        return np.array(visited)

    def _refuse_unsettled(self, centre: FloatArray) -> NoReturn:
        system = self._system
        peaks = self._integration.scales.peaks
        root = system.root(centre, peaks)
        if root is None:
            self._refuse("does not settle at a stable point", self._ode.inside(centre))
        if system.is_stable(root) and not system.is_beside(centre, root, peaks):
            self._refuse("does not settle, or too slowly to follow; it may if started near this point", root)
        self._refuse("does not settle at a stable point", root)

    def _refuse(self, problem: str, x: FloatArray) -> NoReturn:
        values = np.linalg.eigvals(np.nan_to_num(self._system.jacobian(x), posinf=0.0, neginf=0.0))
        # Slowest first. Adding 0 turns -0 into 0.
        values = values[np.lexsort((-values.imag, -values.real))][:_MOST_SHOWN_EIGENVALUES] + 0.0
        shown = ", ".join(f"{v.real:.6g}{v.imag:+.6g}i" if v.imag else f"{v.real:.6g}" for v in values)
        raise SolverError(
            f"There is no stable equilibrium that the start leads to: the mean-field path {problem}. At "
            f"{self._ode.describe(x)} the eigenvalues are {shown}. "
            "Give times, as in linear_noise(model, [10]), to follow the distribution along the path."
        ) from None
