"""An order of elimination that keeps the factors sparse: George's nested dissection by level sets."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kolmogorov._util.arrays import Array, Sparse
from kolmogorov.linalg.compiling import kernel

# A part is not split if it has at most so many states, or is a strip of at most this width and 16 levels or more.
_LEAF = 8
_NARROW = 4
# A class whose given order has a band of at most this width keeps that order.
_BAND = 10
# A hub has more neighbours than so many times the average, and so many more.
_HUB_FACTOR = 10
_HUB_EXCESS = 40
# The kernel returns to Python, for Ctrl-C, after so many states.
_VISITS_PER_CALL = 2_000_000


def graph_of(sources: Array, targets: Array, size: int) -> Sparse:
    """Return the graph with these edges, as CSR [from, to] without repeats."""
    return sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(size, size))


def classes_of(sources: Array, targets: Array, size: int) -> Array:
    """Return the communicating class of each state, numbered so that no transition leads to a lower one."""
    count, labels = csgraph.connected_components(graph_of(sources, targets, size), connection="strong")
    # SciPy numbers the classes as its search closes them, the last first, but does not promise to.
    assert (labels[sources] >= labels[targets]).all(), "SciPy's classes are not in topological order"
    return np.asarray(count - 1 - labels, np.int32)


def dissect(graph: Sparse, classes: Array) -> Array:
    """Return the states class by class, each class in a good order. `graph` is symmetric, within classes."""
    size = len(classes)
    degrees = np.diff(graph.indptr)
    # A state that most others lead to, as after a catastrophe, would put them all in one level.
    hubs = degrees > _HUB_FACTOR * graph.nnz / size + _HUB_EXCESS
    order = np.argsort(2 * classes.astype(np.int64) + hubs, kind="stable").astype(np.int32)
    counts = np.bincount(classes)
    starts = np.cumsum(counts) - counts
    if counts.max() <= _BAND:
        return order
    places = np.empty(size, np.int32)
    places[order] = np.arange(size, dtype=np.int32)
    linked = np.flatnonzero(degrees)
    first = np.minimum.reduceat(np.where(hubs, size, places)[graph.indices], graph.indptr[linked])
    envelope = np.bincount(classes[linked], np.maximum(places[linked] - first, 0), len(counts))
    wide = np.flatnonzero(envelope > _BAND * counts + np.bincount(classes, degrees))
    if not wide.size:
        return order
    parts = np.empty((size + 1, 2), np.int64)
    parts[: wide.size, 0] = starts[wide]
    parts[: wide.size, 1] = (starts + np.bincount(classes[~hubs], minlength=len(counts)))[wide]
    waiting = int(wide.size)
    levels = np.zeros(size, np.int32)
    starts = graph.indptr.astype(np.int64)
    neighbours = graph.indices.astype(np.int32, copy=False)
    queue = np.empty(size, np.int32)
    widths = np.empty(size + 2, np.int32)
    while waiting:
        waiting = _split(starts, neighbours, order, parts, waiting, levels, queue, widths)
    return order


@kernel
def _spread(starts: Array, neighbours: Array, root: int, levels: Array, queue: Array, head: int) -> int:
    """Search breadth first among the states of level -1, appending them to the queue. Return its new end."""
    queue[head] = root
    levels[root] = 0
    end = head + 1
    while head < end:
        state = queue[head]
        head += 1
        for entry in range(starts[state], starts[state + 1]):
            other = neighbours[entry]
            if levels[other] < 0:
                levels[other] = levels[state] + 1
                queue[end] = other
                end += 1
    return end


@kernel
def _split(
    starts: Array,
    neighbours: Array,
    order: Array,
    parts: Array,
    waiting: int,
    levels: Array,
    queue: Array,
    widths: Array,
) -> int:
    """Split some of the waiting parts of `order` into two halves and a separator. Return how many now wait."""
    visits = 0
    while waiting and visits < _VISITS_PER_CALL:
        waiting -= 1
        low = parts[waiting, 0]
        high = parts[waiting, 1]
        if high - low <= _LEAF:
            continue
        visits += high - low
        for k in range(low, high):
            levels[order[k]] = -1
        # Each connected piece becomes a part of its own.
        end = low
        before = waiting
        for k in range(low, high):
            if levels[order[k]] < 0:
                parts[waiting, 0] = end
                end = _spread(starts, neighbours, order[k], levels, queue, end)
                parts[waiting, 1] = end
                waiting += 1
        if waiting == before + 1:
            # There was only one. Search it again from its far end, and cut it at a level.
            waiting = before
            for k in range(low, high):
                levels[order[k]] = -1
            _spread(starts, neighbours, queue[high - 1], levels, queue, low)
            cut = _best_level(levels, queue, low, high, widths)
            if cut:
                end = low
                for side in (-1, 1, 0):
                    parts[waiting, 0] = end
                    for k in range(low, high):
                        if np.sign(levels[order[k]] - cut) == side:
                            queue[end] = order[k]
                            end += 1
                    parts[waiting, 1] = end
                    waiting += abs(side)
        for k in range(low, high):
            order[k] = queue[k]
    return waiting


@kernel
def _best_level(levels: Array, queue: Array, low: int, high: int, widths: Array) -> int:
    """The level that is smallest for the halves it parts; 0 if the order of the search is good as it is."""
    depth = levels[queue[high - 1]] + 1
    if high - low <= _NARROW * depth and depth > 4 * _NARROW:
        return 0
    for level in range(depth):
        widths[level] = 0
    for k in range(low, high):
        widths[levels[queue[k]]] += 1
    cut = 0
    best = np.inf
    below = 1.0
    for level in range(1, depth - 1):
        cost = widths[level] / (below * (high - low - below - widths[level]))
        if cost < best:
            cut = level
            best = cost
        below += widths[level]
    return cut
