"""The Wright–Fisher model of one locus with two alleles: the next count is Binomial(2N, ψ).

`wright_fisher` gives the equation for ψ.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

import numpy as np
from scipy import sparse

from kolmogorov._util import limits
from kolmogorov._util.arguments import whole
from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.models.aliases import InitialValue
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.jump_process import Transitions

# The matrix is computed in dense blocks of about this many entries, 8 MB, and each is made sparse at once.
_ENTRIES_PER_BLOCK = 2**20
# Smaller chances are dropped. They are about to underflow, and arithmetic on subnormal numbers is slow.
_SMALLEST_CHANCE = 1e-305
# The peak memory for each entry that is kept, with the copies that assembling a generator makes.
_BYTES_PER_ENTRY = 60


def wright_fisher(
    N: int, *, copies: InitialValue, s: float = 0.0, h: float = 0.5, u: float = 0.0, v: float = 0.0
) -> DiscreteChain:
    """Return the Wright–Fisher model of genetic drift, with selection, dominance and mutation.

    Its variable `Y` counts the copies of an allele among the 2N genes of N diploids. With p = Y/2N and q = 1 - p,
    the next Y is Binomial(2N, ψ), where selection comes before mutation:

        ψ = [((1+s)p² + (1+sh)pq)(1-u) + ((1+sh)pq + q²)v] / [(1+s)p² + 2(1+sh)pq + q²]

    Parameters
    ----------
    N
        The number of individuals.
    copies
        The start: a count, an expression in the parameters, or a frozen `scipy.stats` distribution.
    s, h
        Selection and dominance. The genotypes with two, one and no copies have fitness 1 + s, 1 + sh and 1.
    u, v
        The chance that a copy mutates away, and that another gene mutates into one.

    Returns
    -------
    DiscreteChain
        One step is one generation. Its parameters are `N`, `s`, `h`, `u` and `v`.

    Examples
    --------
    A neutral allele is fixed with a probability equal to its frequency.

    >>> import kolmogorov as kg
    >>> drift = kg.wright_fisher(10, copies=5)
    >>> print(f"{kg.first_passage(drift, 'Y == 20', unless='Y == 0').probability:.4f}")
    0.2500
    """
    return WrightFisher({"Y": copies}, {"N": N, "s": s, "h": h, "u": u, "v": v})


class WrightFisher(DiscreteChain):
    """What `wright_fisher` returns."""

    def __init__(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> None:
        self._declare(initial, parameters, None, "Wright–Fisher model")
        N, s, h, u, v = (self.parameters[name] for name in ("N", "s", "h", "u", "v"))
        genes = 2 * whole(N, "N", 1, ModelError)
        if genes > limits.STATES:
            raise ModelError(
                f"N is {N:g}, and the limit is {limits.STATES // 2:,}. Use the diffusion 'kimura'."
            )
        if min(1 + s, 1 + s * h) < 0 or not np.isfinite(s * h):
            raise ModelError(
                f"With s={s:g} and h={h:g} the fitnesses are {1 + s:g}, {1 + s * h:g} and 1. "
                "Keep 1 + s and 1 + s*h finite, and 0 or more."
            )
        for name, chance in (("u", u), ("v", v)):
            if not 0 <= chance <= 1:
                raise ModelError(f"{name} is {chance:g}. It is the chance of a mutation: give 0 to 1.")
        self._set_limits({"Y": genes})
        self._check_initial()

    def shares(self, copies: Array) -> tuple[Array, Array]:
        """Return ψ and 1 - ψ for each count. Each is a sum, so a mutation rate of 1e-20 keeps its digits."""
        N, s, h, u, v = (self.parameters[name] for name in ("N", "s", "h", "u", "v"))
        p = copies / (2 * N)
        q = (2 * N - copies) / (2 * N)
        # The gametes that carry the allele after selection, and those that do not.
        allele = p * ((1 + s) * p + (1 + s * h) * q)
        other = q * ((1 + s * h) * p + q)
        # Where nobody is fit, as when a lethal allele is fixed, the limit from the states nearby holds.
        allele = np.where(allele + other > 0, allele, 1.0)
        mean_fitness = allele + other
        return (allele * (1 - u) + other * v) / mean_fitness, (allele * u + other * (1 - v)) / mean_fitness

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        genes = self.limits["Y"]
        # Chances more than 38 standard deviations from the mean underflow. That is at most 38·√genes entries of a
        # column and about 30·√genes on average, with 300 more for the skewed columns near the ends.
        entries_per_column = min(genes + 1, 30 * genes**0.5 + 300)
        limits.require_memory(
            _BYTES_PER_ENTRY * len(states) * entries_per_column,
            f"The Wright–Fisher matrix for N={genes // 2:,}",
            "Use the diffusion 'kimura'.",
        )
        blocks = []
        for copies in np.array_split(states[:, 0], 1 + len(states) * (genes + 1) // _ENTRIES_PER_BLOCK):
            chances = _binomials(genes, *self.shares(copies))
            # To stay is no jump.
            chances[np.arange(len(copies)), copies] = 0
            blocks.append(sparse.csr_array(np.where(chances > _SMALLEST_CHANCE, chances, 0)))
        return Transitions.of_columns(sparse.vstack(blocks, format="csr").T)

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> Self:
        return type(self)(initial, parameters)

    def _rule_lines(self) -> list[str]:
        return ["the next Y is Binomial(2N, the share of Y after selection and mutation)"]


def _binomials(trials: int, success: Array, failure: Array) -> Array:
    """For each of n chances of success and of failure, the binomial distribution: n × (trials + 1).

    The terms are products of the ratios of neighbours, outward from the mode, so that none overflows.
    """
    k = np.arange(trials)
    with np.errstate(divide="ignore", over="ignore"):
        # P(k + 1)/P(k), which is above 1 below the mode, and below 1 above it.
        ratios = (success / failure)[:, None] * ((trials - k) / (k + 1))
        terms = np.ones((len(success), trials + 1))
        terms[:, 1:] = np.cumprod(np.minimum(ratios, 1), axis=1)
        terms[:, :-1] /= np.cumprod(np.maximum(ratios, 1)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))
