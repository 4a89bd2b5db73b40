"""The expression language: parse, evaluate, differentiate. A user's text is never run as code."""

from kolmogorov.expressions.evaluation import evaluate
from kolmogorov.expressions.parser import RESERVED, is_name, parse
from kolmogorov.expressions.tree import Call, Expression, Name, Number, call, substitute, walk

__all__ = [
    "RESERVED",
    "Call",
    "Expression",
    "Name",
    "Number",
    "call",
    "evaluate",
    "is_name",
    "parse",
    "substitute",
    "walk",
]
