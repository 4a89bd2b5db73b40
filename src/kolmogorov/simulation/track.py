"""What kernels record of their runs, and how a run can end."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.compiled.native import helper

# The first three end a run; the others end the simulation.
GOING, ARRIVED, FINISHED, HALTED, TOO_LONG, OVERFLOW, FAULT, LONG_STEP, OVERLAP, LOG_FULL = range(10)
# The entries of `Track.cursor`.
RUN, OUTPUT, ROW = range(3)


class Track(NamedTuple):
    """The record of a block of runs.

    Attributes
    ----------
    times, samples
        The sorted output times, and the states there: runs × times × d.
    states
        runs × d: each run's start, and afterwards its last state.
    arrivals
        When each run met `until`; inf if it did not.
    log, ends
        For whole paths: rows of time and state, and the number of rows after each run.
    cursor
        The run, its next output time, and the next row of `log`.
    halt
        One byte that another thread sets to stop the kernel.
    """

    times: Array
    samples: Array
    states: Array
    arrivals: Array
    log: Array
    ends: Array
    cursor: Array
    halt: Array
    horizon: float
    max_steps: int


@helper
def begin(track: Track, run: int, x: Array) -> None:
    """Put a run at its start."""
    track.cursor[RUN] = run
    track.cursor[OUTPUT] = 0
    for i in range(len(x)):
        x[i] = track.states[run, i]


@helper
def pass_to(track: Track, t: float, x: Array) -> float:
    """Record the state at the output times before `t`, and return the next output time."""
    run = track.cursor[RUN]
    k = track.cursor[OUTPUT]
    while k < len(track.times) and track.times[k] < t:
        for i in range(len(x)):
            track.samples[run, k, i] = x[i]
        k += 1
    track.cursor[OUTPUT] = k
    return track.times[k] if k < len(track.times) else np.inf


@helper
def note(track: Track, t: float, x: Array) -> int:
    """Add a point to the path, if paths are kept."""
    row = track.cursor[ROW]
    if len(track.log) == 0:
        return GOING
    # One row stays free for the end of the run.
    if row + 1 >= len(track.log):
        return LOG_FULL
    _write(track, t, x)
    return GOING


@helper
def _write(track: Track, t: float, x: Array) -> None:
    row = track.cursor[ROW]
    track.log[row, 0] = t
    for i in range(len(x)):
        track.log[row, i + 1] = x[i]
    track.cursor[ROW] = row + 1


@helper
def end(track: Track, status: int, t: float, x: Array) -> None:
    """Close a run that arrived at `t`, or that stays where it is up to the horizon."""
    run = track.cursor[RUN]
    pass_to(track, np.inf, x)
    for i in range(len(x)):
        track.states[run, i] = x[i]
    if status == ARRIVED:
        track.arrivals[run] = t
    if len(track.log) and track.log[track.cursor[ROW] - 1, 0] < track.horizon:
        _write(track, track.horizon, x)
    track.ends[run] = track.cursor[ROW]


@helper
def limit(track: Track, steps: int) -> int:
    """Tell whether a run that has taken so many steps may go on."""
    return HALTED if track.halt[0] else TOO_LONG if steps > track.max_steps else GOING


@helper
def verdict(until: float, unless: float) -> int:
    """Tell what the two conditions of a passage mean for a run."""
    if until != 0:
        return OVERLAP if unless != 0 else ARRIVED
    return FINISHED if unless != 0 else GOING
