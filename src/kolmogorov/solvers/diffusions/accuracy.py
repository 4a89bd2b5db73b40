"""What all questions share: the settings, the first mesh, and the measures of error.

Each question is answered twice on the same elements, with two degrees. The finer answer is returned, and the
distance between the two, which is nearly all the coarser one's error, is the estimate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import tolerance, whole
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements import mesh_1d, mesh_2d
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.solvers.diffusions.start import Origin

METHOD = "finite volumes"
MOST_ROUNDS = 30
# By the number of variables.
_TOL = {1: 1e-5, 2: 1e-3}
_DEGREES = {1: (6, 8), 2: (5, 7)}
_FIXED_DEGREES = {1: (1, 3), 2: (4, 6)}
_MOST_STATES = {1: 100_000, 2: 150_000}
_FINEST_TOL = 1e-11


@dataclass(frozen=True)
class Settings:
    """`cells` is None unless the grid is fixed, and then `tol` is `binding` only if it was given."""

    dimension: int
    tol: float
    binding: bool
    cells: tuple[int, ...] | None

    @staticmethod
    def of(model: Diffusion, tol: Any, cells: Any) -> Settings:
        """Check the options that every question takes."""
        dimension = len(model.variables)
        if dimension > 2:
            raise SolverError(
                f"This diffusion has {dimension} variables, and a grid is for one or two. Use simulate, "
                "linear_noise or mean_field, or solve the chain that it comes from."
            )
        checked = tolerance(tol, _TOL[dimension])
        if checked < _FINEST_TOL:
            raise SolverError(
                f"tol={checked:g} is below what rounding allows on a grid. Give {_FINEST_TOL:g} or more."
            )
        counts = None
        if cells is not None:
            listed = list(cells) if isinstance(cells, list | tuple) or np.ndim(cells) else [cells] * dimension
            if len(listed) != dimension:
                raise InputError(f"cells is {quote(cells)}. Give one number, or one for each variable.")
            counts = tuple(whole(count, "cells", 8) for count in listed)
            limits.require_memory(4e3 * dimension**3 * math.prod(counts), "The grid", "Take fewer cells.")
        return Settings(dimension, checked, cells is None or tol is not None, counts)

    @property
    def degrees(self) -> tuple[int, int]:
        """The coarser degree and the finer. On a fixed grid the coarser gives the answer."""
        return (_DEGREES if self.cells is None else _FIXED_DEGREES)[self.dimension]

    def first_mesh(
        self,
        domain: Domain,
        origin: Origin,
        first: float,
        last: float,
        samples: Array,
        *,
        pinned: bool = True,
        timed: bool = False,
    ) -> Mesh:
        """Return the mesh to try first, for outputs from `first` to `last` after the start, `samples[0]`.

        Unless it is `pinned`, the answer does not depend on where the start is, and the mesh may leave it out.
        If arrivals are `timed`, it is graded where noise fades at a wall: times have a logarithmic term there.
        """
        tol = self.tol if self.cells is None else min(self.tol, _TOL[self.dimension] / 100)
        coarseness = min((8.2 if self.dimension == 1 else 7.0) * tol ** (1 / 6), 3.0)
        shares = np.gradient(samples) if len(samples) > 1 else np.ones(1)
        start = origin.summary(domain, mesh_2d.PATHS if self.dimension == 2 else 1)
        if not pinned:
            start = start._replace(atoms=[[]] * self.dimension)
        needs = MeshRequirements(start, first, last, samples, shares / shares.sum(), tol, coarseness)
        mesh = (mesh_1d.first_mesh if self.dimension == 1 else mesh_2d.first_mesh)(domain, needs)
        mesh = mesh.with_boundary_layers(needs.start.ranges, samples)
        mesh = mesh.graded(
            lambda face: face.mass_exponent < 1, self.tol * (0.1 if self.dimension == 1 else 10)
        )
        mesh = mesh.graded(
            lambda face: timed and face.noise_vanishes, self.tol * (1 if self.dimension == 1 else 50)
        )
        return mesh if self.cells is None else mesh.resampled([-(-n // self.degrees[0]) for n in self.cells])

    def affords(self, mesh: Mesh) -> bool:
        """Whether the finer grid of a mesh is within the limits."""
        states = mesh.state_count(self.degrees[1])
        return states <= _MOST_STATES[self.dimension] and 1e3 * self.dimension**4 * states < limits.memory()

    def give_up(self, reached: float, mesh: Mesh, why: str = "") -> NoReturn:
        """Raise the error that says how near the solver came."""
        if self.cells is not None:
            raise SolverError(
                f"With cells={'×'.join(map(str, self.cells))} the error is about {reached:.1e}, above "
                f"tol={self.tol:g}. Leave cells out, or take more."
            )
        raise SolverError(
            f"The error is about {min(reached, 2):.1e} on a grid of {mesh.state_count(self.degrees[1]):,} states, "
            f"and refining it within the limits does not meet tol={self.tol:g}. {why}Loosen tol, or use simulate."
        )
