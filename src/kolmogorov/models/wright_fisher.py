"""The Wright–Fisher model of one locus with two alleles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import sparse

from kolmogorov._util import limits
from kolmogorov._util.arguments import whole
from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.jump_process import Transitions, transitions_of

_ENTRIES_A_BLOCK = 2**20


def wright_fisher(
    N: int, *, copies: Any, s: float = 0.0, h: float = 0.5, u: float = 0.0, v: float = 0.0
) -> DiscreteChain:
    """Return the chain of `Y`, the copies of an allele among the 2N genes of N diploids, one step a generation.

    With p = Y/2N and q = 1 - p, the next Y is Binomial(2N, ψ), where selection comes before mutation:

        ψ = [((1+s)p² + (1+sh)pq)(1-u) + ((1+sh)pq + q²)v] / [(1+s)p² + 2(1+sh)pq + q²]

    Parameters
    ----------
    copies
        The start: a count, an expression in the parameters, or a frozen `scipy.stats` distribution.
    s, h
        The genotypes with two, one and no copies have fitness 1 + s, 1 + sh and 1.
    u, v
        The chance that a copy mutates away, and that another gene mutates into one.
    """
    return WrightFisher({"Y": copies}, {"N": N, "s": s, "h": h, "u": u, "v": v})


class WrightFisher(DiscreteChain):
    """See `wright_fisher`."""

    def __init__(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
        self._declare(initial, parameters, None, "Wright–Fisher model")
        N, s, h, u, v = (self.parameters[name] for name in "Nshuv")
        genes = 2 * whole(N, "N", 1, ModelError)
        if N > limits.STATES / 2:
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
        """Return ψ and 1 - ψ. Each is a sum, so a mutation rate of 1e-20 keeps its digits."""
        N, s, h, u, v = (self.parameters[name] for name in "Nshuv")
        p, q = copies / (2 * N), (2 * N - copies) / (2 * N)
        own, other = p * ((1 + s) * p + (1 + s * h) * q), q * ((1 + s * h) * p + q)
        # Where nobody is fit, as when a lethal allele is fixed, the limit from the states nearby holds.
        own = np.where(own + other > 0, own, 1.0)
        return (own * (1 - u) + other * v) / (own + other), (own * u + other * (1 - v)) / (own + other)

    def transitions(self, states: Array, t: float | Array = 0.0) -> Transitions:
        genes = self.limits["Y"]
        # Entries more than 38 standard deviations out are below the range of floats.
        entries = float(len(states)) * min(genes + 1, 30 * genes**0.5 + 300)
        limits.require_memory(
            60 * entries, f"The Wright–Fisher matrix for N={genes // 2:,}", "Use the diffusion 'kimura'."
        )
        counts, blocks = states[:, 0], []
        for copies in np.array_split(counts, 1 + len(states) * (genes + 1) // _ENTRIES_A_BLOCK):
            chances = _binomials(genes, *self.shares(copies))
            chances[np.arange(len(copies)), copies] = 0
            blocks.append(sparse.csr_array(np.where(chances > 1e-305, chances, 0)))
        return transitions_of(sparse.vstack(blocks, format="csr").T)

    def _rebuilt(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> Self:
        return type(self)(initial, parameters)

    def _rules(self) -> list[str]:
        return ["DiscreteChain", "the next Y is Binomial(2N, the share of Y after selection and mutation)"]


def _binomials(trials: int, wins: Array, losses: Array) -> Array:
    """A binomial law in each row, by the ratios of neighbouring terms outward from the mode."""
    k = np.arange(trials)
    with np.errstate(divide="ignore", over="ignore"):
        ratios = (wins / losses)[:, None] * ((trials - k) / (k + 1))
        terms = np.ones((len(wins), trials + 1))
        terms[:, 1:] = np.cumprod(np.minimum(ratios, 1), axis=1)
        terms[:, :-1] /= np.cumprod(np.maximum(ratios, 1)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))
