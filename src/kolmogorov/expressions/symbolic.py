"""Derivatives and tidying, on the syntax tree itself.

A computer algebra system would rewrite `where`, `max` and comparisons into forms that the language lacks.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce

from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.shapes import is_affine
from kolmogorov.expressions.switching import STEPS
from kolmogorov.expressions.tree import Call, Expression, Name, Number, call

ZERO = Number(0.0)
ONE = Number(1.0)


_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "exp": lambda x: call("exp", x),
    "expm1": lambda x: call("exp", x),
    "log": lambda x: call("/", 1, x),
    "log1p": lambda x: call("/", 1, call("+", 1, x)),
    "log2": lambda x: call("/", 1 / math.log(2), x),
    "log10": lambda x: call("/", 1 / math.log(10), x),
    "sqrt": lambda x: call("/", 0.5, call("sqrt", x)),
    "sin": lambda x: call("cos", x),
    "cos": lambda x: call("neg", call("sin", x)),
    "tan": lambda x: call("+", 1, call("^", call("tan", x), 2)),
    "asin": lambda x: call("^", difference(ONE, call("^", x, 2)), -0.5),
    "acos": lambda x: call("neg", call("^", difference(ONE, call("^", x, 2)), -0.5)),
    "atan": lambda x: call("/", 1, call("+", 1, call("^", x, 2))),
    "sinh": lambda x: call("cosh", x),
    "cosh": lambda x: call("sinh", x),
    "tanh": lambda x: difference(ONE, call("^", call("tanh", x), 2)),
    "erf": lambda x: call("*", 2 / math.sqrt(math.pi), call("exp", call("neg", call("^", x, 2)))),
    "abs": lambda x: call("sign", x),
    "neg": lambda x: Number(-1.0),
}


def total(terms: Iterable[Expression]) -> Expression:
    """Return the sum, without its zeros."""
    parts: list[Expression] = []
    for term in terms:
        parts += term.arguments if isinstance(term, Call) and term.operation == "+" else [term]
    parts = [part for part in parts if part != ZERO]
    if all(isinstance(part, Number) for part in parts):
        return Number(sum((part.value for part in parts if isinstance(part, Number)), 0.0))
    return parts[0] if len(parts) == 1 else Call("+", tuple(parts))


def difference(left: Expression, right: Expression) -> Expression:
    """Return left - right."""
    return total([left, product(-1.0, right)])


def product(*factors: Expression | float) -> Expression:
    """Return the product, with its numbers gathered in front."""
    scale = 1.0
    rest: list[Expression] = []
    for factor in factors:
        while isinstance(factor, Call) and factor.operation == "neg":
            scale = -scale
            factor = factor.arguments[0]
        if isinstance(factor, Name | Call):
            rest.append(factor)
        else:
            scale *= factor.value if isinstance(factor, Number) else float(factor)
    if scale == 0 or not rest:
        # Adding 0 turns -0.0 into 0.0.
        return Number(scale + 0.0)
    if abs(scale) != 1:
        rest.insert(0, Number(abs(scale)))
    tree = reduce(_times, rest)
    return call("neg", tree) if scale < 0 else tree


def _times(left: Expression, right: Expression) -> Expression:
    """The product, grouped from the left so that it prints without brackets."""
    if isinstance(right, Call) and right.operation in ("*", "/"):
        return call(right.operation, _times(left, right.arguments[0]), right.arguments[1])
    return call("*", left, right)


def square(tree: Expression) -> Expression:
    """Return tree², with square roots undone so that a variance that vanishes does so exactly."""
    if isinstance(tree, Number):
        return Number(tree.value * tree.value)
    if isinstance(tree, Call):
        if tree.operation == "sqrt":
            return tree.arguments[0]
        if tree.operation == "neg":
            return square(tree.arguments[0])
        if tree.operation in ("*", "/"):
            return call(tree.operation, *map(square, tree.arguments))
    return call("^", tree, 2)


def simplify(tree: Expression) -> Expression:
    """Fold constants, and drop zeros and ones."""
    if not isinstance(tree, Call):
        return tree
    if not tree.names:
        return Number(float(evaluate(tree, {})))
    operation = tree.operation
    parts = [simplify(part) for part in tree.arguments]
    if operation == "+":
        return total(parts)
    if operation in ("*", "neg"):
        return product(-1.0 if operation == "neg" else 1.0, *parts)
    if operation in ("/", "^") and parts[1] == ONE:
        return parts[0]
    if operation == "^" and parts[1] == ZERO:
        return ONE
    if (operation == "/" and parts[0] == ZERO) or (operation == "where" and parts[1] == parts[2] == ZERO):
        return ZERO
    return Call(operation, tuple(parts))


def derivative(tree: Expression, name: str) -> Expression:
    """Return the derivative by `name`. Steps count as flat, and at a kink it is that of one side."""
    return simplify(_derivative(tree, name))


def _derivative(tree: Expression, name: str) -> Expression:
    if name not in tree.names or (isinstance(tree, Call) and tree.operation in STEPS):
        return ZERO
    if not isinstance(tree, Call):
        return ONE
    operation = tree.operation
    parts = tree.arguments
    slopes = [_derivative(part, name) for part in parts]
    if operation in _SLOPES:
        return product(_SLOPES[operation](parts[0]), slopes[0])
    if operation == "+":
        return total(slopes)
    if operation == "where":
        return call("where", parts[0], slopes[1], slopes[2])
    if operation in ("min", "max"):
        # The slope of the first argument that attains the extreme.
        slope = slopes[-1]
        for part, own in zip(parts[-2::-1], slopes[-2::-1], strict=True):
            slope = call("where", call("==", part, tree), own, slope)
        return slope
    if len(parts) != 2:
        raise ModelError(f"{quote(str(tree))} has no derivative by {name}. Write it without {operation}.")
    return _binary_derivative(tree, *slopes)


def _binary_derivative(tree: Call, da: Expression, db: Expression) -> Expression:
    a, b = tree.arguments
    if tree.operation == "*":
        return total([product(da, b), product(a, db)])
    if tree.operation == "/":
        return difference(call("/", da, b), call("/", product(a, db), call("^", b, 2)))
    if tree.operation == "mod":
        return difference(da, product(db, call("floor", call("/", a, b))))
    lowered = call("^", a, difference(b, ONE))
    return total([product(b, lowered, da), product(tree, call("log", a), db)])


def linear_form(tree: Expression, names: Iterable[str]) -> list[Expression] | None:
    """Return the slope by each name, if the tree is linear in them."""
    names = list(names)
    return [derivative(tree, name) for name in names] if is_affine(tree, set(names)) else None
