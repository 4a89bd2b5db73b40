"""The simulator of a diffusion: its workspace and its tapes."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import KolmogorovError, SolverError
from kolmogorov.expressions import Call, Expression, Name, Number, call, walk
from kolmogorov.expressions.compiled.native import compiled
from kolmogorov.expressions.compiled.tape import Tape, Workspace
from kolmogorov.expressions.symbolic import ZERO, derivative
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.models import feller
from kolmogorov.models.boundaries import approaches_to, release_error
from kolmogorov.models.chain_diffusion import ChainDiffusion
from kolmogorov.models.diffusion import Diffusion, release_condition
from kolmogorov.models.domains import Boundary
from kolmogorov.simulation import euler
from kolmogorov.simulation.job import Job, Simulator
from kolmogorov.simulation.starts import draw_starts
from kolmogorov.simulation.track import FAULT, Track

Row: TypeAlias = dict[int, int]
"""A sparse vector on a tape: the value of each entry that is not zero."""

_RULES = {
    "absorbing": euler.ABSORBING,
    "reflecting": euler.REFLECTING,
    "unreachable": euler.UNREACHABLE,
    "periodic": euler.PERIODIC,
}
# The argument of a square root may be this far below 0 by rounding.
_ROUNDING = 1e-13
# A fault at a state larger than this is an explosion, not a mistake in the coefficients.
_ASTRONOMIC = 1e30


class DiffusionSimulator(Simulator):
    """Euler–Maruyama steps for a `Diffusion`."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        assert isinstance(job.model, Diffusion)
        model = self.model = job.model
        d = len(model.variables)
        boundaries = len(model.finite_boundaries)
        self._conditions = [_with_edges(job.until), _with_edges(job.unless or ZERO)] if job.until else []
        self._releases = {
            j: condition
            for j, boundary in enumerate(model.finite_boundaries)
            if boundary.rule == "absorbing" and (condition := release_condition(model, boundary))
        }
        self._levels = _comparisons(self._conditions, (*model.variables, "t"))
        sizes = {"head": euler.HEAD, "x": d, "move": d, "noise": len(model.noise[0]) if model.noise else d}
        sizes |= dict.fromkeys(("depths", "boundary_variances", "boundary_drifts", "released"), boundaries)
        sizes |= {"pushes": boundaries * d}
        sizes |= dict.fromkeys(euler.Levels._fields, len(self._levels)) | {
            "verdicts": 2 * len(self._conditions)
        }
        space = self._space = Workspace(model.parameters)
        slots = {name: space.reserve(size) for name, size in sizes.items()}
        self._at = {name: where.start for name, where in slots.items()}
        space.slots = {"t": euler.NOW} | {name: self._at["x"] + i for i, name in enumerate(model.variables)}
        space.slots |= {f"#{j}": self._at["truths"] + j for j in range(len(self._levels))}
        self._code = compiled(tuple(tape.steps() for tape in (self._move(), self._gaps(), self._watch())))
        w = space.array()
        views = {name: w[where] for name, where in slots.items()}
        self.x = views["x"]
        self.t = w[euler.NOW :]
        # Whether a run must go on although all its variables are absorbed.
        varying = bool(self._releases) or any("t" in tree.names for tree in self._conditions)
        code = np.array(self._code.addresses, np.int64)
        self._work = euler.Workspace(w, self.x, views["move"], views["noise"], code, varying)
        self._boundaries = _boundaries(model, views)
        self._watched = euler.Levels(*(views[name] for name in euler.Levels._fields))

    def starts(self, random: np.random.Generator, runs: int) -> Array:
        return draw_starts(self.model, random, runs)

    def advance(self, track: Track, random: np.random.Generator) -> int:
        return euler.diffuse(self._work, track, random, self.job.dt, self._boundaries, self._watched)

    def fault(self, status: int) -> KolmogorovError:
        if status == FAULT and np.abs(self.x).max() < _ASTRONOMIC:
            state = self.x[None]
            t = float(self.t[0])
            self.model.check_coefficients(state, *self.model.coefficients(state, t), t)
            if (self._boundaries.stuck & (self._boundaries.released != 0)).any():
                return release_error(self.model, self.x, t)
        return SolverError(
            f"A run leaves all bounds at {self.place()}: dt={self.job.dt:g} is too long for this model, or "
            "the diffusion explodes. Take a shorter dt, or an earlier time."
        )

    def _move(self) -> Tape:
        """The tape of a step: the move, and the variances across the boundaries and the levels."""
        tape = Tape(self._space)
        at = self._at
        model = self.model
        rows = self._noise(tape)
        for i, (drift, row) in enumerate(zip(model.drift.values(), rows, strict=True)):
            steps = {k: tape.load(at["noise"] + k) for k in row}
            move = tape.formula(
                "f*h + g", f=tape.value(drift), h=tape.load(euler.SPAN), g=_dot(tape, row, steps)
            )
            tape.store(at["move"] + i, move)
        for j, boundary in enumerate(model.finite_boundaries):
            if j in self._releases:
                tape.store(at["released"] + j, tape.value(self._releases[j]))
            if boundary.rule == "reflecting":
                tape.store(at["boundary_drifts"] + j, tape.value(feller.across(model, boundary.normal)[0]))
            if boundary.rule in ("absorbing", "reflecting"):
                across = _combined(
                    tape,
                    {int(i): tape.number(boundary.normal[i]) for i in np.flatnonzero(boundary.normal)},
                    rows,
                )
                tape.store(at["boundary_variances"] + j, _dot(tape, across, across))
                for i, row in enumerate(rows if boundary.rule == "reflecting" else ()):
                    if row.keys() & across.keys():
                        tape.store(at["pushes"] + j * len(rows) + i, _dot(tape, row, across))
        for j, level in enumerate(self._levels):
            gap = _gap(level)
            slopes = {
                i: tape.value(derivative(gap, v)) for i, v in enumerate(model.variables) if v in gap.names
            }
            across = _combined(tape, slopes, rows)
            tape.store(at["before"] + j, tape.value(gap))
            tape.store(at["variances"] + j, _dot(tape, across, across))
            tape.store(at["truths"] + j, tape.value(level))
        return tape

    def _noise(self, tape: Tape) -> list[Row]:
        """The rows of G."""
        if self.model.noise is None:
            return _cholesky(tape, self.model)
        tape.store(euler.SOUND, tape.formula("1"))
        # A chain's rates may be negative between its states, where no event can fire.
        slack = np.inf if isinstance(self.model, ChainDiffusion) else _ROUNDING
        return [
            {k: tape.value(_rooted(tree, slack)) for k, tree in enumerate(row) if tree != ZERO}
            for row in self.model.noise
        ]

    def _gaps(self) -> Tape:
        tape = Tape(self._space)
        for j, level in enumerate(self._levels):
            tape.store(self._at["after"] + j, tape.value(_gap(level)))
        return tape

    def _watch(self) -> Tape:
        tape = Tape(self._space)
        replayed: dict[Expression, Expression] = {
            level: Name(f"#{j}") for j, level in enumerate(self._levels)
        }
        for j, tree in enumerate(
            [*self._conditions, *(_swapped(tree, replayed) for tree in self._conditions)]
        ):
            tape.store(self._at["verdicts"] + j, tape.value(tree))
        return tape


