"""First passage of a chain whose rules do not change: on all its states, or in boxes that grow.

A path that leaves the box counts as never arriving, so each box gives a lower bound on the probability.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov._util.itemised_error import Error
from kolmogorov._util.refinement import refine
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.cells import Finding
from kolmogorov.errors import ModelError, SolverError
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun.absorption import absorb
from kolmogorov.models.base import is_distribution
from kolmogorov.models.counts import TAIL, CountModel
from kolmogorov.results.long_run import LongRunDistribution
from kolmogorov.results.passage import Passage
from kolmogorov.solvers.chains import long_run, passage_trials
from kolmogorov.solvers.chains.long_run import LARGE_BOX, LARGEST_DISTANCE, PRESSED_SHARE, TRUNCATION_SHARE
from kolmogorov.solvers.chains.passage_question import Question, without_bystanders
from kolmogorov.solvers.chains.passage_trials import Changes, Trial
from kolmogorov.solvers.chains.unmet import refuse_unmet, stretched, unmet

# A random start is kept out to the first of these tails at which it has no more than so many states.
_DEEP_TAILS = (1e-290, 1e-100, 1e-40)
_MOST_DEEP_STATES = 4096
# The tail that is cut from it may move the answer by this share of the tolerance.
_TAIL_SHARE = 0.1
# Where only `exit` is at stake, the answer should not wait for larger boxes than this. A total that grows all
# through a wait with a larger logarithm than the second fits no box, so none is tried.
_MOST_FOR_EXIT = 2**17
_LONGEST_LOG_WAIT = 10
# The bound on rounding is a worst case. Once it is this many times tol, the mean is checked too.
_ROUNDING_MARGIN = 5
_LEAST_PROBABILITY = 1e-300


def passage_of(question: Question) -> Passage:
    """Return the passage. The far tail of a random start may make a rare arrival or a long wait, so it is kept."""
    model = question.model
    if model.start is not None:
        passage = dataclasses.replace(_passage(question, TAIL), start_error=model.start.error)
        passage._warn_if_probability_rests_on_start()
        return passage
    if not any(map(is_distribution, model.initial.values())):
        return _passage(question, TAIL)
    passage, tail = _with_deep_tail(question)
    needed = _TAIL_SHARE * question.tol / passage._sensitivity(2)
    if tail > max(needed, _DEEP_TAILS[0]):
        with contextlib.suppress(ModelError):
            return _passage(question, max(needed, _DEEP_TAILS[0]))
    return passage


def _with_deep_tail(question: Question) -> tuple[Passage, float]:
    """Return the passage with as much of the start as is cheap to keep, and the tail that was cut."""
    for tail in _cheap_tails(question.model):
        # Deep in its tail a start may lie outside the model, as a Poisson count does above a population's size.
        with contextlib.suppress(ModelError, SolverError):
            return _passage(question, tail), tail
    return _passage(question, TAIL), TAIL


def _cheap_tails(model: CountModel) -> list[float]:
    """Those of the deep tails that leave the start small, the deepest first."""
    size = len(model.initial_distribution().states)
    tails: list[float] = []
    for tail in reversed(_DEEP_TAILS):
        if size > _MOST_DEEP_STATES or not model.has_light_tails(tail, _MOST_DEEP_STATES):
            break
        size = len(model.initial_distribution(tail).states)
        if size <= _MOST_DEEP_STATES:
            tails.insert(0, tail)
    return tails


def _passage(question: Question, tail: float) -> Passage:
    """Variables that have no bearing on the passage are left out, and `exit` too if they do not settle."""
    reduced = without_bystanders(question)
    if reduced is None:
        return _grown(question, _first_box(question, tail))
    boxes = None
    with contextlib.suppress(SolverError):
        boxes = _first_box(question, tail)
    if boxes is not None and boxes.region.closed:
        return _grown(question, boxes)
    passage = _passage(reduced, tail)
    arrival = None
    with contextlib.suppress(SolverError):
        if boxes is not None and (not boxes.escapes.size or passage.log_mean() < _LONGEST_LOG_WAIT):
            arrival = _grown(question, boxes, _MOST_FOR_EXIT).arrival
    return dataclasses.replace(passage, model=question.model, arrival=arrival)


def _first_box(question: Question, tail: float) -> BoxTruncation:
    boxes = BoxTruncation(
        question.model, question.stop, question.target, competitor=question.competitor, tail=tail
    )
    question.check_hidden_overlap(boxes.region.states)
    return boxes


def _grown(question: Question, boxes: BoxTruncation, most: float = math.inf) -> Passage:
    """Grow the box until the passage settles, and stretch it to each part of the target that it may have missed."""
    return stretched(boxes, question.until, lambda: _Growth(question, boxes, most).answer(), most)


class _Judged(NamedTuple):
    """A trial, and how far it is from settled.

    Attributes
    ----------
    error
        0 also where no larger box is of use: nothing can arrive, or part of the target was `missed`.
    baseline, changes
        The trial that it was compared with, and the differences.
    returning
        The share of the arrivals that may have been lost with paths that left the box and would come back.
    escaping, pressed
        By variable: whether its leak may never return, and whether its bound should grow.
    """

    trial: Trial
    error: float = 0.0
    baseline: Trial | None = None
    changes: Changes = Changes(0.0, 0.0, 0.0, 0.0)
    returning: float = 0.0
    escaping: Array = np.zeros(0, bool)
    pressed: Array = np.zeros(0, bool)
    missed: Finding | None = None


class _Growth:
    """The passage in one box after another, up to `most` states."""

    def __init__(self, question: Question, boxes: BoxTruncation, most: float) -> None:
        self._question = question
        self._boxes = boxes
        self._most = most
        self._allowed = TRUNCATION_SHARE * question.tol
        self._trials: list[Trial] = []

    def answer(self) -> Passage | Finding:
        """Return the passage, or a part of the target that paths may meet after they leave the box."""
        last = refine(
            self._boxes,
            solve=self._solve,
            refined=self._grow,
            give_up=lambda _, last: last,
            tol=self._allowed,
        )
        if last.missed is not None:
            return last.missed
        if not last.error <= self._allowed:
            return self._unsettled(last)
        if last.escaping.size:
            # Paths that escape count as lost, which they are only if no target lies in their way.
            if last.trial.leaks[last.escaping].sum() > self._allowed:
                found = unmet(self._boxes, self._question.target)
                if not found.ruled_out:
                    return found
            self._boxes.check_step(last.trial.visited)
        return self._result(
            last, last.changes.probability + last.returning, last.changes.exit + last.returning
        )

    def _solve(self, boxes: BoxTruncation, previous: _Judged | None) -> _Judged:
        question = self._question
        trial = passage_trials.attempt(question, boxes)
        self._trials.append(trial)
        if boxes.region.closed:
            return _Judged(trial)
        if not trial.arrives:
            found = unmet(boxes, question.target)
            if found.ruled_out:
                return _Judged(trial)
            if found.state is not None and (found.state > boxes.bounds).any():
                return _Judged(trial, missed=found)
        escaping = self._escaping()
        returning = float(trial.leaks[~escaping].sum())
        baseline = None if previous is None else previous.trial
        changes = passage_trials.changes(trial, baseline)
        pressed = np.where(escaping, max(changes) > self._allowed, trial.leaks > PRESSED_SHARE * question.tol)
        if returning + max(changes) <= self._allowed and not escaping.all():
            # However rare the paths that left, they may last long enough to make the mean. A reflecting bound
            # keeps them in.
            reflected = passage_trials.attempt(question, boxes, reflecting=~escaping)
            gaps = passage_trials.changes(trial, reflected)
            if max(gaps) > max(changes):
                changes = Changes(*map(max, changes, gaps))
                pressed = ~escaping
                baseline = reflected
        return _Judged(
            trial, min(returning, 1.0) + max(changes), baseline, changes, returning, escaping, pressed
        )

    def _grow(self, boxes: BoxTruncation, last: _Judged, errors: Sequence[float]) -> BoxTruncation | None:
        if boxes.stalled(errors):
            return None
        leaking_much = last.returning > self._question.tol and boxes.size >= LARGE_BOX
        if leaking_much and passage_trials.only_probability_settles(self._trials, errors, self._allowed):
            return None
        if boxes.size > self._most:
            raise SolverError(f"The passage has not settled on {boxes.size:,} states.")
        boxes.grow(last.pressed)
        return boxes

    def _escaping(self) -> Array:
        """The variables whose leak may never return. The target must recede as they escape, or it could be met."""
        escapes = self._boxes.escapes
        named = np.isin(self._question.model.variables, list(self._question.target.names))
        receding = escapes[:, named].any(axis=1) & (not self._boxes.traps)
        return np.asarray(escapes[receding].any(axis=0) & ~escapes[~receding].any(axis=0))

    def _unsettled(self, last: _Judged) -> Passage:
        """The passage of a chain that wanders too far for any box, such as a critical one. What is unknown raises."""
        question = self._question
        boxes = self._boxes
        if not last.trial.arrives:
            refuse_unmet(boxes, question.until, None)
        leaked = float(last.trial.leaks.sum())
        if leaked <= self._allowed:
            return self._result(last, leaked, last.changes.exit + leaked)
        probability, change = passage_trials.limit_of_probability(self._trials)
        # The trend over the boxes knows nothing of a rate or a condition that changes further out.
        conditions = filter(None, (question.target, question.competitor))
        known = change <= self._allowed * probability and boxes.scale_free()
        if known and all(unmet(boxes, condition).ruled_out for condition in conditions):
            passage = self._result(last, change, last.changes.exit)
        else:
            passage = self._result(last, self._allowed, LARGEST_DISTANCE)
            probability = math.nan
        horizon = passage_trials.safe_time(last.trial, self._allowed)
        return dataclasses.replace(passage, extrapolated=probability, horizon=horizon)

    def _result(self, last: _Judged, truncation: float, exit_truncation: float) -> Passage:
        """The box costs the probability `truncation`, relative to it, and the state on arrival `exit_truncation`."""
        question = self._question
        boxes = self._boxes
        part = last.trial.part
        relative = self._rounding(last.trial, truncation)
        error = long_run.inherited_error(boxes) + Error(
            truncation=truncation * part.probability,
            rounding=relative.rounding * part.probability,
            proved=relative.proved and boxes.region.closed,
        )
        record = long_run.record(boxes, dict(part.work), error, question.tol)
        states, probabilities = last.trial.exit
        arrival = None
        if len(states) and exit_truncation <= question.tol:
            inherited = 2 * error.inherited / max(part.probability, _LEAST_PROBABILITY)
            exit_record = record.copy()
            exit_record["error"] = min(relative.rounding + exit_truncation + inherited, LARGEST_DISTANCE)
            arrival = LongRunDistribution(
                scope=question.model.scope,
                states=states,
                probabilities=probabilities,
                relative_error=relative.rounding,
                **exit_record,
            )
        passage = Passage(parts=(part,), arrival=arrival, **question.fields(), **record)
        if last.baseline is None or not last.baseline.arrives:
            return passage
        # The distance from the baseline tells the error of the moments.
        return dataclasses.replace(
            passage,
            parts=(part, last.baseline.part),
            weights=np.array([1.0, 0.0]),
            rougher=np.array([0.0, 1.0]),
            shortcuts=passage_trials.shortcuts(self._trials),
        )

    def _rounding(self, trial: Trial, truncation: float) -> Error:
        """The relative error of the probability and of the mean, from rounding."""
        if not trial.arrives:
            return Error(proved=True)
        question = self._question
        boxes = self._boxes
        part = trial.part

        def distance(generator: Generator, factor: float) -> float:
            dt = (question.dt or 0.0) / factor
            outcome = absorb(generator, boxes.initial, *question.classify(boxes.region.states), dt)
            ratios = [(outcome.later + outcome.at_once) / part.number("probability")]
            if outcome.mean.digits:
                ratios.append(outcome.mean * factor / part.number("mean"))
            return max(abs(float(ratio.floats()) - 1) for ratio in ratios)

        allowed = (question.tol - boxes.start.error) / max(part.probability, _LEAST_PROBABILITY) - truncation
        error = long_run.relative_rounding(boxes, min(allowed, _ROUNDING_MARGIN * question.tol), distance)
        if not error.proved and error.total > question.tol:
            raise SolverError(
                f"Rounding over {boxes.size:,} states moves the passage by about {error.total:.1e}, relative, which "
                f"is above tol={question.tol:g}. Give a larger tol."
            )
        return error
