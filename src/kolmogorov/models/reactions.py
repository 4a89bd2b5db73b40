"""Reactions as people write them: `2 A + B -> C; rate`, or `A <-> B; forward, backward`."""

import re
from collections import Counter
from typing import NamedTuple

from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions.parser import NAME

FORM = "Write it as 'S + I -> 2 I; rate'."

# "I", "2 I" or "2*I". A count of up to 15 digits is exact as a float.
_TERM = re.compile(rf"(?:(?P<count>[0-9]{{1,15}})\s*(?:[*·×]\s*)?)?(?P<name>{NAME})")
_EMPTY_SIDES = ("", "0", "∅")
_ARROW = re.compile(r"(?P<both><--?>|<==?>|[⇌⇋⇄⇆↔⟷⇔])|(?P<backward><--?|[←⟵])|--?>|==?>|[→⟶⇒]")


class Reaction(NamedTuple):
    """The counts on the two sides of an arrow."""

    left: Counter[str]
    right: Counter[str]
    is_reversible: bool

    @property
    def change(self) -> dict[str, int]:
        """What the reaction adds to each name, from left to right."""
        return {name: self.right[name] - self.left[name] for name in (*self.left, *self.right)}

    @property
    def catalysts(self) -> Counter[str]:
        """What stands on both sides."""
        return self.left & self.right

    def reversed(self) -> "Reaction":
        """Return the reaction from right to left."""
        return Reaction(self.right, self.left, self.is_reversible)


def read_reaction(text: str, where: str) -> Reaction:
    """Return the reaction of a text without a rate. `where` opens a message."""
    arrows = list(_ARROW.finditer(text))
    if len(arrows) != 1:
        raise ModelError(f"{where} needs one '->'. {FORM}")
    arrow = arrows[0]
    if arrow["backward"]:
        raise ModelError(f"{where} points to the left. Swap its sides, and write '->'.")
    left = _read_side(text[: arrow.start()], where)
    right = _read_side(text[arrow.end() :], where)
    return Reaction(left, right, is_reversible=bool(arrow["both"]))


def split_rates(text: str) -> list[str]:
    """Return the parts of a text between the commas that stand outside all brackets."""
    parts = []
    depth = start = 0
    for mark in re.finditer(r"[(),]", text):
        if mark[0] != ",":
            depth += 1 if mark[0] == "(" else -1
        elif depth == 0:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*parts, text[start:].strip()]


def _read_side(text: str, where: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    if text.strip() in _EMPTY_SIDES:
        return counts
    for term in map(str.strip, text.split("+")):
        found = _TERM.fullmatch(term)
        if found is None:
            raise ModelError(f"{where} has {quote(term)} where it needs a count and a name. {FORM}")
        counts[found["name"]] += int(found["count"] or 1)
    return counts
