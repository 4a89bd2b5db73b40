"""What the long-run questions share: their checks, and the growth of a box until a law settles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from kolmogorov._util.arguments import tolerance
from kolmogorov._util.arrays import Array, merge_rows
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.regions import Stop
from kolmogorov.errors import InputError, SolverError, quote, warn
from kolmogorov.expressions import Expression
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import rounding
from kolmogorov.models.base import Model
from kolmogorov.models.counts import CountModel

TOL = 1e-10
METHOD = "GTH elimination"

# A chain returns for certain if the flux at the edge grows no faster than the box (Nash-Williams's criterion).
# The exponent stays below 1, so that no borderline case passes.
_FLUX_EXPONENT = 0.9
# Other units of time, in which every rate rounds another way.
_OTHER_UNITS = (0.7390851332151607, 1.2020569031595942)

_A = TypeVar("_A")


class Rounding(NamedTuple):
    """The relative `error` that rounding causes, and whether it is a `bound` or was measured."""

    error: float
    bound: bool


class EdgeFlux:
    """The flux at the edge of one box after another. Little mass there is not enough: fast rates hide an escape."""

    def __init__(self) -> None:
        self._before: tuple[Array, float] | None = None

    def outgrows(self, boxes: BoxTruncation, weights: Array) -> bool:
        """Tell whether the flux from the states, with these weights, has grown as that of a transient chain does."""
        flux = float((boxes.leaks @ weights).sum())
        before, self._before = self._before, (boxes.bounds, flux)
        if before is None:
            return False
        growth = float((boxes.bounds / before[0]).max())
        return bool(flux > before[1] * growth**_FLUX_EXPONENT)


def chain_tolerance(model: CountModel, tol: float | None) -> float:
    """Return the checked tolerance. By default the error of the start comes on top."""
    inherited = model.initial_distribution().error
    return tolerance(tol, TOL + 2 * inherited * (inherited > TOL / 4))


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


def refuse_escape(boxes: BoxTruncation, what: str) -> None:
    """Raise if the drift leads to infinity somewhere."""
    if boxes.escapes.size and not boxes.region.closed:
        raise SolverError(
            f"Found no {what}: the mean drift carries {boxes.runaways()} off without bound, so there may be none. "
            "Use solve for the distribution at a given time, or cap the growth with limits=."
        )


def settle(
    boxes: BoxTruncation,
    attempt: Callable[[_A | None], tuple[_A, Array, Array, float]],
    tol: float,
    what: str,
) -> tuple[_A, float]:
    """Grow the box until a law stops changing. Return the last answer, and the estimate of what the box costs.

    `attempt(previous answer)` gives the answer on the present box, its law, for each variable the weight of its
    edge, and the relative change of whatever else must settle.
    """
    answer, before, distances = None, None, []
    flux = EdgeFlux()
    while True:
        answer, law, edges, change = attempt(answer)
        if boxes.region.closed:
            return answer, 0.0
        now = boxes.region.states, law
        change = max(change, 2.0 if before is None else law_distance(before, now))
        gap = change + float(edges.sum())
        leaving = flux.outgrows(boxes, law) and gap <= tol / 2
        distances.append(1.0 if leaving else gap)
        if distances[-1] <= tol / 2:
            boxes.check_step(law > tol)
            return answer, distances[-1]
        if boxes.stalled(distances, soon=leaving or bool(boxes.escapes.size)):
            refuse_escape(boxes, what)
            _refuse_unsettled(boxes, what, None if leaving else gap)
        before = now
        boxes.grow((edges > tol / 100) | leaving)


def _refuse_unsettled(boxes: BoxTruncation, what: str, gap: float | None) -> NoReturn:
    """`gap` is how much the answer still changes; None if only the flux at the edge stands in the way."""
    if gap is None:
        raise SolverError(
            f"Found no {what}: the flux out of the states up to {boxes.describe()} grows with their number, as "
            "where a chain escapes or explodes. Use solve, or cap the chain with limits=."
        )
    raise SolverError(
        f"Found no {what}: with the states up to {boxes.describe()} it still changes by {gap:.1e}. Either there "
        "is none, or its tail needs more states. Loosen tol, use solve, or cap the chain with limits=."
    )


def rounding_in(
    boxes: BoxTruncation, allowed: float, distance: Callable[[Generator, float], float]
) -> Rounding:
    """Return the error from rounding: its bound if that is `allowed`, else what other units of time show of it.

    `distance(generator, factor)` tells how far the answer moves when all rates are multiplied by the factor.
    """
    length = min(boxes.size, float(np.ptp(boxes.region.states, axis=0).sum()))
    bound = rounding(boxes.size, length)
    if bound <= max(allowed, 4 * rounding(boxes.size)):
        return Rounding(bound, True)
    moves, leak = boxes.region.generator.off_diagonal, boxes.region.generator.sink_rates
    moved = max(
        distance(Generator(moves * factor, None if leak is None else leak * factor), factor)
        for factor in _OTHER_UNITS
    )
    return Rounding(min(bound, rounding(boxes.size) + 2 * moved), False)


def record(
    boxes: BoxTruncation, work: dict[str, float], error: float, tol: float, proved: bool = True
) -> dict[str, Any]:
    """Return the fields that every long-run result has, or raise if the error misses the tolerance."""
    if not error <= tol:
        inherited = boxes.start.error
        cause = (
            f"of which {inherited:.1e} comes with the start" if inherited > error / 10 else "from rounding"
        )
        raise SolverError(
            f"The error of the answer is {error:.2e}, {cause}, and so above tol={tol:g}. Give a larger tol."
        )
    _refuse_underflow(boxes)
    _warn_of_doubts(boxes)
    proved = proved and boxes.region.closed and boxes.start.error_kind == "bound"
    return {
        "model": boxes.model,
        "method": METHOD,
        "work": {**work, "boxes": boxes.count},
        "error": float(error),
        "error_kind": "bound" if proved else "estimate",
    }


def _refuse_underflow(boxes: BoxTruncation) -> None:
    """Rates that fade below the range of floats make a trap that the model does not have."""
    exit_rates = boxes.region.generator.exit_rates
    faded = (exit_rates > 0) & (exit_rates < np.finfo(float).tiny)
    if faded.any() and boxes.model.stoichiometry is not None:
        raise SolverError(
            f"At {boxes.model.scope.describe(boxes.region.states[faded.argmax()])} all rates are below the range of "
            "floats, so the time spent there is not known. Cap the chain with limits=, or take another unit of time."
        )


def _warn_of_doubts(boxes: BoxTruncation) -> None:
    """Tell of what lies beyond the last box and could be neither taken in nor ruled out."""
    suspects, unread = boxes.left_out(), boxes.unread_events()
    if suspects:
        state, what = suspects[0]
        warn(
            f"The answer leaves out the states near {boxes.model.scope.describe(state)}, where {what}: they are too "
            "far to take in. It holds only if the chain never gets there, or soon returns. To rule them out, cap the "
            "chain with limits=."
        )
    elif unread:
        warn(
            f"The rate of event {quote(unread[0])} is a function whose formula cannot be read, so past "
            f"{boxes.describe()} it was only sampled, and a narrow trap there would be missed. Write the rate as "
            "text, or cap the chain with limits=."
        )


def support(boxes: BoxTruncation, law: Array) -> dict[str, Any]:
    """Return the fields of a law on the present region, without the states that have no mass."""
    return {"scope": boxes.model.scope, "states": boxes.region.states[law > 0], "probabilities": law[law > 0]}
