"""Solving with the factors, class by class: a sweep down, a sweep up, then on to the classes downstream."""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel
from kolmogorov.linalg.elimination.extended import ZERO, add, tidy

# Tails that fade through the subnormal numbers would slow every operation on them a hundredfold.
_NEGLIGIBLE = 1e-305
_index = np.uint64


class Paths(NamedTuple):
    """Where the entries of the factors lead. Moves between classes are listed by source."""

    class_starts: Array
    entry_starts: Array
    index_starts: Array
    members: Array
    onward_starts: Array
    onward_targets: Array


@kernel
def solve_plain(
    paths: Paths, order: Array, layout: tuple[int, ...], store: Array, b: Array, out: Array
) -> None:
    """Put M^-1 b in `out`. `layout` says where the onward rates, pivots, chances and rates are stored."""
    class_starts, entry_starts, index_starts, members, onward_starts, onward_targets = paths
    onward, pivots, chances, rates = layout
    x = np.empty(len(b))
    for k in range(len(b)):
        x[k] = b[_index(order[k])]
    for c in range(len(class_starts) - 1):
        for k in range(class_starts[c], class_starts[c + 1]):
            at = _index(k)
            value, shift = x[at], index_starts[at] - entry_starts[at]
            if abs(value) >= _NEGLIGIBLE:
                for e in range(entry_starts[at], entry_starts[_index(k + 1)]):
                    x[_index(members[_index(e + shift)])] += store[_index(chances + e)] * value
        for k in range(class_starts[c + 1] - 1, class_starts[c] - 1, -1):
            at = _index(k)
            value, shift = x[at], index_starts[at] - entry_starts[at]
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
    x: Array, xp: Array, k: int, store: Array, powers: Array, at: int, ends: Array, low: int, size: int
) -> None:
    value, power = x[k], xp[k]
    for e in range(size if value != 0 else 0):
        i, j = _index(ends[_index(low + e)]), _index(at + e)
        x[i], xp[i] = add(x[i], xp[i], store[j] * value, powers[j] + power)


@kernel
def _pull(
    x: Array, xp: Array, k: int, store: Array, powers: Array, at: int, ends: Array, low: int, size: int
) -> None:
    # Terms of one power are summed as floats, which keeps the slow wide sum out of the loop's critical path.
    run, power = 0.0, ZERO
    for e in range(size + 1):
        term, term_power = 0.0, -ZERO
        if e < size:
            i, j = _index(ends[_index(low + e)]), _index(at + e)
            term, term_power = store[j] * x[i], powers[j] + xp[i]
        if term_power != power:
            run, power = tidy(run, power)
            x[k], xp[k] = add(x[k], xp[k], run, power)
            run, power = 0.0, term_power
        run += term


@kernel
def solve_wide(
    paths: Paths,
    layout: tuple[int, ...],
    store: Array,
    powers: Array,
    x: Array,
    xp: Array,
    mode: int,
) -> None:
    """Overwrite x with M^-1 x (mode 0), M^-T x (mode 1), or M^-T x within each class alone (mode 2)."""
    class_starts, entry_starts, index_starts, members, onward_starts, onward_targets = paths
    onward, pivots, chances, rates = layout
    down, up = (rates, chances) if mode else (chances, rates)
    count = len(class_starts) - 1
    for step in range(count):
        c = count - 1 - step if mode else step
        for k in range(class_starts[c], class_starts[c + 1]):
            low, entry = onward_starts[k], entry_starts[k]
            if mode == 1:
                _pull(x, xp, k, store, powers, onward + low, onward_targets, low, onward_starts[k + 1] - low)
            if mode:
                x[k], xp[k] = tidy(x[k] / store[pivots + k], xp[k] - powers[pivots + k])
            _push(
                x, xp, k, store, powers, down + entry, members, index_starts[k], entry_starts[k + 1] - entry
            )
        for k in range(class_starts[c + 1] - 1, class_starts[c] - 1, -1):
            low, entry = onward_starts[k], entry_starts[k]
            _pull(x, xp, k, store, powers, up + entry, members, index_starts[k], entry_starts[k + 1] - entry)
            if not mode:
                x[k], xp[k] = tidy(x[k] / store[pivots + k], xp[k] - powers[pivots + k])
                _push(x, xp, k, store, powers, onward + low, onward_targets, low, onward_starts[k + 1] - low)
