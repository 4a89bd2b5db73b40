"""The law in the limit of long times."""

from __future__ import annotations

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.boxes import BoxTruncation
from kolmogorov.discretization.projection.centred import centred_boxes
from kolmogorov.linalg.generators import Generator
from kolmogorov.longrun import Limit, limit_distribution
from kolmogorov.models.counts import CountModel
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.long_run import LongRunDistribution
from kolmogorov.solvers.chains import long_run

_LARGE = 2**16


def stationary(model: CountModel, tol: float) -> Distribution:
    """Return the limit of the distribution from the initial state."""
    boxes = centred_boxes(model) or BoxTruncation(model, roomy=True)
    passing = long_run.EdgeFlux()

    def attempt(_: Limit | None) -> tuple[Limit, Array, Array, float]:
        limit = limit_distribution(boxes.region.generator, boxes.initial)
        if boxes.region.closed:
            return limit, limit.probabilities, np.zeros(0), 0.0
        if limit.recurrent[boxes.leaks.indices].any():
            # A class that keeps returning to the edge will find the way out at last, however rarely it gets there.
            long_run.refuse_escape(boxes, "stationary distribution")
        edges = (boxes.leaks > 0) @ limit.probabilities
        # Paths that meet the edge on their way may end elsewhere, unless a large box leaves them one end only,
        # and they come back for certain.
        leaving = passing.outgrows(boxes, limit.sojourn) or boxes.escapes.size
        if boxes.size < _LARGE or limit.ends > 1 or leaving or not boxes.scale_free():
            edges = edges + np.minimum(boxes.leaks @ limit.sojourn, 1)
        return limit, limit.probabilities, edges, 0.0

    limit, cut = long_run.settle(boxes, attempt, tol, "stationary distribution")

    def distance(generator: Generator, _: float) -> float:
        return float(
            np.abs(limit_distribution(generator, boxes.initial).probabilities - limit.probabilities).sum()
        )

    noise = long_run.rounding_in(boxes, tol - cut - boxes.start.error, distance)
    record = long_run.record(boxes, limit.work, noise.error + cut + boxes.start.error, tol, noise.bound)
    return LongRunDistribution(
        relative_error=noise.error, **long_run.support(boxes, limit.probabilities), **record
    )
