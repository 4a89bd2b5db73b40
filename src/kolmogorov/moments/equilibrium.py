"""The stable equilibrium that the start leads to."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np
from scipy import linalg

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.models.chain import Chain
from kolmogorov.models.conservation import Conservation
from kolmogorov.moments.equations import Equations
from kolmogorov.moments.integration import MOST_FLOORS, Walk
from kolmogorov.moments.rate_equations import RateEquations

_MOST_STEPS = 25_000
_DOUBLINGS = 100
_NEAR = 1e-4
# The tolerances of two walks, which must lead to one equilibrium.
_ROUGH, _FINE = 1e-8, 1e-10


def equilibrium(flow: RateEquations) -> tuple[Rest, Array]:
    """Return the stable equilibrium that the start leads to, with the search that found it."""
    rest = Rest(flow, _ROUGH)
    centre = rest.find()
    for _ in range(MOST_FLOORS):
        floors = rest.walk.lower_floors(np.maximum(rest.walk.reached, np.abs(centre)))
        if floors is None:
            break
        closer = Rest(flow, _ROUGH, floors)
        closer.walk.most_steps = 2000 + 5 * rest.walk.cost
        try:
            rest, centre = closer, closer.find()
        except SolverError:
            # A variable that is zero but for rounding cannot be followed. Any other failure is the model's.
            if (closer.walk.reached > rest.walk.floors)[floors < rest.walk.floors].any():
                raise
            break
    finer = Rest(flow, _FINE, rest.walk.floors)
    finer.most_steps *= 3
    other = finer.find()
    if finer.walk.hidden.since is not None or (np.abs(other - centre) > _NEAR * rest.walk.peaks).any():
        raise SolverError(
            "The mean-field path passes so near an unstable point that small errors decide which equilibrium "
            f"it leads to. One is at {flow.place(0.0, centre).partition(' ')[2]}. Start nearer to the one you want."
        )
    rest.check_totals(centre)
    return rest, centre


class Rest:
    """The search for the equilibrium, among the states with the same conserved totals as the start.

    Those states are `x + loadings @ z`, where z is a change of the variables in the columns `free`.
    """

    def __init__(self, flow: RateEquations, rtol: float, floors: Array | None = None) -> None:
        self.flow, self.walk = flow, Walk(Equations(flow, False), 0.0, rtol, floors)
        self.most_steps = _MOST_STEPS
        self._directions = flow.directions(self.walk.y)
        self.free, self.loadings = _free_variables(self._directions, self.walk.y)

    def jacobian(self, x: Array) -> Array:
        """Return the Jacobian in the free variables."""
        return np.asarray(self.flow.jacobian(0.0, x)[self.free] @ self.loadings)

    def correction(self, x: Array) -> Array:
        """Return the step of Newton's method."""
        matrix, drift = self.jacobian(x), self.flow.drift(0.0, x)[self.free]
        try:
            return np.asarray(self.loadings @ np.linalg.solve(matrix, -drift))
        except np.linalg.LinAlgError:
            return np.full(len(x), np.nan if drift.any() else 0.0)

    def find(self) -> Array:
        """Follow the path for ever longer times, until Newton's method finds a stable point right by it."""
        walk = self.walk
        pace = np.nan_to_num(np.abs(self.flow.jacobian(0.0, walk.y)), posinf=0.0).max()
        span, ranges, centre = 1 / (pace or 1.0), np.zeros(self.flow.size), walk.y
        unit = np.abs(walk.y).max(initial=1.0)
        for _ in range(_DOUBLINGS):
            x, steps = self.flow.inside(walk.y), walk.steps
            root = self._root(x)
            if root is not None and self._stable(root) and self._close(x, root):
                self.free, self.loadings = _free_variables(self._directions, root)
                polished = self._root(root)
                return root if polished is None else polished
            if not self.flow.drift(0.0, x).any():
                self._refuse("stays at an equilibrium that is not stable", x)
            if (np.abs(x) > 1e30 * unit).any():
                self._refuse("grows more than 1e30-fold, perhaps without bound", x)
            if steps > self.most_steps:
                break
            visited, earlier = self._advance(span), ranges
            span, ranges, centre = 2 * span, np.ptp(visited, axis=0), visited.mean(axis=0)
            if walk.steps - steps > 1000 and np.allclose(ranges, earlier, rtol=0.01, atol=0):
                root = self._root(centre)
                if root is None or not self._stable(root) or np.allclose(ranges, earlier, rtol=1e-4, atol=0):
                    break
        root = self._root(centre)
        if root is not None and self._stable(root) and not self._close(centre, root):
            self._refuse("does not settle, or too slowly to follow; it may if started near this point", root)
        self._refuse("does not settle at a stable point", self.flow.inside(centre) if root is None else root)

    def check_totals(self, x: Array) -> None:
        """Refuse an equilibrium at which a total changes that seemed conserved in the states that were tried."""
        flow = self.flow
        if isinstance(flow.model, Chain):
            return
        for matrix in (flow.jacobian(0.0, x), flow.noise(0.0, x)):
            missed = np.abs(matrix - self.loadings @ matrix[self.free])
            gross = np.abs(matrix) + np.abs(self.loadings) @ np.abs(matrix[self.free])
            if (missed > 1e-8 * gross.max(axis=1, keepdims=True)).any():
                raise SolverError(
                    f"Near {flow.place(0.0, x).partition(' ')[2]} the state moves in a direction in which it "
                    "does not near the start. Start nearer to that point, or give times."
                )

    def _advance(self, span: float) -> Array:
        visited = [self.walk.y]

        def note(_: float, __: Callable[[float], Array]) -> None:
            visited.append(self.walk.y.copy())

        try:
            self.walk.advance(self.walk.t + span, note)
        except SolverError as error:
            self._refuse(f"ends early. {error}".removesuffix("."), self.flow.inside(visited[0]))
        return np.array(visited)

    def _root(self, x: Array) -> Array | None:
        sizes, polished = self.walk.peaks, 0
        for _ in range(30):
            step = self.correction(self.flow.inside(x))
            if not np.isfinite(step).all():
                return None
            x = self.flow.inside(x) + step
            polished += bool((np.abs(step) <= 1e-10 * sizes).all())
            if polished == 3:
                return self.flow.inside(np.where(np.abs(x) < 1e-25 * sizes, 0.0, x))
        return None

    def _stable(self, x: Array) -> bool:
        """Whether every eigenvalue is to the left of zero by more than rounding can explain."""
        matrix = self.jacobian(x)
        if not matrix.size or not np.isfinite(matrix).all():
            return not matrix.size
        gross = (np.abs(self.flow.weights.T) @ np.abs(self.flow.slopes(0.0, x)))[self.free]
        values, left, right = linalg.eig(matrix, left=True)
        doubt = np.einsum("ik,ij,jk->k", np.abs(left), gross @ np.abs(self.loadings), np.abs(right))
        return bool((values.real < -1e-12 * np.maximum(doubt, np.abs(values))).all())

    def _close(self, x: Array, root: Array) -> bool:
        """Whether the flow is all but linear between the two. Near a degenerate point it never is."""
        if not (np.abs(x - root) <= _NEAR * self.walk.peaks).all():
            return False
        matrix = self.jacobian(root)
        change = np.linalg.solve(matrix, self.jacobian(x) - matrix)
        return bool(np.isfinite(change).all() and (np.abs(np.linalg.eigvals(change)) < 0.01).all())

    def _refuse(self, problem: str, x: Array) -> NoReturn:
        values = np.linalg.eigvals(np.nan_to_num(self.jacobian(x), posinf=0.0, neginf=0.0))
        values = values[np.lexsort((-values.imag, -values.real))][:10] + 0.0
        shown = ", ".join(f"{v.real:.6g}{v.imag:+.6g}i" if v.imag else f"{v.real:.6g}" for v in values)
        raise SolverError(
            f"There is no stable equilibrium that the start leads to: the mean-field path {problem}. At "
            f"{self.flow.place(0.0, x).partition(' ')[2]} the eigenvalues are {shown}. "
            "Give times, as in linear_noise(model, [10]), to follow the law along the path."
        ) from None


def _free_variables(directions: Array, x: Array) -> tuple[Array, Array]:
    """Return the columns that can move on their own, and how all the columns move with those.

    The smallest variables of `x` are taken first: as a difference of large ones they would lose their digits.
    """
    conservation = Conservation(directions, order=np.argsort(np.abs(x), kind="stable"))
    return np.array(sorted(conservation.independent), int), conservation.link
