"""Searches of all the states out to the largest counts, by interval bounds on rectangular cells of them.

A cell is dropped only where the bounds rule it out, so a search that runs out of cells is a proof.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError
from kolmogorov.expressions import Expression, call
from kolmogorov.expressions.intervals import enclose_over
from kolmogorov.models.chain import Chain
from kolmogorov.models.events import Event
from kolmogorov.models.scope import Scope
from kolmogorov.models.tracing import traced

LARGEST = 2.0**52
"""The count that stands for infinity. Floats hold it and its neighbours exactly."""

_PIECES = 8
_CELLS_PER_ROUND = 128
_MOST_ROUNDS = 100
# A state that saves less than a tenth of the box is not worth the search.
_LEAST_LOG_SAVING = 0.1
# What stands for an infinite rate, so that sums of rates stay finite.
_HUGE_RATE = 1e250
# Past this the drift is too near 0 over a whole line or plane for smaller cells to tell more.
_MOST_RESTING_CELLS = 2048


class Cells(NamedTuple):
    """m rectangles of states, each from its row of `low` to that of `high`, both m × d and inclusive."""

    low: Array
    high: Array

    def take(self, rows: Array | slice) -> Cells:
        return Cells(self.low[rows], self.high[rows])

    def joined(self, other: Cells) -> Cells:
        return Cells(np.vstack([self.low, other.low]), np.vstack([self.high, other.high]))

    def enclose(self, scope: Scope, tree: Expression) -> tuple[Array, Array]:
        """Return bounds on an expression over each cell."""
        ranges = {name: (self.low[:, k], self.high[:, k]) for k, name in enumerate(scope.variables)}
        return enclose_over(tree, scope.parameters, ranges)

    def may_meet(self, scope: Scope, condition: Expression) -> Array:
        """Return in which cells the bounds do not rule the condition out."""
        least, most = self.enclose(scope, condition)
        return np.asarray((least != 0) | (most != 0))

    def beyond(self, bounds: Array) -> Cells:
        """Return the parts of one cell that lie outside the box from 0 to `bounds`, a slab for each variable."""
        d = len(bounds)
        low = np.where(np.eye(d, dtype=bool), np.maximum(self.low, bounds + 1), self.low)
        high = np.where(np.tri(d, k=-1, dtype=bool), np.minimum(self.high, bounds), self.high)
        return Cells(low, high).take(np.asarray((low <= high).all(axis=1)))

    def split(self, axes: Array) -> Cells:
        """Cut each cell into pieces of equal ratio, across the one of the masked `axes` with the largest ratio."""
        spans = np.log1p((self.high - self.low + 1) / (self.low + 1))
        rows = np.arange(len(spans))
        axis = np.where(axes & (self.high > self.low), spans, 0).argmax(axis=1)
        first = self.low[rows, axis, None]
        shares = np.linspace(0, 1, _PIECES + 1)
        cuts = first + np.floor((first + 1) * np.expm1(spans[rows, axis, None] * shares))
        cuts[:, -1] = self.high[rows, axis] + 1
        low, high = (np.repeat(corner, _PIECES, axis=0) for corner in self)
        places = np.arange(len(low)), np.repeat(axis, _PIECES)
        low[places] = cuts[:, :-1].ravel()
        high[places] = cuts[:, 1:].ravel() - 1
        return Cells(low, high).take(low[places] <= high[places])


class Finding(NamedTuple):
    """A `state` that meets a condition, or None. Then there is none if the search is `complete`."""

    state: Array | None
    complete: bool

    @property
    def ruled_out(self) -> bool:
        return self.state is None and self.complete


def nearest(scope: Scope, condition: Expression, cells: Cells) -> Finding:
    """Search the cells for a state that meets the condition, those with the fewest states below them first."""
    axes = np.isin(scope.variables, list(condition.names))
    best = None
    best_cost = np.inf
    for _ in range(_MOST_ROUNDS):
        costs = np.log1p(cells.low).sum(axis=1)
        order = np.argsort(costs, kind="stable")
        order = order[costs[order] < best_cost - _LEAST_LOG_SAVING]
        if not order.size:
            return Finding(best, True)
        batch = cells.take(order[:_CELLS_PER_ROUND])
        waiting = cells.take(order[_CELLS_PER_ROUND:])
        met = scope.evaluate(condition, batch.low) != 0
        if met.any():
            best = batch.low[met.argmax()]
            best_cost = np.log1p(best).sum()
        pieces = batch.take(~met & (batch.high > batch.low)[:, axes].any(axis=1)).split(axes)
        cells = waiting.joined(pieces.take(pieces.may_meet(scope, condition)))
    return Finding(best, False)


def has_formulas(chain: Chain) -> bool:
    """Whether no rate is a Python function, which has no interval bounds and may not bear huge counts."""
    return all(rate.tree is not None for rate in chain.rates)


def with_formulas(chain: Chain) -> Chain:
    """Return the same events with a formula in place of each Python function that can be read."""
    if has_formulas(chain):
        return chain
    events = dict(chain.events)
    for (name, event), rate in zip(chain.events.items(), chain.rates, strict=True):
        with contextlib.suppress(ModelError):
            events[name] = Event(event.change, traced(rate))
    return Chain(
        events,
        initial=dict.fromkeys(chain.variables, 0),
        parameters=chain.parameters,
        limits=chain.limits,
        definitions=chain.definitions,
        resets=chain.resets,
    )


def firing(chain: Chain, event: int, stopping: Expression | None) -> Expression:
    """Return a condition that holds wherever the event can fire. A Python rate counts as never 0."""
    tree = chain.rates[event].tree
    moving = call("not", 0.0 if stopping is None else stopping)
    return moving if tree is None else call("and", call("!=", tree, 0.0), moving)


def resting_cells(chain: Chain, cells: Cells, stopping: Expression | None = None) -> Cells:
    """Return small cells outside which the mean drift is proved not to vanish. All rates must be formulas.

    Each cell is tested together with the next states up, since the drift may turn between two of them.
    """
    scope = chain.scope
    trees = [rate.tree for rate in chain.rates if rate.tree is not None]
    axes = np.isin(scope.variables, [name for tree in trees for name in tree.names])
    top = cells.high.max(axis=0, initial=0)
    for _ in range(_MOST_ROUNDS):
        if stopping is not None:
            cells = cells.take(cells.may_meet(scope, call("not", stopping)))
        overlapping = Cells(cells.low, np.minimum(cells.high + 1, top))
        bounds = np.array([overlapping.enclose(scope, tree) for tree in trees])
        least = np.nan_to_num(bounds[:, 0].T, nan=0.0, posinf=_HUGE_RATE).clip(0)
        most = np.nan_to_num(bounds[:, 1].T, nan=_HUGE_RATE, posinf=_HUGE_RATE)
        gains = np.maximum(chain.stoichiometry, 0)
        losses = np.maximum(-chain.stoichiometry, 0)
        # A variable that stands at its cap needs no balance.
        balanced = (least @ gains <= most @ losses) | (overlapping.high >= chain.bounds.high)
        balanced &= least @ losses <= most @ gains
        cells = cells.take(balanced.all(axis=1) & (most >= 0).all(axis=1))
        wide = np.asarray((cells.high > cells.low)[:, axes].any(axis=1))
        if not wide.any() or len(wide) > _MOST_RESTING_CELLS:
            break
        cells = cells.take(~wide).joined(cells.take(wide).split(axes))
    return cells
