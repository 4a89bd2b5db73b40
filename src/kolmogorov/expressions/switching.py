"""Switching functions: where an expression jumps or bends, in time or in the state.

This is the one list of the operations that are not smooth. Solvers locate the changes of these functions, and stop
there or put the edge of an element there.
"""

import math
from collections.abc import Iterable, Set
from itertools import combinations
from typing import NamedTuple

from kolmogorov.expressions.shapes import difference
from kolmogorov.expressions.tree import COMPARISONS, Call, Expression, call, walk

ROUNDINGS = ("floor", "ceil", "round")
STEPS = frozenset({*COMPARISONS, *ROUNDINGS, "and", "or", "not", "sign"})
"""The operations whose value is piecewise constant."""

TIME = frozenset({"t"})


class Switch(NamedTuple):
    """One way in which an expression changes from one smooth piece to another.

    Attributes
    ----------
    branch
        A step function that changes on the very float at which the expression does: `t > 5` itself.
    side
        A function with whole values that tells the side of the threshold, and the threshold itself, however the
        comparison is written: `sign(t - 5)`.
    jumps
        Whether the expression may jump there, rather than only bend.
    """

    branch: Call
    side: Call
    jumps: bool


def is_stepwise(tree: Expression, names: Set[str] = TIME) -> bool:
    """Tell whether an expression is constant in the `names` between its switches."""
    if names.isdisjoint(tree.names):
        return True
    if not isinstance(tree, Call):
        return False
    if tree.operation in STEPS:
        return True
    parts = tree.arguments[1:] if tree.operation == "where" else tree.arguments
    return all(is_stepwise(part, names) for part in parts)


def switches(trees: Iterable[Expression], names: Set[str]) -> list[Switch]:
    """Return the distinct switches that depend on the `names`, inner ones first."""
    calls = (node for tree in trees for node in walk(tree) if isinstance(node, Call))
    varying = (node for node in calls if not names.isdisjoint(node.names))
    found = dict.fromkeys(switch for node in varying for switch in _switches_of(node, names))
    return [switch for switch in found if not names.isdisjoint(switch.side.names)]


def switching_functions(trees: Iterable[Expression], names: Set[str]) -> list[Expression]:
    """Return functions with whole values, one of which changes wherever a tree jumps or bends in the `names`."""
    return list(sides_with_jumps(trees, names))


def sides_with_jumps(trees: Iterable[Expression], names: Set[str]) -> dict[Expression, bool]:
    """Return the `switching_functions`, each with whether some tree may jump where it changes."""
    jumps: dict[Expression, bool] = {}
    for switch in switches(trees, names):
        jumps[switch.side] = jumps.get(switch.side, False) or switch.jumps
    return jumps


def branches_in_time(trees: Iterable[Expression]) -> list[Expression]:
    """Return step functions of `t` that change just where the trees jump or bend."""
    branches = dict.fromkeys(switch.branch for switch in switches(trees, TIME))
    # A branch of step functions can change only when one of those does.
    return [branch for branch in branches if not all(map(is_stepwise, branch.arguments))]


def gap(side: Expression) -> Expression:
    """Return a smooth expression that is zero where one of the `switching_functions` changes."""
    assert isinstance(side, Call)
    (argument,) = side.arguments
    if side.operation == "sign":
        return argument
    wave = "cos" if side.operation == "round" else "sin"
    return call(wave, call("*", math.pi, argument))


def _switches_of(node: Call, names: Set[str]) -> list[Switch]:
    operation = node.operation
    parts = node.arguments
    if operation in COMPARISONS:
        return [Switch(node, call("sign", difference(*parts)), jumps=True)]
    if operation in (*ROUNDINGS, "sign"):
        return [Switch(node, node, jumps=True)]
    if operation in ("min", "max"):
        pairs = combinations(parts, 2)
        return [Switch(call("<", a, b), call("sign", difference(a, b)), jumps=False) for a, b in pairs]
    if operation == "abs":
        return [Switch(call("<", parts[0], 0), call("sign", parts[0]), jumps=False)]
    if operation == "mod":
        dividend, divisor = parts
        # The division of floats can round up one float before the remainder wraps.
        wraps = call("round", call("/", difference(dividend, node), divisor))
        return [Switch(wraps, call("floor", call("/", dividend, divisor)), jumps=True)]
    if operation in ("and", "or", "not", "where"):
        # A number that stands for a truth, as in `not X`, switches where it is 0.
        truths = parts[:1] if operation == "where" else parts
        numbers = [part for part in truths if not is_stepwise(part, names)]
        return [Switch(call("!=", part, 0), call("sign", part), jumps=True) for part in numbers]
    return []
