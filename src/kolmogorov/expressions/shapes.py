"""The shape of an expression as a function of some names: where it is affine, and where it jumps or bends."""

from collections.abc import Iterable, Iterator, Set
from itertools import combinations

from kolmogorov.expressions.tree import COMPARISONS, Call, Expression, call, walk

ROUNDINGS = ("floor", "ceil", "round")


def is_affine(tree: Expression, names: Set[str]) -> bool:
    """Tell whether the expression is, as written, a constant plus multiples of the names."""
    if not isinstance(tree, Call) or names.isdisjoint(tree.names):
        return True
    varying = [part for part in tree.arguments if not names.isdisjoint(part.names)]
    scaled = (tree.operation == "*" and len(varying) == 1) or (
        tree.operation == "/" and names.isdisjoint(tree.arguments[1].names)
    )
    return (scaled or tree.operation in ("+", "neg")) and all(is_affine(part, names) for part in varying)


def affine_parts(tree: Expression, names: Set[str]) -> Iterator[Expression]:
    """Yield affine expressions through which alone the names reach this one."""
    if is_affine(tree, names):
        yield tree
    elif isinstance(tree, Call):
        for part in [difference(*tree.arguments)] if tree.operation in COMPARISONS else tree.arguments:
            yield from affine_parts(part, names)


def difference(first: Expression, second: Expression) -> Expression:
    """Return `first - second`."""
    return call("+", first, call("neg", second))


def marks(trees: Iterable[Expression], names: Set[str]) -> list[Expression]:
    """Return expressions with whole values, one of which changes wherever a tree jumps or bends in the names."""
    nodes = (node for tree in trees for node in walk(tree) if isinstance(node, Call))
    found = dict.fromkeys(mark for node in nodes for mark in _marks(node))
    return [mark for mark in found if not names.isdisjoint(mark.names)]


def _marks(node: Call) -> list[Expression]:
    if node.operation in (*COMPARISONS, "min", "max"):
        return [call("sign", difference(*pair)) for pair in combinations(node.arguments, 2)]
    if node.operation == "mod":
        return [call("floor", call("/", *node.arguments))]
    if node.operation == "abs":
        return [call("sign", *node.arguments)]
    return [node] if node.operation in (*ROUNDINGS, "sign") else []
