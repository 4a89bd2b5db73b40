"""Whether threads pay just now. No result depends on their number, so a clock may choose it."""

import math

_TURNS_BETWEEN_TRIALS = 60


class Pacer:
    """Tells whether the next turn of a long job should be shared.

    Threads that meet at every step are far slower than one when the cores are busy with other work. So the
    slower way gets a short trial now and then, and takes over if it has become the faster.
    """

    def __init__(self) -> None:
        self._sharing, self._left = True, 3
        self._recent: list[float] = []
        self._rival = math.inf

    @property
    def on_trial(self) -> bool:
        """Whether the next turn is a trial, and should be short."""
        return self._left <= 0

    @property
    def shares(self) -> bool:
        """Whether the next turn is shared."""
        return self._sharing != self.on_trial

    def record(self, pace: float) -> None:
        """Note the seconds that the turn took for a unit of work."""
        if not self.on_trial:
            # One slow turn is no news, but three that are slower than the last trial was call for another.
            self._recent = [*self._recent[-2:], pace]
            self._left = 0 if len(self._recent) == 3 and min(self._recent) > self._rival else self._left - 1
        elif pace < min(self._recent):
            # One trial may mislead, so a change is soon put to the test itself.
            self._sharing, self._left, self._rival, self._recent = not self._sharing, 4, min(self._recent), []
        else:
            self._left, self._rival = _TURNS_BETWEEN_TRIALS // (1 if self._sharing else 3), pace
