"""From the conditions `until` and `unless` to boundaries at which a diffusion stops."""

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
from kolmogorov.solvers.diffusions.start import InitialDistribution

NEGLIGIBLE_START_SHARE = 1 / 20
"""A part of the start with less than this share of the tolerance is not worth a refusal."""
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

    def __init__(
        self, model: Diffusion, initial: InitialDistribution, until: object, unless: object = None
    ) -> None:
        self.model = model
        given = {"until": until} | ({} if unless is None else {"unless": unless})
        self.trees = {stop: model.scope.condition(text, stop) for stop, text in given.items()}
        for stop, tree in self.trees.items():
            if "t" in tree.names:
                raise InputError(
                    f"{stop}, {quote(str(tree))}, moves with t, and a grid's boundaries are fixed. "
                    "Write the model in a variable that moves with the boundary, or use simulate_passage."
                )
        states = initial.states
        weights = initial.weights
        if initial.smooth:
            states, weights = initial.density._cut_quadrature(
                [f for tree in self.trees.values() for f in initial.density._switches(tree)]
            )
        free = np.ones(len(states), bool)
        self.met: dict[str, float] = {}
        for stop in self.trees:
            meets = free & self.holds(stop, states)
            free &= ~meets
            self.met[stop] = float(weights[meets].sum())
        self.domain: Domain | None = None
        if free.any():
            anchor = states[free][weights[free].argmax()]
            boundaries = self._points(anchor[0]) if len(anchor) == 1 else self._lines(anchor)
            closed = barriers(model, states[free])
            if (
                boundaries
                and len(anchor) == 1
                and any(boundary.rule == "periodic" for boundary in model.finite_boundaries)
            ):
                # A target cuts the circle open, and then the points that are never crossed can end it too.
                closed += barriers(model, states[free], periodic=True)
            self.domain = build_domain(model, [*closed, *boundaries], start=anchor)
            depths = [states[free] @ boundary.normal - boundary.offset for boundary in boundaries]
            if (
                boundaries
                and weights[free][np.min(depths, axis=0) < 0].sum() > NEGLIGIBLE_START_SHARE * initial.tol
            ):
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
        boundaries = []
        for side, sign in enumerate((-1, 1)):
            hits = [(self._first_hit(tree, start, side), stop) for stop, tree in self.trees.items()]
            place, stop = min(hits, key=lambda hit: sign * hit[0])
            if math.isfinite(place):
                boundaries.append(
                    Boundary(self.model.variables[0], side, np.array([-sign], float), -sign * place, stop)
                )
        return boundaries

    def _first_hit(self, tree: Expression, start: float, side: int) -> float:
        """Where a condition first holds on one side of the start; infinite if nowhere."""
        plain = build_domain(self.model)
        end = float(plain.box[0, side])
        other_end = float(plain.box[0, 1 - side])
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
        boundaries = []
        for stop, tree in self.trees.items():
            for part in _alternatives(tree):
                boundary = self._line(part, start, stop)
                if boundary is not None:
                    boundaries.append(boundary)
                elif not self._is_corner(part):
                    raise SolverError(
                        f"A grid of two variables can stop at straight lines, joined by 'or', and at corners "
                        f"where absorbing boundaries meet. {quote(str(part))} is neither. Use simulate_passage."
                    )
        if any(
            boundary.rule == "periodic" and line.normal @ boundary.normal
            for boundary in self.model.finite_boundaries
            for line in boundaries
        ):
            raise SolverError(
                "With two variables, a condition cannot be on a periodic one. Use simulate_passage."
            )
        return boundaries

    def _line(self, tree: Expression, start: Array, stop: str) -> Boundary | None:
        if not isinstance(tree, Call) or tree.operation not in ("<", "<=", ">", ">=", "=="):
            return None
        gap = difference(*tree.arguments)
        slopes = linear_form(gap, self.model.variables)
        normal = np.array([float(evaluate(slope, self.model.parameters)) for slope in slopes or ()])
        if not normal.any():
            return None
        sign = np.sign(self.model.scope.evaluate(gap, start))
        offset = -self.model.scope.evaluate(gap, 0 * start)
        if not sign:
            sign = np.array(1.0 if tree.operation == "<" else -1.0)
        boundary = Boundary(
            str(tree.arguments[0]), int(sign < 0), sign * normal + 0.0, float(sign * offset), stop
        )
        on_boundary = any(
            np.array_equal(w.normal, boundary.normal) and w.offset == boundary.offset
            for w in self.model.finite_boundaries
        )
        if on_boundary and tree.operation in ("<", ">"):
            # Nothing gets strictly past a boundary of the model, so any line beyond it stands for the condition.
            return dataclasses.replace(boundary, offset=boundary.offset - (1 + abs(boundary.offset)))
        return boundary

    def _is_corner(self, tree: Expression) -> bool:
        """Whether a condition says that the process is on two absorbing boundaries at once."""
        if not isinstance(tree, Call) or tree.operation != "and" or len(tree.arguments) != 2:
            return False
        inside = build_domain(self.model)
        lines = [self._line(part, inside.states(inside.centre), "") for part in tree.arguments]
        absorbing = {
            (*boundary.normal, boundary.offset)
            for boundary in self.model.finite_boundaries
            if boundary.rule == "absorbing"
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
    operation = _OPPOSITES[tree.operation] if negated else tree.operation
    parts = tree.arguments
    if operation == "or":
        return [found for part in parts for found in _alternatives(part, negated)]
    if operation == "and":
        return [call("not", tree) if negated else tree]
    first = parts[0]
    rising = operation[0] == ">"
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
