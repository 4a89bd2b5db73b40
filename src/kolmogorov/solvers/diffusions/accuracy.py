"""What all questions share: the settings, the first mesh, and the measures of error.

Each question is answered twice on the same elements, with two degrees. The finer answer is returned, and the
distance between the two, which is nearly all the coarser one's error, is the estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arguments import tolerance, whole
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements import pilot_paths, reach
from kolmogorov.discretization.elements.grid import Grid
from kolmogorov.discretization.elements.layout import Layout
from kolmogorov.discretization.elements.mesh import Mesh
from kolmogorov.discretization.elements.requirements import MeshRequirements
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.quadrature.polynomials import at_gauss, gauss, legendre
from kolmogorov.solvers.diffusions.start import Origin

METHOD = "finite volumes"
MOST_ROUNDS = 30
# By the number of variables.
_TOL = {1: 1e-5, 2: 1e-3}
_DEGREES = {1: (6, 8), 2: (5, 7)}
_FIXED_DEGREES = {1: (1, 3), 2: (4, 6)}
_MOST_STATES = {1: 100_000, 2: 150_000}
_FINEST_TOL = 1e-11
# Next to a wall the density may be singular, and then the finer answer is not much better than the coarser.
_WALL_CAUTION = 3.0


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
        layout: Layout,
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
        fields = origin.summary(layout, pilot_paths.PATHS if self.dimension == 2 else 1)
        fields["pins"] = fields["pins"] if pinned else [[]] * self.dimension
        outlook = MeshRequirements(
            first, last, samples, shares / shares.sum(), tol=tol, coarseness=coarseness, **fields
        )
        mesh = (reach.first_mesh if self.dimension == 1 else pilot_paths.first_mesh)(layout, outlook)
        mesh = mesh.layered(outlook.ranges, samples)
        mesh = mesh.graded(lambda bound: bound.power < 1, self.tol * (0.1 if self.dimension == 1 else 10))
        mesh = mesh.graded(lambda bound: timed and bound.quiet, self.tol * (1 if self.dimension == 1 else 50))
        return mesh if self.cells is None else mesh.resampled([-(-n // self.degrees[0]) for n in self.cells])

    def affords(self, mesh: Mesh) -> bool:
        """Whether the finer grid of a mesh is within the limits."""
        states = mesh.states(self.degrees[1])
        return states <= _MOST_STATES[self.dimension] and 1e3 * self.dimension**4 * states < limits.memory()

    def give_up(self, reached: float, mesh: Mesh, why: str = "") -> NoReturn:
        """Raise the error that says how near the solver came."""
        if self.cells is not None:
            raise SolverError(
                f"With cells={'×'.join(map(str, self.cells))} the error is about {reached:.1e}, above "
                f"tol={self.tol:g}. Leave cells out, or take more."
            )
        raise SolverError(
            f"The error is about {min(reached, 2):.1e} on a grid of {mesh.states(self.degrees[1]):,} states, "
            f"and refining it within the limits does not meet tol={self.tol:g}. {why}Loosen tol, or use simulate."
        )


def roughness(grid: Grid, measure: Piecewise) -> list[Array]:
    """Return, for the elements along each axis, the L1 size of the highest modes."""
    found = [_tip_errors(measure.transposed() if k else measure) for k in range(len(grid.axes))]
    for k in range(len(grid.axes)):
        top = (measure.transposed() if k else measure).coefficients[:, -2:]
        if top.ndim > 2:
            top = np.abs(top @ at_gauss(measure.modes, measure.modes).T) @ gauss(measure.modes)[1]
        # The mode below guards against a top mode that vanishes by symmetry.
        sizes = np.maximum(np.abs(top[:, 1]), 0.03 * np.abs(top[:, 0])).reshape(len(top), -1)
        for side, end in enumerate(grid.axes[k].ends):
            # Taking the atom out of the last node leaves its element one mode short.
            if end == "absorbing" or grid.axes[k].holds(side):
                sizes[1 - 3 * side] = np.maximum(sizes[1 - 3 * side], 2 * np.abs(top[1 - 3 * side, 0]))
        found[k] += sizes.sum(axis=1)
        for side in (0, 1) if top.ndim > 2 else ():
            # Mass lands on a side in no more detail than the elements next to the side can carry.
            if not measure.axes[1 - k].widths[-side]:
                found[1 - k][1 - 3 * side] += sizes[:, -side].sum()
    return [rough[axis.elements] for rough, axis in zip(found, grid.axes, strict=True)]


def _tip_errors(measure: Piecewise) -> Array:
    """Along the first axis: how far each tip's power law is from meeting the density next to it."""
    axis, errors = measure.axes[0], np.zeros(len(measure.axes[0]))
    for side, power in enumerate(axis.singular_exponents):
        if power != 1:
            tip, near = -side, 1 - 3 * side
            series = measure.coefficients[..., 0] if len(measure.axes) == 2 else measure.coefficients
            meeting = legendre(np.array(float(side)), measure.modes) @ series[near]
            gaps = meeting * axis.widths[tip] / axis.widths[near] / power - series[tip, 0]
            errors[[tip, near]] = np.abs(gaps).sum() * np.array([1.0, 0.2])
    return errors


def finished(grid: Grid, masses: Array) -> Piecewise:
    """Return the measure of the masses, made non-negative with its mass and its means kept."""
    raw = grid.measure(masses)
    sound = raw.positivity_limited()
    if grid.axes[0].degree == 1:
        inside = masses * ~grid.sides(lambda axis, side: axis.ends[side] == "open")
        wanted = np.r_[inside.sum(), inside @ grid.points]
    elif sound is raw:
        return raw
    else:
        wanted = raw.moments().reshape(-1, 1 + len(grid.axes)).sum(axis=0)
    return sound.moment_corrected(wanted) if wanted[0] > 0 else raw


def stopped_cells(grid: Grid, stopped: Array) -> Array:
    """Return which cells of a grid's measure are the atoms of the `stopped` states."""
    mask = stopped.reshape(grid.shape)
    cells = np.zeros([len(axis.cells) for axis in grid.axes], bool)
    atoms = [axis.cells.widths[[0, -1]] == 0 for axis in grid.axes]
    for k, ends in enumerate(atoms):
        for side in np.flatnonzero(ends):
            np.moveaxis(cells, k, 0)[-side] |= np.moveaxis(mask, k, 0)[-side].all()
    if cells.ndim == 2:
        corners = np.ix_([0, -1], [0, -1])
        cells[corners] |= mask[corners] & np.outer(*atoms)
    return cells


def distance(grid: Grid, answer: Piecewise, other: Piecewise) -> float:
    """Return the estimate of an answer's error from another on the same cells."""
    gaps, tips = answer.distances(other), 0.0
    total = float(gaps.sum())
    for k, axis in enumerate(grid.axes):
        along = (gaps.T if k else gaps)[axis.elements]
        walls = [-side for side, end in enumerate(axis.ends) if end not in ("open", "periodic")]
        total += (_WALL_CAUTION - 1) * float(along[walls].sum()) * (axis.degree > 3)
        finer = max(answer, other, key=lambda measure: measure.modes)
        tips += float(_tip_errors(finer.transposed() if k else finer).sum())
    return total + tips


def largest(found: Sequence[list[Array]]) -> list[Array]:
    """Return the roughness of each element at its worst."""
    return [reduce(np.maximum, column) for column in zip(*found, strict=True)]
