"""The steady state of a chain, Q π = 0, in boxes that grow. Transitions out of the box are left out."""

from __future__ import annotations

import numpy as np

from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.centred import centred_boxes
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun import Limit, limit_distribution
from kolmogorov.models.counts import CountModel
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.long_run import LongRunDistribution
from kolmogorov.solvers.chains import long_run
from kolmogorov.solvers.chains.long_run import Attempt

_WHAT = "stationary distribution"


def stationary(model: CountModel, tol: float) -> Distribution:
    """Return the limit of the distribution from the initial state."""
    boxes = centred_boxes(model) or BoxTruncation(model, roomy=True)
    transient_flux = long_run.EdgeFlux()

    def attempt(_: Limit | None) -> Attempt[Limit]:
        limit = limit_distribution(boxes.region.generator, boxes.initial)
        if boxes.region.closed:
            return Attempt(limit, limit.probabilities, np.zeros(0))
        if limit.recurrent[boxes.leaks.indices].any():
            # A class that keeps returning to the edge will find the way out at last, however rarely it gets there.
            long_run.refuse_escape(boxes, _WHAT)
        at_edges = (boxes.leaks > 0) @ limit.probabilities
        # Paths that meet the edge on their way may end elsewhere, unless a large box leaves them one end only,
        # and they come back for certain.
        may_escape = transient_flux.outgrows(boxes, limit.sojourn) or boxes.escapes.size
        if (
            boxes.size < long_run.LARGE_BOX
            or limit.closed_classes > 1
            or may_escape
            or not boxes.scale_free()
        ):
            at_edges = at_edges + np.minimum(boxes.leaks @ limit.sojourn, 1)
        return Attempt(limit, limit.probabilities, at_edges)

    limit, error = long_run.in_growing_boxes(boxes, attempt, tol, _WHAT)
    error += long_run.inherited_error(boxes)

    def distance(generator: Generator, _: float) -> float:
        other = limit_distribution(generator, boxes.initial)
        return float(np.abs(other.probabilities - limit.probabilities).sum())

    error += long_run.relative_rounding(boxes, tol - error.total, distance)
    return LongRunDistribution(
        relative_error=error.rounding,
        **long_run.support(boxes, limit.probabilities),
        **long_run.record(boxes, limit.work, error, tol),
    )
