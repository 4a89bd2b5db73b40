"""Whether threads pay just now. No result depends on their number, so a clock may choose it.

A *turn* is one call of the kernel of uniformization, which lasts about a tenth of a second.
"""

import math

# The turns before the next trial of the other way: at the start, after a change, and after a trial that lost.
_FIRST_TURNS = 3
_TURNS_AFTER_CHANGE = 4
_TURNS_WITH_THREADS = 60
# Sooner without threads, as the work that kept the cores busy may have ended.
_TURNS_WITHOUT_THREADS = 20
# One slow turn is no news. So many in a row that are slower than the last trial call for another at once.
_RECENT_TURNS = 3


class ThreadTuner:
    """Tells whether the next turn of a long job should be shared among threads.

    Threads that meet at every step are far slower than one when the cores are busy with other work. So the
    slower way gets a short trial now and then, and takes over if it has become the faster.
    """

    def __init__(self) -> None:
        self._sharing = True
        self._turns_to_trial = _FIRST_TURNS
        self._recent_paces: list[float] = []
        self._other_pace = math.inf

    @property
    def on_trial(self) -> bool:
        """Whether the next turn is a trial, and should be short."""
        return self._turns_to_trial <= 0

    @property
    def shares(self) -> bool:
        """Whether the next turn is shared."""
        return self._sharing != self.on_trial

    def record(self, pace: float) -> None:
        """Note the seconds that the turn took for a unit of work."""
        if not self.on_trial:
            self._recent_paces = [*self._recent_paces, pace][-_RECENT_TURNS:]
            self._turns_to_trial -= 1
            if len(self._recent_paces) == _RECENT_TURNS and min(self._recent_paces) > self._other_pace:
                self._turns_to_trial = 0
        elif pace < min(self._recent_paces):
            # One trial may mislead, so a change is soon put to the test itself.
            self._sharing = not self._sharing
            self._turns_to_trial = _TURNS_AFTER_CHANGE
            self._other_pace = min(self._recent_paces)
            self._recent_paces = []
        else:
            self._turns_to_trial = _TURNS_WITH_THREADS if self._sharing else _TURNS_WITHOUT_THREADS
            self._other_pace = pace
