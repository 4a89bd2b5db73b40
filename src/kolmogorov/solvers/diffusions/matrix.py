"""The generator of a diffusion on a fixed grid."""

import math

import numpy as np

from kolmogorov._util.aliases import Cells
from kolmogorov._util.arrays import Array, row_order
from kolmogorov.discretization.elements.boundary_conditions import build_domain
from kolmogorov.linalg.generators import Generator
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.solvers.diffusions.settings import Settings
from kolmogorov.solvers.diffusions.start import InitialDistribution

# The default number of cells along each axis, by the number of variables.
_CELLS = {1: 400, 2: 80}


def generator(model: Diffusion, *, cells: Cells, time: float = 0.0) -> tuple[Generator, Array]:
    """Return the generator and its sorted states. The grid covers the start and the steady state."""
    settings = Settings.of(model, None, _CELLS.get(len(model.variables)) if cells is None else cells)
    initial = InitialDistribution(model, settings.tol)
    mesh = settings.first_mesh(build_domain(model, t=time), initial, math.inf, math.inf, np.array([time]))
    grid = mesh.grid(settings.degrees[0], "none")
    states = grid.domain.states(grid.points)
    kept = np.flatnonzero(~grid.outside)
    kept = kept[row_order(states[kept])]
    return Generator(grid.generator(time).off_diagonal[kept, :][:, kept].tocsc()), states[kept]
