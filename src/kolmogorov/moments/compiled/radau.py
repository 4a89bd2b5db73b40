"""The Radau IIA method of five stages and order 9 (Hairer and Wanner, Solving ODEs II, section IV.8).

The increments Z of a step of length h solve A⁻¹Z/h = F(t + ch, y + Z), by a simplified Newton iteration. In the
eigenvectors of A⁻¹ that is three linear systems of the size of y. The step is controlled by the error of the
collocation polynomial, not that of its end, so the path can be read anywhere within a step.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.expressions.compiled.native import helper, invoke
from kolmogorov.linalg.compiling import lean_kernel

STAGES = 5
SYSTEMS = (STAGES + 1) // 2
NODES = np.append((legendre.legroots([0] * (STAGES - 1) + [-1, 1])[:-1] + 1) / 2, 1.0)

# The entries of `Memory.clock`. All but the origin count from the origin.
CLOCK_ENTRIES = 8
ORIGIN, LATEST, NOW, END, PAUSE, STEP, LAST_STEP, LONGEST = range(CLOCK_ENTRIES)

_MOST_ITERATIONS = 8
# What Newton's method leaves comes back some times larger in the error estimate.
_NEWTON_TOLERANCE = 0.01
_SAFETY = 0.8
_MOST_GROWTH = 5.0
_MOST_SHRINKAGE = 0.1
# A step that could grow by less than this stays as it is, so that its factors serve again.
_WORTH_GROWING = 1.2


def _tableau() -> tuple[Array, Array, Array, Array, Array]:
    """A⁻¹; one eigenvalue of each conjugate pair; the maps to and from their eigenvectors; h·u'(0) from Z."""
    knots = np.append(0.0, NODES)
    gaps = knots[:, None] - knots + np.eye(STAGES + 1)
    products = gaps.prod(axis=1)
    slopes = products[:, None] / (products * gaps)
    np.fill_diagonal(slopes, 0.0)
    np.fill_diagonal(slopes, -slopes.sum(axis=1))
    values, vectors = np.linalg.eig(slopes[1:, 1:])
    kept = values.imag >= 0
    back = vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1)
    return slopes[1:, 1:].copy(), values[kept], np.linalg.inv(vectors)[kept], back.copy(), slopes[0, 1:]


def _error_constant() -> float:
    """The largest error of interpolation within a step, for a unit error of h·u'(0)."""
    shape = polynomial.polyfromroots(np.append(0.0, NODES))
    return float(np.abs(polynomial.polyval(np.linspace(0, 1, 200), shape)).max() / abs(shape[1]))


_INVERSE, _EIGENVALUES, _TO_EIGEN, _FROM_EIGEN, _START_SLOPE = _tableau()
_ERROR_CONSTANT = _error_constant()


class Memory(NamedTuple):
    """All that the solver keeps between calls, for n unknowns."""

    clock: Array
    y: Array
    slope: Array  # dy/dt at the end of the last step
    accepted: Array  # STAGES × n: the increments of the last step
    trial: Array  # STAGES × n
    residual: Array  # STAGES × n
    factors: Array  # SYSTEMS × n × n, complex: LU, with reciprocals on the diagonal
    pivots: Array  # SYSTEMS × n
    sides: Array  # SYSTEMS × n, complex
    units: Array  # what the factors were scaled with
    atol: Array
    peaks: Array
    lows: Array  # the solver pauses where an unknown is below this,
    highs: Array  # or where its size is above this
    signals_before: Array
    gaps_before: Array
    step_log: Array  # the length of each step of the last call
    jacobian_log: Array  # steps × d × d: the Jacobian of the mean after each


class Tapes(NamedTuple):
    """The addresses of a model's three functions, their workspace, and the parts of it that they use."""

    slope_at: int
    jacobian_at: int
    watch_at: int
    workspace: Array
    point: Array  # the input: y, then t
    slope: Array
    jacobian: Array  # n × n
    sizes: Array
    signals: Array  # the solver pauses where one changes, or is nan
    gaps: Array  # and where one may have reached zero


