"""A diffusion: the solution of a stochastic differential equation on a region."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, ModelError, quote
from kolmogorov.expressions import Expression, evaluate
from kolmogorov.expressions.symbolic import ZERO, derivative, product, square, total
from kolmogorov.models.base import Model, Start, is_distribution, named
from kolmogorov.models.boundaries import Boundary, facets, rule_at
from kolmogorov.models.domains import Domain, read_domain, read_rules
from kolmogorov.models.scope import FrozenMapping

Matrix: TypeAlias = tuple[tuple[Expression, ...], ...]


@dataclasses.dataclass(frozen=True, eq=False)
class DensityStart(Start):
    """A start from a result with a density, `law`. `states` and `probabilities` are its quadrature."""

    distribution: Any = None


class Diffusion(Model):
    """The process dX = f dt + G dW, whose density obeys ∂p/∂t = −∇·(f p) + ½ ∇∇:(G Gᵀ p).

    Parameters
    ----------
    drift
        f, by variable.
    noise
        G, by variable. An expression gives the variable its own Wiener process; a list is its row of G.
    covariance
        G Gᵀ in place of `noise`: `{"X": ..., "X,Y": ..., "Y": ...}`. What is left out is zero.
    initial
        The start of each variable: a number, an expression in the parameters, or a frozen `scipy.stats`
        distribution. Its order is the order of `variables`.
    domain
        `(low, high)` by variable; the whole line by default. A key may also be a linear expression, as in
        `{"S + I": (0, 1)}`, and an end may be an expression in the parameters.
    boundaries
        For a key of `domain`: `"periodic"`, or the rules at its two ends, each `"absorbing"`,
        `"reflecting"` or `"auto"`. One rule stands for every finite end. By default they follow from the
        coefficients.
    calculus
        `"ito"` or `"stratonovich"`.
    definitions
        Named expressions, for use in the coefficients and in results.

    Attributes
    ----------
    drift, covariance, noise
        The Itô drift by variable, G Gᵀ as d × d expressions, and G as d × m expressions or None.
    domain
        The two ends for every variable, and for every linear expression that was given.
    walls
        The finite ends, each with its rule.
    given
        The arguments that describe the equation, as they were given.
    """

    drift: Mapping[str, Expression]
    covariance: Matrix
    noise: Matrix | None
    domain: Domain
    finite_boundaries: tuple[Boundary, ...]
    calculus: str
    given: Mapping[str, Any]

    def __init__(
        self,
        *,
        drift: Mapping[str, Any],
        noise: Mapping[str, Any] | None = None,
        covariance: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any],
        parameters: Mapping[str, float] | None = None,
        domain: Mapping[str, Any] | None = None,
        boundaries: Mapping[str, Any] | None = None,
        calculus: str = "ito",
        definitions: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        self._declare(initial, parameters, definitions, title)
        _check_form(noise, covariance, calculus)
        tables = {"drift": drift, "noise": noise, "covariance": covariance}
        tables |= {"domain": domain, "boundaries": boundaries}
        given: dict[str, Any] = {k: _copied(named(v, k)) for k, v in tables.items() if v is not None}
        self._set(given=FrozenMapping(given | {"calculus": calculus}), calculus=calculus)
        self._set(noise=None if noise is None else self._read_noise(given["noise"]))
        self._set(covariance=self._read_covariance(), drift=self._read_drift(given.get("drift", {})))
        ends, walls = read_domain(self.scope, given.get("domain", {}))
        self._set(domain=ends, finite_boundaries=tuple(walls))
        self._check_initial()
        rules = read_rules(self.scope, ends, given.get("boundaries", {}))
        walls = facets(walls)
        found = [rule_at(self, wall, walls, rules.get((wall.name, wall.side))) for wall in walls]
        self._set(
            finite_boundaries=tuple(dataclasses.replace(w, rule=r) for w, r in zip(walls, found, strict=True))
        )

    @cached_property
    def depends_on_time(self) -> bool:
        return any("t" in tree.names for tree in self.trees)

    @property
    def trees(self) -> list[Expression]:
        """The drifts, then the covariances on and above the diagonal."""
        return [*self.drift.values(), *(tree for k, row in enumerate(self.covariance) for tree in row[k:])]

    @property
    def boundaries(self) -> Mapping[str, tuple[str, str]]:
        """The rules at the two ends of each entry of `domain`. An infinite end is `"unreachable"`."""
        rules = {(wall.name, wall.side): wall.rule for wall in self.finite_boundaries}
        return FrozenMapping(
            {k: (rules.get((k, 0), "unreachable"), rules.get((k, 1), "unreachable")) for k in self.domain}
        )

    def coefficients(self, states: Array, t: Any = 0.0) -> tuple[Array, Array]:
        """Return the Itô drift (... × d) and the covariance (... × d × d) in `states` (... × d), unchecked."""
        values, size = self.scope.values(states, t), len(self.variables)
        drift, covariance = np.empty(states.shape), np.empty((*states.shape, size))
        for i, tree in enumerate(self.drift.values()):
            drift[..., i] = evaluate(tree, values)
            for j in range(i, size):
                covariance[..., i, j] = covariance[..., j, i] = evaluate(self.covariance[i][j], values)
        return drift, covariance

    def check_coefficients(self, states: Array, drift: Array, covariance: Array, t: float = 0.0) -> None:
        """Raise a `ModelError` at the first of the n × d `states` whose coefficients no diffusion can have."""

        def place(row: int) -> str:
            return self.scope.describe(states[row]) + (f", t={t:g}" if self.depends_on_time else "")

        for what, values in (("drift", drift), ("covariance", covariance)):
            if not np.isfinite(values).all():
                index = tuple(np.argwhere(~np.isfinite(values))[0])
                raise ModelError(
                    f"The {'noise' if index[2:] and self.noise else what} of {self.variables[index[1]]} is "
                    f"{values[index]} at {place(index[0])}, which is not finite. Mend it, or give a domain "
                    "that leaves this point out."
                )
        if covariance.shape[1] == 1 and covariance.min(initial=0) >= 0:
            return
        for row in np.flatnonzero(indefinite(covariance))[:1]:
            shown = np.array2string(covariance[row].squeeze(), precision=6, separator=", ").replace("\n", "")
            raise ModelError(
                f"The covariance is {shown} at {place(row)}, which is not positive semi-definite. A variance "
                "cannot be negative, nor a correlation beyond ±1. Mend it, or give a domain that leaves "
                "this point out."
            )

    def initial_values(self) -> list[Any]:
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

    def _read_drift(self, drift: Mapping[str, Any]) -> FrozenMapping[Expression]:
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
        """½ Σ G_jk ∂_j G_ik. Where j = i it is ¼ ∂_i G_ik², which stays finite where a root vanishes."""
        rows = self.noise or ()
        return [
            product(0.25, derivative(square(own), name))
            if i == j
            else product(0.5, other, derivative(own, name))
            for j, name in enumerate(self.variables)
            for own, other in zip(rows[i], rows[j], strict=True)
        ]

    def _read_noise(self, noise: Mapping[str, Any]) -> Matrix:
        widths = {len(row) for row in noise.values() if isinstance(row, tuple)}
        if len(widths) > 1:
            raise ModelError(
                f"The rows of noise have {' and '.join(map(str, sorted(widths)))} entries. "
                "Give each row one entry for each Wiener process."
            )
        shared, own = max(widths, default=0), [k for k, row in noise.items() if not isinstance(row, tuple)]
        rows: list[list[Expression]] = [[ZERO] * (shared + len(own)) for _ in self.variables]
        for name, row in noise.items():
            entries = enumerate(row) if isinstance(row, tuple) else [(shared + own.index(name), row)]
            for k, entry in entries:
                rows[self._column(name, "noise names")][k] = self.scope.resolve(entry, f"The noise of {name}")
        return tuple(map(tuple, rows))

    def _read_covariance(self) -> Matrix:
        if self.noise is not None:
            return tuple(tuple(_dot(a, b) for b in self.noise) for a in self.noise)
        entries: dict[frozenset[int], Expression] = {}
        for key, value in self.given["covariance"].items():
            place = frozenset(self._column(name.strip(), "covariance names") for name in key.split(","))
            tree = self.scope.resolve(value, f"The covariance of {key}")
            if key.count(",") > 1 or entries.setdefault(place, tree) != tree:
                raise ModelError(
                    f"covariance has the key {quote(key)}. Give each entry once, as 'X' or as 'X,Y'."
                )
        size = range(len(self.variables))
        return tuple(tuple(entries.get(frozenset((i, j)), ZERO) for j in size) for i in size)

    def _check_initial(self) -> None:
        ranges = np.array([_range(v, k) for k, v in zip(self.variables, self.initial_values(), strict=True)])
        for wall in self.finite_boundaries:
            corner = np.where(wall.normal > 0, ranges[:, 0], np.where(wall.normal < 0, ranges[:, 1], 0.0))
            if wall.excludes(corner[None])[0]:
                names = [k for k, slope in zip(self.variables, wall.normal, strict=True) if slope]
                spread = any(is_distribution(self.initial[name]) for name in names)
                place = ", ".join(f"{k}={corner[self.variables.index(k)]:.12g}" for k in names)
                low, high = self.domain[wall.name]
                raise ModelError(
                    f"The start {'reaches' if spread else 'is at'} {place}, outside the domain: {wall.name} "
                    f"runs from {low:g} to {high:g}. Start inside it."
                )

    def _start_of(self, distribution: Any) -> Start:
        start = super()._start_of(distribution)
        states, held = start.states.astype(float), start.probabilities != 0
        for wall in self.finite_boundaries:
            for row in np.flatnonzero(wall.excludes(states) & held)[:1]:
                raise InputError(
                    f"The law has mass at {self.scope.describe(states[row])}, beyond the boundary {wall}. "
                    "Cut it to the domain first, with given(condition)."
                )
        if not hasattr(distribution, "coefficients"):
            return Start(states[held], start.probabilities[held], start.error, start.error_kind)
        # Without its model, so that a run of restarts does not keep every earlier law alive.
        law = dataclasses.replace(distribution, model=None)
        return DensityStart(states, start.probabilities, start.error, start.error_kind, law)

    def _rebuilt(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> Self:
        return type(self)(
            **self.given,
            initial=initial,
            parameters=parameters,
            definitions=self.definitions,
            title=self.title,
        )

    def _rules(self) -> list[str]:
        lines = ["Diffusion" if self.calculus == "ito" else "Diffusion (Stratonovich, in Itô form)"]
        lines += [f"drift of {name}: {tree}" for name, tree in self.drift.items()]
        for i, name in enumerate(self.variables):
            for other, tree in zip(self.variables[i:], self.covariance[i][i:], strict=True):
                if tree != ZERO:
                    lines.append(f"covariance of {name}{'' if other == name else ',' + other}: {tree}")
        for name, row in zip(self.variables, self.noise or (), strict=False):
            lines.append(f"noise of {name}: [{', '.join(map(str, row))}]")
        if self.finite_boundaries:
            lines.append("boundaries: " + ", ".join(f"{wall} {wall.rule}" for wall in self.finite_boundaries))
        return lines


def indefinite(covariance: Array) -> Array:
    """Return which of the n × d × d matrices are not positive semi-definite, beyond rounding."""
    variances = np.einsum("nii->ni", covariance)
    dust = 1e-13 * np.abs(variances).max(axis=0, initial=0.0)
    wrong = (variances < -dust).any(axis=1)
    if covariance.shape[-1] > 1:
        scales = np.sqrt(np.maximum(variances, 0) + dust) + 1e-150
        correlation = covariance / scales[:, :, None] / scales[:, None, :]
        if covariance.shape[-1] == 2:
            return np.asarray(wrong | (np.abs(correlation[:, 0, 1]) > 1 + 1e-9))
        wrong |= np.linalg.eigvalsh(correlation)[:, 0] < -1e-9
    return np.asarray(wrong)


def _check_form(noise: Any, covariance: Any, calculus: Any) -> None:
    if not isinstance(calculus, str) or calculus not in ("ito", "stratonovich"):
        raise ModelError(f"calculus is {quote(calculus)}. Give 'ito' or 'stratonovich'.")
    if noise is not None and covariance is not None:
        raise ModelError(
            "Both noise and covariance are given. Give one: the covariance follows from the noise."
        )
    if noise is None and calculus == "stratonovich":
        raise ModelError(
            "A Stratonovich equation needs its noise matrix, because the covariance alone does not fix its "
            "drift. Give noise in place of covariance."
        )
    if noise is None and covariance is None:
        raise ModelError("A diffusion needs noise or covariance. Give one, such as noise={'X': 'sigma'}.")


def _copied(table: Mapping[str, Any]) -> FrozenMapping[Any]:
    def listed(value: Any) -> bool:
        return (isinstance(value, Sequence) and not isinstance(value, str)) or getattr(value, "ndim", 0) > 0

    return FrozenMapping({name: tuple(value) if listed(value) else value for name, value in table.items()})


def _dot(left: Sequence[Expression], right: Sequence[Expression]) -> Expression:
    return total(square(a) if a == b else product(a, b) for a, b in zip(left, right, strict=True))


def _range(value: Any, name: str) -> tuple[float, float]:
    """The ends of a start, without tails that no tolerance can see."""
    try:
        low, high = map(float, value.ppf([1e-15, 1 - 1e-15])) if is_distribution(value) else (value, value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (math.isfinite(low) and low <= high):
        raise ModelError(
            f"The start of {name} is neither a finite number nor one frozen distribution. "
            "Give one, such as 0.5 or scipy.stats.norm(0, 1)."
        )
    return low, high
