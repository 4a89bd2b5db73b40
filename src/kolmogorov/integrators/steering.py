"""The rate and the length of a leg of uniformization.

A leg of m jumps takes about m + 8√m steps, so long legs are cheap. But its rate must cover the fastest state
that will hold mass, and headroom costs steps too. Both are weighed by how fast that state's rate has grown.
"""

import math

_HEADROOMS = (0.015, 0.03, 0.06, 0.12, 0.2, 0.35, 0.6, 1.0, 2.0, 4.0)
_OVERSHOOT = 8.5
_SET_UP = 150


class Steering:
    """Follows `top`, the largest rate in the window, over the steps of all legs."""

    def __init__(self) -> None:
        self._history: list[tuple[float, float]] = []
        self.growth = math.inf

    def observe(self, time: float, top: float, memory: float) -> None:
        """Note the top rate at a time, and estimate its relative growth over the last `memory` of time."""
        history = self._history
        while history and history[-1][0] >= time:
            history.pop()
        while len(history) > 1 and history[1][0] <= time - memory:
            history.pop(0)
        if history and top > 0:
            self.growth = max(0.0, (1 - history[0][1] / top) / (time - history[0][0]))
        history.append((time, max(top, 1e-300)))

    def overtaken(self, first: float, limit: float, span: float) -> None:
        """Note that the top rate went from `first` past the `limit` too soon."""
        self.growth = 3 * max(limit / first - 1, 0.05) / span

    def limit(self, top: float, left: float) -> float:
        """Return the largest rate that a new leg should allow for."""
        return top * (2.0 if self.growth == math.inf else self._best(top, left)[1])

    def should_end(self, top: float, limit: float, step: int, left: float) -> bool:
        """Tell whether to end the leg now: it would hit its limit otherwise, or a slower leg would be cheaper."""
        if self.growth == math.inf:
            return False
        lasts = max(limit / top - 1, 0.0) / self.growth if self.growth else math.inf
        if lasts * limit < min(_warning(step), left * limit + _OVERSHOOT * math.sqrt(step + 20)):
            return True
        saving = (limit - self._best(top, left)[0]) * min(left, lasts, 3 * (step + 500) / limit)
        return saving > _OVERSHOOT * math.sqrt(step) + 2 * _SET_UP

    def _best(self, top: float, left: float) -> tuple[float, float]:
        """The fewest steps for a unit of time that a new leg could take, and its limit over `top`."""

        def cost(headroom: float) -> float:
            rate = top * (1 + headroom)
            # Growth mostly slows down, and a leg that meets its limit early only ends early.
            steps = min(rate * headroom / (0.5 * self.growth), 1e7) if self.growth else 1e7
            # A leg needs warning to end, so only some of the steps up to the limit are of use.
            useful = min(max(steps - _warning(steps) / 1.5 - 100, steps * 1e-3, 1e-9), max(rate * left, 1e-9))
            return rate * (useful + _OVERSHOOT * math.sqrt(useful) + _SET_UP) / useful

        headroom = min(_HEADROOMS, key=cost)
        return cost(headroom), 1 + headroom


def _warning(step: float) -> float:
    """The steps that it takes to end a leg, and to notice that it must end."""
    return 2 * _OVERSHOOT * math.sqrt(step) + 0.1 * step + 150
