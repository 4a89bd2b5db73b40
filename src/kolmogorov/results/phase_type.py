"""The phase-type distribution: the time to absorption of one finite chain."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.linalg.generators import Generator
from kolmogorov.results.base import Result

if TYPE_CHECKING:
    from kolmogorov.linalg.elimination import ExtendedFloat
    from kolmogorov.longrun.absorption import Absorption, TransientChain
    from kolmogorov.longrun.arrival_time import PhaseTypeCurves

_NUMBERS = ("later", "mean", "square", "variance")
# A probability of staying below this is the rounding of 1 minus the probabilities of leaving.
_NEVER_STAYS = 1e-15


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PhaseType(Result):
    """A part of a `Passage`: the chain given arrival, as plain arrays, and what its elimination found.

    Attributes
    ----------
    digits, powers
        As extended-range floats: the probability of arriving after the start, and E[T], E[T²] and Var[T] given arrival.
    exit_weights
        The distribution on arrival, over all the generator's states.
    starts, targets, rates, vectors
        The `TransientChain`: its off-diagonal as CSC, and its four vectors.
    """

    at_once: float
    never: float
    digits: Array
    powers: Array
    exit_weights: Array
    starts: Array
    targets: Array
    rates: Array
    vectors: Array
    dt: float
    tol: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            **{name: frozen(value) for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        )

    @staticmethod
    def of(
        generator: Generator, initial: Array, arrived: Array, lost: Array | None = None, *, tol: float = 1e-8
    ) -> PhaseType:
        """Return the passage from `initial` to the `arrived` states, unless it meets `lost` ones first."""
        from kolmogorov.longrun.absorption import absorb

        lost = np.zeros(generator.size, bool) if lost is None else lost
        return PhaseType.from_outcome(absorb(generator, initial, arrived, lost), tol)

    @staticmethod
    def from_outcome(outcome: Absorption, tol: float) -> PhaseType:
        transient = outcome.transient
        numbers = [getattr(outcome, name) for name in _NUMBERS]
        off_diagonal = sparse.csc_array((0, 0)) if transient is None else transient.off_diagonal
        vectors = np.empty((4, 0))
        if transient is not None:
            leaving = [transient.absorption_rates, transient.killing_rates]
            vectors = np.array([*leaving, transient.initial, transient.hitting_probabilities])
        return PhaseType(
            at_once=outcome.at_once,
            never=outcome.never,
            digits=np.array([number.digits for number in numbers]),
            powers=np.array([number.powers for number in numbers], np.int32),
            exit_weights=outcome.exit,
            starts=off_diagonal.indptr,
            targets=off_diagonal.indices,
            rates=off_diagonal.data,
            vectors=vectors,
            dt=0.0 if transient is None else transient.dt,
            tol=tol,
            work=outcome.work,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def number(self, name: str) -> ExtendedFloat:
        """One of "probability", "later", "mean", "square" and "variance"."""
        from kolmogorov.linalg.elimination import ExtendedFloat

        if name == "probability":
            return self.number("later") + self.at_once
        return ExtendedFloat(self.digits, self.powers)[_NUMBERS.index(name)]

    @property
    def probability(self) -> float:
        return float(self.number("probability").floats())

    @property
    def bounded(self) -> bool:
        """Whether a discrete chain meets no state twice, so that it arrives within a bounded number of steps."""
        transient = self._transient
        acyclic = transient.pattern.classes.max() + 1 == len(transient.initial)
        return bool(acyclic and transient.staying.max() < _NEVER_STAYS)

    def extended_moment(self, order: int) -> ExtendedFloat:
        """E[T^order] given arrival, from order 1 on."""
        if order <= 2 or not self.vectors.size:
            return self.number("mean" if order == 1 else "square")
        return self._transient.moment(order) * self.number("later") / self.number("probability")

    def moment(self, order: int) -> float:
        return float(self.extended_moment(order).floats())

    def log_moment(self, order: int) -> float:
        return float(self.extended_moment(order).log())

    def log_slowest_ratio(self, order: int) -> float:
        """The logarithm of E[T^order] from the slowest state, over that from the start."""
        if not self.vectors.size:
            return 0.0
        return self._transient.log_largest_moment(order) - self.log_moment(order)

    def curves(self, times: Array) -> Array:
        """Return cdf, sf and the flux of arrival, 3 × m, at finite times from 0 on; in steps if discrete."""
        given = self._curves(times) if self.vectors.size else np.zeros((3, len(times)))
        return np.asarray(given * self.number("later").floats() + [[self.at_once], [self.never], [0.0]])

    @cached_property
    def _transient(self) -> TransientChain:
        from kolmogorov.longrun.absorption import TransientChain

        n = self.vectors.shape[1]
        off_diagonal = sparse.csc_array((self.rates, self.targets, self.starts), shape=(n, n), copy=True)
        off_diagonal.check_format()
        absorption_rates, killing_rates, initial, hitting_probabilities = self.vectors.copy()
        return TransientChain(
            off_diagonal, absorption_rates, killing_rates, initial, hitting_probabilities, self.dt
        )

    @cached_property
    def _curves(self) -> PhaseTypeCurves:
        from kolmogorov.longrun.arrival_time import PhaseTypeCurves

        return PhaseTypeCurves(self._transient, self.tol)
