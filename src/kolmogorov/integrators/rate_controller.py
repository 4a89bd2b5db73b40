"""The rate and the length of an interval of uniformization.

An interval of m jumps takes about m + 8√m power steps, so long intervals are cheap. But its rate must cover the
fastest state that will hold mass, and headroom costs steps too. The two are weighed by how fast the *top rate*,
the largest exit rate among the states that hold mass, has been growing. Only speed depends on these choices.
"""

import math

TINY_RATE = 1e-300

# The headrooms to choose from, as shares of the top rate, and the one for when its growth is not yet known.
_HEADROOMS = (0.015, 0.03, 0.06, 0.12, 0.2, 0.35, 0.6, 1.0, 2.0, 4.0)
_FIRST_HEADROOM = 1.0
# In power steps: a Poisson sum runs on for this many standard deviations, and an interval costs so many to set up.
_TAIL_WIDTH = 8.5
_SET_UP = 150
# Reviews are about this share of the steps apart.
_REVIEW_GAP = 0.1
_MOST_STEPS = 1e7
# Growth mostly slows down, and an interval that meets its limit early only ends early. So it is counted by half.
_GROWTH_TRUSTED = 0.5
# When the limit came as a surprise, the growth is taken to be this many times what was seen, from this headroom on.
_SURPRISE = 3
_LEAST_SURPRISE = 0.05
# A saving is only counted this many times as far ahead as the interval has come, with a start of so many steps.
_FORESIGHT = 3
_FORESIGHT_STEPS = 500


class RateController:
    """Follows the top rate over all intervals. `growth` is its relative growth in a unit of time."""

    def __init__(self) -> None:
        self._history: list[tuple[float, float]] = []
        self.growth = math.inf

    def observe(self, time: float, top_rate: float, memory: float) -> None:
        """Note the top rate at a time, and estimate its growth over the last `memory` of time."""
        history = self._history
        while history and history[-1][0] >= time:
            history.pop()
        while len(history) > 1 and history[1][0] <= time - memory:
            history.pop(0)
        if history and top_rate > 0:
            then, rate_then = history[0]
            self.growth = max(0.0, (1 - rate_then / top_rate) / (time - then))
        history.append((time, max(top_rate, TINY_RATE)))

    def overtaken(self, top_rate: float, limit: float, span: float) -> None:
        """Note that the top rate went from `top_rate` past the `limit` within `span`, without warning."""
        self.growth = _SURPRISE * max(limit / top_rate - 1, _LEAST_SURPRISE) / span

    def limit(self, top_rate: float, time_left: float) -> float:
        """Return the largest exit rate that a new interval should allow for."""
        if self.growth == math.inf:
            return top_rate * (1 + _FIRST_HEADROOM)
        headroom = min(_HEADROOMS, key=lambda headroom: self._pace(top_rate, headroom, time_left))
        return top_rate * (1 + headroom)

    def should_end(self, top_rate: float, limit: float, step: int, time_left: float) -> bool:
        """Tell whether to end an interval now: it would meet its limit, or a slower one would be cheaper."""
        if self.growth == math.inf:
            return False
        time_to_limit = max(limit / top_rate - 1, 0.0) / self.growth if self.growth else math.inf
        steps_to_finish = time_left * limit + _TAIL_WIDTH * math.sqrt(step + 20)
        if time_to_limit * limit < min(_steps_to_end(step), steps_to_finish):
            return True
        best_pace = min(self._pace(top_rate, headroom, time_left) for headroom in _HEADROOMS)
        horizon = min(time_left, time_to_limit, _FORESIGHT * (step + _FORESIGHT_STEPS) / limit)
        return (limit - best_pace) * horizon > _TAIL_WIDTH * math.sqrt(step) + 2 * _SET_UP

    def _pace(self, top_rate: float, headroom: float, time_left: float) -> float:
        """The power steps for a unit of time that a new interval would take."""
        rate = top_rate * (1 + headroom)
        steps = _MOST_STEPS
        if self.growth:
            steps = min(rate * headroom / (_GROWTH_TRUSTED * self.growth), steps)
        # An interval needs time to end, so only some of the steps to its limit advance the clock. The floor keeps
        # hopeless headrooms in their order.
        jumps = max(steps - 2 / 3 * _steps_to_end(steps) - 100, steps / 1000)
        jumps = max(min(jumps, rate * time_left), 1e-9)
        return rate * (jumps + _TAIL_WIDTH * math.sqrt(jumps) + _SET_UP) / jumps


def _steps_to_end(step: float) -> float:
    """The power steps that it takes to notice that an interval must end, and to end it."""
    return 2 * _TAIL_WIDTH * math.sqrt(step) + _REVIEW_GAP * step + _SET_UP
