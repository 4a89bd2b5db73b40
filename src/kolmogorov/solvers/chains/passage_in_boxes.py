"""First passage of a chain whose rules do not change: on all its states, or in boxes that grow.

A path that leaves the box counts as never arriving, so each box gives a lower bound on the probability.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.cells import Finding
from kolmogorov.errors import ModelError, SolverError
from kolmogorov.linalg.elimination import ExtendedFloat, SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun.absorption import absorb
from kolmogorov.models.base import is_distribution
from kolmogorov.models.counts import TAIL
from kolmogorov.results.long_run import LongRunDistribution
from kolmogorov.results.passage import SHORTCUT_RISK, Passage
from kolmogorov.results.phase_type import PhaseType
from kolmogorov.solvers.chains import long_run
from kolmogorov.solvers.chains.passage_question import Question, without_bystanders
from kolmogorov.solvers.chains.unmet import refuse_unmet, stretched, unmet

_LARGE = 2**16
# Where only `exit` is at stake, the answer should not wait for larger boxes than this.
_MOST_FOR_EXIT = 2**17
# The bound on rounding is a worst case. Once it is this many times tol, the mean is checked too.
_ROUNDING_MARGIN = 5


class _Trial(NamedTuple):
    """The answer on one box. `leaks` has, for each variable, the chance of passing its bound over that of arriving."""

    part: PhaseType
    exit: tuple[Array, Array]
    leaks: Array
    visited: Array
    generator: Generator
    initial: Array


def passage_of(question: Question) -> Passage:
    """Return the passage. A rare arrival may come from the far tail of a random start, so that is then kept."""
    passage, model = _passage(question, TAIL), question.model
    if model.start is not None or not any(map(is_distribution, model.initial.values())):
        return passage
    tail = passage.parts[0].probability * question.tol / 10
    if tail < TAIL:
        # Deep in its tail a start may lie outside the model, as a Poisson count does above a population's size.
        with contextlib.suppress(ModelError):
            return _passage(question, max(tail, 1e-290))
    return passage


def _passage(question: Question, tail: float) -> Passage:
    """Variables that have no bearing on the passage are left out, and `exit` too if they do not settle."""
    reduced = without_bystanders(question)
    boxes = None
    with contextlib.suppress(*(() if reduced is None else (SolverError,))):
        boxes = BoxTruncation(question.model, question.stop, question.target, rival=question.rival, tail=tail)
        question.check_hidden_overlap(boxes.region.states)
    if boxes is not None and (reduced is None or boxes.region.closed):
        return _grown(question, boxes)
    assert reduced is not None
    passage, arrival = _passage(reduced, tail), None
    with contextlib.suppress(SolverError):
        # A total that grows all through a wait of e^10 fits no box, so none is tried.
        if boxes is not None and (not boxes.escapes.size or passage.log_mean() < 10):
            arrival = _grown(question, boxes, _MOST_FOR_EXIT).arrival
    return dataclasses.replace(passage, model=question.model, arrival=arrival)


def _attempt(question: Question, boxes: BoxTruncation, walls: Array | None = None) -> _Trial:
    """Answer on the present box. The variables of `walls` stop at their bounds instead of leaving."""
    region = boxes.region
    generator = (
        region.generator
        if walls is None
        else Generator(region.generator.off_diagonal, boxes.leaks.T @ ~walls)
    )
    outcome = absorb(generator, boxes.initial, *question.classify(region.states), question.dt or 0.0)
    part = PhaseType.from_outcome(outcome, question.tol)
    law = region.states[outcome.exit > 0], outcome.exit[outcome.exit > 0]
    if region.closed:
        return _Trial(part, law, np.zeros(0), np.zeros(0, bool), region.generator, boxes.initial)
    leaks = np.ones(boxes.leaks.shape[0])
    if part.number("probability").digits:
        sojourn = (outcome.sojourn / part.number("probability")).floats()
        leaks = np.minimum(boxes.leaks @ sojourn, 1e300)
    visited = (outcome.sojourn * region.generator.exit_rates).floats() > question.tol
    return _Trial(part, law, leaks, visited, region.generator, boxes.initial)


def _grown(question: Question, boxes: BoxTruncation, most: float = math.inf) -> Passage:
    """Grow the box until the passage settles, and stretch it to each part of the target that it may have missed."""
    return stretched(boxes, question.until, lambda: _settled(question, boxes, most), most)


def _settled(question: Question, boxes: BoxTruncation, most: float) -> Passage | Finding:
    """Return the passage, or what was found of a part of the target that paths may meet after they leave the box."""
    tol, trials, distances = question.tol, [_attempt(question, boxes)], []
    while not boxes.region.closed:
        trial, free = trials[-1], _escaping(question, boxes)
        if not trial.part.number("probability").digits:
            found = unmet(boxes, question.target)
            if found.ruled_out:
                break
            if found.state is not None and (found.state > boxes.bounds).any():
                return found
        held, chances = float(trial.leaks[~free].sum()), [each.part.probability for each in trials]
        changes = _changes(trial, trials[-2]) if len(trials) > 1 else np.ones(4)
        pressed, rival = np.where(free, changes.max() > tol / 2, trial.leaks > tol / 100), trials[-2:-1]
        if held + changes.max() <= tol / 2 and not free.all():
            # However rare the paths that left, they may last long enough to make the mean. A wall keeps them in.
            walled = _attempt(question, boxes, walls=~free)
            if (gaps := _changes(trial, walled)).max() > changes.max():
                changes, pressed, rival = np.maximum(changes, gaps), ~free, [walled]
        distances.append(min(held, 1.0) + float(changes.max()))
        if distances[-1] <= tol / 2:
            # Paths that escape count as lost, which they are only if no target lies in their way.
            if trial.leaks[free].sum() > tol / 2:
                found = unmet(boxes, question.target)
                if not found.ruled_out:
                    return found
            boxes.check_step(trial.visited)
            return _result(question, boxes, trials, rival, changes[0] + held, changes[3] + held)
        if boxes.stalled(distances) or (
            held > tol and boxes.size >= _LARGE and _heavy(chances, distances, tol)
        ):
            return _unsettled(question, boxes, trials, rival, changes)
        if boxes.size > most:
            raise SolverError(f"The passage has not settled on {boxes.size:,} states.")
        boxes.grow(pressed)
        trials.append(_attempt(question, boxes))
    return _result(question, boxes, trials, [], 0.0, 0.0)


def _escaping(question: Question, boxes: BoxTruncation) -> Array:
    """The variables whose leak may never return. The target must recede as they escape, or it could still be met."""
    named = np.isin(question.model.variables, list(question.target.names))
    receding = boxes.escapes[:, named].any(axis=1) & (not boxes.traps)
    return np.asarray(boxes.escapes[receding].any(axis=0) & ~boxes.escapes[~receding].any(axis=0))


def _changes(trial: _Trial, before: _Trial) -> Array:
    """The relative changes of the probability and of two moments, and the L1 change of the law on arrival."""
    changes = []
    for name in ("probability", "mean", "square"):
        now, then = trial.part.number(name), before.part.number(name)
        changes.append(
            min(abs(float((then / now).floats()) - 1), 1.0) if now.digits else float(then.digits != 0)
        )
    if not trial.part.number("probability").digits:
        return np.ones(4)
    return np.array([*changes, long_run.law_distance(before.exit, trial.exit)])


def _limit(chances: list[float]) -> tuple[float, float]:
    """Aitken's limit of probabilities whose steps shrink geometrically, and its change since the box before."""
    found, values = (math.nan, math.inf), np.array(chances)
    while len(values) >= 4:
        steps = np.diff(values)
        with np.errstate(all="ignore"):
            ratios = steps[1:] / steps[:-1]
            values = np.where(
                (ratios > 0) & (ratios < 0.9), values[2:] + steps[1:] * ratios / (1 - ratios), np.nan
            )
        if abs(values[-1] - values[-2]) < found[1]:
            found = float(values[-1]), float(abs(values[-1] - values[-2]))
    return found


