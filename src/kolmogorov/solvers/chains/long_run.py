"""What the long-run questions of a chain share: their checks, their errors, and the growth of the box."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, NoReturn, TypedDict, TypeVar

import numpy as np

from kolmogorov._util.arguments import tolerance
from kolmogorov._util.arrays import Array, merge_rows
from kolmogorov._util.itemised_error import Error
from kolmogorov._util.refinement import refine
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.regions import Stop
from kolmogorov.errors import InputError, SolverError, quote, warn
from kolmogorov.expressions import Expression
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import rounding
from kolmogorov.models.base import Model
from kolmogorov.models.counts import CountModel
from kolmogorov.models.scope import Scope

TOL = 1e-10
METHOD = "GTH elimination"
TRUNCATION_SHARE = 1 / 2
"""The share of the tolerance that the box may take. The rest is for rounding and the start."""
PRESSED_SHARE = 1 / 100
"""A variable's bound grows if more than this share of the tolerance lies at it."""
LARGE_BOX = 2**16
"""From this many states on, a trend over the boxes is taken seriously."""
LARGEST_DISTANCE = 2.0
"""The L1 distance between two distributions that have nothing in common."""

# A chain returns for certain if the flux at the edge grows no faster than the box (Nash-Williams's criterion).
# The exponent stays below 1, so that no borderline case passes.
_FLUX_EXPONENT = 0.9
# Other units of time, in which every rate rounds another way.
_OTHER_UNITS = (0.7390851332151607, 1.2020569031595942)
# A bound on rounding within this factor of the least that is possible is not worth measuring against.
_NEARLY_LEAST_ROUNDING = 4

_Answer = TypeVar("_Answer")


class Attempt(NamedTuple, Generic[_Answer]):
    """An answer on one box.

    Attributes
    ----------
    probabilities
        The distribution that must stop changing.
    at_edges
        For each variable, the weight of the states at its bound.
    change
        The relative change, since the box before, of whatever else must settle.
    """

    answer: _Answer
    probabilities: Array
    at_edges: Array
    change: float = 0.0


class _Judged(NamedTuple, Generic[_Answer]):
    """An attempt on these `states`, its `gap` from the one before, and whether the chain seems to be `escaping`."""

    attempt: Attempt[_Answer]
    states: Array
    gap: float
    escaping: bool

    @property
    def error(self) -> float:
        return 1.0 if self.escaping else self.gap


class Record(TypedDict):
    """The fields that every long-run result has."""

    model: Model
    method: str
    work: dict[str, float]
    error: float
    error_kind: str


class Support(TypedDict):
    """The fields of a distribution that list it."""

    scope: Scope
    states: Array
    probabilities: Array


class EdgeFlux:
    """The flux at the edge of one box after another. Little mass there is not enough: fast rates hide an escape."""

    def __init__(self) -> None:
        self._bounds: Array | None = None
        self._flux = 0.0

    def outgrows(self, boxes: BoxTruncation, weights: Array) -> bool:
        """Tell whether the flux from the states, with these weights, has grown as that of a transient chain does."""
        flux = float((boxes.leaks @ weights).sum())
        outgrown = False
        if self._bounds is not None:
            growth = float((boxes.bounds / self._bounds).max())
            outgrown = flux > self._flux * growth**_FLUX_EXPONENT
        self._bounds = boxes.bounds
        self._flux = flux
        return outgrown


def chain_tolerance(model: CountModel, tol: float | None) -> float:
    """Return the checked tolerance. By default, an error of the start that would crowd it comes on top."""
    inherited = model.initial_distribution().error
    return tolerance(tol, TOL + 2 * inherited if inherited > TOL / 4 else TOL)


def condition(model: Model, text: object, name: str) -> Expression:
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


