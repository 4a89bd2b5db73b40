"""Where in the state an expression may change too abruptly for a solver to notice."""

from collections.abc import Iterable, Iterator, Mapping, Set

from kolmogorov.expressions import shapes
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.tree import Call, Expression, Number, walk

# A Hill function with a higher power than this is a step.
_STEEP = 50


def feature_centres(
    trees: Iterable[Expression], names: Set[str], parameters: Mapping[str, float]
) -> list[Expression]:
    """Return the differences, such as X - 5, at whose zero a smooth function may peak or step.

    They are those inside an exponential, a sigmoid, a divisor or a negative power.
    """

    def calls(tree: Expression) -> Iterator[Call]:
        return (node for node in walk(tree) if isinstance(node, Call) and not names.isdisjoint(node.names))

    def is_negative(tree: Expression) -> bool:
        return (
            tree.operation == "neg" if isinstance(tree, Call) else isinstance(tree, Number) and tree.value < 0
        )

    shaped: list[Expression] = []
    for node in (node for tree in trees for node in calls(tree)):
        last = node.arguments[-1]
        if node.operation in ("exp", "expm1", "tanh", "erf", "atan", "/"):
            shaped.append(last)
        elif node.operation == "^":
            shaped.append(node.arguments[0] if is_negative(last) else last)
    inner = [node for tree in dict.fromkeys(shaped) for node in calls(tree)]
    centres: list[Expression] = [
        n for n in inner if n.operation == "+" and any(map(is_negative, n.arguments))
    ]
    # Whatever its signs, the base of a square has its least value at zero: exp(-(X/w)^2), 1/(w + (X + 5)^2).
    bases = (
        node.arguments[0] for node in inner if node.operation == "^" and node.arguments[1] == Number(2.0)
    )
    centres += [base for base in bases if not any(centre in centres for centre in calls(base))]
    for base, power in (node.arguments for node in inner if node.operation == "^"):
        if power.names <= parameters.keys() and abs(evaluate(power, parameters)) > _STEEP:
            centres.append(shapes.difference(base, Number(1.0)))
    return list(dict.fromkeys(centres))
