"""What the long-run questions share: their checks, and the growth of a box until a law settles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from kolmogorov.arguments import tolerance
from kolmogorov.arrays import Array, merge_rows
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.expressions import Expression
from kolmogorov.model.base import Model
from kolmogorov.model.counts import CountModel
from kolmogorov.operators.boxes import Boxes
from kolmogorov.operators.regions import Stop

TOL = 1e-10
METHOD = "GTH elimination"

_A = TypeVar("_A")


def chain_tolerance(model: CountModel, tol: Any, cells: Any) -> float:
    """Check the options for a chain, and return the tolerance. By default the error of the start comes on top."""
    if cells is not None:
        raise InputError("cells sets the grid of a diffusion. A chain has none: leave it out.")
    inherited = model.initial_law().error
    return tolerance(tol, TOL + 2 * inherited * (inherited > TOL / 4))


def require_constant(model: Model, what: str) -> None:
    """Refuse a model whose rules depend on time."""
    if model.depends_on_time:
        raise SolverError(
            f"The model depends on time, so it has no {what}. Use solve for the law at a late time. If its rules stop "
            "changing, solve up to then, and start a model without t from there with starting_from."
        )


def condition(model: Model, text: Any, name: str) -> Expression:
    """Resolve a condition on the state alone."""
    tree = model.scope.condition(text, f"The condition {name}")
    if "t" in tree.names:
        raise InputError(
            f"The condition {name}, {quote(text)}, uses t. Write it with the variables alone; for a deadline, "
            "ask the passage for cdf(t)."
        )
    return tree


def holds(model: Model, *trees: Expression | None) -> Stop:
    """Return the test of whether any of the conditions holds."""

    def test(states: Array) -> Array:
        met = np.zeros(len(states), bool)
        for tree in filter(None, trees):
            met |= np.abs(model.scope.evaluate(tree, states)) > 0
        return met

    return test


def law_distance(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
    """Return the L1 distance between two laws, each as states and probabilities."""
    return float(np.abs(merge_rows(np.vstack([first[0], second[0]]), np.r_[first[1], -second[1]])[1]).sum())


def refuse_escape(boxes: Boxes, what: str) -> None:
    """Raise if the drift leads to infinity somewhere."""
    if boxes.escapes.size and not boxes.region.closed:
        raise SolverError(
            f"The chain has no {what} within reach: the drift carries {boxes.runaways()} off without bound. Use solve "
            "for the law at a given time, or cap the growth with limits=."
        )


def settle(
    boxes: Boxes, attempt: Callable[[_A | None], tuple[_A, Array, Array, float]], tol: float, what: str
) -> tuple[_A, float]:
    """Grow the box until a law stops changing. Return the last answer, and the estimate of what the box costs.

    `attempt(previous answer)` gives the answer on the present box, its law, for each variable the weight of its
    edge, and the relative change of whatever else must settle.
    """
    answer, before, distances = None, None, []
    while True:
        answer, law, edges, change = attempt(answer)
        if boxes.region.closed:
            return answer, 0.0
        now = boxes.region.states, law
        change = max(change, 2.0 if before is None else law_distance(before, now))
        distances.append(change + float(edges.sum()))
        if distances[-1] <= tol / 2:
            boxes.check_step(law > tol)
            return answer, distances[-1]
        if boxes.stalled(distances, soon=bool(boxes.escapes.size)):
            refuse_escape(boxes, what)
            raise SolverError(
                f"The chain has no {what}, or one with too heavy a tail: with the states up to {boxes.describe()} it "
                f"still changes by {distances[-1]:.1e}. Loosen tol, use solve, or cap the chain with limits=."
            )
        before = now
        boxes.grow(edges > tol / 100)


def record(
    boxes: Boxes, work: dict[str, float], error: float, tol: float, proved: bool = True
) -> dict[str, Any]:
    """Return the fields that every long-run result has, or raise if the error misses the tolerance."""
    if not error <= tol:
        raise SolverError(
            f"The error of the answer is {error:.1e}, from rounding and from the law at the start, and so above "
            f"tol={tol:g}. Give a larger tol."
        )
    proved = proved and boxes.region.closed and boxes.start.error_kind == "bound"
    return {
        "model": boxes.model,
        "method": METHOD,
        "work": {**work, "boxes": boxes.count},
        "error": error,
        "error_kind": "bound" if proved else "estimate",
    }


def support(boxes: Boxes, law: Array) -> dict[str, Any]:
    """Return the fields of a law on the present region, without the states that have no mass."""
    return {"scope": boxes.model.scope, "states": boxes.region.states[law > 0], "probabilities": law[law > 0]}