def l1_distance(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
    """Return the L1 distance between two distributions, each as states and probabilities."""
    _, differences = merge_rows(np.vstack([first[0], second[0]]), np.r_[first[1], -second[1]])
    return float(np.abs(differences).sum())


def refuse_escape(boxes: BoxTruncation, what: str) -> None:
    """Raise if the drift leads to infinity somewhere."""
    if boxes.escapes.size and not boxes.region.closed:
        raise SolverError(
            f"Found no {what}: the mean drift carries {boxes.runaways()} off without bound, so there may be none. "
            "Use solve for the distribution at a given time, or cap the growth with limits=."
        )


def in_growing_boxes(
    boxes: BoxTruncation, attempt: Callable[[_Answer | None], Attempt[_Answer]], tol: float, what: str
) -> tuple[_Answer, Error]:
    """Grow the box until a distribution stops changing. Return the last answer, and the error of the box.

    `attempt(previous answer)` answers on the present box.
    """
    flux = EdgeFlux()
    allowed = TRUNCATION_SHARE * tol

    def solve(boxes: BoxTruncation, previous: _Judged[_Answer] | None) -> _Judged[_Answer]:
        found = attempt(None if previous is None else previous.attempt.answer)
        states = boxes.region.states
        if boxes.region.closed:
            return _Judged(found, states, 0.0, escaping=False)
        distance = LARGEST_DISTANCE
        if previous is not None:
            distance = l1_distance(
                (previous.states, previous.attempt.probabilities), (states, found.probabilities)
            )
        gap = max(found.change, distance) + float(found.at_edges.sum())
        return _Judged(
            found, states, gap, escaping=flux.outgrows(boxes, found.probabilities) and gap <= allowed
        )

    def grown(boxes: BoxTruncation, last: _Judged[_Answer], errors: Sequence[float]) -> BoxTruncation | None:
        if boxes.stalled(errors, soon=last.escaping or bool(boxes.escapes.size)):
            return None
        boxes.grow((last.attempt.at_edges > PRESSED_SHARE * tol) | last.escaping)
        return boxes

    def give_up(boxes: BoxTruncation, last: _Judged[_Answer]) -> NoReturn:
        refuse_escape(boxes, what)
        if last.escaping:
            raise SolverError(
                f"Found no {what}: the flux out of the states up to {boxes.describe()} grows with their number, as "
                "where a chain escapes or explodes. Use solve, or cap the chain with limits=."
            )
        raise SolverError(
            f"Found no {what}: with the states up to {boxes.describe()} it still changes by {last.gap:.1e}. Either "
            "there is none, or its tail needs more states. Loosen tol, use solve, or cap the chain with limits=."
        )

    last = refine(boxes, solve=solve, refined=grown, give_up=give_up, tol=allowed)
    boxes.check_step(last.attempt.probabilities > tol)
    return last.attempt.answer, Error(truncation=last.gap, proved=boxes.region.closed)


def inherited_error(boxes: BoxTruncation) -> Error:
    """Return the error of the start."""
    return Error(inherited=boxes.start.error, proved=boxes.start.error_kind == "bound")


def relative_rounding(
    boxes: BoxTruncation, allowed: float, distance: Callable[[Generator, float], float]
) -> Error:
    """Return the error from rounding: its bound if that is `allowed`, else what other units of time show of it.

    `distance(generator, factor)` tells how far the answer moves when all rates are multiplied by the factor.
    """
    longest_path = min(boxes.size, float(np.ptp(boxes.region.states, axis=0).sum()))
    bound = rounding(boxes.size, longest_path)
    least = rounding(boxes.size)
    if bound <= max(allowed, _NEARLY_LEAST_ROUNDING * least):
        return Error(rounding=bound, proved=True)
    moved = max(distance(boxes.region.generator.scaled(factor), factor) for factor in _OTHER_UNITS)
    return Error(rounding=min(bound, least + 2 * moved))


def record(boxes: BoxTruncation, work: dict[str, float], error: Error, tol: float) -> Record:
    """Return the fields that every long-run result has, or raise if the error misses the tolerance."""
    if not error.total <= tol:
        cause = "from rounding"
        if error.inherited > error.total / 10:
            cause = f"of which {error.inherited:.1e} comes with the start"
        raise SolverError(
            f"The error of the answer is {error.total:.2e}, {cause}, and so above tol={tol:g}. Give a larger tol."
        )
    _refuse_underflow(boxes)
    _warn_of_doubts(boxes)
    work = {**work, "boxes": boxes.count}
    return Record(
        model=boxes.model, method=METHOD, work=work, error=float(error.total), error_kind=error.kind
    )


def support(boxes: BoxTruncation, probabilities: Array) -> Support:
    """Return the fields of a distribution on the present box, without the states that have no mass."""
    held = probabilities > 0
    return Support(
        scope=boxes.model.scope, states=boxes.region.states[held], probabilities=probabilities[held]
    )


def _refuse_underflow(boxes: BoxTruncation) -> None:
    """Rates that fade below the range of floats make a trap that the model does not have."""
    exit_rates = boxes.region.generator.exit_rates
    tiny = (exit_rates > 0) & (exit_rates < np.finfo(float).tiny)
    if tiny.any() and boxes.model.stoichiometry is not None:
        raise SolverError(
            f"At {boxes.model.scope.describe(boxes.region.states[tiny.argmax()])} all rates are below the range of "
            "floats, so the time spent there is not known. Cap the chain with limits=, or take another unit of time."
        )


def _warn_of_doubts(boxes: BoxTruncation) -> None:
    """Tell of what lies beyond the last box and could be neither taken in nor ruled out."""
    suspects = boxes.left_out()
    unread = boxes.unread_events()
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
