"""Models and tables as HTML, for notebooks. Formulas are LaTeX, which a notebook typesets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

from kolmogorov.expressions import Call, Expression, Name, Number, parse
from kolmogorov.expressions.latex import latex
from kolmogorov.models.events import Event, Rate

# A screenful. A model read from SBML may have thousands of events, which would take long to typeset.
_MOST_ROWS = 40
# These classes keep MathJax, in versions 2 and 3, from reading a user's dollar signs as mathematics.
_TEXT = '<span class="tex2jax_ignore mathjax_ignore">{}</span>'


class _Latex(str):
    """LaTeX that this package made from a checked expression. Any other string is shown as text."""


class Rules(NamedTuple):
    """A model's events or equations: a table, which may have no rows, and lines of text below it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]


def table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table. Numbers get six digits, and text is shown as it is."""
    shown = list(rows)
    if len(shown) > _MOST_ROWS:
        shown[_MOST_ROWS:] = [[f"and {len(shown) - _MOST_ROWS:,} more"]]
    head = _row(header, "th")
    body = "".join(_row(row, "td") for row in shown)
    return f"<div><p>{_cell(caption)}</p><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"


def page(caption: str, rules: Rules, definitions: Mapping[str, Expression], values: Sequence[str]) -> str:
    """Return a whole model: its rules, its definitions, and the lines with its parameters and its start."""
    top = table(caption, rules.header, rules.rows) if rules.rows else f"<p>{_cell(caption)}</p>"
    defined = [_Latex(f"{latex(Name(name))} = {latex(tree)}") for name, tree in definitions.items()]
    lines = [*defined[:_MOST_ROWS], *rules.notes, *values]
    return f"<div>{top}<p>{'<br>'.join(map(_cell, lines))}</p></div>"


def event_row(event: Event, rate: Rate) -> tuple[str, str, str]:
    """Return the name, the reaction and the rate of an event."""
    reaction = _Latex(f"{_side(event.reactants)} \\to {_side(event.products)}")
    if rate.tree is None:
        return rate.event, reaction, str(rate)
    # As the user wrote it, with the definitions by name.
    return rate.event, reaction, _Latex(latex(parse(event.rate, "The rate")))


def noise_equations(drift: Mapping[str, Expression], noise: Sequence[Sequence[Expression]]) -> list[str]:
    """Return dX = f dt + G dW, a line for each variable."""
    lines: list[str] = []
    for (name, tree), row in zip(drift.items(), noise, strict=True):
        terms = [_term(tree, "dt")]
        for k, entry in enumerate(row, 1):
            terms.append(_term(entry, "dW" if len(row) == 1 else f"dW_{{{k}}}"))
        lines.append(_equation(f"d{latex(Name(name))}", terms))
    return lines


def covariance_equations(
    drift: Mapping[str, Expression], covariance: Sequence[Sequence[Expression]]
) -> list[str]:
    """Return dX = f dt + dM for each variable, and then the products of the martingales' increments dM."""
    names = [latex(Name(name)) for name in drift]
    increments = [f"dM_{{{name}}}" for name in names]
    lines: list[str] = []
    for name, tree, increment in zip(names, drift.values(), increments, strict=True):
        lines.append(_equation(f"d{name}", [_term(tree, "dt"), increment]))
    for i, row in enumerate(covariance):
        for j in range(i, len(row)):
            if i == j or row[j] != Number(0.0):
                lines.append(_equation(f"{increments[i]}\\,{increments[j]}", [_term(row[j], "dt")]))
    return lines


def _row(cells: Sequence[object], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in cells) + "</tr>"


def _cell(value: object) -> str:
    if isinstance(value, _Latex):
        return f"$\\displaystyle {escape(value)}$"
    if isinstance(value, float):
        return f"{value:.6g}"
    return _TEXT.format(escape(str(value)))


def _side(counts: Mapping[str, int]) -> str:
    terms = []
    for name, count in counts.items():
        factor = "" if count == 1 else f"{count}\\,"
        terms.append(factor + latex(Name(name)))
    return " + ".join(terms) or "\\emptyset"


def _term(coefficient: Expression, differential: str) -> str:
    """The product of the two, or no text if the coefficient is 0."""
    if coefficient == Number(0.0):
        return ""
    text = latex(coefficient)
    is_sum = isinstance(coefficient, Call) and coefficient.operation == "+"
    if is_sum or text.startswith("-"):
        text = f"\\left({text}\\right)"
    return f"{text}\\,{differential}"


def _equation(left: str, terms: Sequence[str]) -> _Latex:
    right = " + ".join(term for term in terms if term) or "0"
    return _Latex(f"{left} = {right}")
