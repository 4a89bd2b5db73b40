"""The shape of an expression as a function of some names: where it is affine."""

from collections.abc import Iterator, Set

from kolmogorov.expressions.tree import COMPARISONS, Call, Expression, call


def is_affine(tree: Expression, names: Set[str]) -> bool:
    """Tell whether the expression is, as written, a constant plus multiples of the names."""
    if not isinstance(tree, Call) or names.isdisjoint(tree.names):
        return True
    varying = [part for part in tree.arguments if not names.isdisjoint(part.names)]
    match tree.operation:
        case "+" | "neg":
            is_linear = True
        case "*":
            is_linear = len(varying) == 1
        case "/":
            is_linear = names.isdisjoint(tree.arguments[1].names)
        case _:
            is_linear = False
    return is_linear and all(is_affine(part, names) for part in varying)


def affine_parts(tree: Expression, names: Set[str]) -> Iterator[Expression]:
    """Yield affine expressions through which alone the names reach this one."""
    if is_affine(tree, names):
        yield tree
    elif isinstance(tree, Call):
        for part in [difference(*tree.arguments)] if tree.operation in COMPARISONS else tree.arguments:
            yield from affine_parts(part, names)


def difference(first: Expression, second: Expression) -> Expression:
    """Return `first - second` untidied, so that its sign is just that of their comparison."""
    return call("+", first, call("neg", second))
