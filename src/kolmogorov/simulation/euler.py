"""The Euler–Maruyama method, of strong order ½ and weak order 1.

Within a step the coefficients stand still, so the path is a Brownian bridge. Its least distance from a wall
is drawn exactly, which keeps the weak order at walls and for times of passage (Gobet; Lépingle).

Where the variance falls linearly to 0 at a reflecting wall, mirroring would feed in far more mass than the drift
does. Next to such a wall the distance is drawn as that of a square-root process, from its noncentral chi-square.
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
# A step from farther than so many of its standard deviations hardly ever meets the wall.
_NEAR = 5.0
# A run that the drift pushes off a wall is kept this far from it, so that the slope of its variance still shows.
_LEAST_DEPTH, _LEAST_RELATIVE_DEPTH = 1e-200, 1e-15
# Levels whose turns differ by rounding alone are one level, written twice.
_SAME_TURN = 1 + 1e-12


class Walls(NamedTuple):
    """The region is `normals @ x >= offsets`. `axes` holds the one variable that a wall bounds, or -1.

    A step fills in `variances`, n·Σn for each wall, `pushes`, Σn, and `drifts`, n·f. `released` is not 0 where
    the drift belies a wall's rule of absorbing. `depths` holds the distances before the step.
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


class Field(NamedTuple):
    """The workspace `w` of one thread, with views of its parts: the state, its move and the Wiener steps."""

    w: Array
    x: Array
    move: Array
    noise: Array
    code: Array
    varying: bool


@kernel
def diffuse(
    f: Field, track: Track, random: np.random.Generator, dt: float, walls: Walls, levels: Levels
) -> int:
    """Simulate a block of runs, and return how that ended."""
    for run in range(len(track.states)):
        status, t = _run(f, track, random, dt, walls, levels, run)
        if status > FINISHED:
            return status
        end(track, status, t, f.x)
    return FINISHED


@helper
def _run(
    f: Field, track: Track, random: np.random.Generator, dt: float, walls: Walls, levels: Levels, run: int
) -> tuple[int, float]:
    begin(track, run, f.x)
    for j in range(len(walls.rules)):
        walls.stuck[j] = walls.rules[j] == ABSORBING and _depth(walls, j, f.x) <= 0
    for j in range(len(levels.turns)):
        levels.turns[j] = np.inf
    t = arrival = f.w[NOW] = anchor = output = 0.0
    status, steps, since = max(_watch(f, levels), note(track, t, f.x)), 0, 0
    while status == GOING and t < track.horizon and (f.varying or not _at_rest(walls, len(f.x))):
        if t >= output:
            output, anchor, since = min(pass_to(track, np.nextafter(t, np.inf), f.x), track.horizon), t, 0
        since += 1
        stop = output if anchor + (since + 1e-6) * dt > output else anchor + since * dt
        f.w[SPAN] = stop - t
        status = _step(f, random, walls, levels, stop)
        if status != GOING:
            break
        t, arrival = stop, (t + stop) / 2
        steps += 1
        status = max(_watch(f, levels), note(track, t, f.x), limit(track, steps))
    return status, arrival


@helper
def _step(f: Field, random: np.random.Generator, walls: Walls, levels: Levels, stop: float) -> int:
    x, span = f.x, f.w[SPAN]
    for k in range(len(f.noise)):
        f.noise[k] = np.sqrt(span) * random.standard_normal()
    invoke(f.code[MOVE], f.w)
    for j in range(len(walls.rules)):
        walls.depths[j] = _depth(walls, j, x)
        if walls.stuck[j] and walls.released[j] != 0:
            return FAULT
        if walls.stuck[j] and walls.axes[j] >= 0:
            f.move[walls.axes[j]] = 0.0
    for i in range(len(x)):
        if not abs(x[i] + f.move[i]) < np.inf or f.w[SOUND] == 0:
            return FAULT
    for i in range(len(x)):
        x[i] += f.move[i]
    f.w[NOW] = stop
    if len(walls.rules) + len(levels.turns) == 0:
        return GOING
    for j in range(len(walls.rules)):
        if walls.rules[j] == SQUARE_ROOT and 0 < walls.depths[j] < _NEAR * np.sqrt(walls.variances[j] * span):
            _redraw_depth(walls, j, x, span, random)
    # One draw serves all, so that a level which lies on a wall is touched just when that wall is.
    reach = span * random.standard_exponential() / 2
    if len(levels.turns):
        invoke(f.code[GAPS], f.w)
    for j in range(len(levels.turns)):
        before, after, excursion = levels.before[j], levels.after[j], levels.variances[j] * reach
        levels.turns[j] = np.inf
        if before * after < excursion:
            # The distance to the level, over how far the step ranges across it. Nearer levels come first.
            levels.turns[j] = abs(before) / (abs(after - before) + np.sqrt(excursion))
    return _confine(walls, x, reach)