@lean_kernel
def advance(memory: Memory, tapes: Tapes, rtol: float, most: int) -> int:
    """Take up to `most` steps, until one needs a closer look. Return their number: 0 if it cannot go on."""
    clock = memory.clock
    _watch(memory, tapes, -1, 0.0)
    factored = 0.0
    steps = 0
    while steps < most:
        now = clock[NOW]
        reached = min(now + min(clock[STEP], clock[LONGEST]), clock[END])
        h = reached - now
        if (h <= 64 * EPS * now and reached < clock[END]) or not h > 1e-300:
            break
        stale = abs(h - factored) <= 0.01 * h
        if not stale:
            _factor(memory, tapes, rtol, h)
            factored = h
        iterations = _solve_stages(memory, tapes, rtol, h)
        if iterations > _MOST_ITERATIONS:
            clock[STEP] = h if stale else h / 3
            factored = 0.0
            continue
        error = _error(memory, rtol, h)
        growth = min(_MOST_GROWTH, max(_MOST_SHRINKAGE, _SAFETY * (error + 1e-30) ** (-1 / (STAGES + 1))))
        clock[STEP] = h if 0.95 <= growth <= _WORTH_GROWING else h * growth
        if iterations > 3:
            factored = 0.0
        if error <= 1:
            pause = _accept(memory, tapes, reached)
            _log(memory, tapes, steps)
            steps += 1
            if pause or reached >= min(clock[PAUSE], clock[END]):
                break
    return steps


@helper
def _basis(stage: int, share: float) -> float:
    """The weight of a stage's increment in the path at a share of the step."""
    weight = share / NODES[stage]
    for other in range(STAGES):
        if other != stage:
            weight *= (share - NODES[other]) / (NODES[stage] - NODES[other])
    return float(weight)


@helper
def _place(memory: Memory, tapes: Tapes, stage: int, h: float) -> None:
    """Give the tapes the point of a stage; for a negative one, the current point."""
    size = len(memory.y)
    clock = memory.clock
    for j in range(size):
        tapes.point[j] = memory.y[j] + (memory.trial[stage, j] if stage >= 0 else 0.0)
    tapes.point[size] = min(clock[ORIGIN] + (clock[NOW] + NODES[stage] * h), clock[LATEST])


@helper
def _watch(memory: Memory, tapes: Tapes, stage: int, h: float) -> bool:
    """Tell whether a signal has changed by a stage. At the current point, note the signals and the gaps."""
    _place(memory, tapes, stage, h)
    invoke(tapes.watch_at, tapes.workspace)
    changed = False
    for k in range(len(tapes.signals)):
        changed |= tapes.signals[k] != memory.signals_before[k]
        memory.signals_before[k] = tapes.signals[k]
    if stage < 0:
        for k in range(len(tapes.gaps)):
            memory.gaps_before[k] = tapes.gaps[k]
    return changed


@helper
def _accept(memory: Memory, tapes: Tapes, reached: float) -> bool:
    """Move to the end of the trial step. Tell whether it needs a closer look."""
    h = reached - memory.clock[NOW]
    pause = False
    if len(tapes.gaps):
        pause = _watch(memory, tapes, 0, h)
        for k in range(len(tapes.gaps)):
            pace = abs(tapes.gaps[k] - memory.gaps_before[k]) / NODES[0]
            pause |= abs(memory.gaps_before[k]) < 3 * pace
    for j in range(len(memory.y)):
        memory.y[j] += memory.trial[STAGES - 1, j]
        memory.slope[j] = 0.0
        for i in range(STAGES):
            memory.accepted[i, j] = memory.trial[i, j]
            memory.slope[j] += _INVERSE[STAGES - 1, i] * memory.trial[i, j] / h
    memory.clock[NOW] = reached
    memory.clock[LAST_STEP] = h
    pause |= _watch(memory, tapes, -1, 0.0)
    for j in range(len(memory.y)):
        memory.peaks[j] = max(memory.peaks[j], tapes.sizes[j])
        pause |= memory.y[j] < memory.lows[j] or tapes.sizes[j] > memory.highs[j]
    return pause


@helper
def _log(memory: Memory, tapes: Tapes, step: int) -> None:
    invoke(tapes.jacobian_at, tapes.workspace)
    memory.step_log[step] = memory.clock[LAST_STEP]
    for i in range(memory.jacobian_log.shape[1]):
        for j in range(memory.jacobian_log.shape[2]):
            memory.jacobian_log[step, i, j] = tapes.jacobian[i, j]


@helper
def _error(memory: Memory, rtol: float, h: float) -> float:
    """The error as a share of the tolerance, from the kink between this step's polynomial and the last's."""
    worst = 0.0
    for j in range(len(memory.y)):
        kink = -h * memory.slope[j]
        for i in range(STAGES):
            kink += _START_SLOPE[i] * memory.trial[i, j]
        size = max(abs(memory.y[j]), abs(memory.y[j] + memory.trial[STAGES - 1, j]))
        share = _ERROR_CONSTANT * abs(kink) / (memory.atol[j] + rtol * size)
        worst = max(worst, share) if np.isfinite(share) else np.inf
    return worst


