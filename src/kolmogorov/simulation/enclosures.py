"""Code for the least and the largest value of an expression while `t` crosses a window.

Thinning needs these bounds after every event, so they are written onto a tape, to be compiled.
"""

from functools import reduce
from typing import TypeAlias

from kolmogorov.expressions import Call, Expression
from kolmogorov.expressions.compiled.tape import Tape

Interval: TypeAlias = tuple[int, int]

_NEAREST, _FARTHEST = "max(a, -b, 0)", "max(-a, b)"
_PRODUCTS, _QUOTIENTS = "a*c, a*d, b*c, b*d", "a/c, a/d, b/c, b/d"
_POWERS = "a^c, a^d, b^c, b^d, min(max(a, 0), b)^c, min(max(a, 0), b)^d"
_ONE_BRANCH = "floor(a/pi + 0.5) == floor(b/pi + 0.5)"
_NO_WRAP = "c == d and b - a < abs(c)/2 and mod(a, c) <= mod(b, c)"
_EQUAL = ("a == b and b == c and c == d", "a <= d and c <= b")


def _wave(name: str, crest: float) -> tuple[str, str]:
    def passes(turn: float) -> str:
        return f"floor(b/(2*pi) - {turn}) >= ceil(a/(2*pi) - {turn})"

    ends = f"{name}(a), {name}(b)"
    return f"where({passes(crest + 0.5)}, -1, min({ends}))", f"where({passes(crest)}, 1, max({ends}))"


# The bounds of each operation, where its arguments lie in [a, b], [c, d] and [e, f].
_RULES = {
    "+": ("a + c", "b + d"),
    "neg": ("-b", "-a"),
    "*": (f"min({_PRODUCTS})", f"max({_PRODUCTS})"),
    "/": (
        f"where(c < d and c <= 0 and d >= 0, -big, min({_QUOTIENTS}))",
        f"where(c < d and c <= 0 and d >= 0, big, max({_QUOTIENTS}))",
    ),
    "^": (
        f"where(a < 0 and (c < d or b >= 0 and c < 0), -big, min({_POWERS}))",
        f"where(a < 0 and c < d, big, max({_POWERS}))",
    ),
    "<": ("b < c", "a < d"),
    "<=": ("b <= c", "a <= d"),
    ">": ("a > d", "b > c"),
    ">=": ("a >= d", "b >= c"),
    "==": _EQUAL,
    "!=": (f"not ({_EQUAL[1]})", f"not ({_EQUAL[0]})"),
    "not": ("a == 0 and b == 0", "a <= 0 and b >= 0"),
    "and": ("(a > 0 or b < 0) and (c > 0 or d < 0)", "(a or b) and (c or d)"),
    "or": ("a > 0 or b < 0 or c > 0 or d < 0", "a or b or c or d"),
    "min": ("min(a, c)", "min(b, d)"),
    "max": ("max(a, c)", "max(b, d)"),
    "where": (
        "where(a > 0 or b < 0, c, where(a or b, min(c, e), e))",
        "where(a > 0 or b < 0, d, where(a or b, max(d, f), f))",
    ),
    "abs": (_NEAREST, _FARTHEST),
    "cosh": (f"cosh({_NEAREST})", f"cosh({_FARTHEST})"),
    "sin": _wave("sin", 0.25),
    "cos": _wave("cos", 0.0),
    "tan": (f"where({_ONE_BRANCH}, tan(a), -big)", f"where({_ONE_BRANCH}, tan(b), big)"),
    "asin": ("asin(max(a, -1))", "asin(min(b, 1))"),
    "acos": ("acos(min(b, 1))", "acos(max(a, -1))"),
    "log1p": ("log1p(max(a, -1))", "log1p(b)"),
    "mod": (f"where({_NO_WRAP}, mod(a, c), min(c, 0))", f"where({_NO_WRAP}, mod(b, c), max(d, 0))"),
    # It is convex above -1, with its least value, 0.8856, at 0.4616.
    "factorial": (
        "where(a <= -1, -big, where(a < 0.47 and b > 0.46, 0.885, min(factorial(a), factorial(b))))",
        "where(a <= -1, big, max(factorial(a), factorial(b)))",
    ),
}
_RULES |= {name: (f"{name}(max(a, 0))", f"{name}(b)") for name in ("sqrt", "log", "log2", "log10")}
_RULES |= {
    name: (f"{name}(a)", f"{name}(b)")
    for name in ("exp", "expm1", "atan", "sinh", "tanh", "erf", "sign", "floor", "ceil", "round")
}


def enclosure(tape: Tape, tree: Expression, window: Interval) -> Interval:
    """Return the bounds of a resolved expression, for `t` between the two values of `window`."""
    if "t" not in tree.names:
        value = tape.value(tree)
        return value, value
    if not isinstance(tree, Call):
        return window

    def combined(*parts: Interval) -> Interval:
        ends = dict(zip("abcdef", (end for part in parts for end in part), strict=False))
        low, high = _RULES[tree.operation]
        return tape.formula(low, **ends), tape.formula(high, **ends)

    parts = [enclosure(tape, part, window) for part in tree.arguments]
    return combined(*parts) if len(parts) == 1 or tree.operation == "where" else reduce(combined, parts)
