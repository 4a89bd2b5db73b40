"""Whether threads pay just now. No result depends on their number, so a clock may choose it."""

_TURNS_BETWEEN_TRIALS = 24


class Pacer:
    """Tells whether the next turn of a long job should be shared.

    Threads that meet at every step are far slower than one when the cores are busy with other work. So the
    slower way gets a short trial now and then, and takes over if it has become the faster.
    """

    def __init__(self) -> None:
        self._sharing, self._turns, self._pace = True, _TURNS_BETWEEN_TRIALS - 2, 0.0

    @property
    def on_trial(self) -> bool:
        """Whether the next turn is a trial, and should be short."""
        return self._turns >= _TURNS_BETWEEN_TRIALS

    @property
    def shares(self) -> bool:
        """Whether the next turn is shared."""
        return self._sharing != self.on_trial

    def record(self, pace: float) -> None:
        """Note the seconds that the turn took for a unit of work."""
        if not self.on_trial:
            # A sudden slowing brings the trial forward.
            self._turns += _TURNS_BETWEEN_TRIALS // 2 if 0 < 2 * self._pace < pace else 1
            self._pace = (self._pace + pace) / 2 if self._pace else pace
        elif pace < self._pace:
            # One trial may mislead, so a change is soon put to the test itself.
            self._sharing, self._turns, self._pace = not self._sharing, _TURNS_BETWEEN_TRIALS - 4, pace
        else:
            self._turns = 0
