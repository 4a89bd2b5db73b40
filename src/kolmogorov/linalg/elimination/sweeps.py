"""Solving with the factors, class by class: a sweep down, a sweep up, then on to the classes downstream."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.elimination.extended import ZERO, add, tidy
from kolmogorov.linalg.elimination.structure import Offsets

# What `solve_extended` applies: M⁻¹, its transpose, or that within each class alone.
FORWARD, TRANSPOSED, WITHIN_CLASSES = range(3)

# Tails that fade through the subnormal numbers would slow every operation on them a hundredfold.
_NEGLIGIBLE = 1e-305
# Unsigned indices spare Numba its test for negative ones.
_index = np.uint64


class Paths(NamedTuple):
    """Where the entries of the factors lead. Transitions between classes are listed by source."""

    class_starts: Array
    entry_starts: Array
    index_starts: Array
    members: Array
    onward_starts: Array
    onward_targets: Array


@kernel
def solve_plain(paths: Paths, order: Array, offsets: Offsets, store: Array, b: Array, out: Array) -> None:
    """Put M^-1 b in `out`."""
    class_starts, entry_starts, index_starts, members, onward_starts, onward_targets = paths
    onward, _, pivots, probabilities, rates, _ = offsets
    x = np.empty(len(b))
    for k in range(len(b)):
        x[k] = b[_index(order[k])]
    for c in range(len(class_starts) - 1):
        for k in range(class_starts[c], class_starts[c + 1]):
            at = _index(k)
            value = x[at]
            shift = index_starts[at] - entry_starts[at]
            if abs(value) >= _NEGLIGIBLE:
                for e in range(entry_starts[at], entry_starts[_index(k + 1)]):
                    x[_index(members[_index(e + shift)])] += store[_index(probabilities + e)] * value
        for k in range(class_starts[c + 1] - 1, class_starts[c] - 1, -1):
            at = _index(k)
            value = x[at]
            shift = index_starts[at] - entry_starts[at]
            for e in range(entry_starts[at], entry_starts[_index(k + 1)]):
                value += store[_index(rates + e)] * x[_index(members[_index(e + shift)])]
            value /= store[_index(pivots + k)]
            if abs(value) < _NEGLIGIBLE:
                value = 0.0
            x[at] = out[_index(order[at])] = value
            for e in range(onward_starts[at], onward_starts[_index(k + 1)]):
                x[_index(onward_targets[_index(e)])] += store[_index(onward + e)] * value


@kernel
def _push(
    x: Array, x_powers: Array, k: int, store: Array, powers: Array, at: int, ends: Array, low: int, size: int
) -> None:
    """Add x[k], times the `size` entries of the store from `at`, to the states `ends[low:]`."""
    value = x[k]
    power = x_powers[k]
    if value == 0:
        return
    for e in range(size):
        i = _index(ends[_index(low + e)])
        j = _index(at + e)
        x[i], x_powers[i] = add(x[i], x_powers[i], store[j] * value, powers[j] + power)


@kernel
def _pull(
    x: Array, x_powers: Array, k: int, store: Array, powers: Array, at: int, ends: Array, low: int, size: int
) -> None:
    """Add the states `ends[low:]`, times the `size` entries of the store from `at`, to x[k]."""
    # Terms of one power are summed as floats, which keeps the slow extended sum out of the loop's critical path.
    run = 0.0
    power = ZERO
    for e in range(size + 1):
        # One term more, of a power that no other has, closes the last run.
        term = 0.0
        term_power = -ZERO
        if e < size:
            i = _index(ends[_index(low + e)])
            j = _index(at + e)
            term = store[j] * x[i]
            term_power = powers[j] + x_powers[i]
        if term_power != power:
            run, power = tidy(run, power)
            x[k], x_powers[k] = add(x[k], x_powers[k], run, power)
            run = 0.0
            power = term_power
        run += term


@kernel
def solve_extended(
    paths: Paths,
    offsets: Offsets,
    store: Array,
    powers: Array,
    x: Array,
    x_powers: Array,
    mode: int,
) -> None:
    """Overwrite x with the solution that the `mode` asks for."""
    class_starts, entry_starts, index_starts, members, onward_starts, onward_targets = paths
    onward, _, pivots, probabilities, rates, _ = offsets
    transposed = mode != FORWARD
    down, up = (rates, probabilities) if transposed else (probabilities, rates)
    count = len(class_starts) - 1
    for step in range(count):
        c = count - 1 - step if transposed else step
        for k in range(class_starts[c], class_starts[c + 1]):
            low = onward_starts[k]
            entry = entry_starts[k]
            if mode == TRANSPOSED:
                _pull(
                    x,
                    x_powers,
                    k,
                    store,
                    powers,
                    onward + low,
                    onward_targets,
                    low,
                    onward_starts[k + 1] - low,
                )
            if transposed:
                x[k], x_powers[k] = tidy(x[k] / store[pivots + k], x_powers[k] - powers[pivots + k])
            _push(
                x,
                x_powers,
                k,
                store,
                powers,
                down + entry,
                members,
                index_starts[k],
                entry_starts[k + 1] - entry,
            )
        for k in range(class_starts[c + 1] - 1, class_starts[c] - 1, -1):
            low = onward_starts[k]
            entry = entry_starts[k]
            _pull(
                x,
                x_powers,
                k,
                store,
                powers,
                up + entry,
                members,
                index_starts[k],
                entry_starts[k + 1] - entry,
            )
            if not transposed:
                x[k], x_powers[k] = tidy(x[k] / store[pivots + k], x_powers[k] - powers[pivots + k])
                _push(
                    x,
                    x_powers,
                    k,
                    store,
                    powers,
                    onward + low,
                    onward_targets,
                    low,
                    onward_starts[k + 1] - low,
                )
