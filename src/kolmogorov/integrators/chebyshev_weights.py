"""The weights of a Chebyshev series for each output time of a step.

The weights of many times are nearly mixtures of those of a few, the *nodes*. So only the nodes are summed over the
terms, and the other distributions are mixed from their sums. What that misses is bounded term by term.
"""

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.integrators.kernels import chebyshev_weights as kernels

# The weights of m jumps fall off like exp(-k²/2m). These many multiples of √m, and so many terms more, are kept:
# for the end of a step as far as they could ever matter, and for an output until they reach rounding.
_WIDTHS_AT_END = 17
_SPARE_TERMS_AT_END = 64
_WIDTHS_AT_OUTPUT = 8.7
_SPARE_TERMS_AT_OUTPUT = 32

# Mixing is tried for more outputs than this, and kept if they outnumber the nodes by this factor.
_MOST_UNMIXED = 12
_LEAST_SAVING = 1.3
_MOST_NODES = 48
# Nodes are chosen from so many samples of each row, until no sample misses more than this share of the slack.
_SAMPLES = 160
_SHARE_PER_SAMPLE = 1 / 8


def weights(mean: float) -> Array:
    """Return the weights for the end of a step of `mean` jumps."""
    found = np.zeros(int(_WIDTHS_AT_END * math.sqrt(mean)) + _SPARE_TERMS_AT_END)
    kernels.fill_weights(mean, found)
    return found


class OutputWeights:
    """Row j of `rows` holds the `counts[j]` weights of `means[j]`. It is nearly `mixture[j] @ rows[nodes]`.

    Nodes are sorted. Each mixture misses about `slack` of its weights. Where mixing does not pay, or there is no
    slack, every row is a node and `mixture` is empty.
    """

    def __init__(self, means: Array, slack: float) -> None:
        self.means = means
        self.counts = (_WIDTHS_AT_OUTPUT * np.sqrt(means)).astype(np.int64) + _SPARE_TERMS_AT_OUTPUT
        self.rows = np.zeros((len(means), self.counts.max(initial=0)))
        kernels.fill_rows(means, self.counts, self.rows)
        self.nodes = np.arange(len(means))
        self.mixture = np.empty((0, 0))
        if slack and len(means) > _MOST_UNMIXED:
            self._choose_nodes(slack)

    def errors(self, norms: Array, masses: Array, mass: float) -> Array:
        """Return the table of errors of the sums, as `kernels.fill_errors` writes it."""
        found = np.zeros((len(self.means), kernels.MIXING + 1))
        kernels.fill_errors(
            self.rows, self.counts, self.means, self.nodes, self.mixture, norms, masses, mass, found
        )
        return found

    def _choose_nodes(self, slack: float) -> None:
        # The weights of each time are a bell in k, so samples that thin out with k see them all.
        columns = np.unique(np.geomspace(1, self.rows.shape[1], _SAMPLES).astype(int)) - 1
        samples = self.rows.take(columns, axis=1) * np.diff(columns, prepend=-1)
        mixture = np.zeros((len(self.means), _MOST_NODES))
        nodes = np.zeros(_MOST_NODES, np.int64)
        count = kernels.interpolative_decomposition(samples, _SHARE_PER_SAMPLE * slack, mixture, nodes)
        if _LEAST_SAVING * count < len(self.means):
            order = np.argsort(nodes[:count])
            self.nodes = nodes[order]
            self.mixture = mixture.take(order, axis=1)
