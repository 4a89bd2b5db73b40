"""The equations, their exact Jacobian, and what a solver must watch, as machine code."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from kolmogorov.expressions import Expression, Name, call
from kolmogorov.expressions.compiled.native import compiled
from kolmogorov.expressions.compiled.tape import Tape, Workspace
from kolmogorov.expressions.symbolic import ZERO, derivative, total
from kolmogorov.moments.compiled.radau import Tapes
from kolmogorov.moments.rate_equations import BOUNDARY_SLACK, RateEquations, weighted_sum


class Program:
    """The unknowns are those of `MomentEquations`.

    Attributes
    ----------
    tapes
        What the Radau kernel calls and reads.
    peaks
        The caller writes here the largest size that each variable has had.
    """

    def __init__(self, ode: RateEquations, with_covariance: bool) -> None:
        self._ode = ode
        pairs = list(combinations_with_replacement(range(ode.size), 2)) if with_covariance else []
        names = [*ode.model.variables, *(_covariance(i, j).name for i, j in pairs)]
        count = len(names)
        space = Workspace(ode.model.parameters)
        self._point = space.reserve(count + 1)
        self._peaks = space.reserve(ode.size)
        space.slots |= {name: self._point.start + k for k, name in enumerate([*names, "t"])}

        drifts = [weighted_sum(ode.trees, column) for column in ode.weights.T]
        slopes = [*drifts, *_covariance_slopes(ode, drifts, pairs)]
        slope_tape = _BoundedTape(space, ode)
        slope = slope_tape.outputs([slope_tape.value(tree) for tree in slopes])

        jacobian_tape = _BoundedTape(space, ode)
        jacobian = space.reserve(count**2)
        for row, tree in enumerate(slopes):
            for column, name in enumerate(names):
                # An unknown that never moves is left out, so that elimination leaks no rounding into it.
                if name in tree.names and slopes[column] != ZERO:
                    entry = jacobian_tape.value(derivative(tree, name))
                    jacobian_tape.store(jacobian.start + row * count + column, entry)

        watch_tape = _BoundedTape(space, ode)
        sizes = watch_tape.outputs(self._sizes(watch_tape, pairs))
        sides = [watch_tape.value(tree) for tree in ode.switching.side_trees]
        signals = watch_tape.outputs([*sides, *self._alarms(watch_tape)])
        gaps = watch_tape.outputs([watch_tape.value(tree) for tree in ode.switching.gap_trees])

        self._code = compiled((slope_tape.steps(), jacobian_tape.steps(), watch_tape.steps()))
        work = space.array()
        slope_at, jacobian_at, watch_at = self._code.addresses
        self.peaks = work[self._peaks]
        self.tapes = Tapes(
            slope_at=slope_at,
            jacobian_at=jacobian_at,
            watch_at=watch_at,
            workspace=work,
            point=work[self._point],
            slope=work[slope],
            jacobian=work[jacobian].reshape(count, count),
            sizes=work[sizes],
            signals=work[signals],
            gaps=work[gaps],
        )

    def _sizes(self, tape: Tape, pairs: Sequence[tuple[int, int]]) -> list[int]:
        means = [tape.apply("abs", tape.load(self._point.start + j)) for j in range(self._ode.size)]
        spreads = {i: call("sqrt", call("abs", _covariance(i, i))) for i, _ in pairs}
        return [*means, *(tape.value(call("*", spreads[i], spreads[j])) for i, j in pairs)]

    def _alarms(self, tape: Tape) -> list[int]:
        """Values that change, or are nan, wherever `RateEquations.check` may have something new to say."""
        ode = self._ode
        alarms = []
        state = [tape.load(self._point.start + j) for j in range(ode.size)]
        peaks = [tape.load(self._peaks.start + j) for j in range(ode.size)]
        for normal, offset in ode.half_spaces():
            used = np.flatnonzero(normal)
            height = [tape.apply("*", tape.number(normal[j]), state[j]) for j in used]
            height += [tape.apply("*", tape.number(BOUNDARY_SLACK * abs(normal[j])), peaks[j]) for j in used]
            crossed = tape.apply("<", tape.apply("+", *height), tape.number(offset))
            alarms.append(tape.apply("where", crossed, tape.number(np.nan), crossed))
        for tree in ode.nonnegative_trees():
            # A negative rate is judged by the whole counts around the path. No sum of counts is 0.5.
            counts = [call("floor", Name(name)) for name in ode.model.variables if name in tree.names]
            alarms.append(tape.value(call("where", call(">=", tree, 0), 0.5, total(counts))))
        return alarms


class _BoundedTape(Tape):
    """A tape on which each variable stands for the nearest state of the domain, as in `RateEquations.inside`."""

    def __init__(self, workspace: Workspace, ode: RateEquations) -> None:
        super().__init__(workspace)
        self._states: dict[str, int] = {}
        for name, low, high, periodic in zip(ode.model.variables, *ode.bounds, ode.periodic, strict=True):
            value = self.load(workspace.slots[name])
            if periodic:
                value = self.formula(
                    "a + mod(x - a, b - a)", x=value, a=self.number(low), b=self.number(high)
                )
            if np.isfinite(low):
                value = self.apply("max", value, self.number(low))
            if np.isfinite(high):
                value = self.apply("min", value, self.number(high))
            self._states[name] = value

    def value(self, tree: Expression) -> int:
        if isinstance(tree, Name) and tree.name in self._states:
            return self._states[tree.name]
        return super().value(tree)

    def outputs(self, values: Sequence[int]) -> slice:
        """Store values in new slots, and return those."""
        slots = self.workspace.reserve(len(values))
        for slot, value in enumerate(values, slots.start):
            self.store(slot, value)
        return slots


def _covariance(i: int, j: int) -> Name:
    """The name of an entry of Σ. No name of a model has a space."""
    return Name(f"cov {min(i, j)} {max(i, j)}")


def _covariance_slopes(
    ode: RateEquations, drifts: Sequence[Expression], pairs: Sequence[tuple[int, int]]
) -> list[Expression]:
    """The entries of A Σ + Σ Aᵀ + B."""
    if not pairs:
        return []
    jacobian = [[derivative(drift, name) for name in ode.model.variables] for drift in drifts]

    def product_terms(i: int, j: int) -> list[Expression]:
        return [call("*", entry, _covariance(k, j)) for k, entry in enumerate(jacobian[i]) if entry != ZERO]

    return [total([*product_terms(i, j), *product_terms(j, i), ode.noise_tree(i, j)]) for i, j in pairs]
