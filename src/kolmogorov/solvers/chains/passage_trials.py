"""A chain's first passage on one box, and what a row of ever larger boxes shows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.linalg.elimination import ExtendedFloat, SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun.absorption import absorb
from kolmogorov.results.passage import SHORTCUT_RISK
from kolmogorov.results.phase_type import PhaseType
from kolmogorov.solvers.chains.long_run import l1_distance
from kolmogorov.solvers.chains.passage_question import Question

_LARGEST_LEAK = 1e300
# Aitken's limit needs this many boxes to judge itself, and steps that shrink by at least this ratio.
_FEWEST_FOR_LIMIT = 4
_SLOWEST_RATIO = 0.9
# An error that still falls by this factor from one box to the next is worth a larger box.
_STILL_FALLING = 3
# Chernoff's bound is tried at so many rates, each this many times below the last.
_CHERNOFF_RATES = 40
_CHERNOFF_FACTOR = 4
# A box is kept as a shortcut if the last has more states than the first of these, and it has no more than the
# second, or one part in so many of the last's.
_LEAST_WITH_SHORTCUTS = 4096
_SMALL_SHORTCUT = 2048
_SHORTCUT_PARTS = 16


class Trial(NamedTuple):
    """The passage on one box.

    Attributes
    ----------
    exit
        The states on arrival, and their probabilities.
    leaks
        For each variable, the probability of passing its bound, over that of arriving.
    visited
        Which states are visited often enough to matter.
    """

    part: PhaseType
    exit: tuple[Array, Array]
    leaks: Array
    visited: Array
    generator: Generator
    initial: Array

    @property
    def arrives(self) -> bool:
        return bool(self.part.number("probability").digits)


class Changes(NamedTuple):
    """Between two trials: the relative changes of three numbers, and the L1 change of the state on arrival."""

    probability: float
    mean: float
    square: float
    exit: float


def attempt(question: Question, boxes: BoxTruncation, reflecting: Array | None = None) -> Trial:
    """Answer on the present box. The `reflecting` variables stop at their bounds instead of leaving."""
    region = boxes.region
    generator = region.generator
    if reflecting is not None:
        generator = Generator(generator.off_diagonal, boxes.leaks.T @ ~reflecting)
    outcome = absorb(generator, boxes.initial, *question.classify(region.states), question.dt or 0.0)
    part = PhaseType.from_outcome(outcome, question.tol)
    landed = outcome.exit > 0
    on_arrival = region.states[landed], outcome.exit[landed]
    if region.closed:
        return Trial(part, on_arrival, np.zeros(0), np.zeros(0, bool), region.generator, boxes.initial)
    leaks = np.ones(boxes.leaks.shape[0])
    if part.number("probability").digits:
        sojourn = (outcome.sojourn / part.number("probability")).floats()
        leaks = np.minimum(boxes.leaks @ sojourn, _LARGEST_LEAK)
    visited = (outcome.sojourn * region.generator.exit_rates).floats() > question.tol
    return Trial(part, on_arrival, leaks, visited, region.generator, boxes.initial)


def changes(trial: Trial, baseline: Trial | None) -> Changes:
    """Return how far a trial is from its baseline. With no baseline or no arrival, everything may still change."""
    if baseline is None or not trial.arrives:
        return Changes(1.0, 1.0, 1.0, 1.0)

    def relative(name: str) -> float:
        own = trial.part.number(name)
        other = baseline.part.number(name)
        if not own.digits:
            return float(other.digits != 0)
        return min(abs(float((other / own).floats()) - 1), 1.0)

    return Changes(
        relative("probability"), relative("mean"), relative("square"), l1_distance(baseline.exit, trial.exit)
    )


def limit_of_probability(trials: Sequence[Trial]) -> tuple[float, float]:
    """Return Aitken's limit, repeated as often as serves best, and its change since the box before."""
    limit = math.nan
    least_change = math.inf
    values = np.array([trial.part.probability for trial in trials])
    while len(values) >= _FEWEST_FOR_LIMIT:
        steps = np.diff(values)
        with np.errstate(all="ignore"):
            ratios = steps[1:] / steps[:-1]
            limits = values[2:] + steps[1:] * ratios / (1 - ratios)
        values = np.where((ratios > 0) & (ratios < _SLOWEST_RATIO), limits, np.nan)
        change = float(abs(values[-1] - values[-2]))
        if change < least_change:
            limit = float(values[-1])
            least_change = change
    return limit, least_change


def only_probability_settles(trials: Sequence[Trial], errors: Sequence[float], allowed: float) -> bool:
    """Whether more growth is of no use: nothing arrives, or the probability has a clear limit and the rest none."""
    if len(errors) < _FEWEST_FOR_LIMIT or errors[-1] < errors[-2] / _STILL_FALLING:
        return False
    return not any(trial.part.probability for trial in trials) or limit_of_probability(trials)[1] <= allowed


def safe_time(trial: Trial, risk: float) -> float:
    """A time by which the box is left with probability below `risk`: Chernoff's bound exp(s t) E[exp(-s T)].

    It holds in discrete time as well, where each visit has a transform below that of its exponential twin.
    """
    generator = trial.generator
    assert generator.sink_rates is not None
    pattern = SymbolicFactorization(generator.off_diagonal)
    s = float(generator.exit_rates.max())
    best = 0.0
    for _ in range(_CHERNOFF_RATES):
        factor = pattern.factor_extended(generator.off_diagonal.data, generator.sink_rates + s)
        transform = (factor.solve(trial.initial) * generator.sink_rates).sum()
        time = float((ExtendedFloat.of(risk) / transform).log()) / s
        if time < best:
            break
        best = time
        s /= _CHERNOFF_FACTOR
    return best


def shortcuts(trials: Sequence[Trial]) -> tuple[tuple[float, PhaseType], ...]:
    """Return small boxes with the times up to which they suffice. There they cost far less than the last box."""
    last_size = trials[-1].generator.size
    if last_size <= _LEAST_WITH_SHORTCUTS:
        return ()
    most = max(last_size // _SHORTCUT_PARTS, _SMALL_SHORTCUT)
    small = [trial for trial in trials if trial.generator.size <= most and trial.part.probability > 0]
    pairs = [(safe_time(trial, SHORTCUT_RISK), trial.part) for trial in small]
    return tuple((time, part) for time, part in pairs if time > 0)
