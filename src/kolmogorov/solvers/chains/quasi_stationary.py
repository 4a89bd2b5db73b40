"""The quasi-stationary distribution of a chain, Q ν = -θ ν on the surviving states, in boxes that grow."""

from __future__ import annotations

import math

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.cells import Finding
from kolmogorov.discretization.projection.regions import Stop
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun import Eigenmode, slowest_mode
from kolmogorov.longrun.band_edge import band_edge
from kolmogorov.models.base import is_distribution
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.results.long_run import ChainQuasiStationary
from kolmogorov.solvers.chains import long_run
from kolmogorov.solvers.chains.long_run import Attempt
from kolmogorov.solvers.chains.unmet import stretched, unmet

_WHAT = "quasi-stationary distribution"
# An error of the mode below this is plain rounding, and does not show two modes that are nearly tied.
_PLAIN_ROUNDING = 1e-11
# A discrete chain that survives a step with less probability than this has no digits left for its distribution.
_LEAST_SURVIVAL = 1e-14


def quasi_stationary(model: CountModel, until: str, tol: float) -> ChainQuasiStationary:
    """Return the limit of the distribution, given that `until` has not happened."""
    target = long_run.condition(model, until, "until")
    stop = long_run.holds(model, target)
    boxes = BoxTruncation(model, stop, target, roomy=True)
    if stop(boxes.region.states[boxes.initial > 0]).all():
        raise InputError(
            f"The start already meets {quote(until)}, so nothing survives to have a quasi-stationary distribution. "
            "Start elsewhere, with model.replace or --set, or change the condition."
        )

    history: list[tuple[Array, Eigenmode]] = []

    def attempt(before: Eigenmode | None) -> Attempt[Eigenmode]:
        long_run.refuse_escape(boxes, _WHAT)
        mode = slowest_mode(boxes.region.generator, boxes.initial, stop(boxes.region.states))
        at_edges = np.zeros(0) if boxes.region.closed else (boxes.leaks > 0) @ mode.probabilities
        if len(model.variables) == 1 and not boxes.region.closed:
            history.append((boxes.region.states[:, 0], mode))
            mode = band_edge(history) or mode
        change = 0.0
        # Two rates of 0 have equal logarithms, whose difference would be nan.
        if before is not None and before.log_rate != mode.log_rate:
            change = min(abs(before.log_rate - mode.log_rate), 1.0)
        return Attempt(mode, mode.probabilities, at_edges, change)

    def settled() -> tuple[Eigenmode, Error] | Finding:
        history.clear()
        answer = long_run.in_growing_boxes(boxes, attempt, tol, _WHAT)
        # However little mass a far part of the target takes, that may be the whole rate of decay.
        found = unmet(boxes, target)
        return answer if found.ruled_out else found

    mode, truncation = stretched(boxes, until, settled)
    return _result(model, until, boxes, stop, mode, truncation, tol)


def _result(
    model: CountModel,
    until: str,
    boxes: BoxTruncation,
    stop: Stop,
    mode: Eigenmode,
    truncation: Error,
    tol: float,
) -> ChainQuasiStationary:
    """`truncation` is what the box costs the distribution and the rate."""
    if not mode.componentwise:
        _require_light_start(model, boxes, mode)
    if mode.error > max(tol, _PLAIN_ROUNDING):
        raise SolverError(
            "The two slowest modes decay almost alike, so rounding of the rates moves the quasi-stationary "
            f"distribution by up to {mode.error:.1e}, above tol={tol:g}. Give a larger tol, or solve to a late "
            "time and use given."
        )
    stretch = 1.0
    survival_rounding = 0.0
    if isinstance(model, DiscreteChain):
        stretch = _stretch(mode.rate * model.dt, until)
        # The probability of surviving a step is known only as 1 minus that of not doing so.
        survival_rounding = EPS * math.exp(mode.rate * stretch * model.dt)
    error = truncation + Error(method=mode.error, rounding=survival_rounding)
    rounding = _rounding(boxes, stop, mode, tol - error.total)
    return ChainQuasiStationary(
        decay_rate=mode.rate * stretch,
        log_decay_rate=mode.log_rate + math.log(stretch),
        relative_error=mode.error + rounding if mode.componentwise else 0.0,
        **long_run.support(boxes, mode.probabilities),
        **long_run.record(boxes, mode.work, error + Error(rounding=rounding), tol),
    )


def _rounding(boxes: BoxTruncation, stop: Stop, mode: Eigenmode, allowed: float) -> float:
    """The error from rounding along the paths between states. An extrapolated mode lies near its start."""
    if not mode.componentwise:
        return 0.0

    def distance(generator: Generator, factor: float) -> float:
        other = slowest_mode(generator, boxes.initial, stop(boxes.region.states))
        shift = abs(other.log_rate - math.log(factor) - mode.log_rate) if mode.rate else 0.0
        return max(float(np.abs(other.probabilities - mode.probabilities).sum()), shift)

    return long_run.relative_rounding(boxes, allowed, distance).total


def _require_light_start(model: CountModel, boxes: BoxTruncation, mode: Eigenmode) -> None:
    """At the edge of a continuous spectrum, a start with a heavier tail than the slowest mode has another limit."""
    (value,) = model.initial.values()
    last = np.flatnonzero(boxes.initial)[-1]
    endless = model.start is None and is_distribution(value) and np.isinf(value.support()[1])
    if endless and boxes.initial[last] >= mode.probabilities[last]:
        raise SolverError(
            "The chain may have many quasi-stationary distributions, and the far tail of its start then decides "
            "among them. Start from a number, or from a distribution with a bounded support."
        )


def _stretch(loss: float, until: str) -> float:
    """-log(1 - loss)/loss, for the share of the mass that is lost in one step."""
    if loss > 1 - _LEAST_SURVIVAL:
        raise SolverError(
            f"In the long run a step avoids {quote(until)} with a chance below {_LEAST_SURVIVAL:g}, as when every path "
            "meets it within a bounded number of steps. That is too small to find a quasi-stationary distribution. "
            "Use first_passage for the distribution of that time."
        )
    return -math.log1p(-loss) / loss if loss > EPS else 1.0
