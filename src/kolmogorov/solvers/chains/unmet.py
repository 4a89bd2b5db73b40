"""The parts of a condition that no box has met: they are ruled out, taken in, or cause a refusal."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn, TypeVar

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.cells import Finding
from kolmogorov.errors import SolverError, quote
from kolmogorov.expressions import Call, Expression
from kolmogorov.solvers.chains import long_run

# A condition that holds in the box, and again this near to it, only goes on across the edge.
_NEAR_SHARE = 1.25
_NEAR_COUNTS = 8
# How often a box is stretched to a far part of the target, which may lie off the chain's way each time.
_MOST_STRETCHES = 3

_A = TypeVar("_A")


def unmet(boxes: BoxTruncation, condition: Expression) -> Finding:
    """Search for a part of the condition that the chain may reach, and of which the box shows nothing."""
    if boxes.region.closed:
        return Finding(None, True)
    invariants = boxes.invariants()
    if not _is_met(boxes, condition):
        # The way to a state within the box may lead outside it.
        return invariants.search(condition)
    complete = True
    for part in _alternatives(condition):
        found = invariants.search(part, beyond=boxes.bounds)
        met = _is_met(boxes, part)
        if found.state is not None and not (met and _is_near(found.state, boxes.bounds)):
            return found
        complete &= met or found.complete
    return Finding(None, complete)


def stretched(
    boxes: BoxTruncation, until: str, answer: Callable[[], _A | Finding], most: float = np.inf
) -> _A:
    """Return the `answer`. While that is a finding of an unmet part of `until`, stretch the box to it.

    `most` limits the states below such a part.
    """
    state = None
    for _ in range(_MOST_STRETCHES):
        found = answer()
        if not isinstance(found, Finding):
            return found
        state = found.state
        if state is None or (state <= boxes.bounds).all() or np.prod(state + 1) > most:
            break
        boxes.take_in(state)
    refuse_unmet(boxes, until, state)


def refuse_unmet(boxes: BoxTruncation, until: str, state: Array | None) -> NoReturn:
    """Raise for a target that the boxes have not met in full, and that is not proved to be out of reach."""
    where = "" if state is None else f", as at {boxes.model.scope.describe(state)}"
    raise SolverError(
        f"{quote(until)} may yet be met{where}, by paths that leave the states up to {boxes.describe()}. No "
        "invariant was found that rules this out, so the answer is not known. Check the condition, or cap the "
        "variables with limits=."
    )


def _is_met(boxes: BoxTruncation, condition: Expression) -> bool:
    return bool(long_run.holds(boxes.model, condition)(boxes.region.states).any())


def _is_near(state: Array, bounds: Array) -> bool:
    return bool((state <= _NEAR_SHARE * bounds + _NEAR_COUNTS).all())


def _alternatives(condition: Expression) -> list[Expression]:
    if isinstance(condition, Call) and condition.operation == "or":
        return [part for argument in condition.arguments for part in _alternatives(argument)]
    return [condition]
