"""The stationary and the quasi-stationary law of a diffusion."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.elements.barriers import barriers, refuse_cut_circles
from kolmogorov.discretization.elements.boundary_conditions import build_domain
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.longrun import Eigenmode, limit_distribution, slowest_mode
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.results.density import Density, QuasiStationaryDensity
from kolmogorov.solvers.diffusions import accuracy
from kolmogorov.solvers.diffusions.accuracy import Settings
from kolmogorov.solvers.diffusions.band_edge import band_edge, edge_masses, require_light_start
from kolmogorov.solvers.diffusions.refinement import Answer, Settled, settle
from kolmogorov.solvers.diffusions.start import Origin
from kolmogorov.solvers.diffusions.targets import Target

METHOD = f"{accuracy.METHOD} + elimination"


def stationary(model: Any, *, tol: Any, cells: Any) -> Density:
    """Return the limit of the law from the start."""
    settings = Settings.of(model, tol, cells)
    origin = Origin(model, settings.tol)
    refuse_cut_circles(model, origin.states)
    domain = build_domain(model, barriers(model, origin.states))
    absorbs = any(face.absorbs for pair in domain.faces for face in pair)

    def ask(grid: SpectralGrid) -> Answer:
        limit = limit_distribution(grid.generator(), origin.masses(grid))
        lost = grid.outside
        guide = np.where(lost, limit.probabilities, limit.sojourn / (np.abs(limit.sojourn).sum() or 1.0))
        return Answer(grid, grid.nonnegative_measure(limit.probabilities), np.empty(0), guide, limit)

    mesh = settings.first_mesh(domain, origin, math.inf, math.inf, np.zeros(1), pinned=absorbs)
    found = settle(mesh, ask, settings, "escaping" if absorbs else "none", "stationary distribution")
    return Density.of(**_fields(model, found, origin.error * absorbs))


def quasi_stationary(model: Any, until: Any, *, tol: Any, cells: Any) -> QuasiStationaryDensity:
    """Return the limit of the law given that `until` has not happened."""
    settings = Settings.of(model, tol, cells)
    origin = Origin(model, settings.tol)
    target = Target(model, origin, until)
    if target.domain is None:
        raise InputError(f"The start already meets {quote(until)}, so nothing survives. Start elsewhere.")
    edge = band_edge(target.domain, settings.tol)
    if edge is not None:
        require_light_start(target.domain, edge)

    def ask(grid: SpectralGrid) -> Answer:
        stopped = target.stopped(grid)[0]
        if not stopped.any():
            raise SolverError(
                f"{quote(until)} cannot be reached, so nothing decays. Check the condition, or use stationary."
            )
        if edge is None:
            mode = slowest_mode(grid.generator(), origin.masses(grid), stopped)
        else:
            masses = edge_masses(grid, stopped, edge)
            mode = Eigenmode(masses, edge.rate, math.log(edge.rate), edge.error, {}, componentwise=False)
        return Answer(
            grid,
            _surviving(grid, mode.probabilities, stopped),
            np.array([mode.log_rate]),
            mode.probabilities,
            mode,
        )

    mesh = settings.first_mesh(target.domain, origin, math.inf, math.inf, np.zeros(1))
    found = settle(mesh, ask, settings, "none", "quasi-stationary distribution")
    mode = found.answer.found
    return QuasiStationaryDensity.of(
        **_fields(model, found, mode.error), decay_rate=mode.rate, log_decay_rate=mode.log_rate
    )


def _surviving(grid: SpectralGrid, masses: Array, stopped: Array) -> Piecewise:
    """The law without atoms where it stops. The density there is part of it, though those states are not."""
    alive = 1.0 * ~grid.atom_cells(stopped)
    measure = grid.measure(masses).scaled(alive).positivity_limited()
    return measure.scaled(alive / measure.masses.sum())


def _fields(model: Diffusion, found: Settled, extra: float) -> dict[str, Any]:
    return {
        "measure": found.answer.measure,
        "coordinates": found.answer.grid.domain.coordinate_map,
        "scope": model.scope,
        "model": model,
        "method": METHOD,
        "work": found.work,
        "error": float(found.errors.max()) + extra + 1e-14,
        "error_kind": "estimate",
    }
