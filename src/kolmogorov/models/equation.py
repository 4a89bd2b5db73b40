"""The coefficients of a stochastic differential equation, apart from the region in which it holds.

    dX = f(X, t) dt + G(X, t) dW,        covariance Σ = G Gᵀ

A Stratonovich equation is kept in its Itô form, whose drift is f_i + ½ Σ_jk G_jk ∂_j G_ik.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions import Expression, evaluate
from kolmogorov.expressions.symbolic import ZERO, derivative, product, square, total
from kolmogorov.models.aliases import ScipyDistribution
from kolmogorov.models.base import Model, is_distribution
from kolmogorov.models.scope import FrozenMapping

Matrix: TypeAlias = tuple[tuple[Expression, ...], ...]

# A variance may come out below 0 by this share of the largest, through rounding.
_VARIANCE_ROUND_OFF = 1e-13
# A correlation may pass ±1 by this much. It is a ratio of small differences where the noise vanishes.
_CORRELATION_ROUND_OFF = 1e-9
# Keeps a correlation defined where a variance is 0. Its square does not underflow.
_LEAST_DEVIATION = 1e-150


class StochasticEquation(Model):
    """A model with a drift and a covariance. `Diffusion` adds the domain and the boundaries.

    Attributes
    ----------
    drift, covariance, noise
        The Itô drift by variable, G Gᵀ as d × d expressions, and G as d × m expressions or None.
    """

    drift: Mapping[str, Expression]
    covariance: Matrix
    noise: Matrix | None
    calculus: str

    @cached_property
    def depends_on_time(self) -> bool:
        return any("t" in tree.names for tree in self.trees)

    @property
    def trees(self) -> list[Expression]:
        """The drifts, then the covariances on and above the diagonal."""
        return [*self.drift.values(), *(tree for k, row in enumerate(self.covariance) for tree in row[k:])]

    def coefficients(self, states: Array, t: float | Array = 0.0) -> tuple[Array, Array]:
        """Return the Itô drift (... × d) and the covariance (... × d × d) in `states` (... × d), unchecked."""
        values = self.scope.values(states, t)
        size = len(self.variables)
        drift = np.empty(states.shape)
        covariance = np.empty((*states.shape, size))
        for i, tree in enumerate(self.drift.values()):
            drift[..., i] = evaluate(tree, values)
            for j in range(i, size):
                covariance[..., i, j] = covariance[..., j, i] = evaluate(self.covariance[i][j], values)
        return drift, covariance

    def check_coefficients(self, states: Array, drift: Array, covariance: Array, t: float = 0.0) -> None:
        """Raise a `ModelError` at the first of the n × d `states` whose coefficients no diffusion can have."""

        def place(row: int) -> str:
            return self.scope.describe(states[row]) + (f", t={t:g}" if self.depends_on_time else "")

        for what, values in (("drift", drift), ("noise" if self.noise else "covariance", covariance)):
            if not np.isfinite(values).all():
                index = tuple(np.argwhere(~np.isfinite(values))[0])
                raise ModelError(
                    f"The {what} of {self.variables[index[1]]} is {values[index]} at {place(index[0])}, "
                    "which is not finite. Mend it, or give a domain that leaves this point out."
                )
        if covariance.shape[1] == 1 and covariance.min(initial=0) >= 0:
            return
        faulty = indefinite(covariance)
        if faulty.any():
            row = int(faulty.argmax())
            shown = np.array2string(covariance[row].squeeze(), precision=6, separator=", ").replace("\n", "")
            raise ModelError(
                f"The covariance is {shown} at {place(row)}, which is not positive semi-definite. A variance "
                "cannot be negative, nor a correlation beyond ±1. Mend it, or give a domain that leaves "
                "this point out."
            )

    def initial_values(self) -> list[float | ScipyDistribution]:
        """Return for each variable its number or its `scipy.stats` distribution. `start` overrides these."""
        return [
            value if is_distribution(value) else self.scope.constant(value, f"The start of {name}")
            for name, value in self.initial.items()
        ]

    def centre(self) -> Array:
        """Return a point that is typical of the start."""
        if self.start is not None:
            return np.asarray(self.start.probabilities @ self.start.states / self.start.probabilities.sum())
        return np.array([float(v.ppf(0.5)) if is_distribution(v) else v for v in self.initial_values()])

    def _read_coefficients(
        self,
        drift: Mapping[str, object],
        noise: Mapping[str, object] | None,
        covariance: Mapping[str, object] | None,
        calculus: str,
    ) -> None:
        """Check and keep the coefficients, as the user gave them. A row of `noise` is a tuple."""
        _check_form(noise is not None, covariance is not None, calculus)
        self._set(calculus=calculus)
        if noise is None:
            self._set(noise=None, covariance=self._read_covariance(covariance or {}))
        else:
            rows = self._read_noise(noise)
            self._set(noise=rows, covariance=tuple(tuple(_dot(a, b) for b in rows) for a in rows))
        self._set(drift=self._read_drift(drift))

    def _read_drift(self, drift: Mapping[str, object]) -> FrozenMapping[Expression]:
        for name in drift:
            self._column(name, "drift names")
        trees = {}
        for i, name in enumerate(self.variables):
            if name not in drift:
                raise ModelError(f"drift lacks {name}. Give every variable a drift, 0 if it has none.")
            tree = self.scope.resolve(drift[name], f"The drift of {name}")
            trees[name] = tree if self.calculus == "ito" else total([tree, *self._ito_terms(i)])
        return FrozenMapping(trees)

    def _ito_terms(self, i: int) -> list[Expression]:
        """The terms of ½ Σ_jk G_jk ∂_j G_ik."""
        rows = self.noise or ()
        terms = []
        for j, name in enumerate(self.variables):
            for own, other in zip(rows[i], rows[j], strict=True):
                if i == j:
                    # Written as ¼ ∂_i G_ik², it stays finite where a square root vanishes.
                    terms.append(product(0.25, derivative(square(own), name)))
                else:
                    terms.append(product(0.5, other, derivative(own, name)))
        return terms

    def _read_noise(self, noise: Mapping[str, object]) -> Matrix:
        """G: first the columns that the given rows share, then one for each variable with a noise of its own."""
        widths = {len(row) for row in noise.values() if isinstance(row, tuple)}
        if len(widths) > 1:
            raise ModelError(
                f"The rows of noise have {' and '.join(map(str, sorted(widths)))} entries. "
                "Give each row one entry for each Wiener process."
            )
        shared = max(widths, default=0)
        own = [name for name, row in noise.items() if not isinstance(row, tuple)]
        rows: list[list[Expression]] = [[ZERO] * (shared + len(own)) for _ in self.variables]
        for name, row in noise.items():
            entries = enumerate(row) if isinstance(row, tuple) else [(shared + own.index(name), row)]
            for k, entry in entries:
                rows[self._column(name, "noise names")][k] = self.scope.resolve(entry, f"The noise of {name}")
        return tuple(map(tuple, rows))

    def _read_covariance(self, covariance: Mapping[str, object]) -> Matrix:
        entries: dict[frozenset[int], Expression] = {}
        for key, value in covariance.items():
            place = frozenset(self._column(name.strip(), "covariance names") for name in key.split(","))
            tree = self.scope.resolve(value, f"The covariance of {key}")
            if key.count(",") > 1 or entries.setdefault(place, tree) != tree:
                raise ModelError(
                    f"covariance has the key {quote(key)}. Give each entry once, as 'X' or as 'X,Y'."
                )
        axes = range(len(self.variables))
        return tuple(tuple(entries.get(frozenset((i, j)), ZERO) for j in axes) for i in axes)


def indefinite(covariance: Array) -> Array:
    """Return which of the n × d × d matrices are not positive semi-definite, beyond rounding."""
    variances = np.einsum("nii->ni", covariance)
    round_off = _VARIANCE_ROUND_OFF * np.abs(variances).max(axis=0, initial=0.0)
    faulty = (variances < -round_off).any(axis=1)
    size = covariance.shape[-1]
    if size == 1:
        return np.asarray(faulty)
    deviations = np.sqrt(np.maximum(variances, 0) + round_off) + _LEAST_DEVIATION
    correlation = covariance / deviations[:, :, None] / deviations[:, None, :]
    if size == 2:
        return np.asarray(faulty | (np.abs(correlation[:, 0, 1]) > 1 + _CORRELATION_ROUND_OFF))
    return np.asarray(faulty | (np.linalg.eigvalsh(correlation)[:, 0] < -_CORRELATION_ROUND_OFF))


def _check_form(has_noise: bool, has_covariance: bool, calculus: object) -> None:
    if not isinstance(calculus, str) or calculus not in ("ito", "stratonovich"):
        raise ModelError(f"calculus is {quote(calculus)}. Give 'ito' or 'stratonovich'.")
    if has_noise and has_covariance:
        raise ModelError(
            "Both noise and covariance are given. Give one: the covariance follows from the noise."
        )
    if not has_noise and calculus == "stratonovich":
        raise ModelError(
            "A Stratonovich equation needs its noise matrix, because the covariance alone does not fix its "
            "drift. Give noise in place of covariance."
        )
    if not has_noise and not has_covariance:
        raise ModelError("A diffusion needs noise or covariance. Give one, such as noise={'X': 'sigma'}.")


def _dot(left: Sequence[Expression], right: Sequence[Expression]) -> Expression:
    return total(square(a) if a == b else product(a, b) for a, b in zip(left, right, strict=True))
