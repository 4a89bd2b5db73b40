"""Spectral elements along one coordinate.

An element of degree k holds the k + 1 nodes of the Gauss–Lobatto rule, and shares its ends with its neighbours.
A state is the mass P = w p of a node with the quadrature weight w, its volume. The weak form of the Fokker–Planck
equation, tested against the Lagrange polynomial φ of each node and summed by that rule, is

    dP/dt = Σ w φ' (b p - (D p)'),

in which D p is differentiated as a whole. Degree 1 is the three-point finite-volume scheme, a jump chain of second
order. At higher degrees some rates are negative.

On an absorbing face D p is 0. So is b p, unless b/D goes as κ/h or worse at depth h. There D p has the two branches
h, which absorbs, and h^κ, which reflects. Taking b p on the face as its limit from inside picks the first, on
which it is smooth, so the scheme keeps its order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.domain import END, INWARD, NEXT_TO_END, SIDES, Face, FaceKind
from kolmogorov.quadrature.piecewise import Cells
from kolmogorov.quadrature.polynomials import legendre, lobatto

EndKind = FaceKind | Literal["truncated"]

ROUND_UP = 1 + 1e-12
"""A factor that keeps rounding from turning a rate of exactly 0 negative."""


class Couplings(NamedTuple):
    """One entry for each ordered pair of nodes in an element.

    Attributes
    ----------
    targets, sources, elements
        The two states, and the element that they share.
    drift, diffusion, damping
        The rate from the source to the target for a unit of b, of D and of `excess_speed`.
    slope
        The weighted derivative at the target for a unit of mass at the source, for mixed derivatives.
    """

    targets: Array
    sources: Array
    elements: Array
    drift: Array
    diffusion: Array
    damping: Array
    slope: Array


@dataclass(frozen=True, eq=False)
class SpectralAxis:
    """The states are the nodes, and one more beyond each outflow or truncated end for the mass that has left.

    An end is `"truncated"` where the `edges` of the elements stop short of the face.
    """

    edges: Array
    degree: int
    faces: tuple[Face, Face]

    @cached_property
    def ends(self) -> tuple[EndKind, ...]:
        """The boundary condition at each end."""
        return tuple(
            face.kind if face.position == self.edges[END[side]] else "truncated"
            for side, face in enumerate(self.faces)
        )

    @cached_property
    def states_beyond(self) -> tuple[int, ...]:
        """How many states lie beyond each end."""
        return tuple(1 if end in ("outflow", "truncated") else 0 for end in self.ends)

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def size(self) -> int:
        """The number of states. On a circle the last node is the first."""
        last_node = 0 if self.ends[0] == "periodic" else 1
        return len(self.widths) * self.degree + last_node + sum(self.states_beyond)

    @cached_property
    def element_states(self) -> Array:
        """The states of each element, elements × (degree + 1)."""
        first = self.degree * np.arange(len(self.widths)) + self.states_beyond[0]
        return np.asarray((first[:, None] + np.arange(self.degree + 1)) % self.size)

    @cached_property
    def nodes(self) -> Array:
        """The coordinate of each state. A state beyond an end lies on it."""
        edges = self.edges
        below, above = self.states_beyond
        inner = edges[:-1, None] + self.widths[:, None] * lobatto(self.degree).nodes[:-1]
        return np.concatenate([edges[:below], inner.ravel(), edges[-1:], edges[-1:][:above]])[: self.size]

    @cached_property
    def volumes(self) -> Array:
        """The quadrature weight of each state: the diagonal of the mass matrix."""
        shares = self.widths[:, None] * lobatto(self.degree).weights
        return np.bincount(self.element_states.ravel(), shares.ravel(), self.size)

    def absorbs(self, side: int) -> bool:
        """Return whether mass that gets to an end stays there."""
        return self.ends[side] in ("absorbing", "outflow")

    def has_drift_flux(self, side: int) -> bool:
        """Return whether an end is absorbing, and the drift carries part of the flux into it."""
        return self.ends[side] == "absorbing" and self.faces[side].drift_flux

    def has_corner_atoms(self, side: int) -> bool:
        """Return whether an end has no flux, but an atom where it meets an absorbing face."""
        return self.ends[side] == "no-flux" and self.faces[side].corner_atoms

    def outermost_states(self, side: int) -> Array:
        """Return the states of the element at one end, from the end inward."""
        return np.asarray(self.element_states[END[side], :: INWARD[side]])

    def couplings(self) -> Couplings:
        """Return the pairs, a node with itself included. Nothing leaves an absorbing node."""
        count = self.degree + 1
        states = self.element_states
        coupled = np.ones((len(states), count, count), bool)
        for side, end in enumerate(self.ends):
            coupled[END[side], :, END[side]] = end != "absorbing"
        elements, target_node, source_node = coupled.nonzero()
        sources = states[elements, source_node]
        reference = _reference_rates(self.degree).take(target_node * count + source_node, 1)
        drift, diffusion, damping, slope = reference / self.volumes[sources]
        diffusion /= self.widths[elements]
        return Couplings(states[elements, target_node], sources, elements, drift, diffusion, damping, slope)

    def excess_speed(self, drift: Array, diffusivity: Array) -> Array:
        """Return the speed that diffusion is too weak to smooth, elements × m, from coefficients, states × m.

        The highest mode is damped in proportion. At degree 1 that is just enough upwinding to keep the rates positive.
        """
        states = self.element_states
        if self.degree == 1:
            # Only a drift that leads away from the other node makes the rate to it negative.
            speeds = drift[states] * np.array([[-1], [1]])
        else:
            speeds = np.abs(drift[states])
        excess = speeds - 2 * self.degree * diffusivity[states] / self.widths[:, None, None]
        for side, end in enumerate(self.ends):
            if self.has_drift_flux(side):
                # Damping takes the density on an absorbing face for 0, which it is not here.
                excess[END[side]] = 0
            elif end == "absorbing":
                # Nothing leaves this node, and the drift may be infinite on it.
                excess[END[side], END[side]] = 0
        return np.asarray(np.maximum(excess.max(axis=1), 0) * ROUND_UP)

    @cached_property
    def rounding_corrections(self) -> tuple[Array, Array]:
        """Factors that take the drift and the diffusivity from the `nodes`, which are floats, to their exact places.

        Next to a face other than 0, rounding is a large share of a node's depth, of which both may be powers.
        """
        drift = np.ones(self.size)
        diffusivity = np.ones(self.size)
        offsets = self.widths[:, None] * lobatto(self.degree).nodes[1:-1]
        inner = self.element_states[:, 1:-1]
        for face in self.faces:
            if face.position and (face.drift_order or face.noise_order):
                exact = (self.edges[:-1, None] - face.position) + offsets
                rounded = self.nodes[inner] - face.position
                ratios = np.divide(exact, rounded, out=np.ones(exact.shape), where=rounded != 0)
                drift[inner] *= ratios**face.drift_order
                diffusivity[inner] *= ratios**face.noise_order
        return drift, diffusivity

    def fit_singular_elements(self, drift: Array, diffusivity: Array) -> None:
        """Change the coefficients, given by state, so that each singular element holds the mass of its power law.

        An element is singular if the density is unbounded at its no-flux face. There the scheme gives Σ b P = D p at
        the element's inner edge, if D is 0 on the face. Where D is linear in the depth that is exact. Other singular
        elements get a linear D, and the constant b for which it is exact too.
        """
        rule = lobatto(self.degree)
        weight = rule.weights[-1]
        for side, face in enumerate(self.faces):
            if self.ends[side] != "no-flux" or face.mass_exponent == 1 or face.noise_order == 1:
                continue
            width = self.widths[END[side]]
            *inside, edge = self.outermost_states(side)
            if diffusivity[edge] > 0:
                feller_ratio = INWARD[side] * drift[edge] * width / diffusivity[edge]
                power = np.clip(feller_ratio - (face.noise_order - 1), 0, 1)
                speed = diffusivity[edge] / width * power * (1 - feller_ratio * weight) / (1 - power * weight)
                drift[inside] = INWARD[side] * speed
                diffusivity[inside] = diffusivity[edge] * rule.nodes[:-1]

    def point_masses(self, x: Array) -> tuple[Array, Array]:
        """Return the states that share a unit of mass at each point, and their shares; both n × (degree + 1).

        The shares are the Lagrange polynomials at the point, so they keep its moments up to the degree.
        """
        element = self.edges[1:-1].searchsorted(x, "right")
        s = np.minimum(np.maximum((x - self.edges[element]) / self.widths[element], 0), 1)
        shares = legendre(s, self.degree + 1) @ lobatto(self.degree).modes
        on_edge = s % 1 == 0
        return self.element_states[element], np.rint(shares, out=shares, where=on_edge[:, None])

    @cached_property
    def cells(self) -> Cells:
        """The cells of the measure: the elements, and an atom at each end that can hold one."""
        low_atoms, high_atoms = (int(self.absorbs(side) or self.has_corner_atoms(side)) for side in SIDES)
        low_exponent, high_exponent = (
            min(face.mass_exponent, 1.0) if end == "no-flux" else 1.0
            for face, end in zip(self.faces, self.ends, strict=True)
        )
        edges = np.concatenate([self.edges[:low_atoms], self.edges, self.edges[-1:][:high_atoms]])
        return Cells(edges, (low_exponent, high_exponent))

    @cached_property
    def element_cells(self) -> slice:
        """Which of the `cells` are elements."""
        first = 1 if self.cells.widths[0] == 0 else 0
        return slice(first, first + len(self.widths))

    def series(self, masses: Array) -> Array:
        """Return the Legendre coefficients, cells × modes × m, of the `masses`, states × m."""
        rule = lobatto(self.degree)
        masses = masses.copy()
        coefficients = np.zeros((len(self.cells), self.degree + 1, masses.shape[1]))
        for side, end in enumerate(self.ends):
            if end == "absorbing":
                # The node holds the atom, and also its own volume of the density, which is extrapolated from inside.
                states = self.outermost_states(side)
                volumes = self.volumes[states]
                continuous = (rule.inward * volumes[0] / volumes[1:]).dot(masses.take(states[1:], 0))
                coefficients[END[side], 0] = masses[states[0]] - continuous
                masses[states[0]] = continuous
            elif end == "outflow":
                coefficients[END[side], 0] = masses[END[side]]
        scales = self.widths[:, None] / self.volumes[self.element_states]
        coefficients[self.element_cells] = rule.modes @ (masses[self.element_states] * scales[..., None])
        for side, exponent in enumerate(self.cells.singular_exponents):
            if exponent != 1:
                coefficients[END[side], 1:] = 0
        return coefficients

    def split_corner_atom(self, series: Array, side: int) -> None:
        """Move to the atom at one end what its node holds beyond the density. `series` is cells × modes."""
        rule = lobatto(self.degree)
        element = NEXT_TO_END[side]
        values = legendre(rule.nodes, self.degree + 1) @ series[element]
        outermost, *inner = values[:: INWARD[side]]
        excess = outermost - rule.inward @ inner
        series[element] -= excess * rule.modes[:, END[side]]
        series[END[side], 0] += excess * rule.weights[0]


@cache
def _reference_rates(degree: int) -> Array:
    """The last four fields of `Couplings`, for an element of unit width whose nodes have unit volumes."""
    rule = lobatto(degree)
    slope = rule.weights[:, None] * rule.slopes
    # The weights times the highest mode, whose square sums to 1/degree.
    highest = rule.modes[-1] / degree
    damping = -(degree + 1) * degree * np.outer(highest, highest)
    return np.array([slope.T, -rule.slopes.T @ slope, damping, slope]).reshape(4, -1)
