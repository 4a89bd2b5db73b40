"""From text to a syntax tree."""

import math
import re
from functools import lru_cache
from typing import NamedTuple, NoReturn

from kolmogorov._util import limits
from kolmogorov.errors import KolmogorovError, ModelError, quote, suggest
from kolmogorov.expressions.functions import FUNCTIONS, OPERATIONS, SYNONYMS
from kolmogorov.expressions.tree import BINDING, COMPARISONS, Call, Expression, Name, Number, call

RESERVED = frozenset({"t", "pi", "and", "or", "not"})

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S)"
)
# Signs as word processors and papers write them.
_SIGNS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_HINTS = {
    "=": "Write == to compare.",
    "%": "Write mod(a, b).",
    "!": "Write 'not', or factorial(n).",
    ",": "Write decimals with a point.",
    **dict.fromkeys(("&", "&&"), "Write 'and'."),
    **dict.fromkeys(("|", "||"), "Write 'or'."),
}
# The operators that stand between two operands.
_INFIX = {sign: binding for sign, binding in BINDING.items() if sign not in ("not", "neg")} | {
    "-": BINDING["+"]
}


class _Mistake(Exception):
    """The end of a sentence whose subject is the text."""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def is_name(text: object) -> bool:
    """Tell whether a variable or a parameter may be called this."""
    return isinstance(text, str) and re.fullmatch(NAME, text) is not None and text not in RESERVED


def parse(
    text: object, where: str = "The expression", error: type[KolmogorovError] = ModelError
) -> Expression:
    """Return the tree of a text or a number. A mistake raises `error`, with a message that opens with `where`."""
    if isinstance(text, Expression):
        return text
    if callable(text) and not isinstance(text, type):
        raise error(
            f"{where} is a Python function, but it must be text, such as 'k*X' or 'X > 5'. "
            "Only the rate of an Event may be a function."
        )
    if not isinstance(text, str):
        from kolmogorov._util.arguments import number

        return Number(number(text, where, error))
    try:
        return _parse(text)
    except _Mistake as mistake:
        raise error(f"{where}, {quote(text)}, {mistake}") from None


@lru_cache(maxsize=1024)
def _parse(text: str) -> Expression:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise _Mistake(f"is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters. Shorten it.")
    parser = _Parser(text)
    tree = parser.expression(0)
    if parser.next.kind != "end":
        parser.refuse("an operator, such as *")
    return tree


class _Parser:
    """Precedence climbing. Powers bind tighter than a sign and group to the right, as in mathematics."""

    def __init__(self, text: str) -> None:
        found = [
            _Token(str(m.lastgroup), _SIGNS.get(m[0], m[0]), m.start() + 1) for m in _TOKEN.finditer(text)
        ]
        # A stack, with the next token on top.
        self._tokens = [_Token("end", "", len(text) + 1), *reversed(found)]
        self._depth = 0

    @property
    def next(self) -> _Token:
        return self._tokens[-1]

    def refuse(self, wanted: str) -> NoReturn:
        kind, text, column = self.next
        if kind == "end":
            raise _Mistake(f"ends where it needs {wanted}. Complete it.")
        hint = _HINTS.get(text, "Mend it there.")
        raise _Mistake(f"has {quote(text)} at character {column}, where it needs {wanted}. {hint}")

    def expression(self, level: int) -> Expression:
        self._depth += 1
        self._check_depth(self._depth)
        tree = self._operand()
        while (binding := _INFIX.get(self.next.text, 0)) > level:
            tree = self._continued(tree, binding)
            self._check_depth(tree.depth)
        self._depth -= 1
        return tree

    def _check_depth(self, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            raise _Mistake(f"nests deeper than the limit of {limits.EXPRESSION_DEPTH} levels. Simplify it.")

    def _continued(self, left: Expression, binding: int) -> Expression:
        if binding >= BINDING["*"]:
            sign = self._tokens.pop().text
            return call(sign, left, self.expression(BINDING["*"]))
        # Sums, `and`, `or` and chains such as 0 < X < 5 are read whole, so that they nest no deeper as they grow.
        signs = []
        parts = [left]
        while _INFIX.get(self.next.text) == binding:
            signs.append(self._tokens.pop().text)
            part = self.expression(binding)
            parts.append(call("neg", part) if signs[-1] == "-" else part)
        if signs[0] not in COMPARISONS:
            return call("+" if signs[0] == "-" else signs[0], *parts)
        tests = [call(sign, a, b) for sign, a, b in zip(signs, parts, parts[1:], strict=False)]
        return tests[0] if len(tests) == 1 else call("and", *tests)

    def _operand(self) -> Expression:
        kind, text, _ = self.next
        starts_operand = kind in ("number", "name") or text in ("(", "-", "+")
        if not starts_operand or text in ("and", "or"):
            self.refuse("a number, a name or '('")
        self._tokens.pop()
        if kind == "number":
            if math.isinf(float(text)):
                raise _Mistake(f"has the number {quote(text)}, which is too large. Keep it below 1.8e308.")
            return Number(float(text))
        if text == "(":
            inner = self.expression(0)
            self._close()
            return inner
        if text == "not":
            return call("not", self.expression(BINDING["and"]))
        if kind == "sign":
            signed = self.expression(BINDING["*"])
            return call("neg", signed) if text == "-" else signed
        if self.next.text == "(":
            return self._function(text)
        return Number(math.pi) if text == "pi" else Name(text)

    def _function(self, name: str) -> Call:
        if name not in FUNCTIONS and name not in SYNONYMS:
            raise _Mistake(
                f"calls {quote(name)}, which is no function. To multiply, write * before the bracket. "
                + suggest(name, FUNCTIONS)
            )
        arguments: list[Expression] = []
        while not arguments or self.next.text == ",":
            self._tokens.pop()  # The bracket, or a comma.
            arguments.append(self.expression(0))
        self._close()
        operation = SYNONYMS.get(name, name)
        _, least, most = OPERATIONS[operation]
        if not least <= len(arguments) <= (most or len(arguments)):
            raise _Mistake(
                f"gives {name} {len(arguments)} argument(s). Give it {least}{'' if most else ' or more'}."
            )
        return call(operation, *arguments)

    def _close(self) -> None:
        if self.next.text != ")":
            self.refuse("an operator or ')'")
        self._tokens.pop()
