"""∫ f(u) w(u) du on a line, for an f that may jump or bend at places that are not known.

Panels are halved until Gauss's and Lobatto's rules agree on them. Lobatto's has nodes at the ends and in the middle
of a panel, where Gauss's has none, so the two differ wherever a jump lies.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.quadrature.polynomials import gauss, lobatto

Sampler: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From m points u to the values of f and of w there."""

_NODES = 8
# Lobatto's end nodes are moved inward by this share of the panel, since f may be singular on an edge.
_INSET = 1e-8
_MOST_ROUNDS = 100
_MOST_PANELS = 100_000


class Sampled(NamedTuple):
    """A rule with the `values` of f at its `points`. Values that are not finite took no part in choosing it."""

    points: Array
    values: Array
    weights: Array
    edges: Array
    settled: bool


def adaptive_rule(sample: Sampler, edges: Array, tolerance: float) -> Sampled:
    """Return a rule between the first and the last of `edges`, right to `tolerance` times ∫ |f w| du."""
    gauss_nodes, gauss_weights = gauss(_NODES)
    check = lobatto(_NODES)
    nodes = np.r_[gauss_nodes, np.clip(check.nodes, _INSET, 1 - _INSET)]
    node_weights = np.r_[gauss_weights, check.weights]

    def sampled(panels: Array) -> Array:
        """The points, values and weights of both rules: 3 × panels × nodes."""
        widths = np.diff(panels)
        points = panels[:, :1] + widths * nodes
        values, heights = (found.reshape(points.shape) for found in sample(points.ravel()))
        return np.array([points, values, heights * widths * node_weights])

    panels = np.column_stack([edges[:-1], edges[1:]])
    table = sampled(panels)
    for _ in range(_MOST_ROUNDS):
        _, values, weights = table
        terms = np.where(np.isfinite(values), values, 0.0) * weights
        gaps = np.abs(terms[:, :_NODES].sum(axis=1) - terms[:, _NODES:].sum(axis=1))
        allowed = tolerance * np.abs(terms[:, :_NODES]).sum()
        settled = bool(gaps.sum() <= allowed)
        if settled or len(panels) > _MOST_PANELS:
            break
        rough = gaps > allowed / len(panels)
        low, high = panels[rough].T
        middle = (low + high) / 2
        # A panel as narrow as the spacing of floats would seem smooth, even on a pole.
        if not rough.any() or (high - low < _NODES * np.spacing(np.abs(middle))).any():
            break
        halves = np.column_stack([np.r_[low, middle], np.r_[middle, high]])
        panels = np.concatenate([panels[~rough], halves])
        table = np.concatenate([table[:, ~rough], sampled(halves)], axis=1)
    points, values, weights = table[:, :, :_NODES].reshape(3, -1)
    held = weights != 0
    return Sampled(points[held], values[held], weights[held], np.unique(panels), settled)
