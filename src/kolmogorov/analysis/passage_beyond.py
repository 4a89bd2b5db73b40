"""The parts of a passage's conditions that no box has met: they are ruled out, taken in, or cause a refusal."""

from __future__ import annotations

from typing import NoReturn

from kolmogorov.analysis import long_run
from kolmogorov.analysis.passage_question import Question
from kolmogorov.arrays import Array
from kolmogorov.errors import SolverError, quote
from kolmogorov.expressions import Call, Expression
from kolmogorov.operators.boxes import Boxes
from kolmogorov.operators.cells import Finding

# A condition that holds in the box, and again this near to it, only goes on across the edge.
_NEAR_SHARE, _NEAR_COUNTS = 1.25, 8


def unmet(question: Question, boxes: Boxes, condition: Expression) -> Finding:
    """Search beyond the box for a part of the condition of which the box shows nothing."""
    invariants, complete = boxes.invariants(), True
    for part in _alternatives(condition):
        found = invariants.search(part, beyond=boxes.bounds)
        met = long_run.holds(question.model, part)(boxes.region.states).any()
        if found.state is not None and not (met and _is_near(found.state, boxes.bounds)):
            return found
        complete &= bool(met) or found.complete
    return Finding(None, complete)


def refuse_unmet(question: Question, boxes: Boxes, state: Array | None) -> NoReturn:
    """Raise for a target that the boxes have not met in full, and that is not proved to be out of reach."""
    where = "" if state is None else f", as at {question.model.scope.describe(state)}"
    raise SolverError(
        f"{quote(question.until)} may yet be met by paths that leave the states up to {boxes.describe()}{where}. "
        "No invariant was found that rules this out, so its probability is not known. Cap the variables with "
        "limits=, or use simulate_passage."
    )


def _is_near(state: Array, bounds: Array) -> bool:
    return bool((state <= _NEAR_SHARE * bounds + _NEAR_COUNTS).all())


def _alternatives(condition: Expression) -> list[Expression]:
    if isinstance(condition, Call) and condition.operation == "or":
        return [part for argument in condition.arguments for part in _alternatives(argument)]
    return [condition]
