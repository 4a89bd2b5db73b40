"""From the conditions `until` and `unless` to walls at which a diffusion stops."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.discretization.elements.barriers import barriers
from kolmogorov.discretization.elements.boundary_conditions import build_domain
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.expressions import Call, Expression, call, evaluate
from kolmogorov.expressions.intervals import enclose_over
from kolmogorov.expressions.symbolic import difference, linear_form
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.domains import Boundary
from kolmogorov.solvers.diffusions.crossing import first_crossing
from kolmogorov.solvers.diffusions.start import Origin

_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "!=": "==", "==": "!=", "and": "or", "or": "and"}


class Target:
    """The conditions of a question.

    Attributes
    ----------
    trees
        The condition for each way to stop, `"until"` first.
    met
        The mass of the start that meets each already.
    domain
        The region in which neither holds; None if all the start meets one.
    """

    def __init__(self, model: Diffusion, origin: Origin, until: object, unless: object = None) -> None:
        self.model = model
        given = {"until": until} | ({} if unless is None else {"unless": unless})
        self.trees = {stop: model.scope.condition(text, stop) for stop, text in given.items()}
        for stop, tree in self.trees.items():
            if "t" in tree.names:
                raise InputError(
                    f"{stop}, {quote(str(tree))}, moves with t, and a grid's boundaries are fixed. "
                    "Write the model in a variable that moves with the boundary, or use simulate_passage."
                )
        states, weights = origin.states, origin.weights
        if origin.smooth:
            states, weights = origin.law._cut_quadrature(
                [f for tree in self.trees.values() for f in origin.law._switches(tree)]
            )
        free, self.met = np.ones(len(states), bool), {}
        for stop in self.trees:
            meets = free & self.holds(stop, states)
            free, self.met[stop] = free & ~meets, float(weights[meets].sum())
        self.domain: Domain | None = None
        if free.any():
            anchor = states[free][weights[free].argmax()]
            walls = self._points(anchor[0]) if len(anchor) == 1 else self._lines(anchor)
            closed = barriers(model, states[free])
            if (
                walls
                and len(anchor) == 1
                and any(wall.rule == "periodic" for wall in model.finite_boundaries)
            ):
                # A target cuts the circle open, and then the points that are never crossed can end it too.
                closed += barriers(model, states[free], periodic=True)
            self.domain = build_domain(model, [*closed, *walls], start=anchor)
            depths = [states[free] @ wall.normal - wall.offset for wall in walls]
            if walls and weights[free][np.min(depths, axis=0) < 0].sum() > origin.tol / 20:
                raise SolverError(
                    f"The start has mass on both sides of {quote(str(self.trees['until']))}. "
                    "Cut it with given(condition), and ask for each side."
                )

    def holds(self, stop: str, states: Array) -> Array:
        """Return in which states a condition holds."""
        return np.asarray(self.model.scope.evaluate(self.trees[stop], states) != 0)

    def stopped(self, grid: SpectralGrid) -> tuple[Array, Array]:
        """Return the states that have arrived, and those that are lost to `unless`."""
        masks = [grid.stopped(stop) for stop in ("until", "unless")]
        corners = np.flatnonzero(_corners(grid))
        for mask, stop in zip(masks, self.trees, strict=False):
            mask[corners] |= self.holds(stop, grid.domain.states(grid.points[corners]))
        return masks[0], masks[1] & ~masks[0]

    def _points(self, start: float) -> list[Boundary]:
        """The first point on each side of the start at which a condition holds."""
        walls = []
        for side, sign in enumerate((-1, 1)):
            hits = [(self._first_hit(tree, start, side), stop) for stop, tree in self.trees.items()]
            place, stop = min(hits, key=lambda hit: sign * hit[0])
            if math.isfinite(place):
                walls.append(
                    Boundary(self.model.variables[0], side, np.array([-sign], float), -sign * place, stop)
                )
        return walls

    def _first_hit(self, tree: Expression, start: float, side: int) -> float:
        """Where a condition first holds on one side of the start; infinite if nowhere."""
        plain = build_domain(self.model)
        end, other_end = float(plain.box[0, side]), float(plain.box[0, 1 - side])
        place = first_crossing(self.model.scope, tree, start, end)
        if place is not None:
            return place
        if plain.faces[0][side].kind == "periodic":
            place = first_crossing(self.model.scope, tree, other_end, start)
            if place is not None:
                return place + (end - other_end)
        # A root at the end of the domain, such as that of sin(X) at pi, may be a rounding error beyond it.
        if math.isfinite(end) and _is_root(self.model, tree, end):
            return end
        return math.inf if side else -math.inf

    def _lines(self, start: Array) -> list[Boundary]:
        """The straight lines that bound the conditions, each facing the start."""
        walls = []
        for stop, tree in self.trees.items():
            for part in _alternatives(tree):
                wall = self._line(part, start, stop)
                if wall is not None:
                    walls.append(wall)
                elif not self._is_corner(part):
                    raise SolverError(
                        f"A grid of two variables can stop at straight lines, joined by 'or', and at corners "
                        f"where absorbing boundaries meet. {quote(str(part))} is neither. Use simulate_passage."
                    )
        if any(
            wall.rule == "periodic" and line.normal @ wall.normal
            for wall in self.model.finite_boundaries
            for line in walls
        ):
            raise SolverError(
                "With two variables, a condition cannot be on a periodic one. Use simulate_passage."
            )
        return walls

    def _line(self, tree: Expression, start: Array, stop: str) -> Boundary | None:
        if not isinstance(tree, Call) or tree.operation not in ("<", "<=", ">", ">=", "=="):
            return None
        gap = difference(*tree.arguments)
        slopes = linear_form(gap, self.model.variables)
        normal = np.array([float(evaluate(slope, self.model.parameters)) for slope in slopes or ()])
        if not normal.any():
            return None
        sign, offset = (
            np.sign(self.model.scope.evaluate(gap, start)),
            -self.model.scope.evaluate(gap, 0 * start),
        )
        if not sign:
            sign = np.array(1.0 if tree.operation == "<" else -1.0)
        wall = Boundary(
            str(tree.arguments[0]), int(sign < 0), sign * normal + 0.0, float(sign * offset), stop
        )
        on_wall = any(
            np.array_equal(w.normal, wall.normal) and w.offset == wall.offset
            for w in self.model.finite_boundaries
        )
        if on_wall and tree.operation in ("<", ">"):
            # Nothing gets strictly past a wall of the model, so any line beyond that wall stands for the condition.
            return dataclasses.replace(wall, offset=wall.offset - (1 + abs(wall.offset)))
        return wall

    def _is_corner(self, tree: Expression) -> bool:
        """Whether a condition says that the process is on two absorbing walls at once."""
        if not isinstance(tree, Call) or tree.operation != "and" or len(tree.arguments) != 2:
            return False
        inside = build_domain(self.model)
        lines = [self._line(part, inside.states(inside.centre), "") for part in tree.arguments]
        absorbing = {
            (*wall.normal, wall.offset) for wall in self.model.finite_boundaries if wall.rule == "absorbing"
        }
        return len({(*line.normal, line.offset) for line in lines if line is not None} & absorbing) == 2


def _corners(grid: SpectralGrid) -> Array:
    """Which states of two variables lie on two absorbing sides, or at the apex of a triangle."""
    if len(grid.axes) == 1:
        return np.zeros(grid.size, bool)
    first = grid.on_faces(lambda k, side: k == 0 and grid.axes[k].absorbs(side))
    second = grid.on_faces(lambda k, side: k == 1 and grid.axes[k].absorbs(side))
    return np.asarray(second & (first | (grid.domain.coordinate_map.is_duffy & (grid.points[:, 1] == 0))))


def _alternatives(tree: Expression, negated: bool = False) -> list[Expression]:
    """The conditions whose union a condition is."""
    if not isinstance(tree, Call):
        return [call("==" if negated else "!=", tree, 0)]
    if tree.operation == "not":
        return _alternatives(tree.arguments[0], not negated)
    if negated and tree.operation not in _OPPOSITES:
        return [call("not", tree)]
    operation, parts = _OPPOSITES[tree.operation] if negated else tree.operation, tree.arguments
    if operation == "or":
        return [found for part in parts for found in _alternatives(part, negated)]
    if operation == "and":
        return [call("not", tree) if negated else tree]
    first, rising = parts[0], operation[0] == ">"
    if isinstance(first, Call) and operation in ("<", "<=", ">", ">=", "=="):
        if first.operation == "abs" and (rising or operation == "=="):
            sides = first.arguments[0], call("neg", first.arguments[0])
            return [call(operation, side, parts[1]) for side in sides]
        if first.operation == ("max" if rising else "min"):
            return [
                found for part in first.arguments for found in _alternatives(call(operation, part, parts[1]))
            ]
    return [Call(operation, parts)]


def _is_root(model: Diffusion, tree: Expression, place: float) -> bool:
    """Whether an equality of the condition holds within rounding of a point."""
    equalities = [
        call("==", *part.arguments)
        for part in _alternatives(tree)
        if isinstance(part, Call) and part.operation in ("==", "<=", ">=")
    ]
    ranges = {model.variables[0]: (place - 4 * EPS * abs(place), place + 4 * EPS * abs(place))}
    return any(enclose_over(equality, model.parameters, ranges)[1] for equality in equalities)