def _cholesky(tape: Tape, model: Diffusion) -> list[Row]:
    """The rows of a triangular G. A pivot that is zero up to rounding gives a column of zeros."""
    rows: list[Row] = []
    sound = []
    for i, entries in enumerate(model.covariance):
        row: Row = {}
        for j, earlier in enumerate(rows):
            if entries[j] != ZERO or row.keys() & earlier.keys():
                rest = {"c": tape.value(entries[j]), "known": _dot(tape, row, earlier), "pivot": earlier[j]}
                row[j] = tape.formula("where(pivot > 0, (c - known)/pivot, 0)", **rest)
        terms = {"c": tape.value(entries[i]), "known": _dot(tape, row, row)}
        row[i] = tape.formula("where(c - known > 1e-14*c, sqrt(max(c - known, 0)), 0)", **terms)
        place = {"x": tape.value(Name(model.variables[i])), "h": tape.load(euler.SPAN)}
        sound.append(tape.formula("c < big and known - c <= 1e-8*abs(c) + 1e-13*x*x/h", **terms, **place))
        rows.append(row)
    tape.store(euler.SOUND, tape.apply("and", *sound))
    return rows


def _dot(tape: Tape, left: Row, right: Row) -> int:
    terms = [tape.apply("*", value, right[k]) for k, value in left.items() if k in right]
    return tape.apply("+", *terms) if terms else tape.formula("0")


