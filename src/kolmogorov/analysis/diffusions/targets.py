"""From the conditions `until` and `unless` to walls at which a diffusion stops."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from kolmogorov.analysis.diffusions.start import Origin
from kolmogorov.arrays import Array
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.expressions import Call, Expression, call, evaluate
from kolmogorov.expressions.symbolic import difference, linear_form, switches
from kolmogorov.model.diffusion import Diffusion
from kolmogorov.model.walls import Wall
from kolmogorov.numerics.cutting import changes
from kolmogorov.operators.finite_volumes.barriers import barriers
from kolmogorov.operators.finite_volumes.grid import Grid
from kolmogorov.operators.finite_volumes.layout import Layout, lay_out
from kolmogorov.operators.finite_volumes.reach import outward

_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "!=": "==", "==": "!=", "and": "or", "or": "and"}


class Target:
    """The conditions of a question.

    Attributes
    ----------
    trees
        The condition for each way to stop, `"until"` first.
    met
        The mass of the start that meets each already.
    layout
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
            states, weights = origin.law._cut(
                [f for tree in self.trees.values() for f in origin.law._labels(tree)]
            )
        free, self.met = np.ones(len(states), bool), {}
        for stop in self.trees:
            meets = free & self.holds(stop, states)
            free, self.met[stop] = free & ~meets, float(weights[meets].sum())
        self.layout: Layout | None = None
        if free.any():
            anchor = states[free][weights[free].argmax()]
            walls = self._points(anchor[0]) if len(anchor) == 1 else self._lines(anchor)
            self.layout = lay_out(model, [*barriers(model, states[free]), *walls], start=anchor)
            depths = [states[free] @ wall.normal - wall.offset for wall in walls]
            if walls and weights[free][np.min(depths, axis=0) < 0].sum() > origin.tol / 20:
                raise SolverError(
                    f"The start has mass on both sides of {quote(str(self.trees['until']))}. "
                    "Cut it with given(condition), and ask for each side."
                )

    def holds(self, stop: str, states: Array) -> Array:
        """Return in which states a condition holds."""
        return np.asarray(self.model.scope.evaluate(self.trees[stop], states) != 0)

    def stopped(self, grid: Grid) -> tuple[Array, Array]:
        """Return the states that have arrived, and those that are lost to `unless`."""
        masks = [grid.stopped(stop) for stop in ("until", "unless")]
        corners = np.flatnonzero(_corners(grid))
        for mask, stop in zip(masks, self.trees, strict=False):
            mask[corners] |= self.holds(stop, grid.layout.states(grid.points[corners]))
        return masks[0], masks[1] & ~masks[0]

    def _points(self, start: float) -> list[Wall]:
        """The first point on each side of the start at which a condition holds."""
        plain, (name,) = lay_out(self.model), self.model.variables
        walls = []
        for side, bound in enumerate(plain.bounds[0]):
            sign = 2 * side - 1
            end = start + sign * float(np.ptp(plain.box)) if bound.kind == "periodic" else bound.position
            x = outward(start, end)
            x = np.unique(np.r_[np.linspace(x[:-1], x[1:], 5).ravel(), start, [end] * math.isfinite(end)])
            hits = [(self._first_hit(plain, tree, x, start, sign), stop) for stop, tree in self.trees.items()]
            place, stop = min(hits, key=lambda hit: sign * hit[0])
            if math.isfinite(place):
                walls.append(Wall(name, side, np.array([-sign], float), -sign * place, stop))
        return walls

    def _first_hit(self, layout: Layout, tree: Expression, x: Array, start: float, sign: int) -> float:
        def value(tree: Expression, x: Array) -> Array:
            return np.nan_to_num(self.model.scope.evaluate(tree, layout.states(x[:, None])), nan=0.0)

        found = [changes(partial(value, label), x) for label, _ in switches(tree)] if len(x) > 1 else []
        ends = layout.box[0][np.isfinite(layout.box[0])]
        places = sign * np.unique(sign * np.concatenate([*found, ends]))
        places = places[sign * (places - start) > 0]
        size = np.abs(places) + np.abs(places - start)
        past = [np.clip(places + sign * step * size, x[0], x[-1]) for step in (1e-15, 1e-12)]
        loose = _loosened(tree)
        hit = (value(loose, places) != 0) | (value(loose, past[0]) != 0) | (value(tree, past[1]) != 0)
        return float(places[hit.argmax()]) if hit.any() else sign * math.inf

    def _lines(self, start: Array) -> list[Wall]:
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
            for wall in self.model.walls
            for line in walls
        ):
            raise SolverError(
                "With two variables, a condition cannot be on a periodic one. Use simulate_passage."
            )
        return walls

    def _line(self, tree: Expression, start: Array, stop: str) -> Wall | None:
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
        wall = Wall(str(tree.arguments[0]), int(sign < 0), sign * normal + 0.0, float(sign * offset), stop)
        on_wall = any(
            np.array_equal(w.normal, wall.normal) and w.offset == wall.offset for w in self.model.walls
        )
        # Nothing gets strictly past a wall of the model.
        return (
            Wall(wall.name, wall.side, wall.normal, wall.offset - 1, stop)
            if on_wall and len(tree.operation) == 1
            else wall
        )

    def _is_corner(self, tree: Expression) -> bool:
        """Whether a condition says that the process is on two absorbing walls at once."""
        if not isinstance(tree, Call) or tree.operation != "and" or len(tree.arguments) != 2:
            return False
        inside = lay_out(self.model)
        lines = [self._line(part, inside.states(inside.centre), "") for part in tree.arguments]
        absorbing = {(*wall.normal, wall.offset) for wall in self.model.walls if wall.rule == "absorbing"}
        return len({(*line.normal, line.offset) for line in lines if line is not None} & absorbing) == 2


def _corners(grid: Grid) -> Array:
    """Which states of two variables lie on two absorbing sides, or at the apex of a triangle."""
    if len(grid.axes) == 1:
        return np.zeros(grid.size, bool)
    first, second = (
        grid.sides(lambda axis, side, own=own: axis is own and axis.ends[side] in ("absorbing", "outflow"))  # type: ignore[misc]
        for own in grid.axes
    )
    return np.asarray(second & (first | (grid.layout.chart.fan & (grid.points[:, 1] == 0))))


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


def _loosened(tree: Expression) -> Expression:
    """The condition with each equality met within rounding, since a root may be no float."""
    if not isinstance(tree, Call):
        return tree
    parts = tuple(map(_loosened, tree.arguments))
    if tree.operation not in ("==", "<=", ">="):
        return Call(tree.operation, parts)
    slack = call("*", 1e-13, call("+", 1, call("abs", parts[1])))
    return call("or", Call(tree.operation, parts), call("<=", call("abs", difference(*parts)), slack))
