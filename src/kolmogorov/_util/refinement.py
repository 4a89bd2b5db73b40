"""The loop that refines a box, a mesh or a step size until the answer stops changing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar


class Estimated(Protocol):
    """An answer with an a posteriori estimate of its error."""

    @property
    def error(self) -> float:
        """The number that must be within the tolerance; infinite while there is nothing to compare with."""


Level = TypeVar("Level")
Answer = TypeVar("Answer", bound=Estimated)


def refine(
    level: Level,
    *,
    solve: Callable[[Level, Answer | None], Answer],
    refined: Callable[[Level, Answer, Sequence[float]], Level | None],
    give_up: Callable[[Level, Answer], Answer],
    tol: float,
    most_levels: int | None = None,
) -> Answer:
    """Solve at finer and finer levels, and return the first answer whose error is within `tol`.

    Only the last two answers are held, since each may be large. An error of NaN is never accepted.

    Parameters
    ----------
    level
        The coarsest level: a box of states, a mesh, or a tolerance for time steps.
    solve
        `solve(level, previous)` answers at a level, and estimates the error by comparison with the answer at the
        level before (None at first) or with a second answer of its own.
    refined
        `refined(level, answer, errors)` returns the next level, or None if no further one is of use. `errors` has
        the error at each level so far, which shows whether they still fall.
    give_up
        `give_up(level, answer)` gets the last level that was solved, once there is no next one. It raises with the
        caller's diagnosis, or returns an answer that says what is known.
    most_levels
        How many levels are solved at most.
    """
    answer = solve(level, None)
    errors = [answer.error]
    while not answer.error <= tol:
        if len(errors) == most_levels:
            return give_up(level, answer)
        finer = refined(level, answer, errors)
        if finer is None:
            return give_up(level, answer)
        level = finer
        answer = solve(level, answer)
        errors.append(answer.error)
    return answer
