"""What all questions of a diffusion share: the tolerance, the degrees of the elements, and the first mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.aliases import Cells
from kolmogorov._util.arguments import tolerance, whole
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements import mesh_1d, mesh_2d
from kolmogorov.discretization.elements.domain import Domain
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.discretization.elements.pilot_paths import PATHS
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.solvers.diffusions.start import InitialDistribution

METHOD = "finite volumes"
"""What `method` calls the scheme. It is finite volumes at degree 1, and spectral elements above that."""
MOST_MESHES = 30
FIXED_GRID_CAUTION = 1.25
"""On a fixed grid the coarser degree gives the answer. The finer is not exact, so their distance counts this often."""

_FINEST_TOL = 1e-11
_FEWEST_CELLS = 8
# A fixed grid is laid out as for a tolerance this far below the default, so that it does not cut off the tails.
_FIXED_GRID_TOL_SHARE = 0.01
# The error of an element falls as about this power of its width, and none is wider than so many deviations.
_ORDER = 6
_MOST_COARSENESS = 3.0


@dataclass(frozen=True)
class _Defaults:
    """What depends on the number of variables.

    Attributes
    ----------
    degrees, fixed_degrees
        The coarser degree and the finer: on a mesh that is refined, and on one that the user has fixed.
    coarseness
        The width of an element in standard deviations, over tol^(1/6). It was fitted to the catalogue's models.
    singular_grading, timed_grading
        In units of tol, how far an element shrinks toward a face: where the density is unbounded, and where noise
        fades and arrivals are timed.
    bytes_per_cell, bytes_per_state
        The memory for a fixed grid, and for the factors of a refined one.
    """

    tol: float
    degrees: tuple[int, int]
    fixed_degrees: tuple[int, int]
    most_states: int
    coarseness: float
    singular_grading: float
    timed_grading: float
    bytes_per_cell: float
    bytes_per_state: float


_DEFAULTS = {
    1: _Defaults(
        tol=1e-5,
        degrees=(6, 8),
        fixed_degrees=(1, 3),
        most_states=100_000,
        coarseness=8.2,
        singular_grading=0.1,
        timed_grading=1,
        bytes_per_cell=4e3,
        bytes_per_state=1e3,
    ),
    2: _Defaults(
        tol=1e-3,
        degrees=(5, 7),
        fixed_degrees=(4, 6),
        most_states=150_000,
        coarseness=7.0,
        singular_grading=10,
        timed_grading=50,
        bytes_per_cell=3.2e4,
        bytes_per_state=1.6e4,
    ),
}


@dataclass(frozen=True)
class Settings:
    """`cells` is None unless the grid is fixed, and then `tol` is `binding` only if it was given."""

    dimension: int
    tol: float
    binding: bool
    cells: tuple[int, ...] | None

    @staticmethod
    def of(model: Diffusion, tol: float | None, cells: Cells) -> Settings:
        """Check the options that every question takes."""
        dimension = len(model.variables)
        if dimension not in _DEFAULTS:
            raise SolverError(
                f"This diffusion has {dimension} variables, and a grid is for one or two. Use simulate, "
                "linear_noise or mean_field, or solve the chain that it comes from."
            )
        checked = tolerance(tol, _DEFAULTS[dimension].tol)
        if checked < _FINEST_TOL:
            raise SolverError(
                f"tol={checked:g} is below what rounding allows on a grid. Give {_FINEST_TOL:g} or more."
            )
        if cells is None:
            return Settings(dimension, checked, binding=True, cells=None)
        return Settings(dimension, checked, binding=tol is not None, cells=_cell_counts(cells, dimension))

    @property
    def degrees(self) -> tuple[int, int]:
        """The coarser degree and the finer. On a fixed grid the coarser gives the answer."""
        defaults = _DEFAULTS[self.dimension]
        return defaults.degrees if self.cells is None else defaults.fixed_degrees

    def first_mesh(
        self, domain: Domain, initial: InitialDistribution, first: float, last: float, times: Array
    ) -> Mesh:
        """Return the mesh to try first, for outputs from `first` to `last` after the start.

        `times` stand for the coefficients, and begin with the start.
        """
        return self._with_cells(self._graded_mesh(domain, self._needs(domain, initial, first, last, times)))

    def long_run_mesh(
        self, domain: Domain, initial: InitialDistribution, *, start_matters: bool = True, timed: bool = False
    ) -> Mesh:
        """Return the mesh to try first in the long run.

        Unless the `start_matters` to the answer, the mesh may leave it out. If arrivals are `timed`, it is graded
        where noise fades at a boundary: times have a logarithmic term there.
        """
        needs = self._needs(domain, initial, math.inf, math.inf, np.zeros(1))
        if not start_matters:
            needs = needs._replace(start=needs.start._replace(atoms=[[]] * self.dimension))
        mesh = self._graded_mesh(domain, needs)
        if timed:
            mesh = mesh.graded(
                lambda face: face.noise_vanishes, self.tol * _DEFAULTS[self.dimension].timed_grading
            )
        return self._with_cells(mesh)

    def affords(self, mesh: Mesh) -> bool:
        """Whether the finer grid of a mesh is within the limits."""
        defaults = _DEFAULTS[self.dimension]
        states = mesh.state_count(self.degrees[1])
        return states <= defaults.most_states and defaults.bytes_per_state * states < limits.memory()

    def give_up(self, reached: float, mesh: Mesh) -> NoReturn:
        """Raise the error that says how near the solver came."""
        if self.cells is not None:
            raise SolverError(
                f"With cells={'×'.join(map(str, self.cells))} the error is about {reached:.1e}, above "
                f"tol={self.tol:g}. Leave cells out, or take more."
            )
        raise SolverError(
            f"The error is about {min(reached, 2):.1e} on a grid of {mesh.state_count(self.degrees[1]):,} states, "
            f"and refining it within the limits does not meet tol={self.tol:g}. Loosen tol, or use simulate."
        )

    def _needs(
        self, domain: Domain, initial: InitialDistribution, first: float, last: float, times: Array
    ) -> MeshRequirements:
        defaults = _DEFAULTS[self.dimension]
        tol = self.tol if self.cells is None else min(self.tol, _FIXED_GRID_TOL_SHARE * defaults.tol)
        coarseness = min(defaults.coarseness * tol ** (1 / _ORDER), _MOST_COARSENESS)
        shares = np.gradient(times) if len(times) > 1 else np.ones(1)
        start = initial.summary(domain, PATHS if self.dimension == 2 else 1)
        return MeshRequirements(start, first, last, times, shares / shares.sum(), tol, coarseness)

    def _graded_mesh(self, domain: Domain, needs: MeshRequirements) -> Mesh:
        first_mesh = mesh_1d.first_mesh if self.dimension == 1 else mesh_2d.first_mesh
        mesh = first_mesh(domain, needs).with_boundary_layers(needs.start.ranges, needs.times)
        return mesh.graded(
            lambda face: face.mass_exponent < 1, self.tol * _DEFAULTS[self.dimension].singular_grading
        )

    def _with_cells(self, mesh: Mesh) -> Mesh:
        if self.cells is None:
            return mesh
        return mesh.resampled([math.ceil(count / self.degrees[0]) for count in self.cells])


def _cell_counts(cells: object, dimension: int) -> tuple[int, ...]:
    listed = [cells] * dimension
    if isinstance(cells, list | tuple):
        listed = list(cells)
    elif np.asarray(cells, object).ndim:
        listed = list(np.asarray(cells))
    if len(listed) != dimension:
        raise InputError(f"cells is {quote(cells)}. Give one number, or one for each variable.")
    counts = tuple(whole(count, "cells", _FEWEST_CELLS) for count in listed)
    limits.require_memory(
        _DEFAULTS[dimension].bytes_per_cell * math.prod(counts), "The grid", "Take fewer cells."
    )
    return counts
