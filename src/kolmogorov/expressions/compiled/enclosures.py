"""Code for the least and the largest value of an expression while `t` crosses a window.

Thinning needs these bounds after every event, so the rules of `intervals` are written onto a tape, to be compiled.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, partialmethod

from kolmogorov.expressions.compiled.tape import Tape
from kolmogorov.expressions.intervals import propagate_bounds
from kolmogorov.expressions.tree import Expression


def enclosure(tape: Tape, tree: Expression, window: tuple[int, int]) -> tuple[int, int]:
    """Return the steps that give the bounds of a resolved expression, for `t` between those of `window`."""
    times = _Taped(tape, window[0]), _Taped(tape, window[1])
    low, high = propagate_bounds(
        partial(_record, tape), tree, {"t": times}, lambda constant: _Taped(tape, tape.value(constant))
    )
    return low.step, high.step


def _record(tape: Tape, operation: str, *values: _Taped | float) -> _Taped:
    steps = [value.step if isinstance(value, _Taped) else tape.apply("literal", value) for value in values]
    return _Taped(tape, tape.apply(operation, *steps))


@dataclass(frozen=True)
class _Taped:
    """A value on a tape. Python's operators on it add steps to that tape."""

    tape: Tape
    step: int

    def _apply(self, operation: str, *others: _Taped | float) -> _Taped:
        return _record(self.tape, operation, self, *others)

    __add__ = partialmethod(_apply, "+")
    __mul__ = partialmethod(_apply, "*")
    __truediv__ = partialmethod(_apply, "/")
    __lt__ = partialmethod(_apply, "<")
    __le__ = partialmethod(_apply, "<=")
    __gt__ = partialmethod(_apply, ">")
    __ge__ = partialmethod(_apply, ">=")
    __and__ = partialmethod(_apply, "and")
    __or__ = partialmethod(_apply, "or")

    def __neg__(self) -> _Taped:
        return self._apply("neg")

    def __sub__(self, other: _Taped | float) -> _Taped:
        return self._apply("+", -other)

    def __rsub__(self, other: float) -> _Taped:
        return (-self)._apply("+", other)
