"""The generator of a diffusion on a fixed grid."""

import math
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array, row_order
from kolmogorov.discretization.elements.boundary_conditions import build_domain
from kolmogorov.linalg.generators import Generator
from kolmogorov.solvers.diffusions.accuracy import Settings
from kolmogorov.solvers.diffusions.start import Origin

_CELLS = {1: 400, 2: 80}


def generator(model: Any, *, cells: Any, time: float = 0.0) -> tuple[Generator, Array]:
    """Return the generator and its sorted states. The grid covers the start and the law of the long run."""
    settings = Settings.of(model, None, _CELLS.get(len(model.variables)) if cells is None else cells)
    origin = Origin(model, settings.tol)
    mesh = settings.first_mesh(build_domain(model, t=time), origin, math.inf, math.inf, np.array([time]))
    grid = mesh.grid(settings.degrees[0], "none")
    states = grid.domain.states(grid.points)
    kept = np.flatnonzero(~grid.outside)
    kept = kept[row_order(states[kept])]
    return Generator(grid.generator(time).off_diagonal[kept, :][:, kept].tocsc()), states[kept]
