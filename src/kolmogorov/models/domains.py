"""Reading the `domain` and the `boundaries` of a diffusion."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.expressions import evaluate
from kolmogorov.expressions.symbolic import linear_form
from kolmogorov.models.boundaries import Boundary
from kolmogorov.models.scope import FrozenMapping, Scope

Domain: TypeAlias = Mapping[str, tuple[float, float]]

_RULES = ("absorbing", "reflecting", "periodic", "auto")
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def read_domain(scope: Scope, given: Mapping[str, Any]) -> tuple[Domain, list[Boundary]]:
    """Return the ends of every variable and of every other key, and a wall without a rule for each finite one."""
    domain, walls = dict.fromkeys(scope.variables, (-math.inf, math.inf)), []
    for name, ends in given.items():
        normal, shift = _linear(scope, name)
        pair = isinstance(ends, tuple) and len(ends) == 2
        low, high = (_end(scope, end, name, side) for side, end in enumerate(ends)) if pair else (0, 0)
        if not low < high:
            raise ModelError(f"The domain of {name} is {quote(ends)}. Give (low, high) with low < high.")
        domain[name] = (low, high)
        sides = [(0, normal, low - shift), (1, 0.0 - normal, shift - high)]
        walls += [Boundary(name, k, frozen(n), c) for k, n, c in sides if math.isfinite(c)]
    return FrozenMapping(domain), walls


def _linear(scope: Scope, key: str) -> tuple[Array, float]:
    tree = scope.resolve(key, "A key of domain")
    slopes = None if "t" in tree.names else linear_form(tree, scope.variables)
    normal = np.array([float(evaluate(slope, scope.parameters)) for slope in slopes or ()])
    if not normal.any() or not np.isfinite(normal).all():
        raise ModelError(
            f"domain has the key {quote(key)}. Give a variable, or a linear expression such as 'X + Y'."
        )
    return normal, float(scope.evaluate(tree, np.zeros(len(normal))))


def _end(scope: Scope, end: Any, name: str, side: int) -> float:
    if end is None:
        return math.inf if side else -math.inf
    if isinstance(end, Real) and abs(end) == math.inf:
        return float(end)
    if isinstance(end, str) and end.strip() in _INFINITIES and "inf" not in scope.parameters:
        return _INFINITIES[end.strip()]
    return scope.constant(end, f"An end of the domain of {name}")


def read_rules(scope: Scope, domain: Domain, given: Mapping[str, Any]) -> dict[tuple[str, int], str | None]:
    """Return the rules that `boundaries` gives, by key and side. None leaves one to the coefficients."""
    rules = {}
    for name, value in given.items():
        if name not in domain:
            raise ModelError(f"boundaries names {quote(name)}. {suggest(name, domain)}")
        pair = value if isinstance(value, tuple) else (value, value)
        words = ["auto" if rule is None else rule for rule in pair]
        if len(words) != 2 or not all(isinstance(rule, str) and rule in _RULES for rule in words):
            raise ModelError(
                f"The boundaries of {name} are {quote(value)}. Give 'periodic', or a rule for each end: "
                "'absorbing', 'reflecting' or 'auto'."
            )
        finite = [math.isfinite(end) for end in domain[name]]
        if "periodic" in words and not (all(finite) and words[0] == words[1] and name in scope.variables):
            raise ModelError(
                f"{name} cannot be periodic so. Give a variable two finite ends in domain, and "
                f"boundaries={{'{name}': 'periodic'}}."
            )
        for side, rule in enumerate(words):
            meant = not any(finite) or (rule == "absorbing" and isinstance(value, tuple))
            if rule != "auto" and not finite[side] and meant:
                raise ModelError(
                    f"The boundary {name} = {domain[name][side]} cannot be {rule}: it is infinitely "
                    "far. Give a finite end in domain, or the rule 'auto'."
                )
            rules[name, side] = None if rule == "auto" else rule
    return rules
