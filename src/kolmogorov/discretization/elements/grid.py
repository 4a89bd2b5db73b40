"""The tensor product of spectral elements: its generator, and the way from distributions to its states and back.

With the Lagrange polynomials φ of the nodes and their weights w, the masses P = w p obey

    dP/dt = Q P = Σ w Σᵢ ∂ᵢφ (bᵢ p - Σⱼ ∂ⱼ(Dᵢⱼ p)).

The terms with i = j couple the nodes on one line, as in `axis.py`. The others couple all the nodes of an element.
The φ sum to 1, so the columns of Q sum to 0, and the methods for the master equation apply to it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.axis import ROUND_UP, Couplings, SpectralAxis
from kolmogorov.discretization.elements.domain import END, INWARD, NEXT_TO_END, OUTWARD, SIDES, Domain
from kolmogorov.expressions.symbolic import ZERO
from kolmogorov.linalg.generators import Generator, VaryingGenerator
from kolmogorov.quadrature.piecewise import Piecewise, product_points
from kolmogorov.quadrature.polynomials import lobatto

Leak = Literal["all", "escaping", "none"]
"""What crosses a truncated end: all that reaches it, only what would never come back, or nothing."""

# A Feller ratio this near to 1 is 1 but for rounding.
_RATIO_ROUNDING = 1e-9


class _Coefficients(NamedTuple):
    """The `drift` (n × d) and the `diffusivity` (n × d × d) in the states."""

    drift: Array
    diffusivity: Array


class _Term(NamedTuple):
    """Off-diagonal entries of the generator, whose `rates` are a function of the coefficients."""

    targets: Array
    sources: Array
    rates: Callable[[_Coefficients], Array]


@dataclass(frozen=True, eq=False)
class SpectralGrid:
    """The elements of one degree on a mesh. States are numbered with the last axis running fastest."""

    domain: Domain
    axes: tuple[SpectralAxis, ...]
    leak: Leak = "all"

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

    @cached_property
    def outside(self) -> Array:
        """Which states lie beyond a truncated end."""
        return self.on_faces(lambda k, side: self.axes[k].ends[side] == "truncated")

    def all_ends(self) -> Iterator[tuple[int, int]]:
        """Yield the axis and the side of every end."""
        return itertools.product(range(len(self.axes)), SIDES)

    def on_faces(self, chosen: Callable[[int, int], bool]) -> Array:
        """Return which states are outermost at the ends that `chosen(axis, side)` picks."""
        mask = np.zeros(self.size, bool)
        for k, side in self.all_ends():
            if chosen(k, side):
                mask[self._lines[k][END[side]]] = True
        return mask

    def stopped(self, *stops: str) -> Array:
        """Return which states lie on the faces at which the process ends in one of these ways."""

        def stops_here(k: int, side: int) -> bool:
            return self.axes[k].ends[side] != "truncated" and self.axes[k].faces[side].stop in stops

        return self.on_faces(stops_here)

    def lost(self, masses: Array) -> Array:
        """Return the mass beyond each truncated end, d × 2."""
        lost = np.zeros((len(self.axes), 2))
        for k, side in self.all_ends():
            if self.axes[k].ends[side] == "truncated":
                lost[k, side] = np.abs(masses[self._lines[k][END[side]]]).sum()
        return lost

    def point_masses(self, z: Array, weights: Array) -> Array:
        """Return the masses of the states that stand for `weights` at the n × d coordinates `z`."""
        *leading, (last_states, last_shares) = (
            axis.point_masses(x) for axis, x in zip(self.axes, z.T, strict=True)
        )
        masses = np.zeros(self.size)
        # One line of nodes at a time, since there may be millions of points.
        for nodes in itertools.product(*(range(axis.degree + 1) for axis in self.axes[:-1])):
            line = np.zeros(len(z), np.int64)
            carried = weights
            for k, (states, shares) in enumerate(leading):
                line = (line + states[:, nodes[k]]) * self.shape[k + 1]
                carried = carried * shares[:, nodes[k]]
            targets = line[:, None] + last_states
            masses += np.bincount(targets.ravel(), (carried[:, None] * last_shares).ravel(), self.size)
        return masses

    def measure(self, masses: Array) -> Piecewise:
        """Return the density and the atoms that the masses of the states stand for."""
        series = masses
        for axis in self.axes:
            # Each pass turns the first axis into cells and modes, and moves those to the back.
            along = axis.series(series.reshape(axis.size, -1))
            series = along.reshape(-1, along.shape[-1]).T
        shape = [size for axis in self.axes for size in (len(axis.cells), axis.degree + 1)]
        measure = Piecewise(
            tuple(axis.cells for axis in self.axes), np.ascontiguousarray(series).reshape(shape)
        )
        for k, side in self.all_ends():
            if self.axes[k].has_corner_atoms(side):
                for other_side in filter(self.axes[1 - k].absorbs, SIDES):
                    along_face = axis_first(measure, k).coefficients[:, :, END[other_side], 0]
                    self.axes[k].split_corner_atom(along_face, side)
        return measure

    def nonnegative_measure(self, masses: Array) -> Piecewise:
        """Return the `measure` after the positivity limiter, with its mass and its means restored."""
        raw = self.measure(masses)
        limited = raw.positivity_limited()
        if self.axes[0].degree == 1:
            # Finite volumes keep the moments of the nodes, which are not quite those of their interpolant.
            inside = masses * ~self.outside
            moments = np.r_[inside.sum(), inside @ self.points]
        elif limited is raw:
            return raw
        else:
            moments = raw.moments().reshape(-1, 1 + len(self.axes)).sum(axis=0)
        return limited.moment_corrected(moments) if moments[0] > 0 else raw

    def atom_cells(self, chosen: Array) -> Array:
        """Return which cells of the `measure` are the atoms of the `chosen` states: whole faces, and corners."""
        mask = chosen.reshape(self.shape)
        cells = np.zeros([len(axis.cells) for axis in self.axes], bool)
        has_atom = [axis.cells.widths[[0, -1]] == 0 for axis in self.axes]
        for k, side in self.all_ends():
            if has_atom[k][side]:
                np.moveaxis(cells, k, 0)[END[side]] |= np.moveaxis(mask, k, 0)[END[side]].all()
        corners = np.ix_(*[[0, -1]] * len(self.axes))
        cells[corners] |= mask[corners] & reduce(np.logical_and.outer, has_atom)
        return cells

    def generator(self, t: float = 0.0) -> Generator:
        """Return the generator at one time. Its columns sum to zero."""
        coefficients = self._coefficients(t)
        whole = _joined(self._terms([coefficients]))
        return Generator.of_entries(self.size, whole.targets, whole.sources, whole.rates(coefficients))

    def varying_generator(
        self, times: Sequence[float], breakpoints: Callable[[float, float], Array]
    ) -> VaryingGenerator:
        """Return the generator over time. Its damping is constant, and suits all the sample `times`."""
        whole = _joined(self._terms([self._coefficients(t) for t in times]))

        def rates(t: float) -> Array:
            return whole.rates(self._coefficients(t))

        return VaryingGenerator(self.size, whole.sources, whole.targets, rates, breakpoints)

    @cached_property
    def _lines(self) -> list[Array]:
        """For each axis, the states as nodes × lines along it."""
        numbers = np.arange(self.size).reshape(self.shape)
        return [numbers.swapaxes(0, k).reshape(size, -1) for k, size in enumerate(self.shape)]

    @cached_property
    def _frozen(self) -> Array:
        """Which states nothing leaves. On other absorbing faces, mass still moves along the face."""
        return np.asarray(self.outside | self.on_faces(lambda k, side: bool(self.axes[k].faces[side].stop)))

    def _coefficients(self, t: float) -> _Coefficients:
        drift, diffusivity = self.domain.checked_coefficients(self.points, t)
        if len(self.axes) == 1:
            (axis,) = self.axes
            drift_factors, diffusivity_factors = axis.rounding_corrections
            drift[:, 0] *= drift_factors
            diffusivity[:, 0, 0] *= diffusivity_factors
            axis.fit_singular_elements(drift[:, 0], diffusivity[:, 0, 0])
        return _Coefficients(drift, diffusivity)

    def _terms(self, samples: list[_Coefficients]) -> list[_Term]:
        """All the entries, for coefficients like the `samples`."""
        couplings = [axis.couplings() for axis in self.axes]
        terms = [self._axis_term(k, pairs, samples) for k, pairs in enumerate(couplings)]
        for k, side in self.all_ends():
            if self.axes[k].states_beyond[side]:
                terms.append(self._exit_term(k, side, samples))
        for k, side in self.all_ends():
            if self.axes[k].has_drift_flux(side):
                terms.append(self._drift_flux_term(k, side))
        if len(self.axes) == 2:
            model = self.domain.model
            may_correlate_later = model.depends_on_time and model.covariance[0][1] != ZERO
            if may_correlate_later or any(sample.diffusivity[:, 0, 1].any() for sample in samples):
                terms.append(self._mixed_term(couplings[0], couplings[1]))
        return terms

    def _axis_term(self, k: int, pairs: Couplings, samples: list[_Coefficients]) -> _Term:
        """Drift, diffusion and damping along one axis. On an absorbing face of another they carry its atoms."""
        lines = self._lines[k]
        speeds = [self.axes[k].excess_speed(b[lines, k], d[lines, k, k]) for b, d in samples]
        excess = reduce(np.maximum, speeds)
        off_diagonal = pairs.targets != pairs.sources
        pair, line = np.nonzero(off_diagonal[:, None] & ~self._frozen[lines[pairs.sources]])
        sources = lines[pairs.sources[pair], line]
        damping = pairs.damping[pair] * excess[pairs.elements[pair], line] if excess.any() else 0.0
        per_drift = pairs.drift[pair]
        per_diffusivity = pairs.diffusion[pair]

        def rates(now: _Coefficients) -> Array:
            drift = now.drift[:, k][sources]
            diffusivity = now.diffusivity[:, k, k][sources]
            return np.asarray(per_drift * drift + per_diffusivity * diffusivity + damping)

        return _Term(lines[pairs.targets[pair], line], sources, rates)

    def _drift_flux_term(self, k: int, side: int) -> _Term:
        """The flux b p on an absorbing face, extrapolated from the other nodes of its element."""
        axis = self.axes[k]
        rule = lobatto(axis.degree)
        nodes = axis.outermost_states(side)
        states = self._lines[k][nodes]  # nodes from the face inward × lines
        inner = states[1:]
        depths = axis.widths[END[side]] * rule.nodes[1:, None]
        weights = np.outer(rule.weights[0] * rule.slopes[0], rule.inward / axis.volumes[nodes[1:]])
        target, source, line = np.nonzero((states[:, None] != inner) & ~self._frozen[inner])

        def rates(now: _Coefficients) -> Array:
            inward = INWARD[side] * now.drift[inner, k]
            diffusivity = now.diffusivity[inner, k, k]
            ratios = np.divide(inward * depths, diffusivity, out=0 * diffusivity, where=diffusivity > 0)
            feller_ratio = rule.inward @ ratios
            # At times or places where Feller's ratio passes 1 the face is out of reach, and its flux is 0.
            inward = inward / np.maximum(feller_ratio * ROUND_UP, 1)
            return np.asarray(weights[target, source] * inward[source, line])

        return _Term(states[target, line], inner[source, line], rates)

    def _mixed_term(self, first: Couplings, second: Couplings) -> _Term:
        """The mixed derivative of two variables."""
        stride = self.shape[1]
        targets = (first.targets[:, None] * stride + second.targets).ravel()
        sources = (first.sources[:, None] * stride + second.sources).ravel()
        weights = -(first.drift[:, None] * second.slope + first.slope[:, None] * second.drift).ravel()
        kept = (targets != sources) & ~self._frozen[sources] & (weights != 0)
        sources = sources[kept]
        weights = weights[kept]
        return _Term(targets[kept], sources, lambda now: weights * now.diffusivity[sources, 0, 1])

    def _exit_term(self, k: int, side: int, samples: list[_Coefficients]) -> _Term:
        """The upwind flux from the last nodes to the states beyond them."""
        axis = self.axes[k]
        sign = OUTWARD[side]
        sources = self._lines[k][NEXT_TO_END[side]]
        moving = ~self._frozen[sources]
        sources = sources[moving]
        targets = self._lines[k][END[side]][moving]
        volume = axis.volumes[NEXT_TO_END[side]]
        if axis.ends[side] == "outflow":
            return _Term(targets, sources, lambda now: np.maximum(sign * now.drift[sources, k], 0) / volume)
        if self.leak == "none":
            return _Term(targets, sources, lambda _: np.zeros(len(sources)))
        speed = reduce(np.maximum, [sign * sample.drift[sources, k] for sample in samples])
        diffusivity = reduce(np.maximum, [sample.diffusivity[sources, k, k] for sample in samples])
        rates = (np.maximum(speed, 0) + diffusivity / volume) / volume
        if self.leak == "escaping":
            rates = rates * self._escapes(k, side, speed, diffusivity)
        return _Term(targets, sources, lambda _: rates)

    def _escapes(self, k: int, side: int, speed: Array, diffusivity: Array) -> Array:
        """Whether a remote face attracts the paths at a truncated end, which move toward it at this `speed`.

        This is the test for a Bessel process. Infinity attracts if speed × distance/D > 1, with the distance from
        the start. A finite face attracts if that ratio is above -1, with the distance to the face.
        """
        face = self.axes[k].faces[side]
        edge = self.axes[k].edges[END[side]]
        if face.kind != "remote":
            return np.zeros(len(speed), bool)
        if math.isinf(face.position):
            return np.asarray(speed * abs(edge - self.domain.centre[k]) > (1 + _RATIO_ROUNDING) * diffusivity)
        return np.asarray(speed * abs(face.position - edge) > -(1 - _RATIO_ROUNDING) * diffusivity)


def axis_first(measure: Piecewise, axis: int) -> Piecewise:
    """Return a view of a measure in which one axis comes first."""
    return measure.transposed() if axis else measure


def _joined(terms: list[_Term]) -> _Term:
    return _Term(
        np.concatenate([term.targets for term in terms]),
        np.concatenate([term.sources for term in terms]),
        lambda now: np.concatenate([term.rates(now) for term in terms]),
    )
