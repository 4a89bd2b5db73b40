"""The region of a diffusion: its sides, and the reading of `domain` and `boundaries`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.expressions import evaluate
from kolmogorov.expressions.orders import ROUNDING
from kolmogorov.expressions.symbolic import linear_form
from kolmogorov.models.scope import FrozenMapping, Scope

Domain: TypeAlias = Mapping[str, tuple[float, float]]

_RULES = ("absorbing", "reflecting", "periodic", "auto")
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
# A state that lies beyond a boundary by this share of its size is on it.
_STATE_ROUNDING = 1e-14
# A length of this share of the distance from the origin is round-off.
_NO_LENGTH = 1e-12


@dataclass(frozen=True, eq=False)
class Boundary:
    """The side `normal @ x >= offset` of the region.

    Attributes
    ----------
    name
        The key of `domain` that it bounds: a variable, or a linear expression.
    side
        0 for the lower end of that entry, 1 for the upper.
    rule
        `"absorbing"`, `"reflecting"`, `"periodic"`, or `"unreachable"`.
    """

    name: str
    side: int
    normal: Array
    offset: float
    rule: str = ""

    def excludes(self, states: Array) -> Array:
        """Return which of the n × d states lie beyond the boundary, by more than rounding."""
        round_off = _STATE_ROUNDING * (
            np.abs(np.nan_to_num(states, posinf=0, neginf=0)) @ np.abs(self.normal)
        )
        return np.asarray(states @ self.normal < self.offset - round_off)

    def __str__(self) -> str:
        return f"{self.name} = {(-self.offset if self.side else self.offset) + 0.0:.12g}"


def facets(boundaries: list[Boundary]) -> list[Boundary]:
    """Return the boundaries that bound the region. In the plane, one that only touches a corner does not."""
    if not boundaries or len(boundaries[0].normal) != 2:
        return boundaries
    return [
        boundary
        for boundary in boundaries
        if _length(boundary, boundaries) > _NO_LENGTH * abs(boundary.offset)
    ]


def _length(boundary: Boundary, boundaries: list[Boundary]) -> float:
    """How much of a line in the plane the other boundaries leave."""
    # The line is foot + s·along, and each other boundary asks for slope·s >= gap.
    foot = boundary.offset * boundary.normal / (boundary.normal @ boundary.normal)
    along = boundary.normal[::-1] * [1, -1]
    low = -np.inf
    high = np.inf
    for other in boundaries:
        slope = other.normal @ along
        gap = other.offset - other.normal @ foot
        is_parallel = abs(slope) <= ROUNDING * (np.abs(other.normal) @ np.abs(along))
        if is_parallel:
            if gap > _NO_LENGTH * abs(other.offset):
                return 0.0
        elif slope > 0:
            low = max(low, gap / slope)
        else:
            high = min(high, gap / slope)
    return float(high - low)


def read_domain(scope: Scope, given: Mapping[str, object]) -> tuple[Domain, list[Boundary]]:
    """Return the ends of every variable and of every other key, and the finite ends as boundaries with no rule."""
    domain = dict.fromkeys(scope.variables, (-math.inf, math.inf))
    boundaries = []
    for name, ends in given.items():
        normal, shift = _linear(scope, name)
        low = high = math.nan
        if isinstance(ends, tuple) and len(ends) == 2:
            low, high = (_end(scope, end, name, side) for side, end in enumerate(ends))
        if not low < high:
            raise ModelError(f"The domain of {name} is {quote(ends)}. Give (low, high) with low < high.")
        domain[name] = (low, high)
        if math.isfinite(low):
            boundaries.append(Boundary(name, 0, frozen(normal), low - shift))
        if math.isfinite(high):
            # Subtracting from 0.0 leaves no −0.0 in the normal.
            boundaries.append(Boundary(name, 1, frozen(0.0 - normal), shift - high))
    return FrozenMapping(domain), boundaries


def _linear(scope: Scope, key: str) -> tuple[Array, float]:
    """A key of `domain` as normal @ x + shift."""
    tree = scope.resolve(key, "A key of domain")
    slopes = None if "t" in tree.names else linear_form(tree, scope.variables)
    normal = np.array([float(evaluate(slope, scope.parameters)) for slope in slopes or ()])
    if not normal.any() or not np.isfinite(normal).all():
        raise ModelError(
            f"domain has the key {quote(key)}. Give a variable, or a linear expression such as 'X + Y'."
        )
    return normal, float(scope.evaluate(tree, np.zeros(len(normal))))


def _end(scope: Scope, end: object, name: str, side: int) -> float:
    if end is None:
        return math.inf if side else -math.inf
    if isinstance(end, Real) and abs(end) == math.inf:
        return float(end)
    if isinstance(end, str) and end.strip() in _INFINITIES and "inf" not in scope.parameters:
        return _INFINITIES[end.strip()]
    return scope.constant(end, f"An end of the domain of {name}")


def read_rules(
    scope: Scope, domain: Domain, given: Mapping[str, object]
) -> dict[tuple[str, int], str | None]:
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
            # One rule for both ends stands for the finite ones, and nothing needs reflecting at infinity.
            is_meant = not any(finite) or (rule == "absorbing" and isinstance(value, tuple))
            if rule != "auto" and not finite[side] and is_meant:
                raise ModelError(
                    f"The boundary {name} = {domain[name][side]} cannot be {rule}: it is infinitely "
                    "far. Give a finite end in domain, or the rule 'auto'."
                )
            rules[name, side] = None if rule == "auto" else rule
    return rules
