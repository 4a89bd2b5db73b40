"""The points that must be edges of elements: the start, and where coefficients jump or bend."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.features import revealing
from kolmogorov.discretization.elements.sampling import RESOLUTION
from kolmogorov.errors import ModelError
from kolmogorov.expressions import Call, Expression, call, walk
from kolmogorov.expressions.switching import sides_with_jumps
from kolmogorov.quadrature.cut_cells import changes

# More breakpoints than this would make too many elements, and are left to the refinement.
_MOST_BREAKPOINTS = 200
# Half the width of the element that takes a jump: a share of the mesh, and of the place for its rounding.
_JUMP_SHARE = 1e-11
_JUMP_ROUNDING = 1e-12
# A breakpoint within this share of the mesh from its end would only make a sliver.
_SLIVER = 1e-10
# A pole is where the coefficients grow by this factor between these two distances, in lengths of the mesh.
_POLE_GROWTH = 100
_POLE_DISTANCES = np.array([1e-6, 1e-11])


def find_breakpoints(domain: Domain, axis: int, x: Array, starts: Sequence[float], t: float) -> Array:
    """Return the breakpoints between the ends of the sorted samples `x` of one coordinate."""
    model = domain.model
    found = [np.array(starts, float)]
    own = {name for k, name in enumerate(model.variables) if domain.coordinate_map.axis_of(k) == axis}

    def along(tree: Expression, x: Array) -> Array:
        return np.nan_to_num(model.scope.evaluate(tree, domain.states(domain.line(axis, x)), t), nan=0.5)

    @cache
    def samples() -> Array:
        # Two switches between neighbours of `x` would hide each other.
        return revealing(domain, axis, x, np.array([t]))

    def moves_alone(tree: Expression) -> bool:
        names = tree.names - model.parameters.keys()
        return bool(names) and names <= own

    for tree in [tree for tree in model.trees if not _is_polynomial(tree, own)]:
        for switch, jumps in sides_with_jumps([tree], own).items():
            if moves_alone(switch):
                places = changes(partial(along, switch), samples())
                # An element too thin to matter takes the jump, so that its neighbours each see one side.
                gap = _JUMP_SHARE * (x[-1] - x[0]) + _JUMP_ROUNDING * np.abs(places)
                found += [places - gap, places + gap] if jumps else [places]
        for divisor in filter(moves_alone, _divisors(tree)):
            places = changes(partial(along, call("sign", divisor)), samples())
            _refuse_poles(domain, axis, places[(places > x[0]) & (places < x[-1])], x[-1] - x[0], t)
    if len(found) == 1 and len(starts) < 2:
        return found[0]
    inner = np.unique(np.concatenate(found))
    sliver = _SLIVER * (x[-1] - x[0])
    inner = inner[np.isin(inner, starts) | ((inner > x[0] + sliver) & (inner < x[-1] - sliver))]
    distinct = np.diff(inner, prepend=-np.inf) > RESOLUTION * np.abs(inner)
    return np.asarray(inner[distinct] if len(inner) <= _MOST_BREAKPOINTS else found[0])


def _is_polynomial(tree: Expression, names: set[str]) -> bool:
    """A quick look, which spares most coefficients the search for switches and poles."""
    if not isinstance(tree, Call) or tree.names.isdisjoint(names):
        return True
    plain = tree.operation in ("+", "*", "neg") or (
        tree.operation == "/" and tree.arguments[1].names.isdisjoint(names)
    )
    return plain and all(_is_polynomial(part, names) for part in tree.arguments)


def _divisors(tree: Expression) -> list[Expression]:
    """Expressions that change sign where the tree may have a pole."""
    found: list[Expression] = []
    for node in walk(tree):
        if isinstance(node, Call) and node.operation == "tan":
            found.append(call("cos", node.arguments[0]))
        elif isinstance(node, Call) and node.operation == "/":
            found.append(node.arguments[1])
        elif isinstance(node, Call) and node.operation == "^" and str(node.arguments[1]).startswith("-"):
            found.append(node.arguments[0])
    for k, divisor in enumerate(found):
        while isinstance(divisor, Call) and divisor.operation in ("^", "abs", "sqrt"):
            found[k] = divisor = divisor.arguments[0]
    return found


def _refuse_poles(domain: Domain, axis: int, places: Array, length: float, t: float) -> None:
    for place in places:
        z = domain.line(axis, place + (length + abs(place)) * _POLE_DISTANCES)
        drift, diffusivity = domain.coefficients(z, t)
        farther, nearer = np.abs(drift).sum(axis=1) + np.abs(diffusivity).sum(axis=(1, 2))
        if nearer > _POLE_GROWTH * farther:
            raise ModelError(
                f"The coefficients are not finite at {domain.name(axis)}={place:.12g}, where they divide by "
                "zero. Mend them, or give a domain that ends there."
            )