def _heavy(chances: list[float], distances: list[float], tol: float) -> bool:
    """Whether more growth is of no use: nothing arrives, or the probability has a clear limit and the rest none."""
    if len(distances) < 4 or distances[-1] < distances[-2] / 3:
        return False
    return not any(chances) or _limit(chances)[1] <= tol / 2


def _unsettled(
    question: Question, boxes: BoxTruncation, trials: list[_Trial], rival: list[_Trial], changes: Array
) -> Passage:
    """The passage of a chain that wanders too far for any box, such as a critical one. What is not known raises."""
    tol, trial = question.tol, trials[-1]
    if not trial.part.number("probability").digits:
        refuse_unmet(boxes, question.until, None)
    leaked = float(trial.leaks.sum())
    if leaked <= tol / 2:
        return _result(question, boxes, trials, rival, leaked, changes[3] + leaked)
    probability, change = _limit([each.part.probability for each in trials])
    # The trend over the boxes knows nothing of a rate or a condition that changes further out.
    known = change <= tol / 2 * probability and boxes.scale_free()
    conditions = filter(None, (question.target, question.rival))
    known = known and all(unmet(boxes, condition).ruled_out for condition in conditions)
    passage = _result(
        question, boxes, trials, rival, change if known else tol / 2, changes[3] if known else 2.0
    )
    return dataclasses.replace(
        passage, extrapolated=probability if known else math.nan, horizon=_safe_time(trial, tol / 2)
    )


