"""The equations, their exact Jacobian, and what a solver must watch, as machine code."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions import Expression, Name, Number, call
from kolmogorov.expressions.compiled.native import compiled
from kolmogorov.expressions.compiled.tape import Tape, Workspace
from kolmogorov.expressions.symbolic import ZERO, derivative, total
from kolmogorov.moments.compiled.radau import Tapes
from kolmogorov.moments.rate_equations import DiffusionRateEquations, RateEquations


class Program:
    """The unknowns are those of `Equations`. `sizes` takes the largest that each variable has been."""

    def __init__(self, flow: RateEquations, noisy: bool) -> None:
        self._flow = flow
        variables = flow.model.variables
        pairs = list(combinations_with_replacement(range(flow.size), 2)) if noisy else []
        names = [*variables, *(_covariance(i, j).name for i, j in pairs)]
        count = len(names)
        self._space = space = Workspace(flow.model.parameters)
        self._point = space.reserve(count + 1)
        self._peaks = space.reserve(flow.size)
        space.slots |= {name: self._point.start + k for k, name in enumerate([*names, "t"])}

        drifts = [_weighted(flow.trees, column) for column in flow.weights.T]
        slopes = [*drifts, *_covariance_slopes(flow, drifts, pairs)]
        slope_tape, jacobian_tape, watch_tape = (_Inside(space, flow) for _ in range(3))
        slope = slope_tape.outputs([slope_tape.value(tree) for tree in slopes])
        jacobian = space.reserve(count**2)
        for row, tree in enumerate(slopes):
            for column, name in enumerate(names):
                # An unknown that never moves is left out, so that elimination leaks no rounding into it.
                if name in tree.names and slopes[column] != ZERO:
                    entry = jacobian_tape.value(derivative(tree, name))
                    jacobian_tape.store(jacobian.start + row * count + column, entry)
        sizes = watch_tape.outputs(self._sizes(watch_tape, pairs))
        signals = watch_tape.outputs([*map(watch_tape.value, flow.mark_trees), *self._alarms(watch_tape)])
        gaps = watch_tape.outputs([watch_tape.value(tree) for tree in flow.gap_trees])

        self._code = compiled((slope_tape.steps(), jacobian_tape.steps(), watch_tape.steps()))
        work = space.array()
        slope_at, jacobian_at, watch_at = self._code.addresses
        self.sizes = work[self._peaks]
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
        means = [tape.apply("abs", tape.load(self._point.start + j)) for j in range(self._flow.size)]
        spreads = {i: call("sqrt", call("abs", _covariance(i, i))) for i, _ in pairs}
        return [*means, *(tape.value(call("*", spreads[i], spreads[j])) for i, j in pairs)]

    def _alarms(self, tape: Tape) -> list[int]:
        """Values that change, or are nan, wherever `RateEquations.check` may have something new to say."""
        flow, alarms = self._flow, []
        state = [tape.load(self._point.start + j) for j in range(flow.size)]
        sizes = [tape.load(self._peaks.start + j) for j in range(flow.size)]
        for normal, offset in flow.bounds():
            used = np.flatnonzero(normal)
            height = [tape.apply("*", tape.number(normal[j]), state[j]) for j in used]
            height += [tape.apply("*", tape.number(flow.SLACK * abs(normal[j])), sizes[j]) for j in used]
            crossed = tape.apply("<", tape.apply("+", *height), tape.number(offset))
            alarms.append(tape.apply("where", crossed, tape.number(np.nan), crossed))
        if isinstance(flow, DiffusionRateEquations):
            positives = [row[k] for k, row in enumerate(flow.model.covariance)]
        else:
            positives = flow.trees
        for tree in positives:
            # A negative rate is judged by the whole counts around the path.
            counts = [call("floor", Name(name)) for name in flow.model.variables if name in tree.names]
            alarms.append(tape.value(call("where", call(">=", tree, 0), 0.5, total(counts))))
        return alarms


class _Inside(Tape):
    """A tape on which each variable stands for the nearest state of the domain, as in `RateEquations.inside`."""

    def __init__(self, workspace: Workspace, flow: RateEquations) -> None:
        super().__init__(workspace)
        self._states: dict[str, int] = {}
        for name, (low, high), periodic in zip(flow.model.variables, flow.box.T, flow.periodic, strict=True):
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


def _weighted(trees: Sequence[Expression], weights: Array) -> Expression:
    return total(call("*", Number(float(weights[k])), trees[k]) for k in np.flatnonzero(weights).tolist())


def _covariance_slopes(
    flow: RateEquations, drifts: Sequence[Expression], pairs: Sequence[tuple[int, int]]
) -> list[Expression]:
    """The entries of A Σ + Σ Aᵀ + B."""
    if not pairs:
        return []
    jacobian = [[derivative(drift, name) for name in flow.model.variables] for drift in drifts]
    rates = [call("max", tree, 0) for tree in flow.trees]

    def pull(i: int, j: int) -> list[Expression]:
        return [call("*", entry, _covariance(k, j)) for k, entry in enumerate(jacobian[i]) if entry != ZERO]

    def noise(i: int, j: int) -> Expression:
        if isinstance(flow, DiffusionRateEquations):
            return flow.model.covariance[i][j]
        return _weighted(rates, flow.weights[:, i] * flow.weights[:, j])

    return [total([*pull(i, j), *pull(j, i), noise(i, j)]) for i, j in pairs]
