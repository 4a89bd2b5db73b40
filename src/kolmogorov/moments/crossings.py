"""Where within a step the path meets a switch in the state, or the middle of a narrow feature of a rate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from kolmogorov._util.arrays import Array

Along = Callable[[float], Array]
"""Some values as a function of the time within a step."""

# The share of a step over which the pace of a gap is measured.
_PROBE = 0.01
# Enough to reach adjacent floats, unless the time is all but 0.
_HALVINGS = 100


def first_change(
    marks: Along, gaps: Along, before: Array, span: tuple[float, float]
) -> tuple[float, float] | None:
    """Return two adjacent times between which the marks first differ from `before`; None if they never do.

    A mark changes where its gap passes zero. A gap can do so and turn back within one step.
    """
    low, end = span
    changed = (time for time in (*_turns(gaps, span), end) if (marks(time) != before).any())
    high = next(changed, None)
    if high is None:
        return None
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if not low < middle < high:
            break
        if (marks(middle) == before).all():
            low = middle
        else:
            high = middle
    return low, high


def _turns(gaps: Along, span: tuple[float, float]) -> list[float]:
    """The sorted times at which gaps come nearest to zero, for those that head there fast enough and turn."""
    start, end = span
    length = end - start
    first = gaps(start)
    pace = (gaps(start + _PROBE * length) - first) / _PROBE
    near = (first * pace < 0) & (np.abs(first) < 2 * np.abs(pace))
    if not near.any():
        return []
    times = []
    for k in np.flatnonzero(near & (first * gaps(end) > 0)):
        nearest = optimize.minimize_scalar(
            lambda share, k=k: gaps(start + share * length)[k] / first[k],
            bounds=(0, 1),
            method="bounded",
            options={"xatol": 1e-7},
        )
        times.append(start + nearest.x * length)
    return sorted(times)