def _safe_time(trial: _Trial, risk: float) -> float:
    """A time by which the box is left with probability below `risk`: Chernoff's bound exp(s t) E[exp(-s T)].

    It holds in discrete time as well, where each visit has a transform below that of its exponential twin.
    """
    generator, best = trial.generator, 0.0
    assert generator.sink_rates is not None
    pattern, rate = SymbolicFactorization(generator.off_diagonal), float(generator.exit_rates.max())
    for _ in range(40):
        spent = pattern.factor_extended(generator.off_diagonal.data, generator.sink_rates + rate).solve(
            trial.initial
        )
        time = float((ExtendedFloat.of(risk) / (spent * generator.sink_rates).sum()).log()) / rate
        if time < best:
            break
        best, rate = time, rate / 4
    return best


def _shortcuts(trials: list[_Trial]) -> tuple[tuple[float, PhaseType], ...]:
    """The early law of the time needs only a small box, where it costs far less than in the last."""
    most = trials[-1].generator.size // 16 if trials[-1].generator.size > 4096 else 0
    small = [t for t in trials if t.generator.size <= max(most, 2048 * bool(most)) and t.part.probability > 0]
    pairs = [(_safe_time(trial, SHORTCUT_RISK), trial.part) for trial in small]
    return tuple(pair for pair in pairs if pair[0] > 0)


def _rounding(question: Question, boxes: BoxTruncation, part: PhaseType, cut: float) -> long_run.Rounding:
    """The relative error of the probability and of the mean, from rounding."""
    if not part.number("probability").digits:
        return long_run.Rounding(0.0, True)

    def distance(generator: Generator, factor: float) -> float:
        dt = (question.dt or 0.0) / factor
        outcome = absorb(generator, boxes.initial, *question.classify(boxes.region.states), dt)
        ratios = [(outcome.later + outcome.at_once) / part.number("probability")]
        if outcome.mean.digits:
            ratios.append(outcome.mean * factor / part.number("mean"))
        return max(abs(float(ratio.floats()) - 1) for ratio in ratios)

    allowed = (question.tol - boxes.start.error) / max(part.probability, 1e-300) - cut
    noise = long_run.rounding_in(boxes, min(allowed, _ROUNDING_MARGIN * question.tol), distance)
    if not noise.bound and noise.error > question.tol:
        raise SolverError(
            f"Rounding over {boxes.size:,} states moves the passage by about {noise.error:.1e}, relative, which is "
            f"above tol={question.tol:g}. Give a larger tol."
        )
    return noise


def _result(
    question: Question,
    boxes: BoxTruncation,
    trials: list[_Trial],
    rival: list[_Trial],
    cut: float,
    exit_cut: float,
) -> Passage:
    """`cut` is what the box costs the probability, relative to it, and `exit_cut` the law on arrival.

    `rival` holds the trial, if any, whose distance from the last tells the error of the moments.
    """
    trial, tol = trials[-1], question.tol
    part = trial.part
    noise, proved = _rounding(question, boxes, part, cut)
    error = (noise + cut) * part.probability + boxes.start.error
    record = long_run.record(boxes, dict(part.work), error, tol, proved)
    exit_error, arrival = noise + exit_cut + 2 * boxes.start.error / max(part.probability, 1e-300), None
    if len(trial.exit[0]) and exit_cut <= tol:
        law: dict[str, Any] = {
            "scope": question.model.scope,
            "states": trial.exit[0],
            "probabilities": trial.exit[1],
        }
        arrival = LongRunDistribution(
            relative_error=noise,
            **law,
            **(record | {"error": min(exit_error, 2.0)}),  # type: ignore[arg-type]
        )
    passage = Passage(parts=(part,), arrival=arrival, **question.fields(), **record)
    if not rival or not rival[0].part.number("probability").digits:
        return passage
    return dataclasses.replace(
        passage,
        parts=(part, rival[0].part),
        weights=np.array([1.0, 0.0]),
        rougher=np.array([0.0, 1.0]),
        shortcuts=_shortcuts(trials),
    )
