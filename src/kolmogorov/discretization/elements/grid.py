"""The product of the axes: its generator, and the way from laws to its states and back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.axis import Axis, Couplings
from kolmogorov.discretization.elements.layout import Layout
from kolmogorov.expressions.symbolic import ZERO
from kolmogorov.linalg.generators import Generator, VaryingGenerator
from kolmogorov.quadrature.piecewise import Piecewise, product_points
from kolmogorov.quadrature.polynomials import lobatto


class _Moves(NamedTuple):
    """Moves whose `rates` are a function of the drift and the diffusivity in every state."""

    targets: Array
    sources: Array
    rates: Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Grid:
    """States are numbered with the last axis running fastest.

    `leaks` says what crosses an open end: `"all"` that reaches it, what is `"escaping"` for good, or `"none"`.
    """

    layout: Layout
    axes: tuple[Axis, ...]
    leaks: str = "all"

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def points(self) -> Array:
        """The coordinates of the states, n × d."""
        return product_points([axis.nodes for axis in self.axes])

    def sides(self, chosen: Callable[[Axis, int], bool]) -> Array:
        """Return which states are outermost on the sides that `chosen` picks."""
        mask = np.zeros(self.size, bool)
        for k, axis in enumerate(self.axes):
            for side in (0, 1):
                if chosen(axis, side):
                    mask[self._lines(k)[-side]] = True
        return mask

    def stopped(self, *stops: str) -> Array:
        """Return the states on the sides at which the process ends in one of these ways."""
        return self.sides(lambda axis, side: axis.ends[side] != "open" and axis.bounds[side].stop in stops)

    def lost(self, masses: Array) -> Array:
        """Return the mass beyond each open end, d × 2."""
        lost = np.zeros((len(self.axes), 2))
        for k, side in itertools.product(range(len(self.axes)), (0, 1)):
            if self.axes[k].ends[side] == "open":
                lost[k, side] = np.abs(masses[self._lines(k)[-side]]).sum()
        return lost

    def spread(self, z: Array, weights: Array) -> Array:
        """Return the masses of the states that stand for `weights` at the n × d coordinates `z`."""
        (places, shares), *rest = (axis.shares(x) for axis, x in zip(self.axes, z.T, strict=True))
        shares = shares * weights[:, None]
        if not rest:
            return np.bincount(places.ravel(), shares.ravel(), self.size)
        others, parts = rest[0]
        masses = np.zeros(self.size)
        for place, share in zip(places.T, shares.T, strict=True):
            states = place[:, None] * self.shape[1] + others
            masses += np.bincount(states.ravel(), (share[:, None] * parts).ravel(), self.size)
        return masses

    def measure(self, masses: Array) -> Piecewise:
        """Return the density and the atoms that the masses of the states stand for."""
        first, *rest = self.axes
        series = first.series(masses.reshape(first.size, -1))
        if rest:
            across = rest[0].series(series.reshape(-1, rest[0].size).T)
            series = np.ascontiguousarray(across.reshape(-1, across.shape[-1]).T).reshape(
                *series.shape[:2], *across.shape[:2]
            )
        measure = Piecewise(tuple(axis.cells for axis in self.axes), series if rest else series[..., 0])
        for k, side, end in itertools.product(range(len(self.axes)), (0, 1), (0, 1)):
            if self.axes[k].holds(side) and self.axes[1 - k].ends[end] in ("absorbing", "outflow"):
                own = measure.transposed() if k else measure
                self.axes[k].split_atom(own.coefficients[:, :, -end, 0], side)
        return measure

    def generator(self, t: float = 0.0) -> Generator:
        """Return the generator at one time. Its columns sum to zero."""
        coefficients = self._coefficients(t)
        parts = self._moves([coefficients])
        targets, sources = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        rates = np.concatenate([part.rates(*coefficients) for part in parts])
        return Generator.of_entries(self.size, targets, sources, rates)

    def varying(self, samples: Sequence[float], breaks: Callable[[float, float], Array]) -> VaryingGenerator:
        """Return the generator over time. Its damping is constant, and suits all the times in `samples`."""
        parts = self._moves([self._coefficients(t) for t in samples])
        targets, sources = (np.concatenate([part[k] for part in parts]) for k in (0, 1))

        def rates(t: float) -> Array:
            coefficients = self._coefficients(t)
            return np.concatenate([part.rates(*coefficients) for part in parts])

        return VaryingGenerator(self.size, sources, targets, rates, breaks)

    def _coefficients(self, t: float) -> tuple[Array, Array]:
        """The drift (n × d) and the diffusivity (n × d × d) in the states."""
        drift, diffusivity = self.layout.checked(self.points, t)
        if len(self.axes) == 1:
            drift[:, 0] *= self.axes[0].unrounding[0]
            diffusivity[:, 0, 0] *= self.axes[0].unrounding[1]
            self.axes[0].fit_tips(drift[:, 0], diffusivity[:, 0, 0])
        return drift, diffusivity

    def _lines(self, k: int) -> Array:
        """The states, with axis k first and the other second."""
        return self._numbers.T if k else self._numbers

    @cached_property
    def _numbers(self) -> Array:
        return np.arange(self.size).reshape(self.shape[0], -1)

    def _moves(self, samples: list[tuple[Array, Array]]) -> list[_Moves]:
        still = self.sides(lambda axis, side: axis.ends[side] == "open" or bool(axis.bounds[side].stop))
        couplings = [axis.couplings() for axis in self.axes]
        parts = [self._along(k, pairs, samples, still) for k, pairs in enumerate(couplings)]
        parts += [
            self._outward(k, side, samples, still)
            for k, axis in enumerate(self.axes)
            for side in (0, 1)
            if axis.beyond[side]
        ]
        parts += [
            self._driven(k, side, still)
            for k, axis in enumerate(self.axes)
            for side in (0, 1)
            if axis.driven(side)
        ]
        if len(self.axes) == 2:
            hidden = self.layout.model.depends_on_time and self.layout.model.covariance[0][1] != ZERO
            if hidden or any(diffusivity[:, 0, 1].any() for _, diffusivity in samples):
                parts.append(self._across(couplings[0], couplings[1], still))
        return parts

    def _along(self, k: int, pairs: Couplings, samples: list[tuple[Array, Array]], still: Array) -> _Moves:
        """The moves along one axis. On an absorbing side of the other they carry the atoms along it."""
        axis, lines = self.axes[k], self._lines(k)
        excess = reduce(np.maximum, [axis.excess_speed(b[lines, k], d[lines, k, k]) for b, d in samples])
        pair, line = np.nonzero((pairs.targets != pairs.sources)[:, None] & ~still[lines[pairs.sources]])
        sources = lines[pairs.sources[pair], line]
        damping = pairs.damping[pair] * excess[pairs.elements[pair], line] if excess.any() else 0.0
        carried, spread = pairs.drift[pair], pairs.diffusion[pair]

        def rates(drift: Array, diffusivity: Array) -> Array:
            return np.asarray(
                carried * drift[:, k][sources] + spread * diffusivity[:, k, k][sources] + damping
            )

        return _Moves(lines[pairs.targets[pair], line], sources, rates)

    def _driven(self, k: int, side: int, still: Array) -> _Moves:
        """The moves of the flux b p on an absorbing side, extrapolated from the other nodes of its element."""
        axis, rule, sign = self.axes[k], lobatto(self.axes[k].degree), 1 - 2 * side
        places = axis.places[-side, ::sign]
        states = self._lines(k)[places]  # nodes from the side inward × lines
        depths = axis.widths[-side] * rule.nodes[1:, None]
        weights = np.outer(rule.weights[0] * rule.slopes[0], rule.inward / axis.volumes[places[1:]])
        target, source, line = np.nonzero((states[:, None] != states[1:]) & ~still[states[1:]])

        def rates(drift: Array, diffusivity: Array) -> Array:
            inward, spread = sign * drift[states[1:], k], diffusivity[states[1:], k, k]
            ratio = rule.inward @ np.divide(inward * depths, spread, out=0 * spread, where=spread > 0)
            # At times or places where Feller's ratio passes 1 the side is out of reach, and its flux is 0.
            inward = inward / np.maximum(ratio * (1 + 1e-12), 1)
            return np.asarray(weights[target, source] * inward[source, line])

        return _Moves(states[target, line], states[1:][source, line], rates)

    def _across(self, first: Couplings, second: Couplings, still: Array) -> _Moves:
        """The moves of the mixed derivative."""
        count = self.shape[1]
        targets = (first.targets[:, None] * count + second.targets).ravel()
        sources = (first.sources[:, None] * count + second.sources).ravel()
        weights = -(first.drift[:, None] * second.slope + first.slope[:, None] * second.drift).ravel()
        kept = (targets != sources) & ~still[sources] & (weights != 0)
        targets, sources, weights = targets[kept], sources[kept], weights[kept]
        return _Moves(targets, sources, lambda drift, diffusivity: weights * diffusivity[sources, 0, 1])

    def _outward(self, k: int, side: int, samples: list[tuple[Array, Array]], still: Array) -> _Moves:
        """The moves from the last nodes to the states beyond them."""
        axis, sign = self.axes[k], 2 * side - 1
        targets, sources = self._lines(k)[-side], self._lines(k)[1 - 3 * side]
        moving = ~still[sources]
        targets, sources = targets[moving], sources[moving]
        volume = axis.volumes[1 - 3 * side]
        if axis.ends[side] == "outflow":
            return _Moves(targets, sources, lambda drift, _: np.maximum(sign * drift[sources, k], 0) / volume)
        speed = reduce(np.maximum, [sign * drift[sources, k] for drift, _ in samples])
        spread = reduce(np.maximum, [diffusivity[sources, k, k] for _, diffusivity in samples])
        rates = (np.maximum(speed, 0) + spread / volume) / volume * (self.leaks != "none")
        if self.leaks == "escaping":
            # The test of a Bessel process, by the distance from the start or to the side.
            edge, bound = axis.edges[-side], axis.bounds[side]
            gap = abs(bound.position - edge)
            push = speed * (gap if math.isfinite(gap) else abs(edge - self.layout.centre[k]))
            attracting = push > (1 + 1e-9) * spread if math.isinf(gap) else push > -(1 - 1e-9) * spread
            rates = rates * (attracting & (bound.kind == "remote"))
        return _Moves(targets, sources, lambda *_: rates)
