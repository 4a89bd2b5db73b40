"""The law in the limit of long times."""

from __future__ import annotations

from typing import Any

import numpy as np

from kolmogorov.analysis import long_run
from kolmogorov.arrays import Array
from kolmogorov.model.base import Model, require_model
from kolmogorov.model.counts import CountModel
from kolmogorov.numerics.generators import Generator
from kolmogorov.numerics.long_run import Limit, limit_law
from kolmogorov.operators.boxes import Boxes
from kolmogorov.operators.centred import centred_boxes
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.long_run import LongRunLaw

_LARGE = 2**16


def stationary(model: Model, *, tol: float | None = None, cells: Any = None) -> Distribution:
    """Return the limit of the distribution from the initial state, as t grows.

    Where there are several closed classes, each has the probability of ending in it: for an SIR epidemic this is
    the law of the final state. A periodic discrete chain gives the limit of its average over time.

    Parameters
    ----------
    tol
        The largest L1 distance from the true law, as in `solve`. A finite chain gives every probability to nearly
        full relative precision, whatever `tol` is.
    cells
        For a diffusion: a fixed number of cells, instead of a grid that meets `tol`.
    """
    long_run.require_constant(require_model(model), "stationary distribution")
    if not isinstance(model, CountModel):
        from kolmogorov.analysis import diffusions

        return diffusions.stationary(model, tol=tol, cells=cells)
    tol = long_run.chain_tolerance(model, tol, cells)
    boxes = centred_boxes(model) or Boxes(model, roomy=True)
    passing = long_run.EdgeFlux()

    def attempt(_: Limit | None) -> tuple[Limit, Array, Array, float]:
        limit = limit_law(boxes.region.generator, boxes.initial)
        if boxes.region.closed:
            return limit, limit.law, np.zeros(0), 0.0
        if limit.recurrent[boxes.leaks.indices].any():
            # A class that keeps returning to the edge will find the way out at last, however rarely it gets there.
            long_run.refuse_escape(boxes, "stationary distribution")
        edges = (boxes.leaks > 0) @ limit.law
        # Paths that meet the edge on their way may end elsewhere, unless a large box leaves them one end only,
        # and they come back for certain.
        leaving = passing.outgrows(boxes, limit.sojourn) or boxes.escapes.size
        if boxes.size < _LARGE or limit.ends > 1 or leaving or not boxes.scale_free():
            edges = edges + np.minimum(boxes.leaks @ limit.sojourn, 1)
        return limit, limit.law, edges, 0.0

    limit, cut = long_run.settle(boxes, attempt, tol, "stationary distribution")

    def distance(generator: Generator, _: float) -> float:
        return float(np.abs(limit_law(generator, boxes.initial).law - limit.law).sum())

    noise = long_run.rounding_in(boxes, tol - cut - boxes.start.error, distance)
    record = long_run.record(boxes, limit.work, noise.error + cut + boxes.start.error, tol, noise.bound)
    return LongRunLaw(relative_error=noise.error, **long_run.support(boxes, limit.law), **record)