@helper
def _redraw_depth(walls: Walls, j: int, x: Array, span: float, random: np.random.Generator) -> None:
    """Replace the step across wall j by that of dh = b dt + √(c h) dW, a Poisson mixture of gamma distributions."""
    before, carried, axis = walls.depths[j], walls.drifts[j] * span, walls.axes[j]
    slope = walls.variances[j] / before
    scale = slope * span / 2
    shape = max(carried, 0.0) / scale + poisson(random, max(before + min(carried, 0.0), 0.0) / scale)
    after = 0.0
    if shape > 0:
        after = max(
            scale * random.standard_gamma(shape), _LEAST_DEPTH, _LEAST_RELATIVE_DEPTH * abs(walls.offsets[j])
        )
    # The other variables follow by their correlation, which is not extrapolated from less than one step's depth.
    change = (after - _depth(walls, j, x)) / (slope * max(before, scale))
    for i in range(len(x)):
        x[i] += change * walls.pushes[j, i]
    x[axis] = (walls.offsets[j] + after) / walls.normals[j, axis] + 0.0


@helper
def _confine(walls: Walls, x: Array, reach: float) -> int:
    """Apply the rules of the walls to the end of a step."""
    for j in range(len(walls.rules)):
        before, after, variance = walls.depths[j], _depth(walls, j, x), walls.variances[j]
        touched = after <= 0 or before * after < variance * reach
        if walls.rules[j] == ABSORBING and touched:
            walls.stuck[j] = True
        elif walls.rules[j] == REFLECTING and touched and variance > 0:
            lowest = (before + after - np.sqrt((after - before) ** 2 + 4 * variance * reach)) / 2
            for i in range(len(x)):
                x[i] -= lowest * walls.pushes[j, i] / variance
    for _ in range(_MOST_MIRRORINGS):
        inside = True
        for j in range(len(walls.rules)):
            depth = _depth(walls, j, x)
            if depth < 0 or (walls.stuck[j] and depth > 0):
                inside &= _put_back(walls, j, x, depth)
        if inside:
            return GOING
    return LONG_STEP


@helper
def _put_back(walls: Walls, j: int, x: Array, depth: float) -> bool:
    """Move a point onto wall j or mirror it there. True if that moved it by rounding alone."""
    walls.stuck[j] |= walls.rules[j] == ABSORBING
    size, length, axis = abs(walls.offsets[j]), 0.0, walls.axes[j]
    for i in range(len(x)):
        length += walls.normals[j, i] ** 2
        size += abs(walls.normals[j, i] * x[i])
    if walls.rules[j] == PERIODIC:
        x[axis] = (walls.offsets[j] + depth % walls.periods[j]) / walls.normals[j, axis]
    elif axis >= 0:
        x[axis] = (walls.offsets[j] - (0.0 if walls.stuck[j] else depth)) / walls.normals[j, axis] + 0.0
    else:
        for i in range(len(x)):
            x[i] -= (1 if walls.stuck[j] else 2) * depth * walls.normals[j, i] / length
    return abs(depth) <= 1e-15 * size  # type: ignore[no-any-return]


@helper
def _depth(walls: Walls, j: int, x: Array) -> float:
    if walls.axes[j] >= 0:
        return walls.normals[j, walls.axes[j]] * x[walls.axes[j]] - walls.offsets[j]  # type: ignore[no-any-return]
    depth: float = -walls.offsets[j]
    for i in range(len(x)):
        depth += walls.normals[j, i] * x[i]
    return depth


@helper
def _at_rest(walls: Walls, dimension: int) -> bool:
    stuck = 0
    for j in range(len(walls.stuck)):
        stuck += walls.stuck[j]
    return stuck >= dimension


@helper
def _watch(f: Field, levels: Levels) -> int:
    if len(levels.verdicts) == 0:
        return GOING
    invoke(f.code[WATCH], f.w)
    at_the_end = verdict(levels.verdicts[0], levels.verdicts[1])
    if at_the_end == OVERLAP:
        return OVERLAP
    on_the_way = _replay(f, levels)
    return at_the_end if on_the_way == GOING else on_the_way


@helper
def _replay(f: Field, levels: Levels) -> int:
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
        invoke(f.code[WATCH], f.w)
        if levels.verdicts[2] != 0:
            return ARRIVED
        if levels.verdicts[3] != 0:
            return FINISHED
