"""The Euler–Maruyama method, X ← X + f h + G ΔW, of strong order ½ and weak order 1.

Within a step the coefficients stand still, so the path is a Brownian bridge. Its least distance from a
boundary is drawn exactly, which keeps the weak order at boundaries and for times of passage (Gobet; Lépingle).

Where the variance falls linearly to 0 at a reflecting boundary, mirroring would feed in far more mass than the
drift does. There the distance is drawn as that of a square-root process, from its noncentral chi-square.
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions.compiled.native import helper, invoke, poisson
from kolmogorov.linalg.compiling import kernel
from kolmogorov.simulation.track import (
    ARRIVED,
    FAULT,
    FINISHED,
    GOING,
    LONG_STEP,
    OVERLAP,
    Track,
    begin,
    end,
    limit,
    note,
    pass_to,
    verdict,
)

# The first slots of the workspace. SOUND is 0 where the covariance is not positive semi-definite.
NOW, SPAN, SOUND = range(3)
HEAD = 3
# The functions in `code`.
MOVE, GAPS, WATCH = range(3)
ABSORBING, REFLECTING, UNREACHABLE, PERIODIC, SQUARE_ROOT = range(5)

_MOST_MIRRORINGS = 100
# A step from farther than so many of its standard deviations hardly ever meets the boundary.
_NEAR = 5.0
# A run that the drift pushes off a boundary is kept this far from it, so that its variance still shows a slope.
_LEAST_DEPTH = 1e-200
_ROUNDING = 1e-15
# A step is stretched by up to this share to reach an output time, rather than leave a sliver.
_STRETCH = 1e-6
# Levels whose turns differ by rounding alone are one level, written twice.
_SAME_TURN = 1 + 1e-12


class Boundaries(NamedTuple):
    """The region is `normals @ x >= offsets`. `axes` holds the one variable that a boundary bounds, or -1.

    A step fills in `variances`, n·Σn for each boundary, `pushes`, Σn, and `drifts`, n·f. `released` is not 0 where
    the drift belies a boundary's rule of absorbing. `depths` holds the distances before the step.
    """

    normals: Array
    offsets: Array
    rules: Array
    axes: Array
    periods: Array
    variances: Array
    pushes: Array
    drifts: Array
    released: Array
    depths: Array
    stuck: Array


class Levels(NamedTuple):
    """The comparisons in the conditions of a passage, each a level that a bridge may touch.

    Each has its gap `before` and `after` a step, the `variances` of that gap, and its `truths` as the step is
    replayed. `turns` orders the levels that the step touched, and is inf for the others. `verdicts` holds
    `until` and `unless` at the end of the step, and then with `truths`.
    """

    before: Array
    after: Array
    variances: Array
    truths: Array
    turns: Array
    verdicts: Array


class Workspace(NamedTuple):
    """The workspace `w` of one thread, with views of its parts: the state, its move and the Wiener steps."""

    w: Array
    x: Array
    move: Array
    noise: Array
    code: Array
    varying: bool


@kernel
def diffuse(
    work: Workspace,
    track: Track,
    random: np.random.Generator,
    dt: float,
    boundaries: Boundaries,
    levels: Levels,
) -> int:
    """Simulate a block of runs, and return how that ended."""
    for run in range(len(track.states)):
        status, t = _run(work, track, random, dt, boundaries, levels, run)
        if status > FINISHED:
            return status
        end(track, status, t, work.x)
    return FINISHED


@helper
def _run(
    work: Workspace,
    track: Track,
    random: np.random.Generator,
    dt: float,
    boundaries: Boundaries,
    levels: Levels,
    run: int,
) -> tuple[int, float]:
    begin(track, run, work.x)
    for j in range(len(boundaries.rules)):
        boundaries.stuck[j] = boundaries.rules[j] == ABSORBING and _depth(boundaries, j, work.x) <= 0
    for j in range(len(levels.turns)):
        levels.turns[j] = np.inf
    t = 0.0
    work.w[NOW] = t
    arrival = 0.0
    steps = 0
    # Times are counted in whole steps from the last output, so that their rounding does not add up.
    last_output = 0.0
    next_output = 0.0
    steps_since = 0
    status = max(_watch(work, levels), note(track, t, work.x))
    while status == GOING and t < track.horizon and (work.varying or not _at_rest(boundaries, len(work.x))):
        if t >= next_output:
            next_output = min(pass_to(track, np.nextafter(t, np.inf), work.x), track.horizon)
            last_output = t
            steps_since = 0
        steps_since += 1
        stop = last_output + steps_since * dt
        if last_output + (steps_since + _STRETCH) * dt > next_output:
            stop = next_output
        work.w[SPAN] = stop - t
        status = _step(work, random, boundaries, levels, stop)
        if status != GOING:
            break
        arrival = (t + stop) / 2
        t = stop
        steps += 1
        status = max(_watch(work, levels), note(track, t, work.x), limit(track, steps))
    return status, arrival


@helper
def _step(
    work: Workspace, random: np.random.Generator, boundaries: Boundaries, levels: Levels, stop: float
) -> int:
    x = work.x
    span = work.w[SPAN]
    for k in range(len(work.noise)):
        work.noise[k] = np.sqrt(span) * random.standard_normal()
    invoke(work.code[MOVE], work.w)
    for j in range(len(boundaries.rules)):
        boundaries.depths[j] = _depth(boundaries, j, x)
        if boundaries.stuck[j] and boundaries.released[j] != 0:
            return FAULT
        if boundaries.stuck[j] and boundaries.axes[j] >= 0:
            work.move[boundaries.axes[j]] = 0.0
    for i in range(len(x)):
        if not abs(x[i] + work.move[i]) < np.inf or work.w[SOUND] == 0:
            return FAULT
    for i in range(len(x)):
        x[i] += work.move[i]
    work.w[NOW] = stop
    if len(boundaries.rules) + len(levels.turns) == 0:
        return GOING
    for j in range(len(boundaries.rules)):
        if boundaries.rules[j] != SQUARE_ROOT:
            continue
        if 0 < boundaries.depths[j] < _NEAR * np.sqrt(boundaries.variances[j] * span):
            _redraw_depth(boundaries, j, x, span, random)
    # One draw serves all, so that a level which lies on a boundary is touched just when that boundary is.
    reach = span * random.standard_exponential() / 2
    if len(levels.turns):
        invoke(work.code[GAPS], work.w)
    for j in range(len(levels.turns)):
        before = levels.before[j]
        after = levels.after[j]
        excursion = levels.variances[j] * reach
        levels.turns[j] = np.inf
        if before * after < excursion:
            # The distance to the level, over how far the step ranges across it. Nearer levels come first.
            levels.turns[j] = abs(before) / (abs(after - before) + np.sqrt(excursion))
    return _confine(boundaries, x, reach)


@helper
def _redraw_depth(boundaries: Boundaries, j: int, x: Array, span: float, random: np.random.Generator) -> None:
    """Replace the step across boundary j by that of dh = b dt + √(c h) dW, a Poisson mixture of gammas."""
    before = boundaries.depths[j]
    carried = boundaries.drifts[j] * span
    axis = boundaries.axes[j]
    slope = boundaries.variances[j] / before
    scale = slope * span / 2
    shape = max(carried, 0.0) / scale + poisson(random, max(before + min(carried, 0.0), 0.0) / scale)
    after = 0.0
    if shape > 0:
        after = max(
            scale * random.standard_gamma(shape), _LEAST_DEPTH, _ROUNDING * abs(boundaries.offsets[j])
        )
    # The other variables follow by their correlation, which is not extrapolated from less than one step's depth.
    change = (after - _depth(boundaries, j, x)) / (slope * max(before, scale))
    for i in range(len(x)):
        x[i] += change * boundaries.pushes[j, i]
    x[axis] = (boundaries.offsets[j] + after) / boundaries.normals[j, axis] + 0.0


@helper
def _confine(boundaries: Boundaries, x: Array, reach: float) -> int:
    """Apply the rules of the boundaries to the end of a step."""
    for j in range(len(boundaries.rules)):
        before = boundaries.depths[j]
        after = _depth(boundaries, j, x)
        variance = boundaries.variances[j]
        touched = after <= 0 or before * after < variance * reach
        if boundaries.rules[j] == ABSORBING and touched:
            boundaries.stuck[j] = True
        elif boundaries.rules[j] == REFLECTING and touched and variance > 0:
            lowest = (before + after - np.sqrt((after - before) ** 2 + 4 * variance * reach)) / 2
            for i in range(len(x)):
                x[i] -= lowest * boundaries.pushes[j, i] / variance
    for _ in range(_MOST_MIRRORINGS):
        inside = True
        for j in range(len(boundaries.rules)):
            depth = _depth(boundaries, j, x)
            if depth < 0 or (boundaries.stuck[j] and depth > 0):
                inside &= _put_back(boundaries, j, x, depth)
        if inside:
            return GOING
    return LONG_STEP


@helper
def _put_back(boundaries: Boundaries, j: int, x: Array, depth: float) -> bool:
    """Move a point onto boundary j or mirror it there. True if that moved it by rounding alone."""
    boundaries.stuck[j] |= boundaries.rules[j] == ABSORBING
    size = abs(boundaries.offsets[j])
    length = 0.0
    axis = boundaries.axes[j]
    for i in range(len(x)):
        length += boundaries.normals[j, i] ** 2
        size += abs(boundaries.normals[j, i] * x[i])
    if boundaries.rules[j] == PERIODIC:
        x[axis] = (boundaries.offsets[j] + depth % boundaries.periods[j]) / boundaries.normals[j, axis]
    elif axis >= 0:
        new_depth = 0.0 if boundaries.stuck[j] else -depth
        # Adding 0 turns -0 into 0.
        x[axis] = (boundaries.offsets[j] + new_depth) / boundaries.normals[j, axis] + 0.0
    else:
        for i in range(len(x)):
            x[i] -= (1 if boundaries.stuck[j] else 2) * depth * boundaries.normals[j, i] / length
    return abs(depth) <= _ROUNDING * size  # type: ignore[no-any-return]


@helper
def _depth(boundaries: Boundaries, j: int, x: Array) -> float:
    if boundaries.axes[j] >= 0:
        axis = boundaries.axes[j]
        return float(boundaries.normals[j, axis] * x[axis] - boundaries.offsets[j])
    depth: float = -boundaries.offsets[j]
    for i in range(len(x)):
        depth += boundaries.normals[j, i] * x[i]
    return depth


@helper
def _at_rest(boundaries: Boundaries, dimension: int) -> bool:
    stuck = 0
    for j in range(len(boundaries.stuck)):
        stuck += boundaries.stuck[j]
    return stuck >= dimension


@helper
def _watch(work: Workspace, levels: Levels) -> int:
    if len(levels.verdicts) == 0:
        return GOING
    invoke(work.code[WATCH], work.w)
    at_the_end = verdict(levels.verdicts[0], levels.verdicts[1])
    if at_the_end == OVERLAP:
        return OVERLAP
    on_the_way = _replay(work, levels)
    return at_the_end if on_the_way == GOING else on_the_way


@helper
def _replay(work: Workspace, levels: Levels) -> int:
    """Cross the levels that a step touched one by one, so that it meets a band however narrow."""
    while True:
        turn = np.inf
        for j in range(len(levels.turns)):
            if levels.turns[j] < turn:
                turn = levels.turns[j]
        if turn == np.inf:
            return GOING
        for j in range(len(levels.turns)):
            if levels.turns[j] <= turn * _SAME_TURN:
                levels.truths[j] = 1 - levels.truths[j]
                levels.turns[j] = np.inf
        invoke(work.code[WATCH], work.w)
        if levels.verdicts[2] != 0:
            return ARRIVED
        if levels.verdicts[3] != 0:
            return FINISHED
