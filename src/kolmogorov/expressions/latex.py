"""An expression as LaTeX, for notebooks."""

from kolmogorov.expressions.tree import Call, Expression, Name, Number

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau phi chi psi omega "
    "Gamma Delta Theta Lambda Xi Sigma Phi Psi Omega"
)
_SIGNS = {
    "<": "<",
    ">": ">",
    "<=": r"\le",
    ">=": r"\ge",
    "==": "=",
    "!=": r"\ne",
    "and": r"\land",
    "or": r"\lor",
}


def latex(tree: Expression) -> str:
    """Return the expression as LaTeX, for math mode."""
    if isinstance(tree, Number):
        return _number(tree)
    if isinstance(tree, Name):
        return _name(tree.name)
    operation = tree.operation
    parts = tree.arguments
    if operation == "+":
        first, *terms = map(latex, parts)
        return first + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms)
    if operation == "neg":
        return "-" + _factor(parts[0])
    if operation == "*":
        right = _factor(parts[1])
        return _factor(parts[0]) + (r" \cdot " if right[0].isdigit() else r" \, ") + right
    if operation == "/":
        return rf"\frac{{{latex(parts[0])}}}{{{latex(parts[1])}}}"
    if operation == "^":
        base = latex(parts[0])
        plain = isinstance(parts[0], Name) or base.replace(".", "").isdigit()
        return (base if plain else rf"\left({base}\right)") + f"^{{{latex(parts[1])}}}"
    if operation == "sqrt":
        return rf"\sqrt{{{latex(parts[0])}}}"
    if operation in _SIGNS:
        return r"\left[" + f" {_SIGNS[operation]} ".join(map(latex, parts)) + r"\right]"
    return rf"\operatorname{{{operation}}}\left({', '.join(map(latex, parts))}\right)"


def _number(number: Number) -> str:
    digits, _, exponent = str(number).partition("e")
    if digits == "pi":
        return r"\pi"
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


def _factor(tree: Expression) -> str:
    text = latex(tree)
    loose = text[0] == "-" or (isinstance(tree, Call) and tree.operation == "+")
    return rf"\left({text}\right)" if loose else text


def _name(name: str) -> str:
    """A name, with its last digits as an index."""
    stem = name.rstrip("0123456789")
    index = f"_{{{name[len(stem) :]}}}" if stem != name else ""
    if stem in _GREEK.split():
        return "\\" + stem + index
    escaped = stem.replace("_", r"\_")
    return (stem if stem.isalpha() and len(stem) == 1 else rf"\mathrm{{{escaped}}}") + index
