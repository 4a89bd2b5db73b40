"""When a chain's rules change."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.expressions import Expression
from kolmogorov.expressions.timing import breaks
from kolmogorov.model.chain import Chain
from kolmogorov.model.events import Rate

_SCAN = 2**17
_NODES = 13


def reset_trees(chain: Chain) -> list[Expression]:
    """Return the conditions and the new values of a chain's resets."""
    rules = chain.reset_rules
    return [*rules.conditions, *(tree for new in rules.assignments for tree in new.values())]


def chain_breaks(chain: Chain, states: Array, t0: float, t1: float) -> Array:
    """Return sorted times in (t0, t1] that leave no jump or pulse of the rates in `states` unseen."""
    trees = [rate.tree for rate in chain.rates if rate.tree is not None]
    found = [breaks(trees, chain.scope.values(states), t0, t1)]
    for rate in chain.rates:
        if rate.tree is None and "t" in rate.names and t1 > t0:
            found += [
                np.array([x for x in {*_constants(rate.function), *chain.parameters.values()} if t0 < x < t1])
            ]
            found += [_scanned(chain, rate, state, t0, t1) for state in _typical(chain, rate, states)]
    return np.unique(np.concatenate(found))


def _constants(function: Any) -> Iterator[float]:
    """The numbers that a function can see. A pulse too narrow for the scan is likely to lie at one of them."""
    code = getattr(function, "__code__", None)
    if code is None:
        return
    seen = [*code.co_consts, *(function.__defaults__ or ()), *map(function.__globals__.get, code.co_names)]
    for value in (*seen, *(cell.cell_contents for cell in function.__closure__ or ())):
        items = value if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) else [value]
        yield from (
            float(item) for item in items[:1000] if isinstance(item, Real) and abs(float(item)) < np.inf
        )


def _typical(chain: Chain, rate: Rate, states: Array) -> Array:
    count = 1 if rate.names.isdisjoint(chain.variables) else 4
    return np.asarray(states[np.unique(np.linspace(0, len(states) - 1, count).astype(int))])


def _scanned(chain: Chain, rate: Rate, state: Array, t0: float, t1: float) -> Array:
    """A Python function cannot be read, so sample it densely and cut until polynomials fit the samples."""
    times = np.linspace(t0, t1, _SCAN + 1)
    samples = np.nan_to_num(rate(chain.scope.values(state, times), len(times)), posinf=0.0, neginf=0.0)
    noise = 1e-9 * np.abs(samples).max()
    cuts, starts, width = [np.empty(0)], np.array([0]), _SCAN
    while starts.size and width >= 64:
        grid = np.linspace(-1, 1, width + 1)
        nodes = np.rint(width * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2).astype(int)
        pieces = samples[starts[:, None] + np.arange(width + 1)]
        basis = np.polynomial.chebyshev.chebvander(grid, _NODES - 1)
        fitted = basis @ np.linalg.solve(basis[nodes], pieces[:, nodes].T)
        rough = np.abs(fitted.T - pieces).max(axis=1) > noise
        starts, width = starts[rough], width // 2
        cuts.append(times[starts + width])
        if width < 64:
            # What is left is a jump or a pulse of a few samples: cut where the samples bend most.
            bends = np.abs(np.diff(pieces[rough], 2, axis=1))
            rows, places = np.nonzero(bends > 0.2 * bends.max(axis=1, keepdims=True))
            cuts += [times[starts[rows] + places + 1], times[starts], times[starts + 2 * width]]
        starts = np.r_[starts, starts + width]
    found = np.concatenate(cuts)
    return np.asarray(found[found > t0])