@helper
def _factor(memory: Memory, tapes: Tapes, rtol: float, h: float) -> None:
    """Factor λ/h - J for each eigenvalue λ, in units of the tolerance so that the model's units do not matter."""
    size = len(memory.y)
    units = memory.units
    _place(memory, tapes, -1, 0.0)
    invoke(tapes.jacobian_at, tapes.workspace)
    for j in range(size):
        units[j] = memory.atol[j] + rtol * abs(memory.y[j])
    for system in range(SYSTEMS):
        matrix = memory.factors[system]
        for i in range(size):
            for j in range(size):
                entry = -h * tapes.jacobian[i, j] * units[j] / units[i]
                # Elimination must leak no rounding into an unknown that rests at 0, where it might grow.
                resting = memory.y[j] == 0 and memory.slope[j] == 0 and i != j
                matrix[i, j] = entry if np.isfinite(entry) and not resting else 0.0
            matrix[i, i] += _EIGENVALUES[system]
        for k in range(size):
            best = k
            largest = 0.0
            for i in range(k, size):
                magnitude = abs(matrix[i, k].real) + abs(matrix[i, k].imag)
                if magnitude > largest:
                    best = i
                    largest = magnitude
            memory.pivots[system, k] = best
            for j in range(size):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
            matrix[k, k] = 1 / matrix[k, k] if largest > 0 else np.nan
            for i in range(k + 1, size):
                if matrix[i, k] != 0:
                    multiplier = matrix[i, k] * matrix[k, k]
                    matrix[i, k] = multiplier
                    for j in range(k + 1, size):
                        matrix[i, j] -= multiplier * matrix[k, j]


@helper
def _substitute(matrix: Array, pivots: Array, side: Array) -> None:
    """Solve with LU factors, in place."""
    size = len(side)
    for i in range(size):
        value = side[pivots[i]]
        side[pivots[i]] = side[i]
        for j in range(i):
            value -= matrix[i, j] * side[j]
        side[i] = value
    for i in range(size - 1, -1, -1):
        value = side[i]
        for j in range(i + 1, size):
            value -= matrix[i, j] * side[j]
        side[i] = value * matrix[i, i]


@helper
def _predict(memory: Memory, h: float) -> None:
    """Start the increments on the last step's polynomial, or at zero."""
    last = memory.clock[LAST_STEP]
    for i in range(STAGES):
        for j in range(len(memory.y)):
            memory.trial[i, j] = -memory.accepted[STAGES - 1, j]
        for k in range(STAGES if last > 0 else 0):
            weight = _basis(k, 1 + NODES[i] * h / last)
            for j in range(len(memory.y)):
                memory.trial[i, j] += weight * memory.accepted[k, j]


@helper
def _solve_stages(memory: Memory, tapes: Tapes, rtol: float, h: float) -> int:
    """Find the trial increments. Return the number of iterations: more than the most if they do not converge."""
    size = len(memory.y)
    earlier = np.inf
    _predict(memory, h)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        for i in range(STAGES):
            _place(memory, tapes, i, h)
            invoke(tapes.slope_at, tapes.workspace)
            for j in range(size):
                residual = h * tapes.slope[j]
                for k in range(STAGES):
                    residual -= _INVERSE[i, k] * memory.trial[k, j]
                memory.residual[i, j] = residual / memory.units[j]
        change = _correct(memory, rtol)
        # One small correction proves little: a Jacobian that is far too large gives one too.
        if iteration > 1 and change <= _NEWTON_TOLERANCE and (change <= earlier / 2 or change <= EPS / rtol):
            return iteration
        if not change < np.inf or (iteration > 2 and change >= earlier):
            # Rounding in the slope stops the iteration short.
            return iteration if change <= 10 * _NEWTON_TOLERANCE else _MOST_ITERATIONS + 1
        earlier = change
    return _MOST_ITERATIONS + 1


@helper
def _correct(memory: Memory, rtol: float) -> float:
    """Take one step of Newton's method. Return its size as a share of the tolerance."""
    size = len(memory.y)
    worst = 0.0
    for system in range(SYSTEMS):
        for j in range(size):
            side = 0j
            for i in range(STAGES):
                side += _TO_EIGEN[system, i] * memory.residual[i, j]
            memory.sides[system, j] = side
        _substitute(memory.factors[system], memory.pivots[system], memory.sides[system])
    for j in range(size):
        reach = max(abs(memory.y[j]), abs(memory.y[j] + memory.trial[STAGES - 1, j]))
        for i in range(STAGES):
            change = 0.0
            for system in range(SYSTEMS):
                change += (_FROM_EIGEN[i, system] * memory.sides[system, j]).real * memory.units[j]
            memory.trial[i, j] += change
            share = abs(change) / (memory.atol[j] + rtol * reach)
            worst = max(worst, share) if np.isfinite(share) else np.inf
    return worst
