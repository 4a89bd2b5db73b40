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
        digits, _, exponent = str(tree).partition("e")
        return r"\pi" if digits == "pi" else rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits
    if isinstance(tree, Name):
        return _latex_name(tree.name)
    operation, parts = tree.operation, tree.arguments
    if operation == "+":
        terms = [latex(part) for part in parts]
        return terms[0] + "".join(f" - {x[1:]}" if x[0] == "-" else f" + {x}" for x in terms[1:])
    if operation == "neg":
        return "-" + _latex_factor(parts[0])
    if operation == "*":
        right = _latex_factor(parts[1])
        return _latex_factor(parts[0]) + (r" \cdot " if right[0].isdigit() else r" \, ") + right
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


def _latex_factor(tree: Expression) -> str:
    text = latex(tree)
    loose = text[0] == "-" or (isinstance(tree, Call) and tree.operation == "+")
    return rf"\left({text}\right)" if loose else text


def _latex_name(name: str) -> str:
    stem = name.rstrip("0123456789")
    index = f"_{{{name[len(stem) :]}}}" if stem != name else ""
    if stem in _GREEK.split():
        return "\\" + stem + index
    escaped = stem.replace("_", r"\_")
    return (stem if stem.isalpha() and len(stem) == 1 else rf"\mathrm{{{escaped}}}") + index
