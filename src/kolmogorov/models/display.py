"""Models and tables as HTML, for notebooks. Formulas are LaTeX, which a notebook typesets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from kolmogorov.expressions import Expression, Name, Number, parse
from kolmogorov.expressions.latex import latex
from kolmogorov.models.base import Model
from kolmogorov.models.chain import Chain
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.events import Event, Rate
from kolmogorov.models.stepped import SteppedChain

_MOST_ROWS = 40
# These classes keep MathJax, in versions 2 and 3, from reading a user's dollar signs as mathematics.
_TEXT = '<span class="tex2jax_ignore mathjax_ignore">{}</span>'


class _Formula(str):
    """LaTeX that this package made from a checked expression."""


def table(caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table. Numbers get six digits, and text is shown as it is."""
    body = list(rows)
    if len(body) > _MOST_ROWS:
        body[_MOST_ROWS:] = [[f"and {len(body) - _MOST_ROWS:,} more"]]
    head = "".join(f"<th>{_cell(cell)}</th>" for cell in header)
    lines = "".join(f"<tr>{''.join(f'<td>{_cell(cell)}</td>' for cell in row)}</tr>" for row in body)
    return (
        f"<div><p>{_cell(caption)}</p>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table></div>"
    )


def html(model: Model) -> str:
    """Return a model's events or equations, with its parameters and its start."""
    heading, *rules = model._rules()
    caption = f"{heading}: {model.title}" if model.title else heading
    chain = model.chain if isinstance(model, SteppedChain) else model
    notes = [line.strip() for line in repr(model).splitlines()[-1 - bool(model.parameters) :]]
    if isinstance(chain, Chain) and chain.events:
        events = zip(chain.events.items(), chain.rates, strict=True)
        rows = [(name, _arrow(event), _rate(event, rate)) for (name, event), rate in events]
        shown, rest = table(caption, ("event", "change", "rate"), rows), rules[1 + len(rows) :]
    elif isinstance(model, Diffusion):
        shown = table(caption, ("equation",), ([line] for line in _equations(model)))
        rest = [rule for rule in rules if rule.startswith("boundaries")]
    else:
        shown, rest = f"<p>{_cell(caption)}</p>", rules
    named = [_Formula(f"{latex(Name(name))} = {latex(tree)}") for name, tree in model.definitions.items()]
    return f"<div>{shown}<p>{'<br>'.join(map(_cell, [*named[:_MOST_ROWS], *rest, *notes]))}</p></div>"


def _cell(value: Any) -> str:
    if isinstance(value, _Formula):
        return f"$\\displaystyle {escape(value)}$"
    return f"{value:.6g}" if isinstance(value, float) else _TEXT.format(escape(str(value)))


def _arrow(event: Event) -> _Formula:
    def side(counts: Mapping[str, int]) -> str:
        return " + ".join(("" if n == 1 else f"{n}\\,") + latex(Name(name)) for name, n in counts.items())

    return _Formula(
        " \\to ".join(side(counts) or "\\emptyset" for counts in (event.reactants, event.products))
    )


def _rate(event: Event, rate: Rate) -> str:
    return str(rate) if rate.tree is None else _Formula(latex(parse(event.rate, "The rate")))


def _equations(model: Diffusion) -> list[_Formula]:
    lines, names = [], [latex(Name(name)) for name in model.variables]
    for k, drift in enumerate(model.drift.values()):
        terms = _times(drift, "dt")
        if model.noise is None:
            terms.append(f"dM_{{{names[k]}}}")
        else:
            for j, tree in enumerate(model.noise[k], 1):
                terms += _times(tree, "dW" if len(model.noise[k]) == 1 else f"dW_{{{j}}}")
        lines.append(f"d{names[k]} = {' + '.join(terms) or '0'}")
    for i, row in enumerate(model.covariance if model.noise is None else ()):
        for j, tree in list(enumerate(row))[i:]:
            if i == j or tree != Number(0.0):
                lines.append(f"dM_{{{names[i]}}}\\,dM_{{{names[j]}}} = {''.join(_times(tree, 'dt')) or '0'}")
    return [_Formula(line) for line in lines]


def _times(tree: Expression, differential: str) -> list[str]:
    if tree == Number(0.0):
        return []
    text = latex(tree)
    if text.startswith("-") or getattr(tree, "operation", "") == "+":
        text = f"\\left({text}\\right)"
    return [f"{text}\\,{differential}"]
