"""The generator of a diffusion on a fixed grid."""

import math
from typing import Any

import numpy as np

from kolmogorov.analysis.diffusions.accuracy import Settings
from kolmogorov.analysis.diffusions.start import Origin
from kolmogorov.arrays import Array, row_order
from kolmogorov.numerics.generators import Generator
from kolmogorov.operators.finite_volumes.layout import lay_out

_CELLS = {1: 400, 2: 80}


def generator(model: Any, *, cells: Any, time: float = 0.0) -> tuple[Generator, Array]:
    """Return the generator and its sorted states. The grid covers the start and the law of the long run."""
    settings = Settings.of(model, None, _CELLS.get(len(model.variables)) if cells is None else cells)
    origin = Origin(model, settings.tol)
    mesh = settings.first_mesh(lay_out(model, t=time), origin, math.inf, math.inf, np.array([time]))
    grid = mesh.grid(settings.degrees[0], "none")
    states = grid.layout.states(grid.points)
    kept = np.flatnonzero(~grid.sides(lambda axis, side: axis.ends[side] == "open"))
    kept = kept[row_order(states[kept])]
    return Generator(grid.generator(time).moves[kept, :][:, kept].tocsc()), states[kept]
