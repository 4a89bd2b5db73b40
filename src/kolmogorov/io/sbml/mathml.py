"""From libSBML's syntax trees to ours."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import pairwise
from typing import Any, TypeAlias

from kolmogorov._util import extras, limits
from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions import Expression, Name, Number, call, parse, substitute

Meaning: TypeAlias = Callable[[str, str], Expression]
"""Given an id and the place that uses it, what the id stands for."""

_CONSTANTS = {
    "CONSTANT_E": math.e,
    "CONSTANT_PI": math.pi,
    "CONSTANT_TRUE": 1.0,
    "CONSTANT_FALSE": 0.0,
    "NAME_AVOGADRO": 6.02214179e23,  # The value that Level 3 fixes.
}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "GT": ">", "GEQ": ">=", "LT": "<", "LEQ": "<="}
# The operation, and its value for no arguments.
_VARIADIC = {"PLUS": ("+", 0), "AND": ("and", 1), "OR": ("or", 0), "MIN": ("min", None), "MAX": ("max", None)}
_UNARY = {
    **{
        f.upper(): f"{f}(a)" for f in ("abs", "exp", "ln", "floor", "factorial", "arcsin", "arccos", "arctan")
    },
    **{f.upper(): f"{f}(a)" for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "MINUS": "-a",
    "NOT": "not a",
    "CEILING": "ceil(a)",
    "ROOT": "sqrt(a)",
    "LOG": "log10(a)",
    "SEC": "1/cos(a)",
    "CSC": "1/sin(a)",
    "COT": "1/tan(a)",
    "SECH": "1/cosh(a)",
    "CSCH": "1/sinh(a)",
    "COTH": "1/tanh(a)",
    "ARCSEC": "acos(1/a)",
    "ARCCSC": "asin(1/a)",
    "ARCCOT": "atan(1/a)",
    "ARCSINH": "sign(a)*log1p(abs(a) + a^2/(1 + sqrt(1 + a^2)))",
    "ARCCOSH": "log(a + sqrt(a^2 - 1))",
    "ARCTANH": "(log1p(a) - log1p(-a))/2",
    "ARCSECH": "log((1 + sqrt(1 - a^2))/a)",
    "ARCCSCH": "sign(a)*log(1/abs(a) + sqrt(1 + 1/a^2))",
    "ARCCOTH": "(log1p(1/a) - log1p(-1/a))/2",
}
_BINARY = {
    "MINUS": "a - b",
    "DIVIDE": "a/b",
    "POWER": "a^b",
    "ROOT": "b^(1/a)",
    "LOG": "log(b)/log(a)",
    "QUOTIENT": "sign(a/b)*floor(abs(a/b))",
    "REM": "sign(a)*mod(abs(a), abs(b))",
    "IMPLIES": "not a or b",
}
# Forms that are exact where the general one would round: floor(log(1000)/log(10)) is 2.
_SPECIAL = {("ROOT", 2.0): "sqrt(b)", ("LOG", 2.0): "log2(b)", ("LOG", 10.0): "log10(b)"}
_REFUSED = {
    "DELAY": "a delay, and a Markov chain has no memory. Replace it by a series of intermediate species.",
    "RATE_OF": "rateOf, but counts jump and have no rate of change. Write out the rate that is meant.",
}
_PIECES_IN_A_ROW = 8
# An annotation can say that a function's body is only a stand-in. COPASI marks MIN and MAX too, but their body is true.
_STANDS_FOR_MORE = re.compile(r"""http://sbml\.org/annotations/(?!function(?:/min|/max)?["'])""")


