"""The volumes along one coordinate, and the fluxes between them.

An element of degree k holds the k + 1 nodes of Gauss–Lobatto's rule, and shares its ends with its neighbours.
A state is the mass P = w p in the volume of a node. Summing by parts against each node's polynomial φ gives

    dP/dt = Σ w φ' (b p - (D p)'),

in which D p is differenced as a whole. Degree 1 is the three-point scheme, a jump chain of second order.

On an absorbing side D p is 0. So is b p, unless b/D goes as κ/h or worse at depth h. There D p has the two branches
h, which absorbs, and h^κ, which reflects. Taking b p on the side as its limit from inside picks the first, on
which it is smooth, so the scheme keeps its order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.layout import Bound
from kolmogorov.quadrature.piecewise import Cells
from kolmogorov.quadrature.polynomials import legendre, lobatto


class Couplings(NamedTuple):
    """For each pair of nodes in an element, the rate from the source for a unit of each coefficient."""

    targets: Array
    sources: Array
    elements: Array
    drift: Array
    diffusion: Array
    damping: Array
    slope: Array


@dataclass(frozen=True, eq=False)
class Axis:
    """The states are the nodes, and one more beyond each `"outflow"` or `"open"` end for what has left.

    An end is open where the `edges` stop short of the bound.
    """

    edges: Array
    degree: int
    bounds: tuple[Bound, Bound]

    @cached_property
    def ends(self) -> tuple[str, ...]:
        pairs = zip(self.bounds, (self.edges[0], self.edges[-1]), strict=True)
        return tuple(bound.kind if bound.position == edge else "open" for bound, edge in pairs)

    @cached_property
    def beyond(self) -> tuple[int, ...]:
        """How many states lie beyond each end."""
        return tuple(int(end in ("outflow", "open")) for end in self.ends)

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def size(self) -> int:
        return len(self.widths) * self.degree + (self.ends[0] != "periodic") + sum(self.beyond)

    @cached_property
    def places(self) -> Array:
        """The states of each element, elements × (degree + 1)."""
        first = self.degree * np.arange(len(self.widths)) + self.beyond[0]
        return np.asarray((first[:, None] + np.arange(self.degree + 1)) % self.size)

    @cached_property
    def nodes(self) -> Array:
        edges, (low, high) = self.edges, self.beyond
        inner = edges[:-1, None] + self.widths[:, None] * lobatto(self.degree).nodes[:-1]
        return np.concatenate([edges[:low], inner.ravel(), edges[-1:], edges[-1:][:high]])[: self.size]

    @cached_property
    def volumes(self) -> Array:
        shares = self.widths[:, None] * lobatto(self.degree).weights
        return np.bincount(self.places.ravel(), shares.ravel(), self.size)

    def couplings(self) -> Couplings:
        """Return the pairs, a node with itself included. Nothing leaves an absorbing node."""
        count, places = self.degree + 1, self.places
        moving = np.ones((len(places), count, count), bool)
        for side, end in enumerate(self.ends):
            moving[-side, :, -side] = end != "absorbing"
        elements, i, j = moving.nonzero()
        sources = places[elements, j]
        drift, diffusion, damping, slope = (
            _unit_rates(self.degree).take(i * count + j, 1) / self.volumes[sources]
        )
        diffusion /= self.widths[elements]
        return Couplings(places[elements, i], sources, elements, drift, diffusion, damping, slope)

    def excess_speed(self, drift: Array, diffusivity: Array) -> Array:
        """Return, for each element, the speed that diffusion is too weak to smooth. The first axis is this one.

        The highest mode is damped in proportion. At degree 1 that is just enough to keep the rates positive.
        """
        speeds = (
            drift[self.places] * np.array([[-1], [1]]) if self.degree == 1 else np.abs(drift[self.places])
        )
        excess = speeds - 2 * self.degree * diffusivity[self.places] / self.widths[:, None, None]
        for side, end in enumerate(self.ends):
            if self.driven(side):
                # Damping takes the density on an absorbing side for 0, which it is not here.
                excess[-side] = 0
            elif end == "absorbing":
                # Nothing leaves this node, and the drift may be infinite on it.
                excess[-side, -side] = 0
        return np.asarray(np.maximum(excess.max(axis=1), 0) * (1 + 1e-12))

    def driven(self, side: int) -> bool:
        """Whether an end absorbs, and the drift carries part of the flux into it."""
        return self.ends[side] == "absorbing" and self.bounds[side].driven

    @cached_property
    def unrounding(self) -> tuple[Array, Array]:
        """Factors that take the drift and the diffusivity from the `nodes`, which are floats, to their exact places.

        Next to a side other than 0, rounding is a large share of a node's depth, of which both may be powers.
        """
        drift, diffusivity = np.ones(self.size), np.ones(self.size)
        offsets = self.widths[:, None] * lobatto(self.degree).nodes[1:-1]
        inner = self.places[:, 1:-1]
        for bound in self.bounds:
            if bound.position and (bound.drift_order or bound.noise_order):
                exact = (self.edges[:-1, None] - bound.position) + offsets
                rounded = self.nodes[inner] - bound.position
                ratios = np.divide(exact, rounded, out=np.ones(exact.shape), where=rounded != 0)
                drift[inner] *= ratios**bound.drift_order
                diffusivity[inner] *= ratios**bound.noise_order
        return drift, diffusivity

    def fit_tips(self, drift: Array, diffusivity: Array) -> None:
        """Change the coefficients by state, inside each tip, so that it holds the mass of its power law.

        With no flux, the scheme gives Σ b P = D p at the tip's inner edge if D is 0 on the side. Where D is linear
        in the depth that is exact. Other tips get a linear D, and the constant b for which it is exact too.
        """
        rule = lobatto(self.degree)
        for side, bound in enumerate(self.bounds):
            if self.ends[side] != "closed" or bound.power == 1 or bound.noise_order == 1:
                continue
            sign, width, weight = 1 - 2 * side, self.widths[-side], rule.weights[-1]
            *inside, edge = self.places[-side, ::sign]
            if diffusivity[edge] > 0:
                ratio = sign * drift[edge] * width / diffusivity[edge]
                power = np.clip(ratio - (bound.noise_order - 1), 0, 1)
                speed = diffusivity[edge] / width * power * (1 - ratio * weight) / (1 - power * weight)
                drift[inside] = sign * speed
                diffusivity[inside] = diffusivity[edge] * rule.nodes[:-1]

    def shares(self, x: Array) -> tuple[Array, Array]:
        """Return the states that share a unit of mass at each point, and their shares, which keep its moments."""
        element = self.edges[1:-1].searchsorted(x, "right")
        s = np.minimum(np.maximum((x - self.edges[element]) / self.widths[element], 0), 1)
        shares = legendre(s, self.degree + 1) @ lobatto(self.degree).modes
        return self.places[element], np.rint(shares, out=shares, where=(s % 1 == 0)[:, None])

    def holds(self, side: int) -> bool:
        """Whether an end is closed, but has an atom where it meets an absorbing side."""
        return self.ends[side] == "closed" and self.bounds[side].holds

    def split_atom(self, series: Array, side: int) -> None:
        """Move to the atom at one end what its node holds beyond the density. `series` is cells × modes."""
        rule, order = lobatto(self.degree), slice(None, None, 1 - 2 * side)
        node, *inner = (legendre(rule.nodes, self.degree + 1) @ series[1 - 3 * side])[order]
        excess = node - rule.inward @ inner
        series[1 - 3 * side] -= excess * rule.modes[:, -side]
        series[-side, 0] += excess * rule.weights[0]

    @cached_property
    def cells(self) -> Cells:
        """The elements, and an atom at each end that absorbs."""
        low, high = (
            end in ("absorbing", "outflow") or self.holds(side) for side, end in enumerate(self.ends)
        )
        tips = [
            min(bound.power, 1.0) if end == "closed" else 1.0
            for bound, end in zip(self.bounds, self.ends, strict=True)
        ]
        return Cells(
            np.concatenate([self.edges[: int(low)], self.edges, self.edges[-1:][: int(high)]]),
            (tips[0], tips[1]),
        )

    @cached_property
    def elements(self) -> slice:
        """Which of the `cells` are elements."""
        first = int(self.cells.widths[0] == 0)
        return slice(first, first + len(self.widths))

    def series(self, masses: Array) -> Array:
        """Return the Legendre coefficients, cells × modes × m, of the `masses`, states × m."""
        rule, masses = lobatto(self.degree), masses.copy()
        coefficients = np.zeros((len(self.cells), self.degree + 1, masses.shape[1]))
        for side, end in enumerate(self.ends):
            if end == "absorbing":
                # The node holds the atom and also its own volume of the density.
                inward = self.places[-side, :: 1 - 2 * side]
                node, volumes = inward[0], self.volumes[inward]
                dense = (rule.inward * volumes[0] / volumes[1:]).dot(masses.take(inward[1:], 0))
                coefficients[-side, 0], masses[node] = masses[node] - dense, dense
            elif end == "outflow":
                coefficients[-side, 0] = masses[-side]
        scales = self.widths[:, None] / self.volumes[self.places]
        coefficients[self.elements] = rule.modes @ (masses[self.places] * scales[..., None])
        for side, power in enumerate(self.cells.singular_exponents):
            if power != 1:
                coefficients[-side, 1:] = 0
        return coefficients


@cache
def _unit_rates(degree: int) -> Array:
    """The last four fields of `Couplings`, for an element of unit width whose nodes have unit volumes."""
    rule = lobatto(degree)
    slope = rule.weights[:, None] * rule.slopes
    top = rule.modes[-1] / degree  # The weights times the highest mode, whose square sums to 1/degree.
    damping = -(degree + 1) * degree * np.outer(top, top)
    return np.array([slope.T, -rule.slopes.T @ slope, damping, slope]).reshape(4, -1)
