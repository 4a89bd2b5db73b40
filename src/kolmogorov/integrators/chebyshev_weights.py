"""The weights of a Chebyshev series for each output time, and the bounds on what their sums miss.

The weights of many times are nearly combinations of those of a few. So only those few are summed over the
terms, and the other laws are combined from them. What that misses is bounded term by term.
"""

import math

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.linalg.compiling import kernel

_MOST_NODES = 48


@kernel
def fill(mean: float, out: Array) -> None:
    """Write the coefficients of exp(mean (x - 1)) in T_0, T_1, ...: scaled Bessel functions, by Miller's rule."""
    if mean < 1e-18:
        out[:] = 0
        out[0], out[1] = 1.0, mean
        return
    above, here, whole, step = 0.0, 1e-100, 0.0, 2 / mean
    for k in range(out.size + int(1.5 * math.sqrt(mean)) + 12, 0, -1):
        if here > 1e100:
            above, here, whole = above * 1e-200, here * 1e-200, whole * 1e-200
            out[k + 1 :] *= 1e-200
        if k < out.size:
            out[k] = here
        above, here, whole = here, above + k * step * here, whole + here
    out[0] = here / 2
    out *= 1 / (whole + here / 2)


def weights(mean: float) -> Array:
    """Return the weights of `mean` jumps, as far as they could ever matter."""
    out = np.zeros(int(17 * math.sqrt(mean)) + 64)
    fill(mean, out)
    return out


@kernel
def reach(row: Array, k: int) -> float:
    """Bound the integral of weight k over the step, 2 Σ (j - k) row[j] over j > k: their ratios fall."""
    ratio = row[k + 1] / row[k] if row[k] else 0.0
    return float(2 * row[k + 1] / (1 - ratio) ** 2) if k else np.inf


@kernel
def error(row: Array, mean: float, terms: Array, mass: float) -> tuple[float, float]:
    """Return the error of a sum that is owed to the method, and its whole error with rounding.

    `terms` holds the size and the mass of each term that there is.
    """
    last = min(row.size, len(terms)) - 1
    bulk = kept = 0.0
    for k in range(last + 1):
        bulk, kept = bulk + row[k] * terms[k, 0], kept + row[k] * terms[k, 1]
    residual = max(terms[last - 1, 0], terms[last, 0]) * reach(row, last - 1) + row[last] * terms[last, 0]
    usual = EPS * (4 + math.sqrt(mean * min(last, 8 * math.sqrt(mean))) / 8)
    whole = abs(mass - kept) + 2 * residual + usual * bulk
    return whole - 2 * usual, whole


class Table:
    """Row j of `rows` holds the `counts[j]` weights of `means[j]`. It is nearly `mixture[j] @ rows[nodes]`.

    Nodes are sorted. Each mixture misses about `slack` of its weights; without slack every row is a node.
    """

    def __init__(self, means: Array, slack: float) -> None:
        self.means, self.counts = means, (8.7 * np.sqrt(means)).astype(np.int64) + 32
        self.rows = np.zeros((len(means), self.counts.max(initial=0)))
        _fill_rows(means, self.counts, self.rows)
        self.nodes, self.mixture = np.arange(len(means)), None
        if slack and len(means) > 12:
            # The weights of each time are a bell in k, so samples that thin out with k see them all.
            columns = np.unique(np.geomspace(1, self.rows.shape[1], 160).astype(int)) - 1
            samples = self.rows.take(columns, axis=1) * np.diff(columns, prepend=-1)
            mixture, nodes = np.zeros((len(means), _MOST_NODES)), np.zeros(_MOST_NODES, np.int64)
            order = np.argsort(nodes[: _eliminate(samples, slack / 8, mixture, nodes)])
            if 1.3 * len(order) < len(means):
                self.nodes, self.mixture = nodes[order], mixture.take(order, axis=1)

    def errors(self, terms: Array, mass: float) -> Array:
        """Return for each time what `error` does, and the further error of its mixture."""
        found, mixture = (
            np.zeros((len(self.means), 3)),
            np.empty((0, 0)) if self.mixture is None else self.mixture,
        )
        _errors(self.rows, self.counts, self.means, self.nodes, mixture, terms, mass, found)
        return found


@kernel
def _fill_rows(means: Array, counts: Array, rows: Array) -> None:
    for j in range(means.size):
        fill(means[j], rows[j, : counts[j]])


@kernel
def _eliminate(rest: Array, level: float, mixture: Array, nodes: Array) -> int:
    """Gauss's elimination with full pivoting, until no entry is above `level`. Returns the number of pivots."""
    for count in range(nodes.size):
        row, column = divmod(np.abs(rest).argmax(), rest.shape[1])
        if abs(rest[row, column]) <= level:
            return count
        nodes[count], pivot, made = row, rest[row].copy(), -mixture[row]
        made[count] = 1
        for j in range(len(rest)):
            share, left, mixed = rest[j, column] / pivot[column], rest[j], mixture[j]
            for k in range(pivot.size):
                left[k] -= share * pivot[k]
            for k in range(count + 1):
                mixed[k] += share * made[k]
    return nodes.size


@kernel
def _errors(
    rows: Array, counts: Array, means: Array, nodes: Array, mixture: Array, terms: Array, mass: float, found: Array
) -> None:  # fmt: skip
    length = min(rows.shape[1], len(terms))
    sizes, bulks = terms[:length, 0].copy(), np.zeros(nodes.size)
    for i in range(nodes.size):
        bulks[i] = (rows[nodes[i], :length] * sizes).sum()
    for j in range(means.size):
        found[j, 0], found[j, 1] = error(rows[j, : counts[j]], means[j], terms, mass)
        if mixture.size:
            missed = rows[j, :length].copy()
            _subtract(missed, mixture[j], nodes, rows, counts)
            found[j, 2] = 8 * EPS * (np.abs(mixture[j]) * bulks).sum()
            found[j, 2] += _weighed(missed, sizes)


@kernel
def _subtract(missed: Array, shares: Array, nodes: Array, rows: Array, counts: Array) -> None:
    """Take a mixture of the nodes' rows from `missed`, four in a pass."""
    for i in range(nodes.size - 1, -1, -4):
        a, b, c, d = (
            rows[nodes[i]],
            rows[nodes[max(i - 1, 0)]],
            rows[nodes[max(i - 2, 0)]],
            rows[nodes[max(i - 3, 0)]],
        )
        p, q = shares[i], shares[i - 1] if i > 0 else 0.0
        r, s = shares[i - 2] if i > 1 else 0.0, shares[i - 3] if i > 2 else 0.0
        for k in range(min(missed.size, counts[nodes[i]])):
            missed[k] -= (p * a[k] + q * b[k]) + (r * c[k] + s * d[k])


def _sum_of_sizes(missed: Array, sizes: Array) -> float:
    whole = 0.0
    for k in range(sizes.size):
        whole += abs(missed[k]) * sizes[k]
    return whole


_weighed = kernel(_sum_of_sizes, fastmath={"reassoc"})