class Formulas:
    """Translates the formulas of one model, with calls of its function definitions written out."""

    def __init__(self, model: Any) -> None:
        self._definitions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, Expression] = {}
        self._budget = limits.EXPRESSION_NODES

    def read(self, holder: Any, where: str, meaning: Meaning) -> Expression:
        """Return the formula of an SBML element, such as a kinetic law or a rule."""
        if holder is None or holder.getMath() is None:
            raise ModelError(f"{where} is missing. Give its formula.")
        return self._tree(holder.getMath(), where, meaning, 0)

    def _tree(self, node: Any, where: str, meaning: Meaning, depth: int) -> Expression:
        if node.isNumber():
            return Number(float(node.getValue()))
        if depth > limits.EXPRESSION_DEPTH:
            raise _too_large(where)
        kind = _kinds().get(node.getType(), "")
        if kind == "NAME":
            return meaning(node.getName(), where)
        if kind == "NAME_TIME":
            return Name("t")
        if kind in _CONSTANTS:
            return Number(_CONSTANTS[kind])
        if kind in _REFUSED:
            raise ModelError(f"{where} uses {_REFUSED[kind]}")
        parts = [self._tree(child, where, meaning, depth + 1) for child in _arguments(node, kind)]
        if kind == "FUNCTION":
            return checked(self._called(node.getName(), parts, where, depth), where)
        tree = _applied(kind, parts)
        if tree is None:
            raise ModelError(
                f"{where} applies {quote(node.getName() or kind.lower())} to {len(parts)} argument(s), "
                "which is not part of SBML core. Rewrite it."
            )
        return checked(tree, where)

    def _called(self, name: str, parts: list[Expression], where: str, depth: int) -> Expression:
        function = self._definitions.get(name)
        if function is None or function.getBody() is None:
            raise ModelError(f"{where} calls {quote(name)}, which has no function definition. Add one.")
        if _STANDS_FOR_MORE.search(function.getAnnotationString()):
            raise ModelError(
                f"{where} calls {quote(name)}, whose annotation stands for a random draw or a derivative. "
                "Neither is read: write the formula without it."
            )
        # Places, not names: an argument may be called t.
        places = {function.getArgument(k).getName(): f"#{k}" for k in range(function.getNumArguments())}
        if len(parts) != function.getNumArguments():
            raise ModelError(f"{where} gives {quote(name)} {len(parts)} argument(s). Give it {len(places)}.")

        def argument(symbol: str, inside: str) -> Expression:
            if symbol not in places:
                raise ModelError(f"{inside} uses {quote(symbol)}. Make that one of its arguments.")
            return Name(places[symbol])

        if name not in self._bodies:
            self._bodies[name] = self._tree(
                function.getBody(), f"The function {quote(name)}", argument, depth + 1
            )
        self._budget -= self._bodies[name].size
        if self._budget < 0 or self._bodies[name].size > limits.MATHML_ELEMENTS:
            raise ModelError(
                f"Written out, the function {quote(name)} passes the limit of {limits.MATHML_ELEMENTS:,} terms, "
                f"or all calls that of {limits.EXPRESSION_NODES:,}. Simplify the functions."
            )
        return substitute(self._bodies[name], {f"#{k}": part for k, part in enumerate(parts)})


def checked(tree: Expression, where: str) -> Expression:
    """Return a tree that is within the limits on an expression."""
    if tree.size > limits.EXPRESSION_LENGTH or tree.depth > limits.EXPRESSION_DEPTH:
        raise _too_large(where)
    return tree


def _too_large(where: str) -> ModelError:
    return ModelError(
        f"{where}, written out, passes the limit of {limits.EXPRESSION_LENGTH:,} terms or "
        f"{limits.EXPRESSION_DEPTH} levels. Simplify it, and check that no function calls itself."
    )


@cache
def _kinds() -> dict[int, str]:
    """libSBML's node types by code, without the prefix that gives their family."""
    kinds = {}
    for name, code in vars(extras.optional("libsbml", "Reading SBML")).items():
        if name.startswith("AST_"):
            family, _, member = name[4:].partition("_")
            kinds[code] = member if member and family in ("FUNCTION", "LOGICAL", "RELATIONAL") else name[4:]
    return kinds


def _arguments(node: Any, kind: str) -> list[Any]:
    """The children of a node. libSBML nests a long sum or product pair by pair, which is undone here."""
    later: list[Any] = []
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        if kind not in ("PLUS", "TIMES") or not children or children[0].getType() != node.getType():
            return children + later[::-1]
        node = children[0]
        later += children[:0:-1]


def _applied(kind: str, parts: list[Expression]) -> Expression | None:
    if kind == "PIECEWISE":
        return piecewise(parts[0:-1:2], parts[1::2], parts[-1] if len(parts) % 2 else Number(math.nan))
    if kind == "TIMES":
        return reduce(lambda a, b: call("*", a, b), parts) if parts else Number(1.0)
    if kind == "XOR":
        return call("mod", _variadic("+", [Number(0.0), *(call("!=", part, 0) for part in parts)]), 2)
    if kind in _RELATIONS and len(parts) > 1:
        return _variadic("and", [call(_RELATIONS[kind], *pair) for pair in pairwise(parts)])
    if kind in _VARIADIC:
        operation, empty = _VARIADIC[kind]
        return _variadic(operation, parts) if parts else None if empty is None else Number(float(empty))
    form = {1: _UNARY, 2: _BINARY}.get(len(parts), {}).get(kind)
    if len(parts) == 2 and isinstance(parts[0], Number):
        form = _SPECIAL.get((kind, parts[0].value), form)
    return None if form is None else substitute(parse(form), dict(zip("ab", parts, strict=False)))


def _variadic(operation: str, parts: Sequence[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else call(operation, *parts)


def piecewise(values: Sequence[Expression], tests: Sequence[Expression], otherwise: Expression) -> Expression:
    """Return the value of the first test that holds. Long tables are halved, so that they nest little."""
    if len(tests) > _PIECES_IN_A_ROW:
        half = len(tests) // 2
        first = piecewise(values[: half - 1], tests[: half - 1], values[half - 1])
        return call(
            "where", call("or", *tests[:half]), first, piecewise(values[half:], tests[half:], otherwise)
        )
    for value, test in zip(reversed(values), reversed(tests), strict=True):
        otherwise = call("where", test, value, otherwise)
    return otherwise
