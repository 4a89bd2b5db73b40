"""A diffusion: the solution of a stochastic differential equation on a region."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, ModelError
from kolmogorov.expressions import Expression, call, substitute
from kolmogorov.expressions.orders import ROUNDING, rounding_scale
from kolmogorov.expressions.symbolic import ZERO, simplify
from kolmogorov.models import display
from kolmogorov.models.aliases import ByName, EarlierResult, Formula, InitialValue, ScipyDistribution
from kolmogorov.models.base import Model, Start, is_distribution
from kolmogorov.models.boundaries import rule_at
from kolmogorov.models.domains import Boundary, Domain, facets, read_domain, read_rules
from kolmogorov.models.equation import StochasticEquation
from kolmogorov.models.feller import across
from kolmogorov.models.scope import FrozenMapping, Scope

# A start may reach past the domain with tails of this mass, which no tolerance can see.
_UNSEEN_TAIL = 1e-15


@dataclasses.dataclass(frozen=True, eq=False)
class DensityStart(Start):
    """A start from a `distribution` with a density. `states` and `probabilities` are its quadrature."""

    # A `Density`. Results lie above the models, so its class cannot be named here.
    distribution: Any = None


class Diffusion(StochasticEquation):
    """The stochastic differential equation dX = f dt + G dW.

    Its density obeys the Fokker–Planck equation ∂p/∂t = −∇·(f p) + ½ ∇∇:(G Gᵀ p).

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
    parameters
        Numbers by name.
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
    title
        Text for tables and pictures.

    Attributes
    ----------
    drift, covariance, noise
        The Itô drift by variable, G Gᵀ as d × d expressions, and G as d × m expressions or None.
    domain
        The two ends for every variable, and for every linear expression that was given.
    variables, initial, parameters, definitions, calculus, title
        As given.

    Examples
    --------
    The frequency of a neutral allele, which is lost or fixed in the end:

    >>> import kolmogorov as kg
    >>> allele = kg.Diffusion(
    ...     drift={"X": 0}, noise={"X": "sqrt(X*(1 - X))"}, domain={"X": (0, 1)}, initial={"X": 0.3}
    ... )
    >>> allele.boundaries["X"]
    ('absorbing', 'absorbing')
    >>> print(f"{kg.first_passage(allele, 'X == 1').probability:.4f}")
    0.3000
    """

    _public = (*Model._public, "drift", "noise", "covariance", "domain", "boundaries", "calculus")

    domain: Domain
    # The finite ends, each with its rule.
    finite_boundaries: tuple[Boundary, ...]
    # The arguments that describe the equation, as they were given.
    given: Mapping[str, Any]

    def __init__(
        self,
        *,
        drift: Mapping[str, Formula],
        noise: Mapping[str, Formula | Sequence[Formula]] | None = None,
        covariance: Mapping[str, Formula] | None = None,
        initial: ByName[InitialValue],
        parameters: ByName[float] | None = None,
        domain: Mapping[str, Sequence[Formula | None]] | None = None,
        boundaries: Mapping[str, str | Sequence[str | None]] | None = None,
        calculus: str = "ito",
        definitions: Mapping[str, Formula] | None = None,
        title: str = "",
    ) -> None:
        self._declare(initial, parameters, definitions, title)
        given = _copied(
            self.scope, drift=drift, noise=noise, covariance=covariance, domain=domain, boundaries=boundaries
        )
        self._set(given=FrozenMapping({**given, "calculus": calculus}))
        self._read_coefficients(given.get("drift", {}), given.get("noise"), given.get("covariance"), calculus)
        ends, sides = read_domain(self.scope, given.get("domain", {}))
        self._set(domain=ends, finite_boundaries=tuple(sides))
        self._check_initial()
        self._classify(read_rules(self.scope, ends, given.get("boundaries", {})))

    @property
    def boundaries(self) -> Mapping[str, tuple[str, str]]:
        """The rules at the two ends of each entry of `domain`. An infinite end is `"unreachable"`."""
        rules = {(boundary.name, boundary.side): boundary.rule for boundary in self.finite_boundaries}
        return FrozenMapping(
            {k: (rules.get((k, 0), "unreachable"), rules.get((k, 1), "unreachable")) for k in self.domain}
        )

    @property
    def walls(self) -> tuple[Boundary, ...]:
        """The name of `finite_boundaries` in the first release."""
        return self.finite_boundaries

    def _classify(self, given_rules: Mapping[tuple[str, int], str | None]) -> None:
        """Give each side of the region its rule."""
        sides = facets(list(self.finite_boundaries))
        classified = []
        for boundary in sides:
            rule = rule_at(self, boundary, sides, given_rules.get((boundary.name, boundary.side)))
            classified.append(dataclasses.replace(boundary, rule=rule))
        self._set(finite_boundaries=tuple(classified))

    def _check_initial(self) -> None:
        starts = zip(self.variables, self.initial_values(), strict=True)
        least, most = np.array([_range(value, name) for name, value in starts]).T
        for boundary in self.finite_boundaries:
            # The corner of the start's box that lies farthest out.
            corner = np.select([boundary.normal > 0, boundary.normal < 0], [least, most], 0.0)
            if boundary.excludes(corner[None])[0]:
                names = [k for k, slope in zip(self.variables, boundary.normal, strict=True) if slope]
                is_spread = any(is_distribution(self.initial[name]) for name in names)
                place = ", ".join(f"{k}={corner[self.variables.index(k)]:.12g}" for k in names)
                low, high = self.domain[boundary.name]
                raise ModelError(
                    f"The start {'reaches' if is_spread else 'is at'} {place}, outside the domain: "
                    f"{boundary.name} runs from {low:g} to {high:g}. Start inside it."
                )

    def _start_of(self, distribution: EarlierResult) -> Start:
        start = super()._start_of(distribution)
        states = start.states.astype(float)
        held = start.probabilities != 0
        for boundary in self.finite_boundaries:
            outside = boundary.excludes(states) & held
            if outside.any():
                raise InputError(
                    f"The distribution has mass at {self.scope.describe(states[outside.argmax()])}, beyond the "
                    f"boundary {boundary}. Cut it to the domain first, with given(condition)."
                )
        has_density = hasattr(distribution, "coefficients")
        if not has_density:
            return Start(states[held], start.probabilities[held], start.error, start.error_kind)
        # Without its model, so that a run of restarts does not keep every earlier distribution alive.
        density = copy.copy(distribution)
        object.__setattr__(density, "model", None)
        return DensityStart(states, start.probabilities, start.error, start.error_kind, density)

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> Self:
        return type(self)(
            **self.given,
            initial=initial,
            parameters=parameters,
            definitions=self.definitions,
            title=self.title,
        )

    def _heading(self) -> str:
        return "Diffusion" if self.calculus == "ito" else "Diffusion (Stratonovich, in Itô form)"

    def _rule_lines(self) -> list[str]:
        lines = [f"drift of {name}: {tree}" for name, tree in self.drift.items()]
        for i, name in enumerate(self.variables):
            for other, tree in zip(self.variables[i:], self.covariance[i][i:], strict=True):
                if tree != ZERO:
                    lines.append(f"covariance of {name}{'' if other == name else ',' + other}: {tree}")
        for name, row in zip(self.variables, self.noise or (), strict=False):
            lines.append(f"noise of {name}: [{', '.join(map(str, row))}]")
        return [*lines, *self._boundary_lines()]

    def _typeset_rules(self) -> display.Rules:
        if self.noise is None:
            equations = display.covariance_equations(self.drift, self.covariance)
        else:
            equations = display.noise_equations(self.drift, self.noise)
        return display.Rules(("equation",), [(equation,) for equation in equations], self._boundary_lines())

    def _boundary_lines(self) -> list[str]:
        if not self.finite_boundaries:
            return []
        return ["boundaries: " + ", ".join(f"{each} {each.rule}" for each in self.finite_boundaries)]


def release_condition(model: Diffusion, boundary: Boundary) -> Expression | None:
    """Return the condition under which the drift on a boundary would carry absorbed mass away again.

    A default rule comes from a sample of places and times, so solvers and simulators check this wherever they go.
    None if there is nothing to check: the rule was given, or is plainly the same everywhere and always.
    """
    rule = model.given.get("boundaries", {}).get(boundary.name)
    if isinstance(rule, tuple):
        rule = rule[boundary.side]
    if rule not in (None, "auto"):
        return None
    drift, variance = across(model, boundary.normal)
    if len(model.variables) == 1 and "t" not in drift.names | variance.names:
        return None
    axis, *others = np.flatnonzero(boundary.normal)
    on_boundary = {**model.parameters, model.variables[axis]: boundary.offset / boundary.normal[axis]}
    if not others and simplify(substitute(drift, on_boundary)) == ZERO:
        return None
    return call(">", drift, call("*", ROUNDING, rounding_scale(drift)))


def _copied(scope: Scope, /, **tables: Mapping[str, object] | None) -> dict[str, FrozenMapping[object]]:
    """The tables that were given, safe from later changes by the user. Lists and arrays become tuples."""

    def copied(value: Any) -> object:
        is_list = isinstance(value, Sequence) and not isinstance(value, str)
        return tuple(value) if is_list or getattr(value, "ndim", 0) > 0 else value

    return {
        what: FrozenMapping({name: copied(value) for name, value in scope.respelled(table, what).items()})
        for what, table in tables.items()
        if table is not None
    }


def _range(value: float | ScipyDistribution, name: str) -> Array:
    """The two ends of a start, without tails that no tolerance can see."""
    try:
        ends = value.ppf([_UNSEEN_TAIL, 1 - _UNSEEN_TAIL]) if is_distribution(value) else (value, value)
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (math.isfinite(low) and low <= high):
        raise ModelError(
            f"The start of {name} is neither a finite number nor one frozen distribution. "
            "Give one, such as 0.5 or scipy.stats.norm(0, 1)."
        )
    return np.array([low, high])