def _combined(tape: Tape, weights: Row, rows: list[Row]) -> Row:
    columns = sorted({k for i in weights for k in rows[i]})
    return {k: _dot(tape, weights, {i: rows[i][k] for i in weights if k in rows[i]}) for k in columns}


def _rooted(tree: Expression, slack: float) -> Expression:
    """Let the square roots in a tree take what lies at most `slack` below zero as zero."""
    if not isinstance(tree, Call):
        return tree
    parts = tuple(_rooted(part, slack) for part in tree.arguments)
    if tree.operation == "sqrt":
        parts = (call("where", call(">", parts[0], Number(-slack)), call("max", parts[0], 0), parts[0]),)
    return Call(tree.operation, parts)


def _with_edges(tree: Expression) -> Expression:
    """Write a band, `abs(g) < c` or `g^2 < c`, as its two edges. A step can cross it and end with the same gap."""
    if not isinstance(tree, Call):
        return tree
    parts = tuple(map(_with_edges, tree.arguments))
    if tree.operation in ("<", "<=", ">", ">="):
        below = tree.operation.replace(">", "<")
        small, large = parts if below == tree.operation else parts[::-1]
        if isinstance(small, Call) and small.operation == "^" and small.arguments[1] == Number(2.0):
            small = call("abs", small.arguments[0])
            large = call("sqrt", large)
        if isinstance(small, Call) and small.operation == "abs":
            inner = small.arguments[0]
            return call("and", call(below, inner, large), call(below, call("neg", inner), large))
    return Call(tree.operation, parts)


def _comparisons(conditions: list[Expression], variables: tuple[str, ...]) -> list[Call]:
    nodes = (node for tree in conditions for node in walk(tree) if isinstance(node, Call))
    return list(
        dict.fromkeys(n for n in nodes if n.operation in COMPARISONS and not n.names.isdisjoint(variables))
    )


def _gap(comparison: Call) -> Expression:
    return call("+", comparison.arguments[0], call("neg", comparison.arguments[1]))


def _swapped(tree: Expression, others: Mapping[Expression, Expression]) -> Expression:
    if tree in others or not isinstance(tree, Call):
        return others.get(tree, tree)
    return Call(tree.operation, tuple(_swapped(part, others) for part in tree.arguments))


def _rule(model: Diffusion, boundary: Boundary) -> int:
    if boundary.rule == "reflecting" and np.count_nonzero(boundary.normal) == 1:
        orders = {
            each.variance.order
            for each in approaches_to(model, boundary, model.finite_boundaries)
            if each.noisy
        }
        if orders == {feller.LINEAR}:
            return euler.SQUARE_ROOT
    return _RULES[boundary.rule]


def _boundaries(model: Diffusion, views: Mapping[str, Array]) -> euler.Boundaries:
    boundaries = model.finite_boundaries
    pushes = views["pushes"].reshape(len(boundaries), len(model.variables))
    normals = np.array([boundary.normal for boundary in boundaries], float).reshape(pushes.shape)
    axes = np.where(np.count_nonzero(normals, axis=1) == 1, np.abs(normals).argmax(axis=1), -1)
    return euler.Boundaries(
        normals,
        np.array([boundary.offset for boundary in boundaries], float),
        np.array([_rule(model, boundary) for boundary in boundaries], np.int64),
        axes.astype(np.int64),
        np.array([np.ptp(model.domain[boundary.name]) for boundary in boundaries], float),
        views["boundary_variances"],
        pushes,
        views["boundary_drifts"],
        views["released"],
        views["depths"],
        np.zeros(len(boundaries), bool),
    )
